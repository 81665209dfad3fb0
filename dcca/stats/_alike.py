"""Pairs of samples that are far more alike than the rest: repeats of one patient, or relatives.

Subtypes make samples alike too. But the large ones are principal components, which are taken out; and in a
small one, a sample has several close neighbours and not just its own family. Strangers who share a gain are
alike too, but only in that part of the genome.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dcca.stats._spread import robust_deviation

_NEIGHBOURS = 6  # the last of these is beyond a family of five, and so shows what is usual
_FEWEST_FEATURES, _FEWEST_SAMPLES = 15, 12
_SEGMENTED = 0.5  # the usual correlation of neighbouring features
_TILE = 512
_USUAL = 1.3  # deviations out that the last neighbour is taken to be, at least
# A repeat stands out alone: by its correlation, in two blocks or in the only one, and by its ratio.
_REPEAT, _REPEAT_ALONE, _REPEAT_RATIO = 0.45, 0.8, 2.0
_SHORT = 3.7  # over √features: the correlation that a few features give by chance
# Relatives stand out only by their number: this share of the samples have such a pair.
_RELATIVE_RATIO, _MEAN_RATIO, _RELATED_SHARE = 1.2, 1.7, 0.4
_PARTS, _BROAD = 15, 0.5  # The median part of a block must show this share of a pair's correlation.
# Copies of one sample differ by under this share of what parts most samples from their nearest neighbour.
_COPY, _MOST = 0.15, 0.8
_AT_BASELINE, _MANY_COPIES = 0.9, 3
_PAIRS_TOGETHER = 64


@dataclass(frozen=True)
class Likeness:
    correlation: float
    z: float  # robust deviations above the usual pair
    ratio: float  # to the z of the two samples' last neighbours
    breadth: float  # the correlation in the median part of the block, over that in the whole


Pairs = dict[tuple[int, int], dict[str, Likeness]]  # by the samples' numbers, and then by block


def leading(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Of features x samples, the first principal components (samples x count) and singular values."""
    basis = np.random.default_rng(0).standard_normal((values.shape[1], count + 10), np.float32)
    for _ in range(4):
        basis = np.linalg.qr(values.T @ (values @ basis))[0]
    _, sizes, turn = np.linalg.svd(values @ basis, full_matrices=False)
    return basis @ turn[:count].T, sizes[:count]


