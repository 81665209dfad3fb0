"""`fit`: sparse CCA with fixed bounds."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from dcca._checks import limited
from dcca.engine._fitted import labelled, last_fit
from dcca.engine._provenance import attributes
from dcca.engine._run import Run
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, bounds_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._outcomes import Outcome


def fit(
    blocks: Mapping[Any, Any],
    *,
    penalty: Penalties = None,
    components: int = 1,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    design: Any = None,
    start: Literal["plain", "robust"] = "plain",
    pairwise: bool = False,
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
        `Lasso` or `Fused`, for all blocks or by block name. The default is ``Fused(0.3)`` for copy number,
        and ``Lasso(0.3)`` for every other type.
    components
        How many to fit, each after deflating the earlier ones.
    outcome, keep
        With an outcome, each block uses only the share `keep` of its features most tied to it.
    covariates, factors
        A Dataset, DataFrame or dict of columns to take out of every feature. Text columns are categories, and
        so are those named in `factors`. Samples that lack a value are left out.
    strata
        What shuffles stay within, and folds are balanced over: a covariate's name, each sample's label, or
        False for none. The default is the first categorical covariate.
    design
        The weight of each pair of blocks: a symmetric matrix, or a dict such as ``{("expr", "cgh"): 1}``.
    start
        ``"robust"`` also tries a start that each block's own strong factors cannot lead, and keeps the fit
        with the larger correlation. It takes twice as long.
    pairwise
        Keep samples that lack some of the blocks: each pair uses all the samples that it shares.
    max_sweeps
        A fit that has not settled by then warns, and has ``converged`` false.
    client, memory, progress
        A Dask client (default: the current one, else this machine); a cap on this process's memory, such
        as ``"1GB"``; and whether to show progress bars.

    Returns
    -------
    xarray.DataTree
        The root has `correlation`, `covariance` and `converged` along `component`. Each block is a node, with
        its `weight` for each feature and its `score` for each sample.

    Examples
    --------
    >>> study = dcca.open("study.zarr")
    >>> blocks = {"expr": study["expr"], "cgh": study["cgh"]}
    >>> result = dcca.fit(blocks, penalty={"expr": dcca.Lasso(0.1), "cgh": dcca.Fused(0.2)})
    >>> result["expr"]["weight"]
    """
    cohort = Cohort(
        as_assays(blocks),
        penalty,
        outcome=outcome,
        keep=keep,
        covariates=covariates,
        factors=factors,
        strata=strata,
        design=design,
        start=start,
        pairwise=pairwise,
    )
    bounds = bounds_of(cohort.penalties, cohort.names)
    settings = {
        "components": limited("components", components),
        "max_sweeps": limited("max_sweeps", max_sweeps),
    }
    with Run(client, memory, progress) as run:
        run.admit(cohort, components=components)
        problem = run.problem(cohort, starts=outcome is None)
        with run.progress.bar("Fitting"):
            found = last_fit(problem, cohort, bounds, components, max_sweeps, run.pool)
    nodes = labelled(run, cohort, problem, found, max_sweeps)
    nodes["/"].attrs = attributes("fit", cohort, settings)
    return xr.DataTree.from_dict(nodes)
