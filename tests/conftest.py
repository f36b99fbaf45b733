import sys

import numpy as np
import pytest

from beamseek.cli import main


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds", type=int, default=0, help="draw other random numbers, to find lucky tests"
    )


def pytest_configure(config):
    shift, unshifted = 1000 * config.getoption("--shift-seeds"), np.random.default_rng

    def shifted(seed=None):
        # A study's seeds stay, since its workers are other processes.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        in_a_study = caller.startswith(("beamseek.studies", "beamseek.runs"))
        moves = isinstance(seed, int | list) and not in_a_study
        return unshifted(np.add(seed, shift) if moves else seed)

    if shift:
        np.random.default_rng = shifted


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `beamseek` in a scratch folder, expect a status (None: 0 or 2), and return its text."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert stop.value.code in ((0, 2) if status is None else (status,)), printed.err
        return printed

    return run
