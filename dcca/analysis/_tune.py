"""`tune`: choose the bounds, and test the association by permutation."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from dcca._checks import choice, known_blocks, some, whole
from dcca._errors import DccaError
from dcca.analysis._blocks import as_assays
from dcca.analysis._fit import fitted
from dcca.analysis._outcomes import Outcome
from dcca.analysis._penalties import Penalties, grid_of
from dcca.analysis._plan import Plan
from dcca.analysis._provenance import attributes, open_checkpoint
from dcca.analysis._random import Stream, draw_folds, generator, strata
from dcca.analysis._setup import Setup
from dcca.analysis._trials import Trial, hold_out, permutation_test, permute
from dcca.cluster._checkpoint import Checkpoint
from dcca.cluster._runner import Runner
from dcca.solver._recipe import assemble


@dataclass(frozen=True)
class Search:
    """`tune`'s settings, checked."""

    permutations: int
    criterion: str
    folds: int
    sweeps: int
    shuffle: list[str]
    components: int
    max_sweeps: int
    seed: int

    @classmethod
    def of(cls, setup: Setup, *, criterion: str, shuffle: Any, **counts: Any) -> "Search":
        choice("criterion", criterion, ["permutation", "cv"])
        least = {"permutations": 0, "seed": 0, "folds": 2}
        counts = {name: whole(name, value, least.get(name, 1)) for name, value in counts.items()}
        if criterion == "permutation" and not counts["permutations"]:
            raise DccaError(
                'Without permutations there is nothing to choose the bounds by. Use criterion="cv".'
            )
        if criterion == "cv" and len(setup.samples) < 3 * counts["folds"]:
            raise DccaError(
                f"A held-out correlation needs 3 samples in each of the {counts['folds']} folds, but there "
                f"are {len(setup.samples)} in all. Use fewer folds, or the permutation criterion."
            )
        asked = (
            setup.names if shuffle is None else [shuffle] if isinstance(shuffle, str | int) else list(shuffle)
        )
        known_blocks("shuffle", asked, setup.names)
        if not asked:
            raise DccaError("shuffle names no block. Name at least one, or leave it out to shuffle all.")
        return cls(criterion=criterion, shuffle=[n for n in setup.names if n in map(str, asked)], **counts)

    @property
    def settings(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "seed"}

    @property
    def identity(self) -> dict[str, Any]:
        """What a single replicate depends on."""
        return {name: getattr(self, name) for name in ("seed", "sweeps", "shuffle", "folds")}

    def plan(self, setup: Setup, runner: Runner) -> Plan:
        runs = self.permutations + 1 + self.folds * (self.criterion == "cv")
        fits = len(grid_of(setup.penalties, setup.names)) * runs
        resampled = self.criterion == "cv" or setup.response is not None
        return setup.plan(runner, fits=fits, components=self.components, resampled=resampled)

    def null(self, setup: Setup) -> str:
        """The hypothesis that the shuffles test, in words."""
        still = [name for name in setup.names if name not in self.shuffle]
        if setup.response is not None:
            if not still:
                return (
                    "The blocks and the outcome are all independent. "
                    "One block tied to the outcome is enough to "
                    "reject this; to test one block against the rest, name it in shuffle= (--shuffle)."
                )
            still.append("the outcome")
        if len(still) <= 1:
            return "The blocks are independent."
        verb = "is" if len(self.shuffle) == 1 else "are each"
        rest = f"{some(still[:-1])} and {still[-1]}"
        return f"{some(self.shuffle)} {verb} independent of {rest}, as chosen with shuffle= (--shuffle)."


