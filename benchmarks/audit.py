"""An audit of the intervals, over set-ups that are drawn at random across every option.

python benchmarks/audit.py [runs=800] [seed=2033] [jobs=2] [out=FILE.csv] [OPTION=VALUE ...]

The truths come from the prior, and the measurements from the simulator in this file, which takes
nothing from beamseek but its beams. Naming an option, as in `targets=2,3`, narrows the draw.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd

import beamseek as bs

# A value that is listed twice is drawn twice as often.
OPTIONS = {
    "array": ("line8", "line16", "line32", "sparse", "panel"),
    "transmit": (1, 1, 4),
    "departure": ("shared", "shared", "own"),
    "field": ("far", "far", "far", "far", "near", "near_centred"),
    "chains": (1, 2, 2, 3, 4),
    "hardware": ("free", "phase_only", "bits", "subarrays", "codebook"),
    "readings": ("complex", "complex", "power"),
    "noise": ("known", "unknown"),
    "flaws": ("none", "absent", "learnt", "learnt", "given", "echoes"),
    "gains": ("constant", "fluctuating"),
    "samples": (1, 1, 1, 64),
    "targets": (1, 1, 1, 2, 2, 3),
    "motion": ("still", "moving"),
    "snr_db": (0, 10, 20, 30),
    "policy": ("pairwise", "pairwise", "gain", "random"),
    "stages": (10, 40, 80),
}
AZIMUTHS, ELEVATIONS, DEPARTURES = (-60.0, 60.0), (-30.0, 30.0), (-50.0, 50.0)
DISTANCES = np.array([1.2, 12.0])  # in apertures; a small array resolves only the nearer ones
PHASE_ERROR_DEG, GAIN_ERROR_DB = 10.0, 1.0
ECHO_POWER, ECHO_SPREAD_DEG = 0.03, 4.0  # three for each target, from close beside it
RATE_DEG_S, DRIFT_DEG_S, JUMPS = 0.3, 0.03, 1e-3
TRACKED_STAGES = 40
DRAWS = 100
SPARSE = 0.5 * np.array([0, 1, 2, 6, 10, 14, 17, 20, 23])  # a restricted difference basis


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def drawn_set_up(rng, options):
    """One value of each option. Combinations that beamseek refuses are drawn again."""
    for _ in range(10_000):
        set_up = {name: values[rng.integers(len(values))] for name, values in options.items()}
        fluctuating, passive = set_up["gains"] == "fluctuating", set_up["transmit"] == 1
        if set_up["samples"] > 1 and not (
            passive and fluctuating and set_up["readings"] == "complex"
        ):
            continue
        if passive and set_up["departure"] == "own":
            continue
        if set_up["chains"] == 1 and fluctuating and set_up["noise"] == "unknown":
            continue
        if set_up["motion"] == "moving" and len(options["stages"]) > 1:
            set_up["stages"] = TRACKED_STAGES
        return set_up
    raise SystemExit("beamseek refuses every set-up with these options")


def positions_of(name):
    """(N, 3), in wavelengths."""
    if name == "panel":
        x, z = np.meshgrid(0.5 * np.arange(4), 0.5 * np.arange(4))
        return np.column_stack([x.ravel(), np.zeros(16), z.ravel()])
    x = SPARSE if name == "sparse" else 0.5 * np.arange(int(name.removeprefix("line")))
    return np.outer(x, (1, 0, 0))


def steering(positions, directions_deg, distances=None):
    """(…, N) for (…, 2) azimuths and elevations. With (…) distances, from the paths' lengths."""
    azimuth, elevation = np.radians(np.moveaxis(directions_deg, -1, 0))
    level = np.cos(elevation)
    unit = np.stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)], axis=-1)
    if distances is None:
        return np.exp(2j * np.pi * unit @ positions.T)
    paths = np.linalg.norm((distances[..., None] * unit)[..., None, :] - positions, axis=-1)
    return np.exp(-2j * np.pi * (paths - distances[..., None]))


def moved(points, steps_deg):
    """The distance's logarithm moves as an angle does in radians."""
    distances = points[..., 3:] * np.exp(np.radians(steps_deg[..., 3:]))
    return np.concatenate([(points + steps_deg)[..., :3], distances], axis=-1)


