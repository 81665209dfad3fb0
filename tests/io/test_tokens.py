"""What a URL holds beside the place of a file is never stored or printed."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import dcca
from dcca._urls import without_password
from tests import explained
from tests.helpers import run, texts_in

pytestmark = pytest.mark.filterwarnings("ignore::dcca.DccaWarning")
TOKEN = "?token=SECRET/SECRET&expires=1"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("--gene-sets=http://h:80/g.gmt?token=X", "--gene-sets=http://h:80/g.gmt"),
        ("Cannot open 'https://X@h/a?X#X': 403.", "Cannot open 'https://h/a': 403."),
        ("s3://b/a?versionId=X, and sftp://me:X@h/a", "s3://b/a, and sftp://me@h/a"),
        ("s3://b/part?.tsv", "s3://b/part?.tsv"),
        ("Is it http://h/a or b?", "Is it http://h/a or b?"),
    ],
)
def test_only_the_secrets_go(text, shown):
    assert without_password(text) == shown


@pytest.fixture
def url(tmp_path):
    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            return self.send_error(403) if "forbidden" in self.path else super().send_head()

        def log_message(self, *_):
            pass

    pytest.importorskip("aiohttp")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.slow
def test_gene_sets_behind_a_token(url, tmp_path):
    lines = ("\t".join([name, "-", *genes]) for name, genes in explained.gene_sets().items())
    (tmp_path / "g.gmt").write_text("\n".join(lines))
    for name in ("expr", "cn"):
        dcca.ingest(explained.cohort()[0][name], tmp_path / "study", name=name)
    outputs = ["--out", tmp_path / "r", "--report", tmp_path / "r.html"]
    done = run("loci", tmp_path / "study", "--along", "cn", "--gene-sets", f"{url}/g.gmt{TOKEN}", *outputs)
    everything = done.output + texts_in(tmp_path / "r") + (tmp_path / "r.html").read_text()
    assert "g.gmt" in everything
    assert "SECRET" not in everything


def test_an_assay_behind_a_token(url, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.tsv").write_text("id\tvalue\ng\t1\nh\t2\n")
    (tmp_path / "places.csv").write_text("id,chromosome,position\ng,1,5000000\nh,2,7000000\n")
    files = [f"{url}/{name}.tsv{TOKEN}" for name in "ab"]
    done = run("ingest", *files, tmp_path / "s", "--name", "x", "--annotation", f"{url}/places.csv{TOKEN}")
    assert "SECRET" not in done.output + texts_in(tmp_path / "s")
    assert dcca.open(tmp_path / "s")["x"]["sample"].values.tolist() == ["a", "b"]


@pytest.mark.parametrize("name", ["absent", "forbidden"])
def test_a_failure_does_not_show_the_token(name, url, tmp_path):
    for call in (dcca.open, partial(dcca.ingest, store=tmp_path / "s", name="x")):
        with pytest.raises(dcca.DccaError, match=name) as caught:
            call(f"{url}/{name}{TOKEN}")
        assert "SECRET" not in str(caught.value)
