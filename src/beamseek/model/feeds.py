"""How chains feed the elements: checking a user's wiring and codebook."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamseek import checks, limits
from beamseek.errors import InputError
from beamseek.hints import Complexes

Wiring = Sequence[Sequence[int]]


def checked_wiring(side: str, wiring: Any, elements: int, chains: int) -> Wiring:
    """Each chain's elements, as a sorted tuple."""
    name = f"{side}_wiring"
    if not _is_list(wiring) or not all(_is_list(chain) for chain in wiring):
        raise InputError(
            f"{name} must list the elements of each chain, such as [[0, 1], [2, 3]]; "
            f"got {wiring!r:.60}"
        )
    if len(wiring) != chains:
        raise InputError(
            f"{name} lists the elements of {len(wiring)} chains, but {side}_chains is {chains}"
        )
    result = []
    for index, chain in enumerate(wiring):
        reached = sorted(checks.whole(f"each element in {name}", each, 0) for each in chain)
        if not reached:
            raise InputError(f"{name}[{index}] is empty; each chain must reach an element")
        if reached[-1] >= elements:
            raise InputError(
                f"{name}[{index}] names element {reached[-1]}; the {side} array's elements are "
                f"counted from 0 to {elements - 1}"
            )
        if len(set(reached)) < len(reached):
            raise InputError(
                f"{name}[{index}] names an element twice; list the elements' numbers, not a mask"
            )
        result.append(tuple(reached))
    return tuple(result)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or bool(np.ndim(value))  # type: ignore[arg-type]


def connections(wiring: Wiring, elements: int) -> NDArray[np.bool_]:
    """(elements, chains): whether the chain reaches the element."""
    mask = np.zeros((elements, len(wiring)), bool)
    for chain, reached in enumerate(wiring):
        mask[list(reached), chain] = True
    return mask


def checked_codebook(side: str, value: object, elements: int, wiring: Wiring | None) -> Complexes:
    """A read-only (elements, K) copy."""
    name = f"{side}_codebook"
    codebook = checks.complexes(name, value) + 0.0  # no negative zeros, so equal ones hash alike
    if codebook.ndim != 2 or len(codebook) != elements or not codebook.size:
        hint = "; it looks transposed" if codebook.shape[1:] == (elements,) else ""
        raise InputError(
            f"{name} has shape {codebook.shape}; it needs a row for each of the {elements} "
            f"elements and a column for each codeword{hint}"
        )
    checks.whole(f"the number of entries in {name}", codebook.size, 1, limits.TABLE_ENTRIES)
    silent = np.flatnonzero(np.abs(codebook).max(axis=0) < 1 / limits.MAGNITUDE)
    if silent.size:
        raise InputError(f"column {silent[0]} of {name} (counted from 0) is all zeros")
    if wiring is not None:
        idle = np.flatnonzero(~usable_codewords(codebook, wiring, len(wiring)).any(axis=1))
        if idle.size:
            raise InputError(
                f"no column of {name} is zero off the elements in {side}_wiring[{idle[0]}], "
                "so that chain could form no beam"
            )
    codebook.flags.writeable = False
    return codebook


def usable_codewords(codebook: Complexes, wiring: Wiring | None, chains: int) -> NDArray[np.bool_]:
    """(chains, K): whether the chain reaches every element that the codeword drives."""
    if wiring is None:
        return np.ones((chains, codebook.shape[1]), bool)
    return np.asarray(~(~connections(wiring, len(codebook)).T @ (codebook != 0)))


def require_independent_beams(
    chains: int, wiring: Wiring | None, codebook: Complexes | None
) -> None:
    """Refuse a receiver whose chains can never form independent beams.

    A random mixture of each chain's beams reaches the highest rank that any choice does.
    """
    rng = np.random.default_rng(0)
    if codebook is not None:
        usable = usable_codewords(codebook, wiring, chains).T
        mixtures = (
            codebook / np.linalg.norm(codebook, axis=0) @ (usable * rng.normal(size=usable.shape))
        )
    elif wiring is not None:
        mask = connections(wiring, 1 + max(map(max, wiring)))
        mixtures = mask * rng.normal(size=mask.shape)
    else:
        return
    rank = np.linalg.matrix_rank(mixtures, tol=1e-6)
    if rank < chains:
        name = "rx_wiring" if codebook is None else "rx_codebook"
        raise InputError(
            f"{name} allows only {rank} independent beam{'s' * int(rank > 1)} at a time, and "
            f"rx_chains is {chains}; each receive chain must add a direction"
        )
