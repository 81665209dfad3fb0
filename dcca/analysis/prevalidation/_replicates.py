"""The replicates of a pre-validation, as a worker runs them.

Each takes one replicate number, yields the trainings that it needs of the rule, and is sent their predictors.
So the trainings of many replicates can travel in one batch.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from dcca.analysis.prevalidation._error import Loss
from dcca.analysis.prevalidation._ridge import Ridge
from dcca.analysis.prevalidation._rules import Rule, Training
from dcca.cluster._stage import Named
from dcca.cluster.shares._layout import ShareLayout
from dcca.solver.blocks._pool import Pool
from dcca.solver.replicates._response import Response
from dcca.stats._models import regress
from dcca.stats._outer import fit_outer, indicators, outputs, probabilities
from dcca.stats._random import Draws, Stream, generator

Asking = Generator[list[Training], np.ndarray, Named]
_LEFT_IN_PLACE = 0.05  # the share of the samples that a shuffle may be expected to leave where they are


def without_each(fold: np.ndarray, rows: np.ndarray, response: Response) -> list[Training]:
    """A training without each fold, if there are several. They are numbered from 0."""
    folds = range(fold.max() + 1) if fold.any() else ()
    return [Training(rows[fold != k], response.take(fold != k)) for k in folds]


@dataclass(frozen=True)
class Experiment:
    rule: Rule
    response: Response
    clinical: np.ndarray
    splits: np.ndarray  # repeats x samples; everything but the repeats uses the first
    loss: Loss
    draws: Draws
    shares: ShareLayout | None = None  # that the rule's passes go to, as its plan says
    mean: np.ndarray | None = None  # of the fitted model that new outcomes are drawn from
    variance: np.ndarray | None = None
    matrices: tuple[np.ndarray, ...] = ()  # see `rule_matrices`

    @property
    def everyone(self) -> np.ndarray:
        return np.arange(len(self.clinical))

    @cached_property
    def shuffles(self) -> Draws:
        """Ridge shuffles within large folds. That is as exact, and each training then keeps its factors."""
        within = replace(self.draws, strata=self.draws.strata * (self.splits[0].max() + 1) + self.splits[0])
        kinds = within.groups.kinds(within.strata)
        is_roomy = np.mean(1 / np.bincount(kinds)[kinds]) <= _LEFT_IN_PLACE
        return within if isinstance(self.rule, Ridge) and is_roomy else self.draws

    def predictors(
        self, rows: np.ndarray, response: Response, fold: np.ndarray, *, whole: bool = True
    ) -> Generator[list[Training], np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The pre-validated predictor of `rows`, and every sample's from the rule trained on them all,
        if the `whole` is asked for."""
        fold = np.unique(fold, return_inverse=True)[1]
        trainings = without_each(fold, rows, response)
        found = yield [*trainings, Training(rows, response)] if whole or not trainings else trainings
        return found[fold, rows], found[-1]

    def with_omics(self, z: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.column_stack([self.clinical[rows], z])

    def statistic(self, z: np.ndarray) -> float:
        """What the permutation test compares: the predictor's coefficient, or 0 if it is constant.

        With many classes, it is the gain in log-likelihood, negative if the predictor points away from them.
        """
        model = fit_outer(self.response, self.with_omics(z), outputs(self.response))
        if z.ndim == 1:
            return np.nan_to_num(model.coefficient[-1])
        alone = fit_outer(self.response, self.clinical, 0)
        residual = indicators(self.response) - probabilities(alone.linear(self.clinical))
        z = z - z.mean(axis=0)
        return (model.fit - alone.fit) * np.sign(np.sum(residual * np.column_stack([-z.sum(axis=1), z])))

    def losses(self, train: np.ndarray) -> Generator[list[Training], np.ndarray, np.ndarray]:
        """Refit both stages on `train`. The clinical and the combined model's losses, NaN on `train`."""
        response = self.response.take(train)
        # Copies of a sample keep its fold, so none predicts another.
        prevalidated, whole = yield from self.predictors(train, response, self.splits[0][train])
        alone = self.loss.predict(response, self.clinical[train], self.clinical)
        designs = self.with_omics(prevalidated, train), self.with_omics(whole)
        combined = self.loss.predict(response, *designs, outputs(response))
        losses = self.loss(np.array([alone, combined]))
        losses[:, train] = np.nan
        return losses


def repeat(experiment: Experiment, number: int) -> Asking:
    prevalidated, reused = yield from experiment.predictors(
        experiment.everyone, experiment.response, experiment.splits[number]
    )
    return {"prevalidated": prevalidated, "reused": reused}


def outer_fold(experiment: Experiment, number: int) -> Asking:
    held = experiment.splits[0] == number
    return {"losses": (yield from experiment.losses(np.flatnonzero(~held)))[:, held]}


def bootstrap(experiment: Experiment, number: int) -> Asking:
    return {"losses": (yield from experiment.losses(experiment.draws.bootstrap(number)))}


def permutation(experiment: Experiment, number: int) -> Asking:
    """The statistic with the omics rows shuffled."""
    rows = experiment.shuffles.shuffle(number + 1, 0)
    prevalidated, _ = yield from experiment.predictors(
        rows, experiment.response, experiment.splits[0], whole=False
    )
    return {"coefficient": experiment.statistic(prevalidated)}


def new_outcome(experiment: Experiment, number: int) -> Asking:
    """One draw's part in Σ cov(ŷ, y) / variance, by re-use and pre-validated, and any exact values."""
    mean, variance, classes = experiment.mean, experiment.variance, experiment.response.kind == "multiclass"
    assert mean is not None
    assert variance is not None
    random = generator(experiment.draws.seed, Stream.OUTCOME, number)
    y = (
        (random.random(len(mean)) < mean).astype(np.float64)
        if classes
        else random.normal(mean, np.sqrt(variance))
    )
    response, found = replace(experiment.response, y=y), []
    for z in (yield from experiment.predictors(experiment.everyone, response, experiment.splits[0]))[::-1]:
        linear = regress(response, experiment.with_omics(z)).linear(experiment.with_omics(z))
        found.append(np.sum(((expit(linear) if classes else linear) - mean) * (y - mean) / variance))
    exact = [exact_df(a, experiment.clinical, y) for a in experiment.matrices] or [np.nan, np.nan]
    return {"covariance": found, "exact": exact}


def rule_matrices(rule: Ridge, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A with z = Ay, by re-use and pre-validated."""
    identity, prevalidated = np.eye(len(fold)), np.empty((len(fold), len(fold)))
    for k in np.unique(fold):
        prevalidated[fold == k] = rule.apply(np.flatnonzero(fold != k), identity[fold != k])[fold == k]
    return rule.apply(np.arange(len(fold)), identity), prevalidated


def exact_df(a: np.ndarray, clinical: np.ndarray, y: np.ndarray) -> float:
    """The divergence of the least-squares fit of y on the clinical columns and z = Ay."""
    basis, z = np.linalg.qr(clinical)[0], a @ y
    r = z - basis @ (basis.T @ z)
    if r @ r <= 1e-18 * (z @ z):
        return float(clinical.shape[1])
    basis = np.column_stack([basis, r / np.linalg.norm(r)])
    trace, residual = np.trace(a) - np.sum(basis * (a @ basis)), y - basis @ (basis.T @ y)
    return float(basis.shape[1] + (trace * (r @ y) + residual @ a @ r) / (r @ r))


def run_each(
    task: tuple[Callable[[Experiment, int], Asking], Experiment], numbers: list[int], pool: Pool
) -> Named:
    function, experiment = task
    replicates, rows = [function(experiment, number) for number in numbers], []
    asked = [next(replicate) for replicate in replicates]
    found = experiment.rule.predict([training for trainings in asked for training in trainings], pool)
    for replicate, own in zip(replicates, np.split(found, np.cumsum(list(map(len, asked)))), strict=False):
        try:
            replicate.send(own)
        except StopIteration as done:
            rows.append(done.value)
    return {name: [row[name] for row in rows] for name in rows[0]}
