"""Temporal bases, and the spectrum of the noise.

Spectra are powers on the cosine transform (DCT-II) of a whole epoch. Stationary
noise is close to uncorrelated there, so that whitening in time is a division.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage, signal

from mne_beamspace._core import Array
from mne_beamspace._core.rank import spectrum

Band = tuple[float | None, float | None]

_MAX_COORDINATES = 600
_SHORT = 256  # samples, up to which a matrix product is faster than the FFT
_STOP_BAND = 1e-2  # of the pass band's power
_NOISE_CORNER = 30.0  # Hz; faster noise says less about the noise under a response
_RESPONSE_CORNER = 20.0  # Hz; of the smoothest response that is expected
_TYPICAL_SNR = 30.0  # of a response's best component, where priors still matter
_SURPRISE = 2.0  # log odds against a response that is an octave faster, or untapered


@dataclass(frozen=True)
class ResponseFilter:
    """Temporal components with white noise, under one hypothesis on the response.

    Attributes
    ----------
    basis : ndarray, shape (n_times, n_components)
        Takes an epoch to its components, each with noise of unit variance.
    power : ndarray, shape (n_components,)
        The response's expected power in each, relative to the first.
    log_prior : float
        The log odds of the hypothesis.
    """

    basis: Array
    power: Array
    log_prior: float

    @property
    def weights(self) -> Array:
        """The amplitude to give each component: the root of its Wiener gain."""
        return np.sqrt(self.power / (self.power + 1 / _TYPICAL_SNR))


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
    return apply(data, fft.dct(np.eye(data.shape[-1]), norm="ortho")[:, picks])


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
    return weights * (power >= _STOP_BAND * _pass_band_power(power)) * (weights > 0.02)


def effective_count(weights: Array) -> float:
    """Count the equal terms whose sum would vary as much as this weighted one."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def response_filters(
    power: Array, sfreq: float, window: slice, baseline: slice, band: Band
) -> Iterator[ResponseFilter]:
    """Yield a filter for each hypothesis on the response, the likeliest first.

    Parameters
    ----------
    power : ndarray, shape (n_times,)
        The spectrum of the noise.
    sfreq : float
        The sampling rate.
    window : slice
        The samples that hold the response.
    baseline : slice
        Samples that hold none. Those just before the window predict the slow noise
        in it, which is the best form of baseline correction.
    band : tuple
        The band of the response, if known.
    """
    inside = _coordinates(len(power), window, sfreq, band)
    stop = min(baseline.stop, window.start)
    before = slice(max(baseline.start, stop - _MAX_COORDINATES // 2), stop)
    rows = np.vstack([inside, _coordinates(len(power), before, sfreq, (None, None))])
    power = power + 1e-3 * _pass_band_power(power)  # trust no stop band
    if len(rows) > len(inside):
        power[0] *= 1e4  # so that no offset, corrected or not, changes the result
    precision = np.linalg.inv(_covariance(rows, power))[: len(inside)]
    root = np.linalg.cholesky(precision[:, : len(inside)])
    whitening = linalg.solve_triangular(root, precision, lower=True) @ rows
    response = root.T @ inside  # how a response shows in the whitened coordinates

    for envelope, shape, log_prior in _hypotheses(len(power), sfreq, window, band):
        values, vectors = spectrum(_covariance(response * envelope, shape))
        keep = values > 1e-3 * values[0]
        basis = whitening.T @ vectors[keep].T
        yield ResponseFilter(basis, values[keep] / values[0], log_prior)


def _hypotheses(
    n_times: int, sfreq: float, window: slice, band: Band
) -> Iterator[tuple[Array | float, Array, float]]:
    """Yield the envelope, spectrum and log odds of each kind of response."""
    if band != (None, None):
        yield 1.0, np.ones(n_times), 0.0
        return
    taper = np.zeros(n_times)
    taper[window] = np.hanning(window.stop - window.start + 2)[1:-1]
    freqs = frequencies(n_times, sfreq)
    for octave in range(max(int(np.log2(sfreq / _RESPONSE_CORNER)), 1)):
        shape = 1 / (1 + (freqs / (_RESPONSE_CORNER * 2**octave)) ** 6)
        yield taper, shape, -_SURPRISE * octave
        yield 1.0, shape, -_SURPRISE * (octave + 1)


def _coordinates(n_times: int, part: slice, sfreq: float, band: Band) -> Array:
    """Get orthonormal rows that span a band within a part of the epoch."""
    length = max(part.stop - part.start, 0)
    if band != (None, None):
        basis = band_basis(length, sfreq, band).T
    elif length > _MAX_COORDINATES:
        basis = fft.idct(np.eye(_MAX_COORDINATES, length), norm="ortho")
    else:
        basis = np.eye(length)
    rows = np.zeros((len(basis), n_times))
    rows[:, part.start : part.start + length] = basis
    return rows


def _covariance(rows: Array, power: Array) -> Array:
    """Get the covariance of linear functions of a process with this spectrum."""
    coefficients = cosine_transform(rows) * np.sqrt(power)
    return coefficients @ coefficients.T


def _pass_band_power(power: Array) -> float:
    """Get the power where most of it lies, leaving aside any offset."""
    varying = power[1:] if len(power) > 1 else power
    return float(varying.sum() / effective_count(varying))
