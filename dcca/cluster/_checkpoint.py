"""Finished replicates, kept in an append-only text file.

Each line is a CRC-32 in hexadecimal, a space and a JSON object. The first describes the run. A line whose
checksum is wrong, as after a write that was cut short, is ignored and its replicates are run again.
"""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dcca._errors import DccaError
from dcca._version import __version__

_FORMAT = 1
_OPENING = b'{"dcca_checkpoint": '


def _line(record: Mapping[str, Any]) -> bytes:
    text = json.dumps(record).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record(line: bytes) -> Any:
    checksum, _, text = line.rstrip(b"\r\n").partition(b" ")
    return json.loads(text) if text and checksum == b"%08x" % zlib.crc32(text) else None


def _differences(then: Any, now: Any, name: str = "") -> list[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        keys = {**then, **now}
        return [x for key in keys for x in _differences(then.get(key), now.get(key), f"{name} {key}".strip())]
    if then == now:
        return []
    if any(isinstance(value, str) and value.startswith("sha256:") for value in (then, now)):
        return [f"{name} (other values)"]
    return [f"{name} (was {json.dumps(then)}, now {json.dumps(now)})"]


class Checkpoint:
    """`identity` holds all that the replicates depend on, and must match that of an existing file."""

    def __init__(self, path: str | os.PathLike[str], identity: Mapping[str, Any]) -> None:
        if "://" in os.fspath(path):
            raise DccaError(f"A checkpoint must be a file on a disk or a mounted volume, not {path}.")
        self._path = Path(path).expanduser()
        self._done: dict[str, dict[int, np.ndarray]] = {}
        if self._path.is_dir():
            raise DccaError(f"The checkpoint {path} is a folder. Give a file name, such as run.ckpt.")
        header = {"dcca_checkpoint": _FORMAT, "written_by": __version__, "identity": dict(identity)}
        if not (self._path.exists() and self._load(json.loads(json.dumps(header["identity"])))):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.write_bytes(_line(header))

    def _load(self, identity: Mapping[str, Any]) -> bool:
        """False if the file holds no more than the beginning of a header."""
        remedy = "Choose another checkpoint file, or delete this one to start afresh."
        with self._path.open("rb") as file:
            first = file.readline(1 << 26)
            ours = _OPENING.startswith(first[9 : 9 + len(_OPENING)]) and not first[:8].strip(
                b"0123456789abcdef"
            )
            if ours and not first.endswith(b"\n"):
                return False
            if not ours or (header := _record(first)) is None:
                raise DccaError(
                    f"{self._path} is not a dcca checkpoint, or its first line is damaged. {remedy}"
                )
            if header["dcca_checkpoint"] > _FORMAT:
                raise DccaError(
                    f"{self._path} is in checkpoint format {header['dcca_checkpoint']}, written by dcca "
                    f"{header['written_by']}. This dcca reads formats up to {_FORMAT}. Upgrade dcca."
                )
            if differences := _differences(header["identity"], identity):
                listed = "; ".join(differences[:8])
                raise DccaError(
                    f"The checkpoint {self._path} is from another run. What differs: {listed}. {remedy}"
                )
            for record in filter(None, map(_record, file)):
                rows = {int(number): np.array(row) for number, row in record["rows"].items()}
                self._done.setdefault(record["stage"], {}).update(rows)
        return True

    def done(self, stage: str) -> dict[int, np.ndarray]:
        return self._done.pop(stage, {})

    def add(self, stage: str, rows: Mapping[int, np.ndarray]) -> None:
        line = _line({"stage": stage, "rows": {number: row.tolist() for number, row in rows.items()}})
        with self._path.open("ab+") as file:
            file.seek(-1, os.SEEK_END)
            file.write(line if file.read(1) == b"\n" else b"\n" + line)
            file.flush()
            os.fsync(file.fileno())
