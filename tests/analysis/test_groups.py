"""Samples that belong together: the draws, the tests, and the warnings when nobody says so."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dcca
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._shuffles import Even, Flipping
from dcca.stats._association import associate
from dcca.stats._groups import Groups
from dcca.stats._random import Draws, Stream
from tests.families import alike, blocks_of, family_of
from tests.focal import cohort
from tests.helpers import labelled, near_five_percent, run

CASES = Path(__file__).parents[1] / "data/cases"
QUICK = {"penalty": dcca.Lasso(0.4), "permutations": 19}


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 1)), min_size=8, max_size=40), st.integers(0, 9))
def test_every_draw_takes_whole_groups(samples, seed):
    labels, strata = map(np.array, zip(*samples, strict=True))
    draws, together = Draws(seed, strata, Groups.of(labels)), labels[:, None] == labels
    order = draws.shuffle(1, 0)
    assert sorted(order) == list(range(len(labels)))
    assert (together[np.ix_(order, order)] == together).all()
    assert (strata[order] == strata).all()
    drawn = np.bincount(draws.bootstrap(0), minlength=len(labels))
    for values in (
        draws.signs(1, 0),
        draws.folds(3),
        draws.subset(Stream.HALF, 0, 4),
        draws.turns(0, 99),
        drawn,
    ):
        assert (values[:, None] == values)[together].all()


def test_groups_of_one_change_nothing():
    blocks, family = blocks_of(0, [1] * 40, strength=1.5)
    plain, named = (
        dcca.discover(blocks, components=1, halves=4, groups=x, **QUICK) for x in (None, 99 - family)
    )
    pd.testing.assert_frame_equal(dcca.features(named), dcca.features(plain))
    assert named["p_value"] == plain["p_value"]


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_families_are_no_association_once_they_are_named():
    def rejects(seed, named):
        blocks, family = blocks_of(seed, [2, 3, 4] * 6)
        found = dcca.tune(blocks, groups=family if named else False, max_sweeps=1, seed=seed, **QUICK)
        return found["p_value"].item() <= 0.05

    assert near_five_percent([rejects(seed, True) for seed in range(40)])
    assert all(rejects(seed, False) for seed in range(3))


def test_a_feature_counts_groups():
    """Copies of each sample must add no evidence."""
    single, _ = blocks_of(1, [1] * 40, strength=1.5)
    family = family_of([3] * 40)
    copied = {name: labelled(x.values[family], name) for name, x in single.items()}
    found = dcca.discover(copied, components=1, halves=0, groups=family, **QUICK)["a"]
    r = found["loading"].values[:, 0]
    p = 2 * stats.t.sf(abs(r) * np.sqrt(38 / (1 - r**2)), 38)
    np.testing.assert_allclose(found["q_value"][:, 0], stats.false_discovery_control(p), rtol=1e-4)


@pytest.mark.parametrize("kind", ["quantitative", "multiclass", "survival"])
def test_an_association_counts_groups(kind):
    family, p = family_of([1, 3, 5] * 15).to_numpy(), []
    for seed in range(150):
        random = np.random.default_rng(seed)
        scores, y = alike(random, family, 2, 0.9), alike(random, family, 1, 0.9)[:, 0]
        response = {
            "quantitative": Response(kind, y),
            "multiclass": Response(kind, np.digitize(y, [-0.5, 0.5]).astype(float)),
            "survival": Response(kind, np.exp(y), (y < 1).astype(float)),
        }[kind]
        p.append(associate(scores, response, None, Groups(family))[0])
    assert near_five_percent(np.array(p) <= 0.05)
    assert associate(scores + y[:, None], response, None, Groups(family))[0] < 0.01


def test_the_score_test_is_a_t_test_of_the_groups_sums():
    random, family = np.random.default_rng(0), family_of([2, 3] * 10).to_numpy()
    x, y, given = (alike(random, family, 1)[:, 0] for _ in range(3))
    given = sm.add_constant(given)
    sums = np.bincount(family, sm.OLS(x, given).fit().resid * sm.OLS(y, given).fit().resid)
    ours = associate(x[:, None], Response("quantitative", y), given, Groups(family))[0]
    assert ours == pytest.approx(stats.ttest_1samp(sums, 0).pvalue)


def test_a_locus_counts_a_patient_once():
    truth, family = cohort(0), family_of([1] * 70 + [6] * 10)
    copied = {
        name: x[:, family.to_numpy()].assign_coords(sample=family.index) for name, x in truth.blocks.items()
    }
    once = dcca.regions(dcca.loci(truth.blocks, along="cn")).sort_values("chromosome")
    again = dcca.regions(dcca.loci(copied, along="cn", groups=family)).sort_values("chromosome")
    for name in ("start", "end", "carriers", "height", "recurrence_p_value"):
        np.testing.assert_allclose(again[name], once[name], err_msg=name)
    assert (again["p_value"].to_numpy() > once["p_value"].to_numpy()).all()


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([1, 2, 3, 4, 5, 6, 7], {}, "Only whole groups of one size can be exchanged"),
        ([10] * 4, {}, "only 4 groups"),
        ([3] * 10, {"covariates": family_of([3] * 10).astype(str)}, "either as groups"),
        ([3] * 10, {"groups": family_of([3] * 9)}, "no group for s027, s028, s029"),
        ([6] * 5, {"criterion": "cv", "folds": 6}, "Use --folds 5"),
    ],
)
def test_groups_that_allow_no_test_are_refused(sizes, options, message):
    blocks, family = blocks_of(0, sizes)
    with pytest.raises(dcca.DccaError, match=message):
        dcca.tune(blocks, **QUICK | {"groups": family} | options)


@pytest.mark.filterwarnings("ignore:The test has little room")
def test_a_checkpoint_knows_its_groups(tmp_path):
    blocks, family = blocks_of(0, [2] * 15)
    dcca.tune(blocks, groups=family, checkpoint=tmp_path / "c", **QUICK)
    with pytest.raises(dcca.DccaError, match="group values"):
        dcca.tune(blocks, groups=family.shift(1, fill_value=14), checkpoint=tmp_path / "c", **QUICK)


@pytest.mark.parametrize(("sizes", "likeness"), [([3] * 20, 0.7), ([2] * 30, 0.25), ([2] + [1] * 58, 0.9)])
def test_repeats_are_noticed(sizes, likeness):
    blocks, _ = blocks_of(0, sizes, likeness, (200, 300))
    with pytest.warns(dcca.DccaWarning, match=rf"s000 with s001.* as {len(sizes)} groups"):
        dcca.top_pairs(blocks, count=1)
    dcca.top_pairs(blocks, count=1, groups=False)


def test_subtypes_and_a_patient_as_covariate_are_quiet(gbm):
    dcca.loci({"expr": gbm["expr"], "cn": gbm["cn"]}, along="cn")
    dcca.loci({"cn": cohort(2).blocks["cn"]}, along="cn")
    blocks, family = blocks_of(0, [3] * 20, features=(200, 300))
    assert dcca.top_pairs(blocks, count=1, covariates=family.astype(str)).attrs["warnings"] == []


def study(folder, *options, **files):
    for name, file in files.items():
        run("ingest", CASES / f"{file}.tsv", folder / "s", "--name", name, *options)
    return folder / "s"


def by_whole_patients():
    """The p-value of the strongest pair, in plain NumPy."""
    a, b = (stats.zscore(pd.read_csv(CASES / f"repeat_{x}.tsv", sep="\t", index_col=0), axis=1) for x in "ab")
    a, b, random = np.asarray(a), np.asarray(b).reshape(-1, 12, 3), np.random.default_rng(0)
    orders = [np.arange(12), *(random.permutation(12) for _ in range(999))]
    strongest = np.array([abs(a @ b[:, order].reshape(-1, 36).T).max() for order in orders])
    return np.mean(strongest >= strongest[0])


def test_the_repeats_of_twelve_patients(tmp_path):
    store = study(tmp_path, a="repeat_a", b="repeat_b", clinical="repeat_clinical")
    discover = ["discover", store, "--lasso", "a", "--lasso", "b", "--components", 1, "--halves", 0]
    for words in (
        discover,
        ["pairs", store, "a", "b", "--permutations", 999, "--count", 1, "--format", "json"],
    ):
        said = " ".join(run(*words).output.split())
        assert said.count("P01_a with P01_b") == 1
        assert "by their PATIENT_ID" in said
        named = run(*words, "--group", "PATIENT_ID")
        assert "repeats" not in named.output
        if words is discover:
            assert "Nothing was found" in named.stdout
        else:
            assert json.loads(named.stdout)[0]["p_value"] == pytest.approx(by_whole_patients(), abs=0.025)


def test_artefacts_are_named(tmp_path):
    quick = ["--components", 1, "--halves", 0, "--permutations", 19]
    store = study(tmp_path / "sex", "--genome", "hg38", cn="sex_cn", expr="sex_expr")
    assert "probably the patients' sex" in run(
        "discover", store, "--lasso", "expr", "--fused", "cn", *quick
    ).stdout.replace("\n", " ")
    both = ["--lasso", "a", "--lasso", "b", *quick]
    assert "mean level" in run(
        "discover", study(tmp_path / "level", a="level_a", b="level_b"), *both
    ).stdout.replace("\n", " ")
    assert (
        "Use --folds 4"
        in run("discover", study(tmp_path / "few", a="n12_a", b="n12_b"), *both, code=2).stderr
    )


def test_pairs_name_the_samples_that_make_them():
    random = np.random.default_rng(0)
    plain = [random.normal(size=(50, 200)) for _ in "ab"]
    spiked = {
        name: labelled(x + 30 * np.outer(np.arange(50) == 7, np.arange(200) == 0))
        for name, x in zip("ab", plain, strict=True)
    }
    with pytest.warns(dcca.DccaWarning, match=r"to a single sample \(s007\)"):
        dcca.top_pairs(spiked)
    noisy = {
        name: labelled(x * np.where(np.arange(50) < 10, 2.5, 1)[:, None])
        for name, x in zip("ab", plain, strict=True)
    }
    with warnings.catch_warnings(action="ignore"):
        assert dcca.top_pairs(noisy, permutations=19)["p_value"].min() > 0.05


def test_signs_keep_what_families_share_within_families():
    """If they moved it onto single samples, null correlations would be too low."""
    family = family_of([1, 2, 3, 4, 5] * 2).to_numpy()
    shared = np.random.default_rng(0).normal(size=(1, 10))[:, family]
    signs = Draws(0, np.zeros(30), Groups(family)).signs(1, 0)[None]
    even = Even.of(np.full((1, 30, 1), 30**-0.5), 1.0 + family)
    flipped = Flipping.of(signs, even, family).apply(shared - shared.mean())[0]
    np.testing.assert_allclose(flipped, (np.bincount(family, flipped) / np.bincount(family))[family])
    assert abs(np.corrcoef(flipped, shared[0])[0, 1]) < 0.9
