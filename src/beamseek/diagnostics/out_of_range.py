"""A target that lies outside the prior's range."""

import numpy as np
from numpy.typing import NDArray

from beamseek import limits
from beamseek.diagnostics.whole_array import EXPLAINS, Fit, Scanner, Spectrum
from beamseek.distributions.summaries import summarise
from beamseek.engines.base import Engine
from beamseek.hints import Reals
from beamseek.model.arrays import Array, covered_deg, is_line, reach_of
from beamseek.model.coordinates import AZIMUTH, DISTANCE, ELEVATION, Coordinate, Space
from beamseek.posterior.posterior import Posterior, engine_of

_EVERY = 8  # stages between two checks in the middle of a run


def beyond_the_range(posterior: Posterior, sigmas: float = 2.5) -> str | None:
    """The posterior lies against an end, and the likelihood goes on rising past it."""
    engine = engine_of(posterior)
    space = engine.grid.space
    beyond = engine.sigmas_beyond_ends()
    if space.bends and beyond.max() > sigmas:
        beyond = np.where(_unresolved_ends(engine), 0, beyond)
    if beyond.max() <= sigmas:
        return None
    end, axis = np.unravel_index(beyond.argmax(), beyond.shape)
    quantity = space.quantities[axis]
    return (
        "the estimate is pressed against an end of the range, at "
        f"{getattr(posterior.prior, quantity.range_name)[end]:g}{quantity.unit.symbol}; the target "
        f"may lie outside {quantity.range_name}"
    )


def _unresolved_ends(engine: Engine) -> NDArray[np.bool_]:
    """(2, dimensions): the ends of a distance whose half of the range holds no whole interval.

    Where the array cannot resolve the range, noise alone puts the likelihood's peak beyond an end.
    """
    space = engine.grid.space
    summary = summarise(engine.likeliest.plain(space), space.plain, robust=True)
    middles = (space.plain.low + space.plain.high) / 2
    wide = np.array([summary.high > middles, summary.low < middles]).all(axis=1)
    is_distance = np.array([axis in space.bends for axis in range(space.dimensions)])
    return np.asarray(wide & is_distance)


def far_beyond_the_range(posterior: Posterior) -> str | None:
    """As `beyond_the_range`, but sure enough to say in the middle of a run."""
    return beyond_the_range(posterior, 5.0) if posterior.stages % _EVERY == 3 else None


def recording_beyond_the_range(spectrum: Spectrum, scanner: Scanner, fit: Fit) -> str | None:
    """Directions beyond the range fit clearly better than any within it."""
    within = scanner.space.plain
    targets = len(fit.directions)
    left = spectrum.unexplained(fit.explained, targets)
    found = []
    for option, space in _wider_spaces(scanner.array, within).items():
        wider = Scanner(scanner.array, space)
        best = wider.fit(spectrum.rows, targets)
        gained = best.explained - fit.explained
        # Errors of the array alone let a free elevation or distance gain a few per cent.
        least = (0.002 if option == "--range-deg" else 0.1) * spectrum.signal
        is_beyond = _beyond(within, space.to_internal(wider.space.to_public(best.directions)))
        if is_beyond and gained > max((1 - EXPLAINS) * left, least, 2 * spectrum.chance(targets)):
            found.append((gained - least, option, wider.places(best)))
    if not found:
        return None
    _, option, places = max(found, key=lambda each: each[0])
    return (
        f"a source lies outside the range: with all elements, the best fit is at {places}; "
        f"widen {option}"
    )


def _wider_spaces(array: Array, within: Space) -> dict[str, Space]:
    """Each by the options that would give it."""
    azimuths = (-90.0, 90.0) if is_line(array) else covered_deg(array)
    all_round = Coordinate(AZIMUTH, *np.radians(azimuths))
    changes = {"--range-deg": [all_round]}
    if not is_line(array) and np.ptp(elevations := np.radians(covered_deg(array, 1))):
        up_and_down = Coordinate(ELEVATION, *elevations)
        changes["--elevation-range-deg"] = [up_and_down]
        changes["--range-deg and --elevation-range-deg"] = [all_round, up_and_down]
    if DISTANCE in within.quantities:
        nearest = 1.01 * reach_of(array)
        any_distance = Coordinate(DISTANCE, nearest, limits.DISTANCE_RATIO * nearest)
        changes["--distance-range-wavelengths"] = [any_distance]
    return {option: within.with_coordinates(each) for option, each in changes.items()}


def _beyond(within: Space, points: Reals) -> bool:
    if points.shape[1] > within.dimensions:
        return True
    return not np.allclose(within.difference(within.inside(points), points), 0)
