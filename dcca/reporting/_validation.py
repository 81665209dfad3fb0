"""A validation in words and tables."""

import pandas as pd

from dcca._checks import some
from dcca.reporting._words import Summary
from dcca.results._nodes import Result, blocks_in

_VERDICT = ["correlation", "lower", "upper", "p_value", "replicated"]
_GENES = 2  # in a table's cell


def parts_of(result: Result) -> list[Result]:
    """The nodes that hold verdicts: on components, on loci, or one of each."""
    within = "loci" in result.children and "loci" not in result.attrs["blocks"]
    return [part for part in (result, *([result["loci"]] if within else [])) if part["correlation"].size]


def verdicts(part: Result) -> pd.DataFrame:
    """A row for each component or locus."""
    if "locus" in part.dims:
        first = ["locus", "band", "direction", "genes", "replicated", "p_value", *_VERDICT[:3]]
        last = ["earlier_frequency", "frequency", "matched", "same_sign", "flag"]
        return pd.DataFrame({name: part[name].values for name in (*first, *last)})
    return pd.DataFrame({name: part[name].values for name in ("component", "earlier_correlation", *_VERDICT)})


def genes(loci: Result) -> pd.DataFrame:
    """A row for each link of a locus to a gene, with its figures in both cohorts."""
    columns = ["locus", "name", "cis", "earlier_effect", "effect", "earlier_correlation", "correlation"]
    parts = [
        pd.DataFrame({"block": name} | {key: node[f"link_{key}"].values for key in columns})
        for name, node in blocks_in(loci)
        if "link" in node.dims
    ]
    if not parts:
        return pd.DataFrame(columns=columns)
    table = pd.concat(parts, ignore_index=True).rename(columns={"name": "feature"})
    return table.sort_values(["cis", "locus"], ascending=[False, True], kind="stable")


def _blocks(result: Result) -> pd.DataFrame:
    columns = ["component", "matched", "compared", "same_sign"]
    parts = [
        pd.DataFrame(
            {"block": name, "matched_by": node.attrs["matched_by"]} | {x: node[x].values for x in columns}
        )
        for name, node in blocks_in(result)
    ]
    table = pd.concat(parts).dropna(subset="matched").sort_values("component", kind="stable")
    return table[["component", "block", "matched_by", *columns[1:]]]


def _pairs(result: Result) -> pd.DataFrame:
    table = result.to_dataset()[["pair_correlation", "pair_p_value"]]
    table = table.to_dataframe(["component", "block", "other_block"]).reset_index().dropna()
    return table[table["block"] < table["other_block"]]


def _headline(part: Result, table: pd.DataFrame, noun: str) -> str:
    numbers, tested = table.iloc[:, 0], table["p_value"].notna()
    failed = numbers[tested & ~table["replicated"]]
    return (
        f"Of the {noun}, {table['replicated'].sum()} of {tested.sum()} replicate in "
        f"{part.attrs['samples']:,} new samples. They were found in {part.attrs['earlier']['samples']:,}."
        + f" Not replicated: {some(failed, 12)}." * bool(len(failed))
        + f" Not tested: {some(numbers[~tested], 12)}." * bool((~tested).any())
    )


def validation(result: Result) -> Summary:
    summary = Summary("Validation in another cohort", [])
    for part in parts_of(result):
        table = verdicts(part)
        if "locus" in part.dims:
            summary.finding.append(_headline(part, table, "loci"))
            leading = [", ".join(text.split(", ")[:_GENES]) for text in table["genes"]]
            summary.tables["Loci"] = table.assign(genes=leading)
            summary.notes.append(
                "A locus's correlation is with its genes in cis, weighted as they were found."
            )
            continue
        summary.finding.append(_headline(part, table, "components"))
        summary.tables |= {"Components": table, "Their blocks": _blocks(part)}
        if len(part.attrs["blocks"]) > 2:
            summary.tables["Their pairs, with uncorrected p-values"] = _pairs(part)
        held_out = part.attrs["earlier"]["kind"] == "discover"
        summary.notes.append(
            "Each component is given those before it. Its earlier correlation is "
            + ("that of held-out scores." if held_out else "the fitted one, which flatters.")
        )
    summary.notes.append(
        "Nothing was refitted. P-values are one-sided, and corrected for the number tested (Holm). Lower and "
        "upper are 95% limits. Matched is the share of the squared weight that the new cohort has, and same "
        "sign the share of the selected features that keep their direction."
    )
    return summary
