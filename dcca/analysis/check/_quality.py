"""Samples that are empty, noisy or repeated."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dcca.analysis.check._look import Finding, Look
from dcca.inputs._grouping import pairs_in, repeated_ids
from dcca.inputs._samples import Samples
from dcca.stats._alike import alike, can_compare, less_factors
from dcca.stats._spread import robust_deviation

_NOISY, _SURELY = 1.6, 5  # times the usual noise, and robust deviations above it


def empty(look: Look) -> Iterator[Finding]:
    for sample in np.flatnonzero(look.present & ~look.usable).tolist():
        gaps = f"{look.missing[sample]:.0%} of its values are missing."
        yield Finding(
            sample, "empty", look.name, "All its values are the same." if look.constant[sample] else gaps
        )


def scatter(look: Look) -> np.ndarray:
    """Each sample's usual distance from what the block's principal components predict; NaN if unknown."""
    if not can_compare(look.compared):
        return np.full(len(look.usable), np.nan)
    sizes = np.maximum(np.linalg.norm(look.compared, axis=0), 1e-6)  # or a noisy sample is a component itself
    return np.median(abs(less_factors(look.compared / sizes)), axis=0) * sizes


def noisy(look: Look, noise: np.ndarray) -> Iterator[Finding]:
    known = look.usable & (noise > 0)
    if known.sum() <= look.usable.sum() / 2:
        return
    usual = np.median(noise[known])
    spread = robust_deviation(noise[known])
    limit = max(_NOISY * usual, usual + _SURELY * spread)
    for sample in np.flatnonzero(known & (noise > limit)).tolist():
        yield Finding(
            sample, "noisy", look.name, f"Its noise is {noise[sample] / usual:.1f} times the usual."
        )


def repeats(looks: Sequence[Look], clinical: Any, samples: Samples) -> Iterator[Finding]:
    """A finding names the later sample of a pair, so that leaving those out keeps one of each set."""
    named = set()
    for (first, later), blocks in alike({look.name: look.compared for look in looks}).items():
        if later not in named:
            named.add(later)
            sizes = " and ".join(f"{likeness.correlation:.2f} in {name}" for name, likeness in blocks.items())
            evidence = f"Beyond what many samples share, the two correlate by {sizes}."
            yield Finding(later, "repeat", ", ".join(blocks), evidence, first)
    for name, groups in repeated_ids(clinical, samples):
        for first, later in pairs_in(groups):
            if later not in named:
                named.add(later)
                yield Finding(later, "repeat", "clinical", f"The two have the same {name}.", first)
