"""Dividing the memory budget between batches of fits and the cache of chunks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcca.cluster._runner import Runner
from dcca.solver import _streamed
from dcca.solver._block import tile_rows
from dcca.solver._recipe import Recipe, rehearse
from dcca.solver._start import BASIS_BYTES, USUAL_STEPS

_WIDEST = 260  # fits in a batch; more gain nothing, and a checkpoint would wait longer
_ENOUGH = 130  # fits that make rereading the data cheap beside multiplying it
_SHAREABLE = 64e6  # bytes of data in one step that are worth dividing among threads
_LARGEST_TEAM = 4
_GAIN = 3  # how much wider streaming must make a batch to pay for its extra passes
_TINY = 3e9  # multiplications that take less time than starting a cluster
_PER_FEATURE = 44  # means, scales, indexes and counts
_PER_RUN, _PER_SORTED_RUN = 12, 56


@dataclass(frozen=True)
class Plan:
    width: int  # fits in one batch
    gram: bool  # whether n x n matrices may be formed
    cache: int  # bytes
    team: int = 1  # threads that work on one batch together
    whole_fit: int = 0  # bytes that the fit to convergence needs
    fold_width: int = 1  # fits that one thread can hold whole
    room: float = np.inf  # bytes for a batch's lasso weights; beyond it they are streamed


def _step_features(recipe: Recipe) -> int:
    """The most features that the penalty works on at once."""
    return recipe.source.shape[0] if recipe.chromosome is None else int(np.bincount(recipe.chromosome).max())


def _bytes_per_fit(recipe: Recipe, *, streamed: bool = False) -> float:
    if recipe.chromosome is None:
        p = recipe.source.shape[0]
        return min(4 * p, _streamed.bytes_per_fit(p)) if streamed else 4 * p
    sizes = np.bincount(recipe.chromosome)
    # Smoothed noise has about 1 / smoothness² runs on a chromosome of any length; signal adds some.
    runs = np.minimum(sizes, 2 / max(recipe.smoothness, 1e-6) ** 2 + 2 * np.sqrt(sizes)).sum()
    return max(4 * sizes.max() + _PER_RUN * runs, _PER_SORTED_RUN * runs)


def plan(
    runner: Runner,
    recipes: Sequence[Recipe],
    *,
    fits: int,
    components: int = 1,
    resampled: bool = False,
    whole_fits: bool = False,
) -> Plan:
    """Plan `fits` short fits and one whole fit. `resampled` tasks standardise or screen for themselves.

    With `whole_fits`, every task runs a fit to convergence.
    """
    runner.budget.after(lambda: rehearse(recipes))
    sizes = [recipe.source.shape[0] for recipe in recipes]
    n, p, signs = recipes[0].source.shape[1], sum(sizes), 2 if any(r.sign for r in recipes) else 1
    wide = sum(size > n for size in sizes)
    proxies, gram_work = 4 * n * n * wide, 16 * n * n * bool(wide)
    gram = gram_work * runner.threads + proxies <= max(runner.budget.bytes / 2, 8 * USUAL_STEPS * p)
    basis = 8 * USUAL_STEPS * (sum(min(size, n) for size in sizes) if gram else p)
    start = 1.2 * max(basis, min(BASIS_BYTES, basis * max(fits, 1)))
    own = _PER_FEATURE * p + gram * proxies

    chunk = max(recipe.source.chunk_bytes for recipe in recipes)
    task = 3 * chunk + 16 * n * min(tile_rows(n), max(sizes)) + 4 * max(sizes) + resampled * own
    scores = 64 * n * (len(recipes) + 1)  # each block's copies, and the temporaries of one product
    per_fit = max(map(_bytes_per_fit, recipes)) + scores
    whole_fit = p * (28 * signs + 24 * components) + start
    setting_out = max(whole_fit if whole_fits else start, gram * gram_work)
    least = max(setting_out, per_fit * signs if fits else 0)
    runner.fit_within(own + max(whole_fit - least, 0), task + least, tiny=max(fits, 20) * 3.0 * n * p < _TINY)

    free = runner.budget.bytes - own - task * runner.threads
    data = sum(recipe.source.nbytes for recipe in recipes)
    wanted = min(_WIDEST, -(-fits // runner.slots) * signs)
    team, room, beside_data = 1, np.inf, (free - data) // (per_fit * runner.threads)
    if beside_data >= min(wanted, _ENOUGH):  # the cache comes first where it leaves room for a fair batch
        width = held = min(wanted, beside_data)
        batches = width * per_fit * runner.threads
    else:  # otherwise wide batches save more, and threads that share one read the data once between them
        if runner.local and 4 * n * max(map(_step_features, recipes)) >= _SHAREABLE:
            team = max(size for size in range(1, _LARGEST_TEAM + 1) if runner.threads % size == 0)
        wanted, share = wanted * team, free * team / runner.threads
        width, held = min(wanted, share // per_fit), free // (per_fit * runner.threads)
        batches = width * per_fit * runner.threads / team
        scratch = 8 * team * tile_rows(n)
        lean = max(_bytes_per_fit(recipe, streamed=True) for recipe in recipes) + scores + scratch
        if width < min(wanted, _ENOUGH) and (wider := min(wanted, share // lean)) >= _GAIN * width:
            width, room, batches = wider, share - wider * (scores + scratch), free
        batches = max(batches, resampled * min(held, wanted) * per_fit * runner.threads)
    cache = int(max(free - max(batches, setting_out * runner.threads, whole_fit), 0))
    whole_fit += task * runner.threads
    return Plan(
        max(int(width), signs),
        bool(gram),
        cache,
        team,
        int(whole_fit),
        max(int(min(held, wanted)), signs),
        float(room),
    )
