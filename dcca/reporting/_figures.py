"""Drawing a figure and turning it into the bytes of a file."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dcca._errors import DccaWarning

Size = tuple[float, float]  # in inches
_NO_GLYPH = re.compile(r"Glyph \d+ .*missing from|Matplotlib currently does not support")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # Matplotlib writes these as they are
# Text stays text that a journal can edit, and the same figure gives the same bytes.
_VECTOR: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "dcca"}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def one_warning_on_fonts() -> Iterator[None]:
    """Replace Matplotlib's warning for each letter that its font lacks by a single plain one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    others = [warning for warning in caught if not _NO_GLYPH.match(str(warning.message))]
    for warning in others:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    if len(others) < len(caught):
        warnings.warn(
            "Some names have letters that the figures' font lacks, so PNG and PDF figures show boxes for "
            "them. Tables and SVG figures have them whole.",
            DccaWarning,
            stacklevel=4,
        )


def _drawn(draw: Callable[..., Any], size: Size, dpi: int) -> FigureCanvasAgg:
    figure = Figure(figsize=size, dpi=dpi, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    draw(ax=figure.subplots())
    return canvas


def as_png(draw: Callable[..., Any], size: Size) -> bytes:
    """Return a figure for the screen. `draw` takes `ax`. Call this inside `one_warning_on_fonts`."""
    pixels, shape = _drawn(draw, size, 130).print_to_buffer()
    image, file = Image.frombytes("RGBA", shape, pixels).convert("RGB"), io.BytesIO()
    image.quantize(method=Image.Quantize.MAXCOVERAGE).save(file, "png")  # a palette saves two thirds
    return file.getvalue()


def as_vectors(draw: Callable[..., Any], size: Size, points: float) -> dict[str, bytes]:
    """Return a figure for print, as "pdf" and "svg". `points` is the size of its text."""
    files = {}
    with matplotlib.rc_context(_VECTOR | {"font.size": points}):
        figure = _drawn(draw, size, 300).figure
        for form, metadata in _UNDATED.items():
            figure.savefig(file := io.BytesIO(), format=form, dpi=300, metadata=metadata)
            figure.set_layout_engine("none")  # the first file settled the layout
            files[form] = file.getvalue()
    files["svg"] = _NOT_XML.sub(" ", files["svg"].decode()).encode()
    return files
