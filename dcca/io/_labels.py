"""The labels of an assay as the store keeps them: checked, unique and in genome order."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.genome._labels import SEX, factorize
from dcca.io._tcga import is_normal, primary_tumours, suspect_normals
from dcca.io._units import bases_per_unit
from dcca.io.readers import _names
from dcca.io.readers._model import GRID_END, Options

_TAKEN = {"X", "sample", "feature", "zarr.json"}
_STEP = 100_000
_NO_SYMBOL = {"", ".", "-", "---", "?", "NA", "Antitarget", "Background"}
UNNAMED = "unnamed"


def _summaries(ids: pa.Array) -> np.ndarray:
    """Mark the rows or columns that a spreadsheet adds to sum up the others.

    A mean or a median may be a measurement of its own, so it counts only at either end of the table.
    """
    names = pc.utf8_trim(pc.utf8_lower(ids), ": ")
    total = np.asarray(pc.is_in(names, pa.array(_names.TOTALS)))
    named = np.asarray(pc.is_in(names, pa.array(_names.SUMMARIES)))
    marked = total | np.logical_and.accumulate(named) | np.logical_and.accumulate(named[::-1])[::-1]
    return marked & ~marked.all()


def _mostly(pattern: str, ids: Sequence[str]) -> bool:
    return 2 * sum(bool(re.match(pattern, label)) for label in ids) > len(ids)


def sample_ids(
    ids: Sequence[str],
    pattern: str | None,
    tcga: bool,
    source: str,
    place: Callable[[int], str],
    options: Options,
) -> tuple[np.ndarray, np.ndarray]:
    """The ids to store, and which samples they are. `pattern` keeps its first group, or its whole match."""
    ids = [label.replace("\xa0", " ") for label in ids]
    summary = _summaries(pa.array(ids, pa.string()))
    if summary.any():
        options.notes.append(f"Left out, as totals and not samples: {some(compress(ids, summary))}.")
    numbers = np.flatnonzero(~summary).tolist()
    ids = [ids[k] for k in numbers]
    if tcga:
        patients = primary_tumours(ids, source, options)
        numbers = [numbers[k] for k in patients]
        ids = list(patients.values())
    labels = ids
    if pattern is not None:
        matches = [re.search(pattern, label) for label in ids]
        if not any(matches):
            raise DccaError(f"--sample-pattern {pattern!r} matches no sample id, such as {ids[0]!r}.")
        labels = [
            match[min(match.re.groups, 1)] or "" if match else label
            for match, label in zip(matches, ids, strict=True)
        ]
        if missed := [label for match, label in zip(matches, ids, strict=True) if not match]:
            options.warnings.append(
                f"--sample-pattern misses {len(missed)} ids, such as {missed[0]!r}; "
                "they are kept as they are."
            )
    seen: dict[str, int] = {}
    for k, label in enumerate(labels):
        if not label:
            raise DccaError(
                f"{source}, {place(numbers[k])}: the sample id is empty. Give the sample an id, or delete it."
            )
        if (first := seen.setdefault(label, k)) != k:
            cause = (
                f"--sample-pattern turns both {ids[first]!r} and {ids[k]!r} into"
                if ids[first] != ids[k]
                else "there is a repeated sample id,"
            )
            raise DccaError(
                f"{source}, {place(numbers[first])} and {place(numbers[k])}: {cause} {label!r}. "
                "Give each sample its own id, or keep one of them."
                + " --tcga keeps one primary tumour for each patient."
                * (is_normal(ids[k]) is not None)
            )
    suspect_normals(ids, labels, options)
    return np.array(labels, dtype=object), np.array(numbers)


def variable_name(name: str, taken: Sequence[str], options: Options) -> str:
    """A column's name as a store can hold it."""
    stored = re.sub(r"^(\.|__+)", "_", re.sub(r"[/\\]", "_", " ".join(name.split())))
    stored = (
        "".join(letter for letter in stored if letter.isprintable())
        .encode()[:180]
        .decode(errors="ignore")
        .strip()
        or "_"
    )
    while stored in _TAKEN or stored.casefold() in (other.casefold() for other in taken):
        stored += "_"
    if stored != name:
        options.notes.append(f"The column {name!r} is stored as {stored!r}.")
    return stored


