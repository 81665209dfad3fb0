"""Whatever a user gives as a block, in one form."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import issparse

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca.datatypes._copy_number import CopyNumber
from dcca.datatypes._types import DATA_TYPE, recognise
from dcca.genome._annotated import kept_in
from dcca.genome._labels import has_places
from dcca.genome._reconcile import reconcile
from dcca.genome._scale import SCALE
from dcca.inputs._anndata import as_array, is_anndata, is_mudata
from dcca.inputs._assay import UNDECIDED, Assay
from dcca.inputs._columnwise import by_features
from dcca.io._node import check_name

IN_A_DISCOVERY = {
    *("significant", "held_out_correlation", "pair_held_out_correlation", "pair_p_value", "linked"),
    *("folds_agreeing", "rank", "term"),
}
IN_LOCI = {
    *("above_chance", "band", "carriers", "chromosome", "direction", "effect", "end", "flag", "frequency"),
    *("genes", "genes_inside", "height", "in_cis", "in_trans", "leading_block", "leading_feature", "locus"),
    *("outcome_flag", "outcome_p_value", "outcome_q_value", "peak", "q_value", "recurrence_p_value"),
    *("events", "genes_at_peak", "start", "tested_in_trans"),
}
_RESERVED = {
    *("block", "candidate", "component", "converged", "correlation", "covariance", "feature"),
    *("other_block", "p_value", "pair_correlation", "sample", "tuning"),
}


def _from_frame(name: str, frame: pd.DataFrame) -> xr.DataArray:
    if text := [column for column, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]:
        raise DccaError(
            f"The block {name!r} has columns that are not numbers: {some(text)}. A DataFrame block has "
            "samples in rows, with their ids as its index."
        )
    dtype = np.float32 if (frame.dtypes == np.float32).all() else np.float64
    labels = {"feature": frame.columns.to_flat_index(), "sample": frame.index.to_flat_index()}
    values = frame.to_numpy(dtype=dtype, na_value=np.nan).T
    coordinates = {key: index.to_numpy() for key, index in labels.items()}
    stated = {DATA_TYPE: frame.attrs[DATA_TYPE]} if DATA_TYPE in frame.attrs else {}
    return xr.DataArray(values, coordinates, ("feature", "sample"), attrs=stated)


def as_given(name: str, block: Any) -> Assay:
    """Return the block with its values as they are. Nothing is read. An `Assay` keeps its preparation."""
    if isinstance(block, Assay):
        return replace(block, name=name)
    if isinstance(block, xr.DataTree | xr.Dataset):
        if "X" not in block.data_vars:
            raise DccaError(
                f"The block {name!r} is not an assay: it has no matrix X. Give a node such as study['expr'], "
                "or one clinical column."
            )
        return replace(as_given(name, block["X"]), annotated=kept_in(block))
    if is_mudata(block):
        raise DccaError(
            f"The block {name!r} is a whole MuData. Give a modality, or give it as all the blocks."
        )
    if is_anndata(block):
        block = as_array(block, f"The block {name!r}")
    elif issparse(block) and block.ndim == 2 and block.dtype.kind in "biuf":
        block = xr.DataArray(by_features(block, np.arange(block.shape[1])), dims=("feature", "sample"))
    if isinstance(block, pd.Series):
        block = block.to_frame(name if block.name is None else block.name)
    if isinstance(block, pd.DataFrame):
        block = _from_frame(name, block)
    elif not isinstance(block, xr.DataArray):
        if isinstance(block, np.ma.MaskedArray):
            block = np.ma.filled(block.astype(np.float64), np.nan)
        values = block if hasattr(block, "dask") else np.asarray(block)
        if values.ndim not in (1, 2):
            raise DccaError(
                f"The block {name!r} must be a table with samples in rows, "
                f"not a {type(block).__name__} of shape {values.shape}."
            )
        block = xr.DataArray(values[None] if values.ndim == 1 else values.T, dims=("feature", "sample"))
    if block.dims == ("sample",):
        block = (
            block.expand_dims("feature")
            if "feature" in block.coords
            else block.expand_dims(feature=[block.name or name])
        )
    if set(block.dims) != {"feature", "sample"}:
        raise DccaError(
            f"The block {name!r} must have the dimensions 'sample' and 'feature', but has {block.dims}."
        )
    if block.dtype.kind not in "biuf":
        raise DccaError(f"The block {name!r} must hold real numbers, but holds {block.dtype}.")
    if not block.sizes["feature"]:
        raise DccaError(f"The block {name!r} has no features. If you selected a region, widen it.")
    return Assay(name, block.transpose("feature", "sample"))


def study_table(blocks: Mapping[Any, Any]) -> Any:
    """The clinical table of the study whose nodes the blocks are, if they are."""
    for block in blocks.values():
        if isinstance(block, xr.DataTree) and "clinical" in block.root.children:
            return block.root["clinical"]
        if isinstance(block, Assay) and block.clinical is not None:
            return block.clinical
    return None


def block_name(assay: str) -> str:
    """Return the name of an assay's block: its own, unless a result has something else of that name."""
    taken = assay in _RESERVED | IN_A_DISCOVERY | IN_LOCI or assay.casefold() in ("loci", "sets", "subtypes")
    return f"{assay}_assay" if taken else assay


