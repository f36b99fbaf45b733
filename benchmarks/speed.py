"""The ideal model's figures in docs/performance.md, side by side in one run, on one thread.

Give the names of some sections to run only those.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np

import beamseek as bs
from beamseek.design.bcrb.bound import fisher
from beamseek.design.bcrb.problem import weight_roots
from beamseek.design.bcrb.relaxation import Program
from beamseek.design.bcrb.subproblems import Designer
from beamseek.design.bcrb.subspace import solve_dual
from beamseek.model.prior import space_of
from beamseek.threads import one_thread

PAPER_PAIR = bs.Scene([-30, 30], np.sqrt([0.32, 1.25]))


def radar_of(elements, chains, snr_db=10, **more):
    return bs.Radar(rx=bs.ula(elements), rx_chains=chains, power=10 ** (snr_db / 10), **more)


def run(radar, policy, stages, seed, targets=1, grid=1024, scene=None):
    """Yield each stage's posterior, and the seconds that its design and update took."""
    rng = np.random.default_rng(seed)
    angles = np.linspace(-60, 60, targets + 1)[:-1] + rng.uniform(0.1, 0.9, targets) * 120 / targets
    scene = scene or bs.Scene(angles, np.exp(2j * np.pi * rng.random(targets)))
    sensor = bs.Sensor(radar, bs.Prior(targets), policy, grid=grid, seed=seed)
    for _ in range(stages):
        posterior, start = sensor.posterior, perf_counter()
        beams = sensor.design()
        designed = perf_counter()
        Y = scene.measure(radar, beams, rng)
        measured = perf_counter()
        sensor.update(beams, Y)
        yield posterior, designed - start + perf_counter() - measured


def stage_times(radar, policy, stages, runs, **options):
    """(runs, stages) seconds, after one run that loads the kernels."""
    times = [
        [t for _, t in run(radar, policy, stages, seed, **options)] for seed in range(runs + 1)
    ]
    return np.array(times[1:])


