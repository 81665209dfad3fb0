from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import dcca

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets, which the project may not redistribute."""
    folder = TESTS.parent.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the public data sets in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def reference():
    """The folder of simulated inputs and R's answers on them."""
    return TESTS / "data" / "reference"


@pytest.fixture(scope="session")
def xzw(reference):
    """R's three simulated blocks, samples in rows."""
    return {name: np.loadtxt(reference / f"{name}.csv", delimiter=",") for name in "xzw"}


@pytest.fixture(scope="session")
def toy_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("toy") / "toy.zarr"
    dcca.simulate(path, samples=160, probes=3000, genes=3000, seed=1)
    return path


@pytest.fixture(scope="session")
def toy(toy_path):
    return dcca.open(toy_path)


@pytest.fixture(scope="session")
def blocks(toy):
    return {"expr": toy["expr"], "cgh": toy["cgh"]}


@pytest.fixture(scope="session")
def tuned(blocks):
    """What `dcca tune` gives for helpers.TUNE."""
    penalty = {"expr": dcca.Lasso([0.08, 0.2]), "cgh": dcca.Fused(0.12)}
    return dcca.tune(blocks, penalty=penalty, permutations=19, criterion="cv")


@pytest.fixture(scope="session")
def chin(shared, tmp_path_factory):
    path = tmp_path_factory.mktemp("chin") / "chin.zarr"
    for name, file in (("cgh", "copy_number"), ("expr", "expression")):
        dcca.ingest(shared / f"data/chin2006/{file}.tsv.gz", path, name=name, position_unit="kb")
    return path


@pytest.fixture(scope="session")
def found(blocks):
    """What `dcca discover` gives for helpers.DISCOVER."""
    penalty = {"expr": dcca.Lasso([0.08, 0.2]), "cgh": dcca.Fused([0.12, 0.3])}
    return dcca.discover(blocks, penalty=penalty, permutations=19, components=1, halves=8, clinical=False)


@pytest.fixture(scope="session")
def gbm(shared, tmp_path_factory):
    """TCGA's glioblastomas, in 50 kb bins."""
    path, files = tmp_path_factory.mktemp("gbm") / "gbm.zarr", shared / "data/tcga_gbm"
    genes = files / "genes_hg19.tsv.gz"
    dcca.ingest(files / "expression.tsv.gz", path, name="expr", annotation=genes, genome="hg19")
    dcca.ingest(files / "copy_number_hg19.seg.gz", path, name="cn", bin_width=50_000, genome="hg19")
    dcca.ingest(files / "clinical.tsv", path, name="clinical")
    return dcca.open(path)
