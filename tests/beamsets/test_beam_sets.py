"""The searches among limited beams against slow, sure ones, and holding a policy to the radar."""

from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np
import pytest
from helpers import make_radar, normal, sensed
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import beamseek as bs
from beamseek.beamsets.hardware import hardware_of, within_limits
from beamseek.model.orthonormal import gram_schmidt, orthonormalise

HALVES = [[0, 1, 2, 3], [4, 5, 6, 7]]
MASK = np.kron(np.eye(2), np.ones((4, 1)))


def even_beams(elements, count):
    return bs.ula(elements).response(np.degrees(np.arcsin(np.linspace(-0.87, 0.87, count)))).T


def gain_of(matrix):
    def objective(beams):
        power = np.linalg.norm(matrix @ beams) ** 2
        return -np.log(power), -2 * matrix.conj().T @ matrix @ beams / power

    return objective


@pytest.mark.parametrize("measures", ["complex", "power_db"])
def test_each_subarray_finds_its_leading_singular_vector(measures, monkeypatch):
    monkeypatch.setattr("beamseek.beamsets.search.TOLERANCE", 1e-5)
    rng = np.random.default_rng(0)
    matrix, rx = normal(rng, 3, 8), hardware_of(make_radar(rx_wiring=HALVES, measures=measures)).rx
    W = rx.minimise(gain_of(matrix), normal(rng, 8, 2), 100)
    best = sum(np.linalg.norm(matrix[:, half], 2) ** 2 for half in HALVES)
    assert np.linalg.norm(matrix @ W) ** 2 == pytest.approx(best, rel=1e-3)
    assert_array_equal(W * MASK, W)


def test_beams_for_power_readings_may_coincide():
    rng = np.random.default_rng(0)
    matrix, rx = normal(rng, 3, 8), hardware_of(make_radar(measures="power_db")).rx
    W = rx.minimise(gain_of(matrix), normal(rng, 8, 2), 100)
    assert_allclose(np.linalg.norm(matrix @ W, axis=0), np.linalg.norm(matrix, 2), rtol=1e-3)


@pytest.mark.parametrize("stages", [1, 4])
def test_the_bound_under_wiring_is_a_general_optimiser_s(stages):
    sensor = sensed(make_radar(rx_wiring=HALVES), stages=stages, policy=bs.BCRB())
    beams, rng = sensor.design(), np.random.default_rng(0)

    def log_bound(x):
        return np.log(bs.bcrb(sensor.posterior, bs.Beams(beams.V, x.view(complex)[:, None] * MASK)))

    best = min(minimize(log_bound, rng.normal(size=16), tol=1e-4).fun for _ in range(2))
    (certificate,) = beams.certificates
    assert certificate.bound == pytest.approx(bs.bcrb(sensor.posterior, beams), rel=1e-9)
    assert certificate.bound == pytest.approx(np.exp(best), rel=0.01)

    free = bs.Sensor(replace(sensor.posterior.radar, rx_wiring=None), bs.Prior(), bs.BCRB())
    for stage in sensor.posterior.history:
        free.update(*stage)
    gap = 1 - free.design().certificates[0].bound / certificate.bound
    assert certificate.duality_gap == pytest.approx(gap, abs=1e-5)


@pytest.mark.parametrize(("count", "slack"), [(12, 1e-9), (32, 0.01)])
@pytest.mark.parametrize("stages", [1, 4])
def test_the_chosen_receive_codewords_are_the_best_pair(count, slack, stages):
    radar = make_radar(rx=16, rx_codebook=even_beams(16, count))
    sensor = sensed(radar, stages=stages, policy=bs.BCRB())
    pairs = (bs.Beams.from_indices(radar, rx_indices=p) for p in combinations(range(count), 2))
    best = min(bs.bcrb(sensor.posterior, beams) for beams in pairs)
    assert bs.bcrb(sensor.posterior, sensor.design()) <= best * (1 + slack)


def test_the_chosen_transmit_codewords_are_the_best_at_their_own_strengths():
    radar = make_radar(8, 1, 2, 1, tx_codebook=even_beams(8, 10) * np.linspace(0.5, 1, 10))
    sensor = sensed(radar, stages=3, policy=bs.BCRB())
    pairs = combinations_with_replacement(range(10), 2)
    best = min(bs.bcrb(sensor.posterior, bs.Beams.from_indices(radar, tx_indices=p)) for p in pairs)
    assert sensor.design().certificates[-1].bound == pytest.approx(best, rel=1e-9)


def test_allowed_beams_pass_unchanged():
    W = MASK * 1j ** np.arange(8)[:, None]
    held = within_limits(bs.Beams(1, W), make_radar(rx_wiring=HALVES, phase_bits=2), "Mine")
    assert_array_equal(held.W, W)


def test_a_scaled_codeword_becomes_the_codeword():
    radar = make_radar(rx_codebook=even_beams(8, 12))
    held = within_limits(bs.Beams(1, 0.3j * radar.rx_codebook[:, [7, 2]]), radar, "Mine")
    assert held.rx_indices.tolist() == [7, 2]
    assert_array_equal(held.W, radar.rx_codebook[:, [7, 2]])


def test_a_zero_weight_is_not_replaced_in_silence():
    with pytest.warns(bs.BeamseekWarning, match="Mine designed W with zero weights.*rx_wiring"):
        within_limits(bs.Beams(1, MASK), make_radar(phase_bits=7), "Mine")


@pytest.mark.parametrize(
    ("W", "limit"),
    [
        (np.ones((8, 2)), {}),
        (np.ones((8, 2)), {"phase_bits": 2}),
        (MASK[::-1], {"rx_wiring": HALVES}),
    ],
)
def test_beams_that_an_update_would_refuse_are_refused_at_once(W, limit):
    with pytest.raises(bs.InputError, match="Mine designed W with dependent columns"):
        within_limits(bs.Beams(1, W), make_radar(**limit), "Mine")


def test_many_columns_are_orthonormalised_as_few_are():
    matrix = normal(np.random.default_rng(0), 40, 20)
    for ours, literal in zip(orthonormalise(matrix), gram_schmidt(matrix), strict=True):
        assert_allclose(ours, literal, atol=1e-12)
    matrix[:, 17] = matrix[:, :3].sum(axis=1)
    assert orthonormalise(matrix)[2] == 17
