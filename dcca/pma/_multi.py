"""PMA's MultiCCA and MultiCCA.permute."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dcca._checks import choice, limited
from dcca._errors import DccaError
from dcca.cluster._stage import Named
from dcca.pma._ordered import OrderedStep, default_lambda
from dcca.pma._shared import (
    TYPES,
    Permuted,
    Result,
    as_blocks,
    as_start,
    products_of,
    right_vectors,
    shuffles,
    z_statistic,
)
from dcca.solver.blocks._block import Step
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._view import View
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._sweeps import State, correlations, over_pairs, solve
from dcca.solver.penalties._penalties import Lasso

_LAPACK_VALUES = 5_000_000


def _own_vectors(block: View, count: int) -> np.ndarray:
    if block.n * block.p > _LAPACK_VALUES or count > min(block.n, block.p):
        return right_vectors(block, block, count)
    # The answer can depend on the starts' signs, and LAPACK gives R's.
    matrix = np.concatenate([tile.copy() for _, tile in block.tiles()]).T
    return np.linalg.svd(matrix, full_matrices=False)[2][:count].T


@dataclass(frozen=True)
class _Inputs:
    blocks: Sequence[View]
    types: list[str]
    starts: list[np.ndarray]

    @classmethod
    def of(cls, xlist: Any, types: Any, ws: Any, count: int, standardize: bool) -> "_Inputs":
        blocks = as_blocks({f"xlist[{k}]": x for k, x in enumerate(xlist)}, standardize)
        types = (
            [types] * len(blocks)
            if isinstance(types, str)
            else list(types) * (len(blocks) if len(types) == 1 else 1)
        )
        if len(blocks) < 2 or len(types) != len(blocks) or (ws is not None and len(ws) != len(blocks)):
            raise DccaError("xlist needs at least two matrices, and type and ws need one entry for each.")
        starts = []
        for k, block in enumerate(blocks):
            choice("type", types[k], TYPES)
            given = as_start(f"ws[{k}]", None if ws is None else ws[k], block.p, count)
            starts.append(_own_vectors(block, count) if given is None else given)
        return cls(blocks, types, starts)

    @property
    def steps(self) -> list[Step]:
        return [Lasso() if kind == "standard" else OrderedStep(None) for kind in self.types]

    def default(self, k: int, standard: np.ndarray) -> np.ndarray:
        return (
            standard
            if self.types[k] == "standard"
            else np.full(len(standard), default_lambda(self.starts[k][:, 0]))
        )

    def bounds(self, penalties: np.ndarray) -> np.ndarray:
        """From blocks x candidates to candidates x blocks, with lasso bounds as shares of √p."""
        standard = np.array(self.types) == "standard"
        if penalties.ndim != 2 or len(penalties) != len(standard):
            raise DccaError(
                f"The penalty needs one value, or one row, for each of the {len(standard)} matrices."
            )
        if not (standard <= penalties.T).all():
            raise DccaError(
                "A standard penalty is an L1 bound of at least 1, and an ordered one is 0 or more."
            )
        return penalties.T / np.where(standard, np.sqrt([block.p for block in self.blocks]), 1)

    def start(self, cross: CrossProducts, component: int, *, weights: bool) -> State:
        rows = [start[None, :, component] for start in self.starts]
        scores = [
            SERIAL.block([block], many_fits=True).score(row).repeat(cross.fits, axis=0)
            for block, row in zip(self.blocks, rows, strict=True)
        ]
        return State.at(
            np.array([cross.samplings[k].shuffling.apply(score) for k, score in enumerate(scores)]),
            rows if weights else (),
        )


class _Stop:
    """PMA's stopping rule. In a batch, `scores` keeps each fit as it was when its own turn came."""

    def __init__(self, start: State) -> None:
        self.scores = start.scores.copy()
        self._note, self._going = np.full(start.scores.shape[1], np.nan), np.ones(start.scores.shape[1], bool)

    def __call__(self, before: State, after: State) -> bool:
        self.scores[:, self._going] = after.scores[:, self._going]
        note = over_pairs(before.scores.transpose(1, 0, 2) @ before.scores.transpose(1, 2, 0))
        self._going &= ~((self._note == 0) | (np.abs(note - self._note) <= 1e-3 * np.abs(self._note)))
        self._note = note
        return not self._going.any()


