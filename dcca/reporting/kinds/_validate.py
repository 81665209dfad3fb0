"""A result of `validate`: verdicts on components, on loci, or on both."""

from functools import partial
from typing import Any

import pandas as pd

from dcca._checks import listed, some
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Chapter, Kind, Listing, Plot, Table
from dcca.reporting._subtypes import SIDES, assignment_table, sizes_line, two_sides
from dcca.reporting._words import Summary
from dcca.results._nodes import Result, blocks_in
from dcca.results._subtypes import has_subtypes, sides, subtypes_in

_GENES, _MOST_DRAWN = 2, 6  # genes in a table's cell, and components that get figures
_COMPONENT_COLUMNS = ["component", "earlier_correlation", "correlation", "lower", "upper", "p_value"]
_COMPONENT_COLUMNS += ["replicated", "flag"]
_LOCUS_COLUMNS = ["locus", "band", "direction", "genes", "replicated", "p_value", "correlation", "lower"]
_LOCUS_COLUMNS += ["upper", "earlier_frequency", "frequency", "matched", "same_sign", "flag"]
_MEANINGS = {
    "earlier_correlation": "The correlation in the first cohort.",
    "correlation": "The correlation in the new cohort, with the first cohort's weights. With more than two "
    "blocks it is the mean over the linked pairs.",
    "lower": "The lower end of the correlation's 95% interval.",
    "upper": "The upper end of the correlation's 95% interval.",
    "p_value": "The one-sided p-value in the new cohort, corrected for the number of findings tested (Holm).",
    "replicated": "Whether the finding holds in the new cohort. It is empty if it could not be tested.",
    "matched": "The share of the squared weight that lies on features which the new cohort has.",
    "matched_by": "How the two cohorts' features were paired.",
    "compared": "The number of selected features that both cohorts have.",
    "same_sign": "The share of those features whose direction is the same in both cohorts.",
    "direction": "Whether the locus is a gain or a loss.",
    "genes": "The genes in cis that followed the locus in the first cohort.",
    "earlier_frequency": "The share of the first cohort's patients who have the gain or loss.",
    "frequency": "The share of the new cohort's patients who have it.",
    "cis": "Whether the gene is near the locus, as the first analysis defined that.",
    "earlier_effect": "The covariance of the gene with the locus's copy number in the first cohort.",
    "effect": "The same covariance in the new cohort.",
    "pair_correlation": "The correlation of the two blocks' scores in the new cohort.",
    "pair_p_value": "Its one-sided p-value, which is not corrected.",
}
_OF_LOCI = {
    "correlation": "The correlation of the locus's copy number with a weighted sum of its genes in cis."
}
_OF_GENES = {"correlation": "The correlation of the gene with the locus's copy number in the new cohort."}


def _parts(result: Result) -> dict[str, Result]:
    """Return the nodes that hold verdicts, under "components" and "loci"."""
    if "locus" in result.dims:
        return {"loci": result}
    parts = {"components": result} if result.sizes["component"] else {}
    within = "loci" in result.children and "loci" not in result.attrs["blocks"]
    return parts | ({"loci": result["loci"]} if within else {})


def _verdicts(part: Result) -> pd.DataFrame:
    """Return a row for each component or locus. What was not tested has no verdict."""
    names = _LOCUS_COLUMNS if "locus" in part.dims else _COMPONENT_COLUMNS
    table = pd.DataFrame({name: part[name].values for name in names if name in part.variables})
    return table.assign(replicated=table["replicated"].astype("boolean").where(part["tested"].values))


def _genes(loci: Result) -> pd.DataFrame:
    """Return a row for each link of a locus to a gene, with its figures in both cohorts."""
    columns = ["locus", "name", "cis", "earlier_effect", "effect", "earlier_correlation", "correlation"]
    parts = [
        pd.DataFrame({"block": name} | {key: node[f"link_{key}"].values for key in columns})
        for name, node in blocks_in(loci)
        if "link" in node.dims
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["block", *columns])
    table = table.rename(columns={"name": "feature"})
    return table.sort_values(["cis", "locus"], ascending=[False, True], kind="stable", ignore_index=True)


