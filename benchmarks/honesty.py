"""The figures in docs/honesty.md: errors, coverage and widths away from the ideal model.

python benchmarks/honesty.py [SECTION ...] [data=FOLDER]

Sections that read recordings need the folder that docs/honesty.md describes.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import beamseek as bs

SEED = 2026
BENCH = {"noise_variance": None, "gains": "fluctuating"}


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def scored(sensor, measure, stages, angles_deg, elevations_deg=None):
    """One run: the worst target's error, the share covered, the half-width, and any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = sensor.run(measure, stages)
    return score(estimate, angles_deg, elevations_deg) | {"warned": bool(caught)}


def score(estimate, angles_deg, elevations_deg=None):
    true, (low, high) = np.sort(np.ravel(angles_deg)), estimate.interval_deg.T
    errors, more = np.abs(estimate.angles_deg - true), {}
    if elevations_deg is not None:
        found, real = (
            unit(estimate.angles_deg, estimate.elevations_deg),
            unit(angles_deg, elevations_deg),
        )
        apart = np.degrees(np.arccos(np.minimum(found @ real.T, 1)))
        errors, paired = apart.min(axis=0), apart.argmin(axis=1)
        true, above = np.ravel(angles_deg)[paired], np.ravel(elevations_deg)[paired]
        below, over = estimate.elevation_interval_deg.T
        more = {"elevation_covered": np.mean((below <= above) & (above <= over))}
    covered = np.mean((low <= true) & (true <= high))
    return {"error": errors.max(), "covered": covered, "half_width": np.mean(high - low) / 2} | more


def unit(azimuths_deg, elevations_deg):
    az, el = np.radians([np.ravel(azimuths_deg), np.ravel(elevations_deg)])
    return np.column_stack([np.cos(el) * np.sin(az), np.cos(el) * np.cos(az), np.sin(el)])


def show(title, runs):
    frame = pd.DataFrame(runs)
    line = {
        "runs": len(frame),
        "rms": np.sqrt(np.mean(frame["error"] ** 2)),
        "median": frame["error"].median(),
    }
    line |= {"half_width": frame.pop("half_width").median()} | dict(
        frame.drop(columns="error").mean()
    )
    print(f"{title}: " + ", ".join(f"{key} {value:.3g}" for key, value in line.items()), flush=True)


def line_runs(
    elements,
    snr_db,
    stages,
    *,
    chains=2,
    gains="constant",
    policy=None,
    true=None,
    trials=200,
    rayleigh=False,
    **radar,
):
    """One target. `true(rng, trial, array)` gives its angle and its real response."""
    radar = bs.Radar(rx=bs.ula(elements), rx_chains=chains, power=10 ** (snr_db / 10), **radar)
    for trial in range(trials):
        rng = np.random.default_rng([SEED, trial])
        angle, response = (true or ideal)(rng, trial, radar.rx)
        steady = normal(rng, 1) if rayleigh else np.exp(2j * np.pi * rng.random())

        def measure(beams, rng=rng, response=response, steady=steady):
            gain = normal(rng, 1) if gains == "fluctuating" else steady
            return beams.W.conj().T @ (gain * response * beams.V[0] + normal(rng, elements))

        sensor = bs.Sensor(radar, bs.Prior(gains=gains), policy or bs.Pairwise(), seed=SEED + trial)
        yield scored(sensor, measure, stages, angle)


def ideal(rng, trial, array):
    angle = rng.uniform(-60, 60)
    return angle, array.response(angle)


def element_errors(rng, trial, array):
    """10° and 1 dB rms."""
    angle, response = ideal(rng, trial, array)
    decibels, degrees = rng.normal(size=(2, array.elements)) * [[1], [10]]
    return angle, response * 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))


def echoes(rng, trial, array):
    """Three, from anywhere, of −10 dB together."""
    angle, response = ideal(rng, trial, array)
    return angle, response + (0.1 / 3) ** 0.5 * normal(rng, 3) @ array.response(
        rng.uniform(-90, 90, 3)
    )


