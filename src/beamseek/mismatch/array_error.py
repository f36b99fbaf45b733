"""What a real array adds to each target's response, and the prior of its size.

A target's channel is a(φ) ∘ (1 + ε), and the relative error ε is Gaussian and fixed:

    ε ~ N(0, ρ (C + κ R))

C stands for errors of the elements and for diffuse multipath. R stands for echoes from close beside
the target, which tilt and bend its wavefront, and so lie along the first two derivatives of a. The
mismatch ρ and the echoes' ratio κ are learnt, as is the share of the error that is in phase.

Strictly the channel is a + `scale` ∘ ε, which is the same where all elements have one gain.

Rows in this package are complex arrays G, (…, L, N_R·N_T), which predict Re Σ Ḡ ε.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamseek.caching import cached_property
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.leakage import DIFFUSE_SHARE, shares_of
from beamseek.likelihoods.variances import DECIBEL, MismatchPrior
from beamseek.model.steering import Steering
from beamseek.numerics import common_phase, factorise_with_ridge, inverse_of_factor, square, times

# Echoes add one of these multiples of the elements' error along the wavefront's tilt, with these
# chances, and bend it by this share of that. All were set on ray-traced and measured channels.
_ECHO_RATIOS = (0.0, 5.0, 25.0, 125.0, 625.0)
_ECHO_CHANCES = (0.3, 0.2, 0.2, 0.15, 0.15)
_CURVATURE = 0.6
# Cables, phase shifters and misplaced elements change hardly anything but the phase.
_NEARLY_ALL = 0.98
_IN_PHASE_CHANCE = 0.4
# Across so few wavelengths, coupling and the mounting tilt the phase as smoothly as an echo does.
_SMALL_APERTURE = 1.9
_SMOOTH_PHASE = 0.96
_NULL_DEPTH = 1e-3  # the least amplitude by which a sector's error is scaled: −60 dB
_VAGUE = 1e-3  # a precision per squared beamwidth, which keeps a blind direction finite
_STEP_DB = 2.0  # between the mismatches that are summed over


class PhaseShares(NamedTuple):
    """The share of each part of the error that is in the phase, which is what moves an angle."""

    elements: float
    echoes: float


_CIRCULAR = PhaseShares(0.5, 0.5)  # amplitude and phase err alike, as with multipath
_MOSTLY_PHASE = PhaseShares(0.8, 0.5)  # as in data sheets, where 10° goes with under 1 dB


class ErrorPrior(NamedTuple):
    """There are K kinds of error, each with its own `PhaseShares`. The first is circular."""

    mismatches: Reals  # ρ
    echo_ratios: Reals  # κ
    log_chances: Reals  # (K, mismatches, echo ratios)
    by_size: Integers  # the places of each pair of ρ and κ that can occur, by ascending ρ (1 + κ)
    # At ρ = κ = 1, with real and imaginary parts in turn.
    element_stds: Reals  # (K, 1, …): of the errors that `Response.by_element` has columns for
    echo_stds: Reals  # (K, 1, 2N): of an echo in each entry of a channel

    @property
    def has_echoes(self) -> bool:
        return len(self.echo_ratios) > 1


@lru_cache(maxsize=8)
def error_prior(steering: Steering, mismatch: float | None) -> ErrorPrior:
    """A `mismatch` that is given is that of the elements alone, without echoes. None is learnt."""
    if mismatch is not None:
        mismatches = np.array([mismatch], float)
        ratios = np.zeros(1)
        chances = np.ones((1, 1))
        kinds = {_CIRCULAR: 0.5, _MOSTLY_PHASE: 0.5}
    else:
        decibels, chances = MismatchPrior().nodes(_STEP_DB)
        mismatches = np.exp(DECIBEL * np.maximum(decibels, -120))
        if steering.is_separable:  # each of the two arrays may err as much as a lone one does
            mismatches /= (1 - DIFFUSE_SHARE) / 2
        ratios = np.array(_ECHO_RATIOS)
        possible = np.outer(mismatches, ratios) <= steering.entries  # no echo outshines its target
        echo_chances = possible * _ECHO_CHANCES
        chances = chances[:, None] * echo_chances / echo_chances.sum(axis=1, keepdims=True)
        azimuths = list({steering.rx.axes[0], steering.tx.axes[0]})
        aperture = (steering.beams_across / steering.space.spans)[azimuths].min()
        in_phase = PhaseShares(_NEARLY_ALL, _SMOOTH_PHASE if aperture < _SMALL_APERTURE else 0.5)
        kinds = {_CIRCULAR: 1 - _IN_PHASE_CHANCE, in_phase: _IN_PHASE_CHANCE}
    if not steering.has_phases:
        kinds = {_CIRCULAR: 1.0}

    pairs = np.argwhere(chances > 0)
    sizes = mismatches[pairs[:, 0]] * (1 + ratios[pairs[:, 1]])
    of_entries = np.ones(steering.entries)
    return ErrorPrior(
        mismatches,
        ratios,
        log_chances=np.log(np.multiply.outer(list(kinds.values()), chances) + 1e-300),
        by_size=pairs[np.argsort(sizes, kind="stable")].copy(),
        element_stds=np.array([_stds(_variances(steering), kind.elements) for kind in kinds]),
        echo_stds=np.array([_stds(of_entries, kind.echoes) for kind in kinds]),
    )


def _variances(steering: Steering) -> Reals:
    """Of the independent errors behind a channel: its entries', and with two arrays each side's."""
    sides = _sides(steering)
    if 1 in sides:
        return np.ones(steering.entries)
    return np.repeat(shares_of(steering), [steering.entries, *sides])


def _stds(variances: Reals, phase_share: float) -> Reals:
    return np.asarray(np.sqrt(np.outer(variances, [1 - phase_share, phase_share])).reshape(1, -1))


def _sides(steering: Steering) -> tuple[int, int]:
    return steering.rx.array.elements, steering.tx.array.elements


def as_real(rows: Complexes) -> Reals:
    """(R, 2·L·N): real and imaginary parts in turn, so that Re Σ Ḡ ε is a plain inner product."""
    total, count, size = rows.shape
    return np.ascontiguousarray(rows).view(float).reshape(total, 2 * count * size)


def as_complex(matrix: Reals, shape: tuple[int, ...]) -> Complexes:
    """The inverse of `as_real`, for channels of this (L, N) shape."""
    return np.ascontiguousarray(matrix).view(complex).reshape(*matrix.shape[:-1], *shape)


@dataclass(frozen=True, eq=False)
class Response:
    """The nominal channels of L targets, and the ways in which errors can change them."""

    steering: Steering
    channels: Complexes  # (L, N)
    scale: Complexes  # (L, N): see `error_scales`
    # Relative changes of all L channels, each of which is zero but for one target.
    tangents: Complexes  # (L·dimensions, L, N): with each coordinate, less the common phase's
    echoes: Complexes  # (…, L, N): the tilts and bends, and j times each; they are orthogonal
    locations: Reals  # (L, dimensions)

    @classmethod
    def at(
        cls, steering: Steering, locations: Reals, phases_of: Complexes | None = None
    ) -> "Response":
        """`phases_of` are (L, N) channels whose common phases these take."""
        table = steering.channels(locations, 2)
        if phases_of is not None:
            _align(table, phases_of)
        scale = error_scales(table[0], steering.has_phases)
        return cls(
            steering, table[0], scale, *_changes(table, scale, locations.shape[1]), locations
        )

    @cached_property
    def echo_share(self) -> float:
        """The power of the echoes over that of the elements' errors, at a ratio κ of one."""
        return float(np.vdot(self.echoes, self.echoes).real / (2 * self.channels.size))

    def by_coordinate(self, rows: Complexes) -> Reals:
        """(R, L·dimensions): what each coordinate does to the rows."""
        return np.asarray(as_real(rows) @ as_real(self.tangents).T)

    def of_coordinates(self, offsets: Reals) -> Complexes:
        """(…, L, N): the relative change that (…, L·dimensions) moves of the targets make."""
        return as_complex(offsets @ as_real(self.tangents), self.channels.shape)

    def by_element(self, rows: Complexes) -> Reals:
        """(R, L, …): rows on the channel's entries, as real rows on the errors behind them."""
        sides = _sides(self.steering)
        if 1 not in sides:
            matrices = rows.reshape(*rows.shape[:-1], *sides)
            rows = np.concatenate([rows, matrices.sum(axis=-1), matrices.sum(axis=-2)], axis=-1)
        return np.ascontiguousarray(rows).view(float)

    def of_elements(self, errors: Reals) -> Complexes:
        """(…, L, N): the relative errors of the entries, from the errors behind them."""
        errors = errors.view(complex)
        receivers, transmitters = _sides(self.steering)
        if 1 in (receivers, transmitters):
            return errors
        entries, by_rx, by_tx = np.split(errors, [-receivers - transmitters, -transmitters], -1)
        return np.asarray(entries + (by_rx[..., None] + by_tx[..., None, :]).reshape(entries.shape))

    def of_echoes(self, sizes: Reals, stds: Reals) -> Complexes:
        """(T, L, N): the relative errors from echoes of these sizes, for each one's `echo_stds`."""
        errors = (sizes @ as_real(self.echoes)).reshape(len(sizes), len(self.channels), -1)
        return np.asarray(errors * stds).view(complex)

    def by_error(self, rows: Complexes, prior: ErrorPrior) -> tuple[Reals, Reals]:
        """(K, R, …): what each kind does to the rows, as maps from standard normals at ρ = κ = 1.

        The first map is for C and the second for R.
        """
        kinds = len(prior.element_stds)
        white = self.by_element(rows) * prior.element_stds[:, None]
        white = white.reshape(kinds, len(rows), white.shape[2] * white.shape[3])
        if not prior.has_echoes:
            return white, white[..., :0]
        echoes = self.echoes.view(float) * prior.echo_stds[:, None]
        return white, as_real(rows) @ echoes.reshape(kinds, len(self.echoes), -1).mT

    def irreducible_sensitivity(self) -> Complexes:
        """(L·dimensions, L, N): how ε moves each coordinate's best fit, even without noise."""
        stds = self.steering.beamwidths / _VAGUE**0.5
        return _least_squares_rows(self.channels / self.scale, self.tangents, stds)

    def completed(self, sensitivity: Complexes) -> Complexes:
        """An estimate's sensitivity J, so that an error which equals a move shifts it by that move.

        With fading gains and one beam on a side, an angle of that side alone shows only in each
        snapshot's power, which the rows behind J leave out.
        """
        if not self.steering.is_separable:
            return sensitivity
        missing = np.eye(len(sensitivity)) - self.by_coordinate(sensitivity)
        return np.asarray(sensitivity + np.tensordot(missing, self.irreducible_sensitivity(), 1))


