r"""Find the spatial filter whose output changes most, and the field of that change.

With :math:`D` the difference of the two sides' covariances, a source with the field
:math:`h` adds :math:`\gamma h h^T` to it. So for any filter :math:`f` that passes the
source, :math:`D f` is :math:`h` in noise, just as an evoked response is.
"""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.induced.noise import BandNoise
from mne_beamspace._core.induced.spectra import Segments
from mne_beamspace._core.kernel import Sources, safe_inverse
from mne_beamspace._core.rank import spectrum

_N_CANDIDATES = 3000  # a filter need only pass a source; the scan then places it
_N_LIKELY = 40  # candidates that stand for the posterior
_N_FILTERS = 6  # hold nearly all of even a broad posterior
_NORMAL = 0.7  # prior probability that a cortical source is along the normal
_STRONG = 0.05  # and that it is too strong for an adaptive filter to pass
_SPARSER = 5  # loaded filters are broad, so that every fifth will do
_NARROWEST = 2.5  # cosines; no rhythm in a tapered segment fills fewer
_SPREAD = 10.0  # a filter with this many times less of the posterior gets half weight
_GOLDEN = (5**0.5 - 1) / 2  # its multiples sample a list evenly, with no period


@dataclass(frozen=True)
class Change:
    """The change that one search has found.

    Attributes
    ----------
    patterns : ndarray, shape (n_dims, n_filters)
        Its field as each filter shows it, with noise of the size ``weights``.
    weights : ndarray, shape (n_filters,)
        How much each filter counts; at most 1.
    log_odds : float
        The log odds of a change against none.
    """

    patterns: Array
    weights: Array
    log_odds: float


@dataclass(frozen=True)
class Search:
    """The power of each candidate's filter in each segment, ready to be compared.

    Attributes
    ----------
    directions : ndarray, shape (n_candidates, n_white)
        The filters, as unit vectors on whitened data.
    whitener : ndarray, shape (n_white, n_dims)
        The whitener, which nulls the changes that were found before.
    rhythms : ndarray, shape (n_rhythms, n_freqs)
        The spectrum of each kind of rhythm, with a sum of 1.
    power : ndarray, shape (n_segments, n_candidates, n_rhythms)
        The power.
    log_prior : ndarray, shape (n_candidates, n_rhythms)
        The prior.
    """

    directions: Array
    whitener: Array
    rhythms: Array
    power: Array
    log_prior: Array

    @classmethod
    def of(
        cls, segments: Segments, noise: BandNoise, fields: Array, prior: Array
    ) -> "Search":
        """Apply the filters of the candidates' fields, which have this prior."""
        whitener = noise.whitener
        white = fields @ whitener.T
        directions = np.vstack([white, noise.loaded(white[::_SPARSER])])
        sparse = prior[::_SPARSER]
        prior = np.concatenate([(1 - _STRONG) * prior, _STRONG * sparse / sparse.sum()])
        directions *= safe_inverse(np.linalg.norm(directions, axis=1, keepdims=True))
        filters, coefficients = directions @ whitener, segments.coefficients
        rhythms, of_rhythms = _rhythms(coefficients.shape[2])
        power = np.empty((len(coefficients), len(prior), len(rhythms)), np.float32)
        for out, segment in zip(power, coefficients):
            out[:] = (filters @ segment) ** 2 @ rhythms.T
        return cls(
            directions, whitener, rhythms, power, np.log(np.outer(prior, of_rhythms))
        )

    def __call__(self, segments: Segments, weights: Array) -> Change:
        """Compare the two sides, with these weights on the epochs."""
        shares = segments.shares(weights)
        counts = 1 / (shares**2 @ (1 / segments.worth))
        log_odds = self._log_odds(shares, counts)
        posterior = np.exp(log_odds - (peak := log_odds.max()))
        filters, sizes = self._principal_filters(posterior.sum(axis=1))
        rhythm = posterior.sum(axis=0) @ self.rhythms / posterior.sum()

        outputs = filters @ segments.coefficients
        weighted = outputs * rhythm * (shares[0] - shares[1])[:, None, None]
        patterns = np.sum(segments.coefficients @ weighted.swapaxes(1, 2), axis=0)
        power = shares @ (outputs**2 @ rhythm)
        variance = np.maximum(1 / counts @ power, np.sum(1 / counts)) * (
            rhythm @ rhythm
        )
        return Change(
            patterns * sizes / np.sqrt(variance), sizes, peak + np.log(posterior.sum())
        )

    def _log_odds(self, shares: Array, counts: Array) -> Array:
        """Weigh two variances against one, for each candidate and kind of rhythm."""
        flat = shares.astype(np.float32) @ self.power.reshape(len(self.power), -1)
        sides = flat.reshape(2, *self.log_prior.shape) + np.float32(1e-30)
        share = np.float32(counts[0] / counts.sum())
        pooled = share * sides[0] + (1 - share) * sides[1]
        # Less output than the noise gives is chance, or a filter fitted to this noise.
        lacking = np.maximum(1 - pooled, 0)
        ratios = np.log((sides + lacking) / (pooled + lacking))
        n_freqs = 1 / np.sum(self.rhythms**2, axis=1)
        likelihood = -(share * ratios[0] + (1 - share) * ratios[1])
        # A change may be about e-fold, and the data leave it this narrow a range.
        narrowing = np.log1p(n_freqs / np.sum(2 / counts)) / 2
        return likelihood * (counts.sum() * n_freqs / 2) + self.log_prior - narrowing

    def _principal_filters(self, posterior: Array) -> tuple[Array, Array]:
        """Get the filters that span the likely candidates, and their weights."""
        likely = np.argsort(posterior)[-_N_LIKELY:]
        rows = np.sqrt(posterior[likely, None]) * self.directions[likely]
        shares, mixes = spectrum(rows @ rows.T)
        kept = np.flatnonzero(shares[:_N_FILTERS] > 1e-4 * shares[0])
        shares, directions = shares[kept], mixes[kept] @ rows
        weights = np.sqrt(shares / (shares + shares[0] / _SPREAD))
        return directions @ self.whitener / np.sqrt(shares)[:, None], weights / weights[
            0
        ]


