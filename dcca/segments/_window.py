"""Cutting one window of neighbouring probes into each sample's runs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from dcca._checks import infinite
from dcca.genome._scale import NO_COPIES
from dcca.inputs._source import Source
from dcca.kernels._segments import segment

_STEADY = 0.02  # values that change at fewer probes than this are read as their changes alone


@dataclass(frozen=True)
class Window:
    """Neighbouring probes of one arm."""

    name: str
    source: Source  # just the chunks that hold them
    rows: range  # of that source

    @classmethod
    def of(cls, name: str, source: Source, rows: range) -> Window:
        first, last = np.searchsorted(source.edges, [rows.start, rows.stop - 1], "right") - 1
        offset = source.edges[first]
        return cls(name, source.cut(range(first, last + 1)), range(rows.start - offset, rows.stop - offset))

    def parts(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield probes x samples, a chunk at a time, with the number of its first probe in the window."""
        for number, (first, last) in enumerate(pairwise(self.source.edges)):
            lo, hi = max(first, self.rows.start), min(last, self.rows.stop)
            part = self.source.chunk(number)[lo - first : hi - first]
            yield lo - self.rows.start, part.astype(np.float32, copy=False)

    def finite(self, values: np.ndarray) -> np.ndarray:
        """Return the values with -Inf as no copies."""
        if not np.isinf(values).any():
            return values
        if np.isposinf(values).any():
            raise infinite(f"The block {self.name!r}")
        return np.where(np.isneginf(values), np.float32(NO_COPIES), values)


@dataclass(frozen=True)
class Runs:
    """Of a window. `start` counts the probes that were `kept`."""

    kept: np.ndarray
    empty: int  # probes that no sample has
    sample: np.ndarray
    start: np.ndarray
    value: np.ndarray
    noise: np.ndarray


def _kept(missing: np.ndarray, samples: int) -> tuple[np.ndarray, int]:
    return missing * 2 < samples, int(np.count_nonzero(missing == samples))


def _of_profiles(profiles: np.ndarray) -> Runs:
    """Segment each row of samples x probes."""
    kept, empty = _kept(np.asarray(sum(np.isnan(x).astype(np.int32) for x in profiles)), len(profiles))
    starts, values, noise = zip(*(segment(x if np.all(kept) else x[kept]) for x in profiles), strict=True)
    sample = np.repeat(np.arange(len(profiles), dtype=np.int32), [len(x) for x in starts])
    return Runs(kept, empty, sample, np.concatenate(starts), np.concatenate(values), np.array(noise))


def _differs(part: np.ndarray) -> np.ndarray:
    """Mark the values that differ from the row above. Bits are compared, so that NaN equals NaN."""
    bits = part.view(np.uint32)
    return bits[1:] != bits[:-1]


def _changes(parts: Iterable[tuple[int, np.ndarray]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sample, first probe and value of each stretch of equal values, by sample and then probe."""
    found, last = [], None
    for lo, part in parts:
        opens = (
            np.arange(part.shape[1]) if last is None else np.flatnonzero(_differs(np.array([last, part[0]])))
        )
        row, sample = np.divmod(np.r_[opens, part.shape[1] + np.flatnonzero(_differs(part))], part.shape[1])
        found.append((sample.astype(np.int32), (lo + row).astype(np.int32), part[row, sample]))
        last = part[-1]
    sample, start, value = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(sample, kind="stable")
    return sample[order], start[order], value[order]


def _of_changes(sample: np.ndarray, start: np.ndarray, value: np.ndarray, samples: int, probes: int) -> Runs:
    """Give what `_of_profiles` would, without laying the values out on every probe."""
    following = np.append(start[1:], 0)
    stop, gap = np.where(following > 0, following, probes), np.isnan(value)
    opened, closed = (np.bincount(x[gap], minlength=probes + 1) for x in (start, stop))
    kept, empty = _kept(np.cumsum(opened - closed)[:-1], samples)
    before = np.r_[0, np.cumsum(kept)]
    known = ~gap & (before[stop] > before[start])
    owner, first, after, level = sample[known], before[start[known]], before[stop[known]], value[known]
    leads = np.diff(owner, prepend=-1) > 0
    opens = leads | (level != np.roll(level, 1))
    counts, values = np.bincount(owner[opens], minlength=samples), np.bincount(owner, after - first, samples)
    if ((counts - 1) * 2 >= np.maximum(values - 1, 1)).any():  # some sample is noisy after all
        return _of_profiles(np.repeat(value, stop - start).reshape(samples, probes))
    first = np.where(leads, 0, (np.roll(after, 1) + first) // 2)  # two runs share the gap between them
    absent = np.flatnonzero(counts == 0)  # each of these samples is one run of NaN
    at, noise = np.searchsorted(owner[opens], absent), np.where(counts, 0, np.nan)
    columns = (owner, absent), (first, 0), (level.astype(np.float64), np.nan)
    sample, start, value = (np.insert(column[opens], at, added) for column, added in columns)
    return Runs(kept, empty, sample, start, value, noise)


def runs_of(_: None, window: Window) -> Runs:
    shape, parts = (window.source.shape[1], len(window.rows)), window.parts()
    lo, first = next(parts)
    parts = chain([(lo, first)], parts)
    if np.count_nonzero(_differs(first)) < _STEADY * (first.size - shape[0]):
        sample, start, value = _changes(parts)
        return _of_changes(sample, start, window.finite(value), *shape)
    profiles = np.empty(shape, np.float32)
    for lo, part in parts:
        profiles[:, lo : lo + len(part)] = window.finite(part).T
    return _of_profiles(profiles)
