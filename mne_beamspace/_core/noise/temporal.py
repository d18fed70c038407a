"""Temporal bases, and the spectrum of the noise.

Spectra are powers on the cosine transform (DCT-II) of a whole epoch. Stationary
noise is close to uncorrelated there, so that whitening in time is a division.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, linalg, ndimage, signal

from mne_beamspace._core import Array

Band = tuple[float | None, float | None]

N_PROBE_DIMS = 16  # leading dimensions, which are enough to show the noise's spectrum
MAX_SLEPIAN = 2000  # samples; the cost of Slepian sequences grows with their square

_SHORT = 256  # samples, up to which a matrix product is faster than the FFT
STOP_BAND = 1e-2  # of the pass band's power; below it, leakage rules a frequency
_NOISE_CORNER = 30.0  # Hz; faster noise says less about the noise under a response


def in_band(data: Array, sfreq: float, band: Band) -> tuple[Array, Array]:
    """Get the last axis's orthonormal coordinates in a band, and its part in it."""
    n_times = data.shape[-1]
    if band == (None, None):
        return data, data
    if n_times <= MAX_SLEPIAN:
        basis = band_basis(n_times, sfreq, band)
        coordinates = apply(data, basis)
        return coordinates, apply(coordinates, basis.T)
    passed, coefficients = band_mask(n_times, sfreq, band), cosine_transform(data)
    return coefficients[..., passed], fft.idct(coefficients * passed, norm="ortho")


def band_mask(n_times: int, sfreq: float, band: Band) -> Array:
    """Mask the frequencies of the cosine transform that reach into a band."""
    freqs, step = frequencies(n_times, sfreq), sfreq / n_times
    return (freqs >= (band[0] or 0) - step) & (freqs <= (band[1] or np.inf) + step)


def band_basis(n_times: int, sfreq: float, band: Band) -> Array:
    """Get orthonormal Slepian columns that span a band; with no band, all samples."""
    low, high = band[0] or 0.0, min(band[1] or np.inf, sfreq / 2)
    half_width = high if low == 0 else (high - low) / 2
    product = n_times * half_width / sfreq
    count = int(np.ceil(2 * product)) + 1
    if count >= n_times:
        return np.eye(n_times)
    tapers = signal.windows.dpss(n_times, product, count).T
    if low == 0:
        return tapers
    phase = np.pi * (low + high) / sfreq * np.arange(n_times)[:, None]
    return linalg.orth(
        np.hstack([tapers * np.cos(phase), tapers * np.sin(phase)]), 1e-2
    )


def apply(data: Array, basis: Array) -> Array:
    """Multiply the last axis by a matrix, in one product for all the others."""
    return (data.reshape(-1, data.shape[-1]) @ basis).reshape(*data.shape[:-1], -1)


def cosine_transform(data: Array, picks: Array | slice = slice(None)) -> Array:
    """Transform the last axis, keeping its energy, and pick some frequencies."""
    if data.shape[-1] > _SHORT:
        return fft.dct(data, norm="ortho")[..., picks]
    return apply(data, _cosines(data.shape[-1])[:, picks])


@lru_cache(maxsize=8)
def _cosines(n_times: int) -> Array:
    return fft.dct(np.eye(n_times), norm="ortho")


def frequencies(n_times: int, sfreq: float) -> Array:
    """List the frequencies of the cosine transform."""
    return np.arange(n_times) * sfreq / (2 * n_times)


def noise_spectrum(coefficients: Array) -> Array:
    """Estimate the power at each frequency of ``(..., n_freqs)`` noise coefficients."""
    rows = coefficients.reshape(-1, coefficients.shape[-1])
    power = np.einsum("ij,ij->j", rows, rows) / len(rows)
    if len(power) > 1:  # an offset may dwarf the rest, and is not smoothed into it
        power[1:] = ndimage.gaussian_filter1d(power[1:], 1.0, mode="nearest")
        power[0] = max(power[:2])
    return power


def sample_weights(power: Array, freqs: Array, band: Band) -> Array:
    """Weigh each frequency as a sample of the spatial noise under the response."""
    corner = max(_NOISE_CORNER, band[0] or 0, band[1] or 0)
    weights = 1 / (1 + (freqs / corner) ** 2)
    return weights * (power >= STOP_BAND * pass_band_power(power)) * (weights > 0.02)


def effective_count(weights: Array) -> float:
    """Count the equal terms whose sum would vary as much as this weighted one."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def resampled(power: Array, n_times: int) -> Array:
    """Carry a spectrum to the frequencies of another number of samples."""
    if len(power) >= 2 * n_times:
        power = ndimage.uniform_filter1d(power, len(power) // n_times, mode="nearest")
    return np.interp(frequencies(n_times, 1.0), frequencies(len(power), 1.0), power)


def stretches(mask: Array) -> list[slice]:
    """List the runs of true values."""
    return [part for (part,) in ndimage.find_objects(ndimage.label(mask)[0])]


def pass_band_power(power: Array) -> float:
    """Get the power where most of it lies, leaving aside any offset."""
    varying = power[1:] if len(power) > 1 else power
    return float(varying.sum() / effective_count(varying))
