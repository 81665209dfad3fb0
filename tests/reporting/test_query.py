"""A query holds what lies in its regions, and an export holds what the screen shows or says where it is."""

import io
import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcca
from dcca.reporting._query import Query
from tests.helpers import run
from tests.reporting.kinds import result_of

LENGTH = 15_000_000  # of each chromosome
PLACED = {"discover": ["loci", "genes", "regions", "features", "weights"], "fit": ["regions", "weights"]}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("query") / "found"
    dcca.save(result_of("discover"), path)
    return path


def spans(table):
    if table.empty:
        return []
    start = table["position" if "position" in table else "start"]
    return list(zip(table["chromosome"].astype(str), start, table["end"], strict=True))


def spans_in(text, form):
    if form == "json":
        return spans(pd.DataFrame(json.loads(text)))
    if form == "tsv":
        return spans(pd.read_csv(io.StringIO(text), sep="\t"))
    rows = [line.split("\t") for line in text.splitlines() if not line.startswith("track")]
    return [(row[0].removeprefix("chr"), int(row[1]) + 1, int(row[2])) for row in rows]


@settings(max_examples=8)
@given(
    st.sampled_from(list(PLACED)), st.sampled_from("12345"), st.integers(1, LENGTH), st.integers(0, LENGTH)
)
def test_a_region_holds_only_what_lies_in_it(kind, chromosome, start, width):
    def inside(span):
        return span[0] == chromosome and span[1] <= start + width and span[2] >= start

    whole = result_of(kind)
    query = Query(dcca.select(whole, f"{chromosome}:{start}-{start + width}"))
    for what in PLACED[kind]:
        found = [spans_in(query.answer(what, form).text, form) for form in ("tsv", "json", "bed")]
        assert all(map(inside, found[0]))
        assert found[0] == found[1]
        assert sorted(found[0]) == sorted(found[2])
        if what in ("loci", "features", "weights"):  # a region is clipped, and a gene needs its locus
            table = dcca.table(whole, what).dropna(subset="end")
            assert sorted(found[0]) == sorted(filter(inside, spans(table)))
    for form in ("bed", "bedgraph"):
        assert all(map(inside, spans_in(query.answer(None, form).text, form)))
    outside = dcca.table(whole, "weights").pipe(lambda t: t[t["chromosome"] != chromosome])
    assert not set(outside["feature"]) & set(query.answer(None, "table").text.split())


def test_no_region_bridges_the_gap_between_two_that_were_asked_for():
    whole = (
        dcca.regions(result_of("fit"))
        .query("block == 'cn' and component == 1")
        .nlargest(1, "features")
        .iloc[0]
    )
    ends = [(whole["start"], whole["start"] + 199_999), (whole["end"] - 199_999, whole["end"])]
    cut = dcca.select(result_of("fit"), [f"{whole['chromosome']}:{start}-{end}" for start, end in ends])
    query = Query(cut, block="cn", component=1)
    assert [span[1:] for span in spans_in(query.answer(None, "bed").text, "bed")] == ends
    for _, start, end in spans_in(query.answer(None, "bedgraph").text, "bedgraph"):
        assert end <= ends[0][1] or start >= ends[1][0]


def test_a_feature_without_a_place_is_found_only_by_its_name(path):
    listed = dcca.features(result_of("discover"))
    mirna, gene = (listed["feature"][listed["block"] == name].iloc[0] for name in ("mirna", "expr"))
    assert f"Did you mean {mirna.upper()}?" in run("query", path, mirna.replace("-", "_"), code=2).stderr
    assert "mir-" not in run("query", path, gene).stdout
    (row,) = json.loads(run("query", path, mirna.upper(), "--format", "json").stdout)
    assert (row["feature"], row["selected"], row["cis"]) == (mirna, True, None)
    done = run("query", path, mirna, "--format", "bed", "--what", "features")
    assert (done.stdout, "1 row with no position" in done.stderr) == ("", True)


def test_a_gene_that_was_not_selected_shows_its_figures(path):
    node = result_of("discover")["expr"].to_dataset().sel(component=1)
    own = node.isel(feature=int(node["selected"].values.argmin()))
    gene = own["feature"].item()
    (row,) = json.loads(run("query", path, gene, "--block", "expr", "--format", "json").stdout)
    assert (row["loading"], row["q_value"], row["selected"]) == (own["loading"], own["q_value"], False)
    assert f"{own['loading'].item():.3f}" in run("query", path, gene).stdout
    assert gene not in run("query", path, gene, "--what", "features", "--format", "bed").stdout
    assert gene not in dcca.features(dcca.select(result_of("discover"), gene))["feature"].tolist()


def test_cutting_a_result_does_not_change_what_is_in_cis():
    whole = dcca.features(result_of("discover")).query("block == 'expr' and cis")
    only_genes = dcca.select(result_of("discover"), whole["feature"].iloc[0])
    only_genes["cn"] = only_genes["cn"].to_dataset().isel(feature=slice(0, 0))
    assert dcca.features(only_genes)["cis"].tolist() == [True]


def test_the_exports_of_a_locus_s_gene_hold_the_locus_or_say_where_it_is(path):
    locus = dcca.table(result_of("discover"), "loci").iloc[0]
    gene = locus["genes"].partition(", ")[0]
    assert run("query", path, gene).stdout.startswith("Loci (1)")
    done = run("query", path, gene, "--format", "tsv")
    assert f"\t{gene}\t" in done.stdout
    assert "lacks the loci (1 row). Add --what loci" in done.stderr
    line = f"chr{locus['chromosome']}\t{locus['start'] - 1}\t{locus['end']}\tlocus1:{locus['kind']}:{gene}"
    for regions in ([gene], []):
        assert line in run("query", path, *regions, "--format", "bed").stdout


def test_a_gene_that_a_locus_moves_from_afar_does_not_bring_the_locus(path):
    far = dcca.table(result_of("discover"), "genes").query("not cis and chromosome == '5'").iloc[0]
    cut = dcca.select(result_of("discover"), far["feature"])
    assert dcca.table(cut, "loci").empty
    assert far["locus"] in dcca.table(cut, "genes")["locus"].tolist()
    assert "trans means anywhere else" in " ".join(run("query", path, far["feature"]).stdout.split())


def test_a_validation_is_cut_to_its_loci_in_the_region():
    again, found = result_of("validate"), dcca.table(result_of("discover"), "loci")
    wanted = found["locus"][found["chromosome"] == "2"].tolist()
    assert dcca.table(dcca.select(again, "2"), "loci")["locus"].tolist() == wanted != []
