"""A result of `loci`, by itself or inside a discovery."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dcca._checks import listed
from dcca._kinds import Has, has
from dcca.reporting import _frames, _methods
from dcca.reporting._events import oncoprint
from dcca.reporting._kind import Chapter, Kind, Listing, Part, Plot, Section, Table
from dcca.reporting._words import Summary, length
from dcca.reporting.kinds import _loci_words as words
from dcca.results._loci import (
    arms,
    call_names,
    calls,
    copy_number,
    gene_blocks,
    genes,
    has_loci,
    loci_in,
    one_locus,
    table_of,
)
from dcca.results._nodes import Result, lacks
from dcca.results._sorts import LOCUS, label_of

_MOST_DRAWN = 12  # loci that may get figures
_GENE_COLUMNS = ["locus", "block", "feature", "symbol", "band", "chromosome", "position", "cis", "inside"]
_GENE_COLUMNS += ["effect", "correlation", "q_value", "selected"]
_EFFECT = "The covariance of the gene with the locus's copy number, given the arm and any covariates."
_LOCI = {
    "kind": "Whether the locus is a gain or a loss.",
    "carriers": "The number of patients whose gain or loss at the peak stands out from their arm and genome.",
    "recurrence_p_value": "The chance of so high a peak anywhere in the genome, if the events that no "
    "earlier round had taken fell at random.",
    "above_chance": "The peak's score as a multiple of the score that chance reaches, so 1 just passes.",
    "p_value": "The p-value that any gene in cis follows the locus. It is empty if none could be tested.",
    "q_value": "The false discovery rate, over the loci, at which this one moves a gene in cis.",
    "effect": "The largest covariance of the locus's copy number with one of its genes in cis.",
    "genes": "The genes in cis that follow the locus, the likeliest target first.",
    "genes_at_peak": "The genes of the annotation within its limits, measured or not, the nearest first.",
    "in_cis": "The number of features in cis that follow the locus.",
    "in_trans": "The number of features in trans that follow the locus. It is empty if they were not tested.",
    "peak": "The position at which the mean change is largest.",
    "height": "The mean focal change at the peak over all the samples, as a log ratio.",
    "follows": "The clinical columns that go with the locus, and the share of its variance each explains.",
    "outcome_p_value": "The p-value of the locus's copy number against the outcome.",
    "outcome_q_value": "The false discovery rate of that test, over the loci.",
    "outcome_flag": "Any reason to distrust the test against the outcome.",
}
_GENES = {
    "inside": "Whether the gene overlaps the locus's limits.",
    "at_peak": "The share of the bootstrap samples of the carriers whose peak lies on the gene.",
    "effect": _EFFECT,
    "correlation": "The rank-based partial correlation of the gene with the locus's copy number.",
    "p_value": "The p-value of that correlation.",
    "q_value": "The false discovery rate at which the gene is listed for this locus.",
}
_SCORES = {
    "score": "The sample's log ratio at the peak, less that of its chromosome arm.",
    "arm_level": "The median log ratio of the locus's arm in this sample.",
    "carrier": "Whether the sample has the focal gain or loss.",
}
_ARMS = {
    "arm": "The chromosome arm, or the whole chromosome if the genome build is unknown.",
    "gained": "The number of patients whose median on the arm lies above their genome's by the least change.",
    "lost": "The number whose median lies that far below.",
    "patients": "The number of patients who have values on the arm.",
    "gained_share": "The share of those patients who gained it.",
    "lost_share": "The share who lost it.",
}
_CALL = (
    "1 is a gain and -1 a loss, whether focal or of the whole arm. 2 and -2 also go beyond every arm of that "
    "sample, as an amplification or a deep deletion does."
)


def _call_tables(found: Result) -> dict[str, Table]:
    loci = (one_locus(found, number) for number in found["locus"].values)
    meanings = {
        name: f"The call at the {own['direction']} of {own['place']}. {_CALL}"
        for name, own in zip(call_names(found), loci, strict=True)
    }
    meanings |= {name: f"1 if {name} is gained, and -1 if it is lost." for name in arms(found)["arm"]}
    return {
        "arms": Table("Gains and losses of arms", partial(arms, found), _ARMS),
        "calls": Table("Calls at the loci and arms", partial(calls, found), meanings, patients=True),
    }


def _loci_here(found: Result) -> pd.DataFrame:
    """After `select`, leave out the loci that stayed only because they move a gene from afar."""
    table = table_of(found)
    return table[~table["locus"].isin(found.attrs.get("elsewhere", []))].reset_index(drop=True)


def _brief_genes(found: Result, table: pd.DataFrame) -> pd.DataFrame:
    table = _frames.columns(table, _GENE_COLUMNS)
    if found.attrs.get("elsewhere"):  # the table of loci does not have these, so say what they are
        loci = {number: one_locus(found, number) for number in set(table["locus"])}
        table.insert(1, "is", [f"{loci[x]['direction']} of {loci[x]['place']}" for x in table["locus"]])
    return table


def _loci_as_bed(table: pd.DataFrame) -> pd.DataFrame:
    """Name each locus by its number, its direction and its leading gene."""
    leading = [text.partition(", ")[0] for text in table["genes"]]
    return table.assign(
        block=[f"locus{number}" for number in table["locus"]],
        feature=[f"{kind}:{gene}".rstrip(":") for kind, gene in zip(table["kind"], leading, strict=True)],
        weight=table["height"] * np.where(table["kind"] == "gain", 1, -1),
    )


def _genes_as_bed(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(block=[f"locus{number}" for number in table["locus"]], weight=table["effect"])


def _search_in_words(found: Result) -> str:
    """Return the sentences of the methods on the search itself."""
    settings, along, attrs = found.attrs["settings"], found.attrs["along"], copy_number(found).attrs
    others = gene_blocks(found)
    either_way = [name for name, node in others.items() if node.attrs["two_sided"]]
    given = listed([*settings.get("covariates", ()), "the arm's level"])
    return _methods.paragraph(
        attrs["scale"] != "log" and f"The values of {along} were turned into log ratios.",
        attrs["denoised"] and f"{along} was denoised in {attrs['denoised']:,} samples.",
        f"A focal gain or loss of {along} had to differ by a log ratio of {settings['min_change']:g} from "
        "both the arm's median and the genome's. Peaks of the mean change were compared with the highest in "
        f"{settings['permutations']:,} random circular shifts of each genome, at a family-wise error rate of "
        f"{settings['alpha']:g}, and their limits are 95% bootstrap intervals.",
        attrs["cap"]
        and f"Each sample's change was capped at {attrs['cap']:g} in that mean. The events under the peaks "
        f"that passed were removed and the shifts repeated, for up to {attrs['rounds']} rounds (step-down). "
        "An arm was called gained or lost if its median differed from the genome's by "
        f"{settings['min_change']:g} ({attrs['call_unit']}), and a call at a locus was high-level if it "
        "exceeded every arm of that sample by as much.",
        others
        and f"Features within {length(settings['distance'])} of a locus (in cis) were correlated with it by "
        f"the normal scores of their ranks, given {given}, in a one-sided test"
        + (f" (two-sided for {listed(either_way)})." if either_way else ".")
        + " All other placed features (in trans) were tested given also their own copy number, in one model "
        "of the strongest loci. False discovery rates were held at "
        f"{settings['fdr']:g} over loci (Simes; Benjamini-Hochberg) and within them (Benjamini-Bogomolov).",
        "outcome" in found.attrs
        and f"Each locus was tested against {found.attrs['outcome']['name']}, given {given}, with a false "
        "discovery rate over the loci.",
    )


class Loci(Kind):
    place = -2
    main = "loci"
    aliases: ClassVar[Mapping[str, str]] = {"regions": "loci", "features": "genes"}
    patient_dimensions = ("sample", "event", "gene")

    def tables(self, result: Result) -> dict[str, Table]:
        copies, meaning = result.children[result.attrs["along"]], words.cis_and_trans(result)
        return {
            "loci": Table(
                "Loci",
                partial(_loci_here, result),
                {key: f"{text} {meaning}" if key.startswith("in_") else text for key, text in _LOCI.items()},
                bed=_loci_as_bed,
                brief=words.brief,
                empty="No focal locus lies here.",
            ),
            "genes": Table(
                "Genes that the loci move",
                partial(genes, result, named=True),
                _GENES | {"cis": f"Whether the gene is in cis. {meaning}"},
                bed=_genes_as_bed,
                brief=partial(_brief_genes, result),
                note=meaning,
            ),
            "scores": Table(
                "Copy number at the loci",
                partial(_frames.long, copies, ["score", "arm_level", "carrier"]),
                _SCORES,
                patients=True,
            ),
        } | ({} if lacks(result, "calls") else _call_tables(result))

    def shown(self, result: Result) -> list[str]:
        return ["loci", "genes"]

    def summary(self, result: Result) -> Summary:
        return words.summary(result)

    def methods(self, result: Result) -> str:
        copies, others = copy_number(result), gene_blocks(result)
        size = _methods.units(copies.attrs["probes"], _methods.bin_width(copies["step_start"].values))
        data = f"{result.attrs['along']} ({size})"
        data += f", with the placed features of {_methods.sizes(others)}," if others else ""
        return _methods.paragraph(
            _methods.opening(result, data, "a search for recurrent focal gains and losses"),
            _methods.build([copies]),
            _methods.design(result),
            _search_in_words(result),
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        """`result` may be a discovery, whose components the picture then shows too."""
        from dcca import plot
        from dcca.plot._style import GENOME

        caption = "Focal gains above and losses below"
        if (found := loci_in(result)) is not result:
            caption += ", and between them the broad regions of the components"
        genome = Plot("loci", caption, GENOME, partial(plot.loci, result), tall=True)
        return [genome] if lacks(found, "calls") else [genome, oncoprint(result, clinical)]

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        from dcca import plot
        from dcca.plot._style import SQUARE

        parts = []
        for rank, number in enumerate(result["locus"].values.tolist()):
            stem = f"locus{number}"
            events, dosage = (partial(draw, result, number) for draw in (plot.locus, plot.dosage))
            plots = [
                Plot(f"{stem}-events", "The carriers' events, over the genes", SQUARE, events, rank=rank + 1),
                Plot(f"{stem}-dosage", "The leading gene against copy number", SQUARE, dosage, rank=rank + 3),
            ]
            drawn = plots if rank < _MOST_DRAWN else ()
            parts.append(Section(stem, words.one(result, number), drawn, finding=label_of(LOCUS, number)))
        called = []
        if not lacks(result, "calls") and len(by_arm := arms(result).drop(columns=["start", "end"])):
            called = [Chapter("arms", "Arms", listings=[Listing("Gains and losses of arms", by_arm)])]
        if not parts:
            return called
        # The rows in cis go first, so that a table which must be cut loses only those in trans.
        table = _frames.columns(genes(result), _GENE_COLUMNS).sort_values(
            "cis", ascending=False, kind="stable"
        )
        terms = {
            "Carriers": _LOCI["carriers"],
            "Recurrence p-value": _LOCI["recurrence_p_value"],
            "Above chance": _LOCI["above_chance"],
            "Calls": _CALL,
            "q value": "The false discovery rate at which a locus moves a gene, or a gene is listed.",
            "Effect": f"{_EFFECT} A gene that follows its copy number may still be a passenger.",
            "Cis and trans": f"{words.cis_and_trans(result)} A subtype can cause both a locus and its genes "
            "in trans.",
        }
        listings = [Listing("Genes that the loci move", table)] * bool(len(table))
        listings += [Listing("Loci", words.brief(table_of(result)))] * (len(parts) > _MOST_DRAWN)
        search = Chapter("genes", "Find a gene" if len(table) else "Find a locus", listings=listings)
        return [Chapter("loci", "Loci", terms, parts=parts), *[search] * bool(listings), *called]


KIND = Loci()


class NestedLoci(Part):
    """The loci inside a discovery, which are a whole result themselves."""

    place = Loci.place

    def is_in(self, result: Result) -> bool:
        return has_loci(result) and not has(result, Has.LOCI)

    def tables(self, result: Result) -> dict[str, Table]:
        tables = KIND.tables(loci_in(result))
        return {"locus_scores" if name == "scores" else name: table for name, table in tables.items()}

    def shown(self, result: Result) -> list[str]:
        return KIND.shown(loci_in(result))

    def summary(self, result: Result) -> Summary:
        own = KIND.summary(loci_in(result))
        return replace(own, finding=own.finding[:1], notes=[*own.finding[1:], *own.doubts, *own.notes])

    def methods(self, result: Result) -> str:
        found = loci_in(result)
        return (
            f"We also sought recurrent focal loci in {found.attrs['samples']:,} samples, with no feature set "
            f"aside. {_search_in_words(found)}"
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        return KIND.plots(result, clinical)

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        return [replace(chapter, place=1) for chapter in KIND.chapters(loci_in(result), clinical)]
