"""A two-class outcome as a third block (Witten & Tibshirani 2009, 4.3).

It pulls the weights towards the class instead of screening by it. dcca standardises every feature, so the
paper's λ is set by repeating the column: m copies make it √m times stronger.
"""

import numpy as np

import dcca


def main(copies: tuple[int, ...] = (1, 100, 2500)) -> list[float]:
    """The correlation of the first block's score with the class, for each number of copies."""
    random = np.random.default_rng(0)
    label, other = np.arange(80) % 2, random.normal(size=80)
    signal = np.outer(label, np.arange(200) < 20) + np.outer(other, np.arange(200) >= 160)
    blocks = {name: signal + random.normal(size=(80, 200)) for name in ("x", "z")}
    found = []
    for count in copies:
        result = dcca.fit(
            {**blocks, "label": np.tile(label[:, None], count)}, penalty={"label": dcca.Lasso(1)}
        )
        found.append(abs(result["pair_correlation"].sel(block="x", other_block="label").item()))
        print(f"{count:5} copies: the score of x correlates {found[-1]:.2f} with the class")
    return found


if __name__ == "__main__":
    main()
