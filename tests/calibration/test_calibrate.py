"""Calibration on sources at known angles, in Python and as a command."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, beam_scan, normal, recording
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from scipy.optimize import minimize

import beamseek as bs
from beamseek.calibration import models
from beamseek.calibration.fit import Calibration, calibrate
from beamseek.model.arrays import upa

ANGLES = np.linspace(-55, 50, 15)
BETWEEN = np.linspace(-48, 44, 24)
LINE = bs.ula(6)
UNEVEN = bs.array_at([[0, 0], [0.4, 0.3], [0.9, -0.2], [1.2, 0.1], [1.9, 0]])


def with_errors(array, rng, coupling=0.0):
    size = array.elements
    gains = 10 ** (rng.normal(size=size) / 20) * np.exp(2j * np.pi * rng.random(size))
    neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
    return array.coupled(np.eye(size) + 1j * coupling * neighbours).calibrated(gains)


def recorded(array, rng, angles=ANGLES, elevations=None, mismatch=0.0, noise=0.05):
    """A source of unknown waveform and level at each angle."""
    responses = array.response(angles, elevations)
    responses = responses + mismatch**0.5 * normal(rng, *responses.shape)
    return [
        rng.uniform(1e-3, 1e3) * (normal(rng, 50, 1) * row + noise * normal(rng, 50, len(row)))
        for row in responses
    ]


def misfit(found, truth, elevations=None):
    """The worst share of power that `found` leaves out, between the angles that were recorded."""
    one, other = (array.response(BETWEEN, elevations) for array in (found, truth))
    overlaps = np.abs(np.sum(one.conj() * other, axis=1))
    return np.max(1 - (overlaps / np.linalg.norm(one, axis=1) / np.linalg.norm(other, axis=1)) ** 2)


@pytest.mark.parametrize("coupling", [0, 0.2])
@pytest.mark.parametrize("nominal", [LINE, UNEVEN])
def test_errors_of_any_size_are_found(nominal, coupling):
    rng = np.random.default_rng(1)
    truth = with_errors(nominal, rng, coupling)
    result = calibrate(nominal, ANGLES, recorded(truth, rng))
    # Cross-validation now and then prefers a coupling that is next to nothing.
    assert result.model in (["coupling"] if coupling else ["gains", "coupling"])
    assert misfit(result.array, truth) < 1e-3 < 0.03 < misfit(nominal, truth)
    assert np.median(abs(result.errors_after_deg)) < 0.2 < np.median(abs(result.errors_before_deg))
    assert result.mismatch < 5e-3
    assert np.mean(abs(result.array.response(ANGLES)) ** 2) == pytest.approx(1)


def test_errors_of_gain_alone_mostly_get_no_coupling():
    rng = np.random.default_rng(1)
    results = [calibrate(LINE, ANGLES, recorded(with_errors(LINE, rng, 0), rng)) for _ in range(7)]
    assert sum(result.model == "gains" for result in results) >= 4


def test_an_array_without_errors_is_left_alone():
    result = calibrate(LINE, ANGLES, recorded(LINE, np.random.default_rng(0)))
    assert result.model == "none"
    assert result.array is LINE


def test_coupling_minimises_its_objective(monkeypatch):
    """With equal weights, against a general-purpose solver."""
    rng = np.random.default_rng(0)
    modelled = bs.ula(3).response(ANGLES[::2]) / 3**0.5
    observed = modelled + 0.1 * normal(rng, *modelled.shape)
    observed /= np.linalg.norm(observed, axis=1, keepdims=True)
    observed *= np.exp(1j * np.angle(np.sum(observed.conj() * modelled, axis=1, keepdims=True)))
    monkeypatch.setattr(models, "_COUPLING_ROUNDS", 1)
    monkeypatch.setattr(models, "misfits", lambda predicted, _: np.ones(len(predicted)))
    monkeypatch.setattr(models, "fit_gains", lambda *_: np.ones(3, complex))

    def objective(x):
        matrix, scales = x.view(complex)[:9].reshape(3, 3), x.view(complex)[9:]
        errors = modelled @ matrix.T - (1 + scales - scales.mean())[:, None] * observed
        return np.sum(abs(errors) ** 2) + 2 / 3 * np.sum(abs(matrix - np.eye(3)) ** 2)

    expected = minimize(objective, np.zeros(34), tol=1e-9).x.view(complex)[:9].reshape(3, 3)
    found = models.Model("coupling", 2.0).fitted(modelled, observed)
    assert_allclose(found / found[0, 0], expected / expected[0, 0], atol=1e-5)


@pytest.mark.parametrize("mismatch", [1e-3, 0.03])
def test_the_level_is_that_of_what_no_model_can_hold(mismatch):
    levels = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        recordings = recorded(with_errors(LINE, rng), rng, mismatch=mismatch, noise=0.2)
        levels.append(calibrate(LINE, ANGLES, recordings).mismatch / mismatch)
    assert min(levels) > 0.4
    assert 0.75 < np.median(levels) < 2


def test_a_wrong_label_does_not_spoil_the_gains():
    rng = np.random.default_rng(0)
    truth = with_errors(LINE, rng)
    labels = np.where(np.arange(15) == 4, 10, ANGLES)
    result = calibrate(LINE, labels, recorded(truth, rng))
    assert misfit(result.array, truth) < 1e-3
    assert abs(result.errors_after_deg).argmax() == 4


def test_one_direction_gives_gains_and_leaves_the_level_to_be_learnt():
    rng = np.random.default_rng(0)
    truth = with_errors(LINE, rng)
    result = calibrate(LINE, [20, 20], recorded(truth, rng, [20, 20]))
    assert misfit(result.array, truth) < 1e-3
    assert result.mismatch is None
    assert "will be learnt" in str(result)


def test_a_panel_and_a_measured_array(tmp_path):
    rng = np.random.default_rng(0)
    table = np.linspace(-60, 60, 25)
    for nominal, elevations in [
        (upa(3, 2), rng.uniform(-30, 30, 15)),
        (bs.measured_array(table, UNEVEN.response(table)), None),
    ]:
        truth = with_errors(nominal, rng)
        recordings = recorded(truth, rng, elevations=elevations)
        calibrate(nominal, ANGLES, recordings, elevations_deg=elevations).save(tmp_path / "a.cal")
        lifted = None if elevations is None else 17
        assert misfit(bs.read_array(tmp_path / "a.cal"), truth, lifted) < 1e-3


@pytest.mark.parametrize(
    ("nominal", "fault", "message"),
    [
        (LINE, lambda x: x[:, ::-1], "reversed, or .*conjugated.*or .*other sign"),
        (LINE, np.conj, "reversed, or .*conjugated"),
        (LINE, lambda x: x[:, [1, 0, 3, 2, 5, 4]], r"shuffled.*\[1, 0, 3, 2, 5, 4\]"),
        (LINE, lambda x: x[:, [0, 1, 3, 2, 4, 5]], r"shuffled.*\[0, 1, 3, 2, 4, 5\]"),
        (UNEVEN, lambda x: x[:, ::-1], "are reversed; the"),
        (UNEVEN, lambda x: x[:, [4, 0, 1, 2, 3]], r"shuffled.*\[4, 0, 1, 2, 3\]"),
    ],
)
def test_channels_out_of_order_are_named_and_allowed_for(nominal, fault, message):
    rng = np.random.default_rng(0)
    recordings = recorded(with_errors(nominal, rng, 0.05), rng, mismatch=0.01)
    with pytest.warns(bs.BeamseekWarning, match=message):
        result = calibrate(nominal, ANGLES, map(fault, recordings))
    assert np.median(abs(result.errors_after_deg)) < 1


def test_conjugation_that_no_order_undoes_is_named():
    rng = np.random.default_rng(0)
    with pytest.warns(bs.BeamseekWarning, match="conjugated.*mend it"):
        calibrate(UNEVEN, ANGLES, np.conj(recorded(with_errors(UNEVEN, rng), rng)))


def test_channels_in_order_are_not_accused():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        array, angles = bs.ula(rng.integers(3, 9)), rng.uniform(-60, 60, rng.integers(2, 5))
        recordings = recorded(with_errors(array, rng, 0.1), rng, angles, mismatch=0.05)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "even calibrated")
            assert calibrate(array, angles, recordings).channel_order == tuple(
                range(array.elements)
            )


def test_recordings_without_a_source_are_questioned():
    with pytest.warns(bs.BeamseekWarning) as caught:
        calibrate(LINE, ANGLES, normal(np.random.default_rng(0), 15, 50, 6))
    assert "no single source" in str(caught[0].message)
    assert "fits the recordings poorly" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("array", "angles", "recordings", "message"),
    [
        (6, [0], [np.ones((2, 6))], "needs an array"),
        (LINE, [0, 10], [np.ones((2, 6))], "one angle is needed for each"),
        (LINE, [], [], "at least one"),
        (LINE, [np.nan], [np.ones((2, 6))], "finite"),
        (LINE, [0], [np.ones((6, 2))], r"recordings\[0\] has shape \(6, 2\)"),
        (LINE, [0], [np.zeros((2, 6))], "no signal"),
        (LINE, [0], "a.npy", "must be a list"),
    ],
)
def test_bad_input_is_refused(array, angles, recordings, message):
    with pytest.raises(bs.InputError, match=message):
        calibrate(array, angles, recordings)


@pytest.mark.parametrize(
    "arguments",
    [
        f"{' '.join(f'at{k}.npy' for k in range(15))} --angles-deg {','.join(map(str, ANGLES))}",
        f"{' '.join(f'at{k}.mat' for k in range(15))} --angles-from az",
        "stack.npz --angles-from angle_rad",
        "stack.npz --variable iq --angles-deg -55:7.5:50",
        "stack.mat --angles-from az --axes elements,snapshots,angles",
        "table.csv --angles-from pan",
    ],
    ids=["files", "labelled files", "npz", "range", "mat", "csv"],
)
def test_the_command_equals_the_function(command, arguments):
    rng = np.random.default_rng(0)
    recordings = np.array(recorded(with_errors(LINE, rng, 0.2), rng))
    for k, matrix in enumerate(recordings):
        np.save(f"at{k}.npy", matrix)
        savemat(f"at{k}.mat", {"iq": matrix, "az": ANGLES[k]})
    np.savez("stack.npz", iq=recordings, angle_rad=np.radians(ANGLES))
    savemat("stack.mat", {"iq": recordings.T, "az": ANGLES})
    table = pd.DataFrame(recordings.reshape(-1, 6)).add_prefix("ch")
    table.assign(pan=ANGLES.repeat(50)).to_csv("table.csv", index=False)

    printed = command("calibrate", *arguments.split(), "--out", "cal.npz", "--json")
    expected, stored = calibrate(LINE, ANGLES, recordings), Calibration.load("cal.npz")
    assert (
        json.loads(printed.out)["mismatch"] == stored.mismatch == pytest.approx(expected.mismatch)
    )
    assert_allclose(stored.array.response(BETWEEN), expected.array.response(BETWEEN), atol=1e-8)
    assert str(stored) == str(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.npy --out b.npz", "--angles-deg or --angles-from"),
        ("a.npy a.npy --angles-deg 0 --out b.npz", "2 recordings and 1 angle"),
        ("a.npy --angles-deg 0,10 --out b.npz", "for 2 angles it needs the axes"),
        ("a.npy --angles-deg zero --out b.npz", "numbers such as"),
        ("a.npy --angles-deg -30:30:10 --out b.npz", "first:step:last"),
        ("a.npy --angles-deg 0:0:10 --out b.npz", "first:step:last"),
        ("a.npy --angles-deg 0:10:30 --out b.npz", "such as --axes elements,angles"),
        ("a.mat a.mat --angles-from az --out b.npz", "a variable in each that holds one angle"),
        ("a.npy --angles-deg 0 --out a.npy", "is no calibration"),
    ],
)
def test_the_command_refuses_and_writes_nothing(command, arguments, message):
    np.save("a.npy", stored := normal(np.random.default_rng(0), 9, 4))
    savemat("a.mat", {"iq": stored, "az": [0, 10]})
    assert message in command("calibrate", *arguments.split(), status=2).err
    assert not Path("b.npz").exists()
    assert_array_equal(np.load("a.npy"), stored)


def test_a_stored_calibration_opens_whole():
    stored = Calibration.load(DATA / "version-2" / "calibration.npz")
    truth = with_errors(
        LINE, np.random.Generator(np.random.PCG64(7)), 0.2
    )  # as the sample was made
    assert misfit(stored.array, truth) < 2e-3
    assert (stored.model, stored.channel_order) == ("coupling", tuple(range(6)))
    assert stored.mismatch == pytest.approx(0.0016, rel=1e-3)
    assert_array_equal(stored.angles_deg, ANGLES)


def test_a_damaged_or_later_calibration_is_refused(tmp_path):
    contents = dict(np.load(DATA / "version-2" / "calibration.npz"))
    header = contents["header"].tobytes().replace(b'"version": 1', b'"version": 9')
    for change, message in [
        ({"header": np.frombuffer(header, "u1")}, "upgrade beamseek"),
        ({"calibration": np.ones((2, 2))}, "coupling has shape"),
    ]:
        np.savez(tmp_path / "a.npz", **contents | change)
        with pytest.raises(bs.InputError, match=rf"a\.npz.*{message}"):
            bs.read_array(tmp_path / "a.npz")


def test_files_that_a_shell_sorted_are_questioned(command):
    names = [f"at{angle}.npy" for angle in (-30, -15, 0)]
    for name, matrix in zip(
        names, recorded(LINE, np.random.default_rng(0), [-30, -15, 0]), strict=True
    ):
        np.save(name, matrix)
    options = "--angles-deg", "-30,-15,0", "--out", "cal.npz"
    assert "warning" not in command("calibrate", *names, *options).err
    assert "at-15.npy at -30°" in command("calibrate", *sorted(names), *options).err


def test_errors_that_only_move_the_angle_raise_the_level_until_they_are_covered():
    rng, angles = np.random.default_rng(0), np.linspace(-50, 50, 60)
    result = calibrate(LINE, angles, recorded(LINE, rng, angles + rng.normal(size=60)))
    rates = np.pi * np.cos(np.radians(angles)) * np.linalg.norm(np.arange(6) - 2.5)
    deviations_deg = np.degrees(np.sqrt(result.mismatch / 2) / rates)
    assert 0.7 < np.median(deviations_deg) < 1.6


def test_calibrating_on_half_the_bluetooth_links_mends_the_others():
    with np.load(recording("bluetooth/links.npz")) as links:
        packets, angles = links["snapshots"], links["true_angle_deg"]
    errors = []
    for first in (0, 1):
        result = calibrate(bs.ula(4, 0.293), angles[first::2], packets[first::2])
        assert 0.1 < result.mismatch < 0.25
        for link in range(1 - first, len(angles), 2):
            errors.append(beam_scan(packets[link], result.array, (-80, 80), 1)[0] - angles[link])
    assert np.median(np.abs(errors)) < 3.7  # 4.6° without the calibration
