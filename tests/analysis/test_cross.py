"""Maps and pairs, against dense NumPy."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dcca
from dcca.analysis.cross import _null, _search, _tiles
from dcca.cluster._embedded import embedded
from dcca.stats._groups import Groups
from dcca.stats._random import Draws
from tests import dense
from tests.helpers import labelled

N, NEAR = 36, 4_000_000
RANDOM = np.random.default_rng(3)
SHARED = RANDOM.normal(size=N)
CLINICAL = pd.DataFrame(
    {"age": RANDOM.normal(size=N), "site": np.array(list("abc"))[np.arange(N) % 3]},
    [f"s{i:03}" for i in range(N)],
)


def assay(p, prefix, lengths=0):
    """Unsorted, with gaps, a constant feature and three unplaced ones."""
    values = RANDOM.normal(size=(N, p)) + np.outer(CLINICAL["age"], RANDOM.normal(size=p))
    values += np.outer(SHARED, RANDOM.normal(size=p))
    values[RANDOM.random(values.shape) < 0.04] = np.nan
    values[:, 5] = 2
    chromosome = RANDOM.choice(["1", "2", "10", "X"], p).astype(object)
    chromosome[[1, 7, 20]] = ""
    start = RANDOM.choice(30_000_000, p, replace=False) + 1
    places = {"chromosome": chromosome, "position": start, "end": start + RANDOM.integers(0, lengths + 1, p)}
    return labelled(values, prefix).assign_coords({key: ("feature", x) for key, x in places.items()})


BLOCKS = {"expr": assay(45, "g", 5_000_000), "cgh": assay(130, "p"), "meth": assay(28, "m", 1000)}
TWO = {"expr": BLOCKS["expr"], "cgh": BLOCKS["cgh"].chunk(feature=17)}


@pytest.fixture
def small_tiles(monkeypatch):
    """So that small data cross every kind of edge."""
    for module in (_tiles, _null):
        monkeypatch.setattr(module, "SIDE", 16)
    for module in (_tiles, _search):
        monkeypatch.setattr(module, "PART", 24)
    for module in (_tiles, _null, _search):
        monkeypatch.setattr(module, "panel", lambda _: 20)
    monkeypatch.setattr("dcca.analysis.cross._band._TOGETHER", 8)
    monkeypatch.setattr("dcca.analysis.cross._band._NARROWEST", 4)
    monkeypatch.setattr("dcca.analysis.cross._map._TASK_CELLS", 5)


def residuals(x):
    columns = np.column_stack([CLINICAL["age"], pd.get_dummies(CLINICAL["site"])]).astype(float)
    x = x - columns @ np.linalg.lstsq(columns, x, rcond=None)[0]
    return x / np.linalg.norm(x, axis=0)


def unit(block, adjusted):
    block = block.isel(feature=np.nanstd(block.values, axis=0) > 0)
    x = np.nan_to_num((block - block.mean("sample")) / block.std("sample", ddof=1))
    places = pd.DataFrame({key: block[key].values for key in ("feature", "chromosome", "position", "end")})
    if not adjusted:
        return x / np.sqrt(N - 1), places
    design = np.column_stack([CLINICAL["age"], pd.get_dummies(CLINICAL["site"])]).astype(float)
    return residuals(dense.filled(block.values, design)), places


def every_pair(blocks, adjusted, orders=None):
    parts = []
    for (i, a), (j, b) in itertools.combinations(enumerate(blocks), 2):
        (x, left), (z, right) = unit(blocks[a], adjusted), unit(blocks[b], adjusted)
        if orders is not None:
            x = x[orders[i]][np.argsort(orders[j])]
            x = residuals(x) if adjusted else x
        table = left.merge(right.add_prefix("other_"), how="cross")
        parts.append(table.assign(block=a, other_block=b, correlation=(x.T @ z).ravel()))
    t = pd.concat(parts, ignore_index=True)
    t["placed"] = (t["chromosome"] != "") & (t["other_chromosome"] != "")
    gap = np.maximum(t["position"] - t["other_end"], t["other_position"] - t["end"])
    t["cis"] = t["placed"] & (t["chromosome"] == t["other_chromosome"]) & (gap <= NEAR)
    return t.sort_values("correlation", key=abs, ascending=False)


def searched(t, where):
    return {
        "both": t,
        "cis": t[t["cis"]],
        "trans": t[t["placed"] & (t["chromosome"] != t["other_chromosome"])],
    }[where]


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("adjusted", [False, True])
def test_a_map_equals_dense_numpy(adjusted):
    maps = dcca.cross_map(BLOCKS, width=5_000_000, threshold=0.3, covariates=CLINICAL if adjusted else None)
    pairs = every_pair(BLOCKS, adjusted).query("placed")
    assert maps.attrs["unplaced"] == {"expr": 3, "cgh": 3, "meth": 3}
    for (a, b), t in pairs.groupby(["block", "other_block"]):
        first = [(t[f"{x}position"] - 1) // 5_000_000 * 5_000_000 + 1 for x in ("", "other_")]
        cells = t["correlation"].groupby([t["chromosome"], first[0], t["other_chromosome"], first[1]])
        keys = [f"{key}_{name}" for name in (a, b) for key in ("chromosome", "position")]
        found = maps[a, b].to_dataframe().set_index(keys).sort_index()
        assert found.index.tolist() == cells.first().index.tolist()
        np.testing.assert_allclose(found["correlation"], cells.first(), atol=1e-5)
        np.testing.assert_array_equal(found["count"], cells.agg(lambda r: (abs(r) >= 0.3).sum()))
        np.testing.assert_array_equal(found[f"features_{a}"] * found[f"features_{b}"], cells.size())
    assert list(dict.fromkeys(maps["cgh", "expr"]["chromosome_cgh"].values)) == ["1", "2", "10", "X"]
    assert maps["cgh", "expr"]["count"].dims == ("cell_cgh", "cell_expr")


def test_a_map_zooms_and_survives_saving(tmp_path):
    whole = dcca.cross_map(TWO, threshold=0.3)["expr", "cgh"]
    zoomed = dcca.cross_map(TWO, threshold=0.3, regions={"cgh": "10"})
    xr.testing.assert_allclose(
        zoomed["expr", "cgh"], whole.isel(cell_cgh=whole["chromosome_cgh"] == "10"), atol=1e-6
    )
    dcca.save(zoomed, tmp_path / "map.zarr")
    for again in (dcca.open(tmp_path / "map.zarr"), pickle.loads(pickle.dumps(zoomed))):
        xr.testing.assert_identical(again["expr", "cgh"], zoomed["expr", "cgh"])
    with pytest.raises(KeyError, match="The blocks are: expr, cgh"):
        zoomed["expr", "rna"]


def test_about_one_pair_of_noise_passes_the_default_threshold():
    random, counts = np.random.default_rng(0), []
    for _ in range(30):
        blocks = {k: labelled(random.normal(size=(N, 60)), k, [1] * 60) for k in "xz"}
        counts.append(int(dcca.cross_map(blocks, covariates=CLINICAL)["x", "z"]["count"].sum()))
    assert 0.5 < np.mean(counts) < 1.6


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("where", ["both", "cis", "trans"])
@pytest.mark.parametrize("per", ["chromosome", "feature", "pair"])
@pytest.mark.parametrize(("adjusted", "count"), [(False, 12), (True, 10_000)])
def test_pairs_equal_dense_numpy(where, per, adjusted, count):
    options = {"where": where, "per": per, "count": count, "distance": NEAR}
    found = dcca.top_pairs(TWO, covariates=CLINICAL if adjusted else None, **options)
    t = searched(every_pair(TWO, adjusted), where)
    if per != "pair":
        t = t.assign(region=t["other_chromosome"].where(t["other_chromosome"] != "", t["other_feature"]))
        t = t.drop_duplicates(["feature", "region"])
    t = (t.drop_duplicates("feature") if per == "feature" else t).head(count)
    keys = ["feature", "other_feature"]
    assert found["correlation"].abs().is_monotonic_decreasing
    found, t = found.sort_values(keys), t.sort_values(keys)
    for name in (*keys, "chromosome", "other_chromosome"):
        assert found[name].tolist() == t[name].tolist()
    assert found["cis"].isna().tolist() == (~t["placed"]).tolist()  # unknown is not no
    assert found["cis"].dropna().tolist() == t["cis"][t["placed"]].tolist()
    np.testing.assert_allclose(found["correlation"], t["correlation"], atol=1e-5)
    assert found["position"].dropna().tolist() == t["position"][t["chromosome"] != ""].tolist()
    assert found["p_value"].isna().all()


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("where", ["both", "cis", "trans"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_p_values_equal_dense_numpy(where, adjusted, monkeypatch):
    # The shared factor makes some samples vary more in every block, which would change the kind of shuffle.
    monkeypatch.setattr("dcca.analysis.cross._pairs.noisy_in", lambda *_: [])
    # In order of size, so that the earlier block of each pair is the one that is adjusted again.
    blocks = {name: BLOCKS[name] for name in ("meth", "expr", "cgh")}
    options = {"where": where, "distance": NEAR, "per": "pair", "permutations": 7, "seed": 5, "count": 10_000}
    found = dcca.top_pairs(blocks, covariates=CLINICAL if adjusted else None, **options)
    groups = np.arange(N) % 3 * adjusted
    null = [
        searched(
            every_pair(
                blocks,
                adjusted,
                [Draws(5, groups, Groups.single(len(groups))).shuffle(i, k) for k in range(3)],
            ),
            where,
        )
        for i in range(1, 8)
    ]
    most = np.array([t["correlation"].abs().max() for t in null])
    expected = [(1 + np.sum(most >= abs(r) - 1e-5)) / 8 for r in found["correlation"]]
    np.testing.assert_allclose(found["p_value"], expected)
    assert len(set(expected)) > 4
    assert set(zip(found["block"], found["other_block"], strict=True)) == set(
        itertools.combinations(blocks, 2)
    )


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(("sign", "factor", "per"), [("negative", -1, "feature"), ("positive", 1, "pair")])
def test_pairs_of_one_sign_equal_dense_numpy(sign, factor, per):
    found = dcca.top_pairs(TWO, sign=sign, per=per, count=25, permutations=7, seed=5)
    t = every_pair(TWO, False)
    t = t[factor * t["correlation"] > 0]
    t = (t.drop_duplicates("feature") if per == "feature" else t).head(25)
    np.testing.assert_allclose(found["correlation"], t["correlation"], atol=1e-5)
    draws = Draws(5, np.zeros(N, int), Groups.single(N))
    null = (every_pair(TWO, False, [draws.shuffle(i, k) for k in range(2)]) for i in range(1, 8))
    most = np.array([(factor * t["correlation"]).max() for t in null])
    expected = [(1 + np.sum(most >= abs(r) - 1e-5)) / 8 for r in found["correlation"]]
    np.testing.assert_allclose(found["p_value"], expected)


def segmented():
    """Two chromosomes of 40 identical probes. Genes 30 and 31 follow the first, on which they lie."""
    random = np.random.default_rng(1)
    dose, genes = random.normal(size=(N, 2)), random.normal(size=(N, 100))
    genes[:, 30:32] += 4 * dose[:, :1]
    cgh = labelled(np.repeat(dose, 40, axis=1), "p", [1] * 40 + [2] * 40)
    return {"cgh": cgh, "expr": labelled(genes, "g", [1] * 40 + [2] * 60)}


def test_a_segment_is_listed_once_and_in_cis_though_it_is_the_smaller_block():
    found = dcca.top_pairs(segmented(), count=3, permutations=19)
    assert sorted(found["other_feature"][:2]) == ["g0030", "g0031"]
    assert found["cis"][:2].all()
    assert found["p_value"].tolist()[:2] == [0.05, 0.05]
    assert found["p_value"][2] > 0.05
    assert dcca.top_pairs(segmented(), where="trans")["correlation"].abs().max() < 0.6
    assert len(dcca.top_pairs(segmented(), along=["cgh", "expr"])) == 4


def test_blocks_without_places_list_every_pair():
    x, z = np.random.default_rng(2).normal(size=(2, 20, 6))
    found, r = dcca.top_pairs({"x": x, "z": z}), np.corrcoef(x.T, z.T)[:6, 6:]
    assert len(found) == 36
    np.testing.assert_allclose(found["correlation"], r[found["feature"], found["other_feature"]], atol=1e-6)
    with pytest.raises(dcca.DccaError, match="in cis needs each feature's chromosome"):
        dcca.top_pairs({"x": x, "z": z}, where="cis")
    with pytest.raises(dcca.DccaError, match="A map needs"):
        dcca.cross_map({"x": x, "z": z})


def test_features_without_names_keep_their_numbers_when_cut_and_sorted():
    named = dcca.top_pairs(TWO, regions={"cgh": 10})["other_feature"]
    bare = dcca.top_pairs(TWO | {"cgh": TWO["cgh"].drop_vars("feature")}, regions={"cgh": 10})
    assert bare["other_feature"].tolist() == [int(name[1:]) for name in named]


def test_no_pair_in_cis_is_an_empty_table():
    found = dcca.top_pairs(TWO, where="cis", regions={"expr": 1, "cgh": 2}, permutations=3)
    assert found.empty
    assert "p_value" in found


def test_a_checkpoint_resumes_and_knows_its_search(tmp_path):
    path, options = tmp_path / "pairs.ckpt", {"covariates": CLINICAL, "where": "cis"}
    dcca.top_pairs(TWO, permutations=5, checkpoint=path, **options)
    resumed = dcca.top_pairs(TWO, permutations=9, checkpoint=path, **options)
    pd.testing.assert_frame_equal(resumed, dcca.top_pairs(TWO, permutations=9, **options))
    assert [line.count("[") for line in path.read_text().splitlines()[1:]] == [5, 4]
    with pytest.raises(dcca.DccaError, match="distance"):
        dcca.top_pairs(TWO, permutations=9, checkpoint=path, distance=5, **options)


def test_a_cluster_gives_the_same_answers():
    alone = dcca.top_pairs(TWO, permutations=4), dcca.cross_map(TWO)["expr", "cgh"]
    with embedded(2) as client:
        pd.testing.assert_frame_equal(dcca.top_pairs(TWO, permutations=4, client=client), alone[0])
        xr.testing.assert_allclose(dcca.cross_map(TWO, client=client)["expr", "cgh"], alone[1])


def test_a_map_too_fine_for_memory_is_refused_at_the_start():
    wide = labelled(np.random.default_rng(0).random((4, 40_000), np.float32), "p", [1] * 40_000)
    with pytest.raises(dcca.DccaError, match="wider cells"):
        dcca.cross_map({"x": wide, "z": wide}, memory="4GB")


def test_breast_tumours_show_dosage_along_the_diagonal(shared, tmp_path):
    folder, path = shared / "data/tcga_brca", tmp_path / "brca.zarr"
    dcca.ingest(folder / "copy_number_hg19.seg.gz", path, name="cgh", genome="hg19", bin_width=500_000)
    dcca.ingest(folder / "expression.tsv.gz", path, name="expr", annotation=folder / "genes_hg19.tsv.gz")
    blocks = dict(dcca.open(path).children)
    node = dcca.cross_map(blocks)["expr", "cgh"]
    strong = node["correlation"].max("cell_cgh") > 0.6
    peaks = node.isel(cell_cgh=node["correlation"].argmax("cell_cgh"))
    assert strong.sum() > 200
    assert (peaks["chromosome_expr"] == peaks["chromosome_cgh"])[strong].mean() > 0.99
    found = dcca.top_pairs(blocks, where="cis", count=30)
    erbb2 = found[(found[["feature", "other_feature"]] == "ERBB2").any(axis=1)]
    assert erbb2["correlation"].item() == pytest.approx(0.8, abs=0.05)
