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
SPACINGS_MM = (14, 15)  # ADI's examples say the first, and its CN0566 class the second
PLACEMENT_MISMATCH = 0.06  # as large as an error of 0.5° in placing the source for calibration
SAMPLES = 1024
SAMPLE_RATE_HZ = 30_000_000  # a Pluto keeps the rate and the bandwidth that it was last given
BANDWIDTH_HZ = 18_000_000  # room for the offset, and for a carrier that is 5 MHz out
FULL_GAIN = 127


class Phaser:
    """The board. Its own calibration files are pickles, and are never loaded."""

    def __init__(self, board_uri, sdr_uri, carrier_hz, gain_db):
        self.board, self.sdr = CN0566(uri=board_uri), adi.ad9361(uri=sdr_uri)
        self.board.configure(device_mode="rx")
        self.board.lo = carrier_hz + IF_HZ - OFFSET_HZ
        sdr = self.sdr
        sdr.sample_rate, sdr.rx_rf_bandwidth = SAMPLE_RATE_HZ, BANDWIDTH_HZ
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
    vectors, singular_values, _ = np.linalg.svd(block, full_matrices=False)
    if singular_values[0] < 2 * singular_values[1]:
        raise SystemExit("No source stands out. Check --carrier-hz, or bring it closer.")
    return vectors[0, 0] / vectors[1, 0]


def snapshot(phaser):
    """All eight responses, over element 0's. The source's phase drifts, so each needs a partner."""
    upper = np.array([ratio(phaser, n, 0) for n in range(4, 8)])
    lower = np.array([upper[0] / ratio(phaser, 4, n) for n in range(4)])
    return np.concatenate([lower, upper])


def calibrated(phaser, carrier_hz, known_deg):
    """The calibration, and +1 or −1: which way a phase setting turns the samples."""
    recordings = []
    for angle_deg in (0, known_deg):
        input(f"Put the source {angle_deg:g}° off broadside, and press Enter. ")
        recordings.append(np.array([snapshot(phaser) for _ in range(4)]))
    turn_sign = np.sign((ratio(phaser, 4, 0, turn_deg=90) / ratio(phaser, 4, 0)).imag)

    # The elements' own errors cancel between the two angles. The phase step that is left gives
    # the spacing, and by its sign the end of the array that lies towards positive angles.
    wave = np.mean(recordings[1] / recordings[0], axis=0)
    step_rad = np.angle(np.vdot(wave[:-1], wave[1:]))
    wavelength_mm = 299_792_458e3 / carrier_hz
    seen_mm = wavelength_mm * step_rad / (2 * np.pi * np.sin(np.radians(known_deg)))
    spacing_mm = min(SPACINGS_MM, key=lambda option: abs(option - abs(seen_mm)))
    if abs(abs(seen_mm) - spacing_mm) > 2:
        raise SystemExit(f"The source does not seem to have moved by {abs(known_deg):g}°.")
    print(f"The phases fit a spacing of {abs(seen_mm):.1f} mm; taking {spacing_mm} mm.")
    ideal = bs.array_at(np.sign(seen_mm) * spacing_mm / wavelength_mm * np.arange(8))
    return bs.calibrate(ideal, [0, known_deg], recordings), turn_sign


def locate(phaser, calibration, turn_sign, stages=8):
    radar = bs.Radar(
        rx=calibration.array,
        rx_chains=2,
        rx_wiring=WIRING,
        phase_bits=7,
        noise_variance=None,
        mismatch=calibration.mismatch + PLACEMENT_MISMATCH,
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
    parser.add_argument("--known-deg", type=float, default=40, help="the angle for calibration")
    parser.add_argument("--gain-db", type=int, default=10)
    options = parser.parse_args(arguments)
    if not 25 <= abs(options.known_deg) <= 45:
        parser.error("--known-deg must be 25° to 45° off broadside, to show the spacing")

    phaser = Phaser(options.board_uri, options.sdr_uri, options.carrier_hz, options.gain_db)
    calibration, turn_sign = calibrated(phaser, options.carrier_hz, options.known_deg)
    input("Move it anywhere within ±60°, and press Enter. ")
    estimate = locate(phaser, calibration, turn_sign)
    print(estimate)
    return estimate


if __name__ == "__main__":
    main()
