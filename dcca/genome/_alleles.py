"""Whether two cohorts' dosages of a variant count the same allele."""

import numpy as np
import pandas as pd

ALLELES = ("COUNTED", "ALT")  # the coordinates of PLINK's .traw: the allele that is counted, and the other
_UNKNOWN = ("", "0", ".", "NA", "nan")
# PLINK's .raw adds the counted allele to each id, and on request the other: rs123_A, or rs123_A(/G).
_IN_ID = r"^(?P<variant>rs\d+|\w+:\d+\S*?)_(?P<counted>[ACGT]+|0)(?:\(/(?P<other>[ACGT]+|0)\))?$"
_OTHER_STRAND = str.maketrans("ACGT", "TGCA")


def variants(ids: pd.Index, alleles: list[np.ndarray]) -> pd.DataFrame | None:
    """Each feature's `variant`, and its `counted` and `other` allele or "". None if these are no dosages.

    `alleles` holds the block's coordinates of that name, if it has them. Otherwise the ids must tell.
    """
    if len(alleles) == len(ALLELES):
        table = pd.DataFrame({"variant": ids, "counted": alleles[0], "other": alleles[1]})
    elif ids[:: max(len(ids) // 100, 1)].str.match(_IN_ID).any():
        table = ids.to_series(index=range(len(ids))).str.extract(_IN_ID)
        table["variant"] = table["variant"].where(table["variant"].notna(), ids.to_numpy())
    else:
        return None
    for name in ("counted", "other"):
        text = table[name].fillna("").astype(str)
        table[name] = text.str.upper().where(~text.isin(_UNKNOWN), "")
    return table


def _complement(allele: str) -> str:
    return allele.translate(_OTHER_STRAND)[::-1]


def _agree(ours: tuple[str, ...], theirs: tuple[str, ...]) -> bool:
    """Whether no allele that both know differs, and at least one is known to both."""
    known = [(one, other) for one, other in zip(ours, theirs, strict=True) if one and other]
    return bool(known) and all(one == other for one, other in known)


def _direction(ours: tuple[str, str], theirs: tuple[str, str]) -> tuple[int, bool]:
    """The direction of one variant, and whether the second cohort gives its other strand."""
    if ours == theirs:
        return 1, False
    for other_strand, alleles in ((False, theirs), (True, tuple(map(_complement, theirs)))):
        if other_strand and not (all(ours) and all(theirs)):
            break
        if _agree(ours, alleles):
            return 1, other_strand
        if _agree(ours, alleles[::-1]):
            return -1, other_strand
    # With only the counted alleles, A against G is the other allele on either strand. A against T is not.
    only_counted = ours[0] and theirs[0] and not (ours[1] or theirs[1])
    return (-1 if only_counted and ours[0] != _complement(theirs[0]) else 0), False


def directions(ours: pd.DataFrame, theirs: pd.DataFrame) -> np.ndarray:
    """For paired rows of `variants`: 1 if they count the same allele, -1 if the opposite, and 0 if unknown.

    A/T and C/G variants look the same on both strands, so they are unknown once any other variant has
    changed strand.
    """
    pairs = [list(zip(table["counted"], table["other"], strict=True)) for table in (ours, theirs)]
    judged = {both: _direction(*both) for both in set(zip(*pairs, strict=True))}
    if any(other_strand for _, other_strand in judged.values()):
        judged |= {both: (0, False) for both in judged if both[0][0] == _complement(both[0][1])}
    return np.array([judged[both][0] for both in zip(*pairs, strict=True)], int)
