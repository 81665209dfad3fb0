"""Finding the fits inside a result."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from dcca._errors import DccaError


def kind_of(result: Any) -> str:
    if not isinstance(result, xr.DataTree) or "blocks" not in result.attrs or "kind" not in result.attrs:
        raise DccaError("This needs a whole result, as fit, tune or dcca.open returns it.")
    return str(result.attrs["kind"])


def fits_in(result: xr.DataTree) -> dict[str, xr.DataTree]:
    """A scan's fits by chromosome, or the only fit under ""."""
    if (kind := kind_of(result)) == "scan":
        fits = result["fits"].children
        return {label: fits[label] for label in result["table"]["chromosome"].values if label in fits}
    if kind not in ("fit", "tune"):
        raise DccaError(f"A result of {kind} has no weights. Use one of fit, tune or scan.")
    return {"": result}


def single_fit(result: xr.DataTree) -> xr.DataTree:
    if kind_of(result) == "scan":
        raise DccaError('A scan has one fit for each chromosome. Choose one, as in scan["fits/8"] (--fit 8).')
    return fits_in(result)[""]


def blocks_in(fit: xr.DataTree) -> Iterator[tuple[str, xr.Dataset]]:
    """In the order in which they were given."""
    return ((name, fit.children[name].to_dataset()) for name in fit.attrs["blocks"])
