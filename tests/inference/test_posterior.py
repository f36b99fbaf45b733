import numpy as np
import pytest
from helpers import any_beams, drive, make_radar, normal, sensed
from literal import Paper
from numpy.testing import assert_allclose

import beamseek as bs


def replayed(sensor, prior=None, **options):
    """Another sensor, given the same stages."""
    posterior = sensor.posterior
    twin = bs.Sensor(posterior.radar, prior or posterior.prior, bs.RandomBeams(), **options)
    for stage in posterior.history:
        twin.update(*stage)
    return twin


@pytest.mark.parametrize(
    ("targets", "grid", "snr_db"), [(1, 65536, -5), (1, 65536, 35), (2, 1500, 0), (2, 1500, 12)]
)
@pytest.mark.parametrize("seed", range(3))
def test_refinement_agrees_with_a_very_fine_grid(targets, grid, snr_db, seed):
    sensor = sensed(make_radar(rx=10, rx_chains=3, snr_db=snr_db), targets, 3, seed)
    refined, fine = sensor.estimate(), replayed(sensor, grid=grid).estimate()
    assert np.all(np.abs(refined.angles_deg - fine.angles_deg) < 0.03 * fine.std_deg)
    assert_allclose(refined.std_deg, fine.std_deg, rtol=0.04)
    assert np.all(0.2 * fine.std_deg > np.abs(refined.interval_deg - fine.interval_deg).T)


@pytest.mark.parametrize("targets", [1, 2])
def test_there_is_no_grid_floor(targets):
    def run(snr_db):
        scene = bs.Scene([-20.123456, 31.654321][:targets], [1, 1j][:targets])
        sensor = bs.Sensor(
            make_radar(rx=16, rx_chains=4, snr_db=snr_db),
            bs.Prior(targets),
            bs.RandomBeams(),
            seed=0,
        )
        estimate = drive(sensor, scene, 4).estimate()
        return estimate.angles_deg - scene.angles_deg, estimate.std_deg

    (error, std), (fine_error, fine_std) = run(30), run(80)
    assert_allclose(fine_std * 10**2.5, std, rtol=0.05)
    assert np.all(np.abs(fine_error * 10**2.5 - error) < 0.1 * std)


def test_one_sharp_measurement_finds_the_right_peak_among_many():
    sensor = bs.Sensor(
        make_radar(rx=32, rx_chains=4, snr_db=60), bs.Prior(2), bs.RandomBeams(), seed=0
    )
    estimate = drive(sensor, bs.Scene([-20.3, 31.1], [1, 1j]), 1).estimate()
    assert_allclose(estimate.angles_deg, [-20.3, 31.1], atol=0.02)


@pytest.mark.filterwarnings("ignore:.*unexplained")
def test_a_dismissed_mode_comes_back():
    radar = make_radar(rx_chains=4, snr_db=30)
    sensor = drive(bs.Sensor(radar, bs.Prior(), bs.RandomBeams(), seed=0), bs.Scene([-30], [1]), 2)
    assert sensor.estimate().angles_deg == pytest.approx([-30], abs=0.2)
    assert drive(sensor, bs.Scene([25], [1]), 40).estimate().angles_deg == pytest.approx(
        [25], abs=0.5
    )


def test_two_targets_in_phase_half_a_beamwidth_apart_are_resolved():
    apart = np.degrees(0.886 / 16) / 2
    scene = bs.Scene([10, 10 + apart], [1, 1])
    sensor = bs.Sensor(
        make_radar(rx=32, rx_chains=4, snr_db=20), bs.Prior(2), bs.Pairwise(), seed=0
    )
    estimate = drive(sensor, scene, 8).estimate()
    assert_allclose(estimate.angles_deg, scene.angles_deg, atol=apart / 8)
    assert estimate.interval_deg[0, 1] < estimate.interval_deg[1, 0]


@pytest.mark.parametrize(("targets", "grid"), [(1, 128), (1, None), (2, 64), (2, None), (3, None)])
def test_marginals_tile_the_range_and_give_the_estimate(targets, grid):
    sensor = sensed(make_radar(rx_chains=4, snr_db=10), targets, 3, grid=grid)
    marginals, estimate = sensor.posterior.marginals(), sensor.posterior.estimate()
    assert marginals.widths_deg.sum() == pytest.approx(120)
    assert_allclose(marginals.density_per_deg @ marginals.widths_deg, np.ones(targets))
    means = marginals.probabilities @ marginals.angles_deg
    assert np.all(np.abs(means - estimate.angles_deg) < 0.05 * estimate.std_deg)
    edges = marginals.angles_deg + marginals.widths_deg / 2
    for row, interval in zip(marginals.probabilities, estimate.interval_deg, strict=True):
        errors = np.abs(np.interp(interval, edges, row.cumsum()) - [0.025, 0.975])
        assert np.all(errors < 0.01 + row[edges.searchsorted(interval)] * (targets > 2))


def test_the_prior_s_estimate_is_that_of_order_statistics():
    estimate = bs.Sensor(make_radar(), bs.Prior(2), bs.RandomBeams()).estimate()
    assert_allclose(estimate.angles_deg, [-20, 20], atol=0.02)
    assert_allclose(estimate.std_deg, 120 / np.sqrt(18), rtol=1e-3)


