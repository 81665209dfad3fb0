"""`check` names what was planted and nobody else, and `--exclude` acts on it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import dcca
from dcca.inputs._glance import standardized
from dcca.stats._alike import alike
from tests.focal import cohort
from tests.helpers import labelled, run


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


def with_x(cn, copies_of_x, copies_of_y=None):
    """The last chromosome becomes X, and the one before it Y if that is given."""
    cn, noise = cn.copy(deep=True), np.random.default_rng(0).normal(0, 0.05, 60)
    for old, new, copies in (("20", "X", copies_of_x), ("19", "Y", copies_of_y)):
        if copies is not None:
            on = cn["chromosome"].values == old
            cn.values[on], cn["chromosome"].values[on] = np.log2(np.maximum(copies, 0.2) / 2) + noise, new
    return cn


NUMBER = np.arange(60)
MALE = NUMBER >= 30


@pytest.mark.parametrize(
    ("male", "x"),
    [(MALE & False, 2 - (NUMBER < 10)), (MALE, 2 - (MALE | (NUMBER < 10))), (MALE | True, 1 + (NUMBER < 10))],
    ids=["women who lost an X", "and among men", "men who gained one"],
)
def test_a_lost_or_gained_x_is_no_conflict_of_sex(clean, male, x):
    said = pd.DataFrame({"sex": np.where(male, "male", "female")}, clean["cn"]["sample"].values)
    table = dcca.check({"cn": with_x(clean["cn"], x)}, said)
    assert table.empty
    assert any(line.startswith("Sex of s000, s001") for line in table.attrs["untold"])


def test_a_lost_y_is_no_conflict_but_a_y_in_a_woman_is(clean):
    has_y = (MALE & (NUMBER < 50)) | (NUMBER == 3)
    said = pd.DataFrame({"sex": np.where(MALE, "male", "female")}, clean["cn"]["sample"].values)
    table = dcca.check({"cn": with_x(clean["cn"], 2 - (MALE | has_y), 1.0 * has_y)}, said)
    assert table["sample"].tolist() == ["s003"]
    expr = clean["expr"].copy(deep=True)
    expr.values[:5], expr["chromosome"].values[:5] = expr.values[:5] + 6 * has_y, "Y"
    assert listed(dcca.check({"expr": expr}, said), "sex") == [["s003", ""]]


@pytest.mark.parametrize(
    ("column", "prefix"),
    [
        ("gender.demographic", ""),
        ("Sex:ch1", ""),
        ("PatientGender", ""),
        ("characteristics_ch1.2", "gender: "),
    ],
)
def test_sex_is_found_under_the_names_that_portals_give_it(clean, column, prefix):
    words = np.where(MALE | (NUMBER == 0), f"{prefix}MALE", f"{prefix}FEMALE")
    said = pd.DataFrame({column: words, "Essex": "m", "sex_code": 1 + MALE}, clean["cn"]["sample"].values)
    table = dcca.check({"cn": with_x(clean["cn"], 2 - MALE)}, said)
    assert table["sample"].tolist() == ["s000"]
    assert any("column sex_code: it does not say" in line for line in table.attrs["untold"])


def quiet_tumours(seed, n, chromosomes, events, dosage):
    """Independent tumours with few, broad events, which every gene follows."""
    random, x = np.random.default_rng(seed), np.zeros((n, chromosomes, 100))
    for genome in x:
        for _ in range(random.poisson(events)):
            genome[random.integers(chromosomes), slice(*np.sort(random.integers(101, size=2)))] += (
                random.choice([-0.6, 0.5])
            )
    x, chromosome = x.reshape(n, -1), np.arange(100 * chromosomes) // 100 + 1
    return {
        "cn": labelled(x + random.normal(0, 0.1, x.shape), "p", chromosome),
        "expr": labelled(dosage * x + random.normal(size=x.shape), "g", chromosome),
    }


@pytest.mark.parametrize(
    ("n", "chromosomes", "events", "dosage"), [(40, 22, 3, 3), (40, 22, 3, 6), (150, 6, 2, 3)]
)
def test_strangers_who_share_an_event_are_no_repeats_and_no_swaps(n, chromosomes, events, dosage):
    for seed in range(6):
        problems = dcca.check(quiet_tumours(seed, n, chromosomes, events, dosage))["problem"]
        assert not {"repeat", "swap"} & set(problems)


@pytest.mark.parametrize(("copies", "noise"), [(2, 0), (3, 0), (5, 0), (7, 0), (12, 0.2), (40, 0)])
def test_any_number_of_copies_of_a_sample_are_named(clean, copies, noise):
    blocks = {name: x.copy() for name, x in clean.items()}
    for x in blocks.values():
        x.values[:, 1 : copies + 1] = x.values[:, :1]
    blocks["expr"] += np.random.default_rng(0).normal(0, noise, blocks["expr"].shape)
    assert listed(dcca.check(blocks), "repeat") == [[f"s{i:03}", "s000"] for i in range(1, copies + 1)]
    with pytest.warns(dcca.DccaWarning, match="look like repeats"):
        dcca.loci(blocks, along="cn", permutations=39)


def test_samples_without_mutations_are_no_copies():
    mutated = np.zeros((60, 400))
    mutated[20:] = np.random.default_rng(0).random((40, 400)) < 0.15
    assert alike({"mutations": standardized(mutated.T)}) == {}


@pytest.mark.parametrize(
    "odd", [["#10", "#20"], ["# 1", "sample"], ["=A1", "-5"], ['a"b', "c,d;e"], [" é ", "x\ty"]], ids=str
)
def test_whatever_check_writes_exclude_reads(odd, tmp_path):
    values = np.random.default_rng(0).normal(size=(20, 30))
    values[:2] = 0
    block = labelled(values).assign_coords(sample=[*odd, *(f"s{i}" for i in range(18))])
    dcca.save(xr.DataTree.from_dict({"x": block.T.to_dataset(name="X")}), tmp_path / "s")
    for out in (tmp_path / "list.tsv", f"memory://{tmp_path.name}/list.tsv"):
        assert "2 empty" in run("check", tmp_path / "s", "-o", out).stdout
        assert "looked at 18" in run("check", tmp_path / "s", "--exclude", out).stdout
    run("check", tmp_path / "s", "--exclude", out, "-o", tmp_path / "none.tsv")
    assert "looked at 20" in run("check", tmp_path / "s", "--exclude", tmp_path / "none.tsv").stdout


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
