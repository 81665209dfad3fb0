"""Cohorts with the flaws of real ones. Their two blocks share nothing else, unless a factor is planted."""

import numpy as np

from tests.helpers import labelled


def clean(random, n, p):
    return lambda signal: random.normal(size=(n, p)) + signal, None


def gaps(random, n, p):
    """Two named batches move every feature, and a quarter of the samples lack 40% of their values."""
    batch = np.arange(n) % 2
    lacks = np.where(np.arange(n) < n // 4, 0.4, 0.02)[:, None]

    def block(signal):
        values = random.normal(size=(n, p)) + signal + 2 * random.normal(size=(2, p))[batch]
        return np.where(random.random((n, p)) < lacks, np.nan, values)

    return block, {"batch": np.array(["A", "B"])[batch]}


def skewed(random, n, p):
    """The noise is log-normal, and six batches and ten numbers move every feature."""
    batch = np.arange(n) % 6
    numbers = random.normal(size=(n, 10))

    def block(signal):
        effects = random.normal(size=(6, p))[batch] + numbers @ random.normal(size=(10, p))
        return random.lognormal(size=(n, p)) + signal + effects

    return block, {"batch": batch.astype(str), **{f"c{i}": x for i, x in enumerate(numbers.T)}}


def skewed_alone(random, n, p):
    """The noise is log-normal, with values below 0, so that no logarithm mends it."""
    return lambda signal: random.lognormal(size=(n, p)) - 1 + signal, None


def plates(random, n, p):
    """Six plates are numbered from 1."""
    plate = np.arange(n) % 6
    noise = lambda: random.normal(size=(n, p)) + 0.7 * random.normal(size=(6, p))[plate]  # noqa: E731
    return lambda signal: noise() + signal, {"plate": plate + 1}


def triplets(random, n, p):
    """Each patient has three samples, and nobody says so."""
    patient = np.arange(n) // 3
    noise = lambda: 0.84 * random.normal(size=(n, p))[patient] + 0.55 * random.normal(size=(n, p))  # noqa: E731
    return lambda signal: noise() + signal, None


def noisy(random, n, p):
    """A sixth of the samples are twice as noisy in both blocks."""
    spread = np.where(np.arange(n) < n // 6, 2, 1)[:, None]
    return lambda signal: spread * random.normal(size=(n, p)) + signal, None


def counts(random, n, p):
    """A sample that is sequenced deeply in one block is so in the other."""
    depth = np.exp(0.3 * random.normal(size=(n, 1)))
    means = lambda signal: np.exp(random.normal(4, 1, p) + 0.4 * (random.normal(size=(n, p)) + signal))  # noqa: E731
    return lambda signal: random.poisson(depth * means(signal)).astype(float), None


FLAWS = {x.__name__: x for x in (clean, gaps, skewed, skewed_alone, plates, triplets, noisy, counts)}


def cohort(flaw, seed, strength=0.0, n=60, p=200):
    """Return the blocks, which lie on two chromosomes, and the covariates. The factor moves 20 features."""
    random = np.random.default_rng(seed)
    block, covariates = FLAWS[flaw](random, n, p)
    signal = strength * random.normal(size=(n, 1)) * (np.arange(p) < 20) if strength else 0
    return {name: labelled(block(signal), name, np.arange(p) * 2 // p + 1) for name in "ab"}, covariates
