"""An angle of its own at the transmit array: a path of a link, or a target of a bistatic radar."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import any_beams, drive, fed, make_radar, normal
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.distributions.hypotheses import batch_at
from beamseek.distributions.summaries import summarise
from beamseek.engines.smc import Population
from beamseek.likelihoods import likelihood_for
from beamseek.model import virtual
from beamseek.model.beams import Stage
from beamseek.model.prior import space_of
from beamseek.model.steering import steering_for
from beamseek.posterior.posterior import engine_of

LINK = {"departure_range_deg": (-40, 40)}
UPWARDS = {"elevation_range_deg": (-30, 30)}
SMALL = make_radar(4, bs.upa(3, 2), 2, 3, snr_db=15)  # whose channel is held whole
LARGE = make_radar(8, bs.upa(4, 2), 2, 3, snr_db=10)  # and as two factors


def channel(radar, azimuth, elevation, departure):
    """From the elements' positions alone."""
    x, _, z = np.pad(radar.rx.positions_wavelengths, ((0, 0), (0, 1)))[:, :3].T
    azimuth, elevation, departure = np.radians([azimuth, elevation, departure])
    receive = x * np.cos(elevation) * np.sin(azimuth) + z * np.sin(elevation)
    transmit = radar.tx.positions_wavelengths[:, 0] * np.sin(departure)
    return np.exp(2j * np.pi * (receive[:, None] - transmit))


def sensing(radar, prior, policy, H, stages=8, **options):
    rng = np.random.default_rng(0)
    sensor = bs.Sensor(radar, prior, policy, seed=0, **options)
    sensor.run(lambda b: b.W.conj().T @ (H @ b.V + normal(rng, len(H), b.V.shape[1])), stages)
    return sensor


def test_a_scene_sends_from_it_and_keeps_it_with_its_path():
    radar = replace(SMALL, noise_variance=1e-20)
    beams = any_beams(radar, np.random.default_rng(0))
    scene = bs.Scene([20, -5], [1, 2j], elevations_deg=[10, 0], departures_deg=[-25, 33])
    H = channel(radar, 20, 10, -25) + 2j * channel(radar, -5, 0, 33)
    assert_allclose(scene.measure(radar, beams, 0), beams.W.conj().T @ H @ beams.V, atol=1e-7)
    assert scene.departures_deg.tolist() == [33, -25]


@pytest.mark.parametrize("policy", [bs.Pairwise(), bs.BCRB(), bs.Monopulse()], ids=repr)
@pytest.mark.parametrize(
    ("radar", "mismatch", "more"),
    [
        (SMALL, 0.0, {}),
        (LARGE, 0.0, UPWARDS),
        (LARGE, None, {}),
        (SMALL, None, UPWARDS),
        (LARGE, 0.0, {"motion": bs.Motion(1, 1)}),
    ],
)
def test_it_is_estimated_sampled_and_saved(radar, mismatch, more, policy, tmp_path):
    radar = replace(radar, mismatch=mismatch)
    H = channel(radar, 20, 10 if more == UPWARDS else 0, -25)
    sensor = sensing(radar, bs.Prior(**LINK, **more), policy, H)
    estimate = sensor.estimate()
    assert max(estimate.std_deg[0], estimate.departure_std_deg[0]) < 6
    assert abs(estimate.angles_deg[0] - 20) < 5 * estimate.std_deg[0]
    assert abs(estimate.departures_deg[0] + 25) < 5 * estimate.departure_std_deg[0]
    assert "at departure" in repr(estimate)

    low, high = estimate.departure_interval_deg[0]
    assert low < np.median(sensor.posterior.sample(100, 0).departures_deg) < high
    marginals = sensor.posterior.marginals("departure")
    assert marginals.probabilities[0, np.abs(marginals.angles_deg + 25) < 14].sum() > 0.9

    sensor.save(tmp_path / "state")
    assert_allclose(
        bs.Sensor.load(tmp_path / "state").estimate().departures_deg, estimate.departures_deg
    )


