"""A block of samples from an array with errors, as the few snapshots that it is worth.

The array's error is the same in every sample, so a block averages the noise away and leaves the
error as it is. A likelihood that draws the error anew for each snapshot would miss that. It is
given the block's principal components instead: one snapshot for each target, with the block's
whole energy and a single draw of the error.
"""

import numpy as np

from beamseek.model.beams import Beams, Stage, receive_basis

# With no more chains than targets only the covariance tells anything. An error of −12 dB in the
# channel is as large as the sampling error of this many samples.
_MOST_SAMPLES = 16


def principal_components(stage: Stage, targets: int) -> list[Stage]:
    """A stage that is no long block stays as it is.

    The noise is read from the samples that the targets leave over, so those must be most of them.
    """
    V = stage.beams.V
    chains, samples = stage.Y.shape
    if V.shape[1] > 1 or samples <= 2 * targets + 2:
        return [stage]
    basis, transform = receive_basis(stage.beams)
    vectors, singular_values, _ = np.linalg.svd(transform.conj().T @ stage.Y, full_matrices=False)
    eigenvalues = singular_values**2 / samples
    if chains <= targets:
        repeats = max(min(samples, _MOST_SAMPLES) // chains, 1)
        return [Stage(Beams(V, basis), np.tile(vectors * np.sqrt(chains * eigenvalues), repeats))]

    noise = samples * eigenvalues[targets:].sum() / ((chains - targets) * (samples - targets))
    noise = max(noise, 1e-15 * eigenvalues[0], 1e-300)
    # In the spiked covariance model, an SNR x gives the eigenvalue (1 + x)(1 + γ / x) times the
    # noise, and leaves its eigenvector as uncertain as one snapshot of energy T x² / (1 + x) does
    # (Paul, Statistica Sinica 17, 2007). Below x = √γ it is lost in the noise.
    aspect = (chains - 1) / samples
    excess = np.maximum(eigenvalues[:targets] / noise - 1 - aspect, 2 * np.sqrt(aspect))
    snrs = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    worth = samples * snrs / (1 + snrs)
    return [
        Stage(
            Beams(V * np.sqrt(each / targets), basis), np.sqrt(each * snr * noise) * vector[:, None]
        )
        for each, snr, vector in zip(worth, snrs, vectors.T, strict=False)
    ]
