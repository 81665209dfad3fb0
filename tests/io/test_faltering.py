"""A store whose requests fail for a while, at every moment of a write."""

import itertools
import tarfile
import threading
import uuid
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.memory import MemoryFileSystem

import dcca
from dcca import DccaError, _retry
from dcca.cluster._checkpoint import Checkpoint
from dcca.io._remote import options_for
from dcca.io.readers._files import list_files
from dcca.io.readers._model import Options
from tests.cluster.support import replicates_in


class Outage:
    """Requests `first` to `first + length - 1` fail; if `late`, after they have had their effect."""

    def __init__(self, first=0, length=0, late=False):
        self.failing, self.late, self.numbers, self.hit = (
            range(first, first + length),
            late,
            itertools.count(),
            False,
        )

    def request(self, act):
        if next(self.numbers) not in self.failing:
            return act()
        self.hit = True
        if self.late:
            with suppress(OSError):
                act()
        raise ConnectionResetError("the store faltered")


class Faltering(fsspec.AbstractFileSystem):
    """An object store. Like most, it leaves `exists`, `isfile` and `find` to fsspec."""

    protocol, root_marker, cachable = "faltering", "/", False
    inner, outage = MemoryFileSystem(), Outage()


class FalteringFolders(Faltering):
    """A server with real folders, which dcca treats as it does SFTP."""

    protocol, host, inner = ("falteringfolders", "sftp"), "here", LocalFileSystem()

    def rm_file(self, path):
        (self.rmdir if self.isdir(path) else super().rm_file)(path)

    def _open(self, path, mode="rb", **_):
        file = super()._open(path, mode)
        file.prefetch = lambda: None
        file.readv = lambda spans: [file.seek(start) * b"" + file.read(count) for start, count in spans]
        return file


def _passed_on(name):
    def method(self, *arguments, **options):
        return Faltering.outage.request(lambda: getattr(self.inner, name)(*arguments, **options))

    return method


for _name in (
    "info",
    "ls",
    "cat_file",
    "pipe_file",
    "cp_file",
    "rm_file",
    "mv",
    "makedirs",
    "rmdir",
    "_open",
):
    setattr(Faltering, _name, _passed_on(_name))
fsspec.register_implementation("faltering", Faltering, clobber=True)
fsspec.register_implementation("falteringfolders", FalteringFolders, clobber=True)


@pytest.fixture(params=["faltering", "falteringfolders"])
def site(request, tmp_path, monkeypatch):
    """A URL, and a function that tries an act under every outage, each time from the same state."""
    monkeypatch.setattr(Faltering, "inner", MemoryFileSystem())
    fs, top = fsspec.get_filesystem_class(request.param).inner, f"{tmp_path}/{uuid.uuid4().hex}"
    fs.makedirs(top)

    def under_outages(act, lengths, retries):
        monkeypatch.setattr(_retry, "PAUSES", (0,) * len(_retry.PAUSES) * retries)
        before = {path: fs.cat_file(path) for path in fs.find(top)}
        for length in lengths:
            for first in itertools.count():
                fs.rm(top, recursive=True)
                fs.makedirs(top, exist_ok=True)
                for path, data in before.items():
                    fs.makedirs(path.rpartition("/")[0], exist_ok=True)
                    fs.pipe_file(path, data)
                Faltering.outage = outage = Outage(first, length, late=(first + length) % 2)
                try:
                    act()
                    succeeded = True
                except (OSError, DccaError):
                    succeeded = False
                finally:
                    Faltering.outage = Outage()
                if not outage.hit:
                    assert succeeded
                    assert first > 3
                    break
                yield succeeded

    yield f"{request.param}://{top}", under_outages
    fs.rm(top, recursive=True)


# Without retries each failure reaches the logic that must lose nothing.
OUTAGES = [
    pytest.param([1, 3, 5], False, marks=pytest.mark.cluster, id="1,3,5"),
    pytest.param([2], False, id="2"),
]


def tree(value):
    return xr.DataTree(xr.Dataset({"v": ("k", [value])}))


@pytest.mark.parametrize(
    ("lengths", "retries"), [*OUTAGES, pytest.param([5], True, marks=pytest.mark.cluster)]
)
def test_a_replacement_leaves_one_whole_copy(site, lengths, retries):
    url, under_outages = site
    dcca.save(tree(1), store := f"{url}/r")
    for succeeded in under_outages(lambda: dcca.save(tree(9), store, force=True), lengths, retries):
        assert (kept := dcca.open(store)["v"].item()) in ([9] if succeeded else [1, 9])
        assert succeeded or not retries or "folders" in url  # only a rename cannot be tried again
        with pytest.raises(DccaError, match="cannot name"):  # a writer that cleans up, and then fails
            dcca.save(xr.DataTree.from_dict({".bad": tree(5)}), store, force=True)
        assert dcca.open(store)["v"].item() == kept


