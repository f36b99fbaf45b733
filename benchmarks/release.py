"""This checkout beside an earlier release: the same answers on a fixed grid, and stage times.

python benchmarks/release.py FOLDER, where FOLDER holds the release's `src`. Each version runs in a
process of its own, and the two take turns on each row, so that the machine's drift hits both.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from time import process_time

import numpy as np

# Transmit elements, receive elements, chains, policy, stages, runs, targets, grid and SNR.
POLICIES = ("BCRB", "Pairwise", "RandomBeams", "SteerAtEstimate", "HiePM", "Bisection")
ROWS = {f"{name}, 8 elements": (1, 8, 4, name, 8, 40, 1, 1024, 10) for name in POLICIES}
ROWS |= {f"{name}, 64 elements": (1, 64, 1, name, 14, 10, 1, 1024, 10) for name in POLICIES}
ROWS |= {
    "BCRB, 32 elements": (1, 32, 4, "BCRB", 8, 10, 1, 1024, 10),
    "BCRB, 256 elements": (1, 256, 4, "BCRB", 8, 2, 1, 1024, 10),
    "500 stages, 8 elements": (1, 8, 4, "BCRB", 500, 1, 1, 1024, 10),
    "500 stages, 8 elements, refined": (1, 8, 4, "BCRB", 500, 1, 1, None, 10),
    "200 stages, 64 elements, refined": (1, 64, 4, "BCRB", 200, 1, 1, None, 10),
    "two targets": (1, 32, 3, "BCRB", 5, 2, 2, 1024, 5),
    "two targets, refined": (1, 32, 3, "BCRB", 5, 6, 2, None, 5),
    "four targets": (1, 32, 4, "Pairwise", 10, 1, 4, None, 10),
    "eight targets": (1, 32, 4, "BCRB", 10, 1, 8, None, 10),
}
ROUNDS = 5


def stage_seconds(bs, round_, tx, rx, chains, policy, stages, runs, targets, grid, snr_db):
    radar = bs.Radar(tx=bs.ula(tx), rx=bs.ula(rx), rx_chains=chains, power=10 ** (snr_db / 10))
    total = 0.0
    for seed in range(round_ * runs, (round_ + 1) * runs):
        rng = np.random.default_rng(seed)
        angles = (np.arange(targets) + rng.uniform(0.1, 0.9, targets)) * 120 / targets - 60
        scene = bs.Scene(angles, np.exp(2j * np.pi * rng.random(targets)))
        sensor = bs.Sensor(radar, bs.Prior(targets), getattr(bs, policy)(), grid=grid, seed=seed)
        for _ in range(stages):
            start = process_time()
            beams = sensor.design()
            designed = process_time()
            Y = scene.measure(radar, beams, rng)
            measured = process_time()
            sensor.update(beams, Y)
            total += designed - start + process_time() - measured
    return total / runs / stages


def answers(bs):
    """Estimates and bounds after the same random measurements, on fixed grids."""
    rng, numbers = np.random.default_rng(0), []

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    for targets, grid, gains in [
        (1, 1024, "constant"),
        (2, 128, "constant"),
        (3, 24, "constant"),
        ((0, 2), 64, "constant"),
        (1, 256, "fluctuating"),
        (2, 64, "fluctuating"),
    ]:
        for tx in (bs.ula(1), bs.ula(3, 0.41)):
            radar = bs.Radar(tx=tx, rx=bs.ula(6, 0.41), rx_chains=2, noise_variance=0.7)
            sensor = bs.Sensor(radar, bs.Prior(targets, gains=gains), bs.RandomBeams(), grid=grid)
            H = np.outer(radar.rx.response(21.0), tx.response(21.0).conj())
            for _ in range(4):
                beams = bs.Beams(normal(tx.elements, 1), normal(6, 2))
                sensor.update(beams, beams.W.conj().T @ (H @ beams.V + 0.6 * normal(6, 1)))
            estimate = sensor.estimate()
            numbers += [*estimate.angles_deg, *estimate.std_deg, *estimate.interval_deg.ravel()]
            numbers += [*np.abs(estimate.gains), *estimate.count_probabilities.values()]
            numbers += [bs.bcrb(sensor.posterior, beams)] if gains == "constant" else []
    return numbers


def serve():
    import beamseek as bs

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps(stage_seconds(bs, *request) if request else answers(bs)), flush=True)


def compare(release):
    def worker(source):
        environment = os.environ | {"PYTHONPATH": str(source / "src")}
        command, pipe = [sys.executable, __file__], subprocess.PIPE
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True)

    def ask(process, request):
        print(json.dumps(request), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with worker(Path(__file__).parents[1]) as ours, worker(release) as theirs:
        new, old = (np.array(ask(each, [])) for each in (ours, theirs))
        print(
            f"largest relative difference in {len(new)} answers: {np.abs(new / old - 1).max():.1e}"
        )
        for name, row in ROWS.items():
            times = [[ask(each, [n, *row]) for each in (ours, theirs)] for n in range(ROUNDS + 1)]
            new, old = 1e3 * np.array(times[1:]).T  # the first round loads the kernels
            print(
                f"{name}: {np.median(new):.3g} ms; release: {np.median(old):.3g} ms; "
                f"{np.median(new / old):.2f}×",
                flush=True,
            )


if __name__ == "__main__":
    compare(Path(sys.argv[1])) if sys.argv[1:] else serve()
