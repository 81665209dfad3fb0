"""A sample sheet, which names the sample in each file: the GDC's, or two columns."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io._tcga import is_normal, standing
from dcca.io.readers._files import File
from dcca.io.readers._names import SAMPLE_ID, file_samples, find, plain
from dcca.io.readers._table import Row, Table, filled

_FILE = ["filename", "file", "files", "path", "filepath"]
_UUID = re.compile(r".*[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[^.]*")


@dataclass(frozen=True)
class _Entry:
    line: int
    keys: tuple[str, ...]  # the ways that the file may be named
    sample: str
    tissue: str = ""
    kind: str = ""  # the GDC's data type


def _keys(file: File) -> list[str]:
    """From the most exact to the least: each tail of the path, the name without its endings, the folder."""
    parts = [*file.parts[:-1], file.parts[-1].removesuffix(".gz")]
    return [*("/".join(parts[i:]) for i in range(len(parts))), *file_samples([file.name]), *parts[-2:-1]]


def _key(cell: str) -> str:
    return cell.replace("\\", "/").removeprefix("./").rstrip("/").removesuffix(".gz")


def _gdc_entries(header: list[str], rows: Sequence[Row]) -> list[_Entry]:
    entries = []
    for line, cells in rows:
        said = defaultdict(str, zip(map(plain, header), cells, strict=False))
        name, tissue = _key(said["filename"]), said["sampletype"] or said["tissuetype"]
        keys = (f"{said['fileid']}/{name}", name, said["fileid"])
        entries.append(_Entry(line, keys, said["sampleid"], tissue, said["datatype"]))
    return entries


def _entries(table: Table, files: Sequence[File]) -> list[_Entry]:
    rows = [row for row in table.opening if not row.cells[0].startswith(("#", "sep="))]
    if table.header:
        rows.insert(0, Row(0, table.header))
    for at, (_, cells) in enumerate(rows):
        if {"fileid", "filename", "sampleid"} <= set(map(plain, cells)):
            return _gdc_entries(cells, rows[at + 1 :])
    known = {key for file in files for key in _keys(file)}
    header = next((row for row in rows if find(row.cells, _FILE) is not None and filled(row.cells) > 1), None)
    used = sorted({i for row in rows for i, cell in enumerate(row.cells) if cell})
    rows = [Row(line, cells + [""] * (max(used) + 1 - len(cells))) for line, cells in rows]
    if header is not None:
        rows = [row for row in rows if row.line > header.line]
        column, sample = find(header.cells, _FILE) or 0, find(header.cells, SAMPLE_ID)
    else:  # a sample is often named as its file is, so a whole file name counts for more
        whole = {file.parts[-1].removesuffix(".gz") for file in files}

        def fit(i: int) -> tuple[int, ...]:
            cells = [_key(row.cells[i]) for row in rows]
            return sum(cell.rpartition("/")[2] in whole for cell in cells), sum(x in known for x in cells)

        column, sample = max(used, key=fit, default=0), None
        if rows and len(used) == 2 and fit(used[0]) == fit(used[1]) != (0, 0):
            raise DccaError(
                f"Either column of {table.name} could be the files. Head them 'file' and 'sample'."
            )
    if sample is None and len(used) != 2:
        raise DccaError(
            f"{table.name} is not a sample sheet. Give the GDC's, or two columns headed 'file' and 'sample'."
        )
    sample = sum(used) - column if sample is None else sample
    if header is None and rows and plain(rows[0].cells[sample]) in SAMPLE_ID:
        rows = rows[1:]
    return [_Entry(line, (_key(cells[column]),), cells[sample]) for line, cells in rows if cells[column]]


def _tumour(entry: _Entry, table: Table) -> str:
    """A file made from a tumour and its normal lists both, in either order. A pool is named for all."""
    ids, tissues = ([x.strip() for x in text.split(",")] for text in (entry.sample, entry.tissue))
    if len(set(ids)) == 1 or len(entry.keys) == 1:
        return ids[0] if len(set(ids)) == 1 else entry.sample
    normal = [is_normal(name) for name in ids]
    if None in normal:
        normal = ["normal" in tissue.lower() for tissue in tissues if tissue]
        normal *= len(ids) if len(normal) == 1 else 1
    if len(normal) != len(ids):
        raise DccaError(
            f"{table.where(entry.line)}: which of {entry.sample} is the tumour is not clear. Keep one there."
        )
    return "+".join(
        sorted({name for name, other in zip(ids, normal, strict=True) if all(normal) or not other})
    )


def _check_kinds(found: dict[File, _Entry], table: Table) -> None:
    """Different pipelines of the GDC write the same columns."""
    endings: dict[str, Counter[str]] = defaultdict(Counter)
    for file, entry in found.items():
        endings[entry.kind][_UUID.sub("*", file.parts[-1], count=1)] += 1
    if len(endings) > 1:
        kinds = "; ".join(f"{kind}, --include '{min(names)}'" for kind, names in endings.items())
        raise DccaError(f"The files are of several kinds. Ingest each as an assay of its own: {kinds}.")
    ((kind, names),) = endings.items()
    if kind and len(names) > 1:
        counts = some(f"{count:,} like '{name}'" for name, count in names.most_common())
        table.options.warnings.append(
            f"The files seem to come from several pipelines: {counts}. Keep to one with --include."
        )


def name_samples(table: Table, files: Sequence[File]) -> dict[File, str]:
    """The files that the sheet lists, each with its sample."""
    entries, listed = _entries(table, files), defaultdict(list)
    for entry in entries:
        for key in entry.keys:
            listed[key].append(entry)
    found, owners = {}, dict[_Entry, File]()
    for file in files:
        if matches := next((listed[key] for key in _keys(file) if key in listed), None):
            if len({entry.sample for entry in matches}) > 1 or owners.setdefault(matches[0], file) != file:
                raise DccaError(
                    f"{table.where(matches[-1].line)}: {file.name} and its sample do not pair one to one. "
                    "List each file once, with enough of its path to tell it from the others."
                )
            found[file] = matches[0]
    if not found:
        raise DccaError(f"{table.name} lists none of the files, such as {files[0].name}. Check the sheet.")
    _check_kinds(found, table)
    if strangers := [file.name for file in files if file not in found]:
        table.options.warnings.append(f"Left out, since {table.name} does not list them: {some(strangers)}.")
    kind, taken = next(iter(found.values())).kind, {entry.sample for entry in found.values()}
    if absent := [x.keys[0] for x in entries if x.kind == kind and x.sample not in taken]:
        table.options.warnings.append(f"{table.name} lists files that were not given: {some(absent, 3)}.")
    names = {file: _tumour(entry, table) for file, entry in found.items()}
    plainly = (
        file for file, x in found.items() if all("normal" in kind for kind in x.tissue.lower().split(","))
    )
    if normal := [names[file] for file in plainly if is_normal(names[file]) is None]:
        table.options.warnings.append(
            f"These are normal tissue, and were stored as samples: {some(normal)}. "
            "To leave them out, delete their rows from the sheet."
        )
    # Files that --tcga could tell apart only by their order take each other's places, to follow the sheet.
    rivals = defaultdict(list)
    for file in sorted(found, key=lambda file: -found[file].line):
        rivals[standing(names[file])].append(file)
    return {(file := rivals[standing(name)].pop()): names[file] for name in names.values()}
