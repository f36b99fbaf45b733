"""Whether the sensor's estimates agree with the whole array's best fits."""

from collections.abc import Iterator

import numpy as np

from beamseek.hints import Complexes
from beamseek.inference.estimate import Estimate
from beamseek.studies.diagnosis import places
from beamseek.studies.spectrum import Spectrum
from beamseek.studies.whole_array import Fit, Scanner

_FAR = 4  # of the estimate's deviations
_MUCH_WORSE = 0.2  # of the signal; the bias that ordinary errors cause loses far less
_NOISE_PEAK = 12  # times the noise; the best of a thousand beams on noise alone seldom gets there
_OFTEN = 0.1  # of a track's stages


def disagreement(spectrum: Spectrum, scanner: Scanner, fit: Fit, estimate: Estimate) -> str | None:
    """A warning if the sensor is sure of directions that the whole array finds clearly worse."""
    allowed = _MUCH_WORSE * max(spectrum.signal, 0) + 2 * spectrum.chance(len(fit.directions))
    if _power_missed(spectrum.rows, scanner, fit, estimate) <= allowed:
        return None
    return (
        f"with all elements the best fit is at {places(fit.directions)}, far outside the "
        "estimate's interval; the beams missed a source, so try more --stages or --rx-chains"
    )


def track_faults(
    blocks: Complexes, scanner: Scanner, fits: list[Fit], estimates: list[Estimate]
) -> Iterator[str]:
    """Warnings about a moving source, from each stage's (snapshots, elements) block by itself."""
    _, snapshots, size = blocks.shape
    missed = at_end = 0
    for block, fit, estimate in zip(blocks, fits, estimates, strict=True):
        rows = block / np.sqrt(snapshots)
        targets = len(fit.directions)
        noise = (np.sum(np.abs(rows) ** 2) - fit.explained) / max(size - targets, 1)
        allowed = _MUCH_WORSE * fit.explained + _NOISE_PEAK * noise / np.sqrt(snapshots)
        missed += _power_missed(rows, scanner, fit, estimate) > allowed
        pressed = np.isclose(fit.directions[:, None], scanner.directions.ends).any()
        at_end += bool(pressed) and fit.explained > allowed + targets * noise
    if at_end > _OFTEN * len(fits):
        yield (
            f"at {at_end / len(fits):.0%} of the stages, the best fit with all elements is at an "
            "end of the range; widen --range-deg or --elevation-range-deg"
        )
    if missed > _OFTEN * len(fits):
        yield (
            f"at {missed / len(fits):.0%} of the stages, the beams missed a source that all "
            "elements show far outside the interval; look at --plot, and try a wider range, "
            "faster motion or a larger --jump-probability"
        )


def _power_missed(rows: Complexes, scanner: Scanner, fit: Fit, estimate: Estimate) -> float:
    """What the fit explains and the estimate does not, if a fitted source is far from them all."""
    if not len(estimate.angles_deg):
        return 0.0
    axes = [(estimate.angles_deg, estimate.std_deg)]
    if estimate.elevations_deg is not None and estimate.elevation_std_deg is not None:
        axes.append((estimate.elevations_deg, estimate.elevation_std_deg))
    estimated, deviations = np.radians(np.array(axes)).transpose(1, 2, 0)
    distances = np.abs(scanner.directions.difference(fit.directions[:, None], estimated))
    if np.max(distances - _FAR * deviations, axis=2).min(axis=1).max() <= 0:
        return 0.0
    return fit.explained - scanner.explained(rows, estimated)
