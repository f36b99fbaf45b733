"""The beams and the posterior of one run, stage by stage."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from beamseek.model import coordinates
from beamseek.model.beams import Beams
from beamseek.model.prior import space_of
from beamseek.plots.beams import GAIN, draw_gain_curves, draw_gain_map
from beamseek.plots.maps import Map
from beamseek.plots.posterior import draw_densities, draw_samples
from beamseek.plots.style import AZIMUTH, add_legend, coordinate_names, drawing
from beamseek.posterior.estimate import quantities_of, with_std
from beamseek.posterior.posterior import Posterior
from beamseek.runs import Reference

_MOST_WRITTEN = 4  # targets whose estimates fit beside a row
_NOTCHES = (
    "A narrow notch on a target is a difference beam, as in monopulse: "
    "its output changes fastest with the angle at its null."
)


def draw_run(
    paths: Sequence[Path],
    stages: Sequence[tuple[Beams | None, Posterior]],
    reference: Reference,
    title: str | None,
) -> None:
    """A row for each stage's beams and the posterior after them: as curves, or as maps."""
    radar = stages[0][1].radar
    prior = stages[0][1].prior
    maps = space_of(prior).dimensions > 1
    with drawing(8.6, 1.7 + (1.6 if maps else 0.95) * len(stages), paths, title) as figure:
        grid = figure.subplots(len(stages), 2, sharex=True, sharey="col", squeeze=False)
        for (left, right), (beams, posterior) in zip(grid, stages, strict=True):
            (_draw_maps if maps else _draw_curves)(left, right, beams, posterior, reference)
            _write_estimate(right, posterior)
        grid[0, 0].set_title("Gain of all beams together (top 20 dB)" if maps else GAIN)
        grid[0, 1].set_title(
            "Draws from the posterior" if maps else "Posterior density, scaled to its peak"
        )
        for ax in grid[-1]:
            ax.set_xlabel(Map(prior).labels["xlabel"] if maps else AZIMUTH)
        notches = len(stages) > 1 and radar.measures == "complex" and not maps
        remark = {"title": _NOTCHES, "title_fontsize": 8} if notches else {}
        add_legend(figure, loc="outside lower center", ncols=6, **remark)


def _draw_curves(
    left: Axes, right: Axes, beams: Beams | None, posterior: Posterior, reference: Reference
) -> None:
    if beams is not None:
        draw_gain_curves(left, posterior.radar, beams, posterior.prior.range_deg)
    draw_densities(right, posterior, relative=True)
    left.set_ylabel(f"Stage {posterior.stages}")
    right.set_yticks((0, 1))
    for ax in (left, right):
        for angle in reference.values[coordinates.AZIMUTH]:
            ax.axvline(angle, color="0.45", ls=":", lw=1, label=reference.name, zorder=0)


def _draw_maps(
    left: Axes, right: Axes, beams: Beams | None, posterior: Posterior, reference: Reference
) -> None:
    prior = posterior.prior
    if beams is not None:
        draw_gain_map(left, posterior.radar, beams, prior)
    draw_samples(right, posterior)
    chart = Map(prior)
    left.set_ylabel(f"Stage {posterior.stages}\n{chart.labels['ylabel']}")
    across, up = (reference.values.get(each) for each in (coordinates.AZIMUTH, chart.second))
    if across is not None and up is not None:
        ring: dict[str, Any] = {"color": "black", "markersize": 10, "markerfacecolor": "none"}
        for ax in (left, right):
            ax.plot(*chart.placed(across, up), "o", label=reference.name, **ring)


def _write_estimate(ax: Axes, posterior: Posterior) -> None:
    estimate = posterior.estimate()
    names = coordinate_names(posterior.prior)
    lines = []
    for target in range(len(estimate.angles_deg)):
        for name, quantity in zip(names, quantities_of(estimate), strict=True):
            value = getattr(estimate, quantity.values_name)[target]
            text = with_std(value, getattr(estimate, quantity.std_name)[target], quantity.unit)
            lines.append(f"{name.lower()} {text}" if len(names) > 1 else text)
    if len(estimate.angles_deg) <= _MOST_WRITTEN:
        ax.text(1.02, 0.05, "\n".join(lines), transform=ax.transAxes, size=7, color="0.3")
