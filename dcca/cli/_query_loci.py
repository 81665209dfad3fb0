"""What `dcca query` says of loci."""

from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca.reporting import _discovery, _export, _frames, _loci, _tracks
from dcca.results._loci import genes, one_locus, table_of

_SHOWN = 30


def _as_bed(table: pd.DataFrame) -> str:
    """A locus is named by its number, kind and leading gene; a gene by its locus."""
    if table.empty:
        return ""
    numbers = "locus" + table["locus"].astype(str)
    if "feature" in table:
        return _tracks.as_bed(table.assign(block=numbers, weight=table["effect"]))
    words = (table["kind"] + ":" + table["genes"].str.partition(", ")[0]).str.rstrip(":")
    signed = table["height"] * np.where(table["kind"] == "gain", 1, -1)
    return _tracks.as_bed(table.assign(block=numbers, feature=words, weight=signed))


def _overview(loci: pd.DataFrame, listed: pd.DataFrame) -> str:
    if loci.empty:
        return "No focal locus lies here, or moves a feature here."
    text = f"Loci ({len(loci)})\n{_export.as_table(_loci.brief(loci))}"
    if listed.empty:
        return text
    turn = listed.groupby("locus").cumcount()  # every locus keeps its first genes
    shown = listed.loc[turn.sort_values(kind="stable").index[:_SHOWN].sort_values()]
    cut = f"{_SHOWN} of {len(listed):,}; --what features lists all" if len(listed) > _SHOWN else len(listed)
    return f"{text}\n\nTheir genes ({cut})\n{_export.as_table(_discovery.columns(shown, _loci.GENE_COLUMNS))}"


def answer_of_loci(
    found: Any,
    locus: int | None,
    what: str | None,
    form: str,
    block: str | None,
    component: int | None,
    **_: Any,
) -> str:
    if component is not None:
        raise DccaError("Loci have no components. Choose one with --locus.")
    if what in ("weights", "pairs") or form == "bedgraph" or (form == "bed" and what == "scores"):
        raise DccaError(
            "Loci have regions and features, which --format bed can hold too, and scores. Use one of those "
            "with --format table, tsv or json."
        )
    known_blocks("--block", [block] * (block is not None), found.attrs["blocks"])
    if locus is not None:
        one_locus(found, locus)

    def table(name: str) -> pd.DataFrame:
        frame = {"features": genes, "scores": _frames.scores}.get(name, table_of)(found)
        frame = frame if locus is None else frame[frame["locus"] == locus]
        return frame[frame["block"] == block] if block is not None and "block" in frame else frame

    if form == "bed":
        return _as_bed(table(what or "regions"))
    if what is None and form == "table":
        return _overview(table("regions"), table("features"))
    return getattr(_export, f"as_{form}")(table(what or "features"))
