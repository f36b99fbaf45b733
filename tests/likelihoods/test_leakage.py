"""What a snapshot hears of the array's error, against errors that are drawn."""

import numpy as np
import pytest
from helpers import normal
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.likelihoods.leakage import leaks_at, shares_of
from beamseek.mismatch.array_error import error_prior
from beamseek.model.prior import space_of
from beamseek.model.steering import steering_for
from beamseek.model.virtual import channel_rows


@pytest.mark.parametrize("departure", [None, (-50, 50)])
@pytest.mark.parametrize(("rx_chains", "tx_chains"), [(3, 1), (1, 2), (3, 2)])
def test_the_leaks_are_those_of_errors_of_the_elements(rx_chains, tx_chains, departure):
    rng, draws = np.random.default_rng([rx_chains, tx_chains]), 40_000
    tx, rx = bs.ula(4), bs.ula(6)
    steering = steering_for(tx, rx, space_of(bs.Prior(departure_range_deg=departure)))
    angles = [20.0, -35.0] if departure else [20.0]
    channel = np.outer(rx.response(angles[0]), tx.response(angles[-1]).conj())
    W = np.linalg.qr(normal(rng, 6, rx_chains))[0]
    V = 3 * np.linalg.qr(normal(rng, 4, tx_chains))[0]

    shapes = (6, 4), (6, 1), (1, 4)
    parts = zip(shares_of(steering), shapes, strict=True)
    errors = sum(share**0.5 * normal(rng, draws, *shape) for share, shape in parts)
    heard = (W.conj().T @ (channel * errors) @ V).reshape(draws, -1) / 3
    response = (W.conj().T @ channel @ V).ravel()
    along = np.mean(np.abs(heard @ response.conj()) ** 2) / np.vdot(response, response).real
    across = (np.sum(np.abs(heard) ** 2) / draws - along) / (len(response) - 1)

    leaks = leaks_at(steering, channel_rows(V, W), np.radians([angles]))
    assert_allclose(leaks[0], [along, across], rtol=0.03)


def test_a_lone_receive_element_leaves_a_departure_s_mismatch_finite():
    radar = bs.Radar(tx=bs.ula(8), rx=bs.ula(1), rx_chains=1, mismatch=None)
    steering = steering_for(radar.tx, radar.rx, space_of(bs.Prior(departure_range_deg=(-50, 50))))
    assert np.isfinite(error_prior(steering, None).mismatches).all()
