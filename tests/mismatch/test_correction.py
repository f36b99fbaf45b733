"""The array's error, which is the same throughout a run."""

import warnings
from functools import partial

import numpy as np
import pytest
from helpers import any_beams, drive, fed, make_radar, normal
from numpy.testing import assert_allclose, assert_array_equal
from oracles import bench_chain, dense, exact

import beamseek as bs
from beamseek.mismatch import array_error
from beamseek.mismatch.gauss_newton import FitSetting, linearised_about
from beamseek.mismatch.modes import Mode
from beamseek.posterior.posterior import engine_of

BENCH = {"noise_variance": None, "mismatch": None}
FLUCTUATING = bs.Prior(gains="fluctuating")
NEARLY_STILL = bs.Motion(1e-4, 1e-5, 0)


@pytest.fixture
def circular(monkeypatch):
    """A given mismatch is known to be as much in amplitude as in phase."""
    monkeypatch.setattr(array_error, "_MOSTLY_PHASE", array_error.PhaseShares(0.5, 0.5 + 1e-9))


def flawed(array, rng, mismatch=0.04):
    return array.calibrated(1 + mismatch**0.5 * normal(rng, array.elements))


def on_a_bench(radar, angle, array, stages, rng, samples=1):
    """A sensor after a closed loop on one source, whose gain has a random phase."""
    sensor = bs.Sensor(radar, FLUCTUATING, bs.Pairwise(), seed=rng)
    for _ in range(stages):
        beams, scene = sensor.design(), bs.Scene([angle], np.exp(7j * rng.normal(size=1)), rx=array)
        sensor.update(beams, scene.measure(radar, beams, rng, samples=samples))
    return sensor


def holds(estimate, angle):
    return estimate.interval_deg[0, 0] <= angle <= estimate.interval_deg[0, 1]


@pytest.mark.parametrize(
    ("gains", "stages", "samples", "motion"),
    [
        ("constant", 6, 1, None),
        ("fluctuating", 12, 1, None),
        ("fluctuating", 80, 1, None),
        ("fluctuating", 6, 64, None),
        ("fluctuating", 24, 1, NEARLY_STILL),
    ],
    ids=["constant", "fluctuating", "long", "blocks", "tracked"],
)
@pytest.mark.usefixtures("circular")
def test_the_posterior_is_that_of_the_exact_model(gains, stages, samples, motion):
    rng, positions, mismatch = np.random.default_rng(0), 0.5 * (np.arange(5) - 2), 0.02
    radar = make_radar(rx=bs.array_at(positions), rx_chains=3, snr_db=15, mismatch=mismatch)
    channel = radar.rx.response(20.0) + mismatch**0.5 * normal(rng, 5)
    sensor = bs.Sensor(radar, bs.Prior(gains=gains, motion=motion), bs.RandomBeams(), seed=0)
    for _ in range(stages):
        beams = bs.Beams(radar.power**0.5, np.linalg.qr(normal(rng, 5, 3))[0])
        source = beams.V[0] * (1 if gains == "constant" else normal(rng, samples))
        sensor.update(
            beams, beams.W.conj().T @ (np.outer(channel, source) + normal(rng, 5, samples))
        )
        if motion:
            sensor.predict(1.0)
    angles, history = np.linspace(14, 26, 49), sensor.posterior.history
    weights = exact.angle_posterior(
        history, positions, mismatch, gains == "fluctuating", channel, angles, rng
    )
    mean, deviation = dense.moments(weights, angles)
    allowed = 1.0 if motion else 0.5  # a track is not moved by what it learns of the error
    assert sensor.estimate().angles_deg[0] == pytest.approx(mean, abs=allowed * deviation)
    assert sensor.estimate().std_deg[0] == pytest.approx(deviation, rel=0.15)


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.usefixtures("circular")
def test_the_systematic_part_is_what_more_stages_leave(gains):
    """An error of variance ρ at each element moves the best angle by √(ρ / 2) over its slope."""
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=4, snr_db=5, mismatch=0.02)
    scene = bs.Scene([0], [1], rx=flawed(radar.rx, rng, 0.02))
    floor = np.degrees((0.02 / 2 / np.sum((np.pi * (np.arange(8) - 3.5)) ** 2)) ** 0.5)
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0)
    early, late = drive(sensor, scene, 6).estimate(), drive(sensor, scene, 300, 1).estimate()
    assert_allclose([early.systematic_deg, late.systematic_deg], floor, rtol=0.1)
    assert early.std_deg[0] > 1.5 * floor
    assert late.std_deg[0] == pytest.approx(floor, rel=0.15)


