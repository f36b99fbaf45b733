"""The climb to a mode, whose steps move the channels and the variances together."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from beamseek.mismatch import gauss_newton


def test_the_variances_step_to_the_least_squares_fit_of_both_kinds_of_rows():
    rng, std = np.random.default_rng(0), gauss_newton._LOG_STD
    M, means = rng.normal(size=(9, 3)), rng.normal(size=9)
    X, scatter = rng.normal(size=(7, 3)), rng.normal(size=7)
    of_means = np.linalg.lstsq(np.vstack([M, np.eye(3)]), np.r_[means, np.zeros(3)])[0]
    of_both = np.linalg.lstsq(np.vstack([M, X, np.eye(3)]), np.r_[means, scatter, np.zeros(3)])[0]

    step, longest = gauss_newton.nuisance_step(
        np.ones((1, 4), complex),
        np.r_[of_means, 0.0],
        0.0,
        np.ones(3),
        np.column_stack([M, np.zeros(9)]),
        np.column_stack([X / std, scatter]),
        np.zeros(3),
    )
    assert_allclose(step, std * of_both)
    assert longest == pytest.approx(std * np.abs(of_both).max())
