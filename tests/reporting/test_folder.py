"""The folder for a paper, and figures at a journal's widths."""

import resource
import warnings
from functools import partial
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dcca
from dcca.io._access import Access
from dcca.io._place import Place
from dcca.reporting._folder import write_folder
from dcca.reporting._kind import Plot, kind_for
from tests.helpers import labelled, run
from tests.reporting.conftest import ODD
from tests.reporting.kinds import MARK, cohort, result_of


@pytest.mark.slow
def test_the_folder_has_real_text_and_never_keeps_an_old_figure(odd, tmp_path):
    dcca.save(odd, tmp_path / "odd")
    folder, words = tmp_path / "paper", ["report", tmp_path / "odd", "--folder", tmp_path / "paper"]
    run(*words, "-o", tmp_path / "report.html")
    stems = [line.split("\t")[0] for line in (folder / "figures.txt").read_text().splitlines()]
    assert len(stems) == 3
    for stem in stems:
        for width, points in (("89mm", "252pt"), ("183mm", "518.4pt")):
            svg = ElementTree.parse(folder / f"{stem}-{width}.svg").getroot()
            assert svg.get("width") == points
            assert any(" in " in "".join(x.itertext()) for x in svg.iter("{http://www.w3.org/2000/svg}text"))
            assert b"/FontFile2" in (folder / f"{stem}-{width}.pdf").read_bytes()  # an embedded TrueType font
    assert (folder / "methods.txt").read_text() == kind_for(odd).methods(odd) + "\n"
    cells = [cell for row in openpyxl.load_workbook(folder / "tables.xlsx")["weights"] for cell in row]
    assert set(ODD[:4]) <= {cell.value for cell in cells}
    assert not any(cell.data_type == "f" for cell in cells)

    assert "already exists" in run(*words, "-o", tmp_path / "other.html", code=2).stderr
    assert not (tmp_path / "other.html").exists()
    (folder / "mine-89mm.pdf").write_text("my own")
    run(*words, "-o", tmp_path / "report.html", "--no-patients", "--force")
    assert list(folder.glob("*scores*")) == []
    assert "scores" not in openpyxl.load_workbook(folder / "tables.xlsx")
    assert (folder / "mine-89mm.pdf").read_text() == "my own"


@pytest.mark.parametrize("width", [3.5, 7.2])
def test_the_labels_of_crowded_loci_do_not_overprint(width):
    found = result_of("loci").copy(deep=True)
    found["direction"].values[:], found["chromosome"].values[:] = "gain", "1"
    found["genes_inside"].values[:] = "MMMMMMMMMMM, GENE2, GENE3, GENE4"
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    ax = dcca.plot.loci(found, ax=figure.subplots())
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in ax.texts if "GENE2" in text.get_text()]
    assert len(boxes) >= 2
    assert not any(a.overlaps(b) for a, b in combinations([*boxes, ax.get_legend().get_window_extent()], 2))
    assert all(
        box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in (*boxes, ax.get_legend().get_window_extent())
    )


def test_dosage_draws_the_gene_that_is_asked_for():
    found, expr = result_of("loci"), cohort()[0]["expr"]
    locus, gene = dcca.features(found).query("cis").groupby("locus").nth(1).iloc[0][["locus", "feature"]]
    ax = dcca.plot.dosage(found, locus, gene=gene, ax=Figure().subplots())
    carrier = found["cn"]["carrier"].sel(locus=locus)
    expected = expr.sel(feature=gene, sample=carrier["sample"][carrier])
    assert_allclose(ax.collections[1].get_offsets()[:, 1], expected, rtol=1e-6)
    assert ax.get_ylabel() == f"{gene} in expr"
    with pytest.raises(dcca.DccaError, match=f"no values of 'TP53'.*{gene}"):
        dcca.plot.dosage(found, locus, gene="TP53")


