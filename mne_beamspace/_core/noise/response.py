"""The temporal components of a response: a prior on its waveform, learnt from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import softmax

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import spectrum
from mne_beamspace._core.statistics import Trials

MAX_COMPONENTS = 600  # the cost grows with the cube of their number
RESPONSE_CORNER = 20.0  # Hz; of the smoothest response that is expected
SURPRISE = 2.0  # log odds against a response that is an octave faster, or untapered

_MINOR = 0.3  # prior power of the kind of waveform that is not the expected one
_REACH = 400  # samples on each side that predict the noise; the cost is their cube
_TYPICAL_SNR = 15.0  # of a response whose place is in doubt; 5 to 30 do equally well
_OWN_NOISE = 0.02  # in each quiet sample, lest the prediction rest on tiny differences
_HIDDEN = 0.3  # power of a response that the samples after the baseline may still hide


@dataclass(frozen=True)
class RegionResponses:
    """Responses in the whitened directions that hold most of a region.

    Attributes
    ----------
    data : ndarray, shape (n_responses, n_directions, n_times)
        The responses, which share one kind of waveform. For a test there are none.
    shares : ndarray, shape (n_directions,)
        The share of the region's fields in each direction.
    """

    data: Array
    shares: Array

    def evidence(self, coordinates: Array, power: Array) -> Array:
        """Get the log odds of Gaussian responses from the region against none.

        ``coordinates`` are ``(n_responses, n_directions, ..., n_components)``, and
        ``power`` is the relative power that is expected in each component.
        """
        energy = np.moveaxis(coordinates**2, 1, -2)
        sizes = 10 * max(100, energy.sum(axis=(-2, -1)).max()) ** (np.arange(12) / 11)
        snr = sizes[:, None, None] * np.outer(self.shares, power)
        odds = np.tensordot(energy, snr / (1 + snr), ([-2, -1], [1, 2]))
        odds -= np.log1p(snr).sum(axis=(1, 2))
        return np.sum(np.logaddexp.reduce(odds / 2, -1) - np.log(len(sizes)), axis=0)


def wiener_weights(power: Array) -> Array:
    """Get the amplitude to give each component: the root of its Wiener gain."""
    return np.sqrt(power / (power + power.max() / _TYPICAL_SNR))


def response_components(
    trials: Trials, power: Array, band: Band, shown: RegionResponses
) -> tuple[Array, Array]:
    """Get each epoch's weighted components, and their weights.

    Before the weighting, each component has independent noise of unit variance.
    ``power`` is the spectrum of the noise.
    """
    window, sfreq = trials.window, trials.sfreq
    span = slice(max(window.start - _REACH, 0), window.stop + _REACH)
    inside = trials.mask(window)[span]
    power = temporal.resampled(power, len(inside))
    coordinates = _coordinates(inside, sfreq, band)
    whitening, response = _whitened(trials, span, coordinates, power)
    observed = shown.data[..., span] @ whitening.T
    if band == (None, None):
        prior = _learnt_prior(response, inside, sfreq, observed, shown)
    else:
        prior = response @ response.T
    values, vectors = _principal(prior)
    weights = wiener_weights(values)
    basis = whitening.T @ vectors.T * weights
    return temporal.apply(trials.data[..., span], basis), weights


def _whitened(
    trials: Trials, span: slice, coordinates: Array, power: Array
) -> tuple[Array, Array]:
    """Get the rows that whiten the window, and how a waveform shows under them.

    The quiet samples around the window predict the slow noise in it, which is the best
    form of baseline correction.
    """
    quiet = np.flatnonzero((trials.quiet & ~trials.mask(trials.window))[span])
    count, samples = len(coordinates), np.zeros((len(quiet), len(power)))
    samples[np.arange(len(quiet)), quiet] = 1
    rows = np.vstack([coordinates, samples])
    level = temporal.pass_band_power(power)
    variance = power[1:].mean() if len(power) > 1 else power[0]
    power = power + 1e-3 * level  # trust no stop band
    if len(quiet):
        power[0] *= 1e4  # so that no offset, corrected or not, changes the result
    shape = _low_pass(temporal.frequencies(len(power), trials.sfreq), RESPONSE_CORNER)
    undeclared = samples * ~trials.mask(trials.baseline)[span]
    hidden = _HIDDEN * variance * _covariance(undeclared, shape / shape.mean())
    cov = _covariance(rows, power)
    cov[count:, count:] += _OWN_NOISE * level * np.eye(len(quiet)) + hidden
    precision = np.linalg.inv(cov)[:count]
    root = np.linalg.cholesky(precision[:, :count])
    whitening = np.linalg.solve(root, precision) @ rows
    return whitening, root.T @ coordinates


def _learnt_prior(
    response: Array,
    inside: Array,
    sfreq: float,
    observed: Array,
    shown: RegionResponses,
) -> Array:
    """Average the covariances of several kinds of waveform, each by its posterior."""
    priors, odds = [], []
    for envelope, shape, log_prior in _kinds(inside, sfreq):
        prior = _covariance(response * envelope, shape)
        values, vectors = _principal(prior)
        priors.append(prior / values[0])
        if len(observed):
            evidence = shown.evidence(observed @ vectors.T, values / values[0])
            odds.append(evidence + log_prior)
        elif len(priors) == 3:
            return priors[0] + priors[1] + _MINOR * priors[2]
    # Noise is slow, so a fast artifact would otherwise push out a wave that lasts.
    return np.tensordot(softmax(odds), priors, 1) + _MINOR * (priors[0] + priors[1])


def _kinds(inside: Array, sfreq: float) -> Iterator[tuple[Array | float, Array, float]]:
    """Yield the envelope, spectrum and log odds of each kind, the slowest first.

    The first two are one wave that fills the window, and one that outlasts it.
    """
    taper = np.zeros(len(inside))
    taper[inside] = np.hanning(inside.sum() + 2)[1:-1]
    freqs = temporal.frequencies(len(inside), sfreq)
    octaves = range(max(int(np.log2(sfreq / RESPONSE_CORNER)), 1))
    corners = [(RESPONSE_CORNER * 2**octave, octave) for octave in octaves]
    for corner, octave in [(sfreq / (4 * inside.sum()), 0), *corners]:
        yield taper, _low_pass(freqs, corner), -SURPRISE * octave
        yield 1.0, _low_pass(freqs, corner), -SURPRISE * (octave + 1)


def _low_pass(freqs: Array, corner: float) -> Array:
    return 1 / (1 + (freqs / corner) ** 6)


def _principal(prior: Array) -> tuple[Array, Array]:
    values, vectors = spectrum(prior)
    keep = values > 1e-3 * values[0]
    return values[keep], vectors[keep]


def _coordinates(inside: Array, sfreq: float, band: Band) -> Array:
    """Get orthonormal rows that span a band within the window."""
    length = int(inside.sum())
    if band != (None, None):
        basis = temporal.band_basis(length, sfreq, band).T
    elif length > MAX_COMPONENTS:
        basis = fft.idct(np.eye(MAX_COMPONENTS, length), norm="ortho")
    else:
        basis = np.eye(length)
    rows = np.zeros((len(basis), len(inside)))
    rows[:, inside] = basis
    return rows


def _covariance(rows: Array, power: Array) -> Array:
    """Get the covariance of linear functions of a process with this spectrum."""
    if len(rows) == 0:
        return np.zeros((0, 0))
    coefficients = temporal.cosine_transform(rows) * np.sqrt(power)
    return coefficients @ coefficients.T