def timed(function, *arguments, repeats=1):
    """The median seconds of some calls."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        function(*arguments)
        times.append(perf_counter() - start)
    return np.median(times)


def report(work, seconds, rival, rival_seconds, faster=False):
    ratio = (
        f"{rival_seconds / seconds:.0f}× faster" if faster else f"{seconds / rival_seconds:.3g}×"
    )
    print(
        f"{work}: {seconds * 1e3:.3g} ms; {rival}: {rival_seconds * 1e3:.3g} ms; {ratio}",
        flush=True,
    )


def solve_times(radar, stages, runs, **options):
    """Mean seconds for the receive problems of some runs: ours, with its ties and certificate,
    and CVXPY's, compiled once, at the solvers' default accuracy, with only the solve timed."""
    V, roots = (
        np.array([[radar.power**0.5 + 0j]]),
        weight_roots(None, options.get("targets", 1), space_of(bs.Prior())),
    )
    models = [
        fisher(p) for seed in range(runs) for p, _ in run(radar, bs.BCRB(), stages, seed, **options)
    ]

    def ours(model):
        Designer(model, roots, radar, solve_dual).receive(V, None)

    forms = {"SCS": ("SCS", False), "warm-started SCS": ("SCS", True), "Clarabel": ("CLARABEL",)}
    programs = {name: Program(radar.rx.elements, *roots.shape, radar.rx_chains) for name in forms}
    times = {name: [] for name in ("ours", *forms)}
    for model in [models[0], *models]:  # the first round compiles
        times["ours"].append(timed(ours, model, repeats=5))
        problem = Designer(model, roots, radar, solve_dual).problem("receive", V)
        for name, form in forms.items():
            if len(times[name]) < 2 or times[name][-1] < 3:  # a solver that takes seconds is out
                programs[name].load(problem)
                times[name].append(timed(programs[name].solve, *form))
    means = {name: np.mean(seconds[1:]) for name, seconds in times.items()}
    fastest = min(forms, key=means.get)
    return means["ours"], f"CVXPY with {fastest}", means[fastest]


def solvers():
    small = radar_of(8, 4)
    ours, *rival = solve_times(small, 8, 10)
    report("sub-problem, 8 elements, one target", ours, *rival, faster=True)
    stage = stage_times(small, bs.BCRB(), 8, 300).mean()
    report("whole stage, 8 elements, 1,024 points", stage, *rival, faster=True)
    ours, *rival = solve_times(radar_of(32, 3, 5), 5, 6, targets=2, scene=PAPER_PAIR)
    report("sub-problem, 32 elements, two targets", ours, *rival, faster=True)


def scaling():
    matrix = np.random.default_rng(0).normal(size=(1024, 2048)).view(complex)
    product = timed(np.matmul, matrix, matrix, repeats=7)
    for grid in (1024, None):
        pair = stage_times(
            radar_of(32, 3, 5), bs.BCRB(), 5, 20, targets=2, scene=PAPER_PAIR, grid=grid
        )
        report(f"two-target stage, grid={grid}", pair.mean(), "1024³ complex product", product)
    large, small = (stage_times(radar_of(n, 4), bs.BCRB(), 8, 40).mean() for n in (256, 32))
    report("stage at 256 elements", large, "at 32", small)
    for elements, grid in ((8, 1024), (8, None), (64, 1024), (64, None)):
        times = np.median(stage_times(radar_of(elements, 4), bs.BCRB(), 500, 9, grid=grid), axis=0)
        report(f"stage 500, {elements} elements, grid={grid}", times[499], "stage 10", times[9])


def policies():
    for elements, chains, stages in ((8, 4, 8), (64, 1, 14)):
        radar, means = radar_of(elements, chains), {}
        for kind in (
            bs.BCRB,
            bs.Pairwise,
            bs.RandomBeams,
            bs.SteerAtEstimate,
            bs.HiePM,
            bs.Bisection,
        ):
            times = stage_times(radar, kind(), stages, 150)
            means[kind], (median, worst) = times.mean(), 1e3 * np.percentile(times, (50, 99))
            print(
                f"{kind.__name__}, {elements} elements: median {median:.3g} ms, 99% {worst:.3g} ms"
            )
        report(f"Pairwise, {elements} elements", means[bs.Pairwise], "BCRB", means[bs.BCRB])


def many_targets():
    for policy in (bs.RandomBeams(), bs.BCRB(), bs.Pairwise()):
        eight, four = (
            stage_times(radar_of(32, 4), policy, 10, 2, targets=n, grid=None) for n in (8, 4)
        )
        report(f"{type(policy).__name__}, eight targets", eight.mean(), "four", four.mean())


def blocks():
    radar, rng = radar_of(8, 2, 0, noise_variance=None), np.random.default_rng(0)
    beams = bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0).design()
    Y = bs.Scene([20], [1]).measure(radar, beams, rng, samples=1024)

    def feed(parts):
        sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=0)
        for part in parts:
            sensor.update(beams, part)
        sensor.posterior.estimate()

    feed(Y.T[:20])
    report(
        "a block of 1,024 samples",
        timed(feed, [Y], repeats=9),
        "one at a time",
        timed(feed, Y.T),
        faster=True,
    )


def megabytes_so_far():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def peak_megabytes(radar, policy, options):
    stage_times(radar, policy, 3, 0, **options)
    return megabytes_so_far()


def memory():
    joint = radar_of(64, 4, tx=bs.ula(64), tx_chains=4)
    cases = {
        "two targets, 32 elements, 1,024 points": (radar_of(32, 3, 5), bs.BCRB(), {"targets": 2}),
        "joint 64 × 64, BCRB": (joint, bs.BCRB(1), {}),
        "joint 64 × 64, Pairwise": (joint, bs.Pairwise(), {}),
        "eight targets, BCRB": (radar_of(32, 4), bs.BCRB(), {"targets": 8, "grid": None}),
        "eight targets, Pairwise": (radar_of(32, 4), bs.Pairwise(), {"targets": 8, "grid": None}),
    }
    for name, case in cases.items():  # each in a new process, from a server that stays small
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            print(f"peak memory, {name}: {pool.submit(peak_megabytes, *case).result():.0f} MB")


if __name__ == "__main__":
    sections = {f.__name__: f for f in (memory, solvers, scaling, policies, many_targets, blocks)}
    with one_thread:
        for name in sys.argv[1:] or sections:
            sections[name]()
