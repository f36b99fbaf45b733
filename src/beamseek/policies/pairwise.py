"""The policy with nothing to tune."""

from dataclasses import dataclass

import numpy as np

from beamseek.hints import Complexes
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams, complex_normal
from beamseek.model.radar import Radar
from beamseek.policies.random import random_receive
from beamseek.rivals.draw import Rivals, draw_rivals
from beamseek.search.constraints import feasible
from beamseek.search.descent import Search

_EVALUATIONS = 16  # of the objective, in each search
_ALTERNATIONS = 2


@dataclass(frozen=True)
class Pairwise:
    """Choose beams that push the predictions of rival hypotheses apart.

    It minimises Σ √(π_i π_j) · |φ_i − φ_j|² · BC_ij, where BC is the Bhattacharyya coefficient
    between two hypotheses' predictions of the next measurement. A wide posterior makes this
    explore and a narrow one makes it refine.
    """

    def design(self, posterior: Posterior, rng: np.random.Generator) -> Beams:
        radar, rivals = posterior.radar, draw_rivals(posterior, rng)
        # A target's response is (arriving · W̄) ⊗ (leaving · V), for V at unit power.
        arriving = rivals.steering(radar.rx)
        leaving = rivals.steering(radar.tx).conj() * radar.power**0.5

        choose_W, choose_V = radar.rx_chains < radar.rx.elements, radar.tx.elements > 1
        W = (
            _start(rivals, arriving, radar.rx_chains, rng)
            if choose_W
            else random_receive(radar, rng)
        )
        V = _start(rivals, leaving, radar.tx_chains, rng) if choose_V else np.ones((1, 1), complex)
        sent = leaving / radar.tx.elements**0.5  # at first, as if in all directions
        for _ in range(_ALTERNATIONS if choose_W and choose_V else 1):
            if choose_W:
                W = _improved(
                    Search(rivals.objective(arriving, sent), True, _EVALUATIONS), W, radar
                )
            if choose_V:
                heard = arriving @ feasible(W, True)[0]
                V = _improved(
                    Search(rivals.objective(leaving, heard), False, _EVALUATIONS), V, radar
                )
                sent = leaving @ feasible(V, False)[0]
        return Beams(V * (radar.power**0.5 / np.linalg.norm(V)), W.conj() / np.linalg.norm(W[:, 0]))


def _start(rivals: Rivals, table: Complexes, chains: int, rng: np.random.Generator) -> Complexes:
    """Random sums of beams towards the rivals with most at stake, and a little elsewhere."""
    shares = np.repeat(np.sqrt(rivals.stakes.sum(axis=1)), rivals.angles.shape[1])[:, None]
    beams: Complexes = table.conj().T @ (shares * complex_normal(rng, len(table), chains))
    beams /= np.abs(beams).max() or 1.0
    return beams + 1e-3 * complex_normal(rng, *beams.shape)


def _improved(search: Search, start: Complexes, radar: Radar) -> Complexes:
    beams = search.free(start)
    return search.limited(beams, radar.phase_bits) if radar.phase_only else beams
