"""The genes that each locus moves, nearby (cis) and elsewhere (trans)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcca.analysis._rows import Rows, by_chunk
from dcca.analysis.loci._peaks import Locus
from dcca.analysis.loci._settings import Settings
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Places
from dcca.inputs._source import Source
from dcca.segments._segments import Segments
from dcca.stats._families import families
from dcca.stats._normal_scores import normal_scores
from dcca.stats._partial import Partial

_SLAB = 1 << 18  # values that are tested at a time
_SLAB_BYTES = 100  # for each: the values, ranks and copy numbers in float64, and their temporaries
_MODELS = 1 << 21  # values of the loci's models that are held at a time
_SAMPLES_PER_LOCUS = 6  # in the model of trans effects, where a locus takes two columns
_LINK = {"locus": int, "row": int, "correlation": float, "p_value": float, "effect": float}


@dataclass(frozen=True)
class Genes:
    """A block of placed features."""

    name: str
    source: Source
    places: Places
    two_sided: bool

    def task_bytes(self) -> int:
        return _SLAB_BYTES * max(_SLAB, self.source.shape[1]) + 4 * self.source.chunk_bytes

    def near(self, locus: Locus, distance: int) -> np.ndarray:
        rows = np.arange(*self.places.within(locus.start - distance, locus.end + distance))
        return rows[self.places.end[rows] >= locus.start - distance]


def _slabs(chunk: Rows) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Rows, their normal scores, and their centred values. A missing value counts as the mean."""
    stored = chunk.read()
    step = max(_SLAB // stored.shape[1], 1)
    for part in (slice(lo, lo + step) for lo in range(0, len(stored), step)):
        values = stored[part].astype(np.float64)
        means = np.nansum(values, axis=1) / np.maximum(np.sum(~np.isnan(values), axis=1), 1)
        yield chunk.rows[part], np.nan_to_num(normal_scores(values)), np.nan_to_num(values - means[:, None])


def _table(*columns: np.ndarray | int) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(_LINK, columns, strict=True)))


def _links(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    empty = pd.DataFrame(columns=list(_LINK)).astype(_LINK)
    return pd.concat([empty, *parts], ignore_index=True).dropna(subset="p_value", ignore_index=True)


@dataclass(frozen=True)
class _Cis:
    models: Sequence[Partial]  # one for each locus
    near: Sequence[np.ndarray]  # each locus's rows
    two_sided: bool


def _test_cis(cis: _Cis, chunk: Rows) -> pd.DataFrame:
    parts = []
    for rows, ranks, values in _slabs(chunk):
        for locus, (model, near) in enumerate(zip(cis.models, cis.near, strict=True)):
            if (own := np.isin(rows, near)).any():
                found = model.test(ranks[own], values[own], np.zeros_like(ranks[own]), cis.two_sided)
                parts.append(_table(locus, rows[own], *(x[:, 0] for x in found)))
    return _links(parts)


@dataclass(frozen=True)
class _Trans:
    model: Partial  # of all the loci together
    near: Sequence[np.ndarray]  # each locus's rows in cis, which are skipped
    segments: Segments
    probes: np.ndarray  # the one at each gene
    fdr: float


def _test_trans(trans: _Trans, chunk: Rows) -> tuple[pd.DataFrame, np.ndarray]:
    """The links that could pass, and each locus's number of tests."""
    parts, tests = [], np.zeros(len(trans.near), int)
    for rows, ranks, values in _slabs(chunk):
        copies = np.nan_to_num(trans.segments.at(trans.probes[rows]).T)
        r, p, effect = trans.model.test(ranks, values, copies, two_sided=True)
        p[np.column_stack([np.isin(rows, near) for near in trans.near])] = np.nan
        tests += np.sum(~np.isnan(p), axis=0)
        at = gene, locus = np.nonzero(p <= trans.fdr)
        parts.append(_table(locus, rows[gene], r[at], p[at], effect[at]))
    return _links(parts), tests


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
            found = _links(list(self.run.pool.spread(_test_cis, _Cis(models, near, genes.two_sided), chunks)))
            for number, links in found.assign(locus=numbers[found["locus"]]).groupby("locus"):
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
        parts = [_links([]).assign(block=0, inside=False, distance=0, at_peak=0.0)]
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
        parts, sizes = [_links([]).assign(block=0)], np.zeros(len(numbers), int)
        for k, genes in enumerate(self.blocks if len(numbers) else ()):
            near = [genes.near(self.loci[number], self.settings.distance) for number in numbers]
            probes = self.segments.nearest(genes.places.middle)
            shared = _Trans(self._model(numbers.tolist()), near, self.segments, probes, self.settings.fdr)
            chunks = by_chunk(genes.name, genes.source, np.flatnonzero(probes >= 0))
            with self.run.progress.bar(f"{genes.name} in trans", len(chunks)) as advance:
                for found, tests in self.run.pool.spread(_test_trans, shared, chunks):
                    parts.append(found.assign(block=k))
                    sizes += tests
                    advance(1)
        links = pd.concat(parts, ignore_index=True)
        q = families(links["p_value"].to_numpy(), links["locus"].to_numpy(), sizes, self.settings.fdr)[2]
        links = links.assign(locus=numbers[links["locus"]], cis=False, inside=False, at_peak=0.0, q_value=q)
        return links[q <= self.settings.fdr]
