"""Reasons to doubt a component, however significant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dcca._checks import some
from dcca.analysis._clinical import explains
from dcca.analysis.discovery._artefacts import artefacts
from dcca.engine._fitted import Nodes
from dcca.inputs._bounds import default_penalty
from dcca.inputs._cohort import Cohort
from dcca.inputs._covariates import is_technical

_DOMINANT, _OUTLYING = 0.1, 4  # share of a score's variance, and deviations out, at which one sample rules it
_FOLLOWS = 0.2  # the share of a score that a clinical column must explain


def about_blocks(cohort: Cohort) -> Iterator[str]:
    pairs = zip(cohort.assays, cohort.penalties, strict=True)
    if copies := [x.name for x, penalty in pairs if default_penalty(x).ordered and not penalty.ordered]:
        yield (
            f"{some(copies)} hold{'s' * (len(copies) == 1)} copy number, where neighbouring features move "
            "together. Lasso counts each as a finding of its own; Fused (--fused) finds regions and "
            "controls their errors."
        )


def _scores(cohort: Cohort, nodes: Nodes, c: int) -> dict[str, np.ndarray]:
    """Of the blocks that the component links."""
    return {name: x for name in cohort.names if np.nansum(abs(x := nodes[name]["score"].values[:, c]))}


def followed(cohort: Cohort, nodes: Nodes, columns: Mapping[str, np.ndarray]) -> dict[str, list[Any]]:
    """For each significant component, the columns that explain some of a score, and how much; most first."""
    found = {}
    for c in np.flatnonzero(nodes["/"]["significant"].values).tolist():
        scores = _scores(cohort, nodes, c).values()
        shares: list[Any] = [
            [key, max((explains(x, s) for s in scores), default=0)] for key, x in columns.items()
        ]
        found[str(c + 1)] = sorted((pair for pair in shares if pair[1]), key=lambda pair: -pair[1])
    return found


def _not_found_again(root: Any, folds: int) -> Iterator[str]:
    doubtful = root.isel(component=root["significant"].values & (root["folds_agreeing"].values < folds / 2))
    if count := doubtful.sizes["component"]:
        numbers, agreeing = (some(doubtful[key].values, 20) for key in ("component", "folds_agreeing"))
        subject = f"Component {numbers} was" if count == 1 else f"Components {numbers} were"
        yield (
            f"{subject} found again in only {agreeing} of the {folds} folds, as happens to one that is weak "
            "or has close rivals. The held-out correlation is then less certain. The p-value is not affected."
        )


def _ruling_samples(cohort: Cohort, nodes: Nodes, c: int) -> Iterator[str]:
    held: dict[str, list[str]] = {}
    for name, score in _scores(cohort, nodes, c).items():
        share = score**2 / np.nansum(score**2)
        if (most := np.nanmax(share)) > max(_DOMINANT, min(_OUTLYING**2 / np.sum(share >= 0), 0.5)):
            sample = nodes[name]["sample"].values[np.nanargmax(share)]
            held.setdefault(sample, []).append(f"{most:.0%} of the variance of {name}'s score")
    if each := [f"the sample {sample} holds {some(shares, 2)}" for sample, shares in held.items()]:
        yield f"Component {c + 1}: {'; '.join(each[:3])}. Check whether it stays without (--exclude)."


def about_components(
    cohort: Cohort, nodes: Nodes, follows: Mapping[str, list[Any]], folds: int
) -> Iterator[str]:
    yield from _not_found_again(nodes["/"], folds)
    for c in np.flatnonzero(nodes["/"]["significant"].values).tolist():
        if not nodes["/"]["converged"][c]:
            yield f"Component {c + 1}: its weights did not converge. If they matter, raise max_sweeps."
        yield from artefacts(c + 1, {name: nodes[name].isel(component=c) for name in cohort.names})
        yield from _ruling_samples(cohort, nodes, c)
        # Any other column, such as a subtype, is a finding, and the summary tells of it.
        technical = (pair for pair in follows[str(c + 1)] if is_technical(pair[0]))
        if listed := [f"{key} ({part:.0%})" for key, part in technical if part > _FOLLOWS]:
            yield (
                f"Component {c + 1}: clinical columns that were not adjusted for explain much of a score: "
                f"{some(listed, 4)}. Such a column is usually technical. If so, make it a covariate."
            )
