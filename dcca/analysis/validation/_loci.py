"""Known loci in another cohort: how often they occur, and whether they still move their genes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from dcca._errors import DccaError
from dcca.analysis.loci._events import SIGNS
from dcca.analysis.validation._statistics import interval, one_sided, verdicts
from dcca.engine._run import Run
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Layout
from dcca.prepare._rank import normal_scores
from dcca.results._loci import copy_number, gene_blocks
from dcca.results._locus_scores import build_of, on_axis, probes_at
from dcca.results._matching import ENOUGH, match, too_little
from dcca.results._nodes import Result, names
from dcca.results._projection import read
from dcca.segments._read import admit, arms_of, read_segments
from dcca.segments._segments import Segments
from dcca.stats._groups import Groups
from dcca.stats._partial import Partial

_SAMPLES_PER_LOCUS = 6  # in the model of trans effects, as when they were found
_RARER = 4  # a locus that is so many times rarer is not the same finding, though dosage moves its genes
_KEPT = ["chromosome", "start", "end", "band", "direction", "genes"]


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
        sites = on_axis(node["chromosome"].values[rows], self.labels) + node["position"].values[rows]
        probes = self.segments.nearest(sites.astype(np.int64))
        return np.nan_to_num(self.segments.at(probes.clip(min=0)).T) * (probes >= 0)[:, None]


def _frequency(found: Result, node: xr.Dataset, groups: Groups) -> np.ndarray:
    """The share of patients in whom each locus's peak stands out from both the arm and the genome.

    A locus's own carriers lack the events that a stronger neighbour took, so both cohorts are counted anew.
    """
    sign, score = np.array([SIGNS[x] for x in found["direction"].values]), node["score"].values
    height = np.minimum(sign * score, sign * (score + node["arm_level"].values))
    shares = groups.sums(height > found.attrs["settings"]["min_change"]) / groups.sizes[:, None]
    return np.where(np.isnan(score).all(axis=0), np.nan, shares.mean(axis=0))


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
    matched = match(node, assay, np.unique(links["row"]), ids_suffice=True)
    theirs = np.full(node.sizes["feature"], -1)
    theirs[matched.ours] = matched.theirs
    row, at, cis = theirs[links["row"]], links["at"].to_numpy(), links["cis"].to_numpy()
    usable, rows = (row >= 0) & (dosage.peaks[at] >= 0), np.unique(matched.theirs)
    alone = {locus: dosage.model(np.array([locus])) for locus in np.unique(at[usable & cis])}
    room = max(len(cohort.groups) - cohort.covariates.matrix.shape[1], 0) // _SAMPLES_PER_LOCUS
    in_trans = np.array(sorted({*alone, *at[usable & ~cis]})[:room], int)
    together = dosage.model(in_trans) if len(in_trans) else None

    correlation, effect = np.full((2, len(links)), np.nan)
    for part, raw in read(assay, cohort.sources[k], rows):
        values = np.ma.masked_invalid(raw.astype(np.float64))
        ranks = np.nan_to_num(normal_scores(values.filled(np.nan)))
        values = (values - values.mean(axis=1, keepdims=True)).filled(0)
        here, place = usable & np.isin(row, rows[part]), np.searchsorted(rows[part], row)
        for locus in np.unique(at[here & cis]):
            own = here & cis & (at == locus)
            x = ranks[place[own]]
            r, _, covariance = alone[locus].test(x, values[place[own]], 0 * x, two_sided=True)
            correlation[own], effect[own] = r[:, 0], covariance[:, 0]
            signature[:, locus] += links["earlier_correlation"].to_numpy()[own] @ x
        if together is not None and (own := here & ~cis & np.isin(at, in_trans)).any():
            genes, first, back = np.unique(place[own], return_index=True, return_inverse=True)
            copies = dosage.at_genes(node, links["row"].to_numpy()[own][first])
            r, _, covariance = together.test(ranks[genes], values[genes], copies, two_sided=True)
            cell = back, np.searchsorted(in_trans, at[own])
            correlation[own], effect[own] = r[cell], covariance[cell]
    effect[np.isnan(correlation)] = np.nan
    return links.assign(effect=effect, correlation=correlation, matched_by=matched.by)


def _share(links: pd.DataFrame, marked: pd.Series, weight: pd.Series, loci: int) -> np.ndarray:
    total = np.bincount(links["at"], weight, loci)
    return np.bincount(links["at"], weight * marked, loci) / np.where(total > 0, total, np.nan)


def _gene_node(links: pd.DataFrame, loci: int) -> xr.Dataset:
    weight, measured = links["cis"] * links["earlier_correlation"] ** 2, links["correlation"].notna()
    kept = links.drop(columns=["row", "at", "matched_by"])
    variables = {f"link_{key}": ("link", column.to_numpy()) for key, column in kept.items()}
    variables["matched"] = "locus", _share(links, measured, weight, loci)
    return xr.Dataset(variables, attrs={"matched_by": next(iter(links["matched_by"]), "id")})


def locus_nodes(
    run: Run, found: Result, layout: Layout, cohort: Cohort, alpha: float
) -> dict[str, xr.Dataset]:
    """The cohort's first block is copy number, as the `layout` orders it."""
    along, places, count = cohort.names[0], layout.places[0], found.sizes["locus"]
    arms = arms_of(places, layout.labels, build_of(found, along, cohort.assays[0].matrix))
    admit(run, cohort.sources, 0, 0)
    segments = read_segments(run, along, cohort.sources[0], places, arms)
    dosage = _Dosage(cohort, segments, layout.labels, probes_at(found, segments, layout.labels))
    if count and (dosage.peaks < 0).all():
        raise DccaError(f"{along!r} has no probe near any of the loci. Check its chromosomes and positions.")

    nodes, signature, tables = {}, np.zeros((len(cohort), count)), []
    for k, name in enumerate(cohort.names[1:], 1):
        node = gene_blocks(found)[name]
        tables.append(_measured(dosage, k, node, _links(found, node), signature))
        nodes[name] = _gene_node(tables[-1], count)
    matched, same_sign = np.full((2, count), np.nan)
    if tables:
        links = pd.concat(tables, ignore_index=True)
        measured = links["correlation"].notna()
        weight = links["cis"] * links["earlier_correlation"] ** 2
        matched = _share(links, measured, weight, count)
        same_sign = _share(
            links, links["correlation"] * links["earlier_correlation"] > 0, 1.0 * measured, count
        )
        if weight.any() and (overall := weight[measured].sum() / weight.sum()) < ENOUGH:
            raise DccaError(too_little(" and ".join(cohort.names[1:]), overall))

    rows, flags = [], []
    for locus in range(count):
        reasons = {
            "no probe nearby": dosage.peaks[locus] < 0,
            "no gene to test": not matched[locus] > 0,
            "few genes matched": matched[locus] < ENOUGH,
        }
        flags.append(next((reason for reason, holds in reasons.items() if holds), ""))
        if not matched[locus] > 0:
            rows.append((np.nan,) * 4)
            continue
        given, score = dosage.given(np.array([locus])), dosage.scores(np.array([locus]))
        p = one_sided(given, signature[:, locus], score[:, 0], cohort.groups)
        rows.append((*interval(given, signature[:, [locus]], score, cohort.groups), p))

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
    then = copy_number(found)
    columns = {name: found[name].values for name in _KEPT}
    columns["earlier_frequency"] = _frequency(found, then, Groups.single(then.sizes["sample"]))
    columns["frequency"] = _frequency(found, nodes[along], cohort.groups.take(shown))
    columns["recurs"] = columns["frequency"] * _RARER >= columns["earlier_frequency"]
    flags = [
        flag or "rare here" * (not recurs) for flag, recurs in zip(flags, columns["recurs"], strict=True)
    ]
    columns |= {"matched": matched, "same_sign": same_sign, "flag": np.array(flags, dtype=object)}
    root = xr.Dataset(
        {name: ("locus", values) for name, values in columns.items()} | verdicts("locus", rows, alpha),
        {"locus": found["locus"].values},
    )
    return {"/": root.assign(replicated=root["replicated"] & root["recurs"]), **nodes}
