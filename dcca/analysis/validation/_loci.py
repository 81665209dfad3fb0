"""Known loci in another cohort: how often they occur, and whether they still move their genes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.analysis.findings._features import Slab
from dcca.analysis.validation._frequency import frequency, frequency_p_values
from dcca.analysis.validation._statistics import interval, one_sided, too_few, verdicts
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Layout, Places
from dcca.results._loci import gene_blocks
from dcca.results._locus_scores import build_of, probes_at
from dcca.results._matching import ENOUGH, match, too_little
from dcca.results._nodes import Result, names
from dcca.results._projection import read
from dcca.segments._read import admit, coverage_doubts, segments_of
from dcca.segments._segments import Segments
from dcca.stats._partial import Partial

_SAMPLES_PER_LOCUS = 6  # in the model of trans effects, as when they were found
_RARER = 4  # a locus that is so many times rarer is not the same finding, though dosage moves its genes
_KEPT = ["chromosome", "start", "end", "band", "direction", "genes"]
_NO_PROBE, _NO_GENE, _FLAT, _FEW = "no probe nearby", "no gene to test", "no change here", "too few samples"

Row = tuple[float, ...]  # a correlation, its limits and its p-value
_UNTESTED: Row = (np.nan,) * 4


@dataclass(frozen=True)
class _Dosage:
    """The new cohort's copy number. Loci are counted from 0."""

    cohort: Cohort
    segments: Segments
    labels: list[str]  # of the chromosomes
    peaks: np.ndarray  # each locus's probe, or -1

    def scores(self, loci: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.segments.focal_at(self.peaks[loci]))

    def given(self, loci: np.ndarray) -> np.ndarray:
        """The covariates, and the levels of these loci's arms."""
        arms = self.segments.arm_level[:, np.unique(self.segments.arm_of(self.peaks[loci]))]
        return np.hstack([self.cohort.covariates.matrix, np.nan_to_num(arms)])

    def model(self, loci: np.ndarray) -> Partial:
        return Partial.of(self.given(loci), self.scores(loci), self.cohort.groups)

    def at_genes(self, node: xr.Dataset, rows: np.ndarray) -> np.ndarray:
        """Genes x samples: their own copy number, or 0."""
        probes = self.segments.nearest(Places.of_features(self.labels, node, rows).middle)
        return np.nan_to_num(self.segments.at(probes.clip(min=0)).T) * (probes >= 0)[:, None]


def _links(found: Result, node: xr.Dataset) -> pd.DataFrame:
    """The selected ones, with their figures in the first cohort."""
    table = pd.DataFrame(
        {key: node[f"link_{key}"].values for key in ("locus", "cis", "effect", "correlation")}
    )
    table = table.rename(columns=lambda key: key if key in ("locus", "cis") else f"earlier_{key}")
    rows = node["link_feature"].values
    table = table.assign(feature=node["feature"].values[rows], name=names(node)[rows], row=rows)
    table = table[node["link_selected"].values & table["locus"].isin(found["locus"].values)]
    return table.assign(at=found.indexes["locus"].get_indexer(table["locus"])).reset_index(drop=True)


