from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import dcca
from dcca import plot
from tests.helpers import labelled


def drawn(function, *arguments, size=(7, 4.5), **options):
    figure = Figure(figsize=size, layout="constrained")
    ax = figure.subplots()
    assert function(*arguments, ax=ax, **options) is ax
    FigureCanvasAgg(figure).draw()
    return ax


def texts(ax):
    return [text.get_text() for text in ax.figure.findobj(Text)]


def test_dollars_draw_as_typed(odd):
    samples = odd["cgh"]["sample"].values
    classes = pd.Series(np.resize([r"$\bad{$", "_low"], len(samples)), samples, name="$x^$")
    assert {r"$\bad{$", "_low", "$x^$", "Score in =<b>$a_$"} <= set(
        texts(drawn(plot.scores, odd, color=classes))
    )
    assert r"$\bad{$ (20)" in texts(drawn(plot.scores_by_class, odd, classes))
    assert "=<b>$a_$" in texts(drawn(plot.pairs, odd))
    assert "<i>$x_$" in texts(drawn(plot.weights, odd))


def test_a_single_probe_stays_visible_among_many():
    x = np.random.default_rng(0).normal(size=(12, 100_000))
    result = dcca.fit(
        {"x": labelled(x, chromosome=np.repeat([1, 2], 50_000)), "y": x[:, 77_777]}, penalty=dcca.Lasso(0.001)
    )
    ax = drawn(plot.weights, result, "x", region=2)
    ((bottom, top),) = ax.collections[0].get_segments()
    assert (top[1], bottom[0]) == (1, pytest.approx(77_778, abs=40))


def test_scores_are_coloured_by_label_not_position(tuned, toy):
    carrier = toy["clinical"]["carrier"]
    ax = drawn(plot.scores, tuned, color=carrier[::-1])
    assert (
        ax.collections[1].get_offsets()[:, 0].tolist()
        == tuned["expr"]["score"].values[carrier == 1, 0].tolist()
    )
    assert "size" in texts(drawn(plot.scores, tuned, color=toy["clinical"]["size"]))


def test_extremes_names_the_samples(tuned, toy):
    score = tuned["cgh"]["score"].sel(component=1).to_series()
    shown = texts(drawn(plot.extremes, tuned, toy["cgh"], region="8"))
    assert {f"Highest score\n{score.idxmax()}", f"Lowest score\n{score.idxmin()}"} <= set(shown)


@pytest.mark.parametrize("width", [4, 7, 10])
def test_chromosome_labels_never_overlap(width, tuned):
    labels = drawn(plot.weights, tuned, size=(width, 3)).get_xticklabels()
    for a, b in combinations(labels, 2):
        same_row = a.get_text().count("\n") == b.get_text().count("\n")
        assert not (same_row and a.get_window_extent().overlaps(b.get_window_extent()))
    assert len(labels) == 24 or width < 10


def test_the_wrong_kind_of_result_is_named(tuned):
    with pytest.raises(dcca.DccaError, match="needs a result of scan"):
        plot.scan(tuned)
