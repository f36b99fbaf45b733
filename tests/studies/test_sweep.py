import errno
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import scenario
from pandas.testing import assert_frame_equal

import beamseek as bs
from beamseek.files.atomic import exclusively
from beamseek.studies.metrics import ospa
from beamseek.studies.summary import mean_with_interval

pytestmark = pytest.mark.usefixtures("undrawn")


def sweep(out=None, **changes):
    return bs.sweep(scenario(**changes), out, workers=1)


def trials(number, snr_db=(0, 10)):
    return {"snr_db": list(snr_db), "trials": number, "limit": False}


def test_the_summary_is_that_of_the_stored_trials(tmp_path):
    summary = sweep(tmp_path, policy=[{"name": "bcrb"}, {"name": "bisection", "label": "halves"}])
    assert len(summary) == 2 * 2 * 3
    assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), summary)
    rows = pd.read_parquet(tmp_path / "trials").query(
        "policy == 'bcrb' and snr_db == 10 and stage == 2"
    )
    errors = np.concatenate((rows["angles_deg"] - rows["true_angles_deg"]).tolist())
    (row,) = summary.query("policy == 'bcrb' and snr_db == 10 and stage == 2").itertuples()
    assert row.mse_rad2 == pytest.approx(np.mean(np.radians(errors) ** 2))
    assert row.mse_low_rad2 < row.mse_rad2 < row.mse_high_rad2
    assert row.median_abs_deg == pytest.approx(np.median(np.abs(errors)))
    assert (row.trials, row.certified) == (20, 1)
    assert summary.groupby("policy")["estimator"].first().to_dict() == {
        "bcrb": "posterior",
        "halves": "own",
    }
    stamp = json.loads(pq.read_schema(next((tmp_path / "trials").iterdir())).metadata[b"beamseek"])
    assert (stamp["version"], stamp["scenario"]["seed"], stamp["versions"]["numpy"]) == (
        3,
        5,
        np.__version__,
    )


def test_every_policy_meets_the_same_scenes_and_noise():
    """With as many chains as elements, all policies see everything."""
    policies = [{"name": name} for name in ("bcrb", "steer", "own_policies:Sweeper")]
    summary = sweep(radar={"rx": {"elements": 4}, "rx_chains": 4}, policy=policies)
    first, *others = summary["mse_rad2"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(others, [first, first], rtol=1e-8)


def test_a_policy_s_own_state_does_not_carry_over_between_trials():
    summary = sweep(policy=[{"name": "own_policies:Sweeper"}, {"name": "own_policies:Counter"}])
    np.testing.assert_array_equal(*summary["mse_rad2"].to_numpy().reshape(2, -1))


def test_with_rayleigh_gains_the_uncertainty_is_honest():
    row = sweep(
        scene={"fading": "rayleigh"}, policy=[{"name": "bcrb"}], sweep=trials(3000, [10])
    ).iloc[-1]
    assert row["mse_low_rad2"] < row["posterior_var_rad2"] < row["mse_high_rad2"]
    assert row["mse_high_rad2"] < 1.6 * row["mse_low_rad2"]
    assert row["coverage"] == pytest.approx(0.95, abs=0.025)


def test_a_true_array_that_differs_costs_accuracy():
    matched = sweep(sweep=trials(20, [30])).iloc[-1]
    wrong = sweep(
        sweep=trials(20, [30]), scene={"rx": {"elements": 8, "spacing_wavelengths": 0.48}}
    ).iloc[-1]
    assert wrong["mse_rad2"] > 50 * matched["mse_rad2"]
    assert wrong["coverage"] < 0.3


def test_an_unknown_count_is_scored_by_rate_and_ospa(tmp_path):
    changes = {"prior": {"targets": [0, 2]}, "scene": {"min_separation_deg": 20}, "stages": 5}
    low, high = (
        sweep(tmp_path, sweep=trials(20, [-25, 15]), **changes).query("stage == 5").itertuples()
    )
    assert low.count_right < 0.6 < 0.9 < high.count_right
    assert high.ospa_deg < 1 < 4 < low.ospa_deg


def test_ospa_by_hand():
    assert ospa(np.array([[29.0], [1.0]])) == (1 + 10) / 2
    assert ospa(np.array([[50.0]])) == 10
    assert ospa(np.zeros((0, 0))) == 0


def test_intervals_of_the_mean_cover_it():
    samples = np.random.default_rng(0).normal(size=(2000, 200)) ** 2
    assert np.mean(
        [low < 1 < high for _, low, high in map(mean_with_interval, samples)]
    ) == pytest.approx(0.95, abs=0.025)


def test_raising_the_trials_extends_a_study_and_lowering_them_loses_nothing(tmp_path):
    few = sweep(tmp_path, sweep=trials(7))
    stamps = {path: path.stat().st_mtime_ns for path in (tmp_path / "trials").iterdir()}
    assert_frame_equal(
        sweep(tmp_path, sweep=trials(130)), sweep(sweep=trials(130)), check_exact=True
    )
    assert_frame_equal(sweep(tmp_path, sweep=trials(7)), few, check_exact=True)
    assert (
        stamps.items() < {p: p.stat().st_mtime_ns for p in (tmp_path / "trials").iterdir()}.items()
    )
    assert len(pd.read_parquet(tmp_path / "trials")) == 130 * 2 * 3


@pytest.mark.parametrize(
    "trouble", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr
)
def test_a_full_disk_or_ctrl_c_loses_nothing(trouble, tmp_path, monkeypatch):
    write, calls = pq.write_table, []

    def fail_on_the_second(table, stream, **options):
        calls.append(table)
        if len(calls) == 2:
            stream.write(b"PAR1 and then")
            raise trouble
        write(table, stream, **options)

    monkeypatch.setattr(pq, "write_table", fail_on_the_second)
    with pytest.raises(type(trouble)):
        sweep(tmp_path, sweep=trials(20))
    resumed = sweep(tmp_path, sweep=trials(20))
    assert len(calls) == 3
    assert_frame_equal(resumed, sweep(sweep=trials(20)), check_exact=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 6}, "its seed is 5, not 6"),
        ({"sweep": trials(20, [0])}, "sweep.snr_db"),
        ({"prior": {"range_deg": [-50, 50]}}, "prior.range_deg is the default"),
        ({"policy": [{"name": "bcrb"}]}, "policy"),
    ],
)
def test_a_different_study_is_refused(changes, message, tmp_path):
    sweep(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.name != ".lock"}
    with pytest.raises(bs.InputError, match=f"different study.*{message}"):
        sweep(tmp_path, **changes)
    assert before == {path: path.read_bytes() for path in before}


