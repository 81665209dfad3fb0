"""The genes that each locus moves, nearby (cis) and elsewhere (trans)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from dcca.analysis._rows import by_chunk
from dcca.analysis.findings._features import FeatureTest, by_locus, links_in
from dcca.analysis.loci._peaks import Locus
from dcca.analysis.loci._settings import Settings
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Places
from dcca.inputs._source import Source
from dcca.segments._segments import Segments
from dcca.stats._families import families
from dcca.stats._partial import Partial

_MODELS = 1 << 21  # values of the loci's models that are held at a time
_SAMPLES_PER_LOCUS = 6  # in the model of trans effects, where a locus takes two columns


@dataclass(frozen=True)
class Genes:
    """A block of placed features."""

    name: str
    source: Source
    places: Places
    two_sided: bool

    def near(self, locus: Locus, distance: int) -> np.ndarray:
        rows = np.arange(*self.places.within(locus.start - distance, locus.end + distance))
        return rows[self.places.end[rows] >= locus.start - distance]


def _own_copies(segments: Segments, probes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.nan_to_num(segments.at(probes[rows]).T)


@dataclass(frozen=True)
class Tests:
    """All that the tests of genes share. Their tables have a row for each link of a locus to a feature."""

    run: Run
    blocks: Sequence[Genes]
    segments: Segments
    loci: Sequence[Locus]
    cohort: Cohort
    settings: Settings

    def _model(self, numbers: Sequence[int]) -> Partial:
        """Of these loci, given the covariates and the levels of their arms."""
        peaks = np.array([self.loci[number].peak for number in numbers])
        arms = np.nan_to_num(self.segments.arm_level[:, np.unique(self.segments.arm_of(peaks))])
        scores = np.nan_to_num(self.segments.focal_at(peaks))
        return Partial.of(np.hstack([self.cohort.covariates.matrix, arms]), scores, self.cohort.groups)

    def _cis_links(self, numbers: np.ndarray) -> Iterator[pd.DataFrame]:
        """Yield the links of each of these loci in each block."""
        models = [self._model([number]) for number in numbers]
        for k, genes in enumerate(self.blocks):
            near = [genes.near(self.loci[number], self.settings.distance) for number in numbers]
            chunks = by_chunk(genes.name, genes.source, np.unique(np.concatenate(near)))
            tests = [
                FeatureTest(model, np.array([number]), genes.two_sided, only=rows)
                for model, number, rows in zip(models, numbers, near, strict=True)
            ]
            found = by_locus([links for links, _ in self.run.pool.spread(links_in, tests, chunks)])
            for number, links in found.groupby("locus"):
                locus, at = self.loci[number], genes.places.of(links["row"].to_numpy())
                where = {
                    "inside": locus.overlaps(at),
                    "distance": locus.distance(at),
                    "at_peak": locus.at_peak(at),
                }
                yield links.assign(block=k, **where)

    def cis(self) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Every link that was tested; and each locus's p-value and q-value."""
        # A model holds the covariates, the arm's level and the score twice, so only some are made at a time.
        model_values = len(self.cohort) * (self.cohort.covariates.matrix.shape[1] + 3)
        together = max(_MODELS // model_values, 1)
        along_genome = np.argsort([locus.peak for locus in self.loci], kind="stable")
        parts = [by_locus().assign(block=0, inside=False, distance=0, at_peak=0.0)]
        for first in range(0, len(self.loci) if self.blocks else 0, together):
            parts += self._cis_links(along_genome[first : first + together])
        links = pd.concat(parts).sort_values(["block", "locus"], kind="stable", ignore_index=True)
        family = links["locus"].to_numpy()
        sizes = np.bincount(family, minlength=len(self.loci))
        p, q, link_q = families(links["p_value"].to_numpy(), family, sizes, self.settings.fdr)
        return links.assign(cis=True, q_value=link_q), p, q

    def room_in_trans(self) -> int:
        """The number of loci that one model can hold."""
        return max(len(self.cohort.groups) - self.cohort.covariates.matrix.shape[1], 0) // _SAMPLES_PER_LOCUS

    def trans(self, numbers: np.ndarray) -> pd.DataFrame:
        """The links of these loci that pass. Each is given the others, and the gene's own copy number, so
        that events which are gained together do not borrow each other's genes."""
        parts, sizes = [by_locus().assign(block=0)], np.zeros(len(numbers), int)
        for k, genes in enumerate(self.blocks if len(numbers) else ()):
            near = [genes.near(self.loci[number], self.settings.distance) for number in numbers]
            probes = self.segments.nearest(genes.places.middle)
            test = FeatureTest(
                self._model(numbers.tolist()),
                np.arange(len(numbers)),
                most=self.settings.fdr,
                skipped=near,
                own=partial(_own_copies, self.segments, probes),
            )
            chunks = by_chunk(genes.name, genes.source, np.flatnonzero(probes >= 0))
            with self.run.progress.bar(f"{genes.name} in trans", len(chunks)) as advance:
                for found, tests in self.run.pool.spread(links_in, [test], chunks):
                    parts.append(by_locus([found]).assign(block=k))
                    sizes += tests
                    advance(1)
        links = pd.concat(parts, ignore_index=True)
        q = families(links["p_value"].to_numpy(), links["locus"].to_numpy(), sizes, self.settings.fdr)[2]
        links = links.assign(locus=numbers[links["locus"]], cis=False, inside=False, at_peak=0.0, q_value=q)
        return links[q <= self.settings.fdr]
