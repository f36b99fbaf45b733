"""Summaries and resampling of weighted hypotheses, against known distributions."""

import numpy as np
import pytest
from helpers import directions
from numpy.testing import assert_allclose
from scipy import stats

from beamseek.distributions.hypotheses import Hypotheses, particles
from beamseek.distributions.summaries import summarise
from beamseek.distributions.weights import stratified_sample, systematic_resample

SKEWED = stats.gamma(3, scale=0.05)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("form", ["cells", "particles"])
def test_a_skewed_distribution_has_its_own_centre_and_interval(form, robust):
    if form == "cells":
        edges = np.linspace(0, 1.2, 2001)
        points = (edges[1:, None] + edges[:-1, None]) / 2
        tuples = np.arange(2000)[:, None]
        hypotheses = Hypotheses(
            points, np.diff(edges)[:, None], tuples, np.diff(SKEWED.cdf(edges)), 0
        )
    else:
        points = SKEWED.ppf((np.arange(20_000) + 0.5) / 20_000)
        hypotheses = particles(points[:, None, None], np.full(20_000, 1 / 20_000), 0)
    low, high = SKEWED.interval(0.95)
    expected = (SKEWED.median(), (high - low) / 3.92) if robust else (SKEWED.mean(), SKEWED.std())
    summary = summarise(hypotheses, directions((0, 1.2)), robust=robust)
    assert_allclose(np.ravel(summary), [*expected, low, high], rtol=1e-3)


def test_an_interval_goes_round_the_circle_with_its_centre():
    offsets = 0.1 * stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    points = (0.02 + offsets) % (2 * np.pi)
    hypotheses = particles(points[:, None, None], np.full(5000, 1 / 5000), 0)
    summary = summarise(hypotheses, directions((0, 2 * np.pi)), robust=False)
    assert_allclose(np.ravel(summary), [0.02, 0.1, 0.02 - 0.196, 0.02 + 0.196], atol=1e-3)


def test_systematic_resampling_gives_each_its_share_to_within_one():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(50, 0.3))
    counts = np.bincount(systematic_resample(weights, 1000, rng), minlength=50)
    assert np.abs(counts - 1000 * weights).max() < 1


def test_thinning_keeps_a_faint_part_at_its_own_weight():
    weights = np.append(np.full(100, (1 - 1e-4) / 100), np.full(100, 1e-6))
    index, shares = stratified_sample(weights, 2000)
    assert shares[index >= 100].sum() == pytest.approx(1e-4, rel=0.1)


@pytest.mark.parametrize("count", [1, 2, 3, 50, 999])
def test_a_particle_s_quantile_is_interpolated_as_if_they_were_sorted(count):
    rng = np.random.default_rng(count)
    for _ in range(20):
        values, weights = 0.1 * rng.normal(size=count), rng.dirichlet(np.full(count, 0.5))
        found = summarise(
            particles(values[:, None, None], weights, 0), directions((-1, 1)), robust=True
        )
        order = values.argsort()
        below = weights[order].cumsum() - weights[order] / 2
        expected = np.interp((0.025, 0.5, 0.975), below, values[order])
        assert_allclose(np.ravel([found.low, found.centre, found.high]), expected, atol=1e-9)


def test_copies_of_one_particle_hold_the_quantiles_within_their_mass():
    values = np.append(np.full(70, 0.2), np.linspace(0.3, 0.5, 30))
    found = summarise(
        particles(values[:, None, None], np.full(100, 0.01), 0), directions((-1, 1)), robust=True
    )
    assert_allclose([found.low, found.centre], 0.2)
