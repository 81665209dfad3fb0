"""The highest stack of intervals on a ring."""

import numpy as np

from dcca.kernels._jit import kernel


@kernel
def highest_stack(
    sample: np.ndarray, start: np.ndarray, stop: np.ndarray, size: np.ndarray, turn: np.ndarray, probes: int
) -> float:
    """Return the largest sum of sizes over any probe, once each sample's intervals move by its `turn`."""
    jumps, level = np.zeros(probes), 0.0
    for i in range(len(size)):
        first, after = start[i] + turn[sample[i]], stop[i] + turn[sample[i]]
        if first >= probes:
            first, after = first - probes, after - probes
        if after >= probes:  # the interval begins again at the first probe
            level, after = level + size[i], after - probes
        jumps[first] += size[i]
        jumps[after] -= size[i]
    highest = 0.0
    for jump in jumps:
        level += jump
        highest = max(highest, level)
    return highest
