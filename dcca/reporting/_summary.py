"""A result's summary as text, in full or on one screen, and the samples that it left out."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from dcca._checks import some
from dcca.reporting._export import as_table, printable
from dcca.reporting._kind import kind_for
from dcca.reporting._words import Summary, counted, data_types, named
from dcca.results._nodes import Result, has_patients

_MOST_ROWS = 50  # of a table in the full text
_LACKING = "since other blocks lack them"
_FEWER_ROWS = (50, 25, 10, 5)
_SCREEN = 44  # lines. The notes on progress and on what was written fill it up to 50.


def _about_data(result: Result) -> list[str]:
    """Say what was analysed, and whether the result is still whole."""
    notes = []
    if said := [*result.attrs.get("chosen", ()), *data_types(result)]:
        notes.append(" ".join(said))
    if regions := result.attrs.get("cut_to"):
        notes.append(f"This result was cut to {some(regions)}, so its lists hold only that part.")
    if not has_patients(result):
        notes.append("Everything about single patients was left out, in tables and figures too.")
    return notes


def summarize(result: Result) -> Summary:
    summary = kind_for(result).summary(result)
    summary.notes += _about_data(result)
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
        f"of {named(names)} left out, {_LACKING}": list(labels) for labels, names in blocks_of.items()
    } | others
    if unknown := result.attrs.get("outcome", {}).get("unknown"):
        reasons["with no known outcome, fitted but not used in screening or tests of the outcome"] = unknown
    return [(len(labels), why, labels) for why, labels in reasons.items()]


def wrapped(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(printable(line), 110) for line in lines)


def _tables(tables: Mapping[str, pd.DataFrame], rows: int) -> list[str]:
    texts = []
    for title, table in tables.items():
        lines = [title, as_table(table.head(rows))]
        if len(table) > rows:
            lines.append(f"These are the first {rows} of {len(table):,} rows. The report has them all.")
        texts.append("\n".join(lines))
    return texts


def _details(summary: Summary, rows: int) -> list[str]:
    texts = [*_tables(summary.tables | summary.highlights, rows), wrapped(summary.notes)]
    for part in summary.parts.values():
        texts += [
            wrapped([f"== {part.title} ==", *part.finding]),
            *_tables(part.tables | part.highlights, rows),
        ]
    return texts


def _lost(result: Result) -> list[str]:
    return [
        f"{counted(count, 'sample')} {why}{': ' * bool(labels)}{some(labels)}."
        for count, why, labels in left_out(result)
    ]


def _lost_in_brief(result: Result) -> str:
    """The note on the assays that were chosen has said how many patients they share."""
    reasons = [x for x in left_out(result) if not (result.attrs.get("chosen") and _LACKING in x[1])]
    return " ".join(f"{counted(count, 'sample')} {why}." for count, why, _ in reasons)


def _warnings(result: Result) -> list[str]:
    return [f"Warning: {warning}" for warning in result.attrs["warnings"]]


def _joined(texts: Iterable[str]) -> str:
    return "\n\n".join(filter(None, texts))


def _height(texts: Iterable[str]) -> int:
    return _joined(texts).count("\n") + 1


def _whole(result: Result, summary: Summary, rows: int) -> list[str]:
    ending = wrapped([*_lost(result), *_warnings(result)])
    return [wrapped(summary.finding), *_details(summary, rows), ending]


def as_text(result: Result) -> str:
    return _joined(_whole(result, summarize(result), _MOST_ROWS))


def _warnings_within(result: Result, room: int) -> str:
    """Return as many warnings as fit in so many lines, and count the others."""
    warnings = _warnings(result)
    for count in range(len(warnings), -1, -1):
        rest = counted(len(warnings) - count, "more warning" if count else "warning")
        others = [f"The report and dcca info have {rest}."] * (count < len(warnings))
        if _height([text := wrapped([*warnings[:count], *others])]) <= room:
            break
    return text


def on_one_screen(result: Result, summary: Summary, where_else: str) -> str:
    """Return the findings, the doubts, and as much else as fits. `where_else` says how to see the rest."""
    for rows in _FEWER_ROWS if summary.brief is None else ():
        if _height(texts := _whole(result, summary, rows)) <= _SCREEN:
            return _joined(texts)
    findings = wrapped(summary.finding)
    data = wrapped([*_about_data(result), _lost_in_brief(result)]).strip()
    warnings = _warnings_within(result, _SCREEN - _height([findings, data, where_else]) - 1)
    tables = summary.tables | summary.highlights if summary.brief is None else summary.brief
    shown: list[str] = []
    for title, table in tables.items():
        choices = ([*shown, *_tables({title: table}, rows)] for rows in _FEWER_ROWS)
        shown = next(
            (x for x in choices if _height([findings, *x, warnings, data, where_else]) <= _SCREEN), shown
        )
    return _joined([findings, *shown, warnings, data, where_else])
