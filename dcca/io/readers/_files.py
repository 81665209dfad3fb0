"""The files that a list, a folder, a glob or a tar archive stands for."""

import os
import re
import shutil
import tarfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io._place import MARKER, Place
from dcca.io.readers._model import Options
from dcca.io.readers._stream import DAMAGE, unpacked

_NOT_DATA = re.compile(
    r"(^|/)(\.[^/.][^/]*|__MACOSX|logs)(/|$)|\.(parcel|json|log|summary|md5|pdf|png|html|tbi|idat(\.gz)?)$"
    r"|(^|/)(MANIFEST\.txt|annotations\.txt|filelist\.txt|README[^/]*|Thumbs\.db|gdc_(sample_sheet|manifest)[^/]*)$"
)
_AMONG_OTHERS = ("quant.sf", "abundance.tsv")  # Salmon and kallisto fill a folder for each sample
_DEEPEST = 8  # links can lead in a circle


class File(NamedTuple):
    place: Place
    name: str  # the path as the user would know it

    @classmethod
    def of(cls, source: Any) -> "File | None":
        if isinstance(source, str | os.PathLike):
            return cls(Place.at(source), os.fspath(source))
        return source if isinstance(source, cls) else None

    @property
    def parts(self) -> list[str]:
        return self.name.replace("\\", "/").split("/")


def _is_tar(place: Place) -> bool:
    with suppress(*DAMAGE, OSError, DccaError), unpacked(place) as file:  # the reader will say what is wrong
        return file.read(262)[257:] == b"ustar"
    return False


def _walk(folder: Place, name: str, depth: int = 0) -> Iterator[File]:
    entries = folder.names()
    for entry in entries if MARKER not in entries and depth < _DEEPEST else ():
        if not folder.fs.isdir((inner := folder / entry).path):
            yield File(inner, f"{name}/{entry}")
        elif not entry.startswith("."):
            yield from _walk(inner, f"{name}/{entry}", depth + 1)


def _matches(name: str, include: str | None) -> bool:
    return include is None or fnmatch(name, include) or fnmatch(name, f"*/{include}")


def _is_manifest(name: str) -> bool:
    return name.endswith("/MANIFEST.txt")


def _extract(place: Place, name: str, include: str | None, scratch: str) -> Iterator[File]:
    """Members are stored under numbers, so that no name in the archive can lead elsewhere."""
    folder, inner = Path(mkdtemp(dir=scratch)), name
    try:
        with unpacked(place) as file, tarfile.open(fileobj=file, mode="r|") as archive:
            for number, member in enumerate(archive):
                inner = f"{name}/{member.name.removeprefix('./')}"
                if member.isdir() or not (_matches(inner, include) or _is_manifest(inner)):
                    continue
                if not member.isfile():
                    raise DccaError(f"{inner} is a link. Unpack the archive, and ingest the folder.")
                with archive.extractfile(member) as content, (folder / str(number)).open("wb") as copy:  # type: ignore[union-attr]
                    shutil.copyfileobj(content, copy, 1 << 20)
                yield File(Place.at(folder / str(number)), inner)
            while file.read(1 << 20):  # the checksum of compressed data comes last
                pass
    except (*DAMAGE, tarfile.TarError) as error:
        raise DccaError(
            f"{name} is cut off or damaged, at or after {inner} ({error}). Download or copy it again."
        ) from None


def _check_sizes(manifest: File, files: Sequence[File], include: str | None, options: Options) -> None:
    """The GDC lists each file's size, which shows a cut even at the end of a line."""
    text = manifest.place.read().decode(errors="replace")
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
        elif (size := found[name].fs.size(found[name].path)) < int(row["size"]):
            raise DccaError(
                f"{name} is cut off: it has {size:,} bytes, and {manifest.name} lists {int(row['size']):,}. "
                "Download it again. If you changed it on purpose, delete the manifest."
            )
    if absent:
        options.warnings.append(f"{manifest.name} lists files that are not there: {some(absent, 3)}.")


def _expand(name: str, include: str | None, scratch: str) -> Iterator[tuple[File, str]]:
    """Each file, with the part of its path that says whether it is data."""
    place = Place.at(name)
    if place.fs.isdir(place.path) or (place.fs.isfile(place.path) and _is_tar(place)):
        name = name.rstrip("/")
        inner = _walk(place, name) if place.fs.isdir(place.path) else _extract(place, name, include, scratch)
        yield from ((file, file.name.removeprefix(name)) for file in sorted(inner, key=lambda x: x.name))
    elif place.exists():
        yield File(place, name), os.path.basename(name)
    elif paths := sorted(place.fs.glob(place.path)) if re.search(r"[*?[]", name) else []:
        for path in paths:
            yield from _expand(str(Place(place.fs, path)), include, scratch)
    else:
        raise DccaError(f"There is no file {name}. Check the path.")


def list_files(source: Any, include: str | None, scratch: str, options: Options) -> list[File] | None:
    """None if the source is data and not paths. An archive is unpacked into the folder `scratch`."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    found = dict(pair for path in paths for pair in _expand(os.fspath(path), include, scratch))
    for manifest in (file for file in found if _is_manifest(file.name)):
        _check_sizes(manifest, list(found), include, options)
    files = [file for file in found if _matches(file.name, include)]
    data = [file for file in files if len(found) == 1 or not _NOT_DATA.search(found[file])]
    if include is None:
        data = [file for file in data if file.parts[-1].removesuffix(".gz") in _AMONG_OTHERS] or data
    if not data:
        which = "data file" if include is None else f"file that matches --include {include!r}"
        raise DccaError(f"There is no {which} in {some(paths) or 'the empty list'}. Check the path.")
    if passed := sorted({file.parts[-1] for file in set(files) - set(data)}):
        options.notes.append(f"Passed over as not data: {some(passed)}.")
    return data
