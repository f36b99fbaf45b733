"""The linearised likelihood, against whole Gaussian densities and finite differences."""

import numpy as np
import pytest
from helpers import normal
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import beamseek as bs
from beamseek.likelihoods import likelihood_for
from beamseek.model.beams import Stage
from beamseek.model.prior import space_of
from beamseek.model.steering import steering_for
from beamseek.model.virtual import virtual_array


def measured(stages, gains="fluctuating", **options):
    radar = bs.Radar(rx=bs.ula(6), rx_chains=stages[0].beams.W.shape[1], **options)
    prior = bs.Prior(gains=gains, motion=bs.Motion(1, 1))
    virtual = virtual_array(steering_for(radar.tx, radar.rx, space_of(prior)))
    return likelihood_for(radar, prior, virtual).snapshots(with_channel=True).with_stages(stages)


def random_stages(rng, count, chains, samples=1):
    each = (np.linalg.qr(normal(rng, 6, chains))[0] for _ in range(count))
    return [Stage(bs.Beams(1.5, W), 3 * normal(rng, chains, samples)) for W in each]


def at(snapshots, channels, changes, logs):
    """Linearised at (L, N) channels, along (L, D, N) changes of them."""
    rows = snapshots.channel.T
    point = snapshots.about(channels @ rows, logs)._replace(perturbations=(changes @ rows)[None])
    return snapshots.linearised(point)


def score_of(local):
    rows = np.vstack([local.mean_rows[0], local.variance_rows[0]])
    return rows[:, :-1].T @ rows[:, -1]


def differences(snapshots, channels, changes, logs, step=1e-6):
    def value(moves):
        shifts = moves[: -len(logs)].reshape(changes.shape[:2])
        moved = channels + np.einsum("ld,ldn->ln", shifts, changes)
        return at(snapshots, moved, changes, logs + moves[-len(logs) :]).value[0]

    steps = step * np.eye(changes[..., 0].size + len(logs))
    return np.array([value(each) - value(-each) for each in steps]) / (2 * step)


@pytest.mark.parametrize(
    ("gains", "stages", "samples"),
    [("fluctuating", 3, 1), ("fluctuating", 2, 9), ("constant", 3, 1), ("constant", 30, 1)],
)
@pytest.mark.parametrize(("targets", "chains"), [(1, 1), (1, 3), (2, 2), (2, 4), (3, 2)])
def test_complex_snapshots_have_the_gaussian_density_and_its_gradient(
    targets, chains, gains, stages, samples
):
    rng = np.random.default_rng([targets, chains])
    stages = random_stages(rng, stages, chains, samples)
    channels, changes = normal(rng, targets, 6), normal(rng, targets, 2, 6)
    logs, snapshots = rng.normal(size=targets + 2), measured(stages, gains)
    logs[-1] = logs[-1] if targets >= chains * (len(stages) if gains == "constant" else 1) else -400
    *signals, noise, mismatch = np.exp(logs)

    pairs = [(1.5 * stage.beams.W.conj().T @ channels.T, stage.Y) for stage in stages]
    if gains == "constant":
        pairs = [tuple(map(np.vstack, zip(*pairs, strict=True)))]
    expected = 0
    for U, Y in pairs:
        S = U * signals @ U.conj().T + (noise + 1.5**2 * mismatch * sum(signals)) * np.eye(len(U))
        expected -= np.vdot(Y, np.linalg.solve(S, Y)).real + Y.shape[1] * np.linalg.slogdet(S)[1]
    local = at(snapshots, channels, changes, logs)
    assert_allclose(local.value[0], expected, rtol=1e-9)
    assert_allclose(score_of(local), differences(snapshots, channels, changes, logs), atol=1e-5)


