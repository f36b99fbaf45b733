"""Moving targets: a Gaussian-sum filter for each, updated in turn given the others."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import particles, systematic
from beamseek.engines.interface import Belief, Engine
from beamseek.engines.laplace import Scenes, updated_track
from beamseek.engines.tracks import Track, new_track, predicted_track
from beamseek.hints import Reals
from beamseek.likelihoods.interface import Likelihood, normalised
from beamseek.model.prior import quantiles

KEPT_STAGES = 64
"""Of a moving run, the latest stages that its history holds."""

_PER_BEAM = (
    6,
    4,
)  # a component's deviation is at most a beamwidth over this, by the number of angles
_FEWEST, _MOST = 384, 6144  # components
_DRAWS = 3  # of the other targets, over which a target's update is averaged
_REPORTED = 2000  # particles that stand for the tracks in a belief
_NORMALS = np.array([NormalDist().inv_cdf((n + 0.5) / _REPORTED) for n in range(_REPORTED)])


@dataclass(frozen=True)
class Filter(Engine):
    """The likelihood holds the stages since the latest prediction, which `expected` precedes."""

    grid: Grid
    widest: Reals  # (axes,): the greatest deviation of a component
    expected: tuple[Track, ...]
    tracks: tuple[Track, ...]
    path: Reals  # (stages, L, axes): each target's median after each of the kept stages

    def updated(self, before: Likelihood, after: Likelihood, rng: np.random.Generator) -> Self:
        """The least certain target goes first, so that a stray signal is offered to it first."""
        tracks, space = list(self.tracks), self.grid.space

        def update(target: int, draws: list[list[Track]]) -> Track:
            each = (Scenes(after, self.expected[target], others) for others in draws)
            return self._averaged([updated_track(one, space, self.widest) for one in each])

        order = (
            sorted(range(len(tracks)), key=lambda n: -self._spread(tracks[n]))
            if tracks[1:]
            else [0]
        )
        for target in order:
            tracks[target] = update(target, [self._likeliest(tracks, target)])
        for target in order if tracks[1:] else ():
            others = [self._drawn(track, rng) for n, track in enumerate(tracks) if n != target]
            tracks[target] = update(target, [list(draw) for draw in zip(*others, strict=True)])
        path = np.concatenate([self.path, [[track.median(space) for track in tracks]]])
        return replace(self, tracks=tuple(tracks), path=path[-KEPT_STAGES:])

    def predicted(
        self, likelihood: Likelihood, elapsed_s: float, rng: np.random.Generator
    ) -> tuple[Self, Likelihood]:
        """The filter after some time, and the likelihood of no stages that goes with it."""
        tracks = []
        for target, track in enumerate(self.tracks):
            # At a draw from each component, since its mode would leave too small a residual.
            index = np.arange(len(track.mean) if likelihood.levels else 1)
            normals = rng.standard_normal((len(index), track.axes))
            places = self.grid.space.inside(_placed(track.take(index), normals)[:, : track.axes])
            scenes = Scenes(likelihood, track, self._likeliest(list(self.tracks), target))
            renewed, memory = likelihood.renewed(scenes.batch(index, places, 0))
            if likelihood.levels:
                track = track._replace(memory=memory)
            tracks.append(predicted_track(track, self.grid.prior, elapsed_s, self.widest, rng))
        return replace(self, expected=tuple(tracks), tracks=tuple(tracks)), renewed

    def belief(self, likelihood: Likelihood) -> Belief:
        """Evenly spread particles from each track, in the order of their azimuths."""
        space, rng = self.grid.space, np.random.default_rng(0)
        tracks, drawn, states = self.tracks, [], []
        for track in tracks:
            order = np.argsort(track.mean[:, 0])
            index = order[systematic(np.exp(track.log_weights[order]), _REPORTED, rng)]
            # Strides that are prime to the count spread each component's draws over its Gaussian.
            places = np.outer(np.arange(_REPORTED), (1237, 827)[: space.axes]) % _REPORTED
            shuffled = rng.permutation(_REPORTED)
            drawn.append(track.take(index[shuffled]))
            states.append(_placed(drawn[-1], _NORMALS[places[shuffled]]))
        scenes = space.inside(np.stack([state[:, : space.axes] for state in states], axis=1))
        medians = np.array([track.median(space) for track in tracks])
        medians = space.inside(medians + np.median(space.difference(scenes, medians), axis=0))
        order = np.argsort(medians[:, 0])
        drawn, states = [drawn[n] for n in order], [states[n] for n in order]
        scenes, medians = scenes[:, order], medians[order]
        mode = int(space.squared_distance(scenes, medians).sum(axis=1).argmin())
        memory = np.stack([each.memory for each in drawn], axis=1)
        found = particles(scenes, np.full(_REPORTED, 1 / _REPORTED), mode)._replace(
            levels=np.stack([each.levels for each in drawn], axis=1),
            memory=memory if memory.size else None,
            rates=np.stack([state[:, space.axes :] for state in states], axis=1).reshape(
                -1, space.axes
            ),
        )
        return Belief({len(tracks): 1.0}, {len(tracks): found})

    def carried(self) -> dict[str, Reals]:
        parts = {"path": self.path}
        for when, tracks in (("expected", self.expected), ("tracks", self.tracks)):
            for name, values in zip(Track._fields, zip(*tracks, strict=True), strict=True):
                parts[f"{when}/{name}"] = np.stack(values)
        return parts

    def resumed(self, carried: dict[str, Reals]) -> Self:
        def tracks(when: str) -> tuple[Track, ...]:
            parts = (carried[f"{when}/{name}"] for name in Track._fields)
            return tuple(map(Track._make, zip(*parts, strict=True)))

        if carried["tracks/mean"].shape[::2] != (len(self.tracks), 2 * self.grid.space.axes):
            raise ValueError("its tracks do not fit its prior")
        return replace(
            self, expected=tracks("expected"), tracks=tracks("tracks"), path=carried["path"]
        )

    def _spread(self, track: Track) -> float:
        distances = self.grid.space.squared_distance(
            track.directions, track.median(self.grid.space)
        )
        return float(np.exp(track.log_weights) @ distances)

    def _likeliest(self, tracks: list[Track], target: int) -> list[Track]:
        """The heaviest component of each other track."""
        others = tracks[:target] + tracks[target + 1 :]
        return [track.take(track.log_weights.argmax(axis=0, keepdims=True)) for track in others]

    def _drawn(self, track: Track, rng: np.random.Generator) -> list[Track]:
        some = track.take(rng.permutation(systematic(np.exp(track.log_weights), _DRAWS, rng)))
        mean = _placed(some, rng.standard_normal((_DRAWS, track.axes)))
        mean[:, : track.axes] = self.grid.space.inside(mean[:, : track.axes])
        return [some._replace(mean=mean).take(np.array([draw])) for draw in range(_DRAWS)]

    def _averaged(self, tracks: list[Track]) -> Track:
        """Merge each component's versions into one Gaussian with their mean and covariance."""
        first, axes = tracks[0], tracks[0].axes
        if len(tracks) == 1:
            return first
        logs = np.array([track.log_weights for track in tracks])
        log_weights = np.logaddexp.reduce(logs, axis=0)
        shares, offsets = (
            np.exp(logs - log_weights),
            np.array([each.mean - first.mean for each in tracks]),
        )
        offsets[..., :axes] = self.grid.space.difference(offsets[..., :axes], np.zeros(axes))
        shift = np.einsum("dp,dpi->pi", shares, offsets)
        offsets -= shift
        moments = (
            np.array([each.covariance for each in tracks])
            + offsets[..., None] * offsets[:, :, None]
        )
        mean, covariance = first.mean + shift, np.einsum("dp,dpij->pij", shares, moments)
        mean[:, :axes] = self.grid.space.inside(mean[:, :axes])
        log_weights -= normalised(log_weights)[1]
        return first._replace(mean=mean, covariance=covariance, log_weights=log_weights)


