"""The blocks of genes that explain a result, on its samples, with each gene's own copy number."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis._rows import Rows
from dcca.analysis.explanation._findings import Patients
from dcca.engine._run import Run
from dcca.genome._bands import genome_of
from dcca.genome._scale import SCALE, SCALES
from dcca.inputs._blocks import Assay, as_assays
from dcca.inputs._places import Layout, Places
from dcca.inputs._source import Source
from dcca.prepare._rank import normal_scores
from dcca.results._ids import by_id
from dcca.results._loci import copy_number, has_loci, loci_in
from dcca.results._matching import assays_for, is_copy_number
from dcca.results._nodes import Result, blocks_in
from dcca.segments._arms import arms_of
from dcca.segments._read import admit, read_segments
from dcca.segments._segments import Segments

_NAMED_LIKE_GENES = re.compile(r"expr|rna|meth|prot", re.IGNORECASE)
_FEWEST_SAMPLES = 10
_SLAB = 1 << 18  # values that are worked on at a time
_SLAB_BYTES = 100  # for each: the values, ranks and copy numbers in float64, and their temporaries


@dataclass(frozen=True)
class Block:
    """Its features are in genome order, with the unplaced ones last."""

    name: str
    matrix: xr.DataArray
    places: Places
    samples: np.ndarray  # marks those of the result's samples that it has
    columns: np.ndarray  # says where it has them

    @cached_property
    def source(self) -> Source:
        return Source(self.matrix.data, self.columns)

    def described(self) -> xr.Dataset:
        """Return the features' ids, places and annotations."""
        return xr.Dataset(coords=Assay(self.name, self.matrix).coordinates())


