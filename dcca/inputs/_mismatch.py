"""Noticing sample ids that should have met, or that met by accident."""

import re
from collections.abc import Iterator, Mapping
from itertools import permutations

import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError


def _essence(label: str) -> str:
    """An id without its case, separators, padding, and the X that R puts before a digit."""
    label = re.sub(r"^x(?=\W*\d)|(?<=\d)\.0$", "", label.strip().lower())
    return "/".join(
        part.lstrip("0") or "0"
        for part in re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[^\W\d])[\W_]+", "", label))
    )


def near_misses(ids: Mapping[str, pd.Index]) -> Iterator[str]:
    """At most one warning, about ids that would meet but for their spelling."""
    for (name, ours), (other, theirs) in permutations(ids.items(), 2):
        if len(lost := ours.difference(theirs)) and len(spare := theirs.difference(ours)):
            spelled = {_essence(label): label for label in spare}
            if pairs := [(x, spelled[key]) for x in lost if (key := _essence(x)) in spelled]:
                yield (
                    f"{len(pairs)} sample ids of {name} do not match those of {other}, but would if case, "
                    "separators, padding and a leading X were ignored: "
                    f"{some(f'{a!r} and {b!r}' for a, b in pairs[:3])}. If they are the same samples, spell "
                    "them alike (in R, read with check.names = FALSE)."
                )
                return


def row_numbers(ids: Mapping[str, pd.Index]) -> Iterator[str]:
    """A warning if tables of different lengths are joined by nothing but their row numbers."""
    counted = {
        name: len(labels)
        for name, labels in ids.items()
        if any(set(labels) == set(map(str, range(first, first + len(labels)))) for first in (0, 1))
    }
    if len(set(counted.values())) > 1:
        sizes = some(f"{name} has {count}" for name, count in counted.items())
        yield (
            f"The sample ids are only row numbers, so rows are paired by position, but {sizes}. If rows were "
            "removed before they were numbered, the samples are mispaired. Index each table by its sample "
            "ids."
        )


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
    hint = "".join(f" {text}" for text in near_misses(ids)) or _prefix_hint(ids)
    return DccaError(f"There are no shared samples: {shown}.{hint}")
