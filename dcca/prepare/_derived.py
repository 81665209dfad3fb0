"""What bins, denoised values and ranks begin with, and what they say of their origin."""

from typing import Any

import xarray as xr

from dcca.datatypes._plain import Continuous
from dcca.datatypes._types import DATA_TYPE, DERIVED_FROM
from dcca.genome._bands import build_attrs
from dcca.genome._scale import scale_attrs
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import as_assay
from dcca.io._access import Access


def to_derive_from(given: Any, *, keeps_scale: bool) -> tuple[Assay, xr.DataArray, dict[str, Any]]:
    """Return the assay, its values as a lazy matrix, and the attributes of what is made from those.

    Counts and abundances are prepared first, since no later step could tell a sample's depth. Copy number
    stays on its scale where the derived values have one.
    """
    assay = as_assay("the assay", given)
    kind = assay.data_type
    matrix = assay.lazy()
    attrs = build_attrs(assay.matrix) | Access.of(assay.matrix).attrs
    if "assay" in assay.matrix.attrs:
        attrs[DERIVED_FROM] = assay.stored_name
    if kind.holds_copies and keeps_scale:
        return assay, matrix, attrs | scale_attrs(assay.matrix) | {DATA_TYPE: kind.name}
    if kind.changes_values and kind.measured:
        rows = matrix.data if matrix.data.numblocks[1] == 1 else matrix.data.rechunk({0: "auto", 1: -1})
        matrix = matrix.copy(data=rows.map_blocks(assay.preparation(), meta=rows._meta))
    same_type = kind.holds_copies or not kind.changes_values
    if keeps_scale and not kind.changes_values:
        attrs |= scale_attrs(assay.matrix)
    return assay, matrix, attrs | {DATA_TYPE: kind.name if same_type else Continuous.name}
