"""Moving targets: how the array's error biases the filter, and what the innovations say of it.

This is Friedland's separate-bias filter (IEEE TAC 14, 1969), along the heaviest component. The
filter itself ignores the error ε, so its estimate is off by J ε, and each innovation holds a known
linear function of ε. The innovations are summed up as evidence of the error's size.

The estimate is not moved by what they say of ε itself, as in Schmidt's filter. That would trust the
error to be exactly the same in another direction, and multipath is not.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamseek.gaussian_sum.dynamics import transition
from beamseek.gaussian_sum.filter import Step
from beamseek.gaussian_sum.laplace import expansion_at
from beamseek.gaussian_sum.mixture import HELD, Mixture, label_order, relabelled
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.base import Likelihood
from beamseek.likelihoods.linearised import RESIDUAL, Snapshots, variance_columns
from beamseek.mismatch.array_error import Response, error_prior
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.linear_model import LinearModel, linearised_in_channels, no_evidence

_REMEMBERED = 0.99  # of the evidence at each stage, so that a spell on a wrong track fades
_SURE = 0.9  # the probability from which a component's innovations count as evidence


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A value. Its rows are on the relative errors of the targets, in the order of the mixture."""

    likelihood: Likelihood  # of no stages: only its kind matters
    locations: Reals  # (L, dimensions): where the heaviest component has the targets
    of_state: Complexes  # (S, L, N): J
    linear_model: LinearModel

    @classmethod
    def none(cls, likelihood: Likelihood, mixture: Mixture) -> Self:
        steering = likelihood.virtual.steering
        shape = mixture.targets, steering.entries
        middle = (steering.space.low + steering.space.high) / 2
        return cls(
            likelihood,
            locations=np.tile(middle, (mixture.targets, 1)),
            of_state=np.zeros((mixture.mean.shape[1], *shape), complex),
            linear_model=no_evidence(*shape),
        )

    def of_coordinates(self, mixture: Mixture, elapsed_s: float) -> Complexes:
        """(L·dimensions, L, N): J's rows for the coordinates, after some time."""
        return np.tensordot(
            transition(mixture, elapsed_s)[mixture.coordinates.ravel()], self.of_state, 1
        )

    @cached_property
    def fit(self) -> ErrorFit:
        return self.fitted(self.likelihood.radar.mismatch)

    def fitted(self, mismatch: float | None) -> ErrorFit:
        """The filter's noise holds the errors too, so the true noise may be far lower."""
        steering = self.likelihood.virtual.steering
        return ErrorFit(
            Response(steering, self.locations),
            self.linear_model,
            error_prior(steering, mismatch),
            noise_std=self.likelihood.noise_scale_std(known=False),
            coordinate_stds=np.zeros(0),
        )

    def carried(self) -> dict[str, Reals]:
        return {
            "directions": self.locations,
            "of_state": self.of_state,
        } | self.linear_model.carried()

    def resumed(self, carried: dict[str, Reals]) -> Self:
        shapes = carried["of_state"].shape, carried["directions"].shape, carried["rows"].shape[1:]
        if shapes != (self.of_state.shape, self.locations.shape, self.linear_model.rows.shape[1:]):
            raise ValueError("its record of the array's errors does not fit its radar")
        return replace(
            self,
            locations=carried["directions"],
            of_state=carried["of_state"],
            linear_model=LinearModel.resumed(carried),
        )

    def updated(
        self, step: Step, elapsed_s: float, snapshots: Snapshots, spread_power: Reals
    ) -> Self:
        order = label_order(step.after)
        before, after = (relabelled(each, order) for each in (step.before, step.after))
        held = after.status[0] == HELD
        response = Response(
            self.likelihood.virtual.steering,
            np.where(held[:, None], after.locations[0], self.locations),
        )
        local, rows = linearised_in_channels(
            snapshots, expansion_at(after, snapshots, spread_power)
        )
        rows = rows * response.scale.conj()
        residual = local.mean_rows[0, :, RESIDUAL]
        observed = after.variances[-1] + 1
        by_state = np.column_stack(
            [response.by_coordinate(rows), local.mean_rows[0, :, variance_columns(after.targets)]]
        )

        of_state = np.tensordot(transition(after, elapsed_s), self.of_state, 1)
        unexpected = rows - np.tensordot(by_state, of_state[:observed], 1)
        of_state += np.tensordot(after.covariance[0, :, :observed] @ by_state.T, unexpected, 1)
        result = replace(self, locations=response.locations, of_state=of_state)
        if step.probability < _SURE:
            return result

        innovation = residual + by_state @ (after.mean - before.mean)[0, :observed]
        variances, rotation = np.linalg.eigh(
            by_state @ before.covariance[0, :observed, :observed] @ by_state.T
        )
        whitener = rotation.T / np.sqrt(1 + np.maximum(variances, 0))[:, None]
        latest = LinearModel(
            rows=np.tensordot(whitener, unexpected, 1),
            nuisance_columns=np.zeros((len(residual), 0)),
            values=whitener @ innovation,
            spare_energy=max(local.energy[0] - residual @ residual, 0.0),
            degrees_of_freedom=local.degrees_of_freedom[0],
            log_constant=0.0,
        )
        linear_model = self.linear_model.discounted(_REMEMBERED).joined(latest)
        return replace(
            result, linear_model=linear_model.compressed(0 * response.channels, response.tangents)
        )
