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
from dcca.results._nodes import Result
from dcca.segments._read import admit, arms_of, read_segments
from dcca.segments._segments import Segments

_REACH = 1_000_000  # base pairs from a locus's limits within which a probe can stand for it


def build_of(found: Result, name: str, matrix: xr.DataArray) -> str | None:
    """The build that the loci and the new block share, if either has one."""
    then, now = copy_number(found).attrs.get("genome"), Extent.of(matrix).build
    if then and now and then != now:
        raise DccaError(
            f"The loci are on {then}, but {name!r} is on {now}, so their places cannot be compared. Ingest "
            f"it again with positions on {then}."
        )
    return then


def probes_at(found: Result, segments: Segments, labels: list[str]) -> np.ndarray:
    """The probe closest to each locus's peak; -1 where none is near. `labels` are those of its `Layout`."""
    codes = {SEX.get(label, label): code for code, label in enumerate(labels)} | {
        label: code for code, label in enumerate(labels)
    }
    own = [codes.get(label, codes.get(SEX.get(label, label), -1)) for label in found["chromosome"].values]
    offset = np.array(own, np.int64) * STRIDE
    probe = segments.nearest(offset + found["peak"].values)
    near = (segments.probes.start[probe] <= offset + found["end"].values + _REACH) & (
        segments.probes.end[probe] >= offset + found["start"].values - _REACH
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
        segments = read_segments(run, along, source, places, arms)
    probes, notes = probes_at(found, segments, layout.labels), []
    if (probes < 0).any():
        notes.append(f"{along} has no probe near the loci {some(found['locus'].values[probes < 0])}.")
        warnings.warn(f"{notes[0]} Their scores are missing.", DccaWarning, stacklevel=3)
    score = np.where(probes >= 0, segments.focal_at(probes.clip(min=0)), np.nan)
    attrs = {"kind": "transform", "blocks": [along], "samples": len(labels), "settings": {}}
    attrs |= {"versions": versions(), "left_out": {}, "warnings": notes}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords={"locus": found["locus"].values}, attrs=attrs),
            along: xr.Dataset({"score": (("sample", "locus"), score)}, {"sample": labels}),
        }
    )