class Simulation:
    """The truth of one run. A point is an azimuth, an elevation, a departure and a distance."""

    def __init__(self, set_up, rng):
        self.set_up, self.rng = set_up, rng
        self.rx = positions_of(set_up["array"])
        self.tx = np.outer(0.5 * np.arange(set_up["transmit"]), (1, 0, 0))
        if set_up["field"] == "near_centred":
            self.rx, self.tx = self.rx - self.rx.mean(axis=0), self.tx - self.tx.mean(axis=0)
        elevations = ELEVATIONS if set_up["array"] == "panel" else (0.0, 0.0)
        departures = DEPARTURES if set_up["departure"] == "own" else (0.0, 0.0)
        aperture = np.linalg.norm(np.ptp(self.rx, axis=0))
        distances = (1.0, 1.0) if set_up["field"] == "far" else aperture * DISTANCES
        self.low, self.high = np.transpose([AZIMUTHS, elevations, departures, distances])
        self.unknown = self.high > self.low
        count = set_up["targets"]
        self.points = rng.uniform(self.low, self.high, (count, 4))
        self.rates = RATE_DEG_S * rng.normal(size=(count, 4)) * self.unknown
        self.gains = normal(rng, count)
        self.rx_errors = self.element_errors(len(self.rx))
        self.tx_errors = self.element_errors(len(self.tx))
        self.echo_gains = np.sqrt(ECHO_POWER / 3) * normal(rng, count, 3)
        self.echo_gains *= set_up["flaws"] == "echoes"
        self.echo_offsets = ECHO_SPREAD_DEG * rng.normal(size=(count, 3, 4)) * self.unknown

    def element_errors(self, elements):
        if self.set_up["flaws"] not in ("learnt", "given") or elements == 1:
            return np.ones(elements)
        decibels = GAIN_ERROR_DB * self.rng.normal(size=elements)
        phases = np.radians(PHASE_ERROR_DEG) * self.rng.normal(size=elements)
        return 10 ** (decibels / 20) * np.exp(1j * phases)

    def channels(self, points):
        """A wave goes out from each transmit element and back to each receive element."""
        distances = points[..., 3] if self.unknown[3] else None
        receive = steering(self.rx, points[..., :2], distances)
        transmit = steering(self.tx, points[..., :2], distances)
        if self.set_up["departure"] == "own":
            transmit = steering(self.tx, points[..., [2, 2]] * (1, 0))
        return (self.rx_errors * receive)[..., :, None] * (self.tx_errors * transmit)[..., None, :]

    def paths(self):
        echoes = self.channels(moved(self.points[:, None], self.echo_offsets))
        return self.channels(self.points) + np.einsum("le,lert->lrt", self.echo_gains, echoes)

    def measure(self, beams):
        rng, set_up, paths = self.rng, self.set_up, self.paths()
        gains = self.gains[:, None]
        if set_up["gains"] == "fluctuating":
            gains = normal(rng, len(paths), set_up["samples"])
        signal = np.einsum("ls,lrm->rsm", gains, paths @ beams.V).reshape(len(self.rx), -1)
        Y = beams.W.conj().T @ (signal + normal(rng, *signal.shape))
        return Y if set_up["readings"] == "complex" else 20 * np.log10(np.abs(Y))

    def move(self):
        """One second passes. The acceleration is white noise, and a target turns back at an end."""
        rng, shape = self.rng, self.points.shape
        kick, rest = DRIFT_DEG_S * rng.normal(size=(2, *shape)) * self.unknown
        self.points = moved(self.points, self.rates + kick / 2 + rest / np.sqrt(12))
        self.rates = self.rates + kick
        inside = np.clip(self.points, self.low, self.high)
        self.rates[inside != self.points] *= -1
        self.points = 2 * inside - self.points
        for target in np.flatnonzero(rng.random(shape[0]) < JUMPS):
            self.points[target] = rng.uniform(self.low, self.high)
            self.rates[target] = RATE_DEG_S * rng.normal(size=4) * self.unknown
        self.gains = self.gains * np.exp(2j * np.pi * rng.random(shape[0]))


def hardware_of(set_up, simulation):
    elements, chains = len(simulation.rx), set_up["chains"]
    if set_up["hardware"] == "subarrays":
        wiring = [each.tolist() for each in np.array_split(np.arange(elements), chains)]
        return {"rx_wiring": wiring, "phase_bits": 6}
    if set_up["hardware"] == "codebook":
        aims = simulation.rng.uniform(simulation.low[:2], simulation.high[:2], (3 * elements, 2))
        codebooks = {"rx_codebook": steering(simulation.rx, aims).T}
        if set_up["departure"] == "own":
            aims = np.linspace((DEPARTURES[0], 0), (DEPARTURES[1], 0), 8)
            codebooks["tx_codebook"] = steering(-simulation.tx, aims).T
        return codebooks
    return {"free": {}, "phase_only": {"phase_only": True}, "bits": {"phase_bits": 3}}[
        set_up["hardware"]
    ]


