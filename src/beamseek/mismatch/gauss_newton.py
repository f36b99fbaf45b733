"""One step of the climb to a mode: linearise the measurements, solve, and move the variances."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.likelihoods import likelihood_for
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.linearised import (
    RESIDUAL,
    Linearised,
    Snapshots,
)
from beamseek.likelihoods.variances import NOISE, VariancePrior
from beamseek.mismatch.array_error import ErrorPrior, Response, error_prior
from beamseek.mismatch.fit import TYPICAL_MISMATCH
from beamseek.mismatch.linear_model import LinearModel, linearised_in_channels
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.steering import Steering
from beamseek.model.virtual import VirtualArray
from beamseek.numerics import factorise_with_ridge, inverse_of_factor, solve, square

LONGEST_STEP = 0.7
"""A relative change of the channels, beyond which their linear form misleads."""

_LONGEST_LOG_STEP = 4.0  # of a variance, which is 17 dB
_LOG_STD = 2.0  # of a vague prior about the guess of an unknown log variance, or of a phase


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


class Solution(NamedTuple):
    """The best fit of the linear model, at a typical mismatch."""

    offsets: Reals  # (L, dimensions)
    errors: Complexes  # (L, N): relative, and with the change that the offsets make
    nuisances: Reals
    log_evidence: float
    factor: Reals  # the Cholesky factor of I + Aᵀ A or of I + A Aᵀ, as in `best_fit`

    @property
    def absorbed(self) -> float:
        """The degrees of freedom that it takes up: the trace of its hat matrix."""
        inverse = inverse_of_factor(self.factor)
        return len(inverse) - float(np.vdot(inverse, inverse))


def linearised_about(
    setting: FitSetting, snapshots: Snapshots, channels: Complexes, log_variances: Reals
) -> tuple[LinearModel, Linearised]:
    """The snapshots, linearised about these `channels`.

    The nuisances are the changes of the log variances and of each channel's common phase, in units
    of `_LOG_STD`, so that their prior is a standard normal.
    """
    about = snapshots.about(snapshots.responses_to(channels), log_variances)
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


def best_fit(setting: FitSetting, response: Response, model: LinearModel, few: Reals) -> Solution:
    """Write r = A u + noise, with the offsets, nuisances and errors in a standard normal u.

    Then u has the mean (I + Aᵀ A)⁻¹ Aᵀ r, which is also Aᵀ (I + A Aᵀ)⁻¹ r. The smaller of the
    two matrices is used, and its determinant gives the evidence. The `few` columns are those of the
    offsets and the nuisances.
    """
    white = response.by_element(model.rows) * setting.typical_stds
    A = np.concatenate([few, white.reshape(len(few), white.shape[1] * white.shape[2])], axis=1)
    if len(A) < A.shape[1]:
        factor = A @ A.T
        score, log_det = _solved(factor, model.values)
        mean = score @ A
    else:
        factor = A.T @ A
        mean, log_det = _solved(factor, model.values @ A)
    left = model.values - A @ mean
    misfit = left @ left + mean @ mean + model.spare_energy + log_det

    offsets = mean[: response.locations.size] * setting.coordinate_stds
    errors = mean[few.shape[1] :].reshape(white.shape[1:]) * setting.typical_stds
    return Solution(
        offsets.reshape(response.locations.shape),
        response.of_elements(errors) + response.of_coordinates(offsets),
        mean[response.locations.size : few.shape[1]],
        model.log_constant - misfit / 2,
        factor,
    )


@kernel
def _solved(gram: Reals, vector: Reals) -> tuple[Reals, float]:
    """With S = I + gram: S⁻¹ vector, and log det S. The `gram` becomes the factor of S."""
    log_det = factorise_with_ridge(gram)
    solution = vector.copy()
    solve(gram, solution)
    return solution, log_det


@kernel
def nuisance_step(
    channels: Complexes,
    nuisances: Reals,
    absorbed: float,
    unknown: Reals,
    nuisance_columns: Reals,
    variance_rows: Reals,
    weight_slope: Reals,
) -> tuple[Reals, float]:
    """Turn the `channels` by their phases. It returns the log variances' step, and its longest.

    The solution's own `nuisances` ν fit the mean rows alone. Beyond them, the step is

        (I + Xᵀ X + Mᵀ M)⁻¹ (Xᵀ (r − X ν) + score that the fit has `absorbed`)

    where X and r are the variance rows and their residuals, and M is the variances' part of the
    mean rows. As in REML, the last term makes up for the noise that the fit has explained.
    """
    size = len(unknown)
    first = variance_rows.shape[1] - 1 - size
    information = np.zeros((size, size))
    step = np.zeros(size)
    row = np.empty(size)
    for r in range(len(variance_rows)):
        residual = variance_rows[r, RESIDUAL]
        for i in range(size):
            row[i] = _LOG_STD * unknown[i] * variance_rows[r, first + i]
            residual -= row[i] * nuisances[i]
        for i in range(size):
            step[i] += row[i] * residual
            for j in range(i + 1):
                information[i, j] += row[i] * row[j]
    for i in range(size):
        step[i] -= absorbed / 2 * weight_slope[first + i] * _LOG_STD * unknown[i]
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
        phase = min(max(_LOG_STD * nuisances[size + target], -LONGEST_STEP), LONGEST_STEP)
        for n in range(channels.shape[1]):
            channels[target, n] *= complex(np.cos(phase), np.sin(phase))
    return step, longest


@kernel
def relative_size(change: Complexes, channels: Complexes) -> float:
    """The largest of any target."""
    largest = 0.0
    for target in range(len(channels)):
        changed = whole = 0.0
        for n in range(channels.shape[1]):
            changed += square(change[target, n])
            whole += square(channels[target, n])
        largest = max(largest, changed / (whole + 1e-300))
    return float(np.sqrt(largest))
