"""Finished replicates, kept as lines of text.

Each line is a CRC-32 in hexadecimal, a space and a JSON object. The first describes the run. A line whose
checksum is wrong, as after a write that was cut short, is ignored and its replicates are run again.

On a disk, lines are appended to the file. An object cannot grow, so at a URL each batch of lines is a file
of its own in the folder NAME.parts. Both are always read, so a checkpoint can be copied either way.

Replicates serve only the method that made them. A stage whose method has changed runs again and is added
under another name, so nothing in the file is lost. `Stage` says how to declare a change.
"""

import base64
import hashlib
import json
import os
import re
import uuid
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from dcca._errors import DccaError, DccaWarning
from dcca._version import __version__
from dcca.cluster._stage import Named, Stage, packed, unpacked
from dcca.io._access import EVERYONE, Access
from dcca.io._place import PathLike, Place
from dcca.io._upgrade import FORMAT, IMPLIED_SETTINGS, with_new_defaults

_FORMAT = 1
_OPENING = b'{"dcca_checkpoint": '
_PART = r"[0-9a-f]{16}-[0-9a-f]{32}"  # a hash of the first line, and a random number
_LONG = 1000  # values in a row, above which decimals are too slow and too large
_REMEDY = "Choose another checkpoint file, or delete this one to start afresh."
_BY_METHOD = " by method "  # parts a stage's name from the mark of a changed method
Rows = Mapping[int, np.ndarray]


def _line(record: Mapping[str, Any]) -> bytes:
    text = json.dumps(record).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record(line: bytes) -> Any:
    checksum, _, text = line.rstrip(b"\r\n").partition(b" ")
    return json.loads(text) if text and checksum == b"%08x" % zlib.crc32(text) else None


def _lines(stage: str, rows: Rows) -> Iterator[bytes]:
    """Short rows share a line. A long one is packed."""
    if short := {number: row.tolist() for number, row in rows.items() if row.size <= _LONG}:
        yield _line({"stage": stage, "rows": short})
    for number, row in rows.items():
        if number not in short:
            text = base64.b64encode(zlib.compress(row.astype("<f8").tobytes(), 1)).decode()
            yield _line({"stage": stage, "rows": {}, "packed": {number: [row.shape, text]}})


def _rows(lines: Iterable[bytes]) -> Iterator[tuple[str, int, np.ndarray]]:
    for record in filter(None, map(_record, lines)):
        for number, row in record["rows"].items():
            yield record["stage"], int(number), np.array(row)
        for number, (shape, text) in record.get("packed", {}).items():
            values = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8")
            yield record["stage"], int(number), values.reshape(shape).astype(np.float64)


def _mark(first: bytes) -> str:
    """Ties parts to the run that wrote them, whichever file is later put in its place."""
    return hashlib.sha256(first.rstrip()).hexdigest()[:16]


