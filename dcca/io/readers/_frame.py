"""Typed tables: pandas DataFrames and Parquet files."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._cells import Numbers, trimmed
from dcca.io.readers._model import BATCH_VALUES, Options
from dcca.io.readers._table import ParsedRows, Row, Table


def as_cells(values: Any) -> list[str]:
    """Text that reads back as the same values."""
    values = np.asarray(values, dtype=object)
    return [
        "" if gone else x.decode() if isinstance(x, bytes) else str(x)
        for x, gone in zip(values, pd.isna(values), strict=True)
    ]


def coded(frame: pd.DataFrame) -> pd.DataFrame:
    """With text that repeats as categories, so that batches called "1" and "2" do not become numbers."""
    text = [name for name, x in frame.items() if pd.api.types.infer_dtype(x) == "string" and not x.is_unique]
    return frame.astype(dict.fromkeys(text, "category")) if frame.columns.is_unique else frame


class Frames(Table):
    """`parts` gives the table afresh, some rows at a time. An index that only counts rows is dropped."""

    unit = "row"

    def __init__(
        self, name: str, kind: str, options: Options, parts: Callable[[], Iterator[pd.DataFrame]]
    ) -> None:
        super().__init__(name, kind, options)
        self._parts = parts
        if (first := next(parts(), None)) is None:
            raise self.empty()
        index = first.index
        labelled = any(not pd.api.types.is_numeric_dtype(kind) for kind in first.dtypes.iloc[:1]) or str(
            next(iter(first), "")
        ).lower() in ("id", "sample")
        self._indexed = not (index.name is None and pd.api.types.is_integer_dtype(index) and labelled)
        levels = ["" if level is None else str(level) for level in index.names]
        self.header = [*(levels if self._indexed else []), *(str(column).strip() for column in first.columns)]
        kinds = enumerate(first.dtypes, len(self.header) - first.shape[1])
        self.categories = {i for i, kind in kinds if isinstance(kind, pd.CategoricalDtype)}

    def _frames(self, start: int) -> Iterator[tuple[np.ndarray, pd.DataFrame]]:
        line = 1
        for part in self._parts():
            lines, line = np.arange(line, line + len(part)), line + len(part)
            part = part.set_axis(range(part.shape[1]), axis=1)
            if self._indexed:
                part = pd.concat(
                    [
                        part.index.set_names([None] * part.index.nlevels).to_frame(index=False),
                        part.reset_index(drop=True),
                    ],
                    axis=1,
                )
            yield lines[lines >= start], part.iloc[max(0, start - lines[0]) :]

    def _rows(self, lines: np.ndarray, frame: pd.DataFrame) -> Iterator[Row]:
        return (
            Row(int(line), as_cells(row))
            for line, row in zip(lines, frame.to_numpy(dtype=object), strict=True)
        )

    def raw_rows(self, start: int) -> Iterator[Row]:
        for lines, frame in self._frames(start):
            yield from self._rows(lines, frame)

    def regular(self, rows: Any) -> Iterator[Row]:
        return (row for row in rows if any(row.cells))

    def batches(self, text: Sequence[int], numeric: Sequence[int], numbers: Numbers) -> Iterator[ParsedRows]:
        for lines, frame in self._frames(self.start):
            part = frame.iloc[:, list(numeric)]
            if not numbers.extra_missing and all(kind.kind in "iuf" for kind in set(part.dtypes)):
                with np.errstate(over="ignore"):
                    values = part.to_numpy(dtype=self.options.dtype, na_value=np.nan)
                if not np.isinf(values).any():
                    yield ParsedRows(lines, [trimmed(as_cells(frame.iloc[:, i])) for i in text], values)
                    continue
            yield self.convert(list(self.regular(self._rows(lines, frame))), text, numeric, numbers)


def _step(columns: int) -> int:
    return max(8, BATCH_VALUES // max(columns, 1))


def from_frame(
    frame: pd.DataFrame, options: Options, name: str = "The DataFrame", kind: str = "DataFrame"
) -> Table:
    step = _step(frame.shape[1])
    return Frames(
        name, kind, options, lambda: (frame.iloc[lo : lo + step] for lo in range(0, len(frame), step))
    )


def from_parquet(place: Place, name: str, options: Options) -> Table:
    import pyarrow.parquet

    def parts() -> Iterator[pd.DataFrame]:
        try:
            with place.open() as file:
                parquet = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
                counted = [
                    x
                    for x in (parquet.schema_arrow.pandas_metadata or {}).get("index_columns", ())
                    if isinstance(x, dict)
                ]
                done = 0
                for batch in parquet.iter_batches(_step(len(parquet.schema_arrow))):
                    frame = batch.to_pandas(integer_object_nulls=False)
                    if not frame.index.name and isinstance(
                        frame.index, pd.RangeIndex
                    ):  # not stored, so it restarts
                        start, step, title = (
                            (counted[0][key] for key in ("start", "step", "name"))
                            if counted
                            else (0, 1, None)
                        )
                        frame.index = pd.Index(start + step * np.arange(done, done + len(frame)), name=title)
                    done += len(frame)
                    yield frame
        except pa.ArrowException as error:
            raise DccaError(f"{name} is cut off or damaged ({error}). Download or copy it again.") from None

    return Frames(name, "Parquet", options, parts)