def _measured(
    dosage: _Dosage, k: int, node: xr.Dataset, links: pd.DataFrame, signature: np.ndarray
) -> pd.DataFrame:
    """The links, with their effects and correlations in block k of the new cohort.

    Adds to each locus's `signature` (samples x loci) its genes in cis, times their earlier correlations.
    """
    assay, cohort = dosage.cohort.assays[k], dosage.cohort
    matched = match(node, assay, np.unique(links["row"]), ids_suffice=True, any_platform=True)
    cohort.samples.doubts.extend(matched.doubts)
    theirs = np.full(node.sizes["feature"], -1)
    theirs[matched.ours] = matched.theirs
    row, at, cis = theirs[links["row"]], links["at"].to_numpy(), links["cis"].to_numpy()
    usable, rows = (row >= 0) & (dosage.peaks[at] >= 0), np.unique(matched.theirs)
    alone = {locus: dosage.model(np.array([locus])) for locus in np.unique(at[usable & cis])}
    room = max(len(cohort.groups) - cohort.covariates.matrix.shape[1], 0) // _SAMPLES_PER_LOCUS
    in_trans = np.array(sorted({*alone, *at[usable & ~cis]})[:room], int)
    together = dosage.model(in_trans) if len(in_trans) else None

    correlation, effect = np.full((2, len(links)), np.nan)
    found = np.zeros(len(links), bool)  # whether the cohort has the gene, with values that vary
    for part, raw in read(assay, cohort.sources[k], rows, matched.flipped):
        found |= np.isin(row, rows[part][np.fmax.reduce(raw, axis=1) > np.fmin.reduce(raw, axis=1)])
        slab = Slab(rows[part], raw)
        here, place = usable & np.isin(row, rows[part]), np.searchsorted(rows[part], row)
        for locus in np.unique(at[here & cis]):
            own = here & cis & (at == locus)
            x = slab.ranks[place[own]]
            r, _, covariance = alone[locus].test(x, slab.centred[place[own]], 0 * x, two_sided=True)
            correlation[own], effect[own] = r[:, 0], covariance[:, 0]
            signature[:, locus] += links["earlier_correlation"].to_numpy()[own] @ x
        if together is not None and (own := here & ~cis & np.isin(at, in_trans)).any():
            genes, first, back = np.unique(place[own], return_index=True, return_inverse=True)
            copies = dosage.at_genes(node, links["row"].to_numpy()[own][first])
            r, _, covariance = together.test(slab.ranks[genes], slab.centred[genes], copies, two_sided=True)
            cell = back, np.searchsorted(in_trans, at[own])
            correlation[own], effect[own] = r[cell], covariance[cell]
    effect[np.isnan(correlation)] = np.nan
    return links.assign(effect=effect, correlation=correlation, found=found, matched_by=matched.by)


def _share(links: pd.DataFrame, marked: pd.Series, weight: pd.Series, loci: int) -> np.ndarray:
    total = np.bincount(links["at"], weight, loci)
    return np.bincount(links["at"], weight * marked, loci) / np.where(total > 0, total, np.nan)


def _weight(links: pd.DataFrame) -> pd.Series:
    return links["cis"] * links["earlier_correlation"] ** 2


def _gene_node(links: pd.DataFrame, loci: int) -> xr.Dataset:
    kept = links.drop(columns=["row", "at", "found", "matched_by"])
    variables = {f"link_{key}": ("link", column.to_numpy()) for key, column in kept.items()}
    variables["matched"] = "locus", _share(links, links["found"], _weight(links), loci)
    return xr.Dataset(variables, attrs={"matched_by": next(iter(links["matched_by"]), "id")})


def _gene_figures(tables: list[pd.DataFrame], cohort: Cohort, count: int) -> dict[str, np.ndarray]:
    """Each locus's `matched` and `same_sign`, over all the blocks of genes."""
    if not tables:
        return {"matched": np.full(count, np.nan), "same_sign": np.full(count, np.nan)}
    links = pd.concat(tables, ignore_index=True)
    weight, agrees = _weight(links), links["correlation"] * links["earlier_correlation"] > 0
    overall = weight[links["found"]].sum() / weight.sum() if weight.any() else 1
    # Few names in common suggest the wrong ids. Few places in common only show a sparser platform.
    if overall < ENOUGH and not (overall and (links["matched_by"] == "place").all()):
        unsaid = [doubt for doubt in cohort.samples.doubts if doubt not in cohort.notes]
        lack = too_little(" and ".join(cohort.names[1:]), overall, unsaid)
        raise DccaError(f"{lack} With {cohort.names[0]} alone, the loci are tested by their frequency.")
    return {
        "matched": _share(links, links["found"], weight, count),
        "same_sign": _share(links, agrees, 1.0 * links["correlation"].notna(), count),
    }


def _by_genes(dosage: _Dosage, locus: int, signature: np.ndarray, matched: float) -> tuple[Row, str]:
    """Test whether a locus still moves its genes. Also gives its flag."""
    if dosage.peaks[locus] < 0:
        return _UNTESTED, _NO_PROBE
    if not matched > 0:
        return _UNTESTED, _NO_GENE
    given, score, groups = (
        dosage.given(np.array([locus])),
        dosage.scores(np.array([locus])),
        dosage.cohort.groups,
    )
    if too_few(given, groups):
        return _UNTESTED, _FEW
    if np.isnan(p := one_sided(given, signature, score[:, 0], groups)):
        return _UNTESTED, _FLAT
    return (*interval(given, signature[:, None], score, groups), p), "few genes matched" * bool(
        matched < ENOUGH
    )


