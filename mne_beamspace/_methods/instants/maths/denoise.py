"""Estimate the field at each sample from the samples around it.

Brain noise is slow, so the quiet samples beside a response predict part of the noise
under it. A Wiener filter removes that part. Its prior is a sum of those pulses that the
data call for, so that it does not mix one peak with the next. It is the same for all
channels, and tends to the identity where the response is strong.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.shrinkage import region_subspace
from mne_beamspace._core.statistics import Trials

_BLOCK, _MARGIN = 200, 100  # samples filtered at once, and used on either side of them
_N_ROWS = 40  # whitened directions that hold most of a region's fields
_WIDTHS = 2 ** np.arange(0, 7.1, 0.5)  # samples; of the pulses, at half their height
_PENALTY = 12.0  # log odds against each pulse, which real noise seldom overcomes
_MAX_STEPS = 150  # of the search for pulses; a clean average would use any number
_FLOOR = 0.1  # prior variance of a response where none is seen, relative to the noise
_SMOOTH = 0.01  # seconds over which such a response is alike
_DRIFT = 0.4  # of a pulse's width: its field changes by half within that time
_ROUGH = 0.01  # share of a response that is white, so that no smoothness is forced


@dataclass(frozen=True)
class Fields:
    """The whitened field at each sample of a window.

    Attributes
    ----------
    values : ndarray, shape (n_white, n_times)
        The fields, each with noise of unit variance.
    durations : ndarray, shape (n_times,)
        The share of one independent sample that each is, since neighbours share noise.
    """

    values: Array
    durations: Array


def denoise(trials: Trials, whitener: Array, region: Array, power: Array) -> Fields:
    """Filter the average in time.

    Parameters
    ----------
    trials : Trials
        The data.
    whitener : ndarray, shape (n_white, n_dims)
        The whitener.
    region : ndarray, shape (n_dims, n_dims)
        The Gram matrix of the region's lead fields.
    power : ndarray, shape (n_freqs,)
        The spectrum of the whitened noise in one epoch.
    """
    data, window = trials.total, trials.window
    white, seen = (
        whitener @ data,
        region_subspace(whitener, region, _N_ROWS).rows @ data,
    )
    values, redundancy = [], []
    for start in range(window.start, window.stop, _BLOCK):
        first, stop = max(start - _MARGIN, 0), min(start + _BLOCK, window.stop)
        span, wanted = slice(first, stop + _MARGIN), slice(start - first, stop - first)
        noise = _noise_cov(power, trials.quiet[span])
        prior = _prior(seen[:, span], noise, power.mean(), trials.sfreq)
        weights = np.linalg.solve(prior + noise, prior[:, wanted]).T
        cov = weights @ noise @ weights.T
        sizes = np.sqrt(cov.diagonal())
        values.append(white[:, span] @ weights.T / sizes)
        redundancy.append(np.sum((cov / np.outer(sizes, sizes)) ** 2, axis=1))
    return Fields(np.hstack(values), 1 / np.hstack(redundancy))


def _noise_cov(power: Array, quiet: Array) -> Array:
    """Get the covariance in time. Where some samples are quiet, any offset is noise."""
    power = temporal.resampled(power, len(quiet))
    power = power + 1e-3 * temporal.pass_band_power(power)  # trust no stop band
    if quiet.any():
        power[0] *= 1e4
    basis = fft.dct(np.eye(len(power)), norm="ortho")
    return basis * power @ basis.T


def _prior(data: Array, noise: Array, level: float, sfreq: float) -> Array:
    """Learn the covariance in time of a response."""
    lags = np.arange(data.shape[1])
    pulses, widths = _pulses(len(lags))
    # Without a floor, rounding would rule the search in data that are free of noise.
    root = np.linalg.cholesky(noise + 1e-6 * np.mean(data**2) * np.eye(len(lags)))
    inverse = linalg.solve_triangular(root, np.eye(len(lags)), lower=True)
    variances = _relevance(data @ inverse.T, pulses @ inverse.T)

    def alike(reach: float) -> Array:
        shape = np.exp2(-np.minimum((lags / reach) ** 2, 60))
        return linalg.toeplitz(shape + _ROUGH * (lags == 0))

    prior = _FLOOR * level * alike(_SMOOTH * sfreq)
    for width in np.unique(widths[variances > 0]):
        used = (widths == width) & (variances > 0)
        prior += pulses[used].T * variances[used] @ pulses[used] * alike(_DRIFT * width)
    return prior


def _pulses(n_times: int) -> tuple[Array, Array]:
    """List Gaussian pulses at every quarter of their width, and those widths."""
    centers = [np.arange(0, n_times, max(width // 4, 1)) for width in _WIDTHS]
    widths = np.repeat(_WIDTHS, [len(part) for part in centers])
    offsets = (np.arange(n_times) - np.hstack(centers)[:, None]) / widths[:, None]
    return np.exp2(-np.minimum(4 * offsets**2, 60)), widths


def _relevance(data: Array, waves: Array) -> Array:
    """Find the variance of each waveform in rows of white noise; most are zero.

    This is sparse Bayesian learning: each step adds, resizes or drops the one waveform
    that raises the marginal likelihood most.
    """
    variances, solved = np.zeros(len(waves)), waves.copy()
    norms, matches = np.sum(waves**2, axis=1), waves @ data.T
    for _ in range(_MAX_STEPS):
        others = np.maximum(1 - variances * norms, 1e-12)  # as without the waveform
        norm = np.maximum(norms, 1e-300) / others
        ratio = np.einsum("wr,wr->w", matches, matches) / (len(data) * others**2 * norm)

        def odds(snr: Array, ratio: Array = ratio) -> Array:
            fit = ratio * snr / (1 + snr) - np.log1p(snr)
            return len(data) / 2 * fit - _PENALTY * (snr > 0)

        snr = (ratio - 1).clip(0)
        snr *= odds(snr) > 0
        gains = odds(snr) - odds(variances * norm)
        if gains[best := gains.argmax()] < 0.1:
            break
        change = snr[best] / norm[best] - variances[best]
        variances[best] = snr[best] / norm[best]
        overlaps = waves @ solved[best]
        shares = overlaps * change / (1 + change * norms[best])
        norms = norms - shares * overlaps
        matches -= np.outer(shares, matches[best])
        solved -= np.outer(shares, solved[best])
    return variances
