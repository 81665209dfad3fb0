"""One HTML file that needs no network."""

import base64
import hashlib
import io
import json
import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dcca import plot
from dcca._errors import DccaError
from dcca.genome._labels import natural_order
from dcca.plot._style import MAP, SQUARE, WIDE
from dcca.reporting import _frames
from dcca.reporting._cross import map_plots
from dcca.reporting._export import cells, is_number
from dcca.reporting._files import Options, write_text
from dcca.reporting._summary import left_out, summarize
from dcca.results._nodes import Result, blocks_in, fits_in, kind_of
from dcca.results._regions import regions

_MOST_CELLS = 80_000  # in each long table, which keeps the file small and the search quick
_MOST_COMPONENTS = 3
Plot = tuple[str, tuple[float, float], Callable[..., Any]]


def _plots(result: Result) -> Iterator[Plot]:
    kind, blocks = kind_of(result), result.attrs["blocks"]
    if kind == "scan" and result["table"].sizes["target_chromosome"]:
        yield "Where the selected features lie", MAP, partial(plot.scan, result)
    if kind == "map":
        yield from map_plots(result)
    if kind == "evaluate":
        yield (
            "Association with the outcome on held-out samples; higher is stronger",
            WIDE,
            partial(plot.evaluation, result),
        )
    if kind == "prevalidate":
        size = (6.4, 1.8 + 0.4 * result.sizes["term"])
        yield "Re-use against pre-validation", size, partial(plot.prevalidation, result)
    if kind == "transform" and len(blocks) > 1:
        yield "Scores of the new samples", SQUARE, partial(plot.scores, result)
    if kind not in ("fit", "tune"):
        return
    tracks = (
        blocks
        if len(blocks) <= 6
        else list(dict.fromkeys(node.attrs["assay"] for _, node in blocks_in(result)))[:6]
    )
    for component in result["component"].values[:_MOST_COMPONENTS]:
        which = f", component {component}" if result.sizes["component"] > 1 else ""
        for name in tracks:
            yield f"Weights of {name}{which}", WIDE, partial(plot.weights, result, name, component=component)
        yield f"Scores of the samples{which}", SQUARE, partial(plot.scores, result, component=component)
        if len(blocks) > 2:
            yield f"Correlations between blocks{which}", MAP, partial(plot.pairs, result, component=component)
    if kind == "tune":
        yield "Candidate bounds, against shuffled data", (6.4, SQUARE[1]), partial(plot.tuning, result)


def _drawn(result: xr.DataTree, cross_map: xr.DataTree | None) -> Iterator[dict[str, Any]]:
    for caption, size, draw in [*_plots(result), *(() if cross_map is None else map_plots(cross_map))]:
        figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
        try:
            draw(ax=figure.subplots())
        except DccaError:  # nothing to draw, as for a block that `select` left empty
            continue
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        yield {"caption": caption, "wide": size == WIDE, "png": base64.b64encode(image.getvalue()).decode()}


def _table(title: str, table: pd.DataFrame, rank: str | None = None) -> dict[str, Any]:
    """`rank` names the column by whose size a long table is sorted, within each block, and cut."""
    total = len(table)
    table = table.loc[
        :, [not total or bool((table[name].notna() & (table[name] != "")).any()) for name in table]
    ]
    if rank is not None and total:
        table = table.iloc[np.argsort(-table[rank].abs().to_numpy(float), kind="stable")]
        # Every block keeps its largest, however small its weights are beside another's.
        turn = table.groupby([name for name in ("fit", "block", "component") if name in table]).cumcount()
        table = table.iloc[
            np.sort(np.argsort(turn.to_numpy(), kind="stable")[: _MOST_CELLS // table.shape[1]])
        ]
    table = table.head(_MOST_CELLS // table.shape[1])
    chromosomes = table["chromosome"].fillna("").astype(str) if "chromosome" in table else [""] * len(table)
    rows = list(zip(chromosomes, cells(table), strict=True))
    return {
        "title": title,
        "columns": [str(x).replace("_", " ") for x in table],
        "numeric": is_number(table),
        "rows": rows,
        "total": total,
    }


def _searchable(result: xr.DataTree) -> list[dict[str, Any]]:
    if kind_of(result) not in ("fit", "tune", "scan") or not fits_in(result):
        return []
    penalties = {name: penalty["kind"] for name, penalty in result.attrs["settings"]["penalty"].items()}
    found, fused = regions(result), [name for name, kind in penalties.items() if kind == "fused"]
    tables = {
        "Regions": (found[found["block"].isin(fused)] if fused else found, "share"),
        "Genes and probes": (_frames.weights(result), "weight"),
    }
    return [_table(title, table, rank) for title, (table, rank) in tables.items() if len(table)]


def report(
    result: xr.DataTree,
    path: str | os.PathLike[str],
    *,
    cross_map: xr.DataTree | None = None,
    force: bool = False,
    storage_options: Options = None,
) -> Path | str:
    """Write any result as one self-contained HTML file, and return its path. `force` replaces a file.

    `path` may be an fsspec URL, which is returned as text; `storage_options` go to fsspec.
    `cross_map`, a result of `dcca.cross_map`, is drawn after the result's own plots.
    """
    summary, folder = summarize(result), files("dcca.reporting")
    searchable, script = _searchable(result), (folder / "report.js").read_text(encoding="utf-8")
    attrs = result.attrs
    settings: dict[str, Any] = {
        key: attrs[key]
        for key in ("kind", "blocks", "along", "seed", "settings", "command", "versions")
        if key in attrs
    }
    if "outcome" in attrs:
        settings["outcome"] = {key: value for key, value in attrs["outcome"].items() if key != "unknown"}
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    page = environment.from_string((folder / "report.html").read_text(encoding="utf-8")).render(
        summary=summary,
        plots=list(_drawn(result, cross_map)),
        tables=[_table(title, table) for title, table in summary.tables.items()],
        searchable=searchable,
        chromosomes=[x for x in natural_order(row[0] for table in searchable for row in table["rows"]) if x],
        left_out=left_out(result),
        warnings=attrs["warnings"],
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return write_text(path, page, force=force, storage_options=storage_options)
