"""A result of `transform`: the scores of new samples."""

from functools import partial
from typing import Any

from dcca._checks import listed
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Kind, Plot, Table
from dcca.reporting._subtypes import assignment_table, sizes_line
from dcca.reporting._words import Summary, named
from dcca.results._nodes import Result, has_patients
from dcca.results._subtypes import has_subtypes

_AT_LOCI = {"score": "The sample's log ratio at the locus, less that of its chromosome arm."}


class Scores(Kind):
    main = "scores"

    def tables(self, result: Result) -> dict[str, Table]:
        meanings = _AT_LOCI if "locus" in result.dims else {}
        tables = {"scores": Table("Scores", partial(_frames.scores, result), meanings, patients=True)}
        return tables | ({"assignments": assignment_table(result)} if has_subtypes(result) else {})

    def summary(self, result: Result) -> Summary:
        finding = f"{result.attrs['samples']:,} samples were scored on {named(result.attrs['blocks'])}."
        tables = {"Scores": _frames.scores(result)} if has_patients(result) else {}
        subtypes = [sizes_line(result)] if has_subtypes(result) else []
        return Summary("Scores of new samples", [finding, *subtypes], tables)

    def methods(self, result: Result) -> str:
        start = (
            f"We scored {result.attrs['samples']:,} samples on {listed(result.attrs['blocks'])} with "
            f"{_methods.software(result)}."
        )
        if "locus" in result.dims:
            return f"{start} A score is the log ratio at a locus found earlier, less that of its arm."
        whose = "these samples'" if result.attrs["settings"]["restandardize"] else "that fit's"
        return (
            f"{start} The weights were those of an earlier fit, and features were standardised by {whose} "
            "means and standard deviations."
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._style import SQUARE
        from dcca.reporting._clinical import colour_for

        if len(result.attrs["blocks"]) < 2:
            return []
        draw = partial(plot.scores, result, color=colour_for(result, 1, clinical))
        return [Plot("scores", "Scores of the new samples", SQUARE, draw)]


KIND = Scores()
