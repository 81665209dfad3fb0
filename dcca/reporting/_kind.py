"""What each part of a result must say of itself. `table`, `query`, `report` and `save` ask nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, ClassVar

import pandas as pd

from dcca._errors import DccaError
from dcca._kinds import KINDS
from dcca.reporting._words import Summary
from dcca.results._nodes import Result, kind_of

Reshape = Callable[[pd.DataFrame], pd.DataFrame]


def unchanged(table: pd.DataFrame) -> pd.DataFrame:
    return table


@dataclass(frozen=True)
class Table:
    """One of a result's tables. It is made only when somebody asks for it."""

    title: str
    make: Callable[[], pd.DataFrame]
    meanings: Mapping[str, str] = field(default_factory=dict)  # these add to or replace the usual ones
    patients: bool = False  # its rows are patients, so a shared result does not have it
    sheet: Reshape | None = unchanged  # gives the workbook's rows; None leaves the table out
    bed: Reshape | None = None  # gives the rows for `as_bed`; None means that they have no place
    # The rest are for a query that shows several tables on one screen.
    brief: Reshape = unchanged  # gives few enough columns to read
    rank: str | None = None  # a long table shows the rows that are largest in this column
    note: str = ""  # is printed under the table
    empty: str = ""  # is printed in place of a table that has no rows


@dataclass(frozen=True)
class Plot:
    """A figure. `draw` takes `ax`, and raises a DccaError if there is nothing to draw."""

    name: str  # becomes the name of its files
    caption: str
    size: tuple[float, float]  # in inches, in the report
    draw: Callable[..., Any]
    tall: bool = False  # it has rows of text, so it keeps its height when it is made narrow
    rank: int = 0  # If a report has too many figures, it leaves out those with the highest.


@dataclass(frozen=True)
class Listing:
    """A long table that the report lets people search. If it must be cut, the largest in `rank` stay."""

    title: str
    table: pd.DataFrame
    rank: str | None = None


@dataclass(frozen=True)
class Section:
    """A section of the report that folds, such as one component or one locus."""

    anchor: str
    summary: Summary
    plots: Sequence[Plot] = ()
    listings: Sequence[Listing] = ()
    warnings: Sequence[str] = ()
    link: str = ""  # is its label in the bar of links, if it has one there
    finding: str = ""  # the label of the finding that it is about, which other parts may remark on


@dataclass(frozen=True)
class Chapter:
    """A headed section of the report. `terms` explains the words that it uses."""

    anchor: str
    title: str
    terms: Mapping[str, str] = field(default_factory=dict)
    plots: Sequence[Plot] = ()
    parts: Sequence[Section] = ()
    listings: Sequence[Listing] = ()
    place: int = 0  # Those with a lower place come first, whichever part they are from.


@dataclass(frozen=True)
class Columns:
    """What one part adds to another's table. `add` gets the function that makes that table."""

    add: Callable[[Callable[[], pd.DataFrame]], pd.DataFrame]
    meanings: Mapping[str, str]
    shown: str  # the one that a query's screen has too


@dataclass(frozen=True)
class Remark:
    """What one part says of a finding, which may be another part's."""

    title: str  # the finding's plain name, for a section that it does not have yet
    anchor: str  # of such a section
    chapter: str  # the anchor of the chapter that it would join, or "" if it is not worth one
    heading: str  # follows the title
    lines: Sequence[str]
    plots: Callable[[], Sequence[Plot]]
    retitles: bool = False  # The heading says more than the section's own title, and so replaces it.
    renames: bool = False  # It begins with events, which name the finding better than its own part does.
    on_screen: bool = False  # The summary tells of it too.


class Part(ABC):
    """The tables, words and figures of one part of a result, such as its events.

    Methods that give figures import `dcca.plot` themselves, so that a summary does not wait for Matplotlib.
    Their `clinical` is a column or a table of the study, or None.
    """

    place: ClassVar[int] = 0  # Those with a lower place lead the summary and the figures.

    def is_in(self, result: Result) -> bool:
        """Return whether a result holds this part."""
        return True

    @abstractmethod
    def tables(self, result: Result) -> dict[str, Table]:
        """Return the tables by the names that `dcca.table` takes."""

    @abstractmethod
    def summary(self, result: Result) -> Summary:
        """Return what was found, as the command line and the report both say it."""

    @abstractmethod
    def methods(self, result: Result) -> str:
        """Return its sentences of the one paragraph for a paper."""

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        """Return the figures that the report shows first."""
        return []

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        """Return the sections that follow the summary's tables in the report."""
        return []

    def shown(self, result: Result) -> list[str]:
        """Return the tables that a query shows on the screen. TSV and JSON hold the last by default."""
        return []

    def columns(self, result: Result) -> dict[str, Columns]:
        """Return what it adds to the tables of earlier parts, by their names."""
        return {}

    def remarks(self, result: Result) -> dict[str, Remark]:
        """Return what it says of findings, by their labels."""
        return {}


class Kind(Part):
    """The first part of a result, which its own analysis made."""

    main: ClassVar[str]  # the table that answers the analysis's own question
    aliases: ClassVar[Mapping[str, str]] = {}  # other names of its tables
    patient_dimensions: ClassVar[Sequence[str]] = ("sample",)  # every variable along these is about patients

    def shown(self, result: Result) -> list[str]:
        return [self.main]

    def shared_attributes(self, result: Result) -> dict[str, Any]:
        """Return the attributes that change when the patients are taken out of a result."""
        return {}


def kind_for(result: Result) -> Kind:
    """Return the description of a whole result: its kind, and every other part that it holds."""
    if (name := kind_of(result)) not in KINDS:
        raise DccaError(f"This dcca does not know results of the kind {name!r}. Upgrade dcca.")
    kind = import_module(f"dcca.reporting.kinds._{name}").KIND
    return import_module("dcca.reporting._whole").whole(kind, result)
