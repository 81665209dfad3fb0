"""One HTML file that needs no network."""

import base64
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca._helpers import side_by_side
from dcca._kinds import Has
from dcca.genome._labels import natural_order
from dcca.io._access import Access
from dcca.plot._style import WIDE
from dcca.reporting._clinical import without_ids
from dcca.reporting._export import cells, is_number
from dcca.reporting._figures import as_png, one_warning_on_fonts
from dcca.reporting._files import Options, check_file, write_text
from dcca.reporting._folder import check_folder, write_folder
from dcca.reporting._kind import Chapter, Listing, Plot, kind_for
from dcca.reporting._share import sample_ids, without_patients
from dcca.reporting._summary import left_out, summarize
from dcca.reporting._words import Summary
from dcca.results._nodes import Result, has_patients, holds, kind_of

Drawings = Mapping[Callable[..., Any], Callable[[], bytes]]  # what gives the PNG, by a plot's `draw`
_MOST_CELLS = 80_000  # in a chapter's long tables, which keeps the file small and the search quick
_MOST_FIGURES = 24


def _table(
    title: str, table: pd.DataFrame, rank: str | None = None, most: int = _MOST_CELLS
) -> dict[str, Any]:
    """Prepare a table for the template. A long one is sorted by the size of the column `rank`, and cut."""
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


def _finder(listings: Sequence[Listing], most: int) -> dict[str, Any]:
    """Prepare the tables that one search box filters."""
    tables = [_table(x.title, x.table, x.rank, most) for x in listings if len(x.table)]
    chromosomes = natural_order(row[0] for table in tables for row in table["rows"])
    return {"tables": tables, "chromosomes": list(filter(None, chromosomes))}


def _pictures(plots: Iterable[Plot], drawings: Drawings) -> list[dict[str, Any]]:
    found = []
    for plot in plots:
        with suppress(DccaError):  # there is nothing to draw, or the patients were left out
            png = base64.b64encode(drawings[plot.draw]()).decode()
            found.append({"caption": plot.caption, "wide": plot.size[0] == WIDE[0], "png": png})
    return found


def _chapter(chapter: Chapter, drawings: Drawings) -> dict[str, Any]:
    most = _MOST_CELLS // max(len(chapter.parts), 1)
    parts = [
        vars(part) | {"plots": _pictures(part.plots, drawings), "finder": _finder(part.listings, most)}
        for part in chapter.parts
    ]
    finder = _finder(chapter.listings, _MOST_CELLS)
    return vars(chapter) | {"plots": _pictures(chapter.plots, drawings), "parts": parts, "finder": finder}


def _settings(result: Result) -> str:
    attrs = result.attrs
    shown = ("kind", "blocks", "along", "seed", "settings", "command", "versions")
    settings = {key: attrs[key] for key in shown if key in attrs}
    if "outcome" in attrs:
        settings["outcome"] = {key: value for key, value in attrs["outcome"].items() if key != "unknown"}
    return json.dumps(settings, indent=2, ensure_ascii=False)


def _page(result: Result, summary: Summary, plots: list[Plot], chapters: list[Chapter]) -> str:
    every = _every_plot(plots, chapters)
    with side_by_side([partial(as_png, plot.draw, plot.size) for plot in every]) as begun:
        drawings = {plot.draw: drawing for plot, drawing in zip(every, begun, strict=True)}
        return _filled(result, summary, plots, chapters, drawings)


