"""Shuffles as index vectors: reordering a block's rows equals reordering its n-long scores."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Orders:
    """In fit f, block k stands for X[index[k][f]]. None leaves a block as it is."""

    index: tuple[np.ndarray | None, ...]
    fits: int

    @classmethod
    def none(cls, blocks: int, fits: int = 1) -> "Orders":
        return cls((None,) * blocks, fits)

    def take(self, fits: np.ndarray) -> "Orders":
        return Orders(tuple(None if index is None else index[fits] for index in self.index), len(fits))

    def shuffle(self, k: int, scores: np.ndarray) -> np.ndarray:
        """From block k's own order of samples to the order in which the blocks meet."""
        index = self.index[k]
        return scores if index is None else np.take_along_axis(scores, index, axis=1)

    def unshuffle(self, k: int, scores: np.ndarray) -> np.ndarray:
        index = self.index[k]
        if index is None:
            return scores
        own = np.empty_like(scores)
        np.put_along_axis(own, index, scores, axis=1)
        return own
