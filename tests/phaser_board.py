"""A simulated Phaser behind a stand-in for the `iio` module. It opens no connection.

Settings reach the antenna only when latched, phases are rounded to 7 bits, and a receive buffer
queues old samples, so a script that forgets any of that gets wrong data.
"""

from collections import defaultdict, deque
from types import ModuleType, SimpleNamespace

import numpy as np

ELEMENTS = {"BEAM0": [6, 7, 4, 5], "BEAM1": [2, 3, 0, 1]}  # of each chip's four channels, from 0
GPIOS = "vctrl_1 vctrl_2 div_mr div_s0 div_s1 div_s2 rx_load tr tx_sw muxout"


class Attribute:
    def __init__(self, value="0", on_write=None):
        self._value, self._on_write = value, on_write

    @property
    def value(self):
        return self._value

    @value.setter
    def value(self, text):
        self._value = text
        if self._on_write:
            self._on_write()


class Channel:
    data_format = SimpleNamespace(is_signed=True, length=16, is_be=False)
    scan_element = True

    def __init__(self, name, output):
        self.id, self.output, self.attrs = name, output, defaultdict(Attribute)

    def read(self, buffer):
        chain, imaginary = divmod(int(self.id[-1]), 2)
        samples = buffer.block[chain].imag if imaginary else buffer.block[chain].real
        return np.clip(samples.round(), -2048, 2047).astype(np.int16).tobytes()


class Device:
    def __init__(self, name, label=None):
        self.name, self.label, self.attrs = name, label, defaultdict(Attribute)
        self.debug_attrs, self.by_name = defaultdict(Attribute), {}

    @property
    def channels(self):
        return list(self.by_name.values())

    def find_channel(self, name, output=False):
        return self.by_name.setdefault((name, output), Channel(name, output))

    def number(self, channel, attribute, output=False):
        return float(self.find_channel(channel, output).attrs[attribute].value)

    def reg_write(self, address, value):
        pass


class Board:
    """`mirrored` reverses the elements, and `conjugated` the samples, as a high-side mixer does."""

    def __init__(self, rng, *, spacing_mm=14, mirrored=False, conjugated=False):
        self.rng, self.carrier_hz, self.conjugated = rng, 10.4e9, conjugated
        self.angle_deg, self.amplitude = 0.0, 30.0
        spacing = spacing_mm * self.carrier_hz / 299_792_458e3
        self.positions = spacing * np.arange(8) * (-1 if mirrored else 1)
        phases = rng.normal(0, 0.2, 8) + np.repeat(rng.uniform(0, 2 * np.pi, 2), 4)
        self.errors = np.exp(rng.normal(0, 0.1, 8) + 1j * phases)
        self.weights = np.zeros(8, complex)

        names = "adf4159 one-bit-adc-dac ad7291 ad9361-phy cf-ad9361-lpc cf-ad9361-dds-core-lpc"
        self.devices = {name: Device(name) for name in names.split()}
        receiver = self.devices["ad9361-phy"].find_channel("voltage0")  # as another script left it
        receiver.attrs["sampling_frequency"].value = receiver.attrs["rf_bandwidth"].value = "600000"
        ramp = self.devices["adf4159"].find_channel("altvoltage0", True)
        ramp.attrs["ramp_mode_available"].value = "disabled"
        for number, label in enumerate(GPIOS.split()):
            pin = self.devices["one-bit-adc-dac"].find_channel(f"voltage{number}", True)
            pin.attrs["label"].value = label
        for chip in ELEMENTS:
            self.devices[chip] = Device("adar1000", chip)
            latch = Attribute(on_write=lambda chip=chip: self._latch(chip))
            self.devices[chip].attrs["rx_load_spi"] = latch

    def _latch(self, chip):
        for channel, element in enumerate(ELEMENTS[chip]):
            gain, phase_deg, unattenuated = (
                self.devices[chip].number(f"voltage{channel}", name)
                for name in ("hardwaregain", "phase", "attenuation")
            )
            assert 0 <= phase_deg < 360
            modulus = max(gain, 4) / 127 * (1 if unattenuated else 0.07)  # "off" still leaks
            self.weights[element] = modulus * np.exp(2j * np.pi * round(phase_deg / 2.8125) / 128)

    def block(self, samples):
        """A tone of new phase, if the two oscillators bring it into band, and noise and leakage."""
        lo_hz = 4 * self.devices["adf4159"].number("altvoltage0", "frequency", True)
        if_hz = self.devices["ad9361-phy"].number("altvoltage0", "frequency", True)
        rate_hz, bandwidth_hz = (
            self.devices["ad9361-phy"].number("voltage0", name)
            for name in ("sampling_frequency", "rf_bandwidth")
        )
        cycles = (lo_hz - self.carrier_hz - if_hz) / rate_hz
        tone = np.exp(2j * np.pi * (cycles * np.arange(samples) + self.rng.random()))
        tone *= self.amplitude * (abs(cycles) < min(0.3, bandwidth_hz / rate_hz / 2))
        response = np.exp(2j * np.pi * self.positions * np.sin(np.radians(self.angle_deg)))
        chains = (self.weights * self.errors * response).reshape(2, 4).sum(axis=1)[::-1]
        noise = self.rng.normal(0, 5, (2, samples, 2)).view(complex)[..., 0]
        block = np.outer(chains, tone) + noise + (6 - 3j)
        return block.conj() if self.conjugated else block


def stand_in():
    """The module. Set its `board` before use."""
    iio = ModuleType("iio")

    class Context:
        def __init__(self, uri):
            self.devices, self.find_device = list(iio.board.devices.values()), iio.board.devices.get

    class Buffer:
        def __init__(self, device, samples, cyclic):
            self.samples, self.queue = samples, deque(iio.board.block(samples) for _ in range(4))

        def refill(self):
            self.block = self.queue.popleft()
            self.queue.append(iio.board.block(self.samples))

    vars(iio).update(Context=Context, Buffer=Buffer, Device=Device, Channel=Channel)
    iio.version = (0, 25, "stand-in")
    return iio
