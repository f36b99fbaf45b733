"""The library's measurement model in PyTorch, batched and differentiable in the beams."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from beamseek.model.arrays import responses
from beamseek.model.beams import complex_normal
from beamseek.studies.scenario import Scenario


class Batch(NamedTuple):
    """B trials of one target, with all their randomness drawn."""

    angles_rad: Tensor  # (B,)
    snr_db: Tensor  # (B,)
    channel: Tensor  # (B, N_R, N_T)
    noise: Tensor  # (stages, B, N_R, M_T), of unit variance


def draw_batch(
    scenario: Scenario, snr_db: list[float], size: int, rng: np.random.Generator, device: str
) -> Batch:
    """Trials from the scenario's simulation, at SNRs uniform between the ends of `snr_db`."""
    radar = scenario.radar
    simulation = scenario.simulation
    angles = rng.uniform(*scenario.simulation.prior.range_rad, size)
    gains = complex_normal(rng, size)
    if simulation.table.fading == "none":
        gains /= np.abs(gains)
    gains *= np.sqrt(simulation.table.gain_powers or 1.0)
    rx_steering = responses(simulation.rx, angles)[0]
    tx_steering = responses(simulation.tx, angles)[0]
    channel = gains[:, None, None] * rx_steering[:, :, None] * tx_steering[:, None, :].conj()
    noise = complex_normal(rng, scenario.document.stages, size, radar.rx.elements, radar.tx_chains)
    reals = (angles, rng.uniform(min(snr_db), max(snr_db), size))
    return Batch(
        *(torch.tensor(part, dtype=torch.float32, device=device) for part in reals),
        *(torch.tensor(part, dtype=torch.complex64, device=device) for part in (channel, noise)),
    )


def measure(channel: Tensor, V: Tensor, W: Tensor, noise: Tensor) -> Tensor:
    """Y = Wᴴ (H V + Z), for each trial of a batch."""
    at_elements = (channel[..., None] * V[:, None]).sum(2) + noise
    return (W.conj()[..., None] * at_elements[:, :, None]).sum(1)


def phasors(raw: Tensor, bits: int | None) -> Tensor:
    """Unit moduli. Rounding to `bits` lets the gradient through unchanged."""
    unit = raw / (raw.abs() + 1e-12)
    if bits is None:
        return unit
    step = 2 * np.pi / 2**bits
    return unit + (torch.exp(1j * step * torch.round(raw.angle() / step)) - unit).detach()


def orthonormal(matrix: Tensor) -> Tensor:
    """Gram–Schmidt on each trial's columns, as the library whitens a combiner."""
    columns: list[Tensor] = []
    for column in matrix.unbind(2):
        for earlier in columns:
            column = column - earlier * (earlier.conj() * column).sum(1, keepdim=True)
        columns.append(unit_power(column))
    return torch.stack(columns, 2)


def unit_power(beams: Tensor) -> Tensor:
    power = torch.view_as_real(beams).square().flatten(1).sum(1)
    return beams * (power + 1e-12).rsqrt().reshape(-1, *[1] * (beams.ndim - 1))
