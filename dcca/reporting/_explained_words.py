"""What the findings go with, in words. A loss is told by its depth, so its effects change their sign here."""

import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca._kinds import Has, has
from dcca.reporting._methods import paragraph
from dcca.reporting._words import counted, listed
from dcca.results import _explained as stored
from dcca.results._explained import CLINICAL, CORRELATION, DIFFERENCE, HAZARD_RATIO, SETS
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result

_NAMED = 4  # classes or sets in a sentence
_METHYLATION = re.compile(r"meth|dnam|cpg", re.IGNORECASE)


def _interval(row: Any) -> str:
    return f"95% interval {row.lower:.2f} to {row.upper:.2f}; q = {row.q_value:.2g}"


def _turned(tests: pd.DataFrame, loss: np.ndarray) -> pd.DataFrame:
    """Reverse the effects of the rows that are about a loss."""
    ratio, turned = tests["measure"] == HAZARD_RATIO, tests.copy()
    for name, source in (("effect", "effect"), ("lower", "upper"), ("upper", "lower")):
        turned[name] = tests[name].mask(loss, (-tests[source]).mask(ratio, 1 / tests[source]))
    return turned.assign(correlation=tests["correlation"].mask(loss, -tests["correlation"]))


class Meanings:
    """The findings of an explained result, each by its label, such as "locus 3"."""

    def __init__(self, result: Result) -> None:
        self.result, self.findings = result, stored.findings(result)
        self.fdr = result[CLINICAL].attrs["fdr"]
        self._technical = {x for own in stored.owners(result) for x in own[CLINICAL].attrs["technical"]}

    def _signs(self, table: pd.DataFrame) -> np.ndarray:
        return self.findings["sign"].loc[table["finding"]].to_numpy()

    @cached_property
    def tests(self) -> pd.DataFrame:
        """The clinical tests, with the closest tie first. Of two classes that mirror, the higher is kept."""
        tests = stored.clinical_tests(self.result)
        tests = _turned(tests, self._signs(tests) < 0)
        closeness = tests["correlation"].abs().round(9)
        tests = tests.iloc[np.lexsort((-tests["effect"], -closeness))]
        return tests[~tests.assign(closeness=closeness).duplicated(["finding", "column", "closeness"])]

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The gene sets that pass in any view, the most significant first."""
        sets = stored.gene_sets(self.result, self.fdr)
        return sets.assign(up=sets["effect"] * self._signs(sets) > 0)

    @cached_property
    def trans(self) -> pd.DataFrame | None:
        return stored.in_trans(loci_in(self.result)) if has_loci(self.result) else None

    @cached_property
    def blocks(self) -> list[str]:
        """The blocks whose sets were tested. Methylation comes last, since up there does not mean active."""
        names = self.result[SETS].attrs["order"] if SETS in self.result.children else []
        return sorted(names, key=lambda name: bool(_METHYLATION.search(name)))

    def passed(self, label: str, measure: str) -> pd.DataFrame:
        """Return a finding's significant tests of one measure, without those of technical columns."""
        own = self.tests[(self.tests["finding"] == label) & (self.tests["q_value"] <= self.fdr)]
        return own[(own["measure"] == measure) & ~own["column"].isin(self._technical)]

    def survival(self, label: str) -> pd.DataFrame:
        return self.tests[(self.tests["finding"] == label) & (self.tests["measure"] == HAZARD_RATIO)]

    def _sets(self, label: str, block: str) -> pd.DataFrame:
        return self.sets[(self.sets["finding"] == label) & (self.sets["block"] == block)]

    def heading(self, label: str) -> str:
        """Return a phrase such as "high in Basal (pam50); E2F targets up", or "" if nothing passes."""
        words = ("stronger", "weaker") if label.startswith("locus") else ("high", "low")
        phrases = [
            f"{words[int(row.effect < 0)]} in {row.level} ({row.column})"
            for row in self.passed(label, DIFFERENCE).head(1).itertuples()
        ]
        for block in self.blocks[:1]:
            first = self._sets(label, block).query("q_value <= @self.fdr").drop_duplicates("up")
            first, whose = (
                first.sort_values("up", ascending=False),
                f" in {block}" * bool(_METHYLATION.search(block)),
            )
            each = (f"{stored.readable(x.set)} {'up' if x.up else 'down'}{whose}" for x in first.itertuples())
            phrases.append(", ".join(each))
        for row in self.passed(label, HAZARD_RATIO).head(1).itertuples():
            phrases.append(f"{'worse' if row.effect > 1 else 'better'} survival ({row.column})")
        return "; ".join(filter(None, phrases))

    def _subject(self, label: str) -> str:
        if label.startswith("component"):
            return "the score"
        return "the gain" if self.findings["sign"][label] > 0 else "the loss"

    def _clinical_lines(self, label: str) -> list[str]:
        subject, classes, lines = self._subject(label), self.passed(label, DIFFERENCE), []
        words = ("stronger", "weaker") if label.startswith("locus") else ("higher", "lower")
        for word, side in zip(words, (classes["effect"] > 0, classes["effect"] < 0), strict=True):
            each = [
                f"{x.level} ({x.column}: {x.effect:+.2f}, {_interval(x)})" for x in classes[side].itertuples()
            ]
            if each:
                start = f"Against all other patients, in standard deviations, {subject} is {word} in"
                lines.append(f"{start} {some(each, _NAMED)}.")
        numbers = self.passed(label, CORRELATION).itertuples()
        if each := [f"{x.column} (r = {x.effect:.2f}, {_interval(x)})" for x in numbers]:
            lines.append(f"{subject.capitalize()} correlates with {some(each, _NAMED)}.")
        for row in self.survival(label).itertuples():
            verdict = "" if row.q_value <= self.fdr else ", which could be chance"
            lines.append(
                f"For survival ({row.column}), each standard deviation of {subject} has a hazard ratio of "
                f"{row.effect:.2f} ({_interval(row)}){verdict}."
            )
        own = self.tests[(self.tests["finding"] == label) & (self.tests["q_value"] <= self.fdr)]
        if len(technical := own["column"][own["column"].isin(self._technical)].unique()):
            lines.append(f"Caution: it also goes with {some(technical)}, which may be technical.")
        if not len(own) and (self.tests["finding"] == label).any():
            lines.insert(0, "No clinical column was shown to go with it.")
        return lines

    def _set_lines(self, label: str, block: str) -> list[str]:
        own, given = self._sets(label, block), self.findings["given"][label]
        found, sentences = own[own["q_value"] <= self.fdr], []

        def named(sets: pd.DataFrame) -> str:
            return some(map(stored.readable, sets["set"]), _NAMED) or "none"

        for word, side in (("rise", found[found["up"]]), ("fall", found[~found["up"]])):
            if len(side):
                sentences.append(
                    f"Gene sets of {block} that {word} with {self._subject(label)}: {named(side)}."
                )
        if not sentences:
            return [f"No gene set of {block} was shown to follow it."] * (block == self.blocks[0])
        if found["q_value_beyond_dosage"].notna().any():
            left = found[found["q_value_beyond_dosage"] <= self.fdr]
            sentences.append(
                f"Beyond their genes' own copy number, {len(left)} of these {len(found)} remain."
            )
        if given:
            sentences.append(
                f"Given {given}, these remain: {named(found[found['q_value_given'] <= self.fdr])}."
            )
        return [" ".join(sentences)]

    def _trans_lines(self, label: str) -> list[str]:
        if self.trans is None or not label.startswith("locus"):
            return []
        own, lines = self.trans[self.trans["locus"] == self.findings["locus"][label]], []
        names = (
            own["symbol"].mask(own["symbol"].fillna("") == "", own["feature"])
            if "symbol" in own
            else own["feature"]
        )
        for block, rows in own[own["added"]].groupby("block"):
            lines.append(
                f"Of the features of {block} that the search left out, such as those with no position, it moves "
                f"{len(rows):,}: {some(names[rows.index], 6)}."
            )
        if len(own) and (given := self.findings["given"][label]):
            left = own[own["q_value_given"] <= loci_in(self.result).attrs["settings"]["fdr"]]
            which = f": {some(names[left.sort_values('q_value_given').index], 8)}" if len(left) else ""
            lines.append(
                f"Of all its {counted(len(own), 'feature')} in trans, {len(left):,} remain given {given}{which}."
            )
        return lines

    def lines(self, label: str) -> list[str]:
        sets = [line for block in self.blocks for line in self._set_lines(label, block)]
        return [*self._clinical_lines(label), *sets, *self._trans_lines(label)]

    def notes(self) -> list[str]:
        """Say how many genes matched, how survival was read, and what was not tested."""
        nodes = [owner[CLINICAL].attrs for owner in stored.owners(self.result)]
        notes = [f"For survival ({k}), {text}." for attrs in nodes for k, text in attrs["events"].items()]
        notes += [note for attrs in nodes for note in attrs["notes"]]
        if SETS in self.result.children:
            attrs, tested = self.result[SETS].attrs, dict(stored.set_nodes(self.result))
            for name, count in sorted(attrs["matched"].items()):
                sets = tested[name].sizes["set"] if name in tested else 0
                tests = (
                    f"{sets:,} of the {attrs['sets']:,} sets were tested there" if sets else "none was tested"
                )
                notes.append(f"{name} has {count:,} of the gene sets' {attrs['genes']:,} genes, and {tests}.")
            notes += [
                f"The genes of {name} have no positions, so a set of neighbours may pass by their copy number."
                for name, node in tested.items()
                if not node.attrs["placed"]
            ]
        return list(dict.fromkeys(notes))

    def methods(self) -> str:
        result, measures = self.result, set(self.tests["measure"])
        if self.findings.empty:
            return ""
        groups, has_sets = result[CLINICAL].attrs["groups"], bool(self.blocks)
        refitted = has(result, Has.WEIGHTS) and not has(result, Has.SELECTION)
        scores = [
            *[f"the mean of a component's standardised {'held-out ' * (not refitted)}scores"]
            * bool(self.findings["component"].notna().any()),
            *["a locus's log ratio, given its arm's"] * bool(self.findings["locus"].notna().any()),
        ]
        models = {
            DIFFERENCE: "each clinical class against the rest by linear regression",
            CORRELATION: "clinical numbers by partial correlation",
            HAZARD_RATIO: "survival by Cox regression with Efron's ties",
        }
        return paragraph(
            (measures or has_sets)
            and f"To interpret the findings we took {listed(scores)}, with any covariates as above.",
            measures
            and f"We tested {listed([text for key, text in models.items() if key in measures])}, and held the "
            f"false discovery rate at {self.fdr:g} over and within the findings (Benjamini-Bogomolov).",
            measures - {HAZARD_RATIO}
            and "Linear tests took the more cautious of the usual and the sandwich standard error.",
            groups and f"These tests counted samples with the same {groups} as one unit.",
            has_sets and self._sets_in_words(refitted),
            self.findings["given"].astype(bool).any()
            and (has_sets or has_loci(result))
            and f"{listed(['Gene sets'] * has_sets + ['features in trans'] * has_loci(result)).capitalize()} were "
            "tested again given the categorical columns that the finding followed.",
            self.trans is not None
            and self.trans["added"].any()
            and "Features that the search for loci left out were tested in trans as a family of their own.",
        )

    def _sets_in_words(self, refitted: bool) -> str:
        attrs = self.result[SETS].attrs
        source = f" from {listed(attrs['files'])}" if attrs["files"] else ""
        return paragraph(
            f"Of {attrs['sets']:,} gene sets{source}, those with {stored.FEWEST_GENES} to {stored.MOST_GENES} "
            f"measured genes were tested in {listed(self.blocks)}, on the normal scores of each gene's ranks.",
            self.findings["component"].notna().any()
            and "A component's score then left out the genes' own block.",
            refitted
            and f"It came from fits to the other samples in {stored.FOLDS} folds, with the degrees of freedom "
            "halved.",
            "A set's p-value is the larger of two: a t test over patients of its mean less that of all genes, and "
            "a test of its genes' mean correlation against circular shifts of the set along the genome. False "
            "discovery rates are over each finding's sets (Benjamini-Hochberg).",
            any("effect_beyond_dosage" in node for _, node in stored.set_nodes(self.result))
            and "Beyond dosage, each gene's own log ratio, clipped to ±1, was first regressed out.",
        )
