"""Selecting features by chromosome and range."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca.genome._labels import factorize, natural_order, normalize

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset, xr.DataTree)
_NUMBER = r"\s*([0-9][0-9,_]*(?:\.[0-9]+)?(?:e[0-9]+)?)\s*(bp|kb?|mb?)?\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:(-|\u2013|\.\.)(?:{_NUMBER}|\s*))?", re.IGNORECASE)
_UNITS = {"b": 1, "k": 1_000, "m": 1_000_000}


@dataclass(frozen=True)
class _Region:
    chromosome: str
    start: float = -np.inf
    end: float = np.inf


def _parse(region: object, known: list[str]) -> _Region:
    label, bounds = normalize(region), ()
    if label not in known and ":" in str(region):
        name, _, span = str(region).rpartition(":")
        if not (match := _RANGE.fullmatch(span)):
            raise DccaError(
                f"Cannot read the region {region!r}. "
                "Write it as chr8:110,000,000-130,000,000 or 8:110Mb-130Mb."
            )
        first, first_unit, dash, last, last_unit = match.groups()
        if (
            last
            and not first_unit
            and "," not in first
            and _bases(first, last_unit) <= _bases(last, last_unit)
        ):
            first_unit = last_unit  # as in 110-130Mb
        start = _bases(first, first_unit)
        end = _bases(last, last_unit) if last else np.inf if dash else start
        if end < start:
            raise DccaError(f"The region {region!r} ends before it starts.")
        label, bounds = normalize(name), (start, end)  # type: ignore[assignment]
    if label not in known:
        listed = [name for name in known if name]
        names = ", ".join(listed[:60]) + (", ..." if len(listed) > 60 else "")
        raise DccaError(f"There is no chromosome {label or region!r}. The chromosomes are: {names}.")
    return _Region(label, *bounds)


def _bases(number: str, unit: str | None) -> float:
    return round(float(number.replace(",", "").replace("_", "")) * _UNITS[(unit or "b")[0].lower()])


def _placed(data: xr.Dataset | xr.DataArray) -> bool:
    return "chromosome" in data.coords and data["chromosome"].ndim == 1


def _indexer(mask: np.ndarray) -> slice | np.ndarray:
    """A slice where possible, which keeps a lazy array's graph small and an array's data shared."""
    at = np.flatnonzero(mask)
    if not at.size:
        return slice(0, 0)
    return slice(int(at[0]), int(at[-1]) + 1) if at[-1] - at[0] + 1 == at.size else at


def _cut(data: Any, regions: list[_Region]) -> Any:
    if not _placed(data):
        return data
    codes, labels = factorize(data["chromosome"].values)
    mask, dimension = np.zeros(len(codes), bool), data["chromosome"].dims[0]
    for region in (region for region in regions if region.chromosome in labels):
        inside = codes == labels.index(region.chromosome)
        if np.isfinite(region.start) and dimension != "chromosome":
            if "position" not in data.coords:
                raise DccaError(
                    "These features have no positions, so they can be selected by whole chromosomes only."
                )
            position = data["position"].values
            end = np.fmax(data["end"].values, position) if "end" in data.coords else position
            inside &= (position <= region.end) & (end >= region.start)
        mask |= inside
    return data.isel({dimension: _indexer(mask)})


def _flatten(regions: Iterable[Any]) -> list[Any]:
    nested = (np.asarray(item, dtype=object).ravel() if np.iterable(item) else [item] for item in regions)
    return [region for group in nested for region in group]


def select(data: Labelled, *regions: Any) -> Labelled:
    """The features of a study, node, array or result that lie in any of the regions.

    A region is a chromosome (``8``, ``"8"``, ``"chr8"``) or a range (``"chr8:110,000,000-130,000,000"``,
    ``"8:110Mb-130Mb"``). Ranges are 1-based and include both ends; a feature with an ``end`` is inside when
    it overlaps. Nodes without chromosomes are left whole, and the `feature` dimension is never dropped.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree):
        raise DccaError(f"select takes a study, node, array or result, but got a {type(data).__name__}.")
    if not (wanted := _flatten(regions)):
        raise DccaError('Name at least one region, as in select(data, "8").')
    tree = data if isinstance(data, xr.DataTree) else None
    nodes: dict[str, Any] = {".": data}
    if tree is not None:
        nodes = {path: node.to_dataset(inherit=node is tree) for path, node in tree.subtree_with_keys}
    placed = [factorize(node["chromosome"].values)[1] for node in nodes.values() if _placed(node)]
    if not (known := natural_order(label for labels in placed for label in labels)):
        raise DccaError(
            "These features have no chromosomes. Ingest them with positions, or with --annotation."
        )
    parsed = [_parse(region, known) for region in wanted]
    cut = {path: _cut(node, parsed) for path, node in nodes.items()}
    return cut["."] if tree is None else xr.DataTree.from_dict(cut, name=tree.name)  # type: ignore[return-value]


def by_chromosome(assay: xr.DataArray | xr.Dataset | xr.DataTree) -> dict[str, Any]:
    """Split an assay into one block for each chromosome, in natural order. Unplaced features are left out."""
    data = assay.to_dataset() if isinstance(assay, xr.DataTree) else assay
    codes, labels = (
        factorize(data["chromosome"].values)
        if isinstance(data, xr.Dataset | xr.DataArray) and _placed(data)
        else (np.zeros(0), [])
    )
    if not any(labels):
        raise DccaError(
            'by_chromosome takes one assay with chromosomes, as in by_chromosome(study["cgh"]). '
            "Ingest it with positions, or with --annotation."
        )
    dimension = data["chromosome"].dims[0]
    return {label: data.isel({dimension: _indexer(codes == i)}) for i, label in enumerate(labels) if label}
