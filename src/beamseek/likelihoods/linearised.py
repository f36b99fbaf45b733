"""Measurements as snapshots, and their likelihood linearised about given responses and variances.

The filter and the array's error both need the log-likelihood to second order near one point. As in
the method of Gauss and Newton, that is a set of real rows X with residuals r:

    log p(x + δ) ≈ value + ‖r‖² / 2 − ‖r − X δ‖² / 2

The parameters δ are the caller's own D perturbations of each target's response, and then the
logarithms of L + 2 variances: each target's gain, the noise, and the mismatch.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.predictive import Gains
from beamseek.model.beams import Stage
from beamseek.model.prior import Prior
from beamseek.model.virtual import VirtualArray, channel_rows

_TABLE_ENTRIES = 2**18  # at a time

RESIDUAL = -1
"""The column of a row that holds its residual."""


def variance_columns(targets: int) -> slice:
    """The columns of a row that belong to the L + 2 log variances."""
    return slice(RESIDUAL - targets - 2, RESIDUAL)


class Expansion(NamedTuple):
    """What to linearise about: C hypotheses of L targets, as the n measurements see them."""

    responses: Complexes  # (C, L, n); zeros for a target that is blocked or unfound
    perturbations: Complexes  # (C, L, D, n)
    log_variances: Reals  # (C, L + 2)
    unfound: Reals  # (C, L): one for a target that may be anywhere, and so is like noise
    spread_power: Reals  # (n,): the mean power that such a target of unit gain would give
    leaks: Reals  # (C, L, snapshots, 2): how much of the array's error is heard, as in `leakage`


class Linearised(NamedTuple):
    """Rows have a column for each of the L·D + L + 2 parameters, and a last for the residual."""

    value: Reals  # (C,)
    mean_rows: Reals  # (C, R, …): what the expected measurements tell
    variance_rows: Reals  # (C, R', …): what their scatter tells besides
    weight_slope: Reals  # (C, parameters): the gradient of the log weight of a typical mean row
    energy: Reals  # (C,): the mean rows' squared residuals, with any that no row holds
    degrees_of_freedom: Reals  # (C,): how many real numbers that energy is summed over


@dataclass(frozen=True, eq=False)
class Snapshots(ABC):
    """A value. The rows from edges[b] to edges[b + 1] are one snapshot, and share their gains."""

    virtual: VirtualArray
    fluctuating: bool
    rows: Complexes  # (n, D): on the virtual array
    channel: Complexes | None  # (n, N_R·N_T): the same on the whole channel, if it has errors
    edges: Integers
    row_powers: Reals  # (n,): each row's squared length on the whole channel

    @classmethod
    def empty(cls, virtual: VirtualArray, prior: Prior, with_channel: bool, **own: Any) -> Self:
        """No stages. The last arguments are a subclass's own fields."""
        return cls(
            virtual=virtual,
            fluctuating=prior.gains == "fluctuating",
            rows=np.zeros((0, virtual.size), complex),
            channel=np.zeros((0, virtual.steering.entries), complex) if with_channel else None,
            edges=np.zeros(1, int),
            row_powers=np.zeros(0),
            **own,
        )

    @property
    def share_gains(self) -> bool:
        """Whether later stages join the latest snapshot, so that it cannot be absorbed yet."""
        return False

    def folds(self, targets: int) -> bool:
        """Whether the likelihood has sharp twin peaks, on the two sides of a beam's null."""
        return False

    @property
    def measurements(self) -> int:
        return len(self.rows)

    @cached_property
    def channel_changes(self) -> Complexes:
        """(2m, n): what a unit real and a unit imaginary change do to the measurements.

        The change is of each entry of the channel, or of each measurement if those are fewer.
        """
        assert self.channel is not None
        measurements, entries = self.channel.shape
        changes = np.empty((min(measurements, entries), 2, measurements), complex)
        changes[:, 0] = np.eye(measurements) if measurements < entries else self.channel.T
        changes[:, 1] = 1j * changes[:, 0]
        return changes.reshape(2 * len(changes), measurements)

    def effective(self, points: Reals, order: int = 0) -> Complexes:
        """(derivatives, K, n): what targets of unit gain at these points would measure."""
        step = max(_TABLE_ENTRIES // self.virtual.size, 1)
        if len(points) <= step:
            return self.virtual.table(points, order) @ self.rows.T
        pieces = [self.effective(points[k : k + step], order) for k in range(0, len(points), step)]
        return np.concatenate(pieces, axis=1)

    def responses_to(self, channels: Complexes) -> Complexes:
        """(…, n): what targets of unit gain with these (…, N_R·N_T) channels would measure."""
        assert self.channel is not None
        return channels @ self.channel.T

    def leaks(self, points: Reals) -> Reals:
        """(K, snapshots, 2): as in `leakage`, for targets at these points. Here it is white."""
        return np.ones((len(points), len(self.edges) - 1, 2))

    def about(self, responses: Complexes, log_variances: Reals) -> Expansion:
        """One hypothesis with these (L, n) responses, each perturbed along itself."""
        count = len(responses)
        return Expansion(
            responses=responses[None],
            perturbations=responses[None, :, None],
            log_variances=log_variances[None].copy(),
            unfound=np.zeros((1, count)),
            spread_power=np.zeros(self.measurements),
            leaks=np.ones((1, count, len(self.edges) - 1, 2)),
        )

    @property
    @abstractmethod
    def mean_power(self) -> float:
        """Of the measurements; zero if there are none."""

    @abstractmethod
    def with_stages(self, stages: Iterable[Stage]) -> Self:
        """These and some more."""

    @abstractmethod
    def emptied(self) -> Self:
        """No stages, for the same radar."""

    @abstractmethod
    def linearised(self, about: Expansion) -> Linearised:
        """With each snapshot's gains integrated out."""

    @abstractmethod
    def unmeasured_gains(
        self, log_signals: Reals, stds: Reals, noise: Reals, mismatch: Reals
    ) -> Gains:
        """The gains' prior, from the (T, L) mean and standard deviation of each log variance."""

    def carried(self) -> dict[str, Reals]:
        """What a saved state must keep of the snapshots that came before these."""
        return {}

    def resumed(self, carried: dict[str, Reals]) -> Self:
        return self

    def _with_rows(self, beams: list[tuple[Complexes, Complexes]]) -> dict[str, Any]:
        """The fields that grow with some stages' V and U, whose receive beams have unit length."""
        new = [self.virtual.rows(V, U) for V, U in beams]
        rows = np.concatenate([self.rows, *new])
        channel = self.channel
        if channel is not None and self.virtual.plain:
            channel = rows
        elif channel is not None:
            channel = np.concatenate([channel, *(channel_rows(V, U) for V, U in beams)])
        ends = list(accumulate(map(len, new), initial=len(self.rows)))[1:]
        edges = np.concatenate([self.edges, ends]) if self.fluctuating else np.array([0, len(rows)])
        powers = [np.vecdot(V.T, V.T).real.repeat(U.shape[1]) for V, U in beams]
        row_powers = np.concatenate([self.row_powers, *powers])
        return {"rows": rows, "channel": channel, "edges": edges, "row_powers": row_powers}

    def _without_rows(self) -> dict[str, Any]:
        return {
            "rows": self.rows[:0],
            "channel": None if self.channel is None else self.channel[:0],
            "edges": self.edges[:1],
            "row_powers": self.row_powers[:0],
        }


def blank(about: Expansion, mean_rows: int, variance_rows: int) -> Linearised:
    """Zeros, for a kernel to fill."""
    total, count, each, _ = about.perturbations.shape
    parameters = count * each + count + 2
    return Linearised(
        value=np.zeros(total),
        mean_rows=np.zeros((total, mean_rows, parameters + 1)),
        variance_rows=np.zeros((total, variance_rows, parameters + 1)),
        weight_slope=np.zeros((total, parameters)),
        energy=np.zeros(total),
        degrees_of_freedom=np.zeros(total),
    )


@kernel
def secant_curvature(ratio: float) -> float:
    """For a log variance, where the data show `ratio` times the variance that is assumed.

    The score is ratio − 1. With this curvature one Newton step goes exactly to log(ratio), where
    Fisher's curvature of one would overshoot or creep.
    """
    ratio = max(ratio, 1e-6)
    return float((ratio - 1) / np.log(ratio) if abs(ratio - 1) > 1e-6 else 1.0)