def test_an_ideal_array_has_no_systematic_part():
    sensor = bs.Sensor(make_radar(), bs.Prior(2), bs.RandomBeams(), seed=0)
    assert_array_equal(
        drive(sensor, bs.Scene([-20, 20], [1, 1]), 4).estimate().systematic_deg, [0, 0]
    )


@pytest.mark.parametrize("measures", ["complex", "power_db"])
@pytest.mark.parametrize("motion", [None, bs.Motion(0.1, 0.01)])
def test_the_estimate_the_draws_and_the_marginals_are_one_posterior(motion, measures):
    rng, radar = np.random.default_rng(0), make_radar(snr_db=20, measures=measures, **BENCH)
    sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating", motion=motion), bs.Pairwise(), seed=0)
    posterior = drive(sensor, bs.Scene([15], [1], rx=flawed(radar.rx, rng)), 30).posterior
    low, high = posterior.estimate().interval_deg[0]
    drawn, marginals = posterior.sample(4000, rng).angles_deg, posterior.marginals()
    inside = (low <= marginals.angles_deg) & (marginals.angles_deg <= high)
    assert np.mean((low <= drawn) & (drawn <= high)) == pytest.approx(0.95, abs=0.02)
    assert marginals.probabilities[0] @ inside == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("snr_db", [10, 20])
def test_the_order_of_the_stages_hardly_matters(snr_db):
    rng, radar, stages = np.random.default_rng(0), make_radar(snr_db=snr_db, **BENCH), []
    aimed, array = radar.rx.response(25.0), flawed(radar.rx, rng)
    monopulse = bs.Beams(radar.power**0.5, np.column_stack([aimed, (np.arange(8) - 3.5) * aimed]))
    for beams in [any_beams(radar, rng) for _ in range(24)] + 90 * [monopulse]:
        stages.append((beams, bs.Scene([25], normal(rng, 1), rx=array).measure(radar, beams, rng)))
    forwards, backwards = (
        fed(radar, FLUCTUATING, each).estimate() for each in (stages, stages[::-1])
    )
    assert np.ptp(backwards.interval_deg) == pytest.approx(np.ptp(forwards.interval_deg), rel=0.1)
    assert backwards.angles_deg == pytest.approx(forwards.angles_deg, abs=0.2 * forwards.std_deg[0])


@pytest.mark.parametrize("seed", range(4))
def test_two_subarrays_keep_their_target_through_a_long_run(seed):
    rng, wiring = np.random.default_rng(seed), [[0, 1, 2, 3], [4, 5, 6, 7]]
    radar, angle = (
        make_radar(snr_db=20, rx_wiring=wiring, phase_bits=6, **BENCH),
        rng.uniform(-50, 50),
    )
    estimate = on_a_bench(radar, angle, None, 140, rng).estimate()
    assert estimate.angles_deg[0] == pytest.approx(angle, abs=0.3)


def test_blocks_do_not_average_the_error_away():
    rng, radar, held = np.random.default_rng(0), make_radar(rx=4, snr_db=6, **BENCH), []
    for angle in rng.uniform(-55, 55, 40):
        array = radar.rx.calibrated(np.exp(1j * np.radians(5) * rng.normal(size=4)))
        held.append(holds(on_a_bench(radar, angle, array, 8, rng, 128).estimate(), angle))
    assert np.mean(held) >= 0.775


@pytest.mark.filterwarnings("ignore:the element spacing")
def test_an_alias_that_a_flawed_array_fits_as_well_keeps_its_place():
    rng, radar = np.random.default_rng(0), make_radar(rx=bs.ula(8, 0.8), snr_db=20, **BENCH)
    truth = np.degrees(np.arcsin(np.sin(np.radians(60.3)) - 1 / 0.8))
    for _ in range(8):
        posterior = on_a_bench(radar, truth, flawed(radar.rx, rng), 16, rng).posterior
        assert np.mean(np.abs(posterior.sample(1000, rng).angles_deg - truth) < 3) > 0.3


def test_a_poor_array_that_is_learnt_gives_no_warning():
    rng, radar = np.random.default_rng(0), make_radar(snr_db=10, **BENCH)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for angle in rng.uniform(-50, 50, 20):
            on_a_bench(radar, angle, flawed(radar.rx, rng, 0.1), 12, rng, 128).estimate()
    assert len(caught) <= 3


