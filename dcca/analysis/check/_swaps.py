"""Swapped labels: genes follow their own copy number, so each sample's genes should match its own genome."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcca.analysis.check._look import Finding, Look
from dcca.segments._segments import Segments
from dcca.stats._alike import leading, less_factors
from dcca.stats._normal_scores import normal_scores
from dcca.stats._spread import robust_deviation

_GENES, _FOLDS = 2000, 5
FEWEST_GENES, FEWEST_SAMPLES = 100, 15
_CLIP = 1.0  # log ratio: an amplicon must not outweigh the rest of the genome
# Shares of the usual match: what another's genome must reach, what a sample's own must miss, and the gap.
_MATCH, _MISMATCH, _BETTER = 0.6, 0.5, 0.4
_DISTINCT, _FAINT = 3.5, 0.25  # the usual match must be so many deviations above strangers', and this high
_FLATTENED = 30  # principal components of copy number
_SLAB = 1000


@dataclass(frozen=True)
class Matches:
    """`matrix[i, j]` correlates, over the genes, sample i's values with sample j's copy number."""

    samples: np.ndarray  # the number of each row and column
    matrix: np.ndarray
    usual: float  # for a sample and its own genome

    @property
    def distinct(self) -> bool:
        spread = robust_deviation(self.matrix)
        return bool(self.usual > max(_DISTINCT * spread, _FAINT))

    @property
    def unmatched(self) -> np.ndarray:
        return np.diag(self.matrix) < _MISMATCH * self.usual


def _unit_columns(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(axis=0)
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-12)


def _flattened(copies: np.ndarray) -> np.ndarray:
    """With its leading components no larger than the next. A common change, such as one arm's, identifies
    nobody."""
    factors, sizes = leading(copies, min(_FLATTENED, copies.shape[1] // 5) + 1)
    return copies - (copies @ factors * (1 - sizes[-1] / np.maximum(sizes, 1e-12))) @ factors.T


def _mutual(matrix: np.ndarray) -> Iterator[tuple[int, int]]:
    """The rows and columns that are each other's best."""
    best_row = matrix.argmax(axis=0)
    return ((i, j) for i, j in enumerate(matrix.argmax(axis=1).tolist()) if best_row[j] == i)


def _held_out_matches(genes: np.ndarray, copies: np.ndarray, partner: np.ndarray) -> np.ndarray:
    """On the genes that best follow their copy number, were each sample's genome that of its `partner`.

    They are chosen without the row's own sample, or any label would seem right.
    """
    n, paired = genes.shape[1], copies[:, partner]
    matrix, fold = np.empty((n, n), np.float32), np.arange(n) % _FOLDS
    for held in (fold == number for number in range(_FOLDS)):
        x, y = genes[:, ~held], paired[:, ~held]
        follows = np.einsum("ij,ij->i", x, y) / np.maximum(
            np.linalg.norm(x, axis=1) * np.linalg.norm(y, axis=1), 1e-12
        )
        best = np.argsort(-abs(follows))[: min(_GENES, len(genes) // 2)]
        signed = genes[best][:, held] * np.sign(follows[best, None])  # methylation can fall with a gain
        matrix[held] = _unit_columns(signed).T @ _unit_columns(copies[best])
    return matrix


def matches(look: Look, segments: Segments, usable: np.ndarray) -> Matches | None:
    """Among the `usable` samples. None if there are too few of them, or of placed genes."""
    probes = segments.nearest(look.places.middle)
    rows = np.flatnonzero((probes >= 0) & ~np.isin(look.chromosome[: len(probes)], ["X", "Y"]))
    if len(rows) < FEWEST_GENES or usable.sum() < FEWEST_SAMPLES:
        return None
    genes = less_factors(np.nan_to_num(normal_scores(look.values[rows][:, usable]), copy=False))
    copies = np.empty(genes.shape, np.float32)
    for part in (slice(lo, lo + _SLAB) for lo in range(0, len(rows), _SLAB)):
        values = np.nan_to_num(segments.at(probes[rows[part]])[usable].T)
        values = (values - np.median(values, axis=1, keepdims=True)).clip(-_CLIP, _CLIP)
        copies[part] = values - values.mean(axis=1, keepdims=True)
    copies = _flattened(copies)

    # Where most labels have slipped, they cannot say which genes follow. All the genes then pair the samples.
    pairings = [np.arange(genes.shape[1]), (_unit_columns(genes).T @ _unit_columns(copies)).argmax(axis=1)]
    found = []
    for partner in pairings:
        matrix = _held_out_matches(genes, copies, partner)
        found.append(Matches(np.flatnonzero(usable), matrix, float(np.median(matrix[pairings[0], partner]))))
        if found[0].distinct and found[0].unmatched.mean() < 0.25:
            break
    return max(found, key=lambda own: own.usual)


def _beyond_strangers(found: Matches) -> float:
    """The best match that any rightly labelled sample has with another's genome."""
    others = np.where(np.eye(len(found.matrix), dtype=bool), -1, found.matrix)
    return float(others[~found.unmatched].max(initial=-1))


def swaps(found: Matches, block: str, along: str) -> Iterator[Finding]:
    """One finding for each sample whose genes match another's genome, so a pair has two and a cycle three."""
    owners = {
        i: j
        for i, j in _mutual(found.matrix)
        if found.matrix[i, j] > max(_MATCH * found.usual, found.matrix[i, i] + _BETTER * found.usual)
        and found.unmatched[[i, j]].all()
    }
    # Where genomes have few events, two samples that match nothing often match each other in one direction.
    by_chance, taken = _beyond_strangers(found), set(owners.values())
    for i, j in owners.items():
        if j in owners or i in taken or found.matrix[i, j] > by_chance:
            evidence = (
                f"Its {block} matches the other's {along} ({found.matrix[i, j]:.2f}), and not its own "
                f"({found.matrix[i, i]:.2f}). A usual match is {found.usual:.2f}."
            )
            yield Finding(int(found.samples[i]), "swap", block, evidence, int(found.samples[j]))
