"""Pairs whose correlation rests on a single sample."""

from collections.abc import Iterator

import numpy as np

from dcca._checks import some
from dcca.analysis.cross._band import Band
from dcca.analysis.cross._tiles import Reader, Side

_LOOKED_AT = 20  # of the strongest pairs
_LEFT, _LOST = 0.5, 0.3  # a correlation rests on samples without which it halves, and falls by this much
_FEWEST = 20  # samples, below which one often matters that much by chance


def _values(side: Side, features: np.ndarray) -> np.ndarray:
    values, reader = np.empty((len(features), side.view.n)), Reader(side)
    for i in np.argsort(features):  # so that no chunk is read twice
        values[i] = reader[features[i] : features[i] + 1][0]
    return values


def _rests_on(x: np.ndarray, y: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """For each pair of rows, which have length 1. `samples` marks those to do without."""
    r = np.sum(x * y, axis=1)
    x, y = (
        np.ma.masked_array(values, np.broadcast_to(samples, x.shape)).anom(axis=1).filled(0)
        for values in (x, y)
    )
    rest = (
        np.sign(r)
        * np.sum(x * y, axis=1)
        / np.sqrt(np.maximum(np.sum(x**2, axis=1) * np.sum(y**2, axis=1), 1e-24))
    )
    return (rest < _LEFT * abs(r)) & (rest < abs(r) - _LOST)


def about_pairs(names: str, band: Band, found: np.ndarray, labels: np.ndarray) -> Iterator[str]:
    """Of the pairs `found` in a band."""
    strongest, numbers = (
        found[np.argsort(-abs(found["correlation"]), kind="stable")[:_LOOKED_AT]],
        np.arange(len(labels)),
    )
    if len(labels) < _FEWEST or not len(strongest):
        return
    x, y = _values(band.held, strongest["column"]), _values(band.streamed, strongest["row"])
    heaviest, of = abs(x * y).argmax(axis=1), f"of the {len(strongest)} strongest pairs of {names}"
    if (ruled := _rests_on(x, y, heaviest[:, None] == numbers)).any():
        yield (
            f"{ruled.sum()} {of} owe over half of their correlation to a single sample "
            f"({some(labels[np.unique(heaviest[ruled])])}). Check those samples, or use ranks (dcca rank)."
        )
