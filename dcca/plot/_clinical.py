"""Clinical columns in plots: joined to a result's samples, and drawn as tracks over a heat map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from dcca._errors import DccaError
from dcca.inputs._columns import Column, ordered_levels, table
from dcca.inputs._samples import Samples
from dcca.plot._style import MOST_CLASSES, PALETTE, UNKNOWN, class_colour, legend, settle, short

_SCALES = ("Purples", "Greens", "YlOrBr")  # for the columns of numbers, in turn


def joined(data: Any, labels: np.ndarray, name: str = "class") -> tuple[Column, Samples]:
    """Return a column, and the samples with these `labels` for it to be placed on."""
    return Column.of(data, name), Samples.named(labels)


def is_continuous(column: Column) -> bool:
    """Return whether a column is drawn on a scale, and not with a colour for each value."""
    many = len(ordered_levels(column.text())) > len(PALETTE)
    return many and not any(isinstance(value, str) for value in column.values)


def classes_of(column: Column, samples: Samples) -> dict[str, np.ndarray]:
    """Mark the samples of each class. Those without a value are under ""."""
    text = column.place(column.text(), samples, "")
    if len(levels := ordered_levels(text)) > MOST_CLASSES:
        raise DccaError(
            f"{column.name!r} has {len(levels)} classes, too many to tell apart. "
            f"Merge them to {MOST_CLASSES} or fewer."
        )
    return {level: text == level for level in (*levels, "") if (text == level).any()}


def colours_of(name: str, values: np.ndarray) -> dict[str, str]:
    """Return the colour of each class among a whole column's `values`, and under "" that of the unknown."""
    return {level: class_colour(name, k) for k, level in enumerate(ordered_levels(values))} | {"": UNKNOWN}


class Tracks:
    """A row of colours for each clinical column, with the samples in the order of their `labels`."""

    def __init__(self, clinical: Any, labels: np.ndarray) -> None:
        columns = table("clinical", clinical)
        self.names = list(columns)
        self.colours = np.full((len(columns), len(labels), 4), to_rgba(UNKNOWN))
        self._key: list[tuple[str, Any]] = []
        self._scales = 0  # how many have been used
        self._unknown = False
        for row, (name, data) in zip(self.colours, columns.items(), strict=True):
            column, samples = joined(data, labels, name)
            (self._paint_numbers if is_continuous(column) else self._paint_classes)(
                row, name, column, samples
            )

    def _paint_classes(self, row: np.ndarray, name: str, column: Column, samples: Samples) -> None:
        classes = classes_of(column, samples)
        self._unknown |= classes.pop("", None) is not None
        colours = colours_of(name, column.text())
        for level, who in classes.items():
            row[who] = to_rgba(colours[level])
            self._key.append((f"{short(name, 12)}: {level}", colours[level]))

    def _paint_numbers(self, row: np.ndarray, name: str, column: Column, samples: Samples) -> None:
        values, scale = (
            column.place(column.numbers(), samples),
            colormaps[_SCALES[self._scales % len(_SCALES)]],
        )
        known = ~np.isnan(values)
        self._unknown, self._scales = self._unknown or not known.all(), self._scales + 1
        if known.any():
            low, high = values[known].min(), values[known].max()
            row[known] = scale(0.1 + 0.9 * (values[known] - low) / ((high - low) or 1))
            self._key += [(f"{short(name, 12)}: {x:.3g}", scale(at)) for x, at in ((low, 0.1), (high, 1.0))]

    def draw(self, ax: Axes, order: np.ndarray, height: float) -> np.ndarray:
        """Draw the tracks above row 0 of an image, and return each one's y.

        `order` lists the samples from left to right, and `height` is that of a track in rows.
        """
        count, bottom = len(self.names), -0.5 - 0.4 * height
        top = bottom - count * height
        if count:
            left, right, lowest = *ax.get_xlim(), ax.get_ylim()[0]
            extent = (left, right, bottom, top)
            ax.imshow(self.colours[:, order], aspect="auto", interpolation="nearest", extent=extent)
            ax.hlines(top + height * np.arange(1, count), left, right, color="white", linewidth=1)
            ax.set_ylim(lowest, top)
        return top + height * (np.arange(count) + 0.5)

    def add_legend(self, ax: Axes, key: Sequence[tuple[str, Any]] = ()) -> None:
        """Call this once the rows have their labels, since those decide how wide the legend can be.

        `key` has the texts and colours of the image itself, which lead the legend.
        """
        if key := [*key, *self._key, *[("unknown", UNKNOWN)] * self._unknown]:
            settle(ax)
            legend(ax, [Patch(color=colour) for _, colour in key], [text for text, _ in key])