@pytest.mark.parametrize("grid", [None, 200])
def test_the_posterior_matches_a_dense_grid(grid):
    radar = make_radar(6, 7, 1, 2, snr_db=-4)
    prior = bs.Prior(**LINK)
    sensor = sensing(radar, prior, bs.RandomBeams(), channel(radar, 20, 0, -25), 12, grid=grid)
    arrivals, departures = np.linspace(-60, 60, 801)[1::2], np.linspace(-40, 40, 401)[1::2]
    responses, values = [], []
    for beams, Y in sensor.posterior.history:
        heard = radar.rx.response(arrivals) @ beams.W.conj()
        sent = radar.tx.response(departures).conj() @ beams.V
        responses.append(heard[:, None] * sent)
        values.append(Y.ravel())
    c, y = np.concatenate(responses, axis=2), np.concatenate(values)
    power = 1 + np.sum(np.abs(c) ** 2, axis=2)
    log_density = np.abs(c.conj() @ y) ** 2 / power - np.log(power)
    weights = np.exp(log_density - log_density.max())
    estimate = sensor.posterior.estimate()
    for angles, axis, mean, std in (
        (arrivals, 1, estimate.angles_deg, estimate.std_deg),
        (departures, 0, estimate.departures_deg, estimate.departure_std_deg),
    ):
        marginal = weights.sum(axis=axis) / weights.sum()
        expected_std = np.sqrt(marginal @ (angles - marginal @ angles) ** 2)
        assert mean[0] == pytest.approx(marginal @ angles, abs=0.03 * expected_std)
        assert std[0] == pytest.approx(expected_std, rel=0.03)


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
@pytest.mark.parametrize(
    "options",
    [{}, {"mismatch": 0.03}, {"mismatch": None, "noise_variance": None}, {"measures": "power_db"}],
    ids=str,
)
def test_two_factors_give_the_likelihood_of_the_whole_channel(options, gains):
    radar, prior = replace(LARGE, **options), bs.Prior(2, gains=gains, **LINK, **UPWARDS)
    steering = steering_for(radar.tx, radar.rx, space_of(prior))
    rng = np.random.default_rng(0)
    scene = bs.Scene([20, -5], [1, 0.7j], elevations_deg=[10, 0], departures_deg=[-25, 33])
    stages = [Stage(b, scene.measure(radar, b, rng)) for b in [any_beams(radar, rng)] * 2]
    stages += [Stage(b, scene.measure(radar, b, rng)) for b in (any_beams(radar, rng),)]
    locations = steering.space.quantiles(rng.random((5, 2, 3)))
    normals = rng.normal(size=(5, 2, 4))
    shapes = []
    for held in (virtual.virtual_array(steering), virtual._Subspace(steering)):
        likelihood = likelihood_for(radar, prior, held)
        for stage in stages:
            likelihood = likelihood.with_stage(stage)
        batch = batch_at(held, locations, 1, normals[..., : likelihood.hyperparameter_count].copy())
        shapes.append([likelihood.local_quadratic(batch, axis)[:2] for axis in range(3)])
    assert not virtual.virtual_array(steering).linear
    for factored, whole in zip(*shapes, strict=True):
        assert_allclose(factored[0], whole[0], rtol=1e-8)
        assert_allclose(factored[1], whole[1], rtol=1e-3, atol=1e-3)


def test_the_sampler_agrees_with_cells_where_it_sees_only_a_share_of_them():
    """The chance of no target at all shows whether absence has its right share of each list."""
    radar = make_radar(12, 16, 1, 1, snr_db=0)
    rng = np.random.default_rng(0)
    scene = bs.Scene([20], [0.7], departures_deg=[-25])
    stages = [(b, scene.measure(radar, b, rng)) for b in (any_beams(radar, rng) for _ in range(5))]
    engine = engine_of(fed(radar, bs.Prior((0, 1), **LINK), stages).posterior)
    assert len(engine.grid.points) > 1024
    population = Population.afresh(engine.grid, engine.likelihood, rng)
    for _ in range(3):  # steps that change nothing, and so only mix
        population = replace(population, log_weights=np.where(np.arange(768) % 5 < 2, 0.0, -50))
        population = population.tempered(engine.likelihood, engine.likelihood, rng)
    sampled = population.belief()
    assert sampled.probabilities[0] == pytest.approx(engine.belief.probabilities[0], abs=0.08)
    found, exact = (
        summarise(each.hypotheses[1], engine.grid.space, robust=False)
        for each in (sampled, engine.belief)
    )
    assert_allclose(found.std, exact.std, rtol=0.15)


