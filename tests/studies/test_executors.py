"""Real processes, really killed. The numbers must not notice."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest
from helpers import process, scenario, wait_for, write_toml
from own_policies import Sweeper
from pandas.testing import assert_frame_equal

import beamseek as bs
from beamseek.errors import WorkerError

pytestmark = pytest.mark.usefixtures("undrawn")


def gated(folder):
    """A study whose 10 dB chunks wait for as long as the gate file exists."""
    policies = [{"name": "bcrb"}, {"name": "own_policies:Gated", "gate": str(folder / "gate")}]
    study = scenario(policy=policies, sweep={"snr_db": [0, 10], "trials": 120, "limit": False})
    expected = bs.sweep(study, workers=1)
    (folder / "gate").touch()
    return study, expected


def waiting_process(folder):
    return int(wait_for(lambda: next(folder.glob("*.pid"), None)).stem)


def test_a_killed_sweep_resumes_to_the_same_numbers(tmp_path):
    study, expected = gated(tmp_path)
    out = tmp_path / "out"
    with process(
        "-m",
        "beamseek",
        "sweep",
        write_toml(tmp_path / "a.toml", study),
        "--out",
        out,
        "--workers",
        2,
    ):
        waiting_process(tmp_path)
        wait_for(lambda: list(out.glob("trials/*.parquet")))
        with pytest.raises(bs.InputError, match="in use"):
            bs.sweep(study, out, workers=1)
    assert not (out / "summary.csv").exists()
    (tmp_path / "gate").unlink()
    assert_frame_equal(bs.sweep(study, out, workers=1), expected, check_exact=True)
    assert len(pd.read_parquet(out / "trials")) == 120 * 4 * 3


def test_a_killed_local_worker_s_chunk_is_run_again(tmp_path):
    study = scenario(
        policy=[{"name": "pairwise"}, {"name": "own_policies:Fatal", "fuse": tmp_path / "fuse"}]
    )
    expected = bs.sweep(study, workers=1)
    (tmp_path / "fuse").touch()
    assert_frame_equal(bs.sweep(study, workers=2), expected, check_exact=True)
    assert not (tmp_path / "fuse").exists()


def test_a_chunk_that_always_kills_its_worker_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("beamseek.studies.executors._ATTEMPTS", 2)
    (tmp_path / "fuse").touch()
    study = scenario(
        policy=[{"name": "own_policies:Fatal", "fuse": tmp_path / "fuse", "once": False}]
    )
    with pytest.raises(WorkerError, match=r"start=0, stop=20.* 2 times"):
        bs.sweep(study, workers=2)


@contextmanager
def cluster(folder, workers):
    """A scheduler that cannot import the tests' modules, as in the docs, and workers that can."""
    card = folder / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    command = [sys.executable, "-m", "dask", "scheduler", *local, "--port", "0"]
    with ExitStack() as stack:
        scheduler = stack.enter_context(subprocess.Popen([*command, "--scheduler-file", card]))
        stack.callback(scheduler.kill)
        address = json.loads(wait_for(lambda: card.exists() and card.read_text()))["address"]
        options = (*local, "--nthreads", 1, "--no-nanny", "--local-directory", folder)
        started = [process("-m", "dask", "worker", address, *options) for _ in range(workers)]
        yield address, [stack.enter_context(worker) for worker in started]


BESIDE = """
import beamseek as bs
{more}

class Mine:
    def design(self, posterior, rng):
        return {maker}.RandomBeams().design(posterior, rng)
"""


