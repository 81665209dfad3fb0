"""PMA's CCA and CCA.permute."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import choice, limited, non_negative, share
from dcca._errors import DccaError
from dcca.cluster._stage import Named
from dcca.inputs._outcomes import Multiclass, Quantitative, Survival, align
from dcca.inputs._samples import Samples
from dcca.pma._ordered import OrderedStep, default_lambda, fused_lasso
from dcca.pma._shared import (
    TYPES,
    Permuted,
    Result,
    as_blocks,
    as_start,
    products_of,
    right_vectors,
    shuffles,
    unadjusted,
    z_statistic,
)
from dcca.solver.blocks._block import Step
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._training import screening_scores
from dcca.solver.blocks._view import View
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._sweeps import State, correlations, solve
from dcca.solver.penalties._penalties import SIGNS, Lasso
from dcca.solver.replicates._response import Response


def _step(name: str, kind: str, chrom: Any, positive: bool, negative: bool, p: int) -> Step:
    choice(f"type{name}", kind, TYPES)
    if (positive and negative) or (kind == "ordered" and (positive or negative)):
        raise DccaError(
            f"The weights of {name} can be held to one sign at most, and only when its type is standard."
        )
    if kind == "standard":
        return Lasso(sign="positive" if positive else "negative" if negative else None)
    codes = np.zeros(p, int) if chrom is None else pd.factorize(np.ravel(chrom))[0]
    if len(codes) != p or (codes < 0).any():
        raise DccaError(f"chrom{name} must name a chromosome for each of the {p} columns of {name}.")
    return OrderedStep([np.flatnonzero(codes == code) for code in range(codes.max() + 1)])


def _penalty(name: str, value: Any, step: Step) -> float:
    return share(name, value) if isinstance(step, Lasso) else non_negative(name, value)


def _response(outcome: str | None, y: Any, cens: Any, n: int) -> Response | None:
    choice("outcome", outcome, [None, "quantitative", "multiclass", "survival"])
    if outcome is None:
        return None
    if y is None or (outcome == "survival" and cens is None):
        raise DccaError("An outcome needs y, and a survival outcome needs cens too.")
    rows, single = np.arange(n), Quantitative if outcome == "quantitative" else Multiclass
    given = Survival(np.ravel(y), np.ravel(cens)) if outcome == "survival" else single(np.ravel(y))
    return align(given, Samples(rows, [], rows, {}, False, rows, n))


def pma_scores(block: View, response: Response) -> np.ndarray:
    """dcca's screening scores, but for a constant factor on the class score."""
    (scores,) = screening_scores(block.data, unadjusted(block.n), [response])
    if response.kind != "multiclass":
        return scores
    sizes = np.unique(response.y[response.known], return_counts=True)[1].astype(np.float64)
    return scores * np.sqrt((len(sizes) - 1) * sizes.sum() / (sizes.prod() * np.sum(1 / sizes)))


def _screened(block: View, step: Step, response: Response | None) -> View:
    """A standard block loses the weak columns. An ordered one keeps them as zeros."""
    if response is None:
        return block

    def strong(scores: np.ndarray) -> np.ndarray:
        return np.abs(scores) >= np.quantile(np.abs(scores), 0.8)

    scores = pma_scores(block, response)
    if isinstance(step, Lasso):
        return block.keep(np.flatnonzero(strong(scores)))
    kept = strong(fused_lasso(scores, default_lambda(scores)))
    return replace(block, gain=1.0 * (strong(scores) if kept.all() else kept))


def _widened(rows: np.ndarray, block: View) -> np.ndarray:
    """A screened block's vectors, with zeros for the columns that it lost."""
    full = np.zeros((block.data.source.shape[0], *rows.shape[1:]))
    full[block.features] = rows
    return full


def _start(
    cross: CrossProducts, blocks: Sequence[View], steps: Sequence[Step], v: np.ndarray, *, weights: bool
) -> State:
    v = -v if SIGNS[getattr(steps[1], "sign", None)] * v.sum() < 0 else v
    fits, (x, z) = cross.fits, blocks
    row = v[None, z.features]
    scores = np.array(
        [
            np.zeros((fits, x.n)),
            cross.samplings[1].shuffling.apply(
                SERIAL.block([z], many_fits=True).score(row).repeat(fits, axis=0)
            ),
        ]
    )
    return State.at(scores, [np.zeros((1, x.p)), row] if weights else ())