def candidates(sources: Sources) -> tuple[Array, Array]:
    """List fields for a region's places and orientations, and their prior."""
    cortical = np.flatnonzero(sources.normals.any(axis=1))
    cortex = sources[cortical[_spread(len(cortical), _N_CANDIDATES)]]
    normal = np.einsum("sox,sx,sod->sd", cortex.axes, cortex.normals, cortex.gain)
    ways = _orientations(sources.rank)
    count = len(normal) + (len(sources) - len(cortical)) * len(ways)
    picks = _spread(len(sources) * len(ways), min(count, _N_CANDIDATES))
    gain = sources[picks // len(ways)].principal()[0].gain
    free = np.einsum("so,sod->sd", ways[picks % len(ways)], gain)
    share = _NORMAL * len(cortical) / len(sources)
    prior = np.repeat(
        [share / max(len(normal), 1), (1 - share) / len(free)], [len(normal), len(free)]
    )
    return np.vstack([normal, free]), prior


def _orientations(rank: int) -> Array:
    """List the axes, and the diagonals between each two of them."""
    axes, (one, two) = np.eye(rank), np.triu_indices(rank, 1)
    return np.vstack([axes, axes[one] + axes[two], axes[one] - axes[two]])


def _spread(n_items: int, count: int) -> Array:
    if n_items <= count:
        return np.arange(n_items)
    return np.unique((np.arange(count) * _GOLDEN % 1 * n_items).astype(int))


def _rhythms(n_freqs: int) -> tuple[Array, Array]:
    """List spectra that fill the band or a part of it, and their prior."""
    shapes, prior = [np.ones((1, n_freqs))], [np.full(1, 2.0)]
    for parts in (2, 4, 8):
        if (width := n_freqs / parts) >= _NARROWEST:
            centers = (
                np.linspace(width, 2 * n_freqs - width, 2 * parts - 1)[:, None] / 2
            )
            shapes.append(
                0.5 ** (2 * (np.arange(n_freqs) + 0.5 - centers) / width) ** 2
            )
            prior.append(np.full(len(centers), 1 / len(centers)))
    spectra, weights = np.vstack(shapes), np.concatenate(prior)
    return spectra / spectra.sum(axis=1, keepdims=True), weights / weights.sum()