def _blocks(result: Result) -> pd.DataFrame:
    columns = ["component", "matched", "compared", "same_sign"]
    parts = [
        pd.DataFrame(
            {"block": name, "matched_by": node.attrs["matched_by"]} | {x: node[x].values for x in columns}
        )
        for name, node in blocks_in(result)
    ]
    table = pd.concat(parts).dropna(subset="matched").sort_values("component", kind="stable")
    return table[["component", "block", "matched_by", *columns[1:]]].reset_index(drop=True)


def _pairs(result: Result) -> pd.DataFrame:
    table = result.to_dataset()[["pair_correlation", "pair_p_value"]]
    table = table.to_dataframe(["component", "block", "other_block"]).reset_index().dropna()
    return table[table["block"] < table["other_block"]].reset_index(drop=True)


def _gaps(result: Result) -> pd.DataFrame:
    node = subtypes_in(result)
    replicated = pd.Series(node["replicated"].values, dtype="boolean").where(node["tested"].values)
    return sides(result).assign(p_value=node["p_value"].values, replicated=replicated)


def _gap_line(result: Result) -> str:
    sentences = [sizes_line(result)]
    for row in _gaps(result).itertuples():
        gap = f"The gap between {two_sides(row)}"
        if pd.isna(row.replicated):
            sentences.append(f"{gap} could not be tested.")
        else:
            sentences.append(
                f"{gap} {'is there again' if row.replicated else 'was not found'} (p = {row.p_value:.2g})."
            )
    return " ".join(sentences)


def _by_frequency(part: Result) -> bool:
    return "locus" in part.dims and "frequency" in part["tested_by"].values


def _headline(part: Result, table: pd.DataFrame, noun: str) -> str:
    numbers, tested = table.iloc[:, 0], table["replicated"].notna()
    failed, new = numbers[tested & ~table["replicated"]], f"{part.attrs['samples']:,} new samples"
    return _methods.paragraph(
        f"Of the {noun}, {table['replicated'].sum()} of {tested.sum()} replicate in {new}."
        if tested.any()
        else f"None of the {noun} could be tested in {new}.",
        f"They were found in {part.attrs['earlier']['samples']:,}.",
        _by_frequency(part) and "They were judged only by how often they occur, without their genes.",
        len(failed) and f"Not replicated: {some(failed, 12)}.",
        not tested.all() and f"Not tested: {some(numbers[~tested], 12)}.",
    )


def _brief(table: pd.DataFrame) -> pd.DataFrame:
    if "genes" not in table:
        return table
    return table.assign(genes=[", ".join(text.split(", ")[:_GENES]) for text in table["genes"]])


def _held_out(part: Result) -> bool:
    """Return whether the first cohort's correlations were held out, as those beside loadings are."""
    return any(node.attrs.get("earlier") == "loading" for _, node in blocks_in(part))


