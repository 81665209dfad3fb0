"""The genes of an annotation, which an assay's node keeps so that a locus can be named by any of them."""

import re
from typing import Any

import numpy as np
import pandas as pd

_DIMENSION = "annotated"
_COLUMNS = ["name", "chromosome", "start", "end"]
_USUAL_LENGTH = 1000  # base pairs; an annotation with shorter rows lists probes, and not genes
# Names that would hide the known genes: clones, antisense and intronic transcripts, small RNAs, open reading
# frames, and those that a spreadsheet has made dates of.
_OBSCURE = re.compile(
    r".*\.\d+|.*-(AS|IT|OT)\d*|.*_.*|(MIR|LINC|LOC|ENSG|RN[AU]?)\d.*|(SNOR|sno).*|U\d+|C\w+orf\d+|\d+-\w{3}"
)


def as_variables(annotation: pd.DataFrame) -> dict[str, Any]:
    """Return the variables for an assay's node, or none if the annotation does not give genes' extents."""
    if not {"symbol", "chromosome", "position", "end"} <= set(annotation):
        return {}
    genes = annotation.rename(columns={"position": "start"}).assign(name=annotation["symbol"])
    genes = genes[_COLUMNS].dropna().drop_duplicates()
    genes = genes[
        (genes["name"] != "") & (genes["chromosome"] != "") & ~genes["name"].str.fullmatch(_OBSCURE)
    ]
    if genes.empty or (genes["end"] - genes["start"]).median() < _USUAL_LENGTH:
        return {}
    types = object, object, np.int64, np.int64
    return {
        f"{_DIMENSION}_{key}": (_DIMENSION, genes[key].to_numpy(dtype))
        for key, dtype in zip(_COLUMNS, types, strict=True)
    }


def kept_in(node: Any) -> pd.DataFrame | None:
    """Return the genes that a study's node keeps, if it has any."""
    if _DIMENSION not in node.dims:
        return None
    return pd.DataFrame({key: node[f"{_DIMENSION}_{key}"].values for key in _COLUMNS})
