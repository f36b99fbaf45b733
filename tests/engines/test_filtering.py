"""A long run on one still target."""

import numpy as np
import pytest
from helpers import any_beams, fed, make_radar, normal

import beamseek as bs
from beamseek.engines.filtering import LongRun
from beamseek.posterior.posterior import engine_of


@pytest.mark.parametrize(
    ("snr_db", "noise", "elevation"),
    [(-10, None, None), (50, None, None), (20, 1.0, None), (30, None, (-30, 30))],
)
def test_a_long_run_loses_nothing_to_the_filter(snr_db, noise, elevation, monkeypatch, tmp_path):
    rng, prior = (
        np.random.default_rng(0),
        bs.Prior(gains="fluctuating", elevation_range_deg=elevation),
    )
    array, stages = bs.upa(3, 3) if elevation else 8, []
    radar = make_radar(rx=array, rx_chains=3, snr_db=snr_db, noise_variance=noise)
    for _ in range(100):
        beams = any_beams(radar, rng)
        stages.append((beams, bs.Scene([17.3], normal(rng, 1)).measure(radar, beams, rng)))
    sensor = fed(radar, prior, stages)
    assert isinstance(engine_of(sensor.posterior), LongRun)
    assert len(sensor.posterior.history) == 100
    sensor.save(tmp_path / "state")
    filtered = bs.Sensor.load(tmp_path / "state").estimate()
    assert filtered.angles_deg == sensor.estimate().angles_deg

    monkeypatch.setattr("beamseek.likelihoods.gaussian.ideal.MOST_TERMS", 1000)
    exact = fed(radar, prior, stages).estimate()
    allowed = (0.15 if snr_db > 0 else 0.4) * exact.std_deg[0]  # a faint target has many modes
    assert filtered.angles_deg == pytest.approx(exact.angles_deg, abs=allowed)
    assert filtered.std_deg == pytest.approx(exact.std_deg, rel=0.1 if snr_db > 0 else 0.3)
