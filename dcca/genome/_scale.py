"""What an assay says of the scale of its values, in attributes of its matrix."""

from typing import Any

import xarray as xr

SCALE, SCALES = "scale", ["log", "linear"]  # as the user stated it
LOG2_OFFSET = "log2_offset"  # ingest stored log2(x + this)
NO_COPIES = -3.0  # the log ratio that stands for no copies


def scale_attrs(data: Any) -> dict[str, Any]:
    """Return those attributes of an array or a study's node, for an assay that is derived from it."""
    if isinstance(data, xr.Dataset | xr.DataTree):
        data = data.get("X")
    attrs = data.attrs if isinstance(data, xr.DataArray) else {}
    stated = {SCALE: attrs[SCALE]} if str(attrs.get(SCALE)) in SCALES else {}
    return stated | ({LOG2_OFFSET: attrs[LOG2_OFFSET]} if LOG2_OFFSET in attrs else {})
