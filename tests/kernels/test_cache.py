"""The cache of compiled kernels, after an upgrade or a crash."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dcca.kernels

pytestmark = pytest.mark.slow
CALLED = "from dcca.kernels._jit import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = "from dcca.kernels._called import inner, kernel\n@kernel\ndef outer():\n    return inner()\n"


@pytest.fixture
def kernels(tmp_path):
    """A copy of the kernels' package, with two more of which one calls the other."""
    folder = tmp_path / "dcca/kernels"
    shutil.copytree(Path(dcca.kernels.__file__).parent, folder, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "dcca/__init__.py").touch()
    (folder / "_called.py").write_text(CALLED.format(1))
    (folder / "_caller.py").write_text(CALLER)
    return folder


def answer_and_hits(kernels):
    code = "from dcca.kernels._caller import outer; print(outer(), len(outer.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kernels / "compiled")}
    return subprocess.check_output(
        [sys.executable, "-B", "-c", code], cwd=kernels.parents[1], env=environment, text=True
    ).split()


def test_a_change_reaches_the_kernels_that_call_it(kernels):
    assert answer_and_hits(kernels) == ["1", "0"]
    assert answer_and_hits(kernels) == ["1", "1"]
    (kernels / "_called.py").write_text(CALLED.format(2))
    assert answer_and_hits(kernels) == ["2", "0"]


def test_a_read_only_folder_gives_the_kernels_that_it_carries(kernels):
    """Root can write anywhere, unless it gives up the right to."""
    code = "from dcca.kernels._caller import outer; print(outer(), len(outer.stats.cache_hits))"
    modest = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    environment = {key: x for key, x in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(kernels / "user")
    for hits in "01":
        words = [*modest, sys.executable, "-B", "-c", code]
        assert subprocess.check_output(words, cwd=kernels.parents[1], env=environment, text=True).split() == [
            "1",
            hits,
        ]
        (kernels / "__pycache__").chmod(0o555)


@pytest.mark.parametrize(("pattern", "size"), [("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 100)])
def test_a_cut_file_is_compiled_again(pattern, size, kernels):
    answer_and_hits(kernels)
    for path in kernels.rglob(pattern):
        os.truncate(path, size)
    assert answer_and_hits(kernels) == ["1", "0"]
    assert answer_and_hits(kernels) == ["1", "1"]
