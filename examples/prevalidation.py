"""Genes that are pure noise look decisive by re-use, and not by pre-validation."""

import numpy as np

import dcca


def main(genes: int = 5000) -> dict[str, float]:
    """The p-values that each approach would report."""
    random = np.random.default_rng(0)
    age = random.normal(60, 10, 80)
    size = dcca.Quantitative(0.1 * age + random.normal(size=80))
    check = dcca.prevalidate(
        {"genes": random.normal(size=(80, genes))}, outcome=size, clinical={"age": age}, folds=5
    )
    found = {
        "re-use": check["p_value"].sel(approach="reuse", term="omics").item(),
        "pre-validated, by permutation": check["permutation_p_value"].item(),
    }
    print(f"p-value of the gene predictor: {found}")
    return found


if __name__ == "__main__":
    main()