def sensor_of(set_up, simulation, seed):
    one_side = np.radians(PHASE_ERROR_DEG) ** 2 + (GAIN_ERROR_DB * np.log(10) / 20) ** 2
    given = one_side * (1 + (set_up["transmit"] > 1))
    radar = bs.Radar(
        tx=bs.array_at(-simulation.tx[:, 0]),
        rx=bs.array_at(simulation.rx),
        rx_chains=set_up["chains"],
        power=10 ** (set_up["snr_db"] / 10),
        noise_variance=1.0 if set_up["noise"] == "known" else None,
        mismatch={"none": 0.0, "given": given}.get(set_up["flaws"]),
        measures="complex" if set_up["readings"] == "complex" else "power_db",
        **hardware_of(set_up, simulation),
    )
    distances = simulation.low[3], simulation.high[3]
    prior = bs.Prior(
        set_up["targets"],
        AZIMUTHS,
        gains=set_up["gains"],
        motion=bs.Motion(RATE_DEG_S, DRIFT_DEG_S, JUMPS) if set_up["motion"] == "moving" else None,
        elevation_range_deg=ELEVATIONS if set_up["array"] == "panel" else None,
        departure_range_deg=DEPARTURES if set_up["departure"] == "own" else None,
        distance_range_wavelengths=distances if simulation.unknown[3] else None,
    )
    policies = {"pairwise": bs.Pairwise(), "gain": bs.Pairwise("gain"), "random": bs.RandomBeams()}
    return bs.Sensor(radar, prior, policies[set_up["policy"]], seed=seed)


def scored(estimate, simulation, points):
    """The share of the intervals that hold these points, and whether any is grossly missed.

    That is further out than five half-widths, and than a tenth of a beam. A distance d counts as
    the angle D / 4d, in which a beam of the aperture D is about as wide as in azimuth. The error
    and the half-width are those of the angles.
    """
    fields = [
        (estimate.angles_deg, estimate.interval_deg),
        (estimate.elevations_deg, estimate.elevation_interval_deg),
        (estimate.departures_deg, estimate.departure_interval_deg),
        (estimate.distances_wavelengths, estimate.distance_interval_wavelengths),
    ]
    held = [each for each in fields if each[0] is not None]
    found, intervals = (np.stack(parts, axis=1) for parts in zip(*held, strict=True))
    points = points.copy()
    receive, transmit = np.ptp(simulation.rx[:, 0]), np.ptp(simulation.tx[:, 0])
    near = int(simulation.unknown[3])
    for values in (found, intervals, points) if near else ():
        values[:, -1] = -np.degrees(receive / 4 / values[:, -1])
    true = min(map(np.array, permutations(points)), key=lambda each: np.sum((each - found) ** 2))
    errors, half_widths = np.abs(found - true), np.diff(intervals)[..., 0] / 2
    apertures = [receive, receive, transmit, receive]
    if not simulation.unknown[2]:
        apertures = 4 * [receive + transmit]
    beam_deg = np.degrees(1 / (np.array(apertures)[simulation.unknown] + 0.5))
    covered = (intervals[..., 0] <= true) & (true <= intervals[..., 1])
    angles = slice(len(held) - near)
    return {
        "covered": covered.mean(),
        "distance_covered": covered[:, -1].mean() if near else np.nan,
        "error": np.median(errors[:, angles]),
        "half_width": np.median(half_widths[:, angles]),
        "gross": np.any((errors > 5 * half_widths) & (errors > beam_deg / 10)),
    }


def foreseen(posterior, estimate, simulation):
    """The chance of a gross miss by the posterior's own account: its far tails and lesser modes."""
    draws = posterior.sample(DRAWS, 0)
    fields = draws.angles_deg, draws.elevations_deg, draws.departures_deg
    fields = [each for each in (*fields, draws.distances_wavelengths) if each is not None]
    return np.mean([scored(estimate, simulation, each)["gross"] for each in np.stack(fields, 2)])


