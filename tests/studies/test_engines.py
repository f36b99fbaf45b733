"""Real processes, really killed. The numbers must not notice."""

import json
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest
from helpers import process, scenario, wait_for, write_toml
from pandas.testing import assert_frame_equal

import beamseek as bs
from beamseek.errors import WorkerError


def gated(folder):
    """A study whose 10 dB chunks wait for as long as the gate file exists."""
    policies = [{"name": "bcrb"}, {"name": "own_policies:Gated", "gate": str(folder / "gate")}]
    study = scenario(policy=policies, sweep={"snr_db": [0, 10], "trials": 120})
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
    monkeypatch.setattr("beamseek.studies.engines._ATTEMPTS", 2)
    (tmp_path / "fuse").touch()
    study = scenario(
        policy=[{"name": "own_policies:Fatal", "fuse": tmp_path / "fuse", "once": False}]
    )
    with pytest.raises(WorkerError, match=r"start=0, stop=20.* 2 times"):
        bs.sweep(study, workers=2)


def test_a_dask_cluster_that_loses_a_worker_gives_the_local_numbers(tmp_path):
    study, expected = gated(tmp_path)
    card, loopback = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    quiet = ("--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        caller = stack.enter_context(ThreadPoolExecutor(1))
        stack.enter_context(
            process(
                "-m", "dask", "scheduler", *loopback, *quiet, "--port", 0, "--scheduler-file", card
            )
        )
        address = json.loads(wait_for(lambda: card.exists() and card.read_text()))["address"]
        options = (*loopback, *quiet, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        workers = [
            stack.enter_context(process("-m", "dask", "worker", address, *options))
            for _ in range(2)
        ]
        result = caller.submit(bs.sweep, study, scheduler=address)
        victim = waiting_process(tmp_path)
        assert victim in [worker.pid for worker in workers]
        os.kill(victim, signal.SIGKILL)
        (tmp_path / "gate").unlink()
        assert_frame_equal(result.result(240), expected, check_exact=True)


def test_engines_that_cannot_be_had(monkeypatch):
    with pytest.raises(bs.InputError, match="not both"):
        bs.sweep(scenario(), workers=2, scheduler="tcp://127.0.0.1:1")
    with pytest.raises(bs.InputError, match="at least 1"):
        bs.sweep(scenario(), workers=0)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bs.InputError, match=r"beamseek\[cluster\]"):
        bs.sweep(scenario(), scheduler="tcp://127.0.0.1:1")
