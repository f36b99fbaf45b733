"""A simulated truth, and what a radar measures of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamseek import checks, limits
from beamseek.errors import InputError, suggestion
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, checked_distances, response_at
from beamseek.model.beams import Beams, complex_normal, require_fit
from beamseek.model.coordinates import QUANTITIES
from beamseek.model.radar import Radar
from beamseek.model.steering import axes_of_sides

_WAVEFORMS = ("noise", "tone")
_MOST_SAMPLES = 2**20  # which bounds the memory of a block
_OUTLIER_DB = 10.0  # rms: far outside any reading error, as a collision or a gain step would be


class ReadingFlaws(NamedTuple):
    """The flaws of a power reading. The noise floor needs no entry: noise is part of the power."""

    offset_db: float = 0.0
    reading_error_db: float = 0.0  # rms, Gaussian, independent for each reading
    outlier_probability: float = 0.0
    floor_db: float | None = None  # a reading below this, offset included, is not detected
    gap_probability: float = 0.0  # that a reading is missing, however strong

    @classmethod
    def checked(cls, given: Mapping[str, float | None]) -> "ReadingFlaws":
        clean = {}
        for name, value in given.items():
            if name not in cls._fields:
                raise InputError(f"unknown argument {name!r}; {suggestion(name, cls._fields)}")
            if value is None:
                continue
            number = checks.reals(name, value)
            least = -np.inf if name in ("offset_db", "floor_db") else 0
            most = 1 if name.endswith("probability") else np.inf
            if number.ndim or not least <= number <= most:
                raise InputError(f"{name} must be a number from {least} to {most}; got {value!r}")
            clean[name] = float(number)
        return cls(**clean)

    def read(self, power: Reals, rng: np.random.Generator) -> Reals:
        """Readings in dB, NaN where there is none. Flaws that are switched off still use `rng`,
        so that a sweep over one of them meets the same noise at each value."""
        error, outlier = rng.standard_normal((2, *power.shape))
        outlier_draw, gap_draw = rng.random((2, *power.shape))
        readings = 10 * np.log10(np.maximum(power, np.finfo(float).tiny)) + self.offset_db
        readings += self.reading_error_db * error
        readings += _OUTLIER_DB * outlier * (outlier_draw < self.outlier_probability)
        missing = gap_draw < self.gap_probability
        if self.floor_db is not None:
            missing |= readings < self.floor_db
        return np.where(missing, np.nan, readings)


@dataclass(frozen=True, eq=False, init=False)
class Scene:
    """Point targets with complex gains, kept in ascending angle. There may be none.

    Parameters
    ----------
    angles_deg : (L,) array_like
        The targets' azimuths.
    gains : (L,) array_like
        Their complex gains α.
    tx, rx : Array, optional
        The arrays as they truly are, where that differs from what the radar assumes. Element
        errors are ``rx=radar.rx.calibrated(errors)``.
    elevations_deg : (L,) array_like, optional
        Left out, the targets lie in the horizontal plane.
    echoes : sequence of L Scenes, optional
        For each target, the further paths by which its signal arrives, with gains relative to
        its own.
    departures_deg : (L,) array_like, optional
        The azimuths at the transmit array. Left out, both arrays see a target in one direction.
    distances_wavelengths : (L,) array_like, optional
        From the arrays' origin. Left out, the targets lie in the far field.
    """

    angles_deg: Reals
    gains: Complexes
    tx: Array | None
    rx: Array | None
    elevations_deg: Reals | None
    echoes: tuple["Scene", ...]
    departures_deg: Reals | None
    distances_wavelengths: Reals | None

    def __init__(
        self,
        angles_deg: ArrayLike,
        gains: ArrayLike,
        *,
        tx: Array | None = None,
        rx: Array | None = None,
        elevations_deg: ArrayLike | None = None,
        echoes: Sequence["Scene"] = (),
        departures_deg: ArrayLike | None = None,
        distances_wavelengths: ArrayLike | None = None,
    ) -> None:
        angles = np.atleast_1d(checks.reals("angles_deg", angles_deg))
        vectors = {"angles_deg": angles, "gains": checks.complexes("gains", gains)}
        if elevations_deg is not None:
            vectors["elevations_deg"] = checks.reals("elevations_deg", elevations_deg)
            if np.any(np.abs(vectors["elevations_deg"]) > 90):
                raise InputError(f"elevations_deg must lie within ±90°; got {elevations_deg!r:.60}")
        if departures_deg is not None:
            vectors["departures_deg"] = checks.reals("departures_deg", departures_deg)
        if distances_wavelengths is not None:
            vectors["distances_wavelengths"] = checked_distances(distances_wavelengths)
        order = np.argsort(angles, kind="stable")
        clean = vars(self)
        clean.update(dict.fromkeys(each.values_name for each in QUANTITIES))
        clean.update(tx=tx, rx=rx, _responses=(None, None))
        for name, vector in vectors.items():
            if angles.ndim != 1 or np.atleast_1d(vector).shape != angles.shape:
                raise InputError(
                    f"{name} has shape {vector.shape}, with angles_deg of shape {angles.shape}; "
                    "they must be vectors with one entry for each target"
                )
            clean[name] = np.atleast_1d(vector)[order]
            clean[name].flags.writeable = False
        for name, array in (("tx", tx), ("rx", rx)):
            if array is not None and not isinstance(array, Array):
                raise InputError(f"{name} must be an array, such as ula(8); got {array!r:.60}")
        listed = isinstance(echoes, Sequence) and all(isinstance(one, Scene) for one in echoes)
        if not listed or len(echoes) not in (0, len(angles)):
            raise InputError(f"echoes must be a list of {len(angles)} Scenes, one for each target")
        clean["echoes"] = tuple(echoes[target] for target in order) if echoes else ()

    def measure(
        self,
        radar: Radar,
        beams: Beams,
        rng: np.random.Generator | int | None,
        *,
        samples: int = 1,
        waveform: Literal["noise", "tone"] = "noise",
        **readings: float | None,
    ) -> NDArray[Any]:
        """What the radar measures through `beams`, with fresh noise.

        Parameters
        ----------
        radar : Radar
            If it does not know its noise variance, the variance is one.
        beams : Beams
        rng : Generator, int or None
        samples : int
            T. More than one gives a block, in which each target sends a waveform of its own at
            unit power. A radar that measures power averages over them instead.
        waveform : {"noise", "tone"}
            In a block: white Gaussian noise, or a tone at a random offset frequency.
        **readings
            How a radar that measures power errs: `offset_db`, `reading_error_db`,
            `outlier_probability`, `floor_db` and `gap_probability`.

        Returns
        -------
        Y : ndarray
            Wᴴ H V + Wᴴ Z, complex (M_R, M_T), or (M_R, T) for a block. With
            ``measures="power_db"`` it is 10 log₁₀ of that power, and NaN where none was detected.
        """
        require_fit(beams, radar)
        reader = ReadingFlaws.checked(readings)
        rng = checks.generator(rng)
        require_measurable(radar, samples, waveform, reader)
        responses = self._target_responses(radar)
        variance = radar.noise_variance or 1.0
        if radar.measures == "power_db":
            repeated = Beams(np.tile(beams.V, samples), beams.W)
            Y = observe(responses.sum(axis=0), repeated, variance, rng)
            return reader.read(np.mean(np.abs(Y.reshape(len(Y), samples, -1)) ** 2, axis=1), rng)
        if samples == 1:
            return observe(responses.sum(axis=0), beams, variance, rng)
        # Each target acts as a transmit element, and its waveform as that element's weights.
        sent = beams.V[0, 0] * _waveforms(waveform, len(responses), samples, rng)
        return _received(responses[:, :, 0].T @ sent, beams.W, variance, rng)

    def _target_responses(self, radar: Radar) -> Complexes:
        """(L, N_R, N_T): each target's part of H, kept for the radar that asked last."""
        last_radar, responses = vars(self)["_responses"]
        if last_radar is not radar:
            tx = self.tx or radar.tx
            rx = self.rx or radar.rx
            if (tx.elements, rx.elements) != (radar.tx.elements, radar.rx.elements):
                raise InputError(
                    f"the scene's arrays have {tx.elements} transmit and {rx.elements} receive "
                    f"elements; they must match the radar's {radar.tx.elements} and "
                    f"{radar.rx.elements}"
                )
            responses = _path_responses(self, tx, rx)
            vars(self)["_responses"] = radar, responses
        return np.asarray(responses)


