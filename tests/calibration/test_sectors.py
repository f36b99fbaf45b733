"""Learning a radio's sectors from logged sweeps."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import recording
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

import beamseek as bs
from beamseek.calibration.fit import findings

LEVEL_DB, LEVEL_STD_DB, READING_DB, LABEL_DEG = -70.0, 2.0, 1.0, 2.0


def patterns_db(angles_deg):
    """Sixteen beams of eight elements, over a floor that is 15 dB under their peaks."""
    beams = bs.ula(8).response(np.linspace(-50, 50, 16))
    return 10 * np.log10(np.abs(bs.ula(8).response(angles_deg) @ beams.conj().T) ** 2 + 2)


def logged(rng, count=400):
    angles = rng.uniform(-50, 50, count)
    readings = patterns_db(angles) + rng.normal(LEVEL_DB, LEVEL_STD_DB, (count, 1))
    readings += rng.normal(0, READING_DB, readings.shape)
    return angles, angles + rng.normal(0, LABEL_DEG, count), readings


@pytest.fixture(scope="module")
def calibration():
    return bs.calibrate_sectors(*logged(np.random.default_rng(0))[1:])


def sensor_of(calibration, **prior):
    radar = bs.Radar(
        rx=calibration.array,
        rx_chains=1,
        measures="power_db",
        noise_variance=None,
        mismatch=calibration.mismatch,
    )
    return bs.Sensor(radar, bs.Prior(range_deg=(-50, 50), **prior), bs.Pairwise("gain"), seed=0)


def table_error_db(calibration):
    angles = np.linspace(-45, 45, 91)
    return np.std(20 * np.log10(np.abs(calibration.array.response(angles))) - patterns_db(angles))


def test_it_finds_the_table_and_the_three_spreads(calibration):
    found = findings(calibration)["held_out"]
    mean_db = 10 * np.log10(np.mean(10 ** (patterns_db(np.linspace(-50, 50, 200)) / 10)))
    assert table_error_db(calibration) < 0.8
    assert found["level_db"] == pytest.approx(LEVEL_DB + mean_db, abs=1.5)
    assert found["level_std_db"] == pytest.approx(LEVEL_STD_DB, rel=0.25)
    assert found["angle_std_deg"] == pytest.approx(LABEL_DEG, rel=0.3)
    assert 6.14 * calibration.mismatch**0.5 == pytest.approx(READING_DB, rel=0.25)
    assert "Received level" in str(calibration)


@pytest.mark.filterwarnings("ignore:dropped")  # a weak sweep may detect nothing
def test_lost_reports_and_a_threshold_leave_the_peaks_as_they_are():
    rng = np.random.default_rng(0)
    _, labels, readings = logged(rng)
    readings[(rng.random(readings.shape) < 0.15) | (readings < LEVEL_DB + 6)] = np.nan
    calibration = bs.calibrate_sectors(labels, readings)
    angles = np.linspace(-45, 45, 91)
    true, table = patterns_db(angles), 20 * np.log10(np.abs(calibration.array.response(angles)))
    peaks, floor = (table - true)[true > 12], (table - true)[true < 5]
    assert np.std(peaks) < 2
    # Taking every gap as lost, or every gap as weak, would flatten the patterns by 2 dB.
    assert -1 < np.median(peaks) - np.median(floor) < 3.5
    assert np.mean(true.max(axis=1) - true[np.arange(91), table.argmax(axis=1)]) < 0.6


def test_a_turntable_s_few_angles_are_joined_smoothly():
    rng, angles = np.random.default_rng(0), np.arange(-50, 51, 4.0).repeat(10)
    readings = patterns_db(angles) + rng.normal(0, 0.5, (len(angles), 16))
    assert table_error_db(bs.calibrate_sectors(angles, readings)) < 0.8


def test_a_table_over_both_angles():
    rng, panel = np.random.default_rng(0), bs.upa(3, 3)
    beams = panel.response(*np.meshgrid([-30, 0, 30], [-20, 0, 20])).reshape(9, 9)

    def read(azimuths, elevations):
        return 10 * np.log10(np.abs(panel.response(azimuths, elevations) @ beams.conj().T) ** 2 + 4)

    directions = rng.uniform((-40, -25), (40, 25), (200, 2)).T
    readings = read(*directions) + rng.normal(0, 0.5, (200, 9))
    labels = directions + rng.normal(0, 1, directions.shape)
    array = bs.calibrate_sectors(labels[0], readings, labels[1]).array
    errors_db = 20 * np.log10(np.abs(array.response(*directions))) - read(*directions)
    assert errors_db.std() < read(*directions).std() / 3


@pytest.mark.parametrize("prior", [{}, {"motion": bs.Motion(1, 1)}], ids=["still", "moving"])
def test_with_the_level_one_loud_reading_places_the_source(calibration, prior):
    sensor = sensor_of(calibration, **prior)
    sweep = patterns_db(10.0) + LEVEL_DB
    loudest = int(sweep.argmax())
    sensor.update(
        bs.Beams.from_indices(sensor.posterior.radar, rx_indices=loudest), sweep[[loudest]]
    )
    assert np.mean(np.abs(sensor.posterior.sample(400, 0).angles_deg - 10) < 12) > 0.7


@pytest.mark.parametrize("offset_db", [0, 30])
@pytest.mark.parametrize("prior", [{}, {"motion": bs.Motion(1, 1)}], ids=["still", "moving"])
def test_the_interval_holds_the_angle_s_error_at_any_offset(calibration, prior, offset_db):
    sensor, sweep = sensor_of(calibration, **prior), patterns_db(10.0) + LEVEL_DB + offset_db
    estimate = sensor.run(lambda beams: sweep[beams.rx_indices], 20)
    assert sweep[sensor.best_beams().rx_indices] > sweep.max() - 0.5
    assert estimate.angles_deg == pytest.approx([10], abs=2)
    assert 1.1 * LABEL_DEG < estimate.systematic_deg[0] <= estimate.std_deg[0] < 2.2 * LABEL_DEG


def test_files_keep_what_was_learnt(calibration, tmp_path):
    calibration.save(tmp_path / "sectors.npz")
    assert findings(bs.Calibration.load(tmp_path / "sectors.npz")) == findings(calibration)
    sensor, sweep = sensor_of(calibration), patterns_db(10.0) + LEVEL_DB
    sensor.run(lambda beams: sweep[beams.rx_indices], 3)
    sensor.save(tmp_path / "state")
    assert_allclose(
        bs.Sensor.load(tmp_path / "state").estimate().std_deg, sensor.estimate().std_deg
    )


def test_sweeps_that_do_not_match_their_angles_are_refused():
    rng = np.random.default_rng(0)
    _, labels, readings = logged(rng, 200)
    for angles, power_db, message in (
        (labels[1:], readings, "199 rows, one for each entry of angles_deg"),
        (labels, readings.T, "looks transposed"),
        (rng.permutation(labels), readings, "do not match their angles"),
        (labels[:5], readings[:5], "5 usable sweeps"),
        (labels, 1j * readings, "must be real"),
    ):
        with pytest.raises(bs.InputError, match=message):
            bs.calibrate_sectors(angles, power_db)


@pytest.mark.parametrize("suffix", ["csv", "npz", "mat"])
def test_the_command_learns_the_same_and_its_file_serves_a_replay(command, suffix):
    _, labels, readings = logged(np.random.default_rng(0), 120)
    readings[3, 5] = np.nan
    if suffix == "csv":
        table = pd.DataFrame(readings, columns=[f"beam_{k}" for k in range(16)])
        table.assign(bearing_deg=labels).to_csv("log.csv", index_label="sweep")
    elif suffix == "npz":
        np.savez("log.npz", bearing_deg=labels, rssi=readings, track=np.arange(120))
    else:
        savemat("log.mat", {"bearing_deg": labels, "rssi": readings.T})
    arguments = ("calibrate", f"log.{suffix}", "--angles-from", "bearing_deg", "--out", "cal.npz")
    found = json.loads(command(*arguments, "--measures", "power_db", "--json").out)
    assert found["held_out"] == pytest.approx(
        findings(bs.calibrate_sectors(labels, readings))["held_out"]
    )

    sweep = patterns_db(10.0) + LEVEL_DB
    np.save("sweep.npy", sweep[None])
    options = ["--array", "cal.npz", "--rx-chains", 2, "--stages-per-sweep", 6]
    options += ["--goal", "gain", "--json"]
    best = json.loads(command("replay", "sweep.npy", *options).out)["best_rx_index_from_0"]
    assert sweep[best] > sweep.max() - 1


def test_sectors_are_given_by_the_radios_own_names(command):
    _, labels, readings = logged(np.random.default_rng(0), 120)
    names = [str(3 + 2 * k) for k in range(16)]
    table = pd.DataFrame(readings, columns=[f"sector{name}_dbm" for name in names])
    table.assign(bearing_deg=labels).to_csv("log.csv", index=False)
    options = ["--angles-from", "bearing_deg", "--measures", "power_db"]
    assert "MATLAB cannot load" in command("calibrate", "log.csv", *options, "--out", "c.mat").err
    assert bs.Calibration.load("c.mat").array.beam_names == tuple(names)

    Path("link.toml").write_text(
        'policy = [{ name = "pairwise", goal = "gain" }]\n'
        '[radar]\nrx = { file = "c.mat" }\nrx_chains = 1\n'
        'measures = "power_db"\nnoise_variance = "unknown"\n'
    )
    command("start", "link.toml", "--state", "state")
    said = command("design", "state", "--out", "beams.mat").err
    beams = loadmat("beams.mat", simplify_cells=True)
    asked = names[int(beams["rx_indices_from_0"])]
    assert beams["rx_names"] == asked
    assert f"named [{asked}]" in said

    Path("y.csv").write_text(f"sector_id,rssi_dbm\n{asked},-55\n")
    result = json.loads(command("update", "state", "y.csv", "--json", "--best-beams", "b.npz").out)
    assert result["best_rx_name"] == names[result["best_rx_index_from_0"]]
    assert np.load("b.npz")["rx_names"].tolist() == [result["best_rx_name"]]
    assert result["best_tx_name"] is None


def test_the_command_names_the_option_for_sweeps(command):
    _, labels, readings = logged(np.random.default_rng(0), 20)
    np.savez("log.npz", bearing_deg=labels, rssi=readings)
    arguments = ("calibrate", "log.npz", "--out", "cal.npz")
    assert (
        "--measures power_db" in command(*arguments, "--angles-from", "bearing_deg", status=2).err
    )
    refusal = command(
        *arguments, "--angles-deg", "1,2", "--measures", "power_db", "--variable", "rssi", status=2
    )
    assert "20 sweeps, and there are 2 angles" in refusal.err
    assert not Path("cal.npz").exists()


def test_six_probes_of_a_vehicle_s_sweep_find_a_good_beam():
    with np.load(recording("vehicles/sweeps.npz")) as log:
        angles, power_db, is_odd = log["true_angle_deg"], log["power_db"], log["track"] % 2 == 1
    calibration, losses = bs.calibrate_sectors(angles[~is_odd], power_db[~is_odd]), []
    for sweep in power_db[is_odd][::40]:
        sensor = sensor_of(calibration)
        sensor.run(lambda beams, sweep=sweep: sweep[beams.rx_indices], 6)
        losses.append(sweep.max() - sweep[sensor.best_beams().rx_indices[0]])
    assert np.median(losses) < 0.25
    assert np.mean(losses) < 1
