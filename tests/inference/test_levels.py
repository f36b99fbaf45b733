"""Unknown noise, mismatch, blocks of samples and long runs."""

import dense
import numpy as np
import pytest
from helpers import any_beams, drive, make_radar, normal, recording
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.inference.posterior import inference_of
from beamseek.inference.sequential import Sequential
from beamseek.likelihoods.interface import batch_at
from beamseek.likelihoods.ladder import LevelPrior, integrated


def fed(radar, prior, stages, **options):
    sensor = bs.Sensor(radar, prior, bs.RandomBeams(), seed=0, **options)
    for stage in stages:
        sensor.update(*stage)
    return sensor


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
@pytest.mark.parametrize("noise", [0.5, None])
@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize(("tx", "count"), [(1, 1), (3, 1), (1, 2), (3, 3)])
def test_the_likelihood_at_given_levels_is_the_dense_gaussian_one(tx, count, gains, noise):
    rng, radar = (
        np.random.default_rng(count),
        make_radar(tx, 4, min(tx, 2), 2, 0, noise_variance=noise, mismatch=None),
    )
    stages = [(b, normal(rng, 2, b.V.shape[1])) for b in (any_beams(radar, rng) for _ in range(4))]
    posterior = fed(radar, bs.Prior(count, gains=gains), stages).posterior
    likelihood = inference_of(posterior).likelihood
    angles, normals = rng.uniform(-60, 60, (5, count)), rng.normal(size=(5, 1, likelihood.levels))
    normals = np.repeat(normals, count, axis=1) / 2
    batch = batch_at(likelihood.virtual, np.radians(angles)[..., None], 1, normals)
    levels = likelihood.prior.at(normals, np.ones((5, count)))
    channels = (
        dense.steering(radar.rx, angles)[..., None]
        * dense.steering(radar.tx, angles).conj()[..., None, :]
    )
    expected = [
        dense.log_density(
            posterior.history,
            channel.reshape(count, -1),
            signal[0] / likelihood.noise_variance,
            diffuse / likelihood.noise_variance,
            gains == "fluctuating",
            noise,
        )
        for channel, signal, diffuse in zip(channels, *levels, strict=True)
    ]
    assert np.ptp(likelihood.log_likelihood(batch) - expected) < 1e-8
    moved = batch_at(likelihood.virtual, np.radians(angles)[..., None] + 1e-7, 0, normals)
    slope = (likelihood.log_likelihood(moved) - likelihood.log_likelihood(batch)) / 1e-7
    assert_allclose(likelihood.local_shape(batch, np.ones(1)).gradient.sum(1), slope, 1e-3, 1e-4)


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize("snr_db", [-5, 10])
def test_the_sum_over_levels_is_that_of_a_dense_grid(snr_db, gains):
    radar = make_radar(snr_db=snr_db, noise_variance=None)
    sensor = drive(
        bs.Sensor(radar, bs.Prior(gains=gains), bs.Pairwise(), seed=1), bs.Scene([17], [1]), 4
    )
    angles = np.linspace(-60, 60, 2401)[1::2]
    weights = dense.posterior(sensor.posterior, angles, signals_db=np.arange(-41, 110, 3.0))
    mean, deviation = dense.moments(weights, angles)
    assert sensor.estimate().angles_deg[0] == pytest.approx(mean, abs=0.03 * deviation)
    assert sensor.estimate().std_deg[0] == pytest.approx(deviation, rel=0.03)


