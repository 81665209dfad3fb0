"""A cohort: blocks, covariates and an outcome, checked and joined on the same samples."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import gammaln

from dcca._checks import choice, known_blocks, share, some
from dcca._errors import DccaError, DccaWarning
from dcca.genome._select import by_chromosome
from dcca.inputs import _bounds, _outcomes
from dcca.inputs._assay import Assay
from dcca.inputs._covariates import Covariates
from dcca.inputs._design import as_design
from dcca.inputs._glance import Flaws, Glance, needing_ranks
from dcca.inputs._grouping import Ungrouped, as_groups, found_groups, pairs_in
from dcca.inputs._samples import Samples, join
from dcca.inputs._source import Source
from dcca.solver.fitting._starts import STARTS, Start
from dcca.stats._random import Draws

_ALONE = 0.1  # share of the samples that may be alone in their stratum without a warning
_PAIR = 5  # samples that each linked pair of blocks must share


class Cohort:
    """`used[k]` picks and orders the features of block k that reach the solver, and `sources[k]` reads
    them.

    `groups` is a column; or None or `Ungrouped`, to find any that the data show; or False, for none.
    A `published` test, which knows no covariates, takes the values as they are.
    `start` is the name that results record, and `starts` may replace the starts that it stands for.
    """

    def __init__(
        self,
        assays: Sequence[Assay],
        penalty: _bounds.Penalties = None,
        *,
        outcome: Any = None,
        keep: float = 0.2,
        covariates: Any = None,
        factors: Any = (),
        strata: Any = None,
        groups: Any = False,
        design: Any = None,
        start: str = "plain",
        starts: Sequence[Start] = (),
        pairwise: bool = False,
        spikes: bool = True,
        published: bool = False,
        samples: Samples | None = None,
    ) -> None:
        self.assays, self.names = list(assays), [assay.name for assay in assays]
        self.penalties = _bounds.for_blocks(penalty, assays)
        self.design, self.keep = as_design(design, self.names), share("keep", keep)
        choice("start", start, list(STARTS))
        self._start, self.pairwise = start, bool(pairwise)
        self.starts = starts or STARTS[start]
        joined = samples or join(assays, pairwise=self.pairwise)
        self.covariates, self.samples = Covariates.of(joined, covariates, factors, strata)
        self.groups = as_groups(groups, self.samples, self.covariates)
        self.outcome, self.spikes = outcome, spikes
        self.response = None if outcome is None else _outcomes.align(outcome, self.samples)
        self.notes: list[str] = []
        self.context = ""
        self.present = np.array([at >= 0 for at in self.samples.columns])
        # A shuffle within these keeps the strata, and each block's pattern of absence.
        self.strata = np.unique(
            np.vstack([self.covariates.strata, self.present]), axis=1, return_inverse=True
        )[1].ravel()
        self._check_pairs()
        self.used, self.sources = map(list, zip(*map(self._placed, range(len(assays))), strict=True))
        self._flaws: dict[str, Flaws] = {}
        self._ranked: dict[Source, Source] = {}
        self.found_groups = False
        self.as_published = published and not self.covariates.coding
        if groups is None or isinstance(groups, Ungrouped):
            self._find_groups(groups or Ungrouped())
        self.voice_doubts()

    def _glance(self) -> Glance:
        glance = Glance.of(self.assays, self.sources, self.covariates)
        self._flaws |= glance.flaws
        return glance

    def _find_groups(self, known: Ungrouped) -> None:
        if known.clinical is None:
            known = replace(known, clinical=self.assays[0].clinical)
        # Strangers often have the very same few mutated genes.
        sparse = {assay.stored_name for assay in self.assays if assay.data_type.lists_carriers}
        glanced = {name: values for name, values in self._glance().values.items() if name not in sparse}
        self.groups = found_groups(known, glanced, self.samples, self.covariates)
        self.found_groups = self.groups.repeats
        if self.found_groups:
            listed = some(f"{first} with {later}" for first, later in self.repeats())
            self.samples.doubts.append(
                f"Some samples look like repeats or relatives, by their {self.groups.name}: {listed}. So the "
                f"{len(self)} samples were tested as {len(self.groups)} groups. If that is wrong, name the "
                "groups (groups=, --group), or say that there are none (groups=False, --no-groups)."
            )

    def repeats(self) -> list[tuple[str, str]]:
        """Return the ids of the samples that belong together, in pairs."""
        labels = self.samples.labels
        return [(str(labels[first]), str(labels[later])) for first, later in pairs_in(self.groups)]

    def flaws(self) -> dict[str, Flaws]:
        return self._flaws or self._glance().flaws

    def tested_by_ranks(self) -> list[str]:
        return [] if self.as_published else needing_ranks(self.assays, self.flaws(), self.covariates)

    def for_test(self) -> Cohort:
        """Return the cohort that shuffles can be trusted on, which is usually this one."""
        if not (ranked := self.tested_by_ranks()):
            return self
        tested = copy.copy(self)
        tested.sources = list(self.sources)
        for k in map(self.names.index, ranked):
            source = self.sources[k]
            if source not in self._ranked:  # so that the chromosomes of a scan share one copy
                self._ranked[source] = source.as_robust_scores(self.covariates.matrix)
            tested.sources[k] = self._ranked[source]
        return tested

    def _placed(self, k: int) -> tuple[slice | np.ndarray, Source]:
        assay, penalty = self.assays[k], self.penalties[k]
        used, chromosome = (
            assay.along_genome(type(penalty).__name__) if penalty.ordered else (slice(None), None)
        )
        return used, assay.source(self.samples.columns[k], used, chromosome).given(self.covariates.matrix)

    def _check_pairs(self) -> None:
        for i, j in self.pairs if self.pairwise else ():
            if (count := np.sum(self.present[i] & self.present[j])) < _PAIR:
                raise DccaError(
                    f"{self.names[i]} and {self.names[j]} share only {count} samples, and at least {_PAIR} "
                    "are needed. Leave one out, or leave the pair unlinked in design= (--link)."
                )
        for name, present in zip(self.names, self.present, strict=True) if self.pairwise else ():
            self.covariates.require(int(present.sum()), f"samples of {name}")

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Those that the design links."""
        return [pair for pair in combinations(range(len(self.names)), 2) if self.design[pair]]

    @property
    def start_count(self) -> int:
        """How many beginnings its starts give a replicate."""
        return sum(start.count(len(self.names)) for start in self.starts)

    def draws(self, seed: int) -> Draws:
        """The source of every shuffle, fold, split and half of these samples."""
        return Draws(seed, self.strata, self.groups, self.response)

    def warn(self, note: str) -> None:
        self.notes.append(note := self.context + note)
        warnings.warn(note, DccaWarning, stacklevel=4)

    def voice_doubts(self) -> None:
        """Warn of what joining the blocks and columns has turned up."""
        for doubt in dict.fromkeys(self.samples.doubts):
            if doubt not in self.notes:
                self.warn(doubt)

    def check_shuffles(self, permutations: int) -> None:
        """Refuse samples or groups that can hardly be exchanged, since no shuffle would then be a null."""
        sizes = np.bincount(self.groups.kinds(self.strata))
        if not permutations or (len(sizes) == 1 and not self.groups.repeats):
            return
        name, units = self.covariates.strata_name, "samples"
        within = f"the strata of {name!r}" if name else "their pattern of assays"
        remedy = "Merge small strata, or choose others with strata= (--strata)."
        if self.groups.repeats:
            units, within = (
                f"groups of {self.groups.name!r}",
                "their size" + f" and {within}" * bool(self.strata.any()),
            )
            remedy = (
                "Only whole groups of one size can be exchanged, or their samples would be parted. Keep as "
                "many samples of each group (--exclude), or use fewer strata."
            )
        if (ways := gammaln(sizes + 1).sum()) < np.log(permutations + 1) - 1e-9:
            raise DccaError(
                f"Within {within}, the {len(self.groups)} {units} have only {np.exp(ways):.0f} distinct "
                f"orders, which is too few for {permutations} permutations. {remedy}"
            )
        if (alone := np.sum(sizes == 1)) > _ALONE * len(self.groups):
            self.warn(
                f"{alone} of {len(self.groups)} {units} are alone within {within}, and are never shuffled. "
                f"{remedy}"
            )

    def by_chromosome(self, along: Any) -> Iterator[tuple[str, Cohort]]:
        """This cohort with the block `along` cut down to each of its chromosomes."""
        known_blocks("along", [along], self.names)
        k = self.names.index(str(along))
        for label, matrix in by_chromosome(self.assays[k].matrix).items():
            part = copy.copy(self)
            for name in ("assays", "used", "sources"):
                setattr(part, name, list(getattr(self, name)))
            part.assays[k] = self.assays[k].of_features(matrix)
            part.notes = []
            part.context = f"Chromosome {label}: "
            part.used[k], part.sources[k] = part._placed(k)
            yield label, part

    def settings(self) -> dict[str, Any]:
        """Return the penalties, and the options that are in use."""
        options = {
            "keep": self.response is not None and self.keep,
            "start": self._start != "plain" and self._start,
            "design": (self.design + np.eye(len(self.names)) != 1).any() and self.design.tolist(),
            "pairwise": self.pairwise,
            "groups": self.groups.name,
        }
        return {
            "penalty": {
                name: _bounds.describe(p) for name, p in zip(self.names, self.penalties, strict=True)
            },
            **{name: value for name, value in options.items() if value},
            **self.covariates.settings(),
        }
