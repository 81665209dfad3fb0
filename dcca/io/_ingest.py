"""`ingest`: from a file or a table to a node of a study."""

import codecs
import os
import re
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from dcca._checks import choice, non_negative, some, whole
from dcca._errors import DccaError, DccaWarning
from dcca._memory import Budget
from dcca._progress import Progress
from dcca._urls import without_password
from dcca.datatypes._types import DERIVED_FROM, stated_type, type_named
from dcca.genome._bands import GENOMES, genome_of
from dcca.genome._scale import LOG2_OFFSET, SCALE, SCALES, scale_attrs
from dcca.io import _store
from dcca.io._info import Text
from dcca.io._job import Ingestion
from dcca.io._place import PathLike
from dcca.io._remote import options_for
from dcca.io.readers._columns import UNITS
from dcca.io.readers._files import File
from dcca.io.readers._model import Options
from dcca.io.readers._mudata import open_modalities

_PER_THREAD = 40_000_000


def ingest(
    source: Any,
    store: PathLike,
    *,
    name: str | None = None,
    data_type: str | None = None,
    annotation: Any = None,
    genome: Literal["hg19", "hg38"] | None = None,
    position_unit: Literal["bp", "kb", "mb"] = "bp",
    samples_in_rows: bool | None = None,
    sample_pattern: str | None = None,
    sample_sheet: Any = None,
    include: str | None = None,
    tcga: bool = False,
    value_column: str | None = None,
    id_column: str | None = None,
    chromosome_column: str | None = None,
    position_column: str | None = None,
    annotation_columns: Sequence[str] = (),
    repeated: Literal["keep", "average"] = "keep",
    sex_chromosomes: bool = False,
    log2: bool = False,
    log2_offset: float = 1.0,
    scale: Literal["log", "linear"] | None = None,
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
    """Add an assay to a study, or the clinical table if `name` is ``"clinical"``.

    The study is created if need be. Features are put in genome order, and the data are streamed.

    Parameters
    ----------
    source
        A file (its format is recognised from its contents), a DataFrame, a DataArray, an AnnData or a MuData.
        Or one file for each sample: a list of paths, a folder, a glob or a tar archive.
    name
        Only a MuData needs none: each modality then becomes an assay, and ``obs`` the clinical table.
    data_type
        Overrules what the values and the format show: ``"copy_number"``, ``"mutation"``, ``"genotype"``,
        ``"counts"``, ``"abundance"``, ``"methylation"`` or ``"continuous"``. It decides how analyses prepare
        the values, which are stored as they came.
    annotation
        A second table that gives the features' positions and gene symbols: GTF, GFF3, BED, a BioMart export,
        an Illumina manifest, a Xena probe map, or any table with id, chromosome and position.
    genome
        The human build that the positions are on. It lets bands be named, and makes 23 and 24 X and Y.
    samples_in_rows
        By default an assay has features in rows, unless its ids or their heading show otherwise. The clinical
        table has samples in rows, and so has a DataFrame whose index is named ``sample``.
    sample_pattern
        A regular expression; each sample id becomes its first group, or its whole match.
    sample_sheet
        Names the sample in each file: the GDC's sheet, or two columns. By default the files' names do.
    include
        Read only the files whose names match this pattern, such as ``"*.cns"``.
    tcga
        Keep one primary tumour for each patient, by the barcodes, under the patient's id.
    value_column
        The column to read, where there are several for a sample or a segment.
    id_column, chromosome_column, position_column, annotation_columns
        For columns with unusual names. `annotation_columns` are numeric columns that are not samples.
    repeated
        Whether features that share an id are kept apart or averaged.
    sex_chromosomes
        Rename 23 and 24 to X and Y.
    log2, log2_offset
        Store ``log2(x + log2_offset)``.
    scale
        Whether copy number is given as log2 ratios, or as copies or plain ratios. By default the values show
        that, and each result says what it took them for.
    bin_width
        In base pairs, for segment files.
    missing, delimiter, decimal, encoding, sheet
        More spellings of a missing value, and what is otherwise worked out from the file.
    force
        Replace a node of that name. The old one stays whole until the new one is.
    storage_options
        For fsspec. They go to the first URL among the store and the inputs, and to the others of that
        service. For several services, give them by protocol: ``{"s3": {...}, "sftp": {...}}``.

    Returns
    -------
    str
        What was understood of the source, as `dcca ingest` prints it.

    Examples
    --------
    >>> dcca.ingest("segments.seg", "study.zarr", name="cn", genome="hg38")  # doctest: +SKIP
    """
    choice("position_unit", position_unit := str(position_unit).lower(), list(UNITS))  # type: ignore[assignment]
    genome_stated = genome is not None
    if not genome_stated and isinstance(source, xr.DataArray | xr.Dataset | xr.DataTree):
        genome = genome_of(source)  # type: ignore[assignment]
    if genome is not None:
        choice("genome", genome, GENOMES)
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
    given = [store, *(source if isinstance(source, list | tuple) else [source]), annotation, sample_sheet]
    paths = [os.fspath(path) for path in given if isinstance(path, str | os.PathLike)]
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
        value_column=value_column,
        genome=genome,
        sex_chromosomes=sex_chromosomes or genome is not None,
        storage_options=lambda url: options_for(url, paths, storage_options),
    )
    job = Ingestion(
        store,
        storage_options,
        force,
        options,
        annotation,
        sample_sheet,
        include,
        sample_pattern,
        tcga,
        average=repeated == "average",
        genome_stated=genome_stated,
        log2_offset=non_negative("log2_offset", log2_offset) if log2 else None,
        origin=_scale(source, scale, log2_offset if log2 else None) | _derived_from(source),
        data_type=_stated_type(source, data_type, name, log2),
        bars=Progress(progress),
    )
    nodes = _nodes(source, name, options)
    for key, _, _ in nodes[1:]:  # a name that is taken should not stop the work half way
        _store.check_node(store, key, force=force, storage_options=storage_options)
    summaries = [job.add(part, key, title) for key, part, title in nodes]
    for warning in job.warnings:
        warnings.warn(warning, DccaWarning, stacklevel=2)
    return Text("\n".join(summaries))


