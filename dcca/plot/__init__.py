"""Matplotlib plots of results. Each takes an optional `ax`, and returns the one that it drew on."""

from dcca.plot._cross_map import cross_map
from dcca.plot._discovery import heatmap, loadings, stability
from dcca.plot._events import events
from dcca.plot._frequency import frequency
from dcca.plot._genome import extremes, weights
from dcca.plot._loci import loci
from dcca.plot._locus import dosage, locus
from dcca.plot._maps import pairs, scan
from dcca.plot._matches import matches
from dcca.plot._performance import performance
from dcca.plot._scores import scores, scores_by_class
from dcca.plot._subtypes import subtypes
from dcca.plot._tests import evaluation, prevalidation, tuning
from dcca.plot._validation import validation

__all__ = [
    "cross_map",
    "dosage",
    "evaluation",
    "events",
    "extremes",
    "frequency",
    "heatmap",
    "loadings",
    "loci",
    "locus",
    "matches",
    "pairs",
    "performance",
    "prevalidation",
    "scan",
    "scores",
    "scores_by_class",
    "stability",
    "subtypes",
    "tuning",
    "validation",
    "weights",
]
