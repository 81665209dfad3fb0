"""What `check` keeps of each block: some features from all over it, and those of the sex chromosomes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcca.analysis._rows import read_rows
from dcca.datatypes._survey import spaced
from dcca.datatypes._type import DataType
from dcca.engine._run import Run
from dcca.genome._labels import SEX
from dcca.inputs._glance import standardized
from dcca.inputs._places import Layout, Places
from dcca.inputs._source import Source

_FEATURES, _VALUES = 20_000, 6_000_000  # the most that are kept of a block
_CHUNKS = 32  # that are read of a block without positions
_OF_SEX = 0.1  # of that, for each sex chromosome
_COMPARED = 4000  # features on which samples are compared with each other
KEPT_BYTES, WORK_BYTES = 8, 24  # for each value: as read and standardised; and while one block is worked on


def kept_values(source: Source) -> int:
    return int((1 + 2 * _OF_SEX) * min(min(source.shape[0], _FEATURES) * source.shape[1], _VALUES))


def _from_few_chunks(source: Source, most: int) -> np.ndarray:
    """Return up to so many rows. They need not cover a genome, so most chunks can stay unread."""
    chunks = spaced(len(source), _CHUNKS)
    among = np.concatenate([np.arange(*source.edges[number : number + 2]) for number in chunks])
    return among[spaced(len(among), most)]


@dataclass(frozen=True)
class Finding:
    sample: int
    problem: str
    block: str
    evidence: str
    other_sample: int | None = None


@dataclass(frozen=True)
class Look:
    name: str
    values: np.ndarray  # features x samples
    places: Places  # of the first of them
    chromosome: np.ndarray  # each one's label
    present: np.ndarray  # the samples that the block has
    data_type: DataType

    @classmethod
    def of(cls, run: Run, layout: Layout, k: int, source: Source) -> Look:
        (p, n), places = source.shape, layout.places[k]
        chromosome = np.full(p, -1)
        chromosome[: len(places)] = places.chromosome
        labels = np.array([*(SEX.get(label, label) for label in layout.labels), ""], object)
        most = min(_FEATURES, _VALUES // n)
        rows = spaced(p, most) if len(places) else _from_few_chunks(source, most)
        for code in np.flatnonzero(np.isin(labels, ["X", "Y"])):
            own = np.flatnonzero(chromosome == code)
            rows = np.union1d(rows, own[spaced(len(own), int(_OF_SEX * most))])
        name = layout.assays[k].name
        values = read_rows(run, name, source, rows).astype(np.float32, copy=False)
        return cls(
            name,
            values,
            places.of(rows),
            labels[chromosome[rows]],
            source.present,
            layout.assays[k].data_type,
        )

    @cached_property
    def missing(self) -> np.ndarray:
        """Each sample's share of gaps, among the features that most samples have."""
        gaps = np.isnan(self.values)
        usual = gaps[:, self.present].mean(axis=1) < 0.5
        return gaps[usual].mean(axis=0) if usual.any() else gaps.mean(axis=0)

    @cached_property
    def constant(self) -> np.ndarray:
        """Marks the samples with one value throughout, unless that only means that they carry nothing."""
        telling = len(self.values) >= 10 and not self.data_type.lists_carriers
        return (np.fmax.reduce(self.values) == np.fmin.reduce(self.values)) & telling

    @cached_property
    def usable(self) -> np.ndarray:
        return (self.missing <= 0.5) & ~self.constant

    @cached_property
    def compared(self) -> np.ndarray:
        """Standardised features x samples, with 0 for the samples that are not usable."""
        return standardized(np.where(self.usable, self.values[spaced(len(self.values), _COMPARED)], np.nan))
