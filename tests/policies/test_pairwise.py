from itertools import combinations

import numpy as np
import pytest
from helpers import assert_gradient, drive, make_radar, normal, random_scene, sensed
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.beamsets.hardware import hardware_of
from beamseek.rivals.choice import draw_rivals
from beamseek.rivals.objective import GaussianRivals
from beamseek.search.descent import Constraint, Search


def random_problem(rng, count):
    roots = 0.4 * normal(rng, 6, count, count)
    stakes = rng.random((6, 6))
    table, other = normal(rng, 6 * count, 5), 0.5 * normal(rng, 6 * count, 2)
    gains = normal(rng, 6, count), roots @ roots.conj().mT
    return GaussianRivals(table, other, stakes + stakes.T, *gains), table, other


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_objective_is_the_sum_of_bhattacharyya_coefficients(count):
    rng = np.random.default_rng(count)
    (rivals, table, other), beams = random_problem(rng, count), normal(rng, 5, 3)
    C = np.einsum("ka,kb->kab", table @ beams, other).reshape(6, count, -1).mT
    means = np.einsum("hnl,hl->hn", C, rivals.mean)
    S = np.eye(6) + C @ rivals.covariance @ C.conj().mT
    cost = 0
    for i, j in combinations(range(6), 2):
        middle, apart = (S[i] + S[j]) / 2, means[i] - means[j]
        x = (apart.conj() @ np.linalg.solve(middle, apart)).real / 4
        shapes = np.sqrt(np.linalg.det(S[i] @ S[j])) / np.linalg.det(middle)
        cost += rivals.stakes[i, j] * shapes.real * (1 + x / 8) ** -8
    assert rivals.objective(table, other)(beams)[0] == pytest.approx(np.log(cost))


@pytest.mark.parametrize("constraint", Constraint)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_gradients_by_finite_differences(count, constraint):
    rng = np.random.default_rng(count)
    objective = GaussianRivals.objective(*random_problem(rng, count))
    assert_gradient(objective, normal(rng, 5, 3), rng)
    assert_gradient(Search(objective, constraint, 0).at, normal(rng, 5, 3), rng)


def test_the_search_finds_known_optima():
    rng = np.random.default_rng(0)
    root = normal(rng, 6, 6)

    def power_in(matrix):
        def objective(beams):
            power = np.linalg.norm(matrix @ beams) ** 2
            return -np.log(power), -2 * matrix.conj().T @ matrix @ beams / power

        return objective

    search = Search(power_in(root), Constraint.ORTHONORMAL, 100)
    best = np.sum(np.linalg.svd(root)[1][:2] ** 2)
    assert np.exp(-search.at(search.descend(normal(rng, 6, 2)))[0]) == pytest.approx(best, rel=1e-3)
    shifters = hardware_of(
        bs.Radar(tx=bs.ula(6), rx=bs.ula(1), rx_chains=1, power=6, phase_only=True)
    ).tx
    found = shifters.minimise(power_in(root[:1]), normal(rng, 6, 1), 100)
    assert abs(root[0] @ found[:, 0]) == pytest.approx(np.abs(root[0]).sum(), rel=1e-3)


def test_rivals_stand_for_the_square_root_of_the_posterior():
    """For a Gaussian that doubles the variance, so the mean squared distance is four variances."""
    posterior = sensed(make_radar(rx_chains=4, snr_db=15), stages=4).posterior
    rng = np.random.default_rng(0)
    stakes = np.mean([draw_rivals(posterior, rng).stakes.sum() for _ in range(50)])
    assert stakes == pytest.approx(4 * np.radians(posterior.estimate().std_deg[0]) ** 2, rel=0.1)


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
