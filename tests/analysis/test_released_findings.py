"""Loci, a model and a validation that an earlier release stored open whole, and still do their work."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dcca
from tests import released_findings

FORMATS = Path(__file__).parents[1] / "data/formats"
STORED = FORMATS / "1/findings"


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("*/findings/*.zarr")), ids=lambda path: str(path.relative_to(FORMATS))
)
def test_a_stored_result_opens_whole(path):
    stored = dcca.open(path)
    for key, node in xr.open_datatree(path, engine="zarr", consolidated=False).subtree_with_keys:
        assert set(node.variables) <= set(stored[key].variables)


def test_a_stored_model_predicts_what_it_did():
    _, second, clinical = released_findings.cohorts()
    ages = clinical[["age"]][released_findings.TRAINING :]
    predicted = dcca.predict(dcca.open(STORED / "model.zarr"), {"expr": second["expr"]}, clinical=ages)
    expected = pd.read_csv(STORED / "prediction.tsv", sep="\t", index_col=0)
    assert_allclose(predicted["p_high"], expected["p_high"], atol=1e-6)


def test_stored_findings_validate_as_they_did():
    second, expected = released_findings.cohorts()[1], dcca.open(STORED / "validation.zarr")
    again = dcca.validate(dcca.open(STORED / "discovery.zarr"), second)
    assert_allclose(again["correlation"], expected["correlation"], atol=1e-5)
    assert dcca.validate(dcca.open(STORED / "loci.zarr"), second)["replicated"].all()
