"""Which way of compiling is chosen, and what holds for both."""

import ast
import os
import subprocess
import sys

import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

CALLEE = """
from beamseek.jit import kernel

FACTOR = 2

@kernel
def scaled(x, offset=0):
    return FACTOR * x + offset
"""
CALLER = """
import callee
from beamseek.jit import kernel

@kernel
def outer(x):
    return callee.scaled(x) + 1

print(outer(10))
"""
WHICH_WAY = """
import sys
print("public" if "beamseek.jit.public" in sys.modules else "internals")
"""


@pytest.fixture(autouse=True)
def callee(tmp_path):
    path = tmp_path / "callee.py"
    path.write_text(CALLEE)
    return path


def test_the_installed_numba_gets_the_quick_way(python):
    """With a new Numba this fails until its version is listed in beamseek.jit."""
    assert python("import beamseek.jit" + WHICH_WAY)[0] == ["internals"]


def test_an_unknown_numba_s_internals_are_never_imported(python, unknown_numba):
    script = unknown_numba + CALLER + WHICH_WAY + "print('beamseek.jit.internals' in sys.modules)"
    assert python(script)[0] == ["21", "public", "False"]


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.FunctionCache",  # needed for the import
        "del numba.core.codegen.JITCPUCodegen._library_class",  # needed only to compile
    ],
)
def test_a_private_name_that_is_gone_leads_to_the_public_way(python, change):
    # The name returns once beamseek has chosen, because this Numba still needs it itself.
    name = change.removeprefix("del ")
    script = f"import numba\nkept = {name}\n{change}\nimport beamseek.jit\n{name} = kept\n"
    assert python(script + CALLER + WHICH_WAY)[0] == ["21", "public"]


def test_the_public_way_works_without_numba_s_events_but_gives_no_notice(python, unknown_numba):
    script = unknown_numba + "numba.core.event = None" + CALLER
    assert python(script) == (["21"], "")


def test_only_one_module_imports_numba_s_internals():
    documented = {"numba", "numba.extending.overload", "numba.core.event"}
    for path in (ROOT / "src").rglob("*.py"):
        imported = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
        private = {name for name in imported - documented if name.startswith(("numba", "llvmlite"))}
        assert bool(private) == path.match("jit/internals.py"), path


def test_an_edit_to_a_called_kernel_in_another_file_is_noticed(python, preamble, callee):
    def run(source):
        callee.write_text(source)
        os.utime(callee, (0, 0))
        printed, notices = python(preamble + CALLER)
        return printed, "compiling" in notices

    assert run(CALLEE) == (["21"], True)
    assert run("# a comment\n" + CALLEE) == (["21"], False)
    assert run(CALLEE.replace("FACTOR * x", "FACTOR + x")) == (["13"], True)
    assert run(CALLEE.replace("FACTOR = 2", "FACTOR = 3")) == (["31"], True)


def test_a_damaged_cache_is_replaced(tmp_path, python, preamble):
    python(preamble + CALLER)
    for pattern in ("*.kernel", "*.nbc"):
        for stored in (tmp_path / "cache").rglob(pattern):
            stored.write_bytes(stored.read_bytes()[:-100])
    printed, notices = python(preamble + CALLER)
    assert printed == ["21"]
    assert "compiling" in notices
    python(preamble + CALLER)
    assert python(preamble + CALLER) == (["21"], "")


def test_a_read_only_installation_uses_the_user_s_cache_or_none(tmp_path, python, preamble):
    def run(home):
        return python(preamble + CALLER, NUMBA_CACHE_DIR="", HOME=home, XDG_CACHE_HOME=home)

    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in a folder's place stops even root from writing there
    assert run(str(blocked))[0] == ["21"]
    assert run(str(tmp_path / "home"))[0] == ["21"]
    assert run(str(tmp_path / "home")) == (["21"], "")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_kernels_run_with_a_full_disk(python, preamble):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert python(preamble + full + CALLER)[0] == ["21"]


def test_kernels_take_keywords_and_several_types_and_can_be_pickled(python, preamble):
    script = """
import pickle
import numpy as np
from callee import scaled

assert pickle.loads(pickle.dumps(scaled)) is scaled
print(scaled(1), scaled(1.5), scaled(1, offset=5), scaled(np.arange(3)).sum())
"""
    assert python(preamble + script)[0] == ["2", "3.0", "7", "6"]


def test_numba_s_switch_turns_compiling_off(python, preamble):
    assert python(preamble + CALLER, NUMBA_DISABLE_JIT="1") == (["21"], "")


SENSOR_LOOP = """
from helpers import bs, make_radar, sensed

estimate = sensed(make_radar(), 1, 4, policy=bs.Pairwise()).estimate()
print(estimate.angles_deg[0], estimate.std_deg[0])
"""


def test_both_ways_give_the_same_estimate(unknown_numba):
    def run(preamble):
        command = [sys.executable, "-c", preamble + SENSOR_LOOP + WHICH_WAY]
        *numbers, way = subprocess.check_output(command, cwd=ROOT / "tests", text=True).split()
        return way, [float(number) for number in numbers]

    estimates = dict([run(""), run(unknown_numba)])
    assert_allclose(estimates["public"], estimates["internals"], rtol=1e-9)
