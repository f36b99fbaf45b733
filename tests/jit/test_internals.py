"""What the quick way of compiling adds: locks, its own cache, and a short start."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT

KERNEL = """
from beamseek.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_misses.values()))
"""


def test_workers_that_start_together_compile_once_even_in_a_read_only_folder(tmp_path):
    (tmp_path / "module.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()  # a file in its place stops even root from writing there
    environment = os.environ | dict.fromkeys(("XDG_CACHE_HOME", "HOME"), str(tmp_path / "home"))
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, str(tmp_path / "module.py")]
    workers = [subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) for _ in range(3)]
    printed = sorted(worker.communicate()[0].split() for worker in workers)
    assert printed == [[b"42", b"0"], [b"42", b"0"], [b"42", b"1"]]
    assert list((tmp_path / "home").rglob("*.kernel"))


RUNS = """
import sys
from helpers import bs, make_radar, sensed

for targets in map(int, sys.argv[1:]):
    estimate = sensed(make_radar(), targets, 4, policy=bs.Pairwise()).estimate()
    print(targets, estimate.angles_rad.tobytes().hex())
"""


def test_the_last_digits_do_not_depend_on_which_kernels_were_loaded_first():
    def run(*order):
        printed = subprocess.check_output([sys.executable, "-c", RUNS, *order], cwd=ROOT / "tests")
        return sorted(printed.splitlines())

    assert run("1", "3") == run("3", "1")


CALLEE = """
import numpy as np
from beamseek.jit import kernel

FACTOR, TABLE = 2, np.array([0, 0])

@kernel
def scaled(x):
    return FACTOR * x + TABLE[1]

@kernel
def unrelated(x):
    return x - 1
"""
CALLER = """
import callee
from callee import unrelated
from beamseek.jit import kernel

@kernel
def middle(x):
    return callee.scaled(x)

@kernel
def outer(x):
    return middle(x) + 1

for function in (outer, unrelated):
    print(function(10), sum(function.stats.cache_misses.values()))
"""


def test_a_kernel_is_compiled_again_exactly_when_something_that_it_reaches_changes(
    tmp_path, python
):
    def run(source):
        (tmp_path / "callee.py").write_text(source)
        os.utime(tmp_path / "callee.py", (0, 0))
        return python(CALLER)

    printed, notices = run(CALLEE)
    assert printed == ["21", "1", "9", "1"]
    assert "compiling" in notices
    reworded = "# a comment\n" + CALLEE.replace("scaled(x):", 'scaled(x):\n    "A docstring."')
    assert run(reworded) == (["21", "0", "9", "0"], "")
    assert run(CALLEE.replace("FACTOR * x", "FACTOR + x"))[0] == ["13", "1", "9", "0"]
    assert len(list((tmp_path / "cache").rglob("*outer*"))) == 1

    for stored in (tmp_path / "cache").rglob("*unrelated*"):
        stored.write_bytes(stored.read_bytes()[:-100])
    assert run(CALLEE.replace("FACTOR * x", "FACTOR + x"))[0] == ["13", "0", "9", "1"]


THREADS = """
import threading, time
from numba.core.compiler_lock import global_compiler_lock
from beamseek.jit import kernel

@kernel
def first(x):
    return x + 1

@kernel
def second(x):
    return x + 2

other = threading.Thread(target=lambda: print(first(1)), daemon=True)
with global_compiler_lock:  # as while a caller of `second` is being compiled
    other.start()
    time.sleep(0.3)
    print(second(1))
other.join()
"""


def test_threads_on_a_cold_cache_take_the_locks_in_one_order(python):
    impatient = "import faulthandler; faulthandler.dump_traceback_later(100, exit=True)"
    assert python(impatient + THREADS)[0] == ["3", "2"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no flock")
def test_kernels_run_without_locks(tmp_path, python):
    (tmp_path / "callee.py").write_text(CALLEE)
    no_locks = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
"""
    assert python(no_locks + CALLER)[0] == ["21", "1", "9", "1"]
    assert python(no_locks + CALLER) == (["21", "0", "9", "0"], "")


def test_a_stored_kernel_loads_without_numba_s_compiler_and_still_raises_its_errors(python):
    script = """
import sys
import numpy as np
from beamseek.jit import kernel
from beamseek.threads import one_thread

@kernel
def padded(values, size):
    result = np.zeros(size)
    result[0] = values.sum()
    return result

with one_thread:
    print(padded(np.ones(3), 2)[0])
try:
    padded(np.ones(3), -1)
except ValueError as error:
    print(str(error).split()[0])
print(any(name in sys.modules for name in ("scipy.linalg", "numba.np.arraymath")))
"""
    assert python(script)[0] == ["3.0", "negative", "True"]
    assert python(script) == (["3.0", "negative", "False"], "")


def test_scipy_s_blas_is_on_one_thread_even_if_it_is_imported_later(python):
    script = """
import os
os.environ["OPENBLAS_NUM_THREADS"] = "2"
import numpy, threadpoolctl
from beamseek.threads import one_thread

with one_thread:
    import scipy.linalg
    pools = threadpoolctl.threadpool_info()
    print(max(pool["num_threads"] for pool in pools if pool["user_api"] == "blas"))
"""
    assert python(script)[0] == ["1"]


def test_a_user_s_own_numba_code_works_before_and_after_a_kernel_is_compiled(python):
    script = """
import gc, numba, numpy as np
from beamseek.jit import kernel

def work(z):
    return (np.ones(3) * z * z / z).sum().imag + len({1, 2})

print(numba.njit(work)(1j), kernel(work)(2j), numba.njit(fastmath=True)(work)(3j), gc.isenabled())
"""
    assert python(script)[0] == ["5.0", "8.0", "11.0", "True"]
    alone = script.replace("numba.njit(work)(1j), ", "")
    assert python(alone) == (["8.0", "11.0", "True"], "")


def test_compiling_leaves_the_garbage_collector_as_the_user_set_it(python):
    script = """
import gc
from beamseek.jit import kernel

@kernel
def double(x):
    return 2 * x

gc.freeze()
print(double(1), gc.get_freeze_count() > 1000, gc.isenabled())
gc.disable()
print(double(1.5), gc.isenabled())
"""
    assert python(script)[0] == ["2", "True", "True", "3.0", "False"]


def test_a_read_only_installation_uses_the_kernels_that_were_compiled_into_it(tmp_path):
    environment = os.environ | dict.fromkeys(("XDG_CACHE_HOME", "HOME"), str(tmp_path / "home"))
    environment.pop("NUMBA_CACHE_DIR", None)
    # Root may write anywhere, so the folder is closed by refusing Numba's trial file there.
    closing = """
import os, tempfile
plain = tempfile.TemporaryFile
def refusing(*arguments, dir=None, **options):
    if os.environ.get("CLOSED") and str(dir).endswith("__pycache__"):
        raise PermissionError(dir)
    return plain(*arguments, dir=dir, **options)
tempfile.TemporaryFile = refusing
"""
    (tmp_path / "module.py").write_text(closing + KERNEL)
    command = [sys.executable, str(tmp_path / "module.py")]
    assert subprocess.check_output(command, env=environment).split() == [b"42", b"1"]
    closed = environment | {"CLOSED": "1"}
    assert subprocess.check_output(command, env=closed).split() == [b"42", b"0"]
    assert (tmp_path / "home").exists()  # which Numba chose instead