@kernel
def _least_squares_rows(channels: Complexes, tangents: Complexes, stds: Reals) -> Complexes:
    """(Tᵀ T + prior)⁻¹ Tᵀ, where T holds the `tangents` less their parts along the channel.

    A target's tangents change no other target, so each has its own solution. The `stds` are those
    of each coordinate's prior.
    """
    count, size = channels.shape
    dimensions = len(stds)
    rows = np.zeros(tangents.shape, np.complex128)
    across = np.empty((dimensions, size), np.complex128)
    gram = np.empty((dimensions, dimensions))
    for target in range(count):
        first = target * dimensions
        for i in range(dimensions):
            along = 0j
            power = 1e-300
            for n in range(size):
                along += channels[target, n].conjugate() * tangents[first + i, target, n]
                power += square(channels[target, n])
            for n in range(size):
                part = times(1 / power, along) * channels[target, n]
                across[i, n] = times(stds[i], tangents[first + i, target, n] - part)
            for j in range(i + 1):
                gram[i, j] = 0.0
                for n in range(size):
                    gram[i, j] += (across[i, n].conjugate() * across[j, n]).real
        factorise_with_ridge(gram)
        root = inverse_of_factor(gram)
        for i in range(dimensions):
            for j in range(dimensions):
                inverse = 0.0
                for m in range(dimensions):
                    inverse += root[m, i] * root[m, j]
                for n in range(size):
                    rows[first + i, target, n] += times(stds[i] * inverse, across[j, n])
    return rows


