from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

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
