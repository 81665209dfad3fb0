"""Two blocks that share two factors, whose patients form a continuum or three classes."""

import numpy as np

from tests.helpers import labelled

CORNERS = 6 * np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])  # 6 deviations apart
CLOUDS = {
    "normal": lambda random, classes: random.normal(size=(len(classes), 2)),
    "skewed": lambda random, classes: random.lognormal(0, 0.7, (len(classes), 2)),
    "heavy": lambda random, classes: random.standard_t(3, (len(classes), 2)),
    "even": lambda random, classes: random.random((len(classes), 2)),
    "classes": lambda random, classes: CORNERS[classes] + random.normal(size=(len(classes), 2)),
}


def blocks_of(cloud, seed, n=300, p=80):
    """Return the blocks and the classes. Each factor moves a quarter of the features."""
    random = np.random.default_rng(seed)
    classes = random.choice(3, n, p=[0.5, 0.3, 0.2])
    factors = CLOUDS[cloud](random, classes)
    factors = (factors - factors.mean(axis=0)) / factors.std(axis=0)
    signal = np.pad(np.repeat(factors * [2, 1.6], p // 4, axis=1), ((0, 0), (0, p - 2 * (p // 4))))
    return {name: labelled(signal + random.normal(size=(n, p)), name) for name in "ab"}, classes
