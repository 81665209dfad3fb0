"""A block cut at the workers' shares, each piece complete in itself and kept by its worker."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcca.cluster._job import Job
from dcca.cluster.shares._layout import ShareLayout
from dcca.solver.blocks._block import Block

Fetch = Callable[[Sequence[Job]], Iterable[Any]]  # the jobs' values, in order


class Pieces:
    """Piece i is the value of jobs[i], and has the features spans[i, v] of the block's view v."""

    def __init__(self, block: Block, layout: ShareLayout) -> None:
        views = list(block.views)
        data, spans, sizes = views[0].data, [], []
        self.p, self.dtype = block.p, data.dtype
        self.jobs: list[Job] = []
        for share in layout.of(data.source):
            ends = np.searchsorted(data.rows, [share.rows.start, share.rows.stop]).astype(np.int32)
            inside = np.array([np.searchsorted(view.features, ends) for view in views])
            if not np.diff(inside).any():
                continue
            part, first, cut = data.cut(share.chunks), int(data.edges[share.chunks.start]), []
            for view, (lo, hi) in zip(views, inside, strict=True):
                kept, track = view.keep(slice(lo, hi)), view.track and view.track.cut(lo, hi)
                cut.append(replace(kept, data=part, features=kept.features - first, track=track))
            self.jobs.append(Job.given(block.of(cut), share.home))
            spans.append(inside)
            sizes.append([view.size for view in cut])
        self.spans = np.array(spans, int).reshape(-1, len(views), 2)
        self.sizes = np.array(sizes, int).reshape(-1, len(views))  # the features that each stands for

    def joined(self, which: np.ndarray, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Fits x features, from each piece's. `which` has each fit's view."""
        out = np.zeros((len(which), self.p), self.dtype)
        for spans, part in zip(self.spans, parts, strict=True):
            for row, values, (lo, hi) in zip(out, part, spans[which], strict=True):
                row[lo:hi] = values[: hi - lo]
        return out

    def split(self, which: np.ndarray, whole: np.ndarray) -> Iterable[np.ndarray]:
        """The inverse of `joined`."""
        for spans in self.spans:
            part = np.zeros((len(which), np.diff(spans).max()), self.dtype)
            for row, values, (lo, hi) in zip(part, whole, spans[which], strict=True):
                row[: hi - lo] = values[lo:hi]
            yield part
