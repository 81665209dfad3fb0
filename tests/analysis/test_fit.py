import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dcca
from dcca import DccaError, DccaWarning, Fused, Lasso
from tests import dense
from tests.helpers import assert_same_fit, labelled, planted

CHROMOSOME = np.repeat([1, 2, 10], 15)
PENALTY = {"x": Lasso(0.4), "z": Fused(0.5)}
SIGNS = {None: 0, "positive": 1, "negative": -1}


@pytest.fixture
def pair():
    x, z = planted(0)
    return {"x": labelled(x), "z": labelled(z, "p", CHROMOSOME)}


def test_equals_r(xzw, reference):
    expected = json.loads((reference / "pma.json").read_text())["lasso_default"]["expected"]
    result = dcca.fit({"x": xzw["x"], "z": xzw["z"]})
    flip = np.sign(np.sum(result["x"]["weight"].values * expected["u"]))
    assert_allclose(flip * result["x"]["weight"], expected["u"], atol=1e-3)
    assert_allclose(flip * result["z"]["weight"], expected["v"], atol=1e-3)
    assert_allclose(result["correlation"], expected["cors"], atol=1e-3)
    assert_allclose(39 * result["covariance"], expected["d"], rtol=1e-4)


@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from([25, 70]),
    st.integers(2, 4),
    st.booleans(),
    st.sampled_from(list(SIGNS)),
    st.integers(1, 2),
    st.booleans(),
)
def test_equals_dense_numpy(seed, n, count, fused, sign, components, gaps):
    xs = planted(seed, n, (30, 45, 22, 60)[:count], strength=2)
    if gaps:
        xs[0][np.random.default_rng(seed).random(xs[0].shape) < 0.05] = np.nan
    blocks = {str(k): labelled(x, chromosome=CHROMOSOME if k == 1 else None) for k, x in enumerate(xs)}
    penalty = {name: Lasso(0.4) for name in blocks} | {"1": (Fused if fused else Lasso)(0.5, sign=sign)}
    result = dcca.fit(blocks, penalty=penalty, components=components, max_sweeps=500)
    xs = [dense.standardize(x) for x in xs]
    smoothers = [None, dense.smoother(xs[1], CHROMOSOME) if fused else None, None, None]
    expected = dense.fit(
        xs, [0.4, 0.5, 0.4, 0.4], smoothers=smoothers, signs=[0, SIGNS[sign], 0, 0], components=components
    )
    for name, x, weights in zip(blocks, xs, expected, strict=True):
        assert_allclose(result[name]["weight"], weights, atol=1e-3)
        assert_allclose(result[name]["score"], x @ weights, atol=1e-2)
    assert result["correlation"][0] == pytest.approx(dense.correlation(xs, expected), abs=1e-3)
    assert result["0"].attrs["missing"] == np.isnan(blocks["0"]).sum()


CHANGES = {
    "feature chunks": lambda x, _: x.chunk(feature=7),
    "sample chunks": lambda x, _: x.chunk(feature=11, sample=9),
    "transposed": lambda x, _: x.T,
    "float32": lambda x, _: x.astype("float32"),
    "sample order": lambda x, random: x.isel(sample=random.permutation(x.sizes["sample"])),
    "feature order": lambda x, random: x.chunk(feature=8).isel(
        feature=random.permutation(x.sizes["feature"])
    ),
    "scale and offset": lambda x, random: x * 10 ** random.uniform(-6, 6, x.sizes["feature"]) + 1e3,
}


@pytest.mark.parametrize("change", CHANGES)
def test_does_not_depend_on(change, pair):
    random = np.random.default_rng(0)
    changed = {name: CHANGES[change](block, random) for name, block in pair.items()}
    options = {"penalty": {"x": Lasso([0.3, 0.6]), "z": Fused(0.5)}, "permutations": 9, "criterion": "cv"}
    assert_same_fit(dcca.tune(changed, **options), dcca.tune(pair, **options), 1e-3)


def test_samples_are_joined_by_label(pair):
    result = dcca.fit({"x": pair["x"][:1:-1].to_pandas(), "z": pair["z"][:-1]}, penalty=PENALTY)
    assert result.attrs["left_out"] == {"x": ["s039"], "z": ["s000", "s001"]}
    assert result["z"]["sample"].values[0] == "s038"
    assert_same_fit(result, dcca.fit({name: block[2:-1] for name, block in pair.items()}, penalty=PENALTY))


