"""The labelled result of `loci`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dcca.analysis._clinical import explains
from dcca.analysis._rows import read_rows
from dcca.analysis.loci._calls import arm_calls, locus_calls
from dcca.analysis.loci._events import CAP
from dcca.analysis.loci._located import genes_at
from dcca.analysis.loci._recurrence import ROUNDS
from dcca.analysis.loci._search import KEPT_GENES, Found, LocusSearch
from dcca.datatypes._types import recorded
from dcca.engine._fitted import found_groups
from dcca.engine._provenance import attributes
from dcca.engine._run import Run
from dcca.genome._bands import band_name
from dcca.inputs._places import STRIDE, Places
from dcca.results._nodes import names
from dcca.stats._association import associate
from dcca.stats._normal_scores import normal_scores
from dcca.stats._permutation import q_values

_SLAB = 1 << 18  # values of samples x loci or genes that are worked on at a time
_LINKS = ["cis", "inside", "at_peak", "effect", "correlation", "p_value", "q_value", "selected"]


def _text(values: Any) -> np.ndarray:
    return np.array(list(values), dtype=object)


def _placed(search: LocusSearch, places: Places) -> dict[str, np.ndarray]:
    chromosome = _text(search.layout.labels)[places.chromosome]
    return {"chromosome": chromosome, "start": places.start % STRIDE, "end": places.end % STRIDE}


def _along(dimension: str, columns: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    return {prefix + name: (dimension, np.asarray(values)) for name, values in columns.items()}


def _described(search: LocusSearch, name: str) -> xr.Dataset:
    """Return a block's features, with their places and annotations."""
    described = search.cohort.assays[search.cohort.names.index(name)].coordinates()
    return xr.Dataset(
        coords={f"{key}_annotation" if key == "locus" else key: x for key, x in described.items()}
    )


def _outcome(search: LocusSearch, score: np.ndarray, arm_level: np.ndarray) -> dict[str, np.ndarray]:
    if (response := search.cohort.response) is None:
        return {}
    tests = [
        associate(
            np.nan_to_num(own[:, None]),
            response,
            np.column_stack([search.cohort.covariates.matrix, np.nan_to_num(arm)]),
            search.cohort.groups,
        )
        for own, arm in zip(score.T, arm_level.T, strict=True)
    ]
    p = np.array([p for p, _ in tests], float)
    return {"outcome_p_value": p, "outcome_q_value": q_values(p), "outcome_flag": _text(x for _, x in tests)}


def _listed(search: LocusSearch, found: Found) -> dict[str, np.ndarray]:
    """Summarise what each locus moves, in variables that stay true when `select` cuts the features."""
    links, numbers = found.links[found.links["selected"]].assign(name=""), range(len(found.loci))
    for k, genes in enumerate(search.blocks):
        own = links["block"] == k
        links.loc[own, "name"] = names(_described(search, genes.name))[links["row"][own]].astype(str)
    cis = [links[links["cis"] & (links["locus"] == number)] for number in numbers]
    return {
        "genes": _text(", ".join(dict.fromkeys(own["name"])) for own in cis),
        "genes_inside": _text(", ".join(dict.fromkeys(own["name"][own["inside"]])) for own in cis),
        "leading_block": _text(search.blocks[own["block"].iloc[0]].name if len(own) else "" for own in cis),
        "leading_feature": _text(own["name"].iloc[0] if len(own) else "" for own in cis),
        "in_cis": np.array([len(own) for own in cis], int),
        "in_trans": np.bincount(links["locus"][~links["cis"]], minlength=len(numbers)),
    }


def _root(search: LocusSearch, found: Found, peaks: np.ndarray) -> dict[str, np.ndarray]:
    loci, probes = found.loci, found.segments.probes
    limits = np.array([(locus.start, locus.end) for locus in loci], np.int64).reshape(-1, 2)
    place = _placed(search, Places(*limits.T))
    groups = search.cohort.groups
    carriers = np.array([len(np.unique(groups.number[locus.events.sample])) for locus in loci], int)
    spans = zip(*place.values(), strict=True)
    return place | {
        "peak": (probes.start[peaks] + probes.end[peaks]) // 2 % STRIDE,
        "band": _text(band_name(search.genome, *span) if search.genome else "" for span in spans),
        "genes_at_peak": _text(genes_at(search.layout, Places(*limits.T), probes.middle[peaks])),
        "direction": _text(locus.kind for locus in loci),
        "carriers": carriers,
        "frequency": carriers / len(groups),
        "height": np.array([locus.height for locus in loci]),
        "recurrence_p_value": np.array([locus.p_value for locus in loci]),
        "above_chance": np.array([locus.score / found.thresholds[locus.kind] for locus in loci]),
        **{str(name): column.to_numpy() for name, column in found.figures.items()},
        "flag": _text(locus.flag for locus in loci),
    }


