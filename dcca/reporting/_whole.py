"""A result as a list of parts: its own kind, and then whatever else it holds."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import pandas as pd

from dcca.reporting._events import Events
from dcca.reporting._explained import Explanation
from dcca.reporting._kind import Chapter, Columns, Kind, Part, Plot, Remark, Section, Table
from dcca.reporting._methods import paragraph
from dcca.reporting._subtypes import Subtypes
from dcca.reporting._words import Headline, Summary
from dcca.reporting.kinds._loci import NestedLoci
from dcca.results._nodes import Result

PARTS: list[Part] = [Events(), NestedLoci(), Subtypes(), Explanation()]  # that a result of any kind may hold
_MOST_HEADLINES = 6  # of one part


def _with_columns(table: Table, more: Columns) -> Table:
    def brief(rows: pd.DataFrame) -> pd.DataFrame:
        return table.brief(rows).assign(**{more.shown: rows[more.shown]})

    make = partial(more.add, table.make)
    return replace(table, make=make, meanings={**table.meanings, **more.meanings}, brief=brief)


def _headed(stem: str, remark: Remark) -> str:
    return ("; " if ": " in stem else ": ").join(filter(None, [stem, remark.heading]))


def _remarked(summary: Summary, remark: Remark) -> Summary:
    stem = remark.title if remark.retitles and remark.heading else summary.title
    return replace(summary, title=_headed(stem, remark), finding=[*summary.finding, *remark.lines])


def _sentence(headline: Headline, remark: Remark | None) -> str:
    phrases = [headline.name, headline.more]
    if remark is not None:
        phrases = [*[headline.name] * (not remark.renames), remark.heading, headline.more]
    return f"{headline.title}: {'; '.join(filter(None, phrases))}."


def _lead(summary: Summary, remarks: dict[str, Remark]) -> list[str]:
    """Return what one part says first."""
    lines = [_sentence(headline, remarks.get(label)) for label, headline in summary.headlines.items()]
    if (others := len(lines) - _MOST_HEADLINES) > 1:
        lines[_MOST_HEADLINES:] = [f"The tables have the other {others}."]
    return [*summary.finding, *lines]


def _with_remarks(chapters: list[Chapter], remarks: dict[str, Remark]) -> list[Chapter]:
    """Put each remark in its finding's section. One that has none may get one in the remark's `chapter`."""
    waiting = dict(remarks)

    def remarked(section: Section) -> Section:
        if (remark := waiting.pop(section.finding, None)) is None:
            return section
        plots = [*section.plots, *remark.plots()]
        return replace(section, summary=_remarked(section.summary, remark), plots=plots)

    chapters = [replace(x, parts=[remarked(section) for section in x.parts]) for x in chapters]
    for k, chapter in enumerate(chapters):
        labels = [label for label, remark in waiting.items() if remark.chapter == chapter.anchor]
        new = [Section(waiting[x].anchor, Summary(waiting[x].title, []), finding=x) for x in labels]
        chapters[k] = replace(chapter, parts=[*chapter.parts, *map(remarked, new)])
    return chapters


class Whole(Kind):
    """Puts together what the parts of one result say."""

    def __init__(self, kind: Kind, others: Iterable[Part]) -> None:
        self._kind = kind
        self._others = list(others)
        self._parts: list[Part] = [kind, *self._others]
        self._in_order = sorted(self._parts, key=lambda part: part.place)
        vars(self).update(main=kind.main, aliases=kind.aliases, patient_dimensions=kind.patient_dimensions)

    def tables(self, result: Result) -> dict[str, Table]:
        tables: dict[str, Table] = {}
        for part in self._parts:
            tables |= part.tables(result)
            for name, more in part.columns(result).items():
                if name in tables:
                    tables[name] = _with_columns(tables[name], more)
        return tables

    def remarks(self, result: Result) -> dict[str, Remark]:
        return {label: remark for part in self._parts for label, remark in part.remarks(result).items()}

    def summary(self, result: Result) -> Summary:
        remarks = self.remarks(result)
        summaries = {part: part.summary(result) for part in self._parts}
        by_place = groupby(self._in_order, key=lambda part: part.place)
        leads = [
            [line for part in parts for line in _lead(summaries[part], remarks)] for _, parts in by_place
        ]
        whole = summaries[self._kind]
        told = {label for own in summaries.values() for label in own.headlines}
        untold = [x for label, x in remarks.items() if x.on_screen and x.heading and label not in told]
        leads += [[f"{_headed(x.title, x)}." for x in untold[:_MOST_HEADLINES]], whole.doubts]
        whole.finding = [line for lead in (whole.opening, *leads) if lead for line in (*lead, "")][:-1]
        for own in (summaries[part] for part in self._others):
            whole.tables |= own.tables
            whole.parts |= own.parts
            whole.notes += [note for note in own.notes if note not in whole.finding]
        for label, remark in remarks.items():
            if label in whole.parts or (remark.on_screen and remark.lines):
                whole.parts[label] = _remarked(whole.parts.get(label, Summary(remark.title, [])), remark)
        return whole

    def methods(self, result: Result) -> str:
        return paragraph(*(part.methods(result) for part in self._parts))

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        return [plot for part in self._in_order for plot in part.plots(result, clinical)]

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        chapters = [chapter for part in self._parts for chapter in part.chapters(result, clinical)]
        return _with_remarks(sorted(chapters, key=lambda chapter: chapter.place), self.remarks(result))

    def shown(self, result: Result) -> list[str]:
        return [name for part in (*self._others, self._kind) for name in part.shown(result)]

    def shared_attributes(self, result: Result) -> dict[str, Any]:
        return self._kind.shared_attributes(result)


def whole(kind: Kind, result: Result) -> Kind:
    return Whole(kind, [part for part in PARTS if part.is_in(result)])
