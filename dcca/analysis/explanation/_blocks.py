"""The blocks of genes that explain a result, on its samples, with each gene's own copy number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis.findings._features import task_bytes
from dcca.analysis.findings._patients import Patients
from dcca.engine._run import Run
from dcca.genome._scale import SCALES
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import as_assays, as_copy_number, copy_number_among, whole_assays, with_types
from dcca.inputs._places import Layout, Places
from dcca.inputs._source import Source
from dcca.results._ids import by_id
from dcca.results._loci import copy_number, gene_blocks, has_loci, loci_in
from dcca.results._nodes import Result, blocks_in
from dcca.results._prepared import given_for
from dcca.segments._read import admit, segment_bytes, segments_of
from dcca.segments._segments import Segments

_FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Block:
    """Its features are in genome order, with the unplaced ones last."""

    assay: Assay
    places: Places
    samples: np.ndarray  # marks those of the result's samples that it has
    columns: np.ndarray  # says where it has them

    @property
    def name(self) -> str:
        return self.assay.name

    @property
    def matrix(self) -> xr.DataArray:
        return self.assay.matrix

    @cached_property
    def source(self) -> Source:
        return self.assay.source(self.columns)

    def described(self) -> xr.Dataset:
        """Return the features' ids, places and annotations."""
        return xr.Dataset(coords=self.assay.coordinates())


