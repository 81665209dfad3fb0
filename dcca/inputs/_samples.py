"""Joining samples by label."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError
from dcca.inputs._assay import Assay
from dcca.inputs._mismatch import near_misses, none_shared, row_numbers

_MOST = 0.8  # a join that keeps less of the smallest block, or under half of the largest, is worth a warning


def as_text(what: str, labels: Any) -> pd.Index:
    """Labels are compared as text, so that the 7 of a DataFrame meets the "7" of a study."""
    text = pd.Index([x.decode() if isinstance(x, bytes) else str(x) for x in labels], dtype=object)
    if text.has_duplicates:
        raise DccaError(
            f"{what} has repeated sample ids: {some(text[text.duplicated()].unique())}. "
            "Give each sample its own id, or keep one of each."
        )
    return text


@dataclass(frozen=True)
class Samples:
    """The samples of an analysis, in the order of their sorted labels, which no input's order can change."""

    labels: np.ndarray  # as the first labelled block spells them
    columns: Sequence[np.ndarray]  # where each block holds them; -1 where it lacks one
    shown: np.ndarray  # puts them in that first block's order, for results
    left_out: dict[str, list[str]]
    labelled: bool
    positional: np.ndarray | None  # where an unlabelled array holds them; None if that is ambiguous
    total: int  # the length of such an array
    doubts: list[str] = field(default_factory=list)  # about this join, and those of columns since

    @classmethod
    def named(cls, labels: np.ndarray) -> "Samples":
        """Return the samples with these labels, in this order, for columns to be placed on."""
        at = np.arange(len(labels))
        return cls(labels, [], at, {}, True, at, len(at))

    def __len__(self) -> int:
        return len(self.labels)

    def only(self, kept: np.ndarray, why: str = "") -> "Samples":
        """The others are listed as left out, if there is a `why`."""
        lost = {why: list(map(str, self.labels[~kept]))} if why and not kept.all() else {}
        order = np.argsort(np.argsort(self.shown)[kept])
        columns = [at[kept] for at in self.columns]
        positional = None if self.positional is None else self.positional[kept]
        return replace(
            self,
            labels=self.labels[kept],
            columns=columns,
            shown=order,
            positional=positional,
            left_out=self.left_out | lost,
        )

    def locate(self, what: str, labels: Any, count: int) -> np.ndarray:
        """Where a column of `count` values holds each sample; -1 where it lacks one."""
        if labels is not None and self.labelled:
            ours, theirs = as_text("The blocks", self.labels), as_text(what, labels)
            if (at := theirs.get_indexer(ours)).max() < 0:
                raise none_shared({"the blocks": ours, what: theirs})
            ids = {"the blocks": ours, what: theirs}
            if not self.left_out:  # or the blocks' row numbers would seem fewer than they are
                self.doubts.extend(row_numbers(ids))
            self.doubts.extend(near_misses(ids))
            return at
        if self.positional is None:
            raise DccaError(
                f"{what} has no sample labels, and the blocks differ in their samples or order. Label it."
            )
        if count != self.total:
            raise DccaError(
                f"{what} has {count} values for {self.total} samples, and no labels to join them by."
            )
        return self.positional


def _by_label(assays: Sequence[Assay], ids: dict[str, pd.Index], aligned: bool, pairwise: bool) -> Samples:
    first = next(iter(ids.values()))
    every = pd.Index(np.concatenate(list(ids.values())), dtype=object)
    times = every.value_counts() + len(assays) - len(ids)
    if not (shared := set(times.index[times >= (2 if pairwise else len(assays))])):
        raise none_shared(ids)
    ordered, new = pd.Index(sorted(shared), dtype=object), ~every.duplicated()
    at = every[new].get_indexer(ordered)
    spelled = [a.samples.to_numpy() for a in assays if a.samples is not None]
    labels = (spelled[0] if at.max() < len(first) else np.concatenate(spelled, dtype=object)[new])[at]
    columns = [ids[a.name].get_indexer(ordered) if a.name in ids else at for a in assays]
    left_out = {name: lost for name, own in ids.items() if (lost := [x for x in own if x not in shared])}
    samples = Samples(labels, columns, np.argsort(at), left_out, True, at if aligned else None, len(at))
    if not aligned:
        samples.doubts.extend([*row_numbers(ids), *near_misses(ids)])
    return samples


def _with_values(assays: Sequence[Assay], samples: Samples, pairwise: bool) -> Samples:
    """A sample that has no value in a block is absent from it."""
    held = np.array([at >= 0 for at in samples.columns])
    valued = held & [assay.valued()[at] for assay, at in zip(assays, samples.columns, strict=True)]
    valued[~valued.any(axis=1)] = held[~valued.any(axis=1)]  # an empty block is refused as such later
    if (valued == held).all():
        return samples
    empty = (held & ~valued).any(axis=1)
    where = some(assay.name for assay, lacks in zip(assays, empty, strict=True) if lacks)
    columns = [np.where(has, at, -1) for has, at in zip(valued, samples.columns, strict=True)]
    kept = valued.sum(axis=0) >= (2 if pairwise else len(assays))
    return replace(samples, columns=columns).only(kept, f"having no value in {where}")


def join(assays: Sequence[Assay], *, pairwise: bool = False, read: bool = True) -> Samples:
    """The samples that all the blocks have, or any two if `pairwise`. Unless it may `read`, only ids
    count."""
    ids = {a.name: as_text(f"The block {a.name!r}", a.samples) for a in assays if a.samples is not None}
    counts = {a.name: a.matrix.sizes["sample"] for a in assays}
    first = next(iter(ids.values()), None)
    aligned = all(labels.equals(first) for labels in ids.values())
    if len(ids) < len(assays) and not (aligned and len(set(counts.values())) == 1):
        bare = some(name for name in counts if name not in ids)
        if not aligned:
            raise DccaError(
                f"{bare} has no sample labels, and the other blocks differ in their samples or order. "
                "Label it."
            )
        sizes = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise DccaError(
            f"Without labels, {bare} is matched by position, but the samples (rows) differ: {sizes}."
        )
    if first is None:
        at = np.arange(next(iter(counts.values())))
        samples = Samples(at, [at] * len(assays), at, {}, False, at, len(at))
    else:
        samples = _by_label(assays, ids, aligned, pairwise)
    samples.doubts.extend(assays[0].doubts)
    samples = _with_values(assays, samples, pairwise) if read else samples
    if len(samples) < 3:
        raise DccaError(
            f"The blocks share only {len(samples)} samples ({some(samples.labels)}), and at least 3 are "
            "needed."
        )
    if len(samples) < max(_MOST * min(counts.values()), max(counts.values()) / 2):
        samples.doubts.append(
            f"The blocks share only {len(samples)} samples with values, though "
            f"{some(f'{name} has {count}' for name, count in counts.items())}."
            + (
                " With pairwise=True (--pairwise), each pair uses all that it shares."
                * (len(counts) > 2 and not pairwise)
            )
        )
    return samples
