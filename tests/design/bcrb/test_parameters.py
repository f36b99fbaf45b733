"""The solvers on random problems with any number of angles, against the definitions."""

import numpy as np
import pytest
from helpers import assert_gradient, normal
from numpy.testing import assert_allclose

from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.problem import Problem
from beamseek.design.bcrb.relaxation import solve_relaxation
from beamseek.design.bcrb.subspace import solve_dual
from beamseek.design.bcrb.ties import untie
from beamseek.likelihoods.fisher import information


def random_problem(angles, gains, size, rank, rng, span=None):
    """A problem, and its bound for any beams from the derivatives in every parameter."""
    tangents = normal(rng, 5, angles + gains, span or size) @ normal(rng, span or size, size)
    moments = np.einsum("kan,kbm->abnm", tangents, tangents.conj())
    derivatives = np.concatenate([tangents, 1j * tangents[:, angles:]], axis=1)
    base = np.diag(rng.uniform(0.5, 50, angles + 2 * gains))
    roots = np.eye(len(base), angles) * rng.uniform(0.5, 2, angles)

    def fisher(beams):
        seen = derivatives @ beams.conj()
        return base + 2 * 0.7 * np.einsum("kim,kjm->ij", seen, seen.conj()).real

    def bound(beams):
        return np.trace(roots.T @ np.linalg.solve(fisher(beams), roots))

    return Problem(base, np.ascontiguousarray(moments), roots, rank, 0.7), fisher, bound


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize(("angles", "gains"), [(1, 1), (2, 1), (4, 2), (6, 3), (3, 2)])
def test_the_information_and_the_bound_s_gradient(angles, gains, size):
    rng = np.random.default_rng(size)
    (base, moments, roots, _, scale), fisher, bound = random_problem(angles, gains, size, 1, rng)
    beams = normal(rng, size, 2)

    def objective(beams):
        return algebra.bound_and_gradient(base, moments, roots, beams, scale)

    assert_allclose(information(base, moments, beams, scale), fisher(beams), atol=1e-10)
    assert_allclose(algebra.isotropic(base, moments, scale), fisher(np.eye(size)), atol=1e-10)
    assert objective(beams)[0] == pytest.approx(np.log(bound(beams)))
    assert_gradient(objective, beams, rng)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gains", "size", "rank"), [(1, 5, 1), (1, 6, 3), (2, 5, 2), (3, 5, 2)])
def test_both_solvers_reach_one_optimum_with_two_angles_a_target(gains, size, rank, seed):
    problem, _, bound = random_problem(2 * gains, gains, size, rank, np.random.default_rng(seed))
    direct, relaxed = solve_dual(problem, None), solve_relaxation(problem)
    assert direct.lower == pytest.approx(relaxed.lower, rel=1e-4)
    for found, tolerance in ((direct, 1e-6), (relaxed, 1e-4)):
        assert found.bound == pytest.approx(bound(found.beams), rel=1e-9)
        shared = found.vectors * np.sqrt(found.occupancies)
        assert found.lower == pytest.approx(bound(shared), rel=tolerance)
    whole = untie(problem, direct, rank, orthonormal=True)
    assert_allclose(whole.conj().T @ whole, np.eye(rank), atol=1e-9)
    assert direct.lower * (1 - 1e-9) <= bound(whole) <= direct.bound * (1 + 1e-3)


@pytest.mark.parametrize(("size", "span"), [(25, 6), (70, None)])
def test_large_panels_close_the_gap_in_a_subspace_or_out_of_one(size, span):
    problem, _, bound = random_problem(2, 1, size, 2, np.random.default_rng(0), span)
    found = solve_dual(problem, None)
    assert found.lower == pytest.approx(bound(found.vectors * found.occupancies**0.5), rel=1e-6)


@pytest.mark.parametrize("amplitude", [1e9, 1e12])
def test_three_loud_targets_at_one_angle_give_finite_beams_and_bounds(amplitude):
    """Their Fisher matrix is singular but for its ridge, and the direction matrix is rounding."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        tangents = np.repeat(normal(rng, 2, 8) * [[amplitude], [1]], 3, axis=0)
        moments = np.ascontiguousarray(np.einsum("an,bm->abnm", tangents, tangents.conj()))
        base = information(np.zeros((9, 9)), moments, normal(rng, 8, 4), 1.0)
        base += np.diag(1e-14 * algebra.isotropic(base, moments, 1.0).diagonal())
        base += np.diag([0.0] * 3 + [2.0] * 6)
        found = solve_dual(Problem(base, moments, np.eye(9, 3), 2, 1.0), None)
        assert 0 < found.bound < np.inf
        assert found.lower == pytest.approx(found.bound, rel=0.5)
        assert np.isfinite(found.eigenvalues).all()
        assert_allclose(found.beams.conj().T @ found.beams, np.eye(2), atol=1e-9)