@pytest.mark.parametrize("mismatch", [0.03, None])
def test_one_target_s_ladder_agrees_with_the_general_kernel(mismatch):
    radar = make_radar(3, 4, 2, 2, 10, noise_variance=None, mismatch=mismatch)
    sensor = drive(bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0), bs.Scene([17], [1]), 4)
    likelihood = inference_of(sensor.posterior).likelihood
    batch, ladder = (
        batch_at(likelihood.virtual, np.array([[[0.1]], [[0.3]]])),
        likelihood.prior.ladder,
    )
    for rung in range(0, len(ladder.signal) // 2, 7):
        general = likelihood.shape_at(batch, likelihood.levels_of(batch, np.full(2, rung))).value
        assert_allclose(
            likelihood.on_ladder(batch)[:, rung] - ladder.log_prior[rung], general, atol=1e-6
        )


@pytest.mark.parametrize("looks", [1, 30, 3000])
def test_a_level_narrower_than_a_rung_is_integrated_between_the_rungs(looks):
    """The integral of exp(−n (u + e⁻ᵘ)) does not depend on where its peak lies."""
    ladder = LevelPrior(1.0, 20.0, 0.0).ladder
    logs = np.log(ladder.signal) - np.linspace(3, 4, 401)[:, None]
    fine = np.linspace(-8, 30, 400_001)
    exact = np.log(
        np.exp(-looks * (fine + np.exp(-fine) - 1)).sum() * np.diff(fine)[0] / np.diff(logs)[0, 0]
    )
    assert_allclose(
        integrated(-looks * (logs + np.exp(-logs) - 1), ladder), exact, atol=0.1 + looks / 3000
    )


def closed_loop(radar, prior, policy, seed, stages=8, true=lambda angle, rng: None):
    """The error, whether it is covered, and the half-width. `true` may give another response."""
    rng = np.random.default_rng(seed)
    angle, gain = rng.uniform(-60, 60), np.exp(2j * np.pi * rng.random())
    response = true(angle, rng)
    response = radar.rx.response(angle) if response is None else response

    def measure(beams):
        now = normal(rng, 1) if prior.gains == "fluctuating" else gain
        return beams.W.conj().T @ (now * response * beams.V[0] + normal(rng, len(response)))

    estimate = bs.Sensor(radar, prior, policy, seed=seed).run(measure, stages)
    low, high = estimate.interval_deg[0]
    return abs(estimate.angles_deg[0] - angle), low <= angle <= high, (high - low) / 2


def runs(count, *arguments, **options):
    return np.array([closed_loop(*arguments, seed, **options) for seed in range(count)]).T


@pytest.mark.parametrize(("elements", "gains"), [(8, "fluctuating"), (16, "constant")])
def test_pairwise_with_unknown_noise_searches_the_whole_range(elements, gains):
    known, unknown = (make_radar(rx=elements, snr_db=10, noise_variance=v) for v in (1.0, None))
    prior = bs.Prior(gains=gains)
    errors, covered, widths = runs(60, unknown, prior, bs.Pairwise(), stages=10)
    assert np.sum(errors > 2) <= 2
    assert covered.mean() >= 0.85
    assert np.median(widths) < 1.3 * np.median(runs(60, known, prior, bs.Pairwise(), stages=10)[2])
    assert np.median(widths) < 0.7 * np.median(
        runs(60, unknown, prior, bs.RandomBeams(), stages=10)[2]
    )


def with_element_errors(angle, rng):
    return bs.ula(8).response(angle) * np.exp(
        rng.normal(size=8) * 0.115 + rng.normal(size=8) * 0.175j
    )


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
@pytest.mark.parametrize(("gains", "noise"), [("constant", 1.0), ("fluctuating", None)])
def test_a_mismatch_makes_the_intervals_hold(gains, noise):
    def outcome(mismatch, **options):
        radar = make_radar(snr_db=20, noise_variance=noise, mismatch=mismatch)
        return runs(50, radar, bs.Prior(gains=gains), bs.Pairwise(), **options)

    assert outcome(0.0, true=with_element_errors)[1].mean() < 0.6
    assert outcome(0.044, true=with_element_errors)[1].mean() >= 0.8
    assert outcome(None, true=with_element_errors)[1].mean() >= 0.8
    assert np.median(outcome(None)[2]) < 3 * np.median(outcome(0.0)[2])


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
def test_the_level_of_a_mismatch_is_learnt(gains):
    rng, radar = np.random.default_rng(0), make_radar(rx=32, rx_chains=8, snr_db=25, mismatch=None)
    scene = bs.Scene([10], [1], rx=radar.rx.calibrated(1 + 0.02**0.5 * normal(rng, 32)))
    sensor = drive(bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0), scene, 8)
    assert 0.01 < sensor.estimate().mismatch < 0.04


def test_a_weak_target_is_not_reported_as_a_copy_of_a_strong_one():
    radar = make_radar(rx=16, snr_db=20, noise_variance=None)
    sensor = bs.Sensor(radar, bs.Prior(2), bs.Pairwise(), seed=0)
    assert_allclose(
        drive(sensor, bs.Scene([-31, 22], [1, 0.1j]), 24).estimate().angles_deg, [-31, 22], atol=1
    )


@pytest.mark.parametrize("count", [3, 8])
def test_many_targets_with_unknown_noise_and_fluctuating_gains(count):
    rng, radar = (
        np.random.default_rng(0),
        make_radar(rx=24, rx_chains=12, snr_db=10, noise_variance=None),
    )
    angles, prior = np.linspace(-50, 50, count), bs.Prior(count, gains="fluctuating")
    estimate = bs.Sensor(radar, prior, bs.RandomBeams(), seed=0).run(
        lambda beams: bs.Scene(angles, normal(rng, count)).measure(radar, beams, rng), 8
    )
    assert_allclose(estimate.angles_deg, angles, atol=1)


