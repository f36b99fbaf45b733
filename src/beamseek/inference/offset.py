"""Noticing a DC offset: a part of the signal that stays the same while the source's phase turns."""

import numpy as np

from beamseek.hints import Complexes
from beamseek.inference.posterior import Posterior, inference_of
from beamseek.model.beams import combiner_basis

_LATEST = 64  # stages
_DECISIVE = 15.0  # nats


def steady_offset(posterior: Posterior) -> str | None:
    """A steady signal alone may be a phase-locked source. It is an offset if another source turns.

    It is looked for both at the elements and at the chains' outputs.
    """
    radar = posterior.radar
    prior = posterior.prior
    stages = posterior.history[-_LATEST:]
    passive = radar.tx.elements == 1 and radar.measures == "complex"
    if not passive or prior.gains != "fluctuating" or prior.targets != 1 or prior.motion:
        return None
    stages = tuple(stage for stage in stages if stage.beams.V.size == 1)
    bases = [combiner_basis(stage.beams.W) for stage in stages]
    looks = [
        transform.conj().T @ stage.Y for (_, transform), stage in zip(bases, stages, strict=True)
    ]
    if len({len(each) for each in looks}) != 1 or sum(each.shape[1] for each in looks) < 8:
        return None
    rows = [basis.conj().T for basis, _ in bases]
    table = inference_of(posterior).grid.table[0]
    for maps in (rows, [transform.conj().T for _, transform in bases]):
        offset, left, gain = _without_steady_part(maps, looks)
        if gain < _DECISIVE:
            continue
        source, strength = _strongest_source(rows, left, table)
        seen = (
            np.concatenate([each @ source for each in rows]),
            np.concatenate([each @ offset for each in maps]),
        )
        alike = abs(np.vdot(*seen)) > 0.8 * np.linalg.norm(seen[0]) * np.linalg.norm(seen[1])
        if strength > _DECISIVE and not alike:
            share = 1 - _energy(left) / _energy(looks)
            return (
                f"{share:.0%} of the measured power is the same from look to look, beside a source "
                "whose phase turns: that looks like a DC offset, which pulls the estimate; "
                "subtract each channel's mean"
            )
    return None


def _energy(parts: list[Complexes]) -> float:
    return float(sum(np.vdot(part, part).real for part in parts)) + 1e-300


def _without_steady_part(
    maps: list[Complexes], looks: list[Complexes]
) -> tuple[Complexes, list[Complexes], float]:
    """The least-squares offset, what it leaves, and by how many nats it beats chance."""
    roots = [np.sqrt(each.shape[1]) for each in looks]
    matrix = np.concatenate([root * each for root, each in zip(roots, maps, strict=True)])
    means = np.concatenate(
        [root * each.mean(axis=1) for root, each in zip(roots, looks, strict=True)]
    )
    offset, _, rank, _ = np.linalg.lstsq(matrix, means, rcond=1e-3)
    left = [each - (rows @ offset)[:, None] for rows, each in zip(maps, looks, strict=True)]
    # A source makes each look's numbers move together, so a look counts as one.
    draws = sum(each.shape[1] for each in looks)
    if rank > draws / 2:
        return offset, left, 0.0
    return offset, left, float((draws - rank) * np.log(_energy(looks) / _energy(left)) - rank)


def _strongest_source(
    rows: list[Complexes], looks: list[Complexes], table: Complexes
) -> tuple[Complexes, float]:
    """The steering vector that explains most of the looks, and by how many nats it beats chance."""
    explained = np.zeros(len(table))
    for each, values in zip(rows, looks, strict=True):
        seen = table @ each.T
        energies = np.sum(seen.conj() @ (values @ values.conj().T) * seen, axis=1).real
        explained += energies / (np.sum(np.abs(seen) ** 2, axis=1) + 1e-300)
    chains = len(rows[0])
    draws = sum(each.shape[1] for each in looks)
    share = float(np.clip(explained.max() / _energy(looks), 1 / chains, 1 - 1e-12))
    rest = (chains - 1) * np.log((1 - share) * chains / max(chains - 1, 1))
    return table[explained.argmax()], float(-draws * (np.log(share * chains) + rest))
