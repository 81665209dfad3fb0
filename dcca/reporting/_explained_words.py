"""What the findings go with, in words. A loss is told by its depth, so its effects change their sign here."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import listed, some
from dcca.datatypes._types import type_of
from dcca.reporting._words import counted
from dcca.results import _explained as stored
from dcca.results._events import events_phrase
from dcca.results._explained import BY_RANKS, CLINICAL, CORRELATION, DIFFERENCE, HAZARD_RATIO, SETS
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result
from dcca.results._sorts import LOCUS, SORTS, Sort

_TECHNICAL = "technical"
_NAMED = 4  # classes or sets in a sentence
_NEARLY = 0.8  # a class in which a finding is high names it, unless one in which it is low is far closer
_BARE = re.compile(
    r"pos\w*|neg\w*|yes|no|true|false|high|low|w(ild.?)?t(ype)?|mut\w*|[\d.+-]+|.", re.IGNORECASE
)


def _q_value(row: Any) -> str:
    """Say so where the q-value is not from the interval's own test."""
    source = {"values": "", "values, doubled": "", "": "", BY_RANKS: " by ranks"}
    return f"q = {row.q_value:.2g}{source.get(row.tested_by, f' by the {row.tested_by}')}"


def _interval(row: Any) -> str:
    return f"{row.lower:.2f} to {row.upper:.2f}, {_q_value(row)}"


def _outlook(row: Any) -> str:
    """Where no finite ratio fits, the correlation tells the side."""
    worse = row.correlation > 0 if np.isnan(row.effect) else row.effect > 1
    return "worse" if worse else "better"


def _hazard(row: Any, subject: str, carried: bool) -> str:
    if np.isnan(row.effect):
        return (
            f"there is no finite ratio of hazards: survival is {_outlook(row)} with {subject}, "
            f"without exception (q = {row.q_value:.2g})"
        )
    unit = subject if carried else f"each standard deviation of {subject}"
    return f"{unit} has a hazard ratio of {row.effect:.2f} ({_interval(row)})"


def _hazard_given(row: Any) -> str:
    if not row.given:
        return ""
    start = f" Given {' and '.join(row.given.rsplit(', ', 1))}, "
    if np.isnan(row.effect_given):
        return f"{start}no ratio can be estimated."
    limits = f"{row.lower_given:.2f} to {row.upper_given:.2f}"
    return f"{start}the ratio is {row.effect_given:.2f} ({limits}, q = {row.q_value_given:.2g})."


def _class(row: Any) -> str:
    """Name a class. One such as "Positive" says nothing until its column is read, so that goes first."""
    return f"{row.column} = {row.level}" if _BARE.fullmatch(row.level) else f"{row.level} ({row.column})"


def _by_how_much(row: Any) -> str:
    least, most = sorted([abs(row.lower), abs(row.upper)])
    return f"{_class(row)} by {abs(row.effect):.2f} ({least:.2f} to {most:.2f}, {_q_value(row)})"


def _names(links: pd.DataFrame) -> pd.Series:
    symbols = links["symbol"].fillna("") if "symbol" in links else links["feature"]
    return symbols.mask(symbols == "", links["feature"])


def _turned(tests: pd.DataFrame, loss: np.ndarray) -> pd.DataFrame:
    """Reverse the effects of the rows that are about a loss."""
    ratio, turned = tests["measure"] == HAZARD_RATIO, tests.copy()
    for view in ("", "_given"):
        for name, source in (("effect", "effect"), ("lower", "upper"), ("upper", "lower")):
            reverse = (-tests[source + view]).mask(ratio, 1 / tests[source + view])
            turned[name + view] = tests[name + view].mask(loss, reverse)
    return turned.assign(correlation=tests["correlation"].mask(loss, -tests["correlation"]))


