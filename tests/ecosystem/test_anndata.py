import pickle
import tracemalloc

import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import dcca
from tests.helpers import assert_same_fit, labelled, planted, run

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:mudata")
X, Z = (np.maximum(x, 0).astype(np.float32) for x in planted(0))
ARRAYS = {"rna": labelled(X, "g"), "cgh": labelled(Z, "p", [2] * 25 + [10] * 20)}
PENALTY = {"cgh": dcca.Fused(0.5)}
OBS = pd.DataFrame(
    {"batch": pd.Categorical([1, 2] * 19 + [None, 2]), "age": pd.array(np.arange(40) ** 2 % 41, "Int64")},
    ARRAYS["rna"]["sample"].values.astype(object),
)


def modality(name, form=np.asarray):
    """With its samples and features out of order."""
    random, array = np.random.default_rng(len(name + str(form))), ARRAYS[name]
    array = array[random.permutation(40), random.permutation(array.shape[1])]
    var = pd.DataFrame(index=array["feature"].values.astype(object))
    if name == "cgh":
        var = var.assign(
            Chromosome=pd.Categorical("chr" + array["chromosome"].values), Start=array["position"].values
        )
    return anndata.AnnData(form(array.values), OBS.loc[array["sample"].values], var)


@pytest.fixture(scope="module")
def expected():
    return dcca.fit(ARRAYS, penalty=PENALTY, covariates=OBS, components=2)


@pytest.fixture
def data():
    return mudata.MuData({"rna": modality("rna", sparse.csr_matrix), "cgh": modality("cgh")})


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("held", ["memory", "view", "backed"])
def test_every_storage_gives_the_same_values(form, held, tmp_path, monkeypatch):
    monkeypatch.setattr("dcca.io._matrix._CHUNK_BYTES", 700)
    monkeypatch.setattr("dcca.inputs._columnwise._STORED", 100)
    data, wanted = modality("cgh", form), ARRAYS["cgh"]
    if held == "backed":
        data.write_h5ad(tmp_path / "cgh.h5ad")
        data = anndata.read_h5ad(tmp_path / "cgh.h5ad", backed="r")
    elif held == "view":
        data, wanted = data[3:, data.var["Chromosome"] == "chr10"], wanted[:, 25:]
    block = dcca.from_anndata(data)
    assert block.data.numblocks[0] > 1
    for own in (block, pickle.loads(pickle.dumps(block))):
        xr.testing.assert_equal(own.T, wanted.sel(sample=data.obs_names.to_numpy()))


def test_mudata_is_all_the_blocks_and_obs_the_covariates(data, expected, tmp_path):
    options = {"penalty": PENALTY, "covariates": data["cgh"].obs, "components": 2}
    assert_same_fit(dcca.fit(data, **options), expected)
    data.write(tmp_path / "data.h5mu")
    assert_same_fit(dcca.fit(mudata.read_h5mu(tmp_path / "data.h5mu", backed=True), **options), expected)
    run("ingest", tmp_path / "data.h5mu", tmp_path / "study")
    covariates = ["--factor", "rna:batch", "--covariate", "rna:age", "--components", 2]
    run(
        "fit", tmp_path / "study", "--lasso", "rna", "--fused", "cgh=0.5", *covariates, "-o", tmp_path / "fit"
    )
    np.testing.assert_allclose(dcca.open(tmp_path / "fit")["cgh/weight"], expected["cgh/weight"], atol=1e-4)


def test_layers(data):
    data["rna"].layers["twice"] = data["rna"].X * 2
    blocks = dcca.from_anndata(data, layer={"rna": "twice"})
    np.testing.assert_array_equal(blocks["rna"].sortby("sample"), 2 * X.T)
    np.testing.assert_array_equal(blocks["cgh"].sortby("sample"), Z.T)
    with pytest.raises(dcca.DccaError, match="'cgh' has no layer 'twice'"):
        dcca.from_anndata(data, layer="twice")
    data["rna"].X = None
    with pytest.raises(dcca.DccaError, match=r"no values in X.*twice"):
        dcca.fit(data)


def test_a_sparse_matrix_is_never_dense_as_a_whole():
    random = np.random.default_rng(0)
    at = random.integers(2000, size=50_000), random.integers(10_000, size=50_000)
    data = anndata.AnnData(sparse.csr_matrix((random.random(50_000, np.float32), at)))
    tracemalloc.start()
    total = dcca.from_anndata(data).sum().compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(data.X.sum(), rel=1e-5)
    assert peak < 30e6 < 80e6 == 4 * np.prod(data.shape)


def test_raw_counts_are_recognised_unless_ranked(data):
    data["rna"].X = sparse.csr_matrix(np.round(np.exp(data["rna"].X.toarray()) - 1))
    assert dcca.fit(data)["rna"].attrs["data_type"] == "counts"
    ranked = dcca.fit({"rna": dcca.rank_normalize(data["rna"]), "cgh": data["cgh"]})
    assert ranked["rna"].attrs["data_type"] == "continuous"