def _track(search: LocusSearch, found: Found) -> dict[str, Any]:
    """Return the mean capped gain and loss along the genome, in steps."""
    probes = found.segments.probes
    steps = {kind: events.steps(found.ring.weight) for kind, events in found.ring.events.items()}
    edges = np.unique(np.concatenate([found.segments.arm_edges, *(cuts for cuts, _ in steps.values())]))
    columns = _placed(search, Places(probes.start[edges[:-1]], probes.end[edges[1:] - 1]))
    for kind, (cuts, scores) in steps.items():
        columns[kind] = np.r_[0, scores, 0][np.searchsorted(cuts, edges[:-1], "right")].astype(np.float32)
    return _along("step", columns, "step_")


def _carried(search: LocusSearch, found: Found) -> dict[str, Any]:
    """Return the segments that make up the event of each locus's carriers."""
    probes, shown = found.segments.probes, np.argsort(search.cohort.samples.shown)

    def joined(name: str, dtype: Any = int) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype), *(getattr(locus.events, name) for locus in found.loci)])

    counts = [len(locus.events.start) for locus in found.loci]
    columns = {
        "locus": np.repeat(np.arange(1, len(counts) + 1), counts),
        "sample": shown[joined("sample")],
        "start": probes.start[joined("start")] % STRIDE,
        "end": probes.end[joined("stop") - 1] % STRIDE,
        "height": joined("height", float).astype(np.float32),
    }
    return _along("event", columns, "event_")


