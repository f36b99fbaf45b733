"""One suite over every policy: shapes, limits, repeatability."""

import numpy as np
import pytest
from helpers import bound_deg2, make_radar, normal, random_scene, sensed
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs


class Mine:
    """A user's policy that knows nothing of phase shifters."""

    def design(self, posterior, rng):
        radar = posterior.radar
        V = normal(rng, radar.tx.elements, radar.tx_chains)
        V *= np.sqrt(radar.power) / np.linalg.norm(V)
        return bs.Beams(V, normal(rng, radar.rx.elements, radar.rx_chains))


GENERAL = [bs.Pairwise(), bs.BCRB(explore_stages=1), bs.RandomBeams(), bs.SteerAtEstimate(), Mine()]
GENERAL += [bs.BeamSweep(), bs.Monopulse()]
POLICIES = [*GENERAL, bs.Bisection(), bs.HiePM()]
SHAPES = [(1, 8, 1, 3), (6, 1, 3, 1), (4, 5, 2, 2), (3, 4, 3, 4), (2, 2, 1, 1), (1, 2, 1, 2)]
LIMITS = [{}, {"phase_only": True}, {"phase_bits": 1}, {"phase_bits": 3}]


def name(policy):
    return type(policy).__name__


def assert_feasible(beams, radar):
    assert beams.V.shape == (radar.tx.elements, radar.tx_chains)
    assert beams.W.shape == (radar.rx.elements, radar.rx_chains)
    assert np.linalg.norm(beams.V) ** 2 == pytest.approx(radar.power, rel=1e-12)
    assert np.linalg.matrix_rank(beams.W) == radar.rx_chains
    for matrix in (beams.V, beams.W) if radar.phase_only else ():
        assert_allclose(np.abs(matrix), np.abs(matrix[0, 0]), rtol=1e-12)
        if radar.phase_bits:
            assert_allclose((matrix / np.abs(matrix)) ** 2**radar.phase_bits, 1, atol=1e-12)


@pytest.mark.parametrize("limit", LIMITS, ids=str)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("policy", POLICIES, ids=name)
def test_beams_are_feasible_and_repeatable(policy, shape, limit):
    radar = make_radar(*shape, **limit)
    first, again = (sensed(radar, stages=3, policy=policy).posterior.history for _ in range(2))
    for (beams, Y), (_, same) in zip(first, again, strict=True):
        assert_feasible(beams, radar)
        assert_array_equal(Y, same)


@pytest.mark.filterwarnings("ignore:with all elements at one point")
@pytest.mark.parametrize("policy", POLICIES, ids=name)
def test_one_element_a_side_is_feasible(policy):
    radar = make_radar(1, 1, 1, 1)
    assert_feasible(sensed(radar, policy=policy).design(), radar)


@pytest.mark.parametrize("targets", [2, 3, (0, 1), (0, 2), (1, 3)], ids=str)
@pytest.mark.parametrize("policy", GENERAL, ids=name)
def test_any_number_of_targets(policy, targets):
    radar, rng = make_radar(3, 6, 2, 2, phase_bits=3), np.random.default_rng(0)
    sensor = bs.Sensor(radar, bs.Prior(targets), policy, seed=0)
    for _ in range(2):
        assert_feasible(beams := sensor.design(), radar)
        sensor.update(beams, bs.Scene([], []).measure(radar, beams, rng))


@pytest.mark.parametrize("policy", POLICIES, ids=name)
def test_a_strong_target_is_found(policy):
    sensor = sensed(make_radar(rx=16, rx_chains=2, snr_db=20), stages=8, seed=3, policy=policy)
    truth = np.random.default_rng(3).uniform(-55, 55)
    assert sensor.estimate().angles_deg == pytest.approx([truth], abs=0.5)
    assert isinstance(policy, bs.Policy)


