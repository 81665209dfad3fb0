"""Every name by which a feature's gene may be asked for."""

import re
from typing import Any

import numpy as np
import pandas as pd

# The columns of genes' numbers that an assay may have, named without case or punctuation.
ENTREZ = ["entrezgeneid", "entrezid", "entrez", "entrezgene", "ncbigeneid", "ncbigene", "locusid"]
ENTREZ += ["ncbigeneformerlyentrezgeneid"]
ENSEMBL = ["ensemblgeneid", "ensemblgene", "ensemblid", "ensembl", "genestableid"]
_BETWEEN = re.compile(r"\s*(?:;|///|\|)\s*| \((?=\w+\)$)")  # as in A;B, A /// B, TP53|7157 and TP53 (7157)
_SUFFIXED = re.compile(r"(ENS[A-Z]*\d+)\.[\d_]+|(\d+)\.0")


def unversioned(name: str) -> str:
    """Without Ensembl's version, or the .0 of an Entrez id that was saved as a real number."""
    match = _SUFFIXED.fullmatch(name) if "." in name else None
    return match[1] or match[2] if match else name


def _listed(label: str) -> list[str]:
    return [unversioned(part.removesuffix(")")) for part in _BETWEEN.split(label)]


def _names_in(labels: Any) -> pd.Series:
    """The labels as they are, and then the names that some of them list."""
    whole = pd.Series(labels, dtype=object).dropna().map(str).astype(object)
    parts = whole[whole.str.contains(r"[;/|(.]")].map(_listed).explode()
    names = pd.concat([whole, parts]) if len(parts) else whole
    return names[names != ""]


def _coordinates(data: Any, names: list[str]) -> list[str]:
    return [key for key in data.coords if re.sub(r"[\W_]+", "", str(key).lower()) in names]


def gene_names(data: Any) -> list[pd.Series]:
    """The names in each coordinate that has any, beginning with the ids. A name's index is its feature's row.

    A probe may have several in one, as in "A;B".
    """
    other_ids = _coordinates(data, [*ENTREZ, *ENSEMBL, "geneid"])
    keys = [key for key in ("feature", "original_id", "symbol", *other_ids) if key in data.coords]
    return [_names_in(data[key].values) for key in keys if data[key].dims == ("feature",)]


def features_of(genes: pd.Index, data: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a gene and a feature that bears its name, as a place in `genes` and a row of `data`."""
    columns = gene_names(data)
    if _coordinates(data, ENTREZ):  # an id that is a number is then a probe's, and names no gene
        columns[0] = columns[0][~columns[0].str.isdecimal()]
    wanted = pd.DataFrame({"name": [unversioned(gene) for gene in genes], "gene": np.arange(len(genes))})
    found = pd.concat([names[names.isin(wanted["name"])] for names in columns])
    pairs = wanted.merge(pd.DataFrame({"name": found.to_numpy(object), "row": found.index}), on="name")
    return pairs["gene"].to_numpy(), pairs["row"].to_numpy(np.int64)