def _differences(then: Any, now: Any, name: str = "") -> list[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        keys = {**then, **now}
        return [x for key in keys for x in _differences(then.get(key), now.get(key), f"{name} {key}".strip())]
    if then == now:
        return []
    if any(isinstance(value, str) and value.startswith("sha256:") for value in (then, now)):
        return [f"{name} (other values)"]
    return [f"{name} (was {json.dumps(then)}, now {json.dumps(now)})"]


def stored_identity(path: PathLike) -> Mapping[str, Any] | None:
    """That of the checkpoint at `path`, if there is one. `Checkpoint` refuses any other file."""
    place = Place.at(path)

    def header() -> Any:
        with place.fs.open(place.path, "rb") as file:
            start = file.read(9 + len(_OPENING))
            return _record(start + file.readline()) if start.endswith(_OPENING) else None

    found = place.ask(header) if place.kind() == "file" else None
    return found and found.get("identity")


class Checkpoint:
    """`identity` holds all that the replicates depend on, and must match that of an existing file.

    A setting of which the file knows nothing, or whose default has changed since, is a change in the method
    of every stage.
    """

    def __init__(self, path: PathLike, identity: Mapping[str, Any], access: Access = EVERYONE) -> None:
        self._file = Place.at(path)
        self._parts = Place(self._file.fs, f"{self._file.path}.parts")
        self._access = access
        self._done: dict[str, dict[int, np.ndarray]] = {}
        self._new_settings: dict[str, Any] = {}
        self._noted = False
        kind = self._file.kind()
        if kind == "directory":
            raise DccaError(f"The checkpoint {self._file} is a folder. Give a file name, such as run.ckpt.")
        if not (kind and self._load(json.loads(json.dumps(dict(identity))))):
            header = {"dcca_checkpoint": _FORMAT, "written_by": __version__, "results": FORMAT}
            first = _line(header | {"identity": dict(identity)})
            self._mark = _mark(first)
            for part in self._own_parts():  # whoever deleted the file wanted to start afresh
                part.delete()
            self._file.publish(first, access)

    def _own_parts(self) -> list[Place]:
        names = self._parts.names()
        return [self._parts / x for x in names if re.fullmatch(_PART, x) and x.startswith(self._mark)]

    def _load(self, identity: Mapping[str, Any]) -> bool:
        """False if the file holds no more than the beginning of a header."""
        if not self._file.ask(self._load_file, identity):
            return False
        with ThreadPoolExecutor(8) as threads:
            for rows in threads.map(lambda part: list(_rows(part.read().splitlines())), self._own_parts()):
                self._keep(rows)
        return True

    def _load_file(self, identity: Mapping[str, Any]) -> bool:
        with self._file.fs.open(self._file.path, "rb") as file:
            start = file.read(9 + len(_OPENING))  # someone's own file may be one huge line
            ours = _OPENING.startswith(start[9:]) and not start[:8].strip(b"0123456789abcdef")
            first = start + file.readline() if ours else b""
            if ours and not first.endswith(b"\n"):
                return False
            self._check(_record(first), identity)
            self._mark = _mark(first)
            self._keep(_rows(file if self._file.local else file.read().splitlines()))
        return True

    def _check(self, header: Any, identity: Mapping[str, Any]) -> None:
        if header is None:
            raise DccaError(f"{self._file} is not a dcca checkpoint, or its first line is damaged. {_REMEDY}")
        if header["dcca_checkpoint"] > _FORMAT:
            raise DccaError(
                f"{self._file} is in checkpoint format {header['dcca_checkpoint']}, written by dcca "
                f"{header['written_by']}. This dcca reads formats up to {_FORMAT}. Upgrade dcca."
            )
        begun = header["identity"]
        added = {key: value for key, value in identity.items() if key not in begun}
        added |= {
            key: identity.get(key)
            for key in with_new_defaults(header) & begun.keys()
            if identity.get(key) != begun[key]
        }
        self._new_settings = {key: x for key, x in added.items() if x != IMPLIED_SETTINGS.get(key)}
        if differences := _differences(begun | added, identity):
            listed = "; ".join(differences[:8])
            raise DccaError(
                f"The checkpoint {self._file} is from another run. What differs: {listed}. {_REMEDY}"
            )

    def _keep(self, rows: Iterable[tuple[str, int, np.ndarray]]) -> None:
        for stage, number, row in rows:
            self._done.setdefault(stage, {})[number] = row

    def _name(self, stage: Stage) -> str:
        """Return the name under which a stage is kept, which says by what method it was made."""
        if self._new_settings:
            settings = _mark(json.dumps(self._new_settings, sort_keys=True).encode())
            return f"{stage.name}{_BY_METHOD}{stage.method} {settings}"
        return stage.name if stage.method == 1 else f"{stage.name}{_BY_METHOD}{stage.method}"

    def _is_outdated(self, stage: Stage) -> bool:
        """Return whether the file holds work that would have served this stage, but for its method."""
        names = {name.partition(_BY_METHOD)[0] for name in self._done}
        return stage.name in names or bool(self._new_settings and names)

    def finished(self, stage: Stage) -> dict[int, Named]:
        """The stage's replicates by number."""
        rows = self.done(self._name(stage))
        if later := {number: row for number, row in rows.items() if number >= stage.count}:
            self._done[self._name(stage)] = later  # The stage may yet go on.
        if not rows and not self._noted and self._is_outdated(stage):
            self._noted = True
            warnings.warn(
                f"The checkpoint {self._file} holds stages that were made by another method, as by an "
                "earlier release. They are run again and added to it.",
                DccaWarning,
                stacklevel=2,
            )
        return {number: unpacked(stage.fields, row) for number, row in rows.items()}

    def record(self, stage: Stage, replicates: Mapping[int, Named]) -> None:
        self.add(self._name(stage), {number: packed(stage.fields, x) for number, x in replicates.items()})

    def done(self, stage: str) -> dict[int, np.ndarray]:
        return self._done.pop(stage, {})

    def add(self, stage: str, rows: Rows) -> None:
        if not self._file.local:
            part = self._parts / f"{self._mark}-{uuid.uuid4().hex}"
            part.publish(b"".join(_lines(stage, rows)), self._access)
        else:
            self._file.ask(self._append, stage, rows)

    def _append(self, stage: str, rows: Rows) -> None:
        with open(self._file.path, "ab+") as file:
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
            file.writelines(_lines(stage, rows))
            file.flush()
            os.fsync(file.fileno())
