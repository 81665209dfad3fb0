"""What every analysis does first: check the blocks, join the samples, plan the memory and standardise."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dcca._checks import infinite, known_blocks, share
from dcca._errors import DccaError, DccaWarning
from dcca._memory import release_freed
from dcca.analysis import _outcomes, _penalties
from dcca.analysis._blocks import Assay
from dcca.analysis._penalties import SIGNS, Fused, Penalties
from dcca.analysis._plan import Plan, plan
from dcca.analysis._samples import Samples, join
from dcca.cluster._runner import Runner
from dcca.genome._select import by_chromosome
from dcca.solver._recipe import Recipe
from dcca.solver._source import Cache, Source
from dcca.solver._survey import Survey, survey


class ConstantBlock(DccaError):
    """An analysis of each chromosome flags this one, and goes on."""

    @property
    def block(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return (
            f"Every feature of the block {self.block!r} is constant or missing on the samples in use, so it "
            "cannot correlate with anything. Leave it out."
        )


class Setup:
    """`used[k]` picks and orders the features of block k that reach the solver."""

    def __init__(
        self,
        assays: Sequence[Assay],
        penalty: Penalties,
        outcome: Any = None,
        keep: float = 0.2,
        samples: Samples | None = None,
        context: str = "",
    ) -> None:
        self.assays, self.names = assays, [assay.name for assay in assays]
        self.penalties = _penalties.for_blocks(penalty, self.names)
        self.samples = samples or join(assays)
        self.outcome, self.keep = outcome, share("keep", keep)
        self.response = None if outcome is None else _outcomes.align(outcome, self.samples)
        self.notes: list[str] = []
        self.context = context
        self.cache = Cache()
        self.used: list[slice | np.ndarray] = []
        self.recipes: list[Recipe] = []
        for assay, chosen, columns in zip(assays, self.penalties, self.samples.columns, strict=True):
            used, chromosome = (
                assay.along_genome("Fused") if isinstance(chosen, Fused) else (slice(None), None)
            )
            source = Source(assay.matrix.data[used], columns, self.cache)
            self.used.append(used)
            self.recipes.append(
                Recipe(source, SIGNS[chosen.sign], chromosome, getattr(chosen, "smoothness", 0.0))
            )
        fewest = min(assay.matrix.sizes["sample"] for assay in assays)
        if samples is None and 2 * len(self.samples) < fewest:
            self.warn(
                f"The blocks share only {len(self.samples)} samples, though each has at least {fewest}."
            )

    def warn(self, note: str) -> None:
        self.notes.append(note := self.context + note)
        warnings.warn(note, DccaWarning, stacklevel=4)

    def plan(self, runner: Runner, **work: Any) -> Plan:
        made = plan(runner, self.recipes, **work)
        self.cache.limit = made.cache
        self.check(runner)
        return made

    def check(self, runner: Runner) -> None:
        runner.check([partial(_first_value, r.source) for r in self.recipes if r.source.lazy])

    def by_chromosome(self, along: Any) -> Iterator[tuple[str, "Setup"]]:
        """This set-up with the block `along` cut down to each of its chromosomes."""
        known_blocks("along", [along], self.names)
        penalty = dict(zip(self.names, self.penalties, strict=True))
        for label, part in by_chromosome(self.assays[self.names.index(str(along))].matrix).items():
            assays = [Assay(a.name, part) if a.name == str(along) else a for a in self.assays]
            yield (
                label,
                Setup(assays, penalty, self.outcome, self.keep, self.samples, f"Chromosome {label}: "),
            )

    def survey(self, runner: Runner, *, gram: bool) -> list[Survey]:
        surveys = []
        for assay, used, recipe in zip(self.assays, self.used, self.recipes, strict=True):
            found = survey(recipe.source, gram=gram, pool=runner)
            if (bad := ~np.isfinite(found.scale)).any():
                raise infinite(f"The block {assay.name!r}", assay.coordinates()["feature"].values[used][bad])
            if not found.block.p:
                raise ConstantBlock(assay.name)
            surveys.append(found)
        release_freed()
        return surveys

    def settings(self) -> dict[str, Any]:
        penalty = {name: _penalties.describe(p) for name, p in zip(self.names, self.penalties, strict=True)}
        return {"penalty": penalty, **({} if self.response is None else {"keep": self.keep})}


def _first_value(source: Source) -> None:
    source.chunk(0)