def test_constant_empty_and_unplaced_features_change_nothing(pair):
    extra = labelled(np.c_[np.full(40, 0.1), np.full(40, np.nan), pair["x"][:, 4]], "e", ["1", "1", ""])
    extra["position"] = ("feature", [5_500_000, 6_500_000, 0])
    result = dcca.fit({"x": pair["x"], "z": xr.concat([extra, pair["z"]], "feature")}, penalty=PENALTY)
    assert not result["z"]["weight"][:3].any()
    assert (result["z"].attrs["constant"], result["z"].attrs["unplaced"]) == (2, 1)
    assert_allclose(result["z"]["weight"][3:], dcca.fit(pair, penalty=PENALTY)["z"]["weight"], atol=1e-4)
    assert len(dcca.regions(result).query("start <= 5e6 and end >= 7e6")) == 1


def test_one_column_block(pair):
    y = pair["z"][:, 4]
    result = dcca.fit({"x": pair["x"], "y": y.values}, penalty=Lasso(1))
    assert abs(result["y"]["weight"].item()) == 1
    assert_allclose(
        abs(result["x"]["weight"][:, 0]),
        abs(dense.unit(dense.standardize(pair["x"].values).T @ y.values)),
        atol=1e-5,
    )


def test_identical_columns_share_the_weight(pair):
    x = pair["x"].values
    result = dcca.fit({"a": np.c_[np.tile(x[:, [4]], 4), x[:, 22:]], "b": x[:, 3:6]}, penalty=Lasso(0.1))
    assert result["a"]["weight"][:5, 0].values.tolist() == [0.5, 0.5, 0.5, 0.5, 0]
    assert result["a"]["tied"].item()
    assert "share it equally" in result.attrs["warnings"][0]


