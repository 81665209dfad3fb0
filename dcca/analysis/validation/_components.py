"""The components of a discovery or a fit, in another cohort."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.analysis.validation._gaps import gap_node
from dcca.analysis.validation._statistics import interval, one_sided, residuals, too_few, verdicts
from dcca.inputs._cohort import Cohort
from dcca.results._matching import ENOUGH, Match, match, squared_share, too_little
from dcca.results._nodes import Result, blocks_in, shown, spurious
from dcca.results._projection import averaging, project, read
from dcca.results._subtypes import SUBTYPES, is_split
from dcca.solver.replicates._span import span

Pairs = list[tuple[int, int]]
_UNTESTED = (np.nan,) * 4


@dataclass(frozen=True)
class _Block:
    node: xr.Dataset  # of the result
    listed: np.ndarray  # features x components: the loading or weight of those selected, else 0
    links: Match
    found: np.ndarray  # the features that the cohort has values for
    score: np.ndarray  # samples x components

    @classmethod
    def of(cls, cohort: Cohort, k: int, node: xr.Dataset) -> _Block:
        assay, listed = cohort.assays[k], np.nan_to_num(shown(node)[1])
        wanted = np.flatnonzero(node["weight"].values.any(axis=1) | listed.any(axis=1))
        links = match(node, assay, wanted, any_platform=True)
        # A fit needs only the strongest few features. Without those, the selected ones give the same score.
        found = links.found(len(listed))
        weight = node["weight"].values
        by_list = (squared_share(weight, found) < ENOUGH) & (squared_share(listed, found) >= ENOUGH)
        node = node.assign(weight=node["weight"].copy(data=np.where(by_list, listed, weight)))
        basis = span(cohort.covariates.matrix, np.ones(len(cohort)))[0]
        scored = project(assay, cohort.sources[k], node, links, own=True, basis=basis)
        return cls(node, listed, links, links.found(len(listed), without=scored.empty), scored.score)

    @property
    def matched(self) -> np.ndarray:
        """By component; NaN where the block has no part in it."""
        return squared_share(self.node["weight"].values, self.found)


def claimed(fit: Result) -> np.ndarray:
    """The numbers of the components that there is reason to look for."""
    numbers = fit["component"].values
    if has(fit, Has.SELECTION):
        return numbers[fit["significant"].values]
    return numbers[~np.isin(numbers, spurious(fit))]


def _earlier(fit: Result, names: list[str]) -> np.ndarray:
    """Blocks x blocks x components: the first cohort's correlations, held out if it has those; NaN for a
    pair that was not linked."""
    if has(fit, Has.SELECTION):
        pairs = fit["pair_held_out_correlation"]
    else:
        pairs = fit["pair_correlation"]
        pairs = pairs.copy(
            data=np.where(np.atleast_3d(fit.attrs["settings"].get("design", 1)), pairs, np.nan)
        )
    return pairs.sel(block=names, other_block=names, component=claimed(fit)).values


def _loadings(cohort: Cohort, k: int, block: _Block, given: list[np.ndarray], aims: np.ndarray) -> np.ndarray:
    """Features x components: each correlation with that column of `aims`, beyond that component's `given`."""
    rows, mix = averaging(block.links, len(block.listed))
    bases = [span(columns, np.ones(len(cohort)))[0] for columns in given]
    found = np.zeros((len(rows), len(bases)))
    for part, raw in read(cohort.assays[k], cohort.sources[k], rows, block.links.flipped):
        values = np.ma.masked_invalid(raw.astype(np.float64))
        values = (values - values.mean(axis=1, keepdims=True)).filled(0)
        squares = np.sum(values**2, axis=1)
        for c, basis in enumerate(bases):
            left = squares - np.sum((values @ basis) ** 2, axis=1)
            found[part, c] = values @ aims[:, c] / np.sqrt(np.where(left > 1e-9 * squares, left, np.inf))
    loading = mix.T @ found
    return np.where((block.listed != 0) & (loading != 0), loading, np.nan)


def _unit(columns: np.ndarray) -> np.ndarray:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _block_node(cohort: Cohort, block: _Block, loading: np.ndarray, score: np.ndarray) -> xr.Dataset:
    """With the selected features only."""
    at, compared = np.flatnonzero(block.listed.any(axis=1)), ~np.isnan(loading)
    agree = np.sum(compared & (loading * block.listed > 0), axis=0)
    variables = {
        "score": (("sample", "component"), score[cohort.samples.shown]),
        "matched": ("component", block.matched),
        "compared": ("component", compared.sum(axis=0)),
        "same_sign": ("component", agree / np.where(compared.any(axis=0), compared.sum(axis=0), np.nan)),
        "earlier": (("feature", "component"), np.where(block.listed, block.listed, np.nan)[at]),
        "loading": (("feature", "component"), loading[at]),
    }
    labels = {
        "sample": cohort.samples.labels[cohort.samples.shown],
        "feature": block.node["feature"].values[at],
    }
    labels |= (
        {"symbol": ("feature", block.node["symbol"].values[at])} if "symbol" in block.node.coords else {}
    )
    return xr.Dataset(variables, labels, {"matched_by": block.links.by, "earlier": shown(block.node)[0]})


