"""Joining samples by label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis._blocks import Assay


def as_text(what: str, labels: Any) -> pd.Index:
    """Labels are compared as text, so that the 7 of a DataFrame meets the "7" of a study."""
    text = pd.Index([x.decode() if isinstance(x, bytes) else str(x) for x in labels], dtype=object)
    if text.has_duplicates:
        raise DccaError(
            f"{what} has repeated sample ids: {some(text[text.duplicated()].unique())}. "
            "Give each sample its own id, or keep one of each."
        )
    return text


def _prefix_hint(ids: Mapping[str, pd.Index]) -> str:
    """The ingest option that would make one table's ids equal another's."""
    for short_name, short in ids.items():
        stems, sizes = set(short), sorted({len(label) for label in short}, reverse=True)
        for name, long in ids.items():
            pairs = [
                (x, x[:n]) for x in long for n in sizes if n < len(x) and x[:n] in stems and x not in stems
            ]
            if 2 * len(pairs) >= min(len(long), len(short)) > 0:
                label, stem = pairs[0]
                mark = label[len(stem)]
                pattern = f"^.{{{len(stem)}}}" if len(sizes) == 1 or mark.isalnum() else f"^(.*)[{mark}]"
                return (
                    f" The ids share a prefix: {label} in {name} begins with {stem} in {short_name}. "
                    f"Ingest {name} again with --sample-pattern '{pattern}' --force."
                )
    if len({labels[0][:4] for labels in ids.values() if len(labels)}) == 1:
        return " The ids share a prefix; --sample-pattern at ingest keeps the part that names the patient."
    return " Check the ids, and that samples and features are not swapped."


def none_shared(ids: Mapping[str, pd.Index]) -> DccaError:
    shown = "; ".join(f"{name} has {some(labels, 3)}" for name, labels in list(ids.items())[:4])
    return DccaError(f"There are no shared samples: {shown}.{_prefix_hint(ids)}")


@dataclass(frozen=True)
class Samples:
    """The samples of an analysis, in the order of their sorted labels, which no input's order can change."""

    labels: np.ndarray  # as the first labelled block spells them
    columns: Sequence[np.ndarray]  # where each block holds them
    shown: np.ndarray  # puts them in that first block's order, for results
    left_out: dict[str, list[str]]
    labelled: bool
    positional: np.ndarray | None  # where an unlabelled array holds them; None if that is ambiguous
    total: int  # the length of such an array

    def __len__(self) -> int:
        return len(self.labels)

    def only(self, kept: np.ndarray) -> "Samples":
        order = np.argsort(np.argsort(self.shown)[kept])
        columns = [at[kept] for at in self.columns]
        positional = None if self.positional is None else self.positional[kept]
        return replace(self, labels=self.labels[kept], columns=columns, shown=order, positional=positional)

    def locate(self, what: str, labels: Any, count: int) -> np.ndarray:
        """Where a column of `count` values holds each sample; -1 where it lacks one."""
        if labels is not None and self.labelled:
            ours, theirs = as_text("The blocks", self.labels), as_text(what, labels)
            if (at := theirs.get_indexer(ours)).max() < 0:
                raise none_shared({"the blocks": ours, what: theirs})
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


def join(assays: Sequence[Assay], *, least: int = 3) -> Samples:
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
        if not (shared := set(first).intersection(*ids.values())):
            raise none_shared(ids)
        ordered = pd.Index(sorted(shared), dtype=object)
        at = first.get_indexer(ordered)
        spelled = next(a.samples for a in assays if a.samples is not None).to_numpy()
        columns = [ids[name].get_indexer(ordered) if name in ids else at for name in counts]
        left_out = {name: [x for x in labels if x not in shared] for name, labels in ids.items()}
        left_out = {name: labels for name, labels in left_out.items() if labels}
        samples = Samples(
            spelled[at], columns, np.argsort(at), left_out, True, at if aligned else None, len(at)
        )
    if len(samples) < least:
        raise DccaError(
            f"The blocks share only {len(samples)} samples ({some(samples.labels)}), "
            f"and at least {least} are needed."
        )
    return samples
