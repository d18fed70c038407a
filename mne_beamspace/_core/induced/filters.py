"""The noise around a band, and a bank of spatial filters that adapt to it."""

from itertools import product

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.induced.spectra import Limits, count_epochs, noise_samples
from mne_beamspace._core.kernel import Sources, project, safe_inverse
from mne_beamspace._core.noise.estimators import NOISE_FLOOR, FixedNoise
from mne_beamspace._core.noise.shrinkage import fit_target, scatter, shrunk_whitener
from mne_beamspace._core.noise.temporal import apply
from mne_beamspace._core.rank import spectrum
from mne_beamspace._core.statistics import Trials

_LOADING = 0.05  # of the noise's mean eigenvalue, as is usual for LCMV
_BLOCK = 512  # coefficients and filters whose products fit in the processor's cache


def band_noise(
    trials: Trials, band: Limits, background: Array, given: Array | None
) -> FixedNoise:
    """Estimate the residuals' covariance at any scale, with a given one as a prior."""
    samples = noise_samples(trials, band)
    n_samples = count_epochs(trials) * samples.shape[2]
    cov = scatter(samples, trials.precisions)
    cov += NOISE_FLOOR * np.trace(cov) / len(cov) * np.eye(len(cov))
    target, known = fit_target(cov, n_samples, background, given)
    return FixedNoise(shrunk_whitener(cov, n_samples, target), n_samples + known)


def frequency_levels(coefficients: Array, whitener: Array, weights: Array) -> Array:
    """Get the size of the whitened segments at each frequency."""
    levels = np.sqrt(np.average(np.mean((whitener @ coefficients) ** 2, 1), 0, weights))
    return np.maximum(levels, 0.1 * np.median(levels))  # trust no stop band


def filter_bank(sources: Sources, whitener: Array, pooled: Array) -> Array:
    """Get ``(n_kinds, n_sources, n_dims)`` filters, each of which passes unit noise.

    Filters that adapt in full see the faintest rhythms, but cancel a strong one whose
    field they have slightly wrong. So there are loaded ones too. Each kind is oriented
    where it passes most of the ``pooled`` covariance, which holds both sides of a
    comparison, and also along the cortical normal if there is one.
    """
    gains, axes = spectrum(whitener @ whitener.T)
    loading = _LOADING * np.mean(safe_inverse(gains)) * gains
    white = axes @ whitener
    values, vectors = spectrum(white @ pooled @ white.T)
    normals = np.einsum("sox,sx->so", sources.axes, sources.normals)
    bank = []
    for rows in (white, white / (1 + loading)[:, None]):
        seen = project(sources.gain, rows, vectors.T * np.sqrt(values))
        seen.coordinates[:, : -sources.rank] = 0
        ways = [seen.strongest()[1]]
        if sources.gain.shape[1] > 1 and normals.any():
            ways.append(np.where(normals.any(axis=1, keepdims=True), normals, ways[0]))
        bank += [np.einsum("so,sod->sd", way, sources.gain) @ rows.T for way in ways]
    return (
        np.array(bank) * safe_inverse(np.linalg.norm(bank, axis=2))[..., None] @ white
    )


def rhythm_spectra(n_freqs: int) -> Array:
    """List spectra, each with a sum of 1, that fill the band or one of its parts."""
    width = max(n_freqs / 3, 2.5)  # no rhythm in a tapered segment fills fewer cosines
    centers = np.arange(width / 2, n_freqs - width / 4, width / 2)[:, None]
    parts = 0.5 ** (2 * (np.arange(n_freqs) + 0.5 - centers) / width) ** 2
    spectra = np.vstack([np.ones(n_freqs), parts])
    return spectra / spectra.sum(axis=1, keepdims=True)


def log_power(filters: Array, coefficients: Array, spectra: Array) -> Array:
    """Get ``(n_segments, n_spectra, n_filters)`` logs of the outputs' mean squares.

    The noise's unit power is added, since less output than that is chance.
    """
    size = np.abs(filters).max() or 1.0  # single precision has too short a range
    columns = (filters.T / size).astype(np.float32)
    power = np.empty((len(coefficients), len(spectra), len(filters)), np.float32)
    rows = (size * coefficients.swapaxes(1, 2)).astype(np.float32, order="C")
    step, spectra = -(-_BLOCK // rows.shape[1]), spectra.astype(np.float32)
    for i, j in product(range(0, len(rows), step), range(0, len(filters), _BLOCK)):
        outputs = apply(rows[i : i + step], columns[:, j : j + _BLOCK])
        power[i : i + step, :, j : j + _BLOCK] = spectra @ np.square(outputs, outputs)
    return np.log(np.add(power, 1, power), power)  # several times faster than log1p
