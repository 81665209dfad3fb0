"""A result of `scan`: one tuned fit for each chromosome."""

from functools import partial
from typing import Any

import pandas as pd

from dcca._checks import listed, some
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Chapter, Kind, Plot, Table
from dcca.reporting._words import Summary, named, null_tested, outcome_not_tested
from dcca.reporting.kinds._fit import weight_chapters
from dcca.reporting.kinds._tune import search_in_words
from dcca.results._nodes import Result, blocks_in, fits_in

_COLUMNS = ["p_value", "q_value", "correlation", "bound", "nonzero", "cis_share", "association_p_value"]
_COLUMNS += ["association_flag", "flag", "selected_chromosomes"]
_MEANINGS = {
    "chromosome": "The chromosome that was tuned against the other blocks.",
    "p_value": "Of the test that the chromosome is independent of the rest, allowing for the search.",
    "q_value": "The false discovery rate over the chromosomes.",
    "cis_share": "The share of the other blocks' weighted features that lie on this same chromosome.",
    "association_p_value": "The p-value of the fit's scores against this outcome.",
    "association_flag": "Any reason to distrust the test against this outcome.",
    "selected_chromosomes": "The chromosomes of the other blocks' weighted features, with their counts.",
}


def _chromosomes(result: Result) -> pd.DataFrame:
    return _frames.as_means(_frames.wide(result["table"].to_dataset(), _COLUMNS, "chromosome"), result)


def _brief(table: pd.DataFrame) -> pd.DataFrame:
    flags = [name for name in table if name.startswith("association_flag")]
    table = table.assign(
        flag=["; ".join(dict.fromkeys(filter(None, row))) for row in table[["flag", *flags]].to_numpy()],
        selected_chromosomes=[some(text.split(", "), 3) for text in table["selected_chromosomes"]],
    )
    table = table.drop(columns=[*flags, *(name for name in table if name.startswith("bound"))])
    return _frames.without_sums(table).rename(columns=lambda name: name.replace("association_p_value", "p"))


def _others(result: Result) -> list[str]:
    return [name for name in result.attrs["blocks"] if name != result.attrs["along"]]


class Scan(Kind):
    main = "chromosomes"

    def tables(self, result: Result) -> dict[str, Table]:
        chromosomes = Table("Chromosomes", partial(_chromosomes, result), _MEANINGS)
        return {"chromosomes": chromosomes, **_frames.weight_tables(result)}

    def summary(self, result: Result) -> Summary:
        table, attrs = _chromosomes(result), result.attrs
        finding = [
            *outcome_not_tested(result),
            f"On {attrs['samples']:,} samples, each of {len(table)} chromosomes of {attrs['along']} was "
            f"tuned against {named(_others(result))}.",
        ]
        if attrs["settings"]["permutations"]:
            hits = table["chromosome"][table["q_value"] <= 0.05]
            which = f": {some(hits, 30)}" if len(hits) else ""
            finding.append(f"At a false discovery rate of 5%, {len(hits)} are associated{which}.")
        if table["cis_share"].notna().any():
            finding.append(
                f"For {(table['cis_share'] > 0.5).sum()} of the {len(table)}, most of the features with a "
                "weight lie on the same chromosome, which is what cis means here."
            )
        return Summary("Scan by chromosome", finding + null_tested(result), {"Chromosomes": _brief(table)})

    def methods(self, result: Result) -> str:
        along, fits = result.attrs["along"], [dict(blocks_in(fit)) for fit in fits_in(result).values()]
        nodes = fits[0] if fits else {}
        parts = {f"{along} {i}" if len(fits) > 1 else along: fit[along] for i, fit in enumerate(fits)}
        every = {name: node for name, node in nodes.items() if name != along} | parts
        data = _methods.sizes(every) if fits else listed(result.attrs["blocks"])
        return _methods.paragraph(
            _methods.opening(result, data, _methods.SPARSE_CCA),
            f"Each chromosome of {along} was fitted separately against {listed(_others(result))}.",
            _methods.build(nodes.values()),
            _methods.design(result),
            _methods.preparation(result, every),
            nodes and _methods.penalties(nodes),
            search_in_words(result),
            result.attrs["settings"]["permutations"]
            and "False discovery rates over the chromosomes are those of Benjamini and Hochberg.",
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._style import MAP

        return [Plot("scan", "Where the selected features lie", MAP, partial(plot.scan, result))]

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        return weight_chapters(result)


KIND = Scan()
