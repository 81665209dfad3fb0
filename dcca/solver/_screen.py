"""Screening: each feature's score against an outcome."""

from collections.abc import Callable

import numpy as np

from dcca.kernels._cox import cox_scores
from dcca.kernels._threshold import TIE
from dcca.solver._block import Block
from dcca.solver._pool import SERIAL, Pool, shares
from dcca.solver._response import Response

Scorer = Callable[[np.ndarray], np.ndarray]


def _linear(response: Response) -> Scorer:
    """The regression t statistic, or the square root of the one-way F statistic."""
    known = np.flatnonzero(response.known)
    y = response.y[known]
    design = y[:, None] if response.kind == "quantitative" else y[:, None] == np.unique(y)[1:]
    design = design - design.mean(axis=0)
    if not design.any():  # a fold can lose all of the outcome's variation
        return lambda tile: np.zeros(len(tile))
    basis, triangle = np.linalg.qr(design)
    basis *= np.sign(triangle.diagonal())
    terms = basis.shape[1]

    def score(tile: np.ndarray) -> np.ndarray:
        x = (tile if len(known) == tile.shape[1] else tile[:, known]).astype(np.float64)
        fitted, squares = x @ basis, np.einsum("ij,ij->i", x, x)
        total, explained = squares - x.sum(axis=1) ** 2 / len(y), np.sum(fitted**2, axis=1)
        varies = total > 1e-10 * squares
        residual = np.maximum(total - explained, 1e-14 * total) / max(len(y) - terms - 1, 1)
        root = np.sqrt(np.divide(explained / terms, residual, out=np.zeros(len(x)), where=varies))
        return root * np.sign(fitted[:, 0]) if response.kind == "quantitative" else root

    return score


def _cox(response: Response) -> Scorer:
    assert response.event is not None
    known = np.flatnonzero(response.known)
    order = known[np.argsort(-response.y[known], kind="stable")]
    event, deaths = response.event[order].astype(np.float64), np.zeros(len(order))
    last = np.flatnonzero(np.r_[np.diff(response.y[order]) != 0, True])
    deaths[last] = np.diff(np.cumsum(event)[last], prepend=0)
    return lambda tile: cox_scores(np.ascontiguousarray(tile.T), order, event, deaths)


def _part(block: Block, item: tuple[range, Response]) -> np.ndarray:
    chunks, response = item
    score = _cox(response) if response.kind == "survival" else _linear(response)
    return np.concatenate([np.zeros(0), *(score(tile) for _, tile in block.tiles(chunks))])


def screening_scores(block: Block, response: Response, pool: Pool = SERIAL) -> np.ndarray:
    """Over the samples whose outcome is known."""
    if not response.known.any():
        return np.zeros(block.p)
    items = [(chunks, response) for chunks in shares(len(block.source), pool)]
    return np.concatenate(list(pool.spread(_part, block, items)))


def strongest(scores: np.ndarray, share: float) -> np.ndarray:
    """The places of the top `share` by absolute value, with all that tie at the cut-off."""
    size = np.abs(scores)
    below = len(size) - max(1, int(np.ceil(share * len(size) - 1e-9)))
    return np.flatnonzero(size >= np.partition(size, below)[below] * (1 - TIE))
