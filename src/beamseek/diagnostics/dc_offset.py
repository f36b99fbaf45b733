"""A DC offset: a part of the signal that stays the same while the source's phase turns."""

import numpy as np

from beamseek.diagnostics.whole_array import spectrum_of
from beamseek.hints import Complexes
from beamseek.model.beams import receive_basis
from beamseek.posterior.posterior import Posterior, engine_of

_LATEST = 64  # stages
_DECISIVE = 15.0  # nats, which chance gives about once in 10⁶ times
_NOTABLE = 0.02  # of the signal's power; a smaller offset is ordinary mismatch


def steady_offset(posterior: Posterior) -> str | None:
    """A steady signal alone may be a phase-locked source. It is an offset if another source turns.

    It is looked for both at the elements and at the chains' outputs.
    """
    radar = posterior.radar
    prior = posterior.prior
    stages = posterior.history[-_LATEST:]
    passive = radar.tx.elements == 1 and engine_of(posterior).likelihood.measures_phase
    if not passive or prior.gains != "fluctuating" or prior.targets != 1 or prior.motion:
        return None
    stages = tuple(stage for stage in stages if stage.beams.V.size == 1)
    bases = [receive_basis(stage.beams) for stage in stages]
    snapshots = [
        transform.conj().T @ stage.Y for (_, transform), stage in zip(bases, stages, strict=True)
    ]
    if len({len(each) for each in snapshots}) != 1 or sum(each.shape[1] for each in snapshots) < 8:
        return None
    rows = [basis.conj().T for basis, _ in bases]
    table = np.asarray(engine_of(posterior).grid.table[0])
    for maps in (rows, [transform.conj().T for _, transform in bases]):
        offset, left, gain = _without_steady_part(maps, snapshots)
        if gain < _DECISIVE:
            continue
        source, strength = _strongest_source(rows, left, table)
        of_source = np.concatenate([each @ source for each in rows])
        of_offset = np.concatenate([each @ offset for each in maps])
        lengths = np.linalg.norm(of_source) * np.linalg.norm(of_offset)
        alike = abs(np.vdot(of_source, of_offset)) > 0.8 * lengths
        if strength > _DECISIVE and not alike:
            share = 1 - _energy(left) / _energy(snapshots)
            return (
                f"{share:.0%} of the measured power is the same in every snapshot, beside a "
                "source whose phase turns: that looks like a DC offset, which pulls the estimate; "
                "subtract each channel's mean"
            )
    return None


def _energy(parts: list[Complexes]) -> float:
    return float(sum(np.vdot(part, part).real for part in parts)) + 1e-300


def _without_steady_part(
    maps: list[Complexes], snapshots: list[Complexes]
) -> tuple[Complexes, list[Complexes], float]:
    """The least-squares offset, what it leaves, and by how many nats it beats chance."""
    roots = [np.sqrt(each.shape[1]) for each in snapshots]
    matrix = np.concatenate([root * each for root, each in zip(roots, maps, strict=True)])
    means = np.concatenate(
        [root * each.mean(axis=1) for root, each in zip(roots, snapshots, strict=True)]
    )
    offset, _, rank, _ = np.linalg.lstsq(matrix, means, rcond=1e-3)
    left = [each - (rows @ offset)[:, None] for rows, each in zip(maps, snapshots, strict=True)]
    # A source makes each snapshot's numbers move together, so a snapshot counts as one.
    draws = sum(each.shape[1] for each in snapshots)
    if rank > draws / 2:
        return offset, left, 0.0
    return offset, left, float((draws - rank) * np.log(_energy(snapshots) / _energy(left)) - rank)


def _strongest_source(
    rows: list[Complexes], snapshots: list[Complexes], table: Complexes
) -> tuple[Complexes, float]:
    """The steering vector that explains most power, and by how many nats it beats chance."""
    explained = np.zeros(len(table))
    for each, values in zip(rows, snapshots, strict=True):
        responses = table @ each.T
        energies = np.sum(responses.conj() @ (values @ values.conj().T) * responses, axis=1).real
        explained += energies / (np.sum(np.abs(responses) ** 2, axis=1) + 1e-300)
    chains = len(rows[0])
    draws = sum(each.shape[1] for each in snapshots)
    share = float(np.clip(explained.max() / _energy(snapshots), 1 / chains, 1 - 1e-12))
    rest = (chains - 1) * np.log((1 - share) * chains / max(chains - 1, 1))
    return table[explained.argmax()], float(-draws * (np.log(share * chains) + rest))


def offset_in_recording(snapshots: Complexes, targets: int) -> str | None:
    """With every element, an offset is a mean outside the span of the fluctuating sources.

    That needs no model of the array. Where fewer than `targets` fluctuate, the mean may be one.
    """
    if len(snapshots) < 4:
        return None
    mean = snapshots.mean(axis=0)
    varying = spectrum_of(snapshots - mean)
    if varying.sources < max(targets, 1):
        return None
    basis = np.linalg.qr(varying.rows[: varying.sources].T)[0]
    power = np.vdot(mean, mean).real
    apart = power - np.sum(np.abs(mean @ basis.conj()) ** 2)
    # The basis is itself uncertain, and the more so the fainter its sources are beside the mean.
    blur = 1 + 2 * power / np.sum(np.abs(varying.rows[varying.sources - 1]) ** 2)
    signal = power + varying.signal
    if apart <= max(_NOTABLE * signal, 1.5 * blur * varying.chance(len(mean))):
        return None
    return (
        f"{power / signal:.0%} of the signal is the same in every snapshot: a DC offset, or a "
        "static leak, which pulls the estimate towards it; --remove-dc subtracts each channel's "
        "mean"
    )
