"""Policy objects, further axes, the limit and stopping."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import scenario, write_toml
from numpy.testing import assert_allclose, assert_array_equal
from own_policies import Counter, Sweeper
from pandas.testing import assert_frame_equal

import beamseek as bs
from beamseek.studies.fingerprint import fingerprint
from beamseek.studies.scenario import load_scenario

pytestmark = pytest.mark.usefixtures("undrawn")
SWEEPER = {"name": "own_policies:Sweeper"}


def sweep(out=None, axes=None, **changes):
    table = {"snr_db": [5], "trials": 6} | (axes or {})
    return bs.sweep(scenario(sweep=table, **changes), out, workers=1)


def test_objects_names_and_tables_give_the_same_numbers():
    mine = Counter()
    objects = sweep(policy=[bs.Pairwise(), "random", {"name": mine, "label": "mine"}])
    tables = [{"name": "pairwise"}, {"name": "random"}]
    assert_frame_equal(
        objects, sweep(policy=[*tables, {"name": "own_policies:Counter", "label": "mine"}])
    )
    assert mine.calls == -1


def test_objects_of_one_class_are_labelled_by_what_differs():
    policies = [bs.BCRB(iterations=1), bs.BCRB(), Sweeper(), Counter(), Counter()]
    labels = [one.label for one in load_scenario(scenario(policy=policies)).policy_specs()]
    assert labels[:3] == ["bcrb (iterations=1)", "bcrb (iterations=3)", "Sweeper"]
    assert labels[3:] == ["Counter (1)", "Counter (2)"]


def test_a_study_of_objects_resumes_and_refuses_another_object(tmp_path):
    first = sweep(tmp_path, policy=[bs.BCRB(), Sweeper(2)])
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.parquet")}
    assert_frame_equal(sweep(tmp_path, policy=[bs.BCRB(), Sweeper(2)]), first)
    assert stamps == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.parquet")}
    for other in ([bs.BCRB(), Sweeper(3)], [bs.BCRB(iterations=1), Sweeper(2)]):
        with pytest.raises(bs.InputError, match=r"different study \(its policy.\d.code_and"):
            sweep(tmp_path, policy=other)


CELL = """
SCALE = 2
def helper(x): return x + 1
class Mine:
    width = 3
    def __init__(self): self.table, self.me, self.rng = np.arange(2000), self, default_rng(0)
    def design(self, posterior, rng): return helper(posterior.stages) * SCALE
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [("= 2", "= 4"), ("x + 1", "x - 1"), ("= 3", "= 5"), ("(0)", "(1)"), (") * S", ") / S")],
)
def test_editing_a_notebook_s_class_changes_its_fingerprint(old, new):
    def of(cell):
        exec(cell, names := {"__name__": "cell", "np": np, "default_rng": np.random.default_rng})
        return fingerprint(names["Mine"]())

    assert of(CELL) == of("# a comment\nstages = 5\n" + CELL) != of(CELL.replace(old, new))


@pytest.mark.parametrize(
    ("key", "values", "changes"),
    [
        ("radar.rx_chains", [1, 4], lambda n: {"radar": {"rx": {"elements": 8}, "rx_chains": n}}),
        ("radar.rx.elements", [4, 6], lambda n: {"radar": {"rx": {"elements": n}, "rx_chains": 2}}),
        ("stages", [2, 4], lambda n: {"stages": n}),
        ("seed", [1, 2], lambda n: {"seed": n}),
        ("scene.angles_deg", [-7.5, 20], lambda n: {"scene": {"angles_deg": [n]}}),
        ("policy.stride", [1, 3], lambda n: {"policy": [SWEEPER | {"stride": n}]}),
    ],
)
def test_an_axis_equals_separate_studies(key, values, changes, tmp_path):
    together = sweep(tmp_path, axes={key: values}, **changes(values[1]))
    for value in values:
        rows = together[together[key] == value].drop(columns=key).reset_index(drop=True)
        assert_frame_equal(rows, sweep(**changes(value)))
    assert set(pd.read_parquet(tmp_path / "trials")[key]) == set(values)


