"""What the measurements say of the true channels near one point, in a statistic of bounded size."""

from typing import Any, NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.linearised import Expansion, Linearised, Snapshots
from beamseek.mismatch.array_error import as_real

_MOST_ROWS = 256  # enough to hold all that can be known of 127 elements
_SPARE_ROWS = 8  # that may gather before a compression, so that not every stage needs one
_KEPT_ROWS = 3 * _MOST_ROWS // 4  # after the weakest are left out, for the same reason
_STORED_NAMES = ("rows", "others", "values", "spare_energy", "dimensions", "log_constant")


class LinearModel(NamedTuple):
    """R real numbers, which are linear in the L true channels h and in some nuisances ν:

        values = Re Σ conj(rows) h + nuisance_columns ν + noise        noise ~ N(0, λ I)

    The rows are scaled by an estimate of the noise, so λ is near one. The log-likelihood is

        log_constant − (‖residual‖² + spare_energy) / 2λ − degrees_of_freedom · log(λ) / 2
    """

    rows: Complexes  # (R, L, N)
    nuisance_columns: Reals  # (R, nuisances)
    values: Reals  # (R,)
    spare_energy: float  # the squared residual that lies in no row
    degrees_of_freedom: float  # the real numbers that were measured, less those that the gains took
    log_constant: float

    def carried(self) -> dict[str, Any]:
        """What a saved state must keep."""
        return dict(zip(_STORED_NAMES, self, strict=True))

    @classmethod
    def resumed(cls, carried: dict[str, Reals]) -> "LinearModel":
        rows, nuisance_columns, values, *sums = (carried[name] for name in _STORED_NAMES)
        if not (rows.ndim == 3 and len(rows) == len(nuisance_columns) == len(values)):
            raise ValueError("its evidence of the array's errors is ragged")
        return cls(rows, nuisance_columns, values, *map(float, sums))

    def predicted(self, channels: Complexes) -> Reals:
        """(R,), for (L, N) channels."""
        return np.asarray(as_real(self.rows) @ channels.ravel().view(float))

    def joined(self, later: "LinearModel") -> "LinearModel":
        arrays = (np.concatenate(pair) for pair in zip(self[:3], later[:3], strict=True))
        sums = (first + second for first, second in zip(self[3:], later[3:], strict=True))
        return LinearModel._make((*arrays, *sums))

    def discounted(self, factor: float) -> "LinearModel":
        """With the likelihood raised to this power."""
        arrays = (factor**0.5 * part for part in self[:3])
        return LinearModel._make((*arrays, *(factor * part for part in self[3:])))

    def compressed(self, channels: Complexes, tangents: Complexes) -> "LinearModel":
        """With no more rows than unknowns, which loses nothing, and at most a fixed number.

        Past that number the weakest rows are left out, but all that bears on the `tangents` of the
        `channels` stays. Those are as in `Response`, in the units of the rows.
        """
        width = 2 * channels.size
        if len(self.rows) <= min(width + self.nuisance_columns.shape[1] + _SPARE_ROWS, _MOST_ROWS):
            return self
        matrix = np.hstack([as_real(self.rows), self.nuisance_columns, self.values[:, None]])
        result = self
        if len(matrix) > matrix.shape[1]:
            matrix = np.asarray(np.linalg.qr(matrix, mode="r"))
        if len(matrix) > _MOST_ROWS:
            by_coordinate = matrix[:, :width] @ as_real(tangents).T
            needed = np.column_stack([by_coordinate, matrix[:, width:-1]])
            matrix = np.linalg.qr(needed, mode="complete")[0].T @ matrix
            first, rest = np.split(matrix, [needed.shape[1]])
            eigenvalues, rotation = np.linalg.eigh(rest[:, :width] @ rest[:, :width].T)
            weak, strong = np.split(rotation.T @ rest, [len(matrix) - _KEPT_ROWS])
            squares = (weak[:, -1] - weak[:, :width] @ channels.ravel().view(float)) ** 2
            only_noise = eigenvalues[: len(weak)] < 1e-12 * eigenvalues[-1]
            matrix = np.vstack([first, strong])
            result = self._replace(
                spare_energy=self.spare_energy + squares[only_noise].sum(),
                degrees_of_freedom=self.degrees_of_freedom - np.sum(~only_noise),
                log_constant=self.log_constant - squares[~only_noise].sum() / 2,
            )
        rows = matrix[:, :width].copy().view(complex).reshape(-1, *channels.shape)
        return result._replace(
            rows=rows, nuisance_columns=matrix[:, width:-1].copy(), values=matrix[:, -1].copy()
        )


def no_evidence(targets: int, entries: int) -> LinearModel:
    return LinearModel(
        np.zeros((0, targets, entries), complex), np.zeros((0, 0)), np.zeros(0), 0, 0, 0
    )


def linearised_in_channels(snapshots: Snapshots, about: Expansion) -> tuple[Linearised, Complexes]:
    """At one point, with the mean rows also as (R, L, N) rows on the targets' whole channels.

    The point's own perturbations are left out.
    """
    assert snapshots.channel is not None
    measurements, entries = snapshots.channel.shape
    count = about.responses.shape[1]
    changes = snapshots.channel_changes
    perturbations = changes[None, None] if count == 1 else np.tile(changes, (1, count, 1, 1))
    local = snapshots.linearised(about._replace(perturbations=perturbations))
    rows = local.mean_rows[0, :, : count * len(changes)].copy().view(complex)
    rows = rows.reshape(len(rows), count, len(changes) // 2)
    if measurements < entries:
        rows = (rows.reshape(-1, measurements) @ snapshots.channel.conj()).reshape(
            -1, count, entries
        )
    seen = about.responses[0].any(axis=1)
    return local, rows if seen.all() else rows * seen[:, None]
