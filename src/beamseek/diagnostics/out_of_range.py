"""A target that lies outside the prior's range."""

import numpy as np

from beamseek.diagnostics.whole_array import EXPLAINS, Fit, Scanner, Spectrum, places
from beamseek.hints import Reals
from beamseek.model.arrays import covered_deg, is_line
from beamseek.model.coordinates import Space, directions
from beamseek.posterior.posterior import Posterior, engine_of

_EVERY = 8  # stages between two checks in the middle of a run


def beyond_the_range(posterior: Posterior, sigmas: float = 2.5) -> str | None:
    """The posterior lies against an end, and the likelihood goes on rising past it."""
    engine = engine_of(posterior)
    space = engine.grid.space
    beyond = engine.sigmas_beyond_ends()
    if beyond.max() <= sigmas:
        return None
    end, axis = np.unravel_index(beyond.argmax(), beyond.shape)
    quantity = space.quantities[axis]
    return (
        f"the estimate is pressed against an end of the range, at "
        f"{quantity.unit.to_public(space.ends[end, axis]):g}{quantity.unit.symbol}; the target may "
        f"lie outside {quantity.range_name}"
    )


def far_beyond_the_range(posterior: Posterior) -> str | None:
    """As `beyond_the_range`, but sure enough to say in the middle of a run."""
    return beyond_the_range(posterior, 5.0) if posterior.stages % _EVERY == 3 else None


def recording_beyond_the_range(spectrum: Spectrum, scanner: Scanner, fit: Fit) -> str | None:
    """Directions beyond the range fit clearly better than any within it."""
    array = scanner.array
    within = scanner.space
    targets = len(fit.directions)
    azimuths = (-90.0, 90.0) if is_line(array) else covered_deg(array)
    wider = [("--range-deg", (tuple(np.radians(azimuths)), *within.ranges[1:]))]
    if not is_line(array) and np.ptp(elevations := np.radians(covered_deg(array, 1))):
        wider += [("--elevation-range-deg", (within.ranges[0], tuple(elevations)))]
        wider += [("--range-deg and --elevation-range-deg", (wider[0][1][0], tuple(elevations)))]
    left = spectrum.unexplained(fit.explained, targets)
    found = []
    for option, ranges in wider:
        best = Scanner(array, directions(*ranges)).fit(spectrum.rows, targets)
        gained = best.explained - fit.explained
        # Errors of the array alone let a free elevation gain a few per cent.
        least = (0.002 if option == "--range-deg" else 0.1) * spectrum.signal
        is_beyond = _beyond(within, best.directions)
        if is_beyond and gained > max((1 - EXPLAINS) * left, least, 2 * spectrum.chance(targets)):
            found.append((gained - least, option, best))
    if not found:
        return None
    _, option, best = max(found, key=lambda each: each[0])
    return (
        f"a source lies outside the range: with all elements, the best fit is at "
        f"{places(best.directions)}; widen {option}"
    )


def _beyond(within: Space, points: Reals) -> bool:
    if points.shape[1] > within.dimensions:
        return True
    return not np.allclose(within.difference(within.inside(points), points), 0)
