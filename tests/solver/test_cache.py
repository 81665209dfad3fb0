"""The cache of chunks."""

import numpy as np

from dcca.solver.blocks._cache import Cache


def test_it_makes_way_with_the_fewest_and_latest_of_the_other_chunks():
    cache = Cache(85)
    keys = [("genes", 0), *(("probes", number) for number in range(7))]
    for key in keys:
        cache.offer(key, np.zeros(10, np.uint8))
    cache.make_way(["genes"], 30)
    assert [key for key in keys if cache.get(key) is not None] == keys[:6]
    assert cache.used == 60
    cache.clear()
    assert cache.used == 0
    assert all(cache.get(key) is None for key in keys)