def _scale(source: Any, stated: str | None, log2_offset: float | None) -> dict[str, Any]:
    choice("scale", stated, [None, *SCALES])
    if log2_offset is None:
        return {SCALE: stated} if stated else scale_attrs(source)
    if stated == "log":
        raise DccaError("--scale log says that the values are logarithms already. Leave out --log2.")
    return {LOG2_OFFSET: float(log2_offset)}


def _derived_from(source: Any) -> dict[str, Any]:
    attrs = source.attrs if isinstance(source, xr.DataArray) else {}
    return {DERIVED_FROM: attrs[DERIVED_FROM]} if DERIVED_FROM in attrs else {}


def _stated_type(source: Any, data_type: str | None, name: str | None, logged: bool) -> str | None:
    if data_type is None:
        return None if logged else stated_type(source)
    kind = type_named(data_type)
    if name in (None, "clinical"):
        raise DccaError("--data-type says what one assay is. Name that assay with --name, or leave it out.")
    if logged and kind.changes_values and not kind.holds_copies:
        raise DccaError(f"Analyses prepare {kind.title} from the values as they came. Leave out --log2.")
    return data_type


def _nodes(source: Any, name: str | None, options: Options) -> list[tuple[str, Any, str]]:
    """Each node to make: its name, its source, and what messages call that."""
    if isinstance(source, list | tuple) and len(source) == 1:
        (source,) = source
    file = File.of(source, options)
    several = isinstance(source, list | tuple) and all(isinstance(path, str | os.PathLike) for path in source)
    title = (
        file.name
        if file
        else some(map(without_password, source), 2)
        if several
        else f"The {type(source).__name__}"
    )
    if (parts := open_modalities(source, file and file.place, title)) is None:
        if name is None:
            raise DccaError(
                "Name the assay with --name (name=), or say --name clinical for the clinical table."
            )
        return [(name, source, title)]
    if name is not None and name not in parts:
        raise DccaError(f"{title} holds {some(parts, 20)}. Give one of these as --name, or no name for all.")
    return [(key, part, f"{title} ({key})") for key, part in parts.items() if name in (None, key)]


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
