import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import dcca
from dcca.sklearn import PrevalidatedClassifier, SparseCCA, SparseMultiCCA
from tests.helpers import planted

with pytest.MonkeyPatch.context() as patch:
    # Beside anndata's array-api-compat, scikit-learn 1.6 cannot import its checks without this.
    patch.setenv("SCIPY_ARRAY_API", "1")
    from sklearn.utils.estimator_checks import parametrize_with_checks


@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@parametrize_with_checks([SparseCCA(), SparseMultiCCA([1]), PrevalidatedClassifier(folds=3)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_without_sparsity_it_is_the_svd_and_scores_new_samples():
    x, y = planted(0, n=60)
    model = SparseCCA(2, x_penalty=1, y_penalty=dcca.Lasso(1)).fit(x[:40], y[:40])
    x_, y_ = ((v - v[:40].mean(axis=0)) / v[:40].std(axis=0, ddof=1) for v in (x, y))
    u, _, v = np.linalg.svd(x_[:40].T @ y_[:40])
    sign = np.sign(np.sum(u[:, :2] * model.x_weights_, axis=0))
    expected = x_[40:] @ u[:, :2] * sign, y_[40:] @ v[:2].T * sign
    np.testing.assert_allclose(model.transform(x[40:], y[40:]), expected, atol=2e-3)
    correlations = [np.corrcoef(a, b)[0, 1] for a, b in zip(*(s.T for s in expected), strict=True)]
    assert model.score(x[40:], y[40:]) == pytest.approx(np.mean(correlations), abs=1e-4)
    x[41] = np.nan  # a sample without values keeps its row
    np.testing.assert_allclose(model.transform(x[40:43]), expected[0][:3] * [[1], [0], [1]], atol=2e-3)


@pytest.mark.slow
def test_several_blocks_in_a_pipeline_and_a_search():
    blocks = planted(1, n=60, sizes=(30, 45, 25))
    x, penalties = np.hstack(blocks), [0.5, dcca.Fused(0.4), 0.5]
    pipeline = make_pipeline(SimpleImputer(), SparseMultiCCA([30, 75]))
    search = GridSearchCV(pipeline, {"sparsemulticca__penalty": [0.05, penalties]}, cv=2).fit(x)
    assert search.best_params_["sparsemulticca__penalty"] == penalties
    penalty = {0: dcca.Lasso(0.5), 1: dcca.Fused(0.4), 2: dcca.Lasso(0.5)}
    result = dcca.fit(dict(enumerate(blocks)), penalty=penalty)
    expected = np.hstack([result[name]["score"] for name in "012"])
    for model in (pickle.loads(pickle.dumps(search)), clone(search.best_estimator_).fit(x)):
        np.testing.assert_allclose(model.transform(x), expected, atol=1e-4)
    assert search.score(x) == pytest.approx(result["correlation"].item() / 3, abs=1e-5)


def test_what_would_be_mispaired_is_refused():
    x, y = (pd.DataFrame(v).add_prefix("f") for v in planted(2))
    with pytest.raises(dcca.DccaError, match="list their samples differently"):
        SparseCCA().fit(x, y[::-1])
    with pytest.raises(dcca.DccaError, match="columns of y"):
        SparseCCA().fit(x, y).score(x, y.iloc[:, ::-1])
    with pytest.raises(dcca.DccaError, match="rising order"):
        SparseMultiCCA([20, 10]).fit(x)
    with pytest.raises(dcca.DccaError, match="one for each"):
        SparseMultiCCA([10, 20], penalty=[0.1, 0.2]).fit(x)


def test_one_sample_has_no_score():
    x, y = np.random.default_rng(0).normal(size=(2, 20, 4))
    with pytest.warns(UserWarning, match="One sample has no correlation"):
        assert np.isnan(SparseCCA().fit(x, y).score(x[:1], y[:1]))


def test_the_classifier_is_prevalidate_and_predict():
    x, z = planted(2, n=70)
    y = np.array(["low", "middle", "top"])[np.digitize(x[:, 3:11].mean(axis=1), [-0.7, 0.7])]
    model = PrevalidatedClassifier([30], folds=4).fit(np.c_[x, z][:60], y[:60])
    settings = {"folds": 4, "permutations": 0, "cross_validate": False}
    result = dcca.prevalidate({"x": x[:60], "z": z[:60]}, outcome=dcca.Multiclass(y[:60]), **settings)
    expected = dcca.predict(result, {"x": x[60:], "z": z[60:]})
    np.testing.assert_allclose(model.predict_proba(np.c_[x, z][60:]), expected.filter(like="p_"))
    assert model.predict(np.c_[x, z][60:]).tolist() == expected["prediction"].tolist()
