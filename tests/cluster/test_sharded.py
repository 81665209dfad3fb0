import logging
import os
import signal
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count

import dask
import distributed
import numpy as np
import pytest

import dcca
from dcca import DccaError, Fused, Lasso, Quantitative
from dcca.cluster._launch import worker_command
from dcca.cluster._profile import Profile
from dcca.cluster._runner import Runner
from dcca.cluster.shares import _resident
from dcca.engine._memory import Memory
from dcca.engine._run import Run
from dcca.inputs._blocks import as_assays
from dcca.inputs._cohort import Cohort
from tests.cluster.support import started, until
from tests.helpers import assert_same_discovery, assert_same_fit, labelled, planted

PENALTY = {"expr": Lasso([0.05, 0.2, 0.6]), "cgh": Fused(0.12)}
TUNE = {"penalty": PENALTY, "permutations": 39, "coarse": False, "groups": False}
SHARDED, INDEPENDENT = "workers keeps a share", "Replicates run independently"


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch, caplog):
    """A batch's gradient stays with the workers, and a single fit's is gathered."""
    monkeypatch.setattr("dcca.cluster.shares._sharded.GATHERED", 50_000)
    caplog.set_level(logging.INFO, "dcca")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dcca.io._matrix._CHUNK_BYTES", 200_000)
        return dcca.simulate(tmp_path_factory.mktemp("shares") / "s", samples=100, probes=30_000, genes=6000)


@pytest.fixture(scope="module")
def assays(study):
    return {name: study[name]["X"] for name in PENALTY}


@pytest.fixture(scope="module")
def expected(assays):
    return dcca.tune(assays, **TUNE)


@pytest.fixture(scope="module")
def cluster():
    with dcca.cluster.connect({"kind": "local", "workers": 4, "memory": "2GB"}) as client:
        yield client


@pytest.fixture
def client(cluster):
    until(lambda: len(cluster.run(os.getpid, on_error="ignore")) == 4)
    return cluster


@pytest.fixture
def caching(assays, monkeypatch):
    """Sets the share of the store that a worker can cache."""
    store = sum(x.nbytes for x in assays.values())
    return lambda share: monkeypatch.setattr(Memory, "room", lambda *_: share * store)


@pytest.fixture
def metered(assays, tmp_path, monkeypatch):
    """The blocks, and a function that tells how many times over any process has read them."""
    # These looks take a fixed number of chunks, which would be much of so small a store.
    monkeypatch.setattr("dcca.inputs._glance._CHUNKS", 1)
    monkeypatch.setattr("dcca.datatypes._survey._CHUNKS", 1)
    log = tmp_path / "reads"

    def note(chunk):
        with open(log, "a") as file:
            print(chunk.nbytes, file=file)
        return chunk

    blocks = {name: x.copy(data=x.data.map_blocks(note, meta=x.data._meta)) for name, x in assays.items()}
    return blocks, lambda: np.loadtxt(log).sum() / sum(x.nbytes for x in assays.values())


def locally(monkeypatch):
    """From here on, analyses pass over the cluster."""
    monkeypatch.setattr("dcca.cluster._runner.current_client", lambda: None)


def midway(monkeypatch, action):
    """Act once, when a threshold is agreed on and the workers' gradients have yet to be scored."""
    rules, calls, done = _resident._rules, count(), []

    def interrupted(*arguments):
        found = rules(*arguments)
        if next(calls) == 3:
            done.append(action())
        return found

    monkeypatch.setattr(_resident, "_rules", interrupted)
    return done


def test_shares_give_the_local_answer(monkeypatch, caplog, capsys):
    monkeypatch.setattr("dcca.inputs._source._CHUNK_BYTES", 2000)
    monkeypatch.setattr("dcca.cluster.shares._sharded.GATHERED", 0)
    x, z = planted(0, sizes=(60, 90))
    blocks = {"expr": labelled(x), "cgh": labelled(z, chromosome=np.repeat([1, 2, 3], [40, 31, 19]))}
    settings = {"penalty": {"expr": Lasso([0.1, 0.4]), "cgh": Fused(0.4)}, "permutations": 5}
    expected = dcca.tune(blocks, **settings)
    with distributed.Client(
        n_workers=2,
        processes=False,
        protocol="inproc",
        silence_logs=False,  # or Dask would silence pytest's handler too
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ):
        with dask.config.set({"dcca.shard": True}):
            assert_same_fit(dcca.tune(blocks, progress=True, **settings), expected)
        with dask.config.set({"dcca.shard": "maybe"}), pytest.raises(DccaError, match="auto, true or false"):
            dcca.tune(blocks, **settings)
    assert SHARDED in caplog.text
    assert SHARDED in capsys.readouterr().err


