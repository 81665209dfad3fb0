"""`evaluate`: supervised against unsupervised fits, judged on samples that they never saw."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import limited, share
from dcca._errors import DccaError
from dcca.cluster._stage import Named, Stage
from dcca.engine._plan import Work
from dcca.engine._provenance import attributes
from dcca.engine._run import Path, Run
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, bounds_of, with_default
from dcca.inputs._cohort import Cohort
from dcca.inputs._outcomes import Outcome
from dcca.solver.blocks._pool import Pool
from dcca.solver.fitting._problem import Problem
from dcca.solver.fitting._sweeps import over_pairs
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Replicate
from dcca.stats._association import FLAGS, NOT_TESTABLE, associate
from dcca.stats._random import Draws, Stream

_APPROACHES = np.array(["unsupervised", "supervised"], dtype=object)
_SPLIT_BYTES = 400  # the results of a split, as they are gathered and as they are labelled
_UNTESTED = {
    "held_out_correlation": np.nan,
    "p_value": np.nan,
    "flag": FLAGS.index(NOT_TESTABLE),
    "converged": 1,
}
_FIELDS = {f"{approach} {name}": () for approach in _APPROACHES for name in _UNTESTED}


@dataclass(frozen=True)
class _Splits:
    problem: Problem
    response: Response
    draws: Draws
    bounds: np.ndarray
    held: int  # samples in a test set
    max_sweeps: int


def _split(splits: _Splits, numbers: list[int], pool: Pool) -> Named:
    problem, fields = splits.problem, defaultdict(list)
    tests = np.array([splits.draws.subset(Stream.SPLIT, i, splits.held) for i in numbers])
    replicates = [Replicate(~test, response=r) for test in tests for r in (None, splits.response)]
    batch = problem.batch(replicates, pool)
    found = batch.fit(splits.bounds, splits.max_sweeps)
    for i, test in enumerate(tests.repeat(2, axis=0) & batch.cross.samplings[0].covered):
        judged = _UNTESTED
        if all(batch.view(k, i).p for k in range(len(problem.members))):
            p_value, flag = associate(
                found.scores[i].T[test],
                splits.response.take(test),
                problem.covariates[test],
                splits.draws.groups.take(test),
            )
            judged = {
                "held_out_correlation": float(over_pairs(found.held_out[i])),
                "p_value": p_value,
                "flag": FLAGS.index(flag),
                "converged": found.converged[i],
            }
        for name, value in judged.items():
            fields[f"{_APPROACHES[i % 2]} {name}"].append(value)
    return fields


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
    groups: Any = None,
    seed: int = 0,
    checkpoint: Path = None,
    coarse: bool = True,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Fit with and without supervision on random training sets, and test the scores of the other samples.

    Standardising, screening and fitting see the training samples only. With `along`, that block's
    chromosomes are taken one at a time, as in `scan`.
    Bounds are fixed, and covariates are as in `fit`; the association is tested beside them.
    Every fit is a replicate, so `coarse` (as in `tune`) applies to all.

    Returns
    -------
    xarray.DataTree
        ``result["table"]`` has the mean `held_out_correlation` and the median association `p_value` of each
        `approach`, and ``result["splits"]`` has them for each split.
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
        groups=groups,
        strata=strata,
    )
    bounds, n = bounds_of(cohort.penalties, cohort.names), len(cohort)
    held, splits = round(share("test_share", test_share) * n), limited("splits", splits)
    if held < len(bounds) + 2 or n - held < 3:
        raise DccaError(
            f"A test share of {test_share} leaves {held} of {n} samples to test and {n - held} to train, but "
            f"{len(bounds) + 2} and 3 are needed. Change test_share (--test-share)."
        )
    if cohort.groups.repeats and (count := round(test_share * len(cohort.groups))) < len(bounds) + 2:
        raise DccaError(
            f"A test share of {test_share} leaves {count} groups to test, but {len(bounds) + 2} are needed. "
            "Raise test_share (--test-share)."
        )
    settings = {
        "along": None if along is None else str(along),
        "test_share": test_share,
        "max_sweeps": limited("max_sweeps", max_sweeps),
    }
    cohort.covariates.require(n - held, "training samples")
    response, work = cohort.response, Work(2 * splits, scaled=1, converge=True)
    found: dict[str, Named | None] = {}
    assert response is not None
    with Run(client, memory, progress, seed, checkpoint, coarse) as run:
        results, waves = _SPLIT_BYTES * splits, None
        if along is None:
            run.admit(cohort, work, held=results, bounds=bounds)
        else:
            waves = run.by_chromosome(cohort, along, work, starts=False, bounds=bounds, held_by_each=results)
        run.resume("evaluate", cohort, settings)
        for wave in waves or [{"": (cohort, run.problem(cohort, starts=False))}]:
            problems = {label: problem.coarse for label, (_, problem) in wave.items() if problem}
            found |= dict.fromkeys(wave)
            if problems:
                plan = run.plan(work, *problems.values())
                stages = [
                    Stage(
                        f"chromosome {label} splits" if label else "splits",
                        _split,
                        _Splits(problem, response, cohort.draws(run.seed), bounds, held, max_sweeps),
                        splits,
                        _FIELDS,
                        max(1, plan.batch // 2),
                        label="Splits",
                        shares=plan.shares,
                    )
                    for label, problem in problems.items()
                ]
                found |= dict(zip(problems, run.replicates(*stages), strict=True))
    nodes = _nodes(found, splits)
    if along is None:
        nodes = {path: node.isel(chromosome=0, drop=True) for path, node in nodes.items()}
    if unsettled := int((~nodes["splits"]["converged"]).sum()):
        cohort.notes.append(
            f"{unsettled} of {len(found) * splits * 2} fits did not converge in {max_sweeps} sweeps."
        )
    root = xr.Dataset(
        attrs=attributes("evaluate", cohort, {**settings, "splits": splits}, seed) | run.approximations()
    )
    return xr.DataTree.from_dict({"/": root, **nodes})


def _nodes(found: Mapping[str, Named | None], count: int) -> dict[str, xr.Dataset]:
    """From each chromosome's `count` splits, or None where there was nothing to fit."""
    dims = ("chromosome", "split", "approach")
    columns = {name: np.full((len(found), count, 2), float(fill)) for name, fill in _UNTESTED.items()}
    for i, fields in enumerate(found.values()):
        if fields is not None:
            for name, values in columns.items():
                values[i] = np.transpose([fields[f"{approach} {name}"] for approach in _APPROACHES])
    columns["flag"] = flags = np.array(FLAGS, dtype=object)[columns["flag"].astype(int)]
    columns["converged"] = columns["converged"] == 1
    labels = {
        "chromosome": np.array(list(found), dtype=object),
        "split": np.arange(1, count + 1),
        "approach": _APPROACHES,
    }
    splits = xr.Dataset({name: (dims, values) for name, values in columns.items()}, labels)
    mean = np.ma.masked_invalid(columns["held_out_correlation"]).mean(axis=1).filled(np.nan)
    median = np.ma.median(np.ma.masked_invalid(columns["p_value"]), axis=1).filled(np.nan)
    raised = [["; ".join(sorted(set(column) - {""})) for column in part.T] for part in flags]
    summary = {"held_out_correlation": mean, "p_value": median, "flag": np.array(raised, dtype=object)}
    table = xr.Dataset(
        {name: (dims[::2], values) for name, values in summary.items()}, {d: labels[d] for d in dims[::2]}
    )
    return {"table": table, "splits": splits}
