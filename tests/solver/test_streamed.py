import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dcca.inputs._source import Source
from dcca.solver.blocks._block import Tiled
from dcca.solver.blocks._gradient import Gradient
from dcca.solver.blocks._pool import Threads
from dcca.solver.blocks._standardize import standardize
from dcca.solver.penalties import _streamed
from dcca.solver.penalties._penalties import SIGNS, Lasso
from tests import dense

BOUNDS = np.array([0.001, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.75, 1.0])
N, P = 40, 30_000


def data(kind, s, random):
    x = random.standard_normal((P, N))
    if kind == "a few dominate":  # and the sample misses all of them
        x[1:2000:23] += 3 * s[0]
    if kind == "in step with the sample":
        x[::23] += s[0]
    if kind == "tied":
        x[5:4000] = s[0]
    if kind == "crowded":  # more entries in the bracket than the band holds
        x[:] = s[0] + 1e-2 * x
    return x


def step(kind, sign, threads, room=35 * P):
    random = np.random.default_rng(3)
    s = random.standard_normal(N) + 0.1 * random.standard_normal((len(BOUNDS), N))
    x = data(kind, s, random)
    block = standardize(Source(da.from_array(x, (4000, -1))), dtype=np.float64)[0]
    found = Lasso(sign={number: name for name, number in SIGNS.items()}[sign]).step(
        Gradient(block, s, np.linalg.norm(s, axis=1), Threads(threads), room), BOUNDS
    )
    z = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, ddof=1, keepdims=True)
    return block, found, z, s


@pytest.mark.parametrize(
    ("sign", "threads", "room"), [(0, 1, 35 * P), (1, 2, 35 * P), (-1, 3, 8 * P), (0, 2, P)]
)
@pytest.mark.parametrize("kind", ["noise", "a few dominate", "in step with the sample", "tied", "crowded"])
def test_streamed_weights_equal_dense_ones(kind, sign, threads, room):
    block, found, z, s = step(kind, sign, threads, room)
    expected = np.array([dense.lasso(z @ row, bound, sign) for row, bound in zip(s, BOUNDS, strict=True)])
    assert isinstance(found, _streamed.Streamed)
    assert_allclose(found.dense(), expected, atol=1e-6)
    assert_allclose(Tiled.of([block]).scores_of(found), expected @ z, atol=1e-5)
    assert found.nonzero.tolist() == np.count_nonzero(found.dense(), axis=1).tolist()


def test_noise_needs_no_whole_gradient(monkeypatch):
    lengths, shrink = [], _streamed.shrink_rows
    monkeypatch.setattr(
        _streamed, "shrink_rows", lambda a, *rest: lengths.append(a.shape) or shrink(a, *rest)
    )
    found = step("noise", 0, 2)[1]
    assert {p for _, p in lengths} == {len(range(0, P, 23))}
    assert BOUNDS[found.again].tolist() == [0.4, 0.6, 0.75, 1.0]
