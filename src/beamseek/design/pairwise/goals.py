"""What the pairwise design is for: the loss of taking one hypothesis for another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beamseek.beamsets.alignment import rough_powers
from beamseek.beamsets.hardware import hardware_of
from beamseek.design.pairwise.hypotheses import Alternatives, alternatives_of
from beamseek.design.pairwise.sampling import squared_cap
from beamseek.engines.base import Engine
from beamseek.hints import Reals
from beamseek.likelihoods.predictive import Draws
from beamseek.posterior.link import channels_of

# Two hypotheses can be told apart by their draws of the array's error, though that seldom says
# which angle is right. With the whole of each draw, the beams would probe the error too often.
_ERROR_SHARE = 0.75
_ROUNDING = 1e-5  # of `rough_powers`
_WITH_GAINS = 6.0  # times as many hypotheses: they span the gains too, and are quick to compare


class Losses(NamedTuple):
    """H hypotheses, and what it costs to confuse each two."""

    draws: Draws
    weights: Reals  # (H,)
    losses: Reals  # (H, H): w_i w_j · loss_ij


Goal = Callable[[Engine, np.random.Generator], Losses]


def angles(engine: Engine, rng: np.random.Generator) -> Losses:
    """The squared error of an estimate of where the targets are."""
    alternatives = alternatives_of(engine, rng, capped=engine.robust)
    draws, weights, _ = alternatives
    if len(engine.grid.prior.counts) > 1:
        losses = _squared_errors_across_counts(engine, draws)
    else:
        losses = _squared_errors(engine, alternatives)
    if draws.channels is not None:
        nominal = draws.nominal_channels(engine.grid.steering)
        draws = draws._replace(channels=nominal + _ERROR_SHARE * (draws.channels - nominal))
    return Losses(draws, weights, losses * weights * weights[:, None])


def _squared_errors(engine: Engine, alternatives: Alternatives) -> Reals:
    steering = engine.grid.steering
    locations = alternatives.draws.locations
    distances = steering.space.squared_distance(locations[:, None], locations)
    if engine.robust:
        distances = distances / (1 + distances / squared_cap(steering))
    distances = distances.sum(axis=2)
    if engine.likelihood.is_ideal:
        return np.asarray(distances)
    # Two faint modes need not be told apart: the main one refutes both.
    nearby = np.exp(-distances / (steering.beamwidths.min() / 2) ** 2) @ alternatives.masses
    return np.asarray(distances * np.sqrt(np.maximum(nearby, nearby[:, None]) / nearby.max()))


def _squared_errors_across_counts(engine: Engine, draws: Draws) -> Reals:
    """A target more or less is as far as a beamwidth."""
    steering = engine.grid.steering
    present = draws.visible.sum(axis=1)
    surplus = np.abs(present[:, None] - present)
    apart = steering.space.squared_distance(draws.locations[:, None], draws.locations)
    missed = surplus * steering.beamwidths[0] ** 2
    return np.asarray(np.where(surplus, missed, np.nansum(apart, axis=2)))


def gain(engine: Engine, rng: np.random.Generator) -> Losses:
    """The power that each hypothesis loses through the other's best beams, and the reverse.

    Several paths add up by their gains, so those decide the best beams as much as the angles do.
    Where the next measurement will show them, each hypothesis is given a draw of its own.

    On a track a small error grows, and costs more at later stages than it does now. So there the
    loss is the root of that power, which grows with the error and not with its square.
    """
    likelihood = engine.likelihood
    prior = engine.grid.prior
    with_gains = prior.counts[-1] > 1 and prior.gains == "constant" and likelihood.measures_phase
    share = _WITH_GAINS if with_gains else 1.0
    draws, weights, _ = alternatives_of(engine, rng, capped=True, share=share)
    gains = likelihood.next_gains(draws.gains, rng)
    if with_gains:
        known = draws.gains._replace(mean=gains, covariance=0 * draws.gains.covariance)
        draws = draws._replace(gains=known)

    channels = channels_of(draws, engine.grid.steering, gains)
    powers = rough_powers(channels, hardware_of(likelihood.radar))
    best = powers.max(axis=1, keepdims=True)
    lost = np.maximum((1 - _ROUNDING) * best - powers, 0)
    if not lost.any():  # all agree on a codeword, so the stage may as well serve the angles
        return angles(engine, rng)
    if prior.motion is not None:
        lost = np.sqrt(lost)
    return Losses(draws, weights, (lost + lost.T) * weights * weights[:, None])


GOALS: dict[str, Goal] = {"angles": angles, "gain": gain}