@pytest.mark.parametrize(
    ("policy", "least", "most"),
    [(bs.BCRB(), 0.97, 1.2), (bs.Pairwise(), 0.97, 1.2), (bs.RandomBeams(), 1.85, 2.35)],
    ids=repr,
)
def test_the_error_of_the_paper_s_receive_set_up(policy, least, most):
    """Theory: a variance of 6 / (SNR · stages · π² N (N² − 1) cos² φ), once locked on."""
    radar = make_radar(rx_chains=4, snr_db=10)
    bounds, squares = [], []
    for seed in range(100):
        posterior = sensed(radar, 1, 8, seed, 1024, policy).posterior
        (truth,) = random_scene(np.random.default_rng(seed)).angles_deg
        theory = (
            np.degrees(1) ** 2 * 6 / (10 * 8 * np.pi**2 * 8 * 63 * np.cos(np.radians(truth)) ** 2)
        )
        bounds.append(bound_deg2(posterior, truth) / theory)
        squares.append((posterior.estimate().angles_deg[0] - truth) ** 2 / theory)
    assert least < np.mean(bounds) < most
    assert 0.55 < np.mean(squares) / np.mean(bounds) < 1.65


def overlapping(elements, chains):
    """Neighbouring subarrays share an element, and differ in size."""
    parts = np.array_split(np.arange(elements), chains)
    return [list(range(max(part[0] - 1, 0), part[-1] + 1)) for part in parts]


def disjoint(elements, chains):
    return [part.tolist() for part in np.array_split(np.arange(elements), chains)]


def codebook(elements, count=7):
    return normal(np.random.default_rng(elements), elements, count)


def subarray_codebook(elements, chains):
    masks = [np.isin(np.arange(elements), part)[:, None] for part in disjoint(elements, chains)]
    return np.hstack([codebook(elements, 3) * mask for mask in masks])


HARDWARE = {
    "wiring": lambda n, m: {"wiring": disjoint(n, m)},
    "overlapping": lambda n, m: {"wiring": overlapping(n, m)},
    "codebook": lambda n, m: {"codebook": codebook(n)},
    "both": lambda n, m: {"wiring": disjoint(n, m), "codebook": subarray_codebook(n, m)},
}


def limited_radar(shape, kind, **more):
    for side, elements, chains in zip(("tx", "rx"), shape[:2], shape[2:], strict=True):
        more |= {f"{side}_{key}": value for key, value in HARDWARE[kind](elements, chains).items()}
    return make_radar(*shape, **more)


def assert_formable(beams, radar):
    assert np.linalg.norm(beams.V) ** 2 <= radar.power * (1 + 1e-12)
    for side, matrix in (("tx", beams.V), ("rx", beams.W)):
        wiring, words = getattr(radar, f"{side}_wiring"), getattr(radar, f"{side}_codebook")
        indices, reached = getattr(beams, f"{side}_indices"), np.zeros(matrix.shape, bool)
        assert matrix.shape[1] == getattr(radar, f"{side}_chains")
        for chain in range(matrix.shape[1]):
            reached[list(wiring[chain]) if wiring else ..., chain] = True
        assert not matrix[~reached].any()
        assert (indices is None) == (words is None)
        if words is not None:
            scale = np.sqrt(radar.power / radar.tx_chains) / np.linalg.norm(words, axis=0).max()
            assert_allclose(matrix, words[:, indices] * (scale if side == "tx" else 1), rtol=1e-12)
        elif radar.phase_bits:
            weights = matrix[reached] / np.abs(matrix).max()
            assert_allclose(weights ** (2**radar.phase_bits), 1, atol=1e-11)


@pytest.mark.parametrize("bits", [None, 1, 3])
@pytest.mark.parametrize("kind", HARDWARE)
@pytest.mark.parametrize("policy", POLICIES, ids=name)
def test_wiring_and_codebooks_are_obeyed_exactly(policy, kind, bits):
    for shape in SHAPES:
        radar = limited_radar(shape, kind, phase_bits=bits)
        sensor = sensed(radar, stages=3, policy=policy)
        for stage in sensor.posterior.history:
            assert_formable(stage.beams, radar)
        if not isinstance(policy, Mine):  # they need no help from the sensor
            assert_formable(policy.design(sensor.posterior, np.random.default_rng(0)), radar)


@pytest.mark.filterwarnings("ignore::beamseek.BeamseekWarning")
@pytest.mark.parametrize("limit", [{}, {"phase_bits": 2}, {"rx_wiring": disjoint(4, 2)}], ids=str)
@pytest.mark.parametrize("policy", POLICIES, ids=name)
def test_one_live_element_still_gives_independent_beams(policy, limit):
    radar = make_radar(rx=bs.ula(4).calibrated([0, 1, 0, 0]), **limit)
    assert np.linalg.matrix_rank(sensed(radar, stages=3, policy=policy).design().W) == 2
