"""Where a stage's beams look."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap

from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, pattern_of, require_covered, require_positions
from beamseek.model.beams import Beams, require_fit
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar
from beamseek.model.steering import steering_for
from beamseek.plots.maps import Map
from beamseek.plots.style import AZIMUTH, COLOURS, add_legend, given_or_new

GAIN = "Gain of all beams together (dB)"

Range = tuple[float, float]

_CURVE_DEPTH_DB = 32  # from the top of the scale to its bottom
_MAP_DEPTH_DB = 20
_PALE_BLUES = LinearSegmentedColormap.from_list("pale blues", ["white", "#C6DBEF", "#3182BD"])
_LINES: dict[str, dict[str, Any]] = {
    "receive": {"color": "0.1", "linewidth": 1.1},
    "transmit": {"color": COLOURS[5], "linewidth": 1.3, "linestyle": "--"},
}


def plot_beams(
    radar: Radar,
    beams: Beams,
    ax: Axes | None = None,
    *,
    range_deg: Range | None = None,
    elevation_range_deg: Range | None = None,
    distance_range_wavelengths: Range | None = None,
) -> Axes:
    """Draw the gain of a stage's beams, over that of one element. Nothing is shown or saved.

    Each side's beams are drawn together, since only their span matters to the estimate. An array
    that sees elevation gets a map, in which the gains of the two sides are multiplied.

    Parameters
    ----------
    radar : Radar
    beams : Beams
    ax : matplotlib.axes.Axes, optional
        By default, a new figure's.
    range_deg, elevation_range_deg : (float, float), optional
        What to draw; by default all that the arrays cover.
    distance_range_wavelengths : (float, float), optional
        Gives a map of the plane at these distances, which shows where the beams focus.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(radar, Radar):
        raise InputError(f"radar must be a Radar; got {type(radar).__name__}")
    require_fit(beams, radar)
    azimuths, elevations = _covered([radar.tx, radar.rx])
    view = Prior(  # which checks the ranges
        range_deg=azimuths if range_deg is None else range_deg,
        elevation_range_deg=elevations if elevation_range_deg is None else elevation_range_deg,
        distance_range_wavelengths=distance_range_wavelengths,
    )
    for array in (radar.tx, radar.rx):
        require_covered(array, np.array(view.range_deg), "range_deg")
        require_covered(array, np.array(view.elevation_range_deg or ()), "elevation_range_deg", 1)
        if distance_range_wavelengths is not None:
            require_positions(array, "distance_range_wavelengths")
    ax = given_or_new(ax)
    if space_of(view).dimensions == 1:
        draw_gain_curves(ax, radar, beams, view.range_deg)
        ax.set(xlabel=AZIMUTH, ylabel=GAIN)
        if radar.tx.elements > 1:
            add_legend(ax)
    else:
        image = draw_gain_map(ax, radar, beams, view)
        ax.set(**Map(view).labels)
        ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=GAIN)
    return ax


def draw_gain_curves(ax: Axes, radar: Radar, beams: Beams, range_deg: Range) -> None:
    angles = np.linspace(*range_deg, 1201)
    top = 10 * np.log10(max(radar.tx.elements, radar.rx.elements))
    gains = {
        name: _gain_db(array.response(angles), weights)
        for name, (array, weights) in _sides(radar, beams).items()
    }
    for side, gain in gains.items():
        ax.plot(angles, gain, label=side, **_LINES[side])
    if any(pattern_of(array) for array in (radar.tx, radar.rx)):  # whose scale is its own
        top = max(gain.max() for gain in gains.values())
    ax.set(xlim=range_deg, ylim=(top + 3 - _CURVE_DEPTH_DB, top + 3))


