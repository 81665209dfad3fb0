"""`prevalidate`: its arguments, checked and turned into an experiment."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import choice, limited, non_negative, some, whole
from dcca._errors import DccaError
from dcca.analysis.prevalidation import _rules
from dcca.analysis.prevalidation._centroid import Centroid
from dcca.analysis.prevalidation._design import Design, predictors
from dcca.analysis.prevalidation._error import Loss
from dcca.analysis.prevalidation._kept import learn, rule_nodes, training_table
from dcca.analysis.prevalidation._replicates import Experiment
from dcca.analysis.prevalidation._ridge import REMEMBERED_BYTES, Ridge
from dcca.analysis.prevalidation._tables import held_bytes, tables
from dcca.engine._memory import WORK
from dcca.engine._plan import Plan, Work
from dcca.engine._provenance import attributes, digest
from dcca.engine._run import Path, Run
from dcca.inputs import _outcomes
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, bounds_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._columns import Column, is_known, ordered_levels
from dcca.inputs._outcomes import Outcome
from dcca.inputs._rare import rare_in
from dcca.inputs._samples import join
from dcca.solver.blocks._view import View
from dcca.solver.fitting._problem import TOGETHER
from dcca.solver.penalties._penalties import Lasso
from dcca.solver.replicates._response import Response
from dcca.stats._outer import outputs
from dcca.stats._random import Draws

RULES = ["centroid", "least_squares", "ridge", "cca"]
_MODELS = {"multiclass": "logistic", "quantitative": "linear", "survival": "cox"}
_GENES, _MISSES = 70, 3  # as in the paper's rule
_MANY_FEATURES = 50_000
_RARE = 3  # samples of a class
_ESTIMATOR = (
    32.0  # bytes for each value: the float64 matrix, imputed, its training rows, and the model's copy
)
_RIDGE = 48.0  # for each entry of an n x n matrix: XX', its factor, and the inverse with its workspace


def prevalidate(
    blocks: Mapping[Any, Any],
    *,
    outcome: Outcome,
    clinical: Any = None,
    groups: Any = None,
    rule: Any = None,
    folds: Any = 10,
    repeats: int = 1,
    permutations: int = 99,
    bootstraps: int = 0,
    cross_validate: bool = True,
    positive: Any = None,
    genes: int = _GENES,
    misses: int | None = _MISSES,
    alpha: float | None = None,
    penalty: Penalties = None,
    keep: float = 0.2,
    intercept: bool = True,
    seed: int = 0,
    checkpoint: Path = None,
    coarse: bool = True,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Does a predictor learnt from the omics `blocks` add anything to the `clinical` ones?

    Each fold's predictor comes from a rule trained on the other folds. An outer model (logistic,
    multinomial, linear or Cox, by the outcome) then fits the outcome on it and on the clinical predictors.
    The result shows this beside re-use, where the rule has seen the samples that it predicts. It also keeps
    the rule as trained on everyone, for `predict`.

    Parameters
    ----------
    clinical
        A Dataset, DataFrame or dict of numbers or categories. Samples with a missing value are left out.
    groups
        Each sample's patient or family. Folds, shuffles, bootstraps and standard errors take whole groups.
    rule
        ``"ridge"``, the paper's ``"centroid"`` for two classes, ``"least_squares"``, ``"cca"``, or a
        scikit-learn style estimator. The default is ridge, unless `genes` or `misses` is changed.
    folds, repeats
        How many folds, or each sample's fold; and how many random splits to show the spread over.
    permutations
        Shuffles of the omics rows behind `permutation_p_value`, the number to report.
    bootstraps
        Draws for the degrees of freedom, and for the zero-bootstrap and .632+ errors.
    cross_validate
        Whether to estimate the error by full cross-validation, which trains the rule folds² times.
    positive
        Of two classes, the one whose odds are modelled; the last in order by default.
    genes, misses
        The centroid rule's number of features, and the positive training cases that its cut-off misses.
        ``misses=None`` leaves the predictor continuous.
    alpha
        The ridge penalty on standardised features; their number by default. With more than two classes, each
        training chooses it by leave-one-out.
    penalty, keep, coarse
        For the ``"cca"`` rule, as in `tune`. `coarse` applies to every training of it.
    intercept
        Whether the outer model and the linear rules have one.

    Returns
    -------
    xarray.DataTree
        The root has the outer model by `approach` and `term`, and `permutation_p_value`. The nodes are
        ``"samples"``, ``"repeats"``, ``"error"``, ``"degrees_of_freedom"`` and ``"rule"``.

    Examples
    --------
    >>> outcome = dcca.Multiclass(study["clinical"]["relapse"])  # doctest: +SKIP
    >>> model = dcca.prevalidate({"expr": study["expr"]}, outcome=outcome)  # doctest: +SKIP
    """
    if rule is None:
        rule = "ridge" if (genes, misses) == (_GENES, _MISSES) else "centroid"
    repeats = limited("repeats", repeats)
    counts = {
        "permutations": limited("permutations", permutations, 0),
        "bootstraps": limited("bootstraps", bootstraps, 0),
    }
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
    if not (isinstance(rule, str) and rule == "cca") and penalty is None:
        penalty = Lasso()  # The other rules take every feature, placed or not.
    cohort = Cohort(assays, penalty, outcome=outcome, keep=keep, groups=groups, samples=shared.only(kept))
    response = _coded(cohort, positive)
    columns = {name: values[kept] for name, values in columns.items()}
    design = Design.of(columns, len(response.y), intercept=intercept, cox=response.kind == "survival")
    draws = replace(cohort.draws(whole("seed", seed, 0)), response=response)
    first = _first_split(cohort, response, folds, repeats, draws)
    cohort.check_shuffles(permutations)
    with Run(client, memory, progress, seed, checkpoint, coarse) as run:
        trainings = (first.max() + 2) * (
            repeats + permutations + 2 * bootstraps + cross_validate * first.max()
        )
        held = held_bytes(len(cohort), outputs(response), repeats, **counts)
        made, plan, settings = _rule(cohort, run, rule, int(trainings), held, genes, misses, alpha, intercept)
        splits = np.tile(first, (repeats, 1))
        for number in range(1, repeats):
            splits[number] = draws.folds(folds, number)
        settings |= {"intercept": intercept, "clinical": list(columns), "folds": int(splits.max() + 1)}
        identity = {**settings, "clinical values": digest(design.matrix), "split": digest(splits[0])}
        run.resume("prevalidate", cohort, identity, response)
        experiment = Experiment(made, response, design.matrix, splits, Loss.of(response), draws, plan.shares)
        learnt, first_split = learn(experiment, run)
        nodes = tables(cohort, experiment, design, run, first_split, cross_validate=cross_validate, **counts)
        nodes["samples"] = nodes["samples"].assign(training_table(cohort, experiment, design, learnt))
        if learnt is not None:
            nodes |= rule_nodes(run, cohort, learnt, raw=isinstance(made, Ridge) and not intercept)
    attrs = attributes("prevalidate", cohort, {**settings, **counts, "repeats": repeats}, seed)
    if settings["rule"] != "cca":
        del attrs["settings"]["penalty"], attrs["settings"]["keep"]
    lacking = {"unknown outcome": no_outcome, "missing clinical values": no_clinical & ~no_outcome}
    attrs["left_out"] = {
        **shared.left_out,
        **{why: list(map(str, shared.labels[who])) for why, who in lacking.items() if who.any()},
    }
    if rare := rare_in(columns, cohort.groups):
        attrs["rare_levels"] = attrs.get("rare_levels", {}) | rare
    attrs["model"] = "multinomial" if len(response.classes) > 2 else _MODELS[response.kind]
    attrs["positive"] = response.classes[1] if len(response.classes) == 2 else None
    nodes["/"].attrs.update(attrs | run.approximations())
    return xr.DataTree.from_dict(nodes)


