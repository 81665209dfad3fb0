"""The one list of the kinds of result.

Each kind has a module of its name in `dcca/reporting/kinds`, which words, tables and draws it. Code below
that layer never asks for a kind by name. It asks whether a result `has` what it needs.
"""

from enum import Flag, auto
from typing import Any


class Has(Flag):
    """The contents that a kind of result promises."""

    SCORES = auto()  # each block has a score for every sample
    WEIGHTS = auto()  # it is one fit, so each block has weights
    SELECTION = auto()  # its components were tested, and its features selected with error control
    TUNING = auto()  # the node "tuning" compares candidate bounds
    FITS = auto()  # the node "fits" holds one fit for each chromosome
    LOCI = auto()  # its root has a row for each focal locus
    EVENTS = auto()  # it holds events alone. Loci and discoveries may have that node too
    MODEL = auto()  # it is a model of an outcome
    SPLITS = auto()  # it compares two approaches over random splits of the samples
    CELLS = auto()  # each pair of blocks has a map of correlations
    VERDICTS = auto()  # it says which findings replicate in another cohort


KINDS = {
    "discover": Has.SCORES | Has.WEIGHTS | Has.SELECTION,
    "loci": Has.LOCI,
    "events": Has.EVENTS,
    "fit": Has.SCORES | Has.WEIGHTS,
    "tune": Has.SCORES | Has.WEIGHTS | Has.TUNING,
    "scan": Has.FITS,
    "evaluate": Has.SPLITS,
    "prevalidate": Has.MODEL,
    "map": Has.CELLS,
    "validate": Has.SCORES | Has.VERDICTS,
    "transform": Has.SCORES,
}


def is_result(node: Any) -> bool:
    """Return whether a node is the root of a result, which may itself lie inside another."""
    return "kind" in node.attrs and "blocks" in node.attrs


def has(result: Any, contents: Has) -> bool:
    """Return whether a result has these contents. A study, or a result of an unknown kind, has none."""
    return contents in KINDS.get(str(result.attrs.get("kind")), Has(0))


def kinds_with(contents: Has) -> list[str]:
    """Return the names of the kinds that have these contents, for a message."""
    return [name for name, own in KINDS.items() if contents in own]
