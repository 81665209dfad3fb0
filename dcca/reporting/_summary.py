"""A result's summary as text, and the samples that it left out."""

import textwrap
from typing import Any

from dcca._checks import some
from dcca.reporting._export import as_table, printable
from dcca.reporting._kind import kind_for
from dcca.reporting._words import Summary, counted, data_types, named
from dcca.results._nodes import Result, has_patients

_MOST_ROWS = 50  # of a table on the screen


def summarize(result: Result) -> Summary:
    """Return the summary of a result's kind, and say if the result is no longer whole."""
    summary = kind_for(result).summary(result)
    if said := [*result.attrs.get("chosen", ()), *data_types(result)]:
        summary.notes.append(" ".join(said))
    if regions := result.attrs.get("cut_to"):
        summary.notes.append(f"This result was cut to {some(regions)}, so its lists hold only that part.")
    if not has_patients(result):
        summary.notes.append("Everything about single patients was left out, in tables and figures too.")
    return summary


def left_out(result: Any) -> list[tuple[int, str, list[str]]]:
    """Return the number of samples that were not used in full, the reason and their ids, for each reason.

    Blocks that lost the same samples are named together. A result without its patients has no ids.
    """
    if "left_out_counts" in result.attrs:
        return [(count, why, []) for why, count in result.attrs["left_out_counts"].items()]
    blocks_of: dict[tuple[str, ...], list[str]] = {}
    others = {}
    for name, labels in result.attrs["left_out"].items():
        if name in result.attrs["blocks"]:
            blocks_of.setdefault(tuple(labels), []).append(name)
        else:
            others[f"left out for {name}"] = labels
    reasons = {
        f"of {named(names)} left out, since other blocks lack them": list(labels)
        for labels, names in blocks_of.items()
    } | others
    if unknown := result.attrs.get("outcome", {}).get("unknown"):
        reasons["with no known outcome, fitted but not used in screening or tests of the outcome"] = unknown
    return [(len(labels), why, labels) for why, labels in reasons.items()]


def wrapped(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(printable(line), 110) for line in lines)


def _tables(summary: Summary) -> list[str]:
    texts = []
    for title, table in (summary.tables | summary.highlights).items():
        lines = [title, as_table(table.head(_MOST_ROWS))]
        if len(table) > _MOST_ROWS:
            lines.append(f"These are the first {_MOST_ROWS} of {len(table):,} rows. The report has them all.")
        texts.append("\n".join(lines))
    return texts


def as_text(result: Result) -> str:
    summary = summarize(result)
    parts = [wrapped(summary.finding), *_tables(summary), wrapped(summary.notes)]
    for part in summary.parts.values():
        parts += [wrapped([f"== {part.title} ==", *part.finding]), *_tables(part)]
    notes = [
        f"{counted(count, 'sample')} {why}{': ' * bool(labels)}{some(labels)}."
        for count, why, labels in left_out(result)
    ]
    notes += [f"Warning: {warning}" for warning in result.attrs["warnings"]]
    return "\n\n".join(filter(None, [*parts, wrapped(notes)]))