@dataclass(frozen=True)
class Arrangement:
    """Row i of the input goes to row destination[i] of the store. Rows that share one are averaged.

    The destination -1 leaves a row out.
    """

    destination: np.ndarray
    coordinates: dict[str, xr.Variable]


def _objects(column: pa.ChunkedArray) -> np.ndarray:
    if not pa.types.is_string(column.type):
        return column.to_numpy(zero_copy_only=False)
    values = np.empty(len(column), object)
    for lo in range(0, len(column), _STEP):  # Arrow's conversion takes several times the room of its result
        values[lo : lo + _STEP] = column.slice(lo, _STEP).to_numpy(zero_copy_only=False)
    return values


def _places(features: pa.Table, options: Options) -> tuple[dict[str, np.ndarray], list[str]]:
    """The chromosome's number, and whole 1-based positions.

    An unplaced feature has chromosome "" and position 0.
    """
    if "chromosome" not in features.column_names:
        if "position" in features.column_names:
            options.warnings.append(
                "There are positions but no chromosomes; name that column with --chromosome-column."
            )
        return {}, []
    encoded = features["chromosome"].combine_chunks().dictionary_encode()
    codes, labels = factorize(np.array([*encoded.dictionary.to_pylist(), ""], dtype=object))
    if options.sex_chromosomes and SEX.keys() & labels:
        options.notes.append("Chromosomes 23 and 24 are stored as X and Y.")
        renamed, labels = factorize(np.array([SEX.get(label, label) for label in labels], dtype=object))
        codes = renamed[codes]
    places = {"chromosome": codes[np.asarray(encoded.indices)]}
    if "position" not in features.column_names:
        return places, labels
    position = features["position"].to_numpy()
    unknown = np.isnan(position)
    if "0" in labels:  # PLINK and Illumina put a feature without a place at position 0 of chromosome 0
        unknown |= (places["chromosome"] == labels.index("0")) & (position == 0)
    places["chromosome"][unknown] = labels.index("")
    placed = places["chromosome"] != labels.index("")
    end = features["end"].to_numpy() if "end" in features.column_names else position
    if options.position_unit == "bp":
        reach = pd.Series(np.fmax(position, end)[placed]).groupby(places["chromosome"][placed]).max()
        binned = GRID_END in features.column_names
        unit = bases_per_unit(reach.rename(labels.__getitem__), position[placed], options, binned=binned)
        position = position * unit
        end = end * unit
    places["position"] = np.where(placed, np.maximum(np.round(position), 1), 0).astype(np.int64)
    if "end" in features.column_names:
        places["end"] = np.where(placed, np.fmax(np.round(end), places["position"]), 0).astype(np.int64)
    return places, labels


def _place_ids(places: dict[str, np.ndarray], labels: list[str]) -> pa.Array:
    text = {name: pa.array(values).cast(pa.string()) for name, values in places.items()}
    ids = pc.binary_join_element_wise(
        pa.array(labels).take(places["chromosome"]), text.get("position", "0"), ":"
    )
    return pc.binary_join_element_wise(ids, text["end"], "-") if "end" in text else ids


def _kept_apart(ids: np.ndarray, repeated: np.ndarray) -> np.ndarray:
    """The second and later uses of an id get #2, #3 and so on."""
    unique, taken, counts = ids.copy(), set(ids), dict[str, int]()
    for i in np.flatnonzero(repeated):
        count = counts.get(ids[i], 0) + 1
        while count > 1 and f"{ids[i]}#{count}" in taken:
            count += 1
        counts[ids[i]] = count
        unique[i] = ids[i] if count == 1 else f"{ids[i]}#{count}"
    return unique


