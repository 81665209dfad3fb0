"""A problem, and how its replicates become a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from dcca.solver.blocks._coarse import Cells
from dcca.solver.blocks._gram import gram_factors
from dcca.solver.blocks._pool import SERIAL, Pool
from dcca.solver.blocks._proxy import Proxy, Sketching, sketches, variances
from dcca.solver.blocks._rescale import rescale, rescale_once
from dcca.solver.blocks._standardize import Tally
from dcca.solver.blocks._training import screening_scores
from dcca.solver.blocks._view import View
from dcca.solver.fitting._batch import Batch
from dcca.solver.fitting._cross import CrossProducts
from dcca.solver.fitting._solution import Solution
from dcca.solver.fitting._starts import PLAIN, Start
from dcca.solver.penalties._penalties import Penalty
from dcca.solver.replicates._response import Response
from dcca.solver.replicates._sampling import Replicate, Sampling
from dcca.solver.replicates._screen import strongest
from dcca.solver.replicates._shuffles import (
    Even,
    Flipping,
    Kind,
    Reordering,
    Rotation,
    Shuffle,
    Shuffling,
    deviations,
    drawn,
)

TOGETHER = 12  # replicates whose scales one pass finds; more would hold more than they save
_MANY_SAMPLES = 400  # from which shuffles under covariates cost enough to be made in float32
_SMALL = 1e7  # values of a block, whose spectrum then takes longer than a pass over it
_EMPTY = 1e-5  # an eigenvalue this far below the first is rounding error


class TooManyComponents(Exception):
    """The data hold only args[0] components."""


@dataclass(frozen=True)
class Member:
    """One block of a problem, on all the samples."""

    view: View
    penalty: Penalty
    variance: np.ndarray  # of each sample, beyond the covariates
    proxy: Proxy | None = None
    even_proxy: Proxy | None = None  # the same, for shuffles that act on samples of one variance
    coarse: Member | None = None  # the block on its coarse level, which then has the variances and proxies
    cells: Cells | None = None  # if this is a coarse level

    @classmethod
    def of(cls, view: View, penalty: Penalty, tally: Tally) -> Member:
        """As standardised. It is not ready for fits until its problem is `prepared`."""
        coarse = None if tally.cells is None else cls(view, penalty, view.data.spread, cells=tally.cells)
        return cls(view, penalty, view.data.spread, tally.proxy, coarse=coarse)

    def with_hidden_noise(self, proxy: Proxy, view: View, sampling: Sampling, *, even: bool) -> Proxy:
        """Add the noise inside any cells, without which starts would be others than on the probes.

        For shuffles that make the samples `even`, it has the variances that they assume. They then leave it
        as it is. Any other noise would give the observed data components that no shuffle has.
        """
        if self.cells is None or proxy.sketched:
            return proxy
        variance = deviations(self.variance) ** 2 if even else np.ones(view.n)
        return proxy.with_noise(self.cells.hidden(view) * variance / variance.mean(), sampling)


@dataclass(frozen=True)
class Problem:
    """All that replicates share."""

    members: Sequence[Member]
    covariates: np.ndarray  # samples x columns, with the intercept
    design: np.ndarray
    gram: bool = True  # whether starts use proxies; if not, they iterate over the data
    starts: Sequence[Start] = (PLAIN,)
    keep: float = 0.2  # the share of features that screening keeps
    sketching: Sketching = field(default_factory=Sketching)
    groups: np.ndarray | None = None  # each sample's, if some belong together

    @property
    def coarse(self) -> Problem:
        """What replicates run on."""
        return replace(self, members=[member.coarse or member for member in self.members])

    @property
    def views(self) -> list[View]:
        return [member.view for member in self.members]

    @property
    def n(self) -> int:
        return self.members[0].view.n

    @property
    def adjusts(self) -> bool:
        return self.covariates.shape[1] > 1

    def sampling(self, k: int, weights: Sequence[np.ndarray | None] = (None,)) -> Sampling:
        present = self.members[k].view.data.source.present
        return Sampling.of(self.covariates, [present * (1.0 if w is None else w) for w in weights])

    def sketched(self, member: Member) -> int:
        """Return the directions of its sketch, or 0 if its proxy is exact."""
        return self.sketching.directions(self.n, member.view.data.p, member.cells is not None)

    def _bare_proxies(self, k: int, views: Sequence[View], sampling: Sampling, pool: Pool) -> list[Proxy]:
        if directions := self.sketched(self.members[k].coarse or self.members[k]):
            return sketches(views, sampling, directions, k, pool)
        return [Proxy(rows) for rows in gram_factors(views, sampling, pool)]

    def _proxies(self, k: int, views: Sequence[View], sampling: Sampling, pool: Pool) -> list[Proxy]:
        member = self.members[k].coarse or self.members[k]
        return [
            member.with_hidden_noise(bare, views[i], sampling.take(slice(i, i + 1)), even=self.adjusts)
            for i, bare in enumerate(self._bare_proxies(k, views, sampling, pool))
        ]

    def _scaled_member(self, k: int, pool: Pool) -> Member:
        member, sampling = self.members[k], self.sampling(k)
        view, proxy, cells = member.view, member.proxy, member.coarse and member.coarse.cells
        if self.adjusts:
            (view,) = rescale(view.data, sampling, pool, count_gaps=True)
            view, proxy = replace(view, fill=None), None  # on all the samples, a gap's mean is 0 already
        scaled = Member(view, member.penalty, member.variance, proxy)
        if not cells or not view.p:
            return scaled
        cells, means = cells.under(view, sampling, pool)
        variance = variances(means, None, sampling, pool)
        return replace(scaled, coarse=Member(means, member.penalty, variance, cells=cells))

    def _with_proxies(self, member: Member, bare: Proxy, sampling: Sampling, shuffled: bool) -> Member:
        proxy = member.with_hidden_noise(bare, member.view, sampling, even=self.adjusts)
        if not (shuffled and any(start.spectral for start in self.starts)):
            return replace(member, proxy=proxy)
        even = proxy if self.adjusts else member.with_hidden_noise(bare, member.view, sampling, even=True)
        even = even.evened(Even.of(sampling.orthonormal, member.variance))
        for start, form in product(self.starts, (proxy, even)):
            start.rows(form)  # so that the workers get it ready made
        return replace(member, proxy=proxy, even_proxy=even)

    def _ready(self, k: int, pool: Pool, starts: bool, shuffled: bool) -> Member:
        """The member, with the variances and proxies of the level that replicates run on."""
        member, sampling = self.members[k].coarse or self.members[k], self.sampling(k)
        bare = member.proxy
        if starts and self.gram and bare is None:
            (bare,) = self._bare_proxies(k, [member.view], sampling, pool)
        variance = member.variance if member.cells else variances(member.view, bare, sampling, pool)
        if self.groups is not None:  # a larger group's sum varies more; its samples correlate by about half
            variance = variance * (1 + np.bincount(self.groups)[self.groups]) / 2
        member = replace(member, variance=variance)
        if bare is not None:
            member = self._with_proxies(member, bare, sampling, shuffled)
        return replace(self.members[k], coarse=member) if member.cells else member

    def prepared(self, pool: Pool = SERIAL, *, starts: bool = True, shuffled: bool = True) -> Problem:
        """With its blocks scaled for its covariates. Fits to all the samples and features need `starts`.

        One that will not be `shuffled` is spared the spectra that only a test needs.
        """
        every = range(len(self.members))
        scaled = replace(self, members=[self._scaled_member(k, pool) for k in every])
        outer, inner = pool.nested(outside=all(view.n * view.p < _SMALL for view in scaled.coarse.views))
        ready = outer.spread(lambda _, k: scaled._ready(k, inner, starts, shuffled), None, every)
        return replace(self, members=list(ready))

    def screening(self, k: int, view: View, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the scores of all the data's features: those of the view's, smoothed, and the places kept."""
        scores = scores if view.p == len(scores) else scores[view.features]
        scores = self.members[k].penalty.smooth(scores, view)
        return scores, strongest(scores, view.count, self.keep)

    def _scaled(self, k: int, replicates: Sequence[Replicate], sampling: Sampling, pool: Pool) -> list[View]:
        """Block k as each replicate's training samples standardise it."""
        keys = [None if r.weight is None else r.weight.tobytes() for r in replicates]
        rows = {key: i for i, key in enumerate(keys) if key is not None}  # one for each distinct weighting
        views: dict[bytes | None, View] = {None: self.members[k].view}
        if rows:
            distinct = replace(sampling, shuffling=Shuffling()).take(np.array(list(rows.values())))
            scale = rescale_once if replicates[0].returns else rescale
            found = scale(views[None].data, distinct, pool, count_gaps=self.adjusts)
            cells = self.members[k].cells
            views.update(zip(rows, map(cells.as_probes, found) if cells else found, strict=True))
        return [views[key] for key in keys]

    def _views(self, k: int, replicates: Sequence[Replicate], sampling: Sampling, pool: Pool) -> list[View]:
        """Each replicate's view of block k, scaled and screened."""
        views = self._scaled(k, replicates, sampling, pool)
        responses = {i: r.response for i, r in enumerate(replicates) if r.response is not None and views[i].p}
        if responses:
            screened = sampling.take(np.array(list(responses)))
            scores = screening_scores(views[0].data, screened, list(responses.values()), pool)
            for i, score in zip(responses, scores, strict=True):
                views[i] = views[i].keep(self.screening(k, views[i], score)[1])
        return views

    @cached_property
    def flippings(self) -> list[Flipping]:
        """Each block's change of no sign. Every batch of a test shares their matrices."""
        found = []
        for k, member in enumerate(self.members):
            even = Even.of(self.sampling(k).orthonormal, member.variance)
            flipping = Flipping.of(np.ones((1, self.n)), even, self.groups)
            found.append(flipping.rounded() if self.n > _MANY_SAMPLES else flipping)
        return found

    def _shuffling(self, k: int, shuffles: Sequence[Shuffle], still: Sampling) -> Shuffling:
        kind, draws = drawn(shuffles, k, self.n)
        if kind is Kind.NONE:
            return Shuffling()
        if kind is Kind.SIGNS:
            return self.flippings[k].with_signs(draws)
        if not self.adjusts:
            return Reordering(draws)
        rotation = Rotation.of(draws, Even.of(still.orthonormal, self.members[k].variance))
        return rotation.rounded() if self.n > _MANY_SAMPLES else rotation

    def _samplings(self, replicates: Sequence[Replicate]) -> list[Sampling]:
        weights = [r.weight for r in replicates] if any(r.weight is not None for r in replicates) else [None]
        shuffles = [r.shuffle for r in replicates]
        by_samples: dict[bytes, Sampling] = {}  # blocks with the same samples share the covariates' basis
        found = []
        for k, member in enumerate(self.members):
            if (key := member.view.data.source.present.tobytes()) not in by_samples:
                by_samples[key] = self.sampling(k, weights)
            still = by_samples[key]
            found.append(replace(still, shuffling=self._shuffling(k, shuffles, still)))
        return found

    def _shared_proxies(self, samplings: Sequence[Sampling]) -> list[list[Proxy]]:
        """Return those of replicates that see the blocks as the problem has them."""
        evened = not samplings[0].shuffling.only_reorders
        proxies = (
            member.even_proxy if evened and member.even_proxy else member.proxy for member in self.members
        )
        return [[proxy] for proxy in proxies if proxy is not None]

    def batch(
        self,
        replicates: Sequence[Replicate] = (Replicate(),),
        pool: Pool = SERIAL,
        *,
        starts: bool = True,
        borrows: bool = False,
    ) -> Batch:
        """The replicates, ready to be fitted together. Without `starts`, the caller gives the fits theirs.

        A fold that `borrows` takes its proxies from the whole cohort's, which spares a pass over the data.
        A proxy knows only its own block, so how the held-out samples pair the blocks stays unseen.
        """
        samplings, penalties = self._samplings(replicates), [member.penalty for member in self.members]
        if all(r.weight is None and r.response is None for r in replicates):
            blocks = [pool.block([view], many_fits=True) for view in self.views]
            cross = CrossProducts(blocks, samplings, len(replicates), self.design)
            proxies, coarse = self._shared_proxies(samplings), any(member.cells for member in self.members)
            return Batch(cross, penalties, self.starts, proxies, pool, shared=True, approximate_starts=coarse)
        blocks, proxies = [], []
        for k, sampling in enumerate(samplings):
            views, found = [], []
            lent = self.members[k].proxy if borrows else None
            for at in (slice(lo, lo + TOGETHER) for lo in range(0, len(replicates), TOGETHER)):
                views += self._views(k, replicates[at], sampling.take(at), pool)
                if starts and self.gram and lent is None:
                    found += self._proxies(k, views[at], sampling.take(at), pool)
            if lent is not None:
                found = [lent.within(sampling.take(slice(i, i + 1))) for i in range(len(replicates))]
            blocks.append(pool.block(views))
            proxies += [found] if found else []
        cross = CrossProducts(blocks, samplings, len(replicates), self.design)
        return Batch(cross, penalties, self.starts, proxies, pool)

    def fitted(
        self,
        response: Response | None,
        bounds: np.ndarray,
        count: int,
        sweeps: int,
        pool: Pool,
        first: np.ndarray | None = None,
    ) -> tuple[Batch, Solution]:
        """Fit so many components of the observed data, on every probe.

        The first begins from the scores `first`, or else from its own starts. It converges on any coarse
        level before it moves to the probes.
        """
        observed, needs_starts = [Replicate(response=response)], first is None or count > 1
        batch = self.coarse.batch(observed, pool, starts=needs_starts)
        values, firsts = np.ones((1, 1, 1)), []
        if needs_starts:
            values, scores = batch.eigenvectors(count)
            if (held := max(1, int(np.sum(values[:, 0, 0] > _EMPTY * max(values[0, 0, 0], 1))))) < count:
                raise TooManyComponents(held)
            firsts = list(scores)
        if first is not None:
            firsts[:1] = [batch.given(first)]
        if any(member.coarse for member in self.members):
            coarse_fit = batch.fit(bounds, sweeps, firsts[0])
            batch = self.batch(observed, pool, starts=False)
            firsts[0] = batch.given(coarse_fit.scores[0])
        return batch, batch.components(bounds, sweeps, values, firsts)
