"""A problem, and the one kind of replicate: a map on the n-long scores, and a scale for each feature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca.solver.blocks._block import Block
from dcca.solver.blocks._gram import flattened, proxies, variances
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._rescale import rescale
from dcca.solver.blocks._screen import screening_scores, strongest
from dcca.solver.blocks._stack import Stack
from dcca.solver.fitting._batch import Batch
from dcca.solver.penalties._penalties import Penalty
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Even, Sampling, deviations

TOGETHER = 12  # replicates whose scales one pass finds; more would hold more than they save


@dataclass(frozen=True)
class Replicate:
    """A shuffle, fold, split, half or bootstrap, screened or not. The default is the data as observed."""

    weight: np.ndarray | None = None  # how often each sample trains
    orders: Sequence[np.ndarray] | None = None  # each block's shuffle, which must not move the weights
    response: Response | None = None  # the outcome to screen against
    signs: Sequence[np.ndarray] | None = None  # each block's changes of sign; a batch has them in all or none


@dataclass(frozen=True)
class Problem:
    """Blocks on all the samples, with their penalties, and all else that replicates share."""

    blocks: Sequence[Block]
    penalties: Sequence[Penalty]
    covariates: np.ndarray  # samples x columns, with the intercept
    design: np.ndarray
    gram: bool = True  # whether starts may use n x n matrices; if not, they iterate over the data
    robust: bool = False  # whether a flattened start is tried too
    keep: float = 0.2  # the share of features that screening keeps
    flat: Sequence[np.ndarray] = ()  # the flattened proxies
    flat_even: Sequence[np.ndarray] = ()  # the same for shuffles that act through `Even`
    variances: Sequence[np.ndarray] = ()  # of each sample in each block, beyond the covariates

    @property
    def n(self) -> int:
        return self.blocks[0].n

    @property
    def adjusts(self) -> bool:
        return self.covariates.shape[1] > 1

    @property
    def tries(self) -> int:
        """The starts that each fit takes. A start's sign matters only under a constraint."""
        return (1 + self.robust) * (1 + any(penalty.sign for penalty in self.penalties))

    def sampling(self, k: int, weights: Sequence[np.ndarray | None] = (None,)) -> Sampling:
        present = self.blocks[k].data.source.present
        return Sampling.of(self.covariates, [present * (1.0 if w is None else w) for w in weights])

    def prepared(self, pool: Pool = SERIAL, *, starts: bool = True) -> Problem:
        """With its blocks scaled for its covariates, and with the proxies that shuffles share."""
        blocks = list(self.blocks)
        for k, block in enumerate(blocks):
            if self.adjusts:
                (block,) = rescale(block.data, self.sampling(k), pool, count_gaps=True)
            if starts and self.gram and block.proxy is None:
                block = replace(block, proxy=proxies([block], self.sampling(k), pool)[0])
            blocks[k] = block
        spreads = [variances(block, self.sampling(k), pool) for k, block in enumerate(blocks)]
        found = [block.proxy for block in blocks if self.robust and block.proxy is not None]
        flat = [flattened(x) for x in found]
        even = [flattened(x, Even.of(self.sampling(k), spreads[k])) for k, x in enumerate(found)]
        return replace(self, blocks=blocks, flat=flat, flat_even=even, variances=spreads)

    def scaled(self, k: int, replicates: Sequence[Replicate], pool: Pool = SERIAL) -> list[Block]:
        """Block k as each replicate's training samples standardise it."""
        keys = [None if r.weight is None else r.weight.tobytes() for r in replicates]
        weights = {key: r.weight for key, r in zip(keys, replicates, strict=True) if key is not None}
        blocks: dict[bytes | None, Block] = {None: self.blocks[k]}
        if weights:
            sampling = self.sampling(k, list(weights.values()))
            found = rescale(self.blocks[k].data, sampling, pool, count_gaps=self.adjusts)
            blocks.update(zip(weights, found, strict=True))
        return [blocks[key] for key in keys]

    def screening(self, k: int, block: Block, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the scores of all the data's features: those of the block's, smoothed, and the places kept."""
        scores = self.penalties[k].smooth(scores if block.p == len(scores) else scores[block.features], block)
        return scores, strongest(scores, block.count, self.keep)

    def _own_blocks(
        self, k: int, replicates: Sequence[Replicate], sampling: Sampling, pool: Pool, *, starts: bool
    ) -> list[Block]:
        blocks = self.scaled(k, replicates, pool)
        responses = {
            i: r.response for i, r in enumerate(replicates) if r.response is not None and blocks[i].p
        }
        if responses:
            own = sampling.take(np.array(list(responses)))
            scores = screening_scores(blocks[0].data, own, list(responses.values()), pool)
            for i, score in zip(responses, scores, strict=True):
                blocks[i] = blocks[i].keep(self.screening(k, blocks[i], score)[1])
        if starts and self.gram:
            found = proxies(blocks, sampling, pool)
            blocks = [replace(block, proxy=proxy) for block, proxy in zip(blocks, found, strict=True)]
        return blocks

    def batch(
        self, replicates: Sequence[Replicate] = (Replicate(),), pool: Pool = SERIAL, *, starts: bool = True
    ) -> Batch:
        """The replicates, ready to be fitted together. Without `starts`, the caller gives the fits theirs."""
        weighted = any(r.weight is not None for r in replicates)
        shared = not weighted and all(r.response is None for r in replicates)
        flipping = {k for r in replicates for k, signs in enumerate(r.signs or ()) if (signs < 0).any()}
        evened = any(r.signs is not None or (self.adjusts and r.orders is not None) for r in replicates)
        ready = self.flat_even if evened else self.flat
        blocks: list[Block | Stack] = []
        samplings, plain, flat = [], [], []
        for k, block in enumerate(self.blocks):
            sampling = self.sampling(k, [r.weight for r in replicates] if weighted else [None])
            if any(r.orders is not None for r in replicates):
                order = np.array([np.arange(self.n) if r.orders is None else r.orders[k] for r in replicates])
                sampling = replace(sampling, order=order)
            if signs := [r.signs[k] for r in replicates if r.signs is not None and k in flipping]:
                sampling = replace(sampling, signs=np.array(signs))
            if signs or (self.adjusts and sampling.order is not None):
                sampling = sampling.evened(self.variances[k])
            own = [block] if shared else []
            for at in (
                slice(lo, lo + TOGETHER) for lo in range(0, 0 if shared else len(replicates), TOGETHER)
            ):
                own += self._own_blocks(k, replicates[at], sampling.take(at), pool, starts=starts)
            if starts and self.gram:
                found = [b.proxy for b in own if b.proxy is not None]
                plain.append(_together(found))
                if self.robust:
                    flat.append(_together([ready[k]] if shared else [flattened(x) for x in found]))
            blocks.append(block if shared else Stack([replace(b, proxy=None) for b in own]))
            samplings.append(sampling)
        kinds = [plain or None, *([flat] if flat else [])]
        noise = [deviations(variance) for variance in self.variances] if evened and shared else []
        return Batch(blocks, samplings, len(replicates), self.penalties, self.design, kinds, pool, noise)


def _together(proxies: Sequence[np.ndarray]) -> np.ndarray:
    if len(proxies) == 1:
        return proxies[0][None]
    out = np.zeros((len(proxies), max(map(len, proxies)), proxies[0].shape[1]), proxies[0].dtype)
    for place, proxy in zip(out, proxies, strict=True):
        place[: len(proxy)] = proxy
    return out
