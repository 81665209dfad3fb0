"""The part of a result that `explain` adds: what each finding goes with."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from dcca._kinds import Has, has
from dcca.inputs._covariates import is_technical
from dcca.reporting import _frames
from dcca.reporting._explained_methods import methods
from dcca.reporting._explained_words import Meanings
from dcca.reporting._kind import Chapter, Columns, Listing, Part, Plot, Remark, Table
from dcca.reporting._words import Summary
from dcca.results import _explained as stored
from dcca.results._explained import CLINICAL, SETS
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result
from dcca.results._sorts import COMPONENT, LOCUS, SORTS, SUBTYPE, Sort, label_of

_MOST_DRAWN, _MOST_NAMED = 6, 3  # findings of each sort that may get figures; and of each sort of event
_FIRST_RANK = 4  # of those figures, which come after the findings' own
_MOST_EVENTS = 20  # of each sort that get a section, if they go with anything
_MOST_COLUMNS = 3  # whose classes' gains and losses are drawn
_SCORE = "A locus's score is its log ratio, so a loss has the opposite effect."
_GIVEN = "The categorical clinical columns that the finding follows."
_SETS = {
    "set": "The name of the gene set.",
    "size": "The number of its genes that the block measures.",
    "direction": f"Whether the set is up or down where the finding's score is high. {_SCORE}",
    "effect": "The correlation, over patients, of the finding's score with the set's mean less that of all "
    f"genes. {_SCORE}",
    "p_value": "The larger p-value of two tests: over the patients, and against other places in the genome.",
    "q_value": "The false discovery rate, over the finding's sets, at which this one is listed.",
    "given": _GIVEN,
    "leading_genes": "The set's genes that follow the score furthest in the set's direction.",
}
_SETS |= {
    f"{name}{view}": f"The same as {name}, {how}."
    for name in ("effect", "p_value", "q_value")
    for view, how in (
        ("_beyond_dosage", "after each gene's own copy number was taken out"),
        ("_given", "given the columns in 'given'"),
    )
}
_CLINICAL = {
    "column": "The clinical column. For survival it is that of the time.",
    "level": "The class that is compared with all the others.",
    "measure": "What the effect is: a difference, a correlation or a hazard ratio.",
    "samples": "The number of samples in the class, or else in the test.",
    "effect": "The class's score less that of the rest, in standard deviations; the score's correlation with "
    f"a number; or the hazard ratio for one standard deviation of the score, which is empty if there is "
    f"no finite ratio. {_SCORE} For a subtype, arm or mutation the unit is a carrier, so a difference is "
    "one of frequencies.",
    "lower": "The lower end of the effect's 95% interval.",
    "upper": "The upper end of the effect's 95% interval.",
    "p_value": "The p-value of the tie, given any covariates.",
    "q_value": "The false discovery rate, over all the columns and findings, at which this row is listed.",
    "tested_by": "The test that gave the p-value. The interval is that of the values, so the two can differ: "
    "ranks are not drowned by a few extreme patients, and of two tests the smaller p-value is doubled.",
    "given": "For survival, the age and the classes that the finding follows, which the next columns add.",
}
_CLINICAL |= {
    f"{name}_given": f"For survival, the same as {name}, given the columns in 'given'."
    for name in (*stored.ADJUSTED, "q_value")
}
_FREQUENCIES = {
    "event": "The locus, arm or mutated gene.",
    "column": "The clinical column.",
    "level": "One of its classes. Those with under five patients are left out.",
    "carriers": "The number of the class's patients who have the event.",
    "patients": "The number of the class's patients who have the event's assay.",
    "frequency": "The share of those who have the event.",
    "p_value": "Fisher's exact test of the class against the column's others, with no covariates.",
    "q_value": "The false discovery rate, over the whole table, at which this row differs.",
}
_MEANING = {
    "meaning": "The events, the class, the gene sets and the survival that go with the finding most clearly."
}
_LOCI = _MEANING | {
    "given": _GIVEN,
    "in_trans_given": "The number of the features in in_trans that remain, given those columns.",
    "added_in_trans": "The number of further features in trans, among those that the search left out, such "
    "as miRNAs with no position.",
    "added_in_trans_given": "The number of those that remain, given the columns.",
}
_GENES = {"q_value_given": "In trans, the q-value given the categorical columns that the locus follows."}
_TERMS = {
    "Gene sets": "A set must follow the finding over the patients, and further than the same pattern of "
    "genes does elsewhere in the genome. Up and down compare it with all the other genes.",
    "Beyond dosage": "The same test after each gene's own copy number is taken out. A set that fails it may "
    "only have genes in the gained or lost region.",
    "Given": "The same test within the clinical classes that the finding follows. What fails it may belong "
    "to the subtype rather than to the finding.",
    "Losses": "Sentences and figures speak of a deeper loss. The tables speak of a higher copy number, and "
    "so have the opposite sign.",
}


def _clinical(result: Result) -> pd.DataFrame:
    return stored.numbered(stored.clinical_tests(result).drop(columns="correlation"), result)


def _sets(result: Result) -> pd.DataFrame:
    return stored.numbered(stored.gene_sets(result), result)


def _strongest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table that may be cut, so that it loses only its weakest rows."""
    return table.sort_values("q_value", kind="stable")


