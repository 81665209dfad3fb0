"""Whether assays mean the same by a place: 23 against X, and one genome build against another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.genome._bands import GENOMES, genome_of, lengths
from dcca.genome._labels import SEX, factorize

_HUMAN_X = (100e6, 157e6)  # autosomes are numbered by size, so a true 23rd is far shorter
_COMPARED = 2000
_MOVED = 200_000  # more than lies between the two ends of most genes


@dataclass(frozen=True)
class Extent:
    """An assay's last position on each of its chromosomes (0 if unknown), and its stored build."""

    reach: dict[str, float]
    genome: str | None

    @classmethod
    def of(cls, *parts: Any) -> "Extent":
        reach: dict[str, float] = {}
        for part in filter(placed, parts):
            codes, labels = factorize(part["chromosome"].values)
            last = np.zeros(len(labels))
            if "position" in part.coords and part["position"].shape == codes.shape:
                np.fmax.at(last, codes, part["position"].values.astype(float))
            reach |= {k: max(x, reach.get(k, 0)) for k, x in zip(labels, last, strict=True) if k}
        return cls(reach, genome_of(parts[0]))

    @property
    def highest(self) -> int:
        return max((int(label) for label in self.reach if label.isdecimal()), default=0)

    def past(self, genome: str) -> list[str]:
        """The chromosomes on which features lie beyond that build's end."""
        ends = lengths(genome)
        return [label for label, last in self.reach.items() if last > ends.get(SEX.get(label, label), np.inf)]

    @property
    def build(self) -> str | None:
        """The stored one, or else the only one that has room for the positions."""
        if self.genome:
            return self.genome
        fewest, most = sorted((len(self.past(genome)), genome) for genome in GENOMES)
        return fewest[1] if fewest[0] == 0 and most[0] >= 2 else None


def placed(data: Any) -> bool:
    return "chromosome" in data.coords and data["chromosome"].ndim == 1


def numbers_are_sex(extents: Sequence[Extent]) -> bool | None:
    """Whether 23 and 24 stand for X and Y in these assays. None if the data do not show it."""
    if any("23" in one.reach and "X" in one.reach for one in extents):
        return False
    highest = max((one.highest for one in extents), default=0)
    long = any(_HUMAN_X[0] < one.reach.get("23", 0) < _HUMAN_X[1] for one in extents)
    if any(one.genome for one in extents) or (long and highest <= 26):  # PLINK's codes go on to 26
        return True
    if highest > 24:
        return False
    # An assay that goes from 22 straight on to X shows that there is no 23rd autosome.
    return any(one.highest == 22 and {"20", "21", "X"} <= set(one.reach) for one in extents) or None


def _numbered_x(lettered: Extent, numbered: Extent) -> str | None:
    """The number that one assay seems to have for the other's X, as 20 is in mice. 23 is judged above."""
    last = lettered.highest
    if (
        "X" not in lettered.reach
        or "X" in numbered.reach
        or last in (21, 22)
        or lettered.genome
        or numbered.genome
    ):
        return None
    complete = last >= 3 and all(str(number) in lettered.reach for number in range(1, last + 1))
    follows = str(last + 1) in numbered.reach and numbered.highest <= last + 2  # and perhaps Y
    return str(last + 1) if complete and follows else None


