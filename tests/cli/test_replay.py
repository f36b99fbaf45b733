"""Replay on each kind of hardware, and what it makes of recordings that do not fit."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, beam_scan, normal
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek import recordings
from beamseek.diagnostics import recording_faults
from beamseek.diagnostics.fit import disagreement, recording_misfit, track_faults
from beamseek.diagnostics.model_order import a_target_too_many_in_recording
from beamseek.diagnostics.whole_array import Scanner, condensed, spectrum_of
from beamseek.model.arrays import upa
from beamseek.model.prior import space_of

MISFIT = DATA / "cases" / "misfit"


def snapshots_of(responses, count=16, noise=0.1, seed=0):
    """Each row of `responses` is a source, with a new phase in each snapshot."""
    rng, responses = np.random.default_rng(seed), np.atleast_2d(responses)
    phases = np.exp(2j * np.pi * rng.random((count, len(responses))))
    return phases @ responses + noise * normal(rng, count, responses.shape[1])


@pytest.fixture
def run(command):
    def replayed(recording, options="", chains=2):
        if not isinstance(recording, Path):
            np.save("a.npy", recording)
        path = recording if isinstance(recording, Path) else "a.npy"
        printed = command("replay", path, "--rx-chains", chains, "--json", *options.split())
        return json.loads(printed.out), printed.err

    return replayed


@pytest.fixture
def beams_used(monkeypatch):
    used = []
    record = recordings.record

    def watching(*arguments, **options):
        steps = record(*arguments, **options)
        used.extend(step.beams for step in steps)
        return steps

    monkeypatch.setattr(recordings, "record", watching)
    return used


@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("circle5_140deg.csv", f"--array {MISFIT}/circle5.csv", "outside the range.* 140"),
        ("two_channels_inverted.csv", "", "places 2, 3 .* wrong sign.* 10.[01]°"),
        ("dc_offset.npy", "", "DC offset.*--remove-dc"),
        ("one_source_10deg.csv", "--targets 2", "one target explains the data"),
        ("source_75deg.csv", "", r"outside the range.* 7[45]\."),
    ],
)
def test_a_misfit_is_named(run, name, options, warning):
    assert re.search(f"warning: .*{warning}", run(MISFIT / name, f"{options} --stages 16")[1])


@pytest.mark.parametrize(
    ("name", "options", "angle"),
    [
        ("circle5_140deg.csv", f"--array {MISFIT}/circle5.csv --range-deg -180 180", 140),
        ("circle5_180deg.csv", f"--array {MISFIT}/circle5.csv --range-deg -180 180", 180),
        ("dc_offset.npy", "--remove-dc", 25),
        ("one_source_10deg.csv", "", 10),
    ],
)
def test_the_remedy_gives_the_angle_without_a_warning(run, name, options, angle):
    result, notes = run(MISFIT / name, f"{options} --stages 20")
    for key in ("angles_deg", "scan_deg"):
        assert abs((result[key][0] - angle + 180) % 360 - 180) < 2
    assert result["std_deg"][0] < 8
    assert "warning" not in notes


def faults(snapshots, array, prior):
    scanner, spectrum = Scanner(array, space_of(prior)), spectrum_of(snapshots)
    fit = scanner.fit(spectrum.rows, prior.targets)
    found = [
        check(spectrum, scanner, fit)
        for check in (recording_misfit, a_target_too_many_in_recording)
    ]
    return " ".join([*recording_faults(snapshots, scanner, prior.targets), *filter(None, found)])


@pytest.mark.parametrize(
    ("array", "responses", "warning"),
    [
        (bs.ula(8), bs.ula(8).response(-31) * [1, 1, 1, 1, 1, -1, 1, 1], "places 6 .*sign.*-3[01]"),
        (bs.ula(8), bs.ula(8).response(5) * [1, 1, 0, 1, 1, 1, 1, 1], "places 3 .*under 5%"),
        (bs.ula(8), bs.ula(8).response([-20, 30]), r"-(20|19)\..* and (30|29)\..*--targets 2"),
        (bs.ula(16), np.exp(1j * np.arange(16) ** 2), "unexplained; look for"),
        (upa(4, 4), upa(4, 4).response(20, 25), r"elevation 2[45]\..*--elevation-range-deg"),
    ],
)
def test_other_faults_of_each_kind(array, responses, warning):
    assert re.search(warning, faults(snapshots_of(responses), array, bs.Prior()))


def test_a_confident_estimate_that_the_whole_array_contradicts_is_named():
    scanner = Scanner(bs.ula(8), space_of(bs.Prior()))
    spectrum = spectrum_of(snapshots_of(bs.ula(8).response(20)))

    def verdict(angle, deviation):
        estimate = SimpleNamespace(angles_deg=[angle], std_deg=[deviation], elevations_deg=None)
        return disagreement(spectrum, scanner, scanner.fit(spectrum.rows, 1), estimate)

    assert "missed a source" in verdict(-10, 0.5)
    assert verdict(-10, 20) is verdict(20.5, 0.01) is None


def test_clean_recordings_are_seldom_questioned():
    rng, questioned = np.random.default_rng(1), 0
    for _ in range(300):
        array, count = bs.ula(rng.choice([2, 4, 8, 16])), rng.choice([2, 8, 64])
        targets = 1 + (array.elements > 4 and rng.random() < 0.3)
        gains = [normal(rng, count, targets), np.ones((count, targets))][rng.integers(2)]
        signal = gains @ array.response(rng.uniform([-60, 10], [-10, 60])[:targets])
        snapshots = 10 ** rng.uniform(-0.5, 1.5) * signal + normal(rng, *signal.shape)
        questioned += bool(faults(snapshots, array, bs.Prior(int(targets))))
    assert questioned <= 3


def test_the_scan_and_the_fit_match_dense_searches():
    array, grid = bs.ula(6), np.linspace(-60, 60, 241)
    snapshots = snapshots_of(array.response([-5, 9]) * [[1], [0.7]], noise=0.3)
    fine = np.linspace(-60, 60, 24_001)
    power = np.sum(abs(array.response(fine).conj() @ snapshots.T) ** 2, axis=1)
    assert_allclose(beam_scan(snapshots, array, (-60, 60), 1), fine[power.argmax()], atol=0.005)

    pairs = np.transpose(np.triu_indices(len(grid), 1))
    bases = np.linalg.qr(array.response(grid)[pairs].transpose(0, 2, 1))[0]
    explained = np.sum(abs(snapshots @ bases.conj()) ** 2, axis=(1, 2)) / len(snapshots)
    fit = Scanner(array, space_of(bs.Prior())).fit(condensed(snapshots), 2)
    assert_allclose(
        np.sort(np.degrees(fit.directions[:, 0])), grid[pairs[explained.argmax()]], atol=0.5
    )
    assert fit.explained == pytest.approx(explained.max(), rel=1e-3)


def test_mismatch_is_learnt_unless_an_option_or_a_calibration_gives_it(run):
    stored = DATA / "version-2" / "calibration.npz"
    errors = np.exp(1j * np.array([0.3, -0.3, 0.2, -0.1, 0.35, -0.2]))
    snapshots = snapshots_of(bs.ula(6).response(12) * errors, noise=0.02)
    learnt, ideal = run(snapshots)[0], run(snapshots, "--mismatch 0")[0]
    assert ideal["mismatch"] == 0 < 0.005 < learnt["mismatch"]
    assert abs(learnt["angles_deg"][0] - 12) < 4 * learnt["std_deg"][0]
    assert learnt["std_deg"][0] > 3 * ideal["std_deg"][0]

    result = run(snapshots_of(bs.read_array(stored).response(12)), f"--array {stored}")[0]
    assert result["mismatch"] == pytest.approx(bs.Calibration.load(stored).mismatch)
    assert_allclose(result["angles_deg"], 12, atol=0.5)


def test_a_phaser_s_wiring_bits_and_blocks(run, beams_used):
    snapshots = snapshots_of(bs.ula(8).response(-27), count=8 * 64, noise=1)
    result, _ = run(snapshots, "--rx-wiring 4-7/0,1,2,3 --phase-bits 3 --block 64")
    assert_allclose(result["angles_deg"], -27, atol=1)
    assert result["stages"] == len(beams_used) == 8
    for W in (beams.W for beams in beams_used):
        assert not W[:4, 0].any() and not W[4:, 1].any()
        assert_allclose(np.angle(W[W != 0] ** 8), 0, atol=1e-9)


def test_a_codebook(run, beams_used):
    codebook = bs.ula(8).response(np.linspace(-60, 60, 12)).T
    np.save("beams.npy", codebook)
    result, _ = run(snapshots_of(bs.ula(8).response(33)), "--rx-codebook beams.npy")
    assert_allclose(result["angles_deg"], 33, atol=2)
    for beams in beams_used:
        assert_allclose(beams.W, codebook[:, beams.rx_indices])


def test_a_panel(run):
    snapshots = snapshots_of(upa(4, 3).response(40, -15))
    result, notes = run(snapshots, "--panel 4 3 --elevation-range-deg -30 30", chains=4)
    assert_allclose([result["angles_deg"], result["scan_deg"]], 40, atol=1.5)
    assert_allclose([result["elevations_deg"], result["scan_elevations_deg"]], -15, atol=1.5)
    assert "warning" not in notes


def test_a_density_settles_a_grating_lobe(run):
    Path("prior.csv").write_text("angle_deg,weight\n-60,1\n-10,1\n0,0\n")
    snapshots = snapshots_of(bs.ula(4, 1.0).response(30))
    result, _ = run(snapshots, "--spacing-wavelengths 1 --density prior.csv")
    assert_allclose(result["angles_deg"], -30, atol=1)


def test_a_moving_source_is_tracked_at_its_rate(run):
    rng, track = np.random.default_rng(0), -10 + 0.4 * np.arange(50)
    snapshots = normal(rng, 50, 1) * bs.ula(16).response(track) + 0.1 * normal(rng, 50, 16)
    options = "--rate-deg-s 5 --rate-drift-deg-s 0.5 --interval-s 0.1 --plot a.png"
    result, notes = run(snapshots, options)
    assert_allclose([result["angles_deg"], result["scan_deg"]], track[-1], atol=0.7)
    assert_allclose(result["rates_deg_s"], 4, atol=1)
    assert "warning" not in notes


def timed_track(clock, tick):
    track = -10 + 0.4 * np.arange(20)
    snapshots = bs.ula(8).response(track) * 1j + 0.05 * normal(np.random.default_rng(0), 20, 8)
    table = pd.DataFrame(snapshots, columns=[f"ch{k}" for k in range(8)])
    table.insert(0, clock, tick * np.arange(20))
    table.to_csv("timed.csv", index=False)
    return track


@pytest.mark.parametrize(
    ("clock", "tick", "warns"),
    [("time_s", 0.05, True), ("time_ms", 50, True), ("time_ms", 101, False), ("packet", 1, False)],
)
def test_an_interval_that_contradicts_the_recording_gets_a_warning(run, clock, tick, warns):
    timed_track(clock, tick)
    _, notes = run(Path("timed.csv"), "--rate-deg-s 5 --rate-drift-deg-s 0.5 --interval-s 0.1")
    assert ("give --interval-s 0.05" in notes) == warns
    assert ("own times" in notes) == warns


def test_a_long_run_is_thinned_only_on_a_screen(command, monkeypatch):
    np.save("a.npy", snapshots_of(bs.ula(8).response(10), 60))

    def stages():
        printed = command("replay", "a.npy", "--rx-chains", 2).out
        return re.findall(r"^(\d+) ", printed.split("Target")[0], re.MULTILINE)

    assert len(stages()) == 60
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert stages() == [str(stage) for stage in range(3, 61, 3)]


def test_a_track_is_exported_and_no_recording_is_overwritten(run, command):
    track = timed_track("time_s", 0.1)
    options = "--rate-deg-s 5 --rate-drift-deg-s 0.5 --interval-s 0.1 --out"
    for _ in range(2):  # the second run replaces the first one's table
        result, _ = run(Path("timed.csv"), f"{options} stages.csv")
    stages = pd.read_csv("stages.csv")
    assert_allclose(stages["time_s"], 0.1 * np.arange(20))
    assert_allclose(stages["angle_deg"][10:], track[10:], atol=1.5)
    assert_allclose(stages["angle_deg"].iloc[-1], result["angles_deg"])

    before = Path("timed.csv").read_bytes()
    for name, cause in [("timed.csv", "no table of stages"), ("a.mat", "must end in .csv")]:
        arguments = ["timed.csv", "--rx-chains", 2, *options.split(), name]
        assert cause in command("replay", *arguments, status=2).err
    assert Path("timed.csv").read_bytes() == before


def test_a_moving_source_that_is_taken_to_stand_still_gets_that_advice(run):
    rng, responses = np.random.default_rng(0), bs.ula(12).response(np.linspace(-30, 10, 200))
    _, notes = run(normal(rng, 200, 1) * responses + 0.05 * normal(rng, 200, 12), "--block 10")
    assert "a source that moves (--rate-deg-s)" in notes


@pytest.mark.parametrize("beams", ["--array sectors.npz", "--elements 8 --rx-codebook 16"])
def test_a_table_of_sweeps_with_gaps(run, beams):
    rng, grid, edges = np.random.default_rng(0), np.arange(-60, 61), np.linspace(-60, 60, 17)
    codebook = bs.ula(8).response((edges[1:] + edges[:-1]) / 2).T
    power_db = 10 * np.log10(abs(bs.ula(8).response(grid) @ codebook.conj()) ** 2 + 0.1)
    np.savez("sectors.npz", angle_deg=grid, power_db=power_db)
    sweeps = power_db[grid == 22] - 70 + 0.5 * rng.normal(size=(2, 16))
    np.savetxt("sweeps.csv", np.where(sweeps < -75, np.nan, sweeps), delimiter=",")
    options = f"{beams} --measures power_db --stages-per-sweep 6"
    result, notes = run(Path("sweeps.csv"), options, chains=1)
    assert_allclose([result["angles_deg"], result["scan_deg"]], 22, atol=2)
    assert result["stages"] == 12
    assert "Read 2 sweeps of 16 beams" in notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--mismatch -20", "0.01 for"),
        ("--mismatch lots", "power ratio"),
        ("--rx-wiring 0-1", "chain"),
        ("--rx-wiring a/b", "such as 0-3/4-7"),
        ("--rate-deg-s 1 --rate-drift-deg-s 1", "together; add --interval-s"),
        ("--rate-deg-s 1 --rate-drift-deg-s 1 --interval-s -1", "--interval-s must be"),
        ("--measures power_db", "the beam behind each column"),
        ("--measures power_db --elements 4 --rx-codebook 4", "holds complex numbers"),
        ("--stages-per-sweep 2", "goes with --measures"),
        ("--targets 0-2", "only --snr-db gives"),
        ("--block 4", "the recording has 3"),
        ("--array-frame matlab", "goes with --array"),
        ("--calibration-unit deg", "goes with --calibration"),
        ("--where freq", "as in freq=10"),
    ],
)
def test_bad_options_are_refused(command, options, message):
    np.save("a.npy", normal(np.random.default_rng(0), 3, 4))
    assert message in command("replay", "a.npy", "--rx-chains", 2, *options.split(), status=2).err


@pytest.mark.parametrize(
    ("truth", "believed", "noise", "warning"),
    [
        (np.linspace(0, 20, 30), [*np.linspace(0, 10, 15), *[-30] * 15], 0.3, "50%.*missed"),
        (np.linspace(50, 70, 30), np.linspace(50, 70, 30).clip(max=60), 0.1, "end of the range"),
        (np.linspace(0, 20, 30), np.linspace(0, 20, 30), 3, "^$"),
    ],
)
def test_a_track_is_checked_stage_by_stage(truth, believed, noise, warning):
    scanner = Scanner(bs.ula(16), space_of(bs.Prior()))
    blocks = (bs.ula(16).response(truth) + noise * normal(np.random.default_rng(0), 30, 16))[
        :, None
    ]
    fits = [scanner.fit(block, 1) for block in blocks]
    estimates = [
        SimpleNamespace(angles_deg=[a], std_deg=[1], elevations_deg=None) for a in believed
    ]
    assert re.search(warning, " ".join(track_faults(blocks, scanner, fits, estimates)))


@pytest.mark.parametrize(("offset_deg", "warning"), [(0, "^$"), (-30, "missed.*calibrate")])
def test_an_uncalibrated_array_does_not_hide_a_missed_track(offset_deg, warning):
    """Phase errors of ±40° leave so much in each block that the source could be a peak of noise."""
    rng, array, truth = np.random.default_rng(0), bs.ula(12), np.linspace(0, 15, 40)
    errors = np.exp(1j * np.radians(40) * np.array([1, -1, -1, 1, 1, -1, -1, 1, 1, -1, -1, 1]))
    blocks = (array.response(truth) * errors + 0.3 * normal(rng, 40, 12))[:, None]
    scanner = Scanner(array, space_of(bs.Prior()))
    fits = [scanner.fit(block, 1) for block in blocks]
    estimates = [SimpleNamespace(angles_deg=[a + offset_deg], std_deg=[3]) for a in truth]
    assert re.search(warning, " ".join(track_faults(blocks, scanner, fits, estimates)))
