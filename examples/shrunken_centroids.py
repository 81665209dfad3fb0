"""Against a two-class label, sparse CCA's weights are a shrunken centroid (Witten & Tibshirani 2009, 2.5)."""

import numpy as np
from scipy.optimize import brentq

import dcca


def main(features: int = 500) -> float:
    """The cosine between the weights and the centroid shrunk to the same L1 norm."""
    label = np.arange(60) < 25
    x = np.random.default_rng(0).normal(size=(60, features)) + np.outer(label, np.arange(features) < 20)
    weight = dcca.fit({"x": x, "label": label}, penalty=dcca.Lasso(0.2))["x"]["weight"].values[:, 0]
    centroid = ((x - x.mean(axis=0)) / x.std(axis=0))[label].mean(axis=0)

    def shrunken(amount: float) -> np.ndarray:
        left = np.sign(centroid) * np.maximum(abs(centroid) - amount, 0)
        return left / np.linalg.norm(left)

    amount = brentq(lambda t: abs(shrunken(t)).sum() - 0.2 * features**0.5, 0, 0.999 * abs(centroid).max())
    cosine = float(abs(weight @ shrunken(amount)))
    print(f"Cosine with the centroid shrunk by {amount:.3f}: {cosine:.6f}")
    return cosine


if __name__ == "__main__":
    main()
