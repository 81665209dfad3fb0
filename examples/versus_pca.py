"""PCA finds what varies most within a block; sparse CCA finds what the blocks share."""

import numpy as np

import dcca


def main(samples: int = 200) -> dict[str, float]:
    """How well each method's first scores correlate between the blocks."""
    random = np.random.default_rng(0)
    shared, blocks = random.normal(size=(samples, 1)), {}
    for name in ("x", "z"):
        blocks[name] = random.normal(size=(samples, 300))
        blocks[name][:, :30] += shared
        blocks[name][:, 200:] += random.normal(size=(samples, 1))  # a batch effect of this block's own
    principal = [np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0][:, 0] for x in blocks.values()]
    found = {
        "PCA": float(abs(np.corrcoef(principal)[0, 1])),
        "sparse CCA": dcca.fit(blocks, penalty=dcca.Lasso(0.3))["correlation"].item(),
    }
    print(f"Correlation between the blocks' scores: {found}")
    return found


if __name__ == "__main__":
    main()
