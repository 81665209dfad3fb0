"""Penalties of the user's own, written as docs/architecture.md says."""

from dataclasses import dataclass

import numpy as np
import pytest

import dcca
from dcca import DccaError, Fused, Lasso
from dcca.solver.blocks._weights import Dense
from dcca.solver.penalties._penalties import Penalty
from tests.helpers import assert_same_fit, labelled, planted

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:dcca.DccaWarning")


class Top(Penalty):
    def step(self, gradient, bounds):
        a = gradient.whole()
        for row, bound in zip(a, bounds, strict=True):
            row[abs(row) < np.quantile(abs(row), 1 - bound**2)] = 0
            row /= np.linalg.norm(row)
        return Dense.of(a)


class Smoother(Fused):
    pass


@dataclass(frozen=True, eq=False)
class Prior(Lasso):
    """The lasso on a gradient that is weighted by a number for each feature."""

    prior: np.ndarray | None = None

    def step(self, gradient, bounds):
        a = gradient.whole() * self.prior[gradient.rows].astype(np.float32)
        return super().step(type(gradient)(**vars(gradient) | {"known": a}), bounds)


@pytest.fixture(scope="module")
def pair():
    x, y = planted(0, 60, (40, 90))
    x[:, 0] = 1  # a constant feature, so that the gradient has fewer columns than the block
    return {"x": labelled(x, "x"), "y": labelled(y, "y", 1 + np.arange(90) // 45)}


def methods(result, tmp_path):
    dcca.report(result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text()


def test_a_subclass_of_fused_is_reported_as_fused(pair, tmp_path):
    options = {"components": 1, "permutations": 19, "halves": 0}
    found = dcca.discover(pair, penalty={"x": Lasso(0.4), "y": Smoother(0.4)}, **options)
    expected = dcca.discover(pair, penalty={"x": Lasso(0.4), "y": Fused(0.4)}, **options)
    assert_same_fit(found, expected)
    assert dcca.regions(found).equals(dcca.regions(expected))
    assert len(dcca.regions(found))
    assert "Smoother, a variant of the fused lasso" in methods(found, tmp_path)


def test_a_parameter_for_each_feature_works_with_a_budget_a_checkpoint_and_a_report(pair, tmp_path):
    prior = np.where(np.arange(40) < 7, 0.0, 1.0)
    options = {"permutations": 5, "criterion": "cv", "memory": "4GB", "checkpoint": tmp_path / "run.ckpt"}
    result = dcca.tune(pair, penalty={"x": Prior(0.4, prior=prior), "y": Lasso(0.4)}, **options)
    weight = result["x"]["weight"].values[:, 0]
    assert not weight[:7].any()
    assert weight[7:11].all()
    assert "Prior" in methods(result, tmp_path)
    dcca.save(result, tmp_path / "result.zarr")
    assert_same_fit(dcca.open(tmp_path / "result.zarr"), result)
    again = dcca.tune(pair, penalty={"x": Prior(0.4, prior=prior.copy()), "y": Lasso(0.4)}, **options)
    assert_same_fit(again, result)
    with pytest.raises(DccaError, match="checkpoint"):
        dcca.tune(pair, penalty={"x": Prior(0.4, prior=prior[::-1]), "y": Lasso(0.4)}, **options)


@pytest.mark.parametrize(("sign", "factor"), [("positive", 1), ("negative", -1)])
def test_a_step_that_ignores_the_sign_is_held_to_it(pair, sign, factor):
    blocks = pair | {"x": pair["x"] * np.where(np.arange(40) % 2, -1, 1)}
    assert (dcca.fit(blocks, penalty=Top(0.5))["x"]["weight"] * factor < 0).any()
    weight = dcca.fit(blocks, penalty={"x": Top(0.5, sign=sign), "y": Top(0.5)})["x"]["weight"].values
    assert (weight * factor >= 0).all()
    assert np.count_nonzero(weight) >= 4
    assert np.linalg.norm(weight) == pytest.approx(1, abs=1e-5)
