"""The local search for beams."""

import numpy as np
import pytest
from helpers import normal

import beamseek as bs
from beamseek.beamsets.hardware import hardware_of
from beamseek.beamsets.search import TOLERANCE, Constraint, Search


def test_the_search_finds_known_optima():
    rng = np.random.default_rng(0)
    root = normal(rng, 6, 6)

    def power_in(matrix):
        def objective(beams):
            power = np.linalg.norm(matrix @ beams) ** 2
            return -np.log(power), -2 * matrix.conj().T @ matrix @ beams / power

        return objective

    search = Search(power_in(root), Constraint.ORTHONORMAL, 100)
    best = np.sum(np.linalg.svd(root)[1][:2] ** 2)
    reached = np.exp(-search.at(search.descend(normal(rng, 6, 2)))[0])
    assert reached == pytest.approx(best, rel=10 * TOLERANCE)
    shifters = hardware_of(
        bs.Radar(tx=bs.ula(6), rx=bs.ula(1), rx_chains=1, power=6, phase_only=True)
    ).tx
    found = shifters.minimise(power_in(root[:1]), normal(rng, 6, 1), 100)
    assert abs(root[0] @ found[:, 0]) == pytest.approx(np.abs(root[0]).sum(), rel=10 * TOLERANCE)
