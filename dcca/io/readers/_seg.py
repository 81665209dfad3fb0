"""Segment files, laid onto bins: each bin is the mean of what covers it, weighted by length."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from dcca._checks import some
from dcca._errors import DccaError
from dcca.datatypes._copy_number import CopyNumber
from dcca.genome._labels import SEX, factorize
from dcca.genome._reconcile import Extent, numbers_are_sex
from dcca.genome._scale import NO_COPIES
from dcca.io.readers._binned import Binned
from dcca.io.readers._columns import base_pairs, number_style
from dcca.io.readers._marks import unmarked
from dcca.io.readers._model import GRID_END, MOST_BINS, Options, Reading, too_many
from dcca.io.readers._names import SUMMARIES, file_samples
from dcca.io.readers._seg_columns import SegmentColumns
from dcca.io.readers._table import Table

_PROBE = 100  # bases, which no oligonucleotide exceeds


def _only_sample(table: Table) -> str:
    """From GATK's header, or else the file's name."""
    groups = (row.cells for row in table.opening if row.cells[0] == "@RG")
    named = next((cell[3:] for cells in groups for cell in cells if cell.startswith("SM:")), None)
    table.names_samples = named is not None
    return named or file_samples([table.name])[0]


def _refuse_overlaps(table: Table, segments: pd.DataFrame, markers: np.ndarray) -> None:
    """Neighbours may share the marker at which they meet. More than that is two profiles under one id."""
    sample, chromosome = (pd.factorize(segments[key])[0] for key in ("sample", "chromosome"))
    start, end, lines = (segments[key].to_numpy() for key in ("start", "end", "line"))
    order = np.lexsort((end, start, chromosome, sample))
    start, end = start[order], end[order]
    marker = (end - start + 1) / np.where(markers[order] >= 1, markers[order], 100)
    shared = end[:-1] - start[1:] + 1
    within = (end[1:] < end[:-1]) | ((start[1:] == start[:-1]) & (end[1:] == end[:-1]))
    real = (shared > 1) & (within | (shared > np.maximum(_PROBE, np.minimum(marker[1:], marker[:-1]))))
    if (real := real & (np.diff(sample[order]) == 0) & (np.diff(chromosome[order]) == 0)).any():
        before, after = order[real.argmax() :][:2]
        raise DccaError(
            f"{table.where(lines[after])}: this segment of {segments['sample'].iloc[after]} overlaps that of "
            f"line {lines[before]}. If two profiles share a sample id, give each its own; if the ids are in "
            "another column, name it with --id-column."
        )


def read_segments(table: Table, columns: SegmentColumns) -> pd.DataFrame:
    """The columns sample, chromosome, start and end (1-based, inclusive), value and line."""
    places, parts, counts = columns.places, [], []
    wanted = {**places.named(), "sample": columns.sample, "markers": columns.markers}
    text = {key: i for key, i in wanted.items() if i is not None and i != columns.value}
    if not places.named().keys() <= text.keys():
        raise DccaError(
            f"{table.name}: {table.header[columns.value]!r} holds places. Choose another --value-column."
        )
    summed = [columns.value] if columns.other_allele is None else [columns.value, columns.other_allele]
    numbers, table.value = number_style(table, table.head(), summed, places.numeric), columns.value
    table.allows_minus_infinity = True
    renamed = False
    only = None if "sample" in text else _only_sample(table)
    for batch in table.batches(list(text.values()), summed, numbers):
        cells = dict(zip(text, batch.text, strict=True))
        start, end = (base_pairs(table, cells[x], batch.lines, text[x], numbers) for x in ("position", "end"))
        codes, labels = factorize(np.asarray(cells["chromosome"], dtype=object))
        if table.options.sex_chromosomes and SEX.keys() & labels:  # before binning, as a file may use both
            labels, renamed = [SEX.get(label, label) for label in labels], True
        part = {
            "sample": np.asarray(cells["sample"], dtype=object) if only is None else only,
            "chromosome": np.array(labels, dtype=object)[codes],
            "start": np.maximum(start.round() + table.zero_based, 1),
            "end": end.round(),
        }
        parts.append(pd.DataFrame({**part, "value": batch.values.sum(axis=1), "line": batch.lines}))
        counts.append(numbers.parse(cells["markers"])[0] if "markers" in text else np.zeros(len(start)))
    segments = pd.concat(parts, ignore_index=True)
    segments["markers"] = np.concatenate(counts)
    if only is None and (totals := [x for x in segments["sample"].unique() if x.lower() in SUMMARIES]):
        table.options.notes.append(f"Left out, as totals and not samples: {some(totals)}.")
        segments = segments[~segments["sample"].isin(totals)]
    if (bad := ~(segments["start"] <= segments["end"]) | (segments["chromosome"] == "")).any():
        raise DccaError(
            f"{table.where(segments['line'].iloc[bad.argmax()])}: a segment needs a chromosome, a start and "
            "an end no smaller. Correct the line."
        )
    if renamed:
        table.options.notes.append("Chromosomes 23 and 24 are stored as X and Y.")
    _refuse_overlaps(table, segments, segments.pop("markers").to_numpy())
    names = " + ".join(repr(table.header[i]) for i in summed)
    table.options.notes.append(
        f"Values are the column{'s' * (len(summed) > 1)} {names} (see --value-column)."
    )
    return segments


def segments_of_one_file(table: Table, columns: SegmentColumns) -> Reading:
    segments = read_segments(table, columns)
    sample, samples = pd.factorize(segments["sample"].to_numpy(dtype=object))
    reading, lines = (
        bin_segments(segments.assign(sample=sample), list(samples), table.options),
        segments["line"],
    )
    reading.sample_places = lambda k: f"line {lines[sample == k].min()}"
    return reading


def _with_floor(means: np.ndarray, options: Options) -> np.ndarray:
    """Put a number in place of -Inf, the logarithm of no copies, since bins are means."""
    if not (none := np.isneginf(means)).any():
        return means
    floor = means[np.isfinite(means)].min(initial=NO_COPIES)
    options.notes.append(
        f"{none.sum():,} segments are -Inf, which means no copies. They are stored as {floor:g}."
    )
    return np.where(none, floor, means)


def _one_name_for_x(segments: pd.DataFrame, options: Options) -> np.ndarray:
    """The chromosomes. Where some samples have a 23 and the others an X, those must be one."""
    chromosome = segments["chromosome"]
    numbered = set(segments["sample"][chromosome == "23"])
    lettered = set(segments["sample"][chromosome == "X"])
    if not numbered or not lettered or numbered & lettered:
        return chromosome.to_numpy(dtype=object)
    parts = (segments[segments["sample"].isin(samples)] for samples in (numbered, lettered))
    extents = [Extent(part.groupby("chromosome")["end"].max().to_dict(), None) for part in parts]
    if not numbers_are_sex(extents):
        raise DccaError(
            "Some samples have a chromosome 23, and the others X. If those are the same, add "
            "--sex-chromosomes. Otherwise give the chromosomes the same names in all samples."
        )
    options.notes.append("Chromosomes 23 and 24 are stored as X and Y.")
    return chromosome.replace(SEX).to_numpy(dtype=object)


def bin_segments(segments: pd.DataFrame, samples: Sequence[str], options: Options) -> Reading:
    """Here the column `sample` holds places in `samples`."""
    code, labels = factorize(_one_name_for_x(segments, options))
    sample = segments["sample"].to_numpy()
    means = unmarked(segments["value"].to_numpy(), options.notes)
    width = options.bin_width
    start, end = segments["start"].to_numpy(np.int64) - 1, segments["end"].to_numpy(np.int64)
    last = pd.Series(end).groupby(code).max().to_numpy()
    first = pd.Series(start // width).groupby(code).min().to_numpy()
    sizes = (last - 1) // width - first + 1
    if (total := int(sizes.sum())) > MOST_BINS:
        at = int(end.argmax())
        remedy = (
            f"The furthest segment is that of {samples[sample[at]]} on line {segments['line'].iloc[at]}, "
            f"which ends at {end[at]:,}. If that is right, choose a larger --bin-width."
        )
        raise too_many(f"Bins of {width:,} bases", total, MOST_BINS, remedy)
    shift = np.cumsum(sizes) - sizes - first  # lays the chromosomes' bins end to end
    start, end = start + shift[code] * width, end + shift[code] * width
    known, means = ~np.isnan(means), _with_floor(means, options)
    binned = Binned.of((total, len(samples)), width, sample[known], start[known], end[known], means[known])
    binned = replace(binned, values=binned.values.astype(options.dtype))
    position = (np.arange(total) - shift.repeat(sizes)) * float(width) + 1
    features = pa.table(
        {
            "chromosome": pa.array(labels).take(np.arange(len(labels)).repeat(sizes)),
            "position": position,
            "end": np.minimum(position + width - 1, last.repeat(sizes)),
            GRID_END: position + width - 1,
        }
    )
    options.notes.append(
        f"{len(segments):,} segments were laid onto bins of {width:,} bases (see --bin-width); "
        "gaps are missing."
    )
    shape = "a row for each segment"
    return Reading(
        "segments",
        False,
        binned.batches(),
        samples,
        features,
        shape=shape,
        binned=binned,
        data_type=CopyNumber.name,
    )