def test_count_probabilities_on_a_grid_are_the_paper_s_evidences():
    radar, rng = make_radar(rx=4, snr_db=0), np.random.default_rng(0)
    sensor = bs.Sensor(radar, bs.Prior((0, 2)), bs.RandomBeams(), grid=12)
    papers = [Paper([0], 0.5 * np.arange(4), count, (-60, 60), 12) for count in (1, 2)]
    for _ in range(3):
        beams = any_beams(radar, rng)
        Y = bs.Scene([10], [0.6]).measure(radar, beams, rng)
        sensor.update(beams, Y)
        for paper in papers:
            paper.update(beams.V, beams.W, Y)
    odds = np.exp([0, *(paper.log_evidence for paper in papers)])
    assert_allclose(list(sensor.estimate().count_probabilities.values()), odds / odds.sum())


def assert_within_sampling_error(sensor, exact, prior=None):
    """Independent runs of the sampler, whose mean is judged by their own spread."""
    runs = [replayed(sensor, prior, seed=seed).posterior.estimate() for seed in range(6)]
    # A far mode that is too faint for any particle still adds to the deviation.
    for name, allowed in (("angles_deg", 0.02), ("std_deg", 0.15)):
        values = np.array([getattr(run, name) for run in runs])
        error = values.std(axis=0, ddof=1) / np.sqrt(len(runs))
        assert np.all(error < 0.1 * exact.std_deg)
        assert np.all(
            np.abs(values.mean(axis=0) - getattr(exact, name)) < 5 * error + allowed * exact.std_deg
        )


@pytest.mark.parametrize("snr_db", [0, 20])
def test_the_sampler_agrees_with_the_grid_for_two_targets(snr_db, monkeypatch):
    sensor = sensed(make_radar(rx_chains=3, snr_db=snr_db), 2, 3, grid=1024)
    monkeypatch.setattr("beamseek.engines.choice._MOST_PAIRED_CELLS", 0)
    assert replayed(sensor).posterior.health is not None
    assert_within_sampling_error(sensor, sensor.posterior.estimate())


def test_the_sampler_agrees_with_the_grid_for_three_targets():
    sensor = sensed(make_radar(rx_chains=4, snr_db=3), 3, 3, grid=96)
    assert_within_sampling_error(sensor, sensor.posterior.estimate())


def test_the_sampler_s_count_probabilities_agree_with_the_grid():
    sensor = bs.Sensor(make_radar(snr_db=0), bs.Prior((0, 3)), bs.RandomBeams(), grid=48, seed=1)
    exact = drive(sensor, bs.Scene([10], [0.7]), 3).estimate().count_probabilities
    assert max(exact.values()) < 0.9  # so that the comparison is of more than one count
    runs = [replayed(sensor, seed=seed).estimate().count_probabilities for seed in range(4)]
    assert_allclose(
        np.mean([list(run.values()) for run in runs], 0), list(exact.values()), atol=0.035
    )


@pytest.mark.parametrize("snr_db", [20, 60])
@pytest.mark.parametrize("angles", [[], [-40, -5, 30]])
def test_the_count_and_the_angles_are_found(angles, snr_db):
    radar = make_radar(rx=16, rx_chains=4, snr_db=snr_db)
    sensor = bs.Sensor(radar, bs.Prior((0, 4)), bs.RandomBeams(), seed=0)
    estimate = drive(sensor, bs.Scene(angles, np.ones(len(angles))), 5).estimate()
    assert estimate.count_probabilities[len(angles)] > 0.7
    assert np.all(np.abs(estimate.angles_deg - angles) < np.minimum(4 * estimate.std_deg, 1.5))
    assert estimate.interval_deg.shape == (len(angles), 2)


def test_poor_health_is_a_warning():
    sensor = bs.Sensor(
        make_radar(rx=16, rx_chains=16, snr_db=20), bs.Prior(3), bs.RandomBeams(), seed=0
    )
    with pytest.warns(bs.BeamseekWarning, match="more targets than the prior"):
        drive(sensor, bs.Scene([-50, -25, 0, 20, 45], np.ones(5)), 1)
    assert sensor.posterior.health.poor


@pytest.mark.parametrize("policy", [bs.Pairwise(), bs.RandomBeams()], ids=repr)
@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize("angles", [[17.0], [-25.0, 17.0]])
def test_with_unknown_noise_the_scale_of_a_recording_does_not_matter(angles, gains, policy):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=4, snr_db=0, noise_variance=None)
    sources = normal(rng, 8, len(angles)) if gains == "fluctuating" else np.ones((8, len(angles)))
    snapshots = 3 * sources @ radar.rx.response(angles) + normal(rng, 8, 8)

    def estimate(scale):
        sensor = bs.Sensor(radar, bs.Prior(len(angles), gains=gains), policy, seed=0)
        for snapshot in scale * snapshots:
            beams = sensor.design()
            sensor.update(beams, beams.W.conj().T @ snapshot[:, None] @ beams.V)
        return sensor.estimate()

    plain = estimate(1)
    assert np.all(np.abs(plain.angles_deg - angles) < np.minimum(4 * plain.std_deg, 2))
    allowed = 1e-5 if len(angles) == 1 else 0.25 * plain.std_deg  # rounding can divert a sampler
    for scale in (1e-6, 1e6):
        assert np.all(np.abs(estimate(scale).angles_deg - plain.angles_deg) < allowed)


