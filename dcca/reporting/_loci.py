"""Loci in words."""

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca.reporting._words import Summary, counted, named
from dcca.results._loci import copy_number, gene_blocks, one_locus, table_of
from dcca.results._nodes import Result, names

_GENES, _NAMED = 5, 6  # genes in a table's cell, and loci in a sentence
_COLUMNS = ["locus", "band", "kind", "genes", "chromosome", "start", "kb", "carriers", "recurrence_p_value"]
_COLUMNS += ["q_value", "effect", "in_cis", "in_trans", "outcome_q_value", "follows", "flag"]
GENE_COLUMNS = ["locus", "block", "feature", "symbol", "band", "chromosome", "position", "cis", "inside"]
GENE_COLUMNS += ["effect", "correlation", "q_value"]


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of `table_of`, narrow enough to read."""
    table = table.assign(
        kb=np.ceil((table["end"] - table["start"] + 1) / 1000).astype(int),
        genes=[", ".join(text.split(", ")[:_GENES]) for text in table["genes"]],
        follows=[text.partition(", ")[0] for text in table["follows"]],
        flag=["; ".join(part.partition(": ")[0] for part in text.split("; ")) for text in table["flag"]],
    )
    return table[[name for name in _COLUMNS if name in table]]


def _headline(found: Result, moving: pd.DataFrame) -> str:
    along, count, others = found.attrs["along"], found.sizes["locus"], list(gene_blocks(found))
    start = f"On {found.attrs['samples']:,} samples, "
    if not count:
        return (
            f"{start}no focal gain or loss of {along} recurs more than chance gives. Whole arms do not count "
            "here: discover finds those. A rare event needs more samples."
        )
    start += f"{along} has {count} recurrent focal {'locus' if count == 1 else 'loci'}"
    if not others:
        return f"{start}. Add a block of genes to learn what they move."
    if moving.empty:
        return f"{start}, but none moves a nearby feature of {named(others)}."
    leading = [one_locus(found, number) for number in moving["locus"][:_NAMED]]
    listed = ", ".join(f"{x['direction']} of {x['place']} ({x['leading_feature']})" for x in leading)
    verb = "moves" if len(moving) == 1 else "move"
    return f"{start}, of which {len(moving)} {verb} genes. The strongest: {listed}."


def _notes(found: Result) -> list[str]:
    along, attrs, notes = found.attrs["along"], copy_number(found).attrs, []
    if attrs["linear"]:
        notes.append(f"{along} holds copy numbers or ratios, which were turned into log ratios.")
    if attrs["denoised"]:
        notes.append(f"{along} was denoised in {counted(attrs['denoised'], 'sample')}.")
    if "genome" not in attrs:
        notes.append("No genome build is stored (--genome), so whole chromosomes stand for their arms.")
    for name, node in gene_blocks(found).items():
        if node.attrs["two_sided"]:
            notes.append(f"{name} may follow a locus in either direction.")
        if node.attrs["unplaced"]:
            notes.append(f"{node.attrs['unplaced']:,} features of {name} have no place, and meet no locus.")
    return notes


def loci_summary(found: Result) -> Summary:
    table = table_of(found)
    moving, silent = table[table["in_cis"] > 0], table[table["in_cis"] == 0]
    summary = Summary("Focal loci", [_headline(found, moving)], notes=_notes(found))
    if "outcome" in found.attrs and len(table):
        tied = table["locus"][table["outcome_q_value"] <= found.attrs["settings"]["fdr"]]
        summary.finding.append(
            f"Corrected for their number, these loci are associated with {found.attrs['outcome']['name']}: "
            f"{some(tied, 20) or 'none'}."
        )
    if len(moving):
        summary.tables["Loci that move genes"] = brief(moving)
    if len(silent):
        title = "Loci that recur but move no gene" if gene_blocks(found) else "Loci"
        summary.tables[title] = brief(silent).drop(columns="in_cis")
    return summary


def _in_trans(found: Result, number: int) -> list[str]:
    lines = []
    for name, node in gene_blocks(found).items():
        own = (node["link_locus"].values == number) & ~node["link_cis"].values
        labels, rises = (
            names(node)[node["link_feature"].values[own]],
            node["link_correlation"].values[own] > 0,
        )
        for word, side in (("rise", labels[rises]), ("fall", labels[~rises])):
            lines += [f"In trans, these of {name} {word} with its copy number: {some(side, 8)}."] * bool(
                len(side)
            )
    return lines


def locus_summary(found: Result, number: int) -> Summary:
    own = one_locus(found, number)
    lines = [
        f"{own['chromosome']}:{own['start']:,}-{own['end']:,}. {own['carriers']:,} patients carry it "
        f"({own['frequency']:.0%}); the p-value of its recurrence is {own['recurrence_p_value']:.2g}."
    ]
    if own["in_cis"]:
        inside = some(own["genes_inside"].split(", "), 12) or "none"
        lines.append(
            f"It moves {counted(own['in_cis'], 'feature')} in cis (q = {own['q_value']:.2g}): "
            f"{some(own['genes'].split(', '), 12)}. Inside its limits: {inside}."
        )
    else:
        lines.append(
            "No feature nearby could be tested." if np.isnan(own["p_value"]) else "It moves no gene nearby."
        )
    lines += _in_trans(found, number)
    if follows := found.attrs["follows"][str(number)]:
        lines.append(
            f"It follows {some(f'{name} ({share:.0%} of its variance)' for name, share in follows)}."
        )
    if "outcome_p_value" in own:
        lines.append(
            f"Against {found.attrs['outcome']['name']}, p = {own['outcome_p_value']:.2g} and q = "
            f"{own['outcome_q_value']:.2g}{'; ' * bool(own['outcome_flag'])}{own['outcome_flag']}."
        )
    lines += [f"Caution: {own['flag']}."] * bool(own["flag"])
    leading = ", ".join(own["genes"].split(", ")[:_GENES]) or "no gene"
    return Summary(f"Locus {number}: {own['direction']} of {own['place']} ({leading})", lines)


def methods(found: Result) -> str:
    settings = found.attrs["settings"]
    given = some([*settings.get("covariates", ()), "the arm's level"], 20)
    return (
        f"Focal loci were sought with dcca {found.attrs['versions']['dcca']} among "
        f"{copy_number(found).attrs['probes']:,} probes of {found.attrs['along']}. A gain or loss had to "
        f"differ by a log ratio of {settings['min_change']:g} from both the arm's median and the genome's. "
        f"Peaks of the mean change were compared with the highest in {settings['permutations']:,} random "
        f"circular shifts of each genome, at a family-wise level of {settings['alpha']:g}, and their limits "
        f"are 95% bootstrap intervals. Features within {settings['distance']:,} bases were correlated with "
        f"each locus by the normal scores of their ranks, given {given}. Features elsewhere were tested "
        "given also their own copy number and the other loci. False discovery rates were held at "
        f"{settings['fdr']:g} over loci (Simes; Benjamini-Hochberg) and within them (Benjamini-Bogomolov)."
    )