def formable(signal, codebook, wiring, radar):
    """The one beam, of unit norm, that takes the most of a signal."""
    if codebook is not None:
        options = codebook.T
    else:
        reaches = [np.isin(range(len(signal)), chain) for chain in wiring or [range(len(signal))]]
        options = np.array(reaches) * (np.sign(signal) if radar.phase_only else signal)
        if radar.phase_bits:
            step = 2 * np.pi / 2**radar.phase_bits
            turned = np.angle(options) / step + np.linspace(0, 1, 32)[:, None, None]
            options = np.vstack((options != 0) * np.exp(1j * step * np.round(turned)))
    options = options / np.linalg.norm(options, axis=1, keepdims=True)
    return options[np.abs(options.conj() @ signal).argmax()]


def link_scored(sensor, simulation):
    """The loss of the best beams in the next stage's channel, and what the sensor expects of it."""
    radar, beams, gains = sensor.posterior.radar, sensor.best_beams(), simulation.gains
    if simulation.set_up["gains"] == "fluctuating":
        gains = normal(simulation.rng, len(gains))
    H = np.tensordot(gains, simulation.paths(), 1)
    powers = [np.abs(beams.W.conj().T @ H @ beams.V).item() ** 2]
    powers[0] /= np.linalg.norm(beams.W) ** 2 * radar.power
    for v in np.linalg.svd(H)[2][: len(gains)].conj():
        for _ in range(6):
            w = formable(H @ v, radar.rx_codebook, radar.rx_wiring, radar)
            v = formable(H.conj().T @ w, radar.tx_codebook, None, radar)
        powers.append(np.abs(w.conj() @ H @ v) ** 2)
    loss = 10 * np.log10(max(powers) / powers[0])
    return {"loss": loss, "expected": sensor.posterior.expected_loss_db()}


def audited(options, seed, run):
    rng = np.random.default_rng([seed, run])
    set_up = drawn_set_up(rng, options)
    simulation, started = Simulation(set_up, rng), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bs.BeamseekWarning)
        sensor = sensor_of(set_up, simulation, rng)
        caught.clear()  # what it says of the array alone is no doubt about this run
        for stage in range(set_up["stages"]):
            if stage and set_up["motion"] == "moving":
                simulation.move()
                sensor.predict(1.0)
            beams = sensor.design()
            sensor.update(beams, simulation.measure(beams))
        estimate = sensor.estimate()
        result = scored(estimate, simulation, simulation.points[:, simulation.unknown])
        result |= link_scored(sensor, simulation)
        result["foreseen"] = 0.0 if caught else foreseen(sensor.posterior, estimate, simulation)
    warning = str(caught[0].message) if caught else ""
    return (
        {"run": run, **set_up, **result}
        | {"confident_miss": result["gross"] and not caught, "warned": bool(caught)}
        | {"seconds": time.process_time() - started, "warning": warning}
    )


def summary(runs):
    held = runs[runs["covered"] == 1]
    return {
        "runs": len(runs),
        "coverage": runs["covered"].mean(),
        "of distances": runs["distance_covered"].mean(),
        "confident misses": int(runs["confident_miss"].sum()),
        "foreseen": runs["foreseen"].sum(),
        "error": runs["error"].median(),
        "half-width": runs["half_width"].median(),
        "ratio": runs["half_width"].median() / runs["error"].median(),
        "false alarms": held["warned"].mean(),
        "loss (dB)": runs["loss"].mean(),
        "expected": runs["expected"].mean(),
        "seconds": runs["seconds"].mean(),
    }


def report(runs):
    """A row for all runs, and one for each value of each option."""
    rows = {("all", ""): summary(runs)}
    for name in OPTIONS:
        if runs[name].nunique() > 1:
            rows |= {(name, value): summary(some) for value, some in runs.groupby(name)}
    return pd.DataFrame.from_dict(rows, orient="index")


def main(arguments):
    given = dict(argument.split("=", 1) for argument in arguments)
    count, seed = int(given.pop("runs", 800)), int(given.pop("seed", 2033))
    jobs, out = int(given.pop("jobs", 2)), given.pop("out", None)
    options = dict(OPTIONS)
    for name, values in given.items():
        options[name] = tuple(map(type(OPTIONS[name][0]), values.split(",")))
    with ProcessPoolExecutor(jobs) as pool:
        runs = pd.DataFrame(pool.map(partial(audited, options, seed), range(count)))
    if out:
        runs.to_csv(out, index=False)
    print(report(runs).round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1:])
