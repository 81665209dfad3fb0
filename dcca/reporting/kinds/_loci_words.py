"""Loci in words."""

from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import listed, some
from dcca.reporting import _frames
from dcca.reporting._words import Summary, counted, events, length, named
from dcca.results._loci import arms, copy_number, gene_blocks, one_locus, table_of, tall
from dcca.results._nodes import Result, lacks, names

_GENES, _NAMED = 4, 6  # genes in a table's cell, and loci in a sentence
_ARMS = 3  # in a sentence, of the gained and of the lost
_SCALES = {
    "log": "log2 ratios",
    "linear": "copy numbers or ratios, which were turned into log ratios",
    "logged": "copy numbers or ratios that ingest had logged, which were turned into log ratios",
}
_COLUMNS = ["locus", "band", "kind", "genes", "chromosome", "start", "kb", "carriers", "recurrence_p_value"]
_COLUMNS += ["above_chance", "q_value", "effect", "in_cis", "in_trans", "outcome_q_value", "follows", "flag"]
_ON_SCREEN = ["locus", "band", "kind", "genes", "kb", "carriers", "above_chance", "q_value", "flag"]


def cis_and_trans(found: Result) -> str:
    return (
        f"For a locus, cis means within {length(found.attrs['settings']['distance'])} of it, and trans means "
        "anywhere else, also further along the same chromosome."
    )


def _few(moved: str, located: str) -> str:
    """List the first genes that a locus moves, or else in brackets those that only lie in it."""
    names = ", ".join((moved or located).split(", ")[:_GENES])
    return f"({names})" if located and not moved else names


def _called(own: dict[str, Any]) -> str:
    """Name a locus by two genes, since the driver may be one beside its peak that was not measured."""
    genes = list(dict.fromkeys(filter(None, [own["gene"], *own["genes_at_peak"].split(", ")])))
    return f"{own['direction']} of {own['place']}" + f" ({', '.join(genes[:2])})" * bool(genes)


def _are_tall(found: Result) -> np.ndarray:
    return tall(found["above_chance"].values, found["flag"].values)


def _tallest(found: Result) -> str:
    numbers = found["locus"].values[_are_tall(found)]
    peaks = [one_locus(found, number) for number in numbers[:_NAMED]]
    return f" The tallest: {', '.join(map(_called, peaks))}." if peaks else ""


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """Make rows of `table_of` narrow enough to read."""
    table = table.assign(
        kb=np.ceil((table["end"] - table["start"] + 1) / 1000).astype(int),
        genes=[_few(*texts) for texts in zip(table["genes"], table["genes_at_peak"], strict=True)],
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
            "count as focal. A rare event needs more samples."
        )
    start += f"{along} has {count} recurrent focal {'locus' if count == 1 else 'loci'}"
    tallest = _tallest(found)
    if not others:
        return f"{start}.{tallest} Add a block of genes to learn which genes follow them."
    if moving.empty:
        return f"{start}, but no nearby feature of {named(others)} was shown to follow any of them.{tallest}"
    leading = [] if tallest else moving["locus"][moving["flag"] == ""][:_NAMED]
    strongest = ", ".join(_called(one_locus(found, number)) for number in leading)
    strongest = strongest and f" The strongest: {strongest}."
    verb = "moves" if len(moving) == 1 else "move"
    return f"{start}, of which {len(moving)} {verb} genes nearby.{tallest}{strongest}"


def _how_read(along: str, attrs: dict[str, Any]) -> list[str]:
    """Say what was assumed of the copy number, and what was left out."""
    stated = attrs["scale_stated"] or attrs["scale"] == "logged"
    notes = [
        f"{along} holds {_SCALES[attrs['scale']]}."
        if stated
        else f"{along} was taken to hold {_SCALES[attrs['scale']]}. If that is wrong, say so with --scale."
    ]
    empty, scarce = attrs["empty_probes"], attrs["scarce_probes"]
    if empty or scarce:
        notes.append(
            f"{empty + scarce:,} of its {empty + scarce + attrs['probes']:,} probes or bins were left out: "
            f"{empty:,} have no values, and {scarce:,} have them in only half of the samples or fewer."
        )
    if attrs["sparse_arms"]:
        notes.append(
            f"These arms have probes in too few places to be called: {some(attrs['sparse_arms'], 12)}. A "
            "focal change there is measured against the chromosome or the genome, and so may be that of the "
            "whole arm."
        )
    if attrs["sex_chromosomes"]:
        notes.append(
            "On X and Y, a change is measured against each sample's own level of that chromosome. Their arms "
            "are not called, since a man's one X looks like a loss."
        )
    return notes


def _commonest_arms(found: Result) -> list[str]:
    if lacks(found, "calls"):
        return []
    table, sides = arms(found), []
    for key in ("gained", "lost"):
        rows = table[table[key] > 0].sort_values(key, ascending=False, kind="stable").head(_ARMS)
        each = [f"{arm} ({count:,})" for arm, count in zip(rows["arm"], rows[key], strict=True)]
        sides += [f"{key} {listed(each)}"] if each else []
    noun = "arms" if "genome" in copy_number(found).attrs else "chromosomes"
    return [f"Of whole {noun}, patients most often {', and '.join(sides)}."] if sides else []


def _notes(found: Result) -> list[str]:
    along, attrs, others = found.attrs["along"], copy_number(found).attrs, gene_blocks(found)
    notes = [cis_and_trans(found)] if others and found.sizes["locus"] else []
    notes += _how_read(along, attrs)[1:]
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
    is_tall = pd.Series(_are_tall(found), table.index)
    told = Summary("Focal loci", [_headline(found, moving), *_commonest_arms(found)], notes=_notes(found))
    told.doubts = _how_read(found.attrs["along"], copy_number(found).attrs)[:1]
    told.brief = {"Loci": _frames.columns(brief(table), _ON_SCREEN)} if len(table) else {}
    if "outcome" in found.attrs and len(table):
        tied = table["locus"][table["outcome_q_value"] <= found.attrs["settings"]["fdr"]]
        told.finding.append(
            f"Corrected for their number, these loci are associated with {found.attrs['outcome']['name']}: "
            f"{some(tied, 20) or 'none'}."
        )
        told.finding += events(found)
    if gene_blocks(found) and (unmoving := is_tall & (table["in_cis"] == 0)).any():
        told.tables["Tall peaks that move no measured gene"] = brief(table[unmoving]).drop(columns="in_cis")
        silent = silent[~is_tall[silent.index]]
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
    if own["above_chance"] > 0:
        lines[0] += f" Its peak is {own['above_chance']:.1f} times as high as chance reaches."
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
    if own["genes_at_peak"]:
        lines.append(f"Nearest to its peak, measured or not, lie {own['genes_at_peak']}.")
    lines += _in_trans(found, number)
    if own["in_cis"] and not own["tested_in_trans"]:
        lines.append("Genes further away (in trans) were tested only for the stronger loci.")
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
    names = dict.fromkeys(filter(None, [own["gene"], *own["genes"].split(", ")]))
    leading = ", ".join(list(names)[:_GENES]) or "no gene"
    return Summary(f"Locus {number}: {own['direction']} of {own['place']} ({leading})", lines)
