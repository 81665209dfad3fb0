"""A pre-validation in words."""

from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import listed
from dcca.reporting import _frames
from dcca.reporting._words import Summary, counted, events, verdict
from dcca.results._nodes import Result, lacks
from dcca.results._performance import by_blocks, by_deviation, confusion, heaviest, held_out, is_centroid
from dcca.stats._models import SEPARATED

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
_RATIOS = ["ratio", "ratio_per_deviation"]
_TOP, _TOP_OF_CLASS = 15, 5
_POOR = 0.5  # the share of a class that a rule may miss before it is called the wrong tool
_SEPARATION = "the predictors split the outcome perfectly in at least one group of samples"


def outer_model(result: Result) -> pd.DataFrame:
    """Return the outer model's terms. Under separation a ratio is only where the fitting stopped."""
    names = ["coefficient", "standard_error", "z_score", "p_value", *_RATIOS, "error_increase", "flag"]
    table = _frames.long(result, [name for name in names if name in result.data_vars])
    return table.assign(**{x: table[x].mask(table["flag"] == SEPARATED) for x in _RATIOS})


def errors(result: Result) -> pd.DataFrame:
    return _frames.long(result["error"], ["error", "standard_error"])


def has_performance(result: Result) -> bool:
    return not lacks(result, "outcomes")


def held_out_figures(result: Result) -> dict[str, Any]:
    """Return the held-out measures, and for each class its number of misses and of samples."""
    if "held_out" in result.attrs:
        return result.attrs["held_out"]
    response, answers = held_out(result)
    counts = confusion(response, answers) if response.classes else np.zeros((0, 0), int)
    totals = counts.sum(axis=1)
    misses = zip(response.classes, (totals - np.diag(counts)).tolist(), totals.tolist(), strict=True)
    return {"measures": by_blocks(result).to_dict("list"), "misses": [list(row) for row in misses]}


def performance(result: Result) -> pd.DataFrame:
    return pd.DataFrame(held_out_figures(result)["measures"])


def threshold(result: Result) -> str:
    """Explain why, with two classes, the error rate is not one minus the accuracy."""
    if result.attrs["model"] != "logistic":
        return ""
    return (
        f"As in the paper on pre-validation, this error rate calls a sample {result.attrs['positive']} when "
        "its probability exceeds that class's share of the training samples. Accuracy calls the likelier "
        "class, so the two need not add up to 1."
    )


def _effect(result: Result) -> list[str]:
    attrs, settings = result.attrs, result.attrs["settings"]
    outcome = attrs["outcome"]["name"] + (f" = {attrs['positive']}" if attrs["positive"] else "")
    start = f"On {attrs['samples']:,} samples, the pre-validated {settings['rule']} predictor of {outcome}"
    clinical = len(settings["clinical"])
    beside = f", beside {counted(clinical, 'clinical predictor')}" if clinical else ""
    if lacks(result, "coefficients"):
        return [f"{start} was tested{beside}. {attrs['lacks']['coefficients']}"]
    if attrs["model"] == "multinomial":
        first, *others = attrs["outcome"]["classes"]
        return [
            f"{start} gains {result['gain'].item():.3g} in log-likelihood{beside}. The outer model gives the "
            f"odds of {len(others)} classes against {first}."
        ]
    key, effect = "coefficient" if attrs["model"] == "linear" else "ratio", _EFFECTS[attrs["model"]]
    unit = " per standard deviation" * by_deviation(result)
    key = "ratio_per_deviation" if unit else key
    reuse, honest = result[key].sel(term="omics").values
    reuse_separates, separates = result["flag"].values == SEPARATED
    lines = [
        f"{start} has no finite {effect}{beside}. This is separation: {_SEPARATION}."
        if separates
        else f"{start} has the {effect} {honest:.3g}{unit}{beside}.",
        f"Re-using the training samples gives separation, and so no finite {effect}. That approach is biased "
        "and should not be reported."
        if reuse_separates
        else f"Re-using the training samples gives {reuse:.3g}, which is biased and should not be reported.",
    ]
    return lines + (_over_splits(result["repeats"], key, effect) if settings["repeats"] > 1 else [])


