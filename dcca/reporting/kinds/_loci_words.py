"""Loci in words."""

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca.reporting import _frames
from dcca.reporting._words import Summary, counted, events, length, named
from dcca.results._loci import copy_number, gene_blocks, one_locus, table_of
from dcca.results._nodes import Result, names

_GENES, _NAMED = 4, 6  # genes in a table's cell, and loci in a sentence
_COLUMNS = ["locus", "band", "kind", "genes", "chromosome", "start", "kb", "carriers", "recurrence_p_value"]
_COLUMNS += ["q_value", "effect", "in_cis", "in_trans", "outcome_q_value", "follows", "flag"]


def cis_and_trans(found: Result) -> str:
    return (
        f"For a locus, cis means within {length(found.attrs['settings']['distance'])} of it, and trans means "
        "anywhere else, also further along the same chromosome."
    )


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """Make rows of `table_of` narrow enough to read."""
    table = table.assign(
        kb=np.ceil((table["end"] - table["start"] + 1) / 1000).astype(int),
        genes=[", ".join(text.split(", ")[:_GENES]) for text in table["genes"]],
        follows=[text.partition(", ")[0] for text in table["follows"]],
        flag=["; ".join(part.partition(": ")[0] for part in text.split("; ")) for text in table["flag"]],
    )
    return _frames.columns(table, _COLUMNS)


def _headline(found: Result, moving: pd.DataFrame) -> str:
    along, count, others = found.attrs["along"], found.sizes["locus"], list(gene_blocks(found))
    start = f"On {found.attrs['samples']:,} samples, "
    if not count:
        return (
            f"{start}no focal gain or loss of {along} recurs more often than by chance. Whole arms do not "
            "count here: discover finds those. A rare event needs more samples."
        )
    start += f"{along} has {count} recurrent focal {'locus' if count == 1 else 'loci'}"
    if not others:
        return f"{start}. Add a block of genes to learn which genes follow them."
    if moving.empty:
        return f"{start}, but no nearby feature of {named(others)} was shown to follow any of them."
    leading = [one_locus(found, number) for number in moving["locus"][:_NAMED]]
    strongest = ", ".join(f"{x['direction']} of {x['place']} ({x['leading_feature']})" for x in leading)
    verb = "moves" if len(moving) == 1 else "move"
    return (
        f"{start}, of which {len(moving)} {verb} genes: nearby genes rise or fall with the copy number. "
        f"The strongest: {strongest}."
    )


def _notes(found: Result) -> list[str]:
    along, attrs, others = found.attrs["along"], copy_number(found).attrs, gene_blocks(found)
    notes = [cis_and_trans(found)] if others and found.sizes["locus"] else []
    if attrs["linear"]:
        notes.append(f"{along} holds copy numbers or ratios, which were turned into log ratios.")
    if attrs["denoised"]:
        notes.append(f"{along} was denoised in {counted(attrs['denoised'], 'sample')}.")
    if "genome" not in attrs:
        notes.append(
            "No genome build is stored (--genome), so a focal change is measured against its whole "
            "chromosome, not its arm."
        )
    for name, node in others.items():
        if node.attrs["two_sided"]:
            notes.append(f"Features of {name} count whether they rise or fall with a locus's copy number.")
        if unplaced := node.attrs["unplaced"]:
            notes.append(f"{unplaced:,} features of {name} have no position, and were not tested for loci.")
    return notes


def summary(found: Result) -> Summary:
    table = table_of(found)
    moving, silent = table[table["in_cis"] > 0], table[table["in_cis"] == 0]
    told = Summary("Focal loci", [_headline(found, moving)], notes=_notes(found))
    if "outcome" in found.attrs and len(table):
        tied = table["locus"][table["outcome_q_value"] <= found.attrs["settings"]["fdr"]]
        told.finding.append(
            f"Corrected for their number, these loci are associated with {found.attrs['outcome']['name']}: "
            f"{some(tied, 20) or 'none'}."
        )
        told.finding += events(found)
    if len(moving):
        told.tables["Loci that move genes"] = brief(moving)
    untested = "Loci with no gene nearby that could be tested" if gene_blocks(found) else "Loci"
    tested = silent["p_value"].notna()
    for title, rows in (("Loci that recur but move no gene", silent[tested]), (untested, silent[~tested])):
        if len(rows):
            told.tables[title] = brief(rows).drop(columns="in_cis")
    return told


def _in_trans(found: Result, number: int) -> list[str]:
    lines = []
    for name, node in gene_blocks(found).items():
        own = (node["link_locus"].values == number) & ~node["link_cis"].values
        labels, rises = (
            names(node)[node["link_feature"].values[own]],
            node["link_correlation"].values[own] > 0,
        )
        for word, side in (("rise", labels[rises]), ("fall", labels[~rises])):
            if len(side):
                lines.append(
                    f"Further away (in trans), these features of {name} {word} as its copy number rises: "
                    f"{some(side, 8)}."
                )
    return lines


def one(found: Result, number: int) -> Summary:
    """Describe a single locus."""
    own = one_locus(found, number)
    lines = [
        f"{own['chromosome']}:{own['start']:,}-{own['end']:,}. {own['carriers']:,} patients carry it "
        f"({own['frequency']:.0%}); the p-value of its recurrence is {own['recurrence_p_value']:.2g}."
    ]
    if own["in_cis"]:
        inside = some(own["genes_inside"].split(", "), 12) or "none"
        lines.append(
            f"It moves {counted(own['in_cis'], 'feature')} nearby (in cis; q = {own['q_value']:.2g}): "
            f"{some(own['genes'].split(', '), 12)}. Inside its limits: {inside}."
        )
    elif np.isnan(own["p_value"]):
        lines.append("No feature nearby could be tested.")
    else:
        lines.append("No gene nearby was shown to follow its copy number.")
    lines += _in_trans(found, number)
    if follows := found.attrs["follows"][str(number)]:
        shares = some(f"{name} ({share:.0%})" for name, share in follows)
        lines.append(f"These clinical columns explain part of its variance: {shares}.")
    if "outcome_p_value" in own:
        lines.append(
            f"Against {found.attrs['outcome']['name']}, p = {own['outcome_p_value']:.2g} and q = "
            f"{own['outcome_q_value']:.2g}{'; ' * bool(own['outcome_flag'])}{own['outcome_flag']}."
        )
    if own["flag"]:
        lines.append(f"Caution: {own['flag']}.")
    leading = ", ".join(own["genes"].split(", ")[:_GENES]) or "no gene"
    return Summary(f"Locus {number}: {own['direction']} of {own['place']} ({leading})", lines)