@pytest.mark.parametrize("noise_variance", [1.0, None])
def test_fluctuating_gains_give_honest_deviations(noise_variance):
    radar, scores = make_radar(rx_chains=3, snr_db=3, noise_variance=noise_variance), []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        angle = rng.uniform(-60, 60)
        sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.RandomBeams(), seed=seed)
        for _ in range(8):
            drive(sensor, bs.Scene([angle], normal(rng, 1)), 1, rng)
        low, high = sensor.estimate().interval_deg[0]
        scores.append(low <= angle <= high)
    assert 0.925 <= np.mean(scores) <= 0.98


def test_a_sampled_table_gives_the_ideal_array_s_estimates():
    rng, ideal = np.random.default_rng(0), bs.ula(8)
    angles = np.arange(-66, 66.1, 0.75)
    angles = angles[(rng.random(len(angles)) > 0.1) & (np.abs(angles - 21) > 3)]
    table = 40 * ideal.response(angles) * np.exp(2j * np.pi * rng.random((len(angles), 1)))
    for targets, seed in [(1, 0), (1, 1), (2, 2)]:
        sensor = sensed(make_radar(rx=ideal, rx_chains=4), targets, 5, seed, policy=bs.BCRB())
        radar = make_radar(rx=bs.measured_array(angles, table), rx_chains=4)
        twin = bs.Sensor(radar, bs.Prior(targets), bs.BCRB())
        for stage in sensor.posterior.history:
            twin.update(*stage)
        assert_allclose(twin.estimate().angles_deg, sensor.estimate().angles_deg, atol=1e-3)
        bounds = [bs.bcrb(one.posterior, stage.beams) for one in (sensor, twin)]
        assert bounds[0] == pytest.approx(bounds[1], rel=1e-3)


def test_a_circular_array_sees_behind_itself():
    around = 2 * np.pi * np.arange(7) / 7
    radar = make_radar(
        rx=bs.array_at(0.5 * np.column_stack([np.cos(around), np.sin(around)])), snr_db=15
    )
    sensor = bs.Sensor(radar, bs.Prior(range_deg=(-180, 180)), bs.Pairwise(), seed=0)
    assert drive(sensor, bs.Scene([140], [1]), 6).estimate().angles_deg == pytest.approx(
        [140], abs=2
    )


def test_a_target_beyond_the_range_is_resolved_against_its_end():
    sensor = bs.Sensor(make_radar(snr_db=10), bs.Prior(), bs.Pairwise(), seed=0)
    with pytest.warns(bs.BeamseekWarning, match="outside range_deg"):
        refined = drive(sensor, bs.Scene([80], [2]), 8).estimate()
    with pytest.warns(bs.BeamseekWarning, match="outside range_deg"):
        fine = replayed(sensor, grid=65536).estimate()
    assert_allclose(refined.angles_deg, fine.angles_deg, atol=0.1 * fine.std_deg[0])
    assert_allclose(refined.std_deg, fine.std_deg, rtol=0.1)


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
def test_data_that_contradict_the_model_give_one_warning(gains):
    rng, radar = np.random.default_rng(0), make_radar(rx_chains=3)
    sensor = bs.Sensor(radar, bs.Prior(gains=gains), bs.RandomBeams(), seed=0)
    drive(sensor, bs.Scene([10], [9]), 5)  # far beyond its prior, but explained
    with pytest.warns(bs.BeamseekWarning, match="unexplained") as warnings:
        for _ in range(3):
            sensor.update(sensor.design(), 1000 * normal(rng, 3))
    assert len(warnings) == 1


def test_two_close_targets_whose_powers_trade_off_with_their_angles_are_sampled():
    """Long blocks make that ridge so narrow that no angle or power can move along it alone."""
    rng, angles = np.random.default_rng(0), np.array([10.0, 12.0])
    radar = make_radar(rx=6, rx_chains=4, snr_db=10, noise_variance=None)
    stages = []
    for _ in range(8):
        beams = any_beams(radar, rng)
        sources = radar.rx.response(angles).T @ normal(rng, 2, 256) * beams.V[0]
        stages.append((beams, beams.W.conj().T @ (sources + normal(rng, 6, 256))))
    estimates = []
    for seed in range(3):
        sensor = bs.Sensor(radar, bs.Prior(2, gains="fluctuating"), bs.RandomBeams(), seed=seed)
        for stage in stages:
            sensor.update(*stage)
        estimates.append(sensor.posterior.estimate())
    found, deviation = np.array([each.angles_deg for each in estimates]), estimates[0].std_deg
    assert np.all(np.ptp(found, axis=0) < deviation)
    assert np.all(np.abs(found - angles) < 4 * deviation)
