import errno
import json
import shutil

import numpy as np
import pytest
from helpers import DATA, drive, make_radar, normal, sensed
from numpy.testing import assert_array_equal
from own_policies import Counter, Sweeper

import beamseek as bs

ANGLES = np.linspace(-70, 70, 40)
MEASURED = bs.measured_array(
    ANGLES, bs.ula(5).response(ANGLES) * np.cos(np.radians(ANGLES))[:, None]
)
SET_UPS = {
    "bcrb": (make_radar(3, 4, 2, 2), bs.Prior(), bs.BCRB(2, weights=[1, 0.1, 0.1]), 256),
    "two targets": (make_radar(phase_bits=2), bs.Prior(2, (-50, 40), 2.0), bs.Pairwise(), None),
    "particles": (make_radar(), bs.Prior((0, 3)), bs.RandomBeams(), None),
    "real receiver": (
        make_radar(
            rx=MEASURED.calibrated(normal(np.random.default_rng(0), 5)), noise_variance=None
        ),
        *(bs.Prior(gains="fluctuating"), bs.Pairwise(), None),
    ),
    "bisection": (make_radar(rx_chains=1), bs.Prior(), bs.Bisection(), None),
    "own policy": (make_radar(), bs.Prior(), Sweeper(stride=3), None),
}


@pytest.mark.parametrize("name", SET_UPS)
def test_saving_and_loading_at_every_step_changes_nothing(name, tmp_path):
    radar, prior, policy, grid = SET_UPS[name]
    unbroken, sensor = (bs.Sensor(radar, prior, policy, grid=grid, seed=4) for _ in range(2))
    scene, rng = bs.Scene([12], [1]), np.random.default_rng(0)

    def reloaded():
        sensor.save(tmp_path / "state")
        return bs.Sensor.load(tmp_path / "state")

    for _ in range(4):
        beams = unbroken.design()
        Y = scene.measure(radar, beams, rng)
        unbroken.update(beams, Y)
        sensor = reloaded()
        sensor.design()
        sensor = reloaded()
        assert_array_equal(sensor.design().V, beams.V)
        assert_array_equal(sensor.design().W, beams.W)
        assert sensor.design().certificates == beams.certificates
        sensor.update(sensor.design(), Y)
    for key, value in vars(unbroken.estimate()).items():
        assert_array_equal(getattr(reloaded().estimate(), key), value)


def test_a_policy_with_its_own_state_must_be_given_again(tmp_path):
    sensor = sensed(make_radar(), policy=(policy := Counter()))
    sensor.save(tmp_path / "state")
    with pytest.raises(bs.InputError, match="policy="):
        bs.Sensor.load(tmp_path / "state")
    assert (
        drive(bs.Sensor.load(tmp_path / "state", policy=policy), bs.Scene([0], [1]), 1)
        .estimate()
        .stages
        == 3
    )


def test_a_failed_save_leaves_the_old_state(tmp_path, monkeypatch):
    sensor = sensed(make_radar())
    sensor.save(tmp_path / "state")

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        drive(sensor, bs.Scene([0], [1]), 1).save(tmp_path / "state")
    assert bs.Sensor.load(tmp_path / "state").posterior.stages == 2
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def rewritten(path, header=None, **arrays):
    with np.load(path) as stored:
        content = dict(stored)
    text = json.dumps(json.loads(content["header"].tobytes()) | (header or {}))
    np.savez(path, **content | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "damaged"),
        (lambda path: path.write_text("stages = 8"), "not a beamseek state"),
        (lambda path: path.unlink(), "no such file"),
        (lambda path: rewritten(path, {"version": 4}), "upgrade beamseek"),
        (lambda path: rewritten(path, {"format": "beamseek model"}), "holds a beamseek model"),
        (lambda path: rewritten(path, Y=np.zeros(3)), "damaged"),
        (lambda path: rewritten(path, Y=np.array([print], object)), "damaged"),
        (
            lambda path: rewritten(path, {"policy": {"name": "os:getcwd", "options": {}}}),
            "must be a class",
        ),
    ],
)
def test_other_files_are_refused(damage, message, tmp_path):
    sensed(make_radar()).save(path := tmp_path / "state.npz")
    damage(path)
    with pytest.raises(bs.InputError, match=message):
        bs.Sensor.load(path)


def test_a_state_s_own_policy_is_run_only_to_design_and_is_named_first(tmp_path, capsys):
    (tmp_path / "stranger.py").write_text(
        "import beamseek as bs\nprint('ran')\nclass Mine(bs.RandomBeams):\n    pass\n"
    )
    sensed(make_radar()).save(path := tmp_path / "state.npz")
    rewritten(path, {"policy": {"name": "stranger:Mine", "options": {}}})
    sensor = bs.Sensor.load(path)
    sensor.estimate()
    sensor.save(path)
    assert capsys.readouterr() == ("", "")
    bs.Sensor.load(path).design()
    printed = capsys.readouterr()
    assert (printed.out, "stranger.py" in printed.err) == ("ran\n", True)


@pytest.mark.parametrize("name", ["filter/mean", "sensitivity/rows", "sensitivity/directions"])
@pytest.mark.parametrize("damage", [lambda a: a * np.nan, lambda a: a[..., 1:]], ids=["NaN", "cut"])
def test_damaged_tracks_are_refused(name, damage, tmp_path):
    path = shutil.copy(DATA / "version-3" / "tracks.state", tmp_path / "state.npz")
    with np.load(path) as stored:
        damaged = damage(stored[name])
    rewritten(path, **{name: damaged})
    with pytest.raises(bs.InputError, match="damaged"):
        bs.Sensor.load(path)
