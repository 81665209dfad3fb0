import io
import json
import re
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dcca
from dcca.cli._main import _COMMANDS
from tests.helpers import DCCA, TUNE, assert_same_fit, run


@pytest.mark.parametrize("name", ["--help", *_COMMANDS])
def test_help_loads_no_numerical_library(name):
    code = "import sys; from dcca.cli._main import main\n"
    code += "main(standalone_mode=False); assert 'numpy' not in sys.modules"
    assert (
        b"Usage"
        in subprocess.run(
            [sys.executable, "-c", code, name, "--help"], check=True, capture_output=True
        ).stdout
    )


@pytest.mark.slow
def test_demo(tmp_path):
    small = ["--out", tmp_path, "--probes", 4000, "--genes", 4000, "--permutations", 19]
    said = run("demo", *small).stdout.partition("Planted regions")[2]
    regions, found, planted, false = map(int, re.findall(r"\d+", re.search(r"Other regions.*", said)[0]))
    assert ("missed" in said, regions, found > 0.9 * planted, false <= 0.1 * found) == (False, 0, True, True)
    assert (tmp_path / "report.html").exists()
    assert "--force" in run("demo", *small, code=2).stderr


def test_tune_equals_the_library_and_keeps_its_streams_apart(toy_path, tuned, tmp_path):
    done = run("tune", toy_path, *TUNE[2:], *TUNE[:2], "--out", tmp_path / "r")
    assert_same_fit(dcca.open(tmp_path / "r"), tuned)
    assert dcca.open(tmp_path / "r").attrs["blocks"] == ["expr", "cgh"]
    assert ("p = 0.05" in done.stdout, "Permutations" in done.stdout, "Permutations" in done.stderr) == (
        True,
        False,
        True,
    )
    assert "already exists" in run("tune", toy_path, *TUNE, "--out", tmp_path / "r", code=2).stderr

    scores = pd.read_csv(io.StringIO(run("transform", tmp_path / "r", toy_path).stdout), sep="\t")
    assert_allclose(scores.query("block == 'cgh'")["score"], tuned["cgh"]["score"][:, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("fit --fused cgh=0.4 --by-chromosome cgh --max-sweeps 500", "are 8 and 13"),
        (
            "fit --lasso expr --fused cgh --sign cgh=negative --smoothness cgh=0.3 --region "
            "cgh=13 --components 2",
            "region of cgh is 13",
        ),
        (
            "tune --lasso expr=0.1 --fused cgh=0.1 --multiclass subtype --shuffle cgh --permutations 3",
            "cgh is independent of expr and the outcome",
        ),
        (
            "scan --along cgh --region cgh=8 --region cgh=9 --permutations 5 --quantitative size "
            "--survival time event",
            "each of 2 chromosomes",
        ),
        ("evaluate --lasso expr=0.1 --fused cgh=0.1 --survival time event --splits 2", "with supervision"),
        ("evaluate --along cgh --region cgh=8 --multiclass subtype --splits 2", "of 1 chromosomes"),
        (
            "prevalidate --assay expr --survival time event --clinical size,subtype --folds 3 "
            "--permutations 2",
            "hazard ratio",
        ),
        (
            "prevalidate --rule cca --lasso expr --fused cgh --quantitative size --categorical event --folds "
            "2 --permutations 0",
            "event[1]",
        ),
    ],
)
def test_every_analysis_prints_saves_exports_and_reports(words, phrase, toy_path, tmp_path):
    name, *rest = words.split()
    assert phrase in " ".join(run(name, toy_path, *rest, "--out", tmp_path / "r").stdout.split())
    assert phrase in " ".join(run("info", tmp_path / "r").stdout.split())
    assert json.loads(run("query", tmp_path / "r", "--format", "json").stdout)
    run("report", tmp_path / "r", "--out", tmp_path / "r.html")
    assert "data:image/png" in (tmp_path / "r.html").read_text()


def test_derived_assays(tmp_path):
    run("simulate", tmp_path / "s", "--samples", 10, "--probes", 2000, "--genes", 5)
    run("denoise", tmp_path / "s", "cgh", "--name", "smooth")
    run("bin", tmp_path / "s", "smooth", "--name", "binned", "--count", 10)
    study = dcca.open(tmp_path / "s")
    assert_allclose(study["binned"]["X"], dcca.bin_probes(dcca.denoise(study["cgh"]), count=10), atol=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit {} --lasso rna --lasso cgh", "Its assays are: cgh, expr"),
        ("fit {} --lasso expr=2 --lasso cgh", "(0, 1]"),
        ("fit {} --lasso expr --fused cgh --region cgh=25", "The chromosomes are: 1, 2"),
        ("fit {} --lasso expr", "at least 2 blocks"),
        ("fit {} --lasso expr --lasso cgh --memory 100MB", "Use --memory"),
        ("fit {} --lasso expr --lasso cgh --memory lots", "not a usable size"),
        ("fit {} --lasso expr --lasso cgh --multiclass stage", "Its columns are"),
        ("fit {0} --lasso expr --lasso cgh --out {0} --force", "over the study"),
        ("query {}", "is a study, not a result"),
        ("info {}/absent", "There is no store"),
        ("bin {} cgh --name b", "--count"),
        ("denoise {} cgh --name cgh --force", "its own name"),
    ],
)
def test_mistakes_exit_2_with_a_message(words, message, toy_path):
    assert message in run(*words.format(toy_path).split(), code=2).stderr


@pytest.mark.slow
def test_the_cap_that_a_refusal_names_works(toy_path):
    def tune(cap):
        return subprocess.run(
            [*DCCA, "tune", toy_path, *TUNE, "--memory", cap], capture_output=True, text=True
        )

    assert tune(re.search(r"--memory (\d+MB)", tune("100MB").stderr)[1]).returncode == 0
