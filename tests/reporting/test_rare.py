"""A shared result holds nothing of a class or a level with under five patients."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import dcca
from dcca.reporting._summary import as_text
from dcca.reporting._workbook import as_workbook
from tests.helpers import labelled, planted, texts_in

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
N = 60
BLOCKS = dict(zip("xz", map(labelled, planted(0, n=N)), strict=True))
IDS = BLOCKS["x"]["sample"].values
QUICK = {"rule": "ridge", "folds": 3, "permutations": 0, "cross_validate": False}


def column(name, common, rare, count=1):
    """Return a column with the `common` values in turn, but for `count` samples that have the `rare` one."""
    return pd.Series([*[rare] * count, *np.resize(common, N - count).tolist()], IDS, name=name)


def shared(result, path):
    dcca.save(result, path / "shared", patients=False)
    opened = dcca.open(path / "shared")
    assert "RARE" not in texts_in(path / "shared") + as_text(opened)
    as_workbook(opened)
    return opened


@pytest.mark.parametrize(
    ("common", "rare", "count", "terms"),
    [
        (["a", "b"], "zRARE", 1, ["intercept", "omics[b]"]),
        (["b", "c"], "aRARE", 1, []),
        (["a"], "zRARE", 4, []),
    ],
    ids=["last of three", "first of three", "one of two"],
)
def test_a_model_loses_its_rule_and_the_terms_of_a_rare_class(common, rare, count, terms, tmp_path):
    model = dcca.prevalidate(BLOCKS, outcome=dcca.Multiclass(column("type", common, rare, count)), **QUICK)
    found = shared(model, tmp_path)
    assert not any("feature" in node.dims for node in found.subtree)
    assert found["term"].values.tolist() == terms
    pd.testing.assert_frame_equal(dcca.table(found, "performance"), dcca.table(model, "performance"))
    if terms:
        dcca.plot.prevalidation(found, ax=Figure().subplots())
    else:
        with pytest.raises(dcca.DccaError, match="under 5 patients"):
            dcca.plot.prevalidation(found)


@pytest.mark.parametrize(
    ("site", "terms"),
    [
        (column("site", ["a", "b"], "zRARE", 3), ["intercept", "site[b]", "omics"]),
        (column("site", ["b", "c"], "aRARE", 3), ["omics"]),
        (column("site", [0.0], 1.0, 3), ["intercept", "omics"]),
    ],
    ids=["last level", "first level", "indicator"],
)
def test_a_model_loses_the_terms_of_a_rare_clinical_level(site, terms, tmp_path):
    outcome = dcca.Quantitative(BLOCKS["x"][:, 3].to_series())
    found = shared(dcca.prevalidate(BLOCKS, outcome=outcome, clinical=site.to_frame(), **QUICK), tmp_path)
    assert found["term"].values.tolist() == terms
    assert len(dcca.table(found, "rule"))


@pytest.mark.parametrize(
    "site",
    [column("site", ["a", "b"], "zRARE"), column("site", ["b", "c"], "aRARE"), column("site", [0.0], 1.0)],
    ids=["last level", "first level", "indicator"],
)
def test_a_covariate_of_one_patient_takes_the_adjustment_with_it(site, tmp_path):
    fit = dcca.fit(BLOCKS, covariates=site)
    found = shared(fit, tmp_path)
    assert "adjustment" not in found["x"]
    assert found.attrs["covariates"] == [{"name": "site", "withheld": True}]
    np.testing.assert_array_equal(found["x"]["weight"], fit["x"]["weight"])


def test_patients_are_counted_and_not_their_samples(tmp_path):
    site = column("site", ["a"], "zRARE", 6)
    options = {"covariates": site, "penalty": dcca.Lasso(0.5), "permutations": 1}
    assert "rare_levels" not in dcca.tune(BLOCKS, **options).attrs
    pairs = pd.Series(np.arange(N) // 2, IDS, name="pair")
    assert "adjustment" not in shared(dcca.tune(BLOCKS, groups=pairs, **options), tmp_path)["x"]


def test_a_supervised_fit_loses_how_its_features_differ_in_a_rare_class(tmp_path):
    fit = dcca.fit(BLOCKS, outcome=dcca.Multiclass(column("type", ["a", "b"], "zRARE")), keep=0.5)
    assert not {"screening_score", "kept"} & set(shared(fit, tmp_path)["x"])


def test_a_stored_result_that_did_not_count_its_levels_shares_none(tmp_path):
    model = dcca.open(Path(__file__).parents[1] / "data/formats/2/findings/model.zarr")
    assert "rule" in shared(model, tmp_path).children  # its classes can be counted, and are large
    found = dcca.open(Path(__file__).parents[1] / "data/formats/1/models/without_rule.zarr")
    assert found.attrs["rare_levels"] == {"grade": ["high", "low"]}
