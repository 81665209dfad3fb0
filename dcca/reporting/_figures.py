"""Which plots a report shows."""

import base64
import io
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dcca import plot
from dcca._errors import DccaError
from dcca.inputs._columns import Column, ordered_levels, table
from dcca.plot._performance import VIEWS
from dcca.plot._scores import MOST_CLASSES
from dcca.plot._style import GENOME, MAP, SQUARE, WIDE
from dcca.plot._validation import rows_size
from dcca.reporting._cross import map_plots
from dcca.reporting._validation import parts_of
from dcca.results._nodes import Result, blocks_in, is_ordered, kind_of

_MOST_COMPONENTS, _MOST_TRACKS = 3, 6
_VIEWS = {
    "confusion": "Confusion matrix",
    "roc": "ROC curves",
    "calibration": "Calibration",
    "survival": "Survival by predicted risk",
    "observed": "Observed against predicted",
}
Plot = tuple[str, tuple[float, float], Callable[..., Any]]


def _color(result: Result, component: int, color: Any) -> Any:
    """Of several columns, the one that the scores follow most; else the first that has a few classes."""
    drawable = {}
    for name, column in sorted(table("color", color).items()):
        values = Column.of(column, name)
        classes = any(isinstance(value, str) for value in values.values)
        if len(ordered_levels(values.text())) <= MOST_CLASSES or not classes:
            drawable[name] = column, classes
    followed = [
        name for name, _ in result.attrs.get("follows", {}).get(str(component), ()) if name in drawable
    ]
    names = followed or sorted(drawable, key=lambda name: not drawable[name][1])
    return drawable[names[0]][0] if names else None


def _tracks(result: Result, blocks: Iterable[str]) -> list[str]:
    """The blocks, or their assays where there are many."""
    if len(result.attrs["blocks"]) <= _MOST_TRACKS:
        return list(blocks)
    return list(dict.fromkeys(result[name].attrs["assay"] for name in blocks))[:_MOST_TRACKS]


def component_plots(result: Result, component: int, regions: pd.DataFrame, color: Any) -> Iterator[Plot]:
    """Of a discovery. `regions` are the component's, the main one first."""
    nodes = [(k, x) for k, x in blocks_in(result) if not np.isnan(x["bound"].sel(component=component))]
    linked = [name for name, _ in sorted(nodes, key=lambda pair: not is_ordered(pair[1]))]
    track = partial(plot.loadings, result, component=component)
    for name in _tracks(result, linked):
        yield f"Loadings of {name}", WIDE, partial(track, name)
    for row in regions.head(1).itertuples():
        if (
            len(
                set(
                    result[row.block]["chromosome"].values if "chromosome" in result[row.block].coords else ()
                )
            )
            > 1
        ):
            caption = f"Loadings of {row.block} on chromosome {row.chromosome}"
            yield caption, WIDE, partial(track, row.block, region=row.chromosome)
    scores = partial(plot.scores, result, component=component, held_out=True)
    yield "Held-out scores", SQUARE, partial(scores, color=_color(result, component, color))
    yield "Stability of the selected features", SQUARE, partial(plot.stability, result, component=component)
    yield (
        "The top features in each sample",
        (WIDE[0], 5.2),
        partial(plot.heatmap, result, component=component),
    )


def loci_plot(result: Result) -> Plot:
    broad = ", and between them the broad regions of the components" * (kind_of(result) == "discover")
    return f"Focal gains above and losses below{broad}", GENOME, partial(plot.loci, result)


def locus_plots(found: Result, locus: int) -> Iterator[Plot]:
    yield "The carriers' events, over the genes", SQUARE, partial(plot.locus, found, locus)
    yield "The leading gene against dosage", SQUARE, partial(plot.dosage, found, locus)


def _model_plots(result: Result) -> Iterator[Plot]:
    for view in VIEWS[result.attrs["outcome"]["kind"]]:
        yield f"{_VIEWS[view]}, on held-out samples", SQUARE, partial(plot.performance, result, view)
    classes = result.sizes.get("class", 1)
    size = (6.4, 1.8 + 0.4 * min(classes * (result.sizes["term"] - classes + 1), 40))
    yield "Re-use against pre-validation", size, partial(plot.prevalidation, result)


def _validation_plots(result: Result) -> Iterator[Plot]:
    for part in parts_of(result):
        draw, size = partial(plot.validation, part), rows_size(part["correlation"].size)
        if "locus" in part.dims:
            yield "Loci: copy number against their genes", size, draw
            yield "Loci: how often they occur", size, partial(draw, "frequency")
            yield "Loci: their genes in the two cohorts", SQUARE, partial(draw, "features")
            continue
        yield "Components in the two cohorts", (WIDE[0], size[1]), draw
        for number in part["component"].values[: 2 * _MOST_COMPONENTS].tolist():
            yield (
                f"Selected features of component {number}",
                SQUARE,
                partial(draw, "features", component=number),
            )
            scores = partial(plot.scores, part, component=number)
            yield f"Scores of component {number} in the new cohort", SQUARE, scores


def plots(result: Result, color: Any) -> Iterator[Plot]:
    kind, blocks = kind_of(result), result.attrs["blocks"]
    if kind == "scan" and result["table"].sizes["target_chromosome"]:
        yield "Where the selected features lie", MAP, partial(plot.scan, result)
    if kind == "map":
        yield from map_plots(result)
    if kind == "evaluate":
        caption = "Association with the outcome on held-out samples; higher is stronger"
        yield caption, WIDE, partial(plot.evaluation, result)
    if kind == "prevalidate":
        yield from _model_plots(result)
    if kind == "validate":
        yield from _validation_plots(result)
    if kind == "transform" and len(blocks) > 1:
        yield (
            "Scores of the new samples",
            SQUARE,
            partial(plot.scores, result, color=_color(result, 1, color)),
        )
    if kind not in ("fit", "tune"):
        return
    for component in result["component"].values[:_MOST_COMPONENTS]:
        which = f", component {component}" if result.sizes["component"] > 1 else ""
        for name in _tracks(result, blocks):
            yield f"Weights of {name}{which}", WIDE, partial(plot.weights, result, name, component=component)
        scores = partial(plot.scores, result, component=component, color=_color(result, component, color))
        yield f"Scores of the samples{which}", SQUARE, scores
        if len(blocks) > 2:
            yield f"Correlations between blocks{which}", MAP, partial(plot.pairs, result, component=component)
    if kind == "tune":
        yield "Candidate bounds, against shuffled data", (6.4, SQUARE[1]), partial(plot.tuning, result)


def drawn(wanted: Iterable[Plot]) -> list[dict[str, Any]]:
    found = []
    for caption, size, draw in wanted:
        figure, image = Figure(figsize=size, dpi=130, layout="constrained"), io.BytesIO()
        try:
            draw(ax=figure.subplots())
        except DccaError:  # nothing to draw, as for a block that `select` left empty
            continue
        pixels, shape = FigureCanvasAgg(figure).print_to_buffer()
        # A palette makes the file a third of the size.
        Image.frombytes("RGBA", shape, pixels).convert("RGB").quantize(
            method=Image.Quantize.MAXCOVERAGE
        ).save(image, "png")
        png = base64.b64encode(image.getvalue()).decode()
        found.append({"caption": caption, "wide": size[0] == WIDE[0], "png": png})
    return found
