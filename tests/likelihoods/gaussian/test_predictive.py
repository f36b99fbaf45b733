"""The pairwise objective of complex measurements, against its definition."""

from itertools import combinations

import numpy as np
import pytest
from helpers import assert_gradient, normal

from beamseek.beamsets.search import Constraint, Search
from beamseek.likelihoods.gaussian.predictive import GaussianPredictive


def random_problem(rng, count):
    """A predictive density of six hypotheses, their losses, and the objective that those give."""
    roots = 0.4 * normal(rng, 6, count, count)
    losses = rng.random((6, 6))
    losses += losses.T
    own = normal(rng, 6 * count, 5)
    other = 0.5 * normal(rng, 6 * count, 2)
    predictive = GaussianPredictive(own, other, normal(rng, 6, count), roots @ roots.conj().mT)
    return predictive, losses, predictive.confusion(losses, own, other, receiving=True)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_objective_is_the_sum_of_bhattacharyya_coefficients(count):
    rng = np.random.default_rng(count)
    predictive, losses, objective = random_problem(rng, count)
    beams = normal(rng, 5, 3)
    C = (
        np.einsum("ka,kb->kab", predictive.receive @ beams, predictive.transmit)
        .reshape(6, count, -1)
        .mT
    )
    means = np.einsum("hnl,hl->hn", C, predictive.mean)
    S = np.eye(6) + C @ predictive.covariance @ C.conj().mT
    cost = 0
    for i, j in combinations(range(6), 2):
        middle, apart = (S[i] + S[j]) / 2, means[i] - means[j]
        x = (apart.conj() @ np.linalg.solve(middle, apart)).real / 4
        shapes = np.sqrt(np.linalg.det(S[i] @ S[j])) / np.linalg.det(middle)
        cost += losses[i, j] * shapes.real * (1 + x / 8) ** -8
    assert objective(beams)[0] == pytest.approx(np.log(cost))


@pytest.mark.parametrize("constraint", Constraint)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_gradients_by_finite_differences(count, constraint):
    rng = np.random.default_rng(count)
    objective = random_problem(rng, count)[2]
    assert_gradient(objective, normal(rng, 5, 3), rng)
    search = Search(objective, constraint, 0)
    assert_gradient(lambda matrix: search.at(matrix)[:2], normal(rng, 5, 3), rng)