def _v_settled(before: State, after: State) -> bool:
    return bool(np.abs(before.weights[1] - after.weights[1]).sum() <= 1e-6)


def cca(
    x: Any,
    z: Any,
    typex: str = "standard",
    typez: str = "standard",
    penaltyx: float | None = None,
    penaltyz: float | None = None,
    K: int = 1,
    niter: int = 15,
    v: Any = None,
    trace: bool = False,
    standardize: bool = True,
    xnames: Any = None,
    znames: Any = None,
    chromx: Any = None,
    chromz: Any = None,
    upos: bool = False,
    uneg: bool = False,
    vpos: bool = False,
    vneg: bool = False,
    outcome: str | None = None,
    y: Any = None,
    cens: Any = None,
) -> Result:
    """PMA's ``CCA``.

    Returns
    -------
    Result
        It has `u` and `v` (features x K), `d`, `cors`, `v_init` and the settings.
    """
    blocks, count, niter = as_blocks({"x": x, "z": z}, standardize), limited("K", K), limited("niter", niter)
    steps = [
        _step("x", typex, chromx, upos, uneg, blocks[0].p),
        _step("z", typez, chromz, vpos, vneg, blocks[1].p),
    ]
    start, response = as_start("v", v, blocks[1].p, count), _response(outcome, y, cens, blocks[0].n)
    left, right = (_screened(block, step, response) for block, step in zip(blocks, steps, strict=True))
    if start is None:
        start = _widened(right_vectors(left, right, count), right)
    if penaltyx is None:
        penaltyx = 0.3 if typex == "standard" else default_lambda(right_vectors(right, left, 1)[:, 0])
    if penaltyz is None:
        penaltyz = 0.3 if typez == "standard" else default_lambda(start[:, 0])
    bounds = np.array([[_penalty("penaltyx", penaltyx, steps[0]), _penalty("penaltyz", penaltyz, steps[1])]])

    cross, cors = products_of([left, right]), []
    for column in start.T:
        first, settled = (
            _start(cross, [left, right], steps, column, weights=True),
            _v_settled if typez == "standard" else None,
        )
        state = solve(cross, steps, bounds, first, niter, weights=True, settled=settled)
        cors.append(correlations(state.scores)[0, 0, 1])
        cross = cross.deflate(cross.between(state.scores, state.weights)[0], [w[0] for w in state.weights])
    u, found = (
        _widened(np.transpose([w[k] for _, w in cross.removed]), b) for k, b in enumerate([left, right])
    )
    return Result(
        u=u,
        v=found,
        d=np.array([d[0, 1] for d, _ in cross.removed]),
        cors=np.array(cors),
        v_init=start,
        penaltyx=penaltyx,
        penaltyz=penaltyz,
        K=count,
        niter=niter,
        typex=typex,
        typez=typez,
        xnames=getattr(x, "columns", None) if xnames is None else xnames,
        znames=getattr(z, "columns", None) if znames is None else znames,
        upos=upos,
        uneg=uneg,
        vpos=vpos,
        vneg=vneg,
        outcome=outcome,
    )


@dataclass(frozen=True)
class _Trial(Permuted):
    steps: Sequence[Step]
    v: np.ndarray
    niter: int
    response: Response | None


def _permute(trial: _Trial, numbers: list[int], pool: Pool) -> Named:
    """Replicates x candidates: the correlations, and the non-zero counts of u and of v."""
    blocks = trial.blocks
    if trial.response is not None:
        if len(numbers) > 1:
            each = [_permute(trial, [number], pool) for number in numbers]
            return {name: np.concatenate([one[name] for one in each]) for name in each[0]}
        responses = [trial.response.take(np.argsort(order)) for order in trial.orders[numbers[0]]]
        blocks = list(map(_screened, blocks, trial.steps, responses))
    orders, bounds = trial.batch(numbers)
    cross = products_of(blocks, orders)
    state = solve(
        cross, trial.steps, bounds, _start(cross, blocks, trial.steps, trial.v, weights=False), trial.niter
    )
    found = {"cors": correlations(state.scores)[:, 0, 1], "us": state.nonzero[0], "vs": state.nonzero[1]}
    return {name: values.reshape(len(numbers), -1) for name, values in found.items()}


