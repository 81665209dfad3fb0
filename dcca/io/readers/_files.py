"""The files that a list, a folder, a glob or a tar archive stands for."""

import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch, fnmatchcase
from typing import Any, NamedTuple

from dcca._checks import some
from dcca._errors import DccaError
from dcca._urls import without_password
from dcca.io._place import MARKER, Place
from dcca.io.readers._model import Options
from dcca.io.readers._stream import read_text
from dcca.io.readers._tar import extract, is_tar

_NOT_DATA = re.compile(
    r"(^|/)(\.[^/.][^/]*|__MACOSX|logs)(/|$)|\.(parcel|json|log|summary|md5|pdf|png|html|tbi|idat(\.gz)?)$"
    r"|(^|/)(MANIFEST\.txt|annotations\.txt|filelist\.txt|README[^/]*|Thumbs\.db|gdc_(sample_sheet|manifest)[^/]*)$"
)
_AMONG_OTHERS = ("quant.sf", "abundance.tsv")  # Salmon and kallisto fill a folder for each sample
_WILD = re.compile(r"[*?[]")
_DEEPEST = 8  # links can lead in a circle


class File(NamedTuple):
    place: Place
    name: str  # the path as the user would know it, without a password

    @classmethod
    def of(cls, source: Any, options: Options | None = None) -> "File | None":
        if isinstance(source, str | os.PathLike):
            path = os.fspath(source)
            return cls(
                Place.at(path, options.storage_options(path) if options else None), without_password(path)
            )
        return source if isinstance(source, cls) else None

    @property
    def parts(self) -> list[str]:
        return self.name.replace("\\", "/").split("/")


def _is_folder(place: Place, entry: dict[str, Any]) -> bool:
    linked = entry.get("islink") or entry["type"] == "link"
    return (place.kind() if linked else entry["type"]) == "directory"


def _walk(folder: Place, name: str, depth: int = 0) -> Iterator[File]:
    entries = folder.entries()
    for key, entry in entries.items() if MARKER not in entries and depth < _DEEPEST else ():
        if not _is_folder(folder / key, entry):
            yield File(folder / key, f"{name}/{key}")
        elif not key.startswith("."):
            yield from _walk(folder / key, f"{name}/{key}", depth + 1)


def _glob(folder: Place, parts: Sequence[str], depth: int = 0) -> Iterator[Place]:
    """fsspec's own would pass over a folder whose listing fails, and with it some samples."""
    part, *rest = parts
    if part == "**" and rest:
        yield from _glob(folder, rest, depth)
    for key, entry in folder.entries().items():
        if part == "**" and rest:
            if depth < _DEEPEST and _is_folder(folder / key, entry):
                yield from _glob(folder / key, parts, depth + 1)
        elif fnmatchcase(key, part) and not rest:
            yield folder / key
        elif fnmatchcase(key, part) and _is_folder(folder / key, entry):
            yield from _glob(folder / key, rest, depth)


def _globbed(pattern: Place) -> list[Place]:
    parts = pattern.path.split("/")
    fixed = next((i for i, part in enumerate(parts) if _WILD.search(part)), None)
    found = [] if fixed is None else _glob(Place(pattern.fs, "/".join(parts[:fixed]) or "/"), parts[fixed:])
    return sorted(found, key=lambda place: place.path)


def _matches(name: str, include: str | None) -> bool:
    return include is None or fnmatch(name, include) or fnmatch(name, f"*/{include}")


def _is_manifest(name: str) -> bool:
    return name.endswith("/MANIFEST.txt")


def _check_sizes(manifest: File, files: Sequence[File], include: str | None, options: Options) -> None:
    """The GDC lists each file's size, which shows a cut even at the end of a line."""
    text = read_text(manifest.place, manifest.name)
    header, *rows = [line.split("\t") for line in text.splitlines()] or [[]]
    if not {"filename", "size"} <= set(header):
        return
    top, found, absent = manifest.name.rpartition("/")[0], {file.name: file.place for file in files}, []
    for row in (dict(zip(header, cells, strict=True)) for cells in rows if len(cells) == len(header)):
        name = f"{top}/{row['filename']}"
        if _NOT_DATA.search(row["filename"]) or not _matches(name, include) or not row["size"].isdecimal():
            continue
        if name not in found:
            absent += [name] * (f"{name}.gz" not in found and name.removesuffix(".gz") not in found)
        elif (size := found[name].size()) < int(row["size"]):
            raise DccaError(
                f"{name} is cut off: it has {size:,} bytes, and {manifest.name} lists {int(row['size']):,}. "
                "Download it again. If you changed it on purpose, delete the manifest."
            )
    if absent:
        options.warnings.append(f"{manifest.name} lists files that are not there: {some(absent, 3)}.")


def _expand(given: File, include: str | None, scratch: str) -> Iterator[tuple[File, str]]:
    """Each file, with the part of its path that says whether it is data."""
    place, name, kind = given.place, given.name.rstrip("/"), given.place.kind()
    listing = "http" in place.fs.protocol and kind and place.fs.isdir(place.path)  # a page of links
    if kind == "directory" or listing:
        inner = list(_walk(place, name))
    elif kind == "file" and is_tar(place):
        members = extract(place, name, lambda x: _matches(x, include) or _is_manifest(x), scratch)
        inner = [File(*member) for member in members]
    elif kind is not None:
        yield given, os.path.basename(name)
        return
    elif matches := _globbed(place):
        for match in matches:
            yield from _expand(File(match, str(match)), include, scratch)
        return
    else:
        raise DccaError(f"There is no file {given.name}. Check the path.")
    yield from ((file, file.name.removeprefix(name)) for file in sorted(inner, key=lambda x: x.name))


def list_files(source: Any, include: str | None, scratch: str, options: Options) -> list[File] | None:
    """None if the source is data and not paths. An archive is unpacked into the folder `scratch`."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    given = [file for path in paths if (file := File.of(path, options))]
    found = dict(pair for file in given for pair in _expand(file, include, scratch))
    for manifest in (file for file in found if _is_manifest(file.name)):
        _check_sizes(manifest, list(found), include, options)
    files = [file for file in found if _matches(file.name, include)]
    data = [file for file in files if len(found) == 1 or not _NOT_DATA.search(found[file])]
    if include is None:
        data = [file for file in data if file.parts[-1].removesuffix(".gz") in _AMONG_OTHERS] or data
    if not data:
        which = "data file" if include is None else f"file that matches --include {include!r}"
        raise DccaError(
            f"There is no {which} in {some(file.name for file in given) or 'the empty list'}. Check the path."
        )
    if passed := sorted({file.parts[-1] for file in set(files) - set(data)}):
        options.notes.append(f"Passed over as not data: {some(passed)}.")
    return data
