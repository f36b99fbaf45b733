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
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.variances import DECIBEL, MismatchPrior
from beamseek.model.steering import Steering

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
# With two arrays, most of the error is their elements', and so gathers along the target's beams.
_DIFFUSE_SHARE = 0.2
_NULL_DEPTH = 1e-3  # the least amplitude by which a sector's error is scaled: −60 dB
_VAGUE = 1e-3  # a precision per squared beamwidth, which keeps a blind direction finite
_STEP_DB = 2.0  # between the mismatches that are summed over


class PhaseShares(NamedTuple):
    """The share of each part of the error that is in the phase, which is what moves an angle."""

    elements: float
    echoes: float


CIRCULAR = PhaseShares(0.5, 0.5)
"""Amplitude and phase err alike, as with multipath."""

_MOSTLY_PHASE = PhaseShares(0.8, 0.5)  # as in data sheets, where 10° goes with under 1 dB


class ErrorPrior(NamedTuple):
    mismatches: Reals  # ρ
    echo_ratios: Reals  # κ
    log_chances: Reals  # of each pair of those
    kinds: tuple[PhaseShares, ...]
    kind_chances: tuple[float, ...]


@lru_cache(maxsize=8)
def error_prior(steering: Steering, mismatch: float | None) -> ErrorPrior:
    """A `mismatch` that is given is that of the elements alone, without echoes. None is learnt."""
    if mismatch is not None:
        kinds = (CIRCULAR, _MOSTLY_PHASE) if steering.has_phases else (CIRCULAR,)
        even = (1 / len(kinds),) * len(kinds)
        return ErrorPrior(np.array([mismatch]), np.zeros(1), np.zeros((1, 1)), kinds, even)
    decibels, chances = MismatchPrior().nodes(_STEP_DB)
    mismatches = np.exp(DECIBEL * np.maximum(decibels, -120))
    ratios = np.array(_ECHO_RATIOS)
    possible = np.outer(mismatches, ratios) <= steering.entries  # no echo outshines its target
    echo_chances = possible * _ECHO_CHANCES
    chances = chances[:, None] * echo_chances / echo_chances.sum(axis=1, keepdims=True)
    circular = ErrorPrior(mismatches, ratios, np.log(chances + 1e-300), (CIRCULAR,), (1.0,))
    if not steering.has_phases:
        return circular
    aperture = steering.beams_across[0] / steering.space.spans[0]
    in_phase = PhaseShares(_NEARLY_ALL, _SMOOTH_PHASE if aperture < _SMALL_APERTURE else 0.5)
    return circular._replace(
        kinds=(CIRCULAR, in_phase), kind_chances=(1 - _IN_PHASE_CHANCE, _IN_PHASE_CHANCE)
    )