def test_the_search_for_repeats_reads_twelve_chunks_of_each_assay(metered, tmp_path, monkeypatch):
    monkeypatch.undo()
    read = []
    for groups in (False, None):
        (tmp_path / "reads").write_text("")
        Cohort(as_assays(metered[0]), groups=groups)
        read.append(len((tmp_path / "reads").read_text().split()))
    assert read[1] - read[0] == 2 * 12


@pytest.mark.cluster
def test_tune_reads_the_store_once(expected, client, caching, metered, caplog):
    blocks, reads = metered
    caching(1 / 3)
    assert_same_fit(dcca.tune(blocks, **TUNE), expected)
    assert 1 <= reads() <= 1.3
    assert SHARDED in caplog.text


@pytest.mark.cluster
@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
def test_discover_reads_the_store_once(assays, client, caching, metered, monkeypatch):
    blocks, reads = metered
    penalty = {"expr": Lasso([0.05, 0.2]), "cgh": Fused(0.12)}
    settings = {
        "penalty": penalty,
        "permutations": 19,
        "components": 2,
        "folds": 3,
        "halves": 2,
        "max_sweeps": 4,
        "groups": False,
        "coarse": False,
    }
    caching(1 / 3)
    found = dcca.discover(blocks, **settings)
    assert 1 <= reads() <= 1.3
    assert found["significant"][0]
    locally(monkeypatch)
    assert_same_fit(found, dcca.discover(assays, **settings))


@pytest.mark.cluster
def test_no_gradient_reaches_the_driver(assays, client, caching, monkeypatch):
    fetch, sizes = Runner.fetch, []

    def measured(runner, jobs):
        for answer in fetch(runner, jobs):
            sizes.append(dask.sizeof.sizeof(answer))
            yield answer

    monkeypatch.setattr(Runner, "fetch", measured)
    caching(1 / 3)
    dcca.tune(assays, **TUNE)
    fits = 3 * 40 * 2  # candidates, replicates and starts
    smallest_gradient = fits * 4 * len(assays["expr"]) / 4
    assert 0 < max(sizes) < smallest_gradient / 3


@pytest.mark.cluster
@pytest.mark.parametrize(("share", "setting"), [(2, "auto"), (1 / 8, "auto"), (1 / 3, False)])
def test_replicates_are_otherwise_independent(share, setting, expected, client, caching, metered, caplog):
    blocks, reads = metered
    caching(share)
    with dask.config.set({"dcca.shard": setting}):
        # Smaller batches round otherwise, which shows in a shuffle whose leading eigenvalues nearly tie.
        assert_same_fit(dcca.tune(blocks, **TUNE), expected, tolerance=5e-4)
    assert reads() > 4
    assert INDEPENDENT in caplog.text
    assert SHARDED not in caplog.text


@pytest.mark.cluster
@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@pytest.mark.parametrize(("setting", "said"), [("auto", INDEPENDENT), (True, SHARDED)])
def test_a_coarse_level_goes_to_every_worker_while_the_probes_stay_in_shares(
    setting, said, assays, client, caching, metered, monkeypatch, caplog
):
    blocks, reads = metered
    settings = {"penalty": PENALTY, "permutations": 19, "components": 1, "halves": 2, "groups": False}
    caching(0.55)
    with dask.config.set({"dcca.shard": setting}):
        found = dcca.discover(blocks, **settings)
    assert said in caplog.records[0].message
    assert found.attrs["coarse"] == {"cgh": 4}
    assert reads() <= 2  # each of four workers reads all the genes, which are a sixth of the store
    locally(monkeypatch)
    assert_same_discovery(found, dcca.discover(assays, **settings))


@pytest.mark.cluster
def test_a_coarse_level_does_not_crowd_the_probes_out_of_the_caches(
    assays, client, caching, metered, monkeypatch
):
    blocks, reads = metered
    caching(0.3)  # room for all the genes, or for a share of everything, but not for both
    found = dcca.tune(blocks, **TUNE | {"coarse": True})
    assert (found.attrs["coarse"], reads() <= 1.3) == ({"cgh": 4}, True)
    locally(monkeypatch)
    assert_same_fit(found, dcca.tune(assays, **TUNE | {"coarse": True}))


@pytest.mark.cluster
def test_probes_that_cannot_be_cached_make_way_for_the_genes(client, caching, metered, monkeypatch):
    blocks, reads = metered
    caching(0.2)  # room for all the genes, but not for a share of everything
    replicates, counts = Run.replicates, []

    def counted(run, *stages):
        before, found = reads(), replicates(run, *stages)
        counts.append(reads() - before)
        return found

    monkeypatch.setattr(Run, "replicates", counted)
    dcca.tune(blocks, **TUNE | {"coarse": True})
    assert counts[0] <= 4 / 6 + 0.01  # each of four workers reads the genes once


@dataclass(frozen=True)
class Cubed(Lasso):
    """A step of its own, with no word on shares."""

    def step(self, gradient, bounds):
        return super().step(replace(gradient, known=gradient.whole() ** 3), bounds)


