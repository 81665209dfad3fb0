"""A stored pre-validation as a predictor: its outer model for any set of blocks, and how well that does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dcca.results._nodes import Result
from dcca.solver.replicates._response import Response
from dcca.stats._models import Model
from dcca.stats._outer import fit_outer, multinomial, outputs, probabilities, survival

_MOST_STACKED = 4  # blocks that each get terms of their own


def omics_terms(predictor: np.ndarray, alone: np.ndarray | None, used: np.ndarray) -> np.ndarray:
    """Samples x terms, for the blocks marked.

    A rule on all the blocks leans on the best, so what is left of it without that one is poor. Samples that
    lack a block get the other blocks' own rules instead.
    """
    if alone is None or used.all():
        return predictor
    return (
        alone[:, used].reshape(len(alone), -1) if used.sum() <= _MOST_STACKED else alone[:, used].mean(axis=1)
    )


@dataclass(frozen=True)
class Outer:
    model: Model
    response: Response
    design: np.ndarray
    uses_omics: bool

    @classmethod
    def of(cls, response: Response, design: np.ndarray, omics: int) -> Outer:
        """The last `omics` columns are predictors. One that points away from the outcome is set to 0.

        On noise that is common, since a fold's outcomes differ from the other folds'. It says nothing of new
        samples, and would make held-out figures look good.
        """
        model = fit_outer(response, design, omics)
        if model.flag and len(response.classes) == 2:  # separated classes would get probabilities of 0 and 1
            model = multinomial(response, design, omics)
        first, width = design.shape[1] - omics, outputs(response)
        slopes = np.nan_to_num(model.coefficient[first:]).reshape(-1, width, width)
        along = np.trace(slopes @ (np.eye(width) - 1 / (width + 1)), axis1=1, axis2=2)
        against = np.r_[np.zeros(first, bool), np.repeat(along < 0, width)] & design.any(axis=0)
        if against.any():
            return cls.of(response, design * ~against, omics)
        return cls(model, response, design, bool(design[:, first:].any()))

    def answers(self, new: np.ndarray, times: np.ndarray) -> dict[str, Any]:
        """The columns of `predict`, for these rows of a design."""
        model, response, linear = self.model, self.response, self.model.linear(new)
        if response.kind == "multiclass":
            p = probabilities(linear)
            shares = {f"p_{label}": own for label, own in zip(response.classes, p.T, strict=True)}
            return {"prediction": np.array(response.classes, object)[p.argmax(axis=1)], **shares}
        if response.kind == "survival":
            fitted = model.linear(self.design)
            alive = survival(response, fitted, linear, times)
            curves = {f"survival_{time:.12g}": own for time, own in zip(times, alive.T, strict=True)}
            return {"prediction": np.exp(np.clip(linear - fitted.mean(), -50, 50)), **curves}
        freedom = len(self.design) - model.rank
        variance = model.fit / freedom + np.sum(new @ model.covariance * new, axis=1)
        half = stdtrit(freedom, 0.975) * np.sqrt(variance)
        return {"prediction": linear, "lower": linear - half, "upper": linear + half}


@dataclass(frozen=True)
class Stacked:
    """All that the outer model was fitted on. Samples are along the first axis."""

    response: Response
    clinical: np.ndarray
    predictor: np.ndarray  # x outputs, pre-validated
    alone: np.ndarray | None  # x blocks x outputs: the same from each block by itself, if the rule has that
    fold: np.ndarray

    @staticmethod
    def classes_of(result: Result) -> tuple[str, ...]:
        """In the model's order, in which the positive one of two is the last."""
        classes = tuple(result.attrs["outcome"]["classes"])
        return classes[::-1] if classes and result.attrs["positive"] == classes[0] else classes

    @classmethod
    def of(cls, result: Result) -> Stacked:
        node, outcome, classes = (
            result["samples"].to_dataset(),
            result.attrs["outcome"],
            cls.classes_of(result),
        )
        event, alone = (node[name].values if name in node else None for name in ("event", "predictor_alone"))
        response = Response(outcome["kind"], node["outcome"].values, event, classes)
        predictor = node["predictor"].sel(approach="prevalidated").values.reshape(len(response.y), -1)
        return cls(response, node["clinical"].values, predictor, alone, node["fold"].values)

    def _design(self, used: np.ndarray) -> np.ndarray:
        if not used.any():
            return self.clinical
        return np.column_stack([self.clinical, self.omics_seen(used)])

    def omics_seen(self, used: np.ndarray) -> np.ndarray:
        """The omics terms of the training samples, for the blocks marked."""
        return omics_terms(self.predictor, self.alone, used)

    def outer(self, used: np.ndarray) -> Outer:
        """For samples that have only the blocks marked, so that their probabilities are honest too."""
        design = self._design(used)
        return Outer.of(self.response, design, design.shape[1] - self.clinical.shape[1])

    def held_out(self, used: np.ndarray) -> pd.DataFrame:
        """The answers for each fold, from a rule and an outer model that were both fitted without it.

        With leave-one-out or many folds, the outer model leaves out a tenth of the folds at a time.
        """
        design, fold, parts = self._design(used), self.fold % 10, []
        omics = design.shape[1] - self.clinical.shape[1]
        for held in (fold == number for number in np.unique(fold)):
            outer = Outer.of(self.response.take(~held), design[~held], omics)
            parts.append(pd.DataFrame(outer.answers(design[held], np.zeros(0)), np.flatnonzero(held)))
        return pd.concat(parts).sort_index()
