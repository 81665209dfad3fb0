"""Choosing the reader for an input, from its contents."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers import _names
from dcca.io.readers._array import from_anndata, from_array, open_anndata
from dcca.io.readers._assay import features_in_rows, samples_in_rows
from dcca.io.readers._clinical import transposed
from dcca.io.readers._collection import join_files, mutations_of_one_file
from dcca.io.readers._delimited import Delimited
from dcca.io.readers._excel import Workbook
from dcca.io.readers._files import File
from dcca.io.readers._frame import coded, from_frame, from_parquet
from dcca.io.readers._gct import gct_matrix, gct_samples, is_gct
from dcca.io.readers._geo import geo_matrix, geo_samples, is_geo
from dcca.io.readers._header import find_header
from dcca.io.readers._layouts import know_plink, know_tool, name_bare_columns
from dcca.io.readers._maf import MAF, is_maf
from dcca.io.readers._measures import choose_measure
from dcca.io.readers._model import Options, Reading
from dcca.io.readers._orientation import samples_are_rows
from dcca.io.readers._proteins import lay_out_proteins
from dcca.io.readers._refusals import refuse_known
from dcca.io.readers._seg import segments_of_one_file
from dcca.io.readers._seg_columns import SegmentColumns, segment_columns
from dcca.io.readers._sheet import name_samples
from dcca.io.readers._soft import is_soft, soft_matrix, soft_samples
from dcca.io.readers._table import Table
from dcca.io.readers._zip import ZIP, is_workbook, only_member

_XENA = "UCSC Xena matrix"
_GLANCE = 40  # rows enough to know one of many small files by


def _open_file(file: File, options: Options) -> Any:
    place, name = file
    if (kind := place.kind()) != "file":
        raise DccaError(
            f"{name} is not a regular file." if kind else f"There is no file {name}. Check the path."
        )
    with place.open() as stream:
        magic = stream.read(8)
    if magic.startswith(b"PAR1"):
        return from_parquet(place, name, options)
    if magic.startswith((b"\x89HDF", b"MuData")):
        return open_anndata(place, name)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DccaError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or as CSV.")
    if magic.startswith(ZIP) and is_workbook(place, name):
        return Workbook(place, name, options)
    return Delimited(only_member(place, name) if magic.startswith(ZIP) else place, name, options)


def _open(source: Any, options: Options) -> Any:
    """A Table, or else the labelled array itself."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return from_frame(source, options)
    if isinstance(source, xr.DataTree | xr.Dataset):
        return source["X"] if "X" in source.data_vars else xr.Dataset(dict(source.data_vars))
    if isinstance(source, xr.DataArray) or hasattr(source, "obs_names"):
        return source
    if (file := File.of(source, options)) is None:
        raise DccaError(
            "ingest takes files, a DataFrame, a DataArray, an AnnData or a MuData, "
            f"but got a {type(source).__name__}."
        )
    return _open_file(file, options)


def open_table(source: Any, options: Options, what: str) -> Table:
    if not isinstance(table := _open(source, options), Table):
        raise DccaError(f"{what} must be a table: a file or a DataFrame.")
    return table


def _lay_out(table: Table) -> SegmentColumns | None:
    """Settle what the table's rows and columns are. Returns those of segments, if it holds segments."""
    options = table.options
    refuse_known(table)
    if table.header:  # pandas names the axes, and a block's frame has samples in rows
        table.turned = _names.plain(table.header[0]) in _names.SURELY_SAMPLE
    elif is_soft(table):
        soft_matrix(table)
        return None
    elif is_geo(table):
        geo_matrix(table)
    elif is_gct(table):
        gct_matrix(table)
    elif options.samples_in_rows or not name_bare_columns(table):
        find_header(table)
    if is_maf(table):
        table.tool = MAF
        return None
    if know_plink(table):
        return None
    if options.samples_in_rows is not None:
        table.turned = options.samples_in_rows
    if options.samples_in_rows or (not table.turned and lay_out_proteins(table)):
        return None
    know_tool(table)
    if table.value is None and (segments := segment_columns(table)):
        return segments
    if table.turned:
        return None
    if not table.tool and table.delimiter and _names.plain(table.header[0]) == "sample":
        table.tool = _XENA
    if (table.value is not None or not choose_measure(table)) and options.value_column is not None:
        table.value = table.column(options.value_column)
    return None