def _moved(one: Any, other: Any) -> float:
    """The share of the features that both name, and place far apart on one chromosome."""
    if not all(placed(x) and "position" in x.coords and "feature" in x.indexes for x in (one, other)):
        return 0
    small, large = sorted((one, other), key=lambda x: x.sizes["feature"])
    ours = np.arange(0, small.sizes["feature"], small.sizes["feature"] // _COMPARED + 1)
    # Only the few ids are hashed into a table: one of a whole array would cost as much as a fit.
    ids = small.indexes["feature"][ours]
    met = np.flatnonzero(large.indexes["feature"].isin(ids))
    if not (theirs := large.indexes["feature"][met]).is_unique:
        return 0
    where = theirs.get_indexer(ids)
    pairs = [(small, ours[where >= 0]), (large, met[where[where >= 0]])]
    here, there = (pd.Series(x["chromosome"].values[at], dtype=object).replace(SEX) for x, at in pairs)
    known = ((here != "") & (there != "")).to_numpy()
    same = known & (here == there).to_numpy()
    if same.sum() < max(20, 0.9 * known.sum()) or here[same].nunique() < 3:  # the ids meet by chance
        return 0
    first, second = (x["position"].values[at].astype(float) for x, at in pairs)
    return float(np.mean(abs(first - second)[same] > _MOVED))


def _build_doubt(names: tuple[str, str], extents: Mapping[str, Extent], moved: float) -> str | None:
    one, other = (extents[name] for name in names)
    if one.build and other.build and one.build != other.build:
        said = [
            f"{name} {'is' if extents[name].genome else 'seems, by where its chromosomes end, to be'} "
            f"on {extents[name].build}"
            for name in names
        ]
        cause = ", but ".join(said)
    elif moved > 0.3:
        cause = (
            f"{' and '.join(names)} seem to be on different genome builds: {moved:.0%} of the features "
            f"that they share are placed over {_MOVED // 1000} kb apart"
        )
    else:
        return None
    return f"{cause}. Their places cannot be compared. Ingest one again with positions on the other's build."


def require_one_build(blocks: Mapping[str, Any]) -> None:
    """Refuse blocks whose places are to be compared, if they are on different builds."""
    extents = {name: Extent.of(block) for name, block in blocks.items()}
    for pair in combinations(blocks, 2):
        if cause := _build_doubt(pair, extents, _moved(blocks[pair[0]], blocks[pair[1]])):
            raise DccaError(cause)


def compare(blocks: Mapping[str, Any]) -> tuple[list[str], dict[tuple[str, str], str]]:
    """The blocks whose 23 and 24 are another's X and Y, and the doubts about each pair of assays."""
    assays: dict[str, list[str]] = {}
    for name, block in blocks.items():  # the chromosomes of one assay are judged together
        assays.setdefault(block.attrs.get("assay", name), []).append(name)
    if len(assays) < 2:
        return [], {}
    parts = {assay: [blocks[name] for name in names] for assay, names in assays.items()}
    extents = {assay: Extent.of(*members) for assay, members in parts.items()}
    doubts = {}
    for pair in combinations(assays, 2):
        one, other = (parts[assay] for assay in pair)
        if doubt := _build_doubt(pair, extents, _moved(*one, *other) if len(one + other) == 2 else 0):
            doubts[pair] = doubt
    for lettering, numbering in permutations(assays, 2):
        if number := _numbered_x(extents[lettering], extents[numbering]):
            doubt = (
                f"{numbering} has a chromosome {number} and no X, and {lettering} has X and no {number}; "
                f"they are kept apart. If they are the same, ingest {numbering} again with X for {number}."
            )
            doubts[numbering, lettering] = f"{doubts.get((numbering, lettering), '')} {doubt}".lstrip()
    numbered = [assay for assay in assays if SEX.keys() & extents[assay].reach]
    lettered = [x for x in assays if x not in numbered and {*SEX.values()} & extents[x].reach.keys()]
    same = bool(numbered and lettered) and numbers_are_sex(list(extents.values()))
    if same is None:
        pair = (numbered[0], lettered[0])
        doubts[pair] = (
            f"{doubts.get(pair, '')} {pair[0]} has a chromosome 23 or 24 and {pair[1]} has X or Y; they are "
            f"kept apart. If they are the same, ingest {pair[0]} again with --sex-chromosomes --force."
        ).lstrip()
    return [name for assay in numbered for name in assays[assay]] if same else [], doubts


def reconcile(blocks: Mapping[str, xr.DataArray]) -> tuple[dict[str, xr.DataArray], list[str]]:
    """The blocks, with 23 and 24 called X and Y where the data show another's to be the same; and warnings.

    Only labels are read. Values, and the order of features, stay as they are.
    """
    numbered, doubts = compare(blocks)
    agreed = dict(blocks)
    for name in numbered:
        codes, labels = factorize((old := blocks[name]["chromosome"]).values)
        renamed = np.array([SEX.get(label, label) for label in labels], dtype=object)[codes]
        agreed[name] = blocks[name].assign_coords(chromosome=(old.dims, renamed))
    return agreed, list(doubts.values())
