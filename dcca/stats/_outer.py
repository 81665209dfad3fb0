"""The outer model of a pre-validation: the outcome on the clinical terms, and then on the omics predictor."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax, softmax

from dcca.solver.replicates._response import Response
from dcca.stats._cox import PartialLikelihood
from dcca.stats._groups import Groups
from dcca.stats._models import UNCONVERGED, Model, maximise, regress

# Precisions of normal priors on the log odds. A rule's predictor is on the scale of a probability, so one
# that hardly varies, as on noise, is shrunk much, and a good one hardly at all.
_INTERCEPT, _CLINICAL, _OMICS = 1e-3, 0.2, 0.1  # a clinical term's is for each of its deviations


def outputs(response: Response) -> int:
    """The columns of an omics predictor: one for each class but the first."""
    return max(len(response.classes) - 1, 1)


def indicators(response: Response) -> np.ndarray:
    """Samples x classes."""
    return (response.y[:, None] == np.arange(len(response.classes))).astype(np.float64)


def probabilities(linear: np.ndarray) -> np.ndarray:
    """Samples x classes, from the log odds against the first class."""
    return softmax(np.column_stack([np.zeros(len(linear)), linear]), axis=1)


def survival(response: Response, fitted: np.ndarray, linear: np.ndarray, times: np.ndarray) -> np.ndarray:
    """New samples x times, from a Cox model's `linear` predictor of them and that of those it `fitted`."""
    risk, new_risk = (np.exp(np.clip(x - fitted.mean(), -50, 50)) for x in (fitted, linear))
    assert response.event is not None
    baseline = PartialLikelihood(response.y, response.event, fitted[:, None]).cumulative_hazard(risk, times)
    return np.exp(-np.outer(new_risk, baseline))


@dataclass(frozen=True)
class _Multinomial:
    """The penalised log-likelihood of terms x later classes coefficients, flattened."""

    y: np.ndarray  # samples x classes
    x: np.ndarray
    precision: np.ndarray

    def _linear(self, beta: np.ndarray) -> np.ndarray:
        return self.x @ beta.reshape(self.x.shape[1], self.y.shape[1] - 1)

    def loglike(self, beta: np.ndarray) -> float:
        logs = log_softmax(np.column_stack([np.zeros(len(self.x)), self._linear(beta)]), axis=1)
        return np.sum(self.y * logs) - beta @ self.precision @ beta / 2

    def score(self, beta: np.ndarray) -> np.ndarray:
        residual = (self.y - probabilities(self._linear(beta)))[:, 1:]
        return (self.x.T @ residual).ravel() - self.precision @ beta

    def hessian(self, beta: np.ndarray) -> np.ndarray:
        p = probabilities(self._linear(beta))[:, 1:]
        weighted = (self.x[:, :, None] * p[:, None]).reshape(len(p), -1)
        same_class = np.kron(np.ones((self.x.shape[1],) * 2), np.eye(p.shape[1]))
        own = same_class * np.repeat(self.x.T @ weighted, p.shape[1], axis=0)
        return weighted.T @ weighted - own - self.precision


def multinomial(response: Response, design: np.ndarray, omics: int) -> Model:
    """Lightly penalised, so that a rare class has finite odds. The last `omics` columns are predictors.

    Coefficients are terms x later classes. The penalty treats every class alike, the first too.
    """
    classes, terms = len(response.classes), design.shape[1]
    if not terms:
        return Model(empty := np.zeros((0, classes - 1)), empty, -len(design) * np.log(classes), 0)
    constant = (design == 1).all(axis=0) & (np.arange(terms) == 0)
    spread = np.where((np.arange(terms) < terms - omics) & (design.std(axis=0) > 0), design.std(axis=0), 1)
    back = (np.eye(terms) - np.outer(constant, design.mean(axis=0) * ~constant)) / spread
    alike = np.eye(classes - 1) - 1 / classes  # the squared distances of all the classes from their mean
    by_term = block_diag(
        np.diag(np.where(constant, _INTERCEPT, _CLINICAL)[: terms - omics]),
        *[_OMICS * alike] * (omics // (classes - 1)),
    )
    likelihood = _Multinomial(indicators(response), design @ back, np.kron(by_term, alike))
    beta, covariance, fit, flag = maximise(likelihood, terms * (classes - 1))
    back = np.kron(back, np.eye(classes - 1))
    covariance = back @ covariance @ back.T
    coefficient, error = (x.reshape(terms, -1) for x in (back @ beta, np.sqrt(np.diag(covariance))))
    return Model(coefficient, error, float(fit), terms, flag if flag == UNCONVERGED else "", covariance)


def fit_outer(response: Response, design: np.ndarray, omics: int) -> Model:
    """Linear, logistic, multinomial or Cox, by the outcome. The last `omics` columns are the predictor."""
    return multinomial(response, design, omics) if len(response.classes) > 2 else regress(response, design)


def grouped_errors(model: Model, response: Response, design: np.ndarray, groups: Groups) -> np.ndarray:
    """Standard errors that let a group's samples depend on each other: Liang and Zeger's sandwich."""
    if model.covariance is None or len(groups) <= model.rank:
        return model.standard_error * np.nan
    linear = model.linear(design)
    if response.event is not None:
        likelihood = PartialLikelihood(response.y, response.event, design)
        scores = likelihood.score_residuals(np.nan_to_num(model.coefficient))
    elif response.kind == "quantitative":
        variance = max(model.fit / (len(design) - model.rank), 1e-300)
        scores = design * (response.y - linear)[:, None] / variance
    else:
        residual = (indicators(response) - probabilities(linear))[:, 1:]
        scores = (design[:, :, None] * residual[:, None]).reshape(len(design), -1)
    pulls = groups.sums(scores) @ model.covariance
    errors = np.sqrt(np.sum(pulls**2, axis=0) * len(groups) / (len(groups) - model.rank))
    return np.where(np.isnan(model.coefficient), np.nan, errors.reshape(model.coefficient.shape))