def unknown_noise(data):
    for elements, gains, snr_db in (
        (8, "fluctuating", 10),
        (8, "fluctuating", 20),
        (16, "constant", 10),
    ):
        for noise in (1.0, None):
            runs = line_runs(elements, snr_db, 10, gains=gains, noise_variance=noise)
            show(f"{elements} elements, {gains}, {snr_db} dB, noise {noise}", runs)


def against_random(data):
    for chains, snr_db, policy in product(
        (1, 2, 3), (-10, 0, 10, 30), (bs.Pairwise(), bs.RandomBeams())
    ):
        gains = "constant" if chains == 1 else "fluctuating"
        runs = line_runs(
            8, snr_db, 10, chains=chains, gains=gains, policy=policy, noise_variance=None
        )
        show(f"{chains} chains, {snr_db} dB, {policy}", runs)


def true_model(data):
    for gains, noise, mismatch in product(("constant", "fluctuating"), (1.0, None), (0.0, None)):
        for snr_db, stages in ((-10, 8), (10, 1)):
            runs = line_runs(
                8,
                snr_db,
                stages,
                gains=gains,
                rayleigh=True,
                noise_variance=noise,
                mismatch=mismatch,
            )
            show(f"{gains}, noise {noise}, mismatch {mismatch}, {snr_db} dB, {stages} stages", runs)


def mismatch(data):
    cases = {"ideal": ideal, "element errors": element_errors, "echoes": echoes}
    if data:
        street = dict(np.load(data / "raytraced" / "street.npz"))
        cases["street"] = lambda rng, n, _: (
            street["true_angle_deg"][n % 100],
            street["channel"][n % 100],
        )
    for (name, true), snr_db, level in product(cases.items(), (10, 20), (0.0, None)):
        show(
            f"{name}, {snr_db} dB, mismatch {level}",
            line_runs(16, snr_db, 8, true=true, mismatch=level),
        )
    for (name, true), snr_db in product(cases.items(), (10, 20)):
        for level in (0.0, None) if true is ideal else (None,):
            runs = line_runs(16, snr_db, 8, true=true, mismatch=level, **BENCH)
            show(f"bench: {name}, {snr_db} dB, mismatch {level}", runs)


def ray_traced_radar(data):
    scenes, tx = dict(np.load(data / "raytraced" / "radar.npz")), bs.array_at(-0.5 * np.arange(8))
    for (count, trials), snr_db in product(((1, 200), (2, 50)), (10, 20)):
        radar = bs.Radar(
            tx=tx, rx=bs.ula(8), tx_chains=2, rx_chains=2, power=10 ** (snr_db / 10), mismatch=None
        )
        runs = []
        for trial in range(trials):
            rng, H = np.random.default_rng([SEED, trial]), scenes[f"channel_{count}"][trial % 50]

            def measure(beams, rng=rng, H=H):
                return beams.W.conj().T @ (H @ beams.V + normal(rng, 8, 2))

            sensor = bs.Sensor(radar, bs.Prior(count), bs.Pairwise(), seed=SEED + trial)
            runs.append(scored(sensor, measure, 8, scenes[f"true_angles_deg_{count}"][trial % 50]))
        show(f"radar, {count} targets, {snr_db} dB", runs)


def replayed(radar, prior, policy, packets, seed, *truth):
    rows = iter(packets)
    sensor = bs.Sensor(radar, prior, policy, seed=SEED + seed)
    return scored(sensor, lambda beams: beams.W.conj().T @ next(rows), len(packets), *truth)


def bluetooth(data):
    links, prior = (
        dict(np.load(data / "bluetooth" / "links.npz")),
        bs.Prior(1, (-80, 80), gains="fluctuating"),
    )
    for level, policy in ((0.0, bs.Pairwise()), (None, bs.Pairwise()), (None, bs.RandomBeams())):
        radar = bs.Radar(rx=bs.ula(4, 0.293), rx_chains=2, noise_variance=None, mismatch=level)
        each = enumerate(zip(links["snapshots"], links["true_angle_deg"], strict=True))
        show(
            f"links, mismatch {level}, {policy}",
            (replayed(radar, prior, policy, x, n, az) for n, (x, az) in each),
        )


