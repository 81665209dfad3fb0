"""Analyses see each type's prepared values, and new samples are prepared alike."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from tests import focal
from tests.helpers import labelled

N, P = 80, 200
CHROMOSOMES = np.arange(P) // 40 + 1


def cohort(seed=0, level=5.0):
    """Counts and plain numbers that share a factor in their first 40 features."""
    random = np.random.default_rng(seed)
    factor = random.normal(size=(N, 1)) * (np.arange(P) < 40)
    means = np.exp(random.normal(level, 1, P) + 0.3 * random.normal(size=(N, P)) + 0.4 * factor)
    counts = random.poisson(random.lognormal(0, 0.5, (N, 1)) * means).astype(float)
    return counts, random.normal(size=(N, P)) + factor


def by_median_ratio(counts):
    steady = counts[:, (counts > 0).all(axis=0)]
    factors = np.median(steady / np.exp(np.log(steady).mean(axis=0)), axis=1, keepdims=True)
    return np.log2(1 + counts / factors)


def by_library(counts):
    sizes = counts.sum(axis=1, keepdims=True)
    return np.log2(1 + counts / (sizes / sizes.mean()))


def plain(values, **labels):
    return labelled(values, **labels).assign_attrs(data_type="continuous")


@pytest.mark.parametrize(("level", "by_hand"), [(5, by_median_ratio), (0, by_library)])
def test_counts_are_analysed_as_normalised_logarithms(level, by_hand):
    counts, other = cohort(level=level)
    fitted = dcca.fit({"rna": labelled(counts), "other": labelled(other)})
    expected = dcca.fit({"rna": plain(by_hand(counts)), "other": labelled(other)})
    assert_allclose(fitted["rna"]["weight"], expected["rna"]["weight"], atol=1e-4)
    products = dcca.cross_products({"rna": labelled(counts), "other": labelled(other)})["rna", "other"]
    assert_allclose(products / (N - 1), np.corrcoef(by_hand(counts).T, other.T)[:P, P:], atol=1e-5)


def test_a_region_takes_its_size_factors_from_the_whole_assay():
    counts, other = cohort()
    whole = labelled(counts, chromosome=CHROMOSOMES)
    expected = dcca.fit({"rna": plain(by_median_ratio(counts)[:, :40]), "other": labelled(other)})
    for region in (dcca.select(whole, "1"), dcca.by_chromosome(whole)["1"]):
        fitted = dcca.fit({"rna": region, "other": labelled(other)})
        assert_allclose(fitted["rna"]["weight"], expected["rna"]["weight"], atol=1e-4)
    assert_allclose(
        dcca.transform(fitted, {"rna": whole[:1]})["rna"]["score"], fitted["rna"]["score"][:1], 1e-3
    )


def test_a_region_whose_samples_were_relabelled_keeps_no_strangers_size_factors():
    counts, other = cohort()
    region = dcca.select(labelled(counts, chromosome=CHROMOSOMES), "2")
    relabelled = region[::-1].assign_coords(sample=region["sample"].values)
    fitted = dcca.fit({"rna": relabelled, "other": labelled(other)})
    assert_allclose(fitted["rna"]["center"], by_median_ratio(counts[::-1, 40:80]).mean(axis=0), 1e-5)


@pytest.mark.parametrize("form", ["counts", "abundances", "unlabelled counts"])
def test_one_new_sample_is_prepared_like_the_training_samples(tmp_path, form):
    counts, other = cohort()
    block = {"counts": labelled(counts), "abundances": labelled(counts / 7), "unlabelled counts": counts}[
        form
    ]
    dcca.save(dcca.fit({"rna": block, "other": other}), tmp_path / "fit")
    fitted = dcca.open(tmp_path / "fit")
    one = block[5:6] if form == "unlabelled counts" else block[5:6, ::-1]
    assert_allclose(dcca.transform(fitted, {"rna": one})["rna"]["score"], fitted["rna"]["score"][5:6], 1e-3)


def test_a_model_of_counts_gives_one_answer_at_any_depth():
    counts, other = cohort()
    outcome = dcca.Quantitative(other[:, :40].mean(axis=1))
    model = dcca.prevalidate({"rna": labelled(counts)}, outcome=outcome, permutations=0, cross_validate=False)
    together = dcca.predict(model, {"rna": labelled(counts)})["prediction"]
    alone = dcca.predict(model, {"rna": labelled(9 * counts)[3:4]})["prediction"]
    assert_allclose(alone, together[3:4], 1e-4)
    assert np.corrcoef(together, other[:, :40].mean(axis=1))[0, 1] > 0.9


def test_a_finding_in_counts_replicates_in_counts_or_in_logarithms():
    fitted = dcca.fit(dict(zip("ab", map(labelled, cohort()), strict=True)))
    counts, other = (labelled(x).assign_coords(sample=np.arange(N).astype(str)) for x in cohort(1))
    for block in (counts, counts.copy(data=by_median_ratio(counts.values))):
        assert dcca.validate(fitted, {"a": block, "b": other})["correlation"].item() > 0.9


def test_copies_are_analysed_as_log_ratios_and_fused():
    blocks = focal.cohort(0).blocks
    ratios = blocks["cn"] - blocks["cn"].median("feature")
    expected = dcca.fit(blocks | {"cn": ratios})
    ploidy = np.random.default_rng(0).choice([2, 3, 4], ratios.sizes["sample"])
    fitted = dcca.fit(blocks | {"cn": ploidy * 2**ratios})
    assert fitted["cn"].attrs["penalty"] == "fused"
    assert_allclose(fitted["cn"]["weight"], expected["cn"]["weight"], atol=1e-3)
    assert_allclose(dcca.transform(fitted, {"cn": ratios})["cn"]["score"], fitted["cn"]["score"], atol=0.02)


def mutations():
    random = np.random.default_rng(0)
    mutated = random.random((N, P)) < np.r_[0.4, 0.3, np.full(P - 2, 0.02)]
    return mutated, random.normal(size=(N, 50)) + 2 * mutated[:, :1] - 2 * mutated[:, 1:2]


def test_only_genes_with_enough_carriers_are_analysed():
    mutated, other = mutations()
    fitted = dcca.fit({"maf": labelled(mutated), "other": labelled(other)}, penalty=dcca.Lasso(1))
    np.testing.assert_array_equal(fitted["maf"]["weight"].values[:, 0] != 0, mutated.sum(axis=0) >= 5)


def test_a_gene_that_a_new_patients_file_leaves_out_is_not_mutated():
    mutated, other = mutations()
    fitted = dcca.fit({"maf": labelled(mutated), "other": labelled(other)}, penalty=dcca.Lasso(1))
    patient = int(np.flatnonzero(mutated[:, 0] & ~mutated[:, 1])[0])
    listed = labelled(mutated)[[patient], mutated[patient]]
    assert_allclose(
        dcca.transform(fitted, {"maf": listed})["maf"]["score"], fitted["maf"]["score"][[patient]], 1e-4
    )


def test_one_mutation_on_y_makes_nobody_male():
    mutated, other = mutations()
    mutated[:, -3:] = np.arange(N)[:, None] < 4
    block = labelled(mutated, chromosome=np.where(np.arange(P) < P - 3, "1", "Y"))
    clinical = pd.DataFrame({"sex": "female"}, block["sample"].values)
    assert dcca.check({"maf": block, "other": labelled(other)}, clinical).empty


def test_the_summary_and_the_methods_say_what_was_done(tmp_path):
    counts, other = cohort()
    dcca.report(dcca.fit({"rna": labelled(counts), "other": labelled(other)}), tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("log2(1 + count / size factor)") == 2
