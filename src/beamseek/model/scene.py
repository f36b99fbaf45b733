"""A simulated truth to measure."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array
from beamseek.model.beams import Beams, complex_normal, require_fit
from beamseek.model.radar import Radar


@dataclass(frozen=True, eq=False, init=False)
class Scene:
    """Point targets with complex gains, kept in ascending angle. There may be none.

    `tx` and `rx` are the arrays as they truly are, where that differs from what the radar assumes.
    """

    angles_deg: Reals
    gains: Complexes
    tx: Array | None
    rx: Array | None

    def __init__(
        self,
        angles_deg: ArrayLike,
        gains: ArrayLike,
        *,
        tx: Array | None = None,
        rx: Array | None = None,
    ) -> None:
        angles = np.atleast_1d(checks.reals("angles_deg", angles_deg))
        values = np.atleast_1d(checks.complexes("gains", gains))
        if angles.ndim != 1 or values.shape != angles.shape:
            raise InputError(
                f"angles_deg has shape {angles.shape} and gains {values.shape}; "
                "they must be vectors with one entry for each target"
            )
        for name, array in (("tx", tx), ("rx", rx)):
            if array is not None and not isinstance(array, Array):
                raise InputError(f"{name} must be an array, such as ula(8); got {array!r:.60}")
        order = np.argsort(angles, kind="stable")
        angles, values = angles[order], values[order]
        angles.flags.writeable = values.flags.writeable = False
        vars(self).update(angles_deg=angles, gains=values, tx=tx, rx=rx, _channel=(None, None))

    def measure(
        self, radar: Radar, beams: Beams, rng: np.random.Generator | int | None
    ) -> Complexes:
        """Y = Wᴴ H V + Wᴴ Z, with fresh noise Z, of unit variance if the radar does not know it."""
        require_fit(beams, radar)
        last_radar, channel = vars(self)["_channel"]
        if last_radar is not radar:
            channel = self._response(radar)
            vars(self)["_channel"] = radar, channel
        return observe(channel, beams, radar.noise_variance or 1.0, checks.generator(rng))

    def _response(self, radar: Radar) -> Complexes:
        """H = Σ α a_R a_Tᴴ."""
        tx, rx = self.tx or radar.tx, self.rx or radar.rx
        if (tx.elements, rx.elements) != (radar.tx.elements, radar.rx.elements):
            raise InputError(
                f"the scene's arrays have {tx.elements} transmit and {rx.elements} receive "
                f"elements; they must match the radar's {radar.tx.elements} and {radar.rx.elements}"
            )
        outgoing = tx.response(self.angles_deg).conj()
        return np.asarray((rx.response(self.angles_deg).T * self.gains) @ outgoing)


def observe(
    channel: Complexes, beams: Beams, noise_variance: float, rng: np.random.Generator
) -> Complexes:
    """The (N_R, N_T) `channel` seen through `beams`, with noise added at the elements."""
    noise = complex_normal(rng, len(channel), beams.V.shape[1])
    return np.asarray(beams.W.conj().T @ (channel @ beams.V + noise_variance**0.5 * noise))
