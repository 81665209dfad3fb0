"""A discovery's methods, as a paragraph for a paper."""

from dcca._checks import some
from dcca.reporting._words import named
from dcca.results._nodes import Result, blocks_in, is_ordered

_EVERY = 100


def _test(result: Result) -> str:
    settings = result.attrs["settings"]
    count, many = f"{settings['permutations']:,}", len(result.attrs["blocks"]) > 2
    if "outcome" not in result.attrs:
        null = f"{count} replicates in which the signs of each sample's residuals were flipped at random"
    else:
        null = f"{count} permutations of the samples of " + (
            "each block in turn, taking the largest p-value"
            if settings["shuffle"] is None
            else some(settings["shuffle"], _EVERY)
        )
        null += f", within each {settings['strata']}" if "strata" in settings else ""
    return (
        f"Each component was tested, given the earlier ones, against {null}, with the largest standardised "
        f"correlation over the candidate penalties{' and pairs of blocks' * many} as the statistic. The "
        f"search stopped at the first p-value above {settings['alpha']:g}, or after {settings['components']}."
    )


def _penalty(node: Result, settings: dict) -> str:
    """The penalty in its own words. Results of earlier releases have only its settings."""
    if "penalty_description" in node.attrs:
        return str(node.attrs["penalty_description"])
    return f"fused lasso (smoothness {settings['smoothness']:g})" if is_ordered(node) else settings["kind"]


def methods(result: Result, component: int | None = None) -> str:
    """Of the whole analysis, and of one component's penalties if it is given."""
    attrs, settings, nodes = result.attrs, result.attrs["settings"], dict(blocks_in(result))
    fused = [name for name, node in nodes.items() if is_ordered(node)]
    lasso = [name for name in nodes if name not in fused]
    sizes = [f"{name} ({node.sizes['feature']:,} features)" for name, node in nodes.items()]
    sentences = [
        f"We analysed {named(sizes)} in {attrs['samples']:,} samples by sparse canonical correlation "
        f"analysis (Witten and Tibshirani, 2009), with dcca {attrs['versions']['dcca']} and seed "
        f"{attrs['seed']}.",
        settings.get("pairwise") and "Each pair of blocks used all the samples that it shared.",
        "design" in settings and "Only the pairs of blocks in a stated design were linked.",
        "Features in which one sample lay over 5 standard deviations out and held over a quarter of the "
        f"variance were set aside ({sum(node.attrs['set_aside'] for node in nodes.values()):,}), and the "
        "rest "
        + (f"adjusted for {some(settings['covariates'], _EVERY)} and " if "covariates" in settings else "")
        + "standardised.",
        any(node.attrs["missing"] for node in nodes.values()) and "A missing value counted as the mean.",
        "outcome" in attrs
        and f"Every fit kept the {settings['keep']:.0%} of features most associated with "
        f"{attrs['outcome']['name']} in its own training samples.",
        _test(result),
    ]
    if component is not None:
        bounds = {name: node["bound"].sel(component=component).item() for name, node in nodes.items()}
        chosen = [
            f"{_penalty(nodes[name], settings['penalty'][name])} bound {bound:.2g} for {name}"
            for name, bound in bounds.items()
            if bound > 0
        ]
        searched = any(not isinstance(p["bound"], float) for p in settings["penalty"].values())
        sentences += [
            f"Component {component}'s penalties ({'; '.join(chosen)}) were "
            + ("chosen by cross-validation." if searched else "fixed beforehand."),
            f"Its correlation was estimated on the held-out samples of {settings['folds']} folds.",
            "A feature's loading is its partial correlation with the other blocks' pooled held-out scores.",
            lasso
            and f"Features of {named(lasso)} were selected at a false discovery rate of "
            f"{settings['fdr']:.3g} (Benjamini-Hochberg).",
            fused
            and f"Loadings of {named(fused)} were smoothed along the genome, and selected at a family-wise "
            f"error rate of {settings['fdr']:.3g}, from their maximum under permutation.",
            settings["min_loading"]
            and f"Selection needed a loading of at least {settings['min_loading']:g} in size.",
            settings["halves"]
            and f"Stability is the share of {settings['halves']} fits to random halves of the samples that "
            "gave a feature weight.",
        ]
    return " ".join(str(sentence) for sentence in sentences if sentence)
