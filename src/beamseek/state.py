"""A sensor's state on disk.

It holds the set-up, the history's beams and measurements, and what the engine carries besides. The
posterior is worked out again from those on loading.
"""

import sys
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.hypotheses import Health
from beamseek.errors import InputError
from beamseek.files.archive import Arrays, read_archive, write_archive
from beamseek.likelihoods.power.hyperprior import normals_of_shares
from beamseek.model.arrays import packed_array, unpacked_array
from beamseek.model.beams import Beams, Certificate
from beamseek.model.prior import Motion, Prior
from beamseek.model.radar import Radar
from beamseek.policies.lstm import LSTM
from beamseek.policies.protocol import Policy
from beamseek.policies.registry import describe, make_policy
from beamseek.posterior.posterior import Posterior, engine_of, initial, stages_since_prediction

STATE_VERSION = 3
_SIDES = ("tx", "rx")
_CODEBOOKS = ("tx_codebook", "rx_codebook")
_INDICES = ("tx_indices", "rx_indices")


@dataclass
class SavedPolicy:
    """A user's policy that a state names. Its module is run only once beams are to be designed."""

    name: str
    options: dict[str, Any]
    folder: Path

    @cached_property
    def policy(self) -> Policy:
        return make_policy(self.name, self.options, self.folder)


class State(NamedTuple):
    posterior: Posterior
    policy: Policy | SavedPolicy
    pending: Beams | None
    rng: np.random.Generator


def write_state(path: Path, state: State) -> None:
    posterior, policy, pending, rng = state
    radar = posterior.radar
    history = posterior.history
    engine = engine_of(posterior)
    beams = [stage.beams for stage in history] + ([pending] if pending else [])
    arrays = {
        "V": _joined([each.V for each in beams]),
        "W": _joined([each.W for each in beams]),
        "Y": _joined([stage.Y for stage in history]),
        **_under("tx", packed_array(radar.tx)),
        **_under("rx", packed_array(radar.rx)),
        **{name: getattr(radar, name) for name in _CODEBOOKS if getattr(radar, name) is not None},
    }
    for part, carried in engine.carried().items():
        arrays |= _under(part, carried)
    name, options = (
        (policy.name, policy.options) if isinstance(policy, SavedPolicy) else describe(policy)
    )
    if isinstance(policy, LSTM):
        options = dict(policy.settings)
        arrays = arrays | _under("policy", dict(policy.weights))
    header = {
        "radar": {
            f.name: getattr(radar, f.name)
            for f in fields(radar)
            if f.name not in _SIDES + _CODEBOOKS
        },
        "prior": asdict(posterior.prior),
        "grid": len(engine.grid.edges[0]) - 1 if engine.grid.fixed else None,
        "policy": {"name": name, "options": options},
        "stages": posterior.stages,
        "held_stages": engine.held_stages,
        "since_prediction": stages_since_prediction(posterior),
        "beams": [_described(each) for each in beams],
        "samples": [stage.Y.shape[1] for stage in history],
        "rng": rng.bit_generator.state,
    }
    write_archive(path, "state", STATE_VERSION, header, arrays)


def read_state(path: Path, policy: Policy | None) -> State:
    with read_archive(path, "state", STATE_VERSION) as (header, arrays):
        if header["version"] == 1:
            header, arrays = _from_version_1(header, arrays)
        if header["version"] == 2:
            arrays = _from_version_2(header, arrays)
        tx, rx = (unpacked_array(_within(side, arrays)) for side in _SIDES)
        codebooks: dict[str, Any] = {name: arrays.get(name) for name in _CODEBOOKS}
        radar = Radar(tx=tx, rx=rx, **header["radar"], **codebooks)
        motion = header["prior"].get("motion")
        prior = Prior(**header["prior"] | {"motion": motion and Motion(**motion)})
        rng = np.random.default_rng(0)
        start = initial(radar, prior, header["grid"], rng)
        rng.bit_generator.state = header["rng"]

        beams = _beams(header["beams"], arrays, radar)
        done = len(header["samples"])
        shapes = [
            (each.W.shape[1], count) for each, count in zip(beams, header["samples"], strict=False)
        ]
        history = tuple(
            engine_of(start).likelihood.checked_stage(each, Y)
            for each, Y in zip(beams[:done], _parted(arrays["Y"], shapes), strict=True)
        )
        held = int(header["held_stages"])
        folders = {name.partition("/")[0] for name in arrays}
        carried = {folder: _within(folder, arrays) for folder in folders}
        engine = engine_of(start).resumed(carried, history, held)
        since = int(header.get("since_prediction", held))  # up to version 2, those were held
        posterior = Posterior(radar, prior, history, int(header["stages"]), engine, since)
        saved = policy or _policy(path, header["policy"], arrays)
        return State(posterior, saved, beams[done] if beams[done:] else None, rng)


