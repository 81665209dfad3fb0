"""A search for loci: its input, checked, and its steps in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import known_blocks
from dcca._errors import DccaError
from dcca.analysis._clinical import unadjusted_columns, with_strata
from dcca.analysis.findings._features import task_bytes
from dcca.analysis.loci._events import SIGNS, Events, Ring
from dcca.analysis.loci._genes import Genes, Tests
from dcca.analysis.loci._peaks import Locus, with_limits
from dcca.analysis.loci._recurrence import recurrent
from dcca.analysis.loci._settings import Settings
from dcca.engine._provenance import digest
from dcca.engine._run import Run
from dcca.genome._labels import has_places
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import IN_LOCI, as_copy_number, copy_number_among, refuse_names, whole_assays
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Layout
from dcca.inputs._study import KEPT, shared
from dcca.results._loci import tall
from dcca.segments._read import admit, coverage_doubts, segments_of
from dcca.segments._segments import Segments
from dcca.solver.penalties._penalties import Lasso

_AWAY = 0.5  # a gene that is always under the peak then counts three times as much as one that never is
_FADES = 200_000  # base pairs from the resampled peaks over which a gene's merit falls by a factor of e
_NULL_BYTES = 32  # for each replicate: its highest gain and loss, and their sorted copies
_LOCUS_BYTES = 48  # for each sample: its scores, call, leading gene and events, and a copy of one
_USUAL_WIDTH = 500_000  # base pairs from a locus's peak to its limits
KEPT_GENES = 30  # of each locus, whose values `plot.dosage` can draw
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


def _in_order(
    loci: Sequence[Locus], thresholds: dict[str, float], order: np.ndarray, moving: int
) -> np.ndarray:
    """Put the tall peaks first, by their height, and the flagged loci after those with no flag.

    Otherwise the `order` stays, in which the first so many loci are `moving` genes.
    """
    above_chance = np.array([loci[i].score / thresholds[loci[i].kind] for i in order])
    flags = np.array([loci[i].flag for i in order], object)
    height = np.where(tall(above_chance, flags), above_chance, 0)
    silent = np.arange(len(order)) >= moving
    order_of_keys = np.lexsort((flags != "", silent, -height))
    first_unflagged = order_of_keys[flags[order_of_keys] == ""][:1]
    return order[pd.unique(np.r_[first_unflagged, order_of_keys])]


class LocusSearch:
    """A search for loci. `given` holds the covariates, factors, strata, groups and outcome."""

    def __init__(
        self,
        assays: Sequence[Assay],
        along: str,
        settings: Settings,
        two_sided: str | Sequence[str] | None,
        clinical: Any,
        **given: Any,
    ) -> None:
        refuse_names((assay.name for assay in assays), IN_LOCI)
        self.settings = settings
        self.layout = Layout(assays, use="A search for loci")
        given |= with_strata(given["covariates"], given["strata"])
        self.cohort = cohort = Cohort(self.layout.assays, Lasso(), **given)
        named = [two_sided] if isinstance(two_sided, str) else two_sided
        if named is None:
            named = [assay.name for assay in assays if not assay.data_type.rises_with_copies]
        known_blocks("two_sided", named, cohort.names)
        self.k = cohort.names.index(along)
        self.columns = unadjusted_columns(cohort, clinical)
        self.genome = self.layout.genome(self.k)
        blocks = [
            Genes(name, cohort.sources[k], self.layout.places[k], name in map(str, named))
            for k, name in enumerate(cohort.names)
            if k != self.k
        ]
        # Blocks that follow dosage, such as expression, come before methylation in the lists.
        self.blocks = sorted(blocks, key=lambda genes: genes.two_sided)

    def identity(self) -> dict[str, Any]:
        """Return what the null replicates depend on, besides the cohort and the seed."""
        return {
            "along": self.cohort.names[self.k],
            "min_change": self.settings.min_change,
            "genome": self.genome,
            "places": digest(self.layout.places[self.k].start),
        }

    def _result_bytes(self, sites: np.ndarray) -> float:
        """Return the most that loci at these places on the genome take, with their genes' values."""
        reach = self.settings.distance + _USUAL_WIDTH
        near = np.zeros(len(sites))
        for genes in self.blocks:
            near += np.searchsorted(genes.places.start, sites + reach)
            near -= np.searchsorted(genes.places.start, sites - reach)
        return len(self.cohort) * (_LOCUS_BYTES * len(sites) + 4 * near.clip(max=KEPT_GENES).sum())

    def admit(self, run: Run, result: float = 0) -> None:
        """Refuse too little memory. The bytes of the `result` are known only once the loci are counted."""
        ring = _RING_BYTES * self.cohort.sources[self.k].shape[0]
        task = max([ring, *(task_bytes(genes.source) for genes in self.blocks)])
        admit(run, self.cohort.sources, self.k, task, result + _NULL_BYTES * self.settings.permutations)

    def _segments(self, run: Run) -> Segments:
        cohort = self.cohort
        segments = segments_of(run, self.layout, self.k, cohort.samples.columns[self.k], self.genome)
        for doubt in coverage_doubts(cohort.names[self.k], segments):
            cohort.warn(doubt)
        return segments

    def find(self, run: Run) -> Found:
        self.admit(run)
        segments, settings = self._segments(run), self.settings
        events = {kind: Events.of(segments, kind, settings.min_change) for kind in SIGNS}
        ring = Ring(events, len(segments.probes), self.cohort.draws(run.seed))
        peaks, thresholds = recurrent(run, segments, ring, settings.permutations, settings.alpha)
        self.admit(run, self._result_bytes(segments.probes.start[[peak.probe for peak in peaks]]))
        loci = list(with_limits(segments, ring, peaks))
        fdr, tests = self.settings.fdr, Tests(run, self.blocks, segments, loci, self.cohort, self.settings)
        cis, p, q = tests.cis()

        # Blocks differ in their units, so a locus's effect is taken in the first block that it moves.
        moved = cis[cis["q_value"] <= fdr].assign(size=lambda links: links["effect"].abs())
        strongest = moved.sort_values(["block", "size"], ascending=[True, False]).drop_duplicates("locus")
        strongest["borrowed"] = _borrowed(strongest, moved, loci)
        strongest = strongest.sort_values("borrowed", kind="stable")
        silent = sorted(set(range(len(loci))) - set(strongest["locus"]), key=lambda i: -loci[i].score)
        order = _in_order(loci, thresholds, np.array([*strongest["locus"], *silent], int), len(strongest))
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


