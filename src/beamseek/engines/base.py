"""What a posterior asks of an engine, and the steps that all engines share.

An engine works out where the targets *appear* to be if the array is as described. For an ideal
array that is the posterior. For any other, `mismatch.correction` then allows for the array's error.
Each step is worked out when it is first asked for:

    belief              the apparent posterior, of the number of targets and of their locations
    apparent(count)     its locations, given a number of targets
    correction(count)   the fits of the array's error, and the particles that are drawn from them
    given(count)        the posterior of the locations: those particles, or else the apparent one
    likeliest           `given` the likeliest count, which estimates, samples and policies all use
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Belief, Health, Hypotheses
from beamseek.distributions.summaries import summarise
from beamseek.distributions.weights import even_uniforms
from beamseek.errors import InputError
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.base import Likelihood, Misfit
from beamseek.likelihoods.fisher import Fisher
from beamseek.likelihoods.gaussian.snapshots import ComplexSnapshots
from beamseek.likelihoods.linearised import Snapshots
from beamseek.likelihoods.predictive import Draws, Gains
from beamseek.likelihoods.variances import NOISE
from beamseek.mismatch.correction import Correction, TrueChannels
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.gauss_newton import FitSetting
from beamseek.mismatch.modes import Mode
from beamseek.model.beams import Stage

Carried = dict[str, dict[str, Reals]]
"""The arrays of a saved state, with a dictionary for each part of an engine."""

_GAIN_DRAWS = 32  # over which an estimate averages the gains
_CHECKED_STAGES = 64  # the latest, which a diagnostic fits


@dataclass(frozen=True, eq=False)
class Engine(ABC):
    """One way to hold the posterior. It is a value, and does its work when it is first asked."""

    grid: Grid
    likelihood: Likelihood  # of every stage; or of none, where a filter has absorbed them
    # The measurements again, in the form that is linearised for the filter and the array's error.
    # A filter holds only the latest. For an ideal array, the other engines hold none.
    snapshots: Snapshots

    keeps_history: ClassVar[bool] = True
    """Whether old stages may be needed again."""

    learns_array_error: ClassVar[bool] = True
    """Whether its draws of the true channels follow the data, or only have the right size."""

    # From stage to stage.

    @abstractmethod
    def updated(self, history: tuple[Stage, ...], rng: np.random.Generator) -> "Engine":
        """After the last stage of the `history`."""

    def for_a_long_run(self, history: tuple[Stage, ...]) -> "Engine":
        """The same posterior, in the engine that would hold it after many more stages."""
        return self

    def predicted(self, elapsed_s: float) -> "Engine":
        """After some time."""
        raise InputError("predict needs moving targets; give the prior motion=Motion(...)")

    # Where the targets appear to be.

    @property
    @abstractmethod
    def belief(self) -> Belief:
        """For every number of targets."""

    @property
    def health(self) -> Health | None:
        """Of the sampler, where it made the belief."""
        return self.belief.health

    def apparent(self, count: int) -> Hypotheses:
        """The belief given this many targets."""
        return self.belief.hypotheses[count]

    @cached_property
    def count(self) -> int:
        """The likeliest number of targets above zero: what there is to point beams at."""
        belief = self.belief
        return max(belief.hypotheses, key=belief.probabilities.__getitem__, default=1)

    @property
    def has_found_targets(self) -> bool:
        """Whether no better fit is likely to turn up. One target's mode is the best there is."""
        return self.grid.prior.counts[-1] == 1 or self._is_within_a_beam

    # The posterior.

    @abstractmethod
    def new_correction(self, count: int) -> Correction:
        """Fit the array's error, and allow for it. It is asked only of an array that has one."""

    def correction(self, count: int) -> Correction | None:
        """`new_correction`, which is made only once; None for an ideal array."""
        if self.likelihood.radar.mismatch == 0:
            return None
        if count not in self._corrections:
            self._corrections[count] = self.new_correction(count)
        return self._corrections[count]

    def given(self, count: int) -> Hypotheses:
        """The posterior of the locations of this many targets."""
        correction = self.correction(count)
        hypotheses = self.apparent(count) if correction is None else correction.hypotheses
        return self.grid.on_cells(hypotheses) if self.grid.fixed else hypotheses

    @cached_property
    def likeliest(self) -> Hypotheses:
        return self.given(self.count)

    @property
    def robust(self) -> bool:
        """Whether faint modes lie everywhere, so that a median must stand in for the mean."""
        return self.likelihood.has_outliers

    def rates(self) -> Reals | None:
        """(L, dimensions): how much each coordinate changes in a second, if the targets move."""
        return None

    # The gains and the channels.

    @abstractmethod
    def expected_gains(
        self,
        hypotheses: Hypotheses,
        index: Integers,
        locations: Reals,
        uniforms: Reals | None,
    ) -> Gains:
        """For some of the `hypotheses`, if they appear at `locations` and the array is nominal.

        Variances that they lack are drawn by the `uniforms`, or without those are the likeliest.
        """

    def draws(
        self, count: int, index: Integers, locations: Reals, rng: np.random.Generator | None
    ) -> Draws:
        """For the hypotheses of `given(count)` at `index`, placed at `locations` in their cells.

        Without `rng` their variances are evenly spread, and their channels are the best guesses.
        """
        uniforms = even_uniforms(len(index)) if rng is None else rng.random(len(index))
        correction = self.correction(count)
        if correction is None:
            apparent = self.apparent(count)
            gains = self.expected_gains(apparent, index, locations, uniforms)
            return Draws(locations, apparent.visible(index), gains, None)

        true = correction.channels(index, rng)
        locations = correction.in_table(index, locations)
        gains = self._gains_through(true, correction, index, uniforms)
        gains, channels = gains.turned(true.channels, self.grid.steering.channels_at(locations))
        return Draws(locations, correction.hypotheses.visible(index), gains, channels)

    def mean_gains(self) -> tuple[Complexes, float]:
        """The gains' means, and the mismatch within a snapshot as its mean amplitude squared."""
        hypotheses = self.likeliest
        index = hypotheses.in_pairs(_GAIN_DRAWS)
        gains = self.draws(self.count, index, hypotheses.locations(index), None).gains
        amplitude = float(np.sqrt(gains.mismatch).sum()) / len(index)
        return gains.mean.sum(axis=0) / len(index), amplitude**2

    # What the diagnostics test.

    @abstractmethod
    def misfit(self) -> Misfit:
        """What the best fit leaves of the measurements, where the likelihood `can_test_fit`."""

    @abstractmethod
    def sigmas_beyond_ends(self) -> Reals:
        """(2, dimensions): how far beyond each end of each range the measurements put a target.

        It is in standard deviations, and is positive only if the posterior lies against that end.
        """

    def array_error_fit(self, history: tuple[Stage, ...]) -> ErrorFit:
        """What the latest stages say of the array's error, whatever mismatch the user gave."""
        apparent = self.apparent(self.count)
        best = np.array([apparent.mode])
        locations = apparent.locations(best)
        gains = self.expected_gains(apparent, best, locations, None)
        setting = FitSetting.of(self.likelihood, self.count, learnt=True)
        snapshots = self.likelihood.snapshots(with_channel=True).with_stages(latest_stages(history))
        return Mode.each_near(setting, snapshots, locations, gains)[0].fit

    # The bound.

    def require_fisher_information(self) -> None:
        """Refuse, if this set-up has none."""
        self.likelihood.require_fisher_information(of_past_stages=True)

    def fisher_information(self) -> Fisher:
        """The Bayesian Fisher matrix, for the likeliest count and any next beams."""
        fisher = self.likelihood.fisher_information(lambda: self.likeliest, self.grid)
        densities = self.grid.space.given_densities
        for axis, density in densities.items():
            hypotheses = self.likeliest
            curvatures = density.curvature(hypotheses.points[hypotheses.tuples, axis])
            places = axis * fisher.targets + np.arange(fisher.targets)
            fisher.posterior_part[places, places] += hypotheses.weights @ curvatures
        return fisher.semidefinite() if self.likelihood.stages or densities else fisher

    # Saving.

    @property
    @abstractmethod
    def held_stages(self) -> int:
        """How many of the latest stages a saved state must hold beside what is `carried`."""

    @abstractmethod
    def carried(self) -> Carried:
        """What a saved state must keep."""

    @abstractmethod
    def resumed(self, carried: Carried, history: tuple[Stage, ...], held: int) -> "Engine":
        """From this engine of no stages, the one that was saved."""

    @property
    def _is_within_a_beam(self) -> bool:
        summary = summarise(self.apparent(self.count), self.grid.space, robust=True)
        return bool(np.all(summary.std < self.grid.steering.beamwidths))

    @cached_property
    def _corrections(self) -> dict[int, Correction]:
        return {}

    def _allowing_for_ghosts(
        self, correction: Correction, log_variances: Reals, stages: int
    ) -> Correction:
        """Given the likeliest L + 2 log variances, and the stages in which a target could show.

        With a known noise, fluctuating gains all have the prior's variance, so that none is faint.
        """
        radar = self.likelihood.radar
        equally_strong = self.snapshots.fluctuating and radar.noise_variance is not None
        if correction.apparent.targets == 1 or equally_strong:
            return correction
        variances = np.exp(log_variances)
        under_noise = variances[NOISE] / (stages * radar.rx_chains * radar.power)
        recounted = self.likelihood.recounts_array_error or self.grid.prior.motion is not None
        return correction.allowing_for_ghosts(variances[:NOISE], under_noise, recounted=recounted)

    @property
    def _snapshots_of_gains(self) -> ComplexSnapshots | None:
        """The snapshots, if they show the gains. What power readings show is in the variances."""
        snapshots = self.snapshots
        return (
            snapshots if isinstance(snapshots, ComplexSnapshots) and len(snapshots.rows) else None
        )

    def _gains_through(
        self, true: TrueChannels, correction: Correction, index: Integers, uniforms: Reals
    ) -> Gains:
        """Given the channels that were fitted to the data, and otherwise the nominal ones."""
        snapshots = self._snapshots_of_gains
        if snapshots is not None and true.have_variances:
            responses = snapshots.responses_to(true.channels)
            return snapshots.gains(responses, true.signals, true.noises, np.zeros(len(index)))
        appearances = correction.appearances(index)
        gains = self.expected_gains(correction.hypotheses, index, appearances, uniforms)
        if snapshots is None or not true.fitted.any():
            return gains
        responses = snapshots.responses_to(true.channels)
        noises = np.where(np.isnan(true.noises), gains.noise, true.noises)
        better = snapshots.gains(responses, gains.signal, noises, gains.mismatch)
        if true.fitted.all():
            return better
        parts = zip(better, gains, strict=True)
        return Gains._make(np.where(true.fitted, new.T, old.T).T for new, old in parts)


def latest_stages(history: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """Those that a diagnostic fits."""
    return history[-_CHECKED_STAGES:]
