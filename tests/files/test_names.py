"""Beams are matched by name: in a log, in a codebook, and in the measurement of one stage."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs
from beamseek.files.beams import read_codebook
from beamseek.files.guards import Selection

ANGLES = np.linspace(-60, 60, 13)
PATTERNS = -((ANGLES[:, None] - [-40, 0, 40]) ** 2) / 200


def sectors(tmp_path, names):
    table = pd.DataFrame(PATTERNS, pd.Index(ANGLES, name="angle_deg"), [f"{n}_db" for n in names])
    table.to_csv(tmp_path / "sectors.csv")
    return bs.read_array(tmp_path / "sectors.csv")


def read(saved, text, array, **options):
    return bs.read_matrix(saved(text), measures="power_db", array=array, **options)[0]


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (("s0", "s1", "s2"), "SSB 02 [dBm],SSB 00 [dBm],SSB 01 [dBm]\n-3,-1,-2\n"),
        (("s5", "s9", "s10"), "beam,rssi\n10,-3\n5,-1\n9,-2\n"),
        (("left", "middle", "right"), "Right RSSI,Left RSSI,Middle RSSI\n-3,-1,-2\n"),
        (("left", "middle", "right"), "sector,power_dbm\nRIGHT,-3\nleft,-1\nmiddle,-2\n"),
        (("b_-40", "b_0", "b_40"), "beam 40,beam -40,beam 0\n-3,-1,-2\n"),
        (("tx1_rx1", "tx1_rx2", "tx1_rx3"), "beam-3,beam-1,beam-2\n-3,-1,-2\n"),
        (("s5", "s9", "s10"), "time,10,5,9\n0.5,-3,-1,-2\n"),
        (("s5", "s9", "s10"), "NR5G SSB Index,RSRP\n10,-3\n5,-1\n9,-2\n"),
        (("s5", "s9", "s10"), "rx_indices_from_1,dbm\n3,-3\n1,-1\n2,-2\n"),
    ],
)
def test_a_log_comes_out_in_the_order_of_the_sectors(saved, tmp_path, names, text):
    assert read(saved, text, sectors(tmp_path, names)).tolist() == [-1, -2, -3]


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("b3,b1,b2\n-3,-1,-2\n", [-1, -2, -3], "order of their numbers"),
        ("beam2,beam0\n-3,-1\n", [-1, np.nan, -3], r"without a reading \(1\)"),
        ("beam,db\n7,-9\n0,-1\n1,-2\n2,-3\n", [-1, -2, -3], "left out the beams 7"),
        ("2,0,1\n-3,-1,-2\n", [-1, -2, -3], "taken for the beams' numbers"),
        ("x,y,z\n-1,-2,-3\n", [-1, -2, -3], "columns' order is used"),
    ],
)
def test_names_that_fit_only_in_part_get_a_warning(saved, tmp_path, text, expected, warning):
    with pytest.warns(bs.BeamseekWarning, match=warning):
        assert_array_equal(read(saved, text, sectors(tmp_path, ("s0", "s1", "s2"))), expected)


def test_names_that_contradict_the_places_are_refused_unless_the_columns_are_given(saved, tmp_path):
    array, text = sectors(tmp_path, ("s0", "s1", "s2")), "b1,b2,b7\n-1,-2,-3\n"
    with pytest.raises(bs.InputError, match=r"1, 2, 7, and the radio's are 0, 1, 2.*--columns"):
        read(saved, text, array)
    assert read(saved, text, array, use_columns="1-3").tolist() == [-1, -2, -3]
    assert read(saved, "b0,b1,b2\n-1,-2,-3\n", array, use_columns="3-1").tolist() == [-3, -2, -1]


def test_beams_without_names_are_counted(saved):
    array = bs.measured_sectors(ANGLES, PATTERNS)
    with pytest.warns(bs.BeamseekWarning, match="without a reading"):
        assert_array_equal(read(saved, "beam,db\n3,-3\n1,-1\n", array), [-1, np.nan, -3])
        assert_array_equal(read(saved, "beam_from_1,db\n2,-2\n", array), [np.nan, -2, np.nan])
    with pytest.warns(bs.BeamseekWarning, match=r"counted from 0.*beam_from_1|without a") as said:
        assert_array_equal(read(saved, "beam,db\n2,-2\n", array), [np.nan, np.nan, -2])
    assert "beam_from_1" in str(said[0].message)
    with pytest.raises(bs.InputError, match="the radio has 3, from 0 to 2"):
        read(saved, "beam,db\n0,-2\n8,-2\n", array)


W = np.exp(1j * np.radians(20 * np.outer(range(3), (1, 2, 4))))


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(W).add_prefix("b"),
        pd.DataFrame(W.T).add_prefix("ant"),
        pd.DataFrame(W.T).add_prefix("w").assign(beam_id=[1, 2, 3])[::-1],
        pd.DataFrame(np.angle(W.T)).add_prefix("ch").add_suffix("_rad"),
        pd.DataFrame(
            {
                "element": np.repeat([1, 2, 3], 3),
                "beam": np.tile([0, 1, 2], 3),
                "phase_deg": np.angle(W, deg=True).ravel(),
            }
        )[::-1],
    ],
)
def test_names_orient_a_square_codebook(saved, table):
    path, selection = saved(table.to_csv(index=False)), Selection(role="rx-codebook")
    assert_allclose(read_codebook(path, 3, selection, "beams").beams, W)
    assert_allclose(read_codebook(path, 3, selection, "applied").beams, W.conj())


@pytest.fixture
def bench(command, tmp_path):
    """Start a bench with these lines for its radar, and give its pending beams and an update."""

    def start(radar, prior=""):
        scenario = f'[radar]\nmeasures = "power_db"\nnoise_variance = "unknown"\n{radar}\n{prior}'
        (tmp_path / "bench.toml").write_text(scenario)
        command("start", "bench.toml", "--state", "s")
        command("design", "s", "--out", "w.npz")
        pending = (tmp_path / "s").read_bytes()

        def update(text, *options, status=0):
            (tmp_path / "s").write_bytes(pending)
            (tmp_path / "y.csv").write_text(text)
            notes = command("update", "s", "y.csv", *options, status=status).err
            return notes if status else bs.Sensor.load("s").posterior.history[0].Y

        return bs.Sensor.load("s").pending, update

    return start


def test_a_stage_s_readings_go_to_the_beams_that_they_name(bench, tmp_path):
    sectors(tmp_path, ("s11", "s12", "s13"))
    beams, update = bench('rx = { file = "sectors.csv" }\nrx_chains = 2')
    first, second = 11 + beams.rx_indices
    other = 36 - first - second
    for text in (
        f"beam,rsrp_dbm\n{second},-70\n{first},-60\n",
        f"ssb{second}_dbm,ssb{first}_dbm\n-70,-60\n",
        f"beam_from_1,p_mw\n{second - 10},1e-7\n{first - 10},1e-6\n",
        "beam0,beam1\n-60,-70\n",
        "-60,-70,\n,,\n",
    ):
        assert_allclose(update(text), [[-60], [-70]])
    wrong = f"beam,rsrp_dbm\n{first},-60\n{other},-70\n"
    assert f"the pending ones are {first}, {second}" in update(wrong, status=2)
    assert_allclose(update(wrong, "--columns", "rsrp_dbm"), [[-60], [-70]])
    assert_array_equal(update(f"beam,db\n{second},\n{first},-60\n"), [[-60], [np.nan]])
    assert_array_equal(update(",-70\n"), [[np.nan], [-70]])
    assert np.isnan(update(",\n")).all()


def test_the_next_beam_is_not_taken_for_the_pending_one_counted_from_1(bench):
    beams, update = bench("rx = { elements = 8 }\nrx_chains = 1\nrx_codebook = { beams = 8 }")
    (index,) = beams.rx_indices
    assert "beam_from_1" in update(f"beam,db\n{index + 1},-60\n", status=2)
    assert update(f"beam_from_1,db\n{index + 1},-60\n") == update(f"beam,db\n{index},-60\n") == -60


def test_pairs_of_beams_at_both_ends(bench):
    sides = (
        f"{side} = {{ elements = 8 }}\n{side}_chains = 2\n{side}_codebook = {{ beams = 8 }}"
        for side in ("rx", "tx")
    )
    beams, update = bench("\n".join(sides), "[prior]\ndeparture_range_deg = [-60, 60]")
    Y = -60.0 - np.arange(4).reshape(2, 2)
    rows = [f"{beams.tx_indices[t]},{beams.rx_indices[r]},{Y[r, t]}" for r, t in np.ndindex(2, 2)]
    assert_array_equal(update("\n".join(["tx_beam,rx_beam,dbm", *rows[::-1]])), Y)


def test_axes_do_not_set_the_names_of_the_rows_aside_in_silence(saved):
    with pytest.warns(bs.BeamseekWarning, match="rows go by their order.*leave it out"):
        sweep = read(saved, "beam,db\n1,-2\n0,-1\n", None, axes="elements,snapshots")
    assert sweep.tolist() == [-2, -1]
