"""`prevalidate`: its arguments, checked and turned into an experiment."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import choice, non_negative, some, whole
from dcca._errors import DccaError
from dcca.analysis import _outcomes
from dcca.analysis._blocks import as_assays
from dcca.analysis._outcomes import Column, Outcome, ordered_levels
from dcca.analysis._penalties import Penalties, bounds_of
from dcca.analysis._provenance import attributes, digest, open_checkpoint
from dcca.analysis._random import Stream, draw_folds, generator, strata
from dcca.analysis._samples import join
from dcca.analysis._setup import Setup
from dcca.analysis.prevalidation import _rules
from dcca.analysis.prevalidation._design import Design, is_known, predictors
from dcca.analysis.prevalidation._error import Loss
from dcca.analysis.prevalidation._replicates import Experiment
from dcca.analysis.prevalidation._tables import Stages, tables
from dcca.cluster._runner import Runner
from dcca.solver._response import Response

RULES = ["centroid", "least_squares", "ridge", "cca"]
_MODELS = {"multiclass": "logistic", "quantitative": "linear", "survival": "cox"}
_TINY = 3e8


def prevalidate(
    blocks: Mapping[Any, Any],
    *,
    outcome: Outcome,
    clinical: Any = None,
    rule: Any = None,
    folds: Any = 10,
    repeats: int = 1,
    permutations: int = 99,
    bootstraps: int = 0,
    cross_validate: bool = True,
    positive: Any = None,
    genes: int = 70,
    misses: int | None = 3,
    alpha: float | None = None,
    penalty: Penalties = None,
    keep: float = 0.2,
    intercept: bool = True,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Does a predictor learnt from the omics `blocks` add anything to the `clinical` ones?

    Each fold's predictor comes from a rule trained on the other folds. An outer model (logistic, linear or
    Cox, by the outcome) then fits the outcome on it and on the clinical predictors. The result shows this
    beside re-use, where the rule has seen the samples that it predicts.

    Parameters
    ----------
    clinical
        A Dataset, DataFrame or dict of numbers or categories. Samples with a missing value are left out.
    rule
        ``"centroid"`` (the default for two classes), ``"ridge"`` (the default otherwise),
        ``"least_squares"``, ``"cca"``, or a scikit-learn style estimator.
    folds, repeats
        How many folds, or each sample's fold; and how many random splits to show the spread over.
    permutations
        Shuffles of the omics rows behind `permutation_p_value`, the number to report.
    bootstraps
        Draws for the degrees of freedom, and for the zero-bootstrap and .632+ errors.
    cross_validate
        Whether to estimate the error by full cross-validation, which trains the rule folds² times.
    positive
        The class whose odds are modelled; the last in order by default.
    genes, misses
        The centroid rule's number of features, and the positive training cases that its cut-off misses.
        ``misses=None`` leaves the predictor continuous.
    alpha
        The ridge penalty on standardised features; their number by default.
    penalty, keep
        For the ``"cca"`` rule, as in `fit`.
    intercept
        Whether the outer model and the linear rules have one.
    """
    assays = as_assays(blocks, least=2 if isinstance(rule, str) and rule == "cca" else 1)
    shared = join(assays)
    columns = predictors(clinical, shared)
    unknown = {name: ~is_known(values) for name, values in columns.items()}
    no_outcome = ~_outcomes.align(outcome, shared).known
    no_clinical = np.any([np.zeros(len(shared), bool), *unknown.values()], axis=0)
    if (kept := ~(no_outcome | no_clinical)).sum() < 5:
        gaps = some(f"{name} lacks {gap.sum()}" for name, gap in unknown.items() if gap.any())
        raise DccaError(
            f"Only {kept.sum()} samples have the outcome and every clinical value ({gaps}), "
            "and at least 5 are needed."
        )
    setup = Setup(assays, penalty, outcome, keep, shared.only(kept))
    response = _binary(setup, positive)
    columns = {name: values[kept] for name, values in columns.items()}
    design = Design.of(columns, len(response.y), intercept=intercept, cox=response.kind == "survival")
    splits = _splits(setup, response, folds, whole("repeats", repeats), whole("seed", seed, 0))
    counts = {
        "permutations": whole("permutations", permutations, 0),
        "bootstraps": whole("bootstraps", bootstraps, 0),
    }
    if rule is None:
        rule = "centroid" if response.kind == "multiclass" else "ridge"
    with Runner(client, memory, progress) as runner:
        trainings = (splits.max() + 2) * (
            repeats + permutations + 2 * bootstraps + cross_validate * splits.max()
        )
        made, settings = _rule(setup, runner, rule, trainings, genes, misses, alpha, intercept, seed)
        settings |= {"intercept": intercept, "clinical": list(columns), "folds": int(splits.max() + 1)}
        with runner.progress.bar("Checking"):
            setup.survey(runner, gram=False)
        identity = {
            **settings,
            "seed": seed,
            "clinical values": digest(design.matrix),
            "split": digest(splits[0]),
        }
        stages = Stages(
            runner, open_checkpoint(checkpoint, "prevalidate", setup, runner, identity, [response])
        )
        experiment = Experiment(made, response, design.matrix, splits, Loss.of(response), seed)
        nodes = tables(setup, experiment, design, stages, cross_validate=cross_validate, **counts)
    attrs = attributes("prevalidate", setup, {**settings, **counts, "repeats": repeats}, seed)
    if settings["rule"] != "cca":
        del attrs["settings"]["penalty"], attrs["settings"]["keep"]
    lacking = {"unknown outcome": no_outcome, "missing clinical values": no_clinical & ~no_outcome}
    attrs["left_out"] = {
        **shared.left_out,
        **{why: list(map(str, shared.labels[who])) for why, who in lacking.items() if who.any()},
    }
    attrs |= {"model": _MODELS[response.kind], "positive": response.classes[1] if response.classes else None}
    nodes["/"].attrs.update(attrs)
    return xr.DataTree.from_dict(nodes)