def new_filter(
    grid: Grid, beamwidths: Reals, likelihood: Likelihood, rng: np.random.Generator
) -> Filter:
    prior, space = grid.prior, grid.space
    widest = beamwidths / _PER_BEAM[space.axes - 1]
    cells = np.prod((space.high - space.low) / (1.5 * widest))
    total = int(np.clip(cells * (6 if likelihood.own_levels else 3) / space.axes, _FEWEST, _MOST))
    quartiles = quantiles(prior, np.repeat([[0.25], [0.75]], space.axes, axis=1))
    first = np.minimum(widest, (quartiles[1] - quartiles[0]) / 8)  # no blur of a narrow prior
    tracks = tuple(
        new_track(prior, total, first, likelihood.levels, rng) for _ in range(prior.counts[0])
    )
    return Filter(grid, widest, tracks, tracks, np.zeros((0, len(tracks), space.axes)))


def _placed(track: Track, normals: Reals) -> Reals:
    """A state from each component: its angles by (P, axes) normals, and the rates that follow."""
    states, covariance = track.mean, track.covariance
    for axis in range(track.axes):  # the first columns of the Cholesky factor
        column = covariance[:, axis] / np.sqrt(np.maximum(covariance[:, axis, axis, None], 1e-300))
        states = states + column * normals[:, axis, None]
        covariance = covariance - column[:, :, None] * column[:, None]
    return states
