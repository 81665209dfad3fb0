"""Segments on bins, and the stores that they are compressed in."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import dcca
from dcca.io.readers._binned import Binned
from tests.helpers import labelled

STORED = Path(__file__).parents[1] / "data/formats/2/study.zarr"
SEGMENTS = pd.DataFrame(
    [
        (f"s{i}", 1, a, b, x)
        for i in range(60)
        for a, b, x in ((1, 1000 * (i + 1), i), (90_001, 5_000_000, -i))
    ],
    columns=["sample", "chrom", "start", "end", "seg.mean"],
)
BINS = np.arange(5000)[:, None]
EXPECTED = np.select([np.arange(60) >= BINS, BINS >= 90], [np.arange(60.0), -np.arange(60.0)], np.nan)


def format_of(node):
    return json.loads((node / "zarr.json").read_text())["attributes"]["dcca"]["format"]


def test_segments_are_compressed_and_noise_is_not(tmp_path):
    SEGMENTS.to_csv(tmp_path / "cn.seg", sep="\t", index=False)
    dcca.ingest(tmp_path / "cn.seg", tmp_path / "s", name="cn", bin_width=1000)
    dcca.ingest(labelled(np.random.default_rng(0).normal(size=(60, 5000))), tmp_path / "s", name="noise")
    dcca.save(dcca.open(tmp_path / "s"), tmp_path / "copy")
    for store in (tmp_path / "s", tmp_path / "copy"):
        assert [format_of(store / name) for name in ("", "cn", "noise")] == [1, 2, 1]
        assert (store / "cn/X/c/0/0").stat().st_size < 20_000
        assert_array_equal(dcca.open(store)["cn"]["X"], EXPECTED)
        assert_array_equal(xr.open_datatree(store, engine="zarr", consolidated=False)["cn"]["X"], EXPECTED)
    (chunk := tmp_path / "s/cn/X/c/0/0").write_bytes(chunk.read_bytes()[1:])
    with pytest.raises(dcca.DccaError, match="is damaged"):
        dcca.open(tmp_path / "s")["cn"]["X"].load()


def test_a_stored_study_of_format_two_opens():
    assert format_of(STORED / "cn") == 2
    assert_array_equal(dcca.open(STORED)["cn"]["X"], EXPECTED)


@given(st.integers(0, 2**32 - 1), st.integers(1, 9), st.integers(1, 12))
def test_a_bin_is_the_mean_of_what_covers_it_in_whatever_order_rows_are_read(seed, width, step):
    random, total = np.random.default_rng(seed), 12 * width
    sample, start, means = random.integers(3, size=8), random.integers(total, size=8), random.normal(size=8)
    end, sums = random.integers(start + 1, total + 1), np.zeros((2, total, 3))
    for i, a, b, x in zip(sample, start, end, means, strict=True):
        sums[:, a:b, i] += [[x], [1]]
    summed, covered = sums.reshape(2, 12, width, 3).sum(axis=2)
    expected, binned = (
        summed / np.where(covered, covered, np.nan),
        Binned.of((12, 3), width, sample, start, end, means),
    )
    for lo in [*random.integers(12, size=3), *range(0, 12, step)]:
        assert_allclose(
            binned.read(lo, np.empty((min(step, 12 - lo), 3))), expected[lo : lo + step], atol=1e-12
        )
