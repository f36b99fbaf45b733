"""The limit that no choice of beams can beat: the same scenes through a fully digital array."""

import warnings

import numpy as np

from beamseek.errors import BeamseekWarning, InputError
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams
from beamseek.policies.pairwise import Pairwise
from beamseek.studies.contenders import Contender
from beamseek.studies.scenario import Scenario

LABEL = "fully digital"

# Past this many transmit × receive elements the limit would cost far more than the study itself.
_AFFORDABLE = 256
_LIFTED = ("phase_only", "phase_bits", "tx_wiring", "rx_wiring", "tx_codebook", "rx_codebook")


class EveryElement:
    """Reads each element by itself, which leaves a receiver nothing to choose."""

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        return Beams(np.sqrt(radar.power), np.eye(radar.rx.elements))


def fully_digital(scenario: Scenario, wanted: bool | None) -> Scenario | None:
    """The scenario with a chain for every element and no limits on the beams, for all stages.

    `wanted` is the key sweep.limit. Left out, it gives a limit wherever that is affordable.
    """
    tx, rx = scenario.radar.tx, scenario.radar.rx
    if wanted is False or (wanted is None and tx.elements * rx.elements > _AFFORDABLE):
        return None
    changes = dict.fromkeys(("policy", "until_deg", *(f"radar.{key}" for key in _LIFTED)))
    changes |= {"radar.tx_chains": tx.elements, "radar.rx_chains": rx.elements}
    if not any(array.sectors for array in (tx, rx)):  # which have no phases
        changes |= dict.fromkeys(("radar.measures", "scene.readings"))
    try:
        with warnings.catch_warnings():  # the scenario itself has given them
            warnings.simplefilter("ignore", BeamseekWarning)
            return scenario.changed(changes)
    except InputError as error:
        if wanted:
            raise InputError(f"sweep.limit cannot be had: with every chain, {error}") from None
        return None


def limit_contender(scenario: Scenario) -> Contender:
    """A transmitter must still share out its power, and does so with the recommended policy."""
    policy = EveryElement() if scenario.radar.tx.elements == 1 else Pairwise()
    return Contender(LABEL, policy, "posterior")
