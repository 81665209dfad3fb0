import csv
import io
import json
from itertools import pairwise

import numpy as np
import pytest

import dcca
from tests.helpers import run


@pytest.fixture
def query(odd, tmp_path):
    dcca.save(odd, tmp_path / "r")
    return lambda *words, **options: run("query", tmp_path / "r", *words, **options).stdout


@pytest.mark.parametrize(
    ("what", "column"), [("weights", "weight"), ("scores", "score"), ("regions", "share")]
)
def test_tsv_has_no_formulas_and_json_has_the_text_as_it_is(what, column, query):
    rows = list(csv.DictReader(io.StringIO(query("--what", what, "--format", "tsv")), delimiter="\t"))
    records = json.loads(query("--what", what, "--format", "json"))
    assert [float(row[column]) for row in rows] == [record[column] for record in records]
    assert (rows[0]["block"], records[0]["block"]) == ("'=<b>$a_$", "=<b>$a_$")
    for row, record in zip(rows, records, strict=True):
        assert not any(
            row[key].startswith(tuple("=+-@")) for key, value in record.items() if isinstance(value, str)
        )


def test_weights_are_those_of_the_result(query, odd):
    weights = odd["cgh"]["weight"].sel(chromosome="1", component=1).to_series()
    records = json.loads(query("chr1", "--block", "cgh", "--format", "json"))
    assert {record["feature"]: record["weight"] for record in records} == weights[weights != 0].to_dict()
    assert len(json.loads(query("1", "--block", "cgh", "--zeros", "--format", "json"))) == 8
    query("--component", 2, code=2)
    query("--block", "rna", code=2)


def test_bed_is_zero_based_and_sorted(query, odd):
    rows = [line.split("\t") for line in query("--format", "bed").splitlines()]
    expected = dcca.regions(odd).query("chromosome == '1'").sort_values("start", kind="stable")
    assert [[int(row[1]) + 1, int(row[2])] for row in rows if row[0] == "chr1"] == expected[
        ["start", "end"]
    ].values.tolist()
    assert list(dict.fromkeys(row[0] for row in rows)) == ["chr1", "chrM", "chr_i__x__"]
    assert all(len(row) == 6 and 0 <= int(row[4]) <= 1000 for row in rows)


def test_bedgraph_averages_overlaps(query, odd):
    track, *lines = query("--format", "bedgraph").splitlines()
    rows = [(name, int(start), int(end), float(value)) for name, start, end, value in map(str.split, lines)]
    assert track.startswith("track type=bedGraph")
    assert all(a[1] < a[2] and (a[0] != b[0] or a[2] <= b[1]) for a, b in pairwise(rows))
    weight = odd["cgh"]["weight"].values[:, 0]
    assert rows[0][1] == 1_000_000 * (np.flatnonzero(weight)[0] + 1) - 1
    (value,) = (value for name, start, end, value in rows if name == "chr1" and start <= 5_700_000 < end)
    assert value == pytest.approx(weight[4], rel=1e-5)
