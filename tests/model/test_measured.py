import numpy as np
import pytest
from numpy.testing import assert_allclose

from beamseek import BeamseekWarning, InputError, array_at, measured_array, ula
from beamseek.model.arrays import responses

ANGLES = np.arange(-60, 60.1, 0.75)
BETWEEN = np.linspace(-59, 59, 201)
LINE = ula(16)
TURNS = 2 * np.pi * np.arange(8) / 8
CIRCLE = array_at(np.column_stack([np.cos(TURNS), np.sin(TURNS)]))


def jumping(table, seed=0):
    return table * np.exp(2j * np.pi * np.random.default_rng(seed).random((len(table), 1)))


def mismatch(found, expected):
    """The sine of the largest angle between two tables' rows, whatever their scale and phase."""
    found, expected = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (found, expected))
    along = np.sum(found * expected.conj(), axis=1, keepdims=True)
    return np.linalg.norm(found - along * expected, axis=1).max()


def patterned(angles_deg):
    """Elements with their own gains and ripples, under a pattern that falls by 20 dB."""
    angles = np.radians(angles_deg)[:, None]
    ripple = 1 + 0.2 * np.exp(1j * (3 * angles + np.arange(16)))
    return LINE.response(angles_deg) * ripple * 10 ** -((angles / np.radians(60)) ** 2)


@pytest.mark.parametrize(
    "angles",
    [
        ANGLES,
        ANGLES[::-1],
        np.random.default_rng(1).permutation(ANGLES),
        np.r_[-60, np.sort(np.random.default_rng(2).uniform(-60, 60, 200)), 60],
        ANGLES[(np.abs(ANGLES - 10) > 6) & (np.abs(ANGLES + 35) > 3)],
        ANGLES % 360,
    ],
    ids=["even", "descending", "shuffled", "uneven", "gaps", "turntable"],
)
def test_an_ideal_table_with_jumping_phases_gives_the_ideal_array(angles):
    array = measured_array(angles, jumping(LINE.response(angles)))
    assert_allclose(array.response(BETWEEN), LINE.response(BETWEEN), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200])
def test_the_scale_and_the_row_phases_change_nothing(scale):
    plain = measured_array(ANGLES, patterned(ANGLES))
    scaled = measured_array(ANGLES, scale * jumping(patterned(ANGLES)))
    assert_allclose(scaled.response(BETWEEN), plain.response(BETWEEN), atol=1e-8)
    assert np.mean(np.abs(scaled.response(ANGLES)) ** 2) == pytest.approx(1)


def test_a_magnitude_that_varies_by_20_db_is_kept():
    found = measured_array(ANGLES, jumping(patterned(ANGLES))).response(BETWEEN)
    ratio = np.abs(found / patterned(BETWEEN))
    assert_allclose(ratio, ratio.mean(), rtol=1e-5)
    assert mismatch(found, patterned(BETWEEN)) < 1e-6


def test_repeated_rows_are_averaged_in_phase():
    table = LINE.response(ANGLES)
    repeats = np.vstack([1.2 * table[:80], table[80:], 0.8 * table[:80]])
    with pytest.warns(BeamseekWarning, match="averaged the repeated rows at -60°"):
        array = measured_array(np.r_[ANGLES, ANGLES[:80]], jumping(repeats))
    assert_allclose(array.response(BETWEEN), LINE.response(BETWEEN), atol=1e-6)


def test_incomplete_rows_are_dropped_and_named():
    table = jumping(LINE.response(ANGLES))
    table[4, 2], table[80], table[100, 0] = np.nan, 0, np.inf
    with pytest.warns(BeamseekWarning, match="dropped 3 .* -57°, 0°, 15°"):
        array = measured_array(ANGLES, table)
    assert_allclose(array.response(BETWEEN), LINE.response(BETWEEN), atol=1e-6)


