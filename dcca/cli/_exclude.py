"""`--exclude` and `--only`: a study without some of its samples."""

import csv
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.cli._arguments import clinical_column, name_and_value
from dcca.inputs._columns import Column, ordered_levels
from dcca.io._place import Place
from dcca.io.readers._stream import read_text
from dcca.reporting._export import printable

_HEADINGS = ("sample", "sample_id", "id")


def _spellings(known: set[str]) -> dict[str, list[str]]:
    """The samples that each text in a file may stand for.

    dcca's own tables put an apostrophe before an id that a spreadsheet would take for a formula, and a space
    for a control character. A spreadsheet may drop that apostrophe again.
    """
    spellings = defaultdict(list)
    for name in known:
        for text in {name.strip(), printable(name).strip(), f"'{printable(name)}".strip()}:
            spellings[text].append(name)
    return dict(spellings)


def _lines(place: Place) -> list[str]:
    return [line for line in read_text(place, str(place)).split("\n") if line.strip(" \t,;")]


def _in_file(place: Place, known: Collection[str]) -> list[str]:
    """One id to a line, or a table: its column `sample`, or else its first."""
    # Where ids begin with #, a comment needs a space after it.
    mark = "# " if any(name.startswith("#") for name in known) else "#"
    lines = [x for x in _lines(place) if not x.startswith(mark) or re.split("[\t;,]", x)[0].strip() in known]
    if not lines:
        return []
    delimiter = "\t" if lines[0].strip() in known else next((x for x in "\t;," if x in lines[0]), "\t")
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
    # A lone heading that is also a sample's id is that sample.
    headed = len(rows[0]) > 1 or rows[0][0] not in known
    if headed and (titled := [i for i, cell in enumerate(rows[0]) if cell.lower() in _HEADINGS]):
        return [row[titled[0]] for row in rows[1:] if len(row) > titled[0]]
    if any(cell in known for row in rows for cell in row[1:]):
        raise DccaError(
            f"{place} has several samples on a line. Give one to a line, or head a column 'sample'."
        )
    return [row[0] for row in rows]


def _named(typed: Sequence[str], known: set[str]) -> Iterator[str]:
    spellings = _spellings(known)
    for text in typed:
        if text in known:
            yield text
            continue
        is_file = ("://" in text and Place.at(text).kind() == "file") or os.path.isfile(text)
        for name in _in_file(Place.at(text), spellings) if is_file else map(str.strip, text.split(",")):
            yield from [name] if name in known else spellings.get(name, [name])


def _without(node: xr.Dataset, names: set[str]) -> xr.Dataset:
    if "sample" not in node.coords:
        return node
    kept = np.flatnonzero([str(label) not in names for label in node["sample"].values])
    if "feature" not in node.dims:
        return node.isel(sample=kept)
    # Chunk by chunk: Dask's own indexing would cut the samples into pieces too.
    x = node["X"].variable
    values = x.data.map_blocks(
        partial(np.take, indices=kept, axis=1), chunks=(x.data.chunks[0], (len(kept),)), meta=x.data._meta
    )
    return node.drop_vars("X").isel(sample=kept).assign(X=(x.dims, values, x.attrs))


def _samples(study: xr.DataTree) -> set[str]:
    nodes = (node.dataset for node in study.children.values() if "sample" in node.coords)
    return {str(label) for node in nodes for label in node["sample"].values}


def _leaving_out(study: xr.DataTree, names: set[str]) -> tuple[xr.DataTree, list[str]]:
    nodes = {name: _without(node.to_dataset(), names) for name, node in study.children.items()}
    return xr.DataTree.from_dict(nodes), sorted(names)


def keeping_only(study: xr.DataTree, typed: Sequence[str]) -> tuple[xr.DataTree, list[str]]:
    """Also the samples that went. One stays if, in each column that is named, it has any of the values."""
    names = list(map(str, study["clinical"].data_vars)) if "clinical" in study.children else []
    matching: dict[str, set[str]] = defaultdict(set)
    for text in typed:
        name, value = name_and_value(text, names)
        if not value:
            raise DccaError(f"--only {text}: write it as COLUMN=VALUE.")
        column = Column.of(clinical_column(study, name), name)
        levels = ordered_levels(labels := column.text())
        values = [value] if value in levels else value.split(",")
        if absent := [x for x in values if x not in levels]:
            raise DccaError(
                f"--only {text}: no sample has {absent[0]!r}. The values are: {some(levels, 40)}."
            )
        matching[name] |= set(column.labels[np.isin(labels, values)])
    if not (kept := set.intersection(*matching.values())):
        raise DccaError(f"No sample matches all of --only {' and '.join(typed)}. Leave one out.")
    chosen, gone = _leaving_out(study, _samples(study) - kept)
    with_samples = {name: node for name, node in chosen.children.items() if node.sizes.get("sample", 1)}
    return xr.DataTree.from_dict({name: node.to_dataset() for name, node in with_samples.items()}), gone


def excluding(study: xr.DataTree, typed: Sequence[str]) -> tuple[xr.DataTree, list[str]]:
    """Also the samples that went. Each of `typed` is an id, ids with commas between them, or a file."""
    known = _samples(study)
    names = set(_named(typed, known))
    if unknown := sorted(names - known):
        raise DccaError(
            f"--exclude names {some(map(repr, unknown))}, which is neither a file nor a sample of the study. "
            f"Its samples are: {some(sorted(known))}."
        )
    return _leaving_out(study, names)
