"""The recipe in docs/architecture.md, followed for a coordinate that the library does not have.

Here the transmitter sees each target at an azimuth of its own, the "outgoing" one.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import any_beams, make_radar, normal
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.model.coordinates import AZIMUTH, QUANTITIES
from beamseek.posterior.samples import Samples

OUTGOING = replace(
    AZIMUTH,
    name="outgoing",
    rx_argument=None,
    range_name="outgoing_range_deg",
    values_name="outgoing_deg",
    std_name="outgoing_std_deg",
    interval_name="outgoing_interval_deg",
    rates_name="outgoing_rates_deg_s",
    covered_name="outgoing_covered",
)
RADAR = make_radar(4, bs.upa(3, 2), 2, 3, snr_db=15)


@dataclass(frozen=True)
class LinkPrior(bs.Prior):
    outgoing_range_deg: tuple = (-40, 40)

    def __post_init__(self):
        super().__post_init__()
        vars(self).update(outgoing_range_deg=tuple(self.outgoing_range_deg))


@dataclass(frozen=True, eq=False, repr=False)
class LinkEstimate(bs.Estimate):
    outgoing_deg: np.ndarray = None
    outgoing_std_deg: np.ndarray = None
    outgoing_interval_deg: np.ndarray = None
    outgoing_rates_deg_s: np.ndarray = None


@dataclass(frozen=True, eq=False)
class LinkSamples(Samples):
    outgoing_deg: np.ndarray = None


class LinkScene(bs.Scene):
    outgoing_deg = np.array([-25.0])


@pytest.fixture(autouse=True)
def with_outgoing(monkeypatch):
    monkeypatch.setattr("beamseek.posterior.estimate.Estimate", LinkEstimate)
    monkeypatch.setattr("beamseek.posterior.samples.Samples", LinkSamples)
    monkeypatch.setattr("beamseek.state.Prior", LinkPrior)
    QUANTITIES.append(OUTGOING)
    yield
    QUANTITIES.remove(OUTGOING)


def channel(azimuth, elevation, outgoing):
    return np.outer(
        RADAR.rx.response(azimuth, elevation), RADAR.tx.response(outgoing, elevation).conj()
    )


def sensing(prior, policy, H, stages=8, radar=RADAR):
    rng = np.random.default_rng(0)
    sensor = bs.Sensor(radar, prior, policy, seed=0)
    sensor.run(lambda b: b.W.conj().T @ (H @ b.V + normal(rng, len(H), b.V.shape[1])), stages)
    return sensor


@pytest.mark.parametrize("policy", [bs.Pairwise(), bs.BCRB(), bs.Monopulse()], ids=repr)
@pytest.mark.parametrize(
    ("mismatch", "more"),
    [
        (0.0, {}),
        (0.0, {"elevation_range_deg": (-30, 30)}),
        (None, {"elevation_range_deg": (-30, 30)}),
        (0.0, {"elevation_range_deg": (-30, 30), "motion": bs.Motion(1, 1)}),
    ],
)
def test_it_is_estimated_sampled_and_saved(mismatch, more, policy, tmp_path):
    elevation = 10 if more else 0
    radar = replace(RADAR, mismatch=mismatch)
    sensor = sensing(LinkPrior(**more), policy, channel(20, elevation, -25), radar=radar)
    estimate = sensor.estimate()
    assert max(estimate.std_deg[0], estimate.outgoing_std_deg[0]) < 3
    assert abs(estimate.angles_deg[0] - 20) < 5 * estimate.std_deg[0]
    assert abs(estimate.outgoing_deg[0] + 25) < 5 * estimate.outgoing_std_deg[0]
    assert "at outgoing" in repr(estimate)

    low, high = estimate.outgoing_interval_deg[0]
    assert low < np.median(sensor.posterior.sample(100, 0).outgoing_deg) < high
    marginals = sensor.posterior.marginals("outgoing")
    assert marginals.probabilities[0, np.abs(marginals.angles_deg + 25) < 12].sum() > 0.9

    sensor.save(tmp_path / "state")
    assert_allclose(
        bs.Sensor.load(tmp_path / "state").estimate().outgoing_deg, estimate.outgoing_deg
    )


def test_a_scene_sends_from_it():
    radar = replace(RADAR, noise_variance=1e-20)
    beams = any_beams(radar, np.random.default_rng(0))
    Y = LinkScene([20], [1], elevations_deg=[10]).measure(radar, beams, 0)
    assert_allclose(Y, beams.W.conj().T @ channel(20, 10, -25) @ beams.V, atol=1e-8)


def test_the_fisher_matrix_in_three_coordinates_matches_finite_differences():
    truth = np.array([20.0, 10.0, -25.0])
    prior = LinkPrior(elevation_range_deg=(-30, 30))
    radar = replace(RADAR, power=1e5)
    sensor = sensing(prior, bs.RandomBeams(), channel(*truth), 6, radar)
    beams = sensor.design()
    slopes = [
        (channel(*truth + s) - channel(*truth - s)) / np.radians(2e-4) for s in 1e-4 * np.eye(3)
    ]
    slopes += [channel(*truth), 1j * channel(*truth)]
    used = [stage.beams for stage in sensor.posterior.history] + [beams]
    rows = np.array(
        [
            np.concatenate([(np.linalg.qr(b.W)[0].conj().T @ slope @ b.V).ravel() for b in used])
            for slope in slopes
        ]
    )
    expected = 2 * (rows.conj() @ rows.T).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = bs.fisher_information(sensor.posterior, beams)
    assert_allclose(found / scale, expected / scale, atol=0.02)
