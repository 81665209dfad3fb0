"""One command takes a whole study."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import dcca
from dcca.inputs._blocks import block_name
from dcca.reporting._summary import as_text
from dcca.segments import _read
from tests import focal
from tests.helpers import assert_same_discovery, run

QUICK = {"components": 1, "permutations": 19, "halves": 0}


def assays():
    blocks = focal.cohort(3, n=100, bins=150, genes=200).blocks
    random = np.random.default_rng(0)
    depth = random.lognormal(0, 0.4, 100)
    counts = random.poisson(
        200 * depth * np.exp(0.3 * blocks["expr"].values[:60] + random.normal(size=(60, 100)) / 2)
    )
    small = xr.DataArray(
        counts, {"feature": [f"m{j}" for j in range(60)], "sample": blocks["expr"]["sample"]}
    )
    return blocks["expr"], blocks["cn"], small


def study_of(path, named):
    for name, block in named.items():
        dcca.ingest(block, path, name=name)
    samples = pd.Index([f"s{i:03}" for i in range(100)], name="sample")
    dcca.ingest(pd.DataFrame({"age": np.linspace(30, 80, 100)}, samples), path, name="clinical")
    return dcca.open(path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "study"
    return path, study_of(path, dict(zip(["expr", "cgh", "small"], assays(), strict=True)))


@pytest.fixture(scope="module")
def found(study):
    return dcca.discover(study[1], **QUICK)


def test_the_command_and_the_function_give_one_result(study, found, tmp_path):
    said = run(
        "discover", study[0], "--components", 1, "--permutations", 19, "--halves", 0, "-o", tmp_path / "out"
    )
    assert "They share 100 patients" in " ".join(said.stdout.split())
    assert found.attrs["blocks"] == ["expr", "small", "cgh"]
    assert {"loci", "clinical"} <= set(found.children)
    assert found["cgh"].attrs["penalty"] == "fused"
    assert_same_discovery(dcca.open(tmp_path / "out"), found)


@pytest.mark.parametrize(
    "names", [("cnvxx", "rna", "mutxx"), ("zzzzz", "aaa", "countsx"), ("gistic", "maf", "acghx")]
)
def test_other_names_change_no_number_and_no_word(found, tmp_path, names):
    again = dcca.discover(study_of(tmp_path / "study", dict(zip(names, assays(), strict=True))), **QUICK)
    old_names = dict(zip(names, ["expr", "cgh", "small"], strict=True))
    for new, old in old_names.items():
        np.testing.assert_array_equal(again[new]["loading"], found[old]["loading"])
    text = as_text(again)
    for new, old in old_names.items():
        text = text.replace(new, old)
    assert " ".join(text.split()) == " ".join(as_text(found).split())


def test_an_assay_is_segmented_once(study, monkeypatch):
    passes, real = [], _read._read
    monkeypatch.setattr(_read, "_read", lambda *given: passes.append(1) or real(*given))
    assert dcca.discover(study[1], **QUICK)["loci"]["tested_in_trans"].any()
    assert len(passes) == 1


@pytest.mark.parametrize("marked", [True, False])
def test_derived_assays_are_not_analysed_against_their_source(study, found, tmp_path, marked):
    """Unmarked, they are as an earlier release stored them."""
    source = study[1]
    derived = {
        "a": dcca.rank_normalize(source["expr"]),
        "b": dcca.bin_probes(source["cgh"], count=5),
        "c": dcca.bin_probes(source["expr"], count=2),
        "d": dcca.rank_normalize(source["small"]),
    }
    derived = derived if marked else {name: x.drop_attrs() for name, x in derived.items()}
    named = dict(zip(["expr", "cgh", "small"], assays(), strict=True))
    again = dcca.discover(study_of(tmp_path / "study", named | derived), **QUICK)
    assert again.attrs["blocks"] == found.attrs["blocks"]
    assert as_text(again).count("was left out") == 4


def test_an_assay_of_few_patients_costs_the_others_none(tmp_path):
    genes, copies, small = assays()
    named = {"expr": genes, "cgh": copies, "half": small[:30, :50], "few": small[30:, :6]}
    again = dcca.discover(study_of(tmp_path / "study", named), **QUICK)
    said = " ".join(as_text(again).split())
    assert again.attrs["samples"] == again["loci"].attrs["samples"] == 100
    assert "They share 50 patients, so each pair used all that it shares" in said
    assert "few was left out, since it shares only 6 patients" in said


def test_an_assay_may_have_a_name_that_results_use(tmp_path):
    genes, copies, _ = assays()
    again = dcca.discover(study_of(tmp_path / "study", {"genes": genes, "loci": copies}), **QUICK)
    assert again.attrs["blocks"] == ["genes_assay", "loci_assay"]
    assert all(block_name(name) != name for node in (again, again["loci"]) for name in node.variables)


def test_loci_find_their_copy_number_and_need_no_genes(study, found, tmp_path):
    xr.testing.assert_allclose(dcca.loci(study[1])["peak"], found["loci"]["peak"])
    alone = study_of(tmp_path / "study", {"wgs": assays()[1]})
    assert set(dcca.loci(alone)["peak"].values) == set(found["loci"]["peak"].values)
    assert "focal loci" in run("loci", tmp_path / "study").stdout


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_the_gliomas_show_their_arms_events_and_classes_under_any_names(shared, tmp_path):
    files, path = shared / "data/tcga_lgg", tmp_path / "lgg.zarr"
    placed = {"annotation": shared / "data/formats/gencode.v19.probemap.gz"}
    dcca.ingest(files / "copy_number_hg19.seg.gz", path, name="a", genome="hg19")
    dcca.ingest(files / "mutations_hg19.maf.gz", path, name="b")
    dcca.ingest(files / "expression.tsv.gz", path, name="c", **placed)
    dcca.ingest(files / "methylation.tsv.gz", path, name="d", **placed)
    dcca.ingest(files / "mirna.tsv.gz", path, name="e")
    dcca.save(dcca.discover(dcca.open(path), components=3, halves=0, loci=True), tmp_path / "found")
    found = dcca.open(tmp_path / "found")
    regions = dcca.table(found, "regions")
    strong = regions[regions["peak_loading"].abs() > 0.6].groupby("component")["chromosome"].agg(set)
    assert any({"1", "19"} <= own for own in strong)
    assert any({"7", "10"} <= own for own in strong)
    assert "depth or loading" not in as_text(found)

    moving = set(dcca.table(found, "events").query("q_value <= 0.05")["event"])
    assert {"IDH1", "TP53", "ATRX", "CIC", "FUBP1"} <= moving
    assert "TTN" not in moving
    pairs = dcca.table(found, "event_pairs").itertuples()
    linked = {" and ".join(sorted([x.event, x.other_event])): x.direction for x in pairs}
    assert linked["ATRX and TP53"] == linked["19q loss and 1p loss"] == "together"
    assert linked["IDH1 and IDH2"] == linked["EGFR and IDH1"] == "apart"

    classes = pd.read_csv(files / "classes.tsv", sep="\t", index_col=0).iloc[:, -1].rename("class")
    assigned = dcca.table(found, "assignments").join(classes, on="sample").dropna()
    assert adjusted_rand_score(assigned["class"], assigned["subtype"]) >= 0.9
    assert dcca.table(found, "subtypes")["meaning"].str.contains("1p and 19q lost, IDH1").sum() == 1
