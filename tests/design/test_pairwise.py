import numpy as np
import pytest
from helpers import drive, make_radar, random_scene, sensed
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.design.pairwise import goals, pairwise_beams, predictions_and_losses


def test_the_hypotheses_stand_for_the_square_root_of_the_posterior():
    """For a Gaussian that doubles the variance, so the mean squared distance is four variances."""
    posterior = sensed(make_radar(rx_chains=4, snr_db=15), stages=4).posterior
    rng = np.random.default_rng(0)
    sums = [predictions_and_losses(posterior, goals.angles, rng)[1].sum() for _ in range(50)]
    assert np.mean(sums) == pytest.approx(
        4 * np.radians(posterior.estimate().std_deg[0]) ** 2, rel=0.1
    )


def test_a_posterior_inside_one_cell_still_gets_the_best_beams():
    radar = make_radar(rx=16, rx_chains=2, snr_db=30)
    sensor = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), grid=240, seed=0)
    drive(sensor, bs.Scene([20.25], [1]), 5)
    assert sensor.posterior.marginals().probabilities.max() > 1 - 1e-9
    W, response = sensor.design().W, radar.rx.response(20.25)
    slope = response * (np.arange(16) - 7.5)
    assert np.linalg.norm(W.conj().T @ slope) > 0.95 * np.linalg.norm(slope)


def test_transmit_power_is_spread_while_lost_and_gathered_once_found():
    sensor = bs.Sensor(make_radar(8, 1, 4, 1, 10), bs.Prior(), bs.Pairwise(), seed=0)
    history = drive(sensor, bs.Scene([20], [1]), 6).posterior.history
    first, last = (np.linalg.svd(history[k].beams.V)[1] ** 2 / 10 for k in (0, -1))
    assert first[0] < 0.7
    assert_allclose(last[:2].sum(), 1, atol=0.02)


def test_it_beats_the_bound_at_low_snr():
    def mean_squared_error(policy):
        errors = []
        for seed in range(400):
            sensor = bs.Sensor(make_radar(8, 1, 4, 1, -2), bs.Prior(), policy, seed=seed)
            scene = random_scene(np.random.default_rng([1, seed]))
            errors.append(drive(sensor, scene, 8, seed).estimate().angles_deg - scene.angles_deg)
        return np.mean(np.square(errors))

    assert mean_squared_error(bs.Pairwise()) < 0.8 * mean_squared_error(bs.BCRB(explore_stages=8))


def test_the_loss_decides_where_the_beams_look():
    """Mistakes cost only on one side of the range, so that is where the first beams go."""
    radar = make_radar(rx=16, rx_chains=2, snr_db=0)
    posterior = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), seed=0).posterior
    angles = np.linspace(-60, 60, 120)
    for sign in (-1, 1):

        def one_sided(engine, rng, sign=sign):
            found = goals.angles(engine, rng)
            matters = sign * found.draws.locations[:, 0, 0] > 0
            return found._replace(losses=found.losses * np.outer(matters, matters))

        W = pairwise_beams(posterior, one_sided, np.random.default_rng(0)).W
        heard = np.sum(np.abs(radar.rx.response(angles) @ W.conj()) ** 2, axis=1)
        assert heard[sign * angles > 0].sum() > 0.9 * heard.sum()
