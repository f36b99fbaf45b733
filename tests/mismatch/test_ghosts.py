"""A strong target's error, which can pass for a faint target."""

import numpy as np
import pytest
from helpers import make_radar, normal

import beamseek as bs
from beamseek.mismatch.array_error import Response, error_prior
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.ghosts import ghost_chances
from beamseek.mismatch.linear_model import no_evidence
from beamseek.posterior.posterior import engine_of

SLOW = bs.Motion(0.01, 0.001, 1e-3)


def test_the_chance_is_how_often_the_highest_peak_is_a_ghost():
    """The strong target is taken out of a channel, and the best beam on what is left is found."""
    rng, mismatch, draws = np.random.default_rng(0), 0.04, 60_000
    radar = make_radar(rx=bs.ula(16), mismatch=mismatch)
    leak = mismatch / 16
    angles = np.linspace(-60, 60, 241)
    table = np.array([radar.rx.response(angle) for angle in angles])
    real = rng.integers(len(angles), size=draws)
    gains = np.sqrt(30 * leak * rng.random(draws))
    left = gains[:, None] * table[real] + mismatch**0.5 * normal(rng, draws, 16)
    z = np.abs(left @ table.conj().T / 16) ** 2 / leak
    sines = np.sin(np.radians(angles))
    is_ghost = np.abs(sines[z.argmax(axis=1)] - sines[real]) > 1 / 8

    steering = engine_of(
        bs.Sensor(radar, bs.Prior(2, (-60, 60)), bs.Pairwise()).posterior
    ).grid.steering
    response = Response.at(steering, np.radians([[-20.0], [25.0]]))
    fit = ErrorFit(response, no_evidence(2, 16), error_prior(steering, mismatch), 0.0, np.zeros(0))
    for height in (5, 7, 9):
        strong, faint = ghost_chances(fit, np.array([1, height * leak]), 0.0, recounted=True)
        assert strong < 1e-9
        assert faint == pytest.approx(
            is_ghost[np.abs(z.max(axis=1) - height) < 0.5].mean(), rel=0.6
        )


def after_a_run(gains, flaw, measures, motion, seed):
    """The estimate of a strong target at −20° and another at 25°, on sixteen elements.

    The `flaw` is a ripple of phase across them, which gives the first a lobe at 6°.
    """
    rng = np.random.default_rng(seed)
    given = 0.04 if flaw else 1e-4
    settings = {"mismatch": given, "noise_variance": None, "measures": measures}
    radar = make_radar(rx=bs.ula(16), rx_chains=3, snr_db=30, **settings)
    ripple = radar.rx.response(6.0) / radar.rx.response(-20.0)
    array = radar.rx.calibrated(1 + flaw * ripple)
    prior = bs.Prior(2, (-60, 60), motion=motion)
    sensor = bs.Sensor(radar, prior, bs.Pairwise(), seed=rng)
    for _ in range(16):
        if motion:
            sensor.predict(1.0)
        beams = sensor.design()
        now = np.array(gains) * (np.exp(7j * rng.normal(size=2)) if motion else 1)
        sensor.update(beams, bs.Scene([-20, 25], now, rx=array).measure(radar, beams, rng))
    return sensor.estimate()


@pytest.mark.parametrize(
    ("measures", "motion", "flaw"), [("power_db", None, 0.1), ("complex", SLOW, 0.13)]
)
@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
def test_a_lobe_of_the_error_is_not_taken_for_a_target_that_is_far_fainter(measures, motion, flaw):
    runs = [after_a_run([1, 0.003], flaw, measures, motion, seed) for seed in range(6)]
    assert not any(-10 < run.interval_deg[1, 0] < run.interval_deg[1, 1] < 20 for run in runs)


@pytest.mark.parametrize("motion", [None, SLOW], ids=["still", "tracked"])
def test_a_target_as_faint_keeps_its_place_on_a_good_array(motion):
    estimate = after_a_run([1, 0.1], 0.0, "complex", motion, 0)
    assert np.abs(estimate.interval_deg[1] - 25).max() < 2
