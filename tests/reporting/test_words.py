"""What summaries and methods say is true of the data."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import dcca
from dcca.plot._style import GAIN
from dcca.reporting._kind import kind_for
from dcca.reporting._summary import as_text
from dcca.results._changes import changes
from tests.helpers import labelled, run
from tests.reporting.kinds import PENALTY, QUICK, cohort, result_of, strangers

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")


def said(result):
    return " ".join(as_text(result).split())


def test_a_kept_arm_is_not_called_a_gain():
    """Most tumours lose chromosome 1. The rest gain chromosome 2, and score high or low together."""
    random = np.random.default_rng(0)
    rest = random.random(80) < 0.25
    levels = np.column_stack([-0.6 * ~rest, 0.6 * rest, np.zeros((80, 3))]) + 0.05 * random.normal(
        size=(80, 5)
    )
    chromosomes = np.repeat(np.arange(1, 6), 30)
    cn = labelled(np.repeat(levels, 30, axis=1) + 0.02 * random.normal(size=(80, 150)), "p", chromosomes)
    expr = labelled(4 * cn.values + random.normal(size=(80, 150)), "g", chromosomes)
    options = {"penalty": {"expr": dcca.Lasso(0.5), "cn": dcca.Fused(0.6)}, "loci": True, **QUICK}
    found = dcca.discover({"expr": expr, "cn": cn}, **options)
    assert sorted(changes(found, dcca.regions(found))) in (["gain", "higher"], ["loss", "lower"])
    found.attrs["arm_changes"] = {}  # Without the patients' calls, the block's own means decide.
    for name in ("expr", "cn"):  # let the tumours that kept chromosome 1 be the high scorers
        found[name]["loading"].values *= np.sign(found[name]["loading"].values[0])
    assert "higher values on 1:" in said(found)
    assert "gain of 2:" in said(found)
    ax = dcca.plot.loci(found, ax=Figure().subplots())
    assert [to_hex(bar.get_facecolor()).upper() == GAIN for bar in ax.containers[0]] == [False, True]
    found["cn"]["loading"].values *= -1
    assert changes(found, dcca.regions(found)) == ["loss", "lower"]
    found["cn"]["center"].values += 2  # copy numbers, not log ratios, so their zero is not known
    assert changes(found, dcca.regions(found)) == ["lower", "lower"]


@pytest.mark.parametrize("kind", ["fit", "tune", "discover"])
def test_a_correlation_of_many_blocks_is_read_as_a_mean(kind):
    result = result_of(kind)
    pairs, table = result["pair_correlation"].values[np.triu_indices(3, 1)], dcca.table(result, "components")
    np.testing.assert_allclose(table["correlation"], pairs.mean(axis=0))
    np.testing.assert_array_equal(table["correlation_sum"], result["correlation"])
    assert f"{result['correlation'][0].item():.2f}" not in said(result)


def test_candidates_and_splits_are_read_as_means_too():
    for kind, node in (("tune", "tuning"), ("evaluate", "table")):
        stored = result_of(kind)[node]["held_out_correlation"]
        np.testing.assert_allclose(dcca.table(result_of(kind))["held_out_correlation"], stored / 3)


def test_a_supervised_discovery_opens_by_saying_that_survival_was_not_tested():
    blocks, clinical = cohort()
    died = pd.Series(np.arange(100) % 4 > 0, clinical.index, name="died")
    two, outcome = {name: blocks[name] for name in ("expr", "cn")}, dcca.Survival(clinical["age"], died)
    found = dcca.discover(two, penalty={x: PENALTY[x] for x in two}, outcome=outcome, loci=True, **QUICK)
    first = said(found).partition(". ")[0]
    assert first.startswith("This is not a test of survival")
    assert "prevalidate" in first
    assert "75 of 100 samples had the event" in said(found)
    assert said(result_of("tune")).startswith("This is not a test of grade")


def test_what_could_not_be_validated_is_not_a_no(tmp_path):
    blocks = strangers()
    again = dcca.validate(result_of("loci"), {"expr": blocks["expr"], "cn": dcca.select(blocks["cn"], 1, 2)})
    absent = (again["chromosome"] == "3").values
    assert absent.any()
    assert dcca.table(again)["replicated"].isna().tolist() == absent.tolist()
    dcca.save(again, tmp_path / "again")
    for text in (as_text(again), run("query", tmp_path / "again").stdout):
        assert (text.count("not tested"), re.findall(r"  no  ", text)) == (absent.sum(), [])


def test_pairs_and_loci_each_say_what_trans_means(toy_path):
    done = run("pairs", toy_path, "expr", "cgh", "--count", 5, "--sign", "negative", "--format", "tsv")
    assert "trans means on different chromosomes" in done.stderr
    assert done.stdout.count("\t-0.") == 5
    assert "trans means anywhere else, also further along the same chromosome" in said(result_of("loci"))


def test_the_centroid_rule_is_told_truly():
    """The classes overlap, and the rule protects the large one."""
    random = np.random.default_rng(0)
    positive = np.arange(150) % 5 > 0
    x = random.normal(size=(150, 40)) + 6 * random.normal(size=40)
    x[:, :10] += 0.7 * positive[:, None] * np.resize([1, -1], 10)
    block = labelled(x)
    er = pd.Series(np.where(positive, "Positive", "Negative"), block["sample"].values, name="er")
    model = dcca.prevalidate({"expr": block}, outcome=dcca.Multiclass(er), genes=10, folds=5, permutations=0)
    text, finding = said(model), as_text(model).partition("\n\n")[0]
    assert int(re.search(r"misses (\d+) of 30 in the class Negative", text)[1]) > 15
    assert "wrong tool" in text
    assert "accuracy" in finding
    assert "misclassification" not in finding
    assert "need not add up to 1" in text
    assert "weight" not in text
    assert "weight" not in dcca.table(model, "rule")


def test_separation_is_called_so():
    model = result_of("prevalidate").copy(deep=True)
    model["flag"].values[:], model["ratio"].values[:] = "perfect separation", 684_221_938
    assert "no finite odds ratio" in said(model)
    assert not re.search(r"684|e\+08", said(model))
    assert dcca.table(model)["ratio"].isna().all()


def test_the_methods_give_the_build_the_bins_and_the_coarse_level():
    found = result_of("discover").copy()
    found.attrs["coarse"] = {"cn": 12}
    found["cn"].attrs["genome"] = "hg19"
    text = kind_for(found).methods(found)
    for phrase in (
        "cn (750 bins of 100 kb)",
        "mirna (10 features)",
        "hg19",
        "means of 12 neighbouring",
        "focal",
    ):
        assert phrase in text
    assert "probes" not in text
    assert "\n" not in text
    alone = kind_for(result_of("loci")).methods(result_of("loci"))
    assert "cn (750 bins of 100 kb)" in alone
    assert "build of the positions was not recorded" in alone


def test_each_arm_is_judged_by_its_own_patients():
    """One class loses 19q. The other gains 19p, which is no loss of 19p in the first."""
    random = np.random.default_rng(0)
    loses = random.random(120) < 0.4
    chromosomes = np.repeat([17, 18, 19, 20], 58)
    position = np.tile(np.arange(58), 4) * 1_000_000 + 1
    short, long = ((chromosomes == 19) & side for side in (position < 26.5e6, position > 26.5e6))
    levels = -0.6 * np.outer(loses, long) + 0.25 * np.outer(~loses, short)
    cn = labelled(levels + 0.03 * random.normal(size=levels.shape), "p", chromosomes)
    cn = cn.assign_coords(position=("feature", position)).assign_attrs(genome="hg19", data_type="copy_number")
    expr = labelled(4 * levels + random.normal(size=levels.shape), "g", chromosomes)
    found = dcca.discover({"expr": expr, "cn": cn}, loci=True, **QUICK | {"halves": 10})
    regions = dcca.regions(found)
    assert regions["band"].str[:3].tolist() == ["19p", "19q"]
    assert changes(found, regions) in (["lower", "loss"], ["gain", "higher"])
    assert (regions["stability"] > 0.9).all()


def test_the_forest_plot_shows_the_ratio_of_the_text():
    result = result_of("prevalidate")
    ratio = result["ratio_per_deviation"].sel(term="omics", approach="prevalidated").item()
    assert f"{ratio:.3g} per standard deviation" in said(result)
    assert dcca.plot.prevalidation(result, ax=Figure().subplots()).lines[1].get_xdata()[-1] == pytest.approx(
        ratio
    )
