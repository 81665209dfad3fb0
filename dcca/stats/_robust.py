"""A spread that outliers do not move. SciPy's would take half a second to import."""

import numpy as np

_QUARTILE = 0.6745  # of the standard normal law


def robust_deviation(values: np.ndarray) -> float:
    """The median absolute deviation, scaled to be the standard deviation of normal values."""
    return float(np.median(abs(values - np.median(values))) / _QUARTILE)
