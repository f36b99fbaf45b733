"""The posterior's answer for a link: which beams to use now, and what they may lose."""

from typing import NamedTuple

import numpy as np

from beamseek.beamsets.alignment import Channels, Pairs, best_for_all, best_for_each
from beamseek.beamsets.hardware import hardware_of
from beamseek.engines.base import Engine
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.predictive import Draws
from beamseek.model.beams import Beams
from beamseek.model.radar import Radar
from beamseek.model.steering import Steering

_DRAWS = 512  # evenly spread, so that a mode of 1% has five
_FEWEST = 16  # for any count of targets
_ENTRIES = 2**20  # of the true channels that are drawn at a time
_CANDIDATES = 64  # draws whose own best pairs may start the search
_NEGLIGIBLE = 1e-4  # the probability of a count that is left out


class Link(NamedTuple):
    beams: Beams
    expected_loss_db: float


def link_of(engine: Engine) -> Link:
    """From draws of the channel. They have a stream of their own, so the answer repeats."""
    channels, weights = _drawn_channels(engine, with_errors=True)
    hardware = hardware_of(engine.likelihood.radar)
    own_pairs, most = best_for_each(channels, hardware)
    expected = channels
    if not engine.learns_array_error and engine.likelihood.radar.mismatch != 0:
        expected = _drawn_channels(engine, with_errors=False)[0]  # errors of no known sign
    scales = weights
    if engine.likelihood.radar.noise_variance is None:
        # At an unknown level a rare, huge gain would decide the mean power. So each draw counts
        # by its share of what its own best pair carries.
        own = most if expected is channels else best_for_each(expected, hardware)[1]
        scales = np.divide(weights, own, out=np.zeros(len(own)), where=own > 0)
    weighted = expected._replace(receive=expected.receive * np.sqrt(scales)[:, None, None])
    some = slice(None, None, max(len(most) // _CANDIDATES, 1))
    pair = best_for_all(weighted, hardware, Pairs(own_pairs.w[some], own_pairs.v[some]))
    losses = loss_db(channels.powers(pair)[:, 0], most)
    beams = hardware.beams(hardware.tx.alone(pair.v[0]), hardware.rx.alone(pair.w[0]))
    return Link(beams, float(weights @ losses))


def loss_db(power: Reals, most: Reals) -> Reals:
    """How far each `power` is below the `most`. Where nothing arrives, nothing is lost."""
    shares = np.divide(power, most, out=np.ones(len(most)), where=most > power)
    return np.asarray(10 * np.log10(1 / np.maximum(shares, 1e-30)))


def powers_in(channel: Complexes, beams: Beams, radar: Radar) -> tuple[float, float]:
    """What a true channel carries at unit power: through one pair, and through its best one."""
    channels = Channels.of_matrix(channel)
    pair = Pairs(beams.W.T / np.linalg.norm(beams.W), beams.V.T / radar.power**0.5)
    power = float(channels.powers(pair)[0, 0])
    return power, max(power, float(best_for_each(channels, hardware_of(radar))[1][0]))


def channels_of(draws: Draws, steering: Steering, gains: Complexes) -> Channels:
    """The `draws`, with these (T, L) gains."""
    receive, transmit = (
        side.reshape(*gains.shape, -1) for side in draws.steering_vectors(steering)
    )
    return Channels.of_paths(receive, transmit, gains)


def _drawn_channels(engine: Engine, *, with_errors: bool) -> tuple[Channels, Reals]:
    """Those of the next stage, for every count of targets above zero; and their weights."""
    rng = np.random.default_rng(0)
    steering = engine.grid.steering
    belief = engine.belief
    chances = {count: belief.probabilities[count] for count in belief.hypotheses}
    whole = sum(chances.values())
    shares = {count: p / whole for count, p in chances.items() if p > _NEGLIGIBLE * whole}
    shares = shares or {engine.count: 1.0}
    parts = []
    weights = []
    for count, share in shares.items():
        total = max(round(_DRAWS * share), _FEWEST)
        index, locations = engine.given(count).drawn(total, rng)
        step = max(_ENTRIES // (count * steering.entries), 1)
        for first in range(0, total, step):
            some = slice(first, first + step)
            draws = engine.draws(count, index[some], locations[some], rng if with_errors else None)
            gains = engine.likelihood.next_gains(draws.gains, rng)
            parts.append(channels_of(draws, steering, gains))
        weights.append(np.full(total, share / total))
    return Channels.joined(parts), np.concatenate(weights)
