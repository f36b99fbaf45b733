"""One angle on a bench, by a Markov chain on the whole model of docs/models.md.

The noise, the SNR, each stage's gain, the array's error and the sizes of that error are all
unknown. Nothing is linearised, and no code is shared with the library. The array is a line of more
than 1.9 wavelengths, and the range is ±60°.
"""

import numpy as np

KNOTS_DB, BELOW = (-150, -48, -28, -10, 0), (0, 0.2, 0.38, 0.95, 1)
ECHO_RATIOS, ECHO_CHANCES = np.array([0, 5, 25, 125, 625]), np.array([0.3, 0.2, 0.2, 0.15, 0.15])
PHASE_SHARES, PHASE_CHANCES = (0.5, 0.98), (0.6, 0.4)
LOG_SNR, LOG_SNR_STD = np.log(10), 2 * np.log(10)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def error_root(x, uniforms):
    """The error's covariance root, real parts first. Uniform numbers stand for its sizes."""
    mismatch = 10 ** (np.interp(uniforms[0], BELOW, KNOTS_DB) / 10)
    chances = np.cumsum(ECHO_CHANCES * (mismatch * ECHO_RATIOS <= len(x)))
    ratio = ECHO_RATIOS[chances.searchsorted(uniforms[1] * chances[-1])]
    share = PHASE_SHARES[int(uniforms[2] > PHASE_CHANCES[0])]
    echoes = np.column_stack([x, x**2 - np.mean(x**2)])
    echoes *= np.sqrt(ratio / 2) * np.array([1, 0.6]) / np.linalg.norm(echoes, axis=0)
    root = np.zeros((2 * len(x), 2 * len(x) + 4))
    np.fill_diagonal(root, np.repeat(np.sqrt([1 - share, share]), len(x)))
    root[: len(x), -4:-2] = root[len(x) :, -2:] = echoes
    return np.sqrt(mismatch) * root


def given_gains(x, state, gram, match):
    """With the error integrated out: the log evidence, and a function that draws the channel.

    The `state` is the angle, the log of a factor on all gains, and the three uniform numbers.
    """
    factor = np.exp(state[1] + 1j * state[2])
    nominal = np.exp(2j * np.pi * x * np.sin(state[0]))
    root = error_root(x, state[3:])
    columns = (factor * nominal)[:, None] * (root[: len(x)] + 1j * root[len(x) :])
    mean = factor * nominal
    precision = np.eye(columns.shape[1]) + 2 * (columns.conj().T @ gram @ columns).real
    lower = np.linalg.cholesky(precision)
    white = np.linalg.solve(lower, 2 * (columns.conj().T @ (match - gram @ mean)).real)
    value = np.vdot(mean, 2 * match - gram @ mean).real + white @ white / 2

    def channel(rng):
        errors = np.linalg.solve(lower.T, white + rng.normal(size=len(white)))
        return (mean + columns @ errors) / factor

    return value - np.log(lower.diagonal()).sum(), channel


def angle_draws(history, positions, start_deg, rng, sweeps):
    """A Gibbs sampler over the gains, the variances and the channel, with Metropolis steps."""
    x = positions - positions.mean()
    bases = [np.linalg.qr(beams.W) for beams, _ in history]
    rows = np.array([basis.conj().T for basis, _ in bases])
    y = np.array(
        [
            np.linalg.solve(triangle.conj().T, Y[:, 0])
            for (_, triangle), (_, Y) in zip(bases, history, strict=True)
        ]
    )
    state = np.array([np.radians(start_deg), 0, 0, 0.7, 0.1, 0.1])
    channel = np.exp(2j * np.pi * x * np.sin(state[0]))
    signal = np.mean(np.abs(y) ** 2)
    noise = signal / 10

    def log_prior(signal, noise):
        return -(((np.log(signal / noise) - LOG_SNR) / LOG_SNR_STD) ** 2) / 2

    def accepts(rise):
        return rise > np.log(rng.random())

    draws = []
    for _ in range(sweeps):
        seen = rows @ channel
        precision = np.sum(np.abs(seen) ** 2, axis=1) + noise / signal
        gains = np.vecdot(seen, y) / precision + np.sqrt(noise / precision) * normal(rng, len(y))
        proposed = np.sum(np.abs(y - gains[:, None] * seen) ** 2) / rng.gamma(y.size)
        if accepts(log_prior(signal, proposed) - log_prior(signal, noise)):
            noise = proposed
        proposed = np.sum(np.abs(gains) ** 2) / rng.gamma(len(y))
        if accepts(log_prior(proposed, noise) - log_prior(signal, noise)):
            signal = proposed

        scaled = (gains[:, None, None] * rows).reshape(y.size, -1)
        gram, match = scaled.conj().T @ scaled / noise, scaled.conj().T @ y.ravel() / noise
        value, draw = given_gains(x, state, gram, match)
        for moving in ([0], [1, 2], [3], [4, 5], [0, 3, 4]):
            steps = np.array([0.3 / len(x), 0.1, 0.1, 0.3, 1, 1]) * 10 ** rng.uniform(-1, 0)
            trial = state.copy()
            trial[moving] += (steps * rng.normal(size=6))[moving]
            trial[3:] %= 1
            new_value, new_draw = given_gains(x, trial, gram, match)
            new, old = (log_prior(signal * np.exp(2 * each[1]), noise) for each in (trial, state))
            if abs(trial[0]) < np.pi / 3 and accepts(new_value + new - value - old):
                state, value, draw = trial, new_value, new_draw
        channel = draw(rng)
        signal *= np.exp(2 * state[1])
        state[1:3] = 0
        draws.append(state[0])
    return np.degrees(draws[sweeps // 10 :])