def bluetooth_panel(data):
    links = dict(np.load(data / "bluetooth" / "panel.npz"))
    radar = bs.Radar(
        rx=bs.array_at(links["positions_wavelengths"]),
        rx_chains=4,
        noise_variance=None,
        mismatch=None,
    )
    prior = bs.Prior(1, (-80, 80), gains="fluctuating", elevation_range_deg=(-70, 70))
    each = enumerate(
        zip(links["snapshots"], links["true_angle_deg"], links["true_elevation_deg"], strict=True)
    )
    show(
        "panel links",
        (replayed(radar, prior, bs.Pairwise(), x, n, az, el) for n, (x, az, el) in each),
    )


def drive(data):
    tracks, rng = dict(np.load(data / "raytraced" / "drive.npz")), np.random.default_rng(SEED)
    radar = bs.Radar(
        rx=bs.array_at(tracks["positions_wavelengths"]), rx_chains=4, power=10, mismatch=None
    )
    prior, runs = (
        bs.Prior(1, (-70, 70), motion=bs.Motion(0.5, 0.05), elevation_range_deg=(-40, 10)),
        [],
    )
    for steps in zip(
        tracks["channel"], tracks["true_angle_deg"], tracks["true_elevation_deg"], strict=True
    ):
        sensor = bs.Sensor(radar, prior, bs.Pairwise(), seed=rng)
        for channel, az, el in zip(*steps, strict=True):

            def measure(beams, channel=channel):
                return beams.W.conj().T @ (channel * beams.V[0] + normal(rng, 64))

            runs.append(scored(sensor, measure, 1, az, el))
            sensor.predict(1.0)
    show("drive", runs)


def scene_runs(radar, prior, policy, stages, trials, draw):
    for trial in range(trials):
        rng = np.random.default_rng([SEED, trial])
        scene, sensor = draw(rng), bs.Sensor(radar, prior, policy, seed=SEED + trial)
        elevations = scene.elevations_deg if prior.elevation_range_deg else None
        yield scored(
            sensor,
            lambda b, s=scene, r=rng: s.measure(radar, b, r),
            stages,
            scene.angles_deg,
            elevations,
        )


def phases(rng, count):
    return np.exp(2j * np.pi * rng.random(count))


def three_targets(data):
    radar = bs.Radar(rx=bs.ula(64), rx_chains=3, power=1e4)
    runs = scene_runs(
        radar,
        bs.Prior(3),
        bs.RandomBeams(),
        2,
        200,
        lambda rng: bs.Scene(rng.uniform(-60, 60, 3), phases(rng, 3)),
    )
    show("three targets, two random stages, 40 dB", runs)


def several_targets(data):
    def unequal(rng):
        return bs.Scene(
            rng.permutation([rng.uniform(-60, -5), rng.uniform(5, 60)]), phases(rng, 2) * [1, 0.1]
        )

    radar = bs.Radar(rx=bs.ula(16), rx_chains=2, power=100, noise_variance=None)
    runs = scene_runs(radar, bs.Prior(2), bs.Pairwise(), 12, 200, unequal)
    show(
        "two targets 20 dB apart, unknown noise",
        (run | {"within_2": run["error"] < 2} for run in runs),
    )

    def apart(rng):
        while True:
            az, el = rng.uniform([[-60], [-30]], [[60], [30]], (2, 3))
            if np.triu(unit(az, el) @ unit(az, el).T, 1).max() < np.cos(np.radians(26)):
                return bs.Scene(az, phases(rng, 3), elevations_deg=el)

    radar = bs.Radar(rx=bs.upa(8, 8), rx_chains=4, power=10)
    runs = scene_runs(
        radar, bs.Prior(3, elevation_range_deg=(-30, 30)), bs.Pairwise(), 12, 40, apart
    )
    show("three targets before a panel", (run | {"within_1": run["error"] < 1} for run in runs))


