import numpy as np
import pytest
from numpy.testing import assert_allclose

import dcca
from dcca import DccaError, Fused, Lasso
from dcca.engine._plan import Plan, Planner
from dcca.stats._groups import Groups
from dcca.stats._random import Draws
from tests import dense
from tests.helpers import PAPERS, assert_same_fit, labelled, near_five_percent, planted

CHROMOSOME, GRID = np.repeat([1, 2, 3], 15), [0.25, 0.5, 0.8]


@pytest.mark.parametrize(("sizes", "sign"), [((30, 45), None), ((30, 45, 60), None), ((30, 45), "positive")])
def test_equals_dense_numpy(sizes, sign):
    raw = planted(1, sizes=sizes, strength=0.6)
    blocks = {str(k): labelled(x, chromosome=CHROMOSOME if k == 1 else None) for k, x in enumerate(raw)}
    penalty = {name: Lasso(GRID) for name in blocks} | {"1": Fused(0.6, sign=sign)}
    result = dcca.tune(
        blocks, penalty=penalty, permutations=7, criterion="cv", folds=4, seed=5, max_sweeps=500, **PAPERS
    )

    def weights(xs, bound):
        smoothers = [None, dense.smoother(xs[1], CHROMOSOME), None]
        return dense.fit(
            xs, [bound, 0.6, bound], smoothers=smoothers, signs=[0, int(bool(sign)), 0], sweeps=3
        )

    sets = [
        [
            dense.standardize(x)[Draws(5, np.zeros(40), Groups.single(40)).shuffle(b, k)]
            for k, x in enumerate(raw)
        ]
        for b in range(8)
    ]
    cors = np.array([[dense.correlation(xs, weights(xs, bound)) for bound in GRID] for xs in sets])
    f = np.arctanh(cors) if len(raw) == 2 else cors
    z = dense.z_scores(f)
    tuning = result["tuning"]
    assert_allclose(tuning["null_correlation"].T, cors[1:], atol=2e-4)
    assert_allclose(tuning["z"], z[0], atol=5e-3)
    assert_allclose(tuning["p_value"], (1 + (f[1:] >= f[0]).sum(axis=0)) / 8)
    assert result["p_value"] == (1 + np.sum(z[1:].max(axis=1) >= z[0].max())) / 8
    assert tuning["nonzero"][0].values.tolist() == [np.count_nonzero(w) for w in weights(sets[0], GRID[0])]

    fold, held_out = Draws(5, np.zeros(40), Groups.single(40)).folds(4), []
    for k in range(4):
        train = [dense.standardize(x[fold != k]) for x in raw]
        test = [(x[fold == k] - x[fold != k].mean(axis=0)) / x[fold != k].std(axis=0, ddof=1) for x in raw]
        held_out.append([dense.correlation(test, weights(train, bound)) for bound in GRID])
    assert_allclose(tuning["held_out_correlation"], np.mean(held_out, axis=0), atol=2e-4)
    assert result["0"]["bound"] == GRID[np.argmax(np.mean(held_out, axis=0))]


def test_shuffles_never_change():
    """Checkpoints from earlier releases hold replicates made with these."""
    assert Draws(0, np.zeros(8), Groups.single(8)).shuffle(1, 0).tolist() == [0, 6, 4, 2, 1, 7, 5, 3]
    assert Draws(0, np.zeros(8), Groups.single(8)).folds(3).tolist() == [2, 0, 1, 1, 2, 1, 0, 0]


@pytest.mark.parametrize("factors", [0, 3])
@pytest.mark.slow
def test_p_value_is_calibrated(factors):
    rejected = []
    for seed in range(150):
        random = np.random.default_rng([seed, factors])
        xs = [
            random.normal(size=(25, p))
            + 2 * random.normal(size=(25, factors)) @ random.normal(size=(factors, p))
            for p in (30, 40)
        ]
        result = dcca.tune(
            dict(enumerate(xs)), penalty=Lasso(GRID), permutations=19, seed=seed, max_sweeps=2000
        )
        rejected.append(result["p_value"].item() <= 0.05)
    assert near_five_percent(rejected)


def test_finds_the_planted_regions(tuned):
    weight, truth = tuned["cgh"]["weight"].values[:, 0], tuned["cgh"]["planted"].values.astype(float)
    assert abs(weight @ truth) / np.linalg.norm(truth) > 0.9
    assert tuned["p_value"] == 0.05


def test_genome_wide_mcca_finds_the_planted_pair(tmp_path):
    study = dcca.simulate(tmp_path / "s", probes=6000, genes=10)
    result = dcca.tune(dcca.by_chromosome(study["cgh"]), penalty=Fused([0.3, 0.4]), permutations=19)
    pairs = result["pair_correlation"].sel(component=1).to_series()
    assert set(pairs[pairs < 0.9999].idxmax()) == {"8", "13"}
    for name in ("8", "13"):
        assert result[name]["planted"][abs(result[name]["weight"].values).argmax()] != 0


@pytest.mark.parametrize(
    ("squeezed", "gram"),
    [
        (Plan(1, 1, np.inf), True),
        (Plan(3, 7, np.inf), False),
        (Plan(4, 9, np.inf, team=2), True),
        (Plan(20, 40, np.inf, team=2, room=50_000), True),
    ],
)
def test_any_memory_plan_gives_the_same_answer(squeezed, gram, blocks, tuned, monkeypatch):
    penalty = {"expr": Lasso([0.08, 0.2]), "cgh": Fused(0.12)}
    options = {"penalty": penalty, "permutations": 19, "criterion": "cv"} | ({} if gram else PAPERS)
    expected = tuned if gram else dcca.tune(blocks, **options)
    monkeypatch.setattr(Planner, "plan", lambda *_: squeezed)
    monkeypatch.setattr(Planner, "admit", lambda self, _: setattr(self, "gram", gram))
    assert_same_fit(dcca.tune(blocks, **options), expected, 1e-3)


def test_cv_alone(blocks):
    result = dcca.tune(blocks, penalty=Lasso([0.05, 0.1]), criterion="cv", permutations=0)
    assert np.isnan(result["p_value"])
    assert result["tuning"]["chosen"].argmax("candidate") == result["tuning"]["held_out_correlation"].argmax(
        "candidate"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": {"expr": Lasso([0.1, 0.2])}}, "expr has 2, cgh has 10"),
        ({"permutations": 0}, 'criterion="cv"'),
        ({"criterion": "best"}, "'permutation' or 'cv'"),
        ({"criterion": "cv", "folds": 60}, "Use --folds 53"),
        ({"shuffle": "rna"}, "The blocks are: expr, cgh"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_mistakes_are_named(options, message, blocks):
    with pytest.raises(DccaError, match=message):
        dcca.tune(blocks, **options)
