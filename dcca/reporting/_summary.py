"""What a result says, in words and small tables. The command line and the report both show this."""

import textwrap

import numpy as np
import pandas as pd

from dcca._checks import some
from dcca.reporting import _frames
from dcca.reporting._cross import map_summary
from dcca.reporting._discovery import discovery
from dcca.reporting._export import as_table, printable
from dcca.reporting._loci import loci_summary
from dcca.reporting._prevalidation import prevalidation
from dcca.reporting._validation import validation
from dcca.reporting._words import FEW_BLOCKS, Summary, named, verdict
from dcca.results._nodes import Result, blocks_in, is_ordered, kind_of, spurious
from dcca.results._regions import regions

_TOP = 10
_NO_LIST = (
    "Non-zero weights are not a list with error control, and a fitted correlation flatters. For regions and "
    "genes to report, use dcca discover."
)


def _null(result: Result) -> list[str]:
    outcome = result.attrs.get("outcome")
    lines = (
        []
        if outcome is None
        else [
            f"Features were screened against {outcome['name']}, "
            "so the scores' association with it can be tested only on held-out samples (see evaluate)."
        ]
    )
    return lines + (
        [f"Null hypothesis tested: {result.attrs['null']}"]
        if result.attrs["settings"].get("permutations")
        else []
    )


def _pairs(fit: Result) -> pd.DataFrame:
    names, values = np.array(fit.attrs["blocks"], dtype=object), fit["pair_correlation"].values[:, :, 0]
    i, j = np.triu_indices(len(names), 1)
    return pd.DataFrame({"block": names[i], "other_block": names[j], "correlation": values[i, j]}).nlargest(
        _TOP, "correlation"
    )


def _main_regions(block: object, ranked: pd.DataFrame) -> str:
    large = ranked.head(min(max(int((ranked["share"] >= 0.1).sum()), 1), FEW_BLOCKS))
    spans = named([f"{row.chromosome}:{row.start:,}-{row.end:,}" for row in large.itertuples()])
    subject = f"region of {block} is" if len(large) == 1 else f"regions of {block} are"
    return f"The main {subject} {spans}, with {large['share'].sum():.0%} of its squared weight."


def _fit(result: Result) -> Summary:
    attrs, found = result.attrs, regions(result)
    summary = Summary("Sparse CCA" if attrs["kind"] == "fit" else "Tuned sparse CCA", [])
    if len(attrs["blocks"]) == 2:
        summary.finding.append(
            f"On {attrs['samples']:,} samples, the scores of {named(attrs['blocks'])} have a correlation of "
            f"{result['correlation'][0].item():.3f}."
        )
    else:
        first, second, correlation = _pairs(result).iloc[0]
        summary.finding.append(
            f"On {attrs['samples']:,} samples, the most correlated of the {len(attrs['blocks'])} blocks are "
            f"{first} and {second} "
            f"({correlation:.3f}); the correlations of all pairs sum to "
            f"{result['correlation'][0].item():.3g}."
        )
        summary.tables["Most correlated pairs"] = _pairs(result)
    if permutations := attrs["settings"].get("permutations"):
        summary.finding.append(
            f"The association is {verdict(result['p_value'].item(), permutations)}, "
            "allowing for the choice of bounds."
        )
    else:
        summary.finding.append(
            "This was not tested, and sparse CCA finds high correlations in noise too: "
            "use tune with permutations for a p-value."
        )
    fused = [name for name, node in blocks_in(result) if is_ordered(node)]
    main = found[found["block"].isin(fused)].sort_values(["component", "share"], ascending=[True, False])
    if len(fused) > FEW_BLOCKS:  # every block has a main region, so the most correlated blocks go first
        closest = np.sort(result["pair_correlation"].values[:, :, 0])[:, -2]
        merit = main["share"] * main["block"].map(dict(zip(attrs["blocks"], closest, strict=True)))
        main = main.loc[merit.astype(float).sort_values(ascending=False).index]
    else:
        summary.finding += [
            _main_regions(name, part) for name, part in main[main["component"] == 1].groupby("block")
        ]
    if numbers := spurious(result):
        summary.finding.append(
            f"Do not interpret component {some(numbers)}: a negative correlation is spurious, and comes from "
            "deflation alone."
        )
    summary.finding += [*_null(result), _NO_LIST]

    rows = [
        {
            "block": name,
            "penalty": node.attrs["penalty"],
            "bound": node["bound"].item(),
            "features": node.sizes["feature"],
        }
        | {
            "nonzero" + f"[{number}]" * (result.sizes["component"] > 1): np.count_nonzero(weight)
            for number, weight in zip(result["component"].values, node["weight"].values.T, strict=True)
        }
        | {
            label: node.attrs[key]
            for key, label in (
                ("missing", "missing_values"),
                ("constant", "constant"),
                ("unplaced", "unplaced"),
            )
        }
        for name, node in blocks_in(result)
    ]
    summary.tables["Blocks"] = pd.DataFrame(rows)
    if result.sizes["component"] > 1:
        summary.tables["Components"] = _frames.components(result)
    if attrs["kind"] == "tune":
        table = _frames.tuning(result)
        hidden = (
            [f"{key}[{name}]" for key in ("bound", "nonzero") for name in attrs["blocks"][1:]]
            if len(rows) > FEW_BLOCKS
            else []
        )
        summary.tables[
            "Candidates, chosen by "
            f"{'cross-validation' if attrs['settings']['criterion'] == 'cv' else 'largest z'}"
        ] = table.drop(columns=hidden)
    if fused:
        summary.highlights["Top regions"] = main.groupby("component").head(_TOP).drop(columns="peak_feature")
    if len(fused) < len(rows):
        weights = _frames.weights(result)
        weights = weights[~weights["block"].isin(fused)]
        largest = weights.iloc[np.argsort(-weights["weight"].abs().to_numpy(), kind="stable")]
        top = largest.groupby(["block", "component"]).head(_TOP if len(rows) <= FEW_BLOCKS else 1)
        summary.highlights["Top features"] = top.sort_values(["component", "block"], kind="stable")
    return summary


