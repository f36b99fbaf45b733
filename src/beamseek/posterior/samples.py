"""Joint draws from the posterior, and what each would measure."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import InitVar, dataclass

import numpy as np

from beamseek.caching import cached_property
from beamseek.engines.base import Engine
from beamseek.errors import InputError
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.predictive import Draws
from beamseek.model.beams import Beams, require_fit

_AT_ONCE = 4096  # samples, which bounds the memory


@dataclass(frozen=True, eq=False)
class Samples:
    """Joint draws from a posterior. The targets are in the order of its estimate.

    Attributes
    ----------
    angles_deg : (count, L) array
    gains : (count, L) complex array
        The latest stage's, if they fluctuate.
    noise_variance : (count,) array
    elevations_deg, departures_deg, distances_wavelengths : (count, L) array or None
    """

    angles_deg: Reals
    gains: Complexes
    noise_variance: Reals
    elevations_deg: Reals | None = None
    departures_deg: Reals | None = None
    distances_wavelengths: Reals | None = None
    _source: InitVar["_Source | None"] = None

    def __post_init__(self, _source: "_Source | None") -> None:
        vars(self)["_drawn_from"] = _source  # not a field, so a changed copy loses it

    def responses(self, beams: Beams) -> Complexes:
        """What each draw would measure through these beams, without noise.

        With a mismatch, each draw has its own error of the array. A blocked target adds nothing.

        Parameters
        ----------
        beams : Beams

        Returns
        -------
        (count, M_R, M_T) complex array
            Wᴴ H V.
        """
        source: _Source | None = vars(self)["_drawn_from"]
        if source is None:
            raise InputError("responses needs samples that Posterior.sample drew")
        require_fit(beams, source.engine.likelihood.radar)
        return np.asarray(beams.W.conj().T @ source.channels @ beams.V)


@dataclass(frozen=True, eq=False)
class _Source:
    """What it takes to draw the same samples again. Their channels are large, and seldom wanted."""

    engine: Engine
    index: Integers
    locations: Reals
    rng: np.random.Generator

    def pieces(self, rng: np.random.Generator) -> Iterator[tuple[Draws, Complexes]]:
        """Some draws at a time, with a gain for each target."""
        count = self.locations.shape[1]
        for start in range(0, len(self.index), _AT_ONCE):
            some = slice(start, start + _AT_ONCE)
            draws = self.engine.draws(count, self.index[some], self.locations[some], rng)
            yield draws, self.engine.likelihood.drawn_gains(draws.gains, rng)

    @cached_property
    def channels(self) -> Complexes:
        """(count, N_R, N_T): H for each draw."""
        steering = self.engine.grid.steering
        pieces = []
        for draws, gains in self.pieces(deepcopy(self.rng)):
            each = draws.nominal_channels(steering) if draws.channels is None else draws.channels
            pieces.append(np.einsum("tl,tln->tn", gains * draws.visible, each))
        return np.concatenate(pieces).reshape(len(self.index), steering.rx.array.elements, -1)


def samples_of(engine: Engine, count: int, rng: np.random.Generator) -> Samples:
    hypotheses = engine.likeliest
    space = engine.grid.space
    index, locations = hypotheses.plain(space).drawn(count, rng)
    for axis, bend in space.bends.items():
        locations[..., axis] = bend.of(locations[..., axis])
    if hypotheses.are_cells and space.is_segment:
        locations.sort(axis=1)  # two targets may share a cell
    locations = space.inside(locations)
    source = _Source(engine, index, locations, deepcopy(rng))
    gains = []
    noises = []
    for draws, drawn_gains in source.pieces(rng):
        gains.append(drawn_gains)
        noises.append(draws.gains.noise)
    return Samples(
        **space.named(locations),
        gains=np.concatenate(gains),
        noise_variance=np.concatenate(noises),
        _source=source,
    )
