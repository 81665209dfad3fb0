import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
CLAIMS = {
    "multiple_cca": ({"permutations": 9}, lambda shares: min(shares) > 0.9),
    "supervised_cca": ({"repeats": 4}, lambda found: found["supervised"] > found["unsupervised"]),
    "versus_pca": ({}, lambda found: found["PCA"] < 0.3 < 0.9 < found["sparse CCA"]),
    "shrunken_centroids": ({}, lambda cosine: cosine > 0.99999),
    "supervised_pca": ({}, lambda cosine: cosine > 0.99999),
    "outcome_as_block": ({"copies": (1, 2500)}, lambda found: found[0] < 0.5 < found[1]),
    "mudata_scores": ({}, lambda correlation: correlation > 0.8),
    "grid_search": ({}, lambda found: found["x_penalty"] == 0.3 and found["held out"] > 0.85),
    "prevalidation": (
        {"genes": 500},
        lambda p: p["re-use"] < 1e-6 < 0.05 < p["pre-validated, by permutation"],
    ),
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_each_example_shows_what_it_says(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    size, holds = CLAIMS[path.stem]
    assert holds(runpy.run_path(str(path))["main"](**size))
