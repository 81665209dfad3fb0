"""scikit-learn estimators. They hand their arrays to dcca's own functions."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from dcca._errors import DccaError, DccaWarning
from dcca.analysis._fit import fit
from dcca.analysis.prediction._predict import NothingToPredict, predict
from dcca.analysis.prevalidation._prevalidate import prevalidate
from dcca.inputs._blocks import as_given
from dcca.inputs._outcomes import Multiclass
from dcca.results._matching import match
from dcca.results._prepared import prepared_like
from dcca.results._projection import project
from dcca.results._unusual import OtherScale
from dcca.solver.penalties._penalties import Lasso, Penalty

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.exceptions import UndefinedMetricWarning
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'dcca.sklearn needs scikit-learn 1.6 or later. Install it from the checkout: pip install ".[sklearn]"'
    ) from error

__all__ = ["PrevalidatedClassifier", "SparseCCA", "SparseMultiCCA"]

_ARRAY = {
    "dtype": [np.float64, np.float32],
    "ensure_all_finite": "allow-nan",
    "accept_sparse": ["csc", "csr"],
}
_FEWEST = 3  # samples that a correlation needs
_FEWEST_TO_CLASSIFY = 5


def _edges(boundaries: Sequence[int], columns: int, least: int) -> list[int]:
    edges = [0, *np.ravel(boundaries).tolist(), columns]
    if len(edges) <= least or not all(isinstance(x, Integral) for x in edges) or np.diff(edges).min() < 1:
        raise DccaError(
            f"boundaries={boundaries!r} does not cut {columns} feature(s) into {least} or more blocks. "
            "Give the column at which each block after the first begins, in rising order."
        )
    return edges


def _cut(X: Any, edges: Sequence[int]) -> dict[str, Any]:
    return {f"block{k}": X[:, lo:hi] for k, (lo, hi) in enumerate(pairwise(edges))}


class _Model(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    n_components: int
    start: Any
    max_sweeps: int
    memory: str | int | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _fit(self, blocks: dict[str, Any], penalties: Sequence[Any]) -> list[np.ndarray]:
        """Gives each block's weights."""
        self.result_ = fit(
            blocks,
            penalty={
                k: x if isinstance(x, Penalty) else Lasso(x) for k, x in zip(blocks, penalties, strict=True)
            },
            components=self.n_components,
            start=self.start,
            max_sweeps=self.max_sweeps,
            memory=self.memory,
        )
        return [np.asarray(self.result_[name]["weight"]) for name in blocks]

    def _scores(self, blocks: dict[str, Any]) -> list[np.ndarray]:
        """A row for every sample. One without values is average, as each of its values would be."""
        scores = []
        for name, x in blocks.items():
            node = self.result_[name].to_dataset()
            assay = prepared_like(node, as_given(name, x))
            links = match(node, assay, np.flatnonzero(node["weight"].values.any(axis=1)))
            found = project(assay, assay.source(), node, links)
            for doubt in found.doubts:
                warnings.warn(doubt, DccaWarning, stacklevel=3)
            scores.append(found.score)
        return scores

    def _correlation(self, blocks: dict[str, Any]) -> float:
        """The mean over the pairs of blocks and the components. A constant score counts as 0."""
        scores = np.array(self._scores(blocks))
        if scores.shape[1] < 2:
            warnings.warn(
                "One sample has no correlation, so the score is NaN. Use larger folds.",
                UndefinedMetricWarning,
                stacklevel=3,
            )
            return np.nan
        scores -= scores.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(scores, axis=1, keepdims=True)
        scores /= np.where(norms > 1e-12, norms, np.inf)
        return float(np.einsum("isc,jsc->ijc", scores, scores)[np.triu_indices(len(scores), 1)].mean())


