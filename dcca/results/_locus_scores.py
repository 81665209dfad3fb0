"""The scores of another cohort's samples at known loci."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import known_blocks, some
from dcca._errors import DccaError, DccaWarning
from dcca._version import versions
from dcca.engine._provenance import access_to, preparations
from dcca.engine._run import Run
from dcca.genome._reconcile import Extent
from dcca.inputs._blocks import as_assays
from dcca.inputs._places import Layout, Places
from dcca.inputs._samples import as_text
from dcca.results._loci import copy_number
from dcca.results._matching import REACH, same_build
from dcca.results._nodes import Result
from dcca.segments._read import admit, coverage_doubts, segments_of
from dcca.segments._segments import Segments


def _earlier_build(found: Result) -> str | None:
    """Return the stated build, or else the one that the ends of the searched chromosomes show."""
    node = copy_number(found)
    places = {"chromosome": node["step_chromosome"].variable, "position": node["step_end"].variable}
    return Extent.of(xr.Dataset(coords=places, attrs=node.attrs)).build


def build_of(found: Result, name: str, matrix: xr.DataArray) -> str | None:
    """Return the build that gave the loci their arms, if any. The new block must be known to be on it."""
    same_build(name, _earlier_build(found), matrix)
    if (then := copy_number(found).attrs.get("genome")) and not Extent.of(matrix).build:
        raise DccaError(
            f"The loci are on {then}, but the genome build of {name!r} is unknown. On another build they "
            "would be sought in the wrong places. State the build (ingest --genome)."
        )
    return then


def probes_at(found: Result, segments: Segments, labels: list[str]) -> np.ndarray:
    """The probe closest to each locus's peak; -1 where none is near."""
    chromosomes = found["chromosome"].values
    limits = Places.on_axis(labels, chromosomes, found["start"].values, found["end"].values)
    peaks = Places.on_axis(labels, chromosomes, found["peak"].values, found["peak"].values)
    probe = segments.nearest(peaks.start)
    probes = segments.probes
    near = (probes.start[probe] <= limits.end + REACH) & (probes.end[probe] >= limits.start - REACH)
    return np.where(near, probe, -1)


def _block(found: Result, blocks: Any) -> Any:
    along, assay = found.attrs["along"], copy_number(found).attrs["assay"]
    if not isinstance(blocks, xr.DataTree):
        known_blocks("The loci's copy number", [along], list(map(str, blocks)))
        return {str(name): block for name, block in blocks.items()}[along]
    if assay not in blocks.children:
        raise DccaError(f"The loci need the assay {assay}, but the study has: {some(blocks.children)}.")
    return blocks[assay]


def transform_loci(found: Result, blocks: Any) -> xr.DataTree:
    along = found.attrs["along"]
    assays = as_assays({along: _block(found, blocks)}, least=1, copies=along)
    layout = Layout(assays, use="A score at a locus")
    (assay,) = layout.assays
    labels = np.arange(assay.matrix.sizes["sample"]) if assay.samples is None else assay.samples.to_numpy()
    as_text(f"The block {along!r}", labels)
    genome = build_of(found, along, assay.matrix)
    with Run() as run:
        admit(run, [assay.source()], 0, 0)
        segments = segments_of(run, layout, 0, np.arange(len(labels)), genome)
    probes, notes = probes_at(found, segments, layout.labels), coverage_doubts(along, segments)
    if (probes < 0).any():
        absent = some(found["locus"].values[probes < 0])
        notes.append(f"{along} has no probe near the loci {absent}. Their scores are missing.")
    for note in notes:
        warnings.warn(note, DccaWarning, stacklevel=3)
    score = np.where(probes >= 0, segments.focal_at(probes.clip(min=0)), np.nan)
    attrs = {"kind": "transform", "blocks": [along], "samples": len(labels), "settings": {}}
    attrs |= {"versions": versions(), "left_out": {}, "warnings": notes, "prepared": preparations(assays)}
    attrs |= access_to(assays, found).attrs
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords={"locus": found["locus"].values}, attrs=attrs),
            along: xr.Dataset({"score": (("sample", "locus"), score)}, {"sample": labels}),
        }
    )
