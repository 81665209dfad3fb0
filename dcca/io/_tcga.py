"""TCGA barcodes: TCGA-site-patient, then sample type and vial, portion and analyte, plate and centre."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from dcca._checks import some
from dcca._errors import DccaError
from dcca.io.readers._model import Options

_BARCODE = re.compile(
    r"TCGA[-._](?P<site>[0-9A-Z]{2})[-._](?P<patient>[0-9A-Z]{4})(?![0-9A-Z])"
    r"(?:[-._](?P<type>\d\d)(?P<vial>[A-Z])?(?![0-9A-Z])"
    r"(?:[-._]\d\d(?P<analyte>[A-Z])?(?:[-._](?P<plate>[0-9A-Z]{4}))?)?)?"
)
_PRIMARY = ("01", "03", "09")  # solid, of blood, and of bone marrow
_ANALYTES = "HRTD"  # the better extractions of RNA first; DNA before its amplified copies, G, W and X


def _parsed(label: str) -> dict[str, str] | None:
    """None unless there is one barcode: a name that holds a pair is not a sample's."""
    found = [match.groupdict("") for match in _BARCODE.finditer(label.upper())]
    return found[0] if len(found) == 1 else None


def is_normal(label: str) -> bool | None:
    """None if the id does not say."""
    return code["type"] >= "10" and code["type"] < "30" if (code := _parsed(label)) and code["type"] else None


def _rank(code: dict[str, str]) -> tuple[Any, ...]:
    later_plate = [-ord(letter) for letter in code["plate"]]
    return (
        code["type"] or "99",
        code["vial"],
        (_ANALYTES + code["analyte"]).index(code["analyte"]),
        later_plate,
    )


def standing(label: str) -> str:
    """The same for samples between which only their order decides."""
    return str((code["site"], code["patient"], _rank(code))) if (code := _parsed(label)) else label


def primary_tumours(ids: Sequence[str], source: str, options: Options) -> dict[int, str]:
    """The numbers of the samples to keep, each with its patient's id."""
    candidates, patients, dropped = defaultdict(list), set(), []
    for k, label in enumerate(ids):
        if (code := _parsed(label)) is None:
            raise DccaError(
                f"{source}: the sample {label!r} is not one TCGA barcode. "
                "Name the samples with --sample-sheet, or leave out --tcga."
            )
        patients.add(patient := f"TCGA-{code['site']}-{code['patient']}")
        if code["type"] in ("", *_PRIMARY):
            candidates[patient].append((_rank(code), k))
        else:
            dropped.append(label)
    if not candidates:
        raise DccaError(f"{source} has no primary tumour, only samples like {ids[0]}. Leave out --tcga.")
    kept = dict(sorted((min(ranked)[1], patient) for patient, ranked in candidates.items()))
    options.notes.append(
        f"Kept one primary tumour for each of {len(kept):,} patients, under the patient's id."
    )
    for normal, count in Counter(map(is_normal, dropped)).items():
        which = some(label for label in dropped if is_normal(label) == normal)
        what = "normal or control" if normal else "metastatic, recurrent or other"
        options.notes.append(f"Dropped {count:,} {what} samples: {which}.")
    if repeats := [ids[k] for ranked in candidates.values() for _, k in ranked if k not in kept]:
        options.notes.append(
            f"Dropped {len(repeats):,} repeated aliquots: {some(repeats)}. Kept was the earliest vial, then "
            "the best analyte (H, R, T; D), then the latest plate, then the first listed."
        )
    if 2 * len(kept) < len(patients):
        options.warnings.append(
            f"--tcga left out {len(patients) - len(kept):,} patients with no primary tumour."
        )
    return kept


def suspect_normals(ids: Sequence[str], labels: Sequence[str], options: Options) -> None:
    """`labels` are the ids as they will be stored."""
    normal = {k: found for k, label in enumerate(ids) if (found := is_normal(label)) is not None}
    hidden = [ids[k] for k in normal if normal[k] and is_normal(labels[k]) is None]
    if hidden and not all(normal.values()):
        raise DccaError(
            f"--sample-pattern would hide that {some(hidden, 3)} are normal tissue, and they would pass for "
            "their patients' tumours. Use --tcga instead."
        )
    if hidden:
        options.warnings.append("Every sample is normal tissue, which --sample-pattern hides.")
    elif len(set(normal.values())) > 1:
        options.warnings.append(
            f"{sum(normal.values()):,} of the samples are normal tissue, such as "
            f"{next(ids[k] for k in normal if normal[k])}. --tcga keeps only primary tumours."
        )
