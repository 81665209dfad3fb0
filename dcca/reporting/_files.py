"""Writing a single file without losing the one that was there."""

import os
from pathlib import Path

from dcca._errors import DccaError


def write_text(path: str | os.PathLike[str], text: str, *, force: bool) -> Path:
    if "://" in os.fspath(path):
        raise DccaError(f"{path} is a URL, but this file must go to a disk. Copy it there afterwards.")
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        raise DccaError(f"{path} is not a plain file. Give a file name.")
    if target.exists() and not force:
        raise DccaError(
            f"{path} already exists. Replace it with --force (force=True), or choose another name."
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8", newline="\n")
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return target
