"""Find a source, such as the kit's HB100, with ADI's Phaser (CN0566), through pyadi-iio.

    python phaser.py ip:phaser.local ip:phaser.local:50901 --carrier-hz 10.525e9

This has run under pyadi-iio 0.0.21 against a simulated board, and never on hardware.
"""

import argparse

import adi
import numpy as np
from adi.cn0566 import CN0566

import beamseek as bs

WIRING = [[4, 5, 6, 7], [0, 1, 2, 3]]  # chain 0 has the board's elements 5–8, and chain 1 has 1–4
IF_HZ = 2.2e9
OFFSET_HZ = 1e6  # keeps the source off the receiver's own leakage at 0 Hz
SAMPLES = 1024
FULL_GAIN = 127


class Phaser:
    """The board. Its own calibration files are pickles, and are never loaded."""

    def __init__(self, board_uri, sdr_uri, carrier_hz, gain_db):
        self.board, self.sdr = CN0566(uri=board_uri), adi.ad9361(uri=sdr_uri)
        self.board.configure(device_mode="rx")
        self.board.lo = carrier_hz + IF_HZ - OFFSET_HZ
        sdr = self.sdr
        sdr.rx_lo, sdr.rx_enabled_channels, sdr.rx_buffer_size = int(IF_HZ), [0, 1], SAMPLES
        sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
        sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = gain_db
        sdr.tx_hardwaregain_chan0 = sdr.tx_hardwaregain_chan1 = -88

    def capture(self, phases_deg, active=range(8)):
        """(2, SAMPLES) from the two chains, with only the `active` elements on."""
        # Element by element: set_all_gain latches the transmit side, and steer_rx assumes 10 GHz.
        for n, phase_deg in enumerate(phases_deg):
            element = self.board.elements[n + 1]
            element.rx_gain = FULL_GAIN if n in active else 0
            element.rx_attenuator = n not in active
            element.rx_phase = round(float(phase_deg), 4) % 360
        self.board.latch_rx_settings()
        self.sdr.rx_destroy_buffer()  # its queue holds samples from before the latch
        block = np.array(self.sdr.rx())
        if max(np.abs(block.real).max(), np.abs(block.imag).max()) >= 2047:
            raise SystemExit("The receiver clips. Lower --gain-db.")
        return block - block.mean(axis=1, keepdims=True)


def ratio(phaser, upper, lower, turn_deg=0.0):
    """The response of an element of chain 0 over one of chain 1, with the first turned."""
    block = phaser.capture(turn_deg * (np.arange(8) == upper), active=(upper, lower))
    vectors, strengths, _ = np.linalg.svd(block, full_matrices=False)
    if strengths[0] < 2 * strengths[1]:
        raise SystemExit("No source stands above the noise. Check --carrier-hz, or raise --gain-db.")
    return vectors[0, 0] / vectors[1, 0]


def snapshot(phaser):
    """All eight responses, over element 0's. The source's phase drifts, so each needs a partner."""
    upper = np.array([ratio(phaser, n, 0) for n in range(4, 8)])
    lower = np.array([upper[0] / ratio(phaser, 4, n) for n in range(4)])
    return np.concatenate([lower, upper])


def calibrated(phaser, spacing_wavelengths, known_deg):
    """The array as it is, and +1 or −1: which way a phase setting turns the samples."""
    turn_sign = np.sign((ratio(phaser, 4, 0, turn_deg=90) / ratio(phaser, 4, 0)).imag)

    # Within a chain the errors are small, so the phase from one element to the next shows which
    # end of the array is towards positive angles. Between the chains it can be anything.
    recording = np.array([snapshot(phaser) for _ in range(4)])
    step = np.angle(np.delete(recording[:, 1:] / recording[:, :-1], 3, axis=1).sum())
    expected = 2 * np.pi * spacing_wavelengths * np.sin(np.radians(known_deg))
    if abs(abs(step) - abs(expected)) > abs(expected) / 2:
        raise SystemExit(f"The source does not seem to be at {known_deg:g}°, on either side.")
    ideal = bs.array_at(np.sign(step * expected) * spacing_wavelengths * np.arange(8))
    return bs.calibrate(ideal, [known_deg], [recording]).array, turn_sign


def locate(phaser, array, turn_sign, stages=8):
    radar = bs.Radar(
        rx=array, rx_chains=2, rx_wiring=WIRING, phase_bits=7, noise_variance=None, mismatch=None
    )
    sensor = bs.Sensor(radar, bs.Prior(gains="fluctuating"), bs.Pairwise(), seed=0)

    def measure(beams):
        weights = beams.W.conj().sum(axis=1)  # each element is in one column
        return phaser.capture(turn_sign * np.angle(weights, deg=True))

    return sensor.run(measure, stages)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("board_uri")
    parser.add_argument("sdr_uri")
    parser.add_argument("--carrier-hz", type=float, required=True, help="the source's, to 5 MHz")
    parser.add_argument("--known-deg", type=float, default=25, help="the angle for calibration")
    # ADI's examples say 14 mm, and the CN0566 class says 15 mm. Measure your board.
    parser.add_argument("--spacing-mm", type=float, default=14)
    parser.add_argument("--gain-db", type=int, default=10)
    options = parser.parse_args(arguments)
    if not 15 <= abs(options.known_deg) <= 45:
        parser.error("--known-deg must be 15° to 45° off broadside, to tell left from right")

    phaser = Phaser(options.board_uri, options.sdr_uri, options.carrier_hz, options.gain_db)
    input(f"Put the source {options.known_deg:g}° off broadside, and press Enter. ")
    spacing_wavelengths = 1e-3 * options.spacing_mm * options.carrier_hz / 299_792_458
    array, turn_sign = calibrated(phaser, spacing_wavelengths, options.known_deg)
    input("Move it anywhere within ±60°, and press Enter. ")
    estimate = locate(phaser, array, turn_sign)
    print(estimate)
    return estimate


if __name__ == "__main__":
    main()