def _testable(cohort: Cohort, blocks: list[_Block], earlier: np.ndarray, numbers: np.ndarray) -> list[Pairs]:
    """For each component, the linked pairs of which enough was matched."""
    matched, found, doubts = np.array([block.matched for block in blocks]), [], []
    for c, number in enumerate(numbers):
        linked = [(i, j) for i, j in combinations(range(len(blocks)), 2) if not np.isnan(earlier[i, j, c])]
        found.append([(i, j) for i, j in linked if (matched[[i, j], c] >= ENOUGH).all()])
        short = sorted({k for pair in linked for k in pair if matched[k, c] < ENOUGH})
        for k in short:
            doubts.append(
                f"Component {number}: {too_little(cohort.names[k], matched[k, c], blocks[k].links.doubts)}"
            )
        doubts += [f"Component {number} links no two of these blocks. Give the others too."] * (not linked)
    if doubts and not any(found):
        raise DccaError(doubts[0])
    for doubt in [*(doubt for block in blocks for doubt in block.links.doubts), *doubts]:
        cohort.warn(doubt)
    return found


def _why_untested(cohort: Cohort, pairs: Pairs, given: np.ndarray, scores: np.ndarray) -> str:
    """For a component without a p-value. Its `scores` are samples x blocks."""
    if not pairs:
        return "too few features matched"
    if too_few(given, cohort.groups):
        return "too few samples"
    flat = [cohort.names[k] for k in np.unique(pairs) if not scores[:, k].any()]
    return f"{' and '.join(flat) or 'a score'} does not vary"


def component_nodes(fit: Result, cohort: Cohort, alpha: float) -> dict[str, xr.Dataset]:
    numbers, nodes, names = claimed(fit), dict(blocks_in(fit)), cohort.names
    blocks = [_Block.of(cohort, k, nodes[name].sel(component=numbers)) for k, name in enumerate(names)]
    earlier, raw = _earlier(fit, names), np.stack([block.score for block in blocks], axis=1)
    linked = _testable(cohort, blocks, earlier, numbers)

    # Each component is given the covariates, and every block's scores of the components before it.
    given = [np.hstack([cohort.covariates.matrix, *raw.T[:c].swapaxes(1, 2)]) for c in range(len(numbers))]
    scores, aims = np.zeros((2, *raw.shape))  # samples x blocks x components
    pair_r, pair_p = np.full((2, *earlier.shape), np.nan)
    rows, before = [], np.full(len(numbers), np.nan)
    for c, pairs in enumerate(linked):
        scores[:, :, c] = residuals(given[c], raw[:, :, c])
        unit = _unit(scores[:, :, c])
        pair_r[:, :, c] = unit.T @ unit
        for i, j in pairs:
            pair_p[[i, j], [j, i], c] = one_sided(given[c], raw[:, i, c], raw[:, j, c], cohort.groups)
            aims[:, [i, j], c] += unit[:, [j, i]]
        if not pairs:
            rows.append(_UNTESTED)
            continue
        first, second = np.array(pairs).T
        p = np.minimum(np.fmin.reduce(pair_p[first, second, c]) * len(pairs), 1)
        rows.append((*interval(given[c], raw[:, first, c], raw[:, second, c], cohort.groups), p))
        before[c] = earlier[first, second, c].mean()

    flags = np.full(len(numbers), "", object)
    for c in np.flatnonzero([np.isnan(row).any() for row in rows]).tolist():
        flags[c], rows[c] = _why_untested(cohort, linked[c], given[c], raw[:, :, c]), _UNTESTED
        if linked[c]:
            cohort.warn(
                f"Component {numbers[c]} could not be tested in these {len(cohort)} samples: {flags[c]}."
            )

    by_pair, labels = ("block", "other_block", "component"), np.array(names, dtype=object)
    root = xr.Dataset(
        {
            "earlier_correlation": ("component", before),
            **verdicts("component", rows, alpha),
            "flag": ("component", flags),
            "pair_correlation": (by_pair, pair_r),
            "pair_p_value": (by_pair, pair_p),
        },
        {"component": numbers, "block": labels, "other_block": labels},
    )
    found = {}
    for k, block in enumerate(blocks):
        loading = _loadings(cohort, k, block, given, _unit(aims[:, k]))
        found[names[k]] = _block_node(cohort, block, loading, scores[:, k])
    if is_split(fit):
        enough = {
            name: np.where(x.matched >= ENOUGH, x.score, np.nan)
            for name, x in zip(names, blocks, strict=True)
        }
        found[SUBTYPES] = gap_node(fit, cohort, enough, alpha)
    return {"/": root, **found}
