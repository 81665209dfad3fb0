"""A discovery in words."""

from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca.reporting._checked import add_check
from dcca.reporting._frames import columns, few_genes
from dcca.reporting._words import (
    FEW_BLOCKS,
    Headline,
    Summary,
    counted,
    fixed_permutations,
    in_order_of_blocks,
    named,
    null_tested,
    outcome_not_tested,
    p_phrase,
)
from dcca.results._changes import changes
from dcca.results._features import selected_features
from dcca.results._loci import has_loci
from dcca.results._nodes import Result, blocks_in, is_ordered
from dcca.results._regions import regions
from dcca.results._sorts import COMPONENT, label_of

_TOP, _NAMED = 10, 3  # rows in a table, and regions in a sentence
_MANY_BLOCKS = 6
REGION_COLUMNS = ["block", "band", "change", "chromosome", "start", "end", "features", "peak_loading"]
REGION_COLUMNS += ["q_value", "stability", "genes"]
FEATURE_COLUMNS = ["block", "feature", "symbol", "band", "chromosome", "position", "loading", "q_value"]
FEATURE_COLUMNS += ["stability", "cis"]
_CHANGES = {"gain": "gain of", "loss": "loss of", "higher": "higher values on", "lower": "lower values on"}


def pairs(result: Result) -> pd.DataFrame:
    """Return a row for each pair of blocks that was tested, by component and then by p-value."""
    names, p = np.array(result.attrs["blocks"], dtype=object), result["pair_p_value"].values
    i, j, c = np.nonzero(~np.isnan(p) & ~np.tri(len(names), dtype=bool)[..., None])
    table = pd.DataFrame(
        {
            "component": result["component"].values[c],
            "block": names[i],
            "other_block": names[j],
            "p_value": p[i, j, c],
            "held_out_correlation": result["pair_held_out_correlation"].values[i, j, c],
        }
    )
    return table.sort_values(["component", "p_value"], kind="stable", ignore_index=True)


