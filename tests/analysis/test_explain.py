"""`explain` against dense NumPy, statsmodels and planted signal."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse import csr_array

import dcca
from dcca.stats._effects import correlation, difference
from dcca.stats._gene_sets import over_genome
from dcca.stats._groups import Groups
from tests.explained import N, cohort, discovery, gene_sets, loci, told_discovery, told_loci
from tests.helpers import labelled, near_five_percent

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")


def locus_on(chromosome):
    return loci()["locus"].values[loci()["chromosome"].values == chromosome].item(0)


def rows(result, what, **wanted):
    table = dcca.table(result, what)
    return table[np.all([table[key].isin([value]) for key, value in wanted.items()], axis=0)]


def score_and_design(number):
    """Return a locus's standardised score, and its intercept, covariate and arm."""
    own = loci()["cn"].to_dataset().sel(locus=number)
    design = np.column_stack([np.ones(N), cohort()[1]["purity"], own["arm_level"]])
    return stats.zscore(own["score"].values.astype(float), ddof=1), design


def residual(x, design):
    return x - design @ np.linalg.lstsq(design, x, rcond=None)[0]


def test_the_tests_of_a_set_equal_dense_ones():
    score, design = score_and_design(number := locus_on("1"))
    expr = cohort()[0]["expr"]
    ranks = stats.norm.ppf((stats.rankdata(expr.values, axis=1) - 0.5) / N)
    r = np.array([np.corrcoef(residual(x, design), residual(score, design))[0, 1] for x in ranks])
    table = rows(told_loci(), "sets", locus=number).set_index("set")
    for name, row in table.iterrows():
        inside = expr["feature"].to_index().isin(gene_sets()[name])
        mean = ranks[inside].mean(axis=0) - ranks.mean(axis=0)
        model = sm.OLS(mean, np.column_stack([design, score])).fit()
        turns = np.array([r[np.roll(inside, k)].mean() for k in range(len(r))])
        z = stats.zscore(turns)[0]
        expected = max(model.pvalues[-1], 2 * stats.norm.sf(abs(z))) if z * model.params[-1] > 0 else 1
        assert row["p_value"] == pytest.approx(expected, rel=5e-3)
        effect = np.corrcoef(residual(mean, design), residual(score, design))[0, 1]
        assert (row["effect"], row["size"]) == (pytest.approx(effect, abs=1e-4), inside.sum())
        first = expr["feature"].values[inside][np.argsort(-r[inside] * np.sign(effect))[:3]]
        assert row["leading_genes"].startswith(", ".join(first))
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


