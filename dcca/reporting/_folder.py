"""The folder for a paper: every figure in two widths and two formats, the tables, and the methods.

It is made to be published, so it names no sample.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

from dcca._errors import DccaError
from dcca._helpers import side_by_side
from dcca.io._access import Access
from dcca.io._place import PathLike, Place
from dcca.reporting._export import printable
from dcca.reporting._figures import as_vectors
from dcca.reporting._files import Options
from dcca.reporting._kind import Plot, kind_for
from dcca.reporting._share import without_patients
from dcca.results._nodes import Result

# A journal's single and double column: the end of a file's name, the inches, and the points of the text.
_COLUMNS = {"89mm": (3.5, 8), "183mm": (7.2, 9)}
_LEAST_HEIGHT = 2.7  # inches that a figure keeps, however narrow it is made
_TALL = 0.85  # the share of its height that a figure with rows of text keeps
_CAPTIONS = "figures.txt"
_STAGING = ".dcca-new"
_FILES = (_CAPTIONS, "methods.txt", "tables.xlsx")
_FIGURE = re.compile(rf"(.+)-({'|'.join(_COLUMNS)})\.(pdf|svg)")


def check_folder(path: PathLike, *, force: bool, storage_options: Options = None) -> Place:
    """Raise what `write_folder` would, before the work is done."""
    folder = Place.at(path, storage_options)
    if folder.kind() == "file":
        raise DccaError(f"{folder} is a file. Give the name of a folder.")
    if folder.whole:
        raise DccaError(f"{folder} is a study or a result. Give the figures a folder of their own.")
    taken = [name for name in folder.names() if name in _FILES or _FIGURE.fullmatch(name)]
    if taken and not force:
        raise DccaError(
            f"{folder / taken[0]} already exists. Replace it with --force (force=True), or choose another "
            "folder."
        )
    return folder


def _stem(name: str, taken: Iterable[str]) -> str:
    """Make a figure's name safe for any file system, and different from the others in more than case."""
    stem = base = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:80]
    used, number = {other.lower() for other in taken}, 1
    while stem.lower() in used:
        stem = f"{base}_{(number := number + 1)}"
    return stem


def _size(plot: Plot, width: float) -> tuple[float, float]:
    across, height = plot.size
    least = _TALL * height if plot.tall else min(height, _LEAST_HEIGHT)
    return width, max(min(height * width / across, 1.1 * height), least)


def _earlier_figures(folder: Place) -> list[str]:
    """Return the files that an earlier report listed as its figures."""
    if not (folder / _CAPTIONS).exists():
        return []
    stems = {
        line.partition("\t")[0] for line in (folder / _CAPTIONS).read().decode(errors="replace").splitlines()
    }
    return [name for name in folder.names() if (match := _FIGURE.fullmatch(name)) and match[1] in stems]


def _replace_files(folder: Place, files: dict[str, bytes], access: Access) -> None:
    """Write every file before any takes its place, so that a full disk leaves an earlier folder as it was."""
    earlier = _earlier_figures(folder)
    for name in (*earlier, *_FILES):
        access &= (folder / name).access()
    folder.make_folder(access)
    staging = folder / _STAGING
    try:
        for name, data in files.items():
            (staging / name).publish(data, access)
        # A figure left from an earlier report would pass for one of this, and might show patients. The list
        # of figures is replaced first, so that even after a kill it names all that must later be deleted.
        for name in set(earlier) - set(files):
            (folder / name).delete()
        for name in sorted(files, key=lambda name: name != _CAPTIONS):
            (staging / name).replace(folder / name)
    finally:
        staging.remove()


def _in_print(plot: Plot) -> dict[str, bytes]:
    """Return a figure's files, by the ends of their names."""
    files: dict[str, bytes] = {}
    for column, (width, points) in _COLUMNS.items():
        drawn = as_vectors(plot.draw, _size(plot, width), points)
        files |= {f"{column}.{form}": data for form, data in drawn.items()}
    return files


def write_folder(result: Result, plots: Sequence[Plot], folder: Place, access: Access) -> None:
    from dcca.reporting._workbook import as_workbook  # which loads openpyxl

    captions: dict[str, str] = {}
    with side_by_side([partial(_in_print, plot) for plot in plots]) as drawings:
        files = {"tables.xlsx": as_workbook(without_patients(result))}
        for plot, drawing in zip(plots, drawings, strict=True):
            stem = _stem(plot.name, captions)
            with suppress(DccaError):  # there is nothing to draw, or the patients were left out
                files |= {f"{stem}-{ending}": data for ending, data in drawing().items()}
                captions[stem] = printable(plot.caption)
    files["methods.txt"] = f"{printable(kind_for(result).methods(result))}\n".encode()
    files[_CAPTIONS] = "".join(f"{stem}\t{caption}\n" for stem, caption in captions.items()).encode()
    _replace_files(folder, files, access)