def _filled(
    result: Result, summary: Summary, plots: list[Plot], chapters: list[Chapter], drawings: Drawings
) -> str:
    package = files("dcca.reporting")
    script = (package / "report.js").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.from_string((package / "report.html").read_text(encoding="utf-8")).render(
        summary=summary,
        plots=_pictures(plots, drawings),
        tables=[_table(title, table) for title, table in summary.tables.items()],
        chapters=[_chapter(chapter, drawings) for chapter in chapters],
        methods=kind_for(result).methods(result),
        left_out=left_out(result),
        warnings=result.attrs["warnings"],
        settings=_settings(result),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _map_chapter(cross_map: Result) -> Chapter:
    if not holds(cross_map, Has.CELLS):
        raise DccaError(
            f"The map for a report is what cross_map (dcca map) gives, not a {kind_of(cross_map)}."
        )
    return Chapter("map", "Map of correlations", plots=kind_for(cross_map).plots(cross_map, None))


def _with_most_telling(chapters: list[Chapter], count: int) -> list[Chapter]:
    """Keep so many of the chapters' figures, by their rank."""
    owners: list[Any] = [owner for chapter in chapters for owner in (chapter, *chapter.parts)]
    plots = sorted((plot for owner in owners for plot in owner.plots), key=lambda plot: plot.rank)
    kept = set(map(id, plots[:count]))

    def thinned(owner: Any) -> Any:
        return replace(owner, plots=[plot for plot in owner.plots if id(plot) in kept])

    return [replace(thinned(chapter), parts=list(map(thinned, chapter.parts))) for chapter in chapters]


def _contents(result: Result, clinical: Any, cross_map: Result) -> tuple[list[Plot], list[Chapter]]:
    """Return the figures that come first, and the chapters."""
    kind = kind_for(result)
    maps = [] if cross_map is None else [_map_chapter(cross_map)]
    plots = kind.plots(result, clinical)
    chapters = [*kind.chapters(result, clinical), *maps]
    return plots, _with_most_telling(chapters, _MOST_FIGURES - len(plots))


def _every_plot(plots: list[Plot], chapters: list[Chapter]) -> list[Plot]:
    """List the figures in the report's order. Those of a part get its title in their captions."""
    every = list(plots)
    for chapter in chapters:
        every += chapter.plots
        for part in chapter.parts:
            every += [replace(x, caption=f"{part.summary.title}. {x.caption}") for x in part.plots]
    return every


def write_report(
    result: Result,
    summary: Summary,
    path: str | os.PathLike[str],
    *,
    folder: str | os.PathLike[str] | None,
    color: Any,
    force: bool,
    cross_map: Result = None,
    storage_options: Options = None,
) -> Path | str:
    """`report`, for a command that has the summary already."""
    check_file(path, force=force, storage_options=storage_options)
    target = None if folder is None else check_folder(folder, force=force, storage_options=storage_options)
    access = Access.of(result, color, cross_map)
    clinical = color if has_patients(result) else None
    with one_warning_on_fonts():
        page = _page(result, summary, *_contents(result, clinical, cross_map))
        if target is not None:
            nameless = without_ids(clinical, sample_ids(result))
            write_folder(result, _every_plot(*_contents(result, nameless, cross_map)), target, access)
    return write_text(path, page, force=force, access=access, storage_options=storage_options)


def report(
    result: xr.DataTree,
    path: str | os.PathLike[str],
    *,
    folder: str | os.PathLike[str] | None = None,
    patients: bool = True,
    color: Any = None,
    cross_map: xr.DataTree | None = None,
    force: bool = False,
    storage_options: Options = None,
) -> Path | str:
    """Write any result as one HTML file that needs no network.

    Parameters
    ----------
    path
        A file name or an fsspec URL. `storage_options` go to fsspec.
    folder
        Also write the files for a paper here: each figure as PDF and SVG, 89 and 183 mm (3.5 and 7.2 inches)
        wide, their captions in ``figures.txt``, ``tables.xlsx`` and ``methods.txt``. None names a sample.
    patients
        With False, the report and the folder have no sample's id, and no table or figure that shows single
        patients.
    color
        A clinical column, which colours the scores and lies over the heat maps. Of a whole table, the report
        takes the columns that each component follows most.
    cross_map
        A result of `dcca.cross_map`, to draw in a section of its own.
    force
        Replace the files of an earlier report.

    Returns
    -------
    pathlib.Path or str
        The path of the report, or its URL as text.

    Examples
    --------
    >>> dcca.report(found, "report.html", folder="paper", color=study["clinical"])
    >>> dcca.report(found, "public.html", patients=False)
    """
    kind_for(result)  # refuses what is no result
    result = result if patients else without_patients(result)
    return write_report(
        result,
        summarize(result),
        path,
        folder=folder,
        color=color,
        force=force,
        cross_map=cross_map,
        storage_options=storage_options,
    )