def test_a_snapshot_s_error_grows_with_its_own_gain():
    """The density is held against an integral over the gain, for deep fades and for peaks."""
    rng, mismatch, excess = np.random.default_rng(2), 0.02, []
    for fade in np.geomspace(0.02, 5, 12):
        W, channel = np.linalg.qr(normal(rng, 6, 6))[0], np.exp(2j * np.pi * rng.random((1, 6)))
        u = 100 * W.conj().T @ channel[0]
        y = fade**0.5 * (u + 100 * mismatch**0.5 * normal(rng, 6)) + normal(rng, 6)
        steps = np.linspace(-0.7, 0.7, 141) * fade**0.5
        gains = np.vdot(u, y) / np.vdot(u, u) + (steps + 1j * steps[:, None]).ravel()
        variances = 1 + 100**2 * mismatch * np.abs(gains) ** 2
        left = np.sum(np.abs(y - gains[:, None] * u) ** 2, axis=1)
        logs = -(np.abs(gains) ** 2) - left / variances - 6 * np.log(variances)
        exact = special.logsumexp(logs) + np.log(np.diff(steps)[0] ** 2 / np.pi)
        snapshots = measured([Stage(bs.Beams(100, W), y[:, None])])
        value = at(snapshots, channel, channel[:, None], np.log([1, 1, mismatch])).value[0]
        excess.append(value - exact)
    assert np.max(np.abs(excess)) < 0.5


@pytest.mark.parametrize(("targets", "chains"), [(1, 3), (2, 4), (2, 2)])
def test_the_rows_hold_fishers_information_on_average(targets, chains):
    rng = np.random.default_rng([1, targets, chains])
    channels, changes = normal(rng, targets, 6), normal(rng, targets, 1, 6)
    W, logs = np.linalg.qr(normal(rng, 6, chains))[0], np.append(np.zeros(targets + 1), -400)
    U, dU = W.conj().T @ channels.T, W.conj().T @ changes[:, 0].T
    Y = U @ normal(rng, targets, 40_000) + normal(rng, chains, 40_000)
    local = at(measured([Stage(bs.Beams(1, W), Y)]), channels, changes, logs)
    rows = np.vstack([local.mean_rows[0], local.variance_rows[0]])[:, :-2]

    slopes = [np.outer(d, u.conj()) + np.outer(u, d.conj()) for u, d in zip(U.T, dU.T, strict=True)]
    slopes += [np.outer(u, u.conj()) for u in U.T] + [np.eye(chains)]
    white = np.linalg.inv(U @ U.conj().T + np.eye(chains)) @ np.array(slopes)
    fisher = np.einsum("aij,bji->ab", white, white).real
    assert_allclose(rows.T @ rows / 40_000, fisher, atol=0.04 * fisher.max())


@pytest.mark.parametrize("targets", [1, 2])
def test_the_score_of_readings_is_the_gradient_of_their_density(targets):
    rng = np.random.default_rng(targets)
    stages = [Stage(beams, 20 * np.log10(np.abs(Y))) for beams, Y in random_stages(rng, 3, 2)]
    snapshots = measured(stages, "constant", measures="power_db")
    point = normal(rng, targets, 6), normal(rng, targets, 2, 6), rng.normal(size=targets + 2) - 1
    assert_allclose(score_of(at(snapshots, *point)), differences(snapshots, *point), atol=1e-5)


@pytest.mark.parametrize("gains", ["constant", "fluctuating"])
def test_the_density_of_readings_is_close_to_rices(gains):
    rng, excess = np.random.default_rng(0), []
    for _ in range(20):
        W, channel = np.linalg.qr(normal(rng, 6, 3))[0], 3 * normal(rng, 1, 6)
        signal = np.abs(W.conj().T @ channel[0])
        r = np.abs((normal(rng, 1) if gains == "fluctuating" else 1) * signal + normal(rng, 3))

        def density(size, r=r, signal=signal):
            return np.prod(r * stats.rice.pdf(r, size * signal * 2**0.5, scale=0.5**0.5))

        exact = density(1.0)
        if gains == "fluctuating":
            sizes = np.linspace(0, 4, 200)
            exact = integrate.trapezoid([2 * a * np.exp(-a * a) * density(a) for a in sizes], sizes)
        stage = Stage(bs.Beams(1, W), 20 * np.log10(r)[:, None])
        snapshots = measured([stage], gains, measures="power_db")
        value = at(snapshots, channel, channel[:, None], np.array([0, 0, -400.0])).value[0]
        excess.append(value - np.log(exact))
    assert np.median(np.abs(excess)) < 0.3