def multi_cca(
    xlist: Sequence[Any],
    penalty: Any = None,
    ws: Any = None,
    niter: int = 25,
    type: str | Sequence[str] = "standard",
    ncomponents: int = 1,
    trace: bool = False,
    standardize: bool = True,
) -> Result:
    """PMA's ``MultiCCA``.

    Returns
    -------
    Result
        It has `ws` (for each matrix, features x components), `cors` and `ws_init`.
    """
    inputs = _Inputs.of(xlist, type, ws, limited("ncomponents", ncomponents), standardize)
    count = len(inputs.blocks)
    if penalty is None:
        penalty = np.concatenate([inputs.default(k, np.array([4.0])) for k in range(count)])
    penalty = np.ravel(penalty).astype(float).repeat(count if np.size(penalty) == 1 else 1)
    whole_products = cross = products_of(inputs.blocks)
    bounds, cors = inputs.bounds(penalty[:, None]), []
    for component in range(ncomponents):
        start = inputs.start(cross, component, weights=True)
        state = solve(
            cross, inputs.steps, bounds, start, limited("niter", niter), weights=True, settled=_Stop(start)
        )
        cors.append(over_pairs(correlations(state.scores))[0])
        cross = cross.deflate(whole_products.between(state.scores, ())[0], [w[0] for w in state.weights])
    found = [np.transpose([weights[k] for _, weights in cross.removed]) for k in range(count)]
    return Result(
        ws=found, cors=np.array(cors), ws_init=inputs.starts, penalty=penalty, K=count, type=inputs.types
    )


@dataclass(frozen=True)
class _Trial(Permuted):
    inputs: _Inputs
    niter: int


def _permute(trial: _Trial, numbers: list[int], _: Pool) -> Named:
    orders, bounds = trial.batch(numbers)
    cross = products_of(trial.blocks, orders)
    start = trial.inputs.start(cross, 0, weights=False)
    stop = _Stop(start)
    solve(cross, trial.inputs.steps, bounds, start, trial.niter, settled=stop)
    return {"cors": over_pairs(correlations(stop.scores)).reshape(len(numbers), -1)}


def multi_cca_permute(
    xlist: Sequence[Any],
    penalties: Any = None,
    ws: Any = None,
    type: str | Sequence[str] = "standard",
    nperms: int = 10,
    niter: int = 3,
    trace: bool = False,
    standardize: bool = True,
    *,
    seed: int = 0,
    row_orders: Any = None,
) -> Result:
    """PMA's ``MultiCCA.permute``. `penalties` is a vector of candidates, or matrices x candidates.

    ``row_orders[i][k]``, if given, is the 0-based row order of matrix k in replicate i.

    Returns
    -------
    Result
        It has `zstat`, `pvals`, `cors`, `corperms` (replicates x candidates), `bestpenalties` and
        `ws_init`.
    """
    inputs = _Inputs.of(xlist, type, ws, 1, standardize)
    blocks = inputs.blocks
    if penalties is None:
        shares = np.linspace(0.1, 0.8, 10)
        penalties = [
            inputs.default(k, np.maximum(1.1, np.sqrt(block.p) * shares)) for k, block in enumerate(blocks)
        ]
    penalties = np.array(penalties, dtype=np.float64)
    if penalties.ndim < 2:
        penalties = np.tile(penalties, (len(blocks), 1))
    orders = shuffles(row_orders, nperms, len(blocks), blocks[0].n, seed)
    trial = _Trial(blocks, inputs.bounds(penalties), orders, inputs, limited("niter", niter))
    cors = trial.run(_permute, {"cors": (len(trial.grid),)}, trace)["cors"]
    zstat = z_statistic(cors)
    return Result(
        zstat=zstat,
        pvals=np.mean(cors[1:] >= cors[0], axis=0),
        cors=cors[0],
        corperms=cors[1:],
        penalties=penalties,
        bestpenalties=penalties[:, np.argmax(zstat)],
        ws_init=inputs.starts,
        nperms=len(orders) - 1,
        type=inputs.types,
    )
