"""The check of the samples, in words."""

from typing import Any

import pandas as pd

from dcca.reporting._export import as_table, printable
from dcca.reporting._words import Summary, counted
from dcca.results._checked import COLUMNS

_PROBLEMS = {
    "swap": "may be swapped",
    "repeat": "may repeat another",
    "sex": "may be of another sex",
    "noisy": "noisy",
    "empty": "empty",
}


def _verdict(findings: pd.DataFrame) -> str:
    if findings.empty:
        return "The check of the samples found no swap, repeat or conflict of sex, and none noisy or empty."
    counts = findings.groupby("problem", sort=False)["sample"].nunique()
    listed = ", ".join(f"{count} {_PROBLEMS[str(problem)]}" for problem, count in counts.items())
    return f"The check of the samples names {counted(findings['sample'].nunique(), 'sample')}: {listed}."


def without_ids(findings: list[list[str]] | None, untold: list[str]) -> dict[str, Any]:
    """Return the arguments of `add_check` for a shared result, which keeps the counts alone."""
    verdict = _verdict(pd.DataFrame(findings, columns=COLUMNS)) if findings else ""
    incomplete = ["Some checks could not be made; the complete result says which."] if untold else []
    return {"findings": None if findings else findings, "untold": incomplete, "verdict": verdict}


def add_check(
    summary: Summary, findings: list[list[str]] | None, untold: list[str], verdict: str = ""
) -> None:
    """Add the check to a discovery's summary. `findings` is None if there is no list of them."""
    if verdict:
        summary.doubts.append(verdict)
    elif findings:
        table = summary.tables["Samples to look at"] = pd.DataFrame(findings, columns=COLUMNS)
        summary.doubts.append(_verdict(table))
    elif findings is not None:
        summary.notes.append(_verdict(pd.DataFrame()))
    if untold:
        summary.notes.append(f"The check of the samples was incomplete. {' '.join(untold)}")


def as_text(table: pd.DataFrame) -> str:
    parts = [f"{_verdict(table)} It looked at {table.attrs['samples']:,}."]
    if len(table):
        remedy = "Correct the labels, name patients with --group, or leave samples out with --exclude."
        parts += [as_table(table), remedy]
    if untold := table.attrs["untold"]:
        parts.append("\n".join(["It could not tell:", *(f"  {printable(line)}" for line in untold)]))
    return "\n\n".join(parts)
