import numpy as np
import pytest
from helpers import drive, make_radar, sensed
from numpy.testing import assert_allclose

import beamseek as bs

MIDPOINTS = np.linspace(-60, 60, 257)[1::2]


def sector_beam(first, last):
    A = bs.ula(64).response(MIDPOINTS).T
    beam = np.linalg.solve(A @ A.conj().T + 10 * np.eye(64), A[:, first:last].sum(axis=1))
    return beam / np.linalg.norm(beam)


@pytest.mark.parametrize(("chains", "stages"), [(1, 14), (2, 7), (1, 19)])
def test_bisection_ends_at_the_target_s_cell(chains, stages):
    radar, policy = make_radar(rx=64, rx_chains=chains, snr_db=60), bs.Bisection()
    sensor = drive(
        bs.Sensor(radar, bs.Prior(), policy, seed=0), bs.Scene(MIDPOINTS[90] + 0.1, 1), stages
    )
    assert_allclose(np.degrees(policy.read_out(sensor.posterior)), MIDPOINTS[90])
    beams = np.hstack([stage.beams.W for stage in sensor.posterior.history])
    sectors = [(0, 64), (64, 128), (64, 96), (96, 128)]
    assert_allclose(beams[:, :4].T, [sector_beam(*sector) for sector in sectors], atol=1e-10)


def test_hiepm_starts_with_a_half_and_ends_at_a_leaf():
    sensor = bs.Sensor(make_radar(rx=64, rx_chains=1, snr_db=20), bs.Prior(), bs.HiePM(), seed=0)
    assert any(np.allclose(sensor.design().W[:, 0], sector_beam(k, k + 64)) for k in (0, 64))
    drive(sensor, bs.Scene(MIDPOINTS[90], 1), 14)
    assert_allclose(sensor.design().W[:, 0], sector_beam(90, 91), atol=1e-10)


def test_steering_points_at_the_estimate_and_completes_the_basis():
    sensor = sensed(make_radar(4, 8, 2, 3), policy=bs.SteerAtEstimate())
    radar, beams, (angle,) = sensor.posterior.radar, sensor.design(), sensor.estimate().angles_deg
    assert np.linalg.norm(radar.tx.response(angle).conj() @ beams.V) ** 2 == pytest.approx(
        4 * radar.power
    )
    assert abs(radar.rx.response(angle).conj() @ beams.W[:, 0]) ** 2 == pytest.approx(8)
    assert_allclose(beams.W.conj().T @ beams.W, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("phase_only", [False, True])
def test_random_beams_are_orthogonal_and_favour_no_direction(phase_only):
    posterior = sensed(make_radar(rx=4, phase_only=phase_only), stages=0).posterior
    rng = np.random.default_rng(0)
    W = np.array([bs.RandomBeams().design(posterior, rng).W for _ in range(1500)])
    assert_allclose(W[0].conj().T @ W[0], np.eye(2), atol=1e-12)
    assert_allclose((W @ W.conj().mT).mean(axis=0), np.eye(4) / 2, atol=0.03)


def swept(radar, stages):
    return [
        stage.beams for stage in sensed(radar, 1, stages, policy=bs.BeamSweep()).posterior.history
    ]


def test_a_sweep_goes_through_a_codebook_in_order_and_starts_again():
    beams = swept(make_radar(rx_codebook=np.fft.fft(np.eye(8))[:, :5]), 4)
    assert [each.rx_indices.tolist() for each in beams] == [[0, 1], [2, 3], [4, 0], [0, 1]]


def test_a_sweep_visits_every_pair_of_codewords():
    radar = make_radar(3, 4, 1, 2, tx_codebook=np.eye(3), rx_codebook=np.eye(4))
    pairs = [(b.tx_indices[0], rx) for b in swept(radar, 6) for rx in b.rx_indices]
    assert pairs == [(tx, rx) for tx in range(3) for rx in range(4)]


def test_each_subarray_sweeps_its_own_codewords():
    radar = make_radar(rx=5, rx_codebook=np.eye(5), rx_wiring=[[0, 1, 2], [3, 4]])
    assert [each.rx_indices.tolist() for each in swept(radar, 3)] == [[0, 3], [1, 4], [2, 3]]


def test_a_steered_sweep_is_even_in_the_sine_and_leaves_no_angle_dark():
    W = np.hstack([each.W for each in swept(make_radar(rx=32), 14)])
    assert_allclose(np.diff(np.angle(W[1] / W[0]) / np.pi), np.sqrt(3) / 28, rtol=0.01)
    gains = np.abs(bs.ula(32).response(np.linspace(-60, 60, 999)) @ W.conj()) ** 2 / 32
    assert gains.max(axis=1).min() > 0.4


def test_monopulse_sweeps_while_unsure_and_then_spans_the_sum_and_difference():
    radar = make_radar(rx=32, snr_db=10)
    sensor = bs.Sensor(radar, bs.Prior(), bs.Monopulse(), seed=0)
    assert_allclose(sensor.design().W, swept(radar, 1)[0].W)
    basis = np.linalg.qr(drive(sensor, bs.Scene(20, 1), 16).design().W)[0]
    total = radar.rx.response(20)
    for beam in (total, total * (np.arange(32) - 15.5)):
        assert np.linalg.norm(basis.conj().T @ beam) ** 2 > 0.9 * np.linalg.norm(beam) ** 2


def test_monopulse_and_bisection_find_a_target_again_after_it_jumps():
    radar, prior = make_radar(rx=16, snr_db=15), bs.Prior(motion=bs.Motion(0.1, 0.01))
    for policy in (bs.Monopulse(), bs.Bisection()):
        sensor, rng = bs.Sensor(radar, prior, policy, seed=0), np.random.default_rng(0)
        for angle in [-30] * 72 + [35] * 20:  # past the stages that the history keeps
            sensor.predict(1.0)
            beams = sensor.design()
            sensor.update(
                beams, bs.Scene(angle, np.exp(6j * rng.random())).measure(radar, beams, rng)
            )
        assert sensor.posterior.estimate().angles_deg == pytest.approx([35], abs=0.5)
    assert np.degrees(policy.read_out(sensor.posterior)) == pytest.approx([35], abs=3)
