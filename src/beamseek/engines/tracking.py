"""Moving targets, with a joint posterior over their locations and rates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.summaries import summarise
from beamseek.distributions.weights import systematic_resample
from beamseek.engines.base import Carried
from beamseek.engines.filtering import FilterEngine, Memory, no_memory
from beamseek.gaussian_sum.filter import Step
from beamseek.gaussian_sum.mixture import BLOCKED, HELD, Mixture, in_order, merged
from beamseek.hints import Reals
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.fisher import Fisher, weighted_batch
from beamseek.mismatch.correction import Correction, along_track
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.sensitivity import Sensitivity
from beamseek.model.beams import Stage

_LONGEST_S = 1e12  # any track is lost long before, and its variances stay finite
_RATE_DRAWS = 256  # whose median stands for that of all
_JOINT_DRAWS = 2000  # from the several independent tracks of a version 2 state


@dataclass(frozen=True, eq=False)
class Tracker(FilterEngine):
    keeps_history = False
    learns_array_error = False

    @classmethod
    def empty(cls, likelihood: Likelihood, grid: Grid) -> Self:
        # An unknown noise would hide the errors of a supposedly ideal array, so they are fitted.
        flawed = likelihood.radar.mismatch != 0 or likelihood.radar.noise_variance is None
        memory = no_memory(likelihood)
        if flawed:
            sensitivity = Sensitivity.none(likelihood, memory.filter.mixture)
            memory = memory._replace(sensitivity=sensitivity)
        return cls(grid, likelihood, likelihood.snapshots(with_channel=flawed), memory, memory)

    def predicted(self, elapsed_s: float) -> Self:
        later = self.now.filter.predicted(min(elapsed_s, _LONGEST_S))
        return self.closed(self.now._replace(filter=later))

    def with_array_error(self, step: Step | None, history: tuple[Stage, ...]) -> Memory:
        sensitivity = self.before.sensitivity
        if sensitivity is None or step is None:
            return self.now
        elapsed_s = self.before.filter.elapsed_s or 0.0
        sensitivity = sensitivity.updated(step, elapsed_s, self.snapshots)
        return self.now._replace(sensitivity=sensitivity)

    def new_correction(self, count: int) -> Correction:
        current = self.now.filter
        sensitivity = self.now.sensitivity
        assert sensitivity is not None
        mixture = current.updated_mixture
        of_coordinates = sensitivity.of_coordinates(mixture, current.elapsed_s or 0.0)
        correction = along_track(self.apparent(count), sensitivity.fit, of_coordinates, self.grid)
        log_variances = mixture.mean[mixture.log_weights.argmax(), mixture.variances]
        return self._allowing_for_ghosts(correction, log_variances, stages=1)

    def array_error_fit(self, history: tuple[Stage, ...]) -> ErrorFit:
        """To the innovations of the whole track."""
        assert self.now.sensitivity is not None
        return self.now.sensitivity.fitted(None)

    @property
    def robust(self) -> bool:
        """A target may always have jumped."""
        return True

    @property
    def has_found_targets(self) -> bool:
        return self._is_within_a_beam

    def rates(self) -> Reals:
        """The medians."""
        hypotheses = self.likeliest
        rates = hypotheses.rates(hypotheses.in_pairs(_RATE_DRAWS))
        rates.sort(axis=0)
        return np.asarray((rates[_RATE_DRAWS // 2 - 1] + rates[_RATE_DRAWS // 2]) / 2)

    def require_fisher_information(self) -> None:
        self.likelihood.require_fisher_information(of_past_stages=False)

    def fisher_information(self) -> Fisher:
        """What the past knows of each coordinate is the inverse of its variance in the filter."""
        hypotheses = self.likeliest
        batch, weights, index = weighted_batch(hypotheses, self.grid.virtual, 1)
        gains = self.expected_gains(hypotheses, index, hypotheses.locations(index), None)
        fisher = self.likelihood.next_fisher_information(batch, weights, gains)
        stds = summarise(hypotheses, self.grid.space, robust=True).std.T.ravel()
        places = np.arange(len(stds))
        fisher.posterior_part[places, places] = 1 / (stds**2 + 1e-30)
        return fisher

    def resumed(self, carried: Carried, history: tuple[Stage, ...], held: int) -> Self:
        if "filter" in carried:
            return super().resumed(carried, history, held)
        return self._from_version_2(carried.get("engine", {}), history)

    def _from_version_2(self, tracks: dict[str, Reals], history: tuple[Stage, ...]) -> Self:
        """It has a Gaussian sum over angles and rates for each target, and the path so far.

        The variances and the array's error are learnt again, from the stages along that path.
        """
        rng = np.random.default_rng(0)
        path = tracks["path"]
        joint = _joined_tracks(self.now.filter.mixture, tracks, rng)
        leader = joint.take(np.zeros(1, int))
        places = joint.coordinates.ravel()
        known = min(len(history), len(path))
        engine = self
        for done, (stage, points) in enumerate(zip(history[-known:], path[-known:], strict=False)):
            on_path = _with_variances_of(leader, engine.now.filter.updated_mixture)
            on_path.mean[0, joint.coordinates] = points[np.argsort(points[:, 0])]
            on_path.status[:] = HELD
            # Earlier stages had more say, as if the information had grown evenly from almost none.
            on_path.covariance[0, places, places] *= known / (done + 0.1)
            engine = engine._with_mixture(on_path).updated((stage,), rng)
        return engine._with_mixture(_with_variances_of(joint, engine.now.filter.updated_mixture))

    def _with_mixture(self, mixture: Mixture) -> Self:
        changed = replace(self.now.filter, updated_mixture=mixture)
        return self.closed(self.now._replace(filter=changed))


def _joined_tracks(start: Mixture, tracks: dict[str, Reals], rng: np.random.Generator) -> Mixture:
    """One Gaussian sum over all targets, with the variances of the `start`."""
    mean = tracks["tracks/mean"]
    covariance = tracks["tracks/covariance"]
    log_weights = tracks["tracks/log_weights"]
    if mean.shape[::2] != (start.targets, 2 * start.dimensions):
        raise ValueError("its tracks do not fit its prior")
    total = len(mean[0]) if len(mean) == 1 else _JOINT_DRAWS
    joint = start.take(np.zeros(total, int))._replace(log_weights=np.zeros(total))
    for target, places in enumerate(np.hstack([start.coordinates, start.rates])):
        if start.targets == 1:
            index = np.arange(total)
            joint.log_weights[:] = log_weights[0]
        else:
            index = rng.permutation(systematic_resample(np.exp(log_weights[target]), total, rng))
        joint.mean[:, places] = mean[target, index]
        joint.covariance[:, places[:, None], places] = covariance[target, index]
        joint.status[:, target] = np.where(tracks["tracks/blocked"][target, index], BLOCKED, HELD)
    return merged(in_order(joint), np.zeros(start.mean.shape[1])).normalised()


def _with_variances_of(mixture: Mixture, other: Mixture) -> Mixture:
    """A copy, with the log variances of the `other`'s first component."""
    result = mixture.take(np.arange(len(mixture.mean)))
    places = mixture.variances
    result.mean[:, places] = other.mean[0, places]
    result.covariance[:, places[:, None], places] = other.covariance[0, places[:, None], places]
    return result
