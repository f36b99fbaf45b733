"""The figures in docs/results.md that `beamseek reproduce` does not give.

Give the names of some sections to run only those.
"""

import sys
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import beamseek as bs

SHOWN = ["policy", "snr_db", "trials", "mse_db", "low_db", "high_db", "variance_db", "coverage"]


def study(policies, snr_db, trials, stages, radar, **more):
    """The last stage's summary, with errors in dB rad², and its trials."""
    scenario = {
        "seed": 2026,
        "stages": stages,
        "radar": radar,
        "policy": [{"name": name} for name in policies],
        "sweep": {"snr_db": snr_db, "trials": trials},
    }
    with TemporaryDirectory() as folder:
        summary = bs.sweep(scenario | more, folder).query("stage == @stages")
        rows = pd.read_parquet(f"{folder}/trials").query("stage == @stages")
    names = {"mse": "mse", "low": "mse_low", "high": "mse_high", "variance": "posterior_var"}
    decibels = {f"{new}_db": 10 * np.log10(summary[f"{old}_rad2"]) for new, old in names.items()}
    return summary.assign(**decibels), rows


def receiver(elements, chains, **more):
    return {"rx": {"elements": elements}, "rx_chains": chains, **more}


def show(title, frame):
    print(f"\n{title}\n{frame.round(3).to_string(index=False)}", flush=True)


def calibration():
    summary, _ = study(
        ["pairwise", "bcrb", "random"],
        [0, 10],
        4000,
        8,
        receiver(8, 4),
        scene={"fading": "rayleigh"},
    )
    show("Rayleigh gains: 8 elements, 4 chains", summary[SHOWN])


def high_snr():
    summary, _ = study(["pairwise", "bcrb"], [20, 40, 60], 600, 8, receiver(32, 4))
    show("No grid floor: 32 elements, 4 chains", summary[SHOWN])


def phase_bits():
    for limit in ({}, {"phase_only": True}, {"phase_bits": 3}):
        summary, _ = study(["pairwise", "bcrb"], [10], 800, 8, receiver(8, 4, **limit))
        show(f"8 elements, 4 chains, {limit or 'free weights'}", summary[SHOWN])


def two_targets():
    more = {"prior": {"targets": 2}, "scene": {"gain_powers": [0.32, 1.25]}}
    summary, _ = study(["pairwise", "bcrb"], [-10, 0, 10, 30], 300, 5, receiver(32, 3), **more)
    show("The paper's two targets, at random angles", summary[[*SHOWN, "median_abs_deg"]])


def suppression():
    radar = bs.Radar(rx=bs.ula(32), rx_chains=3, power=10**0.5)
    truth, rng, rows = [-30, 30], np.random.default_rng(2026), []
    for seed in range(200):
        scene = bs.Scene(truth, np.sqrt([0.32, 1.25]) * np.exp(2j * np.pi * rng.random(2)))
        sensor = bs.Sensor(radar, bs.Prior(2), bs.BCRB(), grid=1024, seed=seed)
        for _ in range(5):
            beams = sensor.design()
            sensor.update(beams, scene.measure(radar, beams, rng))
        seen = radar.rx.response(truth).conj() @ np.linalg.qr(beams.W).Q
        weak, strong = 20 * np.log10(np.linalg.norm(seen, axis=1))
        found = np.allclose(sensor.estimate().angles_deg, truth, atol=2)
        rows.append((found, found and strong < weak - 10, found and weak < strong - 10))
    columns = ["both_within_2_deg", "and_strong_10_db_down", "and_weak_10_db_down"]
    counts = pd.DataFrame(rows, columns=columns).sum().to_frame().T
    show("The paper's two targets at 5 dB: the last beams of 200 BCRB runs", counts)


def many_targets():
    policies, scene = ["pairwise", "bcrb", "random"], {"min_separation_deg": 8}
    for count, stages, trials in ((4, 10, 100), (8, 16, 20)):
        more = {"prior": {"targets": count}, "scene": scene}
        summary, rows = study(policies, [10], trials, stages, receiver(32, 4), **more)
        found = (rows["max_abs_deg"] < 1).groupby(rows["policy"]).sum()
        summary["all_within_1_deg"] = summary["policy"].map(found)
        title = f"{count} targets, {stages} stages"
        show(title, summary[[*SHOWN, "all_within_1_deg", "poor_health"]])


def counting():
    scene = {"min_separation_deg": 8, "targets": [0, 3]}
    summary, _ = study(
        ["pairwise", "bcrb", "random"],
        [10],
        100,
        10,
        receiver(32, 4),
        prior={"targets": [0, 4]},
        scene=scene,
    )
    show("Zero to three targets", summary[[*SHOWN[:3], "count_right", "ospa_deg", "poor_health"]])


def resolution():
    apart = np.degrees(0.886 / 16) / 2  # half of the half-power beamwidth
    scene = {"angles_deg": [10, 10 + apart], "gain_phases_deg": [0, 0]}
    summary, rows = study(
        ["pairwise", "bcrb", "random"],
        [20],
        50,
        8,
        receiver(32, 4),
        prior={"targets": 2},
        scene=scene,
    )
    resolved = (rows["max_abs_deg"] < apart / 4).groupby(rows["policy"]).sum()
    summary["resolved"] = summary["policy"].map(resolved)
    show(f"Two targets in phase, {apart:.2f}° apart", summary[[*SHOWN[:3], "rmse_deg", "resolved"]])


if __name__ == "__main__":
    one_target = (calibration, high_snr, phase_bits)
    simulated = (*one_target, two_targets, suppression, many_targets, counting, resolution)
    sections = {section.__name__: section for section in simulated}
    for name in sys.argv[1:] or sections:
        sections[name]()