def test_a_dask_cluster_runs_own_policies_and_outlives_a_worker(tmp_path, monkeypatch):
    study, expected = gated(tmp_path)
    with ThreadPoolExecutor(1) as caller, cluster(tmp_path, 2) as (address, workers):
        result = caller.submit(bs.sweep, study, scheduler=address)
        victim = waiting_process(tmp_path)
        assert victim in [worker.pid for worker in workers]
        os.kill(victim, signal.SIGKILL)
        (tmp_path / "gate").unlink()
        assert_frame_equal(result.result(240), expected, check_exact=True)

        # No process of the cluster has this folder on its path.
        monkeypatch.setattr("sys.path", list(sys.path))
        (tmp_path / "beside.py").write_text(BESIDE.format(more="", maker="bs"))
        path = write_toml(tmp_path / "a.toml", scenario(policy=[{"name": "beside:Mine"}]))
        assert_frame_equal(bs.sweep(path, scheduler=address), bs.sweep(path, workers=1))

        (tmp_path / "sibling.py").write_text("from beamseek import RandomBeams")
        (tmp_path / "needy.py").write_text(BESIDE.format(more="import sibling", maker="sibling"))
        write_toml(path, scenario(policy=[{"name": "needy:Mine"}]))
        with pytest.raises(bs.InputError, match=r"worker cannot import.*sibling.*PYTHONPATH"):
            bs.sweep(path, scheduler=address)


def test_a_sweep_says_that_nobody_is_working_and_that_a_worker_is_wrong(tmp_path, monkeypatch):
    (tmp_path / "old" / "beamseek").mkdir(parents=True)
    (tmp_path / "old" / "beamseek" / "__init__.py").write_text("__version__ = '0.0.1'")
    warnings = []
    monkeypatch.setattr("beamseek.studies.executors.warn", warnings.append)
    monkeypatch.setattr("beamseek.studies.executors._IDLE_SECONDS", 0)
    with ThreadPoolExecutor(1) as caller, cluster(tmp_path, 0) as (address, _):
        result = caller.submit(bs.sweep, scenario(), scheduler=address)
        assert "has no workers" in wait_for(lambda: warnings)[0]
        monkeypatch.chdir(tmp_path / "old")  # which comes first on the path of python -m
        options = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        with (
            process("-m", "dask", "worker", address, *options, "--nthreads", 1, "--no-nanny"),
            pytest.raises(bs.InputError, match=r"a worker has beamseek 0\.0\.1; it needs"),
        ):
            result.result(240)
    assert len(warnings) == 1


SCRIPT = """
import sys
import numpy as np
import beamseek as bs

def columns(radar, shift):
    return np.roll(np.eye(radar.rx.elements, radar.rx_chains), shift, axis=0)

class Mine:
    def __init__(self):
        self.shift, self.words = lambda stage: 2 * stage, {"a", "b", "c"}

    def design(self, posterior, rng):
        radar = posterior.radar
        return bs.Beams(radar.power**0.5, columns(radar, self.shift(posterior.stages)))

radar = {"rx": {"elements": 8}, "rx_chains": 2}
sweep = {"snr_db": [0], "trials": int(sys.argv[2]), "limit": False}
study = {"radar": radar, "policy": [Mine()], "sweep": sweep}
assert bs.sweep(study, sys.argv[1], workers=int(sys.argv[3])).equals(bs.sweep(study, workers=1))
"""


def test_a_class_in_an_unguarded_script_runs_on_workers_and_resumes_in_a_new_process(tmp_path):
    for script, trials, workers in ((SCRIPT, "3", "2"), ("# moved down\n" + SCRIPT, "5", "1")):
        (tmp_path / "mine.py").write_text(script)
        arguments = tmp_path / "mine.py", tmp_path / "out", trials, workers
        subprocess.run([sys.executable, *arguments], check=True)
    assert len(list(tmp_path.glob("out/trials/*"))) == 2


def test_a_policy_that_cannot_travel_is_named():
    policy = Sweeper()
    policy.lock = threading.Lock()
    with pytest.raises(bs.InputError, match=r"cannot be sent.*lock"):
        bs.sweep(scenario(policy=[policy], sweep={"snr_db": 0, "limit": False}), workers=2)


def test_engines_that_cannot_be_had(monkeypatch):
    with pytest.raises(bs.InputError, match="not both"):
        bs.sweep(scenario(), workers=2, scheduler="tcp://127.0.0.1:1")
    with pytest.raises(bs.InputError, match="at least 1"):
        bs.sweep(scenario(), workers=0)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bs.InputError, match=r"beamseek\[cluster\]"):
        bs.sweep(scenario(), scheduler="tcp://127.0.0.1:1")
