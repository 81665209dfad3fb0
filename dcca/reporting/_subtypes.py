"""The part of a discovery that says whether gaps part its patients into subtypes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import listed, some
from dcca._kinds import Has, has
from dcca.reporting._kind import Chapter, Listing, Part, Plot, Section, Table
from dcca.reporting._methods import paragraph
from dcca.reporting._words import Headline, Summary, counted
from dcca.results._explained import CLINICAL
from dcca.results._nodes import Result
from dcca.results._sorts import SUBTYPE, label_of
from dcca.results._subtypes import SUBTYPES, assignments, has_subtypes, is_split, markers, sides, subtypes_in

_GAP = "The chance of so clear a gap in a cloud of even density, corrected for all that was searched."
_SUBTYPES = {
    "patients": "The number of patients who are likeliest to be of it.",
    "meaning": "The events that most of them have or that they alone lack, and what else goes with it.",
    "p_value": f"That of the gap which parts it from its nearest subtypes. {_GAP}",
}
SIDES = {"subtypes": "Those on one side of the split.", "other_subtypes": "Those on the other side."}
_SPLITS = SIDES | {"p_value": _GAP, "gap": "Whether a gap parts the sides. If not, the split was forced."}
_MARKERS = {
    "name": "The feature's symbol, or for copy number its band.",
    "difference": "The subtype's mean less that of the other patients, in standard deviations. These "
    "features made the subtypes, so this is a size and has no p-value.",
}
_TERMS = {
    "Subtype": "A group of patients that a gap in the components' scores parts from the rest.",
    "Name": "It lists the events that at least half of the subtype has and another subtype lacks, and those "
    "that it alone lacks.",
    "Markers": _MARKERS["difference"],
}


def assignment_table(result: Result) -> Table:
    meanings = {"probability": "How likely that subtype is. It is near a half for a patient in a gap."}
    return Table("Subtypes of the samples", partial(assignments, result), meanings, patients=True)


def sizes_line(result: Result) -> str:
    """Say how many new samples each subtype got."""
    node = subtypes_in(result)
    rows = zip(node["subtype"].values, node["patients"].values, node.attrs["names"], strict=True)
    return f"Samples in each subtype: {'; '.join(f'{count:,} in {k} ({name})' for k, count, name in rows)}."


def two_sides(split: Any) -> str:
    """Name the sides of a row of `sides`."""
    each = (f"subtype{'s' * (',' in side)} {side}" for side in (split.subtypes, split.other_subtypes))
    return " and ".join(each)


def _splits(result: Result) -> pd.DataFrame:
    node = subtypes_in(result)
    return sides(result).assign(p_value=node["gap_p_value"].values, gap=node["has_gap"].values)


def _subtypes(result: Result) -> pd.DataFrame:
    node = subtypes_in(result)
    table = node["patients"].to_dataframe().reset_index().assign(meaning=node.attrs["names"])
    if not is_split(result):
        return table.assign(p_value=np.array(node.attrs["p_value"], float))
    last_splits = [np.flatnonzero(column)[-1] for column in node["side"].values.T]
    return table.assign(p_value=node["gap_p_value"].values[last_splits])


def _continuum(result: Result) -> list[str]:
    node = subtypes_in(result)
    patients = counted(node["patients"].item(), "patient")
    if not result["significant"].any() or node.attrs["count"] == 1:
        return []
    if node.attrs["p_value"] is None:
        return [f"With {patients}, there are too few to look for subtypes."]
    return [
        f"The {patients} form a continuum: no gap parts them into subtypes (p = {node.attrs['p_value']:.2g})."
    ]


def _opening(result: Result) -> str:
    node = subtypes_in(result)
    splits = _splits(result)
    patients = counted(int(node["patients"].sum()), "patient")
    count = node.sizes["subtype"]
    if splits["gap"].all():
        gaps = "A gap parts" if count == 2 else "Gaps part"
        bound = "=" if count == 2 else "≤"
        return f"{gaps} the {patients} into {count} subtypes (p {bound} {splits['p_value'].max():.2g})."
    forced = [two_sides(row) for row in splits[~splits["gap"]].itertuples()]
    return f"The {patients} were cut into {count} subtypes, as asked. No gap parts {', nor '.join(forced)}."


def _section(result: Result, k: int, marks: pd.DataFrame) -> Section:
    node = subtypes_in(result)
    number = k + 1
    lines = [f"It has {counted(int(node['patients'][k]), 'patient')}."]
    if each := [f"{name} ({share:.0%})" for name, _, _, share in node.attrs["events"][k]]:
        lines[0] += f" Their shares with these events are: {listed(each)}."
    for block, own in marks[marks["subtype"] == number].groupby("block", sort=False):
        each = [f"{row.name} ({row.difference:+.1f})" for row in own.itertuples()]
        lines.append(f"Its markers in {block}, in standard deviations: {some(each)}.")
    summary = Summary(f"Subtype {number}: {node.attrs['names'][k]}", lines)
    return Section(f"subtype{number}", summary, finding=label_of(SUBTYPE, number))


class Subtypes(Part):
    place = -3

    def is_in(self, result: Result) -> bool:
        return has(result, Has.SELECTION) and has_subtypes(result)

    def tables(self, result: Result) -> dict[str, Table]:
        tables = {"subtypes": Table("Subtypes", partial(_subtypes, result), _SUBTYPES)}
        tables["assignments"] = assignment_table(result)
        if is_split(result):
            tables["splits"] = Table("Splits between the subtypes", partial(_splits, result), _SPLITS)
            tables["markers"] = Table("Markers of the subtypes", partial(markers, result), _MARKERS)
        return tables

    def summary(self, result: Result) -> Summary:
        if not is_split(result):
            return Summary("Subtypes", _continuum(result))
        told = Summary("Subtypes", [_opening(result)])
        for row in _subtypes(result).to_dict("records"):
            title = f"Subtype {row['subtype']} ({counted(row['patients'], 'patient')})"
            told.headlines[label_of(SUBTYPE, row["subtype"])] = Headline(title, row["meaning"])
        return told

    def methods(self, result: Result) -> str:
        attrs = subtypes_in(result).attrs
        if not result["significant"].any():
            return ""
        return paragraph(
            "We sought subtypes as gaps in the significant components' scores: in their mean over the "
            "blocks, and in each block other than copy number and mutations. The clearest gap along an axis "
            "or a two-class discriminant was compared with those of even clouds, at a family-wise error "
            f"rate of {attrs['alpha']:g}, and both parts were searched again.",
            attrs["grouped"] and "That search took one sample of each patient.",
            attrs["count"]
            and f"The number of subtypes was set to {attrs['count']}, with two-means where no gap was left.",
            is_split(result)
            and "Patients were then assigned by a discriminant of all their scores (Student's t).",
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._style import SQUARE

        if not is_split(result):
            return []
        plots = [
            Plot("subtypes-scores", "The subtypes on the components", SQUARE, partial(plot.subtypes, result))
        ]
        explained = result[SUBTYPES].children.get(CLINICAL)
        for name in list(explained.attrs["events"])[:1] if explained is not None else ():
            curves = partial(plot.subtypes, result, "survival")
            plots.append(
                Plot("subtypes-survival", f"Survival of the subtypes ({name})", SQUARE, curves, tall=True)
            )
        return plots

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        from dcca import plot
        from dcca.plot._subtypes import size_of_heatmap

        if not is_split(result):
            return []
        draw = partial(plot.subtypes, result, "heatmap")
        heatmap = Plot(
            "subtypes-heatmap",
            "The subtypes' markers in every assay",
            size_of_heatmap(result),
            draw,
            tall=True,
        )
        marks = markers(result)
        sections = [_section(result, k, marks) for k in range(subtypes_in(result).sizes["subtype"])]
        return [
            Chapter(
                "subtypes", "Subtypes", _TERMS, [heatmap], sections, [Listing("Markers", marks)], self.place
            )
        ]