class Validation(Kind):
    main = "verdicts"

    def tables(self, result: Result) -> dict[str, Table]:
        parts, tables = _parts(result), {}
        if "components" in parts:
            tables["components"] = Table("Components", partial(_verdicts, result), _MEANINGS)
            tables["blocks"] = Table("Blocks of the components", partial(_blocks, result), _MEANINGS)
            tables["pairs"] = Table("Pairs of blocks", partial(_pairs, result), _MEANINGS)
            tables["scores"] = _frames.score_table(result)
        if (loci := parts.get("loci")) is not None:
            tables["loci"] = Table("Loci", partial(_verdicts, loci), _MEANINGS | _OF_LOCI, brief=_brief)
            tables["genes"] = Table("Genes that the loci move", partial(_genes, loci), _MEANINGS | _OF_GENES)
        if has_subtypes(result):
            tables["splits"] = Table("Gaps between the subtypes", partial(_gaps, result), _MEANINGS | SIDES)
            tables["assignments"] = assignment_table(result)
        first = partial(_verdicts, next(iter(parts.values())))
        return {"verdicts": Table("Verdicts", first, _MEANINGS, sheet=None), **tables}

    def shown(self, result: Result) -> list[str]:
        return list(_parts(result))[::-1]

    def summary(self, result: Result) -> Summary:
        summary = Summary("Validation in another cohort", [_gap_line(result)] if has_subtypes(result) else [])
        for noun, part in _parts(result).items():
            table = _verdicts(part)
            summary.finding.append(_headline(part, table, noun))
            summary.tables[noun.capitalize()] = _brief(table)
            if noun == "components":
                summary.tables["Their blocks"] = _blocks(part)
                if len(part.attrs["blocks"]) > 2:
                    summary.tables["Their pairs, with uncorrected p-values"] = _pairs(part)
                summary.notes.append(
                    "Each component was tested after adjusting for those before it. Its earlier correlation "
                    + ("is that of held-out scores." if _held_out(part) else "was fitted, and is optimistic.")
                )
            elif not _by_frequency(part):
                summary.notes.append(
                    "A locus's correlation is with the sum of its nearby genes, weighted as in the first "
                    "cohort."
                )
        summary.notes.append(
            "Nothing was refitted. P-values are one-sided, and corrected for the number tested (Holm). "
            '"Lower" and "upper" are the 95% limits of the correlation. "Matched" is the share of the '
            'squared weight that lies on features which the new cohort has, and "same sign" is the share of '
            "the selected features that keep their direction."
        )
        return summary

    def methods(self, result: Result) -> str:
        parts, attrs = _parts(result), result.attrs
        nodes = {name: node for part in parts.values() for name, node in blocks_in(part)}
        nodes |= dict(blocks_in(result))
        matched = [
            f"{name} by {x.attrs['matched_by']}" for name, x in nodes.items() if "matched_by" in x.attrs
        ]
        loci = parts.get("loci")
        return _methods.paragraph(
            f"We tested the {listed(list(parts))} that had been found in {attrs['earlier']['samples']:,} "
            f"samples in a second cohort of {attrs['samples']:,}, with {_methods.software(result)}. Nothing "
            "was refitted.",
            matched and f"We matched the features of {listed(matched)}.",
            _methods.design(result),
            _methods.adjustment(result),
            "components" in parts
            and "For each component we correlated the blocks' scores under the first cohort's weights, "
            "adjusting for the earlier components.",
            has_subtypes(result)
            and "Patients were assigned to the first cohort's subtypes, and each gap was sought along that "
            "cohort's discriminant, against an even density.",
            loci is not None
            and (
                "For each locus we tested whether more patients had its gain or loss than in the genome at "
                "large."
                if _by_frequency(loci)
                else "For each locus we correlated its copy number with a weighted sum of its genes in cis, "
                "given the arm's level, and required that the gain or loss also recur in the second cohort."
            ),
            "P-values are one-sided and corrected by Holm's method, at a family-wise error rate of "
            f"{attrs['settings']['alpha']:g}.",
        )

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        from dcca import plot
        from dcca.plot._style import SQUARE
        from dcca.plot._validation import rows_size

        chapters = []
        for noun, part in _parts(result).items():
            draw, rows = partial(plot.validation, part), rows_size(part["correlation"].size)
            if noun == "loci":
                plots = [
                    Plot("loci-correlation", "Loci: copy number against their genes", rows, draw, tall=True),
                    Plot(
                        "loci-frequency",
                        "Loci: how often they occur",
                        rows,
                        partial(draw, "frequency"),
                        tall=True,
                    ),
                    Plot(
                        "loci-genes",
                        "Loci: their genes in the two cohorts",
                        SQUARE,
                        partial(draw, "features"),
                    ),
                ]
                genes = Listing("Genes in the two cohorts", _genes(part))
                chapters.append(Chapter("loci", "Loci", plots=plots, listings=[genes]))
                continue
            plots = [Plot("components", "Components in the two cohorts", rows, draw, tall=True)]
            for number in part["component"].values[:_MOST_DRAWN].tolist():
                stem, features = f"component{number}", partial(draw, "features", component=number)
                scores = partial(plot.scores, part, component=number)
                plots += [
                    Plot(f"{stem}-features", f"Selected features of component {number}", SQUARE, features),
                    Plot(f"{stem}-scores", f"Scores of component {number} in the new cohort", SQUARE, scores),
                ]
            chapters.append(Chapter("components", "Components", plots=plots))
        return chapters


KIND = Validation()
