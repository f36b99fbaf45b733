"""The Fisher matrix for each kind of set-up that has one."""

import numpy as np

from beamseek.bounds import algebra
from beamseek.bounds.expectations import second_order_terms, tangent_moments_of, weighted_batch
from beamseek.bounds.information import Fisher
from beamseek.bounds.moments import tangent_moments
from beamseek.hints import Complexes, Reals
from beamseek.inference.estimate import summarise
from beamseek.inference.machinery import Inference
from beamseek.inference.whole_run import WholeRun
from beamseek.jit import kernel
from beamseek.likelihoods.coherent import Coherent
from beamseek.likelihoods.levelled import Levelled
from beamseek.model.radar import Radar
from beamseek.model.virtual import unit_channels


def as_in_the_paper(inference: WholeRun, likelihood: Coherent) -> Fisher:
    """For one angle, by the quick route of `moments`."""
    moments, bends = tangent_moments(inference, likelihood.statistic)
    base = _from_bends(bends, likelihood.statistic.ridge)
    return _with_past(base, moments, likelihood.statistic.rows, likelihood)


def by_plain_sums(inference: Inference, likelihood: Coherent) -> Fisher:
    """The paper's matrix, for one angle or two."""
    batch, weights, _ = weighted_batch(inference.likeliest, likelihood.virtual, 2)
    gains = likelihood.gains(batch)
    statistic = likelihood.statistic
    base = second_order_terms(statistic, batch, weights, gains)
    parts = np.arange(len(base))[-2 * batch.tuples.shape[1] :]
    base[parts, parts] += 2 * statistic.ridge
    moments = tangent_moments_of(batch.table, batch, weights, gains)
    return _with_past(base, moments, statistic.rows, likelihood)


def _with_past(base: Reals, moments: Complexes, rows: Complexes, likelihood: Coherent) -> Fisher:
    """J^P, the expected Hessian of the negative log posterior: `base`, and the past's part."""
    if len(rows):
        base = algebra.information(base, moments, rows.conj().T.copy(), 1.0)
    return Fisher(base, moments, likelihood.virtual, 1 / likelihood.noise_variance)


def with_mismatch(inference: Inference, likelihood: Levelled, radar: Radar) -> Fisher:
    """At the typical diffuse level: the past whitened, and the tangents cut to their fresh part.

    With two sides that part does not lie in the virtual array, so only its size is kept.
    """
    batch, weights, _ = weighted_batch(inference.likeliest, likelihood.virtual, 1)
    gains = likelihood.gains(batch, np.random.default_rng(0))
    axes = batch.directions.shape[1]
    diffuse = likelihood.typical_diffuse(gains, weights)
    base = np.diag(
        np.append(np.zeros(axes * len(gains.signal.T)), np.tile(2 / (weights @ gains.signal), 2))
    )
    rows = likelihood.statistic.rows / np.sqrt(1 + diffuse * likelihood.spectrum)[:, None]
    model = _with_past(
        base, tangent_moments_of(batch.table, batch, weights, gains), rows, likelihood
    )
    power = radar.power / radar.tx_chains
    if likelihood.virtual.plain:
        table = likelihood.fresh_part(batch.table[: 1 + axes], diffuse, power)
        return model._replace(moments=tangent_moments_of(table, batch, weights, gains))
    slopes = unit_channels(radar.tx, radar.rx, batch.directions[:32], 1)[1:]
    share = np.linalg.norm(likelihood.fresh_part(slopes, diffuse, power)) / (
        np.linalg.norm(slopes) + 1e-300
    )
    return model._replace(precision=model.precision * float(share**2))


def while_moving(inference: Inference) -> Fisher:
    """J^P is the inverse of each angle's variance, as the filter has it.

    A gain's phase is new after a prediction, and no bound depends on it. So each gain is taken to
    be real, at its expected size, and the terms between targets average to zero.
    """
    hypotheses = inference.likeliest
    virtual = inference.grid.virtual
    rng = np.random.default_rng(0)
    batch, weights, index = weighted_batch(hypotheses, virtual, 1)
    count = hypotheses.targets
    scenes = batch.directions[batch.tuples]
    gains = inference.expected_gains(hypotheses, index, scenes, rng)
    noise = float(np.exp(weights @ np.log(gains.noise)))
    signal = noise * np.exp(weights @ np.log(gains.signal / gains.noise[:, None]))
    sizes = gains._replace(
        mean=np.tile(np.sqrt(signal + 0j), (len(weights), 1)), covariance=0 * gains.covariance
    )
    moments = tangent_moments_of(batch.table, batch, weights, sizes)
    owner = np.arange(len(moments)) % count
    moments[owner[:, None] != owner] = 0
    deviations = summarise(hypotheses, inference.grid.space, robust=True).deviation.ravel()
    base = np.diag(np.append(1 / (deviations**2 + 1e-30), np.tile(2 / signal, 2)))
    return Fisher(base, moments, virtual, 1 / noise)


@kernel
def _from_bends(bends: Complexes, ridge: float) -> Reals:
    """The second-derivative terms of `tangent_moments` and the gains' prior, as a matrix."""
    count = len(bends)
    part = np.zeros((3 * count, 3 * count))
    for i in range(count):
        part[i, i] = 2 * bends[i, 0].real
        part[count + i, i] = part[i, count + i] = 2 * bends[i, 1].real
        part[2 * count + i, i] = part[i, 2 * count + i] = 2 * bends[i, 1].imag
        part[count + i, count + i] = part[2 * count + i, 2 * count + i] = 2 * ridge
    return part