def _scan(result: Result) -> Summary:
    table, attrs = _frames.main_table(result), result.attrs
    others = named([name for name in attrs["blocks"] if name != attrs["along"]])
    finding = [
        f"On {attrs['samples']:,} samples, each of {len(table)} chromosomes of {attrs['along']} was tuned "
        f"against {others}."
    ]
    if attrs["settings"]["permutations"]:
        hits = table["chromosome"][table["q_value"] <= 0.05]
        finding.append(
            f"At a false discovery rate of 5%, {len(hits)} are associated"
            + (f": {some(hits, 30)}." if len(hits) else ".")
        )
    if table["cis_share"].notna().any():
        finding.append(
            f"For {(table['cis_share'] > 0.5).sum()} of them, "
            "most selected features lie on the same chromosome (in cis)."
        )
    flags = [name for name in table if name.startswith("association_flag")]
    table["flag"] = [
        "; ".join(dict.fromkeys(filter(None, row))) for row in table[["flag", *flags]].to_numpy()
    ]
    table["selected_chromosomes"] = [some(text.split(", "), 3) for text in table["selected_chromosomes"]]
    shown = table.drop(columns=[*flags, *(name for name in table if name.startswith("bound"))])
    return Summary(
        "Scan by chromosome",
        finding + _null(result),
        {"Chromosomes": shown.rename(columns=lambda name: name.replace("association_p_value", "p"))},
    )


def _evaluate(result: Result) -> Summary:
    attrs, p = result.attrs, result["table"]["p_value"]
    plain, supervised = (p.sel(approach=name).values for name in ("unsupervised", "supervised"))
    start = f"Over {attrs['settings']['splits']} splits of {attrs['samples']:,} samples, "
    start += f"the held-out scores' median p-value against {attrs['outcome']['name']}"
    if plain.ndim:
        finding = (
            f"{start} is below 0.05 on {np.sum(supervised < 0.05)} of {len(plain)} chromosomes with "
            "supervision, and on "
            f"{np.sum(plain < 0.05)} without. "
            f"Supervision gives the smaller p-value on {np.sum(supervised < plain)}."
        )
    else:
        finding = f"{start} is {supervised:.3g} with supervision and {plain:.3g} without."
    return Summary(
        "Supervised against unsupervised", [finding], {"Held-out samples": _frames.main_table(result)}
    )


def _transform(result: Result) -> Summary:
    finding = f"{result.attrs['samples']:,} samples were scored on {named(result.attrs['blocks'])}."
    return Summary("Scores of new samples", [finding], {"Scores": _frames.scores(result)})


def summarize(result: Result) -> Summary:
    if kind_of(result) == "discover":
        return discovery(result)
    if kind_of(result) == "loci":
        return loci_summary(result)
    if kind_of(result) == "map":
        return Summary(*map_summary(result))
    makers = {
        "scan": _scan,
        "evaluate": _evaluate,
        "prevalidate": prevalidation,
        "validate": validation,
        "transform": _transform,
    }
    return makers.get(kind_of(result), _fit)(result)


def left_out(result: Result) -> dict[str, list[str]]:
    """The samples that were not used in full, by reason.

    Blocks that lost the same ones are named together.
    """
    found: dict[tuple[str, ...], list[str]] = {}
    reasons = {}
    for name, labels in result.attrs["left_out"].items():
        if name in result.attrs["blocks"]:
            found.setdefault(tuple(labels), []).append(name)
        else:
            reasons[f"left out for {name}"] = labels
    reasons = {
        f"of {named(names)} left out, since other blocks lack them": list(labels)
        for labels, names in found.items()
    } | reasons
    if unknown := result.attrs.get("outcome", {}).get("unknown"):
        reasons["with no known outcome, fitted but not used in screening or tests of the outcome"] = unknown
    return reasons


def _wrapped(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(printable(line), 110) for line in lines)


def _tables(summary: Summary) -> list[str]:
    return [f"{title}\n{as_table(table)}" for title, table in (summary.tables | summary.highlights).items()]


def as_text(result: Result) -> str:
    summary = summarize(result)
    parts = [_wrapped(summary.finding), *_tables(summary), _wrapped(summary.notes)]
    for part in summary.parts.values():
        parts += [_wrapped([f"== {part.title} ==", *part.finding]), *_tables(part)]
    notes = [f"{len(labels):,} samples {why}: {some(labels)}." for why, labels in left_out(result).items()]
    notes += [f"Warning: {warning}" for warning in result.attrs["warnings"]]
    return "\n\n".join(filter(None, [*parts, _wrapped(notes)]))
