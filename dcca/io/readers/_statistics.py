"""Telling columns of samples from columns of statistics, by their names and by their values.

Samples are named alike, and hold alike values. A table of results has another quantity in each column.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._cells import Numbers
from dcca.io.readers._table import Row, Table

_QUANTITIES = _names.MEASURE | _names.words_of(
    "pvalues qvalue qvalues qval adj adjusted fwer bonferroni score scores zscore stat statistic tstat lfc "
    "lfcse logcpm aveexpr fold foldchange stderr stdev std variance frequency freq fraction frac percent "
    "percentage pct probability prob amplitude rank length len size width distance position pos start end "
    "chromosome number num entrez genes peptides sequences probes markers quality qual vaf maf odds "
    "correlation purity ploidy threshold cutoff bias mappability rate"
)
_QUALIFIERS = _names.words_of(
    "p q z t n value values log log10 mean median average avg total min max sd se ref alt amp del gain loss "
    "residual peak region gene id in of per unique read variant tumor tumour normal change ratio gc "
    "proteotypic"
)
_LETTERS = _names.words_of("p q se pvalue qvalue pvalues qvalues zscore")  # whole names, such as "p-value"
_JUDGED = 300  # columns; statistics come first or last
_APART = 300  # times larger or smaller than the typical column, which one sample of an assay seldom is


def _words(name: str) -> list[str]:
    if _names.plain(name) in _QUANTITIES | _LETTERS:
        return [_names.plain(name)]
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", re.sub(r"(?i)\b([pq])[ ._-]?val(ue)?s?\b", r"\1value", spaced).lower())


def _is_series(names: Sequence[str]) -> list[bool]:
    """Which names differ from two others only in their numbered parts."""
    shapes = [re.sub(r"((?<![^\W_])[^\W\d_]{1,2})?\d[^\W_]*", "0", name) for name in names]
    counts = Counter(shapes)
    return [counts[shape] > 2 and "0" in shape for shape in shapes]


def _named_as_statistics(names: Sequence[str]) -> tuple[list[bool], list[bool]]:
    """Which names speak of a quantity, and which have only such words. A_count and B_count are samples."""
    words = [_words(name) for name in names]
    known = [frozenset(own) & (_QUANTITIES | _QUALIFIERS | _LETTERS) for own in words]
    bare = [set(own) == found for own, found in zip(words, known, strict=True)]
    shared = Counter(found for found, only in zip(known, bare, strict=True) if not only)
    speaks = [
        (bool(found & _QUANTITIES) or (len(own) == 1 and own[0] in _LETTERS))
        and (only or not (series or shared[found] >= max(2, 0.7 * shared.total())))
        for own, found, only, series in zip(words, known, bare, _is_series(names), strict=True)
    ]
    return speaks, bare


def _unlike(head: Sequence[Row], columns: Sequence[int], numbers: Numbers) -> np.ndarray:
    """Which columns hold another kind of number than the typical one: in size, or in size and wholeness."""
    rows = head[:200]
    values = np.abs(numbers.parse([row.cells[i] for row in rows for i in columns])[0]).reshape(len(rows), -1)
    used = [column[(column > 0) & np.isfinite(column)] for column in values.T]
    judged = np.array([len(column) >= 3 for column in used])
    odd = np.zeros(len(columns), bool)
    if judged.sum() > 2:
        size = np.log10([np.median(column) for column in used if len(column) >= 3])
        whole = np.array([not (column % 1).any() for column in used if len(column) >= 3])
        gap = abs(size[:, None] - size) + (whole[:, None] != whole) * np.log10(_APART) / 2
        alike = gap < np.log10(_APART)
        odd[judged] = ~alike[alike.sum(axis=1).argmax()]
    return odd


def keep_samples(table: Table, head: Sequence[Row], columns: Sequence[int], numbers: Numbers) -> list[int]:
    """Those of the numeric `columns` that are samples. A table that is mostly statistics is refused."""
    if table.options.samples_in_rows is not None or len(columns) < 2:
        return list(columns)
    judged = [*columns[:_JUDGED], *columns[_JUDGED:][-_JUDGED // 3 :]]
    names = [table.header[i] for i in judged]
    speaks, bare = map(np.array, _named_as_statistics(names))
    series = np.array(_is_series(names)) & ~speaks
    odd = _unlike(head, judged, numbers) & ~series
    flagged = speaks | odd | (bare & speaks.any())
    mixed = 3 * flagged.sum() >= len(judged) or (speaks.any() and (odd & ~speaks).sum() > 1)
    if mixed and flagged.sum() > 1 and series.sum() < 3:
        raise DccaError(
            f"{table.name} is not a matrix: its columns of numbers look like statistics, or measures of one "
            f"sample, and not like samples: {some(names, 10)}. If one holds a sample's values, choose it "
            "with --value-column. If they are all samples, say --samples-in-columns."
        )
    # Before the first of a series of samples, even an empty column is one more statistic.
    leading = (np.cumsum(series) == 0) & (series.sum() >= 3) & speaks.any()
    empty = np.array([not any(row.cells[i] for row in head) for i in judged])
    gone = (speaks & (bare | odd | leading)) | (leading & empty)
    left = {i for i, out in zip(judged, gone, strict=True) if out}
    if left:
        table.options.notes.append(
            f"Taken to describe the features: {some((table.header[i] for i in sorted(left)), 10)}. "
            "If they are samples, say --samples-in-columns."
        )
    doubts = (odd | (speaks & (series.sum() >= 3))) & ~gone
    if doubtful := [name for name, doubt in zip(names, doubts, strict=True) if doubt]:
        raise DccaError(
            f"{table.name}: these columns are unlike the samples, in name or values: {some(doubtful)}. "
            f"If they describe the features, name each, as in --annotation-column {doubtful[0]!r}. "
            "If they are samples, say --samples-in-columns."
        )
    return [i for i in columns if i not in left]