def draw_gain_map(ax: Axes, radar: Radar, beams: Beams, prior: Prior) -> ScalarMappable:
    """Over the two coordinates of a `Map`, at the best of any others."""
    chart = Map(prior)
    steering = steering_for(radar.tx, radar.rx, space_of(prior))
    counts = [61 if steering.space.dimensions == 3 else 21] * steering.space.dimensions
    counts[0] = max(241, int(2 * steering.beams_across[0]))
    counts[chart.axis] = 161 if steering.space.dimensions == 2 else 61
    gain = np.moveaxis(two_way_gain_db(radar, beams, prior, tuple(counts)), chart.axis, 1)
    gain = gain.reshape(*gain.shape[:2], -1).max(axis=2)
    ends = prior.range_deg, getattr(prior, chart.second.range_name)
    style: dict[str, Any] = {"cmap": _PALE_BLUES, "vmin": gain.max() - _MAP_DEPTH_DB}
    image: ScalarMappable
    if chart.is_plane:
        edges = (np.linspace(a, b, n + 1) for (a, b), n in zip(ends, gain.shape, strict=True))
        corners = chart.placed(*np.meshgrid(*edges, indexing="ij"))
        image = ax.pcolormesh(*corners, gain, rasterized=True, **style)
    else:
        extent = (*ends[0], ends[1][0], ends[1][1])
        image = ax.imshow(gain.T, extent=extent, origin="lower", **style)
    chart.frame(ax)
    return image


def two_way_gain_db(radar: Radar, beams: Beams, prior: Prior, counts: tuple[int, ...]) -> Reals:
    """The receive beams' gain times the transmit beams', at the middles of so many even cells."""
    steering = steering_for(radar.tx, radar.rx, space_of(prior))
    knots = []
    for each, count in zip(steering.space.coordinates, counts, strict=True):
        ends = getattr(prior, each.quantity.range_name)
        knots.append(each.to_internal(np.interp(np.arange(count) + 0.5, (0, count), ends)))
    total = np.zeros(counts)
    for name, (array, weights) in _sides(radar, beams).items():
        side = steering.rx if name == "receive" else steering.tx
        points = side.own_space.mesh([knots[axis] for axis in side.axes])
        pieces = np.array_split(points, 1 + len(points) * array.elements // 2**20)
        gain = np.concatenate([_gain_db(side.own_responses(each)[0], weights) for each in pieces])
        total += gain.reshape([n if axis in side.axes else 1 for axis, n in enumerate(counts)])
    return total


def _sides(radar: Radar, beams: Beams) -> dict[str, tuple[Array, Complexes]]:
    """Each side that forms beams, and those at unit scale."""
    if radar.measures == "complex":
        W = np.linalg.qr(beams.W)[0]
    else:
        W = beams.W / np.maximum(np.linalg.norm(beams.W, axis=0), np.finfo(float).tiny)
    sides = {"receive": (radar.rx, W), "transmit": (radar.tx, beams.V / np.sqrt(radar.power))}
    return {name: side for name, side in sides.items() if side[0].elements > 1}


def _gain_db(steering: Complexes, weights: Complexes) -> Reals:
    """The power that the beams gather together."""
    outputs = steering.conj() @ weights
    return np.asarray(10 * np.log10(np.sum(np.abs(outputs) ** 2, axis=-1) + 1e-12))


def _covered(arrays: list[Array]) -> tuple[Range, Range | None]:
    """The azimuths that the arrays tell apart, and the elevations if they see any."""
    positions = [array.positions_wavelengths for array in arrays]
    reach = 180.0 if any(each[:, 1].any() for each in positions) else 90.0
    tall = any(each[:, 2:].any() for each in positions)
    ranges: list[Range | None] = [(-reach, reach), (-90, 90) if tall else None]
    tables = [pattern for pattern in map(pattern_of, arrays) if pattern is not None]
    for axis in range(2):
        if ends := [table.knots[axis][[0, -1]] for table in tables if len(table.knots) > axis]:
            lows, highs = np.degrees(ends).round(10).T  # so that 90° comes back as 90°
            ranges[axis] = lows.max(), highs.min()
    return ranges[0] or (-reach, reach), ranges[1]
