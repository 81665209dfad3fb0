"""The sentences of the methods on an explanation."""

from dcca._checks import listed
from dcca._kinds import Has, has
from dcca.reporting._explained_words import Meanings
from dcca.reporting._methods import paragraph
from dcca.results import _explained as stored
from dcca.results._explained import CLINICAL, CORRELATION, DIFFERENCE, HAZARD_RATIO, SETS
from dcca.results._sorts import COMPONENT, SORTS

_MODELS = {
    DIFFERENCE: "each clinical class against the rest by linear regression",
    CORRELATION: "clinical numbers by partial correlation",
    HAZARD_RATIO: "survival by Cox regression with Efron's ties",
}


def _scores(told: Meanings) -> str:
    used = [SORTS[name].score for name in told.findings["sort"].unique()]
    further = told.result[CLINICAL].attrs["further"]
    also = f" and {listed(further)}" if further else ""
    return f"To interpret the findings we took {listed(used)}, with any covariates as above{also}."


def _clinical(told: Meanings) -> str:
    measures = set(told.tests["measure"])
    return paragraph(
        f"We tested {listed([text for key, text in _MODELS.items() if key in measures])}, and held the false "
        f"discovery rate at {told.fdr:g} over and within the findings of each sort (Benjamini-Bogomolov).",
        measures - {HAZARD_RATIO}
        and "Classes and numbers were tested on the score and on its ranks, with the more cautious of the "
        "usual and the sandwich standard error, and the smaller p-value was doubled.",
        told.tests["given"].astype(bool).any()
        and "Survival was tested again given age, where known, and the categorical columns that the finding "
        "followed.",
    )


def _sets(told: Meanings) -> str:
    attrs, components = told.result[SETS].attrs, (told.findings["sort"] == COMPONENT.name).any()
    source = f" from {listed(attrs['files'])}" if attrs["files"] else ""
    return paragraph(
        f"Of {attrs['sets']:,} gene sets{source}, those with {stored.FEWEST_GENES} to {stored.MOST_GENES} "
        f"measured genes were tested in {listed(told.blocks)}, on the normal scores of each gene's ranks.",
        components and "A component's score then left out the genes' own block.",
        components
        and not has(told.result, Has.SELECTION)
        and f"It came from fits to the other samples in {stored.FOLDS} folds, and the degrees of freedom "
        "were halved.",
        "A set's p-value is the larger of two: a t test over patients of its mean less that of all genes, "
        "and a test of its genes' mean correlation against circular shifts of the set along the genome. "
        "False discovery rates are over each finding's sets (Benjamini-Hochberg).",
        any("effect_beyond_dosage" in node for _, node in stored.set_nodes(told.result))
        and "Beyond dosage, each gene's own log ratio, clipped to ±1, and that of its arm were first "
        "regressed out, and the set's own mean had to follow the score too.",
    )


def methods(told: Meanings) -> str:
    groups, tested = told.result[CLINICAL].attrs["groups"], len(told.tests) or told.blocks
    in_trans = told.trans is not None and len(told.trans) > 0
    again = ["gene sets"] * bool(told.blocks) + ["features in trans"] * in_trans
    return paragraph(
        tested and _scores(told),
        len(told.tests) and _clinical(told),
        told.blocks and _sets(told),
        stored.has_frequencies(told.result)
        and told.result[CLINICAL].sizes["level"]
        and "Each event's frequency in a class was compared with the rest by Fisher's exact test "
        "(Benjamini-Hochberg).",
        tested and groups and f"These tests counted samples with the same {groups} as one unit.",
        again
        and told.findings["given"].astype(bool).any()
        and f"We tested {listed(again)} again, given the categorical columns that the finding followed.",
        told.trans is not None
        and told.trans["added"].any()
        and "Features that the search for loci left out were tested in trans as a family of their own.",
    )
