import pytest

import dcca
from tests.helpers import labelled, planted

ODD = ["<script>window.hacked=1</script>", "=1+1", "-2+3", "@SUM(A1)", 'a\t"=b', r"$\nonsense{$"]


@pytest.fixture(scope="session")
def odd():
    """A fit whose strongest genes, some samples, a block and a chromosome have awkward names."""
    x, z = planted(0)
    genes, probes = labelled(x, "g", ["1"] * 8 + ["MT"] * 22), labelled(z, "p", [1] * 8 + ["<i>$x_$"] * 37)
    genes["feature"] = [*genes["feature"].values[:3], *ODD, *genes["feature"].values[9:]]
    genes["sample"] = probes["sample"] = [f"{ODD[i % 6]}{i}" for i in range(40)]
    probes["end"] = probes["position"] + 1_499_999
    return dcca.fit(
        {"=<b>$a_$": genes, "cgh": probes[1:]}, penalty={"=<b>$a_$": dcca.Lasso(0.55), "cgh": dcca.Fused(0.5)}
    )
