"""A result that was explained: all that its own kind has, and what each finding goes with."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from dcca.reporting import _frames
from dcca.reporting._explained_methods import methods
from dcca.reporting._explained_words import Meanings
from dcca.reporting._kind import Chapter, Kind, Listing, Part, Plot, Table
from dcca.reporting._methods import paragraph
from dcca.reporting._words import Summary
from dcca.results import _explained as stored
from dcca.results._explained import CLINICAL, SETS
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result

_MOST_DRAWN, _MOST_NAMED = 6, 3  # findings of each sort that get figures; components in the opening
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
    f"no finite ratio. {_SCORE}",
    "lower": "The lower end of the effect's 95% interval.",
    "upper": "The upper end of the effect's 95% interval.",
    "p_value": "The p-value of the tie, given any covariates.",
    "q_value": "The false discovery rate, over all the columns and findings, at which this row is listed.",
}
_MEANING = {"meaning": "The class, the gene sets and the survival that go with the finding most clearly."}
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


def _with_meanings(result: Result, of: str, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    table, told = make(), Meanings(result)
    labels = (stored.label_of(of, number) for number in table[of])
    return table.assign(meaning=[told.heading(x) if x in told.findings.index else "" for x in labels])


def _loci(found: Result, make: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    table, counts = _with_meanings(found, "locus", make), found[CLINICAL].attrs.get("in_trans", {})
    table["given"] = table["locus"].map(stored.findings(found).set_index("locus")["given"])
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


def _extended(table: Table, make: Callable[..., pd.DataFrame], meanings: dict[str, str], shown: str) -> Table:
    """Return a table with more columns, of which the screen has one."""

    def brief(rows: pd.DataFrame) -> pd.DataFrame:
        return table.brief(rows).assign(**{shown: rows[shown]})

    return replace(
        table, make=partial(make, table.make), meanings={**table.meanings, **meanings}, brief=brief
    )


def _overview(told: Meanings) -> pd.DataFrame:
    """Return a row for each finding that goes with anything."""
    table = pd.DataFrame({"finding": told.findings["name"], "locus": told.findings["locus"]})
    table["finding"] = table["finding"].mask(table["locus"].notna(), "Locus " + table["finding"])
    table["goes_with"] = [told.heading(label) for label in table.index]
    if has_loci(told.result):
        found = loci_in(told.result)
        counts = _loci(found, lambda: found["in_trans"].to_dataframe()[["in_trans"]].reset_index())
        counts = counts[(counts["given"] != "") & (counts["in_trans"] > 0)].astype({"in_trans": "Int64"})
        table = table.merge(counts[["locus", "in_trans", "in_trans_given", "given"]], how="left")
    return table[table["goes_with"] != ""].drop(columns="locus")


def _figures(told: Meanings, label: str, early: bool) -> list[Plot]:
    """The `early` findings get their figures, and any other those of a survival that passes."""
    from dcca.plot import _explained as draw
    from dcca.plot._style import SQUARE

    stem, plots = label.replace(" ", ""), []
    for name in [row.column for row in told.main_classes(label)[-1:] if early]:
        by_class = partial(draw.by_class, told.result, label, name)
        plots.append(Plot(f"{stem}-by-{name}", f"The score in each class of {name}", SQUARE, by_class))
    for row in told.survival(label).itertuples():
        if early or row.q_value <= told.fdr:
            curves = partial(draw.survival, told.result, label, row.column)
            plots.append(Plot(f"{stem}-survival-{row.column}", f"Survival ({row.column})", SQUARE, curves))
    return plots


def _explained_part(told: Meanings, label: str, part: Part) -> Part:
    title, of = part.summary.title, label.split()[0]
    if heading := told.heading(label):  # it says more than the band that a component is otherwise named by
        title = f"{label.capitalize() if of == 'component' else title}: {heading}"
    summary = replace(part.summary, title=title, finding=[*part.summary.finding, *told.lines(label)])
    early = label in told.findings[of].dropna().index[:_MOST_DRAWN]
    return replace(part, summary=summary, plots=[*part.plots, *_figures(told, label, early)])


def _listings(told: Meanings) -> list[Listing]:
    tests = stored.clinical_tests(told.result).drop(columns="correlation")
    names = ["finding", "block", "set", "size", "effect", "q_value", "q_value_beyond_dosage", "q_value_given"]
    listings = [
        Listing("Gene sets that pass", _strongest_first(told.sets)[[*names, "leading_genes"]]),
        Listing("Clinical tests that pass", _strongest_first(tests[tests["q_value"] <= told.fdr])),
    ]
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


class Explained(Kind):
    """Wraps the kind of the result that was explained."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        vars(self).update(main=kind.main, aliases=kind.aliases, patient_dimensions=kind.patient_dimensions)

    def tables(self, result: Result) -> dict[str, Table]:
        tables = self._kind.tables(result)
        if "components" in tables:
            make = partial(_with_meanings, result, "component")
            tables["components"] = _extended(tables["components"], make, _MEANING, "meaning")
        if has_loci(result):
            found = loci_in(result)
            tables["loci"] = _extended(tables["loci"], partial(_loci, found), _LOCI, "meaning")
            tables["genes"] = _extended(tables["genes"], partial(_genes, found), _GENES, "q_value_given")
        tables[CLINICAL] = Table("Findings against clinical columns", partial(_clinical, result), _CLINICAL)
        if SETS in result.children:
            tables[SETS] = Table("Gene sets", partial(_sets, result), _SETS, sheet=_strongest_first)
        return tables

    def shown(self, result: Result) -> list[str]:
        return self._kind.shown(result)

    def shared_attributes(self, result: Result) -> dict[str, Any]:
        return self._kind.shared_attributes(result)

    def summary(self, result: Result) -> Summary:
        summary, told = self._kind.summary(result), Meanings(result)
        for place, (label, number) in enumerate(told.findings["component"].dropna().items()):
            heading, lines = told.heading(str(label)), told.lines(str(label))
            title = ": ".join(filter(None, [f"Component {number}", heading]))
            if heading and place < _MOST_NAMED:
                summary.finding.append(f"{title}.")
            if lines:
                part = summary.parts.get(number, Summary(title, []))
                summary.parts[number] = replace(part, title=title, finding=[*part.finding, *lines])
        if len(overview := _overview(told)):
            summary.tables["What the findings go with"] = overview
        elif len(told.tests) or told.blocks:
            summary.notes.append("No finding was shown to go with a class, a gene set or survival.")
        summary.notes += told.notes()
        return summary

    def methods(self, result: Result) -> str:
        return paragraph(self._kind.methods(result), methods(Meanings(result)))

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        return self._kind.plots(result, clinical)

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        from dcca.plot import _explained as draw

        told = Meanings(result)
        waiting = {label.replace(" ", ""): label for label in told.findings.index}  # by their anchors

        def explained(part: Part) -> Part:
            return _explained_part(told, waiting.pop(part.anchor), part) if part.anchor in waiting else part

        chapters = [
            replace(x, parts=list(map(explained, x.parts))) for x in self._kind.chapters(result, clinical)
        ]
        parts = [
            explained(Part(key, Summary(label.capitalize(), []))) for key, label in list(waiting.items())
        ]
        maps = []
        for block in told.blocks:
            caption = f"Gene sets of {block} that follow each component, gain or loss"
            size, drawn = draw.size_of_map(result, block), partial(draw.sets, result, block)
            maps.append(Plot(f"sets-{block}", caption, size, drawn, tall=True))
        own = Chapter("meaning", "What the findings go with", _TERMS, maps, parts, _listings(told))
        return (
            [own, *chapters]
            if told.blocks or len(told.tests) or any(len(x.table) for x in own.listings)
            else chapters
        )
