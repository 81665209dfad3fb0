"""A pre-validation in words and tables."""

import pandas as pd

from dcca.reporting import _frames
from dcca.reporting._words import Summary, verdict
from dcca.results._nodes import Result
from dcca.results._performance import by_blocks, heaviest
from dcca.results._stacked import has_outcomes

_EFFECTS = {
    "linear": "coefficient",
    "cox": "hazard ratio",
    "logistic": "odds ratio",
    "multinomial": "odds ratio",
}
_MEASURES = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "log_loss": "log loss",
    "c_index": "C-index",
    "r_squared": "R²",
}
_TOP, _TOP_OF_CLASS = 15, 5


def _effect(result: Result) -> list[str]:
    attrs, settings = result.attrs, result.attrs["settings"]
    outcome = attrs["outcome"]["name"] + (f" = {attrs['positive']}" if attrs["positive"] else "")
    start = f"On {attrs['samples']:,} samples, the pre-validated {settings['rule']} predictor of {outcome}"
    beside = f", beside {len(settings['clinical'])} clinical predictors" if settings["clinical"] else ""
    if attrs["model"] == "multinomial":
        first, *others = attrs["outcome"]["classes"]
        return [
            f"{start} gains {result['gain'].item():.3g} in log-likelihood{beside}. The outer model gives the "
            f"odds of {len(others)} classes against {first}."
        ]
    key, effect = "coefficient" if attrs["model"] == "linear" else "ratio", _EFFECTS[attrs["model"]]
    reuse, honest = result[key].sel(term="omics").values
    lines = [
        f"{start} has the {effect} {honest:.3g}{beside}.",
        f"Re-using the training samples gives {reuse:.3g}, which is biased and should not be reported.",
    ]
    if settings["repeats"] > 1:
        low, middle, high = pd.Series(result["repeats"][key].sel(term="omics").values).quantile([0, 0.5, 1])
        lines.append(
            f"Over {settings['repeats']} random splits the {effect} runs from {low:.3g} to {high:.3g}, "
            f"with median {middle:.3g}."
        )
    return lines


def _performance(result: Result, summary: Summary) -> None:
    table = summary.tables["Held-out performance, by the omics blocks used"] = by_blocks(result)
    figures = (
        f"{words} {table[key].iloc[0]:.3f} ({table[key].iloc[-1]:.3f})"
        for key, words in _MEASURES.items()
        if key in table
    )
    summary.finding.append(f"On held-out samples, with the omics (and without): {', '.join(figures)}.")
    if "rule" in result.children:
        linear = "offset" in result["rule"].attrs
        title = (
            "Features that weigh most" if linear else "Genes furthest out in the negative class's centroid"
        )
        summary.tables[title] = heaviest(result, _TOP_OF_CLASS if "class" in result.dims else _TOP)


def prevalidation(result: Result) -> Summary:
    summary, model = Summary("Pre-validation", _effect(result)), result.attrs["model"]
    if permutations := result.attrs["settings"]["permutations"]:
        p = result["permutation_p_value"].item()
        summary.finding.append(f"What the predictor adds is {verdict(p, permutations)}.")
    errors, measure = result["error"]["error"], result["error"].attrs["measure"]
    if "cross_validation" in errors["estimate"]:
        alone, combined, _ = errors.sel(estimate="cross_validation").values
        summary.finding.append(
            f"The cross-validated {measure} is {alone:.3g} without it and {combined:.3g} with it."
        )
    if has_outcomes(result):
        _performance(result, summary)
    outer = _frames.main_table(result)
    outer = outer[outer["approach"] == "prevalidated"] if model == "multinomial" else outer
    ratio = "ratio" if model == "linear" else _EFFECTS[model].replace(" ", "_")
    summary.tables["Outer model"] = outer.rename(columns={"ratio": ratio})
    summary.tables[f"Prediction error ({measure})"] = _frames.long(
        result["error"], ["error", "standard_error"]
    )
    if names := list(map(str, (freedom := result["degrees_of_freedom"]).data_vars)):
        summary.tables[f"Degrees of freedom (ideally {freedom.attrs['nominal']})"] = _frames.long(
            freedom, names
        )
    return summary
