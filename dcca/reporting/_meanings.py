"""What the columns of tables mean. A table adds its own, and replaces these where it differs."""

from collections.abc import Mapping

ANNOTATION = "An annotation of the feature, copied from the study."
_USUAL = {
    "block": "The assay, or the part of one, that the row belongs to.",
    "other_block": "The second block of the pair.",
    "component": "The number of the component, a pattern that the blocks share.",
    "locus": "The number of the focal locus. The strongest is 1.",
    "subtype": "The number of the subtype. The largest is 1.",
    "finding": "The subtype, component, locus, arm or mutated gene, by its name.",
    "fit": "The chromosome whose fit this is.",
    "sample": "The sample's id.",
    "feature": "The id of the gene, probe or bin.",
    "symbol": "The gene's symbol.",
    "chromosome": "The chromosome. It is empty for a feature that has no place.",
    "position": "The feature's first base, counted from 1.",
    "start": "The first base, counted from 1.",
    "end": "The last base, which is included.",
    "place": "The chromosome and the position together.",
    "band": "The chromosome band, or the first and last of several.",
    "weight": "The feature's coefficient in its block's score. It has no error control.",
    "score": "The weighted sum of the block's standardised features in this sample.",
    "held_out_score": "The score from a fit that did not see this sample.",
    "spurious": "Whether the component's correlation is negative, which makes it an artefact of fitting.",
    "features": "The number of features in the region.",
    "mean_weight": "The mean weight of the region's features.",
    "peak_weight": "The weight of the region's strongest feature.",
    "peak_feature": "The id of the region's strongest feature.",
    "share": "The region's part of its block's squared weight, from 0 to 1.",
    "genes": "The component's features from other blocks that lie in the region, the strongest first.",
    "correlation": "The correlation of the blocks' scores in the samples that were fitted, which is "
    "optimistic. With more than two blocks it is the mean over the linked pairs.",
    "held_out_correlation": "The correlation of the blocks' scores in samples that the fit did not see. With "
    "more than two blocks it is the mean over the linked pairs.",
    "covariance": "The covariance of the blocks' scores. With more than two blocks it is the mean over the "
    "linked pairs.",
    "converged": "Whether the weights had stopped changing when the fit ended.",
    "bound": "The penalty's bound, from 0 to 1. A smaller bound gives fewer features a weight.",
    "nonzero": "The number of features with a weight.",
    "selected": "Whether the feature passed the threshold. One that did not is here since it was named.",
    "flag": "Any reason to distrust the row.",
}


def meaning(column: str, own: Mapping[str, str]) -> str:
    """Explain a column, also one such as ``bound[expr]`` or ``correlation_sum``."""
    known = {**_USUAL, **own}
    name, _, label = column.removesuffix("]").partition("[")
    if column in known:
        return known[column]
    if label and name in known:
        return f"For {label}: {known[name][0].lower()}{known[name][1:]}"
    if (mean := column.removesuffix("_sum")) in known:
        return f"The sum over the pairs of blocks, of which {mean} is the mean."
    return ANNOTATION
