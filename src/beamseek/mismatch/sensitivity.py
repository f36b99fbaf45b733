"""Moving targets: how the array's error biases the filter, and what the innovations say of it.

This is Friedland's separate-bias filter (IEEE TAC 14, 1969), along the heaviest component. The
filter itself ignores the error ε, so its estimate is off by J ε, and each innovation holds a known
linear function of ε. The innovations are summed up as evidence of the error's size.

The estimate is not moved by what they say of ε itself, as in Schmidt's filter. That would trust the
error to be exactly the same at another angle, and multipath is not.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamseek.engines.dynamics import transition
from beamseek.engines.filter import Step
from beamseek.engines.laplace import point_at
from beamseek.engines.mixture import HELD, Mixture, label_order, relabelled
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.snapshots import Snapshots
from beamseek.mismatch.evidence import Evidence, linearised_in_channels, no_evidence
from beamseek.mismatch.fit import ErrorFit, noise_deviation
from beamseek.mismatch.model import Response, error_prior
from beamseek.model.directions import Directions
from beamseek.model.radar import Radar

_REMEMBERED = 0.99  # of the evidence at each stage, so that a spell on a wrong track fades
_SURE = 0.9  # the probability from which a component's innovations count as evidence


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A value. Its rows are on the relative errors of the targets, in the order of the mixture."""

    radar: Radar
    space: Directions
    directions: Reals  # (L, axes): where the heaviest component has the targets
    of_state: Complexes  # (S, L, N): J
    evidence: Evidence

    @classmethod
    def none(cls, radar: Radar, space: Directions, mixture: Mixture) -> Self:
        shape = mixture.targets, radar.rx.elements * radar.tx.elements
        of_state = np.zeros((mixture.mean.shape[1], *shape), complex)
        return cls(
            radar,
            space,
            np.tile((space.low + space.high) / 2, (mixture.targets, 1)),
            of_state,
            no_evidence(*shape),
        )

    def of_angles(self, mixture: Mixture, elapsed_s: float) -> Complexes:
        """(L·axes, L, N): J's rows for the angles, after some time."""
        return np.tensordot(
            transition(mixture, elapsed_s)[mixture.angles.ravel()], self.of_state, 1
        )

    @cached_property
    def fit(self) -> ErrorFit:
        return self.fitted(learnt=self.radar.mismatch is None)

    def fitted(self, *, learnt: bool) -> ErrorFit:
        """The filter's noise holds the errors too, so the true noise may be far lower."""
        radar = self.radar
        prior = error_prior(radar, self.space, learnt=learnt)
        return ErrorFit(
            Response(radar, self.directions),
            self.evidence,
            prior,
            noise_deviation(radar, known=False),
            np.zeros(0),
        )

    def carried(self) -> dict[str, Reals]:
        return {"directions": self.directions, "of_state": self.of_state} | self.evidence._asdict()

    def resumed(self, carried: dict[str, Reals]) -> Self:
        shapes = carried["of_state"].shape, carried["directions"].shape, carried["rows"].shape[1:]
        if shapes != (self.of_state.shape, self.directions.shape, self.evidence.rows.shape[1:]):
            raise ValueError("its record of the array's errors does not fit its radar")
        return replace(
            self,
            directions=carried["directions"],
            of_state=carried["of_state"],
            evidence=Evidence.resumed(carried),
        )

    def updated(
        self, step: Step, elapsed_s: float, snapshots: Snapshots, spread_power: Reals
    ) -> Self:
        order = label_order(step.after)
        before, after = (relabelled(each, order) for each in (step.before, step.after))
        held = after.status[0] == HELD
        response = Response(
            self.radar, np.where(held[:, None], after.directions[0], self.directions)
        )
        local, rows = linearised_in_channels(snapshots, point_at(after, snapshots, spread_power))
        rows = rows * response.scale.conj()
        residual = local.mean_rows[0, :, -1]
        observed = after.variances[-1] + 1
        by_state = np.column_stack(
            [response.by_angle(rows), local.mean_rows[0, :, -after.targets - 3 : -1]]
        )

        of_state = np.tensordot(transition(after, elapsed_s), self.of_state, 1)
        unexpected = rows - np.tensordot(by_state, of_state[:observed], 1)
        of_state += np.tensordot(after.covariance[0, :, :observed] @ by_state.T, unexpected, 1)
        result = replace(self, directions=response.directions, of_state=of_state)
        if step.probability < _SURE:
            return result

        innovation = residual + by_state @ (after.mean - before.mean)[0, :observed]
        variances, axes = np.linalg.eigh(
            by_state @ before.covariance[0, :observed, :observed] @ by_state.T
        )
        whitener = axes.T / np.sqrt(1 + np.maximum(variances, 0))[:, None]
        latest = Evidence(
            rows=np.tensordot(whitener, unexpected, 1),
            others=np.zeros((len(residual), 0)),
            values=whitener @ innovation,
            spare_energy=max(local.energy[0] - residual @ residual, 0.0),
            dimensions=local.dimensions[0],
            log_constant=0.0,
        )
        evidence = self.evidence.discounted(_REMEMBERED).joined(latest)
        return replace(
            result, evidence=evidence.compressed(0 * response.channels, response.tangents)
        )
