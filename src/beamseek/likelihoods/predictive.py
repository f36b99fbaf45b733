"""What hypotheses believe of the gains, and what they predict of the next measurement."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.hints import Complexes, Objective, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.variances import NONE
from beamseek.model.beams import complex_normal
from beamseek.model.steering import Steering
from beamseek.numerics import common_phase


class Gains(NamedTuple):
    """What each hypothesis believes of the gains and the variances, in the user's units."""

    mean: Complexes  # (T, L); the latest stage's, if they fluctuate
    covariance: Complexes  # (T, L, L)
    signal: Reals  # (T, L): the variance of a gain that is drawn anew
    noise: Reals  # (T,): the noise variance
    mismatch: Reals  # (T,)

    @property
    def powers(self) -> Reals:
        """(T, L): each gain's mean square."""
        return np.asarray(np.abs(self.mean) ** 2 + self.covariance.real.diagonal(axis1=1, axis2=2))

    def drawn(self, rng: np.random.Generator) -> Complexes:
        """(T, L): a draw of each hypothesis's gains."""
        variances, eigenvectors = np.linalg.eigh(self.covariance)
        normals = np.sqrt(np.maximum(variances, 0)) * complex_normal(rng, *variances.shape)
        return np.asarray(self.mean + np.einsum("tij,tj->ti", eigenvectors, normals))

    def turned(self, channels: Complexes, nominal: Complexes) -> tuple["Gains", Complexes]:
        """These and their (T, L, N) `channels`, once those have the `nominal` ones' common phases.

        A gain is relative to the nominal channel, whose common phase turns with the angle.
        """
        mean, covariance, channels = self.mean.copy(), self.covariance.copy(), channels.copy()
        _turn(mean, covariance, channels, nominal)
        return Gains(mean, covariance, *self[2:]), channels

    @property
    def log_variances(self) -> Reals:
        """(T, L + 2), as in `variances`."""
        variances = np.column_stack([self.signal, self.noise, self.mismatch])
        return np.asarray(np.log(variances + np.exp(NONE)))


@kernel
def _turn(mean: Complexes, covariance: Complexes, channels: Complexes, nominal: Complexes) -> None:
    total, count, size = channels.shape
    for t in range(total):
        for target in range(count):
            turn = common_phase(channels[t, target], nominal[t, target])
            for n in range(size):
                channels[t, target, n] *= turn.conjugate()
            mean[t, target] *= turn
            for other in range(count):
                if other != target:
                    covariance[t, target, other] *= turn
                    covariance[t, other, target] *= turn.conjugate()


def independent(variances: Reals) -> Complexes:
    """(T, L, L): the covariances of gains that have these (T, L) variances, and no correlation."""
    total, count = variances.shape
    covariance = np.zeros((total, count * count), complex)
    covariance[:, :: count + 1] = variances
    return covariance.reshape(total, count, count)


class Draws(NamedTuple):
    """T hypotheses of L targets, with all that it takes to predict a measurement."""

    locations: Reals  # (T, L, dimensions); NaN for an absent target
    visible: NDArray[np.bool_]  # (T, L): whether a target is present, and not blocked
    gains: Gains
    channels: Complexes | None  # (T, L, N_R·N_T): a draw of the true ones; None if they are nominal

    @property
    def points(self) -> Reals:
        """(T·L, dimensions), with zeros for an absent target."""
        points = self.locations.reshape(-1, self.locations.shape[2])
        return np.where(np.isnan(points), 0.0, points)

    def nominal_channels(self, steering: Steering) -> Complexes:
        """(T, L, N_R·N_T): those of ideal arrays."""
        channels: Complexes = steering.channels(self.points)[0]
        return channels.reshape(*self.visible.shape, -1)

    def steering_vectors(self, steering: Steering) -> tuple[Complexes, Complexes]:
        """(T·L, N) for the receiver, and for the transmitter; zeros for a hidden target.

        A true channel is not quite an outer product, so each side is fitted given the other.
        """
        total = self.visible.size
        if self.channels is None:
            points = self.points
            receive, transmit = steering.rx.responses(points)[0], steering.tx.responses(points)[0]
        elif steering.tx.is_a_point:
            receive, transmit = self.channels.reshape(total, -1), np.ones((total, 1), complex)
        else:
            channels = self.channels.reshape(total, -1, steering.tx.array.elements)
            receive = _fitted_side(channels, steering.tx.responses(self.points)[0])
            transmit = _fitted_side(channels.conj().transpose(0, 2, 1), receive)
        if self.visible.all():
            return receive, transmit
        visible = self.visible.reshape(-1, 1)
        return receive * visible, transmit * visible


def _fitted_side(channels: Complexes, other: Complexes) -> Complexes:
    """The least-squares a in H ≈ a bᴴ, for each channel H and the other side's vector b."""
    lengths = np.sum(np.abs(other) ** 2, axis=1, keepdims=True) + 1e-300
    return np.asarray(np.einsum("hab,hb->ha", channels, other) / lengths)


@dataclass(frozen=True)
class Predictive(ABC):
    """The density of the next measurement under each of H hypotheses, for any beams."""

    receive: Complexes  # (H·L, N_R): each target's steering vector
    transmit: Complexes  # (H·L, N_T)

    @abstractmethod
    def confusion(
        self, losses: Reals, own: Complexes, other: Complexes, *, receiving: bool
    ) -> Objective:
        """The log of Σ loss_ij · BC_ij, as a function of one side's beams.

        BC_ij is the Bhattacharyya coefficient of two hypotheses' densities, and `losses` is (H, H).
        This side's responses are `own @ beams`, and `other` holds the other side's.
        """


def geometric_mean(values: Reals, weights: Reals) -> float:
    return float(np.exp(weights @ np.log(values)))
