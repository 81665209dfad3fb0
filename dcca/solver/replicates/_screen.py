"""Screening: each feature's score against an outcome, for a whole batch of replicates."""

from collections.abc import Callable, Sequence

import numpy as np

from dcca.kernels._cox import risk_set_squares
from dcca.kernels._threshold import TIE
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Sampling
from dcca.solver.replicates._span import padded, span
from dcca.solver.replicates._sums import Squares, Sums, precisely, times, weighted

KEPT_TIES = 1.25  # in planning memory, how far ties take the kept features beyond their share
Scorer = Callable[[np.ndarray, slice], Sums]  # of a tile and some replicates; the scores come last


def _linear(responses: Sequence[Response], weight: np.ndarray, covariates: np.ndarray) -> Scorer:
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
    cut, squares_of = max(given.shape[1] for given in givens), Squares()
    columns = weighted(np.concatenate([padded(givens), padded(designs)], axis=2), weight)

    def score(z: np.ndarray, rows: slice) -> Sums:
        fitted, squares = times(columns[rows], z), squares_of(z, weight[rows])
        total = squares - np.sum(fitted[:, :cut] ** 2, axis=1)
        explained = np.sum(fitted[:, cut:] ** 2, axis=1)
        residual = np.where(total > 1e-10 * squares, np.maximum(total - explained, 1e-14 * total), np.inf)
        root = np.sqrt(explained / np.maximum(terms[rows], 1) * degrees[rows] / residual)
        return total - explained, squares, root * np.sign(fitted[:, cut:].sum(axis=1)) if signed else root

    return score


def _cox(responses: Sequence[Response], weight: np.ndarray) -> Scorer:
    """U / √V at β = 0, with Breslow's ties."""
    order = np.array([np.argsort(-np.nan_to_num(response.y), kind="stable") for response in responses])
    in_order = np.take_along_axis(weight, order, axis=1)
    (share, hazard, residual), squares_of = np.zeros((3, *weight.shape)), Squares()
    for r, (response, at, w) in enumerate(zip(responses, order, in_order, strict=True)):
        assert response.event is not None
        last = np.flatnonzero(np.r_[np.diff(np.nan_to_num(response.y[at])) != 0, True])
        deaths, at_risk = np.zeros(len(at)), np.maximum(np.cumsum(w), 1)
        deaths[last] = np.diff(np.cumsum(w * response.event[at])[last], prepend=0)
        share[r], hazard[r, at] = deaths / at_risk**2, w * np.cumsum((deaths / at_risk)[::-1])[::-1]
        residual[r] = weight[r] * response.event - hazard[r]

    def score(z: np.ndarray, rows: slice) -> Sums:
        squares = squares_of(z, hazard[rows])
        risk_sets = order[rows], in_order[rows].astype(z.dtype), share[rows].astype(z.dtype)
        variance = squares - risk_set_squares(z, *risk_sets)
        spread = np.sqrt(np.where(variance > 1e-10 * squares, variance, np.inf))
        return variance, squares, times(residual[rows], z) / spread

    return score


def screener(sampling: Sampling, responses: Sequence[Response]) -> Callable[[np.ndarray, slice], np.ndarray]:
    """A function from a tile and some of the replicates to their scores, as replicates x features."""
    shape = len(responses), sampling.weight.shape[1]
    if direct := sampling.shuffling.only_reorders and not sampling.adjusts:
        # To shuffle the outcome back copies no data.
        orders = sampling.shuffling.transpose(np.tile(np.arange(shape[1]), (shape[0], 1)))
        responses = [response.take(order) for response, order in zip(responses, orders, strict=True)]
    weight = sampling.weight * [response.known for response in responses]
    if responses[0].kind == "survival":
        scorer = _cox(responses, weight)
    else:
        covariates = sampling.basis if sampling.adjusts else sampling.basis[..., :0]
        scorer = _linear(responses, weight, np.broadcast_to(covariates, (*shape, covariates.shape[2])))

    def of_one(z: np.ndarray, row: slice) -> np.ndarray:
        one = sampling.take(row)
        return scorer(one.paired(one.adjust(z)) / np.where(one.root > 0, one.root, 1), row)[-1]

    def score(z: np.ndarray, rows: slice) -> np.ndarray:
        if direct:
            return precisely(scorer, z, rows)[-1]
        return np.concatenate([of_one(z, slice(row, row + 1)) for row in range(rows.start, rows.stop)])

    return score


def strongest(scores: np.ndarray, count: np.ndarray | None, share: float) -> np.ndarray:
    """The places of the top `share` by absolute value, with all that tie at the cut-off."""
    size = np.abs(scores)
    every = size if count is None else np.repeat(size, count)
    below = len(every) - max(1, int(np.ceil(share * len(every) - 1e-9)))
    return np.flatnonzero(size >= np.partition(every, below)[below] * (1 - TIE))
