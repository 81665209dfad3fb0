"""The scores of another cohort's samples at known loci."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import known_blocks, some
from dcca._errors import DccaError, DccaWarning
from dcca._version import versions
from dcca.engine._run import Run
from dcca.genome._labels import SEX
from dcca.genome._reconcile import Extent
from dcca.inputs._places import STRIDE, Layout
from dcca.inputs._samples import as_text
from dcca.inputs._source import Source
from dcca.results._loci import copy_number
from dcca.results._matching import REACH, same_build
from dcca.results._nodes import Result
from dcca.segments._arms import arms_of
from dcca.segments._read import admit, coverage_doubts, read_segments
from dcca.segments._segments import Segments


def _earlier_build(found: Result) -> str | None:
    """Return the stated build, or else the one that the ends of the searched chromosomes show."""
    node = copy_number(found)
    places = {"chromosome": node["step_chromosome"].variable, "position": node["step_end"].variable}
    return Extent.of(xr.Dataset(coords=places, attrs=node.attrs)).build


def build_of(found: Result, name: str, matrix: xr.DataArray) -> str | None:
    """Return the build that gave the loci their arms, if any. A new block on another build is refused."""
    same_build(name, _earlier_build(found), matrix)
    return copy_number(found).attrs.get("genome")


def build_doubts(found: Result, name: str, matrix: xr.DataArray) -> list[str]:
    """Return a warning if the loci's build is known, and the new block's is not."""
    if not (then := copy_number(found).attrs.get("genome")) or Extent.of(matrix).build:
        return []
    return [
        f"The loci are on {then}, but the genome build of {name!r} is unknown. On another build they would "
        "be sought in the wrong places. State the build (ingest --genome)."
    ]


def on_axis(chromosomes: np.ndarray, labels: list[str]) -> np.ndarray:
    """Where each chromosome starts on the axis of a `Layout` with these `labels`; negative if absent."""
    codes = {SEX.get(label, label): code for code, label in enumerate(labels)}
    codes |= {label: code for code, label in enumerate(labels)}
    return (
        np.array([codes.get(x, codes.get(SEX.get(x, x), -1)) for x in map(str, chromosomes)], np.int64)
        * STRIDE
    )


def probes_at(found: Result, segments: Segments, labels: list[str]) -> np.ndarray:
    """The probe closest to each locus's peak; -1 where none is near."""
    offset = on_axis(found["chromosome"].values, labels)
    probe = segments.nearest(offset + found["peak"].values)
    near = (segments.probes.start[probe] <= offset + found["end"].values + REACH) & (
        segments.probes.end[probe] >= offset + found["start"].values - REACH
    )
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
    layout = Layout({along: _block(found, blocks)}, None, "A score at a locus", least=1)
    (assay,), (places,) = layout.assays, layout.places
    labels = np.arange(assay.matrix.sizes["sample"]) if assay.samples is None else assay.samples.to_numpy()
    as_text(f"The block {along!r}", labels)
    source, arms = (
        Source(assay.matrix.data),
        arms_of(places, layout.labels, build_of(found, along, assay.matrix)),
    )
    with Run() as run:
        admit(run, [source], 0, 0)
        segments = read_segments(run, along, source, places, arms, assay.matrix)
    probes, notes = probes_at(found, segments, layout.labels), coverage_doubts(along, segments)
    if (probes < 0).any():
        absent = some(found["locus"].values[probes < 0])
        notes.append(f"{along} has no probe near the loci {absent}. Their scores are missing.")
    for note in notes:
        warnings.warn(note, DccaWarning, stacklevel=3)
    score = np.where(probes >= 0, segments.focal_at(probes.clip(min=0)), np.nan)
    attrs = {"kind": "transform", "blocks": [along], "samples": len(labels), "settings": {}}
    attrs |= {"versions": versions(), "left_out": {}, "warnings": notes}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords={"locus": found["locus"].values}, attrs=attrs),
            along: xr.Dataset({"score": (("sample", "locus"), score)}, {"sample": labels}),
        }
    )
