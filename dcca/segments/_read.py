"""One pass over an assay of copy number, which leaves only its segments."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from dcca._errors import DccaError
from dcca.datatypes._copy_number import CopyNumber
from dcca.engine._run import Run
from dcca.inputs._places import Layout, Places
from dcca.inputs._source import Source
from dcca.kernels._segments import segment
from dcca.segments._arms import Arm, arms_of
from dcca.segments._scale import as_log_ratios
from dcca.segments._segments import Segments
from dcca.segments._window import Window, runs_of

_WINDOW = 8192  # probes in a task. It is fixed, so that a sample's segments do not depend on the run
_USUAL_RUNS = 400  # in a tumour's genome
_RUN_BYTES = 100  # a run's sample, start, stop, key and value, and their copies while it is sorted
_PROBE_BYTES = 32  # a kept probe's row, start, end and chromosome
_SCARCE, _TOO_SCARCE = 0.1, 0.4  # shares of the probes that were left out, for a warning and for a refusal
_COVER = "Give an assay that covers the samples, or segments that include the unchanged stretches."
_TINY = 32 << 20  # bytes that are read sooner than a cluster starts


def _windows(arm: range) -> list[range]:
    cuts = np.linspace(arm.start, arm.stop, -(-len(arm) // _WINDOW) + 1).astype(int)
    return [range(lo, hi) for lo, hi in pairwise(cuts)]


def _load_kernels() -> None:
    segment(np.arange(4, dtype=np.float32))


def _first_chunk(source: Source) -> None:
    source.chunk(0)


def segment_bytes(source: Source) -> tuple[float, float]:
    """Return what a block's segments take, and what one task takes to find them."""
    probes, samples = source.shape
    runs = samples * min(probes, _USUAL_RUNS + probes // _WINDOW)
    window = 4 * samples * min(_WINDOW, probes) + 3 * source.chunk_bytes
    return _RUN_BYTES * runs + _PROBE_BYTES * probes, window


def admit(run: Run, sources: Sequence[Source], k: int, task: float, besides: float = 0) -> None:
    """Refuse too little memory to segment block k, or for a later `task` of so many bytes on each thread.

    The analysis keeps so many bytes `besides` the segments.
    """
    source = sources[k]
    kept, window = segment_bytes(source)
    run.runner.budget.after(_load_kernels)
    run.runner.fit_within(besides + kept, max(window, task), tiny=source.nbytes < _TINY)
    run.runner.check([partial(_first_chunk, own) for own in sources if own.stored])


def segments_of(run: Run, layout: Layout, k: int, columns: np.ndarray, genome: str | None) -> Segments:
    """Return the log ratios of block k, for its samples `columns`. One of -1 has no values.

    The assay keeps them, so a later step on the same samples, or on fewer, reads nothing.
    """
    assay = layout.assays[k]
    arms = arms_of(layout.places[k], layout.labels, genome)
    wanted = columns[columns >= 0]
    kept = assay.segmented
    if kept.get("arms") != arms or not np.isin(wanted, kept["columns"]).all():
        assert isinstance(assay.data_type, CopyNumber)
        stored = _read(run, assay.name, assay.source(wanted).as_stored(), layout.places[k], arms)
        kept.update(arms=arms, columns=wanted, segments=as_log_ratios(stored, assay.name, assay.data_type))
    if np.array_equal(kept["columns"], columns):
        return kept["segments"]
    return kept["segments"].of_samples(pd.Index(kept["columns"]).get_indexer(columns))


def _read(run: Run, name: str, source: Source, places: Places, arms: Sequence[Arm]) -> Segments:
    """Return the stored values, denoised if they were raw. Probes that half the samples lack are left out."""
    wanted = [(number, rows) for number, arm in enumerate(arms) for rows in _windows(arm.rows)]
    found = run.pool.spread(runs_of, None, [Window.of(name, source, rows) for _, rows in wanted])
    parts, probes, arm_sizes = [], [], np.zeros(len(arms), int)
    empty = 0
    with run.progress.bar(f"Segments of {name}", len(wanted)) as advance:
        for (arm, rows), runs in zip(wanted, found, strict=True):
            empty += runs.empty
            if runs.kept.any():
                parts.append(runs)
                probes.append(rows.start + np.flatnonzero(runs.kept))
                arm_sizes[arm] += runs.kept.sum()
            advance(1)
    if not parts:
        raise DccaError(f"No probe of {name!r} has values in over half of the samples. {_COVER}")
    offsets = np.cumsum([0, *map(len, probes)])
    sample = np.concatenate([runs.sample for runs in parts])
    order = np.argsort(sample, kind="stable")
    noise = np.ma.median(np.ma.masked_invalid([runs.noise for runs in parts]), axis=0)
    return Segments(
        probes=places.of(np.concatenate(probes)),
        arms=[arm for arm, size in zip(arms, arm_sizes, strict=True) if size],
        arm_edges=np.unique(np.r_[0, np.cumsum(arm_sizes)]),
        samples=source.shape[1],
        sample=sample[order],
        start=np.concatenate([runs.start + lo for runs, lo in zip(parts, offsets, strict=False)])[order],
        value=np.concatenate([runs.value for runs in parts])[order],
        noise=noise.filled(np.nan),
        level=np.zeros(source.shape[1]),
        scarce=int(len(places) - offsets[-1] - empty),
        empty=empty,
    )


def coverage_doubts(name: str, segments: Segments) -> list[str]:
    """Return the warnings on how the assay was read, or refuse segments that cover too little of it."""
    share = segments.scarce / (segments.scarce + len(segments.probes))
    lack = f"{share:.0%} of the probes or bins of {name!r} have values in only half of the samples or fewer"
    if share > _TOO_SCARCE and not (segments.noise > 0).any():
        raise DccaError(f"{lack}, as when a file lists only the changed segments. {_COVER}")
    return [*segments.doubts, *[f"{lack}, and no locus can be found there. {_COVER}"] * (share > _SCARCE)]
