"""A track: angle against time, with its interval, the truth and where the beams pointed."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from beamseek.hints import Integers, Reals
from beamseek.model.beams import Beams
from beamseek.model.coordinates import DEGREES, Unit
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar
from beamseek.plots.beams import two_way_gain_db
from beamseek.plots.style import COLOURS, add_legend, coordinate_names, drawing
from beamseek.posterior.estimate import Estimate
from beamseek.runs import Reference

_MOST_COLUMNS = 600  # of the beams' image: about one for every two pixels
_DEPTH_DB = 12  # of the beams' grey scale, which leaves a uniform array's sidelobes white
_PALE_GREYS = LinearSegmentedColormap.from_list("pale greys", ["white", "0.6"])


class Moment(NamedTuple):
    time_s: float
    beams: Beams
    estimate: Estimate


class _Course(NamedTuple):
    """One coordinate of every target through the run, with NaN while a target is not reported."""

    name: str
    unit: Unit
    ends: tuple[float, float]
    estimates: Reals  # (stages, L, 3): the estimate, and the ends of its interval
    reference: Reals | None  # (stages, L)
    gain_db: Reals  # (values, some stages)


def draw_track(
    paths: Sequence[Path],
    radar: Radar,
    prior: Prior,
    moments: Sequence[Moment],
    reference: Reference,
    title: str | None,
) -> None:
    """For each coordinate, the whole range, and under it a close-up about the reference."""
    times = np.array([moment.time_s for moment in moments])
    courses = _courses(radar, prior, moments, reference)
    with drawing(9, 1 + 4 * len(courses), paths, title) as figure:
        rows = figure.subplots(2 * len(courses), sharex=True, height_ratios=(5, 2) * len(courses))
        for course, whole, close in zip(courses, rows[::2], rows[1::2], strict=True):
            _draw_whole(figure, whole, times, course, reference.name)
            _draw_close_up(close, times, course, reference.name)
        rows[-1].set_xlabel("Time (s)")
        add_legend(figure, loc="outside lower center", ncols=6, markerscale=2)


def _courses(
    radar: Radar, prior: Prior, moments: Sequence[Moment], reference: Reference
) -> list[_Course]:
    """Each with the beams' greatest gain over the other coordinates."""
    quantities = space_of(prior).quantities
    counts = (361,) if len(quantities) == 1 else (61, 61, 21, 11)[: len(quantities)]
    picks = _picks(np.array([moment.time_s for moment in moments]))
    gains: list[list[Reals]] = [[] for _ in quantities]
    for stage in picks:
        gain = two_way_gain_db(radar, moments[stage].beams, prior, counts)
        for axis, count in enumerate(counts):
            gains[axis].append(np.moveaxis(gain, axis, 0).reshape(count, -1).max(axis=1))
    courses = []
    for name, quantity, gain_db in zip(coordinate_names(prior), quantities, gains, strict=True):
        fields = quantity.values_name, quantity.interval_name
        rows = [np.column_stack([getattr(m.estimate, f) for f in fields]) for m in moments]
        marked = _at_each_stage(reference.values.get(quantity), len(moments))
        ends = getattr(prior, quantity.range_name)
        courses.append(
            _Course(name, quantity.unit, ends, _padded(rows), marked, np.transpose(gain_db))
        )
    return courses


def _picks(times: Reals) -> Integers:
    """The stages whose beams are drawn: the first at each time, and no more than can be seen."""
    firsts = np.unique(times, return_index=True)[1]
    return firsts[:: -(-len(firsts) // _MOST_COLUMNS)]


def _padded(rows: list[Reals]) -> Reals:
    padded = np.full((len(rows), max(map(len, rows)), 3), np.nan)
    for stage, row in enumerate(rows):
        padded[stage, : len(row)] = row
    return padded


def _at_each_stage(values: Reals | None, stages: int) -> Reals | None:
    if values is None or not values.size:
        return None
    return np.broadcast_to(values, (stages, values.shape[-1]))


def _draw_whole(figure: Figure, ax: Axes, times: Reals, course: _Course, name: str) -> None:
    top = course.gain_db.max()
    # A small array's beams are broad, and would leave nothing white at the full depth.
    depth = np.clip(top - np.median(course.gain_db), _DEPTH_DB / 4, _DEPTH_DB)
    image = ax.pcolormesh(
        times[_picks(times)],
        np.linspace(*course.ends, 2 * len(course.gain_db) + 1)[1::2],
        course.gain_db,
        cmap=_PALE_GREYS,
        vmin=top - depth,
        vmax=top,
        rasterized=True,
    )
    figure.colorbar(image, ax=ax, label="Gain of the beams (dB)", pad=0.01)
    _draw_estimates(ax, times, course.estimates)
    for track in () if course.reference is None else course.reference.T:
        leaps = np.abs(np.diff(track, prepend=track[0])) > np.ptp(course.ends) / 10
        broken = np.where(leaps, np.nan, track)
        ax.plot(times, broken, color="black", linewidth=0.8, label=name, zorder=3)
    ax.set(ylabel=f"{course.name} ({course.unit.name})", ylim=course.ends)


def _draw_close_up(ax: Axes, times: Reals, course: _Course, name: str) -> None:
    """Each estimate less the nearest reference, on the scale of a held target's interval."""
    means = course.estimates[:, :, :1]
    offsets = np.zeros_like(means)
    if course.reference is not None:
        offsets = means - course.reference[:, None, :]
        if course.unit is DEGREES:
            offsets = (offsets + 180) % 360 - 180
        nearest = np.nan_to_num(np.abs(offsets)).argmin(axis=2, keepdims=True)
        offsets = np.take_along_axis(offsets, nearest, axis=2)
    errors = course.estimates - means + offsets
    _draw_estimates(ax, times, errors)
    ax.axhline(0, color="black", linewidth=0.8)
    if np.isfinite(errors).any():
        reach = 2.5 * np.nanmedian(np.abs(errors).max(axis=2)) or 1.0
        ax.set_ylim(-reach, reach)
    offset = "Error" if name == "truth" else f"Offset from the\n{name.split()[-1]}"
    ax.set_ylabel(f"{'Interval' if course.reference is None else offset} ({course.unit.name})")


def _draw_estimates(ax: Axes, times: Reals, estimates: Reals) -> None:
    for target, (mean, low, high) in enumerate(estimates.transpose(1, 2, 0)):
        colour = COLOURS[target % len(COLOURS)]
        label = "estimate" if estimates.shape[1] == 1 else f"target {target + 1}"
        ax.plot(times, mean, ".", color=colour, markersize=3.5, label=label)
        band = "_nolegend_" if target else "95% interval"
        ax.fill_between(times, low, high, step="mid", color=colour, alpha=0.22, lw=0, label=band)
