"""A result of `fit`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca.reporting import _frames, _methods
from dcca.reporting._kind import Chapter, Kind, Listing, Plot, Table
from dcca.reporting._words import (
    FEW_BLOCKS,
    Summary,
    fixed_permutations,
    in_order_of_blocks,
    named,
    null_tested,
    outcome_not_tested,
    verdict,
)
from dcca.results._nodes import Result, blocks_in, fits_in, flagged, is_ordered, spurious, tracks_of
from dcca.results._regions import regions

TOP = 10  # rows in a summary's table
_MOST_DRAWN = 3  # components that get figures
_NO_LIST = (
    "The features with a weight are not a list with error control, and the correlation is optimistic, since "
    "the weights were chosen to raise it. For regions and genes to report, use dcca discover."
)


def _components(fit: Result) -> pd.DataFrame:
    table = _frames.long(fit, ["correlation", "covariance", "converged"])
    return flagged(_frames.as_means(table, fit), fit)


def _pairs(fit: Result) -> pd.DataFrame:
    """Return a row for each component and pair of blocks, the most correlated first."""
    names, values = np.array(fit.attrs["blocks"], dtype=object), fit["pair_correlation"].values
    i, j, c = np.nonzero(np.broadcast_to(~np.tri(len(names), dtype=bool)[..., None], values.shape))
    table = pd.DataFrame(
        {"component": fit["component"].values[c], "block": names[i], "other_block": names[j]}
    )
    table = table.assign(correlation=values[i, j, c])
    return table.sort_values(["component", "correlation"], ascending=[True, False], ignore_index=True)


def _blocks(fit: Result) -> pd.DataFrame:
    rows = []
    for name, node in blocks_in(fit):
        row = {"block": name, "penalty": node.attrs["penalty"], "bound": node["bound"].item()}
        row["features"] = node.sizes["feature"]
        for number, weight in zip(fit["component"].values, node["weight"].values.T, strict=True):
            row["nonzero" + f"[{number}]" * (fit.sizes["component"] > 1)] = np.count_nonzero(weight)
        row["missing_values"] = node.attrs["missing"]
        rows.append(row | {key: node.attrs[key] for key in ("constant", "unplaced")})
    return pd.DataFrame(rows)


def _association(fit: Result) -> list[str]:
    """Say how strong the first component is, and whether it was tested."""
    attrs, mean = fit.attrs, _components(fit)["correlation"].iloc[0]
    start = f"On {attrs['samples']:,} samples, the scores of {named(attrs['blocks'])} have a"
    if len(attrs["blocks"]) == 2:
        lines = [f"{start} correlation of {mean:.3f}."]
    else:
        _, first, second, highest = _pairs(fit).iloc[0]
        lines = [
            f"{start} mean correlation of {mean:.3f}. The most correlated are {first} and {second} "
            f"({highest:.3f})."
        ]
    if attrs["settings"].get("permutations"):
        strength = verdict(fit["p_value"].item(), fixed_permutations(fit))
        return [*lines, f"The association is {strength}, allowing for the choice of bounds."]
    return [
        *lines,
        "This was not tested, and sparse CCA finds high correlations in noise too: use tune with "
        "permutations for a p-value.",
    ]


def _main_regions(block: object, ranked: pd.DataFrame) -> str:
    large = ranked.head(min(max(int((ranked["share"] >= 0.1).sum()), 1), FEW_BLOCKS))
    spans = named([f"{row.chromosome}:{row.start:,}-{row.end:,}" for row in large.itertuples()])
    subject = f"region of {block} is" if len(large) == 1 else f"regions of {block} are"
    return f"The main {subject} {spans}, with {large['share'].sum():.0%} of its squared weight."


def _add_regions(summary: Summary, fit: Result, fused: list[str]) -> None:
    found = regions(fit)
    main = found[found["block"].isin(fused)].sort_values(["component", "share"], ascending=[True, False])
    if len(fused) > FEW_BLOCKS:  # every block has a main region, so the most correlated blocks go first
        closest = np.sort(fit["pair_correlation"].values[:, :, 0])[:, -2]
        merit = main["share"] * main["block"].map(dict(zip(fit.attrs["blocks"], closest, strict=True)))
        main = main.loc[merit.astype(float).sort_values(ascending=False).index]
    else:
        first = main[main["component"] == 1]
        summary.finding += [_main_regions(name, part) for name, part in first.groupby("block", sort=False)]
    summary.highlights["Top regions"] = main.groupby("component").head(TOP).drop(columns="peak_feature")


def _top_features(fit: Result) -> pd.DataFrame:
    weights = _frames.without_probes(fit, _frames.weights(fit))
    largest = weights.iloc[np.argsort(-weights["weight"].abs().to_numpy(), kind="stable")]
    top = largest.groupby(["block", "component"]).head(TOP if len(fit.attrs["blocks"]) <= FEW_BLOCKS else 1)
    return in_order_of_blocks(top, fit).sort_values("component", kind="stable")


def weight_chapters(result: Result) -> list[Chapter]:
    """Return the searchable lists of a fit, or of all the fits of a scan."""
    if not (fits := fits_in(result)):
        return []
    fused = [name for name, node in blocks_in(next(iter(fits.values()))) if is_ordered(node)]
    found = regions(result)
    listings = [
        Listing("Regions", found[found["block"].isin(fused)] if fused else found, "share"),
        Listing("Genes and probes", _frames.weights(result), "weight"),
    ]
    return [Chapter("weights", "Non-zero weights", listings=listings)]


class Fit(Kind):
    main = "components"
    title = "Sparse CCA"

    def tables(self, result: Result) -> dict[str, Table]:
        pairs = {"correlation": "The correlation of the two blocks' scores in the samples that were fitted."}
        return {
            "components": Table("Components", partial(_components, result)),
            "pairs": Table("Pairs of blocks", partial(_pairs, result), pairs),
            **_frames.weight_tables(result),
        }

    def shown(self, result: Result) -> list[str]:
        return ["regions", "weights"]

    def summary(self, result: Result) -> Summary:
        summary = Summary(self.title, [*outcome_not_tested(result), *_association(result)])
        blocks, fused = result.attrs["blocks"], [name for name, x in blocks_in(result) if is_ordered(x)]
        if len(blocks) > 2:
            first = _pairs(result).query("component == 1").drop(columns="component")
            summary.tables["Most correlated pairs"] = first.head(TOP)
        summary.tables["Blocks"] = _blocks(result)
        if result.sizes["component"] > 1:
            summary.tables["Components"] = _frames.without_sums(_components(result))
        if fused:
            _add_regions(summary, result, fused)
        if len(fused) < len(blocks):
            summary.highlights["Top features"] = _top_features(result)
        if numbers := spurious(result):
            summary.finding.append(
                f"Do not interpret component {some(numbers)}: its correlation is negative, which makes it "
                "spurious. It is only what was left when the earlier components were taken out."
            )
        summary.finding += [*null_tested(result), _NO_LIST]
        return summary

    def choice_of_bounds(self, result: Result) -> str:
        """Return the sentences of the methods on how the bounds were chosen and tested."""
        return "The bounds were fixed beforehand, and the association was not tested."

    def methods(self, result: Result) -> str:
        nodes, count = dict(blocks_in(result)), result.sizes["component"]
        return _methods.paragraph(
            _methods.opening(result, _methods.sizes(nodes), _methods.SPARSE_CCA),
            _methods.build(nodes.values()),
            _methods.design(result),
            _methods.preparation(result, nodes),
            _methods.penalties(nodes),
            f"Its bound was {_methods.bounds({name: x['bound'].item() for name, x in nodes.items()})}.",
            self.choice_of_bounds(result),
            count > 1 and f"We fitted {count} components, each after removing the earlier ones.",
        )

    def plots(self, result: Result, clinical: Any) -> list[Plot]:
        from dcca import plot
        from dcca.plot._style import MAP, SQUARE, WIDE
        from dcca.reporting._clinical import colour_for

        found, blocks = [], result.attrs["blocks"]
        for number in result["component"].values[:_MOST_DRAWN]:
            stem, which = f"component{number}", f", component {number}" * (result.sizes["component"] > 1)
            for name in tracks_of(result, blocks):
                draw = partial(plot.weights, result, name, component=number)
                found.append(Plot(f"{stem}-weights-{name}", f"Weights of {name}{which}", WIDE, draw))
            draw = partial(plot.scores, result, component=number, color=colour_for(result, number, clinical))
            found.append(Plot(f"{stem}-scores", f"Scores of the samples{which}", SQUARE, draw))
            if len(blocks) > 2:
                draw = partial(plot.pairs, result, component=number)
                found.append(Plot(f"{stem}-pairs", f"Correlations between blocks{which}", MAP, draw))
        return found

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        return weight_chapters(result)


KIND = Fit()
