"""`evaluate`: supervised against unsupervised fits, judged on samples that they never saw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import share, whole
from dcca._errors import DccaError
from dcca.cluster._runner import Stage
from dcca.engine._plan import Work
from dcca.engine._provenance import attributes
from dcca.engine._run import Path, Run
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, bounds_of, with_default
from dcca.inputs._cohort import Cohort
from dcca.inputs._outcomes import Outcome
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._problem import Problem, Replicate
from dcca.solver.fitting._sweeps import over_pairs
from dcca.solver.replicates._response import Response
from dcca.stats._association import FLAGS, NOT_TESTABLE, associate
from dcca.stats._random import Stream, balance, draw_share, generator

_APPROACHES = np.array(["unsupervised", "supervised"], dtype=object)
_UNTESTED = [np.nan, np.nan, FLAGS.index(NOT_TESTABLE), 1]


@dataclass(frozen=True)
class _Splits:
    problem: Problem
    response: Response
    bounds: np.ndarray
    tests: np.ndarray  # splits x samples
    max_sweeps: int


def _split(splits: _Splits, numbers: list[int], pool: Pool) -> np.ndarray:
    """For each approach: the held-out correlation, the p-value, its flag, and whether the fit converged."""
    problem, rows = splits.problem, []
    replicates = [Replicate(~splits.tests[i], response=r) for i in numbers for r in (None, splits.response)]
    batch = problem.batch(replicates, pool)
    found = batch.fit(splits.bounds, splits.max_sweeps)
    for i, test in enumerate(splits.tests[numbers].repeat(2, axis=0) & batch.samplings[0].covered):
        if not all(batch.block(k, i).p for k in range(len(problem.blocks))):
            rows.append(_UNTESTED)
            continue
        p_value, flag = associate(
            found.scores[i].T[test], splits.response.take(test), problem.covariates[test]
        )
        rows.append([float(over_pairs(found.held_out[i])), p_value, FLAGS.index(flag), found.converged[i]])
    return np.reshape(rows, (len(numbers), -1))


def evaluate(
    blocks: Mapping[Any, Any],
    *,
    outcome: Outcome,
    penalty: Penalties = None,
    along: str | None = None,
    splits: int = 10,
    test_share: float = 0.25,
    keep: float = 0.2,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    seed: int = 0,
    checkpoint: Path = None,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Fit with and without supervision on random training sets, and test the scores of the other samples.

    Standardising, screening and fitting see the training samples only. ``result["table"]`` has the mean
    `held_out_correlation` and the median association `p_value` of each `approach`; ``result["splits"]`` has
    them for each split. With `along`, that block's chromosomes are taken one at a time, as in `scan`.
    Bounds are fixed, and covariates are as in `fit`; the association is tested beside them.
    """
    if outcome is None:
        raise DccaError("evaluate needs an outcome to test the held-out scores against.")
    cohort = Cohort(
        as_assays(blocks),
        with_default(penalty, along),
        outcome=outcome,
        keep=keep,
        covariates=covariates,
        factors=factors,
        strata=strata,
    )
    bounds, n = bounds_of(cohort.penalties, cohort.names), len(cohort)
    held, splits = round(share("test_share", test_share) * n), whole("splits", splits)
    if held < len(bounds) + 2 or n - held < 3:
        raise DccaError(
            f"A test share of {test_share} leaves {held} of {n} samples to test and {n - held} to train, but "
            f"{len(bounds) + 2} and 3 are needed. Change test_share (--test-share)."
        )
    settings = {
        "along": None if along is None else str(along),
        "test_share": test_share,
        "max_sweeps": whole("max_sweeps", max_sweeps),
    }
    cohort.covariates.require(n - held, "training samples")
    response, work = cohort.response, Work(2 * splits, own=1, converge=True)
    rows: dict[str, np.ndarray] = {}
    assert response is not None
    with Run(client, memory, progress, seed, checkpoint) as run:
        groups = balance(response, cohort.groups)
        tests = np.array([draw_share(generator(seed, Stream.SPLIT, i), groups, held) for i in range(splits)])
        if along is None:
            run.admit(cohort, work)
        waves = None if along is None else run.by_chromosome(cohort, along, work, starts=False)
        run.resume("evaluate", cohort, settings)
        for wave in waves or [{"": (cohort, run.problem(cohort, starts=False))}]:
            problems = {label: problem for label, (_, problem) in wave.items() if problem}
            rows |= dict.fromkeys(wave, np.tile(_UNTESTED, (splits, 2)))
            if problems:
                batch = max(1, run.plan(work, *problems.values()).batch // 2)
                stages = [
                    Stage(
                        f"chromosome {label} splits" if label else "splits",
                        _split,
                        _Splits(problem, response, bounds, tests, max_sweeps),
                        splits,
                        batch,
                        label="Splits",
                    )
                    for label, problem in problems.items()
                ]
                rows |= dict(zip(problems, map(np.array, run.replicates(*stages)), strict=True))
    nodes = _nodes(np.reshape(list(rows.values()), (len(rows), splits, 2, 4)), list(rows))
    if along is None:
        nodes = {path: node.isel(chromosome=0, drop=True) for path, node in nodes.items()}
    if unsettled := int((~nodes["splits"]["converged"]).sum()):
        cohort.notes.append(
            f"{unsettled} of {len(rows) * splits * 2} fits did not converge in {max_sweeps} sweeps."
        )
    root = xr.Dataset(attrs=attributes("evaluate", cohort, {**settings, "splits": splits}, seed))
    return xr.DataTree.from_dict({"/": root, **nodes})


def _nodes(rows: np.ndarray, chromosomes: list[str]) -> dict[str, xr.Dataset]:
    dims, flags = ("chromosome", "split", "approach"), np.array(FLAGS, dtype=object)[rows[..., 2].astype(int)]
    columns = {
        "held_out_correlation": rows[..., 0],
        "p_value": rows[..., 1],
        "flag": flags,
        "converged": rows[..., 3] == 1,
    }
    labels = {
        "chromosome": np.array(chromosomes, dtype=object),
        "split": np.arange(1, rows.shape[1] + 1),
        "approach": _APPROACHES,
    }
    splits = xr.Dataset({name: (dims, values) for name, values in columns.items()}, labels)
    mean = np.ma.masked_invalid(rows[..., 0]).mean(axis=1).filled(np.nan)
    median = np.ma.median(np.ma.masked_invalid(rows[..., 1]), axis=1).filled(np.nan)
    raised = [["; ".join(sorted(set(column) - {""})) for column in part.T] for part in flags]
    summary = {"held_out_correlation": mean, "p_value": median, "flag": np.array(raised, dtype=object)}
    table = xr.Dataset(
        {name: (dims[::2], values) for name, values in summary.items()}, {d: labels[d] for d in dims[::2]}
    )
    return {"table": table, "splits": splits}
