"""Passes over a chunk of raw data, features in rows. `rows` picks the features in use.

A standardised value is (x - center) * gain, and 0 where x is missing.
"""

from typing import Any

import numpy as np

from dcca.kernels._jit import kernel


@kernel
def moments(raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each feature's mean, standard deviation and count of missing values.

    The deviation is exactly 0 for a constant or empty feature, and not finite if a value is infinite.
    """
    m, n = raw.shape
    mean, deviation, missing = np.zeros(m), np.zeros(m), np.zeros(m, np.int32)
    for i in range(m):
        x = raw[i]
        pivot = 0.0  # sums about one of the values lose nothing to a large offset
        for j in range(n):
            if x[j] == x[j]:
                pivot = np.float64(x[j])
                break
        first = second = 0.0
        known = 0
        for j in range(n):
            value = x[j] - pivot if x[j] == x[j] else 0.0
            known += x[j] == x[j]
            first += value
            second += value * value
        missing[i] = n - known
        mean[i] = pivot + first / max(known, 1)
        deviation[i] = np.sqrt(abs(second - first * first / max(known, 1)) / max(known - 1, 1))
    return mean, deviation, missing


@kernel
def standardize(
    raw: np.ndarray, rows: np.ndarray, center: np.ndarray, gain: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(rows)):
        x, z, shift, factor = raw[rows[i]], out[i], center[i], gain[i]
        for j in range(x.size):
            z[j] = (x[j] - shift) * factor if x[j] == x[j] else 0.0


@kernel
def missing_places(raw: np.ndarray, rows: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The missing values of the samples that are `present`, in CSR form."""
    starts = np.zeros(len(rows) + 1, np.int32)
    for i in range(len(rows)):
        x = raw[rows[i]]
        count = 0
        for j in range(x.size):
            count += (x[j] != x[j]) & present[j]
        starts[i + 1] = starts[i] + count
    at = np.empty(starts[-1], np.int32)
    for i in range(len(rows)):
        x = raw[rows[i]]
        found = starts[i]
        for j in range(x.size if starts[i + 1] > found else 0):
            if x[j] != x[j] and present[j]:
                at[found] = j
                found += 1
    return starts, at


@kernel
def repeats(raw: np.ndarray) -> np.ndarray:
    """Which rows equal the one before."""
    same = np.zeros(len(raw), np.bool_)
    for i in range(1, len(raw)):
        x, before = raw[i], raw[i - 1]
        if x[0] == before[0] or x[0] != x[0]:
            differ = 0
            for j in range(x.size):
                differ += (x[j] != before[j]) & ((x[j] == x[j]) | (before[j] == before[j]))
            same[i] = not differ
    return same


@kernel
def furthest(raw: np.ndarray, center: np.ndarray) -> np.ndarray:
    """Each feature's largest distance from its centre."""
    out = np.empty(len(raw))
    for i in range(len(raw)):
        x, shift = raw[i], center[i]
        bits: Any = 0  # sizes order as their bits do, and only an integer maximum vectorises
        for j in range(x.size):
            bits = max(bits, np.float64(abs(x[j] - shift) if x[j] == x[j] else 0.0).view(np.int64))
        out[i] = np.int64(bits).view(np.float64)
    return out