def tune(
    blocks: Mapping[Any, Any],
    *,
    penalty: Penalties = None,
    permutations: int = 99,
    criterion: Literal["permutation", "cv"] = "permutation",
    folds: int = 5,
    sweeps: int = 3,
    shuffle: str | Sequence[str] | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    components: int = 1,
    outcome: Outcome | None = None,
    keep: float = 0.2,
    max_sweeps: int = 100,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Choose among candidate bounds, test the association by permutation, and fit the chosen candidate.

    The result is that of `fit`, with a `p_value` that pays for the search and a `tuning` node. Both
    concern the first component. Arguments not listed here are as in `fit`.

    Parameters
    ----------
    penalty
        A number is a fixed bound, a list is a grid, and no bound means 10 from 0.02 to 0.7.
    permutations
        Shuffles behind the p-value, whose smallest value is 1 / (permutations + 1).
    criterion, folds
        ``"permutation"`` takes the largest z, as in the paper, and favours very sparse fits. ``"cv"`` takes
        the best held-out correlation over `folds`, and finds whole regions better.
    sweeps
        Given to every trial fit, observed and shuffled alike.
    shuffle
        The blocks to shuffle; all by default.
    seed
        The same seed gives the same shuffles and folds on any cluster.
    checkpoint
        A file that keeps finished replicates, so that a rerun does only the rest.
    """
    setup = Setup(as_assays(blocks), penalty, outcome, keep)
    counts = {"permutations": permutations, "folds": folds, "sweeps": sweeps, "seed": seed}
    search = Search.of(
        setup, criterion=criterion, shuffle=shuffle, components=components, max_sweeps=max_sweeps, **counts
    )
    with Runner(client, memory, progress) as runner:
        plan = search.plan(setup, runner)
        kept = open_checkpoint(checkpoint, "tune", setup, runner, search.identity)
        return xr.DataTree.from_dict(tuned(setup, search, plan, runner, kept))


def tuned(
    setup: Setup, search: Search, plan: Plan, runner: Runner, checkpoint: Checkpoint | None, prefix: str = ""
) -> dict[str, xr.Dataset]:
    """The nodes of a tuned result. `prefix` tells its stages from others in the same checkpoint."""
    grid, n = grid_of(setup.penalties, setup.names), len(setup.samples)
    with runner.progress.bar("Standardising"):
        surveys = setup.survey(runner, gram=plan.gram and setup.response is None)
    fold = draw_folds(generator(search.seed, Stream.FOLDS), strata(setup.response, n), search.folds)
    problem, shuffled = assemble(setup.recipes, surveys), [name in search.shuffle for name in setup.names]
    trial = Trial(
        problem,
        setup.recipes,
        grid,
        search.sweeps,
        plan,
        setup.response,
        setup.keep,
        search.seed,
        shuffled,
        fold,
    )

    batch = max(1, plan.width // (len(grid) * len(problem.signs)))
    rows = runner.replicates(
        permute,
        trial,
        search.permutations + 1,
        stage=f"{prefix}permutations",
        batch=batch,
        team=plan.team,
        checkpoint=checkpoint,
    )
    correlation = np.array([row[: len(grid)] for row in rows])
    z, p_values, p_value = permutation_test(correlation, len(setup.names))
    tuning = xr.Dataset(
        {
            "bound": (("candidate", "block"), grid),
            "nonzero": (("candidate", "block"), rows[0][len(grid) :].reshape(grid.shape).astype(np.int64)),
            "correlation": ("candidate", correlation[0]),
            "z": ("candidate", z),
            "p_value": ("candidate", p_values),
            "null_correlation": (("candidate", "permutation"), correlation[1:].T),
        },
        {"candidate": np.arange(1, len(grid) + 1), "permutation": np.arange(1, len(rows))},
    )
    merit = z
    if search.criterion == "cv":
        held_out = runner.replicates(
            hold_out, trial, search.folds, stage=f"{prefix}folds", checkpoint=checkpoint
        )
        merit = np.mean(held_out, axis=0)
        tuning["held_out_correlation"] = ("candidate", merit)
    best = int(np.argmax(merit >= merit.max() - 1e-5))  # rounding must not choose among equal fits
    tuning["chosen"] = ("candidate", np.arange(len(grid)) == best)

    setup.cache.allow(runner.budget.spare() - plan.whole_fit)  # the batches no longer need their room
    nodes = fitted(
        setup,
        surveys,
        grid[best],
        runner,
        gram=plan.gram,
        components=search.components,
        max_sweeps=search.max_sweeps,
    )
    nodes["/"]["p_value"] = p_value
    nodes["/"].attrs = {**attributes("tune", setup, search.settings, search.seed), "null": search.null(setup)}
    return {**nodes, "tuning": tuning}
