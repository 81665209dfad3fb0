import numpy as np
import pytest

import dcca
from dcca.genome._labels import natural_order
from tests.helpers import labelled

ASSAY = labelled(np.zeros((3, 6)), chromosome=["2", "2", "2", "10", "X", ""])


@pytest.mark.parametrize(
    ("regions", "expected"),
    [
        ((2,), [0, 1, 2]),
        (("chr10",), [3]),
        (("x", "2"), [0, 1, 2, 4]),
        ((["chrX", 10],), [3, 4]),
        (("chr2:2,000,000-3,000,000",), [1, 2]),
        (("2:2000001-2999999",), []),
        (("2:1-2Mb",), [0, 1]),
        (("2:2000kb-",), [1, 2]),
        (("2:3e6",), [2]),
    ],
)
def test_regions(regions, expected):
    assert dcca.select(ASSAY, *regions)["feature"].values.tolist() == [f"f{i:04}" for i in expected]


def test_a_feature_with_an_end_is_inside_when_it_overlaps():
    assert (
        dcca.select(ASSAY.assign_coords(end=ASSAY["position"] + 10), "2:1000010-1000020").sizes["feature"]
        == 1
    )


@pytest.mark.parametrize(
    ("region", "message"), [("7", "are: 2, 10, X"), ("2:9-3", "ends before"), ("2:abc", "Cannot read")]
)
def test_mistakes_are_named(region, message):
    with pytest.raises(dcca.DccaError, match=message):
        dcca.select(ASSAY, region)


def test_trees_are_cut_node_by_node(toy, tuned):
    study = dcca.select(toy, "chr8")
    assert set(study["cgh"]["chromosome"].values) == {"8"}
    assert study["cgh"]["X"].chunks
    assert study["clinical"].equals(toy["clinical"])
    assert dcca.select(tuned, 8)["cgh"]["weight"].equals(tuned["cgh"]["weight"].sel(chromosome="8"))
    assert dcca.select(tuned["cgh"], 8)["component"] == 1


def test_natural_order():
    assert list(dcca.by_chromosome(ASSAY)) == ["2", "10", "X"]
    assert natural_order(["chrM", "", "2L", "y", 10.0, "02", "Chr1", "scaffold_10", "scaffold_9"]) == [
        "1",
        "2",
        "10",
        "Y",
        "MT",
        "2L",
        "scaffold_9",
        "scaffold_10",
        "",
    ]
