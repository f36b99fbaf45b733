import numpy as np
import pytest
import torch
from helpers import any_beams, make_radar, scenario, sensed
from numpy.testing import assert_allclose, assert_array_equal

import beamseek as bs
from beamseek.learning import training
from beamseek.learning.network import Network
from beamseek.learning.simulator import draw_batch, measure
from beamseek.learning.training import train
from beamseek.studies.scenario import load_scenario

TINY = {"hidden": 16, "width": 16, "batch": 64, "snr_db": [5, 15], "learning_rate": 0.01}
JOINT = {"tx": {"elements": 3}, "rx": {"elements": 4}, "tx_chains": 2, "rx_chains": 2}


def tiny(**changes):
    return load_scenario(scenario(train=TINY, **changes))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "tiny.npz"
    return path, train(tiny(), path, 150, False)


def test_the_validation_error_falls(trained):
    losses = [loss for _, loss in trained[1]]
    assert losses[-1] < 0.2 * losses[0]


def test_every_snr_counts_alike_in_the_loss(tmp_path):
    loaded, path = load_scenario(scenario(train=TINY | {"snr_db": [-20, 20]})), tmp_path / "a.npz"
    train(loaded, path, 150, False)
    run, rng = training._Run(loaded, training._settings(loaded), path), np.random.default_rng(0)
    low, high = (draw_batch(loaded, [snr_db], 4000, rng, "cpu") for snr_db in (-15, 15))
    with torch.no_grad():
        errors = [(run.network(batch) - batch.angles_rad).square().mean() for batch in (low, high)]
        assert errors[0] > 5 * errors[1]
        assert_allclose([run._loss(low), run._loss(high)], 1, rtol=0.3)


def test_a_sweep_scores_either_estimator_and_says_which(trained):
    entry = {"name": "lstm", "model": trained[0]}
    policies = [entry, entry | {"label": "mean", "estimator": "posterior"}]
    study = scenario(policy=policies, sweep={"snr_db": 10, "trials": 60})
    own, mean = bs.sweep(study, workers=1).query("stage == 3").itertuples()
    assert (own.estimator, mean.estimator) == ("own", "posterior")
    assert mean.mse_rad2 != own.mse_rad2
    assert mean.posterior_var_rad2 == own.posterior_var_rad2
    assert max(mean.mse_rad2, own.mse_rad2) < 0.05


def test_the_two_simulators_agree():
    loaded, rng = tiny(radar=JOINT), np.random.default_rng(0)
    batch, beams = draw_batch(loaded, [0], 1, rng, "cpu"), any_beams(loaded.radar, rng)
    scene = bs.Scene(np.degrees(batch.angles_rad.numpy()), batch.channel[:, 0, 0].numpy())
    noise = np.random.default_rng(1).normal(0, 0.5**0.5, (4, 2, 2)).view(complex)[..., 0]
    V, W, Z = (
        torch.tensor(part[None], dtype=torch.complex64) for part in (beams.V, beams.W, noise)
    )
    assert_allclose(
        measure(batch.channel, V, W, Z)[0], scene.measure(loaded.radar, beams, 1), atol=1e-4
    )
    noises = draw_batch(loaded, [0], 500, rng, "cpu").noise
    assert noises.abs().square().mean() == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    "radar",
    [
        JOINT,
        JOINT | {"phase_only": True, "noise_variance": 3.0},
        JOINT | {"phase_bits": 3},
        JOINT | {"tx_wiring": [[0, 1], [2]], "rx_wiring": [[0, 1, 2], [2, 3]]},
        JOINT | {"phase_bits": 3, "rx_wiring": [[0, 1], [2, 3]]},
        {"tx": {"elements": 4}, "rx": {"elements": 1}, "tx_chains": 3, "rx_chains": 1},
    ],
    ids=str,
)
def test_the_numpy_policy_is_the_trained_network(radar, tmp_path):
    loaded = tiny(radar=radar)
    train(loaded, tmp_path / "model", 3, False)
    policy, radar = bs.LSTM.load(tmp_path / "model"), loaded.radar_at(7)
    network = Network(policy.settings)
    network.load_state_dict({name: torch.tensor(weight) for name, weight in policy.weights.items()})
    batch = draw_batch(loaded, [7], 1, np.random.default_rng(0), "cpu")
    sensor = bs.Sensor(radar, loaded.prior, policy)
    for noise in batch.noise[:, 0].numpy() * np.sqrt(radar.noise_variance):
        beams = sensor.design()
        assert np.linalg.norm(beams.V) ** 2 == pytest.approx(radar.power)
        sensor.update(beams, beams.W.conj().T @ (batch.channel[0].numpy() @ beams.V + noise))
    assert_allclose(policy.read_out(sensor.posterior), network(batch).detach(), atol=1e-5)