def _from_version_2(header: dict[str, Any], arrays: Arrays) -> Arrays:
    """With power readings, a particle of version 2 holds each target's power in units of 5 dB."""
    if header["radar"]["measures"] != "power_db" or "engine/levels" not in arrays:
        return arrays
    levels = arrays["engine/levels"].copy()
    levels[..., 0] = normals_of_shares(10 ** (levels[..., 0] / 2))
    return arrays | {"engine/levels": levels}


def _from_version_1(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """Version 1 has no blocks of samples, and its particles have equal weights and no variances."""
    samples = [each["columns"][0] for each in header["beams"][: header["stages"]]]
    if "particles" in arrays:
        scenes = arrays["particles"][..., None]
        sample = {"scenes": scenes, "levels": scenes[..., :0], "log_weights": np.zeros(len(scenes))}
        arrays = arrays | _under(
            "engine", sample | {"health": np.array(Health(**header["health"]))}
        )
    return header | {"samples": samples, "held_stages": header["stages"]}, arrays


def _policy(path: Path, saved: dict[str, Any], arrays: Arrays) -> Policy | SavedPolicy:
    name = saved["name"]
    options = saved["options"]
    if name == "lstm":
        return LSTM(options, _within("policy", arrays))
    if options is None:
        raise InputError(
            f"{path} was saved with the policy {name}, whose attributes are not just its "
            "arguments; open it with Sensor.load(path, policy=...)"
        )
    if ":" in name and name.partition(":")[0] not in sys.modules:
        return SavedPolicy(name, options, path.parent.resolve())
    return make_policy(name, options, path.parent)


def _described(beams: Beams) -> dict[str, Any]:
    indices = {name: getattr(beams, name) for name in _INDICES}
    return {
        "columns": [beams.V.shape[1], beams.W.shape[1]],
        "certificates": [asdict(certificate) for certificate in beams.certificates],
        **{name: chosen.tolist() for name, chosen in indices.items() if chosen is not None},
    }


def _beams(described: list[dict[str, Any]], arrays: Arrays, radar: Radar) -> list[Beams]:
    Vs = _parted(arrays["V"], [(radar.tx.elements, each["columns"][0]) for each in described])
    Ws = _parted(arrays["W"], [(radar.rx.elements, each["columns"][1]) for each in described])
    return [
        Beams(
            V,
            W,
            tuple(Certificate(**one) for one in each["certificates"]),
            **{name: each.get(name) for name in _INDICES},
        )
        for V, W, each in zip(Vs, Ws, described, strict=True)
    ]


def _under(folder: str, arrays: Arrays) -> Arrays:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def _within(folder: str, arrays: Arrays) -> Arrays:
    start = f"{folder}/"
    return {
        name.removeprefix(start): each for name, each in arrays.items() if name.startswith(start)
    }


def _joined(matrices: list[Any]) -> Any:
    return np.concatenate([np.zeros(0, complex), *(matrix.ravel() for matrix in matrices)])


def _parted(flat: Any, shapes: list[tuple[int, int]]) -> list[Any]:
    *parts, rest = np.split(
        flat, np.cumsum([rows * columns for rows, columns in shapes], dtype=int)
    )
    if rest.size:
        raise ValueError("it holds more numbers than its stages account for")
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
