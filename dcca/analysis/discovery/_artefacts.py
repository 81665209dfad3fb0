"""Components that are real, and yet no finding: sex, and each sample's overall level."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from dcca.datatypes._types import type_of
from dcca.genome._labels import SEX, factorize

_ON_SEX = 0.7  # of what a block selects, by squared loading
_MOST, _FEWEST, _WIDESPREAD = 2 / 3, 10, 5  # the share of the features; their number; and their chromosomes


def _chromosomes(node: xr.Dataset) -> np.ndarray:
    if "chromosome" not in node.coords:
        return np.full(node.sizes["feature"], "", object)
    codes, labels = factorize(node["chromosome"].values)
    human = "genome" in node.attrs or "25" not in labels
    return np.array([SEX.get(label, label) if human else label for label in labels], object)[codes]


def _is_sex(blocks: Mapping[str, xr.Dataset]) -> bool:
    """A tumour's loss of X moves genes on X alone, so Y must take part if any block has it."""
    shares, has_y, selects_y = [], False, False
    for node in blocks.values():
        chromosome, selected = _chromosomes(node), node["selected"].values
        size, on_sex = np.where(selected, node["loading"].values ** 2, 0), np.isin(chromosome, ["X", "Y"])
        if size[chromosome != ""].any() and not on_sex.all():
            shares.append(size[on_sex].sum() / size[chromosome != ""].sum())
        has_y, selects_y = has_y or "Y" in chromosome, selects_y or "Y" in chromosome[selected]
    return bool(shares) and min(shares) >= _ON_SEX and selects_y == has_y


def _is_level(node: xr.Dataset) -> bool:
    """Within a chromosome or a few, one event can move every feature."""
    if not type_of(node).level_is_technical:
        return False
    loading, chromosomes = node["loading"].values, set(_chromosomes(node)) - {""}
    analysed = np.count_nonzero(~np.isnan(loading))
    one_way = max(np.count_nonzero(node["selected"].values & (sign * loading > 0)) for sign in (1, -1))
    return bool(analysed >= _FEWEST and one_way > _MOST * analysed) and not 0 < len(chromosomes) < _WIDESPREAD


def artefacts(number: int, blocks: Mapping[str, xr.Dataset]) -> Iterator[str]:
    """`blocks` have this component alone."""
    if _is_sex(blocks):
        yield (
            f"Component {number}: it lies on the sex chromosomes, and is probably the patients' sex and no "
            "gain or loss. Make sex a covariate, or leave out X and Y."
        )
    # Depth and loading move whole assays. A level that only some features of another block follow is real.
    level = [name for name, node in blocks.items() if node["selected"].any()]
    if level and all(_is_level(blocks[name]) for name in level):
        yield (
            f"Component {number}: most features of {' and '.join(level)} rise and fall together, so it is "
            "each sample's mean level, as from depth or loading. Normalise the samples, or make that level a "
            "covariate."
        )
