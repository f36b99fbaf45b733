"""A sensor's warnings, in every mode."""

import re
import warnings

import numpy as np
import pytest
from helpers import DATA, drive, make_radar, normal

import beamseek as bs
from beamseek.diagnostics.fit import steady_misfit

BENCH = {"noise_variance": None, "mismatch": None}
WRONG_SIGNS = [1, -1, 1, 1, -1, 1, -1, 1]


def through_beams(snapshots, targets=1, seed=0, **options):
    radar = bs.Radar(rx=bs.ula(snapshots.shape[1]), rx_chains=2, **options)
    sensor, rows = (
        bs.Sensor(radar, bs.Prior(targets, gains="fluctuating"), bs.Pairwise(), seed=seed),
        iter(snapshots),
    )
    return sensor.run(lambda beams: beams.W.conj().T @ next(rows), len(snapshots))


@pytest.mark.parametrize("options", [{"noise_variance": None}, BENCH], ids=["ideal", "learnt"])
@pytest.mark.parametrize(
    ("name", "targets", "message"),
    [
        ("source_75deg.csv", 1, "outside range_deg"),
        ("dc_offset.npy", 1, "DC offset"),
        ("one_source_10deg.csv", 2, "one target explains"),
    ],
)
def test_a_confident_wrong_answer_gets_a_warning(name, targets, message, options):
    snapshots = bs.read_matrix(DATA / "cases" / "misfit" / name)
    with pytest.warns(bs.BeamseekWarning) as caught:
        for seed in range(5):  # through some beams, a spare target happens to fit the noise
            through_beams(snapshots, targets, seed, **options)
    assert sum(message in str(warning.message) for warning in caught) >= 2


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize("options", [{"noise_variance": None}, BENCH, {"mismatch": 0.001}], ids=str)
def test_a_wrong_array_is_a_bad_fit_at_any_level(options, gains):
    radar = make_radar(rx_chains=4, snr_db=20, **options)
    scene = bs.Scene([10], [1], rx=radar.rx.calibrated(WRONG_SIGNS))
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0)
    with pytest.warns(bs.BeamseekWarning) as caught:  # the fit may also press against the range
        drive(sensor, scene, 16).estimate()
    assert any("not to be trusted" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("targets", "noise", "grid"), [(3, 1.0, None), (1, None, None), (1, 1.0, 512)]
)
def test_a_phase_that_drifts_under_fixed_beams_is_a_misfit(targets, noise, grid):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=8, snr_db=20, noise_variance=noise)
    sensor, beams = (
        bs.Sensor(radar, bs.Prior(targets), bs.RandomBeams(), grid=grid, seed=0),
        bs.Beams(10, np.eye(8)),
    )
    with pytest.warns(bs.BeamseekWarning, match="drifts"):
        for stage in range(8):
            scene = bs.Scene([-30, 0, 30][:targets], np.full(targets, np.exp(0.15j * stage)))
            sensor.update(beams, scene.measure(radar, beams, rng))
        sensor.estimate()


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize("options", [{}, {"noise_variance": None}, BENCH], ids=str)
def test_clean_runs_do_not_warn(options, gains):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(25):
            rng = np.random.default_rng(seed)
            sensor = bs.Sensor(
                make_radar(snr_db=rng.uniform(-10, 30), **options),
                bs.Prior(gains=gains),
                bs.Pairwise(),
                seed=seed,
            )
            drive(sensor, bs.Scene([rng.uniform(-60, 60)], normal(rng, 1)), 10, seed).estimate()
    assert len(caught) <= 1


@pytest.mark.parametrize(
    ("measures", "Y"), [("complex", [1e-6, 2e-6j]), ("power_db", [-60.0, -70.0])]
)
def test_measurements_in_other_units_than_the_noise_get_a_warning(measures, Y):
    sensor = bs.Sensor(make_radar(measures=measures), bs.Prior(), bs.RandomBeams(), seed=0)
    with pytest.warns(bs.BeamseekWarning, match="far below the noise_variance"):
        sensor.run(lambda beams: Y, 2)


