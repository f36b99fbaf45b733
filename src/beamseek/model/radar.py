"""The hardware: two arrays, their chains, the power and the noise."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from beamseek import checks, limits
from beamseek.errors import InputError
from beamseek.model.array import Array, ula


@dataclass(frozen=True, kw_only=True)
class Radar:
    """Arrays that look through `tx_chains` and `rx_chains` beams at a time.

    `power` limits tr(V Vᴴ) at each stage. `noise_variance` is per element, before the combiner;
    `None` means that the noise and signal levels are learnt from the data. With `phase_only`,
    all entries of V share one modulus, and so do those of W. `phase_bits` implies it, and puts
    the phases on multiples of 2π / 2^bits.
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

    def __post_init__(self) -> None:
        clean = vars(self)
        for side in ("tx", "rx"):
            array = clean[side]
            if not isinstance(array, Array):
                raise InputError(f"{side} must be an array, such as ula(8); got {array!r:.60}")
            chains = clean[f"{side}_chains"] = checks.whole(
                f"{side}_chains", clean[f"{side}_chains"], 1
            )
            if chains > array.elements:
                raise InputError(
                    f"{side}_chains is {chains}, but the {side} array has {array.elements} "
                    "elements; there cannot be more chains than elements"
                )
        elements, chains = self.tx.elements * self.rx.elements, self.tx_chains * self.rx_chains
        checks.whole("transmit elements × receive elements", elements, 1, limits.ELEMENT_PAIRS)
        checks.whole("tx_chains × rx_chains", chains, 1, limits.CHAIN_PAIRS)
        clean["power"] = checks.positive("power", self.power)
        if self.noise_variance is not None:
            clean["noise_variance"] = checks.positive("noise_variance", self.noise_variance)
        if not isinstance(self.phase_only, bool | np.bool_):
            raise InputError(f"phase_only must be true or false; got {self.phase_only!r}")
        if self.phase_bits is not None:
            clean["phase_bits"] = checks.whole("phase_bits", self.phase_bits, 1, limits.PHASE_BITS)
        clean["phase_only"] = bool(self.phase_only) or self.phase_bits is not None
