"""A folder on any file system, and how one is replaced without a moment in which neither copy is whole.

A folder counts as whole when it holds its marker, `zarr.json`. To replace NAME, a writer fills
`.NAME.dcca/new`, moves NAME to `.NAME.dcca/old`, moves `new` to NAME, and deletes `.NAME.dcca`.
A reader that finds no marker in NAME reads `old`. On a disk, or over SFTP, a move is one rename. In an
object store it copies the marker last and deletes it first.

fsspec's `exists`, `isfile`, `isdir` and `find` take any failure for absence, so they decide nothing here.
Only "not found" means absent. Any other failure is tried again, and then raised before anything is deleted.
"""

from __future__ import annotations

import errno
import io
import json
import os
import posixpath
import stat
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import IO, Any

from fsspec.implementations.local import LocalFileSystem

from dcca._errors import DccaError
from dcca._retry import NO_ROOM, patiently
from dcca._urls import without_password
from dcca.io._access import EVERYONE, Access
from dcca.io._ranges import Ranges
from dcca.io._remote import connect

MARKER = "zarr.json"
_WORK = ".dcca"
_SFTP_TURN = threading.RLock()  # paramiko hangs when two threads use one connection at once
_FLAT_LISTS = {"s3", "gs"}  # whose `find` is one listing, which fails aloud
_ABSENT = (FileNotFoundError, NotADirectoryError)
PathLike = str | os.PathLike[str]


@contextmanager
def writing_to(place: object) -> Iterator[None]:
    """Put the place into the error of a full disk, which comes from a write and so names no file."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM and error.filename is None:
            error.filename = str(place)
        raise


@dataclass(frozen=True)
class Place:
    fs: Any
    path: str

    @classmethod
    def at(cls, path: PathLike, storage_options: Mapping[str, Any] | None = None) -> Place:
        """Local paths become absolute, since workers start in other folders."""
        if not isinstance(path, str | os.PathLike):
            raise DccaError(f"Expected a path or a URL, but got a {type(path).__name__}.")
        text = os.fspath(path)
        if "://" not in text:
            return cls(LocalFileSystem(), os.path.realpath(os.path.expanduser(text)))
        fs, inner = connect(text, storage_options or {})
        return cls(fs, inner.rstrip("/"))

    def __truediv__(self, name: str) -> Place:
        return Place(self.fs, f"{self.path.removesuffix('/')}/{name}")

    def __str__(self) -> str:
        if self._sftp:
            return f"sftp://{self.fs.host}{self.path}"
        return self.path if self.local else without_password(self.fs.unstrip_protocol(self.path))

    @property
    def local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def _sftp(self) -> bool:
        return "sftp" in self.fs.protocol

    @property
    def has_folders(self) -> bool:
        """Whether folders must be made and removed, and can be renamed. An object store has only keys."""
        return self.local or self._sftp

    @property
    def _system(self) -> Any:
        """What has `stat` and `chmod`. None where files have no modes, as in an object store."""
        if self._sftp:
            return getattr(self.fs, "ftp", None)
        return os if self.local else None

    @property
    def parent(self) -> Place:
        return Place(self.fs, posixpath.dirname(self.path))

    @property
    def whole(self) -> bool:
        return (self / MARKER).kind() == "file"

    @property
    def work(self) -> Place:
        parent, name = posixpath.split(self.path)
        return Place(self.fs, posixpath.join(parent, f".{name}{_WORK}"))

    def ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """The answer to a request that is safe to repeat."""

        def attempt() -> Any:
            with _SFTP_TURN if self._sftp else nullcontext():
                return request(*arguments, **options)

        with writing_to(self):
            return patiently(attempt)

    def kind(self) -> str | None:
        """What is here, such as "file" or "directory". None if nothing is."""
        try:
            return self.ask(self.fs.info, self.path)["type"]
        except _ABSENT:
            return None

    def exists(self) -> bool:
        return self.kind() is not None

    def access(self) -> Access:
        """Return who may read this. What is absent, or in an object store, sets no limit."""
        with suppress(*_ABSENT):
            if self._system is not None:
                return Access.of_file(self.ask(self._system.stat, self.path))
        return EVERYONE

    def restrict(self, access: Access) -> None:
        """Take from this file or folder the rights that `access` does not give."""
        if self._system is None or access == EVERYONE:
            return
        status = self.ask(self._system.stat, self.path)
        if excess := status.st_mode & 0o077 & ~access.mode_in(status.st_gid):
            self.ask(self._system.chmod, self.path, stat.S_IMODE(status.st_mode) & ~excess)

    def make_folder(self, access: Access) -> None:
        """Make a folder, unless it is there."""
        if self.has_folders and not self.exists():
            self.ask(self.fs.makedirs, self.path, exist_ok=True)
            self.restrict(access)

    def entries(self) -> dict[str, dict[str, Any]]:
        """fsspec's description of each thing inside, by name."""
        try:
            listed = self.ask(self.fs.ls, self.path, detail=True)
        except _ABSENT:
            return {}
        paths = {entry["name"].rstrip("/"): entry for entry in listed}
        return {posixpath.basename(path): paths[path] for path in sorted(paths) if path != self.path}

    def names(self) -> list[str]:
        return list(self.entries())

    def walk(self, *, folders: bool = False) -> list[Place]:
        """The files at any depth; and with `folders`, each folder after its contents. A link is a file."""
        if _FLAT_LISTS.intersection(self.fs.protocol):
            return [Place(self.fs, path) for path in self.ask(self.fs.find, self.path)]
        found = []
        for name, entry in self.entries().items():
            folder = entry["type"] == "directory" and not entry.get("islink")
            found += (self / name).walk(folders=folders) if folder else []
            found += [self / name] if folders or not folder else []
        return found

    def folders(self) -> list[str]:
        """The visible folders inside, with any whose replacement was cut short."""
        found = set()
        for name, entry in self.entries().items():
            if name.startswith(".") and name.endswith(_WORK) and (self / name / "old").whole:
                found.add(name[1 : -len(_WORK)])
            elif name[:1] != "." and (entry["type"] == "directory" or entry.get("islink")):
                found.add(name)
        return sorted(found)

    def current(self) -> Place:
        """Where the whole copy is."""
        return self if self.whole or not (self.work / "old").whole else self.work / "old"

    def read(self) -> bytes:
        return self.ask(self._read)

    def _read(self) -> bytes:
        if not self._sftp:
            return self.fs.cat_file(self.path)
        with self.fs.open(self.path, "rb") as file:
            file.prefetch()  # or each 32 kB waits for a round trip
            return file.read()

    def size(self) -> int:
        return self.ask(self.fs.size, self.path)

    def open(self) -> IO[bytes]:
        """For reading in parts, on any thread."""
        if not self._sftp:
            return self.ask(self.fs.open, self.path, "rb")

        def fetch(start: int, count: int) -> bytes:
            with self.fs.open(self.path, "rb") as file:
                return b"".join(file.readv([(start, count)]))

        return io.BufferedReader(Ranges(lambda *span: self.ask(fetch, *span), self.size()), 1 << 18)

    def write(self, data: bytes) -> None:
        self.ask(self._write, data)

    def _write(self, data: bytes) -> None:
        if self.has_folders:
            self.fs.makedirs(posixpath.dirname(self.path), exist_ok=True)
        self.fs.pipe_file(self.path, data)

    def publish(self, data: bytes, access: Access = EVERYONE) -> None:
        """Write a single file for the user. Until it is whole, readers find the one that was there."""
        parent, name = posixpath.split(self.path)
        partial = Place(self.fs, posixpath.join(parent, f".{name}.{uuid.uuid4().hex[:8]}"))

        def write_and_rename() -> None:
            partial._write(b"")  # the data go only into a file that is closed to others already
            partial.restrict(access & self.access())
            partial._write(data)
            partial.replace(self)

        try:
            if self.has_folders:
                self.ask(write_and_rename)
            else:  # an object appears whole or not at all
                self.write(data)
        except Exception as error:  # each file system passes on its own client's
            if self.local:
                raise
            raise DccaError(
                f"Cannot write {self}: {str(error).rstrip('.') or 'it is read-only'}. "
                "Check that its bucket or server exists, and that you may write there."
            ) from None
        finally:
            if self.has_folders:
                with suppress(OSError):
                    partial.delete()

    def replace(self, target: Place) -> None:
        """Put this file in the place of another, which is whole until then."""
        if self.has_folders:
            (os.replace if self.local else self.fs.mv)(self.path, target.path)
        else:
            self.ask(self.fs.cp_file, self.path, target.path)
            self.delete()

    def metadata(self) -> dict[str, Any]:
        """The marker's contents; empty if there is none."""
        try:
            found = json.loads((self / MARKER).read())
        except _ABSENT:
            return {}
        except ValueError:
            found = None
        if not isinstance(found, dict):
            raise DccaError(f"{self / MARKER} is damaged. Restore it from a copy, or write the store again.")
        return found

    def delete(self) -> None:
        """One file, or an empty folder."""
        with suppress(*_ABSENT):
            self.ask(self.fs.rm_file, self.path)

    def remove(self) -> None:
        """The folder and all inside, beginning with the marker."""
        if self.whole:
            (self / MARKER).delete()
        if self.local:
            with suppress(FileNotFoundError):
                self.ask(self.fs.rm, self.path, recursive=True)
            return
        for place in self.walk(folders=self.has_folders):  # one by one: `rm` reads brackets as a pattern
            place.delete()
        if self.has_folders:
            self.delete()

    def move(self, target: Place) -> None:
        if self.has_folders:
            (os.rename if self.local else self.fs.mv)(self.path, target.path)
            return
        for file in sorted(self.walk(), key=lambda file: file == self / MARKER):
            self.ask(self.fs.cp_file, file.path, target.path + file.path[len(self.path) :])
        self.remove()


