"""Opening and saving studies and results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from dcca._errors import DccaError
from dcca._kinds import Has, has, is_result
from dcca._urls import without_password
from dcca.io._access import Access
from dcca.io._foreign import foreign, unlike_zarr
from dcca.io._maps import Maps
from dcca.io._node import check_name, contents, read_node, write_node
from dcca.io._place import MARKER, PathLike, Place, interrupted, replacing
from dcca.io._upgrade import upgrade

Options = Mapping[str, Any] | None


def _read(place: Place, path: str, nodes: dict[str, xr.Dataset], formats: dict[str, int]) -> None:
    """Add a node and all below it to `nodes`, and their formats to `formats`, both by path."""
    own = contents(place)
    if own is None:
        raise DccaError(
            f"{place} is missing or incomplete: it has no format marker. Restore it from a copy, or "
            "delete it and write it again."
        )
    nodes[path] = read_node(place, own)
    formats[path] = own["format"]
    if own["matrix"] and path != "/":  # lets a result say which assay each block came from
        nodes[path].variables["X"].attrs["assay"] = path.rpartition("/")[2]
    children = [check_name(name, "a node") for name in own["children"]]
    if path == "/" and "blocks" not in own["attrs"]:  # a study gains assays one by one
        others = (name for name in place.folders() if name not in children and name not in own["variables"])
        children += [name for name in others if not _stray(place / name)]
    for name in children:
        _read((place / name).current(), f"{path.rstrip('/')}/{name}", nodes, formats)


def _stray(place: Place) -> bool:
    """A folder that was never a finished node: someone's own, or the part of a first copy."""
    if place.current().whole:
        return False
    return interrupted(place) or not (place / "sample").exists()


def _access_to(place: Place) -> Access:
    """Return who may read all of a store, or of a node inside one. A study's nodes may each be closed."""
    access = place.access()
    for name in place.folders() if place.has_folders else ():
        access &= (place / name).access()
    while place.has_folders and place.parent != place and (place := place.parent).whole:
        access &= place.access()
    return access


def open(path: PathLike, *, storage_options: Options = None) -> xr.DataTree:
    """Open a study or a result. Assay matrices stay lazy, and each chunk is checked as it is read.

    `path` is a folder or an fsspec URL such as ``s3://bucket/study.zarr``; `storage_options` go to fsspec.

    Returns
    -------
    xarray.DataTree
        A study has a node for each assay, and ``"clinical"``. A result is as its analysis returned it.
    """
    place, path = Place.at(path, storage_options).current(), without_password(path)
    if not place.exists():
        raise DccaError(f"There is no store at {path}. Check the path, or make a study with `dcca ingest`.")
    if contents(place) is None:
        raise DccaError(
            f"{path} is not a dcca store, or is incomplete: it has no format marker. "
            "Add data files to a study with `dcca ingest`."
        )
    nodes: dict[str, xr.Dataset] = {}
    formats: dict[str, int] = {}
    _read(place, "/", nodes, formats)
    limit = _access_to(place).attrs
    for node in nodes.values():
        for holder in (node, *node.data_vars.values()):
            holder.attrs.update(limit)
    tree = (Maps if has(nodes["/"], Has.CELLS) else xr.DataTree).from_dict(nodes)
    for result in list(filter(is_result, tree.subtree)):
        upgrade(result, formats[result.path])
    return tree


def _vacant(place: Place) -> bool:
    if place.current().whole:
        return False
    return interrupted(place) or not (place.names() or place.kind() == "file")


def _spare(found: Iterator[Place]) -> None:
    if (first := next(found, None)) is not None:
        raise DccaError(f"{first} was not written by dcca, and would be deleted. Move it out first.")


def _check(place: Place, force: bool) -> None:
    if interrupted(place):
        _spare(unlike_zarr(place))
    if _vacant(place):
        return
    if contents(place.current()) is None:
        raise DccaError(
            f"{place} exists and is not a dcca store, so dcca will not replace it. Choose another path."
        )
    if not force:
        raise DccaError(
            f"{place} already exists. Replace it with --force (force=True), or choose another name."
        )
    _spare(foreign(place.current()))


def check_target(path: PathLike, *, force: bool, storage_options: Options = None) -> None:
    """Raise what `save` would, before the work is done."""
    _check(Place.at(path, storage_options), force)


def check_node(store: PathLike, name: str, *, force: bool, storage_options: Options = None) -> None:
    """The same for a node that is to join a study."""
    _check(Place.at(store, storage_options).current() / check_name(name, "an assay"), force)


def _write(place: Place, tree: xr.DataTree) -> None:
    if len({name.casefold() for name in tree.children}) < len(tree.children):
        raise DccaError(f"Some of {', '.join(tree.children)} differ only in letter case. Rename one.")
    for name, child in tree.children.items():
        _write(place / check_name(name, "a node"), child)
    write_node(place, tree.to_dataset(inherit=False), tree.children)


def save(tree: xr.DataTree, path: PathLike, *, force: bool = False, storage_options: Options = None) -> None:
    """Save a result or a study as a Zarr store that `dcca.open` and plain xarray can read.

    An existing store is replaced only with `force`, and stays whole until the new one is.
    """
    if not isinstance(tree, xr.DataTree):
        raise DccaError(
            f"save takes a result or a study, then a path, but got a {type(tree).__name__}. "
            "Add a single assay to a study with dcca.ingest."
        )
    place = Place.at(path, storage_options)
    _check(place, force)
    with replacing(place, Access.of(*tree.subtree)) as new:
        _write(new, tree if tree.is_root else tree.copy())


@contextmanager
def new_node(store: PathLike, name: str, *, force: bool, storage_options: Options = None) -> Iterator[Place]:
    """Yield the folder to write a study's node in. It joins the study if the block ends well."""
    study, store = Place.at(store, storage_options), without_password(store)
    check_name(name, "an assay")
    if fresh := _vacant(study):
        with replacing(study) as new:
            write_node(new, xr.Dataset())
    study = study.current()
    if (own := contents(study)) is None:
        raise DccaError(f"{store} exists and is not a dcca study. Choose another path.")
    if "blocks" in own["attrs"]:
        raise DccaError(f"{store} is a result, not a study. Choose another path.")
    if twins := [other for other in study.folders() if other != name and other.casefold() == name.casefold()]:
        raise DccaError(f"The study has {twins[0]!r}, which differs from {name!r} only in letter case.")
    _check(study / name, force)
    try:
        with replacing(study / name) as new:
            yield new
            _spare(foreign(study / name))  # reading may have taken hours
            if fresh:
                study.restrict(new.access().inherited)
    finally:
        if fresh and study.names() == [MARKER]:  # a failed first ingest leaves no empty study
            study.remove()
