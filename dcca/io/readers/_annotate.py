"""Matching an assay's features with an annotation's rows."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._annotated import as_variables
from dcca.io.readers import _names
from dcca.io.readers._annotation import CARRIED, read_annotation
from dcca.io.readers._table import Table

_PLACES = ("chromosome", "position", "end")
_VERSION = r"^(ENS[A-Z]+\d+|[NX][MR]_\d+)\.\d+(?:_\d+)?(_PAR_Y)?$"
_ASSEMBLED = r"\d+[A-Za-z]?|[XYZW]|MT|[IVX]+"  # not a scaffold, a patch or an alternate contig
_APART = 1_000_000  # rows further from each other are copies, and not parts of one gene


def _exact(ids: Any) -> pa.Array:
    return pa.array(np.asarray(ids, dtype=object), pa.string())


def _loose(ids: Any) -> pa.Array:
    """Without a version, or the further names that follow a bar or stand in brackets."""
    first = pc.replace_substring_regex(_exact(ids), r"\|.*| \(\w+\)$", "")
    return pc.replace_substring_regex(first, _VERSION, r"\1\2")


def _bracketed(ids: Any) -> pa.Array:
    """The Entrez id of DepMap's TP53 (7157), or of Firehose's TP53|7157."""
    return pc.replace_substring_regex(_exact(ids), r"^\S+ \((\w+)\)$|^[^|]+\|(\d+)$", r"\1\2")


def _best_match(known: pd.DataFrame, ids: np.ndarray, name: str) -> tuple[str, np.ndarray, np.ndarray]:
    """The way that finds most features, and both sides' keys in it."""
    keys = [key for key in known if key not in _PLACES and _names.plain(key) not in ("strand", "cytoband")]
    best: tuple[Any, ...] = (0,)
    for form, said in ((_exact, ""), (_loose, ", without versions"), (_bracketed, ", the second name")):
        ours = form(ids)
        for key in keys if best[0] < len(ids) else ():
            theirs = form(known[key])
            count = pc.sum(pc.is_in(ours, theirs.filter(pc.not_equal(theirs, "")))).as_py() or 0
            if count > best[0]:
                best = count, ("id" if key == "feature" else key) + said, theirs, ours
    if not best[0]:
        raise DccaError(
            f"No feature is in {name}: the assay has ids like {ids[0]!r}, and it has ids like "
            f"{next(iter(known['feature']), '')!r}. Use an annotation for the same platform. "
            "If the assay's ids are samples, add --samples-in-rows."
        )
    return best[1], np.asarray(best[2], dtype=object), np.asarray(best[3], dtype=object)


def _one_place(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """One row for each label of the index; and the labels with far copies, which get no place."""
    chromosome = rows["chromosome"]
    worth = (2 * chromosome.str.fullmatch(_ASSEMBLED).astype(int)).to_numpy()
    on_x = (chromosome == "X").groupby(level=0).transform("any").to_numpy()
    worth = pd.Series(worth - (on_x & (chromosome == "Y").to_numpy()), rows.index)
    rows = rows[(worth == worth.groupby(level=0).transform("max")).to_numpy()].sort_values(
        "position", kind="stable"
    )
    groups = rows.groupby(level=0)
    last = np.fmax(rows["position"], rows.get("end", rows["position"])).groupby(level=0).cummax()
    far = (rows["position"] - last.groupby(level=0).shift() > _APART).groupby(level=0).any()
    merged, torn = groups.first(), far | (groups["chromosome"].nunique() > 1)
    if "end" in merged:
        merged["end"] = groups["end"].max()
    places = [key for key in _PLACES if key in merged]
    merged[places] = merged[places].where(~torn, axis=0)
    return merged, torn.index[torn]


def annotate(features: pa.Table, table: Table) -> tuple[pa.Table, dict[str, Any]]:
    """The features with the second file's symbols, and its positions in place of any that they had.

    Also the variables that keep all of that file's genes.
    """
    if "feature" not in features.column_names:
        raise DccaError(f"These features are places, with no ids to look up in {table.name}. Leave it out.")
    known, ids = read_annotation(table), np.asarray(features["feature"], dtype=object)
    symbols = _names.find(list(known), _names.SYMBOL)
    genes = as_variables(known.assign(symbol=known["feature"] if symbols is None else known.iloc[:, symbols]))
    how, theirs, ours = _best_match(known, ids, table.name)
    known = known[[key for key in known if key in _PLACES or _names.plain(key) in CARRIED]]
    if (
        "symbol" in known and how == "id" and (known["symbol"] == theirs).all()
    ):  # it would only repeat the ids
        known = known.drop(columns="symbol")
    wanted, keys = pd.factorize(ours)
    at = pd.Index(keys).get_indexer(theirs)
    known = known.set_axis(at)[(at >= 0) & (theirs != "")]
    if "chromosome" in known:
        merged, torn = _one_place(known)
        found = merged.reindex(wanted)
        note = f"{table.name} placed {found['position'].notna().sum():,} of {len(ids):,} features, by {how}."
        if len(copied := ids[np.isin(wanted, torn)]):
            note += f" {len(copied):,} have copies far apart, and stay unplaced: {some(copied)}."
        features = features.select([i for i, name in enumerate(features.column_names) if name not in _PLACES])
    else:
        found = known.groupby(level=0).first().reindex(wanted)
        note = f"{table.name} named {np.isin(wanted, at).sum():,} of {len(ids):,} features, by {how}."
    table.options.notes.append(note)
    for name, column in found.items():
        if name not in features.column_names:
            values = (
                column.to_numpy(np.float64)
                if name in _PLACES[1:]
                else _exact(column.astype(object).where(column.notna(), ""))
            )
            features = features.append_column(name, pa.array(values))
    return features, genes
