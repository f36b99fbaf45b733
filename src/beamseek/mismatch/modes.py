"""Still targets: a linear model of the measurements about each live mode of the posterior.

With changing gains the measurements are bilinear in the gains and the true channels. About one
guess of the channels they are linear, once each snapshot's own gains are projected out, and they
then add up to a statistic of fixed size. That form holds only near the guess. So each mode has its
own, and the guess is first moved to the channels that fit best.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from beamseek.distributions.hypotheses import Survey
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods import likelihood_for
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.linearised import (
    RESIDUAL,
    Expansion,
    Linearised,
    Snapshots,
)
from beamseek.likelihoods.predictive import Gains
from beamseek.likelihoods.variances import NOISE, NONE, VariancePrior
from beamseek.mismatch.array_error import ErrorPrior, Response, as_complex, as_real, error_prior
from beamseek.mismatch.fit import TYPICAL_MISMATCH, ErrorFit
from beamseek.mismatch.linear_model import LinearModel, linearised_in_channels, no_evidence
from beamseek.model.coordinates import short_way
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.steering import Steering
from beamseek.model.virtual import VirtualArray
from beamseek.numerics import factorise_with_ridge, inverse_of_factor, solve, square

_MOST_STEPS = 5  # most modes settle in one or two
_LONGEST_STEP = 0.7  # a relative change of the channels, beyond which their linear form misleads
_LONGEST_MOVE = 1 / 3  # beamwidths in one step, so that a mode cannot leap to another lobe
_LONGEST_LOG_STEP = 4.0  # of a variance, which is 17 dB
_SETTLED = 0.04  # a relative change of the channels, whose square no longer matters
_SETTLED_LOG = 0.4  # likewise, of a log variance
_LOG_STD = 2.0  # of a vague prior about the guess of an unknown log variance, or of a phase
_HOPELESS = 25.0  # nats of rough evidence below the best mode
_FEW_ROWS = 72  # which are quicker to fit as they are than to compress first
_CARRIED = ("channels", "log_variances", "origin", "origin_channels")
_NEAR = 0.2  # beamwidths, over which a response is nearly linear
_PEAK_RADIUS = 0.4  # beamwidths within which a peak has no higher point


class FitSetting(NamedTuple):
    """What all modes of a run share."""

    steering: Steering
    prior: ErrorPrior
    variances: VariancePrior
    noise_std: float  # as in `ErrorFit`
    typical_stds: Reals  # as `ErrorPrior.element_stds`, for the error at which a mode is climbed to
    coordinate_stds: Reals  # (L·dimensions,): of a vague prior, which is flat over a narrow mode
    unknown: Reals  # (L + 2,): one for each log variance that a mode must find, and otherwise zero

    @classmethod
    def of(cls, likelihood: Likelihood, count: int, *, learnt: bool = False) -> "FitSetting":
        """For `count` targets. If `learnt`, so is the mismatch, whatever the radar says."""
        return cls._shared(likelihood.radar, likelihood.prior, likelihood.virtual, count, learnt)

    @classmethod
    @lru_cache(maxsize=16)
    def _shared(
        cls, radar: Radar, targets: Prior, virtual: VirtualArray, count: int, learnt: bool
    ) -> Self:
        likelihood = likelihood_for(radar, targets, virtual)
        steering = likelihood.virtual.steering
        mismatch = likelihood.radar.mismatch
        variances = likelihood.variance_prior(count, fitting_array_error=True)
        known = not variances.covariance[NOISE:, NOISE:].any()
        prior = error_prior(steering, None if learnt else mismatch)
        return cls(
            steering,
            prior,
            variances,
            noise_std=likelihood.noise_scale_std(known=known),
            typical_stds=np.sqrt(mismatch or TYPICAL_MISMATCH) * prior.element_stds[0],
            coordinate_stds=np.tile(steering.beamwidths, count),
            unknown=np.sign(variances.covariance.diagonal()),
        )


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
        return Response.at(self.setting.steering, self.locations, self.channels)

    @cached_property
    def fit(self) -> ErrorFit:
        setting = self.setting
        response = self.response
        relative = self._relative
        if len(relative.values) > _FEW_ROWS:
            change = (self.channels - response.channels) / response.scale
            relative = relative.compressed(change, response.tangents)
        return ErrorFit(
            response, relative, setting.prior, setting.noise_std, setting.coordinate_stds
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
        stds = self.setting.coordinate_stds
        size = len(stds)
        columns = self._few_columns
        factor = columns.T @ columns
        factorise_with_ridge(factor)
        root = inverse_of_factor(factor)
        inverse = (root[:, :size] * stds).T @ root
        sensitivity = inverse @ columns.T @ as_real(self._relative.rows)
        return inverse[:, :size] * stds, as_complex(sensitivity, self.channels.shape)

    @property
    def noise_variance(self) -> float:
        return float(np.exp(self.log_variances[NOISE]))

    def is_narrower_than(self, beamwidths: float) -> bool:
        """Whether the noise alone leaves every standard deviation under that."""
        most = beamwidths * self.setting.coordinate_stds
        return bool((self.without_errors[0].diagonal() < most**2).all())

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
        tangents = self.response.tangents * self.response.scale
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

    @cached_property
    def _relative(self) -> LinearModel:
        """The linear model about the nominal channels, in relative errors."""
        response = self.response
        model = self.linear_model
        values = model.values - model.predicted(response.channels)
        return model._replace(rows=model.rows * response.scale.conj(), values=values)

    @cached_property
    def _few_columns(self) -> Reals:
        """What the coordinates and the nuisances do to its rows, if they are standard normals."""
        model = self._relative
        by_coordinate = self.response.by_coordinate(model.rows) * self.setting.coordinate_stds
        return np.concatenate([by_coordinate, model.nuisance_columns], axis=1)

    @cached_property
    def _solution(self) -> _Solution:
        """Write r = A u + noise, with the offsets, nuisances and errors in a standard normal u.

        Then u has the mean (I + Aᵀ A)⁻¹ Aᵀ r, which is also Aᵀ (I + A Aᵀ)⁻¹ r. The smaller of the
        two matrices is used, and its determinant gives the evidence.
        """
        model = self._relative
        response = self.response
        setting = self.setting
        white = response.by_element(model.rows) * setting.typical_stds
        few = self._few_columns
        A = np.concatenate([few, white.reshape(len(few), white.shape[1] * white.shape[2])], axis=1)
        if len(A) < A.shape[1]:
            score, log_det, absorbed = _solved(A @ A.T, model.values)
            mean = score @ A
        else:
            mean, log_det, absorbed = _solved(A.T @ A, model.values @ A)
        left = model.values - A @ mean
        misfit = left @ left + mean @ mean + model.spare_energy + log_det

        offsets = mean[: self.locations.size] * setting.coordinate_stds
        errors = mean[few.shape[1] :].reshape(white.shape[1:]) * setting.typical_stds
        return _Solution(
            offsets.reshape(self.locations.shape),
            response.of_elements(errors) + response.of_coordinates(offsets),
            mean[self.locations.size : few.shape[1]],
            absorbed,
            model.log_constant - misfit / 2,
        )

    def _moved(self) -> tuple[Reals, Complexes]:
        """The locations and channels of the best fit, or as far towards them as the form holds."""
        solution = self._solution
        response = self.response
        change = response.channels + response.scale * solution.errors - self.channels
        stride = min(1.0, _LONGEST_STEP / (_relative_size(change, self.channels) + 1e-300))
        furthest = _LONGEST_MOVE * self.setting.steering.beamwidths
        offsets = np.minimum(np.maximum(stride * solution.offsets, -furthest), furthest)
        return self.locations + offsets, self.channels + stride * change

    def _refitted(self, snapshots: Snapshots, local: Linearised) -> tuple[Self, Linearised] | None:
        """Linearised again at the best fit, or None if that would change too little.

        The channels take a Gauss–Newton step, and the log variances one of Fisher scoring.
        """
        locations, channels = self._moved()
        step, longest = _nuisance_step(
            channels,
            self._solution.nuisances,
            self._solution.absorbed,
            self.setting.unknown,
            self.linear_model.nuisance_columns,
            local.variance_rows[0],
            local.weight_slope[0],
        )
        if longest < _SETTLED_LOG and _relative_size(channels - self.channels, channels) < _SETTLED:
            return None
        log_variances = self.log_variances + step
        linear_model, local = _linearised(self.setting, snapshots, channels, log_variances)
        point = locations, channels, log_variances
        return self._of(self.setting, *point, linear_model, self.apparent), local

    @classmethod
    def _of(
        cls,
        setting: FitSetting,
        locations: Reals,
        channels: Complexes,
        log_variances: Reals,
        linear_model: LinearModel,
        apparent: Reals,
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
            apparent=apparent,
        )

    @classmethod
    def near(
        cls,
        setting: FitSetting,
        snapshots: Snapshots,
        locations: Reals,
        phases: Reals,
        log_variances: Reals,
        best_elsewhere: float = -np.inf,
    ) -> Self:
        """By Gauss–Newton steps from the nominal channels. The phases matter for power alone.

        Complex measurements of constant gains are linear in the channels, and need no steps. The
        climb ends early if it has no hope of the rough log evidence of the `best_elsewhere`.
        """
        channels = setting.steering.channels(locations)[0] * np.exp(1j * phases)[:, None]
        log_variances = np.where(setting.unknown, log_variances, setting.variances.mean)
        if not snapshots.measurements:
            nothing = no_evidence(*channels.shape)
            return cls._of(setting, locations, channels, log_variances, nothing, locations)
        linear_model, local = _linearised(setting, snapshots, channels, log_variances)
        mode = cls._of(setting, locations, channels, log_variances, linear_model, locations)
        for step in range(0 if snapshots.share_gains else _MOST_STEPS):
            if (better := mode._refitted(snapshots, local)) is None:
                break
            rise = abs(better[0].rough_log_evidence - mode.rough_log_evidence)
            mode, local = better
            # Later steps seldom gain more than this one did.
            if mode.rough_log_evidence + (_MOST_STEPS - step) * rise < best_elsewhere - _HOPELESS:
                break
        return mode

    @classmethod
    def each_near(
        cls, setting: FitSetting, snapshots: Snapshots, locations: Reals, gains: Gains
    ) -> list[Self]:
        """One for each of the (T, L, dimensions) locations, which have equally many `gains` each.

        A fit starts from the variances' means. A mode of theirs may be far too low to be safe.
        """
        signal = gains.signal if snapshots.fluctuating else gains.powers
        variances = np.concatenate([signal, gains.noise[:, None], gains.mismatch[:, None]], axis=1)
        draws = len(variances) // len(locations)
        means = variances.reshape(len(locations), draws, -1).sum(axis=1) / draws
        modes: list[Self] = []
        for start in zip(
            locations, np.angle(gains.mean[::draws]), np.log(means + np.exp(NONE)), strict=True
        ):
            best = max((mode.rough_log_evidence for mode in modes), default=-np.inf)
            modes.append(cls.near(setting, snapshots, *start, best))
        return modes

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
    if len(modes) == 1:
        return modes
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
    nuisance_columns, values, in_rows = _other_columns(
        local.mean_rows[0], rows, channels, setting.unknown
    )
    linear_model = LinearModel(
        rows=rows,
        nuisance_columns=nuisance_columns,
        values=values,
        spare_energy=max(local.energy[0] - in_rows, 0.0),
        degrees_of_freedom=local.degrees_of_freedom[0],
        log_constant=local.value[0] + local.energy[0] / 2,
    )
    return linear_model, local


@kernel
def _other_columns(
    mean_rows: Reals, rows: Complexes, channels: Complexes, unknown: Reals
) -> tuple[Reals, Reals, float]:
    """A `LinearModel`'s nuisance columns and values, and the energy of the rows' residuals."""
    total, count, size = rows.shape
    nuisance_columns = np.zeros((total, len(unknown) + count))
    values = np.empty(total)
    energy = 0.0
    for r in range(total):
        values[r] = mean_rows[r, RESIDUAL]
        energy += values[r] ** 2
        for i in range(len(unknown)):
            nuisance_columns[r, i] = (
                _LOG_STD * unknown[i] * mean_rows[r, RESIDUAL - len(unknown) + i]
            )
    for target in range(count):
        largest = length = 0.0
        for r in range(total):
            along = 0j
            for n in range(size):
                along += rows[r, target, n] * channels[target, n].conjugate()
                length += square(rows[r, target, n])
            values[r] += along.real
            nuisance_columns[r, len(unknown) + target] = _LOG_STD * along.imag
            largest = max(largest, along.imag**2)
        # Rounding must not give a column to a phase that has no bearing on the rows.
        for r in range(total if largest < 1e-20 * length else 0):
            nuisance_columns[r, len(unknown) + target] = 0.0
    return nuisance_columns, values, energy


@kernel
def _solved(gram: Reals, vector: Reals) -> tuple[Reals, float, float]:
    """With S = I + gram: S⁻¹ vector, log det S, and the trace of I − S⁻¹."""
    log_det = factorise_with_ridge(gram)
    solution = vector.copy()
    solve(gram, solution)
    inverse = inverse_of_factor(gram)
    trace = 0.0
    for i in range(len(gram)):
        for j in range(i + 1):
            trace += inverse[i, j] ** 2
    return solution, log_det, len(gram) - trace


@kernel
def _nuisance_step(
    channels: Complexes,
    nuisances: Reals,
    absorbed: float,
    unknown: Reals,
    nuisance_columns: Reals,
    variance_rows: Reals,
    weight_slope: Reals,
) -> tuple[Reals, float]:
    """Turn the `channels` by their phases, and return the log variances' step and its longest entry.

    Beyond the solution's own `nuisances`, the step is

        (I + Xᵀ X + Mᵀ M)⁻¹ (Xᵀ r + score that the fit has `absorbed`)

    where X and r are the variance rows and their residuals, and M is the variances' part of the
    mean rows. As in REML, the last term makes up for the noise that the fit has explained.
    """
    size = len(unknown)
    first = variance_rows.shape[1] - 1 - size
    information = np.zeros((size, size))
    step = np.zeros(size)
    for i in range(size):
        std = _LOG_STD * unknown[i]
        step[i] = -absorbed / 2 * weight_slope[first + i] * std
        for r in range(len(variance_rows)):
            entry = std * variance_rows[r, first + i]
            step[i] += entry * variance_rows[r, RESIDUAL]
            for j in range(i + 1):
                information[i, j] += entry * _LOG_STD * unknown[j] * variance_rows[r, first + j]
        for r in range(len(nuisance_columns)):
            for j in range(i + 1):
                information[i, j] += nuisance_columns[r, i] * nuisance_columns[r, j]
    factorise_with_ridge(information)
    solve(information, step)

    longest = 0.0
    for i in range(size):
        whole = _LOG_STD * unknown[i] * (step[i] + nuisances[i])
        step[i] = min(max(whole, -_LONGEST_LOG_STEP), _LONGEST_LOG_STEP)
        longest = max(longest, abs(step[i]))
    for target in range(len(channels)):
        phase = min(max(_LOG_STD * nuisances[size + target], -_LONGEST_STEP), _LONGEST_STEP)
        for n in range(channels.shape[1]):
            channels[target, n] *= complex(np.cos(phase), np.sin(phase))
    return step, longest


def _are_near(first: Reals, second: Reals, steering: Steering) -> bool:
    apart = steering.space.difference(first, second)
    return bool((np.abs(apart) < _NEAR * steering.beamwidths).all())


@kernel
def _relative_size(change: Complexes, channels: Complexes) -> float:
    """The largest of any target."""
    largest = 0.0
    for target in range(len(channels)):
        changed = whole = 0.0
        for n in range(channels.shape[1]):
            changed += square(change[target, n])
            whole += square(channels[target, n])
        largest = max(largest, changed / (whole + 1e-300))
    return float(np.sqrt(largest))


def peaks_of(survey: Survey, steering: Steering, depth: float, most: int) -> Integers:
    """The highest places that have no higher one near, down to `depth` nats."""
    locations, log_densities = survey
    order = (-log_densities).argsort(kind="stable")
    order = order[: np.count_nonzero(log_densities > log_densities[order[0]] - depth)]
    radii = _PEAK_RADIUS * steering.beamwidths
    return np.asarray(
        order[_first_apart(locations.take(order, 0), radii, steering.space.turns, most)]
    )


@kernel
def _first_apart(locations: Reals, radii: Reals, turns: Reals, most: int) -> Integers:
    """The first that are further than the `radii`, in some coordinate, from all earlier ones."""
    total, count, dimensions = locations.shape
    found = np.empty(most, np.int64)
    known = 0
    for p in range(total):
        near = False
        for q in range(p):
            near = True
            for target in range(count):
                for axis in range(dimensions):
                    apart = locations[p, target, axis] - locations[q, target, axis]
                    near = near and abs(short_way(apart, turns[axis])) < radii[axis]
            if near:
                break
        if not near:
            found[known] = p
            known += 1
            if known == most:
                break
    return found[:known]
