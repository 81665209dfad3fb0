"""The command's helper processes, which a library call never starts."""

import os
import subprocess
import sys
import textwrap

import pytest
from dask.system import CPU_COUNT

import dcca
from dcca._helpers import side_by_side
from tests.helpers import DCCA, planted

needs_helpers = pytest.mark.skipif(
    sys.platform != "linux" or CPU_COUNT < 2, reason="helpers need Linux and two cores"
)


def python(code, **environment):
    code = "from dcca._helpers import *\nALLOWED.set(True)\n" + textwrap.dedent(code)
    return subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment, text=True)


def test_a_library_call_stays_in_its_process():
    with side_by_side([os.getpid] * 3) as jobs:
        assert [job() for job in jobs] == [os.getpid()] * 3


@needs_helpers
def test_values_warnings_and_errors_come_back():
    said = python("""
        with side_by_side([os.getpid, lambda: warnings.warn("odd"), lambda: 1 / 0]) as (pid, warn, fail):
            print(pid() != os.getpid())
            with warnings.catch_warnings(record=True) as caught:
                warn()
            print(caught[0].message)
            try:
                fail()
            except ZeroDivisionError:
                print("raised")
    """)
    assert said.split() == ["True", "odd", "raised"]


@needs_helpers
def test_helpers_end_when_the_command_is_killed():
    """The output is read to its end, which comes only once no helper holds it open."""
    code = "import time\nwith side_by_side([lambda: time.sleep(600)] * 2):\n    os._exit(0)"
    assert not python(code)


@pytest.mark.slow
@needs_helpers
def test_the_command_writes_the_report_and_folder_that_the_function_does(tmp_path):
    dcca.save(dcca.tune(dict(zip("ab", planted(0), strict=True)), permutations=9), tmp_path / "result")
    dcca.report(dcca.open(tmp_path / "result"), tmp_path / "one.html", folder=tmp_path / "one")
    command = [*DCCA, "report", "result", "-o", "two.html", "--folder", "two"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "one.html").read_bytes() == (tmp_path / "two.html").read_bytes()
    one, two = ({x.name: x.read_bytes() for x in (tmp_path / name).glob("*.svg")} for name in ("one", "two"))
    assert len(one) > 2
    assert one == two


@pytest.mark.slow
@needs_helpers
def test_a_helper_compiles_the_solvers_kernels_only_on_a_first_run(tmp_path):
    code = """
        import psutil, time
        from dcca.engine._rehearsal import compiling_ahead, awaits_compiling, shrink_rows
        with compiling_ahead():
            print(len(helpers := psutil.Process().children()))
            while awaits_compiling(shrink_rows) and helpers[0].status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        print(awaits_compiling(shrink_rows), len(psutil.Process().children()))
    """
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["1", "False", "0"]
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["0", "False", "0"]
