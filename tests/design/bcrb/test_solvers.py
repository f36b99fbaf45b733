import sys

import numpy as np
import pytest
from helpers import any_beams, assert_gradient, drive, make_radar, normal, sensed
from numpy.testing import assert_allclose
from oracles.literal import Paper

import beamseek as bs
from beamseek.beamsets.hardware import within_limits
from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.bound import fisher
from beamseek.design.bcrb.dual import ascend
from beamseek.design.bcrb.problem import weight_roots
from beamseek.design.bcrb.relaxation import solve_relaxation
from beamseek.design.bcrb.subproblems import Designer
from beamseek.design.bcrb.subspace import solve_dual
from beamseek.model.prior import space_of


def solved(posterior, side, probe, solver, weights=None):
    roots = weight_roots(weights, posterior.prior.targets, space_of(bs.Prior()))
    designer = Designer(fisher(posterior), roots, posterior.radar, solver)
    if side == "receive":
        beams = bs.Beams(probe.V, designer.receive(probe.V, None))
    else:
        beams = bs.Beams(designer.transmit(side, probe.W, None), probe.W)
    return beams, designer.certificates[0]


@pytest.mark.parametrize("side", ["receive", "exploit", "explore"])
@pytest.mark.parametrize("seed", range(8))
def test_the_two_routes_agree(side, seed):
    rng, targets = np.random.default_rng(seed), 1 + seed % 2
    radar = make_radar(5, 6, 2, 2, snr_db=rng.uniform(-5, 15))
    posterior = sensed(radar, targets, seed // 2, seed).posterior
    probe, weights = any_beams(radar, rng), rng.random(3 * targets) if seed % 3 == 2 else None
    beams, direct = solved(posterior, side, probe, solve_dual, weights)
    relaxed = solved(posterior, side, probe, solve_relaxation, weights)[1]
    assert direct.bound == pytest.approx(relaxed.bound, rel=1e-5)
    assert direct.duality_gap == pytest.approx(relaxed.duality_gap, abs=1e-4)
    assert direct.bound == pytest.approx(bs.bcrb(posterior, beams, weights), rel=1e-8)


def ties(side, radar):
    """Four designs for which the relaxation's solution is not a projector, as few are."""
    found = []
    for seed in range(300):
        posterior = sensed(radar, 2, 3, seed).posterior
        probe = any_beams(radar, np.random.default_rng(seed))
        beams, certificate = solved(posterior, side, probe, solve_dual)
        if certificate.multiplicity > 1:
            found.append((posterior, probe, beams, certificate))
        if len(found) == 4:
            return found
    pytest.fail("too few designs have a tie")


def test_a_tie_while_exploiting_is_sent_as_it_is():
    ranks = []
    for posterior, probe, beams, certificate in ties("exploit", make_radar(6, 6, 3, 3, 15)):
        assert certificate.optimal
        ranks.append(np.linalg.matrix_rank(beams.V, 1e-6))
        assert np.linalg.norm(beams.V) ** 2 == pytest.approx(posterior.radar.power)
        other = solved(posterior, "exploit", probe, solve_relaxation)[1]
        assert certificate.bound == pytest.approx(other.bound, rel=1e-5)
    assert np.median(ranks) > 1  # a rare tie has its optimum in a single beam


@pytest.mark.parametrize("side", ["receive", "exploit"])
def test_other_ties_beat_random_vectors_of_the_eigenspace_and_report_their_gap(side):
    radar, rng = make_radar(6, 6, 1, 1 if side == "receive" else 3, 15), np.random.default_rng(0)
    for posterior, probe, _, certificate in ties(side, radar):
        designer = Designer(
            fisher(posterior), weight_roots(None, 2, space_of(bs.Prior())), radar, solve_dual
        )
        other = probe.V if side == "receive" else np.linalg.qr(probe.W)[0]
        problem = designer.problem(side, other)
        relaxed = solve_relaxation(problem)
        assert certificate.bound * (1 - certificate.duality_gap) == pytest.approx(
            relaxed.lower, rel=1e-3
        )
        bounds = []
        for _ in range(100):
            beam = relaxed.vectors[:, :2] @ normal(rng, 2, 1)
            log_bound, _ = algebra.bound_and_gradient(
                *problem[:3], beam / np.linalg.norm(beam), problem.scale
            )
            bounds.append(np.exp(log_bound))
        # The search is local, so a few may do better, though never by more than the gap.
        assert certificate.bound <= np.quantile(bounds, 0.2) * (1 + 1e-5)
        assert certificate.bound * (1 - certificate.duality_gap) <= min(bounds) * (1 + 1e-5)


@pytest.mark.parametrize(
    ("elements", "targets", "stages"), [(32, 2, 4), (40, 1, 3), (96, 1, 0), (96, 1, 1)]
)
def test_working_in_a_subspace_changes_nothing(elements, targets, stages):
    radar = make_radar(rx=elements, rx_chains=3, snr_db=10)
    posterior = sensed(radar, targets, stages).posterior
    designer = Designer(
        fisher(posterior), weight_roots(None, targets, space_of(bs.Prior())), radar, solve_dual
    )
    problem = designer.problem("receive", np.array([[radar.power**0.5 + 0j]]))
    found = solve_dual(problem, None)
    lower, bound, *_ = ascend(*problem, problem.roots.copy())
    assert found.lower == pytest.approx(lower, rel=1e-6)
    assert found.bound == pytest.approx(bound, rel=1e-6)
    assert_allclose(found.beams.conj().T @ found.beams, np.eye(3), atol=1e-10)


def test_the_bound_s_gradient():
    radar, rng = make_radar(rx=6), np.random.default_rng(0)
    information = fisher(sensed(radar, 2).posterior)
    parts = (
        information.posterior_part,
        information.moments,
        weight_roots(None, 2, space_of(bs.Prior())),
    )
    assert_gradient(
        lambda beams: algebra.bound_and_gradient(*parts, beams, 2.0), normal(rng, 6, 2), rng
    )


@pytest.mark.parametrize("limit", [{}, {"phase_only": True}, {"phase_bits": 2}])
@pytest.mark.parametrize("explore_stages", [0, 9])
@pytest.mark.parametrize("targets", [1, 2])
def test_the_bound_never_rises_between_alternations(targets, explore_stages, limit):
    policy = bs.BCRB(explore_stages, iterations=4)
    sensor = sensed(make_radar(5, 5, 2, 1, **limit), targets, 0, policy=policy)
    for seed in range(4):
        beams = sensor.design()
        assert [c.side for c in beams.certificates] == [
            "receive",
            "explore" if explore_stages else "exploit",
        ] * 4
        bounds = np.array([certificate.bound for certificate in beams.certificates])
        assert np.all(np.diff(bounds) <= 1e-9 * bounds[0])
        assert bounds[-1] == pytest.approx(bs.bcrb(sensor.posterior, beams), rel=1e-8)
        drive(sensor, bs.Scene([-20, 30][:targets], [1, 1j][:targets]), 1, seed)


def test_exploring_keeps_the_transmit_beams_orthogonal_and_then_stops():
    sensor = sensed(make_radar(8, 1, 4, 1), stages=4, policy=bs.BCRB(explore_stages=2))
    grams = [stage.beams.V.conj().T @ stage.beams.V for stage in sensor.posterior.history]
    assert_allclose(grams[:2], [np.eye(4) * sensor.posterior.radar.power / 4] * 2, atol=1e-12)
    assert [np.linalg.matrix_rank(gram, 1e-9) for gram in grams[2:]] == [1, 1]


@pytest.mark.parametrize("bits", [None, 2])
def test_under_a_limit_the_gap_is_to_the_free_bound_and_beats_rounding(bits):
    free = sensed(make_radar(rx_chains=2), stages=2, policy=bs.BCRB())
    radar = make_radar(rx_chains=2, phase_only=True, phase_bits=bits)
    limited = bs.Sensor(radar, bs.Prior(), bs.BCRB(), seed=0)
    for stage in free.posterior.history:
        limited.update(*stage)
    (best,), (certificate,) = free.design().certificates, limited.design().certificates
    assert certificate.duality_gap == pytest.approx(1 - best.bound / certificate.bound, abs=1e-6)
    assert not certificate.optimal
    assert certificate.bound < bs.bcrb(
        limited.posterior, within_limits(free.design(), radar, "BCRB")
    )


@pytest.mark.filterwarnings("ignore:.*unexplained")
def test_negative_curvature_is_clipped():
    """At the edge of a range that misses the target, the log posterior can be convex."""
    radar = make_radar(rx_chains=8, snr_db=20)
    sensor = bs.Sensor(radar, bs.Prior(range_deg=(0, 1)), bs.BCRB(), seed=0)
    drive(sensor, bs.Scene([12], [1]), 1)
    stage = sensor.posterior.history[0]
    paper = Paper([0], 0.5 * np.arange(8), 1, (0, 1), 64)
    paper.update(stage.beams.V, stage.beams.W, stage.Y)
    assert np.linalg.eigvalsh(paper.posterior_part()).min() < -1
    J = bs.fisher_information(sensor.posterior, bs.Beams(0, np.eye(8)))
    assert np.linalg.eigvalsh(J).min() > -1e-9 * J.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 0]}, r"\(3,\) or \(3, 3\)"),
        ({"weights": [1, -1, 0]}, "non-negative"),
        ({"weights": np.triu(np.ones((3, 3)))}, "symmetric"),
        ({"solver": "sdp"}, "did you mean 'sdr'"),
        ({"iterations": 0}, "at least 1"),
        ({"explore_stages": -1}, "at least 0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Sensor(make_radar(), bs.Prior(), bs.BCRB(**options))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(bs.InputError, match=r"beamseek\[sdr\]"):
        bs.BCRB(solver="sdr")
