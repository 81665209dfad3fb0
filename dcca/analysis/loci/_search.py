"""A search for loci: its input, checked, and its steps in order."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import choice, known_blocks
from dcca._errors import DccaError
from dcca.analysis._clinical import unadjusted_columns, with_strata
from dcca.analysis.loci._events import SIGNS, Events, Ring
from dcca.analysis.loci._genes import Genes, Tests
from dcca.analysis.loci._peaks import Locus, with_limits
from dcca.analysis.loci._recurrence import recurrent
from dcca.analysis.loci._settings import Settings
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.genome._bands import genome_of
from dcca.genome._scale import SCALE, SCALES
from dcca.inputs._blocks import as_assays
from dcca.inputs._bounds import Penalties, for_blocks
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Layout, has_places
from dcca.segments._arms import arms_of
from dcca.segments._read import admit, coverage_doubts, read_segments
from dcca.segments._segments import Segments

_METHYLATION = re.compile(r"meth|dnam|cpg|beta|450k|27k|epic|rrbs|wgbs", re.IGNORECASE)
_AWAY = 0.5  # a gene that is always under the peak then counts three times as much as one that never is
_FADES = 200_000  # base pairs from the resampled peaks over which a gene's merit falls by a factor of e
_NULL_BYTES = 32  # for each replicate: its highest gain and loss, and their sorted copies
_RING_BYTES = 16  # for each probe: a replicate's jumps, and their running sum


@dataclass(frozen=True)
class Found:
    """The loci, strongest first. `links` pairs them with features, in the order in which they are listed."""

    segments: Segments
    ring: Ring
    thresholds: dict[str, float]  # the score that a gain and a loss had to exceed
    loci: list[Locus]
    links: pd.DataFrame
    figures: pd.DataFrame  # for each locus: p_value, q_value, effect and tested_in_trans


def _merit(links: pd.DataFrame) -> pd.Series:
    """Return how likely each gene is to be its locus's target, in no unit. In trans that is its effect."""
    near = (_AWAY + links["at_peak"]) * np.exp(-links["distance"] / _FADES)
    return links["effect"].abs() * (links["correlation"].abs() * near).where(links["cis"], 1)


def _borrowed(strongest: pd.DataFrame, moved: pd.DataFrame, loci: Sequence[Locus]) -> np.ndarray:
    """Mark the loci whose strongest gene a higher peak of their kind moves too, as with a shoulder."""
    moved = moved.assign(
        kind=[loci[i].kind for i in moved["locus"]], score=[loci[i].score for i in moved["locus"]]
    )
    highest = moved.groupby(["kind", "block", "row"])["score"].transform("max")
    return (moved["score"] < highest).loc[strongest.index].to_numpy(bool)