class Meanings:
    """The findings of an explained result, each by its label, such as "locus 3"."""

    def __init__(self, result: Result) -> None:
        self.result, self.findings = result, stored.findings(result)
        self.fdr = result[CLINICAL].attrs["fdr"]
        self._attributes = [owner[CLINICAL].attrs for owner in stored.owners(result)]
        self._technical = {name for attrs in self._attributes for name in attrs["technical"]}

    def _signs(self, table: pd.DataFrame) -> np.ndarray:
        return self.findings["sign"].loc[table["finding"]].to_numpy()

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The clinical tests, with the closest tie first."""
        tests = stored.clinical_tests(self.result)
        tests = _turned(tests, self._signs(tests) < 0)
        closeness = tests["correlation"].abs() * np.where(tests["effect"] > 0, 1, _NEARLY)
        return tests.iloc[np.argsort(-closeness.to_numpy(), kind="stable")]

    @cached_property
    def _passed(self) -> dict[tuple[str, str], list[Any]]:
        """The significant tests by finding and measure. Of a column with two classes, one is enough."""
        found: dict[tuple[str, str], list[Any]] = {}
        classes = self.tests.groupby(["finding", "column"])["level"].transform("size")
        passing = self.tests[self.tests["q_value"] <= self.fdr]
        for row in passing[
            ~(passing.duplicated(["finding", "column"]) & (classes[passing.index] == 2))
        ].itertuples():
            measure = _TECHNICAL if row.column in self._technical else row.measure
            found.setdefault((row.finding, measure), []).append(row)
        return found

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The gene sets that pass in any view, the most significant first."""
        sets = stored.gene_sets(self.result, self.fdr)
        return sets.assign(up=sets["effect"] * self._signs(sets) > 0)

    @cached_property
    def _set_rows(self) -> dict[Any, Any]:
        return self.sets.groupby(["finding", "block"]).indices

    @cached_property
    def _survival(self) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {}
        for row in self.tests[self.tests["measure"] == HAZARD_RATIO].itertuples():
            found.setdefault(str(row.finding), []).append(row)
        return found

    @cached_property
    def _with_other_tests(self) -> set[str]:
        """The findings that were tested against more than survival."""
        return set(self.tests["finding"][self.tests["measure"] != HAZARD_RATIO])

    @cached_property
    def trans(self) -> pd.DataFrame | None:
        return stored.in_trans(loci_in(self.result)) if has_loci(self.result) else None

    @cached_property
    def blocks(self) -> list[str]:
        """The blocks whose sets were tested. Methylation comes last, since up there does not mean active."""
        names = self.result[SETS].attrs["order"] if SETS in self.result.children else []
        return sorted(names, key=self._up_is_not_active)

    def _up_is_not_active(self, block: str) -> bool:
        return not type_of(self.result[SETS][block]).rises_with_copies

    def passed(self, label: str, measure: str) -> list[Any]:
        """Return a finding's significant tests of one measure. Those of technical columns are kept apart."""
        return self._passed.get((label, measure), [])

    def main_classes(self, label: str) -> list[Any]:
        """Return the closest class's test. After a marker such as "her2 = Positive" comes a subtype's too."""
        rows = self.passed(label, DIFFERENCE)
        if self.sort(label).is_class:  # It is rarer wherever another is commoner, which says little.
            rows = [row for row in rows if row.effect > 0]
        named = [x for x in rows if not _BARE.fullmatch(x.level) and x.effect * rows[0].effect > 0]
        return list(dict.fromkeys(rows[:1] + named[:1]))

    def sort(self, label: str) -> Sort:
        return SORTS[self.findings["sort"][label]]

    def survival(self, label: str) -> list[Any]:
        return self._survival.get(label, [])

    def holds_when_adjusted(self, row: Any) -> bool:
        """Return whether a hazard ratio passes both as it is and given age and classes, on the same side."""
        turns = (row.effect - 1) * (row.effect_given - 1) < 0
        return bool(row.q_value <= self.fdr and row.q_value_given <= self.fdr and not turns)

    def least_q_value(self, label: str) -> float:
        rows = (row for measure in (DIFFERENCE, HAZARD_RATIO) for row in self.passed(label, measure))
        return min((row.q_value for row in rows), default=1)

    def _sets(self, label: str, block: str) -> pd.DataFrame:
        return self.sets.iloc[self._set_rows.get((label, block), [])]

    def _class_phrase(self, label: str) -> str:
        if not (rows := self.main_classes(label)):
            return ""
        word = self.sort(label).more_in_heading[int(rows[0].effect < 0)]
        return f"{word} in {' and '.join(map(_class, rows))}"

    def _set_phrase(self, label: str) -> str:
        """Name the first block's best set in each direction."""
        if not self.blocks:
            return ""
        own, whose = self._sets(label, self.blocks[0]), f" in {self.blocks[0]}"
        best = own[own["q_value"] <= self.fdr].drop_duplicates("up").sort_values("up", ascending=False)
        phrase = ", ".join(f"{stored.readable(x.set)} {'up' if x.up else 'down'}" for x in best.itertuples())
        return phrase + whose * bool(phrase and self._up_is_not_active(self.blocks[0]))

    def _noted(self, key: str, label: str) -> Any:
        """Return what the explanation that holds a finding keeps of it under this attribute."""
        return next((attrs[key][label] for attrs in self._attributes if label in attrs[key]), None)

    def events(self, label: str) -> str:
        """Return the events that name a finding, in words."""
        return events_phrase(self._noted("named_by", label) or [])

    def _median_phrase(self, label: str) -> str:
        for column, median in (self._noted("medians", label) or {}).items():
            size = "not reached" if median is None else f"{median:,.0f}" if median >= 100 else f"{median:.3g}"
            return f"median {column} {size}"
        return ""

    def heading(self, label: str) -> str:
        """Return a phrase such as "high in Basal (pam50); E2F targets up", or "" if nothing passes."""
        if batch := self._noted("batches", label):
            return f"mostly a difference of {batch}, which may be technical"
        phrases = [self.events(label), self._class_phrase(label), self._set_phrase(label)]
        if median := self._median_phrase(label):
            return "; ".join(filter(None, [*phrases, median]))
        for row in list(filter(self.holds_when_adjusted, self.passed(label, HAZARD_RATIO)))[:1]:
            phrases.append(f"{_outlook(row)} survival ({row.column})")
        return "; ".join(filter(None, phrases))

    def _subject(self, label: str) -> str:
        return self.findings["subject"][label]

    def _clinical_lines(self, label: str) -> list[str]:
        subject, classes, lines = self._subject(label), self.passed(label, DIFFERENCE), list[str]()
        sort = self.sort(label)
        for word, sign in zip(sort.more, (1, -1), strict=True):
            if each := [_by_how_much(row) for row in classes if row.effect * sign > 0]:
                lines.append(f"{'It' if lines else subject.capitalize()} is {word} in {some(each, _NAMED)}.")
        if lines:
            unit = "shares of the patients" if sort.carried else "standard deviations"
            lines = [" ".join([*lines, f"Sizes are in {unit}, with 95% intervals."])]
        if each := [
            f"{x.column} (r = {x.effect:.2f}, {_interval(x)})" for x in self.passed(label, CORRELATION)
        ]:
            lines.append(f"{subject.capitalize()} correlates with {some(each, _NAMED)}.")
        if not lines and not self.passed(label, _TECHNICAL) and label in self._with_other_tests:
            lines.append("No clinical class or number was shown to go with it.")
        for row in self.survival(label):
            verdict = "" if row.q_value <= self.fdr else ", which could be chance"
            hazard = _hazard(row, subject, sort.carried)
            lines.append(f"For survival ({row.column}), {hazard}{verdict}.{_hazard_given(row)}")
        if technical := dict.fromkeys(row.column for row in self.passed(label, _TECHNICAL)):
            lines.append(f"Caution: it goes with {some(technical)}, which may be technical.")
        return lines

    def _given(self, label: str) -> str:
        """Name the categorical columns that a finding follows."""
        return " and ".join(self.findings["given"][label].rsplit(", ", 1))

    def _set_lines(self, label: str, block: str) -> list[str]:
        own, given = self._sets(label, block), self._given(label)
        found, sentences = own[own["q_value"] <= self.fdr], []

        def named(sets: pd.DataFrame) -> str:
            return some(map(stored.readable, sets["set"]), _NAMED)

        for word, side in (("rise", found[found["up"]]), ("fall", found[~found["up"]])):
            if len(side):
                sentences.append(
                    f"Gene sets of {block} that {word} with {self._subject(label)}: {named(side)}."
                )
        if not sentences:
            return [f"No gene set of {block} was shown to follow it."] * (block == self.blocks[0])
        if found["q_value_beyond_dosage"].notna().any():
            left = found[found["q_value_beyond_dosage"] <= self.fdr]
            verb = "remain" if len(left) > 1 else "remains"
            sentences.append(f"Beyond their genes' own copy number, {len(left) or 'none'} of them {verb}.")
        if given:
            left = found[found["q_value_given"] <= self.fdr]
            sentences.append(
                f"Given {given}, " + (f"these remain: {named(left)}." if len(left) else "none remains.")
            )
        return [" ".join(sentences)]

    def _remaining(self, label: str, links: pd.DataFrame, subject: str) -> list[str]:
        """Say which of these links stay, given the classes that the locus follows."""
        if links.empty or not (given := self._given(label)):
            return []
        left = links[links["q_value_given"] <= loci_in(self.result).attrs["settings"]["fdr"]]
        which = f": {some(_names(left.sort_values('q_value_given')), 8)}" if len(left) else ""
        return [f"Given {given}, {len(left):,} of {subject} remain{'s' * (len(left) == 1)}{which}."]

    def _trans_lines(self, label: str) -> list[str]:
        if self.trans is None or self.sort(label) is not LOCUS:
            return []
        own = self.trans[self.trans["locus"] == self.findings["number"][label]]
        searched, added = own[~own["added"]], own[own["added"]]
        lines = self._remaining(label, searched, f"its {counted(len(searched), 'feature')} in trans")
        by_block = added.groupby("block", sort=False)
        if each := [f"{len(x):,} of {block} ({some(_names(x), 3)})" for block, x in by_block]:
            start = f"It also moves features that the search left out: {listed(each)}."
            doubt = "One with no position may lie at the locus."
            lines.append(" ".join([start, doubt, *self._remaining(label, added, "them")]))
        return lines

    def lines(self, label: str) -> list[str]:
        sets = [line for block in self.blocks for line in self._set_lines(label, block)]
        return [*self._clinical_lines(label), *sets, *self._trans_lines(label)]

    def notes(self) -> list[str]:
        """Say how many genes matched, how survival was read, and what was not tested."""
        nodes = self._attributes
        notes = [f"For survival ({k}), {text}." for attrs in nodes for k, text in attrs["events"].items()]
        notes += [note for attrs in nodes for note in attrs["notes"]]
        if self.trans is not None and self.trans["added"].any():
            notes.append(
                "Features that the search left out were then tested in trans. The table genes has them."
            )
        if SETS in self.result.children:
            attrs, tested = self.result[SETS].attrs, dict(stored.set_nodes(self.result))
            for name, count in attrs["matched"].items():
                sets = tested[name].sizes["set"] if name in tested else 0
                tests = (
                    f"{sets:,} of the {attrs['sets']:,} sets were tested there" if sets else "none was tested"
                )
                notes.append(f"{name} has {count:,} of the gene sets' {attrs['genes']:,} genes, and {tests}.")
            notes += [
                f"{name} has no positions, so a set of neighbouring genes may pass by their copy number."
                for name, node in tested.items()
                if not node.attrs["placed"]
            ]
        return list(dict.fromkeys(notes))
