"""Blocks cut at the workers' shares, each piece complete in itself and kept by its worker."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcca.solver.blocks._block import Block
from dcca.solver.blocks._pool import Threads
from dcca.solver.blocks._shares import Cluster, Job


def _project(piece: Any, which: np.ndarray, scores: np.ndarray, pool: Threads) -> np.ndarray:
    return piece.project(scores, pool) if isinstance(piece, Block) else piece.project(which, scores, pool)


def score_piece(piece: Any, which: np.ndarray, weights: Any, pool: Threads) -> np.ndarray:
    return piece.score(weights, pool) if isinstance(piece, Block) else piece.score(which, weights, pool)


class Pieces:
    """Of one block, or of a stack's. Piece i has the features spans[i, r] of replicate r."""

    def __init__(self, blocks: Sequence[Block], join: Callable[[list[Block]], Any], cluster: Cluster) -> None:
        data, self.cluster, self.team = blocks[0].data, cluster, Threads(cluster.threads)
        self.p, self.n, self.dtype = max(1, *(block.p for block in blocks)), data.n, data.dtype
        self.jobs: list[Job] = []
        spans, sizes = [], []
        for share in cluster.layout.of(data.source, data.chromosome):
            ends = np.searchsorted(data.rows, [share.rows.start, share.rows.stop]).astype(np.int32)
            own = np.array([np.searchsorted(block.features, ends) for block in blocks])
            if not np.diff(own).any():
                continue
            part, first = data.cut(share.chunks), int(data.edges[share.chunks.start])
            cut = [block.keep(slice(lo, hi)) for block, (lo, hi) in zip(blocks, own, strict=True)]
            sizes.append([piece.size for piece in cut])
            tracks = [block.track and block.track.cut(*at) for block, at in zip(blocks, own, strict=True)]
            cut = [
                replace(piece, data=part, features=piece.features - first, track=track)
                for piece, track in zip(cut, tracks, strict=True)
            ]
            self.jobs.append(Job.given(join(cut), share.home))
            spans.append(own)
        self.spans = np.array(spans, int).reshape(-1, len(blocks), 2)
        self.sizes = np.array(sizes, int).reshape(-1, len(blocks))  # the features that each stands for
        self.whole_chromosomes = data.chromosome is None or cluster.layout.aligned

    @classmethod
    def of(cls, whole: Any, cluster: Cluster) -> Pieces:
        """Of a block or a stack."""
        known = cluster.layout.pieces
        if whole not in known:
            alone = isinstance(whole, Block)
            known[whole] = (
                cls([whole], lambda cut: cut[0], cluster) if alone else cls(list(whole), type(whole), cluster)
            )
        return known[whole]

    def joined(self, which: np.ndarray, parts: Iterator[np.ndarray]) -> np.ndarray:
        """Fits x features, from each piece's."""
        out = np.zeros((len(which), self.p), self.dtype)
        for spans, part in zip(self.spans, parts, strict=True):
            for row, values, (lo, hi) in zip(out, part, spans[which], strict=True):
                row[lo:hi] = values[: hi - lo]
        return out

    def project(self, which: np.ndarray, scores: np.ndarray) -> np.ndarray:
        arguments = which, scores.astype(self.dtype), self.team
        jobs = [Job(_project, [piece], arguments, piece.home) for piece in self.jobs]
        return self.joined(which, iter(self.cluster.fetch(jobs)))

    def score(self, which: np.ndarray, weights: np.ndarray) -> np.ndarray:
        jobs = []
        for piece, spans in zip(self.jobs, self.spans, strict=True):
            own = np.zeros((len(which), np.diff(spans).max()), self.dtype)
            for row, values, (lo, hi) in zip(own, weights, spans[which], strict=True):
                row[: hi - lo] = values[lo:hi]
            if own.any():
                jobs.append(Job(score_piece, [piece], (which, own, self.team), piece.home))
        return sum(self.cluster.fetch(jobs), np.zeros((len(which), self.n)))
