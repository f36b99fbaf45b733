"""What is known about the targets after some stages. An update makes a new value."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.caching import cached_property
from beamseek.distributions.hypotheses import Health
from beamseek.distributions.summaries import marginal_cells
from beamseek.engines import engine_for
from beamseek.engines.base import Engine
from beamseek.errors import InputError
from beamseek.hints import Reals
from beamseek.model.beams import Beams, Stage
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.posterior.estimate import Estimate, estimate_of
from beamseek.posterior.link import Link, link_of
from beamseek.posterior.samples import Samples, samples_of
from beamseek.posterior.validation import require_workable, warn_of_set_up
from beamseek.threads import one_thread

KEPT_STAGES = 64
"""Of a moving run, the latest stages that its history holds."""


class Marginals(NamedTuple):
    """Each target's distribution over K cells that tile the range; their widths may differ.

    Attributes
    ----------
    angles_deg, widths_deg : (K,) array
        The cells' midpoints, in ascending order, and their widths.
    probabilities : (L, K) array
        Each row sums to one.
    """

    angles_deg: Reals
    widths_deg: Reals
    probabilities: Reals

    @property
    def density_per_deg(self) -> Reals:
        """(L, K): the probabilities over the cells' widths."""
        return self.probabilities / self.widths_deg


@dataclass(eq=False, repr=False)
class Posterior:
    """The posterior of the targets' directions and gains, as a `Sensor` hands it to a policy.

    Treat it as read-only. Later updates leave it as it is.

    Attributes
    ----------
    radar : Radar
    prior : Prior
    history : tuple of (beams, Y)
        Every stage. With motion, the latest 64, or all since the latest prediction if those are
        more.
    stages : int
        How many updates there were.
    """

    radar: Radar
    prior: Prior
    history: tuple[Stage, ...]
    stages: int
    _engine: Engine
    _since_prediction: int = 0  # stages

    @property
    def health(self) -> Health | None:
        """How far the sampler's particles can be trusted, or None for any other engine."""
        return self._engine.health

    def estimate(self) -> Estimate:
        """Angles with their uncertainty, and gains, for the likeliest number of targets."""
        return estimate_of(self._engine, self.stages)

    def marginals(self, axis: str = "azimuth") -> Marginals:
        """Each target's distribution over one coordinate, for the likeliest number above zero.

        Parameters
        ----------
        axis : {"azimuth", "elevation", "distance", "departure"}
            For the distance, what the result calls degrees are wavelengths.

        Returns
        -------
        Marginals
            `angles_deg` and `widths_deg`, (K,), of cells that tile the range; `probabilities` and
            `density_per_deg`, (L, K).
        """
        grid = self._engine.grid
        names = [quantity.name for quantity in grid.space.quantities]
        if axis not in names:
            raise InputError(f"axis is {axis!r}; this prior has {' and '.join(map(repr, names))}")
        index = names.index(axis)
        hypotheses = self._engine.likeliest.plain(grid.space)
        edges = grid.edges[index]
        if index in grid.space.bends:
            edges = grid.space.bends[index].distances(edges)
        edges, masses = marginal_cells(hypotheses, index, edges, refined=not grid.fixed)
        to_public = grid.space.quantities[index].unit.to_public
        return Marginals(to_public(edges[1:] + edges[:-1]) / 2, to_public(np.diff(edges)), masses)

    def sample(self, count: int, rng: np.random.Generator | int | None) -> Samples:
        """Joint draws of the targets, for the likeliest number above zero.

        Parameters
        ----------
        count : int
        rng : numpy.random.Generator or int

        Returns
        -------
        Samples
            `angles_deg` and `gains`, each (count, L), and more; see `Samples`.
        """
        number = checks.whole("count", count, 1, 10**7)
        return samples_of(self._engine, number, checks.generator(rng))

    def best_beams(self) -> Beams:
        """The pair of beams with the most expected received power that the hardware can form.

        With an unknown noise the power has no scale, and each possible channel counts by the
        share that it gets of its own best.

        Returns
        -------
        Beams
            With one column a side, and all the power in V. With wiring, each is the beam of
            whichever one chain serves best. With a codebook or sectors it has their indices.
        """
        return self._link.beams

    def expected_loss_db(self) -> float:
        """How far `best_beams` is expected to fall below the best pair for the true channel.

        It is the posterior mean of that loss in decibels. Both pairs are formed by the same
        hardware, and both are for the next stage, whose gains are new if they fluctuate.
        """
        return self._link.expected_loss_db

    @cached_property
    @one_thread
    def _link(self) -> Link:
        return link_of(self._engine)

    def __repr__(self) -> str:
        return f"Posterior({self.prior!r:.200}, after {self.stages} stages)"


def engine_of(posterior: Posterior) -> Engine:
    return posterior._engine


def initial(radar: Radar, prior: Prior, points: int | None, rng: np.random.Generator) -> Posterior:
    """The prior, on a fixed grid of `points` or at a resolution that follows the data."""
    require_workable(radar, prior)
    engine = engine_for(radar, prior, points, rng)
    warn_of_set_up(radar, prior)
    return Posterior(radar, prior, (), 0, engine)


def updated(
    posterior: Posterior, beams: Beams, Y: ArrayLike, rng: np.random.Generator
) -> Posterior:
    """Bayes' rule for one stage. `rng` is untouched if the stage is refused."""
    history = (*posterior.history, posterior._engine.likelihood.checked_stage(beams, Y))
    engine = posterior._engine.updated(history, rng)
    since = posterior._since_prediction + 1
    if not engine.keeps_history:
        history = history[-max(KEPT_STAGES, since) :]
    return Posterior(posterior.radar, posterior.prior, history, posterior.stages + 1, engine, since)


def predicted(posterior: Posterior, elapsed_s: float) -> Posterior:
    """The posterior after some time."""
    engine = posterior._engine.predicted(checks.non_negative("elapsed_s", elapsed_s))
    history = posterior.history[-KEPT_STAGES:]
    return Posterior(posterior.radar, posterior.prior, history, posterior.stages, engine)


def as_after_a_long_run(posterior: Posterior) -> Posterior:
    """The same posterior, held as it would be then."""
    return replace(posterior, _engine=posterior._engine.for_a_long_run(posterior.history))


def stages_since_prediction(posterior: Posterior) -> int:
    return posterior._since_prediction
