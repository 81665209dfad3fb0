"""Copy number as callers write it: each form must give the loci that were planted."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import dcca
from dcca import DccaError, DccaWarning
from dcca.genome._bands import lengths
from dcca.reporting._share import without_patients
from dcca.reporting._summary import as_text
from dcca.segments._window import _changes, _of_changes, _of_profiles
from tests.helpers import run

WIDTH, N = 500_000, 40
SAMPLES = [f"T{i:02}" for i in range(N)]
AUTOSOMES = ["1", "2", "3", "4", "5", "6", "7", "9"]
BOTH = {("gain", "7"), ("loss", "9")}


def copies(genome="hg38", chromosomes=AUTOSOMES):
    """Samples x bins for each chromosome, with a gain at 7:55 Mb and a loss at 9:22 Mb in 14 samples each."""
    random = np.random.default_rng(0)
    x = {label: np.full((N, lengths(genome)[label] // WIDTH), 2.0) for label in chromosomes}
    for i in range(N):
        x[AUTOSOMES[i % 6]][i] = 1 + 2 * (i // 6 % 2)
        for label in random.choice(AUTOSOMES[:6], 3):
            start = random.integers(x[label].shape[1] - 10)
            x[label][i, start : start + random.integers(1, 8)] = random.choice([1, 3])
    plant(x["7"], 110, range(14), 4)
    plant(x["9"], 44, range(10, 24), 1)
    return x


def plant(values, site, carriers, level):
    for i in carriers:
        values[i, site - i % 3 : site + 1 + i % 4] = level


def logs(x):
    with np.errstate(divide="ignore"):
        return {label: np.log2(values / 2) for label, values in x.items()}


def segments(x, column="seg.mean"):
    rows = []
    for label, values in x.items():
        for sample, own in zip(SAMPLES, values, strict=True):
            cuts = np.r_[0, np.flatnonzero(own[1:] != own[:-1]) + 1, len(own)]
            rows += [(sample, label, a * WIDTH + 1, b * WIDTH, own[a]) for a, b in pairwise(cuts)]
    return pd.DataFrame(rows, columns=["sample", "chrom", "start", "end", column])


@pytest.fixture
def assay(tmp_path):
    def ingest(table, genome="hg38", **options):
        table.to_csv(tmp_path / "cn.tsv", sep="\t", index=False)
        store = tmp_path / f"{genome}.zarr"
        dcca.ingest(
            tmp_path / "cn.tsv", store, name="cn", genome=genome, bin_width=WIDTH, force=True, **options
        )
        return dcca.open(store)["cn"]["X"]

    return ingest


def search(x, **options):
    return dcca.loci({"cn": x}, along="cn", permutations=39, **options)


def places(found):
    return set(zip(found["direction"].values, found["chromosome"].values, strict=True))


def said(found):
    return " ".join(as_text(found).split())


@pytest.mark.parametrize("wild", [-25, 25])
def test_one_wild_segment_hides_no_locus(wild, assay):
    x = logs(copies())
    x["4"][0, 140] = wild
    found = search(assay(segments(x)))
    assert (places(found), found.sizes["locus"]) == (BOTH, 2)
    assert "was taken to hold log2 ratios" in said(found)


def test_minus_infinity_is_no_copies(assay):
    x = copies()
    x["9"][x["9"] == 1] = 0
    stored = assay(segments(logs(x))).compute()
    for found in (search(stored), search(stored.where(stored > -3, -np.inf))):
        assert places(found) == BOTH
        assert found["cn"]["score"].min() == -3


def test_a_file_of_only_the_changed_segments_is_refused_and_smaller_gaps_are_told(assay):
    x = logs(copies())
    x["1"][:30] = x["2"][:30] = 0.5  # So these chromosomes are listed for most samples.
    table = segments(x)
    with pytest.raises(DccaError, match="lists only the changed segments"):
        search(assay(table[table["seg.mean"] != 0]))
    with pytest.warns(DccaWarning, match="13% of the probes or bins .* no locus can be found there"):
        found = search(assay(table[(table["chrom"] != "3") | (table["sample"] < "T10")]))
    assert (places(found), "396 have them in only half" in said(found)) == (BOTH, True)


@pytest.mark.parametrize(("x_copies", "lost_y"), [(1, 0), (1, -0.03), (2, 0)])
def test_a_doubling_on_x_is_found_in_men_as_in_women(x_copies, lost_y, assay):
    x = copies(chromosomes=[*AUTOSOMES, "X", "Y"])
    x["X"][:, 5:], x["Y"][:] = x_copies, 2 - x_copies  # The tip of X has two copies in everyone.
    x["Y"][:28] = lost_y
    plant(x["X"], 134, range(16), 2 * x_copies)
    found = search(stored := assay(segments(x, "copyNumber")))
    assert (places(found), found.sizes["locus"]) == (BOTH | {("gain", "X")}, 3)
    assert_allclose(found["height"].sel(locus=found["chromosome"] == "X"), 16 / N)
    assert not dcca.table(found, "arms")["chromosome"].isin(["X", "Y"]).any()
    with pytest.warns(DccaWarning, match="without its patients"):
        assert_allclose(
            dcca.validate(without_patients(found), {"cn": stored})["frequency"], found["frequency"]
        )


def test_every_scale_gives_the_same_scores(assay):
    expected = search(assay(segments(logs(copies()))))["cn"]["score"]
    doubled = segments({k: x * (1 + np.arange(N)[:, None] % 2) for k, x in copies().items()}, "copyNumber")
    total = segments(copies(), "nMajor")
    alleles = total.assign(nMajor=np.ceil(total["nMajor"] / 2), nMinor=total["nMajor"] // 2)
    shifted = segments({k: x + 2 for k, x in logs(copies()).items()})
    for table, options in (
        (doubled, {}),
        (doubled, {"log2": True}),
        (alleles, {}),
        (shifted, {"scale": "log"}),
    ):
        assert_allclose(search(assay(table, **options))["cn"]["score"], expected, atol=1e-5)
    assert_allclose(
        search(dcca.bin_probes(assay(shifted, scale="log"), count=1))["cn"]["score"], expected, atol=1e-5
    )
    assert "was taken to hold copy numbers" in said(search(assay(shifted)))
    assert "cn holds log2 ratios" in said(search(assay(shifted), scale="log"))
    with pytest.raises(DccaError, match="its median is 0"):
        search(assay(segments(logs(copies()))), scale="linear")


def test_the_command_takes_the_scale(assay, tmp_path):
    assay(segments({k: x + 2 for k, x in logs(copies()).items()}))
    assert (
        "cn holds log2 ratios"
        in run("loci", tmp_path / "hg38.zarr", "--along", "cn", "--scale", "log").stdout
    )


def test_minus_one_among_ratios_is_no_data(assay):
    x = {label: values / 2 for label, values in copies().items()}
    for values in x.values():
        values[:, 3::20] = -1
    with pytest.warns(DccaWarning, match="--missing=-1"):
        found = search(assay(segments(x, "ratio")))
    assert (places(found), found.sizes["locus"]) == (BOTH, 2)


@pytest.mark.parametrize("others", [[180, 240], []], ids=["alone on its arm", "alone on its chromosome"])
def test_a_panels_lone_gene_can_be_a_locus(others, assay):
    x, sites = (
        logs(copies()),
        dict.fromkeys(AUTOSOMES, (20, 200, 260, 320)) | {"7": [110, *others], "9": [10, 44, 60]},
    )
    rows = [
        (f"{label}-{site}-{exon}", label, site * WIDTH + 2000 * exon + 1, *x[label][:, site])
        for label, own in sites.items()
        for site in own
        for exon in range(12)
    ]
    found = search(assay(pd.DataFrame(rows, columns=["id", "chrom", "pos", *SAMPLES])))
    assert (places(found), "too few places" in said(found)) == (BOTH, True)


def test_a_locus_beside_a_centromere_is_found_but_the_end_of_an_arms_change_is_none(assay):
    x = copies("hg19")
    plant(x["3"], 178, range(16), 0.5)  # The centromere's bands begin at bin 176, and the arms meet at 182.
    x["5"][20:, 94:] = 3  # The long arm begins at bin 97.
    found = search(assay(segments(logs(x)), "hg19"))
    assert (places(found), found.sizes["locus"]) == (BOTH | {("loss", "3")}, 3)


def test_a_build_that_was_not_stated_is_still_held_against_another_cohort(assay):
    found = search(assay(segments(logs(copies(chromosomes=[*AUTOSOMES, "17", "18"]))), None))
    other = assay(segments(logs(copies("hg19"))), "hg19").assign_coords(sample=np.arange(N))
    for use in (dcca.validate, dcca.transform):
        with pytest.raises(DccaError, match="is on hg38, but 'cn' is on hg19"):
            use(found, {"cn": other})
    short = dcca.select(other, "7:1-100Mb", "9:1-100Mb").drop_attrs()
    with pytest.raises(DccaError, match="build of 'cn' is unknown"):
        dcca.validate(search(assay(segments(logs(copies())))), {"cn": short})


def test_the_threshold_of_a_call_is_in_copies(assay):
    x = {label: values.astype(float) for label, values in copies().items()}
    x["7"][36, 105:115] = 2.12  # a log ratio of 0.084
    x["7"][37, 105:115] = 2.08
    x["6"][38] = 1.88
    x["6"][39] = 1.92
    found = search(assay(segments(logs(x))))
    calls = dcca.table(found, "calls")
    gain = f"locus{found['locus'].values[found['direction'] == 'gain'].item()}"
    assert calls[gain].iloc[36:38].tolist() == [1, 0]
    assert calls["6q"].iloc[38:].tolist() == [-1, 0]


def test_arms_and_calls(assay, tmp_path):
    x = copies()
    x["7"][0, :], x["7"][0, 110], x["7"][1, 110], x["7"][30, :] = 3, 12, 3, 3
    x["1"][1], x["9"][10, 44], x["6"][10], x["6"][11] = 3, 0.25, 1, 1
    found = search(assay(segments(logs(x))))
    arms, calls = dcca.table(found, "arms").set_index("arm"), dcca.table(found, "calls").set_index("sample")
    for label, values in x.items():
        level = np.median(values[:, -100:], axis=1)
        assert arms.loc[f"{label}q", ["gained", "lost"]].tolist() == [np.sum(level > 2), np.sum(level < 2)]
        assert_array_equal(calls[f"{label}q"], np.sign(level - 2))
    gain, loss = (
        f"locus{found['locus'].values[found['direction'] == kind].item()}" for kind in ("gain", "loss")
    )
    assert calls[gain].iloc[[0, 1, 30, 31]].tolist() == [2, 1, 1, 0]
    assert calls[loss].iloc[[10, 11, 31]].tolist() == [-2, -1, 0]
    assert dcca.table(dcca.select(found, "7p"), "arms")["arm"].tolist() == ["7p"]
    dcca.save(found, tmp_path / "shared", patients=False)
    pd.testing.assert_frame_equal(dcca.table(dcca.open(tmp_path / "shared"), "arms"), arms.reset_index())

    clinical = pd.DataFrame({"type": [f"$type {i}" for i in range(N)], "sex": ["f", "m"] * 20}, SAMPLES)
    ax = dcca.plot.events(found, clinical[["sex"]], ax=Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "sex"
    changed = (ax.images[0].get_array()[:2, :, :3] < 0.9).any(axis=2).sum(axis=1)
    assert changed.tolist() == [np.sum(calls[f"locus{k}"] != 0) for k in (1, 2)]
    page = dcca.report(found, tmp_path / "report.html", color=clinical[["type"]]).read_text()
    assert "Who has the main events" in page


def test_a_strong_locus_hides_no_weak_one_and_takes_none_of_its_neighbours_carriers():
    """The wide events of the strong locus, turned at random, stack higher than the weak locus stands."""
    x = np.zeros((2000, 60))
    for i in range(40):
        x[300 - 2 * i : 305 + 2 * i, i] = 4
    x[340:343, 40:], x[1500:1503, 10:17] = 1, 0.6
    coords = {
        "chromosome": ("feature", np.arange(2000) // 1000 + 1),
        "position": ("feature", np.arange(2000) % 1000 * 10**5 + 1),
    }
    table = dcca.table(dcca.loci({"cn": xr.DataArray(x, coords, ("feature", "sample"))}, along="cn"))
    peaks = (table["chromosome"].astype(int) - 1) * 1000 + table["peak"] // 10**5
    assert sorted(peaks // 10) == [30, 34, 150]
    assert_array_equal(table["carriers"], np.count_nonzero(x[peaks], axis=1))
    assert_allclose(table["height"], x[peaks].mean(axis=1), rtol=1e-6)
    assert table["flag"].str.contains("shoulder").tolist() == (peaks // 10 == 34).tolist()
    assert table["above_chance"].is_monotonic_decreasing
    assert table["above_chance"].min() > 1


@given(st.integers(0, 2**32 - 1), st.integers(1, 6), st.integers(1, 40))
def test_reading_the_changes_alone_gives_the_same_runs(seed, samples, probes):
    random = np.random.default_rng(seed)
    levels = random.choice(np.array([np.nan, 0, -0.0, 1, 2], np.float32), (probes, samples))
    x = np.take_along_axis(levels, np.cumsum(random.random(levels.shape) < 0.2, axis=0) % probes, axis=0)
    parts = [(lo, x[lo : lo + 7]) for lo in range(0, probes, 7)]
    ours, expected = _of_changes(*_changes(parts), samples, probes), _of_profiles(np.ascontiguousarray(x.T))
    for name, values in vars(expected).items():
        assert_array_equal(getattr(ours, name), values)