def test_the_heat_map_s_tracks_follow_the_samples_by_label():
    found, clinical = result_of("discover"), cohort()[1]
    ax = dcca.plot.heatmap(
        found, clinical=clinical[::-1][["site", "age"]], ax=Figure(figsize=(7, 5)).subplots()
    )
    nodes = [found[name] for name in found.attrs["blocks"] if found[name]["selected"].any()]
    score = sum(node["score"][:, 0] / node["score"][:, 0].std() for node in nodes).to_series().sort_values()
    key = dict(
        zip((x.get_text() for x in ax.get_legend().get_texts()), ax.get_legend().get_patches(), strict=True)
    )
    sites, ages = ax.images[1].get_array()
    assert_allclose(sites, [key[f"site: {x}"].get_facecolor() for x in clinical["site"][score.index]])
    assert ages[:, :3].sum(axis=1).argmin() == clinical["age"][score.index].argmax()
    assert [text.get_text() for text in ax.get_yticklabels()[:2]] == ["site", "age"]


def test_matplotlib_s_own_warnings_do_not_reach_the_user(tmp_path):
    """The names have no glyphs, and each block is a single feature."""
    x = np.random.default_rng(0).normal(size=(12, 2))
    fit = dcca.fit({"基因": labelled(x[:, :1], "基", ["1"]), "b": labelled(x[:, 1:], "p", ["2"])})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dcca.report(fit, tmp_path / "report.html")
    assert [warning.category for warning in caught] == [dcca.DccaWarning]
    assert "letters that the figures' font lacks" in str(caught[0].message)


def test_an_oncoprints_legend_stays_inside_a_single_column():
    found = result_of("loci").copy(deep=True)
    found["leading_feature"].values[:] = "MMMMMMMMMMMM"
    samples = found["cn"]["sample"].values
    kinds = pd.Series(
        np.resize(["Classical", "Mesenchymal", "Neural"], len(samples)), samples, name="subtype"
    )
    figure = Figure(figsize=(3.5, 4), layout="constrained")
    ax = dcca.plot.events(found, kinds, ax=figure.subplots())
    FigureCanvasAgg(figure).draw()
    assert ax.get_legend().get_window_extent().x1 <= figure.bbox.x1
    assert ax.get_position().width > 0.35


def texts_of(folder):
    """Return the text of a folder's tables, captions and figures."""
    book = openpyxl.load_workbook(folder / "tables.xlsx")
    files = [*folder.glob("*.txt"), *folder.glob("*.svg")]
    return "".join([*(str(list(sheet.values)) for sheet in book), *(file.read_text() for file in files)])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fit", "loci"])
def test_the_folder_names_no_sample(kind, tmp_path):
    samples = cohort()[1].index
    twins = pd.Series(np.repeat(samples[::20], 20), samples, name="twin")  # a legend would show these ids
    report = dcca.report(result_of(kind), tmp_path / "r.html", folder=tmp_path / "paper", color=twins)
    assert MARK in report.read_text() or kind == "loci"
    assert MARK not in texts_of(tmp_path / "paper")
    assert list((tmp_path / "paper").glob("*scores*" if kind == "fit" else "events*"))


def test_a_full_disk_leaves_the_earlier_folder_whole_and_closed(tmp_path):
    def draw(ax, count=2):
        ax.plot(np.random.default_rng(0).normal(size=count), "o")

    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "paper").iterdir()}

    fit, folder = result_of("fit"), Place.at(tmp_path / "paper")
    write_folder(fit, [Plot("oncoprint", "", (3, 2), draw)], folder, Access(0o700))
    before = contents()
    later = [Plot("small", "", (3, 2), draw), Plot("large", "", (3, 2), partial(draw, count=2000))]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*paper"):
            write_folder(fit, later, folder, Access())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents() == before
    write_folder(fit, later[:1], folder, Access())
    assert not any(name.startswith(("oncoprint", ".")) for name in contents())
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}
