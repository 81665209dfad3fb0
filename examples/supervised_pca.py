"""Supervised CCA of a block with itself is supervised PCA (Witten & Tibshirani 2009, 4.2)."""

import numpy as np

import dcca


def main(features: int = 500) -> float:
    """The cosine between the weights and the first principal axis of the screened features."""
    random = np.random.default_rng(0)
    y = random.normal(size=60)
    x = random.normal(size=(60, features)) + np.outer(y, np.arange(features) < 20)
    result = dcca.fit({"x1": x, "x2": x}, penalty=dcca.Lasso(1), outcome=dcca.Quantitative(y), keep=0.1)
    kept = result["x1"]["kept"].values
    axis = np.linalg.svd(((x - x.mean(axis=0)) / x.std(axis=0))[:, kept])[2][0]
    cosine = float(abs(result["x1"]["weight"].values[kept, 0] @ axis))
    print(f"Cosine with the first principal axis of the {kept.sum()} kept features: {cosine:.6f}")
    return cosine


if __name__ == "__main__":
    main()