def test_a_result_is_written_back_by_name(data, expected, tmp_path):
    found = dcca.discover(ARRAYS, penalty=PENALTY, covariates=OBS, components=2, permutations=19, halves=4)
    assert found["rna"]["selected"].any()
    kept = ("weight", "loading", "selected", "q_value", "stability")
    dcca.add_to_anndata(found, data)
    data.write(tmp_path / "data.h5mu")
    for name, part in mudata.read_h5mu(tmp_path / "data.h5mu").mod.items():
        node = found[name].to_dataset().reindex(sample=list(part.obs_names), feature=list(part.var_names))
        np.testing.assert_array_equal(part.obsm["X_dcca"], node["score"])
        assert list(part.obs_names[np.isnan(part.obsm["X_dcca"][:, 0])]) == ["s038"]
        assert set(part.varm) == {f"dcca_{x}" for x in kept}
        for key, values in part.varm.items():
            np.testing.assert_array_equal(values, node[key.removeprefix("dcca_")].values, strict=True)
        np.testing.assert_array_equal(part.uns["dcca"]["correlation"], found["correlation"])
    dcca.add_to_anndata(expected, data["rna"])
    assert list(data["rna"].varm) == ["dcca_weight"]
    data["cgh"].obs_names = "other" + data["cgh"].obs_names
    with pytest.raises(dcca.DccaError, match="none of them"):
        dcca.add_to_anndata(expected, data, key="again")
    assert "X_again" not in data["rna"].obsm


def test_blocks_cut_from_a_modality_keep_their_own_keys(data):
    result = dcca.fit(dcca.by_chromosome(dcca.from_anndata(data)["cgh"]))
    dcca.add_to_anndata(result, data)
    weight, on = data["cgh"].varm["dcca_10_weight"][:, 0], data["cgh"].var["Chromosome"] == "chr10"
    assert (np.sum(weight[on] ** 2), np.sum(weight[~on] ** 2)) == pytest.approx((1, 0))
    with pytest.raises(dcca.DccaError, match="Name it with block="):
        dcca.add_to_anndata(result, data["cgh"])


def test_peaks_are_placed_by_their_names_and_an_empty_modality_is_named(data, tmp_path):
    atac = anndata.AnnData(
        X[:, :3], OBS, pd.DataFrame(index=["chrX:5-9", "chr2:7000000-7000400", "chr2:80-90"])
    )
    data["rna"].layers["counts"], data["rna"].X = data["rna"].X, None
    mudata.MuData({"atac": atac, "rna": data["rna"]}).write(tmp_path / "data.h5mu")
    assert "(rna) is empty" in run("ingest", tmp_path / "data.h5mu", tmp_path / "all", code=2).stderr
    run("ingest", tmp_path / "data.h5mu", tmp_path / "one", "--name", "atac")
    for block in (dcca.from_anndata(atac), dcca.open(tmp_path / "one")["atac/X"]):
        assert block["chromosome"].values.tolist() == ["2", "2", "X"]
        assert block["position"].values.tolist() == [80, 7_000_000, 5]
        np.testing.assert_array_equal(block, X.T[[2, 1, 0]])


def test_coded_batches_stay_categories_in_a_study(tmp_path):
    random, batch = np.random.default_rng(0), np.arange(90) % 3
    obs = pd.DataFrame({"batch": pd.Categorical((batch + 1).astype(str))}, [f"s{i}" for i in range(90)])
    obs["site"] = pd.Categorical([None, *batch[1:]])
    parts = {x: anndata.AnnData(random.normal(size=(90, 3)) + 9 * (batch == 1)[:, None], obs) for x in "ab"}
    parts["a"].write_h5ad(tmp_path / "a.h5ad")
    dcca.ingest(tmp_path / "a.h5ad", tmp_path / "s", name="clinical")
    dcca.ingest(dcca.open(tmp_path / "s")["clinical"], tmp_path / "copy", name="clinical")
    clinical = dcca.open(tmp_path / "copy")["clinical"]
    assert clinical["site"].values[:4].tolist() == ["", "1", "2", "0"]
    assert dcca.fit(parts, covariates=clinical["batch"])["correlation"].item() < 0.4


@pytest.mark.parametrize("view", [False, True])
def test_a_mask_is_missing(view, tmp_path):
    data = anndata.AnnData(np.ma.masked_equal([[1, 7], [2, 3], [7, 4]], 7))
    data, expected = (
        (data[[2, 1]], [[np.nan, 2], [4, 3]]) if view else (data, [[1, 2, np.nan], [np.nan, 3, 4]])
    )
    dcca.ingest(data, tmp_path / "s", name="x")
    for block in (dcca.from_anndata(data), dcca.open(tmp_path / "s")["x"]["X"]):
        np.testing.assert_array_equal(block, expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_backed_view_stays_in_its_file_wherever_a_worker_starts(form, tmp_path, monkeypatch):
    values = np.random.default_rng(0).random((200, 500), np.float32)
    monkeypatch.chdir(tmp_path)
    anndata.AnnData(form(values), var=pd.DataFrame(index=[f"g{j:03}" for j in range(500)])).write_h5ad(
        "a.h5ad"
    )
    rows = [9, 3, *range(20, 200)]
    view = anndata.read_h5ad("a.h5ad", backed="r")[rows, 5:]
    monkeypatch.chdir("/")
    travelling = pickle.dumps(dcca.from_anndata(view).data)
    assert len(travelling) < values.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(travelling), values[rows, 5:].T)
    dcca.ingest(view, tmp_path / "s", name="x")
    np.testing.assert_array_equal(dcca.open(tmp_path / "s")["x"]["X"], values[rows, 5:].T)


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_raw_is_a_block_and_repeated_names_matter_only_if_analysed():
    data = anndata.AnnData(X, OBS, pd.DataFrame(index=[*(f"g{j}" for j in range(28)), "twin", "twin"]))
    data.raw = data[:, :28].copy()
    result = dcca.fit({"rna": data.raw, "cgh": ARRAYS["cgh"]})
    dcca.add_to_anndata(result, data)
    weights = result["rna"]["weight"].sel(feature=data.var_names[:28]).values.ravel()
    np.testing.assert_array_equal(data.varm["dcca_weight"].ravel(), [*weights, 0, 0])
