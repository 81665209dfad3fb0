"""The data type of an assay that is being ingested."""

from typing import Any

import numpy as np
import xarray as xr

from dcca.datatypes._survey import Survey
from dcca.datatypes._types import DATA_TYPE, STATED, recognise, type_named
from dcca.genome._labels import has_places
from dcca.io._matrix import stored_matrix
from dcca.io._place import Place
from dcca.solver.blocks._chunked import Chunked


class _Written(Chunked):
    """A matrix that is read back from the store."""

    def __init__(self, place: Place) -> None:
        self._matrix, self._checksums, self.attrs = stored_matrix(place)
        self.shape = self._matrix.shape
        self.edges = np.r_[np.arange(0, self.shape[0], self._matrix.rows), self.shape[0]]

    def chunk(self, number: int) -> np.ndarray:
        return self._matrix.read_chunk(number, self._checksums[number])


def type_attrs(name: str, node: xr.Dataset, place: Place, stated: str | None) -> tuple[dict[str, Any], str]:
    """Return the attributes that store the type of the matrix at `place`, and how it will be analysed.

    The user or the file's format may have `stated` it.
    """
    written = _Written(place)
    placed = int((node["chromosome"] != "").sum()) if has_places(node["feature"]) else 0
    survey = Survey(name, node["feature"].assign_attrs(written.attrs), written, placed)
    kind = recognise(survey) if stated is None else type_named(stated)
    attrs = {DATA_TYPE: kind.name} | ({} if stated is None else {STATED: True})
    return attrs, kind.learnt(survey).analysed_as()
