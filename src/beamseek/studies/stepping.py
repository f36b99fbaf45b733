"""Driving a sensor stage by stage, for those who need to see every stage."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from beamseek.hints import Reals
from beamseek.inference.estimate import Estimate, is_sure
from beamseek.model.beams import Beams
from beamseek.sensor import Sensor


def stepped(
    sensor: Sensor,
    measure: Callable[[Beams], ArrayLike],
    times_s: Reals,
    until_deg: float | None,
) -> Iterator[tuple[Beams, Estimate]]:
    """`Sensor.run`, with a pause after each stage. Stages at one time see one scene."""
    for elapsed_s in np.diff(times_s, prepend=times_s[0]):
        if elapsed_s and sensor.posterior.prior.motion is not None:
            sensor.predict(elapsed_s)
        beams = sensor.design()
        sensor.update(beams, measure(beams))
        estimate = sensor.posterior.estimate()
        yield beams, estimate
        if until_deg is not None and is_sure(estimate, until_deg):
            return