def _over_splits(repeats: Result, key: str, effect: str) -> list[str]:
    separated = repeats["flag"].values == SEPARATED
    values, lines = pd.Series(repeats[key].sel(term="omics").values[~separated]), []
    if separated.any():
        lines.append(f"{separated.sum()} of {len(separated)} random splits give separation.")
    if len(values):
        low, middle, high = values.quantile([0, 0.5, 1])
        splits = counted(len(values), "other split" if separated.any() else "random split")
        lines.append(
            f"Over {splits} the {effect} runs from {low:.3g} to {high:.3g}, with median {middle:.3g}."
        )
    return lines


def _add_performance(summary: Summary, result: Result) -> None:
    figures = held_out_figures(result)
    table = summary.tables["Held-out performance, by the omics blocks used"] = pd.DataFrame(
        figures["measures"]
    )
    each = (
        f"{words} {table[key].iloc[0]:.3f} ({table[key].iloc[-1]:.3f})"
        for key, words in _MEASURES.items()
        if key in table
    )
    summary.finding.append(f"On held-out samples, with the omics (and without): {', '.join(each)}.")
    if not (misses := figures["misses"]):
        return
    each_class = [f"{missed:,} of {total:,} in the class {name}" for name, missed, total in misses]
    summary.finding.append(f"With the omics, it misses {listed(each_class)}.")
    if is_centroid(result) and any(missed > _POOR * total for _, missed, total in misses):
        summary.finding.append(
            "The centroid rule is the wrong tool for telling these classes apart. It was made to miss very "
            f"few samples of the class {result.attrs['positive']}, whatever that costs in the other. Try "
            '--rule ridge (rule="ridge").'
        )


def _add_rule(summary: Summary, result: Result) -> None:
    table = heaviest(result, _TOP_OF_CLASS if "class" in result.dims else _TOP)
    if not is_centroid(result):
        summary.tables["Features that weigh most"] = table
    else:  # a level in the centroid compares a gene with other genes, and would be read as a direction
        summary.tables["Some genes of the rule"] = table.drop(columns="weight")


def _add_outer_model(summary: Summary, result: Result) -> None:
    model = result.attrs["model"]
    outer = outer_model(result)
    outer = outer[outer["approach"] == "prevalidated"] if model == "multinomial" else outer
    outer.loc[outer["flag"] == SEPARATED, ["coefficient", "standard_error", "z_score", "p_value"]] = np.nan
    if by_deviation(result):
        outer.loc[outer["term"].str.fullmatch(r"intercept|omics(\[.*\])?"), "ratio"] = np.nan
    ratio = "ratio" if model == "linear" else _EFFECTS[model].replace(" ", "_")
    summary.tables["Outer model"] = outer.rename(columns={"ratio": ratio})


def summary(result: Result) -> Summary:
    told, model = Summary("Pre-validation", [*_effect(result), *events(result)]), result.attrs["model"]
    if permutations := result.attrs["settings"]["permutations"]:
        p = result["permutation_p_value"].item()
        told.finding.append(f"What the predictor adds is {verdict(p, permutations)}.")
    error, measure = result["error"]["error"], result["error"].attrs["measure"]
    # With two classes this error has another threshold than the accuracy, so only its table shows it.
    if "cross_validation" in error["estimate"] and not (model == "logistic" and has_performance(result)):
        alone, combined, _ = error.sel(estimate="cross_validation").values
        told.finding.append(
            f"The cross-validated {measure} is {alone:.3g} without the predictor and {combined:.3g} with it."
        )
    if has_performance(result):
        _add_performance(told, result)
    if "rule" in result.children:
        _add_rule(told, result)
    if not lacks(result, "coefficients"):
        _add_outer_model(told, result)
    told.tables[f"Prediction error ({measure})"] = errors(result)
    told.notes += filter(None, [threshold(result)])
    return told
