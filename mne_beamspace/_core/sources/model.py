r"""The likelihood of a set of dipoles, with their moments integrated out.

Each temporal component of the whitened response has the covariance

.. math:: C = \sigma^2 I + \beta G + \sum_k \gamma_k H_k H_k^T

where :math:`H_k` is a lead field times the root of the prior on orientation, scaled to
unit energy, and :math:`G` is the covariance of activity from everywhere.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources, safe_inverse
from mne_beamspace._core.posterior import prior_root
from mne_beamspace._core.rank import spectrum
from mne_beamspace._core.statistics import Statistics

# Error of a field in any one direction, as a share of its energy. A head that is off
# by 4 mm and 3 degrees leaves false sources with less; more hides close ones.
_FIELD_ERROR = 0.002
# Error of each channel, as a share of the response's power. Real EEG is smoother than
# a template's dipoles, and without this a large response can fit none of them.
_CHANNEL_ERROR = 0.004
_LOOSE = 0.15  # variance along the cortex; with less, a tilted source is split in two
_FAINTEST = 25.0  # energy over the noise, below which no source can be told from it
_LEAST_NOISE = 0.7  # of the stated variance; with less, faint false sources appear
# New noise passes a whitener from few samples, as of an average's baseline, with these
# times the dimensions per sample: at least, and before it is taken for a response.
_OVERFIT = (2.0, 5.0)
_SCATTER = 1.3  # by which one component's measured noise may pass that by chance
_NOISE_LEVELS = (0.88, 1.0, 1.25, 1.6, 2.2, 3.0)  # left to the sampler to find
_DIFFUSE_LEVELS = (0.0, 0.3, 1.0, 3.0, 10.0)  # in its strongest direction, over noise
_BRAIN_RADIUS = 0.05  # metres, as a root mean square, that a whole brain exceeds
_DEPTH = 0.5  # a weak source is more common than a strong one, by this power of energy


@dataclass(frozen=True)
class Model:
    r"""A response and its candidate sources, on the eigenvectors of :math:`G`.

    Attributes
    ----------
    signal : ndarray, shape (n_components, n_dims)
        The response.
    n_components : float
        The number of components of unit noise that it is worth.
    gain : ndarray, shape (n_orient, n_points, n_dims)
        :math:`H` at each point.
    log_prior : ndarray, shape (n_points,)
        The log probability that a source lies at each point.
    sizes : ndarray, shape (n_sizes,)
        The values of :math:`\gamma`, all equally likely.
    noises : ndarray, shape (n_noises, n_dims)
        The values of the diagonal :math:`\sigma^2 I + \beta G`, all equally likely.
    """

    signal: Array
    n_components: float
    gain: Array
    log_prior: Array
    sizes: Array
    noises: Array
    _grams: dict[int, Array] = field(default_factory=dict, repr=False)

    def thinned(self, points: Array, chances: Array) -> "Model":
        """Keep points that were drawn with these chances, to stand for all."""
        log_prior = self.log_prior[points] - np.log(chances)
        gain = np.take(self.gain, points, axis=1)
        return replace(self, gain=gain, log_prior=log_prior, _grams={})

    def fields(self, points: Array, sizes: Array) -> Array:
        """Stack the roots of some sources' covariances, as rows."""
        scaled = self.gain[:, points] * np.sqrt(self.sizes[sizes])[:, None]
        return scaled.reshape(-1, self.gain.shape[2])

    def evidence(self, known: Array, noise: int) -> Array:
        """Get the ``(n_sizes, n_points)`` log odds of one source beside known fields.

        The known fields change each point's products by a term of low rank, so that
        no lead field is whitened again.
        """
        n_orient, n_points, n_dims = self.gain.shape
        weighted = known / self.noises[noise]
        root = np.linalg.cholesky(np.eye(len(known)) + weighted @ known.T)
        taken = np.linalg.solve(root, weighted)
        rest = self.signal / self.noises[noise] - self.signal @ taken.T @ taken
        rows = np.vstack([taken, rest], dtype=self.gain.dtype)
        products = rows @ self.gain.reshape(-1, n_dims).T
        products = products.reshape(-1, n_orient, n_points)
        gram = self._gram(noise) - _outer(products[: len(known)])
        return log_odds(
            gram, _outer(products[len(known) :]), self.sizes, self.n_components
        )

    def noise_evidence(self, known: Array) -> Array:
        """Get the log likelihood of each noise, given the fields of all sources."""
        weighted = known / self.noises[:, None]
        inner = np.eye(len(known)) + weighted @ known.T
        seen = weighted @ self.signal.T
        misfit = (1 / self.noises) @ np.sum(self.signal**2, axis=0)
        misfit -= np.sum(seen * np.linalg.solve(inner, seen), axis=(1, 2))
        volume = np.log(self.noises).sum(axis=1) + np.linalg.slogdet(inner)[1]
        return -(misfit + self.n_components * volume) / 2

    def _gram(self, noise: int) -> Array:
        if noise not in self._grams:
            weighted = self.gain / self.noises[noise].astype(self.gain.dtype)
            gram = np.einsum("osd,psd->ops", weighted, self.gain)
            self._grams[noise] = gram.astype(float)
        return self._grams[noise]


