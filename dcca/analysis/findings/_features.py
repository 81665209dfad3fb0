"""The one test of features against findings, whether in cis, in trans or over the whole genome."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from dcca.analysis._rows import Rows
from dcca.inputs._source import Source
from dcca.stats._normal_scores import normal_scores
from dcca.stats._partial import Partial

_SLAB = 1 << 18  # values that are tested at a time
_SLAB_BYTES = 100  # for each: the values, ranks and copy numbers in float64, and their temporaries
_LINK = {"finding": int, "row": int, "correlation": float, "p_value": float, "effect": float}


def task_bytes(source: Source) -> int:
    """Return what one thread takes to test the features of a block."""
    return _SLAB_BYTES * max(_SLAB, source.shape[1]) + 4 * source.chunk_bytes


@dataclass(frozen=True)
class Slab:
    """Some features x samples. In their ranks and their centred values, a gap counts as the mean."""

    rows: np.ndarray
    stored: np.ndarray

    @cached_property
    def ranks(self) -> np.ndarray:
        return np.nan_to_num(normal_scores(self.stored.astype(np.float64)), copy=False)

    @cached_property
    def centred(self) -> np.ndarray:
        values = self.stored.astype(np.float64)
        means = np.nansum(values, axis=1) / np.maximum(np.sum(~np.isnan(values), axis=1), 1)
        return np.nan_to_num(values - means[:, None], copy=False)


def slabs(chunk: Rows, findings: int = 0) -> Iterator[Slab]:
    """Cut a chunk so that neither its values nor their tests against so many findings are large."""
    stored = chunk.read()
    step = max(_SLAB // max(stored.shape[1], findings), 1)
    for first in range(0, len(stored), step):
        yield Slab(chunk.rows[first : first + step], stored[first : first + step])


def joined(parts: Iterable[pd.DataFrame] = ()) -> pd.DataFrame:
    """Return one table of links, which has its columns even if there is no part."""
    return pd.concat([pd.DataFrame(columns=list(_LINK)).astype(_LINK), *parts], ignore_index=True)


def by_locus(parts: Iterable[pd.DataFrame] = ()) -> pd.DataFrame:
    """Return the same for findings that are all loci."""
    return joined(parts).rename(columns={"finding": "locus"})


@dataclass(frozen=True)
class FeatureTest:
    """A model of some findings, and what is asked of it. Rows are those of a block."""

    model: Partial
    findings: np.ndarray  # the number under which each of the model's scores is reported
    two_sided: bool = True
    most: float = 1  # the largest p-value worth keeping
    samples: np.ndarray | slice = field(
        default_factory=lambda: slice(None)
    )  # the model has these of the block
    only: np.ndarray | None = None  # the rows to test, if not all
    skipped: Sequence[np.ndarray] = ()  # for each finding, rows not to test
    own: Callable[[np.ndarray], np.ndarray] | None = None  # gives these rows' own copy number

    def links(self, slab: Slab) -> tuple[pd.DataFrame, np.ndarray]:
        """Return a row for each link that is worth keeping, and each finding's number of tests."""
        wanted = slice(None) if self.only is None else np.isin(slab.rows, self.only)
        rows = slab.rows[wanted]
        ranks = slab.ranks[wanted][:, self.samples]
        own = np.zeros_like(ranks) if self.own is None else self.own(rows)[:, self.samples].astype(np.float64)
        r, p, effect = self.model.test(ranks, slab.centred[wanted][:, self.samples], own, self.two_sided)
        for column, skipped in enumerate(self.skipped):
            p[np.isin(rows, skipped), column] = np.nan
        at = np.nonzero(p <= self.most)
        columns = self.findings[at[1]], rows[at[0]], r[at], p[at], effect[at]
        return pd.DataFrame(dict(zip(_LINK, columns, strict=True))), np.sum(~np.isnan(p), axis=0)


def links_in(tests: Sequence[FeatureTest], chunk: Rows) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the links of one chunk, and the number of tests that were made under each finding's number."""
    parts = []
    counts = np.zeros(max(test.findings.max() for test in tests) + 1, int)
    for slab in slabs(chunk, max(len(test.findings) for test in tests)):
        for test in tests:
            if test.only is None or np.isin(slab.rows, test.only).any():
                links, made = test.links(slab)
                parts.append(links)
                counts[test.findings] += made
    return joined(parts), counts