def _with_symbols(features: pa.Table) -> pa.Table:
    """Gene symbols under the one name that results look for, whatever the file called them."""
    names = features.column_names
    at = _names.find(names, _names.SYMBOL)
    if at is not None and pa.types.is_string(features.column(at).type):
        column = features.column(at)
        if names[at].lower() == "symbol":
            features = features.remove_column(at)
    elif names[0] == "feature" and all(re.fullmatch(r"[^|]+\|\d+", x) for x in features[0][:50].to_pylist()):
        column = pc.replace_substring_regex(features[0], r"\|.*", "")  # Firehose's TP53|7157
    elif names[0] == "feature" and _mostly(_names.BRACKETED, features[0][:50].to_pylist()):
        column = pc.replace_substring_regex(features[0], r" \(.*", "")
    else:
        return features
    encoded = column.combine_chunks().dictionary_encode()
    # Illumina repeats a gene for each of its transcripts.
    lists = (dict.fromkeys(re.split(r"\s*(?:[;,]|///)\s*", x)) for x in encoded.dictionary.to_pylist())
    tidy = [";".join(name for name in listed if name not in _NO_SYMBOL) for listed in lists]
    return features.append_column("symbol", pa.array(tidy, pa.string()).take(encoded.indices))


def arrange(features: pa.Table, options: Options, *, average: bool) -> Arrangement:
    summary = np.zeros(len(features), bool)
    for name, column in zip(features.column_names[:2], features.columns, strict=False):
        if name in ("feature", "chromosome") and (own := _summaries(labels := column.combine_chunks())).any():
            options.notes.append(
                f"Left out, as totals and not features: {some(labels.filter(own).to_pylist())}."
            )
            summary |= own
    if not summary.any():
        return _in_genome_order(features, options, average=average)
    arranged = _in_genome_order(features.filter(~summary), options, average=average)
    destination = np.full(len(features), -1)
    destination[~summary] = arranged.destination
    return Arrangement(destination, arranged.coordinates)


def _in_genome_order(features: pa.Table, options: Options, *, average: bool) -> Arrangement:
    pa.default_memory_pool().release_unused()
    places, labels = _places(features, options)
    named_by = dict(places)
    if GRID_END in features.column_names:
        named_by["end"] = features[GRID_END].to_numpy().astype(np.int64)
    features = _with_symbols(
        features.select([i for i, x in enumerate(features.column_names) if x != GRID_END])
    )
    ids = (
        features.column(0).combine_chunks()
        if features.column_names[0] == "feature"
        else _place_ids(named_by, labels)
    )
    if (blank := np.asarray(pc.equal(ids, ""))).any():
        options.warnings.append(f"{blank.sum():,} features have no id, and are called {UNNAMED!r}.")
        ids = pc.if_else(blank, UNNAMED, ids)
    keys: dict[str, Any] = {name: places[name] for name in ("chromosome", "position") if name in places}
    order = np.asarray(
        pc.sort_indices(pa.table({**keys, "id": ids}), [(key, "ascending") for key in (*keys, "id")]),
        np.int64,
    )
    group = np.asarray(ids.take(order).dictionary_encode().indices).astype(np.int64)  # numbered as first met
    repeated = np.bincount(group)[group] > 1
    row = np.arange(len(order))
    if extra := int(np.sum(repeated & ~blank[order]) - len(np.unique(group[repeated & ~blank[order]]))):
        how = (
            "averaged with the first"
            if average
            else "kept apart as ID#2, ID#3... (or use --repeated average)"
        )
        options.notes.append(f"{extra:,} features repeat an id, and were {how}.")
    destination = np.empty(len(order), np.int64)
    if average:
        _, first, row = np.unique(
            np.where(blank[order], -1 - row, group), return_index=True, return_inverse=True
        )
        destination[order] = np.argsort(np.argsort(first))[row]
        order, repeated = order[np.sort(first)], blank[order][np.sort(first)]
    else:
        destination[order] = row

    del group, row
    pa.default_memory_pool().release_unused()  # the ids as Python text are the peak, so make room
    names = _objects(ids.take(order))
    found = {"feature": _kept_apart(names, repeated) if repeated.any() else names}
    found |= {name: values[order] for name, values in places.items()}
    if places:
        found["chromosome"] = np.array(labels, dtype=object)[found["chromosome"]]
    if repeated.any():
        found["original_id"] = names
    for i, name in enumerate(features.column_names):
        if features.column_names.index(name) < i or name not in ("feature", *places):
            found[variable_name(name, list(found), options)] = _objects(features.column(i).take(order))
    return Arrangement(
        destination, {name: xr.Variable("feature", values, fastpath=True) for name, values in found.items()}
    )
