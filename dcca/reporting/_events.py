"""The part of a result that lists its events, and the pairs of them that are linked."""

from functools import partial
from typing import Any

import pandas as pd

from dcca._checks import listed, some
from dcca.reporting._frames import few_genes
from dcca.reporting._kind import Chapter, Listing, Part, Plot, Table
from dcca.reporting._methods import paragraph
from dcca.reporting._words import Summary, counted
from dcca.results._events import MOST_MUTATIONS, event_pairs, events, events_in, has_events
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result
from dcca.results._sorts import ARM, LOCUS, MUTATION

_NAMED, _PAIRS_NAMED = 6, 3  # events, and pairs in each direction, in a sentence
_ARMS_NAMED = 4
_MOST_TRACKS = 4
_EVENTS = {
    "event": "A mutated gene, the gain or loss of an arm, or a focal locus by the band of its peak.",
    "kind": "Whether the event is a locus, an arm or a mutation.",
    "carriers": "The number of patients who have it.",
    "patients": "The number of patients who have its assay. The others are unknown, and not wild type.",
    "frequency": "The share of those patients who have it.",
    "genes": "The genes that it moves: for a locus those nearby, and else the ten clearest anywhere.",
    "p_value": "The p-value that it moves any gene. It is empty if none could be tested.",
    "q_value": "The false discovery rate, over the loci or over the arms and mutations, at which it does.",
}
_PAIRS = {
    "event": "One event of the pair.",
    "other_event": "The other, which lies on another chromosome.",
    "both": "The number of patients who have both.",
    "expected": "The number that their burdens of changes and any covariates would give.",
    "direction": "Whether the events go together or lie apart.",
    "p_value": "The two-sided p-value of that.",
    "q_value": "The false discovery rate, over all the pairs, at which this one is listed.",
}
_TERMS = {
    "Moves genes": "Carriers differ in some genes, given each tumour's burden of changes. That is no test "
    "of selection, and a subtype can cause both the event and its genes.",
    "Together and apart": "More or fewer patients have both events than their burdens would give. Events "
    "of different subtypes lie apart too: make the subtype a covariate to see what is left.",
}


def oncoprint(result: Result, clinical: Any) -> Plot:
    from dcca import plot
    from dcca.plot._events import row_count
    from dcca.plot._style import WIDE
    from dcca.reporting._clinical import columns_for_loci

    owner = loci_in(result) if has_loci(result) else result
    tracks = None if clinical is None else columns_for_loci(owner, clinical, _MOST_TRACKS)
    size = (WIDE[0], 1.2 + 0.16 * max(row_count(result), 10) + 0.35 * len(tracks or ()))
    return Plot("events", "Who has the main events", size, partial(plot.events, result, tracks), tall=True)


