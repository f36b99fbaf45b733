"""The hardware: two arrays, their chains, the beams that they can form, the power and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Literal

import numpy as np

from beamseek import checks, limits
from beamseek.errors import InputError, suggestion
from beamseek.hints import Complexes
from beamseek.model.arrays import Array, beam_names_of, ula
from beamseek.model.feeds import checked_codebook, checked_wiring, require_independent_beams

SideName = Literal["tx", "rx"]
_MEASURES = ("complex", "power_db")


@dataclass(frozen=True, kw_only=True)
class Radar:
    """Arrays that look through `tx_chains` and `rx_chains` beams at a time.

    Parameters
    ----------
    tx, rx : Array
        The transmit and receive arrays. One transmit element stands for a source to be located.
    tx_chains, rx_chains : int
        The beams on each side in one stage: the columns of V and of W.
    power : float
        The limit on tr(V Vᴴ) at each stage.
    noise_variance : float or None
        For each element, before the combiner. None learns the noise and signal levels.
    phase_only : bool
        All entries of V that the wiring connects share one modulus, and so do those of W.
    phase_bits : int or None
        Implies `phase_only`, and puts the phases on multiples of 2π / 2^bits.
    mismatch : float or None
        The power of what the model leaves out of a target's response (array errors, diffuse
        multipath), over the power of what it holds. None learns it.
    measures : {"complex", "power_db"}
        With "power_db", Y holds 10 log₁₀ of each beam's received power, and NaN means "not
        detected".
    tx_wiring, rx_wiring : sequence of sequences of int, or None
        For each chain, the elements that it reaches, counted from 0. Its other weights are zero.
    tx_codebook, rx_codebook : (elements, K) array_like or None
        The only beams that the side can form; phase limits do not alter them. W holds columns
        exactly as given. V holds columns times one factor, which gives the strongest codeword
        `power / tx_chains`. With wiring, a chain takes the codewords that are zero off its
        elements.
    """

    tx: Array = field(default_factory=lambda: ula(1))
    rx: Array
    tx_chains: int = 1
    rx_chains: int
    power: float = 1.0
    noise_variance: float | None = 1.0
    phase_only: bool = False
    phase_bits: int | None = None
    mismatch: float | None = 0.0
    measures: Literal["complex", "power_db"] = "complex"
    tx_wiring: Sequence[Sequence[int]] | None = None
    rx_wiring: Sequence[Sequence[int]] | None = None
    tx_codebook: Complexes | None = None
    rx_codebook: Complexes | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.measures, str) or self.measures not in _MEASURES:
            hint = suggestion(str(self.measures), _MEASURES)
            raise InputError(f"measures is {self.measures!r:.60}; {hint}")
        self._check_side("tx")
        self._check_side("rx")
        if self.measures == "complex":
            require_independent_beams(self.rx_chains, self.rx_wiring, self.rx_codebook)
        elements = self.tx.elements * self.rx.elements
        chains = self.tx_chains * self.rx_chains
        checks.whole("transmit elements × receive elements", elements, 1, limits.ELEMENT_PAIRS)
        checks.whole("tx_chains × rx_chains", chains, 1, limits.CHAIN_PAIRS)

        clean = vars(self)
        clean["power"] = checks.positive("power", self.power)
        if self.noise_variance is not None:
            clean["noise_variance"] = checks.positive("noise_variance", self.noise_variance)
        if self.mismatch is not None:
            clean["mismatch"] = _checked_mismatch(self.mismatch)
        if not isinstance(self.phase_only, bool | np.bool_):
            raise InputError(f"phase_only must be true or false; got {self.phase_only!r}")
        if self.phase_bits is not None:
            clean["phase_bits"] = checks.whole("phase_bits", self.phase_bits, 1, limits.PHASE_BITS)
        clean["phase_only"] = bool(self.phase_only) or self.phase_bits is not None

    def _check_side(self, side: SideName) -> None:
        clean = vars(self)
        array = getattr(self, side)
        if not isinstance(array, Array):
            raise InputError(f"{side} must be an array, such as ula(8); got {array!r:.60}")
        chains = checks.whole(f"{side}_chains", clean[f"{side}_chains"], 1)
        if chains > array.elements:
            raise InputError(
                f"{side}_chains is {chains}, but the {side} array has {array.elements} "
                "elements; there cannot be more chains than elements"
            )
        wiring = clean[f"{side}_wiring"]
        codebook = clean[f"{side}_codebook"]
        if array.sectors:
            if self.measures != "power_db":
                raise InputError(
                    f"{side} holds measured sectors, whose phases are unknown; "
                    'it needs measures="power_db"'
                )
            if wiring is not None or codebook is not None:
                raise InputError(
                    f"{side} holds measured sectors, which are its only beams; "
                    f"leave out {side}_wiring and {side}_codebook"
                )
        if wiring is not None:
            wiring = checked_wiring(side, wiring, array.elements, chains)
        if codebook is not None:
            codebook = checked_codebook(side, codebook, array.elements, wiring)
        clean |= {f"{side}_chains": chains, f"{side}_wiring": wiring, f"{side}_codebook": codebook}

    def _key(self) -> tuple[object, ...]:
        """The fields, with each codebook as bytes, since matrices neither hash nor compare."""
        values = (getattr(self, each.name) for each in fields(self))
        return tuple(v.tobytes() if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Radar) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.tx, self.rx, self.tx_chains, self.rx_chains, self.power))  # quick to find


def _checked_mismatch(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise InputError(
            "mismatch must be a power ratio of zero or more (0.01 for −20 dB), or None to learn "
            f"it; got {value!r:.60}"
        )
    return checks.positive("mismatch", value) if value else 0.0


def beam_names(radar: Radar, side: SideName) -> tuple[str, ...]:
    """What a file called the side's sectors or codewords; empty if none did."""
    words = codewords(radar, side)
    return () if words is None else beam_names_of(getattr(radar, side), words.shape[1])


def codewords(radar: Radar, side: SideName) -> Complexes | None:
    """(elements, K): the columns that V or W may hold, or None if the side has no codebook.

    Measured sectors count as elements, so their codebook is the identity.
    """
    array, codebook = (
        (radar.tx, radar.tx_codebook) if side == "tx" else (radar.rx, radar.rx_codebook)
    )
    if array.sectors:
        codebook = np.eye(array.elements, dtype=complex)
    if codebook is None or side == "rx":
        return codebook
    strongest = float(np.linalg.norm(codebook, axis=0).max())
    return codebook * float(np.sqrt(radar.power / radar.tx_chains) / strongest)