@contextmanager
def _locked(target: Place) -> Iterator[None]:
    if target.local:
        os.makedirs(target.work.path, exist_ok=True)
    if not target.local or sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(target.work.path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # other errors mean a file system without locks
            if error.errno == errno.EWOULDBLOCK:
                raise DccaError(f"Another process is writing {target}. Wait for it to finish.") from None
        yield
    finally:
        os.close(handle)


def interrupted(target: Place) -> bool:
    """Whether what lies at `target` is only part of a copy that a writer left."""
    return not target.whole and ((target.work / "old").whole or (target.work / "new").whole)


def _tidy(target: Place) -> None:
    """Undo an unfinished replacement, and delete what is left in the work folder."""
    if interrupted(target):
        target.remove()
        if (target.work / "old").whole:
            (target.work / "old").move(target)
    for name in target.work.names():
        (target.work / name).remove()


@contextmanager
def replacing(target: Place, access: Access = EVERYONE) -> Iterator[Place]:
    """Yield an empty folder that takes the place of `target` if the block ends well."""
    with writing_to(target), _locked(target):
        _tidy(target)
        try:
            (target.work / "new").make_folder(access & target.access())
            yield target.work / "new"
            if target.whole:
                target.move(target.work / "old")
            elif target.has_folders and target.exists():
                target.fs.rmdir(target.path)
            (target.work / "new").move(target)
        finally:
            with suppress(OSError):  # the next writer tidies what a failing disk leaves
                _tidy(target)
                target.work.remove()
