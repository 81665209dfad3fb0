"""A look at an assay's stored values, from which its type is decided."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from dcca.genome._labels import factorize
from dcca.solver.blocks._chunked import Chunked

_CHUNKS = 8  # that are read
_STRETCHES = 32  # runs of neighbouring features, over all those chunks
_STRETCH = 64  # features in each
_SAMPLES = 300
_CLIP = 0.999  # the quantile of the sizes at which values are clipped, so that one outlier decides nothing


def spaced(count: int, most: int) -> np.ndarray:
    """Return up to `most` of the numbers below `count`, evenly."""
    most = min(count, max(most, 1))
    return ((np.arange(most) + 0.5) * count / most).astype(int)


@dataclass(frozen=True)
class Survey:
    """An assay that is read only as far as a question needs. Its placed features come first, in order."""

    name: str
    labels: xr.DataArray  # gives the coordinates and attributes; its values are never read
    source: Chunked
    placed: int = 0

    @property
    def features(self) -> int:
        return self.source.shape[0]

    @property
    def samples(self) -> int:
        return self.source.shape[1]

    @cached_property
    def ids(self) -> pd.Index:
        """The features' ids as text, or their numbers if they have none."""
        return pd.Index(self.labels["feature"].values).astype(str)

    @property
    def some_ids(self) -> pd.Index:
        return pd.Index(self.labels["feature"].values[spaced(self.features, 100)]).astype(str)

    @property
    def chromosomes(self) -> int:
        return len(factorize(self.labels["chromosome"].values[: self.placed])[1]) if self.placed else 0

    def read(self, rows: np.ndarray) -> np.ndarray:
        """Return these rows, which must be in order, for every sample. What is not finite becomes a gap."""
        values = self.source.read(rows)
        values[np.isinf(values)] = np.nan
        return values

    @cached_property
    def _looked_at(self) -> tuple[np.ndarray, np.ndarray]:
        """Some stretches of rows from all over the assay, and their values in some samples."""
        numbers = spaced(len(self.source), _CHUNKS)
        columns = spaced(self.samples, _SAMPLES)
        rows, values = [], []
        for number in numbers.tolist():
            every = np.arange(*self.source.edges[number : number + 2])
            stretch = (every - every[:1]) // _STRETCH
            wanted = spaced(-(-len(every) // _STRETCH), _STRETCHES // len(numbers))
            rows.append(every[np.isin(stretch, wanted)])
            values.append(self.read(rows[-1])[:, columns])
        return np.concatenate(rows), np.concatenate(values, dtype=np.float64)

    @property
    def values(self) -> np.ndarray:
        """Some features x some samples."""
        return self._looked_at[1]

    @cached_property
    def known(self) -> np.ndarray:
        """Those values in one list, without the gaps."""
        return self.values[~np.isnan(self.values)]

    @cached_property
    def lowest(self) -> float:
        return float(self.known.min(initial=np.inf))

    @cached_property
    def highest(self) -> float:
        return float(self.known.max(initial=-np.inf))

    @cached_property
    def whole_numbers(self) -> bool:
        return bool((self.known == self.known.round()).all())

    @cached_property
    def profiles(self) -> np.ndarray:
        """The placed features' values, less each sample's mean. A gap is 0."""
        rows, values = self._looked_at
        centred = np.ma.masked_invalid(values[rows < self.placed]).anom(axis=0).filled(0)
        limit = np.quantile(abs(centred), _CLIP) if centred.size else 0
        return centred.clip(-limit, limit)

    def agreement(self, lag: int) -> float:
        """Return the correlation, along each sample's genome, of placed features that lie `lag` apart."""
        rows = self._looked_at[0][: len(self.profiles)]
        paired = rows[lag:] - rows[:-lag] == lag
        first = self.profiles[:-lag][paired]
        second = self.profiles[lag:][paired]
        sizes = np.linalg.norm(first) * np.linalg.norm(second)
        return float(np.sum(first * second) / sizes) if sizes > 0 else 0.0
