"""A file as blocks of whole lines in UTF-8, whatever its compression, encoding and line ends."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from xopen import xopen

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers._model import MOST_LINE_BYTES, Options, too_many

_BLOCK = 4 << 20
_FIRST_BLOCK = 16 << 10  # small, since a file is opened several times just to see how it begins
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_WESTERN = "The text is not UTF-8, and was read as Windows-1252 (see --encoding)."


class Damaged(Exception):
    """Compressed data that cannot be unpacked."""


class _Nameless(io.RawIOBase):
    """A file without its name, since xopen would trust an ending more than the contents."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def unpacked(place: Place) -> Iterator[Any]:
    """The file's contents. Reading them raises `Damaged` if they cannot be unpacked."""
    with place.open() as file:
        try:
            with xopen(io.BufferedReader(_Nameless(file)), "rb", threads=0) as stream:
                yield stream
        except Exception as error:  # each codec has a class of its own
            if isinstance(error, DccaError | UnicodeError | MemoryError) or getattr(error, "errno", None):
                raise
            raise Damaged(error) from error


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
        self.unfinished = False  # whether a pass found the last line without its end

    def _decoder(self, opening: bytes) -> codecs.IncrementalDecoder:
        import chardet  # most files never need it

        found = chardet.detect(opening, max_bytes=len(opening), include_encodings=_ENCODINGS)
        codec = codecs.lookup(found["encoding"] or "utf-8")  # what is no text then fails where it is read
        if codec.name == "cp1252" and _WESTERN not in self._options.notes:
            self._options.notes.append(_WESTERN)
        return codec.incrementaldecoder()

    def _pieces(self) -> Iterator[bytes]:
        named = self._options.encoding
        decoder = codecs.getincrementaldecoder(named)() if named else None
        with unpacked(self._place) as file:
            data = file.read(min(_FIRST_BLOCK, _BLOCK))
            while data:
                # Plain ASCII says nothing of the encoding, however long it goes on.
                if decoder is None and (not data.isascii() or b"\0" in data):
                    # Only what follows a last byte tells an accent from half a letter of UTF-8.
                    decoder = self._decoder(data + (file.peek(2)[:2] or b"\n\n"))
                yield decoder.decode(data).removeprefix("\ufeff").encode() if decoder else data
                data = file.read(_BLOCK)
            if decoder:
                decoder.decode(b"", final=True)

    def _text(self, block: bytes, line: int) -> bytes:
        if b"\0" in block:
            at = line + block.count(b"\n", 0, block.index(b"\0"))
            raise DccaError(
                f"{self._name}, line {at}: this is not text, or the file is damaged. "
                "Save it as a TSV or CSV table."
            )
        return block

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
                    yield line, count, self._text(block, line)
                    line += count
            self.unfinished = bool(rest.strip(b"\x1a")) and not rest.endswith((b"\r", b"\n"))
            if rest := rest.rstrip(b"\r\n\x1a"):
                yield line, rest.count(b"\n") + 1, self._text(rest + b"\n", line)
        except Damaged as error:
            raise DccaError(
                f"{self._name} is cut off or damaged, at or after line {line} of the compressed "
                f"data ({error}). "
                "Download or copy it again."
            ) from None
        except UnicodeDecodeError as error:
            raise DccaError(
                f"{self._name}, at or after line {line}: the text cannot be read ({error.reason}). "
                "Name its encoding, as in --encoding cp1251, or save it as UTF-8."
            ) from None


def read_text(place: Place, name: str) -> str:
    """A whole file, in which every line ends in \\n."""
    return b"".join(block for *_, block in Lines(place, name, Options()).blocks()).decode()
