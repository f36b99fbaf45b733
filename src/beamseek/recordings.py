"""Sensing a recording of all elements, or of all beams, through a few chains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamseek import checks
from beamseek.diagnostics import recording_faults, still_scene_fault
from beamseek.diagnostics.fit import track_faults
from beamseek.diagnostics.whole_array import Scanner, condensed
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.beams import Beams
from beamseek.model.prior import Prior, space_of
from beamseek.model.radar import Radar, codewords
from beamseek.model.scene import observe
from beamseek.model.steering import Steering, steering_for
from beamseek.policies.protocol import Policy
from beamseek.runs import Reference, Step, Trace, record, streams
from beamseek.sensor import Sensor


@dataclass(frozen=True)
class Replay:
    """A sensor's set-up, ready to be shown a recording in one of three ways."""

    radar: Radar
    prior: Prior
    policy: Policy
    seed: int
    interval_s: float  # between two rows of the recording

    def with_noise(self, snapshots: Complexes, stages: int) -> Trace:
        """The first snapshot, at unit mean element power, is the channel; noise is simulated."""
        if len(snapshots) > 1:
            warn("with --snr-db only the first snapshot is used, as the channel; --skip picks it")
        snapshot = _scaled(snapshots[:1])
        noise_rng = streams(self.seed, 0)[1]
        sensor, steps = self._run(
            lambda beams: observe(snapshot.T, beams, 1.0, noise_rng), np.zeros(stages)
        )
        return self._checked(sensor, steps, snapshot[None])

    def as_recorded(self, snapshots: Complexes, stages: int | None, block: int = 1) -> Trace:
        """Stage k sees the k-th block of snapshots, with their own gains and noise."""
        stages = _stages(stages, len(snapshots) // block, len(snapshots))
        if len(snapshots) == 1:
            warn("one snapshot makes only one stage; with --snr-db it serves as many as you like")
        blocks = snapshots[: stages * block].reshape(stages, block, -1)
        scaled = _scaled(blocks)
        unseen = iter(blocks)
        sensor, steps = self._run(
            lambda beams: beams.W.conj().T @ next(unseen).T * beams.V[0, 0],
            np.full(stages, block * self.interval_s),
        )
        return self._checked(sensor, steps, scaled)

    def of_sweeps(self, power_db: Reals, stages: int | None, stages_per_sweep: int) -> Trace:
        """Each row holds every beam's reading, and serves `stages_per_sweep` stages."""
        rows = len(power_db)
        stages = _stages(stages, rows * stages_per_sweep, rows)
        sweeps = np.arange(stages) // stages_per_sweep
        if np.isnan(power_db[: sweeps[-1] + 1]).all():
            raise InputError("the recording has no readings; there is nothing to sense")
        unseen = iter(sweeps)
        sensor, steps = self._run(
            lambda beams: power_db[next(unseen), beams.rx_indices][:, None],
            np.diff(sweeps, prepend=0) * self.interval_s,
        )
        seen = power_db[: sweeps[-1] + 1]
        if self.prior.motion is None:
            return _trace(sensor, steps, self._best_match(seen), "full sweep")
        track = np.array([self._best_match(row[None]) for row in seen])
        return _trace(sensor, steps, track[sweeps], "full sweep")

    def _run(
        self, measure: Callable[[Beams], Complexes], intervals_s: Reals
    ) -> tuple[Sensor, list[Step]]:
        sensor = Sensor(self.radar, self.prior, self.policy, seed=streams(self.seed, 0)[2])
        return sensor, record(sensor, measure, len(intervals_s), interval_s=intervals_s)

    def _checked(self, sensor: Sensor, steps: list[Step], blocks: Complexes) -> Trace:
        """Set the run beside a scan with all elements, and warn of what only they can show."""
        scanner = Scanner(self.radar.rx, space_of(self.prior))
        estimate = steps[-1].estimate
        snapshots = blocks.reshape(-1, blocks.shape[2])
        count = max(len(estimate.angles_deg), 1)
        faults = recording_faults(snapshots, scanner, count)
        if self.prior.motion is None:
            if not faults and (
                fault := still_scene_fault(snapshots, scanner, self.prior, estimate)
            ):
                faults = [fault]
            reference = scanner.peaks(condensed(snapshots), count)
        else:
            fits = [scanner.fit(condensed(block), count) for block in blocks]
            faults += track_faults(blocks, scanner, fits, [step.estimate for step in steps])
            reference = np.array([f.directions[np.argsort(f.directions[:, 0])] for f in fits])
        for fault in faults:
            warn(fault)
        return _trace(sensor, steps, reference, "full-array scan")

    def _best_match(self, power_db: Reals) -> Reals:
        """(1, dimensions): the direction whose pattern of powers is most like the sweeps'."""
        steering = _steering(self.radar, self.prior)
        space = steering.space
        counts = steering.cells(4, 721 if space.dimensions == 1 else 61)
        mesh = space.mesh(list(map(np.linspace, space.low, space.high, counts)))
        codebook = codewords(self.radar, "rx")
        assert codebook is not None
        patterns = np.abs(steering.rx.responses(mesh)[0] @ codebook.conj()) ** 2
        known = np.nan_to_num(power_db, nan=-np.inf)
        measured = np.sum(10 ** ((known - max(known.max(), -1e3)) / 10), axis=0)
        likeness = patterns @ measured / np.maximum(np.linalg.norm(patterns, axis=1), 1e-300)
        return mesh[[likeness.argmax()]]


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
