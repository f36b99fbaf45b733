"""Signs that a posterior should not be believed."""

import numpy as np

from beamseek.inference.likelihood import log_likelihood
from beamseek.inference.posterior import Posterior, belief, likeliest

_CAUSES = (
    "more targets than the prior allows, one outside range_deg, a phase that drifts between stages "
    '(gains="fluctuating"), a wrong noise_variance (None learns it) or gain_variance, or a wrong '
    "array"
)


def doubt(posterior: Posterior) -> str | None:
    """What to warn of after the latest stage, if anything."""
    if (health := posterior.health) is not None:
        if not health.poor:
            return None
        return (
            f"the particles may misrepresent the posterior at stage {posterior.stages}: "
            f"{health.effective_fraction:.0%} are effective, {health.distinct_fraction:.0%} are "
            f"distinct, and the misfit is {health.misfit_sigmas:.1f} standard deviations; "
            f"a large misfit can also mean {_CAUSES}"
        )
    if not (excess := _unexplained(posterior)):
        return None
    return (
        f"at stage {posterior.stages} the best fit leaves {excess:.3g} times the noise's power "
        f"unexplained, so the estimate is not to be trusted; look for {_CAUSES}"
    )


def _unexplained(posterior: Posterior) -> float:
    """The best fit's residual over the noise, where that is far beyond chance, and else zero.

    A fixed grid is let off, since at a high SNR it misfits by its own coarseness.
    """
    evidence = posterior._evidence
    if not evidence.noise_known or not posterior._refine:
        return 0.0
    count = evidence.measurements
    allowed = 2 * count + 10 * count**0.5 + 20 + 1e-9 * evidence.energy
    if evidence.energy - max(h.log_evidence for h in belief(posterior).mixture.values()) < allowed:
        return 0.0  # the evidence is less than the explained energy, so this settles most stages
    best = likeliest(posterior)
    seen = evidence.seen(posterior._grid.virtual.table(best.angles[best.tuples[best.mode]])[0])
    free = evidence._replace(ridge=1e-6 * evidence.ridge)  # so that a large gain is no misfit
    tuples = np.arange(best.targets, dtype=np.int32)[None]
    silent = free._replace(values=0 * free.values)
    explained = log_likelihood(free, seen, tuples) - log_likelihood(silent, seen, tuples)
    residual = evidence.energy - float(explained[0])
    return residual / count if residual > allowed else 0.0