def slabs(chunk: Rows) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield some of the rows, their values, and the normal scores of those, in which a gap is 0."""
    stored = chunk.read()
    step = max(_SLAB // stored.shape[1], 1)
    for part in (slice(first, first + step) for first in range(0, len(stored), step)):
        yield chunk.rows[part], stored[part], np.nan_to_num(normal_scores(stored[part]), copy=False)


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


def matrices_of(result: Result, blocks: Any) -> dict[str, xr.DataArray]:
    """Return the matrices by block. Of a study, a block gets its whole assay unless others share that."""
    nodes = dict(blocks_in(result))
    stored = {name: node.attrs["assay"] for name, node in nodes.items()}
    if not isinstance(blocks, xr.DataTree):
        matrices = {assay.name: assay.matrix for assay in as_assays(blocks, least=1)}
    else:
        matrices = {assay.name: assay.matrix for assay in assays_for("explain", stored, blocks)}
        for name, matrix in matrices.items():
            if list(stored.values()).count(stored[name]) > 1:
                rows = by_id(nodes[name], matrix, np.arange(nodes[name].sizes["feature"]))
                matrices[name] = matrix.isel(feature=rows[rows >= 0])
    # Under another name, a block's genes would be tested against a score that was made from them.
    if (others := matrices.keys() - nodes.keys()) and (absent := nodes.keys() - matrices.keys()):
        raise DccaError(
            f"The result has no block {some(sorted(others))}, and its own {some(sorted(absent))} was not "
            "given. Use the names that the analysis had. Further blocks may come beside those."
        )
    return matrices


def _with_labels(matrix: xr.DataArray, patients: Patients) -> xr.DataArray:
    """A result of unlabelled arrays numbers its samples by their rows, and so these arrays must be too."""
    numbered = "sample" not in matrix.coords and all(isinstance(x, int) for x in patients.samples.labels)
    return matrix.assign_coords(sample=np.arange(matrix.sizes["sample"])) if numbered else matrix


class Blocks:
    """`genes` are all the blocks but the copy number, which is `copies` if the result has one."""

    def __init__(self, result: Result, blocks: Any, patients: Patients) -> None:
        self.matrices = {name: _with_labels(x, patients) for name, x in matrices_of(result, blocks).items()}
        nodes, along = dict(blocks_in(result)), loci_in(result).attrs["along"] if has_loci(result) else None
        genomes = [x for x in self.matrices if x == along or (x in nodes and _holds_copies(nodes[x]))]
        matrices = {name: matrix for name, matrix in self.matrices.items() if name not in genomes}
        if genomes:
            first = along if along in genomes else genomes[0]
            assay = nodes[first].attrs["assay"]
            parts = [self.matrices[name] for name in genomes if nodes[name].attrs["assay"] == assay]
            matrices[first] = parts[0] if len(parts) == 1 else xr.concat(parts, "feature", join="inner")
        if along in matrices and (scale := _stated_scale(result)):
            matrices[along] = matrices[along].assign_attrs({SCALE: scale})
        self.layout = Layout(matrices, None, None, least=1)
        self.genes = [
            _on_samples(assay, places, patients)
            for assay, places in zip(self.layout.assays, self.layout.places, strict=True)
        ]
        self.copies = self.genes.pop() if genomes else None
        if self.copies is not None and not len(self.copies.places):
            self.copies = None
        self._segments: Segments | None = None

    def admit(self, run: Run, task: float, kept: float) -> None:
        """Refuse too little memory for a task on each thread, beside what is `kept`."""
        task += max(
            (_SLAB_BYTES * max(_SLAB, len(x.columns)) + 4 * x.source.chunk_bytes for x in self.genes),
            default=0,
        )
        if self.copies is None:
            run.runner.fit_within(kept, max(task, 1))
        else:
            admit(run, [self.copies.source], 0, task, kept)

    def dosage(self, run: Run, block: Block) -> Dosage | None:
        """Return the copy number at a block's features, or None if either has no places."""
        if (copies := self.copies) is None or not len(block.places):
            return None
        if self._segments is None:
            genome = next(filter(None, (genome_of(x.matrix) for x in (copies, *self.genes))), None)
            arms = arms_of(copies.places, self.layout.labels, genome)
            self._segments = read_segments(
                run, copies.name, copies.source, copies.places, arms, copies.matrix
            )
        probes = np.full(len(block.matrix), -1)
        probes[: len(block.places)] = self._segments.nearest((block.places.start + block.places.end) // 2)
        samples = np.where(copies.samples, np.cumsum(copies.samples) - 1, -1)[block.samples]
        return Dosage(self._segments, probes, samples, np.append(_level(copies, self._segments), 0)[samples])


def _level(copies: Block, segments: Segments) -> np.ndarray:
    """Return how far each sample's stored log ratios lie above its segments. One chunk is enough to tell."""
    if segments.linear:
        return np.zeros(segments.samples)
    stored = copies.source.chunk(0)[: len(copies.places)]
    probes = segments.nearest(copies.places.start[: len(stored)])
    gaps = np.ma.masked_invalid(stored[probes >= 0] - segments.at(probes[probes >= 0]).T)
    return np.ma.median(gaps, axis=0).filled(0) if gaps.size else np.zeros(segments.samples)


def _stated_scale(result: Result) -> str | None:
    """Return the scale that the search for loci was told of, which the assay itself may not record."""
    attrs = copy_number(loci_in(result)).attrs
    return attrs["scale"] if attrs.get("scale_stated") and attrs["scale"] in SCALES else None


def _holds_copies(node: xr.Dataset) -> bool:
    """A fused block may be of genes too, and then its name says so."""
    return is_copy_number(node) and not _NAMED_LIKE_GENES.search(node.attrs["assay"])


def _on_samples(assay: Assay, places: Places, patients: Patients) -> Block:
    what = f"The block {assay.name!r}"
    at = patients.samples.locate(what, assay.samples, assay.matrix.sizes["sample"])
    if (count := np.count_nonzero(at >= 0)) < min(_FEWEST_SAMPLES, len(at)):
        raise DccaError(
            f"{what} has only {count} of the result's {len(at)} samples. Give the study that was analysed."
        )
    return Block(assay.name, assay.matrix, places, at >= 0, at[at >= 0])
