"""`replay` in Python."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, normal
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import beamseek as bs

BENCH = DATA / "cases" / "bench"


def on_a_bench(array=None, prior=None, **options):
    array = array or bs.ula(8)
    radar = bs.Radar(rx=array, rx_chains=2, noise_variance=None, mismatch=None, **options)
    prior = prior or bs.Prior(gains="constant" if array.sectors else "fluctuating")
    return bs.Sensor(radar, prior, bs.Pairwise(), seed=np.random.default_rng([0, 0, 2]))


def snapshots(angles_deg, rng):
    responses = bs.ula(8).response(angles_deg)
    return responses * np.exp(2j * np.pi * rng.random((len(responses), 1))) + 0.1 * normal(
        rng, *responses.shape
    )


def test_it_gives_what_the_command_gives(command):
    printed = command("replay", BENCH / "u8_20.npy", "--rx-chains", 2, "--json")
    found, sensor = json.loads(printed.out), on_a_bench()
    frame = bs.replay(sensor, np.load(BENCH / "u8_20.npy"))
    assert " ".join(frame) == "stage time_s angle_deg std_deg low_deg high_deg scan_deg"
    assert frame.stage.tolist() == list(range(1, 25))
    assert_allclose(frame.scan_deg, found["scan_deg"][0])
    assert_allclose(frame.angle_deg.iloc[-1], found["angles_deg"], atol=0.5)
    assert frame.angle_deg.iloc[-1] == sensor.estimate().angles_deg[0]


def test_it_makes_the_command_s_checks_and_their_advice_works():
    recording = bs.read_matrix(BENCH / "dead_fourth_channel.csv")
    with pytest.warns(bs.BeamseekWarning, match=r"places 4 .*array\.without"):
        bs.replay(on_a_bench(), recording, stages=16)
    frame = bs.replay(on_a_bench(bs.ula(8).without(3)), np.delete(recording, 3, 1), stages=16)
    assert frame.angle_deg.iloc[-1] == pytest.approx(20, abs=1)


def test_a_data_frame_is_read_as_a_table_is():
    def replayed(table):
        sensor = on_a_bench(bs.read_array(BENCH / "ssb_patterns.csv"), measures="power_db")
        return bs.replay(sensor, table, stages=8, stages_per_sweep=2)

    expected = replayed(pd.read_csv(BENCH / "ssb_ok.csv").to_numpy())
    assert_frame_equal(replayed(pd.read_csv(BENCH / "ssb_reversed.csv")), expected)
    long = pd.read_csv(BENCH / "ssb_long.csv")[::-1]
    long = long.set_index(pd.to_datetime(long.pop("time_s"), unit="s").rename("time"))
    assert_frame_equal(replayed(long), expected)


def test_sweeps_give_the_best_beam_at_each_stage():
    sweeps = pd.read_csv(BENCH / "ssb_ok.csv")
    sensor = on_a_bench(bs.read_array(BENCH / "ssb_patterns.csv"), measures="power_db")
    frame = bs.replay(sensor, sweeps, stages=8, stages_per_sweep=2)
    last = frame.iloc[-1]
    assert last.best_rx_index_from_0 == last.best_rx_index_from_1 - 1 == sweeps.mean().argmax()
    assert frame.expected_loss_db[0] > last.expected_loss_db == sensor.posterior.expected_loss_db()


def test_a_series_names_its_beams_in_its_index():
    long, wide = (pd.read_csv(BENCH / f"ssb_{name}.csv") for name in ("long", "ok"))
    for series in (long.groupby("ssb_index").rsrp_dbm.mean().sort_values(), wide.mean()[::-1]):
        sensor = on_a_bench(bs.read_array(BENCH / "ssb_patterns.csv"), measures="power_db")
        assert bs.replay(sensor, series).scan_deg[0] == pytest.approx(20, abs=1)


def test_time_passes_over_dropped_snapshots_and_between_two_calls():
    rng, moving = np.random.default_rng(0), bs.Prior(gains="fluctuating", motion=bs.Motion(1, 0.1))
    recording = snapshots(0.25 * np.arange(60), rng)
    recording[20:30, 2] = np.nan
    sensor = on_a_bench(prior=moving)
    with pytest.raises(bs.InputError, match=r"row 21, column 3.*drop_incomplete"):
        bs.replay(sensor, recording, interval_s=0.5)
    with pytest.raises(bs.InputError, match="a motion needs interval_s"):
        bs.replay(sensor, recording, drop_incomplete=True)
    frame = bs.replay(sensor, recording[:40], interval_s=0.5, drop_incomplete=True)
    assert frame.time_s.tolist() == [k / 2 for k in (*range(20), *range(30, 40))]
    for row in range(40, 60, 2):
        frame = bs.replay(sensor, recording[row : row + 2], interval_s=0.5)
    assert frame.stage.iloc[-1] == 50
    assert_allclose(sensor.estimate().rates_deg_s, [0.5], atol=0.35)


def test_noise_is_added_to_one_snapshot_and_several_targets_are_numbered():
    radar = bs.Radar(rx=bs.upa(4, 4), rx_chains=4, power=400.0, noise_variance=4.0)
    prior = bs.Prior(2, elevation_range_deg=(-30, 30))
    channel = radar.rx.response([-25, 30], [10, -10]).sum(axis=0)
    last = bs.replay(bs.Sensor(radar, prior, bs.Pairwise(), seed=0), channel, add_noise=True).iloc[
        -1
    ]
    assert last.stage == 8
    found = last[["angle_deg_1", "angle_deg_2", "elevation_deg_1", "elevation_deg_2"]]
    assert_allclose(found, [-25, 30, 10, -10], atol=1.5)


@pytest.mark.parametrize(
    ("options", "recording", "message"),
    [
        ({}, np.ones((5, 7)) * 1j, "a column for each of the 8 elements"),
        ({}, np.ones((5, 8, 2)) * 1j, r"shape \(5, 8, 2\)"),
        ({}, "capture.npy", "must hold numbers"),
        ({}, np.zeros((0, 8)), "no values"),
        ({}, np.full((5, 8), -70.0), "readings in dB"),
        ({"tx": bs.ula(4)}, np.ones((5, 8)) * 1j, "no tx array"),
        ({"measures": "power_db"}, np.full((5, 8), -70.0), "beam behind each column"),
    ],
)
def test_a_bad_recording_changes_nothing(options, recording, message):
    sensor = on_a_bench(**options)
    with pytest.raises(bs.InputError, match=message):
        bs.replay(sensor, recording)
    assert sensor.posterior.stages == 0


def test_an_unknown_format_points_to_replay(tmp_path):
    (tmp_path / "capture.h5").write_bytes(b"\x89HDF")
    with pytest.raises(bs.InputError, match=r"beamseek\.replay\(sensor, recording\)"):
        bs.read_matrix(tmp_path / "capture.h5")


@pytest.mark.parametrize("dead", [0, [2, 5]])
def test_the_other_elements_keep_their_responses(dead):
    gains, angles = np.exp(0.3j * np.arange(8) ** 2), np.linspace(-40, 40, 33)
    line = bs.ula(8).centred().calibrated(gains)
    for array, more in ((line, (None, 20)), (bs.measured_array(angles, line.response(angles)), ())):
        ratios = array.without(dead).response(17, *more) / np.delete(
            array.response(17, *more), dead
        )
        assert_allclose(ratios, ratios[0])
        assert abs(ratios[0]) == pytest.approx(1)
    with pytest.raises(bs.InputError, match="past the limit of 7"):
        line.without(8)


def test_the_manual_s_three_lines_read_a_format_that_beamseek_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("capture.h5", "w") as file:
        file["iq"] = snapshots(np.full(20, -31.0), np.random.default_rng(0))
    page = (ROOT / "docs" / "replay.md").read_text("utf-8")
    names = {"bs": bs, "h5py": h5py}
    exec(page.split("```py\n")[1].split("```")[0], names)
    assert names["stages"].angle_deg.iloc[-1] == pytest.approx(-31, abs=1.5)
