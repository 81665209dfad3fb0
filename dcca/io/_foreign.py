"""Finding what someone else has put inside a store, which replacing the store would delete."""

import re
from collections.abc import Iterator

from dcca._errors import DccaError
from dcca.io._node import contents
from dcca.io._place import MARKER, Place

_ZARR = re.compile(r"(^|/)(zarr\.json|c(/\d+)*)$")
# dcca's own work folders, and what file browsers and NFS leave wherever they have been.
_DISPOSABLE = re.compile(r"(^|/)(\.[^/]+\.dcca(/|$)|(\.DS_Store|\._[^/]+|Thumbs\.db|\.nfs[0-9a-f]+)$)")


def unlike_zarr(folder: Place) -> Iterator[Place]:
    """The files at any depth that are neither metadata nor chunks."""
    for file in folder.walk():
        inner = file.path[len(folder.path) :]
        if not (_ZARR.search(inner) or _DISPOSABLE.search(inner)):
            yield file


def foreign(node: Place) -> Iterator[Place]:
    """All that dcca did not write. A node whose marker is lost or damaged is judged by its files' names."""
    try:
        own = contents(node)
    except DccaError:
        own = None
    if own is None:
        yield from unlike_zarr(node)
        return
    for name, entry in node.entries().items():
        if name in own["variables"]:
            yield from unlike_zarr(node / name)
        elif name in own["children"] or (entry["type"] != "file" and contents(node / name) is not None):
            yield from foreign(node / name)
        elif name != MARKER and not _DISPOSABLE.search(name):
            yield node / name