class SparseCCA(_Model):
    """Sparse CCA of X and y, whose rows are the same samples in the same order.

    A penalty is `dcca.Lasso`, `dcca.Fused` (which takes the columns as one chromosome, in order), or a
    number, the bound of a lasso. The other arguments are as in `dcca.fit`. NaN is a missing value.
    After `fit`, `x_weights_` and `y_weights_` are features x components, and `result_` is the whole result.
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        x_penalty: float | Penalty = 0.3,
        y_penalty: float | Penalty = 0.3,
        start: str = "plain",
        max_sweeps: int = 100,
        memory: str | int | None = None,
    ) -> None:
        self.n_components, self.x_penalty, self.y_penalty = n_components, x_penalty, y_penalty
        self.start, self.max_sweeps, self.memory = start, max_sweeps, memory

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    def _blocks(self, X: Any, y: Any, *, reset: bool = False) -> dict[str, Any]:
        if y is None:
            raise DccaError(
                "SparseCCA requires y to be passed, but the target y is None. Give the second block."
            )
        rows = [x.index for x in (X, y) if isinstance(x, pd.DataFrame | pd.Series)]
        if len(rows) == 2 and not rows[0].equals(rows[1]) and rows[0].isin(rows[1]).any():
            raise DccaError(
                "X and y list their samples differently, and scikit-learn pairs rows by position. "
                "Align them first, as in X, y = X.align(y, join='inner', axis=0)."
            )
        names = list(map(str, y.columns)) if isinstance(y, pd.DataFrame) else None
        if reset:
            self._y_names = names
        elif names and self._y_names and names != self._y_names:
            raise DccaError(
                "The columns of y are not those of the fit. Give the same ones in the same order."
            )
        X = validate_data(self, X, reset=reset, ensure_min_samples=_FEWEST if reset else 1, **_ARRAY)
        y = check_array(y, ensure_2d=False, input_name="y", estimator=self, **_ARRAY)
        check_consistent_length(X, y)
        return {"x": X, "y": y}

    def fit(self, X: Any, y: Any) -> Self:
        blocks = self._blocks(X, y, reset=True)
        self.x_weights_, self.y_weights_ = self._fit(blocks, [self.x_penalty, self.y_penalty])
        self._n_features_out = self.x_weights_.shape[1]
        return self

    def transform(self, X: Any, y: Any = None) -> Any:
        """The scores of X; or with y, the scores of both."""
        check_is_fitted(self)
        if y is None:
            return self._scores({"x": validate_data(self, X, reset=False, **_ARRAY)})[0]
        return tuple(self._scores(self._blocks(X, y)))

    def score(self, X: Any, y: Any) -> float:
        """The correlation between the scores of X and y, as a mean over the components."""
        check_is_fitted(self)
        return self._correlation(self._blocks(X, y))


class SparseMultiCCA(_Model):
    """Sparse multiple CCA of blocks that stand side by side in X.

    `boundaries` are the columns at which the second and later blocks begin, as in `numpy.split`. `penalty` is
    one for all the blocks or a list with one for each, as in `SparseCCA`. After `fit`, `weights_` has each
    block's features x components, and `result_` is the whole result.
    """

    def __init__(
        self,
        boundaries: Sequence[int],
        n_components: int = 1,
        *,
        penalty: float | Penalty | Sequence[float | Penalty] = 0.3,
        start: str = "plain",
        max_sweeps: int = 100,
        memory: str | int | None = None,
    ) -> None:
        self.boundaries, self.n_components, self.penalty = boundaries, n_components, penalty
        self.start, self.max_sweeps, self.memory = start, max_sweeps, memory

    def _blocks(self, X: Any, *, reset: bool = False) -> dict[str, Any]:
        X = validate_data(self, X, reset=reset, ensure_min_samples=_FEWEST if reset else 1, **_ARRAY)
        if reset:
            self._edges = _edges(self.boundaries, X.shape[1], least=2)
        return _cut(X, self._edges)

    def fit(self, X: Any, y: Any = None) -> Self:
        """y is not used."""
        blocks, given = self._blocks(X, reset=True), self.penalty
        penalties = list(given) if np.iterable(given) else [given] * len(blocks)
        if len(penalties) != len(blocks):
            raise DccaError(
                f"There are {len(blocks)} blocks and {len(penalties)} penalties. Give one for each."
            )
        self.weights_ = self._fit(blocks, penalties)
        self._n_features_out = sum(weights.shape[1] for weights in self.weights_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores of the first block, then those of the second, and so on."""
        check_is_fitted(self)
        return np.hstack(self._scores(self._blocks(X)))

    def score(self, X: Any, y: Any = None) -> float:
        """The correlation between the blocks' scores, as a mean over the pairs and the components."""
        check_is_fitted(self)
        return self._correlation(self._blocks(X))


class PrevalidatedClassifier(ClassifierMixin, BaseEstimator):
    """A ridge rule under a pre-validated outer model, as in `dcca.prevalidate` and `dcca.predict`.

    `boundaries` cut X into blocks, as in `SparseMultiCCA`. A row may then be NaN in all but one of them.
    After `fit`, `result_` is the whole result.
    """

    def __init__(
        self,
        boundaries: Sequence[int] = (),
        *,
        alpha: float | None = None,
        folds: int = 10,
        seed: int = 0,
        memory: str | int | None = None,
    ) -> None:
        self.boundaries, self.alpha, self.folds, self.seed, self.memory = (
            boundaries,
            alpha,
            folds,
            seed,
            memory,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """`groups` holds each row's patient or family, if some have several."""
        X, y = validate_data(self, X, y, ensure_min_samples=_FEWEST_TO_CLASSIFY, **_ARRAY)
        check_classification_targets(y)
        self.classes_, numbers = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise DccaError("y has only one class, so there is nothing to tell apart.")
        self._edges = _edges(self.boundaries, X.shape[1], least=1)
        self.result_ = prevalidate(
            _cut(X, self._edges),
            outcome=Multiclass(numbers),
            groups=None if groups is None else np.asarray(groups),
            rule="ridge",
            alpha=self.alpha,
            folds=min(self.folds, len(y) if groups is None else len(set(groups))),
            permutations=0,
            cross_validate=False,
            seed=self.seed,
            memory=self.memory,
        )
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """A row that has too few values, or values that cannot be trusted, gets the classes' shares."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **_ARRAY)
        try:
            table = predict(self.result_, _cut(X, self._edges))
        except (NothingToPredict, OtherScale) as lack:
            warnings.warn(str(lack), DccaWarning, stacklevel=2)
            table = pd.DataFrame(np.nan, range(X.shape[0]), [f"p_{k}" for k in range(len(self.classes_))])
        p = table.reindex(columns=[f"p_{k}" for k in range(len(self.classes_))], fill_value=0.0).to_numpy()
        trained = np.array(self.result_.attrs["outcome"]["classes"], int)
        y = trained[np.asarray(self.result_["samples"]["outcome"], int)]
        return np.where(np.isnan(p), np.bincount(y, minlength=p.shape[1]) / len(y), p)

    def predict(self, X: Any) -> np.ndarray:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