def _path_responses(scene: Scene, tx: Array, rx: Array) -> Complexes:
    """α (a_R a_Tᴴ + its echoes), for each target."""
    quantities = [each for each in QUANTITIES if getattr(scene, each.values_name) is not None]
    values = [getattr(scene, each.values_name) for each in quantities]
    tx_axes, rx_axes = axes_of_sides(quantities)
    sent = {str(quantities[axis].tx_argument): values[axis] for axis in tx_axes}
    received = {str(quantities[axis].rx_argument): values[axis] for axis in rx_axes}
    tx_steering = response_at(tx, **sent, sends=True)
    rx_steering = response_at(rx, **received, sends=False)
    paths = rx_steering[:, :, None] * tx_steering.conj()[:, None, :]
    for target, echoes in enumerate(scene.echoes):
        paths[target] += _path_responses(echoes, tx, rx).sum(axis=0)
    return np.asarray(scene.gains[:, None, None] * paths)


def channel_of(scene: Scene, radar: Radar) -> Complexes:
    """(N_R, N_T): the true H."""
    return np.asarray(scene._target_responses(radar).sum(axis=0))


def require_measurable(radar: Radar, samples: int, waveform: str, readings: ReadingFlaws) -> None:
    """Refuse a way of measuring that does not suit the radar."""
    most = min(_MOST_SAMPLES, limits.TABLE_ENTRIES // (radar.rx.elements * radar.tx_chains))
    checks.whole("samples", samples, 1, most)
    if waveform not in _WAVEFORMS:
        raise InputError(f"waveform is {waveform!r}; {suggestion(str(waveform), _WAVEFORMS)}")
    if radar.measures == "power_db":
        return
    if readings != ReadingFlaws():
        raise InputError('errors of reading are in dB of power; they need measures="power_db"')
    if samples > 1 and radar.tx.elements > 1:
        raise InputError(
            f"a block of samples comes from a source, so tx must have one element; it has "
            f"{radar.tx.elements}"
        )


def _waveforms(kind: str, count: int, samples: int, rng: np.random.Generator) -> Complexes:
    if kind == "noise":
        return complex_normal(rng, count, samples)
    cycles_per_sample = rng.uniform(-0.5, 0.5, (count, 1))
    return np.asarray(np.exp(2j * np.pi * cycles_per_sample * np.arange(samples)))


def observe(
    channel: Complexes, beams: Beams, noise_variance: float, rng: np.random.Generator
) -> Complexes:
    """The (N_R, N_T) `channel` seen through `beams`, with noise added at the elements."""
    return _received(channel @ beams.V, beams.W, noise_variance, rng)


def _received(
    signal: Complexes, W: Complexes, noise_variance: float, rng: np.random.Generator
) -> Complexes:
    noise = complex_normal(rng, len(signal), signal.shape[1])
    return np.asarray(W.conj().T @ (signal + noise_variance**0.5 * noise))
