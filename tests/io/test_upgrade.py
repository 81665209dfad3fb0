"""A result is brought up to date as it is opened, and no other code knows of earlier releases.

In tests/data/formats/1, the release f094376 stored scan.zarr and models/without_rule.zarr, and 50daa0a the
other models. Those are centroids of the class "grade", beside the clinical predictor "age".
"""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import dcca
from dcca.io._upgrade import FORMAT
from tests import focal

STORED = Path(__file__).parents[1] / "data/formats/1"


def predict(name):
    genes = focal.cohort(1, n=80, drivers=3, bins=150, genes=150).blocks["expr"]
    ages = pd.DataFrame({"age": 60.0}, genes["sample"].values)
    return dcca.predict(dcca.open(STORED / f"models/{name}.zarr"), {"expr": genes}, clinical=ages)


@pytest.mark.parametrize(
    ("name", "cause"), [("every_gene", "out of order"), ("without_rule", "kept its rule")]
)
def test_a_model_that_cannot_predict_says_to_train_it_again(name, cause):
    with pytest.raises(dcca.DccaError, match=f"{cause}. Train it again"):
        predict(name)
    with pytest.raises(dcca.DccaError, match="no table 'rule'"):
        dcca.table(dcca.open(STORED / f"models/{name}.zarr"), "rule")


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_a_centroid_of_some_genes_still_predicts():
    assert set(predict("some_genes")["prediction"]) == {"high", "low"}


@pytest.mark.parametrize(("outer", "inner"), [("scan.zarr", "fits/1"), ("findings/discovery.zarr", "loci")])
def test_a_result_inside_another_is_upgraded_whichever_is_opened(outer, inner):
    alone = dcca.open(STORED / outer / inner)
    assert "spurious" in alone or "above_chance" in alone
    xr.testing.assert_equal(dcca.open(STORED / outer)[inner].copy(inherit=False), alone)


def test_what_cannot_be_derived_is_refused_with_its_reason():
    loci = dcca.open(STORED / "findings/loci.zarr")
    with pytest.raises(dcca.DccaError, match="before dcca made calls"):
        dcca.plot.events(loci)
    with pytest.raises(dcca.DccaError, match=r"no values of 'g1'.*g91"):
        dcca.plot.dosage(loci, 1, gene="g1")


def test_a_result_is_saved_in_todays_format_and_a_later_one_is_refused(tmp_path):
    upgraded = dcca.open(STORED / "findings/loci.zarr")
    dcca.save(upgraded, tmp_path / "loci")
    xr.testing.assert_identical(dcca.open(tmp_path / "loci"), upgraded)
    marker = json.loads((tmp_path / "loci/zarr.json").read_text())
    assert marker["attributes"]["dcca"]["format"] == FORMAT
    marker["attributes"]["dcca"]["format"] += 1
    (tmp_path / "loci/zarr.json").write_text(json.dumps(marker))
    with pytest.raises(dcca.DccaError, match=f"format {FORMAT + 1}.*Upgrade dcca"):
        dcca.open(tmp_path / "loci")


def test_no_other_code_speaks_of_earlier_releases():
    speaks = re.compile(r"(earlier|first|older)\s+(releases|dcca)", re.IGNORECASE)
    files = Path(dcca.__file__).parent.rglob("*.py")
    assert [file.name for file in files if speaks.search(file.read_text())] == ["_upgrade.py"]