@kernel
def error_scales(channels: Complexes, has_phases: bool) -> Complexes:
    """(T, N): what a relative error of one adds to each entry of these nominal channels.

    An element that hardly hears the target still hears its multipath, so each errs as much as the
    typical one. A measured sector, which has no phases, errs in proportion to its own pattern.
    """
    total, size = channels.shape
    scales = np.empty((total, size), np.complex128)
    for t in range(total):
        power = 0.0
        for n in range(size):
            power += square(channels[t, n])
        typical = np.sqrt(power / size) + 1e-150
        for n in range(size):
            length = np.sqrt(square(channels[t, n]))
            wanted = typical if has_phases else max(length, _NULL_DEPTH * typical)
            scales[t, n] = times(wanted / length, channels[t, n]) if length else wanted + 0j
    return scales


@kernel
def _align(table: Complexes, phases_of: Complexes) -> None:
    """Turn each target's channel and its derivatives to the common phase of another channel."""
    derivatives, count, size = table.shape
    for target in range(count):
        turn = common_phase(phases_of[target], table[0, target])
        for d in range(derivatives):
            for n in range(size):
                table[d, target, n] *= turn


@kernel
def _changes(table: Complexes, scale: Complexes, dimensions: int) -> tuple[Complexes, Complexes]:
    """The `tangents` and the `echoes`, by Gram–Schmidt on the relative channel and derivatives."""
    derivatives, count, size = table.shape
    tangents = np.zeros((count * dimensions, count, size), np.complex128)
    echoes = np.zeros((2 * count * (derivatives - 1), count, size), np.complex128)
    basis = np.empty((derivatives, size), np.complex128)
    for target in range(count):
        for d in range(derivatives):
            before = after = 0.0
            for n in range(size):
                inverse = times(1 / square(scale[target, n]), scale[target, n].conjugate())
                basis[d, n] = table[d, target, n] * inverse
                before += square(basis[d, n])
            for earlier in range(d):
                overlap = 0j
                for n in range(size):
                    overlap += basis[earlier, n].conjugate() * basis[d, n]
                for n in range(size if earlier == 0 and d <= dimensions else 0):
                    drift = complex(0, overlap.imag) * basis[0, n]
                    tangents[target * dimensions + d - 1, target, n] = basis[d, n] - drift
                for n in range(size):
                    basis[d, n] -= overlap * basis[earlier, n]
            for n in range(size):
                after += square(basis[d, n])
            for n in range(size):  # a derivative that adds no direction has no echo
                basis[d, n] = (
                    times(1 / np.sqrt(after), basis[d, n]) if after > 1e-20 * before else 0j
                )
            place = 2 * (target * (derivatives - 1) + d - 1)
            for n in range(size if d else 0):
                echoes[place, target, n] = times(
                    1.0 if d <= dimensions else _CURVATURE, basis[d, n]
                )
                echoes[place + 1, target, n] = 1j * echoes[place, target, n]
    return tangents, echoes
