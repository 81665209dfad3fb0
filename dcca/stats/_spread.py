"""A standard deviation that outliers do not move."""

import numpy as np
from scipy.special import ndtri


def robust_deviation(values: np.ndarray) -> float:
    """Return the median absolute deviation, on the scale of a normal law's standard deviation.

    Every analysis needs it, and to import SciPy's own would take half a second.
    """
    return float(np.median(abs(values - np.median(values))) / ndtri(0.75))
