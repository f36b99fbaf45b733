"""The local search for beams."""

import numpy as np
import pytest
from helpers import normal

import beamseek as bs
from beamseek.beamsets.hardware import hardware_of
from beamseek.beamsets.search import TOLERANCE, Constraint, Search


@pytest.mark.parametrize("snr", [1e-6, 1e-2, 1e3])
@pytest.mark.parametrize(("tolerance", "rel"), [(TOLERANCE, 0.02), (1e-5, 1e-3)])
def test_the_search_finds_known_optima_at_any_snr(snr, tolerance, rel, monkeypatch):
    monkeypatch.setattr("beamseek.beamsets.search.TOLERANCE", tolerance)
    rng = np.random.default_rng(0)
    root = normal(rng, 6, 6)

    def power_in(matrix):
        def objective(beams):
            power = snr * np.linalg.norm(matrix @ beams) ** 2
            return -np.log1p(power), -2 * snr * matrix.conj().T @ matrix @ beams / (1 + power)

        return objective

    search = Search(power_in(root), Constraint.ORTHONORMAL, 100)
    best = np.sum(np.linalg.svd(root)[1][:2] ** 2)
    reached = np.expm1(-search.at(search.descend(normal(rng, 6, 2)))[0]) / snr
    assert reached == pytest.approx(best, rel=rel)
    shifters = hardware_of(
        bs.Radar(tx=bs.ula(6), rx=bs.ula(1), rx_chains=1, power=6, phase_only=True)
    ).tx
    found = shifters.minimise(power_in(root[:1]), normal(rng, 6, 1), 100)
    assert abs(root[0] @ found[:, 0]) == pytest.approx(np.abs(root[0]).sum(), rel=rel)
