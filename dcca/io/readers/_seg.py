"""Segment files, laid onto bins: each bin is the mean of what covers it, weighted by length."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from dcca._errors import DccaError
from dcca.genome._labels import factorize
from dcca.io.readers import _names
from dcca.io.readers._columns import Places, base_pairs, number_style
from dcca.io.readers._model import BATCH_VALUES, MOST_BINS, Reading, too_many
from dcca.io.readers._table import Table


def segment_value(table: Table) -> int | None:
    """The column of segment means, if this is a table of segments."""
    if len(table.header) > 12 or len(Places.of(table).named()) < 3:
        return None
    if (column := _names.find(table.header, _names.SEGMENT_VALUE)) is not None:
        return column
    ids = [row.cells[0] for row in table.head()]
    if table.name.lower().removesuffix(".gz").endswith(".seg"):
        return len(table.header) - 1
    if _names.plain(table.header[0]) in _names.SAMPLE_ID and len(set(ids)) < len(ids):
        return _names.find(table.header, _names.OTHER_SEGMENT_VALUE)
    return None


def _segments(table: Table, value: int) -> pd.DataFrame:
    places = Places.of(table)
    identifier = (
        table.column(table.options.id_column)
        if table.options.id_column
        else _names.find(table.header, _names.SAMPLE_ID) or 0
    )
    numbers, parts = number_style(table, table.head(), [value], places.numeric), []
    for batch in table.batches([identifier, *places.named().values()], [value], numbers):
        start, end = (
            base_pairs(table, cells, batch.lines, i, numbers)
            for cells, i in zip(batch.text[2:], places.numeric, strict=True)
        )
        sample, chromosome = (np.asarray(cells, dtype=object) for cells in batch.text[:2])
        columns = {
            "sample": sample,
            "chromosome": chromosome,
            "start": np.maximum(start.round(), 1),
            "end": end.round(),
        }
        parts.append(pd.DataFrame({**columns, "value": batch.values[:, 0], "line": batch.lines}))
    return pd.concat(parts, ignore_index=True)


def read_segments(table: Table, value: int) -> Reading:
    segments, width = _segments(table, value), table.options.bin_width
    code, labels = factorize(segments["chromosome"].to_numpy(dtype=object))
    sample, samples = pd.factorize(segments["sample"].to_numpy(dtype=object))
    if (bad := ~(segments["start"] <= segments["end"]).to_numpy() | (np.array(labels)[code] == "")).any():
        line = segments["line"].iloc[bad.argmax()]
        raise DccaError(
            f"{table.where(line)}: a segment needs a chromosome, a start and an end no smaller. "
            "Correct the line."
        )
    order = np.lexsort((segments["start"], code, sample))
    code, sample, means, lines = (
        code[order],
        sample[order],
        segments["value"].to_numpy()[order],
        segments["line"].to_numpy()[order],
    )
    start, end = segments["start"].to_numpy(np.int64)[order] - 1, segments["end"].to_numpy(np.int64)[order]
    if (overlap := (np.diff(sample) == 0) & (np.diff(code) == 0) & (start[1:] + 1 < end[:-1])).any():
        at = int(overlap.argmax())
        raise DccaError(
            f"{table.where(lines[at + 1])}: "
            f"this segment of {samples[sample[at]]} overlaps that of line {lines[at]}. "
            "If two profiles share a sample id, give each its own."
        )

    first = pd.Series(start // width).groupby(code).min().to_numpy()
    sizes = pd.Series((end - 1) // width).groupby(code).max().to_numpy() - first + 1
    if (total := int(sizes.sum())) > MOST_BINS:
        raise too_many(
            f"{table.name}, bins of {width:,} bases", total, MOST_BINS, "Choose a larger --bin-width."
        )
    shift = np.cumsum(sizes) - sizes - first  # lays the chromosomes' bins end to end
    start, end = start + shift[code] * width, end + shift[code] * width
    known = ~np.isnan(means)

    def batches() -> Iterator[np.ndarray]:
        step = max(1, BATCH_VALUES // len(samples))
        for lo in range(0, total, step):
            hi = min(lo + step, total)
            near = np.flatnonzero(known & (start < hi * width) & (end > lo * width))
            begin = np.maximum(start[near] // width, lo)
            count = np.minimum((end[near] - 1) // width + 1, hi) - begin
            which, bins = (
                near.repeat(count),
                np.arange(count.sum()) + (begin - np.cumsum(count) + count).repeat(count),
            )
            cover = np.minimum(end[which], (bins + 1) * width) - np.maximum(start[which], bins * width)
            cell, size = (bins - lo) * len(samples) + sample[which], (hi - lo) * len(samples)
            covered = np.bincount(cell, cover, size)
            mean = np.bincount(cell, cover / covered[cell] * means[which], size)
            yield np.where(covered > 0, mean, np.nan).reshape(hi - lo, -1).astype(table.options.dtype)

    position = (np.arange(total) - shift.repeat(sizes)) * float(width) + 1
    features = pa.table(
        {
            "chromosome": pa.array(labels).take(np.arange(len(labels)).repeat(sizes)),
            "position": position,
            "end": position + width - 1,
        }
    )
    table.options.notes.append(
        f"{len(order):,} segments were laid onto bins of {width:,} bases (see --bin-width); gaps are missing."
    )
    return Reading(
        "segments", False, batches(), list(samples), features, lambda k: f"line {lines[sample == k].min()}"
    )
