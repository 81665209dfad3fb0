"""The calls behind tests/data/formats/2/findings, which the release 4d601e7 ran and stored.

The block "rna" holds raw counts, which that release took as they were.
"""

import numpy as np
import pandas as pd

import dcca
from tests import focal

TRAINING = 70  # samples; the other 40 are a second cohort


def cohorts():
    """Return the blocks of a first and a second cohort, and the clinical table of both."""
    blocks = focal.cohort(2, n=110, drivers=2, chromosomes=4, bins=120, genes=120).blocks
    logs = blocks["expr"].values
    random = np.random.RandomState(0)  # whose numbers NumPy never changes
    abundance = random.normal(4, 1.5, (len(logs), 1))
    depth = random.normal(0, 0.2, logs.shape[1])
    counts = blocks["expr"].copy(data=np.round(np.exp(abundance + depth + 0.4 * logs)))
    clinical = pd.DataFrame(index=counts["sample"].values)
    clinical["grade"] = np.where(logs[:6].sum(axis=0) > 0, "high", "low")
    clinical["age"] = random.normal(60, 8, len(clinical))
    both = {"rna": counts, "cn": blocks["cn"]}
    first = {name: block[:, :TRAINING] for name, block in both.items()}
    second = {name: block[:, TRAINING:] for name, block in both.items()}
    return first, second, clinical


def discovery(**options):
    first, _, clinical = cohorts()
    return dcca.discover(
        first,
        penalty={"rna": dcca.Lasso(0.4), "cn": dcca.Fused(0.4)},
        covariates=clinical[["age"]][:TRAINING],
        components=2,
        permutations=19,
        halves=4,
        **options,
    )


def explained(found):
    first, _, clinical = cohorts()
    genes = first["rna"]["feature"].values
    sets = {f"set {number}": list(members) for number, members in enumerate(np.split(genes, 4))}
    return dcca.explain(found, first, gene_sets=sets, clinical=clinical[:TRAINING])


def loci(**options):
    return dcca.loci(cohorts()[0], along="cn", permutations=39, **options)


def model(**options):
    first, _, clinical = cohorts()
    return dcca.prevalidate(
        {"rna": first["rna"]},
        outcome=dcca.Multiclass(clinical["grade"][:TRAINING]),
        clinical=clinical[["age"]][:TRAINING],
        rule="ridge",
        folds=5,
        permutations=3,
        **options,
    )


def on_second_cohort(discovery, loci, model):
    """Return the numbers that `predict`, `transform` and `validate` give for the second cohort."""
    _, second, clinical = cohorts()
    ages = clinical[["age"]][TRAINING:]
    predicted = dcca.predict(model, {"rna": second["rna"]}, clinical=ages)
    scored = dcca.transform(discovery, second, covariates=ages)
    numbers = {
        "probabilities": predicted["p_high"],
        "scores of rna": scored["rna"]["score"],
        "scores of cn": scored["cn"]["score"],
        "scores of loci": dcca.transform(loci, second)["cn"]["score"],
        "correlations of components": dcca.validate(discovery, second, covariates=ages)["correlation"],
        "correlations of loci": dcca.validate(loci, second)["correlation"],
    }
    return {name: np.asarray(values, float).round(7).tolist() for name, values in numbers.items()}
