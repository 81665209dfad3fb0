"""A discovery in words."""

from typing import Any

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca.reporting._checked import add_check
from dcca.reporting._loci import loci_summary
from dcca.reporting._words import FEW_BLOCKS, Summary, counted, named, p_phrase
from dcca.results._features import features
from dcca.results._loci import has_loci, loci_in
from dcca.results._nodes import Result, blocks_in, is_ordered
from dcca.results._regions import regions

_TOP, _NAMED = 10, 3  # rows in a table, and regions in a sentence
REGION_COLUMNS = ["block", "band", "chromosome", "start", "end", "features", "peak_loading", "q_value"]
REGION_COLUMNS += ["stability", "genes"]
FEATURE_COLUMNS = ["block", "feature", "symbol", "band", "chromosome", "position", "loading", "q_value"]
FEATURE_COLUMNS += ["stability", "cis"]


def pairs(result: Result) -> pd.DataFrame:
    """Each pair of blocks that was tested, by component and then p-value."""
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
    """The fused blocks' regions, those with the most signal first; and the other blocks' features."""
    fused = [name for name, node in blocks_in(result) if is_ordered(node)]
    found, listed = regions(result), features(result)
    found = found[found["block"].isin(fused)]
    found = found.iloc[np.argsort(-(found["features"] * found["mean_loading"] ** 2).to_numpy(float))]
    listed = listed[~listed["block"].isin(fused)]
    return found, listed if fused else listed.drop(columns="cis")