@pytest.mark.cluster
def test_an_ingest_leaves_one_whole_copy_and_the_other_assays(site):
    url, under_outages = site

    def ingest(value, name="x"):
        dcca.ingest(pd.DataFrame({"id": ["g"], "a": [value]}), f"{url}/s", name=name, force=True)

    def values():
        return {
            name: node["X"].data.compute(scheduler="sync").item()
            for name, node in dcca.open(f"{url}/s").items()
        }

    ingest(1.0)
    ingest(4.0, "other")
    for succeeded in under_outages(
        lambda: ingest(8.0), [2] if "folders" in url else [1, 2, 3, 5], retries=False
    ):
        with pytest.raises(DccaError, match="infinite"):  # a writer that cleans up, and then fails
            ingest(np.inf)
        assert values() in [{"x": x, "other": 4} for x in ([8] if succeeded else [1, 8])]


@pytest.mark.parametrize("retries", [False, True])
def test_a_checkpoint_loses_no_replicate(site, retries):
    url, under_outages = site
    path, finished = f"{url}/run.ckpt", set()
    Checkpoint(path, {}).add("a", {0: np.zeros(1)})

    def resume():
        finished.clear()
        checkpoint = Checkpoint(path, {})
        assert list(checkpoint.done("a")) == [0]
        for number in (1, 2):
            checkpoint.add("a", {number: np.zeros(1)})
            finished.add(number)

    for succeeded in under_outages(resume, [1, 2, 3, 5], retries):
        assert succeeded or not retries
        assert set(Checkpoint(path, {}).done("a")) >= {0, *finished}


@pytest.mark.cluster
def test_a_checkpointed_analysis_rides_out_an_outage(site):
    url, under_outages = site
    blocks = dict(zip("xz", np.random.default_rng(0).normal(size=(2, 12, 4)), strict=True))
    options = {"penalty": {name: dcca.Lasso(0.7) for name in blocks}, "checkpoint": f"{url}/run.ckpt"}
    dcca.tune(blocks, permutations=2, **options)
    for succeeded in under_outages(lambda: dcca.tune(blocks, permutations=4, **options), [1, 2, 3, 5], True):
        fs, top = fsspec.url_to_fs(url)
        assert succeeded
        assert replicates_in(b"".join(map(fs.cat_file, fs.find(top))), "permutations") == list(range(5))


def test_a_failed_listing_never_drops_samples(site, tmp_path):
    url, under_outages = site
    fs, top = fsspec.url_to_fs(url)
    for name in "ab":
        fs.makedirs(f"{top}/{name}", exist_ok=True)
        fs.pipe_file(f"{top}/{name}/{name}.txt", b"g1\t1\n")
    for source in (url, f"{url}/*/*.txt", f"{url}/**/*.txt"):
        found = []

        def listing(source=source, found=found):
            found[:] = list_files(source, None, tmp_path, Options())

        for succeeded in under_outages(listing, [1], retries=False):
            assert not succeeded or [file.parts[-1] for file in found] == ["a.txt", "b.txt"]


def test_a_tar_that_is_cut_or_damaged_at_any_header_is_refused(read, tmp_path):
    with tarfile.open(tmp_path / "all.tar", "w", format=tarfile.USTAR_FORMAT) as archive:
        for k in range(3):
            (tmp_path / f"s{k}.txt").write_text(f"g1\t{k}\n")
            archive.add(tmp_path / f"s{k}.txt", f"s{k}.txt")
    whole = (tmp_path / "all.tar").read_bytes()
    assert read(whole[:4096], "a.tar")["X"].values.tolist() == [[0, 1, 2]]
    cut = [whole[:end] for end in (1024, 1100, 2048, 3072, 3584)]
    damaged = [
        whole[:at] + junk + whole[at + len(junk) :] for at in (1024, 2048) for junk in (b"?", bytes(1024))
    ]
    for data in cut + damaged[:-1]:  # zeros in place of the last member are a whole archive
        with pytest.raises(DccaError, match="cut off or damaged"):
            read(data, "a.tar")


def test_a_web_server_gives_files_folders_and_stores(read, tmp_path):
    pytest.importorskip("aiohttp")
    (tmp_path / "in").mkdir()
    for k in range(2):
        (tmp_path / f"in/s{k}.txt").write_text(f"g1\t{k}\n")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            for source in ("in/", "in/s*.txt"):
                assert read([f"{url}/{source}"])["X"].values.tolist() == [[0, 1]]
            assert read([f"{url}/in/s1.txt"])["X"].item() == 1
            assert dcca.open(f"{url}/study0")["assay"]["X"].values.tolist() == [[0, 1]]
        finally:
            server.shutdown()


def test_credentials_go_only_to_the_service_that_they_are_for():
    paths, login = (
        ["study", "sftp://a/x", "sftp://me@a/y", "sftp://b/x", "https://a/x"],
        {"password": "sesame"},
    )
    assert [bool(options_for(url, paths, login)) for url in paths[1:]] == [True, True, False, False]