@pytest.mark.parametrize(
    "table", [patterned(ANGLES), CIRCLE.response(ANGLES)], ids=["line", "ring"]
)
def test_derivatives_match_finite_differences(table):
    array, angles, step = measured_array(ANGLES, jumping(table)), np.radians(BETWEEN), 1e-6
    slopes = (responses(array, angles + step, 1) - responses(array, angles - step, 1)) / (2 * step)
    assert_allclose(responses(array, angles, 2)[1:], slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "angles", [np.arange(0, 360, 2.0), np.arange(-90, 91, 2.0), np.arange(60, 121, 2.0)]
)
def test_a_circular_array(angles):
    array = measured_array(angles, jumping(CIRCLE.response(angles)))
    between = angles[angles < min(angles.max(), 180)] + 0.9
    assert mismatch(array.response(between), CIRCLE.response(between)) < 1e-4


@pytest.mark.parametrize("dead", [0, 7, 15])
def test_a_dead_element_leaves_the_others_alone(dead):
    gains = np.arange(16) != dead
    found = measured_array(ANGLES, jumping(LINE.response(ANGLES) * gains)).response(BETWEEN)
    assert mismatch(found, LINE.response(BETWEEN) * gains) < 1e-6


@pytest.mark.parametrize("step_deg", [0.75, 0.1])
def test_noise_is_not_amplified_across_a_gap(step_deg):
    angles = np.arange(-60, 60.01, step_deg)
    angles = angles[np.abs(angles - 10) > 5]
    noise = 0.02 * np.random.default_rng(3).normal(size=(len(angles), 32)).view(complex)
    array = measured_array(angles, jumping(LINE.response(angles) + noise))
    assert mismatch(array.response(BETWEEN), LINE.response(BETWEEN)) < 0.06


@pytest.mark.parametrize("step_deg", [0.75, 0.1])
def test_noise_does_not_swamp_the_derivative(step_deg):
    angles = np.arange(-60, 60.01, step_deg)
    noise = 0.02 * np.random.default_rng(4).normal(size=(len(angles), 32)).view(complex)
    array = measured_array(angles, jumping(LINE.response(angles) + noise))
    found, ideal = (responses(a, np.radians(BETWEEN), 1)[1] for a in (array, LINE))
    assert np.linalg.norm(found - ideal) < 0.1 * np.linalg.norm(ideal)


@pytest.mark.parametrize(("elements", "step_deg"), [(64, 2.0), (32, 5.0), (8, 10.0)])
def test_a_coarse_table_of_a_long_array(elements, step_deg):
    angles, line = np.arange(-60, 60.1, step_deg), ula(elements)
    array = measured_array(angles, jumping(line.response(angles)))
    assert mismatch(array.response(BETWEEN), line.response(BETWEEN)) < 1e-6


def test_elements_may_come_in_any_order():
    angles, order = ANGLES[::4], np.random.default_rng(6).permutation(16)
    array = measured_array(angles, jumping(LINE.response(angles)[:, order]))
    assert mismatch(array.response(BETWEEN), LINE.response(BETWEEN)[:, order]) < 1e-6


@pytest.mark.parametrize("noise", [0, 0.01])
def test_smoothing_keeps_fine_detail(noise):
    def rippled(angles):
        return LINE.response(angles) * (1 + 0.2 * np.cos(angles[:, None] + np.arange(16) ** 2))

    errors = noise * np.random.default_rng(7).normal(size=(len(ANGLES), 32)).view(complex)
    array = measured_array(ANGLES, jumping(rippled(ANGLES) + errors))
    assert mismatch(array.response(BETWEEN), rippled(BETWEEN)) < 0.002 + 2 * noise


def test_rows_that_do_not_follow_each_other_are_reported():
    table = np.random.default_rng(5).normal(size=(len(ANGLES), 32)).view(complex)
    with pytest.warns(BeamseekWarning, match="change too much"):
        measured_array(ANGLES, table)


def test_angles_outside_the_table_are_refused():
    with pytest.raises(InputError, match="covers -60° to 60°"):
        measured_array(ANGLES, LINE.response(ANGLES)).response([61])


@pytest.mark.parametrize(
    ("angles", "table", "message"),
    [
        (ANGLES, LINE.response(ANGLES).T, "looks transposed"),
        (ANGLES[:3], LINE.response(ANGLES[:3]), "at least 4"),
        (ANGLES, np.full((len(ANGLES), 2), np.nan), "no complete row"),
        (ANGLES * 100, LINE.response(ANGLES), "±360"),
    ],
)
def test_an_unusable_table_is_refused(angles, table, message):
    with pytest.raises(InputError, match=message):
        measured_array(angles, table)