def _refuse_untestable(dosage: _Dosage, flags: list[str]) -> None:
    """Name the cause, where it is the cohort itself that lets no locus be tested."""
    along, n = dosage.cohort.names[0], len(dosage.cohort.groups)
    if not np.nan_to_num(dosage.segments.focal).any():
        raise DccaError(
            f"The copy number of {along!r} is flat along every arm of all {n} patients, so no locus can "
            "be tested. Check that it is the right assay, and the right column (ingest --value-column)."
        )
    if _FEW in flags and set(flags) <= {_FEW, _FLAT, _NO_PROBE, _NO_GENE}:
        raise DccaError(
            f"{n} patients are too few to test any locus. Use a larger cohort, or fewer covariates."
        )


def locus_nodes(
    run: Run, found: Result, layout: Layout, cohort: Cohort, alpha: float
) -> dict[str, xr.Dataset]:
    """The cohort's first block is copy number, as the `layout` orders it. Any others hold genes."""
    along = cohort.names[0]
    count = found.sizes["locus"]
    genome = build_of(found, along, cohort.assays[0].matrix)
    admit(run, cohort.sources, 0, 0)
    segments = segments_of(run, layout, 0, cohort.samples.columns[0], genome)
    cohort.samples.doubts.extend(coverage_doubts(along, segments))
    dosage = _Dosage(cohort, segments, layout.labels, probes_at(found, segments, layout.labels))
    if count and (dosage.peaks < 0).all():
        raise DccaError(f"{along!r} has no probe near any of the loci. Check its chromosomes and positions.")

    nodes, signature, tables = {}, np.zeros((len(cohort), count)), []
    for k, name in enumerate(cohort.names[1:], 1):
        node = gene_blocks(found)[name]
        tables.append(_measured(dosage, k, node, _links(found, node), signature))
        nodes[name] = _gene_node(tables[-1], count)
    columns = {name: found[name].values for name in _KEPT} | _gene_figures(tables, cohort, count)
    if tables:
        tests = [_by_genes(dosage, c, signature[:, c], columns["matched"][c]) for c in range(count)]
    else:
        p_values = frequency_p_values(found, segments, dosage.peaks, cohort.groups)
        tests = [((*_UNTESTED[:3], p), _NO_PROBE * bool(np.isnan(p))) for p in p_values]
    rows, flags = [row for row, _ in tests], [flag for _, flag in tests]
    _refuse_untestable(dosage, flags)
    cohort.voice_doubts()

    probes, shown = dosage.peaks.clip(min=0), cohort.samples.shown
    by_sample = {
        "score": segments.focal_at(probes),
        "arm_level": segments.arm_level[:, segments.arm_of(probes)],
    }
    nodes[along] = xr.Dataset(
        {
            name: (("sample", "locus"), np.where(dosage.peaks >= 0, values, np.nan)[shown])
            for name, values in (by_sample | {"signature": signature}).items()
        },
        {"sample": cohort.samples.labels[shown]},
    )
    columns["earlier_frequency"] = found["frequency"].values
    columns["frequency"] = frequency(found, segments, dosage.peaks, cohort.groups)
    columns["recurs"] = columns["frequency"] * _RARER >= columns["earlier_frequency"]
    flags = [
        flag or "rare here" * (not recurs) for flag, recurs in zip(flags, columns["recurs"], strict=True)
    ]
    columns["flag"] = np.array(flags, dtype=object)
    columns["tested_by"] = np.full(count, "genes" if tables else "frequency", object)
    root = xr.Dataset(
        {name: ("locus", values) for name, values in columns.items()} | verdicts("locus", rows, alpha),
        {"locus": found["locus"].values},
    )
    return {"/": root.assign(replicated=root["replicated"] & root["recurs"]), **nodes}
