"""Still targets: a linear model of the measurements about each live mode of the posterior.

With changing gains the measurements are bilinear in the gains and the true channels. About one
guess of the channels they are linear, once each snapshot's own gains are projected out, and they
then add up to a statistic of fixed size. That form holds only near the guess. So each mode has its
own, and the guess is first moved to the channels that fit best.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from beamseek.distributions.hypotheses import Survey
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.linearised import (
    RESIDUAL,
    Expansion,
    Linearised,
    Snapshots,
    variance_columns,
)
from beamseek.likelihoods.predictive import Gains
from beamseek.likelihoods.variances import NOISE, VariancePrior
from beamseek.mismatch.array_error import CIRCULAR, ErrorPrior, Response, error_prior
from beamseek.mismatch.fit import TYPICAL_MISMATCH, ErrorFit
from beamseek.mismatch.linear_model import LinearModel, linearised_in_channels, no_evidence
from beamseek.model.steering import Steering

_MOST_STEPS = 5  # most modes settle in one or two
_LONGEST_STEP = 0.7  # a relative change of the channels, beyond which their linear form misleads
_LONGEST_MOVE = 1 / 3  # beamwidths in one step, so that a mode cannot leap to another lobe
_LONGEST_LOG_STEP = 4.0  # of a variance, which is 17 dB
_SETTLED = 0.04  # a relative change of the channels, whose square no longer matters
_SETTLED_LOG = 0.4  # likewise, of a log variance
_LOG_STD = 2.0  # of a vague prior about the guess of an unknown log variance, or of a phase
_HOPELESS = 25.0  # nats of rough evidence below the best mode
_CARRIED = ("channels", "log_variances", "origin", "origin_channels")
_NEAR = 0.2  # beamwidths, over which a response is nearly linear
_PEAK_RADIUS = 0.4  # beamwidths within which a peak has no higher point


class FitSetting(NamedTuple):
    """What all modes of a run share."""

    steering: Steering
    prior: ErrorPrior
    variances: VariancePrior
    noise_std: float  # as in `ErrorFit`
    typical_mismatch: float  # at which a mode is climbed to

    @classmethod
    def of(cls, likelihood: Likelihood, count: int, *, learnt: bool = False) -> Self:
        """For `count` targets. If `learnt`, so is the mismatch, whatever the radar says."""
        steering = likelihood.virtual.steering
        mismatch = likelihood.radar.mismatch
        variances = likelihood.variance_prior(count, fitting_array_error=True)
        known = not variances.covariance[NOISE:, NOISE:].any()
        return cls(
            steering,
            error_prior(steering, None if learnt else mismatch),
            variances,
            noise_std=likelihood.noise_scale_std(known=known),
            typical_mismatch=mismatch or TYPICAL_MISMATCH,
        )

    @property
    def unknown(self) -> Reals:
        """(L + 2,): one for each log variance that a mode must find, and otherwise zero."""
        return np.sign(self.variances.covariance.diagonal())


class _Solution(NamedTuple):
    """The best fit of the linear model, at a typical mismatch."""

    offsets: Reals  # (L, dimensions)
    errors: Complexes  # (L, N): relative, and with the change that the offsets make
    nuisances: Reals
    absorbed: float  # the degrees of freedom that it takes up: the trace of its hat matrix
    log_evidence: float


@dataclass(frozen=True, eq=False)
class Mode:
    """One peak of the posterior, with all measurements linearised about a guess of the channels.

    `near` climbs to the peak, and `extended` adds later stages. `fit` is then the posterior of the
    locations and of the array's error, near that peak.
    """

    setting: FitSetting
    locations: Reals  # (L, dimensions)
    channels: Complexes  # (L, N): the guess of the true ones
    log_variances: Reals  # (L + 2,)
    linear_model: LinearModel  # on the channels themselves
    origin: Reals  # (L, dimensions): where its oldest rows were linearised
    origin_channels: Complexes  # (L, N): and about which channels
    apparent: Reals  # (L, dimensions): the peak of the apparent posterior that it was started from

    @cached_property
    def response(self) -> Response:
        return Response(self.setting.steering, self.locations, self.channels)

    @cached_property
    def fit(self) -> ErrorFit:
        setting = self.setting
        return ErrorFit(
            self.response, self._relative, setting.prior, setting.noise_std, self._prior_stds
        )

    @property
    def rough_log_evidence(self) -> float:
        """Quicker than the fit's, and enough to tell a hopeless mode."""
        return self._solution.log_evidence

    @cached_property
    def without_errors(self) -> tuple[Reals, Complexes]:
        """For an estimate that ignores the errors: its covariance, and its sensitivity to them.

        That estimate is the least-squares one, (G_φᵀ G_φ)⁻¹ G_φᵀ r, so an error ε moves it by J ε
        with J = (G_φᵀ G_φ)⁻¹ G_φᵀ G. The nuisances and a vague prior go with G_φ.
        """
        linear_model = self._relative
        size = self.locations.size
        columns = np.column_stack(
            [
                self.response.by_coordinate(linear_model.rows) * self._prior_stds,
                linear_model.nuisance_columns,
            ]
        )
        inverse = np.linalg.inv(_with_ridge(columns.T @ columns))[:size] * self._prior_stds[:, None]
        return inverse[:, :size] * self._prior_stds, np.tensordot(
            inverse @ columns.T, linear_model.rows, 1
        )

    @property
    def noise_variance(self) -> float:
        return float(np.exp(self.log_variances[NOISE]))

    def is_narrower_than(self, beamwidths: float) -> bool:
        """Whether the noise alone leaves every standard deviation under that."""
        return bool(
            np.all(self.without_errors[0].diagonal() < (beamwidths * self._prior_stds) ** 2)
        )

    def is_near(self, locations: Reals) -> bool:
        """Whether its linear form holds at these (L, dimensions) locations."""
        return _are_near(locations, self.locations, self.setting.steering)

    def stands_for(self, peak: Reals) -> bool:
        """Whether a fit from this peak of the apparent posterior would only find it again."""
        return self.is_near(peak) or _are_near(peak, self.apparent, self.setting.steering)

    @property
    def has_moved(self) -> bool:
        """Whether linearising its oldest rows again would change the fit."""
        return _relative_size(self.channels - self.origin_channels, self.channels) > _SETTLED

    def extended(self, snapshots: Snapshots) -> Self:
        """With later snapshots, which are linearised where they and the earlier ones fit best."""
        mode = self
        locations, channels = self._moved()
        tangents = self.response.tangents * self.response.scale[:, None]
        for _ in range(_MOST_STEPS):
            later = _linearised(self.setting, snapshots, channels, self.log_variances)[0]
            linear_model = self.linear_model.joined(later).compressed(channels, tangents)
            mode = replace(self, locations=locations, channels=channels, linear_model=linear_model)
            locations, channels = mode._moved()
            if _relative_size(channels - mode.channels, channels) < _SETTLED / 2:
                break
        return mode

    def fitted_again(self, snapshots: Snapshots) -> Self:
        """To all these snapshots, from where it is now. It has one target, so no phase matters."""
        mode = self.near(self.setting, snapshots, self.locations, np.zeros(1), self.log_variances)
        return replace(mode, apparent=self.apparent)

    @property
    def _prior_stds(self) -> Reals:
        """The standard deviation of a vague prior on each coordinate: flat over a narrow mode."""
        return np.tile(self.setting.steering.beamwidths, len(self.locations))

    @cached_property
    def _relative(self) -> LinearModel:
        """The linear model about the nominal channels, in relative errors."""
        response = self.response
        linear_model = self.linear_model.compressed(
            self.channels, response.tangents * response.scale[:, None]
        )
        values = linear_model.values - linear_model.predicted(response.channels)
        return linear_model._replace(rows=linear_model.rows * response.scale.conj(), values=values)

    @cached_property
    def _solution(self) -> _Solution:
        """Write r = A u + noise, with the offsets, nuisances and errors in a standard normal u.

        Then r ~ N(0, S) with S = I + A Aᵀ, which gives the evidence, and u has the mean Aᵀ S⁻¹ r.
        """
        linear_model = self._relative
        response = self.response
        std = np.sqrt(self.setting.typical_mismatch)
        white = response.by_error(linear_model.rows, CIRCULAR)[0]
        parts = (
            response.by_coordinate(linear_model.rows) * self._prior_stds,
            linear_model.nuisance_columns,
            std * white,
        )
        columns = np.column_stack(parts)
        covariance = _with_ridge(columns @ columns.T)
        inverse = np.linalg.inv(covariance)
        score = inverse @ linear_model.values
        coordinates, nuisances, errors = (part.T @ score for part in parts)
        offsets = (coordinates * self._prior_stds).reshape(self.locations.shape)
        errors = response.errors(std * errors[None], np.zeros((1, 0)), CIRCULAR)[0]
        errors += np.einsum("la,lan->ln", offsets, response.tangents)
        misfit = (
            score @ linear_model.values
            + linear_model.spare_energy
            + np.linalg.slogdet(covariance)[1]
        )
        return _Solution(
            offsets,
            errors,
            nuisances,
            len(score) - inverse.trace(),
            linear_model.log_constant - misfit / 2,
        )

    def _moved(self) -> tuple[Reals, Complexes]:
        """The locations and channels of the best fit, or as far towards them as the form holds."""
        solution = self._solution
        response = self.response
        change = response.channels + response.scale * solution.errors - self.channels
        stride = min(1.0, _LONGEST_STEP / (_relative_size(change, self.channels) + 1e-300))
        furthest = _LONGEST_MOVE * self.setting.steering.beamwidths
        offsets = np.clip(stride * solution.offsets, -furthest, furthest)
        return self.locations + offsets, self.channels + stride * change

    def _refitted(self, snapshots: Snapshots, local: Linearised) -> tuple[Self, Linearised] | None:
        """Linearised again at the best fit, or None if that would change too little.

        The channels take a Gauss–Newton step. The log variances take a step of Fisher scoring,

            (I + Xᵀ X + Mᵀ M)⁻¹ (Xᵀ r + score that the fit has `absorbed`)

        where X and r are the variance rows and their residuals, and M is the variances' part of the
        mean rows. As in REML, the last term makes up for the noise that the fit has explained.
        """
        locations, channels = self._moved()
        count = len(locations)
        variances = count + 2
        prior_stds = _LOG_STD * self.setting.unknown
        logs, phases = np.split(_LOG_STD * self._solution.nuisances, [variances])
        rows = local.variance_rows[0, :, variance_columns(count)] * prior_stds
        score = rows.T @ local.variance_rows[0, :, RESIDUAL]
        score -= self._solution.absorbed / 2 * local.weight_slope[0, -variances:] * prior_stds
        in_means = self.linear_model.nuisance_columns[:, :variances]
        information = _with_ridge(rows.T @ rows + in_means.T @ in_means)
        step = prior_stds * np.linalg.solve(information, score) + logs * self.setting.unknown
        step = np.clip(step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        channels = channels * np.exp(1j * np.clip(phases, -_LONGEST_STEP, _LONGEST_STEP))[:, None]
        if (
            _relative_size(channels - self.channels, channels) < _SETTLED
            and np.abs(step).max() < _SETTLED_LOG
        ):
            return None
        log_variances = self.log_variances + step
        mode, local = self._at(self.setting, snapshots, locations, channels, log_variances)
        return replace(mode, apparent=self.apparent), local

    @classmethod
    def _at(
        cls,
        setting: FitSetting,
        snapshots: Snapshots,
        locations: Reals,
        channels: Complexes,
        log_variances: Reals,
    ) -> tuple[Self, Linearised]:
        """With all these snapshots linearised about one point."""
        linear_model, local = _linearised(setting, snapshots, channels, log_variances)
        return cls._of(setting, locations, channels, log_variances, linear_model), local

    @classmethod
    def _of(
        cls,
        setting: FitSetting,
        locations: Reals,
        channels: Complexes,
        log_variances: Reals,
        linear_model: LinearModel,
    ) -> Self:
        """Where all rows were linearised about this one point."""
        return cls(
            setting,
            locations,
            channels,
            log_variances,
            linear_model,
            origin=locations,
            origin_channels=channels,
            apparent=locations,
        )

    @classmethod
    def near(
        cls,
        setting: FitSetting,
        snapshots: Snapshots,
        locations: Reals,
        phases: Reals,
        log_variances: Reals,
    ) -> Self:
        """By Gauss–Newton steps from the nominal channels. The phases matter for power alone."""
        channels = Response(setting.steering, locations).channels * np.exp(1j * phases)[:, None]
        log_variances = setting.variances.near(log_variances)
        if not snapshots.measurements:
            nothing = no_evidence(*channels.shape)
            return cls._of(setting, locations, channels, log_variances, nothing)
        mode, local = cls._at(setting, snapshots, locations, channels, log_variances)
        for _ in range(_MOST_STEPS):
            if (better := mode._refitted(snapshots, local)) is None:
                break
            mode, local = better
        return mode

    @classmethod
    def each_near(
        cls, setting: FitSetting, snapshots: Snapshots, locations: Reals, gains: Gains
    ) -> list[Self]:
        """One for each of the (T, L, dimensions) locations, starting from these gains."""
        if not snapshots.fluctuating:
            gains = gains._replace(signal=gains.powers)
        starts = zip(locations, np.angle(gains.mean), gains.log_variances, strict=True)
        return [cls.near(setting, snapshots, *start) for start in starts]

    def carried(self) -> dict[str, Reals]:
        own = {name: getattr(self, name) for name in _CARRIED}
        return (
            {"directions": self.locations, "apparent": self.apparent}
            | own
            | self.linear_model.carried()
        )

    @classmethod
    def resumed(cls, setting: FitSetting, carried: dict[str, Reals]) -> Self:
        return cls(
            setting,
            locations=carried["directions"],
            apparent=carried.get("apparent", carried["directions"]),
            linear_model=LinearModel.resumed(carried),
            **{name: carried[name] for name in _CARRIED},
        )


def pruned(modes: list[Mode]) -> list[Mode]:
    """Those that have any hope, best first, and only one for each peak that they climbed."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.rough_log_evidence):
        hopeless = kept and mode.rough_log_evidence < kept[0].rough_log_evidence - _HOPELESS
        if not hopeless and not any(other.is_near(mode.locations) for other in kept):
            kept.append(mode)
    return kept


def _linearised(
    setting: FitSetting, snapshots: Snapshots, channels: Complexes, log_variances: Reals
) -> tuple[LinearModel, Linearised]:
    """The snapshots, linearised about these `channels`.

    The nuisances are the changes of the log variances and of each channel's common phase, in units
    of `_LOG_STD`, so that their prior is a standard normal.
    """
    assert snapshots.channel is not None
    responses = (channels @ snapshots.channel.T)[None]
    count = len(channels)
    about = Expansion(
        responses=responses,
        perturbations=responses[:, :, None],
        log_variances=log_variances[None].copy(),
        unfound=np.zeros((1, count)),
        spread_power=np.zeros(snapshots.measurements),
    )
    local, rows = linearised_in_channels(snapshots, about)
    residual = local.mean_rows[0, :, RESIDUAL]
    along = np.einsum("rln,ln->rl", rows, channels.conj())
    # Rounding must not give a column to a nuisance that has no bearing on the rows.
    phases = along.imag * (np.abs(along.imag) > 1e-9 * np.abs(rows).max(initial=0))
    by_variance = local.mean_rows[0, :, variance_columns(count)] * setting.unknown
    linear_model = LinearModel(
        rows=rows,
        nuisance_columns=_LOG_STD * np.column_stack([by_variance, phases]),
        values=residual + along.real.sum(axis=1),
        spare_energy=max(local.energy[0] - residual @ residual, 0.0),
        degrees_of_freedom=local.degrees_of_freedom[0],
        log_constant=local.value[0] + local.energy[0] / 2,
    )
    return linear_model, local


def _are_near(first: Reals, second: Reals, steering: Steering) -> bool:
    apart = steering.space.difference(first, second)
    return bool(np.all(np.abs(apart) < _NEAR * steering.beamwidths))


def _with_ridge(gram: Reals) -> Reals:
    """Plus the identity, or more where rounding would swamp that."""
    return np.asarray(gram + max(1.0, 1e-14 * gram.trace()) * np.eye(len(gram)))


def _relative_size(change: Complexes, channels: Complexes) -> float:
    return float(
        np.max(np.linalg.norm(change, axis=1) / (np.linalg.norm(channels, axis=1) + 1e-300))
    )


def peaks_of(survey: Survey, steering: Steering, depth: float, most: int) -> Integers:
    """The highest places that have no higher one near, down to `depth` nats."""
    locations, log_densities = survey
    space = steering.space
    beamwidths = steering.beamwidths
    order = np.argsort(-log_densities, kind="stable")
    order = order[log_densities[order] > log_densities[order[0]] - depth]
    places = (locations[order] / (_PEAK_RADIUS * beamwidths)).reshape(len(order), -1)
    periods = np.full(space.dimensions, np.inf)
    for axis, period in space.periods.items():
        periods[axis] = period / (_PEAK_RADIUS * beamwidths[axis])
    return np.asarray(order[_first_apart(places, np.tile(periods, locations.shape[1]), most)])


@kernel
def _first_apart(places: Reals, periods: Reals, most: int) -> Integers:
    """The first points that are further than one, in some coordinate, from all earlier ones."""
    found = np.empty(most, np.int64)
    known = 0
    for p in range(len(places)):
        near = False
        for q in range(p):
            near = True
            for i in range(places.shape[1]):
                apart = abs(places[p, i] - places[q, i])
                near = near and min(apart, periods[i] - apart) < 1
            if near:
                break
        if not near:
            found[known] = p
            known += 1
            if known == most:
                break
    return found[:known]
