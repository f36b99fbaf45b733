"""Choosing the hypotheses to tell apart, and what it costs to confuse each two."""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.gains import gain_moments
from beamseek.inference.hypotheses import Hypotheses
from beamseek.inference.posterior import Posterior, belief, likeliest
from beamseek.model.array import Array, responses
from beamseek.model.prior import directions_of
from beamseek.model.resolution import beamwidths
from beamseek.search.descent import Objective

_FLATTEN = 0.7  # rivals are drawn from this power of their stake, and reweighted
_FEWEST, _PER_BEAM, _MOST = 24, 1.5, 192  # rivals for one target, by the beamwidths they cover
_TUPLES = 32  # rivals for several targets


class Rivals(NamedTuple):
    """H hypotheses of L targets. Gains are in units of the noise's deviation."""

    angles: Reals  # (H, L), NaN for an absent target
    stakes: Reals  # (H, H): √(π_i π_j) times the squared distance
    mean: Complexes  # (H, L)
    covariance: Complexes  # (H, L, L)

    def steering(self, array: Array) -> Complexes:
        """(H·L, N): each target's steering vector, and zeros for an absent target."""
        angles = self.angles.ravel()
        present = np.isfinite(angles)
        vectors = np.zeros((len(angles), array.elements), complex)
        vectors[present] = responses(array, angles[present])[0]
        return vectors

    def objective(self, table: Complexes, other: Complexes) -> Objective:
        """The cost of confusion as a function of one side's beams; see `confusion`."""
        from beamseek.rivals.objective import confusion

        return confusion(self, table, other)


def draw_rivals(posterior: Posterior, rng: np.random.Generator) -> Rivals:
    radar = posterior.radar
    beam = beamwidths(radar.tx, radar.rx, directions_of(posterior.prior))[0]
    if len(posterior.prior.counts) == 1:
        angles, weights = _draw(likeliest(posterior), 1.0, beam, rng)
        distances = np.sum((angles[:, None] - angles) ** 2, axis=2)
    else:
        angles, weights = _draw_counts(posterior, beam, rng)
        counts = np.isfinite(angles).sum(axis=1)
        surplus = np.abs(counts[:, None] - counts)  # each costs as much as a beamwidth's error
        apart = np.nansum((angles[:, None] - angles) ** 2, axis=2)
        distances = np.where(surplus, surplus * beam**2, apart)
    return Rivals(angles, distances * weights * weights[:, None], *_gains(posterior, angles))


def _draw_counts(
    posterior: Posterior, beam: float, rng: np.random.Generator
) -> tuple[Reals, Reals]:
    """Rivals of every plausible count, padded to one length."""
    probabilities, mixture = belief(posterior)
    shares = {count: (p + 1e-6) ** 0.5 for count, p in probabilities.items()}
    mixture = mixture or {1: likeliest(posterior)}
    total, most = sum(shares.values()), max(mixture)
    parts = [(np.full((1, most), np.nan), np.array([shares[0]]))] if 0 in shares else []
    for count, hypotheses in mixture.items():
        angles, weights = _draw(hypotheses, shares[count] / total, beam, rng)
        padded = np.pad(angles, ((0, 0), (0, most - count)), constant_values=np.nan)
        parts.append((padded, weights * shares[count]))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _draw(
    hypotheses: Hypotheses, share: float, beam: float, rng: np.random.Generator
) -> tuple[Reals, Reals]:
    """Angles and weights that stand for the square root of the posterior density.

    The root keeps an eye on faint, distant modes, which is what prevents a lock on to a wrong
    angle. Each rival lies somewhere inside its cell, so no two coincide however narrow the
    posterior. Particles carry no density, and are taken as they come.
    """
    centres, widths = hypotheses.angles[hypotheses.tuples], hypotheses.widths[hypotheses.tuples]
    volumes = widths.prod(axis=1) if widths[0, 0] else np.ones(len(widths))
    weights = np.sqrt(hypotheses.weights * volumes) + 1e-150
    weights /= weights.sum()
    spread = np.sum((centres - weights @ centres) ** 2 + widths**2 / 12, axis=1) + 1e-30
    chances = (weights * (spread + weights @ spread) / volumes) ** _FLATTEN * volumes
    chances /= chances.sum()

    number = float(_TUPLES)
    if hypotheses.targets == 1 and widths[0, 0]:
        extent = np.exp(-chances @ np.log(chances / volumes))
        number = min(_FEWEST + _PER_BEAM * extent / beam, _MOST)
    # Systematic sampling, where the remainder places a rival along its cell's first angle.
    cumulative, total = np.cumsum(chances), max(round(share * number), 1)
    points = (np.arange(total) + rng.random()) * (cumulative[-1] / total)
    chosen = np.minimum(cumulative.searchsorted(points), len(chances) - 1)
    inside = rng.random((total, hypotheses.targets))
    inside[:, 0] = np.minimum((cumulative[chosen] - points) / chances[chosen], 1)
    weights = weights[chosen] / chances[chosen]
    return centres[chosen] + widths[chosen] * (0.5 - inside), weights / weights.sum()


def _gains(posterior: Posterior, angles: Reals) -> tuple[Complexes, Complexes]:
    """What each rival expects of the gains at the next stage."""
    evidence, (total, count) = posterior._evidence, angles.shape
    noise = posterior.radar.noise_variance or 1.0
    if evidence.fluctuating:
        covariance = np.eye(count, dtype=complex) / (evidence.ridge * noise)
        return np.zeros(angles.shape, complex), np.tile(covariance, (total, 1, 1))
    absent = np.isnan(angles.ravel())
    table = posterior._grid.virtual.table(
        np.where(absent, posterior.prior.range_rad[0], angles.ravel())
    )
    seen = evidence.seen(table[0])
    seen[absent] = 0
    mean, covariance = gain_moments(
        evidence, seen, np.arange(angles.size, dtype=np.int32).reshape(angles.shape)
    )
    energy, measurements = evidence.noise
    if measurements:  # an unknown noise variance is what the best rival leaves unexplained
        explained = np.sum(mean * (seen @ evidence.values.conj()).reshape(mean.shape), axis=1).real
        mean /= np.sqrt(max(energy - explained.max(), 1e-14 * energy) / measurements)
    return mean / noise**0.5, covariance / noise
