"""The highest stack of intervals on a ring."""

import numpy as np

from dcca.kernels._jit import kernel

_STRETCH = 16  # probes that are passed over together if no interval ends among them


@kernel
def highest_stack(
    sample: np.ndarray, start: np.ndarray, stop: np.ndarray, size: np.ndarray, turn: np.ndarray, probes: int
) -> float:
    """Return the largest sum of sizes over any probe, once each sample's intervals move by its `turn`."""
    jumps = np.zeros(probes)
    ends = np.zeros(probes // _STRETCH + 1, np.bool_)
    level = 0.0
    for i in range(len(size)):
        first, after = start[i] + turn[sample[i]], stop[i] + turn[sample[i]]
        if first >= probes:
            first, after = first - probes, after - probes
        if after >= probes:  # the interval begins again at the first probe
            level, after = level + size[i], after - probes
        jumps[first] += size[i]
        jumps[after] -= size[i]
        ends[first // _STRETCH] = ends[after // _STRETCH] = True
    ends[0] = True  # for the intervals that begin again there
    highest = 0.0
    for stretch in range(len(ends)):
        if ends[stretch]:
            for probe in range(stretch * _STRETCH, min((stretch + 1) * _STRETCH, probes)):
                level += jumps[probe]
                highest = max(highest, level)
    return highest
