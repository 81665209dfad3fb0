"""A file as blocks of whole lines in UTF-8, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

import numpy as np

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._model import MOST_LINE_BYTES, Options, too_many

_BLOCK = 4 << 20
_FIRST_BLOCK = 16 << 10  # small, since a file is opened several times just to see how it begins
DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile)
_HIGH = re.compile(rb"[\x80-\xff]")
# Western words have few accents in a row, and no pairs that spell an accent in UTF-8 or a Japanese letter.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81-\x83]")
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def unpacked(place: Place) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file = stack.enter_context(place.open())
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            members = [
                name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
            ]
            if len(members) != 1:
                raise DccaError(
                    f"{place} is an archive of {len(members)} files. Unpack it, and ingest the folder."
                )
            file = stack.enter_context(archive.open(members[0]))
        for mark, unpack in _PACKED.items():
            if magic.startswith(mark):
                file = stack.enter_context(unpack(file))
        yield file


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > len(start[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _last_break(data: bytes) -> int:
    """Just past the last line end outside quotes; or the last of all, if a stray quote hides that."""
    last = cut = data.rfind(b"\n") + 1
    if b'"' not in data:
        return last
    quotes = data.count(b'"', 0, cut)
    for _ in range(100):
        if quotes % 2 == 0 and cut:
            return cut
        cut, end = data.rfind(b"\n", 0, max(cut - 1, 0)) + 1, cut
        quotes -= data.count(b'"', cut, end)
    return last


class Lines:
    """Each pass reads the file afresh."""

    def __init__(self, place: Place, name: str, options: Options) -> None:
        self._place, self._name, self._options = place, name, options
        self._narrow: str | None = None  # settled by the first byte that is not ASCII
        self.unfinished = False  # whether a pass found the last line without its end

    def _pieces(self) -> Iterator[bytes]:
        with unpacked(self._place) as file:
            data = file.read(min(_FIRST_BLOCK, _BLOCK))
            encoding = self._options.encoding or _wide_encoding(data)
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            while data:
                yield decoder.decode(data).encode() if decoder else data
                data = file.read(_BLOCK)
            if decoder:
                decoder.decode(b"", final=True)

    def _utf8(self, block: bytes, line: int) -> bytes:
        if b"\0" in block:
            at = line + block.count(b"\n", 0, block.index(b"\0"))
            raise DccaError(
                f"{self._name}, line {at}: this is not text, or the file is damaged. "
                "Save it as a TSV or CSV table."
            )
        if block.isascii():
            return block
        if self._narrow != "cp1252":
            with suppress(UnicodeDecodeError):
                block.decode()
                self._narrow = "utf-8"
                return block.removeprefix(codecs.BOM_UTF8) if line == 1 else block
        if odd := (_HIGH if self._narrow == "utf-8" else _NOT_WESTERN).search(block):
            at = line + block.count(b"\n", 0, odd.start())
            raise DccaError(
                f"{self._name}, at or after line {at}: the text is neither all UTF-8 nor Western European. "
                "Name its encoding, as in --encoding cp1251, or save it as UTF-8."
            )
        if self._narrow is None:
            self._narrow = "cp1252"
            self._options.notes.append(
                "The text is not UTF-8, and was read as Windows-1252 (see --encoding)."
            )
        return block.decode("cp1252").encode()

    def blocks(self) -> Iterator[tuple[int, int, bytes]]:
        """Each block with the number of its first line and its count of lines. Every line ends in \\n."""
        line, rest = 1, b""
        try:
            for piece in self._pieces():
                data = rest + piece
                if b"\r" in data:
                    body = data.rstrip(b"\r")  # its \n may come with the next piece
                    data = (
                        body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                        + data[len(body) :]
                    )
                cut = _last_break(data)
                block, rest = data[:cut], data[cut:]
                if len(rest) > MOST_LINE_BYTES:
                    raise too_many(
                        f"{self._name}, bytes in line {line}",
                        len(rest),
                        MOST_LINE_BYTES,
                        "Put features in rows.",
                    )
                if block:
                    # Unlike bytes.count, NumPy lets other threads run meanwhile.
                    count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                    yield line, count, self._utf8(block, line)
                    line += count
            self.unfinished = bool(rest.strip(b"\x1a")) and not rest.endswith((b"\r", b"\n"))
            if rest := rest.rstrip(b"\r\n\x1a"):
                yield line, rest.count(b"\n") + 1, self._utf8(rest + b"\n", line)
        except DAMAGE as error:
            raise DccaError(
                f"{self._name} is cut off or damaged, at or after line {line} of the compressed "
                f"data ({error}). "
                "Download or copy it again."
            ) from None
        except UnicodeError as error:
            raise DccaError(
                f"{self._name}, at or after line {line}: {error}. Name its encoding with --encoding."
            ) from None
