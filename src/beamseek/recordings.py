"""Sensing a recording of all elements, or of all beams, through a few chains."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.diagnostics import recording_faults, still_scene_fault
from beamseek.diagnostics.fit import track_faults
from beamseek.diagnostics.whole_array import Scanner, condensed
from beamseek.errors import InputError, warn
from beamseek.files.guards import Selection
from beamseek.files.layout import Content
from beamseek.files.recordings import Recording, held_recording
from beamseek.hints import Complexes, Reals
from beamseek.model.beams import Beams
from beamseek.model.coordinates import AZIMUTH
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar, beam_names, codewords
from beamseek.model.scene import observe
from beamseek.model.steering import Steering, steering_for
from beamseek.runs import Reference, Step, Trace, record, streams
from beamseek.sensor import Sensor

if TYPE_CHECKING:
    import pandas as pd

_STAGES_WITH_NOISE = 8
_JITTER = 0.2  # by which a logger's usual interval may differ from the one that was meant


def replay(
    sensor: Sensor,
    recording: ArrayLike,
    *,
    stages: int | None = None,
    block: int = 1,
    stages_per_sweep: int = 1,
    interval_s: float | None = None,
    remove_dc: bool = False,
    drop_incomplete: bool = False,
    add_noise: bool = False,
    seed: int = 0,
) -> "pd.DataFrame":
    """Let a sensor see a recording through its own beams, as `beamseek replay` does.

    The recording is also checked with all its elements, and a fault gets a warning. The sensor
    keeps what it has learnt, so `sensor.estimate()` is the final answer.

    Parameters
    ----------
    sensor : Sensor
        Of a radar that only receives.
    recording : array_like or DataFrame
        (snapshots, elements) complex samples; or, if the radar measures powers, (sweeps, beams)
        readings in dB, with NaN for "not detected". A data frame is read as a table in a file is,
        wide or long, and its beams are matched by name.
    stages : int, optional
        By default as many as the recording serves, or 8 with `add_noise`.
    block : int
        The snapshots in each stage.
    stages_per_sweep : int
        The stages that share one sweep.
    interval_s : float, optional
        The time between two rows. It is needed if the prior has a motion.
    remove_dc : bool
        Subtract each channel's mean.
    drop_incomplete : bool
        Pass over the snapshots in which a sample is NaN or infinite. Their time still passes.
    add_noise : bool
        Take the first snapshot, at unit mean element power, as the channel, and simulate the
        radar's own `power` and `noise_variance` at every stage. This is the command's `--snr-db`.
    seed : int
        Of that noise.

    Returns
    -------
    DataFrame
        A row for each stage, with `stage` and `time_s`. Each target has `angle_deg`, `std_deg`,
        the interval's ends `low_deg` and `high_deg`, and `scan_deg`, which all the elements or
        beams give. Other coordinates follow, as in `elevation_deg` and `elevation_std_deg`. With
        several targets, these names end in `_1`, `_2` and so on. Sweeps also give the best beam
        so far, as `best_rx_index_from_0` and `best_rx_index_from_1`, and its `expected_loss_db`.
    """
    if not isinstance(sensor, Sensor):
        raise InputError(f"replay needs a Sensor, and then the recording; got {sensor!r:.60}")
    radar = sensor.posterior.radar
    is_power = radar.measures == "power_db"
    staging = Staging(stages, block, stages_per_sweep, interval_s, remove_dc, add_noise, seed)
    staging.check_for(is_power)
    content = Content(recorded_columns(radar), is_power)
    selection = Selection(drop_incomplete=drop_incomplete and not is_power)
    held = held_recording(recording, selection, content, beam_names(radar, "rx"))
    trace = replayed(sensor, held, staging)
    sensor.estimate()  # for its warnings
    return stage_table(trace)


@dataclass(frozen=True)
class Staging:
    """How the rows of a recording become stages. The fields are `replay`'s arguments."""

    stages: int | None = None
    block: int = 1
    stages_per_sweep: int = 1
    interval_s: float | None = None
    remove_dc: bool = False
    add_noise: bool = False
    seed: int = 0

    def check_for(self, is_power: bool) -> None:
        """Refuse the options that do not suit this kind of recording, or each other."""
        checks.whole("block", self.block, 1)
        checks.whole("stages_per_sweep", self.stages_per_sweep, 1)
        checks.whole("seed", self.seed, 0)
        if is_power:
            if self.add_noise or self.block > 1 or self.remove_dc:
                raise InputError(
                    "--snr-db, --block and --remove-dc need complex snapshots, not powers; in "
                    "Python they are add_noise, block and remove_dc"
                )
        elif self.stages_per_sweep > 1:
            raise InputError("--stages-per-sweep goes with --measures power_db")
        elif self.block > 1 and self.add_noise:
            raise InputError("give --block or --snr-db, not both")


