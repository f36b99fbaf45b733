"""Sensing a full-array recording through a few chains."""

import numpy as np
from scipy.signal import find_peaks

from beamseek import checks
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.scene import observe
from beamseek.policies.bcrb import BCRB
from beamseek.policies.pairwise import Pairwise
from beamseek.policies.protocol import Policy
from beamseek.sensor import Sensor
from beamseek.studies.trace import Trace, record
from beamseek.studies.trials import streams

_DEFAULT_STAGES = 8
_MOST_BY_DEFAULT = 256


def replay_with_noise(
    snapshots: Complexes,
    radar: Radar,
    prior: Prior,
    policy: Policy | None,
    stages: int | None,
    seed: int,
) -> Trace:
    """The first snapshot, at unit mean element power, is the channel; the noise is simulated."""
    if len(snapshots) > 1:
        warn(f"with --snr-db the first of the {len(snapshots)} snapshots is the channel")
    snapshot = _scaled(snapshots[:1])
    _, noise_rng, sensor_rng = streams(checks.whole("seed", seed, 0), 0)
    sensor = Sensor(radar, prior, policy or BCRB(), seed=sensor_rng)
    stages = checks.whole("stages", _DEFAULT_STAGES if stages is None else stages, 1)
    steps = record(sensor, lambda beams: observe(snapshot.T, beams, 1.0, noise_rng), stages)
    return Trace(sensor, steps, _scan_for(sensor, snapshot), "full-array scan")


def replay_as_recorded(
    snapshots: Complexes,
    radar: Radar,
    prior: Prior,
    policy: Policy | None,
    stages: int | None,
    seed: int,
) -> Trace:
    """Stage k sees snapshot k, with its own gain and noise."""
    if stages is None:
        stages = min(len(snapshots), _MOST_BY_DEFAULT)
        if stages < len(snapshots):
            warn(f"using the first {stages} of {len(snapshots)} snapshots; --stages takes more")
    if checks.whole("stages", stages, 1) > len(snapshots):
        raise InputError(
            f"{stages} stages need as many snapshots, and the recording has {len(snapshots)}; "
            "with --snr-db one snapshot serves every stage"
        )
    if len(snapshots) == 1:
        warn("one snapshot makes only one stage; with --snr-db it serves as many as you like")
    scaled, rows = _scaled(snapshots[:stages]), iter(snapshots)
    sensor_rng = streams(checks.whole("seed", seed, 0), 0)[2]
    sensor = Sensor(radar, prior, policy or Pairwise(), seed=sensor_rng)
    steps = record(sensor, lambda beams: beams.W.conj().T @ next(rows)[:, None] @ beams.V, stages)
    return Trace(sensor, steps, _scan_for(sensor, scaled), "full-array scan")


def _scaled(snapshots: Complexes) -> Complexes:
    if not snapshots.any():
        raise InputError("the recording is all zeros; there is nothing to sense")
    snapshots = snapshots / np.abs(snapshots).max()
    return np.asarray(snapshots / np.sqrt(np.mean(np.abs(snapshots) ** 2)))


def _scan_for(sensor: Sensor, snapshots: Complexes) -> Reals:
    posterior = sensor.posterior
    count = max(len(sensor.estimate().angles_rad), 1)
    return beam_scan(snapshots, posterior.radar.rx, posterior.prior.range_deg, count)


def beam_scan(
    snapshots: Complexes, array: Array, range_deg: tuple[float, float], count: int
) -> Reals:
    """The `count` highest peaks of the power in a beam swept with all elements, ascending."""
    angles = np.linspace(*range_deg, 8001)
    steering = array.response(angles)
    steering /= np.linalg.norm(steering, axis=1, keepdims=True)
    covariance = snapshots.T @ snapshots.conj()
    power = np.sum((steering.conj() @ covariance) * steering, axis=1).real
    peaks = find_peaks(np.pad(power, 1, constant_values=-1.0))[0] - 1
    return np.sort(angles[peaks[np.argsort(-power[peaks])[:count]]])