@settings(max_examples=20)
@given(st.integers(20, 61), st.integers(0, 1000))
def test_the_spread_over_the_genome_is_that_of_every_turn(ring, seed):
    random = np.random.default_rng(seed)
    inside, r = random.permutation(ring) < random.integers(2, ring // 2), random.normal(size=(ring, 2))
    turns = np.array([r[np.roll(inside, k)].mean(axis=0) for k in range(ring)])
    z = over_genome(csr_array(inside[None].astype(np.float32)), r)
    np.testing.assert_allclose(z[0], stats.zscore(turns)[0], atol=1e-4)


def test_a_locus_s_own_set_stays_and_its_subtype_s_goes():
    table = rows(told_loci(), "sets", locus=locus_on("1")).set_index("set")
    passes = table[["q_value", "q_value_beyond_dosage", "q_value_given"]] <= 0.05
    assert passes.loc["HALLMARK_OWN_TARGETS"].tolist() == [True, True, True]
    assert passes.loc["subtype"].tolist() == [True, True, False]
    assert not passes.filter(like="random", axis=0).any(axis=None)
    assert table.loc[["HALLMARK_OWN_TARGETS", "subtype"], "direction"].tolist() == ["up", "down"]
    assert set(table["given"]) == {"subtype"}


def test_the_genes_of_a_gained_chromosome_are_found_but_not_beyond_dosage():
    row = rows(told_discovery(), "sets", component=1, set="chromosome 6").squeeze()
    assert row["q_value"] < 0.05 < row["q_value_beyond_dosage"]


def test_clinical_effects_equal_those_of_statsmodels():
    score, design = score_and_design(number := locus_on("1"))
    clinical = cohort()[1]
    table = rows(told_loci(), "clinical", locus=number).set_index(["column", "level"])
    assert set(table.index.get_level_values(0)) == {"subtype", "age", "plate", "os_days"}

    known = clinical["subtype"].notna().to_numpy()
    model = sm.OLS(score[known], np.column_stack([design, clinical["subtype"] == "Basal"])[known])
    row, fits = table.loc["subtype", "Basal"], [model.fit(), model.fit(cov_type="HC2")]
    assert row["effect"] == pytest.approx(fits[0].params[-1])
    assert row["upper"] - row["effect"] == pytest.approx(1.96 * max(x.bse[-1] for x in fits), rel=0.05)

    expected = np.corrcoef(residual(score, design), residual(clinical["age"].to_numpy(), design))[0, 1]
    assert table.loc[("age", ""), "effect"] == pytest.approx(expected)

    columns = np.column_stack([design[:, 1:], score])
    cox = sm.PHReg(clinical["os_days"].values, columns, clinical["os_event"].values, ties="efron").fit()
    row = table.loc["os_days", ""]
    expected = np.exp([cox.params[-1], *cox.conf_int()[-1]])
    np.testing.assert_allclose(row[["effect", "lower", "upper"]].astype(float), expected, rtol=1e-4)
    assert row["lower"] > 1
    assert row["q_value"] > row["p_value"] >= cox.pvalues[-1] * 0.999


@pytest.mark.parametrize("test", [difference, correlation])
def test_clinical_tests_count_patients_and_not_their_samples(test):
    random, groups = np.random.default_rng(0), Groups.of(np.repeat(np.arange(40), 3))
    basis, p = np.full((120, 1), 120**-0.5), []
    for _ in range(300):
        score, x = random.normal(size=(2, 40))[:, groups.number] + [[0.3], [0]] * random.normal(size=(2, 120))
        x = 1.0 * (x > 0) if test is difference else x
        p.append([test(score, x, basis, own).p_value for own in (groups, Groups.single(120))])
    named, ignored = (np.array(p) <= 0.05).T
    assert near_five_percent(named)
    assert ignored.mean() > 0.15


def test_groups_are_taken_from_the_table_and_must_be_there():
    """Three copies of every patient say no more than the patients do."""
    blocks, clinical = cohort()
    ids = [f"{x}-{copy}" for x in clinical.index for copy in range(3)]
    thrice = {
        k: blocks[k].isel(sample=np.arange(3 * N) // 3).assign_coords(sample=ids) for k in ("expr", "cn")
    }
    table = clinical.loc[clinical.index.repeat(3)].rename_axis("person").reset_index().set_axis(ids)
    found = dcca.loci(
        thrice, along="cn", covariates=table[["purity"]], groups=table["person"], permutations=39
    )
    told = dcca.explain(found, thrice, gene_sets=gene_sets(), clinical=table)
    number = found["locus"].values[found["chromosome"].values == "1"].item(0)
    ours, once = rows(told, "clinical", locus=number), rows(told_loci(), "clinical", locus=locus_on("1"))
    np.testing.assert_allclose(*(x["upper"] - x["lower"] for x in (ours, once)), rtol=0.25)
    ours, once = (
        rows(x, "sets", locus=k).set_index("set")["p_value"].sort_index()
        for x, k in ((told, number), (told_loci(), locus_on("1")))
    )
    np.testing.assert_allclose(np.log(ours), np.log(once), rtol=0.1, atol=0.1)
    with pytest.raises(dcca.DccaError, match=r"grouped by 'person'.*groups="):
        dcca.explain(found, thrice, clinical=table.drop(columns="person"))
    with pytest.raises(dcca.DccaError, match=r"adjusted for 'purity'.*covariates="):
        dcca.explain(found, thrice, clinical=table.drop(columns="purity"))


def test_features_in_trans_are_given_as_they_are_and_given_the_subtype():
    table = rows(told_loci(), "genes", locus=locus_on("1")).set_index("feature")
    own, of_subtype = (table.reindex(gene_sets()[name]) for name in ("HALLMARK_OWN_TARGETS", "subtype"))
    assert (own["q_value_given"] <= 0.05).mean() > 0.8
    assert (of_subtype["q_value"] <= 0.05).mean() > 0.8
    assert (of_subtype["q_value_given"] <= 0.05).sum() <= 1
    mirna = table[table["block"] == "mirna"]
    assert (mirna["q_value_given"] <= 0.05).to_dict() == {"mir-own": True, "mir-subtype": False}
    assert mirna["cis"].isna().all()
    counts = rows(told_loci(), "loci", locus=locus_on("1")).squeeze()
    assert counts["in_trans_given"] == np.sum((table["block"] == "expr") & (table["q_value_given"] <= 0.05))
    assert (counts["added_in_trans"], counts["added_in_trans_given"]) == (2, 1)


def test_samples_and_genes_are_joined_by_label_and_the_result_is_kept():
    blocks, clinical = cohort()
    random = np.random.default_rng(0)
    expr = blocks["expr"].isel(sample=random.permutation(N), feature=random.permutation(len(blocks["expr"])))
    shuffled = blocks | {"expr": expr, "cn": blocks["cn"][:, ::-1]}
    again = dcca.explain(loci(), shuffled, gene_sets=gene_sets(), clinical=clinical[::-1])
    for what in ("sets", "clinical", "genes"):
        pd.testing.assert_frame_equal(dcca.table(again, what), dcca.table(told_loci(), what), rtol=1e-3)
    assert set(again.children) - set(loci().children) == {"sets", "clinical"}
    for path, node in loci().subtree_with_keys:
        xr.testing.assert_identical(again[path].to_dataset(), node.to_dataset())
    assert "sets" not in dcca.explain(again, blocks, clinical=clinical).children


def test_genes_match_by_symbol_or_id_and_too_few_are_refused():
    blocks, clinical = cohort()
    expr, names = blocks["expr"], blocks["expr"]["feature"].values
    ids = {name: f"ENSG{j:011}" for j, name in enumerate(names)}
    renamed = expr.assign_coords(feature=[f"{x}.7" for x in ids.values()], symbol=("feature", names))
    by_id = {name: [ids[gene] for gene in genes] for name, genes in gene_sets().items()}
    options = {"clinical": False, "covariates": clinical[["purity"]]}
    for sets in (gene_sets(), by_id):
        told = dcca.explain(loci(), {"expr": renamed}, gene_sets=sets, **options)
        np.testing.assert_allclose(*(x["sets/expr/p_value"] for x in (told, told_loci())), rtol=1e-3)
    with pytest.raises(dcca.DccaError, match=r"'expr' has 0 of their \d+ genes.*ENSG.*g0, g1"):
        dcca.explain(loci(), blocks, gene_sets=by_id, **options)
    with pytest.raises(dcca.DccaError, match="must be a list of genes"):
        dcca.explain(loci(), blocks, gene_sets={"one": "g1"}, **options)
    with pytest.raises(dcca.DccaError, match="has no block rna, and its own expr was not given"):
        dcca.explain(loci(), {"rna": expr, "cn": blocks["cn"]}, **options)


def test_a_finding_is_not_tested_against_the_outcome_that_it_saw():
    blocks, clinical = cohort()
    two, outcome = (
        {k: blocks[k] for k in ("expr", "cn")},
        dcca.Survival(clinical["os_days"], clinical["os_event"]),
    )
    told = dcca.explain(dcca.fit(two, outcome=outcome), two, clinical=clinical, outcome=outcome)
    assert set(dcca.table(told, "clinical")["column"]) == {"subtype", "age", "plate", "purity"}
    assert "not tested against it" in told["clinical"].attrs["notes"][0]
    with_age = {"expr": blocks["expr"], "years": clinical[["age"]]}
    told = dcca.explain(dcca.fit(with_age, penalty=dcca.Lasso(1)), with_age, clinical=clinical)
    assert "age" not in set(dcca.table(told, "clinical")["column"])


@cache
def noise(seed):
    """Two independent blocks. The first 30 genes share a factor, which a fit to noise always takes."""
    random = np.random.default_rng(seed)
    x, z = random.normal(size=(2, 60, 300))
    x[:, :30] += 2 * random.normal(size=(60, 1))
    return labelled(x[:, random.permutation(300)], "g"), labelled(z, "m"), x[:, :30].mean(axis=1)


@pytest.mark.parametrize("shared", [0, 1.5])
def test_a_fit_finds_a_set_only_if_the_other_block_really_follows_it(shared):
    expr, other, factor = noise(0)
    other = other + shared * np.outer(stats.zscore(factor), np.arange(300) < 20)
    genes = expr["feature"].values[np.argsort(-factor @ expr.values)[:30]]
    fit = dcca.fit(blocks := {"expr": expr, "other": other}, penalty=dcca.Lasso(0.3))
    assert abs(np.corrcoef(fit["other"]["score"][:, 0], factor)[0, 1]) > 0.6
    table = dcca.table(dcca.explain(fit, blocks, gene_sets={"factor": genes}), "sets")
    assert (table["q_value"].item() <= 0.05) == bool(shared)


def test_unlabelled_arrays_and_results_without_findings_are_explained():
    expr, other, factor = noise(1)
    blocks = {"x": expr.values, "z": other.values + np.outer(factor, np.arange(300) < 20)}
    table = dcca.table(dcca.explain(dcca.fit(blocks), blocks, clinical={"factor": factor}), "clinical")
    assert abs(table["effect"].item()) > 0.9
    blocks = {"expr": expr, "other": other}
    nothing = dcca.discover(blocks, penalty=dcca.Lasso(0.3), permutations=19, halves=0, folds=2)
    assert not nothing["significant"].any()
    told = dcca.explain(nothing, blocks, gene_sets={"a": expr["feature"].values[:20]}, clinical={"x": factor})
    assert dcca.table(told, "sets").empty
    assert dcca.table(told, "clinical").empty


def test_a_subtype_is_a_finding_and_a_plate_a_warning():
    assert discovery().attrs["follows"]["1"][0][0] == "grade"
    assert not any("clinical columns" in text for text in discovery().attrs["warnings"])
    renamed = discovery("rna_plate")
    assert any("rna_plate" in text and "covariate" in text for text in renamed.attrs["warnings"])


@pytest.mark.slow
def test_the_breast_cohort_s_findings_are_named(shared, tmp_path):
    files, path = shared / "data/tcga_brca", tmp_path / "brca.zarr"
    dcca.ingest(files / "expression.tsv.gz", path, name="expr", annotation=files / "genes_hg19.tsv.gz")
    dcca.ingest(files / "copy_number_hg19.seg.gz", path, name="cn", genome="hg19", bin_width=200_000)
    dcca.ingest(files / "clinical.tsv", path, name="clinical")
    study, penalty = dcca.open(path), {"expr": dcca.Lasso(), "cn": dcca.Fused()}
    blocks = {name: study[name] for name in penalty}
    found = dcca.discover(blocks, penalty=penalty, components=1, permutations=19, halves=0, loci=True)
    told = dcca.explain(found, study, gene_sets=shared / "data/gene_sets/hallmark.v7.0.gmt")
    assert "Basal (pam50)" in dcca.table(told, "components")["meaning"].item()
    table = dcca.table(told, "loci")
    erbb2, ccnd1 = (table["locus"][table["genes"].str.contains(x)].iloc[0] for x in ("ERBB2", "CCND1"))
    for number, name in ((erbb2, "MTORC1_SIGNALING"), (ccnd1, "ESTROGEN_RESPONSE_LATE")):
        row = rows(told, "sets", locus=number, set=f"HALLMARK_{name}").squeeze()
        assert (row["direction"], row["q_value"] < 0.05) == ("up", True)
    highest = rows(told, "clinical", locus=erbb2, column="pam50").nlargest(1, "effect").squeeze()
    assert (highest["level"], highest["q_value"] < 0.05) == ("Her2", True)


def test_the_scale_that_the_search_was_told_holds_for_dosage():
    """These log ratios are all positive, so unless told they would be taken for copy numbers."""
    blocks = {"expr": cohort()[0]["expr"], "cn": cohort()[0]["cn"]}
    tables = []
    for own, scale in ((blocks, None), (blocks | {"cn": blocks["cn"] + 4}, "log")):
        found = dcca.loci(own, along="cn", scale=scale, permutations=39)
        tables.append(dcca.table(dcca.explain(found, own, gene_sets=gene_sets()), "sets"))
    plain, shifted = (table.sort_values(["locus", "set"])["effect_beyond_dosage"] for table in tables)
    np.testing.assert_allclose(shifted, plain, atol=1e-3)
