"""What the latest stages leave once the targets' gains are fitted, as a linear model of errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.interface import Stage
from beamseek.model.beams import combiner_basis
from beamseek.model.radar import Radar
from beamseek.model.virtual import channel_rows, unit_channels

_MOST_ROWS = 96
_MOST_ENTRIES = 2**22  # rows × channel entries × targets


class Residuals(NamedTuple):
    """values = errors @ e + noise, where e stacks the targets' errors in the channel."""

    errors: Complexes  # (n, L, N_R·N_T)
    values: Complexes  # (n,)
    slopes: Complexes  # (n, axes·L): what a change of each angle would leave
    noise_energy: float  # of further residuals, in which no steady error can show
    noise_count: int
    directions: Reals  # (L, axes): where the targets appear at the latest stage

    @property
    def number(self) -> int:
        """How many there are, once the angles are fitted too."""
        return max(len(self.values) - self.slopes.shape[1], 0) + self.noise_count

    @property
    def mean_power(self) -> float:
        energy = float(np.vdot(self.values, self.values).real + self.noise_energy)
        return energy / max(len(self.values) + self.noise_count, 1)


def residuals_of(
    radar: Radar, stages: Sequence[Stage], scenes: Reals, ridges: Reals, *, same_gains: bool
) -> Residuals:
    """From the (stages, L, axes) directions at each stage, and the gains' (L,) ridges."""
    count = scenes.shape[1]
    most = min(_MOST_ROWS, _MOST_ENTRIES // (count * radar.tx.elements * radar.rx.elements))
    channels, parts, total = unit_channels(radar.tx, radar.rx, scenes[-1], 1), [], 0
    rows, looks = [np.zeros((0, channels.shape[2]), complex)], [np.zeros((0, 1), complex)]
    for index in reversed(range(len(stages))):
        (beams, Y), later = stages[index], scenes[min(index + 1, len(scenes) - 1)]
        basis, transform = combiner_basis(beams.W)
        rows.append(channel_rows(beams.V, basis)[: 2 * most + count])
        looks.append(
            (Y.T @ transform.conj())
            .reshape(-1, basis.shape[1] * beams.V.shape[1])
            .T[: len(rows[-1])]
        )
        if not same_gains:
            if not np.array_equal(scenes[index], later):
                channels = unit_channels(radar.tx, radar.rx, scenes[index], 1)
            parts.append(_of_one_look(rows.pop(), looks.pop(), channels, ridges, scenes[index]))
        total += len(rows[-1]) if same_gains else len(parts[-1].values)
        if total >= most:
            break
    parts.append(
        _of_one_look(np.concatenate(rows), np.concatenate(looks), channels, ridges, scenes[-1])
    )
    return Residuals(
        errors=np.concatenate([part.errors for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        slopes=np.concatenate([part.slopes for part in parts]),
        noise_energy=sum(part.noise_energy for part in parts),
        noise_count=sum(part.noise_count for part in parts),
        directions=scenes[-1],
    )


def _of_one_look(
    rows: Complexes, looks: Complexes, channels: Complexes, ridges: Reals, directions: Reals
) -> Residuals:
    """Or of a block of looks through the same rows, each with gains of its own."""
    seen, count = rows @ channels[0].T, channels.shape[1]
    gains = np.linalg.solve(seen.conj().T @ seen + np.diag(ridges), seen.conj().T @ looks)
    across = np.linalg.qr(seen, mode="complete")[0][:, count:].conj().T
    rows, left = across @ rows, across @ looks
    # A steady error shows only in the part of a block's residuals that follows the gains.
    waveforms, gains = np.linalg.qr(gains.T)
    values = (left @ waveforms.conj()).T.ravel()
    # An element's error turns with the target's own wave, which matters once the target moves.
    errors = np.einsum("kl,nd,ld->knld", gains, rows, np.exp(1j * np.angle(channels[0])))
    slopes = np.einsum("kl,aln->knal", gains, channels[1:] @ rows.T)
    spare = left.size - len(values)
    energy = (
        max(float(np.vdot(left, left).real - np.vdot(values, values).real), 0.0) if spare else 0.0
    )
    return Residuals(
        errors.reshape(len(values), *channels.shape[1:]),
        values,
        slopes.reshape(len(values), count * (len(channels) - 1)),
        energy,
        spare,
        directions,
    )
