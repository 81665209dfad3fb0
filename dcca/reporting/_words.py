"""The shape of a summary, and the phrases that summaries share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dcca._checks import listed, some
from dcca.results._nodes import Result

FEW_BLOCKS = 4


@dataclass(frozen=True)
class Headline:
    """One finding in one sentence. Other parts of a result may add to it."""

    title: str
    name: str
    more: str = ""


@dataclass
class Summary:
    title: str
    finding: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    highlights: dict[str, pd.DataFrame] = field(default_factory=dict)  # the report shows these in full
    parts: dict[str, "Summary"] = field(default_factory=dict)  # of single findings, by their labels
    notes: list[str] = field(default_factory=list)  # these follow the tables, and explain them
    headlines: dict[str, Headline] = field(default_factory=dict)  # by label. They follow `finding`
    opening: list[str] = field(default_factory=list)  # these come before the findings of all the parts
    doubts: list[str] = field(default_factory=list)  # and these after them
    # If the sentences say most of it, one screen has these tables in place of all the others and the notes.
    brief: dict[str, pd.DataFrame] | None = None


def named(blocks: list[str]) -> str:
    return f"{len(blocks)} blocks" if len(blocks) > FEW_BLOCKS else listed(blocks)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def in_order_of_blocks(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Sort the rows by their block's place in the result, which unlike its name is no matter of spelling."""
    return table.sort_values(
        "block", key=lambda names: names.map(result.attrs["blocks"].index), kind="stable"
    )


def data_types(result: Result) -> list[str]:
    """Say what each block was taken for, and what was done to its values."""
    by_title: dict[str, list[str]] = {}
    by_method: dict[str, list[str]] = {}
    for name, (title, analysed_as) in result.attrs["prepared"].items():
        by_title.setdefault(title, []).append(name)
        by_method.setdefault(analysed_as, []).append(name)
    kinds = [f"{title} in {named(names)}" for title, names in by_title.items()]
    methods = [f"We analysed {named(names)} as {words}." for words, names in by_method.items() if words]
    return [f"The data were {listed(kinds)}.", *methods] if kinds else []


def length(bases: int) -> str:
    """Write a number of base pairs in the largest unit that it fills."""
    size, unit = (1e6, "Mb") if bases >= 1e6 else (1e3, "kb") if bases >= 1e3 else (1, "bp")
    return f"{bases / size:.7g} {unit}"


def fixed_permutations(result: Result) -> int | None:
    """Return their count, or None if they could end early or had a quick test beside them."""
    settings = result.attrs["settings"]
    return None if result.attrs.get("quick_test") or settings.get("stops_early") else settings["permutations"]


def p_phrase(p: float, permutations: int | None) -> str:
    if permutations is None:
        return f"p = {p:.2g}"
    floor = ", the smallest that they allow" if np.isclose(p, 1 / (permutations + 1)) else ""
    return f"p = {p:.3g} from {permutations:,} permutations{floor}"


def verdict(p: float, permutations: int | None) -> str:
    return f"{'more' if p <= 0.05 else 'not clearly more'} than chance ({p_phrase(p, permutations)})"


def events(result: Result) -> list[str]:
    """Count the events of a survival outcome, so that a column of censoring read as events shows at once."""
    outcome = result.attrs.get("outcome", {})
    if "events" not in outcome:
        return []
    coded = f"{outcome['event_column']} = {some(outcome['event_values'])}"
    return [f"{outcome['events']:,} of {outcome['known']:,} samples had the event ({coded})."]


def outcome_not_tested(result: Result) -> list[str]:
    """Return the sentences that must open the summary of a supervised fit, lest it pass for a test of the
    outcome."""
    if "outcome" not in result.attrs:
        return []
    outcome = result.attrs["outcome"]
    name = f"survival ({outcome['name']})" if outcome["kind"] == "survival" else outcome["name"]
    return [
        f"This is not a test of {name}: it looks only at whether the blocks vary together, and to test the "
        "outcome you need dcca prevalidate or dcca evaluate. The outcome served only to choose the features, "
        "so a component can be significant even if the outcome is unrelated to it.",
        *events(result),
    ]


def null_tested(result: Result) -> list[str]:
    tested = result.attrs["settings"].get("permutations")
    return [f"Null hypothesis tested: {result.attrs['null']}"] if tested else []
