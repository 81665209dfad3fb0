"""A result of `prevalidate`: a predictor of an outcome, and what it adds to the clinical ones."""

from functools import partial
from typing import Any

import pandas as pd

from dcca._checks import listed
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Kind, Plot, Table
from dcca.reporting._words import Summary
from dcca.reporting.kinds import _prevalidate_words as words
from dcca.results._nodes import Result, blocks_in
from dcca.results._performance import heaviest, is_centroid

_EVERY = 1 << 30  # features of the rule
_MEANINGS = {
    "approach": "Whether the predictor was pre-validated, or re-used its training samples, which is biased.",
    "term": "The predictor: a clinical one, or the one learnt from the omics.",
    "class": "The class that the row is about.",
    "coefficient": "The term's coefficient in the outer model.",
    "standard_error": "The standard error of the estimate.",
    "z_score": "The coefficient divided by its standard error.",
    "p_value": "The outer model's own p-value, which is approximate. Report the permutation p-value.",
    "ratio": "The odds or hazard ratio for one unit of the term. It is empty under separation, where no "
    "finite ratio fits.",
    "ratio_per_deviation": "The same ratio for one standard deviation of the term.",
    "error_increase": "How much the apparent error rises when the term is left out.",
    "estimate": "How the error was estimated. The apparent one is optimistic.",
    "model": "The clinical predictors alone, those with the omics (combined), or the difference.",
    "blocks": "The omics blocks that the model used beside the clinical predictors.",
    "accuracy": "The share of the held-out samples whose likeliest class is the true one.",
    "balanced_accuracy": "The mean over the classes of the share that is called correctly.",
    "log_loss": "The mean of minus the log of the true class's probability. Lower is better.",
    "c_index": "The share of the comparable pairs of held-out samples whose risks are in the right order.",
    "r_squared": "The share of the outcome's variance that is explained in held-out samples.",
    "root_mean_squared_error": "The typical error of a held-out prediction, in the outcome's units.",
    "weight": "The feature's coefficient in the rule, for one standard deviation.",
    "centroid_level": "The gene's mean in the negative class, less the mean of all the rule's genes. It does "
    "not say in which class the gene is higher.",
    "higher_in": "The class in which the gene's mean is higher.",
}
_VIEWS = {
    "confusion": "Confusion matrix",
    "roc": "ROC curves",
    "calibration": "Calibration",
    "survival": "Survival by predicted risk",
    "observed": "Observed against predicted",
}
_MODELS = {"linear": "linear", "logistic": "logistic", "multinomial": "multinomial", "cox": "Cox"}


def _rule(result: Result) -> pd.DataFrame:
    table = heaviest(result, _EVERY).reset_index(drop=True)
    return table.rename(columns={"weight": "centroid_level"}) if is_centroid(result) else table


def _rule_in_words(result: Result) -> str:
    settings = result.attrs["settings"]
    if settings["rule"] == "centroid":
        predictor = (
            "minus a sample's correlation with"
            if settings["misses"] is None
            else f"1 if a sample correlated poorly (at a cut-off that missed {settings['misses']} positive "
            "training samples) with"
        )
        return f"{predictor} the negative class's centroid over the {settings['genes']} most associated genes"
    rules = {
        "ridge": "a ridge regression on standardised features",
        "least_squares": "a least-squares regression on standardised features",
        "cca": "a least-squares combination of the scores of supervised sparse CCA",
    }
    return rules.get(settings["rule"], f"the prediction of a {settings['rule']}")


class Prevalidation(Kind):
    main = "model"

    def tables(self, result: Result) -> dict[str, Table]:
        error = _MEANINGS | {
            "error": f"The {result['error'].attrs['measure']}. {words.threshold(result)}".strip()
        }
        tables = {
            "model": Table("Outer model", partial(words.outer_model, result), _MEANINGS),
            "errors": Table("Prediction error", partial(words.errors, result), error),
        }
        if words.has_performance(result):
            tables["performance"] = Table(
                "Held-out performance", partial(words.performance, result), _MEANINGS
            )
        if "rule" in result.children:
            tables["rule"] = Table("Features of the rule", partial(_rule, result), _MEANINGS)
        return tables

    def summary(self, result: Result) -> Summary:
        summary = words.summary(result)
        if names := list(map(str, (freedom := result["degrees_of_freedom"]).data_vars)):
            title = f"Degrees of freedom (ideally {freedom.attrs['nominal']})"
            summary.tables[title] = _frames.long(freedom, names)
        return summary

    def methods(self, result: Result) -> str:
        attrs, settings = result.attrs, result.attrs["settings"]
        nodes = dict(blocks_in(result, "rule")) if "rule" in result.children else {}
        data = _methods.sizes(nodes) if nodes else listed(attrs["blocks"])
        beside = f", beside {listed(settings['clinical'])}" if settings["clinical"] else ""
        return _methods.paragraph(
            _methods.opening(result, data, "pre-validation (Tibshirani and Efron, 2002)"),
            _methods.design(result),
            f"The predictor of {attrs['outcome']['name']} was {_rule_in_words(result)}.",
            f"Each of {settings['folds']} folds was predicted by a rule that was trained, with all selection "
            f"and scaling, on the other folds. These predictions entered a {_MODELS[attrs['model']]} "
            f"regression{beside}.",
            settings["permutations"]
            and f"What the predictor adds was tested by repeating this on {settings['permutations']:,} "
            "permutations of the omics samples.",
            settings["repeats"] > 1 and f"The split into folds was repeated {settings['repeats']} times.",
            settings["bootstraps"]
            and f"The .632+ prediction error came from {settings['bootstraps']:,} bootstrap samples.",
            _methods.approximations(result, "all fits"),
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._performance import VIEWS
        from dcca.plot._style import SQUARE

        found = [
            Plot(
                view, f"{_VIEWS[view]}, on held-out samples", SQUARE, partial(plot.performance, result, view)
            )
            for view in VIEWS[result.attrs["outcome"]["kind"]]
        ]
        classes = result.sizes.get("class", 1)
        size = (6.4, 1.8 + 0.4 * min(classes * (result.sizes["term"] - classes + 1), 40))
        draw = partial(plot.prevalidation, result)
        return [*found, Plot("prevalidation", "Re-use against pre-validation", size, draw, tall=True)]

    def shared_attributes(self, result: Result) -> dict[str, Any]:
        """Keep the figures that are otherwise worked out from the patients each time."""
        return {"held_out": words.held_out_figures(result)} if words.has_performance(result) else {}


KIND = Prevalidation()
