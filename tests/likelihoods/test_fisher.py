"""The Fisher matrix, by two routes."""

import numpy as np
import pytest
from helpers import CLOUD, PATCH, any_beams, drive, make_radar, sensed
from numpy.testing import assert_allclose
from oracles import dense

import beamseek as bs
from beamseek.posterior.posterior import engine_of


@pytest.mark.parametrize("count", [1, 2])
def test_the_fisher_matrix_in_two_angles_matches_finite_differences(count):
    """After very sharp stages the posterior is a point, and J is that of all stages there."""
    rng, radar = np.random.default_rng(0), make_radar(bs.upa(2, 2), CLOUD, 2, 4, 55)
    truth = np.array([[-0.4, 0.5], [0.2, -0.1], [1.0, -0.3], [0.4, 0.8]])[:, :count]
    scene = bs.Scene(
        np.degrees(truth[0]), truth[2] + 1j * truth[3], elevations_deg=np.degrees(truth[1])
    )
    sensor = drive(bs.Sensor(radar, bs.Prior(count, **PATCH), bs.RandomBeams(), seed=0), scene, 3)
    beams = any_beams(radar, rng)

    def signal(x):
        az, el, real, imag = x.reshape(4, count)
        rx, tx = (dense.steering(a, np.degrees(az), np.degrees(el)) for a in (radar.rx, radar.tx))
        H = (rx.T * (real + 1j * imag)) @ tx.conj()
        every = [beams, *(stage.beams for stage in sensor.posterior.history)]
        return np.concatenate([(np.linalg.qr(b.W).Q.conj().T @ H @ b.V).ravel() for b in every])

    slopes = (
        np.array(
            [
                signal(truth.ravel() + s) - signal(truth.ravel() - s)
                for s in 1e-6 * np.eye(4 * count)
            ]
        )
        / 2e-6
    )
    expected = 2 * (slopes.conj() @ slopes.T).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(
        bs.fisher_information(sensor.posterior, beams) / scale, expected / scale, atol=0.01
    )


@pytest.mark.parametrize(("count", "grid"), [(1, None), (2, 48), (3, None)])
def test_plain_sums_give_the_paper_s_fisher_matrix(count, grid):
    engine = engine_of(sensed(make_radar(3, 4, 2, 2), count, grid=grid).posterior)
    quick = engine.likelihood.fisher_information(lambda: engine.likeliest, engine.grid)
    plain = engine.likelihood.fisher_by_plain_sums(engine.likeliest)
    assert_allclose(plain.posterior_part, quick.posterior_part, rtol=1e-6, atol=1e-6)
    assert_allclose(plain.moments, quick.moments, rtol=1e-6, atol=1e-6)
