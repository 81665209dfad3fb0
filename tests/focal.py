"""Small cohorts with focal events, whose truth is known."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

WIDTH = 100_000  # of a bin


@dataclass
class Planted:
    blocks: dict
    drivers: list  # the chromosome and position of each
    follows: np.ndarray  # whether each gene follows its own copy number
    target_of: np.ndarray  # the driver that moves each gene from afar, or -1


def _block(values, prefix, bins, per_chromosome, width):
    start = bins % per_chromosome * WIDTH + 1
    coords = {
        "feature": [f"{prefix}{j}" for j in range(len(bins))],
        "sample": [f"s{i:03}" for i in range(len(values))],
        "chromosome": ("feature", (bins // per_chromosome + 1).astype(str).astype(object)),
        "position": ("feature", start),
        "end": ("feature", start + width - 1),
    }
    return xr.DataArray(values.T, coords, ("feature", "sample"))


def cohort(seed, n=80, drivers=2, together=False, noise=0.0, chromosomes=5, bins=400, genes=500):
    """Each sample has changes of whole chromosomes, and shorter events at random places.

    Driver k lies on chromosome k + 1. The third is a loss. If `together`, the second has most of the first's
    carriers.
    """
    random, total = np.random.default_rng(seed), chromosomes * bins
    x = np.repeat(random.choice([-0.4, 0, 0, 0, 0.4], (n, chromosomes)), bins, axis=1)
    for row in x:
        for start in random.integers(total, size=random.poisson(6)):
            stop = min(start + 1 + int(random.exponential(15)), (start // bins + 1) * bins)
            row[start:stop] += random.choice([-1, 1]) * random.uniform(0.3, 0.9)
    sites = np.arange(drivers) * bins + random.integers(50, bins - 50, drivers)
    carriers = random.random((drivers, n)) < 0.3
    if together:
        carriers[1] = np.where(random.random(n) < 0.7, carriers[0], carriers[1])
    for k, i in np.argwhere(carriers):
        left, right = random.exponential(8, 2).astype(int).clip(max=45)
        x[i, sites[k] - left : sites[k] + right + 1] += (-1 if k == 2 else 1) * random.uniform(0.6, 2)

    at = np.sort(np.r_[sites, random.choice(np.setdiff1d(np.arange(total), sites), genes - drivers, False)])
    follows = (random.random(genes) < 0.5) | np.isin(at, sites)
    expr, target_of = random.normal(size=(n, genes)) + 2 * follows * x[:, at], np.full(genes, -1)
    for k, site in enumerate(sites):
        far = random.choice(
            np.flatnonzero((abs(at - sites[:, None]) > 50).all(0) & (target_of < 0)), 15, False
        )
        expr[:, far] += 1.5 * x[:, [site]] * random.choice([-1, 1], 15)
        target_of[far] = k
    x += noise * random.normal(size=x.shape)
    blocks = {
        "expr": _block(expr, "g", at, bins, WIDTH // 4),
        "cn": _block(x, "b", np.arange(total), bins, WIDTH),
    }
    places = [(str(k + 1), site % bins * WIDTH + WIDTH // 8) for k, site in enumerate(sites)]
    return Planted(blocks, places, follows, target_of)