def awkward():
    """Missing values, runs of identical probes, constant features, and a chromosome of one probe."""
    x, z = planted(1, sizes=(300, 160))
    x[np.random.default_rng(0).random(x.shape) < 0.03], x[:, 100:190] = np.nan, 1
    z = z.repeat(3, axis=1)
    return {"expr": labelled(x), "cgh": labelled(z, chromosome=np.repeat([1, 2, 3, 4], [20, 1, 300, 159]))}


def by_sample(seed):
    return labelled(np.random.default_rng(seed).normal(size=(40, 1)))[:, 0].to_series()


SMALL = {"penalty": {"expr": Lasso([0.01, 0.3, 1]), "cgh": Fused(0.3)}, "permutations": 3, "max_sweeps": 4}
VARIANTS = {
    "folds and covariates": lambda b: dcca.tune(
        b, criterion="cv", covariates=by_sample(1).to_frame("age"), components=2, **SMALL
    ),
    "screening": lambda b: dcca.tune(b, outcome=Quantitative(by_sample(2)), **SMALL),
    "converging splits": lambda b: dcca.evaluate(
        b, outcome=Quantitative(by_sample(2)), penalty={"expr": Lasso(), "cgh": Fused()}, splits=2
    ),
    "signs": lambda b: dcca.tune(
        b, penalty=Lasso([0.05, 0.3], sign="negative"), permutations=3, max_sweeps=4
    ),
    "ties across shares": lambda b: dcca.tune(
        {**b, "expr": labelled(np.tile(b["expr"].values[:, :60], 5))}, **SMALL
    ),
    "a new penalty": lambda b: dcca.tune(b, penalty=Cubed([0.2, 0.9]), permutations=3, max_sweeps=4),
}


@pytest.mark.cluster
@pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_kind_of_replicate(variant, client, monkeypatch, caplog):
    monkeypatch.setattr("dcca.inputs._source._CHUNK_BYTES", 16_000)
    monkeypatch.setattr("dcca.cluster.shares._sharded.GATHERED", 0)
    with dask.config.set({"dcca.shard": True}):
        found = VARIANTS[variant](awkward())
    assert SHARDED in caplog.text
    locally(monkeypatch)
    assert_same_fit(found, VARIANTS[variant](awkward()))


@pytest.mark.cluster
@pytest.mark.filterwarnings("ignore:The test has little room")
def test_a_chromosome_too_large_for_a_worker_is_divided(client, caching, metered, monkeypatch):
    blocks, reads = metered
    caching(1 / 3)
    size = len(blocks["cgh"])
    places = {"chromosome": np.full(size, "1", object), "position": np.arange(1, size + 1)}
    blocks["cgh"] = blocks["cgh"].assign_coords({key: ("feature", x) for key, x in places.items()})
    found = dcca.tune(blocks, penalty=PENALTY, permutations=3, coarse=False, groups=False)
    assert reads() <= 1.3
    locally(monkeypatch)
    assert_same_fit(found, dcca.tune(blocks, penalty=PENALTY, permutations=3, coarse=False))


@pytest.mark.cluster
def test_persisted_arrays(assays, expected, client):
    with dask.config.set({"dcca.shard": True}):
        assert_same_fit(dcca.tune({name: x.persist() for name, x in assays.items()}, **TUNE), expected)


@pytest.mark.cluster
def test_a_late_worker_changes_nothing(expected, client, caching, metered, monkeypatch, tmp_path):
    blocks, reads = metered
    caching(1 / 3)
    command = worker_command(Profile("local", {}), client.scheduler.address, client.security, loopback=True)
    with ExitStack() as stack:

        def join():
            stack.enter_context(started([*command, "--no-nanny", "--local-directory", tmp_path]))
            client.wait_for_workers(5, timeout=120)

        done = midway(monkeypatch, join)
        assert_same_fit(dcca.tune(blocks, **TUNE), expected)
    assert done
    assert reads() <= 1.3


@pytest.mark.cluster
def test_shares_are_drawn_again_for_workers_that_came_after_the_start(expected, client, caching, metered):
    blocks, reads = metered
    caching(1 / 3)
    with pytest.MonkeyPatch.context() as patch:
        problem = Run.problem

        def arriving(*arguments, **options):
            patch.undo()
            return problem(*arguments, **options)

        patch.setattr(Runner, "workers", 1)
        patch.setattr(Run, "problem", arriving)
        assert_same_fit(dcca.tune(blocks, **TUNE), expected)
    assert 2 <= reads() <= 2.4


@pytest.mark.cluster
def test_a_killed_workers_share_is_read_again(expected, client, caching, metered, monkeypatch):
    blocks, reads = metered
    caching(1 / 3)
    victim = min(client.run(os.getpid).values())
    done = midway(monkeypatch, lambda: os.kill(victim, signal.SIGKILL))
    assert_same_fit(dcca.tune(blocks, **TUNE), expected)
    assert done
    assert reads() > 1.3
