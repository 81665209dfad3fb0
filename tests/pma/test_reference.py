import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from dcca.kernels._tv import tv
from dcca.pma._cca import _response, pma_scores
from dcca.pma._ordered import default_lambda, smoothed
from dcca.pma._shared import as_blocks

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
CASES = json.loads((REFERENCE / "pma.json").read_text())
PARTS = json.loads((REFERENCE / "parts.json").read_text())
FUNCTIONS = {
    "CCA": dcca.pma.cca,
    "CCA.permute": dcca.pma.cca_permute,
    "MultiCCA": dcca.pma.multi_cca,
    "MultiCCA.permute": dcca.pma.multi_cca_permute,
}


def stacked(result):
    parts = result["ws"] if "ws" in result else [result["u"], result["v"]]
    return np.vstack([np.reshape(part, (len(part), -1)) for part in parts])


@pytest.mark.parametrize("name", CASES)
def test_equals_r(name, xzw):
    case = CASES[name]
    arguments = {"row_orders" if key == "permutations" else key: v for key, v in case["arguments"].items()}
    data = [xzw[block] for block in case["data"]]
    result = FUNCTIONS[case["function"]](*([data] if "Multi" in case["function"] else data), **arguments)
    for field, expected in case["expected"].items():
        if field in ("u", "v", "ws"):
            ours, theirs = stacked(result), stacked(case["expected"])
            assert_allclose(ours * np.where((ours * theirs).sum(axis=0) < 0, -1, 1), theirs, atol=1e-5)
        else:
            assert_allclose(
                np.squeeze(result[field]), np.squeeze(expected), atol=1e-5, rtol=1e-5, err_msg=field
            )


def test_default_starts_have_rs_signs(xzw):
    ours = dcca.pma.multi_cca(list(xzw.values()), ncomponents=3, penalty=2).ws_init
    for found, expected in zip(ours, CASES["multi_three_components"]["arguments"]["ws"], strict=True):
        assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "column"), [("quantitative", "size"), ("multiclass", "subtype"), ("survival", "time")]
)
def test_screening_scores(kind, column, xzw):
    clinical = pd.read_csv(REFERENCE / "clinical.csv")
    (block,) = as_blocks({"x": xzw["x"]}, True)
    scores = pma_scores(block, _response(kind, clinical[column], clinical["event"], 40))
    assert_allclose(scores, PARTS["screening"][kind], atol=1e-5)


def test_fused_parts():
    part = PARTS["fused"]
    signal = np.array(part["signal"])
    smooth = tv(signal, part["lambda2"])
    assert_allclose(
        np.sign(smooth) * np.maximum(abs(smooth) - part["lambda1"], 0), part["solution"], atol=1e-5
    )
    assert_allclose(smoothed(signal), part["lowess"], atol=1e-5)
    assert default_lambda(signal) == pytest.approx(part["default_lambda"])


def test_seed_sets_the_shuffles(xzw):
    def run(seed):
        return dcca.pma.cca_permute(xzw["x"], xzw["w"], nperms=3, seed=seed).corperms

    assert_allclose(run(1), run(1))
    assert not np.allclose(run(1), run(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"penaltyx": 2}, r"\(0, 1\]"),
        ({"typez": "ordered", "vpos": True}, "only when its type is standard"),
        ({"typez": "ordered", "chromz": [1, 2]}, "each of the 150 columns"),
        ({"outcome": "survival", "y": np.ones(40)}, "cens"),
        ({"K": 41}, "at most 40"),
        ({"z": np.ones((40, 3))}, "constant columns"),
        ({"z": np.full((40, 3), np.nan)}, "missing"),
        ({"z": np.eye(5)}, "x has 40, z has 5"),
    ],
)
def test_mistakes_are_named(change, message, xzw):
    with pytest.raises(dcca.DccaError, match=message):
        dcca.pma.cca(**{"x": xzw["x"], "z": xzw["z"], **change})
