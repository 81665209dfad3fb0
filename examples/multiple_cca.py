"""Three blocks that share one factor (Witten & Tibshirani 2009, equation 18)."""

import numpy as np

import dcca


def main(seed: int = 0, permutations: int = 49) -> list[float]:
    """The share of each block's squared weight that lies on its true features."""
    random = np.random.default_rng(seed)
    u, blocks = random.normal(size=(50, 1)), {}
    for name, p in (("x1", 100), ("x2", 200), ("x3", 300)):
        blocks[name] = u * (np.arange(p) < p // 5) + random.normal(size=(50, p))
    result = dcca.tune(
        blocks, criterion="cv", permutations=permutations, start="plain", statistic="correlation"
    )
    print(f"p = {result['p_value'].item():.3f}")
    shares = []
    for name in blocks:
        weight = result[name]["weight"].values[:, 0]
        shares.append(np.sum(weight[: len(weight) // 5] ** 2))
        print(f"{name}: {np.count_nonzero(weight)} selected, {shares[-1]:.1%} of the weight on true features")
    return shares


if __name__ == "__main__":
    main()