@pytest.mark.parametrize("noise", [1.0, None])
@pytest.mark.parametrize("waveform", ["tone", "noise"])
def test_a_block_is_its_samples_one_at_a_time(waveform, noise):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=3, snr_db=-5, noise_variance=noise)
    beams, prior = any_beams(radar, rng), bs.Prior(gains="fluctuating")
    source = np.exp(0.7j * np.arange(60)) if waveform == "tone" else normal(rng, 60)
    Y = beams.W.conj().T @ (
        np.outer(radar.rx.response(12.0), beams.V * source) + normal(rng, 8, 60)
    )
    block, single = fed(radar, prior, [(beams, Y)]), fed(radar, prior, [(beams, y) for y in Y.T])
    assert (block.posterior.stages, single.posterior.stages) == (1, 60)
    assert_allclose(block.estimate().angles_deg, single.estimate().angles_deg, atol=1e-6)
    if noise:
        angles = np.linspace(-60, 60, 4801)[1::2]
        looks = [
            dense.log_density(
                [(beams, y[:, None])], dense.steering(radar.rx, angles)[:, None], 1, 0, True, 1
            )
            for y in Y.T
        ]
        weights = np.exp(np.sum(looks, 0) - np.sum(looks, 0).max())
        mean, deviation = dense.moments(weights / weights.sum(), angles)
        assert block.estimate().angles_deg[0] == pytest.approx(mean, abs=0.03 * deviation)


@pytest.mark.parametrize(
    ("radar", "gains", "message"),
    [(make_radar(), "constant", "fluctuating"), (make_radar(2), "fluctuating", "one transmit")],
)
def test_a_block_needs_a_source_of_unknown_waveform(radar, gains, message):
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams())
    with pytest.raises(bs.InputError, match=message):
        sensor.update(sensor.design(), np.ones((2, 50), complex))


@pytest.mark.parametrize(
    ("snr_db", "noise", "elevation"),
    [(-10, None, None), (50, None, None), (20, 1.0, None), (30, None, (-30, 30))],
)
def test_a_long_run_loses_nothing_to_the_filter(snr_db, noise, elevation, monkeypatch, tmp_path):
    rng, prior = (
        np.random.default_rng(0),
        bs.Prior(gains="fluctuating", elevation_range_deg=elevation),
    )
    array, stages = bs.upa(3, 3) if elevation else 8, []
    radar = make_radar(rx=array, rx_chains=3, snr_db=snr_db, noise_variance=noise)
    for _ in range(100):
        beams = any_beams(radar, rng)
        stages.append((beams, bs.Scene([17.3], normal(rng, 1)).measure(radar, beams, rng)))
    sensor = fed(radar, prior, stages)
    assert isinstance(inference_of(sensor.posterior), Sequential)
    assert len(sensor.posterior.history) == 100
    sensor.save(tmp_path / "state")
    filtered = bs.Sensor.load(tmp_path / "state").estimate()
    assert filtered.angles_deg == sensor.estimate().angles_deg

    monkeypatch.setattr("beamseek.likelihoods.coherent.MOST_TERMS", 1000)
    exact = fed(radar, prior, stages).estimate()
    allowed = (0.15 if snr_db > 0 else 0.4) * exact.std_deg[0]  # a faint target has many modes
    assert filtered.angles_deg == pytest.approx(exact.angles_deg, abs=allowed)
    assert filtered.std_deg == pytest.approx(exact.std_deg, rel=0.1 if snr_db > 0 else 0.3)


@pytest.mark.filterwarnings("ignore:.*not to be trusted")
def test_the_intervals_hold_in_a_ray_traced_street():
    with np.load(recording("raytraced/street.npz")) as street:
        channels, angles = street["channel"][:60], street["true_angle_deg"][:60]
    radar, rng, covered = make_radar(rx=16, snr_db=20, mismatch=None), np.random.default_rng(0), []
    for channel, angle in zip(channels, angles, strict=True):
        estimate = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), seed=rng).run(
            lambda beams, h=channel: beams.W.conj().T @ (h * beams.V[0] + normal(rng, 16)), 8
        )
        covered.append(estimate.interval_deg[0, 0] <= angle <= estimate.interval_deg[0, 1])
    assert np.mean(covered) >= 0.85
