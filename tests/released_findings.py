"""The calls behind tests/data/formats/1/findings, which the release 50daa0a ran and stored."""

import pandas as pd

import dcca
from tests import focal

TRAINING = 70  # samples; the other 50 are a second cohort


def cohorts():
    """The blocks of a first and a second cohort, and the clinical table of both."""
    blocks = focal.cohort(1, n=120, drivers=3, bins=150, genes=200).blocks
    values = blocks["expr"].values
    clinical = pd.DataFrame(
        {"high": values[:5].sum(axis=0) + values[5] > 0, "age": 60 + 8 * values[6]},
        index=blocks["expr"]["sample"].values,
    )
    first = {name: block[:, :TRAINING] for name, block in blocks.items()}
    second = {name: block[:, TRAINING:] for name, block in blocks.items()}
    return first, second, clinical


def loci(**options):
    return dcca.loci(cohorts()[0], along="cn", **options)


def model():
    first, _, clinical = cohorts()
    outcome = dcca.Multiclass(clinical["high"][:TRAINING].map({True: "high", False: "low"}))
    predictors = clinical[["age"]][:TRAINING]
    blocks = {"expr": first["expr"]}
    return dcca.prevalidate(
        blocks, outcome=outcome, clinical=predictors, rule="ridge", folds=5, permutations=3, bootstraps=3
    )


def discovery():
    penalty = {"cn": dcca.Fused()}
    return dcca.discover(cohorts()[0], penalty=penalty, components=2, permutations=19, halves=4, loci=True)
