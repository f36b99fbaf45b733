"""The policy with nothing to tune."""

from dataclasses import dataclass

import numpy as np

from beamseek.beamsets.hardware import hardware_of
from beamseek.hints import Complexes
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams, complex_normal
from beamseek.rivals.choice import draw_rivals
from beamseek.rivals.interface import Rivals
from beamseek.search.descent import Objective

_EVALUATIONS = 16  # of the objective in each search; the rivals are a sample, so more gain little
_ALTERNATIONS = 2  # between the sides: the second lets W answer the V that was chosen


@dataclass(frozen=True)
class Pairwise:
    """Choose beams that push the predictions of rival hypotheses apart.

    It minimises Σ √(π_i π_j) · |φ_i − φ_j|² · BC_ij, where BC is the Bhattacharyya coefficient
    between two hypotheses' predictions of the next measurement. A wide posterior makes this
    explore and a narrow one makes it refine.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar = posterior.radar
        rivals = draw_rivals(posterior, rng)
        hardware = hardware_of(radar)
        # A target's response is (rx_steering · W̄) ⊗ (tx_steering · V), for V at unit power.
        tx, rx = hardware.tx, hardware.rx.conjugate
        rx_steering = rivals.receive
        tx_steering = rivals.transmit.conj() * radar.power**0.5

        choose_W = rx.offers_choice
        choose_V = tx.offers_choice
        W_bar = _start(rivals, rx_steering, rx.chains, rng) if choose_W else rx.random(rng)
        V = _start(rivals, tx_steering, tx.chains, rng) if choose_V else tx.random(rng)
        sent = tx_steering / tx.elements**0.5  # at first, as if in all directions
        for _ in range(_ALTERNATIONS if choose_W and choose_V else 1):
            if choose_W:
                objective = rivals.objective(rx_steering, sent)
                if radar.measures == "power_db" and rx.chains > 1:
                    objective = _kept_apart(objective)
                W_bar = rx.minimise(objective, W_bar, _EVALUATIONS)
            if choose_V:
                heard = rx_steering @ rx.normalised(W_bar)
                V = tx.minimise(rivals.objective(tx_steering, heard), V, _EVALUATIONS)
                sent = tx_steering @ tx.normalised(V)
        return hardware.beams(V, W_bar.conj())


def _kept_apart(objective: Objective) -> Objective:
    """Charge unit beams for their overlap, since rivals take each reading's noise to be its own.

    Two equal beams read one noise and seem to halve the cost, so they are charged a little more
    than log 2.
    """

    def charged(beams: Complexes) -> tuple[float, Complexes]:
        value, gradient = objective(beams)
        overlaps = beams.conj().T @ beams
        np.fill_diagonal(overlaps, 0)
        charge = np.vdot(overlaps, overlaps).real / len(overlaps)
        return value + float(charge), gradient + 4 / len(overlaps) * beams @ overlaps

    return charged


def _start(rivals: Rivals, table: Complexes, chains: int, rng: np.random.Generator) -> Complexes:
    """Random sums of beams towards the rivals with most at stake, and a little elsewhere."""
    mixtures = rivals.shares[:, None] * complex_normal(rng, len(table), chains)
    beams: Complexes = table.conj().T @ mixtures
    beams /= np.abs(beams).max() or 1.0
    return beams + 1e-3 * complex_normal(rng, *beams.shape)
