"""The answer to `dcca query`: some of a result's tables, on the screen or as an export."""

from dataclasses import dataclass, field

import pandas as pd

from dcca._checks import known_blocks, some
from dcca._errors import DccaError
from dcca._kinds import Has, has
from dcca.reporting import _export, _frames, _tracks
from dcca.reporting._kind import Table, kind_for
from dcca.reporting._summary import wrapped
from dcca.reporting._table import table_named
from dcca.reporting._words import counted
from dcca.results._loci import one_locus
from dcca.results._nodes import Result, fit_at, fits_in, genome_blocks, kind_of, named_in, spurious

_SHOWN = 30  # rows of each table, when the screen shows several
_SPANS = ("loci", "regions")  # the tables that a BED file holds by default
_OF_LOCI = ("loci", "genes", "events")


@dataclass
class Answer:
    """`notes` go to standard error. They say what an export lacks, and where that is."""

    text: str
    notes: list[str] = field(default_factory=list)


@dataclass
class Query:
    """A result, already cut to any regions, and the choices that narrow its tables."""

    result: Result
    block: str | None = None
    component: int | None = None
    locus: int | None = None
    zeros: bool = False

    def __post_init__(self) -> None:
        result = self.result
        fit = next(iter(fits_in(result).values()), result) if has(result, Has.FITS) else result
        if self.locus is not None:
            one_locus(result, self.locus)
        if self.component is not None and "component" not in fit.dims:
            instead = " Choose a locus with --locus." * has(result, Has.LOCI)
            raise DccaError(f"This result of {kind_of(result)} has no components.{instead}")
        if self.component is not None:
            fit_at(fit, self.component)
        self._blocks = [] if self.block is None else [self.block]
        if self.block is not None and has(fit, Has.WEIGHTS):
            self._blocks = list(genome_blocks(fit, self.block))
        known_blocks("--block", self._blocks, result.attrs["blocks"])

    def rows(self, what: str) -> tuple[Table, pd.DataFrame]:
        """Return a table's description, and those of its rows that were asked for."""
        name, table = table_named(self.result, what)
        rows = _frames.weights(self.result, zeros=True) if self.zeros and name == "weights" else table.make()
        if self.block is not None and "block" in rows:
            rows = rows[rows["block"].isin(self._blocks)]
        for column, number in (("component", self.component), ("locus", self.locus)):
            if number is not None and column in rows:
                rows = rows[rows[column] == number]
        return table, rows

    def _shown(self) -> list[str]:
        """Return the tables of the screen. A question about components leaves out any loci."""
        names = kind_for(self.result).shown(self.result)
        narrowed = self.component is not None or self.block is not None
        others = [name for name in names if name not in _OF_LOCI]
        return others if narrowed and others else names

    def answer(self, what: str | None, form: str) -> Answer:
        """`what` names one table. Without it, the kind of result chooses."""
        shown = self._shown()
        if form == "table" and what is None and len(shown) > 1:
            return Answer(self._screen(shown))
        if form == "table":
            return Answer(self._alone(what or shown[0]))
        if form == "bedgraph":
            held, answer = [name for name in shown if name not in _OF_LOCI], self._bedgraph(what, shown[-1])
        elif form == "bed":
            held = [what] if what else [name for name in shown if name in _SPANS] or ["regions"]
            answer = self._bed(held)
        else:
            held = [what or shown[-1]]
            answer = Answer(getattr(_export, f"as_{form}")(self.rows(held[0])[1]))
        if what is None:
            answer.notes += self._lacking([name for name in shown if name not in held])
        return answer

    def _lacking(self, names: list[str]) -> list[str]:
        notes = []
        for name in names:
            table, rows = self.rows(name)
            if len(rows):
                lacks = f"the {table.title.lower()} ({counted(len(rows), 'row')})"
                notes.append(f"This export lacks {lacks}. Add --what {name} for those.")
        return notes

    def _alone(self, what: str) -> str:
        table, rows = self.rows(what)
        return "\n".join(filter(None, [_export.as_table(rows), wrapped([table.note] * bool(len(rows)))]))

    def _screen(self, names: list[str]) -> str:
        parts, absent = [], []
        for name in names:
            table, rows = self.rows(name)
            if rows.empty:
                absent.append(table.empty)
                continue
            groups = rows.groupby("block", sort=False) if table.rank else [("", rows)]
            for block, own in groups:
                few, title = self._few(own, table), f"{table.title} of {block}" if block else table.title
                cut = f"{len(few)} of {len(own):,}; --what {name} lists all"
                count = cut if len(few) < len(own) else len(own)
                few = table.brief(few).drop(columns=["block"] * bool(block), errors="ignore")
                parts.append(f"{title} ({count})\n{_export.as_table(few)}")
            parts[-1] += f"\n{wrapped([table.note])}" * bool(table.note)
        return "\n\n".join(filter(None, [*parts, " ".join(filter(None, absent))]))

    def _few(self, rows: pd.DataFrame, table: Table) -> pd.DataFrame:
        """Choose the rows for the screen: any named features, and then the strongest."""
        if len(rows) <= _SHOWN or ("feature" not in rows and table.rank is None):
            return rows
        # Without a rank the rows are loci's genes, and every locus keeps its first ones.
        merit = rows[table.rank].astype(float).abs() if table.rank else -rows.groupby("locus").cumcount()
        merit = merit.astype(float).fillna(0)
        if "feature" in rows:
            nodes = (node for node in self.result.subtree if "named" in node.attrs)
            asked = {name for node in nodes for name in node["feature"].values[named_in(node)]}
            merit = merit.mask(rows["feature"].isin(asked), float("inf"))
        best = merit.nlargest(_SHOWN).index
        return rows.loc[best if table.rank else best.sort_values()]

    def _bed(self, names: list[str]) -> Answer:
        tracks, notes = [], []
        for name in names:
            table, rows = self.rows(name)
            if table.bed is None:
                raise DccaError(f"--format bed cannot hold the {name}. Use --format tsv or json.")
            # A feature that is listed only because it was named would pass for a finding in a browser.
            marks = next((rows[key] for key in ("selected", "weight") if key in rows), None)
            if marks is not None and not self.zeros and not (found := marks.astype(bool)).all():
                unselected = some(rows["feature"][~found].unique())
                notes.append(f"Not selected, and so not in this export: {unselected}.")
                rows = rows[found]
            tracks.append(placed := _tracks.placed(table.bed(rows)))
            if lost := len(rows) - len(placed):
                notes.append(f"This export lacks {counted(lost, 'row')} with no position. Use --format tsv.")
        return Answer(_tracks.as_bed(tracks), notes)

    def _bedgraph(self, what: str | None, listed: str) -> Answer:
        if has(self.result, Has.LOCI) or what not in (None, listed):
            raise DccaError(f"--format bedgraph cannot hold the {what or 'loci'}. Use --format tsv or json.")
        component = 1 if self.component is None else self.component
        nodes = genome_blocks(fit_at(self.result, component), self.block)
        track = _tracks.as_bedgraph(list(nodes.values()), component, component in spurious(self.result))
        held = f"This track holds component {component} of {some(nodes)}"
        return Answer(track, [f"{held}. Choose another with --block or --component."])
