"""The posterior and the beam patterns, stage by stage."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from beamseek.hints import Complexes, Reals
from beamseek.inference.estimate import Marginals
from beamseek.model.array import Array
from beamseek.model.beams import Beams, combiner_basis
from beamseek.model.radar import Radar
from beamseek.plots.style import COLOURS, drawing

_FLOOR_DB = -20


def draw_stages(
    paths: Sequence[Path],
    radar: Radar,
    panels: Sequence[tuple[int, Beams | None, Marginals]],
    marks: tuple[str, Reals],
    title: str | None,
) -> None:
    """A row for each (stage, its beams, the posterior after it), with named angles marked."""
    with drawing(8, 1.5 + 0.95 * len(panels), paths, None) as figure:
        grid = figure.subplots(len(panels), 2, sharex=True, sharey="col", squeeze=False)
        for (left, right), (stage, beams, marginals) in zip(grid, panels, strict=True):
            low, high = _draw_marginals(right, marginals)
            angles = np.linspace(low, high, 1201)[1:-1]
            if beams is not None:
                if radar.rx.elements > 1:
                    gain = _gain_db(radar.rx, combiner_basis(beams.W)[0], angles)
                    left.plot(angles, gain, color="0.1", linewidth=1, label="receive")
                if radar.tx.elements > 1:
                    gain = _gain_db(radar.tx, beams.V / radar.power**0.5, angles)
                    left.plot(angles, gain, "--", color=COLOURS[5], linewidth=1.2, label="transmit")
            left.set(ylabel=f"Stage {stage}", xlim=(low, high))
            for axes in (left, right):
                for angle in marks[1]:
                    axes.axvline(
                        angle, color="0.45", linestyle=":", linewidth=1, label=marks[0], zorder=0
                    )
        longest = max(radar.tx.elements, radar.rx.elements)
        grid[0, 0].set(
            title="Gain of all beams together (dB)", ylim=(_FLOOR_DB, 10 * np.log10(longest) + 3)
        )
        grid[0, 1].set(
            title="Posterior density, over each target's peak", ylim=(0, 1.08), yticks=(0, 1)
        )
        for axes in grid[-1]:
            axes.set_xlabel("Angle from broadside (degrees)")
        entries = {line.get_label(): line for axes in grid.flat for line in axes.lines}
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=6)
        if title:
            figure.suptitle(title)


def _draw_marginals(axes: Axes, marginals: Marginals) -> tuple[float, float]:
    middles, halves = marginals.angles_deg, marginals.widths_deg / 2
    for target, density in enumerate(marginals.density_per_deg):
        colour, height = COLOURS[target % len(COLOURS)], density / density.max()
        axes.fill_between(middles, height, color=colour, alpha=0.2, linewidth=0)
        axes.plot(
            middles,
            height,
            color=colour,
            linewidth=1.1,
            label=f"target {target + 1}",
        )
    return middles[0] - halves[0], middles[-1] + halves[-1]


def _gain_db(array: Array, beams: Complexes, angles_deg: Reals) -> Reals:
    power = np.sum(np.abs(array.response(angles_deg).conj() @ beams) ** 2, axis=1)
    return np.asarray(10 * np.log10(power + 1e-12))
