"""How long a new process takes, with and without compiled kernels, beside another version.

Each version is copied to a scratch folder and byte-compiled, as an installation would be.
`make bench` compares with the latest release.
"""

import argparse
import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.io import loadmat, savemat

ROOT = Path(__file__).parents[1]
ROUNDS = 5
STAGES = 14  # of the file loop; the first two compile its kernels, and are not counted

README_LOOP = """
import numpy as np
import beamseek as bs

radar = bs.Radar(tx=bs.ula(8), rx=bs.ula(8), tx_chains=4, rx_chains=4, power=1.0)
sensor = bs.Sensor(radar, bs.Prior(targets=1, range_deg=(-60, 60)), bs.Pairwise(), seed=0)
scene, rng = bs.Scene(angles_deg=[20.0], gains=[1.0]), np.random.default_rng(1)
for _ in range(8):
    beams = sensor.design()
    sensor.update(beams, scene.measure(radar, beams, rng))
print(sensor.estimate())
"""
BENCH = """
seed = 1
radar = { rx = { elements = 8 }, rx_chains = 2, noise_variance = "unknown" }
prior = { range_deg = [-60, 60], gains = "fluctuating" }
policy = [{ name = "pairwise" }]
"""


class Installation:
    def __init__(self, checkout, folder):
        self.folder = folder
        shutil.copytree(checkout / "src", folder / "src", ignore=lambda *_: ["__pycache__"])
        compileall.compile_dir(folder / "src", quiet=1)

    def python(self, *arguments, cache):
        """The CPU seconds and wall seconds of a process that keeps its kernels in `cache`."""
        paths = {"PYTHONPATH": self.folder / "src", "NUMBA_CACHE_DIR": self.folder / cache}
        cpu, wall = children_seconds(), perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=os.environ | paths,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(done.stderr)
        return np.array([children_seconds() - cpu, perf_counter() - wall])

    def command(self, *arguments, cache):
        return self.python("-m", "beamseek", *arguments, cache=cache)


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def report(work, seconds):
    """From (rounds, versions, clocks). The machine drifts, so each round gives its own ratio."""
    ours, theirs = np.swapaxes(seconds, 0, 1)
    medians = np.median([ours, theirs, ours / theirs], axis=1).T
    clocks = (
        f"{clock} {new:.2f} s against {old:.2f} s, {ratio:.2f}×"
        for clock, (new, old, ratio) in zip(("CPU", "wall"), medians, strict=True)
    )
    print(f"{work}: {'; '.join(clocks)}", flush=True)


def cold_and_warm(versions, work, *arguments):
    for state in ("empty", "warm"):
        caches = [f"{work} {number}" for number in range(ROUNDS)]
        seconds = [[one.python(*arguments, cache=cache) for one in versions] for cache in caches]
        report(f"{work}, {state} cache", seconds)


def demo(versions):
    cold_and_warm(versions, "demo", "-m", "beamseek", "demo")


def readme(versions):
    cold_and_warm(versions, "the README's loop", "-c", README_LOOP)


def file_loop(versions):
    """A bench that MATLAB drives, as in examples/bench.m. The versions take turns."""
    commands = {
        "design": ("design", "state", "--out", "beams.mat"),
        "update": ("update", "state", "y.mat", "--json"),
        "estimate": ("estimate", "state"),
    }
    seconds = {(name, one): [] for name in commands for one in versions}
    rng = np.random.default_rng(0)
    for one in versions:
        (one.folder / "bench.toml").write_text(BENCH)
        one.command("start", "bench.toml", "--state", "state", cache="bench")
    for _ in range(STAGES):
        signals = np.exp(1j * np.pi * np.sin(0.35) * np.arange(8)) + 0.2 * rng.normal(size=8)
        for name, one in seconds:
            if name == "update":
                W = loadmat(one.folder / "beams.mat")["W"]
                savemat(one.folder / "y.mat", {"Y": W.conj().T @ signals[:, None]})
            seconds[name, one].append(one.command(*commands[name], cache="bench"))
    for name in commands:
        report(f"`{name}`", np.swapaxes([seconds[name, one][2:] for one in versions], 0, 1))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (demo, readme, file_loop)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the version to compare with")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        versions = [
            Installation(ROOT, Path(scratch, "this")),
            Installation(options.other, Path(scratch, "other")),
        ]
        for name in options.only:
            sections[name](versions)
