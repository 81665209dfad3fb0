"""With a weak signal, an outcome helps to find the true features (Witten & Tibshirani 2009, equation 21)."""

import numpy as np

import dcca


def main(repeats: int = 10, signal: float = 0.3) -> dict[str, float]:
    """The mean number of true features among the 150 largest weights."""
    found: dict[str, list[int]] = {"unsupervised": [], "supervised": []}
    for seed in range(repeats):
        random = np.random.default_rng(seed)
        u = random.normal(size=50)
        blocks = {
            p: signal * np.outer(u, np.arange(p) < p // 10) + random.normal(size=(50, p)) for p in (500, 1000)
        }
        # Screening leaves a fifth of the features, so these two bounds give the same L1 limit.
        for name, outcome, bound in (
            ("unsupervised", None, 0.3),
            ("supervised", dcca.Quantitative(u), 0.3 * 5**0.5),
        ):
            result = dcca.fit(blocks, penalty=dcca.Lasso(bound), outcome=outcome, max_sweeps=1000)
            sizes = {p: abs(result[str(p)]["weight"].values[:, 0]) for p in blocks}
            largest = {
                p: np.argsort(-size)[: min(p // 10, np.count_nonzero(size))] for p, size in sizes.items()
            }
            found[name].append(sum(np.sum(features < p // 10) for p, features in largest.items()))
    means = {name: float(np.mean(counts)) for name, counts in found.items()}
    print(f"True features found, of 150: {means}")
    return means


if __name__ == "__main__":
    main()