def _coded(cohort: Cohort, positive: Any) -> Response:
    """The outcome, with 1 for the positive one of two classes."""
    response = cohort.response
    assert response is not None
    if response.kind != "multiclass" or (positive is None and len(response.classes) == 2):
        return response
    if len(response.classes) > 2:
        if positive is not None:
            raise DccaError(
                f"positive= (--positive) is for two classes, but {cohort.outcome.name!r} has: "
                f"{some(response.classes)}. Leave it out, or merge classes."
            )
        sizes = dict(zip(response.classes, np.bincount(response.y.astype(int)), strict=True))
        if 3 * len(sizes) > len(response.y):
            raise DccaError(
                f"{cohort.outcome.name!r} has {len(sizes)} classes in {len(response.y)} samples. Merge "
                "some; or if it holds numbers, use Quantitative (--quantitative)."
            )
        if rare := [label for label, size in sizes.items() if size < _RARE]:
            cohort.warn(f"The classes {some(rare)} have under {_RARE} samples, and can hardly be learnt.")
        return response
    choice("positive", label := Column.of([positive], "positive").text()[0], response.classes)
    return (
        response
        if label == response.classes[1]
        else replace(response, y=1 - response.y, classes=response.classes[::-1])
    )


def _first_split(cohort: Cohort, response: Response, folds: Any, repeats: int, draws: Draws) -> np.ndarray:
    """Each sample's fold from 0, once the folds are checked."""
    groups = cohort.groups
    n, units = len(groups), "groups" if groups.repeats else "samples"
    if np.ndim(folds) == 0:
        if whole("folds", folds, 2) > n:
            raise DccaError(f"{n} {units} cannot make {folds} folds. Use at most {n}.")
        split = draws.folds(folds, 0)
    else:
        column = Column.of(folds, "folds")
        labels = column.place(column.text(), cohort.samples, "")
        if (labels == "").any() or len(levels := ordered_levels(labels)) < 2 or repeats > 1:
            raise DccaError(
                "Your own folds need a label for every sample, at least two different labels, and repeats=1."
            )
        split = np.array([levels.index(label) for label in labels])
        first = np.unique(groups.number, return_index=True)[1][groups.number]
        if (parted := split != split[first]).any():
            raise DccaError(
                f"Your folds part the samples of a group of {groups.name!r} "
                f"({some(cohort.samples.labels[np.isin(groups.number, groups.number[parted])])}), so one "
                "would be predicted from another. Give each group one fold, or give a number of folds."
            )
    balanced, pure = draws.balanced, 0
    for k in range(split.max() + 1):
        held = split == k
        rest, lacks = (
            response.take(~held),
            "no events" if response.kind == "survival" else "only one class or value",
        )
        if not np.any(rest.event) if response.kind == "survival" else np.ptp(rest.y) == 0:
            raise DccaError(
                f"Without fold {k + 1}, the other samples hold {lacks}, so no rule can be trained. "
                "Use other folds."
            )
        pure += (
            response.kind == "multiclass"
            and len(set(groups.number[held])) > 1
            and np.ptp(balanced[held]) == 0
        )
    if pure:
        cohort.warn(
            f"{pure} of {split.max() + 1} folds hold one class only, which biases the predictor downwards. "
            "Use fewer, or stratified, folds."
        )
    return split


