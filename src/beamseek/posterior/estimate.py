"""The posterior in a few numbers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beamseek.distributions.summaries import Summary, summarise
from beamseek.engines.base import Engine
from beamseek.hints import Complexes, Reals
from beamseek.model.coordinates import DEGREES, QUANTITIES, Quantity, Space, Unit


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The L targets in ascending azimuth, where L is the likeliest count.

    Angles are posterior means, with their standard deviations. Moving targets may always have
    jumped, and power readings with a mismatch may always be outliers, which leaves faint modes
    everywhere. So there an angle is the median, and `std_deg` is the interval's width over 3.92.

    Attributes
    ----------
    angles_deg, angles_rad, std_deg : (L,) array
        The azimuths and their standard deviations.
    interval_deg : (L, 2) array
        The central 95%. On a full circle it may pass the ends of the range.
    mode_deg : (L,) array
        The azimuths of the highest cell or particle. Use them if the posterior has distant modes.
    gains : (L,) complex array
        Posterior means, relative to the element of least x; the latest stage's if they fluctuate.
        With a mismatch they are good to a few tenths of their standard deviation. A block of
        samples has no one gain, and its entry means little.
    count_probabilities : dict of int to float
        The probability of each number of targets that the prior allows.
    stages : int
        How many updates there were.
    mismatch : float
        The mismatch that was given or learnt. A learnt one includes the power of close echoes.
    elevations_deg, elevation_std_deg, elevation_interval_deg : array or None
        Likewise, if elevation is unknown.
    departures_deg, departure_std_deg, departure_interval_deg : array or None
        Likewise, if the angle at the transmit array is an unknown of its own.
    distances_wavelengths, distance_std_wavelengths, distance_interval_wavelengths : array or None
        Likewise, in the near field. A distance's interval is seldom even about its estimate.
    rates_deg_s, elevation_rates_deg_s, departure_rates_deg_s : (L,) array or None
        With motion, how fast each angle changes.
    distance_rates_wavelengths_s : (L,) array or None
    systematic_deg : (L,) array
        The part of `std_deg` that comes from the array's errors and from multipath, and that more
        stages will not remove. When it is most of `std_deg`, calibrate. Zero with `mismatch=0`.
    """

    angles_rad: Reals
    std_deg: Reals
    gains: Complexes
    mode_deg: Reals
    interval_deg: Reals
    count_probabilities: dict[int, float]
    stages: int
    mismatch: float = 0.0
    elevations_deg: Reals | None = None
    elevation_std_deg: Reals | None = None
    elevation_interval_deg: Reals | None = None
    rates_deg_s: Reals | None = None
    elevation_rates_deg_s: Reals | None = None
    systematic_deg: Reals = field(default_factory=lambda: np.zeros(0))
    departures_deg: Reals | None = None
    departure_std_deg: Reals | None = None
    departure_interval_deg: Reals | None = None
    departure_rates_deg_s: Reals | None = None
    distances_wavelengths: Reals | None = None
    distance_std_wavelengths: Reals | None = None
    distance_interval_wavelengths: Reals | None = None
    distance_rates_wavelengths_s: Reals | None = None

    @property
    def angles_deg(self) -> Reals:
        return np.degrees(self.angles_rad)

    def __repr__(self) -> str:
        targets = list(map(with_std, self.angles_deg, self.std_deg))
        for quantity in quantities_of(self)[1:]:
            values = getattr(self, quantity.values_name)
            stds = getattr(self, quantity.std_name)
            for target, (value, std) in enumerate(zip(values, stds, strict=True)):
                targets[target] += f" at {quantity.name} {with_std(value, std, quantity.unit)}"
        if self.rates_deg_s is not None:
            for target, rate in enumerate(self.rates_deg_s):
                targets[target] += f" moving {rate:.2g}°/s"
        found = ", ".join(targets) or "no target"
        if len(self.count_probabilities) > 1:
            found += f"; count probability {self.count_probabilities[len(self.angles_rad)]:.2f}"
        return f"Estimate({found}, after {self.stages} stage{'s' * (self.stages != 1)})"


def estimate_of(engine: Engine, stages: int) -> Estimate:
    probabilities = dict(engine.belief.probabilities)
    count = max(probabilities, key=probabilities.__getitem__)
    space = engine.grid.space.plain
    given_mismatch = engine.likelihood.radar.mismatch
    if not count:
        none = np.zeros((0, space.dimensions))
        return Estimate(
            **_named(Summary(none, none, none, none), None, space),
            gains=np.zeros(0, complex),
            mode_deg=np.zeros(0),
            count_probabilities=probabilities,
            stages=stages,
            mismatch=given_mismatch or 0.0,
        )

    hypotheses = engine.likeliest.plain(engine.grid.space)
    summary = summarise(hypotheses, space, robust=engine.robust)
    if engine.grid.fixed:  # it cannot know where in a cell the target is
        widths = hypotheses.widths[hypotheses.tuples[hypotheses.mode]]
        summary = summary._replace(std=np.maximum(summary.std, widths / np.sqrt(12)))
    rates = engine.rates()
    if rates is not None and engine.grid.space.bends:
        held = engine.grid.space.to_internal(space.to_public(summary.centre))
        rates = rates * engine.grid.space.stretches(held)
    gains, mismatch = engine.mean_gains()
    systematic = np.zeros(count)
    if (correction := engine.correction(count)) is not None:
        # Near an end of the range the posterior is cut off, and can be narrower than this part.
        systematic = np.minimum(correction.systematic(robust=engine.robust), summary.std)[:, 0]
        mismatch = engine.likelihood.reported_mismatch(mismatch, correction.mismatch)
    return Estimate(
        **_named(summary, rates, space),
        gains=gains,
        mode_deg=np.degrees(hypotheses.locations(hypotheses.mode)[:, 0]),
        count_probabilities=probabilities,
        stages=stages,
        mismatch=mismatch if given_mismatch is None else given_mismatch,
        systematic_deg=np.degrees(systematic),
    )


def _named(summary: Summary, rates: Reals | None, space: Space) -> dict[str, Any]:
    """Each coordinate's fields of an `Estimate`."""
    named = space.named(summary.centre)
    intervals = np.array([summary.low, summary.high]).T.copy()
    for axis, quantity in enumerate(space.quantities):
        to_public = quantity.unit.to_public
        named[quantity.std_name] = to_public(summary.std[:, axis])
        named[quantity.interval_name] = to_public(intervals[axis])
        if rates is not None:
            named[quantity.rates_name] = to_public(rates[:, axis])
    del named["angles_deg"]  # which an estimate derives from the radians
    return named | {"angles_rad": summary.centre[:, 0].copy()}


def quantities_of(estimate: Estimate) -> list[Quantity]:
    """Those that it holds."""
    return [each for each in QUANTITIES if getattr(estimate, each.values_name) is not None]


def is_sure(estimate: Estimate, until_deg: float) -> bool:
    """Whether every angle's standard deviation is under `until_deg`, and the count is 95% sure."""
    angles = [each for each in quantities_of(estimate) if each.unit is DEGREES]
    stds = np.concatenate([getattr(estimate, each.std_name) for each in angles])
    counted = estimate.count_probabilities[len(estimate.angles_rad)] >= 0.95
    return bool(counted and np.all(stds < until_deg))


def with_std(value: float, std: float, unit: Unit = DEGREES) -> str:
    """A value to two figures of its standard deviation, and to at least two decimals."""
    digits = int(np.clip(1 - np.floor(np.log10(max(std, 1e-12))), 2, 12))
    return f"{value:.{digits}f}{unit.symbol} ± {std:.{digits}f}{unit.symbol}"