def cca_permute(
    x: Any,
    z: Any,
    typex: str = "standard",
    typez: str = "standard",
    penaltyxs: Any = None,
    penaltyzs: Any = None,
    niter: int = 3,
    v: Any = None,
    trace: bool = False,
    nperms: int = 25,
    standardize: bool = True,
    chromx: Any = None,
    chromz: Any = None,
    upos: bool = False,
    uneg: bool = False,
    vpos: bool = False,
    vneg: bool = False,
    outcome: str | None = None,
    y: Any = None,
    cens: Any = None,
    *,
    seed: int = 0,
    row_orders: Any = None,
) -> Result:
    """PMA's ``CCA.permute``.

    ``row_orders[i][k]``, if given, is the 0-based row order of block k in replicate i.

    Returns
    -------
    Result
        It has `zstats`, `pvals`, `cors`, `corperms` (candidates x replicates), `bestpenaltyx`,
        `bestpenaltyz`, `nnonzerous`, `nnonzerovs` and `v_init`. These p-values do not pay for the search.
    """
    blocks = as_blocks({"x": x, "z": z}, standardize)
    steps = [
        _step("x", typex, chromx, upos, uneg, blocks[0].p),
        _step("z", typez, chromz, vpos, vneg, blocks[1].p),
    ]
    start, raw = (
        as_start("v", v, blocks[1].p, 1),
        [View.as_given(b.data) for b in blocks],
    )
    if penaltyxs is None and typex == "ordered":
        penaltyxs = default_lambda(right_vectors(raw[1], raw[0], 1)[:, 0])
    if penaltyzs is None and typez == "ordered":
        start = right_vectors(raw[0], raw[1], 1) if start is None else start
        penaltyzs = default_lambda(start[:, 0])
    start = right_vectors(blocks[0], blocks[1], 1) if start is None else start
    columns = [
        [
            _penalty(name, value, step)
            for value in np.ravel(np.linspace(0.1, 0.7, 10) if given is None else given)
        ]
        for name, given, step in zip(("penaltyxs", "penaltyzs"), (penaltyxs, penaltyzs), steps, strict=True)
    ]
    if len({len(column) for column in columns} - {1}) > 1 or not all(columns):
        raise DccaError(
            "penaltyxs and penaltyzs are read side by side: give them one length, or make one a single value."
        )
    grid = np.column_stack(np.broadcast_arrays(*columns))
    orders = shuffles(row_orders, nperms, 2, blocks[0].n, seed)
    trial = _Trial(
        blocks,
        grid,
        orders,
        steps,
        start[:, 0],
        limited("niter", niter),
        _response(outcome, y, cens, blocks[0].n),
    )
    cors, us, vs = trial.run(_permute, dict.fromkeys(("cors", "us", "vs"), (len(grid),)), trace).values()
    fisher = np.arctanh(np.clip(cors, 1e-15 - 1, 1 - 1e-15))
    zstats = z_statistic(fisher)
    best = int(np.argmax(zstats))
    return Result(
        zstats=zstats,
        pvals=np.mean(cors[1:] >= cors[0], axis=0),
        cors=cors[0],
        corperms=cors[1:].T,
        ft_cors=fisher[0],
        ft_corperms=fisher[1:].mean(axis=0),
        penaltyxs=grid[:, 0],
        penaltyzs=grid[:, 1],
        bestpenaltyx=float(grid[best, 0]),
        bestpenaltyz=float(grid[best, 1]),
        nnonzerous=us[0].astype(int),
        nnonzerovs=vs[0].astype(int),
        nnonzerous_perm=us[1:].mean(axis=0),
        nnonzerovs_perm=vs[1:].mean(axis=0),
        v_init=start,
        nperms=len(orders) - 1,
        typex=typex,
        typez=typez,
        outcome=outcome,
    )