def test_unlabelled_array_is_one_chromosome(pair):
    result = dcca.fit({name: block.values for name, block in pair.items()}, penalty=PENALTY)
    expected = dcca.fit({**pair, "z": labelled(pair["z"].values, chromosome=[1] * 45)}, penalty=PENALTY)
    assert_allclose(result["z"]["weight"], expected["z"]["weight"], atol=1e-5)
    assert dcca.regions(result)["end"].tolist() == (dcca.regions(expected)["end"] // 1_000_000).tolist()


def test_non_convergence_warns(pair):
    with pytest.warns(DccaWarning, match="did not converge in 2 sweeps"):
        assert not dcca.fit(pair, max_sweeps=2)["converged"].item()


def test_starts_need_no_samples_by_samples_matrix():
    x, z = planted(3, n=30_000, sizes=(25, 25), strength=0.3)
    expected = dense.fit([dense.standardize(x), dense.standardize(z)], [0.5, 0.5])
    assert_allclose(dcca.fit({"x": x, "z": z}, penalty=Lasso(0.5))["x"]["weight"], expected[0], atol=1e-3)


MISTAKES = {
    "no shared samples.*s000": lambda x, z: ({"z": z.assign_coords(sample=np.arange(40))}, {}),
    r"share a prefix.*--sample-pattern '\^.\{4\}'": lambda x, z: (
        {"z": z.assign_coords(sample=z["sample"] + "-01")},
        {},
    ),
    "only 2 samples": lambda x, z: ({"x": x[:2]}, {}),
    "repeated sample ids: s000": lambda x, z: ({"z": z[[0, 0, 1, 2, 3]]}, {}),
    "infinite values, in the features p0002": lambda x, z: (
        {"z": z.where((z.feature != "p0002") | (z < 0), np.inf)},
        {},
    ),
    "block 'z' is constant": lambda x, z: ({"z": z * 0 + 0.3}, {}),
    "hold only 2": lambda x, z: ({"z": z[:, [0, 1, 1]]}, {"components": 3}),
    "'w', which does not exist. The blocks are: x, z": lambda x, z: ({}, {"penalty": {"w": Lasso()}}),
    "'x' has no positions": lambda x, z: ({}, {"penalty": Fused()}),
    "list of bounds": lambda x, z: ({}, {"penalty": Lasso([0.1, 0.2])}),
    "x has 40, z has 39": lambda x, z: ({"z": z.values[1:]}, {}),
    "other blocks differ": lambda x, z: ({"z": z[::-1], "w": z.values}, {}),
    "'tuning' is already in use": lambda x, z: ({"tuning": z}, {}),
    "not numbers: name": lambda x, z: ({"z": pd.DataFrame({"name": ["a"] * 40})}, {}),
    "too small for this. Use --memory [0-9]+MB": lambda x, z: ({}, {"memory": "50MB"}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message, pair):
    blocks, options = MISTAKES[message](pair["x"], pair["z"])
    with pytest.raises(DccaError, match=message):
        dcca.fit(pair | blocks, **options)


@pytest.mark.parametrize("bound", [0, -0.1, 1.5, np.nan, "0.3", [0.1, 2], True])
def test_bound_outside_the_range(bound):
    with pytest.raises(DccaError, match=r"\(0, 1\]"):
        Lasso(bound)


def test_cross_products_are_lazy_and_right(pair):
    reads = []

    def counted(chunk):
        reads.append(len(chunk))
        return chunk

    lazy = pair["z"].T.copy(
        data=da.from_array(pair["z"].values.T, (15, 40)).map_blocks(counted, meta=np.empty((0, 0)))
    )
    products = dcca.cross_products({"x": pair["x"][::-1], "z": lazy, "w": pair["x"][:, :2]})
    assert list(products) == [("x", "z"), ("x", "w"), ("z", "w")]
    part = products["x", "z"].sel(chromosome_z="2")
    assert (part.dims, reads) == (("feature_x", "feature_z"), [])
    expected = dense.standardize(pair["x"].values).T @ dense.standardize(pair["z"].values)
    assert_allclose(part, expected[:, 15:30], atol=1e-9)
    reads.clear()
    stated = dcca.cross_products({"x": pair["x"], "z": lazy.assign_attrs(data_type="continuous")})
    stated["x", "z"].sel(chromosome_z="2").compute()
    assert reads == [15]
    assert_allclose(products["z", "x"], expected.T, atol=1e-9)


def test_transform_matches_features_by_name(pair):
    result = dcca.fit(
        {name: block[:30] for name, block in pair.items()}, penalty=PENALTY, components=2, max_sweeps=500
    )
    train, new = pair["z"].values[:30], pair["z"][30:, ::-1]
    expected = (
        (pair["z"].values[30:] - train.mean(axis=0))
        / train.std(axis=0, ddof=1)
        @ result["z"]["weight"].values
    )
    assert_allclose(dcca.transform(result, {"z": new})["z"]["score"], expected, atol=1e-9)
    assert_allclose(dcca.transform(result, {"z": new[:1]})["z"]["score"], expected[:1], atol=1e-9)
    with pytest.raises(DccaError, match=r"lacks 1 of .*p0005"):
        dcca.transform(result, {"z": new.drop_sel(feature="p0005")})
    with pytest.warns(DccaWarning, match="count as average"):
        dcca.transform(result, {"z": new.drop_sel(feature="p0005")}, allow_missing=True)
    with pytest.raises(DccaError, match="other units"):
        dcca.transform(result, {"z": new + 100})
    shifted = dcca.transform(result, {"z": pair["z"][:30] * 3 + 100}, restandardize=True)
    assert_allclose(shifted["z"]["score"], result["z"]["score"], atol=1e-5)


def test_regions_break_at_signs_zeros_and_chromosomes(pair):
    result = dcca.fit(pair, penalty=PENALTY)
    weights = np.zeros((45, 1))
    weights[[2, 3, 4, 13, 14, 15], 0] = [0.1, 0.3, -0.2, 0.5, 0.5, 0.4]
    result["z/weight"] = result["z"]["weight"].copy(data=weights)
    found = dcca.regions(result)
    assert found[["chromosome", "start", "end", "features", "peak_feature"]].values.tolist() == [
        ["1", 3_000_000, 4_000_000, 2, "p0003"],
        ["1", 5_000_000, 5_000_000, 1, "p0004"],
        ["1", 14_000_000, 15_000_000, 2, "p0013"],
        ["2", 16_000_000, 16_000_000, 1, "p0015"],
    ]
    assert_allclose(found["share"], [0.1, 0.04, 0.5, 0.16])
    assert dcca.regions(dcca.select(result, 10)).empty