def recorded_columns(radar: Radar) -> int:
    """The elements, or with power readings the beams, that a recording for this radar holds."""
    if radar.tx.elements > 1:
        raise InputError(
            "a recording holds what was received, so its transmit beams cannot be chosen; "
            "give the radar no tx array"
        )
    if radar.measures != "power_db":
        return radar.rx.elements
    beams = codewords(radar, "rx")
    if beams is None:
        raise InputError(
            "a table of powers needs the beam behind each column: give the radar measured "
            "sectors or an rx_codebook"
        )
    return int(beams.shape[1])


def replayed(sensor: Sensor, recording: Recording, staging: Staging) -> Trace:
    rows = recording.snapshots
    moves = sensor.posterior.prior.motion is not None
    if moves and (staging.interval_s is None or staging.add_noise):
        raise InputError("a motion needs interval_s, the time between two rows, and no add_noise")
    interval_s = 1.0 if staging.interval_s is None else staging.interval_s
    times_s = checks.positive("interval_s", interval_s) * (recording.steps - recording.steps[0])
    own_s = recording.interval_s
    if moves and own_s is not None and not math.isclose(own_s, interval_s, rel_tol=_JITTER):
        warn(
            f"the recording's own times are {own_s:.3g} s apart, but the given interval of "
            f"{interval_s:.3g} s is used; if they are right, give --interval-s {own_s:.3g}"
        )
    if sensor.posterior.radar.measures == "power_db":
        return _of_sweeps(sensor, rows, times_s, staging)
    if staging.remove_dc:
        if len(rows) < 2:
            raise InputError("--remove-dc needs several snapshots; it would leave nothing of one")
        rows = rows - rows.mean(axis=0)
    if staging.add_noise:
        return _with_noise(sensor, rows, staging)
    return _as_recorded(sensor, rows, times_s, staging)


def _with_noise(sensor: Sensor, snapshots: Complexes, staging: Staging) -> Trace:
    """The first snapshot, at unit mean element power, is the channel; noise is simulated."""
    noise_variance = sensor.posterior.radar.noise_variance
    if noise_variance is None:
        raise InputError("add_noise needs a radar with a known noise_variance")
    if len(snapshots) > 1:
        warn("with --snr-db only the first snapshot is used, as the channel; --skip picks it")
    stages = _STAGES_WITH_NOISE if staging.stages is None else staging.stages
    snapshot = _scaled(snapshots[:1])
    noise_rng = streams(staging.seed, 0)[1]
    steps = _run(
        sensor,
        lambda beams: observe(snapshot.T, beams, noise_variance, noise_rng),
        np.zeros(checks.whole("stages", stages, 1)),
        staging,
    )
    return _checked(sensor, steps, snapshot[None])


