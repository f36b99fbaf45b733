"""Whether a scenario's [scene] makes sense beside its radar and its prior."""

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.model.arrays import require_covered, require_positions
from beamseek.model.coordinates import AZIMUTH, DISTANCE, ELEVATION, QUANTITIES
from beamseek.model.radar import Radar
from beamseek.model.scene import ReadingFlaws, require_measurable
from beamseek.model.steering import axes_of_sides
from beamseek.studies.simulation import Simulation

_MOST_TARGETS = 64
_OF_EACH_TARGET = ("gain_powers", "gain_phases_deg", "rates_deg_s")
_WIDEST = {
    AZIMUTH: ("the sphere", (-180, 360)),
    ELEVATION: ("the sphere", (-90, 90)),
    DISTANCE: ("the distances", (1e-6, np.inf)),
}


def check_simulation(simulation: Simulation, radar: Radar) -> None:
    table = simulation.table
    most = _most_targets(simulation)
    for key in (*(each.values_name for each in QUANTITIES[1:]), *_OF_EACH_TARGET):
        values = getattr(table, key)
        if values is not None and len(values) != most:
            raise InputError(f"scene.{key} has {len(values)} entries, for {most} targets")
    _check_directions(simulation, most)
    _check_events(simulation, most)
    _check_arrays(simulation, radar)
    require_measurable(radar, table.samples, table.waveform, ReadingFlaws(**dict(table.readings)))
    if table.samples > 1 and radar.measures == "complex" and simulation.prior.gains == "constant":
        raise InputError(
            'scene.samples gives blocks of unknown waveform, which need prior.gains = "fluctuating"'
        )
    if "echo_power_db" in table.model_fields_set and "echoes" not in table.model_fields_set:
        raise InputError("scene.echo_power_db needs scene.echoes, the number for each target")


def _most_targets(simulation: Simulation) -> int:
    table = simulation.table
    counts = simulation.counts
    prior = simulation.prior
    if table.angles_deg is not None and (table.targets or table.min_separation_deg):
        raise InputError("scene.angles_deg leaves no room for targets or min_separation_deg")
    if not counts:
        raise InputError(f"scene.targets is {table.targets}; it must be [least, most]")
    most = checks.whole("the number of targets in the scene", counts[-1], 0, _MOST_TARGETS)
    if not set(counts) <= set(prior.counts):
        warn(
            f"prior.targets is {prior.targets}, which does not allow for the "
            f"{' to '.join(map(str, sorted({counts[0], most})))} targets of the scene"
        )
    return most


def _check_directions(simulation: Simulation, most: int) -> None:
    table = simulation.table
    azimuths, *others = simulation.placement.ranges
    if not others and (most - 1) * table.min_separation_deg >= azimuths[1] - azimuths[0]:
        raise InputError(
            f"{most} targets {table.min_separation_deg:g}° apart do not fit in range_deg"
        )
    if table.min_separation_deg:
        simulation.placement.apart(most, table.min_separation_deg, np.random.default_rng(0))
    landings = [jump.angle_deg for jump in table.jumps if jump.angle_deg is not None]
    given = [("jumps", landings, AZIMUTH)]
    given += [(each.values_name, getattr(table, each.values_name), each) for each in QUANTITIES]
    for key, angles, quantity in given:
        name = f"prior.{quantity.range_name}"
        ends = getattr(simulation.prior, quantity.range_name)
        if ends is None:
            name, ends = _WIDEST.get(quantity, _WIDEST[AZIMUTH])
        low, high = ends
        for angle in angles or []:
            if not low <= angle <= high:
                raise InputError(f"scene.{key} holds {angle:g}, outside {name} ({low:g}, {high:g})")


def _check_events(simulation: Simulation, most: int) -> None:
    table = simulation.table
    for key in ("jumps", "blockages"):
        for event in getattr(table, key):
            if event.target is not None and event.target >= most:
                raise InputError(
                    f"scene.{key} names target {event.target}, and the scene has {most}, "
                    "counted from 0"
                )
    if any(jump.stage == 1 for jump in table.jumps):
        raise InputError("scene.jumps has a jump at stage 1; the first can come at stage 2")
    for blockage in table.blockages:
        if blockage.stages[0] > blockage.stages[1]:
            raise InputError(f"scene.blockages has stages {blockage.stages}; give [first, last]")


def _check_arrays(simulation: Simulation, radar: Radar) -> None:
    table = simulation.table
    still = not simulation.moves and not table.echoes
    reached = {}
    for quantity in QUANTITIES:
        values = getattr(table, quantity.values_name)
        ends = getattr(simulation.prior, quantity.range_name)
        if angles := values if values and (still or not ends) else ends:
            reached[quantity] = np.array(angles)
    quantities = list(reached)
    sides = ("tx", simulation.tx, radar.tx), ("rx", simulation.rx, radar.rx)
    for (side, true, assumed), axes in zip(sides, axes_of_sides(quantities), strict=True):
        for argument, quantity in enumerate(quantities[axis] for axis in axes):
            if quantity is DISTANCE:
                require_positions(true, "a scene in the near field")
            require_covered(true, reached[quantity], quantity.range_name, argument)
        if true.elements != assumed.elements:
            raise InputError(
                f"scene.{side} has {true.elements} elements, and radar.{side} has "
                f"{assumed.elements}; they must match"
            )
