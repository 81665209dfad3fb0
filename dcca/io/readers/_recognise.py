"""Choosing the reader for an input, from its contents."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.io._place import Place
from dcca.io.readers import _names
from dcca.io.readers._array import from_anndata, from_array, open_anndata
from dcca.io.readers._assay import features_in_rows, samples_in_rows
from dcca.io.readers._clinical import transposed
from dcca.io.readers._delimited import Delimited
from dcca.io.readers._excel import Workbook, is_workbook
from dcca.io.readers._frame import from_frame, from_parquet
from dcca.io.readers._gct import gct_matrix, gct_samples, is_gct
from dcca.io.readers._geo import geo_matrix, geo_samples, is_geo
from dcca.io.readers._header import find_header
from dcca.io.readers._model import Options, Reading
from dcca.io.readers._seg import read_segments, segment_value
from dcca.io.readers._table import Table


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
    if not isinstance(source, str | os.PathLike):
        raise DccaError(
            f"ingest takes a file, a DataFrame, a DataArray or an AnnData, but got a {type(source).__name__}."
        )
    place, name = Place.at(source), os.fspath(source)
    if not place.fs.isfile(place.path):
        raise DccaError(
            f"{name} is not a regular file."
            if place.exists()
            else f"There is no file {name}. Check the path."
        )
    with place.fs.open(place.path, "rb") as file:
        magic = file.read(8)
    if magic.startswith(b"PAR1"):
        return from_parquet(place, name, options)
    if magic.startswith(b"\x89HDF"):
        return open_anndata(place, name)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise DccaError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or as CSV.")
    return (Workbook if magic.startswith(b"PK\x03\x04") and is_workbook(place, name) else Delimited)(
        place, name, options
    )


def open_table(source: Any, options: Options) -> Table:
    if not isinstance(table := _open(source, options), Table):
        raise DccaError("An annotation must be a table: a file or a DataFrame.")
    return table


def open_assay(source: Any, options: Options) -> Reading:
    table = _open(source, options)
    if isinstance(table, xr.DataArray):
        return from_array(table, options)
    if isinstance(table, xr.Dataset):
        raise DccaError("This Dataset has no matrix X. If it describes the samples, use name='clinical'.")
    if not isinstance(table, Table):
        return from_anndata(table, os.fspath(source) if table is not source else "The AnnData", options)
    turned = options.samples_in_rows
    if table.header:  # pandas names the axes, and a block's frame has samples in rows
        turned = _names.plain(table.header[0]) in set(_names.SAMPLE_ID) - {"id"} if turned is None else turned
    elif is_geo(table):
        geo_matrix(table)
    elif is_gct(table):
        gct_matrix(table)
    else:
        find_header(table)
        first = [_names.plain(name) for name in table.header[:2]]
        if {"hugosymbol", "entrezgeneid"} & set(first):
            table.format = f"cBioPortal matrix, as {table.format}"
        elif first[0] == "sample" and not turned:
            table.format = f"UCSC Xena matrix, as {table.format}"
    if not options.samples_in_rows and (value := segment_value(table)) is not None:
        return read_segments(table, value)
    return samples_in_rows(table) if turned else features_in_rows(table)


def open_clinical(source: Any, options: Options) -> Table:
    """A table with samples in rows."""
    table = _open(source, options)
    if isinstance(table, xr.Dataset | xr.DataArray):
        if set(table.dims) != {"sample"}:
            raise DccaError("Clinical data must have the one dimension 'sample'. Give an assay another name.")
        return from_frame(table.to_dataframe(), options, "The Dataset", "xarray")
    if not isinstance(table, Table):
        return from_frame(table.obs.rename_axis("sample"), options, "The AnnData's obs", "AnnData")
    if not table.header:
        if is_geo(table):
            return geo_samples(table)
        if is_gct(table):
            return gct_samples(table)
        find_header(table)
        if table.header[0] in ("PATIENT_ID", "SAMPLE_ID"):
            table.format = f"cBioPortal clinical file, as {table.format}"
    if options.samples_in_rows is False:
        return transposed(table, list(table.rows()), list(range(1, len(table.header))))
    return table
