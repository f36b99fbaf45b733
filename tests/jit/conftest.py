import os
import subprocess
import sys

import pytest

# What a script starts with, so that it compiles in each of the two ways.
PREAMBLES = {"internals": "", "public": "import numba; numba.__version__ = '9.0.0'\n"}


@pytest.fixture(params=PREAMBLES)
def preamble(request):
    return PREAMBLES[request.param]


@pytest.fixture
def unknown_numba():
    return PREAMBLES["public"]


@pytest.fixture
def python(tmp_path):
    """Run a script in a new process with a cache of its own, and return its words and notices."""

    def run(script, **variables):
        path = tmp_path / "script.py"
        if not path.exists() or path.read_text() != script:  # Numba's own cache reads the date
            path.write_text(script)
        done = subprocess.run(
            [sys.executable, "-B", path],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), done.stderr

    return run