def crossing(data):
    radar, runs = bs.Radar(rx=bs.ula(32), rx_chains=4, power=10**0.5), []
    for trial in range(50):
        rng = np.random.default_rng([SEED, trial])
        sensor = bs.Sensor(
            radar,
            bs.Prior(2, gains="fluctuating", motion=bs.Motion(0.3, 0.03)),
            bs.Pairwise(),
            seed=rng,
        )
        for stage, angles in enumerate(
            rng.uniform(-30, 30) + np.outer(np.arange(-45, 30), [0.3, -0.3])
        ):
            beams = sensor.design()
            sensor.update(beams, bs.Scene(angles, normal(rng, 2)).measure(radar, beams, rng))
            runs += [score(sensor.posterior.estimate(), angles)] if stage >= 20 else []
            sensor.predict(1.0)
    show("two targets that cross", (run | {"within_2": run["error"] < 2} for run in runs))


def two_peaked_prior(data):
    angles = np.linspace(-60, 60, 1201)
    weights = np.exp(-(((angles + 25) / 4) ** 2) / 2) + 0.5 * np.exp(
        -(((angles - 30) / 8) ** 2) / 2
    )

    def draw(rng):
        return bs.Scene(
            rng.choice(angles, 1, p=weights / weights.sum()) + rng.uniform(-0.05, 0.05),
            normal(rng, 1),
        )

    radar = bs.Radar(rx=bs.ula(8), rx_chains=2)
    show(
        "a two-peaked prior",
        scene_runs(radar, bs.Prior(density=(angles, weights)), bs.Pairwise(), 3, 2000, draw),
    )


def flawed(array, rng, phase_deg=10.0, gain_db=1.0):
    decibels, degrees = rng.normal(size=(2, array.elements)) * [[gain_db], [phase_deg]]
    return array.calibrated(10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))


def bench_radar(array, snr_db, **options):
    return bs.Radar(
        rx=array,
        rx_chains=2,
        power=10 ** (snr_db / 10),
        noise_variance=None,
        mismatch=None,
        **options,
    )


def bench_runs(radar, policy, stages, trials, draw, samples=1):
    """A gain of fixed size and random phase. `draw` gives the angle and the real array."""
    for trial in range(trials):
        rng = np.random.default_rng([SEED, trial])
        angle, array = draw(rng)

        def measure(beams, rng=rng, angle=angle, array=array):
            scene = bs.Scene([angle], phases(rng, 1), rx=array)
            return scene.measure(radar, beams, rng, samples=samples)

        sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), policy, seed=SEED + trial)
        yield scored(sensor, measure, stages, angle)


def blocks(data, trials=200):
    """Eight blocks of 128 samples at 6 dB, from elements whose phases err by 5°."""
    for elements, policy in product((4, 8), (bs.Pairwise(), bs.RandomBeams())):
        radar = bench_radar(bs.ula(elements), 6)

        def draw(rng, array=radar.rx):
            return rng.uniform(-60, 60), flawed(array, rng, 5.0, 0.0)

        show(
            f"blocks, {elements} elements, {policy}",
            bench_runs(radar, policy, 8, trials, draw, 128),
        )


def alias(data, trials=200):
    """Elements 0.8 wavelengths apart, and a truth whose alias is within 1° of the range's end."""
    for snr_db, policy in product((10, 20), (bs.Pairwise(), bs.RandomBeams())):
        radar = bench_radar(bs.ula(8, 0.8), snr_db)

        def draw(rng, array=radar.rx):
            outer = rng.choice([-1, 1]) * rng.uniform(59, 61)
            inner = np.degrees(np.arcsin(np.sin(np.radians(outer)) - np.sign(outer) / 0.8))
            return outer if abs(outer) < 60 and rng.random() < 0.65 else inner, flawed(array, rng)

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the element spacing")
            runs = bench_runs(radar, policy, 24, trials, draw)
            show(
                f"a near alias, {snr_db} dB, {policy}",
                (run | {"on_the_alias": run["error"] > 5 * run["half_width"] + 10} for run in runs),
            )


