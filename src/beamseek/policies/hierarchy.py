"""The hierarchical codebook that bisection and hiePM share (as in Sohrabi et al., 2022)."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import cycle

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.codebook import Codebook
from beamseek.beamsets.hardware import hardware_of
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.inference.posterior import Posterior
from beamseek.model.array import Array
from beamseek.model.beams import Beams

_RIDGE = 10.0  # of the least-squares fit to a sector, as published

# Sectors are numbered as in a heap: 1 is the whole range, and sector s has halves 2s and 2s + 1.


def depth(posterior: Posterior) -> int:
    """Levels enough for two of the finest sectors to each element: 7 for 64 elements."""
    radar = posterior.radar
    return (2 * max(radar.tx.elements, radar.rx.elements) - 1).bit_length()


def require_one_target(posterior: Posterior, policy: str) -> None:
    if posterior.prior.targets != 1:
        raise InputError(
            f"the policy '{policy}' searches for one target, and targets is "
            f"{posterior.prior.targets}; use 'pairwise', 'bcrb' or 'random'"
        )
    if posterior.prior.elevation_range_deg is not None:
        raise InputError(
            f"the policy '{policy}' searches in azimuth alone, and the prior has "
            "elevation_range_deg; use 'pairwise', 'monopulse' or 'sweep'"
        )


def mass_below(posterior: Posterior) -> Reals:
    """The posterior probability below each edge of the finest sectors."""
    marginals = posterior.marginals()
    low, high = posterior.prior.range_deg
    below = np.interp(
        np.linspace(low, high, 2 ** depth(posterior) + 1),
        np.append(low, marginals.angles_deg + marginals.widths_deg / 2),
        np.append(0, np.cumsum(marginals.probabilities[0])),
    )
    return np.asarray(below)


def cells_of(sector: int, cells: int) -> slice:
    """The finest sectors that make up `sector`."""
    span = cells >> (sector.bit_length() - 1)
    return slice(sector * span - cells, (sector + 1) * span - cells)


def sector_beams(posterior: Posterior, sectors: list[int], rng: np.random.Generator) -> Beams:
    """Light the `sectors`, and give each a receive beam."""
    radar = posterior.radar
    hardware = hardware_of(posterior.radar)
    lit = sectors[0] if len(sectors) == 1 else sectors[0] // 2
    V = _covering(posterior, radar.tx, hardware.tx, [lit], rng)
    return hardware.beams(V, _covering(posterior, radar.rx, hardware.rx, sectors, rng))


def _covering(
    posterior: Posterior, array: Array, side: BeamSet, sectors: list[int], rng: np.random.Generator
) -> Complexes:
    """One side's allowed beams for the `sectors`."""
    range_deg = posterior.prior.range_deg
    levels = depth(posterior)
    if isinstance(side, Codebook):
        # Judged by their patterns: codewords need not resemble the fitted beams in phase.
        gains = np.abs(_responses(array, range_deg, levels).T @ side.unit_codewords.conj())
        gains /= np.linalg.norm(gains, axis=0) + 1e-100
        wanted = np.sqrt(np.maximum(np.diff(mass_below(posterior)), 1e-12))
        inside = [cells_of(sector, len(gains)) for sector in sectors]
        return side.ranked(np.array([wanted[cells] @ gains[cells] for cells in inside]), rng)
    if side.wiring is None:
        return side.towards(_fitted(array, range_deg, levels)[:, sectors], rng)
    each_chain = [
        _fitted(array, range_deg, levels, reached)[:, sector]
        for reached, sector in zip(side.wiring, cycle(sectors))
    ]
    return side.towards(np.column_stack(each_chain), rng)


@lru_cache(maxsize=8)
def _responses(array: Array, range_deg: tuple[float, float], levels: int) -> Complexes:
    """A, (N, cells): the responses at the finest sectors' midpoints."""
    cells = 2**levels
    return array.response(np.interp(np.arange(cells) + 0.5, (0, cells), range_deg)).T


@lru_cache(maxsize=32)
def _fitted(
    array: Array, range_deg: tuple[float, float], levels: int, reached: Sequence[int] | None = None
) -> Complexes:
    """Column s is (A Aᴴ + 10 I)⁻¹ A g, where g marks the cells of sector s.

    A subarray fits on its `reached` elements alone, with its own first element as phase origin.
    """
    A = _responses(array, range_deg, levels)
    if reached is not None:
        A = A * np.isin(np.arange(len(A)), reached)[:, None] * np.exp(-1j * np.angle(A[reached[0]]))
    sums = [A.reshape(len(A), 2**level, -1).sum(axis=2) for level in (0, *range(levels + 1))]
    return np.linalg.solve(A @ A.conj().T + _RIDGE * np.eye(len(A)), np.hstack(sums))
