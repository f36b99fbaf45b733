"""The routines that kernels share, against NumPy's and LAPACK's."""

import numpy as np
import pytest
from helpers import normal
from numpy.testing import assert_allclose

from beamseek import numerics


def test_the_logarithm_and_the_exponential_are_numpy_s():
    rng = np.random.default_rng(0)
    logs = np.concatenate([rng.uniform(-700, 700, 500), rng.uniform(-1, 1, 500), [0, 1e-12]])
    assert_allclose([numerics.exp(x) for x in logs], np.exp(logs), rtol=1e-13)
    values = np.exp(logs)
    assert_allclose([numerics.log(x) for x in values], np.log(values), rtol=1e-13)


def test_a_phasor_is_numpy_s_however_many_turns_it_makes():
    turns = np.append(np.random.default_rng(0).uniform(-1, 1, 500), [0, 0.25, 0.5, -0.5])
    for whole in (0, 1024):
        phasors = [numerics.phasor(whole + x) for x in turns]
        exact = np.exp(2j * np.pi * ((whole + turns) - whole))
        assert_allclose(phasors, exact, rtol=0, atol=3e-15)


@pytest.mark.parametrize("total", [0, 1, 64, 65, 1000])
def test_the_rounds_of_lanes_cover_every_item(total):
    rounds, lanes = numerics.lanes_for(total)
    assert 0 <= lanes <= min(total, numerics.LANES)
    assert total <= rounds * lanes <= total + rounds


def test_they_keep_the_meaning_of_infinity_and_nan():
    assert numerics.exp(-np.inf) == 0
    assert numerics.log(np.inf) == np.inf
    assert numerics.log(0.0) < -700
    assert np.isnan([numerics.exp(np.nan), numerics.log(np.nan)]).all()


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (2, 1), (7, 7), (30, 4), (5, 0)])
def test_factors_of_a_semidefinite_matrix(size, rank):
    rng = np.random.default_rng(size)
    root = 10 * rng.normal(size=(size, rank))
    gram, vector = root @ root.T, rng.normal(size=size)
    whole = np.eye(size) + gram

    factor, solution = gram.copy(), vector.copy()
    assert numerics.factorise_with_ridge(factor) == pytest.approx(np.linalg.slogdet(whole)[1])
    numerics.solve(factor, solution)
    assert_allclose(solution, np.linalg.solve(whole, vector), atol=1e-10)
    inverse = numerics.inverse_of_factor(factor)
    assert_allclose(inverse.T @ inverse, np.linalg.inv(whole), atol=1e-10)

    reflections, bands, turn = gram.copy(), np.empty((2, size)), np.eye(size)
    numerics.tridiagonalise(reflections, bands)
    numerics.reflect(reflections, turn)
    tridiagonal = np.diag(bands[0]) + np.diag(bands[1, 1:], 1) + np.diag(bands[1, 1:], -1)
    assert_allclose(turn @ turn.T, np.eye(size), atol=1e-12)
    assert_allclose(turn @ gram @ turn.T, tridiagonal, atol=1e-9)


@pytest.mark.parametrize("inverting", [False, True])
@pytest.mark.parametrize("count", [1, 3, 5])
def test_the_sweep_gives_the_inverse_and_the_schur_complement(count, inverting):
    roots = normal(np.random.default_rng(count), 9, 5, 4)
    grams = roots @ roots.conj().mT
    real, imag = (np.moveaxis(part, 0, 2).copy() for part in (grams.real, grams.imag))
    log_dets = numerics.sweep(real, imag, count, inverting)
    swept = np.tril(np.moveaxis(real + 1j * imag, 2, 0))

    first, B = np.eye(count) + grams[:, :count, :count], grams[:, count:, :count]
    inverse = np.linalg.inv(first)
    assert_allclose(log_dets, np.linalg.slogdet(first)[1])
    schur = grams[:, count:, count:] - B @ inverse @ B.conj().mT
    assert_allclose(swept[:, count:, count:], np.tril(schur), atol=1e-12)
    if inverting:
        assert_allclose(swept[:, :count, :count], np.tril(-inverse), atol=1e-12)
        assert_allclose(swept[:, count:, :count], B @ inverse, atol=1e-12)