def _slabs(search: LocusSearch, columns: np.ndarray) -> list[np.ndarray]:
    """Split the numbers of some loci or genes, so that no temporary is as large as the result."""
    return np.array_split(columns, 1 + len(columns) * len(search.cohort) // _SLAB)


def _by_sample(search: LocusSearch, found: Found, peaks: np.ndarray) -> dict[str, np.ndarray]:
    """Return the variables of samples x loci, with the samples in the cohort's order."""
    segments = found.segments
    shape = segments.samples, len(peaks)
    score = np.empty(shape, segments.focal_at(peaks[:0]).dtype)
    call = np.empty(shape, np.float32)
    for loci in _slabs(search, np.arange(len(peaks))):
        score[:, loci] = segments.focal_at(peaks[loci])
        call[:, loci] = locus_calls(segments, peaks[loci], search.settings.min_change)
    carrier = np.zeros(shape, bool)
    for number, locus in enumerate(found.loci):
        carrier[locus.events.sample, number] = True
    arm_level = segments.arm_level[:, segments.arm_of(peaks)]
    return {"score": score, "arm_level": arm_level, "carrier": carrier, "call": call}


def _focal_changes(found: Found) -> np.ndarray:
    """Return each sample's number of focal gains and losses, recurrent or not."""
    counts = np.zeros(found.segments.samples, int)
    for events in found.ring.events.values():
        first_runs = np.unique(events.event, return_index=True)[1]
        counts += np.bincount(events.sample[first_runs], minlength=len(counts))
    return counts


def _values(run: Run, search: LocusSearch, links: pd.DataFrame) -> np.ndarray:
    """Return the values of these links' features, as samples x links."""
    values = np.full((len(search.cohort), len(links)), np.nan, np.float32)
    rows = links["row"].to_numpy()
    for k, genes in enumerate(search.blocks):
        own = np.flatnonzero(links["block"] == k)
        for part in filter(len, _slabs(search, own[np.argsort(rows[own])])):
            read = read_rows(run, genes.name, genes.source, rows[part])
            values[:, part] = read.T[search.cohort.samples.shown]
    return values


def _first_genes(run: Run, search: LocusSearch, found: Found) -> dict[str, Any]:
    """Keep the values of each locus's first genes in cis, so that plots need no study."""
    links = found.links[found.links["selected"] & found.links["cis"]].groupby("locus").head(KEPT_GENES)
    columns = {key: np.full(len(links), "", object) for key in ("block", "id", "name")}
    for k, genes in enumerate(search.blocks):
        own, described = (links["block"] == k).to_numpy(), _described(search, genes.name)
        rows = links["row"].to_numpy()[own]
        columns["block"][own], columns["id"][own] = genes.name, described["feature"].values[rows].astype(str)
        columns["name"][own] = names(described)[rows].astype(str)
    values, locus = _values(run, search, links), links["locus"].to_numpy(int)
    leading = np.full((len(values), len(found.loci)), np.nan, np.float32)
    numbers, first = np.unique(locus, return_index=True)
    leading[:, numbers] = values[:, first]
    return _along("gene", columns | {"locus": locus + 1}, "gene_") | {
        "gene_value": (("sample", "gene"), values),
        "leading_value": (("sample", "locus"), leading),
    }


def _block_attributes(search: LocusSearch, name: str) -> dict[str, Any]:
    assay = search.cohort.assays[search.cohort.names.index(name)]
    attrs = {"assay": assay.stored_name, "unplaced": search.layout.unplaced[name], "labelled": assay.labelled}
    return attrs | ({"genome": search.genome} if search.genome else {}) | recorded(assay.data_type).attrs


def _genes(search: LocusSearch, found: Found, k: int) -> xr.Dataset:
    genes, links = search.blocks[k], found.links[found.links["block"] == k]
    columns = {"locus": links["locus"] + 1, "feature": links["row"], **{key: links[key] for key in _LINKS}}
    attrs = _block_attributes(search, genes.name) | {"two_sided": genes.two_sided, "order": k}
    return _described(search, genes.name).assign(_along("link", columns, "link_")).assign_attrs(attrs)


def _follows(search: LocusSearch, scores: Sequence[np.ndarray]) -> dict[str, list[Any]]:
    """Return the clinical columns that explain part of each locus's score.

    Ranks are used, or the few samples with an amplicon would make any small class stand out.
    """
    found = {}
    for number, score in enumerate(scores, 1):
        ranks = normal_scores(score[None])[0]
        shares: list[Any] = [[name, explains(column, ranks)] for name, column in search.columns.items()]
        found[str(number)] = sorted((pair for pair in shares if pair[1]), key=lambda pair: -pair[1])
    return found


def _assumptions(found: Found) -> dict[str, Any]:
    """Return how the copy number was read and tested, for the summary and the methods."""
    segments = found.segments
    return {
        "probes": len(segments.probes),
        "scarce_probes": segments.scarce,
        "empty_probes": segments.empty,
        "sparse_arms": [
            arm.name for arm, sparse in zip(segments.arms, segments.sparse_arms, strict=True) if sparse
        ],
        "sex_chromosomes": any(arm.single_copy for arm in segments.arms),
        "denoised": int(np.count_nonzero(segments.noise > 0)),
        "scale": segments.scale,
        "scale_stated": segments.scale_stated,
        "cap": CAP,
        "call_unit": "copies",
        "rounds": ROUNDS,
        "threshold": found.thresholds,
    }


def loci_nodes(run: Run, search: LocusSearch, found: Found) -> dict[str, xr.Dataset]:
    """Return the result's nodes by name. That of its root is empty."""
    cohort, segments, along = search.cohort, found.segments, search.cohort.names[search.k]
    peaks, shown = np.array([locus.peak for locus in found.loci], int), cohort.samples.shown
    by_sample = _by_sample(search, found, peaks)
    against_outcome = _outcome(search, by_sample["score"], by_sample["arm_level"])
    for name, values in by_sample.items():
        by_sample[name] = values[shown]
    calls, arms = arm_calls(segments, cohort.groups, search.settings.min_change)
    nodes = {genes.name: _genes(search, found, k) for k, genes in enumerate(search.blocks)}
    nodes[along] = xr.Dataset(
        {name: (("sample", "locus"), values) for name, values in by_sample.items()}
        | {"arm_call": (("sample", "arm"), calls[shown])}
        | {"focal_changes": ("sample", _focal_changes(found)[shown])}
        | found_groups(cohort)
        | _along("arm", arms, "arm_")
        | _first_genes(run, search, found)
        | _track(search, found)
        | _carried(search, found),
        {"sample": cohort.samples.labels[shown]},
        _block_attributes(search, along) | _assumptions(found),
    )
    attrs = attributes("loci", cohort, vars(search.settings), run.seed)
    attrs["settings"] = {key: x for key, x in attrs["settings"].items() if key not in ("penalty", "keep")}
    attrs |= {"along": along, "follows": _follows(search, list(by_sample["score"].T))}
    columns = _root(search, found, peaks) | _listed(search, found) | against_outcome
    root = xr.Dataset(_along("locus", columns), {"locus": np.arange(1, len(peaks) + 1)}, attrs)
    return {"": root} | nodes