def test_an_interrupted_run_ends_with_the_same_weights(tmp_path, monkeypatch):
    whole = train(tiny(), tmp_path / "whole", 20, False)
    learn, steps = training._Run.learn, []

    def interrupted(run, step, total):
        steps.append(step)
        if len(steps) == 14:
            raise KeyboardInterrupt
        learn(run, step, total)

    monkeypatch.setattr(training._Run, "learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train(tiny(), tmp_path / "broken", 20, False)
    assert train(tiny(), tmp_path / "broken", 20, False) == whole
    assert steps[14] == 13
    for name, weight in bs.LSTM.load(tmp_path / "whole").weights.items():
        assert_array_equal(bs.LSTM.load(tmp_path / "broken").weights[name], weight)


def test_the_model_file_keeps_the_best_weights(tmp_path):
    wild = load_scenario(scenario(train=TINY | {"learning_rate": 300.0}))
    history = train(wild, tmp_path / "model", 4, False)
    assert min(history, key=lambda entry: entry[1])[0] == 0
    assert (
        max(np.abs(weight).max() for weight in bs.LSTM.load(tmp_path / "model").weights.values())
        < 3
    )


def test_other_models_and_files_are_not_overwritten(trained, tmp_path):
    with pytest.raises(bs.InputError, match=r"different model.*stages"):
        train(tiny(stages=5), trained[0], 1, False)
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(bs.InputError, match="exists"):
        train(tiny(), tmp_path / "notes", 1, False)
    with pytest.raises(bs.InputError, match="one target"):
        train(tiny(prior={"targets": 2}), tmp_path / "model", 1, False)


def test_a_model_is_refused_for_another_radar(trained):
    policy = bs.LSTM.load(trained[0])
    with pytest.raises(bs.InputError, match="rx_chains = 2, and here it is 3"):
        bs.Sensor(make_radar(rx_chains=3), bs.Prior(), policy)
    with pytest.warns(bs.BeamseekWarning, match="other element positions"):
        bs.Sensor(make_radar(rx=bs.ula(8, 0.4)), bs.Prior(), policy)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radar": JOINT | {"rx_codebook": {"beams": 8}}}, "a codebook"),
        ({"scene": {"phase_error_deg": 5}}, "scene.phase_error_deg"),
        ({"prior": {"density": [[-60, 60], [0, 1]]}}, "prior.density"),
    ],
)
def test_training_refuses_what_it_would_not_simulate(changes, message, tmp_path):
    with pytest.raises(bs.InputError, match=message):
        train(tiny(**changes), tmp_path / "model", 1, False)
    assert not list(tmp_path.iterdir())


def test_a_model_is_refused_for_other_hardware(trained):
    policy = bs.LSTM.load(trained[0])
    with pytest.raises(bs.InputError, match="rx_wiring = None"):
        bs.Sensor(make_radar(rx_wiring=[[0, 1], [2, 3]]), bs.Prior(), policy)
    with pytest.raises(bs.InputError, match="a codebook"):
        bs.Sensor(make_radar(rx_codebook=np.eye(8)), bs.Prior(), policy)


def test_a_pytorch_pickle_is_not_opened(tmp_path):
    torch.save({"weight": torch.ones(2)}, tmp_path / "model.pt")
    with pytest.raises(bs.InputError, match="not a beamseek model"):
        bs.LSTM.load(tmp_path / "model.pt")


def test_a_saved_sensor_carries_its_model(trained, tmp_path):
    sensor = sensed(make_radar(), policy=bs.LSTM.load(trained[0]))
    sensor.save(tmp_path / "state")
    assert_array_equal(bs.Sensor.load(tmp_path / "state").design().W, sensor.design().W)
