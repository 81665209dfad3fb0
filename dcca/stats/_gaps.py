"""Gaps in a cloud of points: stretches that hold far fewer points than lie on both sides of them.

A cloud is points x dimensions. Every function takes a stack of clouds, so that the null's draws go together.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

_ROUNDS = 6  # that turn a cut across an axis into a discriminant
_BINS = 100  # along a direction's range
_WINDOWS = (8, 13, 20)  # their widths in bins
_FEWEST_POINTS = 10  # on either side of a gap
_STRAYS = 0.005  # the share of the points at each end that do not count in a range
_LATER = (
    0.25  # times log k comes off a z from axis k, which gives that axis about 1 / k of the first's chance
)
_STEADY = 1e-4  # added to each variance, so that a flat cloud can be whitened


class Gaps(NamedTuple):
    """The clearest gap of each cloud."""

    z: np.ndarray
    above: np.ndarray  # clouds x points: those that lie beyond it


def fewest_points(cohort: int) -> int:
    """Return how many patients each side of a gap must keep."""
    return max(_FEWEST_POINTS, round(0.02 * cohort))


def two_means(clouds: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Cut the points at their mean `along` some directions, and move each cut until two classes fit it.

    The clouds are centred. `along` and the result are clouds x directions x points, and both cut at 0.
    """
    points = clouds.shape[1]
    for _ in range(_ROUNDS):
        above = (along > 0).astype(clouds.dtype)
        count = above.sum(axis=2, keepdims=True).clip(1, points - 1)
        sums = above @ clouds
        upper = sums / count
        lower = -sums / (points - count)
        middle = np.sum((upper - lower) * (upper + lower), axis=2, keepdims=True) / 2
        along = (upper - lower) @ clouds.swapaxes(1, 2) - middle
    return along


def _directions(clouds: np.ndarray) -> np.ndarray:
    """Return the points along each axis, and along the discriminant that a cut across it leads to."""
    centred = clouds - clouds.mean(axis=1, keepdims=True)
    axes = centred.swapaxes(1, 2)
    if (dimensions := clouds.shape[2]) == 1:
        return axes
    covariance = axes @ centred / clouds.shape[1] + _STEADY * np.eye(dimensions, dtype=clouds.dtype)
    whitened = centred @ np.linalg.inv(np.linalg.cholesky(covariance)).swapaxes(1, 2)
    return np.concatenate([axes, two_means(whitened, axes)], axis=1)


def _bins(lines: np.ndarray) -> np.ndarray:
    """Number each point's bin from 1. The strays lie in two more bins, at either end."""
    stray = int(_STRAYS * lines.shape[1])
    ordered = np.sort(lines, axis=1)
    low = ordered[:, [stray]]
    width = np.maximum(ordered[:, [-1 - stray]] - low, 1e-12) * (1 + 1e-5) / _BINS
    return np.floor((lines - low) / width).clip(-1, _BINS).astype(np.int32) + 1


def _excess(more: np.ndarray, fewer: np.ndarray) -> np.ndarray:
    """Return the signed root of the likelihood ratio test that two counts have one mean.

    Their difference over its deviation would understate the nearly empty gap beside a small class.
    """
    every = np.arange(2 * max(more.max(), fewer.max()) + 1)
    entropy = xlogy(every, every)
    total = more + fewer
    ratio = entropy[more] + entropy[fewer] - entropy[total] + total * np.log(2)
    return np.sign(more - fewer) * np.sqrt(2 * ratio.clip(0))


def _window_z(below: np.ndarray, width: int, fewest: int) -> np.ndarray:
    """Return the z of a window that begins at each edge. `below` counts the points below the bins' edges.

    It compares the window with the emptier of the fullest windows to its left and to its right.
    """
    inside = below[:, width:-1] - below[:, : -1 - width]
    fullest_left = np.maximum.accumulate(inside, axis=1)[:, : -2 * width]
    fullest_right = np.maximum.accumulate(inside[:, ::-1], axis=1)[:, ::-1][:, 2 * width :]
    beside = np.minimum(fullest_left, fullest_right)
    within = inside[:, width:-width]
    starts = np.arange(width, width + within.shape[1])
    smaller_side = np.minimum(below[:, starts], below[:, [-1]] - below[:, starts + width])
    z = np.full((len(below), _BINS), -np.inf)
    z[:, starts] = np.where(smaller_side >= fewest, _excess(beside, within), -np.inf)
    return z


def clearest_gaps(clouds: np.ndarray, fewest: int) -> Gaps:
    """Each side of a gap must keep the `fewest` points. A cloud without room for that has a z of -inf.

    The axes come in the order of their strength, and so a later one must show a slightly clearer gap.
    """
    count, points, dimensions = clouds.shape
    bins = _bins(_directions(clouds).reshape(-1, points))
    places = bins + (_BINS + 2) * np.arange(len(bins))[:, None]
    below = (
        np.bincount(places.ravel(), minlength=(_BINS + 2) * len(bins)).reshape(len(bins), -1).cumsum(axis=1)
    )
    z = np.stack([_window_z(below, width, fewest) for width in _WINDOWS], axis=1)
    z = z.reshape(count, -1, len(_WINDOWS), _BINS)
    axis = np.arange(z.shape[1]) % dimensions
    z -= _LATER * np.log1p(axis)[:, None, None]
    direction, window, start = np.unravel_index(z.reshape(count, -1).argmax(axis=1), z.shape[1:])
    cut = start + np.take(_WINDOWS, window) // 2
    every = np.arange(count)
    above = bins.reshape(count, -1, points)[every, direction] > cut[:, None]
    return Gaps(z[every, direction, window, start], above)
