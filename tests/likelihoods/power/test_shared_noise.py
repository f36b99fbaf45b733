"""Power readings of one stage share their noise, as far as their beams overlap."""

import numpy as np
from numpy.testing import assert_allclose

import beamseek as bs


def radar_of(chains, **options):
    return bs.Radar(rx=bs.ula(8), rx_chains=chains, power=100, measures="power_db", **options)


def test_one_beam_on_two_chains_tells_what_it_does_on_one():
    scene, estimates = bs.Scene(20, 1), []
    single, rng = radar_of(1), np.random.default_rng(0)
    beams = [bs.Beams([[10]], bs.ula(8).response([angle]).T) for angle in (-30, 0, 12, 28, 45)]
    readings = [scene.measure(single, each, rng) for each in beams]
    for chains in (1, 2):
        sensor = bs.Sensor(radar_of(chains), bs.Prior(), bs.Pairwise(), seed=0)
        for each, Y in zip(beams, readings, strict=True):
            sensor.update(bs.Beams(each.V, np.tile(each.W, chains)), np.tile(Y, (chains, 1)))
        estimates.append(sensor.estimate())
    assert_allclose(estimates[1].interval_deg, estimates[0].interval_deg, atol=1e-3)


def test_pairwise_does_not_spend_two_chains_on_one_beam():
    radar, rng = radar_of(2), np.random.default_rng(0)
    sensor = bs.Sensor(radar, bs.Prior(), bs.Pairwise(), seed=0)
    sensor.run(lambda beams: bs.Scene(20, 1).measure(radar, beams, rng), 12)
    overlaps = [abs(np.vdot(*beams.W.T)) for beams, _ in sensor.posterior.history[4:]]
    assert np.median(overlaps) < 0.6


def test_a_track_of_readings_is_covered():
    radar, covered = radar_of(2), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sensor = bs.Sensor(radar, bs.Prior(motion=bs.Motion(0.3, 0.1)), bs.Pairwise(), seed=seed)
        for angle in 10 + np.cumsum(np.cumsum(rng.normal(0, 0.1, 40))):
            sensor.predict(1.0)
            beams = sensor.design()
            sensor.update(beams, bs.Scene(angle, 1).measure(radar, beams, rng))
            low, high = sensor.estimate().interval_deg[0]
            covered.append(low < angle < high)
    assert np.mean(covered) >= 0.85
