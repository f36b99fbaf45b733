"""The learned baseline, after Sohrabi et al. (2022). Running a trained model needs only NumPy."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.beamsets.phases import independent, rounded
from beamseek.errors import InputError, warn
from beamseek.files.archive import Arrays, read_archive
from beamseek.hints import Complexes, Reals
from beamseek.model.beams import Beams, Stage
from beamseek.model.orthonormal import orthonormalise
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar
from beamseek.posterior.posterior import Posterior

MODEL_VERSION = 1
HEAD_LAYERS = 3


@dataclass(frozen=True, eq=False, repr=False)
class LSTM:
    """A recurrent network, trained by `beamseek train`, that maps measurements to the next beams.

    It sees what was measured and not through which beams, so every update must use its own.
    """

    _settings: dict[str, Any]
    _weights: Arrays

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LSTM":
        """Read a model file, which holds weights and settings and no code.

        Parameters
        ----------
        path : str or path-like
            What `beamseek train` wrote.
        """
        with read_archive(Path(path), "model", MODEL_VERSION) as (header, arrays):
            return cls(header["settings"], arrays)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the network's sizes and of the set-up that it was trained for."""
        return deepcopy(self._settings)

    @property
    def weights(self) -> Mapping[str, Reals]:
        """Each layer's weights and biases under their PyTorch names, read-only."""
        return MappingProxyType(self._weights)

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        layer = self._hidden(posterior)
        for index in range(HEAD_LAYERS):
            layer = np.maximum(self._affine(f"head.{2 * index}", layer), 0)
        raw = self._affine("beams", layer).view(complex)
        split = radar.tx.elements * radar.tx_chains
        V = raw[:split].reshape(-1, radar.tx_chains)
        W = raw[split:].reshape(-1, radar.rx_chains)
        if radar.tx.elements == 1:
            V = np.ones((1, 1), complex)
        if radar.rx.elements == 1:
            W = np.ones((1, 1), complex)
        # Exactly the output layer of training: other rounding would turn the phases that it reads.
        shape = self._settings["shape"]
        tx, rx = hardware_of(radar)
        if shape["phase_only"]:
            V = tx.reach * rounded(V, shape["phase_bits"])
            W = independent(rx.reach * rounded(W, shape["phase_bits"])) / np.sqrt(
                rx.reach.sum() / rx.chains
            )
        else:
            V = tx.reach * V
            W = orthonormalise(W)[0] if rx.wiring is None else rx.evenly_powered(rx.reach * W)
        return Beams(V * (radar.power**0.5 / np.linalg.norm(V)), W)

    def read_out(self, posterior: Posterior) -> Reals:
        """The network's own estimate, which it was trained to give after its last stage."""
        low, high = self._settings["range_rad"]
        place = self._affine("angle", self._hidden(posterior))
        return np.asarray((low + high + (high - low) * place) / 2)

    def check(self, posterior: Posterior) -> None:
        require_learnable(posterior.radar, posterior.prior)
        trained = self._settings["shape"]
        given = shape_of(posterior.radar, posterior.prior)
        for key in given | trained:
            if given.get(key) != trained.get(key):
                raise InputError(
                    f"this model was trained with {key} = {trained.get(key)}, and here it is "
                    f"{given.get(key)}; train one for this set-up with `beamseek train`"
                )
        if not np.allclose(fingerprint(posterior.radar, posterior.prior), self._settings["arrays"]):
            warn("this model was trained for other element positions or responses")

    def _hidden(self, posterior: Posterior) -> Reals:
        """The cell's output after the stages so far. Replaying them keeps the policy stateless."""
        if len(posterior.history) < posterior.stages:
            raise InputError(
                f"the LSTM was trained for {self._settings['stages']} stages, and cannot go on for "
                f"{posterior.stages}; use the policy 'pairwise'"
            )
        output = memory = np.zeros(self._settings["hidden"])
        for stage in posterior.history:
            inputs = _features(posterior.radar, stage)
            gates = self._affine("cell", inputs, "_ih") + self._affine("cell", output, "_hh")
            admit, keep, candidate, show = gates.reshape(4, -1)
            memory = _sigmoid(keep) * memory + _sigmoid(admit) * np.tanh(candidate)
            output = _sigmoid(show) * np.tanh(memory)
        return output

    def _affine(self, name: str, inputs: Reals, suffix: str = "") -> Reals:
        weight, bias = (self._weights[f"{name}.{part}{suffix}"] for part in ("weight", "bias"))
        return np.asarray(weight @ inputs.astype(np.float32) + bias, dtype=float)

    def __post_init__(self) -> None:
        for name, shape in layer_shapes(self._settings).items():
            weight = self._weights[name]
            if weight.shape != shape or not np.isfinite(weight).all():
                raise ValueError(f"{name} must be finite, with shape {shape}")
            weight.flags.writeable = False

    def __repr__(self) -> str:
        return f"LSTM({self._settings['hidden']} units, for {self._settings['stages']} stages)"


