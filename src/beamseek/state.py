"""A sensor's state on disk.

It holds the set-up and every stage's beams and measurement, not the posterior: that is worked
out again on loading, so a file does not depend on how a release represents it.
"""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek import checks
from beamseek.errors import InputError
from beamseek.files.archive import Arrays, read_archive, write_archive
from beamseek.inference.posterior import Posterior, Stage, initial, restored
from beamseek.inference.sampler import Health, Sample
from beamseek.model.array import Array, array_at
from beamseek.model.beams import Beams, Certificate
from beamseek.model.patterns import Pattern
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.policies.lstm import LSTM
from beamseek.policies.protocol import Policy
from beamseek.policies.registry import describe, make_policy

STATE_VERSION = 1
_SIDES = ("tx", "rx")


class State(NamedTuple):
    posterior: Posterior
    policy: Policy
    pending: Beams | None
    rng: np.random.Generator


def write_state(path: Path, state: State) -> None:
    posterior, policy, pending, rng = state
    radar, history, sample = posterior.radar, posterior.history, posterior._sample
    name, options = describe(policy)
    beams = [stage.beams for stage in history] + ([pending] if pending else [])
    arrays = {
        "V": _joined([each.V for each in beams]),
        "W": _joined([each.W for each in beams]),
        "Y": _joined([stage.Y for stage in history]),
        **_packed("tx", radar.tx),
        **_packed("rx", radar.rx),
    }
    if isinstance(policy, LSTM):
        options = policy._settings
        arrays |= {f"policy/{key}": weight for key, weight in policy._weights.items()}
    if sample is not None:
        arrays["particles"] = sample.particles
    header = {
        "radar": {f.name: getattr(radar, f.name) for f in fields(radar) if f.name not in _SIDES},
        "prior": asdict(posterior.prior),
        "grid": None if posterior._refine else len(posterior._grid.angles),
        "policy": {"name": name, "options": options},
        "stages": len(history),
        "beams": [
            {
                "columns": [each.V.shape[1], each.W.shape[1]],
                "certificates": [asdict(certificate) for certificate in each.certificates],
            }
            for each in beams
        ],
        "noise_to_signal": posterior._evidence.ridge,
        "health": sample and sample.health._asdict(),
        "rng": rng.bit_generator.state,
    }
    write_archive(path, "state", STATE_VERSION, header, arrays)


def read_state(path: Path, policy: Policy | None) -> State:
    with read_archive(path, "state", STATE_VERSION) as (header, arrays):
        tx, rx = (_unpacked(side, arrays) for side in _SIDES)
        radar, rng = Radar(tx=tx, rx=rx, **header["radar"]), np.random.default_rng(0)
        start = initial(radar, Prior(**header["prior"]), header["grid"], rng)
        rng.bit_generator.state = header["rng"]

        columns, done = [each["columns"] for each in header["beams"]], header["stages"]
        Vs = _parted(arrays["V"], [(tx.elements, sent) for sent, _ in columns])
        Ws = _parted(arrays["W"], [(rx.elements, received) for _, received in columns])
        Ys = _parted(arrays["Y"], [(received, sent) for sent, received in columns[:done]])
        beams = [
            Beams(V, W, tuple(Certificate(**one) for one in each["certificates"]))
            for V, W, each in zip(Vs, Ws, header["beams"], strict=True)
        ]
        sample = None
        if start.health is not None:
            sample = Sample(arrays["particles"], Health(**header["health"]))
        stages = list(map(Stage, beams, Ys))
        posterior = restored(start, stages, float(header["noise_to_signal"]), sample)
        policy = policy or _policy(path, header["policy"], arrays)
        return State(posterior, policy, beams[done] if beams[done:] else None, rng)


def _policy(path: Path, saved: dict[str, Any], arrays: Arrays) -> Policy:
    if saved["name"] == "lstm":
        weights = {key[7:]: value for key, value in arrays.items() if key.startswith("policy/")}
        return LSTM(saved["options"], weights)
    if saved["options"] is None:
        raise InputError(
            f"{path} was saved with the policy {saved['name']}, whose attributes are not just its "
            "arguments; open it with Sensor.load(path, policy=...)"
        )
    return make_policy(saved["name"], saved["options"], path.parent)


def _joined(matrices: list[Any]) -> Any:
    return np.concatenate([np.zeros(0, complex), *(matrix.ravel() for matrix in matrices)])


def _parted(flat: Any, shapes: list[tuple[int, int]]) -> list[Any]:
    *parts, rest = np.split(
        flat, np.cumsum([rows * columns for rows, columns in shapes], dtype=int)
    )
    if rest.size:
        raise ValueError("it holds more numbers than its stages account for")
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _packed(side: str, array: Array) -> Arrays:
    parts = {"positions_wavelengths": array.positions_wavelengths}
    if array._calibration is not None:
        parts["calibration"] = array._calibration
    if array._pattern is not None:
        parts |= {"angles_rad": array._pattern.knots[0], "pattern": array._pattern.values}
    return {f"{side}/{name}": part for name, part in parts.items()}


def _unpacked(side: str, arrays: Arrays) -> Array:
    positions = array_at(arrays[f"{side}/positions_wavelengths"]).positions_wavelengths
    array = Array(positions)
    if f"{side}/pattern" in arrays:
        angles = checks.reals("the table's angles", arrays[f"{side}/angles_rad"])
        values = checks.complexes("the table", arrays[f"{side}/pattern"])
        array = Array(
            positions, None, Pattern((angles,), values.reshape(len(angles), len(positions)))
        )
    if f"{side}/calibration" in arrays:
        array = array.calibrated(arrays[f"{side}/calibration"])
    return array
