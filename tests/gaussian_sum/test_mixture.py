"""Splitting and merging the components of a Gaussian sum keep its moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from beamseek.gaussian_sum.mixture import HELD, Mixture, merged, split


def random_mixture(rng, count=4, size=5):
    roots = rng.normal(size=(count, size, size))
    log_weights = np.log(rng.dirichlet(np.ones(count)))
    status = np.full((count, 1), HELD)
    return Mixture(20 * rng.normal(size=(count, size)), roots @ roots.mT, status, log_weights)


def moments(mixture):
    """The total weight, and the weighted sums of x and of x xᵀ."""
    weights = np.exp(mixture.log_weights)
    squares = mixture.covariance + mixture.mean[:, :, None] * mixture.mean[:, None]
    return np.hstack(
        [weights.sum(), weights @ mixture.mean, np.tensordot(weights, squares, 1).ravel()]
    )


def test_splitting_narrows_one_entry_and_keeps_the_moments():
    mixture = random_mixture(np.random.default_rng(0))
    stds = mixture.stds[:, 0, 0] / 3
    pieces = np.array([5, 8, 9, 12])
    result = split(mixture, np.zeros(4, int), stds, pieces)
    assert_allclose(result.stds[:, 0, 0], np.repeat(stds, pieces))
    assert_allclose(moments(result), moments(mixture), atol=1e-9)


def test_merging_joins_only_what_is_alike_and_keeps_the_moments():
    rng = np.random.default_rng(0)
    twins = random_mixture(rng).take(np.repeat(np.arange(4), 2))
    twins = twins._replace(mean=twins.mean + 0.01 * rng.normal(size=twins.mean.shape))
    result = merged(twins, np.zeros(5))
    assert len(result.mean) == 4
    assert_allclose(moments(result), moments(twins), atol=1e-9)


@pytest.mark.parametrize(("targets", "dimensions"), [(1, 1), (1, 2), (3, 1), (2, 3)])
def test_merging_agrees_with_a_comparison_of_every_pair(targets, dimensions):
    rng, size = np.random.default_rng(0), 2 * targets * dimensions + targets + 2
    mean = np.repeat(4 * rng.normal(size=(30, size)), 10, axis=0) + rng.normal(size=(300, size))
    variances = rng.uniform(0.5, 3, (300, 1)) ** 2 * np.ones(size)
    status = (rng.random((300, targets)) < 0.1).astype(int)
    log_weights = np.sort(np.log(rng.dirichlet(np.ones(300))))[::-1]
    reach = rng.uniform(0, 1, size)
    clusters = {}
    for p in range(300):
        allowed = reach + np.sqrt(variances + variances[p])
        alike = np.all(np.abs(mean - mean[p]) <= allowed, 1) & np.all(status == status[p], 1)
        leader = next((q for q in clusters if alike[q]), p)
        clusters[leader] = clusters.get(leader, 0) + np.exp(log_weights[p])
    result = merged(Mixture(mean, variances[..., None] * np.eye(size), status, log_weights), reach)
    assert 20 < len(clusters) < 250
    assert_allclose(np.exp(result.log_weights), sorted(clusters.values(), reverse=True))
