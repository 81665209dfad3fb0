"""Tar archives. Python's reader stops without a word at a header that is cut or damaged."""

import shutil
import tarfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import IO, Any

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._stream import Damaged, unpacked

_END_MARKS = 2 * tarfile.BLOCKSIZE  # bytes of zeros


class _Watched:
    """A stream that knows how many bytes it has given, and where the last that was not zero ended."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size, self.filled = file, 0, 0

    def read(self, count: int) -> bytes:
        data = self._file.read(count)
        if used := len(data.rstrip(b"\0")):
            self.filled = self.size + used
        self.size += len(data)
        return data


def is_tar(place: Place) -> bool:
    with suppress(Damaged, OSError), unpacked(place) as file:  # the reader will say what is wrong
        return file.read(262)[257:] == b"ustar"
    return False


def extract(
    place: Place, name: str, wanted: Callable[[str], bool], scratch: str
) -> Iterator[tuple[Place, str]]:
    """Each wanted member's copy and name. Copies are numbered, so that no name can lead elsewhere."""
    folder, inner = Path(mkdtemp(dir=scratch)), name
    try:
        with unpacked(place) as file:
            stream: Any = _Watched(file)
            with tarfile.open(fileobj=stream, mode="r|") as archive:
                for number, member in enumerate(archive):
                    inner = f"{name}/{member.name.removeprefix('./')}"
                    if member.isdir() or not wanted(inner):
                        continue
                    if not member.isfile() or (content := archive.extractfile(member)) is None:
                        raise DccaError(f"{inner} is a link. Unpack the archive, and ingest the folder.")
                    with content, (folder / str(number)).open("wb") as copy:
                        shutil.copyfileobj(content, copy, 1 << 20)
                    yield Place.at(folder / str(number)), inner
            while stream.read(1 << 20):  # the checksum of compressed data comes last
                pass
        if stream.filled > archive.offset:
            raise tarfile.ReadError("the next header cannot be read")
        if stream.size < archive.offset + _END_MARKS:
            raise tarfile.ReadError("it lacks its end marks")
    except (Damaged, tarfile.TarError) as error:
        raise DccaError(
            f"{name} is cut off or damaged, at or after {inner} ({error}). Download or copy it again."
        ) from None
