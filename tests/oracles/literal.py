"""The paper, equation by equation, with no care for speed. It shares no code with the library."""

from itertools import combinations_with_replacement, permutations

import numpy as np


def steering(positions, angle, order=0):
    """The response of (N,) or (N, 2) positions, with the origin at the element of least x."""
    positions = np.asarray(positions, float)
    if positions.ndim == 1:
        positions = np.column_stack([positions, 0 * positions])
    x, y = (positions - positions[positions[:, 0].argmin()]).T
    phase = 2j * np.pi * (x * np.sin(angle) + y * np.cos(angle))
    rate = 2j * np.pi * (x * np.cos(angle) - y * np.sin(angle))
    return (1, rate, rate**2 - phase)[order] * np.exp(phase)


class Paper:
    """A Kalman filter for the gains in every cell, and Bayes' rule across the cells."""

    def __init__(self, tx, rx, targets, range_deg, cells, noise=1.0, gain_variance=1.0):
        self.tx, self.rx, self.L, self.noise, self.variance = tx, rx, targets, noise, gain_variance
        edges = np.radians(np.linspace(*range_deg, cells + 1))
        self.angles = list(combinations_with_replacement((edges[1:] + edges[:-1]) / 2, targets))
        self.weights = np.array([len(set(permutations(a))) for a in self.angles], float)
        self.weights /= self.weights.sum()
        self.means = [np.zeros(targets, complex) for _ in self.angles]
        self.covariances = [gain_variance * np.eye(targets) for _ in self.angles]
        self.stages, self.log_evidence = [], 0.0

    def unit(self, angle, order=0):
        """a_R a_Tᴴ, or a derivative of it."""

        def term(p, q):
            return np.outer(steering(self.rx, angle, p), steering(self.tx, angle, q).conj())

        return (term(0, 0), term(1, 0) + term(0, 1), term(2, 0) + 2 * term(1, 1) + term(0, 2))[
            order
        ]

    def update(self, V, W, Y):
        y, noise = Y.ravel("F"), self.noise * np.kron(np.eye(V.shape[1]), W.conj().T @ W)
        logs = []
        for k, angles in enumerate(self.angles):
            C = np.column_stack([(W.conj().T @ self.unit(a) @ V).ravel("F") for a in angles])
            cross = self.covariances[k] @ C.conj().T
            predictive, innovation = C @ cross + noise, y - C @ self.means[k]
            inverse = np.linalg.inv(predictive)
            logs.append(
                -(innovation.conj() @ inverse @ innovation).real - np.linalg.slogdet(predictive)[1]
            )
            self.means[k] = self.means[k] + cross @ inverse @ innovation
            self.covariances[k] = self.covariances[k] - cross @ inverse @ cross.conj().T
        empty = -(y.conj() @ np.linalg.solve(noise, y)).real - np.linalg.slogdet(noise)[1]
        self.weights = self.weights * np.exp(np.array(logs) - empty)
        self.log_evidence += np.log(self.weights.sum())
        self.weights /= self.weights.sum()
        self.stages.append((V, W, Y))

    def estimate(self):
        angles = np.array(self.angles)
        mean = self.weights @ angles
        return (
            mean,
            np.sqrt(self.weights @ (angles - mean) ** 2),
            self.weights @ np.array(self.means),
        )

    def expect(self, function):
        """Exact for a function quadratic in the gains: points that match their two moments."""
        total = 0
        for weight, angles, mean, covariance in zip(
            self.weights, self.angles, self.means, self.covariances, strict=True
        ):
            for offset in np.sqrt(self.L) * np.linalg.cholesky(covariance).T:
                for gains in (mean + offset, mean - offset):
                    total = total + weight * function(angles, gains) / (2 * self.L)
        return total

    def derivatives(self, angles, gains):
        units = [self.unit(a) for a in angles]
        slopes = [g * self.unit(a, 1) for a, g in zip(angles, gains, strict=True)]
        return np.array([*slopes, *units, *(1j * unit for unit in units)])

    def data_part(self, V, W):
        R_W, R_V = W @ np.linalg.pinv(W), V @ V.conj().T

        def information(angles, gains):
            H = self.derivatives(angles, gains)
            return 2 * np.einsum("iab,jab->ij", R_W @ H @ R_V, H.conj()).real / self.noise

        return self.expect(information)

    def posterior_part(self):
        L = self.L

        def second_order(angles, gains):
            H = sum(g * self.unit(a) for a, g in zip(angles, gains, strict=True))
            second = np.zeros((3 * L, 3 * L, *H.shape), complex)
            for i, angle in enumerate(angles):
                second[i, i] = gains[i] * self.unit(angle, 2)
                second[i, L + i] = second[L + i, i] = self.unit(angle, 1)
                second[i, 2 * L + i] = second[2 * L + i, i] = 1j * self.unit(angle, 1)
            total = np.zeros((3 * L, 3 * L))
            for V, W, Y in self.stages:
                model = W @ np.linalg.pinv(W) @ second @ V @ V.conj().T @ H.conj().T
                data = Y.conj().T @ np.linalg.pinv(W) @ second @ V
                total += 2 * (np.einsum("ijaa", model) - np.einsum("ijaa", data)).real / self.noise
            return total

        prior = np.diag([0] * L + [2 / self.variance] * 2 * L)
        return (
            prior + self.expect(second_order) + sum(self.data_part(V, W) for V, W, _ in self.stages)
        )