def less_factors(values: np.ndarray) -> np.ndarray:
    """Features x samples, without its outstanding principal components: at most 10, or one for 15 samples."""
    p, n = values.shape
    if not (most := min(10, n // 15, p // 15)):
        return values
    factors, sizes = leading(values, most)
    chance = np.vdot(values, values) / n * (1 + np.sqrt(n / p)) ** 2  # the largest square that noise gives
    factors = factors[:, sizes**2 > 1.5 * chance]
    return values - values @ factors @ factors.T


def _tiles(n: int) -> list[np.ndarray]:
    return np.array_split(np.arange(n), -(-n // _TILE))


def _median_part(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The median correlation of two samples over stretches of the features, of at least 5 each.

    The features lie along the last axis, so that many pairs can go together.
    """
    features = one.shape[-1]
    starts = np.linspace(0, features, min(_PARTS, features // 5), endpoint=False).astype(int)
    both, first, second = (np.add.reduceat(x, starts, axis=-1) for x in (one * other, one**2, other**2))
    return np.median(both / np.maximum(np.sqrt(first * second), 1e-12), axis=-1)


def _close_pairs(values: np.ndarray) -> dict[tuple[int, int], Likeness]:
    """Each sample with its nearest neighbours. `values` are standardised features x samples."""
    rest = less_factors(values)
    rest = rest / np.maximum(np.linalg.norm(rest, axis=0), 1e-6)
    n = rest.shape[1]
    nearest, correlation = np.empty((n, _NEIGHBOURS), int), np.empty((n, _NEIGHBOURS))
    for rows in _tiles(n):
        tile = rest[:, rows].T @ rest
        tile[np.arange(len(rows)), rows] = -1
        nearest[rows] = np.argpartition(tile, -_NEIGHBOURS)[:, -_NEIGHBOURS:]
        correlation[rows] = np.take_along_axis(tile, nearest[rows], axis=1)
    usual = np.median(tile)  # one tile has pairs enough
    spread = robust_deviation(tile)
    z = (correlation - usual) / max(spread, 1e-6)
    last = np.maximum(z.min(axis=1), _USUAL)
    ratio = z / ((last[:, None] + last[nearest]) / 2)
    close = np.argwhere(ratio > _RELATIVE_RATIO)
    by_sample = np.ascontiguousarray(rest.T)
    found: dict[tuple[int, int], Likeness] = {}
    for first in range(0, len(close), _PAIRS_TOGETHER):
        own, rank = close[first : first + _PAIRS_TOGETHER].T
        others = nearest[own, rank]
        breadth = _median_part(by_sample[own], by_sample[others]) / correlation[own, rank].clip(1e-6)
        each = map(Likeness, correlation[own, rank], z[own, rank], ratio[own, rank], breadth)
        pairs = zip(np.minimum(own, others).tolist(), np.maximum(own, others).tolist(), strict=True)
        found.update(zip(pairs, each, strict=True))
    return found


class _Distances:
    """The squared distances between a block's samples, and which of them are too small for two patients."""

    def __init__(self, values: np.ndarray) -> None:
        self._values, self._squares = values, np.einsum("ij,ij->j", values, values)
        # Samples without values, or without mutations, are equal without being copies.
        baseline = np.mean(values == values.min(axis=1, keepdims=True), axis=0) > _AT_BASELINE
        self.telling = (self._squares > 0) & ~baseline
        nearest = np.concatenate([self._from(rows).min(axis=1) for rows in _tiles(values.shape[1])])
        nearest = nearest[np.isfinite(nearest)]
        self._limit = max(_COPY * np.quantile(nearest, _MOST), 1e-4 * len(values)) if len(nearest) else 0

    def _from(self, rows: np.ndarray) -> np.ndarray:
        """These samples x all. The distance is infinite to the sample itself, and where it tells nothing."""
        tile = self._squares[rows, None] + self._squares - 2 * self._values[:, rows].T @ self._values
        tile[np.arange(len(rows)), rows] = np.inf
        return np.where(self.telling[rows, None] & self.telling, tile, np.inf)

    def close(self, rows: np.ndarray) -> np.ndarray:
        return self._from(rows) < self._limit


def _in_runs(values: np.ndarray) -> bool:
    """Return whether most features repeat the one before, as the bins of quiet genomes do."""
    return bool(np.mean((values[1:] == values[:-1]).all(axis=1)) > 0.5)


def _copies(blocks: Mapping[str, np.ndarray]) -> Pairs:
    """Each sample that all but equals an earlier one in every block that can tell, with the first of those.

    Many copies of one sample are each other's usual neighbours, and a principal component too, so
    `_close_pairs` cannot see them.
    """
    distances = {name: _Distances(values) for name, values in blocks.items()}
    # Quiet genomes are all alike, so copy number can only bear out another block.
    leading_blocks = [name for name, values in blocks.items() if not (segmented(values) or _in_runs(values))]
    n, found = next(iter(blocks.values())).shape[1], {}
    for rows in _tiles(n) if leading_blocks else ():
        close = {name: own.close(rows) for name, own in distances.items()}
        same = (np.sum(list(close.values()), axis=0) >= min(len(blocks), 2)) & (np.arange(n) < rows[:, None])
        same &= np.any([close[name] for name in leading_blocks], axis=0)
        for name in leading_blocks:
            same &= close[name] | ~np.outer(distances[name].telling[rows], distances[name].telling)
        for k in np.flatnonzero(same.any(axis=1)):
            pair = int(same[k].argmax()), int(rows[k])
            found[pair] = {
                name: Likeness(np.corrcoef(values[:, pair].T)[0, 1], np.inf, np.inf, 1)
                for name, values in blocks.items()
                if close[name][k, pair[0]]
            }
    # A chance pair can be as close where the data have few dimensions, and few copies need no such help.
    copies = Counter(first for first, _ in found)
    return {pair: likeness for pair, likeness in found.items() if copies[pair[0]] >= _MANY_COPIES}


def can_compare(values: np.ndarray) -> bool:
    return len(values) >= _FEWEST_FEATURES and values.shape[1] >= _FEWEST_SAMPLES


def segmented(values: np.ndarray) -> bool:
    """Whether standardised features agree with their neighbours far more than with distant ones."""
    near, far = (
        np.median(np.mean(values * np.roll(values, lag, 0), axis=1)) for lag in (1, len(values) // 2)
    )
    return bool(near - max(far, 0) / 2 > _SEGMENTED)


def alike(blocks: Mapping[str, np.ndarray]) -> Pairs:
    """The pairs that stand out in two blocks, or in the only one. Blocks are as `_close_pairs` takes them."""
    close: Pairs = defaultdict(dict)
    usable = {name: values for name, values in blocks.items() if can_compare(values)}
    if not usable or (len(usable) == 1 and segmented(*usable.values())):
        return {}  # strangers often share their few large events, so copy number needs a second witness
    for name, values in usable.items():
        for pair, likeness in _close_pairs(values).items():
            close[pair][name] = likeness
    needed, n = min(len(usable), 2), next(iter(usable.values())).shape[1]
    searched = n * (n - 1) / 2 * max(len(usable) * (len(usable) - 1) / 2, 1)
    repeats, relatives = _copies(usable), {}
    for pair, found in close.items():
        best = dict(sorted(found.items(), key=lambda item: -item[1].ratio)[:needed])
        if len(best) < needed:
            continue
        r, z, ratio, breadth = np.array([(x.correlation, x.z, x.ratio, x.breadth) for x in best.values()]).T
        joint = z.sum() / np.sqrt(needed)
        by_chance = [_SHORT / np.sqrt(len(usable[name])) for name in best]
        high = np.all(r > np.maximum(by_chance, _REPEAT if needed == 2 else _REPEAT_ALONE))
        if (
            high
            and ratio.min() > _REPEAT_RATIO
            and breadth.min() > _BROAD
            and joint > -ndtri(0.01 / searched)
        ):
            repeats[pair] = best
        if ratio.mean() > _MEAN_RATIO and joint > -ndtri(0.3 / searched):
            relatives[pair] = best
    related = {sample for pair in relatives for sample in pair}
    breadths = [min(x.breadth for x in best.values()) for best in relatives.values()]
    if len(related) >= _RELATED_SHARE * n and np.median(breadths) > _BROAD:
        repeats |= relatives
    return dict(sorted(repeats.items()))
