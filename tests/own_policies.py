"""Policies as a user would write them, to be found by name."""

import os
from pathlib import Path

import numpy as np
from helpers import wait_for

import beamseek as bs


class Sweeper:
    """Reads the elements in turn."""

    def __init__(self, stride=1):
        self.stride = stride

    def design(self, posterior, rng):
        radar = posterior.radar
        W = np.roll(
            np.eye(radar.rx.elements, radar.rx_chains), self.stride * posterior.stages, axis=0
        )
        return bs.Beams(np.sqrt(radar.power), W)


class Counter:
    """`Sweeper`, with a count of its own."""

    def __init__(self):
        self.calls = -1

    def design(self, posterior, rng):
        self.calls += 1
        W = np.roll(
            np.eye(posterior.radar.rx.elements, posterior.radar.rx_chains), self.calls, axis=0
        )
        return bs.Beams(np.sqrt(posterior.radar.power), W)


class Flaky(Sweeper):
    def design(self, posterior, rng):
        if posterior.stages == 1 and rng.random() < 0.3:
            raise ZeroDivisionError("bad luck")
        return super().design(posterior, rng)


class Fatal(Sweeper):
    """Ends its process while the `fuse` file exists; `once` removes the file first."""

    def __init__(self, fuse, once=True):
        super().__init__()
        self.fuse, self.once = fuse, once

    def design(self, posterior, rng):
        if Path(self.fuse).exists():
            if self.once:
                Path(self.fuse).unlink(missing_ok=True)
            os._exit(9)
        return super().design(posterior, rng)


class Gated(Sweeper):
    """Waits while the `gate` file exists, at SNRs above 0 dB, after noting its process there."""

    def __init__(self, gate):
        super().__init__()
        self.gate = gate

    def design(self, posterior, rng):
        gate = Path(self.gate)
        if posterior.radar.power > 1 and gate.exists():
            gate.with_name(f"{os.getpid()}.pid").touch()
            wait_for(lambda: not gate.exists())
        return super().design(posterior, rng)