def _rule(
    cohort: Cohort,
    run: Run,
    rule: Any,
    trainings: int,
    held: float,
    genes: int,
    misses: int | None,
    alpha: float | None,
    intercept: bool,
) -> tuple[_rules.Rule, Plan, dict[str, Any]]:
    """The rule, ready to train, with its plan and its settings. The results will take `held` bytes."""
    sizes, classes = (
        [source.shape[0] for source in cohort.sources],
        cohort.response and cohort.response.classes,
    )
    n, p = len(cohort), sum(sizes)
    blocks = range(len(cohort.names))
    if not isinstance(rule, str):
        if not (hasattr(rule, "fit") and hasattr(rule, "predict")) or isinstance(rule, type):
            raise DccaError(
                f"rule must be one of {', '.join(RULES)}, or an estimator object with fit and predict."
            )
        parameters = rule.get_params() if hasattr(rule, "get_params") else getattr(rule, "__dict__", {})
        shown = {key: re.sub(" at 0x[0-9a-f]+", "", repr(value)) for key, value in parameters.items()}
        run.admit(cohort, Work(trainings, besides=_ESTIMATOR * n * p), held=held)
        run.memory.reserve(WORK, np.inf)
        for k in blocks:  # names infinities and constant blocks
            run.standardized(cohort, k)
        return (
            _rules.Estimator(cohort.sources, rule, run.seed),
            Plan(1, 1, np.inf),
            {
                "rule": type(rule).__name__,
                "parameters": shown,
            },
        )
    choice("rule", rule := rule.replace("-", "_"), RULES)
    if rule == "cca":
        bounds = bounds_of(cohort.penalties, cohort.names)
        run.admit(
            cohort, work := Work(trainings, scaled=cohort.keep, converge=True), held=held, bounds=bounds
        )
        problem = run.problem(cohort, starts=False).coarse
        plan = run.plan(work, problem)
        return _rules.SupervisedCca(problem, bounds, plan.batch, sizes), plan, {"rule": rule}
    centroid = rule == "centroid"
    if centroid and (len(classes or ()) != 2 or p < 2):
        raise DccaError(
            'The centroid rule needs an outcome of two classes and at least two features. Use rule="ridge".'
        )
    besides = 0 if centroid else _RIDGE * n * min(n, p) + REMEMBERED_BYTES
    run.admit(cohort, work := Work(trainings, scaled=0.01 if centroid else 1, besides=besides), held=held)
    plan = run.planner.plan(work)
    run.memory.reserve(WORK, plan.memory)
    if centroid:
        exact = [run.standardized(cohort, k, dtype=np.float64, runs=False)[0] for k in blocks]
        counts = whole("genes", genes, 2), None if misses is None else whole("misses", misses, 0)
        return (
            Centroid(exact, *counts, min(plan.batch, TOGETHER)),
            plan,
            {
                "rule": rule,
                "genes": genes,
                "misses": misses,
            },
        )
    if rule == "least_squares":
        alpha = 0.0
    elif alpha is not None or len(classes or ()) <= 2:
        alpha = non_negative("alpha", p if alpha is None else alpha)
    # On a whole array, single precision halves the time and the memory. A penalty hides its rounding.
    single = p > _MANY_FEATURES and intercept and (alpha is None or alpha >= p / 100)
    dtype = np.float32 if single else np.float64
    views = [run.standardized(cohort, k, dtype=dtype, runs=False)[0] for k in blocks]
    views = views if intercept else [View.as_given(view.data) for view in views]
    return (
        Ridge(views, alpha, intercept, min(plan.batch, TOGETHER)),
        plan,
        {"rule": rule, "alpha": alpha},
    )
