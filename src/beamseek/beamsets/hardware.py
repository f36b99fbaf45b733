"""A radar's two beam sets, and holding any policy to them."""

from functools import lru_cache
from typing import NamedTuple, TypedDict

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.codebook import Codebook
from beamseek.beamsets.free import Free, Wired
from beamseek.beamsets.phase_shifters import PhaseShifters
from beamseek.beamsets.search import Constraint
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes
from beamseek.model.beams import Beams, Certificate, first_dependent_beam, require_fit
from beamseek.model.feeds import Wiring
from beamseek.model.radar import Radar, codewords


class Hardware(NamedTuple):
    tx: BeamSet
    rx: BeamSet

    def beams(
        self, V: Complexes, W: Complexes, certificates: tuple[Certificate, ...] = ()
    ) -> Beams:
        """Allowed matrices as `Beams`, which name their codewords."""
        return Beams(
            V, W, certificates, tx_indices=self.tx.indices(V), rx_indices=self.rx.indices(W)
        )


class _Side(TypedDict):
    elements: int
    chains: int
    constraint: Constraint
    power: float
    wiring: Wiring | None


@lru_cache(maxsize=16)
def hardware_of(radar: Radar) -> Hardware:
    """The beams that each side of `radar` can form."""
    tx = _Side(
        elements=radar.tx.elements,
        chains=radar.tx_chains,
        constraint=Constraint.UNIT_POWER,
        power=radar.power,
        wiring=radar.tx_wiring,
    )
    can_mix_beams = radar.measures == "complex"
    rx = _Side(
        elements=radar.rx.elements,
        chains=radar.rx_chains,
        constraint=Constraint.ORTHONORMAL if can_mix_beams else Constraint.UNIT_COLUMNS,
        power=radar.rx_chains,
        wiring=radar.rx_wiring,
    )
    return Hardware(
        _beam_set(radar, tx, codewords(radar, "tx")),
        _beam_set(radar, rx, codewords(radar, "rx")),
    )


def _beam_set(radar: Radar, side: _Side, codebook: Complexes | None) -> BeamSet:
    if codebook is not None:
        return Codebook(**side, codewords=codebook)
    if all(len(reached) == side["elements"] for reached in side["wiring"] or ()):
        side["wiring"] = None
    weights = Free(**side) if side["wiring"] is None else Wired(**side)
    if radar.phase_only:
        return PhaseShifters(**side, relaxed=weights, bits=radar.phase_bits)
    return weights


def within_limits(beams: Beams, radar: Radar, policy: str) -> Beams:
    """The nearest beams that `radar` can form to those that the named `policy` designed.

    Too many beams, too much power and beams that `update` would refuse are errors.
    """
    if not isinstance(beams, Beams):
        raise InputError(f"{policy}.design must return Beams(V, W); got {type(beams).__name__}")
    require_fit(beams, radar)
    if beams.V.shape[1] > radar.tx_chains or beams.W.shape[1] > radar.rx_chains:
        raise InputError(
            f"{policy} designed {beams.V.shape[1]} transmit and {beams.W.shape[1]} receive beams; "
            f"the radar has {radar.tx_chains} and {radar.rx_chains} chains"
        )
    power = np.vdot(beams.V, beams.V).real
    if power > radar.power * (1 + 1e-6):
        raise InputError(f"{policy} designed V with power {power:g}; the radar has {radar.power:g}")

    hardware = hardware_of(radar)
    if hardware.tx.limited or hardware.rx.limited:
        beams = _formed(beams, hardware, policy)
    rx = hardware.rx
    wasted = first_dependent_beam(beams) if rx.span_only else rx.first_wasted(beams.W)
    if wasted is not None:
        raise InputError(
            f"{policy} designed W with dependent columns: as the radar forms it, column "
            f"{wasted + 1} of {beams.W.shape[1]} is zero or a combination of those before it; "
            "each receive beam must add a direction"
        )
    return beams


def _formed(beams: Beams, hardware: Hardware, policy: str) -> Beams:
    V = hardware.tx.nearest(beams.V)
    W = hardware.rx.nearest(beams.W)
    for name, side, designed, formed in (("V", "tx", beams.V, V), ("W", "rx", beams.W, W)):
        if formed is not designed and formed[designed == 0].any():
            warn(
                f"{policy} designed {name} with zero weights that the radar cannot form, so they "
                f"were replaced; if a chain reaches only some elements, say so in {side}_wiring"
            )
    return Beams(
        V,
        W,
        beams.certificates if V is beams.V and W is beams.W else (),
        tx_indices=hardware.tx.indices(V),
        rx_indices=hardware.rx.indices(W),
    )
