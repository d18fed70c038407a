"""Measure the fields of sources in a recording, and how noisy each measure is."""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise.shrinkage import (
    inverse_root,
    model_whitener,
    shrunk_whitener,
)


@dataclass(frozen=True)
class Topographies:
    """Measured fields.

    Attributes
    ----------
    fields : ndarray, shape (n_dims, n_guides)
        The field of each guide.
    variances : ndarray, shape (n_guides,)
        The variance of its noise, on average over the dimensions.
    noise : ndarray, shape (n_dims, n_dims)
        The shape of the noise covariance, with a mean eigenvalue of one.
    """

    fields: Array
    variances: Array
    noise: Array


def _noise_shape(residuals: list[Array], background: Array) -> Array:
    """Pool ``(n_dims, n_samples)`` residuals into a covariance of mean eigenvalue 1."""
    scaled = [r / np.sqrt(np.mean(r**2)) for r in residuals if r.any()]
    identity = np.eye(len(background))
    if not scaled:
        return identity
    samples = np.hstack(scaled)
    cov = samples @ samples.T / samples.shape[1] + 1e-6 * identity
    whitener = shrunk_whitener(cov, samples.shape[1], model_whitener(cov, background))
    cov = np.linalg.inv(whitener.T @ whitener)
    return cov / cov.diagonal().mean()


def peak_topographies(
    windows: list[Array], baselines: list[Array], background: Array
) -> Topographies:
    """Fit one field and one waveform to each window, and take the field at the peak."""
    noise = np.eye(len(background))
    for _ in range(2):  # the second time, with the noise whitened
        whitener, fields, variances, residuals = inverse_root(noise), [], [], []
        for window, baseline in zip(windows, baselines):
            wave = np.linalg.svd(whitener @ window, full_matrices=False)[2][0]
            field, peak = window @ wave, np.abs(wave).max()
            rest = np.hstack([window - np.outer(field, wave), baseline])
            power = np.sum(rest**2) / max(rest.size - len(rest), 1)
            fields.append(peak * field)
            variances.append(peak**2 * power)
            residuals.append(rest * (power > 1e-12 * np.mean(field**2)))
        noise = _noise_shape(residuals, background)
    return Topographies(np.transpose(fields), np.array(variances), noise)


def regressed_topographies(
    window: Array, baseline: Array, fields: Array, courses: Array, background: Array
) -> Topographies:
    """Correct the modelled fields of simultaneous sources, given their time courses."""
    # A beamformer mixes and scales the courses when the fields are wrong. Only their
    # span is kept, so that the corrections are orthogonal to the modelled fields.
    window, whole = window @ np.linalg.pinv(courses, rcond=1e-6) @ courses, window
    courses = np.linalg.lstsq(fields, window, rcond=None)[0]
    inverse = np.linalg.pinv(courses, rcond=1e-6)
    fields = fields + (window - fields @ courses) @ inverse
    rest = np.hstack([whole - window, baseline])
    power = np.sum(rest**2) / max(rest.size - fields.size, 1)
    noise = _noise_shape([rest * (power > 1e-12 * np.mean(window**2))], background)
    return Topographies(fields, power * np.sum(inverse**2, axis=0), noise)
