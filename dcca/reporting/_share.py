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
from dcca.reporting._summary import left_out
from dcca.results._nodes import Result, has_patients

_WITHHELD = "a warning about particular samples is withheld, since it names them."
_SAMPLES_PER_LEVEL = 5  # a covariate with fewer than this for each level may name patients


def _sample_ids(result: Result) -> set[str]:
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


def _warning(text: str, ids: set[str]) -> str:
    start = re.match(r"Component \d+: ", text)
    subject = start.group() if start else ""
    if not _names_a_sample(text.removeprefix(subject), ids):
        return text
    return subject + _WITHHELD if subject else _WITHHELD.capitalize()


def _names_patients(result: Result, ids: set[str]) -> bool:
    """Return whether a covariate's levels may be patients, as they are in a paired design."""
    every = (covariate.get("levels", ()) for covariate in result.attrs.get("covariates", ()))
    return any(
        _SAMPLES_PER_LEVEL * len(levels) > max(result.attrs["samples"], 2 * _SAMPLES_PER_LEVEL)
        or any(level in ids and not level.isdigit() for level in levels)
        for levels in every
    )


def _attributes(result: Result, ids: set[str]) -> dict[str, Any]:
    attrs = {key: value for key, value in result.attrs.items() if key != "command"}  # --exclude takes ids
    attrs |= {
        "patients": False,
        "left_out": {},
        "left_out_counts": {why: count for count, why, _ in left_out(result)},
        "warnings": list(dict.fromkeys(_warning(text, ids) for text in attrs["warnings"])),
    }
    if "outcome" in attrs:
        attrs["outcome"] = attrs["outcome"] | {"unknown": []}
    if _names_patients(result, ids):
        attrs["covariates"] = [{"name": own["name"], "withheld": True} for own in attrs["covariates"]]
    return attrs | kind_for(result).shared_attributes(result)


def without_patients(result: Result) -> xr.DataTree:
    """Return a copy of a result that has no sample's id, value, score or event."""
    if not isinstance(result, xr.DataTree) or not is_result(result):
        raise DccaError("patients=False is for results. A study holds nothing but its patients' data.")
    if not has_patients(result):
        return result
    ids, nodes = _sample_ids(result), {}
    for path, node in result.subtree_with_keys:
        owner = next(each for each in (node, *node.parents) if is_result(each))  # results can hold results
        private = [*kind_for(owner).patient_dimensions, *["term"] * _names_patients(owner, ids)]
        nodes[path] = node.to_dataset(inherit=node is result).drop_dims(private, errors="ignore")
        if node is owner:
            nodes[path].attrs = _attributes(node, ids)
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
        nothing about any one patient. Its findings, weights and counts stay.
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
