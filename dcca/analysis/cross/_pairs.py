"""`top_pairs`: the most correlated pairs of features, with family-wise p-values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from dcca._checks import choice, known_blocks, limited, whole
from dcca.analysis.cross import _tiles
from dcca.analysis.cross._band import Band, band_size
from dcca.analysis.cross._doubts import about_pairs
from dcca.analysis.cross._null import Null, strongest
from dcca.analysis.cross._search import FOUND, PairSearch, look
from dcca.analysis.cross._tiles import Side
from dcca.cluster._stage import Stage
from dcca.engine._noisy import noisy_in
from dcca.engine._provenance import attributes, digest
from dcca.engine._run import Path, Run
from dcca.inputs._blocks import as_assays, copy_number_among
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import FURTHEST, STRIDE, Layout
from dcca.inputs._resampling import on_ranks
from dcca.kernels._peaks import column_peaks
from dcca.solver.penalties._penalties import Lasso
from dcca.stats._permutation import p_values

_ROUNDING = 1e-5  # a shuffle that changes nothing must count as reaching the observed value
_FUTURE = 2e11  # multiplications in one future take a few seconds, so a checkpoint loses no more
_MOST = 64  # shuffles in one future
_NULL_BYTES = 32  # bytes for each shuffle's result and its sorted copy
_SIGNS = {None: 0, "positive": 1, "negative": -1}
_ROW_BYTES = 400  # bytes for each listed pair, in the search and in the table


def _roles(sides: Sequence[Side], regional: set[int]) -> dict[tuple[int, int], bool]:
    """Order each pair as the block whose features are listed, and then the one that has regions.

    The value says whether both blocks have regions.
    """

    def rank(k: int) -> tuple[bool, bool, int]:
        return k in regional, len(sides[k].places) > 0, sides[k].p

    pairs = (sorted(pair, key=rank) for pair in combinations(range(len(sides)), 2))
    return {(i, j): i in regional for i, j in pairs}


def _described(layout: Layout, k: int, side: Side, features: np.ndarray, prefix: str) -> dict[str, Any]:
    rows, placed = side.rows[features], features < len(side.places)
    known, start = layout.assays[k].coordinates(), np.zeros(len(rows), np.int64)
    start[placed] = side.places.start[features[placed]]
    columns = {
        "block": layout.assays[k].name,
        "feature": known["feature"].values[rows],
        "symbol": known["symbol"].values[rows] if "symbol" in known else "",
        "chromosome": np.where(placed, np.array([*layout.labels, ""], dtype=object)[start // STRIDE], ""),
        "position": pd.arrays.IntegerArray(start % STRIDE, ~placed),
    }
    return {prefix + key: column for key, column in columns.items()}


def _searched(run: Run, names: str, search: PairSearch) -> np.ndarray:
    found, tasks = np.empty(0, FOUND), list(search.tasks())
    with run.progress.bar(names, len(tasks)) as advance:
        for more in run.pool.spread(look, search, tasks):
            found = search.prune(np.concatenate([found, more]))
            advance(1)
    run.runner.release()
    return found


def _listed(layout: Layout, pair: tuple[int, int], search: PairSearch, found: np.ndarray) -> pd.DataFrame:
    band = search.band
    ends = {pair[0]: (band.held, found["column"]), pair[1]: (band.streamed, found["row"])}
    first, second = sorted(pair)
    return pd.DataFrame(
        _described(layout, first, *ends[first], "")
        | _described(layout, second, *ends[second], "other_")
        | {"correlation": found["correlation"].astype(np.float64).clip(-1, 1), "cis": search.in_cis(found)}
    )


def top_pairs(
    blocks: Mapping[Any, Any],
    *,
    count: int = 1000,
    where: Literal["both", "cis", "trans"] = "both",
    sign: Literal["positive", "negative"] | None = None,
    distance: int = 1_000_000,
    per: Literal["chromosome", "feature", "pair"] = "chromosome",
    along: str | Sequence[str] | None = None,
    regions: Any = None,
    permutations: int = 0,
    seed: int = 0,
    checkpoint: Path = None,
    covariates: Any = None,
    factors: str | Sequence[str] = (),
    strata: Any = None,
    groups: Any = None,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The `count` most correlated pairs of features from different blocks, strongest first.

    Arguments not listed here are as in `tune`.

    Parameters
    ----------
    where, distance
        A pair is in cis when at most `distance` base pairs lie between its features. ``"cis"`` computes only
        that band, and ``"trans"`` takes the pairs on different chromosomes. ``"both"`` takes every pair,
        also those that lie further apart on one chromosome or have no place.
    sign
        Search only for correlations of this sign, such as the ``"negative"`` ones of miRNAs with their
        targets. The p-values are then one-sided.
    per
        ``"chromosome"`` lists only a gene's best probe on each chromosome, so that the neighbours of one
        probe cannot fill the list. ``"feature"`` lists each gene's one best probe, and ``"pair"`` every pair.
    along
        The blocks that hold the probes in that rule. The default is any block of copy number, and
        otherwise the one of each pair with more features.
    regions
        As in `cross_map`.
    permutations
        Shuffles behind `p_value`, the chance that any pair searched would be as strong were the blocks
        independent. Each costs as much as the search. Blocks whose long tails would mislead them are ranked.

    Returns
    -------
    pandas.DataFrame
        The columns are `block`, `feature`, `chromosome` and `position`, the same with ``other_``, and
        `correlation`, `cis` and `p_value`. `cis` is missing if either feature has no position.

    Examples
    --------
    >>> dcca.top_pairs({"mirna": study["mirna"], "expr": study["expr"]}, sign="negative", count=50)
    """
    choice("where", where, ["both", "cis", "trans"])
    if sign is not None:
        choice("sign", sign, ["positive", "negative"])
    choice("per", per, ["chromosome", "feature", "pair"])
    count, permutations = whole("count", count), limited("permutations", permutations, 0)
    distance = min(whole("distance", distance, 0), FURTHEST)
    # Trans leaves out the whole chromosome, since the gain of an arm ties its genes to all of its probes.
    reach = FURTHEST if where == "trans" else distance
    layout = Layout(as_assays(blocks), regions, None if where == "both" else f"A search in {where}")
    cohort = Cohort(
        layout.assays, Lasso(), covariates=covariates, factors=factors, strata=strata, groups=groups
    )
    cohort.check_shuffles(permutations)
    if permutations and (ranks := on_ranks(cohort)):
        cohort.warn(f"{ranks.strip()} The correlations are of those.")
        cohort = cohort.for_test()
    named = [along] if isinstance(along, str | int) else along
    if named is None:
        named = [assay.name for assay in layout.assays if copy_number_among([assay])]
    known_blocks("along", named, cohort.names)
    pairs = sum(
        band_size(layout.places[i], layout.places[j], distance)
        if where == "cis"
        else len(layout.assays[i].matrix) * len(layout.assays[j].matrix)
        for i, j in cohort.pairs
    )
    # The kernel is compiled first, so that a cap on memory counts its code.
    column_peaks(np.zeros((1, 1), np.float32), 0, np.zeros(1, np.float32), np.zeros(1, np.int32))
    with Run(client, memory, progress, seed, checkpoint) as run:
        kept = _ROW_BYTES * min(count, pairs) + _NULL_BYTES * permutations
        _tiles.admit(run, cohort, pairs * (1 + permutations), kept)
        problem = _tiles.read(run, cohort)
        sides = _tiles.sides_of(problem, layout.places)
        # Robust residuals are small where the covariates have leverage, in every block, as in quiet samples.
        noisy = bool(len(noisy_in(problem, cohort))) or (problem.adjusts and bool(cohort.tested_by_ranks()))
        roles = _roles(sides, {cohort.names.index(str(x)) for x in named})
        bands = {(i, j): Band(sides[i], sides[j], reach) for i, j in roles}
        settings: dict[str, Any] = {"where": where, "distance": distance}
        settings |= {"sign": sign} if sign else {}  # so that an earlier checkpoint still matches
        settings["along"] = sorted(
            {cohort.names[k] for pair, both in roles.items() for k in pair[not both :]}
        )
        places = digest(*(x for at in layout.places for x in (at.start, at.end)))
        run.resume("pairs", cohort, settings | {"places": places})
        table = None
        for pair, both in roles.items():
            search = PairSearch(bands[pair], where, per, count, both and per == "chromosome", _SIGNS[sign])
            listed = _searched(run, names := " and ".join(cohort.names[k] for k in sorted(pair)), search)
            for doubt in about_pairs(names, bands[pair], listed, cohort.samples.labels):
                cohort.warn(doubt)
            more = _listed(layout, pair, search, listed)
            table = pd.concat([table, more]).sort_values("correlation", key=lambda r: -abs(r), kind="stable")
            table = table.head(count).reset_index(drop=True)
        assert table is not None
        table["p_value"] = np.nan
        if permutations:
            batch = int(np.clip(_FUTURE / (max(pairs, 1) * len(cohort)), 1, _MOST))
            null = Null(bands, where, cohort.draws(run.seed), _SIGNS[sign], noisy)
            (found,) = run.replicates(
                Stage(
                    "permutations", strongest, null, permutations, {"strongest": ()}, batch, method=1 + noisy
                )
            )
            table["p_value"] = p_values(abs(table["correlation"].to_numpy()), found["strongest"], _ROUNDING)
    settings |= {"count": count, "per": per, "regions": layout.regions, "permutations": permutations}
    if (unplaced := table[["position", "other_position"]].isna().any(axis=1)).any():
        table["cis"] = table["cis"].astype("boolean").mask(unplaced)
    table = table.drop(columns=[name for name in ("symbol", "other_symbol") if (table[name] == "").all()])
    table.attrs = attributes("pairs", cohort, settings, seed) | {"unplaced": layout.unplaced}
    del table.attrs["settings"]["penalty"]
    return table
