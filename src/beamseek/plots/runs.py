"""The beams and the posterior of one run, stage by stage."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes

from beamseek.hints import Reals
from beamseek.inference.estimate import with_deviation
from beamseek.inference.posterior import Posterior
from beamseek.model.beams import Beams
from beamseek.plots.beams import GAIN, draw_gain_curves
from beamseek.plots.posterior import draw_densities
from beamseek.plots.style import AZIMUTH, add_legend, drawing

_NOTCHES = (
    "A narrow notch on a target is a difference beam, as in monopulse: "
    "its output changes fastest with the angle at its null."
)


class Reference(NamedTuple):
    """Directions to mark beside the estimate: the truth, say."""

    name: str
    angles_deg: Reals  # (L,), or along a track (stages, L)
    elevations_deg: Reals | None = None


def draw_run(
    paths: Sequence[Path],
    stages: Sequence[tuple[Beams | None, Posterior]],
    reference: Reference,
    title: str | None,
) -> None:
    """A row for each stage's beams and the posterior after them."""
    with drawing(8.6, 1.7 + 0.95 * len(stages), paths, title) as figure:
        grid = figure.subplots(len(stages), 2, sharex=True, sharey="col", squeeze=False)
        for (left, right), (beams, posterior) in zip(grid, stages, strict=True):
            if beams is not None:
                draw_gain_curves(left, posterior.radar, beams, posterior.prior.range_deg)
            draw_densities(right, posterior, relative=True)
            _write_estimate(right, posterior)
            left.set_ylabel(f"Stage {posterior.stages}")
            for ax in (left, right):
                for angle in reference.angles_deg:
                    ax.axvline(angle, color="0.45", ls=":", lw=1, label=reference.name, zorder=0)
        grid[0, 0].set_title(GAIN)
        grid[0, 1].set(title="Posterior density, scaled to its peak", yticks=(0, 1))
        for ax in grid[-1]:
            ax.set_xlabel(AZIMUTH)
        notches = len(stages) > 1 and stages[0][1].radar.measures == "complex"
        remark = {"title": _NOTCHES, "title_fontsize": 8} if notches else {}
        add_legend(figure, loc="outside lower center", ncols=6, **remark)


def _write_estimate(ax: Axes, posterior: Posterior) -> None:
    estimate = posterior.estimate()
    text = "\n".join(map(with_deviation, estimate.angles_deg[:4], estimate.std_deg))
    ax.text(1.02, 0.05, text, transform=ax.transAxes, size=7, color="0.3", va="bottom")
