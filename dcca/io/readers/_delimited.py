"""Delimited text. Arrow parses clean blocks; the csv module takes the rest, and finds what is wrong."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import groupby, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._cells import Numbers, trimmed
from dcca.io.readers._model import MOST_COLUMNS, Options, too_many
from dcca.io.readers._stream import Lines
from dcca.io.readers._table import ParsedRows, Row, Table

_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_ARROW_COLUMNS = 20_000  # past this, Arrow's cost for each column outweighs its speed
_SNIFFED = 400  # lines
_QUOTED = re.compile(rb'"[^"]*"')
_COMMENTS = re.compile(rb"\A(?:#.*\n){20,}(?=#.*\n)")  # so many would leave no rows to judge by
_WELL_QUOTED = re.compile(r'[^"]*|"[^"]*(?:""[^"]*)*"')


def _requoted(cell: str) -> str:
    inner = cell.strip()
    inner = inner[1:].removesuffix('"') if inner.startswith('"') else inner
    return '"' + inner.replace('"', '""') + '"'


def _sniff(lines: Sequence[bytes]) -> str:
    """The delimiter that runs unbroken through the most lines.

    A decimal comma, or a semicolon in an annotation, may be in every row, but it is not in the header.
    """
    if lines[0].startswith(b"^") and not re.search(rb"[;,].*\w", lines[0]):  # GEO's SOFT
        return "\t"
    body = [line for line in lines if line.strip() and not line.lstrip(b'"').startswith((b"#", b"!"))]
    body = [_QUOTED.sub(b"x", line) for line in body or lines]
    marked = [line for line in body if re.search(rb"[\t;,|]", line)]

    def longest_run(mark: str) -> int:
        runs = groupby(mark.encode() in line for line in marked)
        return max((len(list(run)) for present, run in runs if present), default=0)

    best = max("\t;,|", key=longest_run)
    spaced = len(body) > 1 and all(b" " in line.strip() for line in body[-3:])
    return " " if spaced and longest_run(best) < max(2, len(body) // 2) else best


def _any_starts(cells: pa.Array, mark: str) -> bool:
    return bool(pc.any(pc.starts_with(trimmed(cells), mark)).as_py())


class Delimited(Table):
    delimiter: str

    def __init__(self, place: Place, name: str, options: Options) -> None:
        self._lines = Lines(place, name, options)
        most, first = min(options.opening_rows or _SNIFFED, _SNIFFED), list[bytes]()
        for _, _, block in islice(self._lines.blocks(), 3):
            if len(first := first + _COMMENTS.sub(b"", block).split(b"\n", most)[:-1]) >= most:
                break
        first = first[:most] or [b""]
        excel = re.fullmatch(rb'"?sep=(.)"?', first[0])
        self.delimiter = options.delimiter or (excel[1].decode() if excel else _sniff(first))
        super().__init__(name, f"{_NAMES.get(self.delimiter, repr(self.delimiter))}-separated text", options)
        if (columns := max(line.count(self.delimiter.encode()) for line in first) + 1) > MOST_COLUMNS:
            raise too_many(f"{name}, columns", columns, MOST_COLUMNS, "Put features in rows.")

    @property
    def unfinished(self) -> bool:
        return self._lines.unfinished

    def blocks(self, start: int) -> Iterator[tuple[int, int, bytes]]:
        stop = re.compile(rb'^[" ]*' + re.escape(self.stop.encode()), re.MULTILINE) if self.stop else None
        for line, count, block in self._lines.blocks():
            if last := stop and stop.search(block):
                block = block[: last.start()]
                count = block.count(b"\n")
            if line >= start and count:
                yield line, count, block
            elif line + count > start > line:
                yield start, count - (start - line), block.split(b"\n", start - line)[-1]
            if last:
                return

    def _tamed(self, line: str) -> str:
        """A stray quote in a comment, or in GEO's descriptions, must not swallow what comes after it."""
        if line[0] == "!" and self.delimiter == "\t":
            cells = line[:-1].split("\t")
            return "\t".join(x if _WELL_QUOTED.fullmatch(x) else _requoted(x) for x in cells) + "\n"
        return line.replace('"', "") if line.count('"') % 2 else line

    def _split(self, first: int, block: bytes) -> Iterator[Row]:
        lines = (line + "\n" for line in block.decode().split("\n")[:-1])
        lines = (self._tamed(line) if line[0] in "#!" else line for line in lines)
        reader, line = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), first
        try:
            for cells in reader:
                if first + reader.line_num > line + 1:
                    runaway = (
                        c
                        for c in cells
                        if "\n" in c and c.count(self.delimiter) >= max(len(cells), len(self.header)) - 1
                    )
                    if any(runaway):
                        raise csv.Error
                yield Row(line, cells)
                line = first + reader.line_num
        except csv.Error:
            raise DccaError(
                f"{self.where(line)}: a quote is never closed, or a cell is over 131,072 letters. "
                "Mend the line."
            ) from None

    def raw_rows(self, start: int) -> Iterator[Row]:
        for line, _, block in self.blocks(start):
            yield from self._split(line, block)

    def _quickly(
        self,
        line: int,
        count: int,
        block: bytes,
        text: Sequence[int],
        numeric: Sequence[int],
        numbers: Numbers,
    ) -> ParsedRows | None:
        """None unless the block is so plain that the careful path would read the same."""
        width = block.count(self.delimiter.encode(), 0, block.find(b"\n")) + 1
        if self.delimiter == " " or not len(self.header) <= width <= _ARROW_COLUMNS:
            return None
        names = [str(i) for i in range(width)]
        types = dict.fromkeys(names, pa.string()) | dict.fromkeys(
            (names[i] for i in numeric), pa.type_for_alias(self.options.dtype)
        )
        unmet = set(self.options.missing) - numbers.met  # the careful path notes a mark's first use
        surplus = range(len(self.header), width)
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=[names[i] for i in sorted({0, *text, *numeric, *surplus})],
                    null_values=[x for x in numbers.missing if x not in unmet],
                    decimal_point=numbers.decimal,
                    check_utf8=False,
                ),
                memory_pool=pa.system_memory_pool(),
            )
        except pa.ArrowInvalid:
            return None
        columns = [trimmed(table.column(names[i]).combine_chunks()) for i in (*text, *surplus)]
        leading = table.column(0) if 0 not in numeric else pa.array([], pa.string())
        if (
            len(table) != count
            or not text
            or pc.min(pc.binary_length(columns[0])).as_py() == 0
            or any(mark.encode() in block and _any_starts(leading, mark) for mark in "#!")
            or (b'"' in block and any(_any_starts(column, '"') for column in columns))
            or any(pc.any(pc.not_equal(column, "")).as_py() for column in columns[len(text) :])
        ):
            return None
        values = np.empty((count, 0), self.options.dtype)
        if numeric:
            (whole,) = table.select([names[i] for i in numeric]).combine_chunks().to_batches()
            values = np.asarray(whole.to_tensor(null_to_nan=True, memory_pool=pa.system_memory_pool()))
            values = numbers.unmarked(values)
        return (
            None
            if np.isinf(values).any()
            else ParsedRows(np.arange(line, line + count), columns[: len(text)], values)
        )

    def batches(self, text: Sequence[int], numeric: Sequence[int], numbers: Numbers) -> Iterator[ParsedRows]:
        def carefully(line: int, block: bytes) -> ParsedRows:
            return self.convert(list(self.regular(self._split(line, block))), text, numeric, numbers)

        def finish(line: int, block: bytes, attempt: Future[ParsedRows | None]) -> ParsedRows:
            return attempt.result() or carefully(line, block)

        if self.options.threads == 1:
            for line, count, block in self.blocks(self.start):
                yield self._quickly(line, count, block, text, numeric, numbers) or carefully(line, block)
            return
        pending: deque[tuple[int, bytes, Future[ParsedRows | None]]] = deque()
        with ThreadPoolExecutor(self.options.threads) as threads:
            for line, count, block in self.blocks(self.start):
                pending.append(
                    (line, block, threads.submit(self._quickly, line, count, block, text, numeric, numbers))
                )
                if len(pending) > self.options.threads + 1:
                    yield finish(*pending.popleft())
            while pending:
                yield finish(*pending.popleft())
