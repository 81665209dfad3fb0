"""scikit-learn's GridSearchCV chooses the bounds of a sparse CCA by held-out correlation."""

import numpy as np
from sklearn.model_selection import GridSearchCV, train_test_split

from dcca.sklearn import SparseCCA


def main(samples: int = 120) -> dict[str, float]:
    """The chosen bounds, and the correlation on samples that the search never saw."""
    random = np.random.default_rng(0)
    shared = random.normal(size=(samples, 1))
    x, y = random.normal(size=(samples, 200)), random.normal(size=(samples, 100))
    x[:, :20] += shared  # equal weights on these have a bound of √(20 / 200) = 0.32
    y[:, :10] += shared
    x, new_x, y, new_y = train_test_split(x, y, random_state=0)
    search = GridSearchCV(SparseCCA(), {"x_penalty": [0.1, 0.3, 0.9], "y_penalty": [0.1, 0.3]}, cv=3).fit(
        x, y
    )
    found = {**search.best_params_, "held out": search.score(new_x, new_y)}
    print(found)
    return found


if __name__ == "__main__":
    main()
