"""The network of Sohrabi et al. (2022), for both sides and any chains. `LSTM` runs it in NumPy."""

from typing import Any

import torch
from torch import Tensor, nn

from beamseek.learning.simulator import Batch, measure, orthonormal, phasors, unit_power
from beamseek.model.feeds import Wiring, connections
from beamseek.policies.lstm import HEAD_LAYERS, layer_shapes


class Network(nn.Module):
    """A cell remembers the measurements, a head gives the next beams, and a read-out the angle."""

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__()
        self.settings, shapes = settings, layer_shapes(settings)
        hidden = settings["hidden"]
        width = settings["width"]
        self.cell = nn.LSTMCell(shapes["cell.weight_ih"][1], hidden)
        layers = [nn.Linear(width if k else hidden, width) for k in range(HEAD_LAYERS)]
        self.head = nn.Sequential(*(part for layer in layers for part in (layer, nn.ReLU())))
        self.beams = nn.Linear(width, shapes["beams.weight"][0])
        self.angle = nn.Linear(hidden, 1)
        for layer in layers:  # keep the signal's size through the head
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")

    def design(self, output: Tensor) -> tuple[Tensor, Tensor]:
        """V at unit power, and an orthonormal basis of W, which is all of W that matters."""
        shape = self.settings["shape"]
        raw = torch.view_as_complex(self.beams(self.head(output)).unflatten(1, (-1, 2)))
        split = shape["transmit elements"] * shape["tx_chains"]
        V = raw[:, :split].reshape(len(raw), -1, shape["tx_chains"])
        W = raw[:, split:].reshape(len(raw), -1, shape["rx_chains"])
        V, W = (torch.ones_like(side) if side.shape[1] == 1 else side for side in (V, W))
        if shape["phase_only"]:
            V, W = (phasors(side, shape["phase_bits"]) for side in (V, W))
        V = _wired(V, shape.get("tx_wiring"))
        W = _wired(W, shape.get("rx_wiring"))
        return unit_power(V), orthonormal(W)

    def forward(self, batch: Batch) -> Tensor:
        """Sense every trial through all stages, and return the estimated angles."""
        output = memory = batch.snr_db.new_zeros(len(batch.snr_db), self.settings["hidden"])
        noise_level = (10 ** (-batch.snr_db / 20))[:, None, None]
        for noise in batch.noise:
            scaled = measure(batch.channel, *self.design(output), noise_level * noise)  # Y/√P
            inputs = [torch.view_as_real(scaled).flatten(1), batch.snr_db[:, None] / 20]
            output, memory = self.cell(torch.cat(inputs, 1), (output, memory))
        low, high = self.settings["range_rad"]
        angles: Tensor = (low + high + (high - low) * self.angle(output)[:, 0]) / 2
        return angles


def _wired(beams: Tensor, wiring: Wiring | None) -> Tensor:
    if wiring is None:
        return beams
    return beams * torch.tensor(connections(wiring, beams.shape[1]), device=beams.device)
