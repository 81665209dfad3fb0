"""On a cluster that someone else set up: inside its tasks, as it scales, and when its tasks fail."""

import gc
import os
import time

import dask
import distributed
import numpy as np
import pytest
from dask.sizeof import sizeof

import dcca
from dcca._memory import Budget
from dcca.cluster._embedded import embedded
from dcca.cluster._parcel import Parcel
from dcca.cluster._runner import Runner
from dcca.cluster._stage import Stage
from dcca.cluster._workers import wait_for_workers
from dcca.cluster.shares._layout import ShareLayout
from dcca.solver.blocks._cache import Cache
from tests.cluster.support import until
from tests.helpers import assert_same_fit

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def pair():
    random = np.random.default_rng(0)
    shared = random.normal(size=(40, 1))
    return {name: shared * random.choice([-1, 1], 30) + random.normal(size=(40, 30)) for name in "xz"}


@pytest.mark.cluster
def test_analyses_work_inside_tasks_that_fill_every_slot():
    joblib = pytest.importorskip("joblib")
    from sklearn.model_selection import cross_val_score

    from dcca.sklearn import SparseCCA

    blocks = pair()

    def analyse(name, options, own_client=False):
        client = {"client": distributed.get_client()} if own_client else {}
        return getattr(dcca, name)(blocks, **options, **client)

    calls = [
        ("tune", {"permutations": 9}),
        ("tune", {"permutations": 9}, True),
        ("discover", {"permutations": 19, "components": 1, "halves": 4}),
        ("evaluate", {"splits": 3, "outcome": dcca.Quantitative(blocks["x"][:, 0])}),
    ]
    expected = [analyse(*call[:2]) for call in calls]
    scores = cross_val_score(SparseCCA(), *blocks.values(), cv=4)
    with distributed.Client(n_workers=1, threads_per_worker=1, memory_limit="2GB", **LOOPBACK) as client:
        futures = [client.submit(analyse, *call) for call in calls]
        for future, result in zip(futures, expected, strict=True):
            assert_same_fit(future.result(timeout=120), result)
        with joblib.parallel_config(backend="dask"):
            np.testing.assert_allclose(
                cross_val_score(SparseCCA(), *blocks.values(), cv=4, n_jobs=-1), scores
            )


@pytest.mark.cluster
def test_an_adaptive_cluster_starts_from_nothing_and_grows():
    blocks = pair()
    expected = dcca.tune(blocks, permutations=9)

    def nap(_shared, numbers, _pool):
        time.sleep(0.5)
        return {"pid": [os.getpid()] * len(numbers)}

    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, memory_limit="2GB", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=2, interval="200ms", wait_count=10)
        assert_same_fit(dcca.tune(blocks, permutations=9), expected)
        with Runner(client) as runner:
            time.sleep(3)  # longer than the cluster waits before it retires an idle worker
            assert cluster.scheduler.running
            (found,) = runner.replicates([Stage("naps", nap, None, 50, {"pid": ()})])
        assert len(np.unique(found["pid"])) > 1
        until(lambda: not cluster.scheduler.tasks and not cluster.scheduler.workers, 60)


@pytest.fixture(scope="module")
def client():
    with embedded(1) as started:
        yield started


@pytest.mark.parametrize(
    ("error", "failures", "attempts"),
    [(OSError, 1, 2), (TimeoutError, 9, 3), (PermissionError, 9, 1), (KeyError, 9, 1)],
)
def test_a_passing_failure_is_retried_and_a_lasting_one_keeps_its_cause(
    client, tmp_path, error, failures, attempts
):
    def read(_shared, item):
        with open(tmp_path / "log", "a") as log:
            log.write(".")
        if len((tmp_path / "log").read_text()) <= failures:
            raise error("the store faltered")
        return item

    with Runner(client) as runner:
        if failures < attempts:
            assert list(runner.pool(ShareLayout(1)).spread(read, None, [7])) == [7]
        else:
            with pytest.raises(error, match="the store faltered"):
                list(runner.pool(ShareLayout(1)).spread(read, None, [7]))
    assert len((tmp_path / "log").read_text()) == attempts


def test_dask_knows_a_parcels_size_and_counts_a_shared_array_once():
    values = np.zeros(10_000_000)
    first = Parcel({"deep": [Stage("", len, values, 0, {})]})
    assert sizeof(first) == pytest.approx(values.nbytes, rel=0.001)
    assert sizeof(Parcel([values, np.ones(100_000)], [first])) == pytest.approx(800_000, rel=0.01)


def test_the_plan_stays_below_where_dask_spills():
    """Caches and batches are no results of tasks, so only the threshold on the whole process sees them."""
    assert Budget(None, 10**11).bytes < 10**11 * dask.config.get("distributed.worker.memory.spill")


@pytest.mark.cluster
def test_a_cache_outlives_a_spill_and_not_its_run():
    def fill(shared, size):
        shared.offer("chunk", np.ones(size))
        return shared.used

    def spill(dask_worker):
        while dask_worker.data.fast:
            dask_worker.data.evict()
        gc.collect()

    def caches():
        from dcca.solver.blocks._cache import _CACHES

        return len(_CACHES)

    cache = Cache(1000)
    with distributed.Client(n_workers=1, threads_per_worker=1, memory_limit="2GB", **LOOPBACK) as client:
        with Runner(client, kept=cache) as runner:
            assert list(runner.pool(ShareLayout(1)).spread(fill, cache, [9])) == [72]
            client.run(spill)
            time.sleep(0.5)
            assert list(runner.pool(ShareLayout(1)).spread(fill, cache, [1])) == [72]
        until(lambda: not any(client.run(caches).values()), 5)


def test_every_worker_is_seen_whatever_the_client_has_cached(client, monkeypatch):
    monkeypatch.setattr(client, "scheduler_info", lambda **_: {"workers": dict.fromkeys("abcde")})
    assert list(wait_for_workers(client, whole=True)) == list(client.nthreads())
