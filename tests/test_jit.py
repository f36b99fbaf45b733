import os
import subprocess
import sys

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
    assert list((tmp_path / "home").rglob("*.nbi"))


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