def track_through_a_wrong_array(mismatch, stages):
    """Yield the sensor after each update."""
    rng = np.random.default_rng(0)
    radar = make_radar(rx_chains=3, snr_db=20, noise_variance=None, mismatch=mismatch)
    prior = bs.Prior(gains="fluctuating", motion=bs.Motion(0.3, 0.03))
    sensor = bs.Sensor(radar, prior, bs.RandomBeams(), seed=0)
    for _ in range(stages):
        scene = bs.Scene([10], normal(rng, 1), rx=radar.rx.calibrated(WRONG_SIGNS))
        sensor.predict(1.0)
        beams = sensor.design()
        sensor.update(beams, scene.measure(radar, beams, rng))
        yield sensor


@pytest.mark.parametrize("mismatch", [0.0, 0.001, None])
def test_a_track_through_a_wrong_array_gets_a_warning(mismatch):
    """Random beams may take 50 stages to lock on to anything, and no interval is narrow before."""
    with pytest.warns(bs.BeamseekWarning, match="not to be trusted"):
        for sensor in track_through_a_wrong_array(mismatch, 100):
            sensor.estimate()


def test_the_first_estimate_that_shows_a_huge_mismatch_gives_the_warning(tmp_path):
    """A sensor that was just loaded makes every check, whatever the stage."""
    for sensor in track_through_a_wrong_array(None, 100):
        sensor.save(tmp_path / "state")
        counts = []
        for each in (sensor, bs.Sensor.load(tmp_path / "state")):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                each.estimate()
            counts.append(len(caught))
        if any(counts):
            break
    assert counts == [1, 1]


def test_a_fault_that_begins_late_in_a_run_gets_a_warning_from_updates_alone():
    """The next check is at most 128 stages away, where doubling would put it at stage 512."""
    rng = np.random.default_rng(0)
    radar = make_radar(rx_chains=3, snr_db=20, **BENCH)
    sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=0)

    def update(stages, offset):
        for _ in range(stages):
            beams = sensor.design()
            sensor.update(beams, bs.Scene([10], normal(rng, 1)).measure(radar, beams, rng) + offset)

    update(257, offset=0)
    with pytest.warns(bs.BeamseekWarning, match="DC offset|not to be trusted"):
        update(128, offset=10)


def follow(sensor, angles_deg, reloaded_from=None):
    """Update the sensor with a target at each angle in turn, and return the last estimate."""
    rng = np.random.default_rng(0)
    for angle in angles_deg:
        if sensor.posterior.prior.motion:
            sensor.predict(1.0)
        beams = sensor.design()
        scene = bs.Scene([angle], normal(rng, 1))
        sensor.update(beams, scene.measure(sensor.posterior.radar, beams, rng))
        if reloaded_from:
            sensor.save(reloaded_from)
            sensor = bs.Sensor.load(reloaded_from)
    return sensor.estimate()


@pytest.mark.parametrize(
    "options", [{}, {"mismatch": 0.001}, BENCH, {"measures": "power_db"}], ids=str
)
def test_a_still_target_that_is_moved_late_in_a_run_gets_a_warning(options):
    radar = make_radar(rx_chains=3, snr_db=20, **options)
    sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=0)
    follow(sensor, [10] * 100)
    with pytest.warns(bs.BeamseekWarning, match="not to be trusted"):
        follow(sensor, [-35] * 32)


def tracker_within_30_deg(**options):
    prior = bs.Prior(range_deg=(-30, 30), gains="fluctuating", motion=bs.Motion(0.3, 0.03))
    return bs.Sensor(make_radar(snr_db=15, **options), prior, bs.Pairwise(), seed=0)


@pytest.mark.parametrize("options", [{}, BENCH], ids=str)
@pytest.mark.parametrize("side", [-1, 1])
def test_a_track_that_leaves_the_range_gets_a_warning(side, options, tmp_path):
    """It also does in the loop through files, where each stage has a newly loaded sensor."""
    angles_deg = side * np.minimum(np.arange(24, 42, 0.3), 34)
    with pytest.warns(bs.BeamseekWarning, match=f"at {30 * side}°; the target may lie outside"):
        follow(tracker_within_30_deg(**options), angles_deg, tmp_path / "state")


