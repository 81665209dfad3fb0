"""`check` names what was planted and nobody else, and `--exclude` acts on it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import dcca
from tests.focal import cohort
from tests.helpers import run


@pytest.fixture(scope="module")
def clean():
    return cohort(0, n=60, chromosomes=20, bins=150, genes=2000).blocks


def relabelled(blocks, order):
    """Sample i gets the genes of sample order[i]."""
    return blocks | {"expr": blocks["expr"].copy(data=blocks["expr"].values[:, order])}


def listed(table, problem):
    return table[table["problem"] == problem][["sample", "other_sample"]].to_numpy().tolist()


def test_a_clean_study_has_nothing_but_what_cannot_be_told(clean):
    table = dcca.check(clean)
    assert (table.empty, list(table)) == (True, ["sample", "problem", "other_sample", "block", "evidence"])
    assert any(line.startswith("Sex in") for line in table.attrs["untold"])
    unplaced = dcca.check({name: x.drop_vars("position") for name, x in clean.items()})
    assert "Swaps: no block was taken for copy number" in unplaced.attrs["untold"][0]


@pytest.mark.parametrize(
    "order",
    [np.r_[1, 0, 2:60], np.r_[0:10, 11, 12, 10, 13:60], np.roll(np.arange(60), 1)],
    ids=["pair", "cycle", "slip"],
)
def test_swaps_are_named_with_the_true_owner(clean, order):
    table = dcca.check(relabelled(clean, order))
    named = [(int(i[1:]), int(j[1:])) for i, j in listed(table, "swap")]
    assert all(order[i] == j != i for i, j in named)
    assert len(named) >= 0.95 * np.sum(order != np.arange(60))
    ringed = dcca.plot.matches(table, ax=Figure().subplots()).collections[0].get_offsets()
    assert ringed.tolist() == [[j, i] for i, j in named]


def test_strangers_and_flat_genomes_cannot_be_told(clean):
    strangers = dcca.check(
        clean | {"cn": cohort(1, n=60, chromosomes=20, bins=150, genes=2, drivers=0).blocks["cn"]}
    )
    assert (strangers.empty, "match no genome of cn clearly" in strangers.attrs["untold"][0]) == (True, True)
    flat = clean["cn"].copy()
    flat[:, 4] = np.random.default_rng(0).normal(0, 0.01, len(flat))
    table = dcca.check(clean | {"cn": flat})
    assert (listed(table, "swap"), table.attrs["untold"][0].endswith("s004.")) == ([], True)


def test_repeats_noise_and_gaps(clean):
    random, blocks = np.random.default_rng(0), {name: x.copy() for name, x in clean.items()}
    for x in blocks.values():
        x[:, 9] = x.values[:, 3]
    blocks["expr"][:, 9] += random.normal(0, 0.5, 2000)
    blocks["expr"][:, 20] += random.normal(0, 3, 2000)
    blocks["expr"][:1500, 30], blocks["cn"][:, 40] = np.nan, 0
    patients = pd.DataFrame({"patient_id": np.r_[0:59, 50]}, clean["cn"]["sample"].values)
    table = dcca.check(blocks, patients)
    assert listed(table, "repeat") == [["s009", "s003"], ["s059", "s050"]]
    assert table[~table["problem"].eq("repeat")][["sample", "problem", "block"]].to_numpy().tolist() == [
        ["s020", "noisy", "expr"],
        ["s030", "empty", "expr"],
        ["s040", "empty", "cn"],
    ]


def test_glioblastoma(gbm):
    expr, clinical = gbm["expr"]["X"].compute(), gbm["clinical"].to_dataset().copy(deep=True)
    assert set(dcca.check({"expr": gbm["expr"], "cn": gbm["cn"]})["problem"]) <= {"noisy"}
    ids, sex = expr["sample"].values, clinical["sex"].sel(sample=expr["sample"]).values
    clinical["sex"].loc[ids[1]] = {"male": "female", "female": "male"}[sex[1]]
    order = np.arange(148)
    order[[20, 90]] = 90, 20
    table = dcca.check(relabelled({"expr": expr, "cn": gbm["cn"]}, order), clinical)
    assert listed(table, "swap") == [[ids[20], ids[90]], [ids[90], ids[20]]]
    assert set(table["sample"][table["problem"] == "sex"]) == {
        ids[1],
        *ids[[20, 90]][: 2 * (sex[20] != sex[90])],
    }


def test_sex_in_copy_number(clean):
    male, on_x = np.arange(60) % 2 == 0, clean["cn"]["chromosome"] == "20"
    cn = clean["cn"].where(
        ~on_x, xr.DataArray(np.random.default_rng(0).normal(-1.0 * male, 0.05), dims="sample")
    )
    cn["chromosome"] = cn["chromosome"].where(~on_x, "X")
    said = pd.DataFrame({"Gender": np.where(male ^ (np.arange(60) == 7), "M", "F")}, cn["sample"].values)
    (row,) = dcca.check({"cn": cn}, said).itertuples()
    assert (row.sample, row.evidence) == ("s007", "It is female by cn, male by the clinical column Gender.")


@pytest.fixture(scope="module")
def swapped(clean, tmp_path_factory):
    store, blocks = tmp_path_factory.mktemp("check") / "s", relabelled(clean, np.r_[1, 0, 2:60])
    dcca.save(xr.DataTree.from_dict({name: x.to_dataset(name="X") for name, x in blocks.items()}), store)
    return store


def test_from_the_check_to_an_analysis_without_the_suspects(swapped, tmp_path):
    said = run("check", swapped, "--out", tmp_path / "suspects.tsv", "--plot", tmp_path / "m.png").stdout
    assert "names 2 samples: 2 may be swapped" in said
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    run(
        "fit",
        swapped,
        "--lasso",
        "expr",
        "--fused",
        "cn",
        "--exclude",
        tmp_path / "suspects.tsv",
        "-o",
        tmp_path / "r",
    )
    study, result = dcca.open(swapped), dcca.open(tmp_path / "r")
    by_hand = dcca.fit({"expr": study["expr"]["X"][:, 2:], "cn": study["cn"]}, penalty={"cn": dcca.Fused()})
    xr.testing.assert_allclose(result["cn"]["score"], by_hand["cn"]["score"], atol=1e-3)
    assert result.attrs["left_out"] == {"being named in --exclude": ["s000", "s001"]}

    quick = [
        "--components",
        1,
        "--permutations",
        19,
        "--halves",
        0,
        "--no-loci",
        "--report",
        tmp_path / "r.html",
    ]
    run("discover", swapped, "--lasso", "expr=0.2", "--fused", "cn=0.2", *quick)
    assert "Its expr matches the other" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    "content",
    [
        b"s000\ns001\n",
        b"\xef\xbb\xbfSample,why\r\ns000,a\r\ns001,b\r\n,\r\n",
        "s000\n# x\n s001".encode("utf-16"),
        b"why;id\na;s000\nb;s001",
    ],
)
def test_exclude_reads_lists_as_people_write_them(swapped, tmp_path, content):
    (tmp_path / "list").write_bytes(content)
    said = run("check", swapped, "--exclude", tmp_path / "list", "--exclude", "s002,s003").stdout
    assert "found no swap" in said
    assert "looked at 56" in said


def test_exclude_refuses_an_unknown_sample(swapped, tmp_path):
    assert "'S000', which is neither" in run("check", swapped, "--exclude", "S000", code=2).stderr
    (tmp_path / "list").write_text("s000,s001\n")
    assert "several samples on a line" in run("check", swapped, "--exclude", tmp_path / "list", code=2).stderr
