"""`evaluate`: supervised against unsupervised fits, judged on samples that they never saw."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import share, whole
from dcca._errors import DccaError
from dcca.analysis._association import FLAGS, NOT_TESTABLE, associate
from dcca.analysis._blocks import as_assays
from dcca.analysis._outcomes import Outcome
from dcca.analysis._penalties import Penalties, bounds_of
from dcca.analysis._provenance import attributes, open_checkpoint
from dcca.analysis._random import Stream, dealt, generator, strata
from dcca.analysis._scan import with_default
from dcca.analysis._setup import ConstantBlock, Setup
from dcca.cluster._runner import Runner
from dcca.solver._recipe import Recipe, applied_to, on_samples
from dcca.solver._response import Response
from dcca.solver._sweeps import correlations, over_pairs

_APPROACHES = np.array(["unsupervised", "supervised"], dtype=object)
_UNTESTED = [np.nan, np.nan, FLAGS.index(NOT_TESTABLE), 1]


@dataclass(frozen=True)
class _Splits:
    recipes: Sequence[Recipe]
    response: Response
    bounds: np.ndarray
    keep: float
    held: int
    max_sweeps: int
    gram: bool
    seed: int

    def draw(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Training and test samples, with classes or events in proportion."""
        random, n = generator(self.seed, Stream.SPLIT, number), len(self.response.y)
        order = dealt(random, strata(self.response, n))
        test = np.sort(order[((np.arange(self.held) + random.random()) * n / self.held).astype(int)])
        return np.setdiff1d(order, test), test


def _split(splits: _Splits, numbers: list[int]) -> list[np.ndarray]:
    """For each approach: the held-out correlation, the p-value, its flag, and whether the fit converged."""
    (number,) = numbers
    train, test = splits.draw(number)
    if (plain := on_samples(splits.recipes, train, gram=splits.gram)) is None:
        return [np.tile(_UNTESTED, 2)]
    screened, _ = plain.screen(
        [splits.response.take(train)] * len(plain.blocks), splits.keep, gram=splits.gram
    )
    rows = []
    for problem in (plain, screened):
        found = problem.fit(splits.bounds, 1, splits.max_sweeps)
        unseen = applied_to(problem, splits.recipes, test)
        scores = np.array(
            [block.score(weights) for block, weights in zip(unseen, found.weights, strict=True)]
        )
        p_value, flag = associate(scores[:, 0].T, splits.response.take(test))
        rows += [over_pairs(correlations(scores))[0], p_value, FLAGS.index(flag), found.converged[0]]
    return [np.array(rows)]


def evaluate(
    blocks: Mapping[Any, Any],
    *,
    outcome: Outcome,
    penalty: Penalties = None,
    along: str | None = None,
    splits: int = 10,
    test_share: float = 0.25,
    keep: float = 0.2,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Fit with and without supervision on random training sets, and test the scores of the other samples.

    Standardising, screening and fitting see the training samples only. ``result["table"]`` has the mean
    `held_out_correlation` and the median association `p_value` of each `approach`; ``result["splits"]`` has
    them for each split. With `along`, that block's chromosomes are taken one at a time, as in `scan`.
    Bounds are fixed, as in `fit`.
    """
    if outcome is None:
        raise DccaError("evaluate needs an outcome to test the held-out scores against.")
    setup = Setup(as_assays(blocks), with_default(penalty, along), outcome, keep)
    bounds, n = bounds_of(setup.penalties, setup.names), len(setup.samples)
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
    parts, rows = {"": setup} if along is None else dict(setup.by_chromosome(along)), []
    assert setup.response is not None
    with Runner(client, memory, progress) as runner:
        setup.check(runner)
        kept = open_checkpoint(
            checkpoint, "evaluate", setup, runner, {**settings, "seed": whole("seed", seed, 0)}
        )
        with runner.progress.bar("Evaluating", len(parts)) as advance:
            for label, part in parts.items():
                gram = part.plan(runner, fits=20 * splits, resampled=True, whole_fits=True).gram
                try:
                    part.survey(runner, gram=False)  # names infinities and constant blocks
                except ConstantBlock as error:
                    if error.block != settings["along"]:
                        raise
                task = _Splits(part.recipes, setup.response, bounds, keep, held, max_sweeps, gram, seed)
                stage = f"chromosome {label} splits" if label else "splits"
                rows.append(runner.replicates(_split, task, splits, stage=stage, checkpoint=kept))
                part.cache.clear()
                runner.release()
                advance(1)
    nodes = _nodes(np.reshape(rows, (len(parts), splits, 2, 4)), list(parts))
    if along is None:
        nodes = {path: node.isel(chromosome=0, drop=True) for path, node in nodes.items()}
    if unsettled := int((~nodes["splits"]["converged"]).sum()):
        setup.notes.append(
            f"{unsettled} of {len(parts) * splits * 2} fits did not converge in {max_sweeps} sweeps."
        )
    root = xr.Dataset(attrs=attributes("evaluate", setup, {**settings, "splits": splits}, seed))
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