class LocusSearch:
    """A search for loci. `given` holds the covariates, factors, strata, groups and outcome."""

    def __init__(
        self,
        blocks: Mapping[Any, Any],
        along: str,
        settings: Settings,
        two_sided: str | Sequence[str] | None,
        clinical: Any,
        scale: str | None = None,
        **given: Any,
    ) -> None:
        choice("scale", scale, [None, *SCALES])
        self.scale = scale
        self.settings, self.layout = settings, Layout(blocks, None, "A search for loci", least=1)
        given |= with_strata(given["covariates"], given["strata"])
        self.cohort = cohort = Cohort(self.layout.assays, **given)
        named = [two_sided] if isinstance(two_sided, str) else two_sided
        known_blocks("along", [along], cohort.names)
        known_blocks("two_sided", named or (), cohort.names)
        self.k, self.columns = cohort.names.index(str(along)), unadjusted_columns(cohort, clinical)
        builds = [genome_of(assay.matrix) for assay in (cohort.assays[self.k], *cohort.assays)]
        self.genome = next(filter(None, builds), None)
        if named is None:
            titles = {a.name: f"{a.name} {a.matrix.attrs.get('assay')}" for a in cohort.assays}
            named = [name for name, title in titles.items() if _METHYLATION.search(title)]
        others = [
            Genes(name, cohort.sources[k], self.layout.places[k], name in map(str, named))
            for k, name in enumerate(cohort.names)
            if k != self.k
        ]
        # Blocks that follow dosage, such as expression, come before methylation in the lists.
        self.blocks = sorted(others, key=lambda genes: genes.two_sided)

    def identity(self) -> dict[str, Any]:
        """Return what the null replicates depend on, besides the cohort and the seed."""
        return {
            "along": self.cohort.names[self.k],
            "min_change": self.settings.min_change,
            "genome": self.genome,
            "places": digest(self.layout.places[self.k].start),
        }

    def admit(self, run: Run) -> None:
        ring = _RING_BYTES * self.cohort.sources[self.k].shape[0]
        task = max([ring, *(genes.task_bytes() for genes in self.blocks)])
        admit(run, self.cohort.sources, self.k, task, _NULL_BYTES * self.settings.permutations)

    def _segments(self, run: Run) -> Segments:
        cohort, places, name = self.cohort, self.layout.places[self.k], self.cohort.names[self.k]
        matrix = cohort.assays[self.k].matrix
        matrix = matrix.assign_attrs({SCALE: self.scale}) if self.scale else matrix
        arms = arms_of(places, self.layout.labels, self.genome)
        segments = read_segments(run, name, cohort.sources[self.k], places, arms, matrix)
        for doubt in coverage_doubts(name, segments):
            cohort.warn(doubt)
        return segments

    def find(self, run: Run) -> Found:
        self.admit(run)
        segments, settings = self._segments(run), self.settings
        events = {kind: Events.of(segments, kind, settings.min_change) for kind in SIGNS}
        ring = Ring(events, len(segments.probes), self.cohort.draws(run.seed))
        peaks, thresholds = recurrent(run, segments, ring, settings.permutations, settings.alpha)
        loci = list(with_limits(segments, ring, peaks))
        fdr, tests = self.settings.fdr, Tests(run, self.blocks, segments, loci, self.cohort, self.settings)
        cis, p, q = tests.cis()

        # Blocks differ in their units, so a locus's effect is taken in the first block that it moves.
        moved = cis[cis["q_value"] <= fdr].assign(size=lambda links: links["effect"].abs())
        strongest = moved.sort_values(["block", "size"], ascending=[True, False]).drop_duplicates("locus")
        strongest["borrowed"] = _borrowed(strongest, moved, loci)
        strongest = strongest.sort_values("borrowed", kind="stable")
        silent = sorted(set(range(len(loci))) - set(strongest["locus"]), key=lambda i: -loci[i].score)
        order = np.array([*strongest["locus"], *silent], int)
        # Shoulders and the weak loci of later rounds would take the power of all the others in trans.
        own = strongest["locus"][~strongest["borrowed"]]
        in_trans = np.array([i for i in own if loci[i].round == 1], int)[: tests.room_in_trans()]
        figures = pd.DataFrame({"p_value": p, "q_value": q}).assign(
            effect=strongest.set_index("locus")["size"], tested_in_trans=np.isin(range(len(loci)), in_trans)
        )

        links = pd.concat([cis, tests.trans(in_trans)], ignore_index=True)
        links = links.assign(locus=np.argsort(order)[links["locus"]], selected=links["q_value"] <= fdr)
        keys = [links["locus"], ~links["cis"], links["block"], -_merit(links)]
        links = links.iloc[np.lexsort(keys[::-1])].reset_index(drop=True)
        return Found(segments, ring, thresholds, [loci[i] for i in order], links, figures.iloc[order])


def blocks_for_loci(blocks: Mapping[Any, Any], penalty: Penalties) -> dict[str, Any]:
    """Return a discovery's first fused block, and then its placed blocks that are not fused.

    The answer is empty if it lacks either, or if that assay was cut into several blocks.
    """
    assays = as_assays(blocks)
    penalties = for_blocks(penalty, [assay.name for assay in assays])
    placed = [(a, own.ordered) for a, own in zip(assays, penalties, strict=True) if has_places(a.matrix)]
    fused, others = ([a for a, ordered in placed if ordered == wanted] for wanted in (True, False))
    stored = [a.matrix.attrs.get("assay", a.name) for a in fused]
    if not fused or not others or stored.count(stored[0]) > 1 or "loci" in map(str, blocks):
        return {}
    return {a.name: a.matrix for a in (fused[0], *others)}


def for_discovery(
    blocks: Mapping[Any, Any], penalty: Penalties, alpha: float, fdr: float, clinical: Any, **given: Any
) -> LocusSearch:
    if not (chosen := blocks_for_loci(blocks, penalty)):
        raise DccaError(
            "loci=True needs a whole assay of copy number under Fused, and a block that is not fused, both "
            "with positions; and no block may be called 'loci'. Give those, or leave loci= out."
        )
    if given.pop("pairwise"):  # few samples may have every block, so only the first other one takes part
        chosen = dict(list(chosen.items())[:2])
    return LocusSearch(chosen, next(iter(chosen)), Settings(alpha, fdr).enough(), None, clinical, **given)