def _movers(table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    return table[table["q_value"] <= fdr].sort_values("p_value", kind="stable")


def _with_shares(table: pd.DataFrame, most: int = _NAMED) -> str:
    return some([f"{row.event} ({row.frequency:.0%})" for row in table.itertuples()], most)


def _mutation_line(table: pd.DataFrame, patients: int, fdr: float) -> str:
    if table.empty:
        return f"No gene is mutated in enough of the {patients:,} sequenced patients to be tested."
    start = f"In {patients:,} sequenced patients, mutations recur in {counted(len(table), 'gene')}"
    if table["p_value"].isna().all():
        return f"{start}. The commonest: {_with_shares(table)}."
    if (movers := _movers(table, fdr)).empty:
        return f"{start}, but none was shown to move other genes. The commonest: {_with_shares(table)}."
    return f"{start}. These move other genes: {_with_shares(movers)}."


def _distinct(pairs: pd.DataFrame) -> pd.DataFrame:
    """Two loci of one band would say the same thing twice, so a pair of bands is kept once."""
    bands = pairs[["event", "other_event"]].replace(r" \(locus \d+\)$", "", regex=True)
    first = ~pd.Series(map(frozenset, bands.to_numpy()), pairs.index, object).duplicated()
    return pairs.assign(**bands)[first]


def _pair_line(pairs: pd.DataFrame, tested: int) -> str:
    start = f"Of {counted(tested, 'pair')} of events, "
    if pairs.empty:
        return f"{start}none goes together or lies apart beyond what the tumours' burdens would give."
    sentences = [f"{start}{len(pairs):,} {'is' if len(pairs) == 1 else 'are'} linked."]
    for direction, word in (("together", "with"), ("apart", "or")):
        own = _distinct(pairs[pairs["direction"] == direction]).head(_PAIRS_NAMED)
        if each := [f"{row.event} {word} {row.other_event}" for row in own.itertuples()]:
            sentences.append(f"Most clearly {direction}: {'; '.join(each)}.")
    return " ".join(sentences)


class Events(Part):
    place = -2

    def is_in(self, result: Result) -> bool:
        return has_events(result)

    def tables(self, result: Result) -> dict[str, Table]:
        return {
            "events": Table("Events", partial(events, result), _EVENTS, brief=few_genes),
            "event_pairs": Table("Linked pairs of events", partial(event_pairs, result), _PAIRS),
        }

    def shown(self, result: Result) -> list[str]:
        """A query for a region or a gene shows its mutations too."""
        mutated = (events_in(result)["kind"].values == MUTATION.name).any()
        return ["events"] if has_loci(result) and "cut_to" in result.attrs and mutated else []

    def summary(self, result: Result) -> Summary:
        node = events_in(result)
        table = events(result)
        fdr = node.attrs["fdr"]
        told = Summary("Events", [])
        if patients := node.attrs["patients"].get(MUTATION.name):
            told.finding.append(_mutation_line(table[table["kind"] == MUTATION.name], patients, fdr))
        if len(arms := _movers(table[table["kind"] == ARM.name], fdr)):
            told.finding.append(f"These arms move genes: {_with_shares(arms, _ARMS_NAMED)}.")
        if tested := node.attrs["pairs_tested"]:
            told.finding.append(_pair_line(event_pairs(result), tested))
        if len(movers := _movers(table[table["kind"] == MUTATION.name], fdr)):
            brief = few_genes(movers[["event", "carriers", "frequency", "q_value", "genes"]])
            told.tables["Mutations that move genes"] = brief
        if not node["chosen"].all():
            told.notes.append(
                f"Only {MOST_MUTATIONS:,} mutated genes were paired and explained: those that move genes, "
                "and then the commonest."
            )
        return told

    def methods(self, result: Result) -> str:
        attrs = events_in(result).attrs
        sorts = {ARM.name: "gains and losses of arms", MUTATION.name: "mutated genes"}
        broad = listed([text for name, text in sorts.items() if name in attrs["patients"]])
        return paragraph(
            f"We took as events {'the loci, and ' * (LOCUS.name in attrs['patients'])}the {broad} with at "
            "least 10 carriers, or 5 in under 100 patients.",
            attrs["genes_of"]
            and f"The {broad} were correlated with the normal scores of every feature of "
            f"{listed(attrs['genes_of'])}, given any covariates and the tumour's burden of such changes "
            "(Simes; Benjamini-Hochberg).",
            attrs["pairs_tested"]
            and "Pairs of events on different chromosomes were tested by the products of their residuals "
            "from logistic regressions on the covariates and the burdens, with the tail of a Poisson law "
            f"of the same three moments, at a false discovery rate of {attrs['fdr']:g} (Benjamini-Hochberg, "
            "with half of the level shared out by the pairs' variances).",
            attrs["pairs_tested"] and attrs["grouped"] and "That test took one sample of each patient.",
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        return [] if has_loci(result) else [oncoprint(result, clinical)]

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        from dcca.plot._event_pairs import event_pairs as draw
        from dcca.plot._style import MAP

        if (table := events(result)).empty:
            return []
        caption = "Events that go together or lie apart"
        plots = [Plot("event-pairs", caption, MAP, partial(draw, result), tall=True)]
        listings = [
            Listing("Events", few_genes(table.drop(columns=["p_value", "locus"]), 10)),
            Listing("Linked pairs of events", event_pairs(result)),
        ]
        return [Chapter("events", "Events", _TERMS, plots, listings=listings, place=self.place)]
