"""What is known about where the targets are."""

import numpy as np
from matplotlib.axes import Axes

from beamseek.errors import InputError
from beamseek.model.prior import space_of
from beamseek.plots.maps import Map
from beamseek.plots.style import AZIMUTH, COLOURS, add_legend, given_or_new
from beamseek.posterior.posterior import Posterior

_DRAWS = 2000  # enough to show a mode that holds a per cent


def plot_posterior(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw each target's posterior. Nothing is shown or saved.

    Parameters
    ----------
    posterior : Posterior
        Such as ``sensor.posterior``. Its densities over angle are drawn, or with an unknown
        elevation or departure, a map of draws from it over both angles. In the near field the map
        is of the plane.
    ax : matplotlib.axes.Axes, optional
        By default, a new figure's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"posterior must be a Posterior, such as sensor.posterior; got {posterior!r:.60}"
        )
    ax = given_or_new(ax)
    if space_of(posterior.prior).dimensions == 1:
        draw_densities(ax, posterior, relative=False)
        ax.set(xlabel=AZIMUTH, ylabel="Posterior density (per degree)")
    else:
        draw_samples(ax, posterior)
        ax.set(**Map(posterior.prior).labels)
    if len(ax.lines) > 1:
        add_legend(ax)
    return ax


def draw_densities(ax: Axes, posterior: Posterior, *, relative: bool) -> None:
    """`relative` scales each target's density to its peak."""
    marginals = posterior.marginals()
    for target, density in enumerate(marginals.density_per_deg):
        colour = COLOURS[target % len(COLOURS)]
        height = density / density.max() if relative else density
        ax.fill_between(marginals.angles_deg, height, color=colour, alpha=0.2, linewidth=0)
        label = f"target {target + 1}"
        ax.plot(marginals.angles_deg, height, color=colour, linewidth=1.1, label=label)
    ax.set(xlim=posterior.prior.range_deg, ylim=(0, 1.08 if relative else None))


def draw_samples(ax: Axes, posterior: Posterior) -> None:
    """Draws stay visible however narrow the posterior is, as the pixels of a density would not."""
    draws = posterior.sample(_DRAWS, np.random.default_rng(0))
    chart = Map(posterior.prior)
    across, up = chart.placed(draws.angles_deg, getattr(draws, chart.second.values_name))
    for target, (x, y) in enumerate(zip(across.T, up.T, strict=True)):
        colour = COLOURS[target % len(COLOURS)]
        ax.scatter(x, y, 4, colour, alpha=0.25, linewidths=0, rasterized=True)
        ax.plot([], [], ".", color=colour, label=f"target {target + 1}")  # opaque, for the legend
    chart.frame(ax)