def _binary(setup: Setup, positive: Any) -> Response:
    """The outcome, with 1 for the positive class."""
    response = setup.response
    assert response is not None
    if response.kind != "multiclass":
        return response
    if len(response.classes) != 2:
        raise DccaError(
            f"The logistic model needs two classes, but {setup.outcome.name!r} has: "
            f"{some(response.classes)}. Merge some."
        )
    if positive is None:
        return response
    choice("positive", label := Column.of([positive], "positive").text()[0], response.classes)
    return (
        response
        if label == response.classes[1]
        else replace(response, y=1 - response.y, classes=response.classes[::-1])
    )


def _splits(setup: Setup, response: Response, folds: Any, repeats: int, seed: int) -> np.ndarray:
    """Each sample's fold from 0, for each repeat."""
    n = len(response.y)
    if np.ndim(folds) == 0:
        if whole("folds", folds, 2) > n:
            raise DccaError(f"{n} samples cannot make {folds} folds. Use at most {n}.")
        splits = np.array(
            [draw_folds(generator(seed, Stream.FOLDS, i), strata(response, n), folds) for i in range(repeats)]
        )
    else:
        column = Column.of(folds, "folds")
        labels = column.place(column.text(), setup.samples, "")
        if (labels == "").any() or len(levels := ordered_levels(labels)) < 2 or repeats > 1:
            raise DccaError(
                "Your own folds need a label for every sample, at least two different labels, and repeats=1."
            )
        splits = np.array([[levels.index(label) for label in labels]])
    groups, pure = strata(response, n), 0
    for k in range(splits.max() + 1):
        held = splits[0] == k
        rest, lacks = (
            response.take(~held),
            "no events" if response.kind == "survival" else "only one class or value",
        )
        if not np.any(rest.event) if response.kind == "survival" else np.ptp(rest.y) == 0:
            raise DccaError(
                f"Without fold {k + 1}, the other samples hold {lacks}, so no rule can be trained. "
                "Use other folds."
            )
        pure += response.kind == "multiclass" and held.sum() > 1 and np.ptp(groups[held]) == 0
    if pure:
        setup.warn(
            f"{pure} of {splits.max() + 1} folds hold one class only, which biases the predictor downwards. "
            "Use fewer, or stratified, folds."
        )
    return splits


def _rule(
    setup: Setup,
    runner: Runner,
    rule: Any,
    trainings: int,
    genes: int,
    misses: int | None,
    alpha: float | None,
    intercept: bool,
    seed: int,
) -> tuple[_rules.Rule, dict[str, Any]]:
    """The rule with its memory planned, and its settings."""
    sources = [recipe.source for recipe in setup.recipes]
    n, p = len(setup.samples), sum(source.shape[0] for source in sources)
    made: _rules.Rule
    settings: dict[str, Any]
    if not isinstance(rule, str):
        if not (hasattr(rule, "fit") and hasattr(rule, "predict")) or isinstance(rule, type):
            raise DccaError(
                f"rule must be one of {', '.join(RULES)}, or an estimator object with fit and predict."
            )
        parameters = rule.get_params() if hasattr(rule, "get_params") else getattr(rule, "__dict__", {})
        shown = {key: re.sub(" at 0x[0-9a-f]+", "", repr(value)) for key, value in parameters.items()}
        made, settings, each = (
            _rules.Estimator(sources, rule, seed),
            {"rule": type(rule).__name__, "parameters": shown},
            32.0 * n * p,
        )
    else:
        choice("rule", rule := rule.replace("-", "_"), RULES)
        if rule == "cca":
            gram = setup.plan(runner, fits=20 * trainings, resampled=True, whole_fits=True).gram
            return _rules.SupervisedCca(
                setup.recipes, bounds_of(setup.penalties, setup.names), setup.keep, gram
            ), {"rule": rule}
        if rule == "centroid":
            if setup.response is None or setup.response.kind != "multiclass" or p < 2:
                raise DccaError(
                    "The centroid rule needs an outcome of two classes and at least two features. "
                    'Use rule="ridge".'
                )
            made = _rules.Centroid(
                sources, whole("genes", genes, 2), None if misses is None else whole("misses", misses, 0)
            )
            rows = max(int(np.diff(source.edges).max()) for source in sources)
            settings, each = (
                {"rule": rule, "genes": genes, "misses": misses},
                8.0 * _rules.JOBS_PER_PASS * (8 * rows + min(genes, p) * n),
            )
        else:
            alpha = 0.0 if rule == "least_squares" else non_negative("alpha", p if alpha is None else alpha)
            made, settings = _rules.Ridge(sources, alpha, intercept), {"rule": rule, "alpha": alpha}
            each = 48.0 * n * min(n, p) + _rules.REMEMBERED_BYTES
    each += 12 * max(source.chunk_bytes for source in sources)
    runner.fit_within(44 * p, each, tiny=trainings * (n * p + 1e5) < _TINY)
    setup.cache.limit = int(runner.budget.bytes - 44 * p - each * runner.threads)
    setup.check(runner)
    return made, settings
