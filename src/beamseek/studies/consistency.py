"""Whether a scenario's [scene] makes sense beside its radar and its prior."""

import numpy as np

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.model.arrays import require_covered
from beamseek.model.radar import Radar
from beamseek.model.scene import ReadingFlaws, require_measurable
from beamseek.studies.simulation import Simulation

_MOST_TARGETS = 64


def check_simulation(simulation: Simulation, radar: Radar) -> None:
    table = simulation.table
    most = _most_targets(simulation)
    for key in ("elevations_deg", "gain_powers", "gain_phases_deg", "rates_deg_s"):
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
    azimuths, *elevations = simulation.placement.ranges
    if not elevations and (most - 1) * table.min_separation_deg >= azimuths[1] - azimuths[0]:
        raise InputError(
            f"{most} targets {table.min_separation_deg:g}° apart do not fit in range_deg"
        )
    if table.min_separation_deg:
        simulation.placement.apart(most, table.min_separation_deg, np.random.default_rng(0))
    landings = [jump.angle_deg for jump in table.jumps if jump.angle_deg is not None]
    allowed_elevations = (
        ("prior.elevation_range_deg", elevations[0]) if elevations else ("the sphere", (-90, 90))
    )
    for key, angles, (name, (low, high)) in (
        ("angles_deg", table.angles_deg, ("prior.range_deg", azimuths)),
        ("jumps", landings, ("prior.range_deg", azimuths)),
        ("elevations_deg", table.elevations_deg, allowed_elevations),
    ):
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
    still = table.angles_deg and not simulation.moves and not table.echoes
    reached = np.array(table.angles_deg if still else simulation.prior.range_deg)
    for side, true, assumed in (("tx", simulation.tx, radar.tx), ("rx", simulation.rx, radar.rx)):
        require_covered(true, reached, "range_deg")
        for elevations in (table.elevations_deg, simulation.prior.elevation_range_deg):
            require_covered(true, np.array(elevations or []), "the elevation", axis=1)
        if true.elements != assumed.elements:
            raise InputError(
                f"scene.{side} has {true.elements} elements, and radar.{side} has "
                f"{assumed.elements}; they must match"
            )
