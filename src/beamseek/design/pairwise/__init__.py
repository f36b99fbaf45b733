"""The pairwise design: beams that push the predictions of the likely hypotheses apart.

It minimises Σ w_i w_j · loss_ij · BC_ij over a sample of weighted hypotheses, where BC is the
Bhattacharyya coefficient of their predictions of the next measurement. With w = √π, and the squared
error for a loss, a quarter of that sum bounds the expected posterior variance; docs/pairwise.md
derives it.

Three parts make it up. `hypotheses` draws the sample, one of the `goals` gives the loss, and the
likelihood predicts.
"""

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.hardware import hardware_of
from beamseek.design.pairwise.goals import Goal
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.predictive import Predictive
from beamseek.model.beams import Beams, complex_normal
from beamseek.posterior.posterior import KEPT_STAGES, Posterior, engine_of, stages_since_prediction

# In each search. The hypotheses are a sample, so more gain little, unless there are many weights.
_EVALUATIONS = (16, 64)
_ELEMENTS_PER_EVALUATION = 4
_ALTERNATIONS = 2  # between the sides: the second lets W answer the V that was chosen


def pairwise_beams(posterior: Posterior, goal: Goal, rng: np.random.Generator) -> Beams:
    """Each side's beams in turn, by a local search among those that its hardware can form."""
    radar = posterior.radar
    predictive, losses = predictions_and_losses(posterior, goal, rng)
    hardware = hardware_of(radar)
    # A target's response is (rx_steering · W̄) ⊗ (tx_steering · V), for V at unit power.
    tx = hardware.tx
    rx = hardware.rx.conjugate
    rx_steering = predictive.receive
    tx_steering = predictive.transmit.conj() * radar.power**0.5

    W_bar = _start(rx, rx_steering, losses, rng)
    V = _start(tx, tx_steering, losses, rng)
    sent = tx_steering / tx.elements**0.5  # at first, as if in all directions
    fewest, most = _EVALUATIONS
    evaluations = min(max(max(tx.elements, rx.elements) // _ELEMENTS_PER_EVALUATION, fewest), most)
    if engine_of(posterior).grid.steering.is_separable:  # where each side settles sooner by itself
        sent = tx_steering @ tx.normalised(V)
        evaluations //= 2
    for _ in range(_ALTERNATIONS if rx.offers_choice and tx.offers_choice else 1):
        if rx.offers_choice:
            objective = predictive.confusion(losses, rx_steering, sent, receiving=True)
            W_bar = rx.minimise(objective, W_bar, evaluations)
        if tx.offers_choice:
            heard = rx_steering @ rx.normalised(W_bar)
            objective = predictive.confusion(losses, tx_steering, heard, receiving=False)
            V = tx.minimise(objective, V, evaluations)
            sent = tx_steering @ tx.normalised(V)
    return hardware.beams(V, W_bar.conj())


def predictions_and_losses(
    posterior: Posterior, goal: Goal, rng: np.random.Generator
) -> tuple[Predictive, Reals]:
    """What a sample of hypotheses predicts, and (H, H): w_i w_j · loss_ij."""
    engine = engine_of(posterior)
    draws, weights, losses = goal(engine, rng)
    in_this_scene = min(stages_since_prediction(posterior), KEPT_STAGES)
    return engine.likelihood.predictive(draws, weights, posterior.history, in_this_scene), losses


def _start(
    side: BeamSet, steering: Complexes, losses: Reals, rng: np.random.Generator
) -> Complexes:
    """Random sums of beams towards the hypotheses with most to lose, and a little elsewhere."""
    if not side.offers_choice:
        return side.random(rng)
    shares = np.sqrt(losses.sum(axis=1)).repeat(len(steering) // len(losses))
    mixtures = shares[:, None] * complex_normal(rng, len(steering), side.chains)
    beams: Complexes = steering.conj().T @ mixtures
    beams /= np.abs(beams).max() or 1.0
    return beams + 1e-3 * complex_normal(rng, *beams.shape)
