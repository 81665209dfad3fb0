"""The search: split the patients at the clearest gap, and look again in both parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcca._errors import DccaError
from dcca.analysis.subtyping._null import GapTest
from dcca.inputs._rare import FEWEST_PATIENTS
from dcca.stats._classes import Discriminant
from dcca.stats._gaps import clearest_gaps, fewest_points, two_means


@dataclass(frozen=True)
class Split:
    """Each side holds the numbers of its patients."""

    sides: tuple[np.ndarray, np.ndarray]
    p_value: float  # It pays for the views, and for the other groups that were searched.
    z: float
    has_gap: bool


@dataclass(frozen=True)
class Search:
    scores: np.ndarray  # patients x axes
    views: Sequence[np.ndarray]  # each patients x components. The first is the mean over the blocks
    test: GapTest
    alpha: float

    def _sides(
        self, seen: np.ndarray, above: np.ndarray, unseen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A patient who lacks the view's assay joins the side that the other assays speak for."""
        if len(unseen):
            odds = Discriminant.of(self.scores[seen], above.astype(int)).log_odds(self.scores[unseen])
            seen = np.r_[seen, unseen]
            above = np.r_[above, odds[:, 1] > odds[:, 0]]
        return np.sort(seen[~above]), np.sort(seen[above])

    def clearest(self, group: np.ndarray) -> Split | None:
        """Return the split at a group's clearest gap, or None if it is too small to have one."""
        fewest = fewest_points(len(self.scores))
        price = len(self.views) * len(self.scores) / len(group)
        splits = []
        for view in self.views:
            known = ~np.isnan(view[group]).any(axis=1)
            if known.sum() < 2 * fewest:
                continue
            cloud = view[group[known]]
            (z,), (above,) = clearest_gaps(cloud[None], fewest)
            if np.isfinite(z):
                p_value = min(price * self.test.p_value(z, cloud.shape, self.alpha / price), 1)
                sides = self._sides(group[known], above, group[~known])
                splits.append(Split(sides, p_value, z, p_value <= self.alpha))
        if gaps := [split for split in splits if split.has_gap]:
            return max(gaps, key=lambda split: split.z)
        return min(splits, key=lambda split: split.p_value, default=None)

    def _centred(self, group: np.ndarray) -> np.ndarray:
        cloud = np.nan_to_num(self.views[0][group])
        return cloud - cloud.mean(axis=0)

    def _forced(self, group: np.ndarray, clearest: Split | None) -> Split | None:
        """Return the cut that two means give, from the group's longest axis."""
        cloud = self._centred(group)
        longest = np.linalg.svd(cloud, full_matrices=False)[0][:, 0]
        above = two_means(cloud[None], longest[None, None])[0, 0] > 0
        if min(above.sum(), (~above).sum()) < FEWEST_PATIENTS:
            return None
        split = Split((group[~above], group[above]), 1.0, -np.inf, has_gap=False)
        return split if clearest is None else replace(split, p_value=clearest.p_value)

    def _next(
        self, groups: list[np.ndarray], offers: list[Split | None], forced: bool
    ) -> tuple[int, Split] | None:
        """Return the group to split next, and how. Without a gap, the widest group is cut."""
        gaps = [(k, split) for k, split in enumerate(offers) if split is not None and split.has_gap]
        if gaps or not forced:
            return max(gaps, key=lambda pair: pair[1].z, default=None)
        for k in np.argsort([-np.sum(self._centred(group) ** 2) for group in groups]).tolist():
            if (split := self._forced(groups[k], offers[k])) is not None:
                return k, split
        raise DccaError(
            f"These patients cannot be cut into more than {len(groups)} subtypes of at least "
            f"{FEWEST_PATIENTS}. Ask for fewer."
        )

    def splits(self, count: int | None) -> tuple[list[np.ndarray], list[Split]]:
        """Return the subtypes, the largest first, and the splits in the order in which they were made."""
        groups = [np.arange(len(self.scores))]
        offers = [self.clearest(groups[0])]
        made = []
        while len(groups) != count and (step := self._next(groups, offers, count is not None)):
            k, split = step
            made.append(split)
            groups[k : k + 1] = split.sides
            offers[k : k + 1] = map(self.clearest, split.sides)
        return sorted(groups, key=len, reverse=True), made
