"""Which assays of a study are analysed together, when the user names none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca._checks import some
from dcca._errors import DccaError
from dcca.datatypes._survey import spaced
from dcca.datatypes._types import DERIVED_FROM
from dcca.inputs._assay import Assay, rows_of
from dcca.inputs._blocks import as_assay, block_name

KEPT = 0.8  # An assay costs many patients if it leaves a smaller share of them than this.
_FEWEST_SHARED = 20  # patients of a pair, for the sake of which no other pair should be held back
_COMPARED = 200  # features that show whether one assay repeats another
_REPEATS = 0.9  # The ranks of two measurements of one thing agree less than this.


@dataclass(frozen=True)
class Study:
    """Assays that are analysed as one command does: with loci, a check of the samples, and explanations."""

    blocks: dict[str, Any]
    clinical: Any = None
    pairwise: bool = False
    notes: list[str] = field(default_factory=list)  # say what was chosen, and why the rest was not
    gene_sets: Any = None


def _patients(assay: Assay) -> pd.Index:
    return pd.Index(assay.matrix["sample"].values).astype(str)


def shared(assays: Sequence[Assay]) -> pd.Index:
    """Return the samples that all of these assays have. Their samples must be labelled."""
    return reduce(pd.Index.intersection, map(_patients, assays))


def _as_analysed(assay: Assay, ids: pd.Index, samples: pd.Index) -> pd.DataFrame:
    rows = np.sort(rows_of(assay.matrix.indexes["feature"], ids))
    values = assay.source(rows_of(_patients(assay), samples)).read(rows)
    return pd.DataFrame(values.T, columns=assay.matrix["feature"].values[rows])


def _has_same_values(assay: Assay, other: Assay) -> bool:
    """Return whether the same features order the patients alike, as ranks or TPM do beside their counts."""
    ids = assay.matrix.indexes["feature"].intersection(other.matrix.indexes["feature"])
    samples = shared([assay, other])
    if 2 * len(ids) < min(len(assay.matrix), len(other.matrix)) or len(samples) < 3:
        return False
    ids = ids[spaced(len(ids), _COMPARED)]
    ours, theirs = (_as_analysed(x, ids, samples).rank() for x in (assay, other))
    varying = (ours.std() > 0) & (theirs.std() > 0)
    return bool(ours.loc[:, varying].corrwith(theirs.loc[:, varying]).median() > _REPEATS)


def _is_bins_of(assay: Assay, other: Assay) -> bool:
    """`bin_probes` counts the probes in each bin."""
    probes = assay.matrix.coords.get("probes")
    return probes is not None and probes.dtype.kind in "iu" and probes.sum() == other.survey().placed


def _why_redundant(assay: Assay, chosen: Sequence[Assay]) -> str | None:
    for other in chosen:
        if assay.matrix.attrs.get(DERIVED_FROM) == other.stored_name or _is_bins_of(assay, other):
            return f"it was made from {other.name}"
        if assay.data_type.holds_copies and other.data_type.holds_copies:
            return f"{other.name} is copy number too"
        if _has_same_values(assay, other):
            return f"it repeats the values of {other.name}"
    return None


def _preference(assay: Assay) -> tuple[Any, ...]:
    """Put a source before what was made from it. No name takes part, so that none can change a result."""
    survey = assay.survey()
    spreads = np.ma.masked_invalid(survey.values).std(axis=1)
    standardised = bool(np.ma.median(abs(spreads - 1)) < 0.05)
    derived = DERIVED_FROM in assay.matrix.attrs
    sizes = -survey.samples, -survey.features
    return derived, standardised, *sizes, survey.agreement(1), float(survey.known.sum())


def _place(assay: Assay) -> tuple[bool, ...]:
    """Order the blocks. Genes come first, since they name the findings, and copy number comes last."""
    kind = assay.data_type
    return (
        kind.holds_copies,
        not kind.measured,
        not kind.rises_with_copies,
        "position" not in assay.matrix.coords,
    )


def _varies(assay: Assay) -> bool:
    source = assay.source()
    chunks = (source.chunk(number) for number in range(len(source)))
    return any((np.fmax.reduce(x, axis=1) > np.fmin.reduce(x, axis=1)).any() for x in chunks)


def distinct_assays(study: xr.DataTree) -> tuple[list[Assay], list[str]]:
    """Return the study's assays but those that repeat another, and a note on each that was left out."""
    if "blocks" in study.attrs:
        raise DccaError("This is a result, not a study. Give the store that `dcca ingest` wrote.")
    nodes = {name: node for name, node in study.children.items() if "feature" in node.dims}
    if not nodes:
        raise DccaError('Give a study that has assays, or blocks by name, as in {"expr": study["expr"]}.')
    assays = [as_assay(block_name(name), node) for name, node in nodes.items()]
    sources = {x.stored_name: x for x in assays}
    chosen: list[Assay] = []
    notes = []
    for assay in sorted(assays, key=_preference):
        origin = sources.get(assay.matrix.attrs.get(DERIVED_FROM, ""))
        if why := _why_redundant(assay, chosen if origin is None else [origin]):
            notes.append(f"{assay.name} was left out, since {why}.")
        else:
            chosen.append(replace(assay, clinical=study.children.get("clinical")))
    return sorted(chosen, key=_place), notes


def _worst_connected(assays: Sequence[Assay]) -> Assay | None:
    """Return the assay to leave out, if some pair shares too few patients while another shares enough."""
    counts = {(x.name, y.name): len(shared([x, y])) for x, y in combinations(assays, 2)}
    enough = min(_FEWEST_SHARED, KEPT * max(counts.values(), default=0))
    if min(counts.values(), default=enough) >= enough:
        return None

    def lack(assay: Assay) -> tuple[int, int]:
        own = [count for pair, count in counts.items() if assay.name in pair]
        return sum(count < enough for count in own), -sum(own)

    return max(assays, key=lack)


def whole_study(study: xr.DataTree) -> Study:
    """Choose the assays for a discovery. Where one would cost many patients, each pair keeps its own."""
    assays, notes = distinct_assays(study)
    for assay in [x for x in assays if not _varies(x)]:
        rule = assay.data_type.analysed_as()
        notes.append(f"{assay.name} was left out, since nothing varies in {rule or 'it'}.")
        assays = [x for x in assays if x is not assay]
    while (worst := _worst_connected(assays)) is not None:
        assays = [x for x in assays if x is not worst]
        notes.append(
            f"{worst.name} was left out, since it shares only {len(shared([worst, *assays]))} patients."
        )
    if len(assays) < 2:
        left = some(x.name for x in assays) or "none"
        raise DccaError(
            f"Finding what assays share needs two of them, and this study has {left}. "
            + "".join(f"{note} " for note in notes)
            + "Ingest another, or name the blocks yourself (--lasso, --fused, --by-chromosome)."
        )
    times = pd.Index(np.concatenate([_patients(x) for x in assays])).value_counts()
    in_all = int(np.sum(times == len(assays)))
    in_two = int(np.sum(times >= 2))
    pairwise = in_all < KEPT * in_two
    listed = some((f"{x.name} ({x.matrix.sizes['sample']:,})" for x in assays), 20)
    chosen = f"The study's assays, with their patients, are {listed}. They share {in_all:,} patients"
    chosen += f", so each pair used all that it shares: {in_two:,} in all." if pairwise else "."
    return Study({x.name: x for x in assays}, study.children.get("clinical"), pairwise, [chosen, *notes])