def _sigmoid(x: Reals) -> Reals:
    return np.asarray(0.5 + 0.5 * np.tanh(x / 2))


def _features(radar: Radar, stage: Stage) -> Reals:
    """Re and Im of Y/√P through an orthonormal basis of W, and the SNR in units of 20 dB."""
    white: Complexes = orthonormalise(stage.beams.W)[1].conj().T @ stage.Y
    if white.shape != (radar.rx_chains, radar.tx_chains):
        raise InputError(f"the LSTM needs every chain in use at each stage; Y was {white.shape}")
    snr = np.log10(radar.power / (radar.noise_variance or 1.0)) / 2
    return np.append((white / radar.power**0.5).ravel().view(float), snr)


def require_learnable(radar: Radar, prior: Prior) -> None:
    """Refuse what the network has no inputs or outputs for."""
    beyond = {
        "power readings": radar.measures != "complex",
        "a codebook": radar.tx_codebook is not None or radar.rx_codebook is not None,
        "elevation": prior.elevation_range_deg is not None,
        "a departure angle": prior.departure_range_deg is not None,
        "the near field": prior.distance_range_wavelengths is not None,
        "motion": prior.motion is not None,
        "the full circle": bool(space_of(prior).periods),
    }
    for name, present in beyond.items():
        if present:
            raise InputError(f"the LSTM cannot work with {name}; use the policy 'pairwise'")


def shape_of(radar: Radar, prior: Prior) -> dict[str, Any]:
    """What a model is tied to."""
    wirings = {"tx_wiring": radar.tx_wiring, "rx_wiring": radar.rx_wiring}
    return {
        **{key: list(map(list, wiring)) for key, wiring in wirings.items() if wiring},
        "transmit elements": radar.tx.elements,
        "receive elements": radar.rx.elements,
        "tx_chains": radar.tx_chains,
        "rx_chains": radar.rx_chains,
        "phase_only": radar.phase_only,
        "phase_bits": radar.phase_bits,
        "noise_variance known": radar.noise_variance is not None,
        "targets": prior.targets,
        "range_deg": list(prior.range_deg),
        "gains": prior.gains,
    }


def fingerprint(radar: Radar, prior: Prior) -> list[float]:
    """Both arrays' responses at one angle, to tell them from others of the same size."""
    angle = np.dot(prior.range_deg, (0.3, 0.7))
    both = np.concatenate([radar.tx.response(angle), radar.rx.response(angle)])
    return list(both.view(float))


def layer_shapes(settings: dict[str, Any]) -> dict[str, tuple[int, ...]]:
    shape = settings["shape"]
    hidden = settings["hidden"]
    width = settings["width"]
    inputs = 2 * shape["tx_chains"] * shape["rx_chains"] + 1
    entries = shape["transmit elements"] * shape["tx_chains"]
    entries += shape["receive elements"] * shape["rx_chains"]
    weights = {
        "cell.weight_ih": (4 * hidden, inputs),
        "cell.weight_hh": (4 * hidden, hidden),
        **{f"head.{2 * k}.weight": (width, width if k else hidden) for k in range(HEAD_LAYERS)},
        "beams.weight": (2 * entries, width),
        "angle.weight": (1, hidden),
    }
    biases = {name.replace("weight", "bias"): size[:1] for name, size in weights.items()}
    return {**weights, **biases}
