"""`save`, and a result with nothing in it about any one patient."""

import re
from collections.abc import Iterable
from typing import Any

import xarray as xr

from dcca._errors import DccaError
from dcca._kinds import is_result
from dcca.io import _store
from dcca.io._place import PathLike
from dcca.reporting._kind import kind_for
from dcca.reporting._rare import Rare
from dcca.reporting._summary import left_out
from dcca.results._nodes import Result, has_patients

_WITHHELD = "a warning about particular samples is withheld, since it names them."


def sample_ids(result: Result) -> set[str]:
    """Return the ids of all the samples that a result knows, also those that it left out."""
    ids: set[str] = set()
    for node in result.subtree:
        if "sample" in node.coords:
            ids.update(map(str, node["sample"].values))
        if is_result(node):
            ids.update(str(label) for *_, labels in left_out(node) for label in labels)
    return ids - {""}


def _names_a_sample(text: str, ids: Iterable[str]) -> bool:
    """An id counts only as a whole word. One that is a number counts only in a text about samples."""
    about_samples = "sample" in text or "patient" in text
    return any(
        (about_samples or not label.isdigit()) and re.search(rf"(?<!\w){re.escape(label)}(?!\w)", text)
        for label in ids
        if label in text
    )


def _warning(text: str, ids: set[str], rare: Rare) -> str:
    start = re.match(r"Component \d+: ", text)
    subject = start.group() if start else ""
    rest = text.removeprefix(subject)
    if not _names_a_sample(rest, ids) and not rare.is_named_in(rest):
        return text
    return subject + _WITHHELD if subject else _WITHHELD.capitalize()


def _attributes(result: Result, ids: set[str], rare: Rare) -> dict[str, Any]:
    attrs = {key: value for key, value in result.attrs.items() if key != "command"}  # --exclude takes ids
    attrs |= {
        "patients": False,
        "left_out": {},
        "left_out_counts": {why: count for count, why, _ in left_out(result)},
        "warnings": list(dict.fromkeys(_warning(text, ids, rare) for text in attrs["warnings"])),
    }
    if "outcome" in attrs:
        attrs["outcome"] = attrs["outcome"] | {"unknown": []}
    if has_patients(result):
        attrs |= kind_for(result).shared_attributes(result)
    return rare.attributes(attrs)


def without_patients(result: Result) -> xr.DataTree:
    """Return a copy of a result with no sample's id, value, score or event, and nothing of a rare class."""
    if not isinstance(result, xr.DataTree) or not is_result(result):
        raise DccaError("patients=False is for results. A study holds nothing but its patients' data.")
    ids = sample_ids(result)
    nodes = {}
    for path, node in result.subtree_with_keys:
        owner = next(each for each in (node, *node.parents) if is_result(each))  # results can hold results
        rare = Rare(owner, ids)
        if rare.hides(node):
            continue
        variables = node.to_dataset(inherit=node is result)
        nodes[path] = rare.variables(variables.drop_dims(kind_for(owner).patient_dimensions, errors="ignore"))
        if node is owner:
            nodes[path].attrs = _attributes(node, ids, rare)
    return type(result).from_dict(nodes)


def save(
    tree: xr.DataTree,
    path: PathLike,
    *,
    patients: bool = True,
    force: bool = False,
    storage_options: _store.Options = None,
) -> None:
    """Save a result or a study as a Zarr store that `dcca.open` and plain xarray can read.

    Parameters
    ----------
    patients
        A result holds its samples' ids, their scores and some of their values. With False, it is saved with
        nothing about any one patient, or about a class of under five. Its findings, weights and counts stay.
    force
        Replace an existing store. The old one stays whole until the new one is.
    storage_options
        Passed to fsspec, when `path` is a URL.

    Returns
    -------
    None

    Examples
    --------
    >>> dcca.save(found, "found.zarr")
    >>> dcca.save(found, "to_share.zarr", patients=False)
    """
    _store.save(
        tree if patients else without_patients(tree), path, force=force, storage_options=storage_options
    )
