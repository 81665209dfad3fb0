"""Gene sets as users give them, and their genes among the features of a block."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from dcca._checks import some
from dcca._errors import DccaError
from dcca._urls import without_password
from dcca.genome._gene_names import features_of
from dcca.inputs._assay import Assay
from dcca.io.readers._gmt import read_gmt
from dcca.results._explained import FEWEST_GENES, MOST_GENES
from dcca.results._nodes import names

_LEAST_SHARE = 0.1  # of the sets' genes or of the block's features; fewer matches are accidents


def _marks(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> csr_array:
    """Return a sparse matrix with 1 at these places, however often each is named."""
    matrix = csr_array((np.ones(len(rows), np.float32), (rows, columns)), shape)
    matrix.data[:] = 1
    return matrix


@dataclass(frozen=True)
class GeneSets:
    names: np.ndarray
    genes: pd.Index  # every gene of any set, once
    members: csr_array  # sets x genes
    files: list[str]  # the names of those that they came from

    @classmethod
    def of(cls, given: Any) -> GeneSets:
        """`given` is a mapping from names to genes, the path of a GMT file, or several paths."""
        if isinstance(given, GeneSets):
            return given
        paths = [] if isinstance(given, Mapping) else paths_in(given)
        sets = _read(paths) if paths else {str(name): _listed(name, x) for name, x in given.items()}
        if not any(sets.values()):
            raise DccaError("gene_sets holds no genes. Give a GMT file, or a dict of lists of genes by name.")
        codes, genes = pd.factorize(np.array(list(chain.from_iterable(sets.values())), object))
        rows = np.repeat(np.arange(len(sets)), [len(own) for own in sets.values()])
        members = _marks(rows, codes, (len(sets), len(genes)))
        files = [os.path.basename(without_password(path)) for path in paths]
        return cls(np.array(list(sets), object), pd.Index(genes), members, files)


def paths_in(given: Any) -> list[str]:
    paths = given if isinstance(given, list | tuple) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise DccaError(
            "gene_sets must be the path of a GMT file, several paths, or a dict of lists of genes."
        )
    return [os.fspath(path) for path in paths]


def _read(paths: list[str]) -> dict[str, list[str]]:
    sets: dict[str, list[str]] = {}
    for path in paths:
        for name, genes in read_gmt(path).items():
            if sets.setdefault(name, genes) is not genes and set(sets[name]) != set(genes):
                raise DccaError(f"Two of the files have different sets called {name!r}. Rename one.")
    return sets


def _listed(name: Any, genes: Any) -> list[str]:
    if isinstance(genes, str) or not isinstance(genes, Iterable):
        raise DccaError(f"The gene set {name!r} must be a list of genes, but is {genes!r}.")
    return list(map(str, genes.values if isinstance(genes, xr.DataArray) else genes))


@dataclass(frozen=True)
class Members:
    """The sets that have enough genes in one block."""

    names: np.ndarray
    genes: csr_array  # sets x genes
    features: csr_array  # genes x features
    matched: int  # the number of genes that have a feature

    @classmethod
    def of(cls, sets: GeneSets, block: Assay) -> Members:
        """A gene with several probes gets them all, and a probe of several genes serves each."""
        described = xr.Dataset(coords=block.coordinates())
        pairs = features_of(sets.genes, described)
        features = _marks(*pairs, (len(sets.genes), described.sizes["feature"]))
        sizes = sets.members @ (matched := features.sum(axis=1) > 0)
        kept = (sizes >= FEWEST_GENES) & (sizes <= MOST_GENES)
        kept &= matched.sum() >= _LEAST_SHARE * min(features.shape)
        return cls(sets.names[kept], sets.members[kept], features, int(matched.sum()))

    def by_feature(self) -> csr_array:
        """Return sets x features, with 1 for a member."""
        members = self.genes @ self.features
        members.data[:] = 1
        members.sort_indices()
        return members

    def sizes(self, usable: np.ndarray) -> np.ndarray:
        """Count each set's genes that have one of the `usable` features."""
        return (self.genes @ (self.features @ usable > 0)).astype(np.int64)


def matched(sets: GeneSets, blocks: Sequence[Assay]) -> dict[str, Members]:
    """Return the members in each block, and refuse sets of which none can be tested in any."""
    if not blocks:
        raise DccaError("Gene sets need a block of genes, such as expression, beside the copy number.")
    found = {block.name: Members.of(sets, block) for block in blocks}
    if not any(len(members.names) for members in found.values()):
        best = max(blocks, key=lambda block: found[block.name].matched)
        theirs = names(xr.Dataset(coords=best.coordinates()))
        raise DccaError(
            f"Too few genes match to test the gene sets: {best.name!r} has {found[best.name].matched:,} of "
            f"their {len(sets.genes):,} genes. A set needs {FEWEST_GENES} to {MOST_GENES} measured genes, "
            f"and {_LEAST_SHARE:.0%} of the sets' genes or of the block's must match. The sets have names "
            f"such as {some(sets.genes[:3])}, and the block has {some(theirs[:3])}. Use sets with that kind "
            "of name, or ingest the block with its symbols (--annotation)."
        )
    return found
