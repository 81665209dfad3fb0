"""Subtypes, against planted classes, continua, and a plain count of the windows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import dcca
from dcca.reporting._share import without_patients
from dcca.reporting._summary import as_text
from dcca.stats._classes import Discriminant
from dcca.stats._gaps import clearest_gaps
from tests.clouds import blocks_of
from tests.helpers import labelled, run, texts_in

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
QUICK = {"components": 2, "halves": 0, "folds": 2, "permutations": 19, "penalty": dcca.Lasso(0.5)}


def said(result):
    return " ".join(as_text(result).split())


def agreement(result, blocks, classes):
    table = dcca.table(result, "assignments").set_index("sample")
    return adjusted_rand_score(classes, table["subtype"].loc[blocks["a"]["sample"].values])


def others(blocks):
    return {name: x.assign_coords(sample=[f"new{i}" for i in range(len(x))]) for name, x in blocks.items()}


@cache
def cohort():
    """The gene MARK is mutated in the smallest class, whose patients die soonest."""
    blocks, classes = blocks_of("classes", 1)
    random = np.random.default_rng(0)
    mutated = random.random((300, 40)) < 0.08
    mutated[:, 0] = (classes == 2) ^ (random.random(300) < 0.03)
    blocks["mut"] = labelled(1.0 * mutated, "M").assign_coords(feature=["MARK", *map(str, range(39))])
    time = random.exponential(np.array([900, 600, 100])[classes])
    clinical = {"os_days": time, "os_event": 1 * (random.random(300) < 0.8), "age": random.normal(60, 9, 300)}
    clinical["kind"] = np.array(["first", "second", "third"], object)[classes]
    return blocks, classes, pd.DataFrame(clinical, pd.Index(blocks["a"]["sample"].values, name="sample"))


@cache
def study():
    blocks, _, clinical = cohort()
    nodes = {name: x.transpose().to_dataset(name="X") for name, x in blocks.items()}
    return xr.DataTree.from_dict(nodes | {"clinical": clinical.to_xarray()})


@cache
def found():
    return dcca.discover(study(), **QUICK)


def test_the_z_of_a_gap_is_that_of_a_plain_count():
    random = np.random.default_rng(0)
    x = np.r_[random.normal(size=90), random.normal(5, 1, 60)]
    edges = np.linspace(x.min(), x.max() + 1e-5 * np.ptp(x), 101)
    best = -np.inf
    for width in (8, 13, 20):
        inside = np.array([np.sum((x >= edges[i]) & (x < edges[i + width])) for i in range(101 - width)])
        for i in range(width, len(inside) - width):
            beside = min(inside[: i - width + 1].max(), inside[i + width :].max())
            if min(np.sum(x < edges[i]), np.sum(x >= edges[i + width])) >= 10:
                ratio = stats.power_divergence([beside, inside[i]], lambda_="log-likelihood").statistic
                best = max(best, np.sign(beside - inside[i]) * np.sqrt(ratio))
    (z,), (above,) = clearest_gaps(x[None, :, None], 10)
    assert z == pytest.approx(best)
    assert np.mean(above == (np.arange(150) >= 90)) > 0.97


def test_probabilities_are_those_of_students_t_on_the_scores_that_a_sample_has():
    random = np.random.default_rng(0)
    labels = np.arange(90) % 3
    model = Discriminant.of(random.normal(size=(90, 3)) + labels[:, None], labels)
    laws = (stats.multivariate_t(mean[1:], model.covariance[1:, 1:], df=5) for mean in model.means)
    densities = np.array([law.pdf([0.4, 1.5]) for law in laws])
    ours = model.probabilities(np.array([[np.nan, 0.4, 1.5], [np.nan] * 3]))
    np.testing.assert_allclose(ours[0], densities / densities.sum())
    assert np.isnan(ours[1]).all()


def test_a_study_gets_its_subtypes_with_names_markers_and_survival():
    blocks, classes, clinical = cohort()
    assert agreement(found(), blocks, classes) > 0.95
    table = dcca.table(found(), "subtypes")
    assert table["patients"].is_monotonic_decreasing
    assert (table["p_value"] <= 0.05).all()
    assert table["meaning"][2].startswith("MARK mutated; commoner in third (kind); median os_days")
    third = dcca.table(found(), "assignments")["subtype"].to_numpy() == 3
    assert found()["subtypes/clinical"].attrs["medians"]["subtype 3"]["os_days"] == pytest.approx(
        np.log(2) * 100 / 0.8, rel=0.35
    )
    row = dcca.table(found(), "clinical").query("finding == 'subtype 3' and column == 'os_days'").squeeze()
    assert row["lower"] > 3
    marker = dcca.table(found(), "markers").query("subtype == 3 and block == 'a'").iloc[0]
    values = stats.zscore(blocks["a"].sel(feature=marker["feature"]).values, ddof=1)
    assert marker["difference"] == pytest.approx(values[third].mean() - values[~third].mean(), abs=1e-4)
    assert said(found()).startswith("Gaps part the 300 patients into 3 subtypes")
    assert "os_event" not in dict(found().attrs["follows"]["1"] + found().attrs["follows"]["2"])
    assert set(clinical["kind"]) >= set(dcca.table(found(), "frequencies")["level"])


@pytest.mark.parametrize("cloud", ["normal", "skewed", "heavy", "even"])
def test_a_continuum_is_not_split_unless_that_is_asked_for(cloud):
    typed = dcca.subtypes(dcca.discover(blocks_of(cloud, 0)[0], **QUICK))
    assert dcca.table(typed, "subtypes")["patients"].tolist() == [300]
    assert "form a continuum" in said(typed)
    forced = dcca.subtypes(typed, 3)
    assert dcca.table(forced, "splits")["gap"].tolist() == [False, False]
    assert dcca.table(forced, "assignments")["subtype"].nunique() == 3
    assert "as asked. No gap parts subtype" in said(forced)


@pytest.mark.slow
def test_a_stored_result_can_be_split_anew_and_keeps_its_survival(tmp_path):
    dcca.save(found(), tmp_path / "found")
    xr.testing.assert_identical(dcca.subtypes(found())["subtypes"], found()["subtypes"])
    run(
        "subtypes", tmp_path / "found", "--count", 4, "-o", tmp_path / "four", "--report", tmp_path / "r.html"
    )
    four = dcca.open(tmp_path / "four")
    assert dcca.table(four, "splits")["gap"].tolist() == [True, True, False]
    again = dcca.explain(four, study())
    ours, theirs = (
        dcca.table(x, "clinical").query("finding.str.startswith('subtype') and column == 'os_days'")
        for x in (four, again)
    )
    np.testing.assert_allclose(ours[["effect", "effect_given"]], theirs[["effect", "effect_given"]])
    with pytest.raises(dcca.DccaError, match="cannot be cut into more than"):
        dcca.subtypes(found(), 200)


def test_new_patients_are_assigned_from_any_assay_and_their_gaps_are_tested():
    fresh, classes = blocks_of("classes", 2)
    fresh = others(fresh)
    assert agreement(dcca.transform(found(), {"a": fresh["a"]}), fresh, classes) > 0.9
    same = dcca.table(dcca.transform(found(), study()), "assignments")
    pd.testing.assert_frame_equal(same, dcca.table(found(), "assignments"), atol=1e-3)
    assert dcca.table(dcca.validate(found(), fresh), "splits")["replicated"].all()
    smooth = dcca.validate(found(), others(blocks_of("normal", 2)[0]))
    assert not dcca.table(smooth, "splits")["replicated"].any()
    assert "was not found" in said(smooth)


def test_a_plate_is_called_that_and_a_covariate_takes_it_away():
    blocks = blocks_of("normal", 3)[0]
    plate = pd.Series(np.where(np.arange(300) % 3, "A", "B"), blocks["a"]["sample"].values, name="plate")
    for x in blocks.values():
        x.values[:, 50:] += 2.0 * (plate.to_numpy() == "B")[:, None]
    options = QUICK | {"components": 3}
    typed = dcca.explain(dcca.subtypes(dcca.discover(blocks, **options)), blocks, clinical=plate)
    assert dcca.table(typed, "subtypes")["meaning"].str.contains("mostly a difference of plate").all()
    assert len(dcca.table(dcca.subtypes(dcca.discover(blocks, covariates=plate, **options)), "subtypes")) == 1


def test_a_split_that_is_one_chromosome_is_called_that():
    random = np.random.default_rng(0)
    lost = np.outer(random.random(200) < 0.4, np.arange(200) < 40)
    chromosomes = np.arange(200) // 40 + 1
    blocks = {name: labelled(random.normal(size=(200, 200)) - 2 * lost, name, chromosomes) for name in "ab"}
    typed = dcca.subtypes(dcca.discover(blocks, **QUICK))
    assert dcca.table(typed, "subtypes")["meaning"].str.endswith("only chromosome 1 sets it apart").all()


def test_a_patients_samples_count_once():
    blocks = blocks_of("normal", 0, n=40)[0]
    random = np.random.default_rng(0)
    patient = np.repeat(np.arange(40), 8)
    copies = {
        name: labelled(x.values[patient] + 0.3 * random.normal(size=(320, 80)), name)
        for name, x in blocks.items()
    }
    typed = dcca.subtypes(dcca.discover(copies, groups=patient, **QUICK))
    assert dcca.table(typed, "subtypes")["patients"].tolist() == [40]
    assert len(dcca.table(typed, "assignments")) == 320


def test_patients_who_lack_an_assay_are_assigned_by_the_others():
    blocks, classes = blocks_of("classes", 4)
    partial = blocks | {"b": blocks["b"][:220], "c": blocks_of("classes", 4, p=60)[0]["a"][80:]}
    assert agreement(dcca.subtypes(dcca.discover(partial, pairwise=True, **QUICK)), blocks, classes) > 0.9


def test_a_shared_result_keeps_the_subtypes_and_loses_who_is_in_them(tmp_path):
    dcca.save(found(), tmp_path / "shared", patients=False)
    shared = dcca.open(tmp_path / "shared")
    pd.testing.assert_frame_equal(dcca.table(shared, "subtypes"), dcca.table(found(), "subtypes"))
    assert "s017" not in texts_in(tmp_path / "shared")
    assert not any("sample" in node.dims for node in shared.subtree)
    with pytest.raises(dcca.DccaError, match="patients=False"):
        dcca.table(shared, "assignments")
    fresh, classes = blocks_of("classes", 2)
    assert agreement(dcca.transform(shared, fresh), fresh, classes) > 0.9


def test_the_figures_agree_with_the_tables():
    counts = dcca.table(found(), "subtypes")["patients"].tolist()
    axes = [
        dcca.plot.subtypes(found(), view, ax=Figure().subplots())
        for view in ("scores", "heatmap", "survival")
    ]
    assert sum(len(dots.get_offsets()) for dots in axes[0].collections) == 300
    assert [bar.get_width() for bar in axes[1].containers[0]] == counts
    assert [int(text.get_text()) for text in axes[2].texts[1:] if text.xy[0] == 0] == counts
    with pytest.raises(dcca.DccaError, match="patients=False"):
        dcca.plot.subtypes(without_patients(found()))