def test_a_changed_array_file_is_a_different_study(tmp_path):
    table = tmp_path / "array.csv"
    radar = {"rx": {"file": table}, "rx_chains": 1}
    table.write_text("x_wavelengths\n0\n0.5\n")
    sweep(tmp_path / "out", radar=radar)
    table.write_text("x_wavelengths\n0\n0.4\n")
    with pytest.raises(bs.InputError, match=r"radar\.rx\.file"):
        sweep(tmp_path / "out", radar=radar)


def test_a_folder_in_use_or_with_another_s_results_is_refused(tmp_path):
    with exclusively(tmp_path / ".lock", "busy"), pytest.raises(bs.InputError, match="in use"):
        sweep(tmp_path)
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(bs.InputError, match="belongs to no study"):
        sweep(tmp_path)


def test_a_damaged_chunk_is_named(tmp_path):
    sweep(tmp_path)
    chunk = next((tmp_path / "trials").iterdir())
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(bs.InputError, match=f"{chunk.name} is damaged"):
        sweep(tmp_path)


def test_failed_trials_are_reported_with_their_seed(tmp_path):
    with pytest.warns(bs.BeamseekWarning, match=r"trial \d+ of seed 5.*bad luck"):
        summary = sweep(tmp_path, policy=[{"name": "own_policies:Flaky"}], sweep=trials(20, [0]))
    failures = pd.read_csv(tmp_path / "failures.csv")
    assert summary["failures"].tolist() == [0, len(failures), len(failures)]
    assert (summary["trials"] + summary["failures"] == 20).all()
    assert set(failures["stage"]) == {2}
    assert np.isfinite(summary["mse_rad2"]).all()


def test_failed_trials_are_tried_again(tmp_path, monkeypatch):
    with pytest.warns(bs.BeamseekWarning, match="bad luck"):
        sweep(tmp_path, policy=[{"name": "own_policies:Flaky"}])
    monkeypatch.delattr("own_policies.Flaky.design")
    assert set(sweep(tmp_path, policy=[{"name": "own_policies:Flaky"}])["trials"]) == {20}
    assert not (tmp_path / "failures.csv").exists()
