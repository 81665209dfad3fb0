"""`tune`: choose the bounds, and test the association by permutation."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr

from dcca.engine._run import Path, Run
from dcca.engine._statistics import PAPERS
from dcca.engine._tuning import Tuning, warn_of_no_room
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, grid_of
from dcca.inputs._cohort import Cohort
from dcca.inputs._outcomes import Outcome


def tune(
    blocks: Mapping[Any, Any],
    *,
    penalty: Penalties = None,
    permutations: int = 99,
    criterion: Literal["permutation", "cv"] = "permutation",
    statistic: Literal["correlation", "covariance", "both"] = "both",
    folds: int = 5,
    sweeps: int = 3,
    shuffle: str | Sequence[str] | None = None,
    seed: int = 0,
    checkpoint: Path = None,
    coarse: bool = True,
    components: int = 1,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    groups: Any = None,
    design: Any = None,
    start: Literal["plain", "robust"] = "robust",
    pairwise: bool = False,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Choose among candidate bounds, test the association by permutation, and fit the chosen candidate.

    Arguments not listed here are as in `fit`.

    Parameters
    ----------
    penalty
        A number is a fixed bound, a list is a grid, and no bound means 10 from 0.02 to 0.7.
    permutations
        Shuffles behind the p-value, whose smallest value is 1 / (permutations + 1).
    criterion, folds
        ``"permutation"`` takes the largest z, as in the paper, and favours very sparse fits. ``"cv"`` takes
        the best held-out correlation over `folds`, and finds whole regions better.
    statistic
        What is compared with the shuffles: the fitted ``"correlation"``, as in the paper; the scores'
        ``"covariance"``, which also sees in blocks so wide that noise correlates near 1; or ``"both"``.
        With ``start="plain"``, the first is the paper's test.
    sweeps
        Given to every trial fit, observed and shuffled alike.
    groups
        Each sample's patient or family, if some have several samples. Shuffles and folds then take whole
        groups. By default they are the samples that share a patient's id in the study's clinical table, or
        that are far more alike than the rest. False says that there are none.
    shuffle
        The blocks to shuffle; all by default.
    seed
        The same seed gives the same shuffles and folds on any cluster.
    checkpoint
        A file that keeps finished replicates, so that a rerun does only the rest.
    coarse
        Whether shuffles and folds may run on the means of neighbouring probes of a large `Fused` block, and
        starts on a sketch of a block with over 1,000 samples. The reported fit uses every probe either way.

    Returns
    -------
    xarray.DataTree
        That of `fit`, with a `p_value` that is corrected for the search, and a node `tuning` with a row for
        each candidate. Both concern the first component.

    Examples
    --------
    >>> study = dcca.open("study.zarr")
    >>> blocks = {"expr": study["expr"], "cgh": study["cgh"]}
    >>> result = dcca.tune(blocks, penalty={"cgh": dcca.Fused()})
    >>> result["p_value"].item()
    """
    cohort = Cohort(
        as_assays(blocks),
        penalty,
        outcome=outcome,
        keep=keep,
        covariates=covariates,
        factors=factors,
        groups=groups,
        strata=strata,
        design=design,
        start=start,
        pairwise=pairwise,
        published=statistic == PAPERS.name,
    )
    counts = {"permutations": permutations, "folds": folds, "sweeps": sweeps, "max_sweeps": max_sweeps}
    tuning = Tuning.of(cohort, criterion, statistic, shuffle, components=components, **counts)
    with Run(client, memory, progress, seed, checkpoint, coarse) as run:
        run.admit(
            cohort,
            *tuning.works(cohort),
            components=components,
            held=tuning.result_bytes(cohort),
            bounds=grid_of(cohort.penalties, cohort.names),
        )
        run.resume("tune", cohort, tuning.identity)
        (nodes,) = tuning.results(run, {"": (cohort, run.problem(cohort, starts=outcome is None))})
    warn_of_no_room(cohort, {"": nodes})
    return xr.DataTree.from_dict(nodes)