def _as_recorded(sensor: Sensor, snapshots: Complexes, times_s: Reals, staging: Staging) -> Trace:
    """Stage k sees the k-th block of snapshots, with their own gains and noise."""
    block = staging.block
    stages = _stages(staging.stages, len(snapshots) // block, len(snapshots))
    if len(snapshots) == 1:
        warn("one snapshot makes only one stage; with --snr-db it serves as many as you like")
    blocks = snapshots[: stages * block].reshape(stages, block, -1)
    scaled = _scaled(blocks)
    unseen = iter(blocks)
    steps = _run(
        sensor,
        lambda beams: beams.W.conj().T @ next(unseen).T * beams.V[0, 0],
        times_s[: stages * block : block],
        staging,
    )
    return _checked(sensor, steps, scaled)


def _of_sweeps(sensor: Sensor, power_db: Reals, times_s: Reals, staging: Staging) -> Trace:
    """Each row holds every beam's reading, and serves `stages_per_sweep` stages."""
    rows = len(power_db)
    stages = _stages(staging.stages, rows * staging.stages_per_sweep, rows)
    sweeps = np.arange(stages) // staging.stages_per_sweep
    seen = power_db[: sweeps[-1] + 1]
    if np.isnan(seen).all():
        raise InputError("the recording has no readings; there is nothing to sense")
    unseen = iter(sweeps)
    steps = _run(
        sensor,
        lambda beams: power_db[next(unseen), beams.rx_indices][:, None],
        times_s[sweeps],
        staging,
    )
    if sensor.posterior.prior.motion is None:
        return _trace(sensor, steps, _best_match(sensor, seen), "full sweep")
    # A sweep without readings says nothing new, so it repeats the latest that had some.
    has_readings = np.isfinite(seen).any(axis=1)
    latest = np.where(has_readings, np.arange(len(seen)), has_readings.argmax())
    track = np.array([_best_match(sensor, seen[[row]]) for row in np.maximum.accumulate(latest)])
    return _trace(sensor, steps, track[sweeps], "full sweep")


def _run(
    sensor: Sensor, measure: Callable[[Beams], Complexes], times_s: Reals, staging: Staging
) -> list[Step]:
    """A sensor that has seen earlier rows is one interval behind the first of these."""
    if sensor.posterior.stages and sensor.posterior.prior.motion and staging.interval_s:
        sensor.predict(staging.block * staging.interval_s)
    intervals_s = np.diff(times_s, prepend=0)
    sweeps = sensor.posterior.radar.measures == "power_db"
    return record(sensor, measure, len(times_s), interval_s=intervals_s, with_link=sweeps)


def _checked(sensor: Sensor, steps: list[Step], blocks: Complexes) -> Trace:
    """Set the run beside a scan with all elements, and warn of what only they can show."""
    prior = sensor.posterior.prior
    scanner = Scanner(sensor.posterior.radar.rx, space_of(prior))
    estimate = steps[-1].estimate
    snapshots = blocks.reshape(-1, blocks.shape[2])
    count = max(len(estimate.angles_deg), 1)
    faults = recording_faults(snapshots, scanner, count)
    if prior.motion is None:
        if not faults and (fault := still_scene_fault(snapshots, scanner, prior, estimate)):
            faults = [fault]
        reference = scanner.peaks(condensed(snapshots), count)
    else:
        fits = [scanner.fit(condensed(block), count) for block in blocks]
        faults += track_faults(blocks, scanner, fits, [step.estimate for step in steps])
        reference = np.array([f.directions[np.argsort(f.directions[:, 0])] for f in fits])
    for fault in faults:
        warn(fault)
    return _trace(sensor, steps, reference, "full-array scan")


def _best_match(sensor: Sensor, power_db: Reals) -> Reals:
    """(1, dimensions): the direction whose pattern of powers is most like the sweeps'."""
    radar = sensor.posterior.radar
    steering = _steering(radar, sensor.posterior.prior)
    space = steering.space
    counts = steering.cells(4, 721 if space.dimensions == 1 else 61)
    mesh = space.mesh(list(map(np.linspace, space.low, space.high, counts)))
    codebook = codewords(radar, "rx")
    assert codebook is not None
    patterns = np.abs(steering.rx.responses(mesh)[0] @ codebook.conj()) ** 2
    known = np.nan_to_num(power_db, nan=-np.inf)
    measured = np.sum(10 ** ((known - known.max()) / 10), axis=0)
    likeness = patterns @ measured / np.maximum(np.linalg.norm(patterns, axis=1), 1e-300)
    return mesh[[likeness.argmax()]]


def stage_table(trace: Trace) -> "pd.DataFrame":
    import pandas as pd

    several = max(trace.sensor.posterior.prior.counts) > 1
    rows = []
    for stage, step in enumerate(trace.steps):
        row: dict[str, Any] = {"stage": step.estimate.stages, "time_s": step.time_s}
        for quantity, scanned in trace.reference.values.items():
            prefix = "" if quantity is AZIMUTH else f"{quantity.name}_"
            intervals = np.reshape(getattr(step.estimate, quantity.interval_name), (-1, 2))
            columns = {
                prefix or "angle_": getattr(step.estimate, quantity.values_name),
                f"{prefix}std_": getattr(step.estimate, quantity.std_name),
                f"{prefix}low_": intervals[:, 0],
                f"{prefix}high_": intervals[:, 1],
                f"{prefix}scan_": scanned[stage] if scanned.ndim == 2 else scanned,
            }
            unit = quantity.values_name.rpartition("_")[2]
            for start, values in columns.items():
                for target, value in enumerate(values, 1):
                    row[start + unit + (f"_{target}" if several else "")] = value
        rows.append(row | {key: value for key, value in step.link.items() if value is not None})
    return pd.DataFrame(rows)


def _steering(radar: Radar, prior: Prior) -> Steering:
    return steering_for(radar.tx, radar.rx, space_of(prior))


def _trace(sensor: Sensor, steps: list[Step], reference: Reals, name: str) -> Trace:
    space = _steering(sensor.posterior.radar, sensor.posterior.prior).space
    values = np.moveaxis(space.to_public(reference), -1, 0)
    return Trace(sensor, steps, Reference(name, dict(zip(space.quantities, values, strict=True))))


def _stages(wanted: int | None, possible: int, rows: int) -> int:
    stages = checks.whole("stages", max(possible, 1) if wanted is None else wanted, 1)
    if stages > possible:
        raise InputError(
            f"{stages} stages need more rows, and the recording has {rows}, enough for {possible}; "
            "one row serves many stages with --snr-db, or with --stages-per-sweep"
        )
    return stages


def _scaled(snapshots: Complexes) -> Complexes:
    if not snapshots.any():
        raise InputError("the recording is all zeros; there is nothing to sense")
    snapshots = snapshots / np.abs(snapshots).max()
    return np.asarray(snapshots / np.sqrt(np.mean(np.abs(snapshots) ** 2)))
