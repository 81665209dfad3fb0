"""Another cohort's blocks, prepared as a result's were."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca.datatypes._types import preparation_of, recognise
from dcca.inputs._assay import UNDECIDED, Assay, rows_of
from dcca.inputs._blocks import all_as_given, as_given
from dcca.results._ids import by_id, by_name


def _rows(block: xr.Dataset, assay: Assay, wanted: np.ndarray) -> np.ndarray:
    """Return the assay's row for each wanted feature of a block, by id or by symbol; or -1."""
    return by_name(block, assay.matrix, wanted, by_id(block, assay.matrix, wanted), assay.name).rows


def _find(node: xr.Dataset, assay: Assay, ids: pd.Index) -> np.ndarray:
    """Return the assay's rows of features that the first cohort had, though perhaps outside its region."""
    if not (assay.labelled and node.attrs["labelled"]):  # they are then matched by position
        at = rows_of(pd.Index(node["feature"].values).astype(str), ids)
        return at if len(assay.matrix) == node.sizes["feature"] else np.full(len(ids), -1)
    if ((at := rows_of(pd.Index(node["feature"].values).astype(str), ids)) < 0).any():
        return _rows(xr.Dataset(coords={"feature": ids.to_numpy(object)}), assay, np.arange(len(ids)))
    return _rows(node, assay, at)


def _with_non_carriers(node: xr.Dataset, assay: Assay) -> Assay:
    """Add a row of zeros for each analysed feature that the cohort's file leaves out, as nobody has it."""
    if not (assay.labelled and node.attrs["labelled"] and "scale" in node):
        return assay
    rows = _rows(node, assay, np.arange(node.sizes["feature"]))
    unlisted = node["feature"].values[(rows < 0) & (node["scale"].values > 0)]
    if (rows < 0).all() or not len(unlisted):  # with no id in common, they are ids of another kind
        return assay
    matrix = assay.matrix.isel(feature=rows[rows >= 0]).reset_coords(drop=True)
    matrix = matrix.assign_coords(feature=node["feature"].values[rows >= 0])
    every = np.r_[matrix["feature"].values, unlisted]
    return assay.of_features(matrix.compute().reindex(feature=every, fill_value=0))


def prepared_like(node: xr.Dataset, assay: Assay, *, own: bool = False) -> Assay:
    """Prepare a block as the result's `node` was, so that a sample's values do not depend on its cohort.

    A cohort that is standardised by its `own` means may come from another platform, so its own type decides.
    """
    if assay.data_type is not UNDECIDED or (earlier := preparation_of(node)) is None:
        return assay
    whole = assay.whole()
    survey = whole.survey()
    if own and earlier.measured and not earlier.holds_copies:
        prepared = whole.prepared(recognise(survey).learnt(survey).for_new_samples(survey), survey)
    else:
        find = partial(_find, node, whole.of_features(survey.labels) if whole.labelled else whole)
        prepared = whole.prepared(earlier.for_new_samples(survey), survey, find)
    assay = assay.prepared_as(prepared)
    return _with_non_carriers(node, assay) if earlier.lists_carriers else assay


def given_for(use: str, nodes: Mapping[str, xr.Dataset], blocks: Any) -> list[Assay]:
    """Return what `blocks` has of a result's blocks, as it is. It is a dict by block, or a study."""
    if not isinstance(blocks, xr.DataTree):
        assays = all_as_given(blocks, least=1)
        known_blocks(use, [assay.name for assay in assays], list(nodes))
        return assays
    study = blocks.children
    stored = {name: node.attrs["assay"] for name, node in nodes.items()}
    if not (assays := [as_given(name, study[assay]) for name, assay in stored.items() if assay in study]):
        raise DccaError(
            f"The result needs one of the assays {some(set(stored.values()))}, but the study has: "
            f"{some(study)}."
        )
    return [replace(assay, clinical=study.get("clinical")) for assay in assays]


def assays_for(use: str, nodes: Mapping[str, xr.Dataset], blocks: Any, *, own: bool) -> list[Assay]:
    """Return the same, prepared."""
    return [prepared_like(nodes[assay.name], assay, own=own) for assay in given_for(use, nodes, blocks)]