@pytest.mark.parametrize("radar", [SMALL, LARGE], ids=["whole", "factors"])
def test_the_fisher_matrix_in_three_coordinates_matches_finite_differences(radar):
    truth = np.array([20.0, 10.0, -25.0])
    radar = replace(radar, power=1e5)
    H = channel(radar, *truth)
    sensor = sensing(radar, bs.Prior(**LINK, **UPWARDS), bs.RandomBeams(), H, 6)
    beams = sensor.design()
    slopes = [
        (channel(radar, *truth + step) - channel(radar, *truth - step)) / np.radians(2e-4)
        for step in 1e-4 * np.eye(3)
    ]
    used = [stage.beams for stage in sensor.posterior.history] + [beams]
    rows = np.array(
        [
            np.concatenate([(np.linalg.qr(b.W)[0].conj().T @ slope @ b.V).ravel() for b in used])
            for slope in (*slopes, H, 1j * H)
        ]
    )
    expected = 2 * (rows.conj() @ rows.T).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = bs.fisher_information(sensor.posterior, beams)
    assert_allclose(found / scale, expected / scale, atol=0.02)


def test_a_bistatic_radar_s_certificates_give_the_bound_of_its_beams():
    radar = make_radar(10, 12, 2, 2, snr_db=10)
    scene = bs.Scene([20, -15], [1, 1j], departures_deg=[-25, 10])
    sensor = bs.Sensor(radar, bs.Prior(2, **LINK), bs.BCRB(explore_stages=3), seed=0)
    beams = drive(sensor, scene, 5).design()
    assert beams.certificates[-1].side == "exploit"
    assert beams.certificates[-1].bound == pytest.approx(bs.bcrb(sensor.posterior, beams), rel=1e-4)
    assert beams.certificates[-1].duality_gap < 1e-3
    others = [bs.bcrb(sensor.posterior, any_beams(radar, np.random.default_rng(n))) for n in (1, 2)]
    assert beams.certificates[-1].bound < min(others)


def test_four_paths_are_paired_with_their_own_departures():
    radar = make_radar(12, 16, 3, 4, snr_db=15)
    scene = bs.Scene([-40, -12, 15, 45], np.ones(4), departures_deg=[25, -30, 5, -12])
    sensor = bs.Sensor(radar, bs.Prior(4, **LINK), bs.Pairwise(), seed=0)
    estimate = drive(sensor, scene, 8).estimate()
    assert_allclose(estimate.angles_deg, scene.angles_deg, atol=1)
    assert_allclose(estimate.departures_deg, scene.departures_deg, atol=1)


def test_what_cannot_see_a_departure_says_so():
    prior = bs.Prior(**LINK)
    with pytest.raises(bs.InputError, match="departure_range_deg needs a transmit array"):
        bs.Sensor(make_radar(), prior, bs.Pairwise())
    with pytest.raises(bs.InputError, match=r"departure_range_deg .* within ±90°"):
        bs.Sensor(make_radar(4), bs.Prior(departure_range_deg=(0, 120)), bs.Pairwise())
    with pytest.raises(bs.InputError, match=r"departure_range_deg .* reversed"):
        bs.Prior(departure_range_deg=(10, -10))
    with pytest.raises(bs.InputError, match="departures_deg has shape"):
        bs.Scene([1, 2], [1, 1], departures_deg=[3])
    with pytest.warns(bs.BeamseekWarning, match="grating lobe.* narrow departure_range_deg"):
        bs.Sensor(make_radar(bs.ula(4, 1.0)), prior, bs.Pairwise())
    with pytest.warns(bs.BeamseekWarning, match="two transmit chains"):
        bs.Sensor(
            make_radar(4, noise_variance=None), replace(prior, gains="fluctuating"), bs.Pairwise()
        )
