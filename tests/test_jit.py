import os
import subprocess
import sys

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
