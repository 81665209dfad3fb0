"""A discovery on the command line, in exports, and in a browser."""

import io

import numpy as np
import pandas as pd
import pytest

import dcca
from dcca.reporting._summary import as_text
from tests.helpers import DISCOVER, assert_same_discovery, labelled, planted, run
from tests.reporting.browser import browse
from tests.reporting.conftest import ODD


@pytest.fixture(scope="module")
def folder(toy_path, tmp_path_factory):
    folder = tmp_path_factory.mktemp("found")
    done = run("discover", toy_path, *DISCOVER, "--report", folder / "found.html", "--out", folder / "found")
    (folder / "screen").write_text(done.output)
    return folder


def test_the_command_answers_in_words(folder, found):
    assert_same_discovery(dcca.open(folder / "found"), found)
    screen = (folder / "screen").read_text()
    lines = list(filter(None, screen.splitlines()))
    assert len(set(lines)) == len(lines) <= screen.count("\n") <= 50
    assert f"Component 1 (p = 0.05, held-out r = {found['held_out_correlation'].item():.2f})" in screen
    assert f"dcca info {folder / 'found'}" in screen
    printed = " ".join(run("info", folder / "found").stdout.split())
    genes = dcca.features(found).query("block == 'expr'")
    for phrase in (
        "share 1 significant component",
        "p = 0.05 from 19 permutations",
        f"have a correlation of {found['held_out_correlation'].item():.2f}",
        "gain of 8q23.2-q24.21",
        "loss of 13q14.11-q21.1",
        f"expr: {len(genes)} features, {len(genes)} of them in cis",
        f"Variance explained: {found['expr']['variance_explained'].item():.1%} of expr",
        "explain part of a score: carrier",
    ):
        assert phrase in printed


def test_an_existing_report_is_refused_before_the_work(folder, toy_path):
    done = run("discover", toy_path, *DISCOVER, "--report", folder / "found.html", code=2)
    assert "already exists" in done.stderr
    assert "Standardising" not in done.stderr


def test_exports_hold_what_was_selected(folder, found):
    def query(*words, **options):
        text = run("query", folder / "found", *words).stdout
        return pd.read_csv(io.StringIO(text), sep="\t", **options)

    regions, listed = dcca.regions(found), dcca.features(found)
    bed = query("--format", "bed", "--what", "regions", header=None)
    assert bed[[0, 1, 2]].to_numpy().tolist() == [
        [f"chr{r.chromosome}", r.start - 1, r.end] for r in regions.itertuples()
    ]
    track, probes = query("--format", "bedgraph", header=None, skiprows=1), listed.query("block == 'cgh'")
    assert track[3].agg(["min", "max"]).tolist() == pytest.approx(probes["loading"].agg(["min", "max"]), 1e-4)
    assert set(track[0]) == {"chr8", "chr13"}
    arm = query("13q", "--format", "tsv", "--block", "expr")
    assert list(arm["feature"]) == list(listed.query("block == 'expr' and chromosome == '13'")["feature"])
    assert "8q23.2-q24.21" in run("query", folder / "found", "8q").stdout
    assert "No feature here was selected" in run("query", folder / "found", "1").stdout


def test_nothing_found_is_said_plainly(tmp_path):
    blocks = dict(enumerate(np.random.default_rng(0).normal(size=(2, 40, 30))))
    found = dcca.discover(blocks, permutations=19)
    assert as_text(found).startswith("Nothing was found.")
    assert "Nothing was found." in dcca.report(found, tmp_path / "report.html").read_text()


def test_the_report_searches_and_sorts(folder, found, tmp_path):
    genes = dcca.features(found).query("block == 'expr'")
    with browse(tmp_path / "profile") as page:
        page.visit((folder / "found.html").as_uri())
        page.evaluate("var table = document.querySelectorAll('#component1 .searchable table')[1]")
        page.evaluate("var search = document.querySelector('#component1 input')")
        page.evaluate("var header = name => [...table.tHead.rows[0].cells].find(x => x.textContent == name)")

        def column(name):
            shown = "[...table.tBodies[0].rows].filter(row => row.offsetParent)"
            return page.evaluate(f"{shown}.map(row => row.cells[header('{name}').cellIndex].textContent)")

        def click(name):
            page.evaluate(f"header('{name}').firstChild.click()")
            return column(name)

        assert column("feature") == list(genes["feature"])
        assert click("position") == [f"{x:,}" for x in sorted(genes["position"])]
        assert click("loading") == [f"{x:.3f}" for x in sorted(genes["loading"])]
        assert click("loading") == [f"{x:.3f}" for x in sorted(genes["loading"], reverse=True)]
        assert click("chromosome") == sorted(genes["chromosome"], key=int)
        page.evaluate("search.value = '13Q14'; search.dispatchEvent(new Event('input'))")
        assert set(column("feature")) == set(genes["feature"][genes["band"].str.startswith("13q14")])
        sides = "[...table.tBodies[0].rows[0].cells].map(cell => getComputedStyle(cell).textAlign)"
        assert page.evaluate(sides) == ["left"] * 4 + ["right"] * 4 + ["left"]
        assert (
            page.evaluate(
                "[...document.querySelectorAll('#component1 img')].map(image => image.naturalWidth > 0)"
            )
            == [True] * 8  # with the scores by class and the curves of survival
        )
        assert "false discovery rate of 0.05" in page.evaluate("document.body.innerText")
    assert [
        event for event in page.events if event["method"] in ("Runtime.exceptionThrown", "Log.entryAdded")
    ] == []


def test_awkward_names_stay_text(tmp_path):
    x, z = planted(0, 60)
    genes = labelled(x, "g", ["1"] * 30)
    genes["feature"] = [*genes["feature"].values[:3], *ODD, *genes["feature"].values[9:]]
    blocks = {"=<b>$a_$": genes, "cgh": labelled(z, "p", ["<i>$x_$"] * 45)}
    found = dcca.discover(blocks, penalty={"cgh": dcca.Fused(0.5)}, permutations=19, components=1, halves=2)
    page = dcca.report(found, tmp_path / "report.html", color={"<b>": np.array(ODD * 10)}).read_text()
    assert [tag for tag in ("<script>window", "<b>", "<i>") if tag in page] == []
    assert "&lt;script&gt;window.hacked" in page
    assert page.count("<img") == 5
