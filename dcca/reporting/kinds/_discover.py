"""A result of `discover`: its tested components."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dcca.reporting import _checked, _frames
from dcca.reporting._kind import Chapter, Kind, Listing, Plot, Section, Table, unchanged
from dcca.reporting._words import Summary
from dcca.reporting.kinds import _discover_words as words
from dcca.reporting.kinds._discover_methods import methods
from dcca.results._features import selected_features
from dcca.results._nodes import Result, blocks_in, is_ordered, tracks_of
from dcca.results._sorts import COMPONENT, label_of

_MOST_DRAWN, _MOST_TRACKS = 6, 3  # components that get figures, and clinical tracks over a heat map
_LOADING = "The feature's correlation with the other blocks' held-out score."
_STABILITY = "The share of random halves of the cohort that pick the feature too."
_CIS = "For a component, cis means within 1 Mb of one of its regions in another block."
_COMPONENTS = {
    "p_value": "The p-value that the blocks share anything beyond the earlier components. It "
    "does not test any outcome.",
    "significant": "Whether the p-value is at most alpha. Only such components have features.",
    "folds_agreeing": "The number of folds whose own fit found this component again. With few, the "
    "held-out correlation is less certain.",
}
_PAIRS = {
    "p_value": "The p-value of this pair, corrected for all the pairs.",
    "held_out_correlation": "The correlation of the two blocks' scores in samples that the fit did not see.",
}
_REGIONS = {
    "mean_loading": "The mean over the region of the features' correlations with the other blocks' held-out "
    "score.",
    "peak_loading": "The strongest of those correlations. A positive one means that high scorers have higher "
    "values here, which may be a gain or the absence of a loss.",
    "q_value": "The smallest q-value in the region. For a fused block it is a p-value corrected for the "
    "whole genome.",
    "stability": "The mean share of random halves of the cohort that pick its features too.",
}
_FEATURES = {
    "loading": _LOADING,
    "q_value": "The false discovery rate at which the feature is listed. For a fused block it is a p-value "
    "corrected for the whole genome.",
    "stability": _STABILITY,
    "cis": f"Whether the feature is in cis; empty if that is unknown. {_CIS}",
}
_TERMS = {
    "Score": "A weighted sum of a block's features, for each sample. High scorers are the samples in which "
    "it is large. A held-out score comes from a fit that did not see the sample.",
    "Higher and lower": "These compare high scorers with low scorers. A region is called a gain or a loss "
    "only where the patients' own copy numbers show one.",
    "Loading": f"{_LOADING} Association does not show cause.",
    "q value": "For a feature, the false discovery rate; for a region, the p-value corrected for the genome.",
    "Stability": _STABILITY,
    "Cis": _CIS,
}


def _components(result: Result) -> pd.DataFrame:
    names = ["p_value", "significant", "held_out_correlation", "correlation", "covariance", "converged"]
    table = _frames.long(result, [*names, "folds_agreeing"])
    return _frames.as_means(table, result, ("correlation", "covariance"))  # the held-out one is a mean


def _brief(wanted: list[str]) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return lambda table: _frames.few_genes(_frames.columns(table, ["component", *wanted, "selected"]))


def _component_plots(result: Result, number: int, regions: pd.DataFrame, clinical: Any) -> list[Plot]:
    """`regions` are those of this component, with the main one first."""
    from dcca import plot
    from dcca.plot._style import HEAT, SQUARE, WIDE
    from dcca.reporting._clinical import colour_for, columns_for

    nodes = [(k, x) for k, x in blocks_in(result) if not np.isnan(x["bound"].sel(component=number))]
    linked = [name for name, _ in sorted(nodes, key=lambda pair: not is_ordered(pair[1]))]
    stem, track = f"component{number}", partial(plot.loadings, result, component=number)
    found = [
        Plot(
            f"{stem}-loadings-{name}",
            f"Loadings of {name}",
            WIDE,
            partial(track, name),
            rank=0 if k == 0 else number + 2 * k,
        )
        for k, name in enumerate(tracks_of(result, linked))
    ]
    for row in regions.head(1).itertuples():
        node = result[row.block]
        if "chromosome" in node.coords and len(set(node["chromosome"].values)) > 1:
            caption = f"Loadings of {row.block} on chromosome {row.chromosome}"
            draw = partial(track, row.block, region=row.chromosome)
            found.append(
                Plot(f"{stem}-loadings-{row.block}-chr{row.chromosome}", caption, WIDE, draw, rank=number + 6)
            )
    colour, tracks = colour_for(result, number, clinical), columns_for(result, number, clinical, _MOST_TRACKS)
    scores = partial(plot.scores, result, component=number, held_out=True, color=colour)
    stability = partial(plot.stability, result, component=number)
    heatmap = partial(plot.heatmap, result, component=number, clinical=tracks)
    return [
        *found,
        Plot(f"{stem}-scores", "Held-out scores", SQUARE, scores, rank=number),
        Plot(f"{stem}-stability", "Stability of the selected features", SQUARE, stability, rank=number + 8),
        Plot(f"{stem}-heatmap", "The top features in each sample", HEAT, heatmap, tall=True, rank=number + 3),
    ]


def _parts(result: Result, clinical: Any) -> list[Section]:
    lists, parts = words.lists(result), []
    for number, summary in words.components(result, *lists).items():
        regions, features = (table[table["component"] == number] for table in lists)
        if "band" in regions and len(regions) and (band := regions["band"].fillna("").iloc[0]):
            summary.title += f": {band}"
        listings = [
            Listing("Regions", _frames.few_genes(_frames.columns(regions, words.REGION_COLUMNS), 200)),
            Listing("Features", _frames.columns(features, words.FEATURE_COLUMNS), "loading"),
        ]
        plots = _component_plots(result, number, regions, clinical) if number <= _MOST_DRAWN else []
        warnings = [text for text in result.attrs["warnings"] if text.startswith(f"Component {number}:")]
        label = label_of(COMPONENT, number)
        parts.append(Section(f"component{number}", summary, plots, listings, warnings, str(number), label))
    return parts


class Discovery(Kind):
    main = "components"

    def tables(self, result: Result) -> dict[str, Table]:
        usual = _frames.weight_tables(result)
        return {
            "components": Table("Components", partial(_components, result), _COMPONENTS),
            "pairs": Table("Pairs of blocks", partial(words.pairs, result), _PAIRS),
            "regions": replace(usual["regions"], meanings=_REGIONS, brief=_brief(words.REGION_COLUMNS)),
            "features": Table(
                "Features",
                partial(selected_features, result, named=True),
                _FEATURES,
                sheet=partial(_frames.without_probes, result),
                bed=unchanged,
                brief=_brief(words.FEATURE_COLUMNS),
                rank="loading",
                note=_CIS * any(is_ordered(node) for _, node in blocks_in(result)),
                empty="No feature here was selected.",
            ),
            "weights": replace(usual["weights"], sheet=None),
            "scores": usual["scores"],
        }

    def shown(self, result: Result) -> list[str]:
        return ["regions", "features"]

    def summary(self, result: Result) -> Summary:
        return words.summary(result)

    def methods(self, result: Result) -> str:
        return methods(result)

    def chapters(self, result: Result, clinical: Any) -> list[Chapter]:
        parts = _parts(result, clinical)
        return [Chapter("components", "Components", _TERMS, parts=parts)] if parts else []

    def shared_attributes(self, result: Result) -> dict[str, Any]:
        return {"check": _checked.without_ids(**result.attrs["check"])} if "check" in result.attrs else {}


KIND = Discovery()
