import sys

import numpy as np
import pytest
from helpers import DATA, scenario, write_toml
from numpy.testing import assert_allclose

import beamseek as bs
from beamseek.studies.scenario import load_scenario

TEXT = """# ±60°
Stages = 4
[RADAR]
RX = { File = "arrays/line.csv", carrier_hz = 2.99792458e9, Calibration = "arrays/gains.csv" }
Rx_Chains = 2
noise_variance = "Unknown"
[Prior]
Gains = "Fluctuating"
[[Policy]]
Name = "Pairwise"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(encoding, tmp_path):
    (tmp_path / "arrays").mkdir()
    (tmp_path / "arrays/line.csv").write_text("x_m\n0\n0.05\n0.1\n")
    (tmp_path / "arrays/gains.csv").write_text("1+0i,0+2i,1+0i\n")
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    loaded = load_scenario(tmp_path / "a.toml")
    assert_allclose(loaded.radar.rx.response(30), [1, -2, -1], atol=1e-9)
    assert (loaded.document.stages, loaded.radar.noise_variance) == (4, None)
    assert loaded.prior.gains == "fluctuating"
    assert loaded.only_policy_spec() == ("pairwise", bs.Pairwise(), "posterior")


def test_positions_in_metres():
    rx = {"positions_m": [[0, 0], [0.05, 0.01]], "carrier_hz": 2.99792458e9}
    loaded = load_scenario(
        scenario(radar={"rx": rx, "rx_chains": 1}, prior={"range_deg": [-30, 30]})
    )
    assert_allclose(loaded.radar.rx.positions_wavelengths, [[0, 0], [0.5, 0.1]])


def radar(**changes):
    return {"radar": scenario()["radar"] | changes}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stage": 3}, "unknown key 'stage'; did you mean 'stages'"),
        (
            {"radar": {"rx": {"elements": 4}, "rx_chain": 1}},
            "'radar.rx_chain'; did you mean 'rx_chains'",
        ),
        (radar(tx={"element": 4}), "'radar.tx.element'; did you mean 'elements'"),
        ({"scene": {"rx": {"spacing": 4}}}, "'scene.rx.spacing'"),
        (radar(seed=1), "belongs at the top"),
        ({"radar": {"rx_chains": 1}}, "'radar.rx' is missing"),
        (radar(rx=8), "must be a table, such as"),
        (radar(rx={"elements": 8, "file": "a.csv"}), "exactly one of"),
        (radar(rx={"positions_m": [0, 1]}), "needs carrier_hz"),
        (radar(rx_chains=True), "valid integer"),
        (radar(noise_variance="none"), "'unknown'"),
        ({"stages": 0}, "greater than or equal to 1"),
        ({"Stages": 2}, "letter case"),
        ({"scene": {"fading": "rice"}}, "'none' or 'rayleigh'"),
        ({"scene": {"angles_deg": [70]}}, "outside prior.range_deg"),
        ({"scene": {"gain_powers": [1, 2]}}, "2 entries, for 1 targets"),
        ({"prior": {"targets": 4}, "scene": {"min_separation_deg": 50}}, "do not fit"),
        ({"scene": {"rx": {"elements": 4}}}, "must match"),
        ({"policy": [{"name": "bcbr"}]}, "did you mean 'bcrb'"),
        ({"policy": [{"name": "bcrb", "explore": 1}]}, "did you mean 'explore_stages'"),
        ({"policy": [{"name": "lstm"}]}, "missing a required argument: 'model'"),
        ({"policy": [{"name": "bcrb"}, {"name": "BCRB"}]}, "two policies have the label"),
        ({"policy": [{"name": "random", "estimator": "own"}]}, "no read-out"),
        ({"policy": [{"name": "nowhere:Nothing"}]}, "cannot find the policy"),
    ],
)
def test_mistakes_are_named(changes, message, tmp_path):
    with pytest.raises(bs.InputError, match=message):
        load_scenario(write_toml(tmp_path / "a.toml", scenario(**changes))).policy_specs()


def test_bad_toml_shows_its_line(tmp_path):
    (tmp_path / "a.toml").write_text('stages = 1\nfile = "C:\\data\\a.csv"\n')
    with pytest.raises(bs.InputError, match=r"line 2.*single quotes"):
        load_scenario(tmp_path / "a.toml")


@pytest.mark.parametrize("targets", [1, 2])
def test_importance_sampled_fades_are_unbiased(targets):
    simulation = load_scenario(
        scenario(scene={"fading": "rayleigh"}, prior={"targets": targets})
    ).simulation
    rng = np.random.default_rng(0)
    truths = [simulation.draw(rng, 20) for _ in range(6000)]
    powers = np.array([np.abs(next(truth.scenes).gains) ** 2 for truth in truths])
    weights = np.array([truth.weight for truth in truths])
    assert np.mean(powers.min(axis=1) < 0.01) > 0.5
    for level in (0.002, 0.02, 0.5, np.inf):
        below = weights * (powers[:, 0] < level)
        assert abs(below.mean() - (1 - np.exp(-level))) < 4 * below.std() / np.sqrt(len(below))


def test_drawn_angles_keep_their_distance_and_every_count_comes_up():
    simulation = load_scenario(
        scenario(prior={"targets": [0, 3]}, scene={"min_separation_deg": 40})
    ).simulation
    drawn = [simulation.draw(np.random.default_rng(seed)).angles_deg for seed in range(200)]
    assert {len(angles) for angles in drawn} == {0, 1, 2, 3}
    assert 40 <= np.concatenate([np.diff(angles) for angles in drawn]).min() < 41
    assert 59 < np.abs(np.concatenate(drawn)).max() <= 60


def test_a_module_is_never_taken_for_its_namesake_in_another_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        (folder / "namesake.py").write_text("class Mine:\n    def design(self): ...")
        write_toml(folder / "s.toml", scenario(policy=[{"name": "namesake:Mine"}]))
    assert load_scenario(tmp_path / "a/s.toml").only_policy_spec().label == "namesake:Mine"
    with pytest.raises(bs.InputError, match="already taken"):
        load_scenario(tmp_path / "b/s.toml").policy_specs()


def test_a_scene_that_the_prior_rules_out_is_a_warning():
    with pytest.warns(bs.BeamseekWarning, match="does not allow for the 2 targets"):
        load_scenario(scenario(scene={"angles_deg": [-20, 20]}))


def test_the_hardware_s_keys():
    weights = [[1, "0.5-1i", 2j], [1, "-1J", 0.5]]
    built = load_scenario(
        scenario(
            radar={
                "rx": {"elements": 4},
                "rx_chains": 2,
                "rx_wiring": [[0, 1], [2, 3]],
                "tx": {"elements": 2},
                "tx_codebook": weights,
            }
        )
    ).radar
    assert built.rx_wiring == ((0, 1), (2, 3))
    assert_allclose(built.tx_codebook, [[1, 0.5 - 1j, 2j], [1, -1j, 0.5]])
    even = load_scenario(scenario(**radar(rx_codebook={"beams": 4}))).radar.rx_codebook
    assert_allclose(even.T * np.sqrt(8), bs.ula(8).response([-45, -15, 15, 45]))


@pytest.mark.parametrize(("given", "level"), [("Unknown", None), (None, None), (0.1, 0.1)])
def test_mismatch(given, level):
    assert load_scenario(scenario(**radar(mismatch=given))).radar.mismatch == level


def test_a_codebook_file_is_part_of_a_study_s_identity(tmp_path):
    identities = []
    for scale in (1, 1j):
        np.save(tmp_path / "book.npy", scale * bs.ula(8).response([-20, 0, 20]).T)
        path = write_toml(tmp_path / "a.toml", scenario(**radar(rx_codebook="book.npy")))
        assert load_scenario(path).radar.rx_codebook.shape == (8, 3)
        identities.append(load_scenario(path).identity())
    assert identities[0] != identities[1]


def test_loading_a_scenario_runs_no_code(tmp_path):
    (tmp_path / "explosive.py").write_text("raise SystemExit")
    load_scenario(write_toml(tmp_path / "a.toml", scenario(policy=["explosive:Policy"])))
    assert "explosive" not in sys.modules


def test_a_density_as_a_table_a_pair_or_a_file(tmp_path):
    (tmp_path / "d.csv").write_text("weight,angle_deg\n0,-10\n2,5\n0,30\n")
    pair = [-10, 5, 30], np.array([0, 2, 0])
    for density in ({"angles_deg": pair[0], "weights": pair[1]}, pair, tmp_path / "d.csv"):
        assert load_scenario(scenario(prior={"density": density})).prior == bs.Prior(density=pair)
    with pytest.raises(bs.InputError, match="angles_deg and weights, or else a file"):
        load_scenario(scenario(prior={"density": {"weights": [1, 2]}}))


def test_a_calibrated_array_brings_its_level_unless_one_is_given():
    rx = {"file": DATA / "version-2" / "calibration.npz"}
    assert load_scenario(scenario(**radar(rx=rx))).radar.mismatch == pytest.approx(0.0016, rel=1e-3)
    assert load_scenario(scenario(**radar(rx=rx, mismatch=0))).radar.mismatch == 0
