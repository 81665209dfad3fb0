"""What all plots share. Users' text is never parsed as mathematics, so a $ draws as typed."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from dcca._errors import DccaError
from dcca.results._nodes import Result, kind_of, spurious

# Okabe and Ito's colour-blind-safe palette
GAIN, LOSS, GREY = "#D55E00", "#0072B2", "#777777"
PALETTE = [LOSS, GAIN, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
WIDE, GENOME, SQUARE, MAP = (10.0, 3.4), (10.0, 4.3), (6.0, 4.4), (7.0, 6.2)


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(text: Any, most: int = 32) -> str:
    text = str(text).replace("\t", " ")
    return text if len(text) <= most else text[: most - 1] + "…"


def label(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def ticks(axis: Any, places: Any, labels: Sequence[Any], **style: Any) -> None:
    axis.set_ticks(places, [short(text) for text in labels], parse_math=False, **style)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[Any], title: str | None = None) -> None:
    """Outside the axes, where it hides no data: above them, or beside them if it has a title."""
    where: dict[str, Any] = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "ncols": len(handles),
        "columnspacing": 1,
    }
    if title is not None:
        where = {"loc": "upper left", "bbox_to_anchor": (1, 1), "title": short(title)}
    box = ax.legend(handles, ["."] * len(labels), frameon=False, fontsize="small", handletextpad=0.4, **where)
    box.get_title().set_parse_math(False)
    for text, content in zip(box.get_texts(), labels, strict=True):  # set late: Matplotlib hides a leading _
        text.set(text=short(content), parse_math=False)


def flag(ax: Axes, fit: Result, component: int) -> Axes:
    if component in spurious(fit):
        ax.set_title("Spurious component", loc="right", color=GAIN, fontsize="medium")
    return ax


def require(result: Result, kind: str) -> Result:
    if kind_of(result) != kind:
        raise DccaError(f"This plot needs a result of {kind}, but got one of {kind_of(result)}.")
    return result