def test_two_axes_from_a_file_resume_and_refuse_other_values(tmp_path):
    text = """radar.rx.elements = 8
    stages = 2
    [sweep]
    snr_db = [0, 10]
    trials = 2
    radar.rx_chains = [1, 2, 4]
    "scene.phase_error_deg" = [0, 5.5]"""
    (path := tmp_path / "a.toml").write_text(text)
    summary = bs.sweep(path, tmp_path / "out", workers=1)
    assert list(summary)[:5] == [
        *("policy", "snr_db", "radar.rx_chains", "scene.phase_error_deg", "stage")
    ]
    assert len(summary.drop_duplicates(list(summary)[:5])) == len(summary) == 2 * 3 * 2 * 2
    assert len(list(tmp_path.glob("out/limit/*"))) == 2 * 2  # it does not depend on the chains
    next(tmp_path.glob("out/trials/*")).unlink()
    assert_frame_equal(bs.sweep(path, tmp_path / "out", workers=1), summary)
    path.write_text(text.replace("[1, 2, 4]", "[1, 4, 2]"))
    with pytest.raises(bs.InputError, match=r"different study.*axes"):
        bs.sweep(path, tmp_path / "out", workers=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axes": {"radar.rx_chain": [1]}}, "did you mean 'radar.rx_chains'"),
        ({"axes": {"rx_chains": [1]}}, "did you mean 'radar.rx_chains'"),
        ({"axes": {"trails": 5}}, "unknown key 'sweep.trails'.*did you mean 'trials'"),
        ({"axes": {"prior.gains": [1]}}, "no numeric key"),
        ({"axes": {"radar.phase_only": [1]}}, "no numeric key"),
        ({"axes": {"prior.range_deg": [1]}}, "no numeric key"),
        ({"axes": {"scene.snr_db": [1]}}, "sweep.snr_db sets it"),
        ({"axes": {"stages": []}}, "list of numbers"),
        ({"axes": {"stages": 3}}, "belongs outside"),
        ({"axes": {"stages": [2, 2]}}, "stand once"),
        ({"axes": {"radar.rx_chains": [1, 9]}}, "with radar.rx_chains = 9: .*more chains"),
        ({"axes": {"radar.rx_chains": [1, 2.5]}}, "valid integer"),
        ({"axes": {"policy.x": [1]}, "policy": ["bcrb", "random"]}, "nothing to vary"),
        ({"axes": {"policy.stride": [1]}, "policy": [Sweeper()]}, "one object for each value"),
        ({"policy": [bs.Pairwise]}, r"is a class; add \(\)"),
        ({"policy": [3]}, "must be a table"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(bs.InputError, match=message):
        sweep(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()


def test_the_limit_is_the_same_scenes_with_every_chain_and_adds_no_row(tmp_path):
    radar = {"rx": {"elements": 8}, "rx_chains": 2, "phase_bits": 2}
    summary = sweep(tmp_path, radar=radar, scene={"fading": "rayleigh"})
    digital = sweep(radar={"rx": {"elements": 8}, "rx_chains": 8}, scene={"fading": "rayleigh"})
    assert_allclose(summary["limit_mse_rad2"], digital["mse_rad2"], rtol=1e-6)
    assert set(summary["policy"]) == set(pd.read_parquet(tmp_path / "trials")["policy"])
    without = sweep(tmp_path, {"limit": False}, radar=radar, scene={"fading": "rayleigh"})
    assert without["limit_mse_rad2"].isna().all()
    assert_array_equal(without["mse_rad2"], summary["mse_rad2"])


def test_a_transmitter_s_limit_beats_its_few_chains():
    radar = {"tx": {"elements": 4}, "rx": {"elements": 4}, "rx_chains": 1}
    last = sweep(axes={"trials": 30}, radar=radar, policy=["pairwise"]).iloc[-1]
    assert last["limit_median_abs_deg"] < last["median_abs_deg"]


def test_stopping_when_sure_keeps_the_scores_of_the_first_sure_stage(tmp_path):
    changes = {"stages": 12, "scene": {"fading": "rayleigh"}, "axes": {"trials": 20}}
    full = sweep(tmp_path / "full", **changes)
    summary = sweep(tmp_path / "stop", until_deg=1.5, **changes)
    rows = pd.read_parquet(tmp_path / "full/trials")
    sure = rows[(rows["std_deg"].str[0] < 1.5) | (rows["stage"] == 12)].groupby("trial").head(1)
    last = summary.iloc[-1]
    assert 2 < last["mean_stages"] < 11
    assert last["mean_stages"] == pytest.approx(np.average(sure["stage"], weights=sure["weight"]))
    assert last["mse_rad2"] == pytest.approx(np.mean(sure["squared_error_rad2"] * sure["weight"]))
    assert_allclose(full["mean_stages"], full["stage"])
    assert_array_equal(summary["limit_mse_rad2"], full["limit_mse_rad2"])


def test_the_share_of_stages_lost(tmp_path):
    summary = sweep(tmp_path, {"lost_deg": 3, "trials": 20})
    lost = pd.read_parquet(tmp_path / "trials").assign(lost=lambda rows: rows["max_abs_deg"] > 3)
    assert_allclose(summary["lost"], lost.groupby("stage")["lost"].mean())
    assert 0 < summary["stages_lost"].iloc[-1] == pytest.approx(lost["lost"].mean())


def test_a_run_stops_when_sure(command, tmp_path):
    path = write_toml(tmp_path / "a.toml", scenario(stages=50, until_deg=1, scene={"snr_db": 5}))
    result = json.loads(command("run", path, "--json").out)
    assert result["stages"] < 20
    assert result["std_deg"][0] < 1
