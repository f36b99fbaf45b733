import numpy as np
import pytest
from helpers import any_beams, directions, make_radar, normal
from numpy.testing import assert_allclose
from oracles.literal import steering

import beamseek as bs
from beamseek.beamsets.hardware import within_limits
from beamseek.model.arrays import responses
from beamseek.model.steering import steering_for
from beamseek.model.virtual import virtual_array

RNG = np.random.default_rng(0)
TABLE_DEG = np.linspace(-70, 70, 57)


def measured(elements):
    pattern = 1 + 0.3 * np.cos(np.outer(np.radians(TABLE_DEG), np.arange(elements) % 3))
    return bs.measured_array(TABLE_DEG, bs.ula(elements).response(TABLE_DEG) * pattern)


def test_an_element_further_along_x_leads_for_a_positive_angle():
    assert_allclose(bs.ula(3).response(30), [1, 1j, -1], atol=1e-14)


@pytest.mark.parametrize("positions", [0.37 * np.arange(1024), RNG.uniform(-3, 3, (9, 2))])
def test_responses_and_derivatives_match_the_formula(positions):
    angles = np.array([-1.2, 0.0, 0.4])
    for order, table in enumerate(responses(bs.array_at(positions), angles, 2)):
        expected = [steering(positions, angle, order) for angle in angles]
        assert_allclose(table, expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("tx", "rx"),
    [
        (bs.ula(3).calibrated(normal(RNG, 3)), bs.ula(4).calibrated(normal(RNG, 4))),
        (bs.ula(1).calibrated([2j]), bs.array_at([0, 0.5, 0.5, 2])),
        (bs.array_at([0, 0, 1]), bs.ula(3)),
        (bs.ula(5), bs.ula(1)),
        (measured(4), bs.ula(1)),
        (measured(3), measured(5)),
        (measured(17), measured(16)),
    ],
)
def test_the_virtual_array_gives_the_channel(tx, rx):
    rng, angle = np.random.default_rng(1), 0.3
    V, U = normal(rng, tx.elements, 2), normal(rng, rx.elements, 2)
    virtual = virtual_array(steering_for(tx, rx, directions((-1.0, 1.0))))

    def channel(at):
        return np.outer(rx.response(np.degrees(at)), tx.response(np.degrees(at)).conj())

    H, (v, slope) = channel(angle), virtual.table(np.array([[angle]]), 1)[:, 0]
    assert_allclose(virtual.at_receiver(V) @ v, (H @ V).T, atol=1e-8)
    assert_allclose(virtual.at_transmitter(U) @ v, U.conj().T @ H, atol=1e-8)
    change = U.conj().T @ (channel(angle + 1e-6) - channel(angle - 1e-6)) @ V / 2e-6
    V, U = V[:, : tx.elements], U[:, : rx.elements]
    change = change[: U.shape[1], : V.shape[1]]
    assert_allclose(virtual.rows(V, U) @ slope, change.ravel("F"), rtol=1e-5, atol=1e-6)


def test_a_measurement_has_the_model_s_mean_and_covariance():
    rng = np.random.default_rng(2)
    radar = make_radar(3, 4, 2, 2, noise_variance=0.5)
    beams, scene = any_beams(radar, rng), bs.Scene([25, -10], [1j, 0.5])
    Y = np.array([scene.measure(radar, beams, rng) for _ in range(4000)])
    H = sum(
        gain * np.outer(steering(0.5 * np.arange(4), a), steering(0.5 * np.arange(3), a).conj())
        for a, gain in zip(np.radians([25, -10]), [1j, 0.5], strict=True)
    )
    assert_allclose(Y.mean(axis=0), beams.W.conj().T @ H @ beams.V, atol=0.1)
    assert_allclose(np.cov(Y[:, :, 0].T), 0.5 * beams.W.conj().T @ beams.W, rtol=0.1, atol=0.1)
    assert scene.angles_deg.tolist() == [-10, 25]


