"""What is known about the targets' directions."""

from matplotlib.axes import Axes

from beamseek.errors import InputError
from beamseek.inference.posterior import Posterior
from beamseek.plots.style import AZIMUTH, COLOURS, add_legend, given_or_new


def plot_posterior(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw each target's posterior. Nothing is shown or saved.

    Parameters
    ----------
    posterior : Posterior
        Such as ``sensor.posterior``. Its densities over angle are drawn, or with an unknown
        elevation, a map of draws from it.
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
    draw_densities(ax, posterior, relative=False)
    ax.set(xlabel=AZIMUTH, ylabel="Posterior density (per degree)")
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
