"""A result of `evaluate`: supervised against unsupervised fits, on held-out samples."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import listed
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Kind, Plot, Table
from dcca.reporting._words import Summary, events
from dcca.results._nodes import Result

_MEANINGS = {
    "approach": "Whether the fit chose its features by the outcome (supervised) or not.",
    "chromosome": "The chromosome that was fitted against the other blocks.",
    "split": "The number of the random split into training and test samples.",
    "p_value": "The p-value of the test samples' scores against the outcome.",
}
_OVER_SPLITS = {"p_value": "The median over the splits of the test samples' p-value against the outcome."}


def _table(result: Result, node: str) -> pd.DataFrame:
    return _frames.as_means(_frames.long(result[node], ["held_out_correlation", "p_value", "flag"]), result)


class Evaluation(Kind):
    main = "approaches"

    def tables(self, result: Result) -> dict[str, Table]:
        return {
            "approaches": Table(
                "Held-out samples", partial(_table, result, "table"), _MEANINGS | _OVER_SPLITS
            ),
            "splits": Table("Each split", partial(_table, result, "splits"), _MEANINGS),
        }

    def summary(self, result: Result) -> Summary:
        attrs, p = result.attrs, result["table"]["p_value"]
        plain, supervised = (p.sel(approach=name).values for name in ("unsupervised", "supervised"))
        start = f"Over {attrs['settings']['splits']} splits of {attrs['samples']:,} samples, "
        start += f"the held-out scores' median p-value against {attrs['outcome']['name']}"
        if plain.ndim:
            finding = (
                f"{start} is below 0.05 on {np.sum(supervised < 0.05)} of {len(plain)} chromosomes with "
                f"supervision, and on {np.sum(plain < 0.05)} without. Supervision gives the smaller p-value "
                f"on {np.sum(supervised < plain)}."
            )
        else:
            finding = f"{start} is {supervised:.3g} with supervision and {plain:.3g} without."
        tables = {"Held-out samples": _frames.without_sums(_table(result, "table"))}
        return Summary("Supervised against unsupervised", [finding, *events(result)], tables)

    def methods(self, result: Result) -> str:
        settings, outcome = result.attrs["settings"], result.attrs["outcome"]["name"]
        return _methods.paragraph(
            _methods.opening(result, listed(result.attrs["blocks"]), _methods.SPARSE_CCA),
            settings["along"] and f"Each chromosome of {settings['along']} was fitted separately.",
            _methods.design(result),
            _methods.adjustment(result),
            f"In each of {settings['splits']:,} random splits, {settings['test_share']:.0%} of the samples "
            "were held out, and the rest were fitted twice with fixed bounds: with every feature, and with "
            f"the {settings['keep']:.0%} of features most associated with {outcome}. The held-out samples' "
            f"scores were tested against {outcome}, and we report the median p-value over the splits.",
            _methods.approximations(result, "all fits"),
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._style import WIDE

        caption = "Association with the outcome on held-out samples; higher is stronger"
        return [Plot("evaluation", caption, WIDE, partial(plot.evaluation, result))]


KIND = Evaluation()