def refuse_names(names: Iterable[str], taken: Container[str]) -> None:
    for name in names:
        if name in taken:
            raise DccaError(f"The block name {name!r} is already in use in a result. Give it another name.")


def _by_name(blocks: Any, least: int) -> dict[str, Any]:
    blocks = blocks.mod if is_mudata(blocks) else blocks
    if isinstance(blocks, xr.DataTree | xr.Dataset) or not isinstance(blocks, Mapping):
        raise DccaError('blocks must be a dict by name, as in {"expr": study["expr"], "cgh": study["cgh"]}.')
    if len(blocks) < least:
        raise DccaError(f"This needs at least {least} block{'s' * (least > 1)}, but got {len(blocks)}.")
    names = [check_name(str(name), "a block") for name in blocks]
    refuse_names(names, _RESERVED | {name for name in names if names.count(name) > 1})
    return dict(zip(names, blocks.values(), strict=True))


def all_as_given(blocks: Any, *, least: int = 2) -> list[Assay]:
    """Return the blocks with their values as they are, and with one spelling of their chromosomes."""
    blocks = _by_name(blocks, least)
    assays = [as_given(name, block) for name, block in blocks.items()]
    matrices, doubts = reconcile({assay.name: assay.matrix for assay in assays})
    clinical = study_table(blocks)
    return [replace(x, matrix=matrices[x.name], doubts=tuple(doubts), clinical=clinical) for x in assays]


def with_types(assays: Sequence[Assay]) -> list[Assay]:
    """Decide what each assay is, and learn its preparation. The regions of one assay are judged together."""
    decided: list[Assay] = []
    typed = []
    for assay in assays:
        if assay.data_type is not UNDECIDED:
            typed.append(assay)
            continue
        whole = assay.whole()
        same = (done for done in decided if done.matrix.data is whole.matrix.data)
        if whole is assay or (done := next(same, None)) is None:
            survey = whole.survey()
            done = whole.prepared(recognise(survey).learnt(survey), survey)
            decided.append(done)
        typed.append(assay.prepared_as(done))
    return typed


def as_assay(name: str, block: Any) -> Assay:
    """Return one block, with its type."""
    return with_types([as_given(name, block)])[0]


def as_assays(blocks: Any, *, least: int = 2, copies: Any = None) -> list[Assay]:
    """Return the blocks, each with its type. The user may have named one as holding `copies`."""
    assays = all_as_given(blocks, least=least)
    if copies is not None:
        known_blocks("along", [copies], [assay.name for assay in assays])
        assays = [as_copy_number(assay) if assay.name == str(copies) else assay for assay in assays]
    return with_types(assays)


def whole_assays(assays: Sequence[Assay]) -> list[Assay]:
    """Return the blocks that are not one of several parts of an assay."""
    stored = [assay.stored_name for assay in assays]
    return [assay for assay in assays if stored.count(assay.stored_name) == 1]


def copy_number_among(assays: Sequence[Assay], along: Any = None) -> Assay | None:
    """Return the block of placed copy number that is named `along`, or else the first."""
    placed = (x for x in assays if x.data_type.holds_copies and has_places(x.matrix))
    return next((assay for assay in placed if along is None or assay.name == str(along)), None)


def as_copy_number(assay: Assay, scale: str | None = None) -> Assay:
    """Return an assay that the user says is copy number, perhaps on a `scale`."""
    if assay.data_type.holds_copies and scale is None:
        return assay
    stated = {DATA_TYPE: CopyNumber.name} | ({SCALE: scale} if scale else {})
    return with_types([replace(assay, matrix=assay.matrix.assign_attrs(stated), data_type=UNDECIDED)])[0]
