"""What a run depended on: the attributes of a result, and the identity of a checkpoint."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dcca._version import versions
from dcca.inputs import _outcomes
from dcca.inputs._assay import Assay
from dcca.inputs._cohort import Cohort
from dcca.inputs._rare import rare_levels
from dcca.io._access import Access
from dcca.solver.blocks._chunked import Chunked
from dcca.solver.blocks._pool import Pool


def preparations(assays: Sequence[Assay]) -> dict[str, list[str]]:
    """Return what each block was taken for, and how it was analysed, in words."""
    return {x.name: [x.data_type.title, x.data_type.analysed_as()] for x in assays if x.data_type.title}


def access_to(assays: Sequence[Assay], *others: Any) -> Access:
    """Return who may read what is computed from these blocks, and from any results or tables."""
    return Access.of(*(assay.matrix for assay in assays), *others)


def attributes(
    kind: str, cohort: Cohort, settings: Mapping[str, Any], seed: int | None = None
) -> dict[str, Any]:
    found: dict[str, Any] = {
        "kind": kind,
        "blocks": list(cohort.names),
        "samples": len(cohort.samples),
        "settings": {**cohort.settings(), **settings},
        "versions": versions(),
        "left_out": cohort.samples.left_out,
        "warnings": cohort.notes,
        "prepared": preparations(cohort.assays),
    }
    found |= access_to(cohort.assays).attrs
    if rare := rare_levels(cohort):
        found["rare_levels"] = rare
    if seed is not None:
        found["seed"] = seed
    if cohort.response is not None:
        found["outcome"] = _outcomes.describe(cohort.outcome, cohort.response, cohort.samples)
    if cohort.covariates.coding:
        found["covariates"] = cohort.covariates.coding
    return found


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        values = np.asarray(part)
        if values.dtype.kind in "biuf":
            hashed.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
        else:
            hashed.update(repr([str(value) for value in values.ravel()]).encode())
    return f"sha256:{hashed.hexdigest()}"


def _row_sums(source: Chunked, chunks: range) -> np.ndarray:
    """An integer for each feature that changes with any of its values, and is exact on every machine."""
    mixers = np.frombuffer(hashlib.shake_128(b"dcca").digest(16 * source.shape[1]), "<u8") | np.uint64(1)
    words = (source.chunk(number).view(np.uint32) for number in chunks)
    return np.concatenate([chunk.astype(np.uint64) @ mixers[: chunk.shape[1]] for chunk in words])


def identity(kind: str, cohort: Cohort, pool: Pool, responses: Sequence[Any] = ()) -> dict[str, Any]:
    """All of a cohort that a checkpoint's replicates depend on."""
    data = {}
    for name, source in zip(cohort.names, cohort.sources, strict=True):
        sums = np.concatenate(list(pool.over(_row_sums, source.as_stored(), source)))
        chromosome = [] if source.chromosome is None else source.chromosome
        data[name] = digest(sums.astype("<u8").view("<u4"), chromosome)
    known, covariates = [r for r in (cohort.response, *responses) if r is not None], cohort.covariates
    prepared = {x.name: x.data_type.analysed_as() for x in cohort.assays if x.data_type.changes_values}
    return {
        **({"preparation": prepared} if prepared else {}),
        "analysis": kind,
        "blocks": cohort.names,
        "samples": digest(cohort.samples.labels.astype(str)),
        "data of": data,
        "outcome": digest(*(part for r in known for part in (r.kind, r.y, r.event))) if known else None,
        # Rounded, since a mean's last bits can differ between machines.
        "covariate values": digest(covariates.matrix.astype(np.float32), covariates.strata)
        if covariates.settings()
        else None,
        "group values": digest(cohort.groups.number) if cohort.groups.name else None,
        **cohort.settings(),
    }
