"""Samples that come in families, whose members are alike in every feature."""

import numpy as np
import pandas as pd

from tests.helpers import labelled

DESIGNS = {"triplets": [3] * 20, "twins": [2] * 30, "families of 1 to 5": [1, 2, 3, 4, 5] * 5}


def family_of(sizes):
    family = np.repeat(np.arange(len(sizes)), sizes)
    return pd.Series(family, [f"s{i:03}" for i in range(len(family))], name="family")


def alike(random, family, features, likeness=0.7):
    """Samples x features. Two members of a family have the correlation `likeness`."""
    shared, own = (
        random.normal(size=(family.max() + 1, features)),
        random.normal(size=(len(family), features)),
    )
    return likeness**0.5 * shared[family] + (1 - likeness) ** 0.5 * own


def blocks_of(seed, sizes, likeness=0.7, features=(60, 80), strength=0.0):
    """Two blocks on two chromosomes, and the families. Their first 10 features share a factor of
    `strength`."""
    random, family = np.random.default_rng(seed), family_of(sizes)
    factor, blocks = alike(random, family, 1, likeness), {}
    for name, p in zip("ab", features, strict=True):
        x = alike(random, family, p, likeness)
        x[:, :10] += strength * factor
        blocks[name] = labelled(x, name, 1 + np.arange(p) * 2 // p)
    return blocks, family
