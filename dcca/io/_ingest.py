"""`ingest`: from a file or a table to a node of a study."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from tempfile import TemporaryFile
from typing import Any, Literal

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from dcca._checks import choice, non_negative, whole
from dcca._errors import DccaError, DccaWarning
from dcca._memory import Budget
from dcca._progress import Progress
from dcca.genome._bands import GENOMES, genome_of
from dcca.io import _store
from dcca.io._compare import compare_with_study
from dcca.io._info import Text, describe_node
from dcca.io._labels import arrange, sample_ids, variable_name
from dcca.io._node import write_node
from dcca.io._place import PathLike, Place
from dcca.io._writer import Spill, write_sorted
from dcca.io.readers._annotation import annotate
from dcca.io.readers._clinical import read_clinical
from dcca.io.readers._columns import UNITS
from dcca.io.readers._model import Options, Reading
from dcca.io.readers._recognise import open_assay, open_clinical, open_table

_PER_THREAD = 40_000_000


def ingest(
    source: Any,
    store: PathLike,
    *,
    name: str,
    annotation: Any = None,
    genome: Literal["hg19", "hg38"] | None = None,
    position_unit: Literal["bp", "kb", "mb"] = "bp",
    samples_in_rows: bool | None = None,
    sample_pattern: str | None = None,
    id_column: str | None = None,
    chromosome_column: str | None = None,
    position_column: str | None = None,
    annotation_columns: Sequence[str] = (),
    repeated: Literal["keep", "average"] = "keep",
    sex_chromosomes: bool = False,
    log2: bool = False,
    log2_offset: float = 1.0,
    bin_width: int = 100_000,
    missing: Sequence[str] = (),
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dtype: Any = "float32",
    force: bool = False,
    memory: str | int | None = None,
    progress: bool = False,
    storage_options: _store.Options = None,
) -> str:
    """Add an assay to a study, or the clinical table if `name` is ``"clinical"``. Returns what it understood.

    The study is created if need be. Features are put in genome order, and the data are streamed.

    Parameters
    ----------
    source
        A file (its format is recognised from its contents), a DataFrame, a DataArray or an AnnData.
    annotation
        A second table that gives the features' positions: a Xena probe map, a BED file, or any table with
        id, chromosome and position.
    genome
        The human build that the positions are on. It lets bands be named, and makes 23 and 24 X and Y.
    samples_in_rows
        By default an assay has features in rows, and the clinical table has samples in rows. A DataFrame
        whose index is named ``sample`` has samples in rows.
    sample_pattern
        A regular expression; each sample id becomes its first group, or its whole match.
    id_column, chromosome_column, position_column, annotation_columns
        For columns with unusual names. `annotation_columns` are numeric columns that are not samples.
    repeated
        Whether features that share an id are kept apart or averaged.
    sex_chromosomes
        Rename 23 and 24 to X and Y.
    log2, log2_offset
        Store ``log2(x + log2_offset)``.
    bin_width
        In base pairs, for segment files.
    missing, delimiter, decimal, encoding, sheet
        More spellings of a missing value, and what is otherwise worked out from the file.
    force
        Replace a node of that name. The old one stays whole until the new one is.
    """
    choice("position_unit", position_unit := str(position_unit).lower(), list(UNITS))  # type: ignore[assignment]
    if genome is None and isinstance(source, xr.DataArray | xr.Dataset | xr.DataTree):
        genome = genome_of(source)  # type: ignore[assignment]
    if genome is not None:
        choice("genome", genome, GENOMES)
    build = {"genome": genome} if genome else {}
    choice("repeated", repeated, ["keep", "average"])
    choice("decimal", decimal, [None, ".", ","])
    choice("dtype", np.dtype(dtype).name, ["float32", "float64"])
    _check_text_options(
        sample_pattern, encoding, delimiter := "\t" if delimiter in ("\\t", "tab") else delimiter
    )
    budget = Budget(memory, late=0)
    lazy: Any = getattr(getattr(source, "variable", None), "data", None)
    budget.require(
        150_000_000 + (5 * lazy.itemsize * np.prod(lazy.chunksize) if hasattr(lazy, "dask") else 0)
    )
    options = Options(
        samples_in_rows,
        id_column,
        chromosome_column,
        position_column,
        _listed(annotation_columns),
        _listed(missing),
        delimiter,
        decimal,
        encoding,
        sheet,
        position_unit,
        whole("bin_width", bin_width),
        np.dtype(dtype).name,
        threads=max(1, min(CPU_COUNT, 8, budget.bytes // (3 * _PER_THREAD))),
    )
    title = os.fspath(source) if isinstance(source, str | os.PathLike) else f"The {type(source).__name__}"

    with _store.new_node(store, name, force=force, storage_options=storage_options) as place:
        if name == "clinical":
            table = open_clinical(source, options)
            ids, where, columns = read_clinical(table)
            node = xr.Dataset(coords={"sample": sample_ids(ids, sample_pattern, title, where, options)})
            for column, values in columns:
                node[variable_name(column, list(map(str, node)), options)] = ("sample", values)
            understood = f"{table.format}, samples in {'columns' if table.unit == 'column' else 'rows'}"
            write_node(place, node)
        else:
            second = None
            if annotation is not None:  # the options that name places now concern that file
                second = open_table(
                    annotation, replace(options, id_column=None, delimiter=None, decimal=None, sheet=None)
                )
                options = replace(options, chromosome_column=None, position_column=None)
            reading, bars = open_assay(source, options), Progress(progress)
            if not reading.samples_in_rows:  # a mistake in the header should not wait for the whole file
                sample_ids(reading.samples, sample_pattern, title, reading.sample_places, Options())
            if log2:
                reading.batches = _logged(reading.batches, non_negative("log2_offset", log2_offset), title)
                options.notes.append(f"Values are log2(x + {log2_offset:g}).")
            with ExitStack() as scratch:
                with bars.bar("Reading"):
                    spill = scratch.enter_context(_spilled(reading, place, options.dtype))
                samples = sample_ids(reading.samples, sample_pattern, title, reading.sample_places, options)
                features = reading.features if second is None else annotate(reading.features, second)
                arranged = arrange(
                    features,
                    options,
                    average=repeated == "average",
                    sex_chromosomes=sex_chromosomes or bool(genome),
                )
                with bars.bar("Writing", len(arranged.coordinates["feature"])) as advance:
                    gaps = write_sorted(spill, arranged.destination, place / "X", build, advance)
            node = xr.Dataset(coords={"sample": samples, **arranged.coordinates}, attrs={"missing": gaps})
            understood = f"{reading.format}, {'samples' if reading.samples_in_rows else 'features'} in rows"
            write_node(place, node, matrix_written=True)
            node = node.assign_attrs(build)
    compare_with_study(Place.at(store, storage_options).current(), name, node, options)
    for warning in options.warnings:
        warnings.warn(warning, DccaWarning, stacklevel=2)
    return Text(
        "\n".join(
            [
                f"Read {title}: {understood}.",
                *describe_node(name, node),
                *(f"  {note}" for note in options.notes),
            ]
        )
    )


def _listed(values: Any) -> list[str]:
    return [str(value) for value in ([values] if np.isscalar(values) else values)]


def _check_text_options(pattern: str | None, encoding: str | None, delimiter: str | None) -> None:
    try:
        re.compile(pattern or "")
        codecs.lookup(encoding or "utf-8")
    except re.error as error:
        raise DccaError(f"--sample-pattern {pattern!r} is not a regular expression: {error}.") from None
    except LookupError:
        raise DccaError(f"There is no encoding {encoding!r}. Try utf-8, utf-16, cp1252 or cp1251.") from None
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise DccaError(f"The delimiter must be one plain character, or 'tab', but is {delimiter!r}.")


def _logged(batches: Iterator[np.ndarray], offset: float, title: str) -> Iterator[np.ndarray]:
    for values in batches:
        if (values <= -offset).any():
            raise DccaError(
                f"{title} holds {np.nanmin(values):g}, and log2(x + {offset:g}) of that does not exist. "
                "If the data "
                "are logged already, leave out --log2; otherwise raise --log2-offset."
            )
        yield np.log2(values.astype(np.float64) + offset)


@contextmanager
def _spilled(reading: Reading, place: Place, dtype: str) -> Iterator[Spill]:
    """Features in rows. Scratch files have no name, so even a kill leaves none behind."""
    folder = os.path.dirname(place.path) if place.local else None
    with TemporaryFile(dir=folder) as first, TemporaryFile(dir=folder) as second:
        spill = Spill(first, dtype)
        spill.extend(reading.batches)
        if reading.samples_in_rows:
            rows, spill = spill.turned(), Spill(second, dtype)
            spill.extend(rows)
            first.truncate(0)
        yield spill