def lists(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the fused blocks' regions, with the most signal first, and the other blocks' features."""
    fused = [name for name, node in blocks_in(result) if is_ordered(node)]
    found = regions(result)
    listed = selected_features(result, beside=found)
    found = found[found["block"].isin(fused)]
    found = found.iloc[np.argsort(-(found["features"] * found["mean_loading"] ** 2).to_numpy(float))]
    return found.assign(change=changes(result, found)), listed if fused else listed.drop(columns="cis")


def _place(row: Any) -> str:
    span = f"{row.chromosome}:{row.start / 1e6:.1f}-{row.end / 1e6:.1f} Mb"
    span = span if row.end - row.start >= 2e5 else f"{row.chromosome}:{row.start:,}-{row.end:,}"
    return f"{band} ({span})" if isinstance(band := getattr(row, "band", None), str) and band else span


def _band(row: Any) -> str:
    return _place(row).partition(" (")[0]


def _labels(listed: pd.DataFrame) -> pd.Series:
    symbols = listed["symbol"] if "symbol" in listed else listed["feature"]
    return symbols.where(symbols.notna() & (symbols != ""), listed["feature"])


def _regions_line(name: str, found: pd.DataFrame) -> str:
    if found.empty:
        return f"{name}: no region passes the threshold."
    described = [f"{_CHANGES[str(row.change)]} {_place(row)}" for row in found.itertuples()]
    return f"{name}: {counted(len(found), 'region')}. High scorers have {some(described, _NAMED)}."


def _features_line(name: str, listed: pd.DataFrame) -> str:
    if listed.empty:
        return f"{name}: no feature passes the threshold."
    start = f"{name}: {counted(len(listed), 'feature')}"
    if "cis" in listed and listed["cis"].notna().any():
        start += f", {listed['cis'].sum():,} of them in cis (within 1 Mb of a region)"
        if unknown := listed["cis"].isna().sum():
            start += f" and {unknown:,} with no position"
    sides = ("Higher", listed[listed["loading"] > 0]), ("Lower", listed[listed["loading"] < 0])
    each = [f"{word} in high scorers: {some(_labels(side), 6)}." for word, side in sides if len(side)]
    return " ".join([f"{start}.", *each])


def _p_phrase(result: Result, p: float) -> str:
    return p_phrase(p, fixed_permutations(result))


def _headline(result: Result, number: int, found: pd.DataFrame, listed: pd.DataFrame) -> Headline:
    own = result.to_dataset().sel(component=number)
    figures = f"p = {own['p_value'].item():.2g}, held-out r = {own['held_out_correlation'].item():.2f}"
    places = [f"{_CHANGES[str(row.change)]} {_band(row)}" for row in found.itertuples()]
    features = f"{counted(len(listed), 'feature')}, led by {', '.join(map(str, _labels(listed)[:_NAMED]))}"
    nothing = "no region or feature passes the threshold" * found.empty
    return Headline(f"Component {number} ({figures})", some(places, 2), features if len(listed) else nothing)


def _agreement(own: Any, folds: int) -> str:
    """Say how many folds found the component again, if they were counted."""
    if own["folds_agreeing"].isnull():
        return ""
    return f" Fitted afresh, {int(own['folds_agreeing'])} of the {folds} folds found this component again."


def _component(result: Result, number: int, found: pd.DataFrame, listed: pd.DataFrame) -> Summary:
    own, settings = result.to_dataset().sel(component=number), result.attrs["settings"]
    linked = dict(zip(result.attrs["blocks"], own["linked"].values.any(axis=0), strict=True))
    nodes = {name: node for name, node in blocks_in(result) if linked[name]}
    lines = [
        f"{_p_phrase(result, own['p_value'].item())}. On held-out samples, the scores of "
        f"{named(list(nodes))} have a{' mean' * (len(nodes) > 2)} correlation of "
        f"{own['held_out_correlation'].item():.2f}.{_agreement(own, settings['folds'])}"
    ]
    for name, node in nodes.items():
        line, table = (_regions_line, found) if is_ordered(node) else (_features_line, listed)
        lines.append(line(name, table[table["block"] == name]))
    shares = (f"{x['variance_explained'].sel(component=number).item():.1%} of {k}" for k, x in nodes.items())
    lines.append(f"Variance explained: {some(shares, 8)}.")
    if follows := result.attrs.get("follows", {}).get(str(number)):
        parts = some(f"{name} ({share:.0%})" for name, share in follows)
        lines.append(f"Clinical columns explain part of a score: {parts}.")
    summary = Summary(f"Component {number}", lines)
    if len(found):
        top = few_genes(columns(found.head(_TOP), REGION_COLUMNS), 2)
        summary.highlights["Top regions"] = top.drop(columns="block") if top["block"].nunique() == 1 else top
    if len(listed):
        top = listed.groupby("block", sort=False).head(_TOP if len(nodes) <= 2 else _TOP // 2)
        summary.highlights["Top features"] = columns(in_order_of_blocks(top, result), FEATURE_COLUMNS)
    return summary


def components(result: Result, found: pd.DataFrame, listed: pd.DataFrame) -> dict[int, Summary]:
    """Describe each significant component, from the two tables of `lists`."""
    return {
        number: _component(result, number, *(x[x["component"] == number] for x in (found, listed)))
        for number in result["component"].values[result["significant"].values].tolist()
    }


def _finding(result: Result) -> str:
    attrs, settings = result.attrs, result.attrs["settings"]
    count, last = int(result["significant"].sum()), result["p_value"].values[-1]
    adjusted = f" (adjusted for {some(settings['covariates'], 6)})" if "covariates" in settings else ""
    start = f"On {attrs['samples']:,} samples{adjusted}, {named(attrs['blocks'])} share"
    if not count:
        return (
            f"Nothing was found. {start} no more than they would by chance "
            f"({_p_phrase(result, last)}), so no feature is selected. That does not show "
            "that they are independent: a weak association needs more samples."
        )
    if count < result.sizes["component"]:
        end = f"The next is not significant (p = {last:.3g})."
    else:
        end = "There may be more: raise components (--components)." * (count == settings["components"])
    return f"{start} {counted(count, 'significant component')}. {end}".strip()


def _set_aside(result: Result) -> list[str]:
    counts = [
        f"{count:,} of the {node.attrs.get('analysed', node.sizes['feature']):,} in {name}"
        for name, node in blocks_in(result)
        if (count := node.attrs["set_aside"])
    ]
    if not counts:
        return []
    where = "The search for loci uses them all." if has_loci(result) else "dcca loci finds focal events."
    return [
        f"Features with one extreme sample were set aside from the components: {some(counts, FEW_BLOCKS)}. "
        "In each, that sample lies over 5 standard deviations out and holds over a quarter of the variance, "
        "so a correlation would rest on one patient. That is usual for a gene that is expressed in one "
        f"tumour, and for copy number that is flat but for a rare amplicon or deep deletion. {where}"
    ]


def _overview(result: Result, found: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for number in result["component"].values:
        own_regions, own_features = (table[table["component"] == number] for table in (found, listed))
        rows.append(
            {
                "regions": len(own_regions),
                "features": len(own_features),
                "main_region": _place(next(own_regions.itertuples())) if len(own_regions) else "",
                "top_features": ", ".join(map(str, _labels(own_features)[:3])),
            }
        )
    tests, more = result.to_dataset()[["p_value", "significant", "held_out_correlation"]], pd.DataFrame(rows)
    return tests.to_dataframe().reset_index().join(more.loc[:, more.astype(bool).any()])


def summary(result: Result) -> Summary:
    told = Summary("What the blocks share", [_finding(result)], notes=_set_aside(result))
    told.opening = outcome_not_tested(result)
    if "outcome" in result.attrs:
        told.finding += null_tested(result)
    if "check" in result.attrs:
        add_check(told, **result.attrs["check"])
    found, listed = lists(result)
    told.parts = {label_of(COMPONENT, k): part for k, part in components(result, found, listed).items()}
    for number in result["component"].values[result["significant"].values].tolist():
        own = (table[table["component"] == number] for table in (found, listed))
        told.headlines[label_of(COMPONENT, number)] = _headline(result, number, *own)
    told.brief = {}
    if len(result.attrs["blocks"]) > _MANY_BLOCKS:  # then the answer is which of them go together
        told.brief["Pairs of blocks"] = pairs(result).dropna()
    told.tables["Components"] = _overview(result, found, listed)
    if len(result.attrs["blocks"]) > 2:
        told.tables["Pairs of blocks"] = pairs(result).groupby("component").head(_TOP)
    return told