def columns(table: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    return table[[name for name in wanted if name in table]]


def _place(row: Any) -> str:
    span = f"{row.chromosome}:{row.start / 1e6:.1f}-{row.end / 1e6:.1f} Mb"
    span = span if row.end - row.start >= 2e5 else f"{row.chromosome}:{row.start:,}-{row.end:,}"
    return f"{band} ({span})" if isinstance(band := getattr(row, "band", None), str) and band else span


def _labels(listed: pd.DataFrame) -> pd.Series:
    symbols = listed["symbol"] if "symbol" in listed else listed["feature"]
    return symbols.where(symbols.notna() & (symbols != ""), listed["feature"])


def _regions_line(name: str, found: pd.DataFrame) -> str:
    if found.empty:
        return f"{name}: no region passes the threshold."
    signed = [f"{'gain' if row.peak_loading > 0 else 'loss'} of {_place(row)}" for row in found.itertuples()]
    return f"{name}: {counted(len(found), 'region')}. High scorers have {some(signed, _NAMED)}."


def _features_line(name: str, listed: pd.DataFrame) -> str:
    if listed.empty:
        return f"{name}: no feature passes the threshold."
    placed = "cis" in listed and listed["cis"].notna().any()
    cis = f", {listed['cis'].sum():,} of them in cis" if placed else ""
    sides = [
        f"{word} in high scorers: {some(_labels(side), 6)}."
        for word, side in (
            ("Higher", listed[listed["loading"] > 0]),
            ("Lower", listed[listed["loading"] < 0]),
        )
        if len(side)
    ]
    return " ".join([f"{name}: {counted(len(listed), 'feature')}{cis}.", *sides])


def _part(result: Result, number: int, found: pd.DataFrame, listed: pd.DataFrame) -> Summary:
    own = result.to_dataset().sel(component=number)
    linked = dict(zip(result.attrs["blocks"], own["linked"].values.any(axis=0), strict=True))
    nodes = {name: node for name, node in blocks_in(result) if linked[name]}
    lines = [
        f"{p_phrase(own['p_value'].item(), result.attrs['settings']['permutations'])}. On held-out samples, "
        f"the scores of {named(list(nodes))} have a{' mean' * (len(nodes) > 2)} correlation of "
        f"{own['held_out_correlation'].item():.2f}."
    ]
    for name, node in nodes.items():
        line, table = (_regions_line, found) if is_ordered(node) else (_features_line, listed)
        lines.append(line(name, table[table["block"] == name]))
    shares = (f"{x['variance_explained'].sel(component=number).item():.1%} of {k}" for k, x in nodes.items())
    lines.append(f"Variance explained: {some(shares, 8)}.")
    summary = Summary(f"Component {number}", lines)
    if len(found):
        top = columns(found.head(_TOP), REGION_COLUMNS)
        top = top.assign(genes=[some(text.split(", "), 2) for text in top["genes"]])
        summary.highlights["Top regions"] = top.drop(columns="block") if top["block"].nunique() == 1 else top
    if len(listed):
        top = listed.groupby("block", sort=False).head(_TOP if len(nodes) <= 2 else _TOP // 2)
        summary.highlights["Top features"] = columns(top.sort_values("block", kind="stable"), FEATURE_COLUMNS)
    return summary


def _finding(result: Result) -> list[str]:
    attrs, settings = result.attrs, result.attrs["settings"]
    count, last = int(result["significant"].sum()), result["p_value"].values[-1]
    adjusted = f" (adjusted for {some(settings['covariates'], 6)})" if "covariates" in settings else ""
    start = f"On {attrs['samples']:,} samples{adjusted}, {named(attrs['blocks'])} share"
    if not count:
        return [
            f"Nothing was found. {start} no more than chance gives "
            f"({p_phrase(last, settings['permutations'])}), so no feature is selected. That does not show "
            "that they are independent: a weak association needs more samples."
        ]
    if count < result.sizes["component"]:
        end = f"The next is no more than chance gives (p = {last:.3g})."
    else:
        end = "There may be more: raise components (--components)." * (count == settings["components"])
    return [f"{start} {counted(count, 'significant component')}. {end}".strip()]


def _set_aside(result: Result) -> list[str]:
    counts = [
        f"{count:,} of {name} ({count / node.sizes['feature']:.0%})"
        for name, node in blocks_in(result)
        if (count := node.attrs["set_aside"]) and node.sizes["feature"]
    ]
    if not counts:
        return []
    where = "The search for loci uses them all." if has_loci(result) else "dcca loci finds focal events."
    return [
        "Features that a single sample rules were set aside from the components: "
        f"{some(counts, FEW_BLOCKS)}. In each, one sample lies over 5 standard deviations out and holds over "
        "a quarter of the variance, so a correlation would rest on that patient alone. That is usual for a "
        "gene that is expressed in one tumour, and for copy number that is flat but for a rare amplicon or "
        f"deep deletion. {where}"
    ]


def discovery(result: Result) -> Summary:
    summary, (found, listed) = Summary("What the blocks share", _finding(result)), lists(result)
    if "outcome" in result.attrs:
        summary.finding.append(
            f"Features were screened against {result.attrs['outcome']['name']}, so test the scores against "
            f"it only on held-out samples (see evaluate). Null hypothesis tested: {result.attrs['null']}"
        )
    summary.notes += _set_aside(result)
    if has_loci(result):
        focal = loci_summary(loci_in(result))
        summary.finding.insert(0, focal.finding[0])
        summary.tables |= focal.tables
        summary.notes += focal.finding[1:] + focal.notes
    if "check" in result.attrs:
        add_check(summary, **result.attrs["check"])
    overview = []
    for number in result["component"].values:
        own = found[found["component"] == number], listed[listed["component"] == number]
        if result["significant"].sel(component=number):
            summary.parts[number] = _part(result, number, *own)
        lead = _place(next(own[0].itertuples())) if len(own[0]) else ""
        counts_of = {"regions": len(own[0]), "features": len(own[1])}
        overview.append(
            {**counts_of, "main_region": lead, "top_features": ", ".join(map(str, _labels(own[1])[:3]))}
        )
    table = (
        result.to_dataset()[["p_value", "significant", "held_out_correlation"]].to_dataframe().reset_index()
    )
    more = pd.DataFrame(overview)
    summary.tables["Components"] = table.join(more.loc[:, more.astype(bool).any()])
    if len(result.attrs["blocks"]) > 2:
        summary.tables["Pairs of blocks"] = pairs(result).groupby("component").head(_TOP)
    return summary