def test_a_shuffled_array_is_named_and_no_setting_in_use_is_advised():
    rng, radar = np.random.default_rng(0), make_radar(rx=16, rx_chains=4, snr_db=20, **BENCH)
    shuffled = bs.array_at(0.5 * rng.permutation(16))
    with pytest.warns(bs.BeamseekWarning) as caught:
        on_a_bench(radar, 35.0, shuffled, 24, rng).estimate()
    assert any("shuffled or uncalibrated" in str(warning.message) for warning in caught)
    for setting in ("mismatch=None", "fluctuating", "noise_variance"):
        assert not any(setting in str(warning.message) for warning in caught)


def test_a_track_on_an_uncalibrated_array_gets_a_warning():
    radar, warned = make_radar(rx=12, snr_db=10, **BENCH), 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        array = radar.rx.calibrated(np.exp(1j * np.radians(40) * np.tile([1, -1, -1, 1], 3)))
        prior = bs.Prior(gains="fluctuating", motion=bs.Motion(0.3, 0.03))
        sensor = bs.Sensor(radar, prior, bs.Pairwise(), seed=rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for stage in range(100):
                scene = bs.Scene([0.2 * stage], np.exp(7j * rng.normal(size=1)), rx=array)
                sensor.predict(1.0)
                sensor.run(partial(scene.measure, radar, rng=rng), 1)
        warned += any("uncalibrated" in str(warning.message) for warning in caught)
    assert warned >= 2


def test_a_bench_s_posterior_is_that_of_a_chain_on_the_whole_model():
    """The noise, the SNR, the gains, the mismatch and the echoes are all unknown.

    In about one scene of ten the chain has a long tail, from the product of a large echo and the
    elements' errors, which the linear form leaves out. So there are three scenes.
    """
    shifts, widths = np.transpose([beside_a_chain(seed) for seed in range(3)])
    assert np.median(np.abs(shifts)) < 0.2
    assert np.abs(widths - 1).min() < 0.2
    assert 0.45 < widths.min() <= widths.max() < 1.5


def beside_a_chain(seed):
    """Our median's shift and our central 70%, in units of the chain's central 70%."""
    rng = np.random.default_rng(seed)
    radar = make_radar(snr_db=15, noise_variance=None, mismatch=None)
    array = flawed(radar.rx, rng)
    sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=rng)
    sensor.run(lambda b: bs.Scene([17], normal(rng, 1), rx=array).measure(radar, b, rng), 30)
    positions = radar.rx.positions_wavelengths[:, 0]
    drawn = (
        sensor.posterior.sample(4000, rng).angles_deg,
        bench_chain.angle_draws(sensor.posterior.history, positions, 17, rng, 3000),
    )
    ours, exact = (np.quantile(each, (0.15, 0.5, 0.85)) for each in drawn)
    return (ours[1] - exact[1]) / np.ptp(exact), np.ptp(ours) / np.ptp(exact)


def test_a_climb_with_hardly_a_row_to_spare_does_not_end_downhill():
    """Three fading targets leave one of four chains, and Gauss–Newton steps then overshoot."""
    radar = bs.Radar(tx=bs.ula(4), rx=bs.ula(32), rx_chains=4, power=100, mismatch=None)
    prior = bs.Prior(3, gains="fluctuating", departure_range_deg=(-50, 50))
    engine = engine_of(bs.Sensor(radar, prior, bs.RandomBeams()).posterior)
    setting = FitSetting.of(engine.likelihood, 3)
    points_deg = np.array([[-6.5, -14], [0, 45], [5.4, -12]])
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rx = radar.rx.calibrated(np.exp(rng.normal(size=(32, 2)) @ [0.115, 0.175j]))
        stages = []
        codebook = radar.rx.response(rng.uniform(-10, 10, 12))
        sent = [any_beams(radar, rng).V for _ in range(2)]
        for _ in range(40):
            beams = bs.Beams(sent[rng.integers(2)], rng.choice(codebook, 4, replace=False).T)
            scene = bs.Scene(
                points_deg[:, 0], normal(rng, 3), departures_deg=points_deg[:, 1], rx=rx
            )
            stages.append(engine.likelihood.checked_stage(beams, scene.measure(radar, beams, rng)))
        snapshots = engine.snapshots.with_stages(stages)
        mode = Mode.near(setting, snapshots, np.radians(points_deg), np.zeros(3), np.zeros(5))
        nominal = setting.steering.channels(np.radians(points_deg))[0]
        start, end = (
            linearised_about(setting, snapshots, channels, mode.log_variances)[1].value[0]
            for channels in (nominal, mode.channels)
        )
        assert end > start - 10
