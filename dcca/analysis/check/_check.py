"""`check`: whether the samples are who they claim to be, and fit to be analysed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._errors import DccaError
from dcca.analysis._clinical import clinical_of
from dcca.analysis.check import _quality, _sex, _swaps
from dcca.analysis.check._look import KEPT_BYTES, WORK_BYTES, Finding, Look, kept_values
from dcca.engine._run import Run
from dcca.inputs._assay import Assay
from dcca.inputs._blocks import as_assays, copy_number_among, whole_assays
from dcca.inputs._cohort import Cohort
from dcca.inputs._places import Layout
from dcca.inputs._samples import join
from dcca.results._checked import COLUMNS, Matrices
from dcca.segments._read import admit, segments_of
from dcca.segments._segments import Segments
from dcca.stats._alike import can_compare

_PAIR_BYTES = 16  # for each pair of samples, while they are matched; and a quarter of that afterwards


class Check:
    """`untold` gathers what could not be told, and why."""

    def __init__(self, assays: Sequence[Assay], clinical: Any, along: str | None = None) -> None:
        self.layout = Layout(assays, compared=False)  # on another build, samples only match less well
        self.clinical = clinical
        assays = self.layout.assays
        self.names = [assay.name for assay in assays]
        self.samples = join(assays, pairwise=len(assays) > 2, read=False)
        self.sources = [assay.source(at) for assay, at in zip(assays, self.samples.columns, strict=True)]
        self.untold: list[str] = []
        self.matrices = Matrices()
        copies = copy_number_among(assays, along)
        self.k = None if copies is None else self.names.index(copies.name)

    def _admit(self, run: Run) -> None:
        values, pairs = [kept_values(source) for source in self.sources], len(self.samples) ** 2
        kept = (
            KEPT_BYTES * sum(values) + WORK_BYTES * max(values) + _PAIR_BYTES * pairs * (1 + len(values) / 4)
        )
        admit(run, self.sources, self.k or 0, 3 * max(source.chunk_bytes for source in self.sources), kept)

    def _segments(self, run: Run) -> Segments | None:
        if self.k is None:
            self.untold.append(
                "Swaps: no block was taken for copy number with positions. If one is, name it with along= "
                "(--along)."
            )
            return None
        return segments_of(run, self.layout, self.k, self.samples.columns[self.k], self.layout.genome(self.k))

    def _swaps(self, look: Look, copies: Look, segments: Segments) -> Iterator[Finding]:
        found, labels = _swaps.matches(look, segments, look.usable & copies.usable), self.samples.labels
        if found is None:
            self.untold.append(
                f"Swaps in {look.name}: that needs {_swaps.FEWEST_GENES} features with positions, and "
                f"{_swaps.FEWEST_SAMPLES} samples that {copies.name} has too."
            )
            return
        self.matrices.add(look.name, copies.name, found.matrix, labels[found.samples])
        if not found.distinct:
            self.untold.append(
                f"Swaps in {look.name}: its samples match no genome of {copies.name} clearly. Either its "
                "features hardly follow their copy number, or the two assays are of other patients."
            )
            return
        yield from (swaps := list(_swaps.swaps(found, look.name, copies.name)))
        named = [sample for swap in swaps for sample in (swap.sample, swap.other_sample or 0)]
        if len(unsure := np.setdiff1d(found.samples[found.unmatched], named)):
            self.untold.append(
                f"Swaps in {look.name}: {len(unsure)} samples could not be checked, because their copy "
                f"number is too flat or their tumour too impure: {some(labels[unsure], 10)}."
            )

    def _sex(self, looks: list[Look]) -> Iterator[Finding]:
        calls = {
            look.name: _sex.from_copies(look) if look.data_type.holds_copies else _sex.from_genes(look)
            for look in looks
            if look.data_type.measured
        }
        if silent := [name for name, own in calls.items() if not own.any()]:
            self.untold.append(f"Sex in {some(silent, 10)}: the sex chromosomes show no two clear levels.")
        stated = dict(_sex.from_clinical(self.clinical, self.samples))
        if coded := [name for name, own in stated.items() if not own.any()]:
            self.untold.append(f"Sex in {some(coded)}: it does not say male or female, and codes vary.")
        calls |= stated
        if self.k is not None and (others := [x for name, x in calls.items() if name != self.names[self.k]]):
            calls[self.names[self.k]] = _sex.without_gains_of_x(calls[self.names[self.k]], others)
        if (hinted := _sex.only_hinted(calls)).any():
            self.untold.append(
                f"Sex of {some(self.samples.labels[hinted], 10)}: either a label is wrong, or the tumour "
                "lost or gained an X or a Y, as many do."
            )
        if sum(own.any() for own in calls.values()) == 1 and not silent:
            self.untold.append("Sex: there is no second assay, nor a clinical column of male and female.")
        return _sex.conflicts(calls, self.names)

    def find(self, run: Run) -> pd.DataFrame:
        self._admit(run)
        segments, found = self._segments(run), list[Finding]()
        with run.progress.bar("Checking the samples"):
            looks = [Look.of(run, self.layout, k, source) for k, source in enumerate(self.sources)]
            for k, look in enumerate(looks):
                found += _quality.empty(look)
                if segments and k == self.k:
                    found += _quality.noisy(look, segments.noise)
                elif look.data_type.measured:
                    found += _quality.noisy(look, _quality.scatter(look))
                if segments and self.k is not None and k != self.k and look.data_type.measured:
                    found += self._swaps(look, looks[self.k], segments)
            found += self._sex(looks)
            found += _quality.repeats(looks, self.clinical, self.samples)
        if small := [look.name for look in looks if not can_compare(look.compared)]:
            self.untold.append(
                f"Repeats and noise in {some(small, 10)}: there are too few features or samples."
            )
        for name, lost in self.samples.left_out.items():
            self.untold.append(f"Samples of {name} that no other block has were not checked: {some(lost)}.")
        return self._table(found)

    def _table(self, found: list[Finding]) -> pd.DataFrame:
        labels, problems = self.samples.labels.astype(str), ["swap", "repeat", "sex", "noisy", "empty"]
        rows = [
            (
                labels[x.sample],
                x.problem,
                "" if x.other_sample is None else labels[x.other_sample],
                x.block,
                x.evidence,
            )
            for x in sorted(found, key=lambda x: (problems.index(x.problem), x.sample))
        ]
        table = pd.DataFrame([list(map(str, row)) for row in rows], columns=COLUMNS, dtype=object)
        untold = [*dict.fromkeys(self.samples.doubts), *self.untold]
        table.attrs = {"samples": len(labels), "untold": untold, "matches": self.matrices}
        return table


def within_discovery(run: Run, cohort: Cohort, clinical: Any) -> dict[str, Any]:
    """What a discovery stores of a check, which must not stop it."""
    whole = whole_assays(cohort.assays)
    try:
        if not whole:
            raise DccaError("its blocks are parts of assays. Run dcca check on the study.")
        table = Check(whole, clinical).find(run)
    except DccaError as error:
        return {"findings": None, "untold": [f"Anything about the samples: {error}"]}
    return {"findings": table.to_numpy().tolist(), "untold": table.attrs["untold"]}


def check(
    blocks: Mapping[Any, Any],
    clinical: Any = None,
    *,
    along: str | None = None,
    client: Any = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """List the samples that may not be who they claim to be, or are unfit to analyse. Nothing is changed.

    Parameters
    ----------
    clinical
        A table with columns of sex or of patients' ids. By default that of the study whose nodes the blocks
        are.
    along
        The block of copy number, which swaps are judged against. By default it is the first of that type.

    Returns
    -------
    pandas.DataFrame
        The columns are `sample`, `problem`, `other_sample`, `block` and `evidence`. A problem is ``"swap"``,
        ``"repeat"``, ``"sex"``, ``"noisy"`` or ``"empty"``. ``attrs["untold"]`` says what could not be
        checked, and `dcca.plot.matches` draws how each sample's genes match each genome.

    Examples
    --------
    >>> suspects = dcca.check({"expr": study["expr"], "cgh": study["cgh"]})  # doctest: +SKIP
    """
    checking = Check(as_assays(blocks, least=1, copies=along), clinical_of(blocks, clinical), along)
    with Run(client, memory, progress) as run:
        return checking.find(run)