def with_its_genes(copies: Assay, assays: Sequence[Assay]) -> list[Assay]:
    """Return the copy number, and then the placed blocks of genes that cost the search few patients."""
    genes = [x for x in assays if x.name != copies.name and x.data_type.measured and has_places(x.matrix)]
    if any(x.samples is None for x in (copies, *genes)):
        return [copies, *genes]
    most = max((len(shared([copies, x])) for x in genes), default=0)
    kept = [copies]
    for assay in sorted(genes, key=lambda x: -len(shared([copies, x]))):
        if len(shared([*kept, assay])) >= KEPT * most:
            kept.append(assay)
    return [copies, *(x for x in genes if any(x is own for own in kept))]


def _is_fused(cohort: Cohort, assay: Assay) -> bool:
    return cohort.penalties[cohort.names.index(assay.name)].ordered


def copy_number_of(cohort: Cohort) -> Assay | None:
    """Return the whole assay in which a discovery seeks loci: its copy number, or else a fused block."""
    whole = [x for x in whole_assays(cohort.assays) if has_places(x.matrix)]
    if "loci" in cohort.names:
        return None
    fused = [x for x in whole if _is_fused(cohort, x)]
    if (copies := copy_number_among([*fused, *whole])) is not None:
        return copies
    return as_copy_number(fused[0]) if 0 < len(fused) < len(whole) else None


def for_discovery(cohort: Cohort, alpha: float, fdr: float, clinical: Any, **given: Any) -> LocusSearch:
    if (copies := copy_number_of(cohort)) is None:
        raise DccaError(
            "loci=True needs a whole assay of copy number with positions, and no block may be called 'loci'. "
            "Give one, or leave loci= out."
        )
    assays = with_its_genes(copies, [x for x in cohort.assays if not _is_fused(cohort, x)])
    return LocusSearch(assays, copies.name, Settings(alpha, fdr).enough(), None, clinical, **given)
