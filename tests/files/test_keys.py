"""Long and wide tables of one log give one matrix, however their rows are ordered or stamped."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs
from beamseek.files.guards import Selection
from beamseek.files.recordings import read_recording

SWEEPS, BEAMS = 20, 6
POWERS = -60.0 - np.arange(SWEEPS * BEAMS).reshape(SWEEPS, BEAMS) % 37
SPARSE = np.where(np.arange(SWEEPS * BEAMS).reshape(SWEEPS, BEAMS) % 11 == 0, np.nan, POWERS)
CLOCKS = {
    "seconds": lambda sweep, beam: {"time_s": 0.02 * sweep},
    "counter": lambda sweep, beam: {"Sweep": sweep + 1},
    "each reading": lambda sweep, beam: {"t_ms": 20 * sweep + 0.3 * beam},
    "iso": lambda sweep, beam: {"timestamp": [f"2026-01-31T23:59:{k + 9:02}.5" for k in sweep]},
    "of the day": lambda sweep, beam: {"time": [f"09:{k:02}:00" for k in sweep]},
    "both": lambda sweep, beam: {"time": 20 * sweep + 0.3 * beam, "sweep": sweep},
}
ORDERS = {
    "as read": lambda table: table,
    "reversed": lambda table: table[::-1],
    "by beam": lambda table: table.sort_values("beam", kind="stable"),
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
}


def long_table(powers, clock=lambda sweep, beam: {}):
    sweep, beam = np.nonzero(np.isfinite(powers))
    return pd.DataFrame(clock(sweep, beam) | {"beam": beam, "rsrp_dbm": powers[sweep, beam]})


def read(saved, table, **options):
    return bs.read_matrix(saved(table.to_csv(index=False)), measures="power_db", **options)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_long_log_with_gaps_in_any_order(saved, clock, order):
    assert_array_equal(read(saved, ORDERS[order](long_table(SPARSE, CLOCKS[clock]))), SPARSE)


@pytest.mark.parametrize(
    "clock",
    [
        lambda sweep, beam: {},
        lambda sweep, beam: {"time": (sweep * BEAMS + beam) // 40},  # slower than the sweeps
        lambda sweep, beam: {"time": (sweep * BEAMS + beam) // 2},  # quicker
        lambda sweep, beam: {"sfn": (1020 + sweep) % 1024},
        lambda sweep, beam: {"sfn": sweep % 8},
        lambda sweep, beam: {
            "time": np.where(np.arange(len(sweep)) % 50, sweep.astype(str), "n/a")
        },
        lambda sweep, beam: {"time": [f"31/01/26 9:{k}" for k in sweep]},
        lambda sweep, beam: {"time": np.where(np.diff(sweep, prepend=-1), sweep, np.nan)},
    ],
)
def test_rows_as_they_were_read_need_no_good_clock(saved, clock):
    assert_array_equal(read(saved, long_table(SPARSE, clock)), SPARSE)


def test_without_a_clock_the_beams_may_take_turns_in_any_order_or_none(saved):
    table = long_table(POWERS)
    turns = (np.arange(SWEEPS)[:, None] * BEAMS + [0, 2, 4, 1, 3, 5]).ravel()
    assert_array_equal(read(saved, table.iloc[turns]), POWERS)
    assert_array_equal(read(saved, ORDERS["by beam"](table)), POWERS)
    with pytest.warns(bs.BeamseekWarning, match="add a column named time"):
        read(saved, ORDERS["by beam"](long_table(SPARSE)))


def test_only_the_best_beams_of_each_sweep(saved):
    best = np.abs(np.arange(BEAMS) - np.arange(SWEEPS)[:, None] / 4) < 1
    powers = np.where(best, POWERS, np.nan)
    assert_array_equal(read(saved, long_table(powers, CLOCKS["seconds"])), powers)


@pytest.mark.parametrize("order", ["reversed", "shuffled"])
def test_a_wide_table_is_sorted_by_time_or_says_that_it_cannot_be(saved, order):
    table = pd.DataFrame(POWERS).add_prefix("b").assign(time=np.arange(SWEEPS))
    assert_array_equal(read(saved, ORDERS[order](table)), POWERS)
    for times in (np.arange(SWEEPS) // 2, [f"31/01/26 9:{k}" for k in range(SWEEPS)]):
        with pytest.warns(bs.BeamseekWarning, match="out of order"):
            read(saved, ORDERS[order](table.assign(time=times)))


def test_the_time_of_a_missing_sweep_passes(saved):
    table = long_table(POWERS, CLOCKS["each reading"]).query("not 40 <= t_ms < 100")
    path = saved(table.to_csv(index=False))
    steps = read_recording(path, Selection(), BEAMS, measures="power_db").steps
    assert steps.tolist() == [0, 1, *range(5, SWEEPS)]


def test_empty_rows_in_a_long_table_are_nothing_but_a_time_alone_is_a_sweep(saved):
    text = "time,beam,p_db\n,,\n0,0,-1\n0,1,-2\n,,\n1,,\n2,1,-3\n,,\n"
    expected = [[-1, -2], [np.nan, np.nan], [np.nan, -3]]
    assert_array_equal(bs.read_matrix(saved(text), measures="power_db"), expected)


def test_several_quantities_or_cells_need_a_choice(saved):
    table = long_table(POWERS, CLOCKS["seconds"])
    with pytest.raises(bs.InputError, match="--columns 'rsrp_dbm'"):
        read(saved, table.assign(rsrq_db=-10))
    assert_array_equal(read(saved, table.assign(rsrq_db=-10), use_columns="rsrp_dbm"), POWERS)
    cells = pd.concat([table.assign(pci=1), table.assign(pci=2, rsrp_dbm=-90)])
    with pytest.warns(bs.BeamseekWarning, match="rows of every pci.*--where"):
        read(saved, cells)
    assert_array_equal(read(saved, cells, where={"pci": 1}), POWERS)
    pairs = long_table(POWERS, lambda sweep, beam: {"tx_beam": sweep})
    with pytest.raises(bs.InputError, match="--where 'tx_beam=0'"):
        read(saved, pairs)
    assert_array_equal(read(saved, pairs, where={"tx_beam": 0}), POWERS[:1])


def test_a_row_for_each_beam_or_a_column_that_names_the_best(saved):
    by_rows = pd.DataFrame(POWERS[:BEAMS].T).add_prefix("t").assign(beam=range(BEAMS))
    assert_array_equal(read(saved, by_rows[::-1], columns=BEAMS), POWERS[:BEAMS])
    wide = pd.DataFrame(POWERS).add_prefix("p").assign(best_beam=POWERS.argmax(axis=1))
    assert_array_equal(read(saved, wide), POWERS)


def test_a_long_table_of_samples(saved):
    samples = POWERS + 1j * POWERS[::-1]
    packet, antenna = np.indices(samples.shape).reshape(2, -1)
    parts = {"I": samples.real.ravel(), "Q": samples.imag.ravel()}
    table = pd.DataFrame({"packet": packet, "antenna": antenna + 8} | parts)
    shuffled = ORDERS["shuffled"](table)
    assert_array_equal(bs.read_matrix(saved(shuffled.to_csv(index=False))), samples)
    path = saved(table.drop(8).to_csv(index=False))
    with pytest.raises(bs.InputError, match=r"line 8 lacks 10.*--drop-incomplete"):
        bs.read_matrix(path)
    assert_array_equal(bs.read_matrix(path, drop_incomplete=True), np.delete(samples, 1, 0))
    assert len(bs.read_matrix(path, drop_incomplete=True, snapshots=5)) == 5


def test_elements_without_numbers_keep_their_order_and_a_gap_is_noticed(saved):
    text = "time,rx,I,Q\n" + "".join(f"{t},{{{k}}},{k},1\n" for t in range(2) for k in range(3))
    with pytest.warns(bs.BeamseekWarning, match="first appear .left, centre, right"):
        assert bs.read_matrix(saved(text.format("left", "centre", "right")))[0, 0] == 1j
    for numbers, skips in (((2, 4, 6), False), ((0, 1, 3), True)):
        recording = read_recording(saved(text.format(*numbers)), Selection(), None)
        assert recording.skips_an_element == skips


def test_a_counter_that_wraps_is_not_sorted_even_with_two_rows_swapped(saved):
    table = pd.DataFrame(POWERS[:8]).add_prefix("b").assign(seq=[251, 253, 252, 254, 255, 0, 1, 2])
    assert_array_equal(read(saved, table), POWERS[:8])


def test_long_patterns_may_lack_rows_and_come_in_any_order(saved):
    angles = np.linspace(-60, 60, SWEEPS)
    table = long_table(SPARSE, lambda sweep, beam: {"az_deg": angles[sweep], "el_deg": 0})
    with pytest.warns(bs.BeamseekWarning, match="lacks 11 rows"):
        array = bs.read_array(saved(ORDERS["shuffled"](table).to_csv(index=False)))
    assert_allclose(array.response(angles), bs.measured_sectors(angles, SPARSE).response(angles))


def test_calibrate_takes_long_tables_and_keeps_the_names(command, tmp_path):
    rng, array = np.random.default_rng(0), bs.ula(8)
    angles = rng.uniform(-50, 50, 150)
    beams = array.response(np.linspace(-50, 50, 8))
    powers = 10 * np.log10(np.abs(array.response(angles) @ beams.conj().T) ** 2 + 1) - 80
    table = long_table(powers, lambda sweep, beam: {"sweep": sweep, "bearing": angles[sweep]})
    table.assign(beam=table.beam + 30)[::-1].to_csv("log.csv", index=False)
    options = "--measures", "power_db", "--angles-from", "bearing", "--out", "s.npz"
    command("calibrate", "log.csv", *options)
    direct = bs.calibrate_sectors(angles, powers).array
    assert_allclose(bs.read_array("s.npz").response(10), direct.response(10), rtol=1e-5)
    pd.DataFrame(powers, columns=[f"s{k}" for k in range(30, 38)]).iloc[:, ::-1].to_csv("new.csv")
    assert_allclose(
        bs.read_matrix("new.csv", measures="power_db", array=bs.read_array("s.npz")), powers
    )

    angle, sample, element = np.indices((3, 4, 8)).reshape(3, -1)
    values = array.response([-30, 0, 30])[angle, element] * 1j**sample * 1.1**element
    keys = {"angle": 30 * angle - 30, "sample": sample, "element": element}
    table = pd.DataFrame(keys | {"re": values.real, "im": values.imag})
    ORDERS["shuffled"](table).to_csv("iq.csv", index=False)
    command("calibrate", "iq.csv", "--angles-from", "angle", "--out", "a.npz")
    response = bs.read_array("a.npz").response(0)
    assert_allclose(response / response[0], 1.1 ** np.arange(8), rtol=0.01)
