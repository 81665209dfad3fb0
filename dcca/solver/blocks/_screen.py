"""Screening: each feature's score against an outcome, for a whole batch from one pass."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dcca.kernels._cox import risk_set_squares
from dcca.kernels._threshold import TIE
from dcca.solver.blocks._data import Data
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._sums import Sums, Tiles, joined, precisely, times, weighted
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Sampling, padded, span

Scorer = Callable[[np.ndarray, slice], Sums]  # of a tile and some replicates; the scores come last


def _linear(
    tiles: Tiles, responses: Sequence[Response], weight: np.ndarray, covariates: np.ndarray
) -> Scorer:
    """The regression t statistic, or the square root of the one-way F statistic, given the covariates."""
    givens, designs, signed = [], [], responses[0].kind == "quantitative"
    for response, w, others in zip(responses, weight, covariates, strict=True):
        y = np.where(w > 0, response.y, 0)[:, None]
        design = y - np.sum(w * y.T) / max(w.sum(), 1) if signed else 1.0 * (y == np.unique(y[w > 0])[1:])
        given = span(np.column_stack([np.ones(len(y)), others]), w)[0]
        rest = design - given @ (given.T @ (w[:, None] * design))
        # A fold, or the covariates, can take all of the outcome's variation.
        rest = rest[:, w @ rest**2 > 1e-14 * (w @ (y if signed else design) ** 2)]
        givens.append(given)
        designs.append(rest / np.sqrt(w @ rest**2) if signed else span(rest, w)[0])
    terms = np.array([[design.shape[1]] for design in designs])
    degrees = np.maximum(weight.sum(axis=1, keepdims=True) - terms - [[g.shape[1]] for g in givens], 1)
    cut = max(given.shape[1] for given in givens)
    columns = weighted(np.concatenate([padded(givens), padded(designs)], axis=2), weight)

    def score(z: np.ndarray, rows: slice) -> Sums:
        fitted, squares = times(columns[rows], z), tiles.squares(z, weight[rows])
        total, explained = (
            squares - np.sum(fitted[:, :cut] ** 2, axis=1),
            np.sum(fitted[:, cut:] ** 2, axis=1),
        )
        residual = np.where(total > 1e-10 * squares, np.maximum(total - explained, 1e-14 * total), np.inf)
        root = np.sqrt(explained / np.maximum(terms[rows], 1) * degrees[rows] / residual)
        return total - explained, squares, root * np.sign(fitted[:, cut:].sum(axis=1)) if signed else root

    return score


def _cox(tiles: Tiles, responses: Sequence[Response], weight: np.ndarray) -> Scorer:
    """U / √V at β = 0, with Breslow's ties."""
    order = np.array([np.argsort(-np.nan_to_num(response.y), kind="stable") for response in responses])
    in_order = np.take_along_axis(weight, order, axis=1)
    share, hazard, residual = np.zeros((3, *weight.shape))
    for r, (response, at, w) in enumerate(zip(responses, order, in_order, strict=True)):
        assert response.event is not None
        last = np.flatnonzero(np.r_[np.diff(np.nan_to_num(response.y[at])) != 0, True])
        deaths, at_risk = np.zeros(len(at)), np.maximum(np.cumsum(w), 1)
        deaths[last] = np.diff(np.cumsum(w * response.event[at])[last], prepend=0)
        share[r], hazard[r, at] = deaths / at_risk**2, w * np.cumsum((deaths / at_risk)[::-1])[::-1]
        residual[r] = weight[r] * response.event - hazard[r]

    def score(z: np.ndarray, rows: slice) -> Sums:
        squares = tiles.squares(z, hazard[rows])
        risk_sets = order[rows], in_order[rows].astype(z.dtype), share[rows].astype(z.dtype)
        variance = squares - risk_set_squares(z, *risk_sets)
        spread = np.sqrt(np.where(variance > 1e-10 * squares, variance, np.inf))
        return variance, squares, times(residual[rows], z) / spread

    return score


def _part(shared: tuple[Data, Sampling, Sequence[Response]], chunks: range) -> np.ndarray:
    data, sampling, responses = shared
    shape, first = (len(responses), data.n), data.edges[chunks.start]
    direct = not sampling.adjusts and sampling.signs is None
    if sampling.order is not None and direct:  # to shuffle the outcome back copies no data
        orders = np.broadcast_to(np.argsort(sampling.order), shape)
        responses = [response.take(order) for response, order in zip(responses, orders, strict=True)]
    training = np.broadcast_to(sampling.weight, shape)
    weight, tiles = training * [response.known for response in responses], Tiles(data, training)
    if responses[0].kind == "survival":
        score = _cox(tiles, responses, weight)
    else:
        covariates = sampling.basis if sampling.adjusts else sampling.basis[..., :0]
        score = _linear(tiles, responses, weight, np.broadcast_to(covariates, (*shape, covariates.shape[2])))
    out = np.empty((len(responses), data.edges[chunks.stop] - first))
    for features, rows, z, *_ in tiles.of(chunks):
        at = slice(features.start - first, features.stop - first)
        if direct:
            out[rows, at] = precisely(score, z, rows)[-1]
            continue
        for one in (slice(r, r + 1) for r in range(rows.start, rows.stop)):
            own = sampling.take(one)
            x = own.meet(own.adjust(z)) / np.where(own.root > 0, own.root, 1)
            out[one, at] = score(x, one)[-1]
    return out


def screening_scores(
    data: Data, sampling: Sampling, responses: Sequence[Response], pool: Pool = SERIAL
) -> Iterator[np.ndarray]:
    """Of all features, for each response with its row of `sampling`, over the samples where it is known."""
    pool, parts = data.divide(pool)
    found = list(pool.spread(_part, (data, sampling, responses), parts))
    return (joined(found, i) for i in range(len(responses)))


def strongest(scores: np.ndarray, count: np.ndarray | None, share: float) -> np.ndarray:
    """The places of the top `share` by absolute value, with all that tie at the cut-off."""
    size = np.abs(scores)
    every = size if count is None else np.repeat(size, count)
    below = len(every) - max(1, int(np.ceil(share * len(every) - 1e-9)))
    return np.flatnonzero(size >= np.partition(every, below)[below] * (1 - TIE))
