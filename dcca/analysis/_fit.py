"""`fit`, and the labelled result that every fit ends in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import whole
from dcca._errors import DccaError
from dcca.analysis._blocks import as_assays
from dcca.analysis._outcomes import Outcome
from dcca.analysis._penalties import Penalties, bounds_of, describe
from dcca.analysis._provenance import attributes
from dcca.analysis._setup import Setup
from dcca.cluster._runner import Runner
from dcca.solver._problem import Problem, Solution, TooManyComponents
from dcca.solver._recipe import assemble
from dcca.solver._survey import Survey

_OWN = {
    "block",
    "bound",
    "center",
    "component",
    "kept",
    "other_block",
    "scale",
    "score",
    "screening_score",
    "tied",
    "weight",
}


def fit(
    blocks: Mapping[Any, Any],
    *,
    penalty: Penalties = None,
    components: int = 1,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Sparse CCA of two or more blocks, with fixed bounds.

    Maximises ``Σ(i<j) wi' Xi' Xj wj`` over unit vectors that meet each block's penalty, where the X are
    the blocks with standardised features, on the samples that all of them have.

    Parameters
    ----------
    blocks
        By name: study nodes, DataArrays with the dimensions `sample` and `feature`, or DataFrames or
        arrays with samples in rows.
    penalty
        `Lasso` or `Fused`, for all blocks or by block name. The default is ``Lasso(0.3)``.
    components
        How many to fit, each after deflating the earlier ones.
    outcome, keep
        With an outcome, each block uses only the share `keep` of its features most tied to it.
    max_sweeps
        A fit that has not settled by then warns, and has ``converged`` false.
    client, memory, progress
        A Dask client (default: the current one, else this machine); a cap on this process's memory, such
        as ``"1GB"``; and whether to show progress bars.
    """
    setup = Setup(as_assays(blocks), penalty, outcome, keep)
    bounds = bounds_of(setup.penalties, setup.names)
    settings = {"components": whole("components", components), "max_sweeps": whole("max_sweeps", max_sweeps)}
    with Runner(client, memory, progress) as runner:
        gram = setup.plan(runner, fits=0, components=components).gram
        with runner.progress.bar("Standardising"):
            surveys = setup.survey(runner, gram=gram and outcome is None)
        nodes = fitted(setup, surveys, bounds, runner, gram=gram, **settings)
    nodes["/"].attrs = attributes("fit", setup, settings)
    return xr.DataTree.from_dict(nodes)


def fitted(
    setup: Setup,
    surveys: Sequence[Survey],
    bounds: np.ndarray,
    runner: Runner,
    *,
    gram: bool,
    components: int,
    max_sweeps: int,
) -> dict[str, xr.Dataset]:
    """Fit to convergence, and return the result's nodes by path."""
    problem, screened = assemble(setup.recipes, surveys), None
    with runner.progress.bar("Fitting"):
        if setup.response is not None:
            problem, screened = problem.screen(
                [setup.response] * len(surveys), setup.keep, gram=gram, pool=runner
            )
        try:
            solution = problem.fit(bounds, components, max_sweeps, runner)
        except TooManyComponents as held:
            raise DccaError(
                f"{components} components were asked for, but the data hold only {held.args[0]}. "
                "Ask for no more."
            ) from None
    setup.cache.clear()
    for number in np.flatnonzero(~solution.converged) + 1:
        setup.warn(
            f"Component {number} did not converge in {max_sweeps} sweeps. Raise max_sweeps (--max-sweeps), "
            "or treat its weights as approximate."
        )
    for k, name in enumerate(setup.names):
        if solution.tied[:, k].any():
            setup.notes.append(
                f"In {name}, more features tie for the largest weight than the bound allows, "
                "so they share it equally."
            )
        if not solution.nonzero[:, k].all():
            setup.warn(
                f"No feature of {name} correlates with the other blocks in the allowed direction, "
                "so its weights are 0."
            )
    nodes = {"/": _root(setup, solution)}
    for k, name in enumerate(setup.names):
        nodes[name] = _block_node(
            setup, k, surveys[k], problem, solution, None if screened is None else screened[k]
        )
        nodes[name]["bound"] = bounds[k]
    return nodes


def _root(setup: Setup, solution: Solution) -> xr.Dataset:
    centered = solution.scores - solution.scores.mean(axis=2, keepdims=True)
    products = np.triu(centered @ centered.transpose(0, 2, 1), 1).sum(axis=(1, 2))
    names = np.array(setup.names, dtype=object)
    return xr.Dataset(
        {
            "correlation": ("component", solution.correlation),
            "pair_correlation": (
                ("block", "other_block", "component"),
                solution.pair_correlation.transpose(1, 2, 0),
            ),
            "covariance": ("component", products / (len(setup.samples) - 1)),
            "converged": ("component", solution.converged),
        },
        {"component": np.arange(1, len(products) + 1), "block": names, "other_block": names},
    )


def _block_node(
    setup: Setup, k: int, found: Survey, problem: Problem, solution: Solution, screened: np.ndarray | None
) -> xr.Dataset:
    assay, shown = setup.assays[k], setup.samples.shown
    count = len(assay.matrix)
    used = np.arange(count)[setup.used[k]]

    def spread(values: np.ndarray, at: np.ndarray, fill: Any) -> np.ndarray:
        every = np.full((count, *values.shape[1:]), fill)
        every[at] = values
        return every

    kept = used[problem.blocks[k].features]
    variables: dict[str, Any] = {
        "weight": (("feature", "component"), spread(solution.weights[k].T, kept, 0.0)),
        "score": (("sample", "component"), solution.scores[:, k, shown].T),
        "center": (
            "feature",
            spread(np.where(found.missing < len(shown), found.center, np.nan), used, np.nan),
        ),
        "scale": ("feature", spread(found.scale, used, np.nan)),
        "tied": ("component", solution.tied[:, k]),
    }
    if screened is not None:
        variables["screening_score"] = ("feature", spread(screened, used[found.block.features], np.nan))
        variables["kept"] = ("feature", spread(np.ones(len(kept), bool), kept, False))
    coordinates = {f"{key}_annotation" if key in _OWN else key: v for key, v in assay.coordinates().items()}
    attrs = {
        "assay": str(assay.matrix.attrs.get("assay", assay.name)),
        "penalty": describe(setup.penalties[k])["kind"],
        "labelled": assay.labelled,
        "missing": int(found.missing.sum(dtype=np.int64)),
        "constant": len(used) - found.block.p,
        "unplaced": count - len(used),
    }
    return xr.Dataset(variables, {**coordinates, "sample": setup.samples.labels[shown]}, attrs)