def phaser(data, trials=25):
    """The Phaser's two subarrays, for 300 stages."""
    for bits, snr_db in product((6, 7), (10, 20)):
        wiring = [[0, 1, 2, 3], [4, 5, 6, 7]]
        radar = bench_radar(bs.ula(8), snr_db, rx_wiring=wiring, phase_bits=bits)
        runs = bench_runs(
            radar, bs.Pairwise(), 300, trials, lambda rng: (rng.uniform(-55, 55), None)
        )
        show(
            f"the Phaser, {bits} bits, {snr_db} dB",
            (run | {"lost": run["error"] > 2} for run in runs),
        )


def poor_array(data, trials=200):
    """Blocks from an array with a mismatch of −9 dB."""
    radar = bench_radar(bs.ula(8), 10)

    def draw(rng):
        return rng.uniform(-60, 60), radar.rx.calibrated(1 + 10 ** (-9 / 20) * normal(rng, 8))

    show("a mismatch of −9 dB", bench_runs(radar, bs.Pairwise(), 16, trials, draw, 128))


def ordered_stages(radar, trial):
    """24 stages of random beams, and then 90 of sum and difference beams, on a flawed array."""
    rng, elements = np.random.default_rng([SEED, trial]), radar.rx.elements
    angle, array = rng.uniform(-55, 55), flawed(radar.rx, rng)
    aimed, taper = radar.rx.response(angle), np.arange(elements) - (elements - 1) / 2
    random = [normal(rng, elements, 2) for _ in range(24)]
    stages = []
    for W in random + 90 * [np.column_stack([aimed, taper * aimed])]:
        beams, scene = bs.Beams(radar.power**0.5, W), bs.Scene([angle], normal(rng, 1), rx=array)
        stages.append((beams, scene.measure(radar, beams, rng)))
    return angle, stages


def order_of_stages(data, trials=50):
    """The run that widens most is also given to the tests' Markov chain on the whole model."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from oracles.bench_chain import angle_draws

    for elements, snr_db in product((8, 16), (10, 20)):
        radar, ratios = bench_radar(bs.ula(elements), snr_db), []
        for trial in range(trials):
            stages = ordered_stages(radar, trial)[1]
            first, all_stages, backwards = (
                width_after(radar, each) for each in (stages[:24], stages, stages[::-1])
            )
            ratios.append((all_stages / first, abs(backwards / all_stages - 1)))
        wider, changed = np.transpose(ratios)

        angle, stages = ordered_stages(radar, wider.argmax())
        positions, rng = radar.rx.positions_wavelengths[:, 0], np.random.default_rng(SEED)
        early, late = (
            np.ptp(np.quantile(angle_draws(each, positions, angle, rng, 12_000), (0.025, 0.975)))
            for each in (stages[:24], stages)
        )
        print(
            f"{elements} elements, {snr_db} dB: 90 more stages make the width "
            f"{np.median(wider):.2f} times as large; over 1.2 in {np.sum(wider > 1.2)} runs, "
            f"and at most {wider.max():.2f}, where the chain gives {late / early:.2f}; "
            f"reversing changes it by {np.median(changed):.1%} (at most {changed.max():.1%})",
            flush=True,
        )


def width_after(radar, stages):
    sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=SEED)
    for stage in stages:
        sensor.update(*stage)
    return np.ptp(sensor.posterior.estimate().interval_deg)


def main(sections):
    named = dict(argument.partition("=")[::2] for argument in sys.argv[1:])
    data = Path(named.pop("data")) if "data" in named else None
    for name in named or sections:
        sections[name](data)


if __name__ == "__main__":
    simulated = (
        unknown_noise,
        against_random,
        true_model,
        mismatch,
        three_targets,
        several_targets,
        crossing,
        two_peaked_prior,
        blocks,
        alias,
        phaser,
        poor_array,
        order_of_stages,
    )
    recorded = (
        (ray_traced_radar, bluetooth, bluetooth_panel, drive)
        if "data=" in " ".join(sys.argv)
        else ()
    )
    main({section.__name__: section for section in (*simulated, *recorded)})