def log_odds(gram: Array, scatter: Array, sizes: Array, n_components: float) -> Array:
    r"""Get :math:`(\text{tr}\,(A + I/\gamma)^{-1} S - n \log |I + \gamma A|) / 2`.

    ``gram`` and ``scatter`` are ``(n_orient, n_orient, n_points)``. The determinant and
    the adjugate of :math:`I + \gamma A` are polynomials in :math:`\gamma`, whose
    coefficients the Faddeev-LeVerrier recursion gives once for all sizes.
    """
    identity = np.eye(len(gram))[..., None]
    term, volumes, energies = identity, [np.einsum("oos->s", gram)], []
    energies.append(np.einsum("oos->s", scatter))
    for order in range(2, len(gram) + 1):
        product = gram if order == 2 else np.einsum("ops,pqs->oqs", gram, term)
        term = volumes[-1] * identity - product
        volumes.append(np.einsum("ops,ops->s", gram, term) / order)
        energies.append(np.einsum("ops,ops->s", scatter, term))
    powers = sizes[:, None] ** np.arange(1, len(gram) + 1)
    volume = 1 + powers @ np.array(volumes)
    return (powers @ np.array(energies) / volume - n_components * np.log(volume)) / 2


def make_model(stats: Statistics, sources: Sources, background: Sources) -> Model:
    """Set up the model. ``background`` samples the whole brain."""
    brain = _with_prior(background).reshape(-1, background.gain.shape[2])
    stats = with_channel_error(_with_measured_noise(stats, brain))
    diffuse, modes = _diffuse_spectrum(stats, brain)
    # Activity from all of a small source space would look just like one source in it.
    radius = np.linalg.norm(background.positions.std(axis=0))
    diffuse *= min(radius / _BRAIN_RADIUS, 1) ** 3
    levels = np.array(list(product(_NOISE_LEVELS, _DIFFUSE_LEVELS)))

    gain = _with_prior(sources).swapaxes(0, 1) @ (modes @ stats.whitener).T
    power = np.einsum("osd,osd->s", gain, gain)
    gain *= safe_inverse(np.sqrt(power))[:, None]
    prior = (power / (power.max() or 1.0)) ** _DEPTH + 1e-12

    n_components = float(np.sum(stats.weights**2))
    return Model(
        _components(stats) @ modes.T,
        n_components,
        np.ascontiguousarray(gain, np.float32),  # which halves the time of a scan
        np.log(prior / prior.sum()),
        _sizes(n_components),
        levels[:, :1] + levels[:, 1:] * diffuse,
    )


def _diffuse_spectrum(stats: Statistics, brain: Array) -> tuple[Array, Array]:
    """Get the eigenvalues of :math:`G`, from 1 down, and its eigenvectors as rows."""
    fields = brain @ stats.whitener.T
    values, modes = spectrum(fields.T @ fields)
    return values.clip(0) / (values[0] or 1.0), modes


def _with_measured_noise(stats: Statistics, brain: Array) -> Statistics:
    """Rescale by the noise in the directions that the brain's sources reach least.

    The leading components decide. The others reach into a filter's stop band, where the
    stated noise is too high on purpose.
    """
    modes = _diffuse_spectrum(stats, brain)[1]
    quiet = modes[len(modes) // 3 :] @ stats.signal
    levels = np.mean(quiet**2, axis=0) * safe_inverse(stats.weights**2)
    overfit = np.multiply(_OVERFIT, len(modes) / stats.n_samples)
    least, most = np.maximum(overfit, (_LEAST_NOISE, 1))
    level = np.average(levels.clip(max=_SCATTER * most), weights=stats.weights**8)
    scale = np.clip(level, least, most) ** -0.5
    return replace(stats, whitener=scale * stats.whitener, signal=scale * stats.signal)


def with_channel_error(stats: Statistics) -> Statistics:
    """Add noise that is the same in every channel, and grows with the response."""
    axes, gains, _ = np.linalg.svd(stats.whitener, full_matrices=False)
    directions, energies = stats.components()
    excess = energies[0] * (directions[:, 0] @ axes) ** 2 - 1
    power = max(np.mean(excess * safe_inverse(gains**2)), 0)
    power *= 1 - stats.noise_edge / max(energies[0], stats.noise_edge)
    rows = axes.T / np.sqrt(1 + _CHANNEL_ERROR * power * gains**2)[:, None]
    return replace(stats, whitener=rows @ stats.whitener, signal=rows @ stats.signal)


def _components(stats: Statistics) -> Array:
    """Get the response's components as rows, each scaled down by its own error.

    The error of a lead field has the time course of its source and grows with it. So
    it is noise in that component alone, and does not hide a weak source in another.
    """
    directions, energies = stats.components()
    scaled = energies / np.hypot(1, _FIELD_ERROR * energies)
    keep = scaled >= min(1e-2 * len(directions), scaled[0])  # the rest change no odds
    return (directions * np.sqrt(scaled)).T[keep]


def _sizes(n_components: float) -> Array:
    """List the sizes of a source, the more finely the more components tell them."""
    energies = _FAINTEST, min(n_components, 3) / _FIELD_ERROR
    return np.geomspace(*energies, 4 + int(np.sqrt(n_components))) / n_components


def _with_prior(sources: Sources) -> Array:
    """Get the fields of independent moments, less any that the sensors hardly see."""
    root = prior_root(sources, np.zeros(len(sources), dtype=bool), _LOOSE)
    weighted = replace(sources, gain=root @ sources.gain)
    if sources.rank == sources.gain.shape[1]:
        return weighted.gain
    return weighted.principal()[0].gain


def _outer(rows: Array) -> Array:
    return np.einsum("kos,kps->ops", rows, rows).astype(float)
