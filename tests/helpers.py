"""What many tests need."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import beamseek as bs
from beamseek.diagnostics.whole_array import Scanner, condensed
from beamseek.files.guards import Selection
from beamseek.files.layout import Content
from beamseek.files.recordings import as_stored
from beamseek.files.samples import require_samples
from beamseek.model.coordinates import AZIMUTH, ELEVATION, Coordinate, Space

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"

PATCH = {"range_deg": (-60, 60), "elevation_range_deg": (-30, 30)}
AROUND = 2 * np.pi * np.arange(7) / 7
RING = bs.array_at(0.5 * np.column_stack([np.cos(AROUND), np.sin(AROUND)]))
CLOUD = bs.array_at(np.random.default_rng(0).uniform(0, 1.5, (7, 3)))


def recording(name):
    """A measured recording from beside the checkout; they are not part of the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the measured recording {name} is not here")
    return path


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def any_beams(radar, rng):
    """Beams at full power, with a combiner that is far from orthonormal."""
    V = normal(rng, radar.tx.elements, radar.tx_chains)
    V *= np.sqrt(radar.power) / np.linalg.norm(V)
    return bs.Beams(V, normal(rng, radar.rx.elements, radar.rx_chains))


def make_radar(tx=1, rx=8, tx_chains=1, rx_chains=2, snr_db=5, **more):
    tx, rx = (bs.ula(side) if isinstance(side, int) else side for side in (tx, rx))
    return bs.Radar(
        tx=tx, rx=rx, tx_chains=tx_chains, rx_chains=rx_chains, power=10 ** (snr_db / 10), **more
    )


def drive(sensor, scene, stages, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(stages):
        beams = sensor.design()
        sensor.update(beams, scene.measure(sensor.posterior.radar, beams, rng))
    return sensor


def random_scene(rng, targets=1):
    return bs.Scene(rng.uniform(-55, 55, targets), np.exp(2j * np.pi * rng.random(targets)))


def sensed(radar, targets=1, stages=2, seed=0, grid=None, policy=None):
    """A sensor some stages into a random scene."""
    sensor = bs.Sensor(radar, bs.Prior(targets), policy or bs.RandomBeams(), grid=grid, seed=seed)
    return drive(sensor, random_scene(np.random.default_rng(seed), targets), stages, seed)


def reference_cases():
    def as_complex(value):
        return np.array(value["re"]) + 1j * np.array(value["im"]) if "re" in value else value

    return json.loads((DATA / "reference-values.json").read_text(), object_hook=as_complex)


def assert_gradient(function, point, rng, tolerance=1e-5):
    """`function` gives (value, G) with df = Re tr(Gᴴ dX); compare with central differences."""
    gradient = function(point)[1]
    for _ in range(3):
        step = 1e-6 * normal(rng, *point.shape)
        change = (function(point + step)[0] - function(point - step)[0]) / 2
        scale = np.linalg.norm(gradient) * np.linalg.norm(step)
        assert scale > 0
        assert abs(change - np.vdot(gradient, step).real) < tolerance * scale


def wait_for(condition, seconds=240):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def scenario(**changes):
    """A small study."""
    return {
        "stages": 3,
        "seed": 5,
        "radar": {"rx": {"elements": 8}, "rx_chains": 2},
        "policy": [{"name": "random"}],
        "sweep": {"snr_db": [0, 10], "trials": 20},
    } | changes


def write_toml(path, content):
    def text(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {text(inner)}" for key, inner in value.items()) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(text, value)) + "]"
        return json.dumps(value, ensure_ascii=False)

    path.write_text("".join(f"{key} = {text(value)}\n" for key, value in content.items()), "utf-8")
    return path


@contextmanager
def process(*arguments):
    """Python with these arguments, able to import the tests' modules, and killed at the end."""
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=environment) as child:
        try:
            yield child
        finally:
            child.kill()


def beam_scan(snapshots, array, range_deg, count):
    """The azimuths in degrees of the `count` highest peaks of a scan with all elements."""
    low, high = np.radians(range_deg)
    peaks = Scanner(array, directions((low, high))).peaks(condensed(snapshots), count)
    return np.degrees(peaks[:, 0])


def fed(radar, prior, stages, **options):
    """A sensor that has been given these stages."""
    sensor = bs.Sensor(radar, prior, bs.RandomBeams(), seed=0, **options)
    for stage in stages:
        sensor.update(*stage)
    return sensor


def replayed(sensor, prior=None, **options):
    """Another sensor, given the same stages."""
    posterior = sensor.posterior
    twin = bs.Sensor(posterior.radar, prior or posterior.prior, bs.RandomBeams(), **options)
    for stage in posterior.history:
        twin.update(*stage)
    return twin


def bound_deg2(posterior, angle_deg):
    """The Cramér–Rao bound of a receiver's past beams, for unit noise and a gain of unit size."""
    rows = np.vstack([np.linalg.qr(b.W)[0].conj().T * b.V[0, 0] for b, _ in posterior.history])
    below, value, above = (
        posterior.radar.rx.response(angle_deg + np.array([-1e-4, 0, 1e-4])) @ rows.T
    )
    slope = (above - below) / 2e-4
    slope -= value * np.vdot(value, slope) / np.vdot(value, value)  # the gain is unknown
    return 1 / (2 * np.vdot(slope, slope).real)


def directions(*ranges):
    """The space of a range of azimuths, and perhaps one of elevations, in radians."""
    pairs = zip((AZIMUTH, ELEVATION), ranges, strict=False)
    return Space(tuple(Coordinate(quantity, *ends) for quantity, ends in pairs))


def read_as_stored(path, variable=None):
    """A measurement's complex values as the file has them, before they meet the pending beams."""
    source, values = as_stored(path, Selection(variable=variable), Content())
    require_samples(source, values)
    return values.astype(complex)
