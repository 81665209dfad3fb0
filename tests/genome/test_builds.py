"""Bands, genes, 23 against X, and genome builds."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dcca
from dcca import DccaError, DccaWarning
from dcca.genome._bands import band_name, bands, lengths
from dcca.genome._reconcile import reconcile
from tests.helpers import labelled, run

GENES = pd.DataFrame(
    [
        ["ENSG01.2", "MYC", "8", 128_747_680, 128_753_674],
        ["ENSG02.7", "ERBB2", "17", 37_844_167, 37_886_679],
        ["ENSG03.1", "MIEN1", "17", 37_884_749, 37_887_040],
        ["ENSG04.1", "AR", "X", 66_764_465, 66_950_461],
    ],
    columns=["id", "symbol", "chromosome", "start", "end"],
).assign(a=[1.5, 2, 3, 4], b=[2.5, 1, 7, 3], c=[0.5, 4, 1, 1])
PROBES = pd.DataFrame(
    {
        "id": ["p8", "q8", "near", "before", "in1", "in2", "far", "x"],
        "chromosome": [8, 8, 8, 17, 17, 17, 17, 23],
        "position": [10**6, 10**8, 128_700_000, 37_800_000, 37_850_000, 37_880_000, 6 * 10**7, 66_800_000],
    }
).assign(a=np.arange(8.0), b=0.5, c=-np.arange(8.0))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("bands") / "study"
    dcca.ingest(GENES, path, name="expr", genome="hg19")
    dcca.ingest(PROBES, path, name="cgh", genome="hg19")
    return dcca.open(path)


def block(chromosomes, positions=1_000_000, ids=None, **attrs):
    """Its values cannot be computed."""
    labels = np.array(chromosomes).astype(str).astype(object)
    values = da.zeros((len(labels), 2)).map_blocks(lambda x: 1 / 0, meta=np.empty((0, 0)))
    coords = {"chromosome": labels, "position": np.broadcast_to(positions, len(labels))}
    coords = {name: ("feature", column) for name, column in coords.items()}
    return xr.DataArray(
        values, coords | ({"feature": ids} if ids else {}), ("feature", "sample"), attrs=attrs
    )


def test_bands_tile_each_chromosome():
    for genome, last in (("hg19", 146_364_022), ("hg38", 145_138_636)):
        eight = bands(genome).query("chromosome == '8'")
        assert eight["start"].tolist() == [1, *(eight["end"][:-1] + 1)]
        assert eight["end"].iloc[-1] == last
    assert band_name("hg19", "chr8", 128_747_680, 128_753_674) == "8q24.21"
    assert band_name("hg19", 8, 118_000_000, 134_000_000) == "8q24.11-q24.22"
    assert [band_name("hg19", 1, at, at) for at in (2_300_000, 2_300_001)] == ["1p36.33", "1p36.32"]
    assert [band_name("hg19", name, 66_800_000, 66_800_000) for name in ("23", "MT")] == ["Xq12", ""]


@pytest.mark.parametrize(
    ("region", "probes", "genes"),
    [
        ("8p", "p8", ""),
        ("chr8q", "q8 near", "MYC"),
        ("8q24", "near", "MYC"),
        ("8q24.1", "", ""),
        ("8p23-q22", "p8 q8", ""),
        *((f"17q12-{last}", "before in1 in2", "ERBB2 MIEN1") for last in ("q21", "21", "17q21")),
        ("Xq", "x", "AR"),
        ("23", "x", "AR"),
        *((name, "in1 in2", "ERBB2") for name in ("ERBB2", "erbb2", "ENSG02", "ENSG02.7")),
        ("MYC", "near", "MYC"),
    ],
)
def test_bands_and_genes(region, probes, genes, study):
    found = dcca.select(study, region)
    assert found["cgh"]["feature"].values.tolist() == probes.split()
    assert found["expr"]["symbol"].values.tolist() == genes.split()


def test_the_build_stays_with_the_assay(study, tmp_path):
    dcca.save(dcca.select(study, "8q"), tmp_path / "part")
    dcca.ingest(dcca.by_chromosome(dcca.open(tmp_path / "part")["cgh"])["8"], tmp_path / "s", name="a")
    assert dcca.open(tmp_path / "s")["a"]["X"].attrs["genome"] == "hg19"
    assert "Genome: hg19" in dcca.info(tmp_path / "s")


def test_a_result_is_queried_by_band_and_gene(study, tmp_path):
    result = dcca.fit({"expr": study["expr"], "cgh": study["cgh"]}, penalty=dcca.Lasso(1))
    result["cgh"].attrs["genome"] = "hg19"
    dcca.save(result, tmp_path / "r")
    for region, expected in (("8q24", {"near", "ENSG01.2"}), ("ERBB2", {"in1", "in2", "ENSG02.7"})):
        lines = run("query", tmp_path / "r", region, "--format", "json", "--zeros").stdout
        assert {name for name in [*GENES["id"], *PROBES["id"]] if f'"{name}"' in lines} == expected


def test_what_cannot_be_placed_is_refused(study):
    for region, message in (
        ("8q29", "no band 8q29.*q24.3"),
        ("TP53", "no chromosome or gene"),
        ("9q", "'9'"),
    ):
        with pytest.raises(DccaError, match=message):
            dcca.select(study, region)
    with pytest.raises(DccaError, match="--genome hg19"):
        dcca.select(block([8]), "8q")
    with pytest.raises(DccaError, match="no chromosome '7'"):
        dcca.select(block([8], ids=["7"]), 7)
    mixed = study.copy(deep=True)
    mixed["cgh"].attrs["genome"] = "hg38"
    with pytest.raises(DccaError, match="hg19 and hg38"):
        dcca.select(mixed, "ERBB2")


@pytest.mark.parametrize(
    ("numbered", "lettered", "last", "doubted"),
    [
        (block([22, 23, 24]), block([20, 21, 22, "X"]), ["X", "Y"], False),
        (block([23, 24], [154_000_000, 1]), block(["X"]), ["X", "Y"], False),
        (block([23, 24]), block(["X"], genome="hg38"), ["X", "Y"], False),
        (block([23, 24]), block([1, "X"]), ["23", "24"], True),
        (block([23, 24]), block([29, "X"]), ["23", "24"], False),  # cattle
        (block([22, 23]), block([20, 21, 22, 23, "X"]), ["22", "23"], False),  # a great ape
        (block([23, 24], 154_000_000), block([23]), ["23", "24"], False),
    ],
)
def test_23_is_x_only_where_the_data_show_it(numbered, lettered, last, doubted):
    agreed, doubts = reconcile({"cgh": numbered, "expr": lettered})
    assert agreed["cgh"]["chromosome"].values[-2:].tolist() == last
    assert agreed["cgh"].data.name == numbered.data.name
    assert ["--sex-chromosomes" in doubt for doubt in doubts] == [True] * doubted


def test_x_selects_a_human_23():
    assert dcca.select(block([22, 23], [1, 154_000_000]), "X")["chromosome"].item() == "23"
    with pytest.raises(DccaError, match="--sex-chromosomes"):
        dcca.select(block([22, 23, 29]), "X")


def test_other_builds_are_noticed():
    old, new = (block(list(ends), list(ends.values())) for ends in map(lengths, ("hg19", "hg38")))
    assert reconcile({"a": old, "b": old.assign_attrs(genome="hg19")})[1] == []
    (doubt,) = reconcile({"a": old, "b": new.assign_attrs(genome="hg38")})[1]
    assert "to be on hg19, but b is on hg38" in doubt
    ids, places = [f"g{i}" for i in range(30)], (np.arange(30) % 5 + 1, 10**6 * np.arange(1, 31))
    for shift, count in ((50_000, 0), (900_000, 1)):
        pair = {"a": block(*places, ids), "b": block(places[0], places[1] + shift, ids)}
        assert len(reconcile(pair)[1]) == count


@pytest.mark.parametrize("analysis", [dcca.loci, dcca.top_pairs])
def test_places_on_two_builds_are_not_compared(analysis):
    places = {"chromosome": ("feature", ["1"] * 5), "position": ("feature", 10**6 * np.arange(1, 6))}
    values = labelled(np.random.default_rng(0).normal(size=(20, 5))).assign_coords(places)
    blocks = {
        "cn": values.assign_attrs(genome="hg19", data_type="copy_number"),
        "expr": values.assign_attrs(genome="hg38"),
    }
    with pytest.raises(DccaError, match="cn is on hg19, but expr is on hg38"):
        analysis(blocks)


def test_ingest_says_how_the_places_meet(tmp_path):
    dcca.ingest(PROBES, tmp_path / "s", name="cgh")
    with pytest.warns(DccaWarning, match="cgh has a chromosome 23 or 24 and expr has X"):
        dcca.ingest(GENES, tmp_path / "s", name="expr")
    summary = dcca.ingest(GENES, tmp_path / "s", name="expr", genome="hg19", force=True)
    assert "take 23 and 24 of cgh for X and Y" in summary
    with pytest.warns(DccaWarning, match="new is on hg38, but expr is on hg19"):
        dcca.ingest(GENES, tmp_path / "s", name="new", genome="hg38")
    with pytest.raises(DccaError, match=r"chromosome 8 of hg38\. They all fit hg19"):
        dcca.ingest(GENES[:1].assign(start=146_000_000), tmp_path / "t", name="a", genome="hg38")
