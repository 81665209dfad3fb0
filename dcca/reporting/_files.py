"""Writing a single file, on a disk or at a URL, without losing the one that was there."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dcca._errors import DccaError
from dcca.io._access import Access
from dcca.io._place import PathLike, Place

Options = Mapping[str, Any] | None


def check_file(path: PathLike, *, force: bool, storage_options: Options = None) -> Place:
    """Raise what `write_text` would, before the work is done."""
    place = Place.at(path, storage_options)
    if place.exists():
        if place.kind() != "file":
            raise DccaError(f"{place} is not a plain file. Give a file name.")
        if not force:
            raise DccaError(
                f"{place} already exists. Replace it with --force (force=True), or choose another name."
            )
    return place


def write_text(
    path: PathLike, text: str, *, force: bool, access: Access, storage_options: Options = None
) -> Path | str:
    """Write a file, and return its `Path`, or its URL as it was given."""
    check_file(path, force=force, storage_options=storage_options).publish(text.encode(), access)
    return os.fspath(path) if "://" in os.fspath(path) else Path(path).expanduser()
