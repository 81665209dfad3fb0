"""The sentences that paragraphs of methods share. Each function gives "" where it has nothing to say."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from dcca._checks import listed
from dcca.reporting._words import data_types, length
from dcca.results._nodes import Result

Nodes = Mapping[str, xr.Dataset]
SPARSE_CCA = "sparse canonical correlation analysis (Witten and Tibshirani, 2009)"
_LEAST_BIN = 100  # base pairs; a smaller common step is a coincidence
_STATISTICS = {
    "correlation": "the largest z-score of the correlation",
    "covariance": "the largest z-score of the covariance",
    "both": "the largest z-score of the correlation or the covariance",
}


def paragraph(*sentences: Any) -> str:
    """Join the sentences, and skip those that are empty or False."""
    return " ".join(str(sentence) for sentence in sentences if sentence)


def bin_width(starts: np.ndarray) -> int | None:
    """Return the width of the bins that begin at these positions, or None if they are not on a grid."""
    offsets = np.unique(starts[starts > 0]).astype(np.int64) - 1
    step = int(np.gcd.reduce(offsets)) if len(offsets) > 2 else 0
    return step if step >= _LEAST_BIN else None


def units(count: int, width: int | None) -> str:
    return f"{count:,} bins of {length(width)}" if width else f"{count:,} features"


def _width(node: xr.Dataset) -> int | None:
    if not {"position", "end"} <= set(node.coords):
        return None
    start, end = node["position"].values, node["end"].values
    width = bin_width(start)
    return width if width and np.median(end - start + 1) == width else None


def sizes(nodes: Nodes) -> str:
    """Name the assays with their numbers of features. The blocks cut from one assay count together."""
    by_assay: dict[str, dict[str, xr.Dataset]] = {}
    for name, node in nodes.items():
        by_assay.setdefault(node.attrs["assay"], {})[name] = node
    phrases = []
    for assay, parts in by_assay.items():
        count = sum(node.attrs.get("analysed", node.sizes["feature"]) for node in parts.values())
        size = units(count, _width(next(iter(parts.values()))))
        phrases.append(
            f"{next(iter(parts))} ({size})"
            if len(parts) == 1
            else f"{assay} ({size}, as {len(parts)} blocks)"
        )
    return listed(phrases)


def software(result: Result) -> str:
    seed = f" and the random seed {result.attrs['seed']}" if "seed" in result.attrs else ""
    return f"dcca {result.attrs['versions']['dcca']}{seed}"


def opening(result: Result, data: str, method: str) -> str:
    analysed = (
        f"We analysed {data} in {result.attrs['samples']:,} samples by {method}, with {software(result)}."
    )
    return paragraph(analysed, *data_types(result))


def build(nodes: Iterable[xr.Dataset]) -> str:
    nodes = list(nodes)
    if builds := sorted({node.attrs["genome"] for node in nodes if "genome" in node.attrs}):
        return f"Positions are on the genome build {listed(builds)}."
    placed = any("position" in node.coords or "step" in node.dims for node in nodes)
    return "The genome build of the positions was not recorded." if placed else ""


def design(result: Result) -> str:
    """Say how the samples and the blocks were related."""
    settings = result.attrs["settings"]
    return paragraph(
        settings.get("pairwise") and "Each pair of blocks used all the samples that it shared.",
        "design" in settings and "Only the pairs of blocks in a stated design were linked.",
        "groups" in settings and f"Samples with the same {settings['groups']} were treated as one unit.",
    )


def adjustment(result: Result) -> str:
    covariates = result.attrs["settings"].get("covariates")
    return f"Features were adjusted for {listed(covariates)} by linear regression." if covariates else ""


def preparation(result: Result, nodes: Nodes) -> str:
    """Say how the features were adjusted, standardised and screened."""
    settings = result.attrs["settings"]
    return paragraph(
        adjustment(result),
        "Each feature was standardised"
        + (", and a missing value counted as its mean." if _any_missing(nodes) else "."),
        "outcome" in result.attrs
        and f"Every fit kept the {settings['keep']:.0%} of features most associated with "
        f"{result.attrs['outcome']['name']} in its own training samples.",
    )


def _any_missing(nodes: Nodes) -> bool:
    return any(node.attrs["missing"] for node in nodes.values())


def penalties(nodes: Nodes) -> str:
    by_penalty: dict[str, list[str]] = {}
    for name, node in nodes.items():
        by_penalty.setdefault(node.attrs["penalty_description"], []).append(name)
    each = [f"{words} for {listed(names)}" for words, names in by_penalty.items()]
    return f"The penalty was {'; '.join(each)}."


def bounds(by_block: Mapping[str, float]) -> str:
    """List the bounds. A block that took no part has NaN."""
    used = {name: f"{bound:.2g}" for name, bound in by_block.items() if bound > 0}
    if len(used) == len(by_block) and len(set(used.values())) == 1:
        return f"{next(iter(used.values()))} for every block"
    return listed([f"{bound} for {name}" for name, bound in used.items()])


def statistic(result: Result) -> str:
    return _STATISTICS[result.attrs["settings"]["statistic"]]


def shortcuts(result: Result) -> str:
    """Say how a test spared shuffles, and what stood beside them."""
    quick = result.attrs.get("quick_test")
    return paragraph(
        result.attrs["settings"].get("stops_early")
        and "The replicates ended after 19 where the answer was plain by then.",
        quick
        and "A second test compared the sum of the squared canonical correlations between each pair's "
        f"{quick['components']} leading principal components with {quick['draws']:,} changes of the "
        "samples' signs. It spent a fifth of the level, and the first test the rest (Bonferroni).",
    )


def strata(result: Result) -> str:
    name = result.attrs["settings"].get("strata")
    return f", within each {name}" if name else ""


def approximations(result: Result, replicates: str, exact: str = "") -> str:
    """Say which `replicates` ran on the coarse level, and what is `exact` all the same."""
    sketched = result.attrs["sketched"]
    by_width: dict[int, list[str]] = {}
    for name, width in result.attrs["coarse"].items():
        by_width.setdefault(width, []).append(name)
    means = [f"{width:,} neighbouring features of {listed(names)}" for width, names in by_width.items()]
    return paragraph(
        means
        and f"For speed, {replicates} ran on a coarse level, the means of {'; '.join(means)}."
        + f" The {exact} use every feature." * bool(exact),
        sketched and f"Starting values for {listed(sketched)} came from a low-rank approximation.",
    )