@pytest.mark.parametrize("options", [{}, BENCH], ids=str)
def test_a_track_that_turns_back_at_an_end_gets_none(options):
    angles_deg = 30 - np.abs(np.arange(-6, 6, 0.2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimate = follow(tracker_within_30_deg(**options), angles_deg)
    assert estimate.angles_deg[0] == pytest.approx(angles_deg[-1], abs=5 * estimate.std_deg[0])


def test_poor_health_is_a_warning():
    sensor = bs.Sensor(
        make_radar(rx=16, rx_chains=16, snr_db=20), bs.Prior(3), bs.RandomBeams(), seed=0
    )
    with pytest.warns(bs.BeamseekWarning, match="more targets than the prior"):
        drive(sensor, bs.Scene([-50, -25, 0, 20, 45], np.ones(5)), 1)
    assert sensor.posterior.health.poor


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
def test_data_that_contradict_the_model_give_one_warning(gains):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=3)
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0)
    drive(sensor, bs.Scene([10], [9]), 5)  # far beyond its prior, but explained
    with pytest.warns(bs.BeamseekWarning, match="unexplained") as warnings:
        for _ in range(3):
            sensor.update(sensor.design(), 1000 * normal(rng, 3))
    assert len(warnings) == 1


@pytest.mark.parametrize("angles_deg", [[-28.0], [-28.0, 20.0]])
def test_a_target_that_the_array_s_error_makes_is_questioned(angles_deg):
    wiring = [list(range(first, first + 4)) for first in range(0, 16, 4)]
    radar = bs.Radar(
        rx=bs.ula(16), rx_chains=4, power=10, noise_variance=None, mismatch=0.044, rx_wiring=wiring
    )
    questioned = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        errors = np.exp(rng.normal(size=(16, 2)) @ [0.115, 0.175j])  # 1 dB and 10°
        responses = radar.rx.calibrated(errors).response(angles_deg).T
        sensor = bs.Sensor(radar, bs.Prior(2, gains="fluctuating"), bs.Pairwise(), seed=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _ in range(10):
                beams, signals = sensor.design(), responses @ normal(rng, len(angles_deg), 64)
                sensor.update(beams, beams.W.conj().T @ (signals * beams.V + normal(rng, 16, 64)))
            sensor.estimate()
        questioned.append(any("without the weakest target" in str(w.message) for w in caught))
    assert sum(questioned) >= 2 if len(angles_deg) == 1 else sum(questioned) <= 1


@pytest.mark.parametrize("targets", [1, 2])
def test_the_excess_of_drifting_gains_is_that_of_least_squares_for_stages_of_any_shape(targets):
    rng = np.random.default_rng(0)
    radar = bs.Radar(
        tx=bs.ula(3), rx=bs.ula(8), tx_chains=2, rx_chains=4, power=1e5, noise_variance=None
    )
    sensor = bs.Sensor(radar, bs.Prior(targets), bs.RandomBeams(), seed=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.BeamseekWarning)
        for sent, heard in [(2, 4), (2, 4), (1, 3), (2, 2), (2, 2), (1, 4), (2, 4), (2, 4)]:
            beams = bs.Beams(60 * normal(rng, 3, sent), normal(rng, 8, heard))
            scene = bs.Scene([-30, 10][:targets], np.exp(0.3j * rng.normal(size=targets)))
            sensor.update(beams, scene.measure(radar, beams, rng))
        angles = sensor.estimate().mode_deg

    blocks = []
    for beams, Y in sensor.posterior.history:
        whiten = np.linalg.inv(np.linalg.cholesky(beams.W.conj().T @ beams.W))
        heard = radar.rx.response(angles) @ beams.W.conj() @ whiten.T
        sent = radar.tx.response(angles).conj() @ beams.V
        blocks.append(
            (np.einsum("lr,lt->rtl", heard, sent).reshape(-1, targets), (whiten @ Y).ravel())
        )
    whole = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
    steady = np.linalg.lstsq(*whole)[1][0] / (len(whole[1]) - targets)
    free = sum(np.linalg.lstsq(*block)[1][0] for block in blocks) / (len(whole[1]) - 8 * targets)
    said = re.search(r"leaves (\S+) times more", steady_misfit(sensor.posterior))
    assert float(said[1]) == pytest.approx(steady / free, rel=0.01)
