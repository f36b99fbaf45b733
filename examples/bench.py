"""Drive a bench from Python. Put your hardware in place of `measure`."""

import numpy as np

import beamseek as bs

rng = np.random.default_rng(0)


def measure(weights):
    """Each chain's output, Σ weight · signal, for a source at 20° whose phase drifts."""
    signals = np.exp(2j * np.pi * (0.5 * np.arange(8) * np.sin(np.radians(20)) + rng.random()))
    noise = rng.normal(size=8) + 1j * rng.normal(size=8)
    return 1e-3 * weights.T @ (signals + 0.2 * noise)


radar = bs.Radar(rx=bs.ula(8), rx_chains=2, noise_variance=None, mismatch=None)  # learn both
sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.Pairwise(), seed=1)
for _ in range(10):
    beams = sensor.design()
    sensor.update(beams, measure(beams.W.conj()))  # the hardware gets the conjugate of W
print(sensor.estimate())
