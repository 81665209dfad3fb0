"""A discovery's methods, as one paragraph for a paper."""

from dcca._checks import listed
from dcca.reporting import _methods
from dcca.reporting._methods import Nodes, paragraph
from dcca.results._nodes import Result, blocks_in, is_ordered

_STABLE = {
    "weight": "that gave a feature weight.",
    "selection": "for which a feature's loading in the other half reached the threshold.",
}


def _test(result: Result) -> str:
    settings = result.attrs["settings"]
    count, many = f"{settings['permutations']:,}", len(result.attrs["blocks"]) > 2
    if "outcome" not in result.attrs:
        null = f"{count} replicates in which the signs of each sample's residuals were flipped at random"
    else:
        moved = settings["shuffle"]
        null = f"{count} permutations of the samples of " + (
            "each block in turn, taking the largest p-value" if moved is None else listed(moved)
        )
        null += _methods.strata(result)
    both = settings["statistic"] == "both"
    thinned = result.attrs["thinned"]
    tried = ["candidate bounds", *["starting values"] * both, *["pairs of blocks"] * many]
    return paragraph(
        f"Each component was tested, given the earlier ones, against {null}. The statistic was "
        f"{_methods.statistic(result)} over the {listed(tried)}.",
        both
        and many
        and "outcome" not in result.attrs
        and "Each pair's first canonical correlation between its leading principal components was one more "
        "candidate.",
        _methods.shortcuts(result),
        thinned
        and f"In this test, denser candidates saw a fixed random part of the features of {listed(thinned)}.",
        both
        and "The reported fit began from the passing candidate with the largest z-score, unless a distinct "
        "one with at least half of that z-score had 1.5 times its covariance.",
        f"The search stopped at the first p-value above {settings['alpha']:g}, or after "
        f"{settings['components']} component{'s' * (settings['components'] > 1)}.",
        "outcome" in result.attrs
        and f"This tests the blocks against each other, not against {result.attrs['outcome']['name']}.",
    )


def _components(result: Result, nodes: Nodes) -> str:
    """Say how the significant components were estimated, and their features selected."""
    settings, numbers = result.attrs["settings"], result["component"].values[result["significant"].values]
    if not len(numbers):
        return ""
    chosen = [
        f"component {number}: "
        + _methods.bounds({name: x["bound"].sel(component=number).item() for name, x in nodes.items()})
        for number in numbers
    ]
    searched = any(not isinstance(own["bound"], float) for own in settings["penalty"].values())
    fused = [name for name, node in nodes.items() if is_ordered(node)]
    others = [name for name in nodes if name not in fused]
    return paragraph(
        f"The bounds were {'chosen by cross-validation' if searched else 'fixed beforehand'} "
        f"({'; '.join(chosen)}).",
        f"Correlations were estimated on the held-out samples of {settings['folds']} folds"
        + (", and averaged over the linked pairs of blocks." if len(nodes) > 2 else "."),
        result["folds_agreeing"].notnull().any()
        and "Each fold was fitted from its own starting values, and counted as finding the component again "
        "if its scores correlated with the reported ones by at least 0.6. The held-out scores came from a "
        "second fit, which began at the reported one.",
        result.attrs.get("held_out_folds") == "agreeing"
        and "A significant component's correlation is the mean over the folds that found it again. A fold "
        "that met another component, which held at least half as well, counted with its second fit.",
        "A feature's loading is its partial correlation with the other blocks' pooled held-out scores.",
        others
        and f"Features of {listed(others)} were selected at a false discovery rate of {settings['fdr']:.3g} "
        "(Benjamini-Hochberg).",
        fused
        and f"Loadings of {listed(fused)} were smoothed along the genome, and selected at a family-wise "
        f"error rate of {settings['fdr']:.3g}, from their maximum under permutation.",
        settings["min_loading"]
        and f"Selection also needed a loading of at least {settings['min_loading']:g} in size.",
        settings["halves"]
        and f"Stability is the share of {settings['halves']} fits to random halves of the samples "
        + _STABLE[result.attrs["stability"]],
    )


def methods(result: Result) -> str:
    nodes = dict(blocks_in(result))
    set_aside = sum(node.attrs["set_aside"] for node in nodes.values())
    return paragraph(
        _methods.opening(result, _methods.sizes(nodes), _methods.SPARSE_CCA),
        _methods.build(nodes.values()),
        _methods.design(result),
        set_aside
        and f"We set aside {set_aside:,} features in which one sample lay over 5 standard deviations out and "
        "held over a quarter of the variance.",
        _methods.preparation(result, nodes),
        _methods.penalties(nodes),
        _test(result),
        _components(result, nodes),
        _methods.approximations(
            result, "the permutations, folds and halves", "reported weights, loadings and regions"
        ),
    )
