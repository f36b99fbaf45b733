"""The posterior of one angle under a fixed error of the array, by Markov chain Monte Carlo.

The channel is h = a(θ) + e, with e ~ CN(0, ρ I), and the noise variance is one. Nothing is
linearised, and no code is shared with the library.
"""

import numpy as np
from scipy.special import logsumexp

CHAINS, STEPS = 200, 600


def log_likelihood(history, channels, fluctuating):
    """For (C, N) channels. The beams must be orthonormal, and the gains are CN(0, 1)."""
    seen = np.stack([channels @ (beams.W.conj() * beams.V[0]) for beams, _ in history], axis=1)
    samples = np.array([Y for _, Y in history])
    if not fluctuating:
        seen, samples = seen.reshape(len(seen), 1, -1), samples.reshape(1, -1, 1)
    scatter = samples @ samples.conj().transpose(0, 2, 1)
    power = 1 + np.sum(np.abs(seen) ** 2, axis=2)
    match = np.einsum("csm,smn,csn->cs", seen.conj(), scatter, seen, optimize=True).real
    return np.sum(match / power - samples.shape[2] * np.log(power), axis=1)


def angle_posterior(history, positions, mismatch, fluctuating, start, angles_deg, rng):
    """Weights on `angles_deg`. The chains begin near the channel `start`.

    They move by differential evolution (ter Braak, Statistics and Computing 16, 2006).
    """
    nominal = np.exp(2j * np.pi * np.outer(np.sin(np.radians(angles_deg)), positions))

    def log_joint(channels):
        power = np.sum(np.abs(channels) ** 2, axis=1, keepdims=True)
        log_prior = (2 * (channels @ nominal.conj().T).real - power) / mismatch
        return log_prior + log_likelihood(history, channels, fluctuating)[:, None]

    halves = start + 0.02 * rng.normal(size=(2, CHAINS // 2, 2 * len(start))).view(complex)
    joints, weights = np.array([log_joint(half) for half in halves]), np.zeros(len(angles_deg))
    for step in range(2 * STEPS):
        moving, others = step % 2, halves[1 - step % 2]
        first, second = rng.integers(len(others), size=(2, len(others)))
        proposed = halves[moving] + 0.35 * (others[first] - others[second])
        joint = log_joint(proposed)
        rise = logsumexp(joint, axis=1) - logsumexp(joints[moving], axis=1)
        accepted = rise > np.log(rng.random(len(rise)))
        halves[moving, accepted], joints[moving, accepted] = proposed[accepted], joint[accepted]
        if step >= STEPS:
            weights += np.exp(joints[moving].T - logsumexp(joints[moving], axis=1)).sum(axis=1)
    return weights / weights.sum()
