"""A result of `tune`: a fit, with the candidate bounds that it was chosen from."""

from functools import partial
from typing import Any

import pandas as pd

from dcca._checks import listed
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Plot, Table
from dcca.reporting._words import FEW_BLOCKS, Summary
from dcca.reporting.kinds._fit import Fit
from dcca.results._nodes import Result

_COLUMNS = ["bound", "nonzero", "correlation", "covariance", "held_out_correlation", "z", "p_value", "chosen"]
_MEANINGS = {
    "candidate": "The number of the set of bounds that was tried.",
    "z": "How many standard deviations the test's statistic lies above its mean in shuffled data. If both "
    "the correlation and the covariance were tested, it is the larger of their two.",
    "p_value": "The candidate's own permutation p-value, which does not allow for trying several.",
    "chosen": "Whether the reported fit has these bounds.",
}


def _candidates(fit: Result) -> pd.DataFrame:
    return _frames.as_means(_frames.wide(fit["tuning"].to_dataset(), _COLUMNS, "candidate"), fit)


def search_in_words(result: Result) -> str:
    """Return the sentences of the methods on a search over bounds, for `tune` and `scan`."""
    settings = result.attrs["settings"]
    criterion = (
        f"their correlation on held-out samples, in {settings['folds']} folds"
        if settings["criterion"] == "cv"
        else "their z-score against permuted data"
    )
    shuffled = listed(settings["shuffle"]) if settings.get("shuffle") else "the blocks"
    return _methods.paragraph(
        f"The bounds were chosen from a grid of candidates by {criterion}.",
        f"The first component was tested against {settings['permutations']:,} permutations of the samples of "
        f"{shuffled}{_methods.strata(result)}, with {_methods.statistic(result)} over the candidates as the "
        "statistic."
        if settings["permutations"]
        else "The association was not tested.",
        _methods.shortcuts(result),
        result.attrs.get("quick_test") and "It counted only where a fit had beaten the first 19 replicates.",
        _methods.approximations(result, "the comparison of candidates", "reported weights and scores"),
    )


class Tune(Fit):
    main = "tuning"
    title = "Tuned sparse CCA"

    def tables(self, result: Result) -> dict[str, Table]:
        tuning = Table("Candidate bounds", partial(_candidates, result), _MEANINGS)
        return {"tuning": tuning, **super().tables(result)}

    def summary(self, result: Result) -> Summary:
        summary, blocks = super().summary(result), result.attrs["blocks"]
        table = _frames.without_sums(_candidates(result))
        if len(blocks) > FEW_BLOCKS:
            table = table.drop(columns=[f"{key}[{x}]" for key in ("bound", "nonzero") for x in blocks[1:]])
        criterion = "cross-validation" if result.attrs["settings"]["criterion"] == "cv" else "largest z"
        summary.tables[f"Candidates, chosen by {criterion}"] = table
        return summary

    def choice_of_bounds(self, result: Result) -> str:
        return search_in_words(result)

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._style import SQUARE

        tuning = Plot(
            "tuning", "Candidate bounds, against shuffled data", SQUARE, partial(plot.tuning, result)
        )
        return [*super().plots(result, clinical), tuning]


KIND = Tune()