@dataclass(frozen=True)
class Dosage:
    """The log ratio at each feature of one block."""

    segments: Segments
    probes: np.ndarray  # the one at each feature, or -1
    samples: np.ndarray  # the place of each of the block's samples among the segments', or -1
    level: np.ndarray  # each of those samples' median log ratio, which the segments no longer have

    def at(self, rows: np.ndarray) -> np.ndarray:
        """Return rows x samples, with 0 where the copy number is unknown."""
        return self._known(rows, self.segments.at(self.probes[rows].clip(min=0)))

    def of_arm(self, rows: np.ndarray) -> np.ndarray:
        """Return the same for the median of each feature's arm."""
        arms = self.segments.arm_of(self.probes[rows].clip(min=0))
        return self._known(rows, self.segments.arm_level[:, arms])

    def _known(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        known = (self.probes[rows, None] >= 0) & (self.samples >= 0)
        return np.where(known, np.nan_to_num(values[self.samples].T), 0)


def assays_of(result: Result, blocks: Any) -> dict[str, Assay]:
    """Return the assays by block. Of a study, a block gets its whole assay unless others share that."""
    nodes = dict(blocks_in(result))
    if not isinstance(blocks, xr.DataTree):
        assays = {assay.name: assay for assay in as_assays(blocks, least=1)}
    else:
        given = given_for("explain", nodes, blocks)
        by_stored_name = {x.stored_name: x for x in with_types([*{x.stored_name: x for x in given}.values()])}
        assays = {x.name: x.prepared_as(by_stored_name[x.stored_name]) for x in given}
        for name in assays.keys() - {assay.name for assay in whole_assays(given)}:
            matrix = assays[name].matrix
            rows = by_id(nodes[name], matrix, np.arange(nodes[name].sizes["feature"]))
            assays[name] = assays[name].of_features(matrix.isel(feature=rows[rows >= 0]))
    # Under another name, a block's genes would be tested against a score that was made from them.
    if (others := assays.keys() - nodes.keys()) and (absent := nodes.keys() - assays.keys()):
        raise DccaError(
            f"The result has no block {some(sorted(others))}, and its own {some(sorted(absent))} was not "
            "given. Use the names that the analysis had. Further blocks may come beside those."
        )
    return assays


def _with_labels(assay: Assay, patients: Patients) -> Assay:
    """A result of unlabelled arrays numbers its samples by their rows, and so these arrays must be too."""
    if assay.samples is not None or not all(isinstance(x, int) for x in patients.samples.labels):
        return assay
    return replace(assay, matrix=assay.matrix.assign_coords(sample=np.arange(assay.matrix.sizes["sample"])))


def _copy_number(result: Result, assays: Mapping[str, Assay]) -> Assay | None:
    """Return the copy number that the loci were found in, or else the first. Its parts are joined again."""
    if has_loci(result) and (along := loci_in(result).attrs["along"]) in assays:
        assay = as_copy_number(assays[along])
        scale = _stated_scale(result)
        return assay if scale in (None, vars(assay.data_type)["scale"]) else as_copy_number(assay, scale)
    if (first := copy_number_among([assays[x] for x in result.attrs["blocks"] if x in assays])) is None:
        return None
    parts = [assay.matrix for assay in assays.values() if assay.stored_name == first.stored_name]
    return first if len(parts) == 1 else first.of_features(xr.concat(parts, "feature", join="inner"))


class Blocks:
    """`genes` are the blocks of measured levels, and `copies` is the copy number if the result has one."""

    def __init__(self, result: Result, blocks: Any, patients: Patients) -> None:
        self.assays = {name: _with_labels(x, patients) for name, x in assays_of(result, blocks).items()}
        copies = _copy_number(result, self.assays)
        searched = gene_blocks(loci_in(result)) if has_loci(result) else {}
        levels = [x for x in self.assays.values() if x.data_type.measured]
        genes = [x for x in levels if x.name in searched or not x.data_type.holds_copies]
        if copies is not None:
            genes = [x for x in genes if x.name != copies.name]
        self.genes: list[Block] = []
        if genes or copies is not None:  # a study may hold mutations alone
            self.layout = Layout(genes, compared=False) if copies is None else Layout([*genes, copies])
            placed = zip(self.layout.assays, self.layout.places, strict=True)
            self.genes = [_on_samples(assay, places, patients) for assay, places in placed]
        self.copies = None if copies is None else self.genes.pop()

    def _slab_bytes(self) -> float:
        return max((task_bytes(block.source) for block in self.genes), default=0)

    def bytes_needed(self) -> float:
        """Return what reading the blocks takes, on one thread."""
        return self._slab_bytes() + (0 if self.copies is None else sum(segment_bytes(self.copies.source)))

    def admit(self, run: Run, task: float, kept: float) -> None:
        """Refuse too little memory for a task on each thread, beside what is `kept`."""
        task += self._slab_bytes()
        if self.copies is None:
            run.runner.fit_within(kept, max(task, 1))
        else:
            admit(run, [self.copies.source], 0, task, kept)

    def segments(self, run: Run) -> Segments:
        assert self.copies is not None
        return segments_of(run, self.layout, -1, self.copies.columns, self.layout.genome(-1))

    def dosage(self, run: Run, block: Block) -> Dosage | None:
        """Return the copy number at a block's features, or None if either has no places."""
        if (copies := self.copies) is None or not len(block.places):
            return None
        segments = self.segments(run)
        probes = np.full(len(block.matrix), -1)
        probes[: len(block.places)] = segments.nearest(block.places.middle)
        samples = np.where(copies.samples, np.cumsum(copies.samples) - 1, -1)[block.samples]
        return Dosage(segments, probes, samples, np.append(np.nan_to_num(segments.level), 0)[samples])


def _stated_scale(result: Result) -> str | None:
    """Return the scale that the search for loci was told of, which the assay itself may not record."""
    attrs = copy_number(loci_in(result)).attrs
    return attrs["scale"] if attrs.get("scale_stated") and attrs["scale"] in SCALES else None


def _on_samples(assay: Assay, places: Places, patients: Patients) -> Block:
    what = f"The block {assay.name!r}"
    at = patients.samples.locate(what, assay.samples, assay.matrix.sizes["sample"])
    if (count := np.count_nonzero(at >= 0)) < min(_FEWEST_SAMPLES, len(at)):
        raise DccaError(
            f"{what} has only {count} of the result's {len(at)} samples. Give the study that was analysed."
        )
    return Block(assay, places, at >= 0, at[at >= 0])
