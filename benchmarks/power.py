"""The figures for power-only radios in docs/honesty.md.

python benchmarks/power.py [SECTION ...]
"""

import numpy as np
from honesty import SEED, main, scored, show

import beamseek as bs

PUBLISHED_RAD2 = {0: 0.070099, 10: 0.010695, 20: 0.0014558}  # Sohrabi et al.'s LSTM that sees |y|


def sector_radar(angles_deg, power_db):
    sectors = bs.measured_sectors(angles_deg, power_db)
    return bs.Radar(
        rx=sectors, rx_chains=1, measures="power_db", noise_variance=None, mismatch=None
    )


def loss_db(radar, powers_db, estimate):
    """The best reading, less that of the sector which the table favours at the estimate."""
    return powers_db.max() - powers_db[np.abs(radar.rx.response(estimate.angles_deg[0])).argmax()]


def irregular_sectors(data):
    """36 two-bit beams of 12 elements with large phase errors, read to 1.5 dB."""
    rng, array, angles = np.random.default_rng(SEED), bs.ula(12), np.arange(-60, 60.1)
    aimed = np.angle(array.response(rng.uniform(-60, 60, 36))) + rng.normal(0, 0.8, (36, 12))
    weights = np.exp(0.5j * np.pi * np.round(aimed / (np.pi / 2)))
    radar = sector_radar(
        angles, 10 * np.log10(np.abs(array.response(angles) @ weights.conj().T) ** 2 + 2)
    )
    for policy, probes in ((bs.Pairwise(), 4), (bs.RandomBeams(), 6)):
        runs = []
        for trial in range(300):
            rng = np.random.default_rng([SEED, trial])
            angle, sensor = (
                rng.uniform(-60, 60),
                bs.Sensor(radar, bs.Prior(), policy, seed=SEED + trial),
            )
            true = 20 * np.log10(np.abs(radar.rx.response(angle))) + rng.uniform(-70, -50)
            run = scored(
                sensor,
                lambda b, y=true, r=rng: y[b.rx_indices] + r.normal(0, 1.5, 1),
                probes,
                angle,
            )
            runs.append(run | {"loss_db": loss_db(radar, true, sensor.posterior.estimate())})
        show(f"{probes} probes, {policy}", runs)


def published(data):
    """Fades make nearly all the error, so the gain's power is stratified towards them."""
    for snr_db, theirs in PUBLISHED_RAD2.items():
        radar = bs.Radar(rx=bs.ula(64), rx_chains=1, power=10 ** (snr_db / 10), measures="power_db")
        trials, deep, errors = 400, 0.5 / radar.power, []
        for trial in range(trials):
            rng = np.random.default_rng([SEED, trial])
            share = (trial + rng.random()) / trials
            power = deep * share / (1 - share)  # whose density is deep / (power + deep)²
            scene = bs.Scene(rng.uniform(-60, 60, 1), [min(power, 50) ** 0.5])
            sensor = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), seed=SEED + trial)
            run = scored(
                sensor,
                lambda b, s=scene, r=rng, at=radar: s.measure(at, b, r),
                14,
                scene.angles_deg,
            )
            errors.append(
                np.radians(run["error"]) ** 2 * np.exp(-power) * (power + deep) ** 2 / deep
            )
        ratio, spread = np.mean(errors) / theirs, 1.96 * np.std(errors) / trials**0.5 / theirs
        print(
            f"{snr_db} dB: {ratio:.2f} ± {spread:.2f} times the published LSTM's error", flush=True
        )


if __name__ == "__main__":
    main({section.__name__: section for section in (irregular_sectors, published)})
