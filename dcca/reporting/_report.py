"""One HTML file that needs no network."""

import base64
import hashlib
import json
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from dcca.genome._labels import natural_order
from dcca.reporting import _discovery, _frames, _loci, _validation
from dcca.reporting._cross import map_plots
from dcca.reporting._export import cells, is_number
from dcca.reporting._figures import component_plots, drawn, loci_plot, locus_plots, plots
from dcca.reporting._files import Options, write_text
from dcca.reporting._methods import methods
from dcca.reporting._summary import left_out, summarize
from dcca.reporting._words import Summary
from dcca.results._loci import genes, has_loci, loci_in
from dcca.results._nodes import blocks_in, fits_in, is_ordered, kind_of
from dcca.results._regions import regions

_MOST_CELLS = 80_000  # in each kind of long table, which keeps the file small and the search quick
_MOST_DRAWN = 6  # components of a discovery with plots, for the same reason
_MOST_LOCI = 12  # with plots


def _table(
    title: str, table: pd.DataFrame, rank: str | None = None, most: int = _MOST_CELLS
) -> dict[str, Any]:
    """`rank` names the column by whose size a long table is sorted, within each block, and cut."""
    total = len(table)
    table = table.loc[
        :, [not total or bool((table[name].dropna().astype(object) != "").any()) for name in table]
    ]
    if rank is not None and total:
        table = table.iloc[np.argsort(-table[rank].abs().to_numpy(float), kind="stable")]
        # Every block keeps its largest, however small its weights are beside another's.
        turn = table.groupby([name for name in ("fit", "block", "component") if name in table]).cumcount()
        table = table.iloc[np.sort(np.argsort(turn.to_numpy(), kind="stable")[: most // table.shape[1]])]
    table = table.head(most // table.shape[1])
    chromosomes = table["chromosome"].fillna("").astype(str) if "chromosome" in table else [""] * len(table)
    rows = list(zip(chromosomes, cells(table), strict=True))
    return {
        "title": title,
        "columns": [str(x).replace("_", " ") for x in table],
        "numeric": is_number(table),
        "rows": rows,
        "total": total,
    }


def _finder(tables: list[dict[str, Any]]) -> dict[str, Any]:
    tables = [table for table in tables if table["total"]]
    chromosomes = natural_order(row[0] for table in tables for row in table["rows"])
    return {"tables": tables, "chromosomes": list(filter(None, chromosomes))}


def _weighted(result: xr.DataTree) -> list[dict[str, Any]]:
    if kind_of(result) == "validate":
        loci = (part for part in _validation.parts_of(result) if "locus" in part.dims)
        return [_table("Genes that the loci move", _validation.genes(part)) for part in loci]
    if kind_of(result) not in ("fit", "tune", "scan") or not fits_in(result):
        return []
    first_fit = next(iter(fits_in(result).values()))
    found, fused = regions(result), [name for name, node in blocks_in(first_fit) if is_ordered(node)]
    return [
        _table("Regions", found[found["block"].isin(fused)] if fused else found, "share"),
        _table("Genes and probes", _frames.weights(result), "weight"),
    ]


def _components(result: xr.DataTree, summary: Summary, color: Any) -> list[dict[str, Any]]:
    if not summary.parts:
        return []
    (every_region, every_feature), most, sections = (
        _discovery.lists(result),
        _MOST_CELLS // len(summary.parts),
        [],
    )
    for number, part in summary.parts.items():
        found, listed = (table[table["component"] == number] for table in (every_region, every_feature))
        tables = [
            _table("Regions", _discovery.columns(found, _discovery.REGION_COLUMNS), most=most // 4),
            _table("Features", _discovery.columns(listed, _discovery.FEATURE_COLUMNS), "loading", most),
        ]
        sections.append(
            {
                "number": number,
                "summary": part,
                "place": next(iter(found["band"].fillna("")), "") if "band" in found else "",
                "warnings": [x for x in result.attrs["warnings"] if x.startswith(f"Component {number}:")],
                "plots": drawn(
                    component_plots(result, number, found, color) if number <= _MOST_DRAWN else ()
                ),
                "finder": _finder(tables),
                "methods": methods(result, number),
            }
        )
    return sections


def _loci_section(result: xr.DataTree) -> dict[str, Any] | None:
    if not has_loci(result):
        return None
    found = loci_in(result)
    numbers = found["locus"].values.tolist()
    listed = _discovery.columns(genes(found), _loci.GENE_COLUMNS)
    listed = listed.sort_values("cis", ascending=False, kind="stable")  # a long table loses only trans rows
    return {
        "picture": drawn([loci_plot(result)]),
        "each": [
            {
                "number": number,
                "summary": _loci.locus_summary(found, number),
                "plots": drawn(locus_plots(found, number) if rank < _MOST_LOCI else ()),
            }
            for rank, number in enumerate(numbers)
        ],
        "finder": _finder([_table("Genes that the loci move", listed, most=_MOST_CELLS // 2)]),
        "methods": _loci.methods(found),
    }


def report(
    result: xr.DataTree,
    path: str | os.PathLike[str],
    *,
    color: Any = None,
    cross_map: xr.DataTree | None = None,
    force: bool = False,
    storage_options: Options = None,
) -> Path | str:
    """Write any result as one self-contained HTML file, and return its path. `force` replaces a file.

    `path` may be an fsspec URL, which is returned as text; `storage_options` go to fsspec.
    `color` is a clinical column for the plots of scores, or a table from which to take the one that a
    discovery's scores follow most. `cross_map`, a result of `dcca.cross_map`, is drawn after the result's own
    plots.
    """
    summary, folder = summarize(result), files("dcca.reporting")
    attrs, script = result.attrs, (folder / "report.js").read_text(encoding="utf-8")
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
        plots=drawn([*plots(result, color), *(() if cross_map is None else map_plots(cross_map))]),
        tables=[_table(title, table) for title, table in summary.tables.items()],
        finder=_finder(_weighted(result)),
        components=_components(result, summary, color),
        loci=_loci_section(result),
        tables_first=attrs["kind"] in ("discover", "loci", "validate"),
        listed="Genes in the two cohorts" if attrs["kind"] == "validate" else "Non-zero weights",
        methods=methods(result) if attrs["kind"] == "discover" and not summary.parts else "",
        left_out=left_out(result),
        warnings=attrs["warnings"],
        settings=json.dumps(settings, indent=2, ensure_ascii=False),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return write_text(path, page, force=force, storage_options=storage_options)
