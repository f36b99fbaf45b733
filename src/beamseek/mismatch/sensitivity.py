"""Moving targets: how the array's error biases the filter, and what the innovations say of it.

This is Friedland's separate-bias filter (IEEE TAC 14, 1969), along the heaviest component. The
filter itself ignores the error ε, so its estimate is off by J ε, and each innovation holds a known
linear function of ε. The innovations are summed up as evidence of the error's size.

The estimate is not moved by what they say of ε itself, as in Schmidt's filter. That would trust the
error to be exactly the same in another direction, and multipath is not.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.gaussian_sum.dynamics import transition
from beamseek.gaussian_sum.filter import Step
from beamseek.gaussian_sum.laplace import expansion_at
from beamseek.gaussian_sum.mixture import HELD, Mixture, label_order, relabelled
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.linearised import RESIDUAL, Snapshots, variance_columns
from beamseek.mismatch.array_error import Response, as_complex, as_real, error_prior
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.linear_model import LinearModel, linearised_in_channels, no_evidence
from beamseek.numerics import factorise_with_ridge, inverse_of_factor

_REMEMBERED = 0.99  # of the evidence at each stage, so that a spell on a wrong track fades
_SURE = 0.9  # the probability from which a component's innovations count as evidence


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A value. Its rows are on the relative errors of the targets, in the order of the mixture."""

    likelihood: Likelihood  # of no stages: only its kind matters
    response: Response  # where the heaviest component has the targets
    of_state: Complexes  # (S, L, N): J
    linear_model: LinearModel

    @classmethod
    def none(cls, likelihood: Likelihood, mixture: Mixture) -> Self:
        steering = likelihood.virtual.steering
        shape = mixture.targets, steering.entries
        middle = (steering.space.low + steering.space.high) / 2
        return cls(
            likelihood,
            response=Response.at(steering, np.tile(middle, (mixture.targets, 1))),
            of_state=np.zeros((mixture.mean.shape[1], *shape), complex),
            linear_model=no_evidence(*shape),
        )

    def of_coordinates(self, mixture: Mixture, elapsed_s: float) -> Complexes:
        """(L·dimensions, L, N): J's rows for the coordinates, after some time."""
        rates = self.of_state[mixture.rates[0, 0] :]
        return np.asarray(self.of_state[: len(rates)] + elapsed_s * rates)

    @cached_property
    def fit(self) -> ErrorFit:
        return self.fitted(self.likelihood.radar.mismatch)

    def fitted(self, mismatch: float | None) -> ErrorFit:
        """The filter's noise holds the errors too, so the true noise may be far lower."""
        steering = self.likelihood.virtual.steering
        return ErrorFit(
            self.response,
            self.linear_model,
            error_prior(steering, mismatch),
            noise_std=self.likelihood.noise_scale_std(known=False),
            coordinate_stds=np.zeros(0),
        )

    def carried(self) -> dict[str, Reals]:
        return {
            "directions": self.response.locations,
            "of_state": self.of_state,
        } | self.linear_model.carried()

    def resumed(self, carried: dict[str, Reals]) -> Self:
        shapes = carried["of_state"].shape, carried["directions"].shape, carried["rows"].shape[1:]
        if shapes != (self.of_state.shape, self.response.locations.shape, self.of_state.shape[1:]):
            raise ValueError("its record of the array's errors does not fit its radar")
        return replace(
            self,
            response=Response.at(self.response.steering, carried["directions"]),
            of_state=carried["of_state"],
            linear_model=LinearModel.resumed(carried),
        )

    def updated(self, step: Step, elapsed_s: float, snapshots: Snapshots) -> Self:
        before, after, probability, spread_power = step
        if after.targets > 1:
            order = label_order(after)
            before = relabelled(before, order)
            after = relabelled(after, order)
        held = after.status[0] == HELD
        locations = np.where(held[:, None], after.locations[0], self.response.locations)
        response = Response.at(self.response.steering, locations)
        shape = response.channels.shape
        about = expansion_at(after, snapshots, spread_power)
        local, rows = linearised_in_channels(snapshots, about)
        rows = rows * response.scale.conj()
        by_variance = local.mean_rows[0, :, variance_columns(after.targets)]
        by_state = np.concatenate([response.by_coordinate(rows), by_variance], axis=1)
        observed = by_state.shape[1]

        of_state = transition(after, elapsed_s) @ as_real(self.of_state)
        unexpected = as_real(rows) - by_state @ of_state[:observed]
        of_state += after.covariance[0, :, :observed] @ by_state.T @ unexpected
        linear_model = self.linear_model
        if probability >= _SURE:
            residual = local.mean_rows[0, :, RESIDUAL]
            innovation = residual + by_state @ (after.mean - before.mean)[0, :observed]
            covariance = by_state @ before.covariance[0, :observed, :observed] @ by_state.T
            whitener = _whitener(covariance)
            latest = LinearModel(
                rows=as_complex(whitener @ unexpected, shape),
                nuisance_columns=np.zeros((len(residual), 0)),
                values=whitener @ innovation,
                spare_energy=max(local.energy[0] - residual @ residual, 0.0),
                degrees_of_freedom=local.degrees_of_freedom[0],
                log_constant=0.0,
            )
            linear_model = linear_model.discounted(_REMEMBERED).joined(latest)
            linear_model = linear_model.compressed(np.zeros(shape, complex), response.tangents)
        return type(self)(self.likelihood, response, as_complex(of_state, shape), linear_model)


def _whitener(covariance: Reals) -> Reals:
    """For the identity plus this covariance, which is overwritten."""
    factorise_with_ridge(covariance)
    return inverse_of_factor(covariance)
