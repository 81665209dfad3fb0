"""What all plots share. Users' text is never parsed as mathematics, so a $ draws as typed.

Legends and labels fit themselves to the axes, so that a plot stays legible in a journal's single column.
"""

import re
import textwrap
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from dcca._errors import DccaError
from dcca._kinds import Has, kinds_with
from dcca.results._nodes import Result, holds, kind_of, spurious

# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
GAIN, LOSS, GREY = "#D55E00", "#0072B2", "#777777"
PALETTE = [LOSS, GAIN, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
UNKNOWN = "#CCCCCC"
# A class never has the colour of a gain, a loss or a mutation. Subtypes begin at the first row, and each
# clinical column at one of the others.
_CLASSES = [
    *("#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#999933", "#AA88FF", "#884411"),
    *("#882255", "#88CCAA", "#117777", "#FFBBAA"),
    *("#663366", "#CCCC77", "#4477AA", "#F0E442"),
]
WIDE, GENOME, HEAT, SQUARE, MAP = (10.0, 3.4), (10.0, 4.3), (10.0, 5.8), (6.0, 4.4), (7.0, 6.2)  # in inches
MOST_CLASSES = 16  # that colours and markers can tell apart
_NARROW = 250  # axes of fewer points have no room for a legend beside them
_UNDRAWN = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # control characters, but for the line end
_KEY = 2.9  # the width of a legend's mark and its gaps, in sizes of the font


def class_colour(column: str, number: int) -> str:
    """Return the colour of a clinical column's class, which is the same in every figure."""
    first = 4 * (1 + zlib.crc32(column.encode()) % 3)
    return _CLASSES[(first + number) % len(_CLASSES)]


def subtype_colour(number: int) -> str:
    return _CLASSES[(number - 1) % len(_CLASSES)]


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def points(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the axes in points, as they are laid out so far."""
    box, scale = ax.get_position().transformed(ax.figure.transSubfigure), 72 / ax.figure.dpi
    return box.width * scale, box.height * scale


def settle(ax: Axes) -> None:
    """Lay the figure out now, so that `points` allows for the labels and legends that it has so far."""
    figure = ax.figure.figure  # that of a subfigure is the whole figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)


def font_size(size: float | str) -> float:
    """Return the points of a size such as "small"."""
    return FontProperties(size=size).get_size_in_points()


def text_width(text: str, size: float | str = "medium", weight: str = "normal") -> float:
    """Return the points that the longest line of a text takes."""
    font = FontProperties(size=size, weight=weight)
    return max(_line_width(line, font) for line in text.splitlines() or [""])


@lru_cache(maxsize=4096)
def _line_width(line: str, font: FontProperties) -> float:
    """A report measures the same labels many times, and that is slow."""
    return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]


def short(text: Any, most: int = 32) -> str:
    text = _UNDRAWN.sub(" ", str(text))
    return text if len(text) <= most else text[: most - 1] + "…"


def folded(text: str, room: float) -> str:
    """Break a label into lines of about the same length, if it is longer than `room` points."""
    lines = int(text_width(text) // room) + 1
    if lines == 1:
        return text
    return textwrap.fill(text, len(text) // lines + 7, break_long_words=False, break_on_hyphens=False)


def label(ax: Axes, x: str, y: str) -> None:
    width, height = points(ax)
    ax.set_xlabel(folded(x, width), parse_math=False)
    ax.set_ylabel(folded(y, 0.95 * height), parse_math=False)


def colour_bar(ax: Axes, image: Any, title: str, **style: Any) -> None:
    style = {"shrink": 0.7, "pad": 0.03} | style
    bar = ax.figure.colorbar(image, ax=ax, **style)
    bar.set_label(folded(title, 0.9 * points(ax)[1]), parse_math=False)


def ticks(axis: Any, places: Any, labels: Sequence[Any], **style: Any) -> None:
    axis.set_ticks(places, [short(text) for text in labels], parse_math=False, **style)


def block_bands(ax: Axes, rows: Mapping[str, int]) -> None:
    """Part a heat map's rows by their blocks, and name those on the right."""
    edges = np.cumsum([0, *rows.values()]) - 0.5
    ax.hlines(edges[1:-1], *ax.get_xlim(), color="black", linewidth=1)
    side = ax.secondary_yaxis("right")
    ticks(
        side.yaxis, (edges[:-1] + edges[1:]) / 2, [short(name, 12) for name in rows], rotation=90, va="center"
    )
    for each in (ax, side):
        each.tick_params(length=0)
        each.spines[:].set_visible(False)


def _columns(texts: Sequence[str], room: float) -> int:
    """Return the most columns in which a legend fits. Matplotlib fills each column before the next."""
    widths = [text_width(text, "small") + _KEY * font_size("small") for text in texts]
    for count in range(len(texts), 1, -1):
        rows, longer = divmod(len(texts), count)
        edges = [rows * i + min(i, longer) for i in range(count + 1)]
        if sum(max(widths[edges[i] : edges[i + 1]]) for i in range(count)) <= room:
            return count
    return 1


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[Any], title: str | None = None) -> None:
    """Put a legend where it hides no data: above the axes, or beside wide ones if it has a title."""
    texts, width = [short(text) for text in labels], points(ax)[0]
    where: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": _columns(texts, width)}
    if title is not None and width > _NARROW:
        where = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    style: dict[str, Any] = {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1, "borderpad": 0}
    style |= {"frameon": False, "fontsize": "small", "alignment": "left", "labelspacing": 0.3}
    box = ax.legend(handles, ["."] * len(texts), title=title and short(title), **style, **where)
    box.get_title().set_parse_math(False)
    # The texts are set afterwards, since Matplotlib leaves out a label that begins with an underscore.
    for text, content in zip(box.get_texts(), texts, strict=True):
        text.set(text=content, parse_math=False)


def flag(ax: Axes, fit: Result, component: int) -> Axes:
    if component in spurious(fit):
        ax.set_title("Spurious component", loc="right", color=GAIN, fontsize="medium")
    return ax


def require(result: Result, contents: Has) -> Result:
    """Return the result, or refuse it if it does not have what a plot draws."""
    if not holds(result, contents):
        wanted = " or ".join(kinds_with(contents))
        raise DccaError(f"This plot needs a result of {wanted}, but got one of {kind_of(result)}.")
    return result