@dataclass(frozen=True, eq=False)
class Response:
    """The nominal channels of L targets, and the ways in which errors can change them."""

    steering: Steering
    locations: Reals  # (L, dimensions)
    phases_of: Complexes | None = None  # (L, N): channels whose common phases these take

    @cached_property
    def _table(self) -> Complexes:
        """(L, derivatives, N)."""
        table = self.steering.channels(self.locations, 2).swapaxes(0, 1)
        if self.phases_of is None:
            return table
        turns = np.angle(np.sum(table[:, 0].conj() * self.phases_of, axis=1))
        return np.asarray(table * np.exp(1j * turns)[:, None, None])

    @property
    def channels(self) -> Complexes:
        """(L, N)."""
        return self._table[:, 0]

    @cached_property
    def scale(self) -> Complexes:
        """(L, N): what a relative error of one adds to each entry.

        An element that hardly hears the target still hears its multipath, so each errs as much as
        the typical one. A measured sector errs in proportion to its own pattern.
        """
        sizes = np.abs(self.channels)
        typical = np.sqrt(np.mean(sizes**2, axis=1, keepdims=True)) + 1e-150
        if not self.steering.has_phases:
            typical = np.maximum(sizes, _NULL_DEPTH * typical)
        return np.asarray(typical * np.exp(1j * np.angle(self.channels)))

    @cached_property
    def tangents(self) -> Complexes:
        """(L, dimensions, N): the relative change with each coordinate, less the common phase's."""
        relative = self._table[:, : 1 + self.locations.shape[1]] / self.scale[:, None]
        channel = relative[:, :1]
        slopes = relative[:, 1:]
        drift = np.sum(channel.conj() * slopes, axis=2, keepdims=True).imag
        return np.asarray(slopes - 1j * drift / (_squared(channel)[..., None] + 1e-300) * channel)

    @cached_property
    def _echoes(self) -> Complexes:
        """(L, k, N): the tilts and bends, which are orthogonal to the channel and each other."""
        bases = np.linalg.qr((self._table / self.scale[:, None]).swapaxes(1, 2))[0]
        bases = bases.swapaxes(1, 2)[:, 1:]
        bases[:, self.locations.shape[1] :] *= _CURVATURE
        return np.asarray(bases)

    @property
    def echo_share(self) -> float:
        """The power of the echoes over that of the elements' errors, at a ratio κ of one."""
        return float(_squared(self._echoes).sum() / self.channels.size)

    def by_coordinate(self, rows: Complexes) -> Reals:
        """(R, L·dimensions): what each coordinate does to the rows."""
        slopes = np.einsum("rln,lan->rla", rows.conj(), self.tangents).real
        return np.asarray(slopes.reshape(len(rows), self.locations.size))

    def by_error(self, rows: Complexes, shares: PhaseShares) -> tuple[Reals, Reals]:
        """What the errors do to the rows, as maps from standard normals at ρ = κ = 1.

        The first map is for C and the second for R.
        """
        echoes = np.einsum(
            "rln,lkn->rlk", _by_phase_share(rows, shares.echoes), self._echoes.conj()
        )
        return _real(self._by_element(_by_phase_share(rows, shares.elements))), _real(echoes)

    def errors(self, white: Reals, echoes: Reals, shares: PhaseShares) -> Complexes:
        """(T, L, N): the relative errors that the inputs of those two maps stand for."""
        total = len(white)
        count = len(self.locations)
        white = white.copy().view(complex).reshape(total, count, white.shape[1] // (2 * count))
        echoes = echoes.copy().view(complex).reshape(total, count, echoes.shape[1] // (2 * count))
        errors = white
        if self._side_weights is not None:
            receivers, transmitters = self._shape
            diffuse, receive, transmit = self._side_weights
            entries, by_rx, by_tx = np.split(white, [-receivers - transmitters, -transmitters], 2)
            by_side = receive * by_rx[..., None] + transmit * by_tx[..., None, :]
            errors = diffuse * entries + by_side.reshape(entries.shape)
        errors = _by_phase_share(errors, shares.elements)
        if echoes.size:
            errors += _by_phase_share(
                np.einsum("tlk,lkn->tln", echoes, self._echoes), shares.echoes
            )
        return errors

    def irreducible_sensitivity(self) -> Complexes:
        """(L·dimensions, L, N): how ε moves each coordinate's best fit, even without noise."""
        count, dimensions = self.locations.shape
        channel = (self.channels / self.scale)[:, None]
        along = np.sum(channel.conj() * self.tangents, axis=2, keepdims=True)
        tangents = self.tangents - along / (_squared(channel)[..., None] + 1e-300) * channel
        gram = (tangents.conj() @ tangents.swapaxes(1, 2)).real + np.diag(
            _VAGUE / self.steering.beamwidths**2
        )
        rows = np.zeros((count, dimensions, *self.channels.shape), complex)
        rows[np.arange(count), :, np.arange(count)] = np.linalg.solve(gram, tangents)
        return rows.reshape(count * dimensions, *self.channels.shape)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.steering.rx.array.elements, self.steering.tx.array.elements

    @property
    def _side_weights(self) -> Reals | None:
        """With two arrays, the standard deviations of the diffuse error and of each side's.

        The sides share by their elements, less the one whose error the gain takes up.
        """
        if 1 in self._shape:
            return None
        others = np.array(self._shape) - 1
        shares = np.append(_DIFFUSE_SHARE, (1 - _DIFFUSE_SHARE) * others / others.sum())
        return np.asarray(np.sqrt(shares))

    def _by_element(self, rows: Complexes) -> Complexes:
        """Rows on the channel's entries, as rows on the independent errors behind them."""
        if self._side_weights is None:
            return rows
        matrices = rows.reshape(*rows.shape[:-1], *self._shape)
        parts = rows, matrices.sum(axis=-1), matrices.sum(axis=-2)
        weighted = [weight * part for weight, part in zip(self._side_weights, parts, strict=True)]
        return np.concatenate(weighted, axis=-1)


def _by_phase_share(values: Complexes, phase_share: float) -> Complexes:
    return np.asarray(
        np.sqrt(1 - phase_share) * values.real + 1j * np.sqrt(phase_share) * values.imag
    )


def _squared(vectors: Complexes) -> Reals:
    return np.asarray(np.sum(vectors.real**2 + vectors.imag**2, axis=-1))


def _real(rows: Complexes) -> Reals:
    """One row of real and imaginary parts for each of the first axis."""
    total, count, size = rows.shape
    return np.ascontiguousarray(rows).view(float).reshape(total, 2 * count * size)
