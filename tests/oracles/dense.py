"""One target's posterior from whole covariance matrices. It shares no code with the library."""

import numpy as np
from scipy.linalg import block_diag


def steering(array, azimuths_deg, elevations_deg=0.0):
    """From the frame's definition, for an ideal array."""
    az, el = np.radians(np.broadcast_arrays(azimuths_deg, elevations_deg))
    x, y, z = np.pad(array.positions_wavelengths, ((0, 0), (0, 1))).T[:3]
    level, az, el = np.cos(el)[..., None], az[..., None], el[..., None]
    return np.exp(2j * np.pi * (x * level * np.sin(az) + y * level * np.cos(az) + z * np.sin(el)))


def stacked(history):
    """All looks: their rows on the whole channel, their values, and the noise's covariance."""
    rows, values, noises = [], [], []
    for beams, Y in history:
        for look in Y.T.reshape(-1, beams.V.shape[1] * beams.W.shape[1]):
            rows.append(np.vstack([np.kron(beams.W.conj().T, v) for v in beams.V.T]))
            values.append(look)
            noises.append(np.kron(np.eye(beams.V.shape[1]), beams.W.conj().T @ beams.W))
    return rows, values, noises


def log_density(history, channels, signal, diffuse, fluctuating, noise_variance):
    """For (…, L, entries) unit channels; the levels are relative to the noise variance."""
    rows, values, noises = stacked(history)
    K, y = np.vstack(rows), np.concatenate(values)
    same = block_diag(*(np.ones(each.shape) for each in noises)) if fluctuating else 1.0
    seen = channels @ K.T
    S = block_diag(*noises) + same * (signal * seen.mT @ seen.conj() + diffuse * K @ K.conj().T)
    left = (np.linalg.solve(S, y[:, None])[..., 0] @ y.conj()).real
    fit = -len(y) * np.log(left) if noise_variance is None else -left / noise_variance
    return fit - np.linalg.slogdet(S)[1]


def posterior(of, azimuths_deg, elevations_deg=None, signals_db=None):
    """Weights under a uniform prior. With unknown noise, the SNR's prior is 10 ± 20 dB."""
    radar, at = (
        of.radar,
        (azimuths_deg,) if elevations_deg is None else (azimuths_deg, elevations_deg),
    )
    channels = radar.rx.response(*at)[..., None] * radar.tx.response(*at).conj()[..., None, :]
    channels = channels.reshape(*channels.shape[:-2], 1, -1)
    fluctuating, noise = of.prior.gains == "fluctuating", radar.noise_variance
    if noise is not None:
        logs = log_density(
            of.history, channels, of.prior.gain_variance / noise, 0, fluctuating, noise
        )
    else:
        logs = [
            log_density(of.history, channels, 10 ** (db / 10) / radar.power, 0, fluctuating, None)
            - ((db - 10) / 20) ** 2 / 2
            for db in signals_db
        ]
        logs = np.logaddexp.reduce(logs, axis=0)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def moments(weights, values):
    mean = np.sum(weights * values)
    return mean, np.sqrt(np.sum(weights * (values - mean) ** 2))