def test_a_scene_can_have_its_own_array():
    radar, true = make_radar(noise_variance=1e-20), bs.ula(8, 0.45)
    Y = bs.Scene([20], [1], rx=true).measure(radar, bs.Beams(1, np.eye(8)), 0)
    assert_allclose(Y[:, 0], true.response(20), atol=1e-8)


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_rounding_keeps_full_rank_even_when_columns_round_alike(bits):
    radar = make_radar(rx=4, rx_chains=4, phase_only=True, phase_bits=bits)
    W = within_limits(bs.Beams(1, np.ones((4, 4)) + 1e-3 * np.eye(4)), radar, "Mine").W
    assert_allclose(np.abs(W), 0.5)
    assert np.linalg.cond(W) < 100


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.ula(0), "at least 1"),
        (lambda: bs.ula(10**12), "limit of 1024"),
        (lambda: bs.ula(2.5), "whole number"),
        (lambda: bs.ula(4, -0.5), "positive"),
        (lambda: bs.array_at([0, np.nan]), "NaN"),
        (lambda: bs.array_at([0, 1j]), "real"),
        (lambda: bs.array_at([0, 1e6]), "in wavelengths"),
        (lambda: bs.array_at(np.zeros((2, 4))), r"\(N, 2\)"),
        (lambda: bs.array_at("abc"), "numbers"),
        (lambda: bs.ula(4).calibrated([1, 1]), "4 elements"),
        (lambda: make_radar(rx_chains=9), "more chains than elements"),
        (lambda: make_radar(1024, 1024), "limit"),
        (lambda: make_radar(phase_bits=0), "phase_bits"),
        (lambda: make_radar(phase_only="no"), "true or false"),
        (lambda: make_radar(noise_variance=0), "noise_variance"),
        (lambda: bs.Radar(rx=8, rx_chains=1), r"ula\(8\)"),
        (lambda: bs.Radar(rx=bs.ula(2), rx_chains=1, power=0), "power must be a positive"),
        (lambda: bs.Prior(range_deg=(30, -30)), "reversed"),
        (lambda: bs.Prior(0), "at least 1"),
        (lambda: bs.Prior(9), "limit of 8"),
        (lambda: bs.Prior((3, 1)), "at least 3"),
        (lambda: bs.Prior(gains="fluctuate"), "did you mean 'fluctuating'"),
        (lambda: bs.Scene([1, 2], [1]), "one entry for each"),
        (lambda: bs.Beams([np.inf], [1]), "V holds NaN or infinity"),
        (lambda: bs.Beams([1], [[1, 2], [3]]), "rectangular"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(bs.InputError, match=message):
        make()


@pytest.mark.parametrize("seed", range(40))
def test_every_shortcut_agrees_with_the_general_path(seed):
    """Over any numbers of elements and beams, such as several pilots from one element."""
    rng = np.random.default_rng(seed)
    tx, rx = (
        rng.choice([bs.ula(1), bs.ula(1), bs.ula(3), bs.ula(8), measured(4)]) for _ in range(2)
    )
    V, U = (normal(rng, array.elements, rng.integers(1, 9)) for array in (tx, rx))
    virtual = virtual_array(steering_for(tx, rx, directions((-1.0, 1.0))))
    general = (U.conj().T @ virtual.at_receiver(V)).reshape(-1, virtual.size)
    assert_allclose(virtual.rows(V, U), general, atol=1e-12)
    H = np.outer(rx.response(20.0), tx.response(20.0).conj())
    seen = virtual.rows(V, U) @ virtual.table(np.radians([20.0]))[0, 0]
    assert_allclose(seen, (U.conj().T @ H @ V).ravel("F"), atol=1e-9)


@pytest.mark.parametrize("pilots", [3, 8])
def test_several_pilots_from_one_element_are_one_pilot_of_their_whole_power(pilots):
    rng, radar = np.random.default_rng(0), make_radar(snr_db=20)
    beams = bs.Beams(normal(rng, 1, pilots), normal(rng, 8, 4))
    Y = bs.Scene([20], [1]).measure(radar, beams, rng)
    length = np.linalg.norm(beams.V)
    many, one = (bs.Sensor(radar, bs.Prior(), bs.RandomBeams()) for _ in range(2))
    many.update(beams, Y)
    one.update(bs.Beams(length, beams.W), Y @ beams.V.conj().T / length)
    assert_allclose(many.estimate().angles_deg, one.estimate().angles_deg)
    probe = bs.Beams(beams.V, np.eye(8, 2))
    assert bs.bcrb(many.posterior, probe) == pytest.approx(
        bs.bcrb(one.posterior, bs.Beams(length, probe.W))
    )


@pytest.mark.parametrize("spacing", np.random.default_rng(3).uniform(0.2, 0.6, 20))
def test_uniform_arrays_keep_their_short_co_array_at_any_spacing(spacing):
    virtual = virtual_array(
        steering_for(bs.ula(64, spacing), bs.ula(61, spacing), directions((-1.0, 1.0)))
    )
    assert virtual.size == 124
    assert_allclose(np.diff(virtual.lattice), spacing)
