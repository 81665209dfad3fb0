"""Each assay gets its type from its values and its format, whatever it is called."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dcca
from dcca.inputs._blocks import as_assay
from tests import focal
from tests.helpers import labelled, run

N, P = 60, 300


def counts(random, level=4.0):
    depth = np.exp(0.3 * random.normal(size=(N, 1)))
    return (
        random.poisson(depth * np.exp(random.normal(level, 1.5, P) + 0.4 * random.normal(size=(N, P)))) * 1.0
    )


def tpm(random, level=2.0):
    values = counts(random, level) / random.uniform(0.5, 5, P)
    return 1e6 * values / values.sum(axis=1, keepdims=True)


def with_gaps(random, values):
    return np.where(random.random(values.shape) < 0.2, np.nan, values)


SIMULATED = {
    "counts": ("counts", counts),
    "low counts": ("counts", lambda r: counts(r, -1)),
    "counts of one level": ("counts", lambda r: r.poisson(50 * r.lognormal(0, 0.3, (N, 1)), (N, P))),
    "counts with gaps": ("counts", lambda r: with_gaps(r, counts(r))),
    "TPM": ("abundance", tpm),
    "LFQ": ("abundance", lambda r: with_gaps(r, r.lognormal(r.normal(18, 2, P), 0.5, (N, P)))),
    "log-normal": ("abundance", lambda r: r.lognormal(0, 0.6, (N, P))),
    "proportions": ("abundance", lambda r: tpm(r) / 1e6),
    "betas": ("methylation", lambda r: r.beta(*r.uniform(0.3, 8, (2, P)), (N, P))),
    "genotypes": ("genotype", lambda r: r.binomial(2, r.uniform(0.02, 0.5, P), (N, P))),
    "mutations": ("mutation", lambda r: r.random((N, P)) < 0.03),
    "z-scores with gaps": ("continuous", lambda r: with_gaps(r, r.normal(size=(N, P)))),
    "logged counts": ("continuous", lambda r: np.log2(1 + counts(r))),
    "logarithms with many zeros": ("continuous", lambda r: np.log2(1 + counts(r, -1))),
    "natural logarithms of single cells": ("continuous", lambda r: np.log1p(tpm(r, -2) / 100)),
    "logged TPM": ("continuous", lambda r: np.log2(1 + tpm(r, 0))),
    "logged LFQ": ("continuous", lambda r: r.normal(r.normal(26, 3, P), 0.7, (N, P))),
    "grades": ("continuous", lambda r: r.integers(1, 6, (N, P))),
    "yes and no": ("continuous", lambda r: r.random((N, P)) < 0.5),
}


def type_of(block, name="x"):
    return as_assay(name, block).data_type.name


@pytest.mark.parametrize("case", SIMULATED)
@pytest.mark.parametrize("placed", [False, True])
def test_simulated_values_show_their_type(case, placed):
    expected, make = SIMULATED[case]
    for seed in range(3):
        block = labelled(
            make(np.random.default_rng(seed)), chromosome=np.arange(P) // 50 + 1 if placed else None
        )
        assert type_of(block) == expected


@pytest.mark.parametrize("noise", [0, 0.2, 0.5])
def test_copy_number_shows_on_any_scale_and_in_any_order(noise):
    blocks = focal.cohort(0, noise=noise).blocks
    ratios = blocks["cn"]
    shuffled = ratios.isel(feature=np.random.default_rng(0).permutation(len(ratios)))
    for block in (ratios, shuffled, ratios[:, :1], 2 * 2**ratios, (2 * 2**ratios).round()):
        assert type_of(block) == "copy_number"
    assert type_of(blocks["expr"], "cgh") == "continuous"


def test_a_name_hints_at_methylation_alone():
    random = np.random.default_rng(0)
    plain = labelled(random.normal(size=(N, P)))
    names = {name: type_of(plain, name) for name in ("meth450", "DNAm", "method_b", "counts", "cn", "maf")}
    assert [name for name, kind in names.items() if kind != "continuous"] == ["meth450", "DNAm"]
    assert type_of(labelled(counts(random)), "meth") == "counts"
    assert type_of(plain.assign_coords(feature=[f"cg{j:08}" for j in range(P)])) == "methylation"


REAL = {
    "chin2006/copy_number.tsv.gz": "copy_number",
    "chin2006/expression.tsv.gz": "continuous",
    "tcga_acc/copy_number_hg19.seg": "copy_number",
    "tcga_acc/expression.tsv": "abundance",
    "tcga_acc/gistic.tsv": "copy_number",
    "tcga_acc/mirna.tsv": "counts",
    "tcga_brca/expression.tsv.gz": "continuous",
    "tcga_brca/methylation.tsv.gz": "methylation",
    "tcga_brca/mirna.tsv.gz": "continuous",
    "tcga_gbm/expression.tsv.gz": "continuous",
    "tcga_lgg/expression.tsv.gz": "continuous",
    "tcga_lgg/methylation.tsv.gz": "methylation",
    "tcga_lgg/mirna.tsv.gz": "continuous",
    "tcga_lgg/mutations_hg19.maf.gz": "mutation",
    "vantveer2002/expression.tsv.gz": "continuous",
    "formats/GSE42872_series_matrix.txt.gz": "continuous",
    "formats/all_aml_train.gct.gz": "continuous",
    "formats/coriell.tsv": "copy_number",
}


@pytest.mark.slow
@pytest.mark.parametrize("file", REAL)
def test_real_assays_get_their_types(shared, tmp_path, file):
    """M-values of genes look like any other numbers, so only their name tells."""
    options = {"position_unit": "kb"} if "chin" in file or "coriell" in file else {}
    if file.startswith(("tcga_brca", "tcga_gbm", "tcga_lgg")) and ("expression" in file or "methyl" in file):
        options = {"annotation": shared / "data/formats/gencode.v19.probemap.gz"}
    name = "meth" if "methylation" in file else "x"
    said = dcca.ingest(shared / "data" / file, tmp_path / "study", name=name, **options)
    assert f"Data type: {REAL[file]}\n" in said


def frame(values):
    return pd.DataFrame(values, pd.Index([f"s{i}" for i in range(N)], name="sample")).add_prefix("g")


def test_ingest_stores_the_type_and_leaves_the_values(tmp_path):
    values = counts(np.random.default_rng(0))
    frame(values).T.to_csv(tmp_path / "x.tsv", sep="\t")
    said = run("ingest", tmp_path / "x.tsv", tmp_path / "study", "--name", "x").output
    assert "Data type: counts" in said
    assert "size factor" in said
    run("ingest", tmp_path / "x.tsv", tmp_path / "study", "--name", "y", "--data-type", "continuous")
    run("ingest", tmp_path / "x.tsv", tmp_path / "study", "--name", "z", "--log2")
    dcca.save(dcca.open(tmp_path / "study"), tmp_path / "copy")
    study = dcca.open(tmp_path / "copy")
    np.testing.assert_array_equal(study["x"]["X"].sel(feature=frame(values).columns).T, values)
    assert [type_of(study[name]) for name in "xyz"] == ["counts", "continuous", "continuous"]
    assert type_of(study["x"]["X"][:3, :1]) == "counts"
    assert "Data type: continuous" in dcca.info(study)


def test_what_a_user_has_logged_is_not_logged_again(tmp_path):
    dcca.ingest(frame(counts(np.random.default_rng(0))), tmp_path / "study", name="x")
    matrix = dcca.open(tmp_path / "study")["x"]["X"]
    logged = np.log2(1 + matrix)
    assert type_of(logged) == type_of(matrix.copy(data=logged.values)) == "continuous"
    changed = xr.DataTree.from_dict({"x": dcca.open(tmp_path / "study")["x"].to_dataset().assign(X=logged)})
    dcca.save(changed, tmp_path / "changed")
    assert type_of(dcca.open(tmp_path / "changed")["x"]) == "continuous"


def test_a_type_that_cannot_hold_is_refused_and_nothing_is_stored(tmp_path):
    values = frame(np.random.default_rng(0).normal(size=(N, P)))
    for options, words in (
        ({"data_type": "counts"}, "cannot be counts"),
        ({"data_type": "rna"}, "data_type"),
        ({"data_type": "counts", "log2": True}, "Leave out --log2"),
    ):
        with pytest.raises(dcca.DccaError, match=words):
            dcca.ingest(values, tmp_path / "study", name="x", **options)
    assert not (tmp_path / "study").exists()