def _is_open_which_way(table: Table) -> bool:
    """Whether neither the user nor the format has said where the samples are."""
    settled = table.turned or table.options.samples_in_rows is not None or table.value is not None
    return not settled and table.tool in ("", _XENA) and table.options.value_column is None


def open_assay(source: Any, title: str, options: Options) -> Reading:
    table = _open(source, options)
    if isinstance(table, xr.Dataset):
        raise DccaError("This Dataset has no matrix X. If it describes the samples, use name='clinical'.")
    if isinstance(table, Table) and (segments := _lay_out(table)):
        return segments_of_one_file(table, segments)
    if isinstance(table, Table) and table.tool == MAF:
        return mutations_of_one_file(table)
    if isinstance(table, Table) and _is_open_which_way(table) and samples_are_rows(table):
        table.turned = True
        table.tool = ""
    if isinstance(table, Table) and not table.turned:
        return features_in_rows(table)
    if options.value_column is not None:
        raise DccaError(f"{title} is a matrix, so --value-column does not apply. Leave it out.")
    if isinstance(table, xr.DataArray):
        return from_array(table, options)
    return samples_in_rows(table) if isinstance(table, Table) else from_anndata(table, title, options)


def _open_one_of_many(file: File, options: Options) -> tuple[Table, SegmentColumns | None]:
    table = open_table(file, replace(options, opening_rows=_GLANCE), f"{file.name}, as one of several files,")
    return table, _lay_out(table)


def open_files(files: Sequence[File], sheet: Any, options: Options) -> Reading:
    if options.samples_in_rows:
        raise DccaError(
            "Each of several files must hold one sample, in a column. Leave out --samples-in-rows."
        )
    if sheet is None:
        names = _names.file_samples([file.name for file in files])
    else:
        plainly = Options(
            storage_options=options.storage_options,
            opening_rows=None,
            notes=options.notes,
            warnings=options.warnings,
        )
        itself = getattr(File.of(sheet, options), "place", None)
        table = open_table(sheet, plainly, "A sample sheet")
        named = name_samples(table, [file for file in files if file.place != itself] or files)
        files, names = list(named), list(named.values())
    return join_files(files, names, options, _open_one_of_many, renamed=sheet is not None)


def clinical_file(files: Sequence[File]) -> File:
    """The GDC's archive has tables of exposures and relatives beside the patients' own."""
    if len(found := [file for file in files if file.parts[-1] == "clinical.tsv"] or files) > 1:
        raise DccaError(
            f"The clinical table is one file, but there are several: {some(file.name for file in found)}. "
            "Name one, or choose it with --include."
        )
    return found[0]


def open_clinical(source: Any, options: Options) -> Table:
    """A table with samples in rows."""
    table = _open(source, options)
    if isinstance(table, xr.Dataset | xr.DataArray):
        if set(table.dims) != {"sample"}:
            raise DccaError("Clinical data must have the one dimension 'sample'. Give an assay another name.")
        return from_frame(coded(table.to_dataframe()), options, "The Dataset", "xarray")
    if not isinstance(table, Table):
        if not hasattr(table, "obs"):
            raise DccaError("An AnnData's raw has no obs. Give the AnnData itself as the clinical table.")
        return from_frame(coded(table.obs).rename_axis("sample"), options, "The AnnData's obs", "AnnData")
    if not table.header:
        if is_soft(table):
            return soft_samples(table)
        if is_geo(table):
            return geo_samples(table)
        if is_gct(table):
            return gct_samples(table)
        find_header(table)
        if table.header[0] in ("PATIENT_ID", "SAMPLE_ID"):
            table.tool = "cBioPortal clinical file"
    if options.samples_in_rows is False:
        return transposed(table, list(table.rows()), list(range(1, len(table.header))))
    return table
