"""Stage times as a user meets them, beside those of an earlier release.

python benchmarks/real_time.py FOLDER [NAME ...], where FOLDER holds the release's `src`. A name is
one of the `SET_UPS` or of the `SECTIONS`.

A stage is `predict` if the targets move, `design`, `update` and `estimate`, after `prepare()`. Each
version runs in a process of its own, and the two take turns run by run, so that the machine's drift
hits both. For the same reason the medians are compared run by run.
"""

import json
import os
import resource
import subprocess
import sys
import warnings
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]


class SetUp(NamedTuple):
    """Pairwise at 10 dB. A `real` array has element errors; its noise and mismatch are learnt."""

    stages: int
    runs: int
    real: bool = True
    gains: str = "fluctuating"
    moving: bool = False
    measures: str = "complex"
    elements: tuple[int, ...] = (24,)
    chains: int = 2
    targets: int = 1
    codewords: int = 0
    samples: int = 1


POWER = {"measures": "power_db", "chains": 1, "gains": "constant"}
SET_UPS = {
    "ideal": SetUp(30, 40, real=False, gains="constant"),
    "bench": SetUp(100, 10),
    "learnt": SetUp(30, 60, gains="constant"),
    "bench_moving": SetUp(100, 10, moving=True),
    "power": SetUp(40, 10, **POWER),
    "power_moving": SetUp(60, 30, moving=True, **POWER),
    "panel_moving": SetUp(40, 10, moving=True, elements=(6, 6), chains=4),
    "two_on_a_bench": SetUp(30, 8, chains=3, targets=2),
    "three_ideal": SetUp(12, 30, real=False, gains="constant", chains=3, targets=3),
}


def stage_seconds(bs, set_up, seed):
    """The processor time of each stage of one run."""
    rng = np.random.default_rng(seed)
    panel = len(set_up.elements) == 2
    array = bs.upa(*set_up.elements) if panel else bs.ula(*set_up.elements)
    options = {"noise_variance": None, "mismatch": None} if set_up.real else {}
    if set_up.codewords:
        options["rx_codebook"] = array.response(np.linspace(-60, 60, set_up.codewords)).T
    radar = bs.Radar(
        rx=array, rx_chains=set_up.chains, power=10, measures=set_up.measures, **options
    )
    prior = bs.Prior(
        set_up.targets,
        gains=set_up.gains,
        motion=bs.Motion(0.3, 0.03) if set_up.moving else None,
        elevation_range_deg=(-30, 30) if panel else None,
    )
    sensor = bs.Sensor(radar, prior, bs.Pairwise(), seed=seed)
    sensor.prepare()

    count = set_up.targets
    angles = (np.arange(count) + rng.uniform(0.15, 0.85, count)) * 100 / count - 50
    rates = rng.uniform(-0.1, 0.1, count) * set_up.moving
    elevations = rng.uniform(-25, 25, count) if panel else None
    errors = np.exp(rng.normal(size=(array.elements, 2)) @ [0.06, 0.09j])  # 0.5 dB and 5°
    true_array = array.calibrated(errors) if set_up.real else None
    gains = np.exp(2j * np.pi * rng.random(count))
    seconds = []
    for stage in range(set_up.stages):
        if set_up.gains == "fluctuating":
            gains = rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)
        scene = bs.Scene(angles + stage * rates, gains, elevations_deg=elevations, rx=true_array)
        start = process_time()
        if set_up.moving:
            sensor.predict(1.0)
        beams = sensor.design()
        designed = process_time()
        Y = scene.measure(radar, beams, rng, samples=set_up.samples)
        measured = process_time()
        sensor.update(beams, Y)
        sensor.estimate()
        seconds.append(designed - start + process_time() - measured)
    return seconds


def serve():
    import beamseek as bs

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        set_up, seed = json.loads(line)
        seconds = stage_seconds(bs, SetUp(*set_up), seed)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)]), flush=True)


def worker(checkout=ROOT):
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    command, pipe = [sys.executable, __file__], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)


def ask(process, set_up, seed):
    """One run's stages in milliseconds, and the process's peak memory so far in megabytes."""
    print(json.dumps([set_up, seed]), file=process.stdin, flush=True)
    seconds, megabytes = json.loads(process.stdout.readline())
    return 1e3 * np.array(seconds), megabytes


def compare(release, names):
    with worker() as ours, worker(release) as theirs:
        for name in names:
            set_up = SET_UPS[name]
            runs = [
                [ask(each, set_up, n)[0] for each in (ours, theirs)] for n in range(set_up.runs)
            ]
            new, old = np.swapaxes(runs, 0, 1)
            by_median = np.median(np.median(old, axis=1) / np.median(new, axis=1))
            print(
                f"{name}: median {np.median(new):.3g} ms, 99% {np.percentile(new, 99):.3g} ms, "
                f"mean {new.mean():.3g} ms; release: {np.median(old):.3g}, "
                f"{np.percentile(old, 99):.3g} and {old.mean():.3g} ms; faster by "
                f"{by_median:.2f} in the median and "
                f"{old.mean() / new.mean():.2f} in the mean",
                flush=True,
            )


def long_runs():
    """The medians of stages 41 to 60, and of stages 981 to 1,000."""
    ideal, bench = SET_UPS["ideal"], SET_UPS["bench"]
    set_ups = {
        "ideal": ideal,
        "ideal, fluctuating": ideal._replace(gains="fluctuating"),
        "learnt": SET_UPS["learnt"],
        "bench": bench,
        "power": SET_UPS["power"],
        "power, fluctuating": bench._replace(measures="power_db"),
        "two targets, ideal": ideal._replace(targets=2, chains=3),
        "two on a bench": SET_UPS["two_on_a_bench"],
    }
    with worker() as ours:
        for name, set_up in set_ups.items():
            times = ask(ours, set_up._replace(stages=1000), 0)[0]
            early, late = np.median(times[40:60]), np.median(times[-20:])
            print(
                f"{name}: stage 1,000 takes {late:.3g} ms, {late / early:.2f} times stage 50; "
                f"99% over the median is {np.percentile(times, 99) / np.median(times):.1f}",
                flush=True,
            )


def ten_times():
    """A bench, with one size ten times as large. Each run has a process of its own."""
    bench = SET_UPS["bench"]._replace(stages=30)
    sizes = {"elements": ((24,), (240,)), "codewords": (64, 640), "samples": (128, 1280)}
    cases = [{name: size} for name, both in sizes.items() for size in both]
    cases += [{"stages": 100}, {"stages": 1000}, {"elements": (32, 32), "chains": 4}]
    for case in cases:
        with worker() as ours:
            times, megabytes = ask(ours, bench._replace(**case), 0)
        print(f"{case}: median {np.median(times):.3g} ms, {megabytes:.0f} MB", flush=True)


SECTIONS = {"long_runs": long_runs, "ten_times": ten_times}


def main(release, *names):
    names = names or (*SET_UPS, *SECTIONS)
    compare(Path(release), [name for name in names if name not in SECTIONS])
    for name in filter(SECTIONS.get, names):
        SECTIONS[name]()


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
