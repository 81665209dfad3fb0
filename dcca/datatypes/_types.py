"""The one list of data types, the one rule that chooses among them, and how a choice is stored."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pandas as pd
import xarray as xr

from dcca._checks import choice
from dcca.datatypes._amounts import Abundance, Counts
from dcca.datatypes._copy_number import CopyNumber
from dcca.datatypes._plain import Continuous, Methylation
from dcca.datatypes._survey import Survey
from dcca.datatypes._type import DataType
from dcca.datatypes._variants import Genotype, Mutation
from dcca.genome._scale import SCALE

# An assay has the first type that shows in it.
_IN_ORDER: list[type[DataType]] = [Genotype, Mutation, Methylation, CopyNumber, Counts, Abundance, Continuous]
TYPES = {kind.name: kind for kind in _IN_ORDER}

DATA_TYPE = "data_type"  # the attribute of a stored node, or of a block whose type its owner states
STATED = "data_type_stated"  # marks a stored type that the user or the file's format gave
DERIVED_FROM = "derived_from"  # the attribute of a matrix that names the assay that it was made from
_REFERENCE = "reference"  # the one field that is too large for an attribute


def type_named(name: object) -> type[DataType]:
    choice("data_type", name, list(TYPES))
    return TYPES[str(name)]


def stored_type(said: Mapping[Any, Any]) -> dict[str, Any]:
    """Return what a node's attributes, or its matrix's encoding, say of its type."""
    return {key: said[key] for key in (DATA_TYPE, STATED) if key in said}


def stated_type(data: Any) -> str | None:
    """Return the type that a table or an array brings to a new study, unless its values must show it."""
    matrix = data.get("X") if isinstance(data, xr.Dataset | xr.DataTree) else data
    if not isinstance(matrix, xr.DataArray | pd.DataFrame):
        return None
    stored = matrix.encoding if isinstance(matrix, xr.DataArray) else {}
    return matrix.attrs.get(DATA_TYPE, stored[DATA_TYPE] if stored.get(STATED) else None)


def recognise(survey: Survey) -> type[DataType]:
    """Return the type that the assay's owner states, or that it was stored with, or that its values show.

    A stored type travels in the matrix's encoding, which xarray keeps through a selection and drops once the
    values are changed. So counts that a user has logged are looked at afresh.
    """
    attrs, stored = survey.labels.attrs, survey.labels.encoding
    if DATA_TYPE in attrs:
        return type_named(attrs[DATA_TYPE])
    if DATA_TYPE in stored:
        kind = type_named(stored[DATA_TYPE])
        if stored.get(STATED) or kind.still_fits(survey):
            return kind
    if SCALE in attrs:
        return CopyNumber
    kind = next(kind for kind in _IN_ORDER if kind.shows_in(survey))
    if kind is Continuous and Methylation.is_named(survey.name, str(attrs.get("assay", ""))):
        return Methylation
    return kind


def recorded(data_type: DataType) -> xr.Dataset:
    """Return what a result's block keeps, so that new samples can be prepared alike."""
    settings: dict[str, Any] = {field.name: getattr(data_type, field.name) for field in fields(data_type)}
    record = xr.Dataset(attrs={DATA_TYPE: data_type.name, "preparation": settings})
    if (reference := settings.pop(_REFERENCE, None)) is not None:
        record["reference_feature"] = _REFERENCE, reference.index.to_numpy(object)
        record["reference_value"] = _REFERENCE, reference.to_numpy()
    return record


def type_of(node: xr.Dataset | xr.DataTree) -> type[DataType]:
    """Return the type of a result's block."""
    return TYPES[node.attrs[DATA_TYPE]]


def preparation_of(node: xr.Dataset) -> DataType | None:
    """Return how a result's block was prepared, or None if it takes every cohort's values as they are."""
    if (settings := node.attrs["preparation"]) is None:
        return None
    if "reference_value" in node:
        reference = pd.Series(node["reference_value"].values, node["reference_feature"].values)
        settings = settings | {_REFERENCE: reference}
    return type_of(node)(**settings)