def _with_meanings(result: Result, of: Sort, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    table, told = make(), Meanings(result)
    labels = (label_of(of, number) for number in table[of.name])
    return table.assign(meaning=[told.heading(x) if x in told.findings.index else "" for x in labels])


def _loci(result: Result, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    table = _with_meanings(result, LOCUS, make)
    counts = loci_in(result)[CLINICAL].attrs.get("in_trans", {})
    table["given"] = table["locus"].map(partial(label_of, LOCUS)).map(stored.findings(result)["given"])
    for name in ("in_trans_given", "added_in_trans", "added_in_trans_given"):
        table[name] = pd.array([counts.get(str(number), {}).get(name) for number in table["locus"]], "Int64")
    return table


def _genes(found: Result, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """Add the q-values given the classes, and the features that the search for loci left out."""
    table, links, keys = make(), stored.in_trans(found), ["locus", "block", "feature"]
    known = links.loc[~links["added"], [*keys, "q_value_given"]].drop_duplicates(keys)
    table = table.merge(known, how="left") if len(known) else table.assign(q_value_given=float("nan"))
    if (added := links[links["added"]].drop(columns="added")).empty:
        return table
    placed = added["position"].notna() if "position" in added else pd.Series(False, added.index)
    flags = {"cis": pd.NA, "inside": pd.NA} | ({"selected": True} if "selected" in table else {})
    added = added.assign(**flags).astype(dict.fromkeys(flags, "boolean"))
    added.loc[placed, ["cis", "inside"]] = False  # for the rest that is unknown
    whole = pd.concat([table, added] if len(table) else [added], ignore_index=True)
    whole = whole.reindex(columns=list(dict.fromkeys([*table, *added])))
    return whole.sort_values("locus", kind="stable", ignore_index=True)


def _events(result: Result, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    table = make()
    told = Meanings(result)
    numbers = table["locus"].fillna(0)
    labels = [label_of(LOCUS, k) if k else name for name, k in zip(table["event"], numbers, strict=True)]
    return table.assign(meaning=[told.heading(x) if x in told.findings.index else "" for x in labels])


def _subtypes(result: Result, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """A subtype has a name already, which what it goes with follows."""
    names = make()["meaning"]
    table = _with_meanings(result, SUBTYPE, make)
    return table.assign(
        meaning=["; ".join(filter(None, x)) for x in zip(names, table["meaning"], strict=True)]
    )


def _overview(told: Meanings) -> pd.DataFrame:
    """Return a row for each finding that goes with anything."""
    table = pd.DataFrame({"finding": told.findings["title"]})
    table["goes_with"] = [told.heading(label) for label in table.index]
    if has_loci(told.result):
        found = loci_in(told.result)
        counts = _loci(told.result, lambda: found["in_trans"].to_dataframe()[["in_trans"]].reset_index())
        counts = counts[(counts["given"].fillna("") != "") & (counts["in_trans"] > 0)]
        counts = counts.set_axis([label_of(LOCUS, number) for number in counts["locus"]])
        table = table.join(counts[["in_trans", "in_trans_given", "given"]].astype({"in_trans": "Int64"}))
    return table[table["goes_with"] != ""].reset_index(drop=True)


def _figures(told: Meanings, label: str, stem: str, early: bool, rank: int) -> list[Plot]:
    """The `early` findings get their figures, and any other those of a survival that its heading claims."""
    from dcca.plot import _explained as draw
    from dcca.plot._style import SQUARE

    plots: list[Plot] = []
    if told.sort(label).is_class:  # one figure has them all
        return plots
    for name in [row.column for row in told.main_classes(label)[-1:] if early]:
        by_class = partial(draw.by_class, told.result, label, name)
        subject = "The frequency" if told.sort(label).carried else "The score"
        plots.append(
            Plot(f"{stem}-by-{name}", f"{subject} in each class of {name}", SQUARE, by_class, rank=rank)
        )
    for row in told.survival(label):
        if early or told.holds_when_adjusted(row):
            curves = partial(draw.survival, told.result, label, row.column)
            later = 1 if told.holds_when_adjusted(row) else 6
            caption = f"Survival ({row.column})"
            plots.append(Plot(f"{stem}-survival-{row.column}", caption, SQUARE, curves, True, rank + later))
    return plots


def _remarks(told: Meanings, sort: Sort) -> dict[str, Remark]:
    """There may be hundreds of arms and mutations, so only those that go with most get a remark."""
    labels = list(told.findings.index[told.findings["sort"] == sort.name])
    unnumbered = sort.carried and not sort.is_class
    if unnumbered:
        labels = sorted(filter(told.heading, labels), key=told.least_q_value)[:_MOST_EVENTS]
    remarks = {}
    for place, label in enumerate(labels):
        anchor = f"{sort.name}-{place + 1}" if unnumbered else label.replace(" ", "")
        early = place < (_MOST_NAMED if sort.carried else _MOST_DRAWN)
        stem = label.replace(" ", "-") if sort.carried else anchor
        remarks[label] = Remark(
            title=told.findings["title"][label],
            anchor=anchor,
            chapter="events" if sort.carried else "meaning",
            heading=told.heading(label),
            lines=told.lines(label),
            plots=partial(_figures, told, label, stem, early, _FIRST_RANK + place + 2 * sort.carried),
            retitles=sort.named_by_events,
            renames=bool(told.events(label)),
            on_screen=sort.named_by_events or (sort is LOCUS and has(told.result, Has.LOCI)),
        )
    return remarks


def _frequency_plots(result: Result) -> list[Plot]:
    """Draw the columns whose classes differ in most events, but for those that are technical."""
    from dcca.plot._frequency import frequency, size_for

    if not (columns := stored.columns_along_genome(result)):
        return []
    table = stored.frequencies(result)
    differing = table["column"][table["q_value"] <= result[CLINICAL].attrs["fdr"]].value_counts().index
    chosen = [name for name in differing if name in columns and not is_technical(name)][:_MOST_COLUMNS]
    return [
        Plot(
            f"frequency-by-{name}",
            f"Gains and losses in each class of {name}",
            size_for(result, name),
            partial(frequency, result, name),
            tall=True,
            rank=4 * k,
        )
        for k, name in enumerate(chosen)
    ]


def _listings(told: Meanings) -> list[Listing]:
    tests = _clinical(told.result).drop(columns=["component", "p_value", "p_value_given"])
    names = ["finding", "block", "set", "size", "effect", "q_value", "q_value_beyond_dosage", "q_value_given"]
    listings = [
        Listing("Gene sets that pass", _strongest_first(told.sets)[[*names, "leading_genes"]]),
        Listing("Clinical tests that pass", _strongest_first(tests[tests["q_value"] <= told.fdr])),
    ]
    if stored.has_frequencies(told.result):
        table = stored.frequencies(told.result)
        differing = _strongest_first(table[table["q_value"] <= told.fdr])
        listings.append(Listing("Frequencies that differ between classes", differing))
    if told.trans is not None:
        left = told.trans[told.trans["q_value_given"] <= loci_in(told.result).attrs["settings"]["fdr"]]
        names = [
            "locus",
            "block",
            "feature",
            "symbol",
            "chromosome",
            "correlation",
            "q_value",
            "q_value_given",
        ]
        listings.append(
            Listing("Features in trans that remain, given the classes", _frames.columns(left, names))
        )
    return listings


class Explanation(Part):
    def is_in(self, result: Result) -> bool:
        return stored.is_explained(result)

    def tables(self, result: Result) -> dict[str, Table]:
        tables = {CLINICAL: Table("Findings against clinical columns", partial(_clinical, result), _CLINICAL)}
        if SETS in result.children:
            tables[SETS] = Table("Gene sets", partial(_sets, result), _SETS, sheet=_strongest_first)
        if stored.has_frequencies(result):
            make = partial(stored.frequencies, result)
            tables["frequencies"] = Table("Frequencies of the events in each class", make, _FREQUENCIES)
        return tables

    def columns(self, result: Result) -> dict[str, Columns]:
        added = {
            "components": Columns(partial(_with_meanings, result, COMPONENT), _MEANING, "meaning"),
            "events": Columns(partial(_events, result), _MEANING, "meaning"),
            "subtypes": Columns(partial(_subtypes, result), {}, "meaning"),
        }
        if has_loci(result):
            added["loci"] = Columns(partial(_loci, result), _LOCI, "meaning")
            added["genes"] = Columns(partial(_genes, loci_in(result)), _GENES, "q_value_given")
        return added

    def remarks(self, result: Result) -> dict[str, Remark]:
        told = Meanings(result)
        return {label: remark for sort in SORTS.values() for label, remark in _remarks(told, sort).items()}

    def summary(self, result: Result) -> Summary:
        told = Meanings(result)
        summary = Summary("What the findings go with", [])
        if len(overview := _overview(told)):
            summary.tables[summary.title] = overview
        elif len(told.tests) or told.blocks:
            summary.notes.append("No finding was shown to go with a class, a gene set or survival.")
        summary.notes += told.notes()
        return summary

    def methods(self, result: Result) -> str:
        return methods(Meanings(result))

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        from dcca.plot import _explained as draw

        told = Meanings(result)
        plots = []
        for k, block in enumerate(told.blocks):
            caption = f"Gene sets of {block} that follow each finding"
            size, drawn = draw.size_of_map(result, block), partial(draw.sets, result, block)
            plots.append(Plot(f"sets-{block}", caption, size, drawn, tall=True, rank=6 * k))
        plots += _frequency_plots(result)
        listings = _listings(told)
        if not (plots or len(told.tests) or any(len(x.table) for x in listings)):
            return []
        return [Chapter("meaning", "What the findings go with", _TERMS, plots, listings=listings)]
