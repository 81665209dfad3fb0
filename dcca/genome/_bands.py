"""Chromosome bands of the human builds. The tables are the UCSC Genome Browser's."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import choice, some
from dcca._errors import DccaError
from dcca.genome._labels import SEX, normalize

GENOMES = ["hg19", "hg38"]


def genome_of(data: Any) -> str | None:
    """The build stored with an array, a study's node or a result's block."""
    inner = data["X"].attrs if isinstance(data, xr.Dataset | xr.DataTree) and "X" in data.data_vars else {}
    return data.attrs.get("genome") or inner.get("genome")


def build_attrs(data: Any) -> dict[str, str]:
    """What anything derived from `data` carries over."""
    return {"genome": str(genome)} if (genome := genome_of(data)) else {}


@cache
def _chromosomes(genome: str) -> dict[str, pd.DataFrame]:
    choice("genome", genome, GENOMES)
    with files("dcca.genome").joinpath(f"{genome}.bands.tsv").open() as file:
        table = pd.read_csv(file, sep="\t", comment="#").rename(columns={"chrom": "chromosome"})
    table = table.assign(chromosome=table["chromosome"].map(normalize), start=table["start"] + 1)
    return {str(label): rows for label, rows in table.groupby("chromosome", sort=False)}


def bands(genome: str) -> pd.DataFrame:
    """The columns chromosome, start, end (1-based, inclusive), band (such as "q24.21") and stain."""
    return pd.concat(_chromosomes(genome).values())


def lengths(genome: str) -> dict[str, int]:
    return {label: int(rows["end"].iloc[-1]) for label, rows in _chromosomes(genome).items()}


@cache
def centromeres(genome: str) -> Mapping[str, tuple[int, int, int]]:
    """Return where each chromosome's `acen` bands begin, where its long arm does, and where they stop."""
    middles = {label: rows[rows["stain"] == "acen"] for label, rows in _chromosomes(genome).items()}
    return {
        label: (int(x["start"].min()), int(x["start"].max()), int(x["end"].max()) + 1)
        for label, x in middles.items()
        if len(x)
    }


@cache
def _arrays(genome: str, chromosome: object) -> tuple[str, np.ndarray, np.ndarray]:
    """A chromosome's usual label, and its bands' ends and names."""
    label = SEX.get(normalize(chromosome), normalize(chromosome))
    if (rows := _chromosomes(genome).get(label)) is None:
        return label, np.zeros(0), np.zeros(0, object)
    return label, rows["end"].to_numpy(), rows["band"].to_numpy(object)


def band_name(genome: str, chromosome: object, start: float, end: float) -> str:
    """Such as "8q24.11-q24.22", or "" where there are no bands."""
    label, ends, names = _arrays(genome, chromosome)
    if not len(names := names[np.searchsorted(ends, start) : np.searchsorted(ends, end) + 1]):
        return ""
    return f"{label}{names[0]}" + f"-{names[-1]}" * (len(names) > 1)


def bands_at(genome: str, chromosomes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each position's band, as in `band_name`."""
    found = np.full(len(positions), "", object)
    for own in pd.unique(chromosomes):
        (label, ends, names), at = _arrays(genome, own), chromosomes == own
        found[at] = np.append(label + names, "")[np.searchsorted(ends, positions[at])]
    return found


def band_span(genome: str, chromosome: str, first: str, last: str) -> tuple[int, int]:
    """From one arm or band to another, in either order. "q24" holds q24.11 to q24.3."""
    if (rows := _chromosomes(genome).get(SEX.get(chromosome, chromosome))) is None:
        raise DccaError(f"{genome} has no bands on chromosome {chromosome}. Give a range in base pairs.")
    for name in (first, last):
        if not rows["band"].str.startswith(name).any():
            near = rows["band"][rows["band"].str.startswith(name[0])]
            raise DccaError(f"{genome} has no band {chromosome}{name}. That arm has: {some(near, 50)}.")
    inside = rows[rows["band"].str.startswith((first, last))]
    return int(inside["start"].min()), int(inside["end"].max())
