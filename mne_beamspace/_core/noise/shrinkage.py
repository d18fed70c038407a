"""Estimate a spatial covariance from few samples, with a model of the background."""

import numpy as np
from scipy.special import gammaln

from mne_beamspace._core import Array
from mne_beamspace._core.rank import spectrum

_SIGNIFICANT = 8.0  # response power over its own standard error's
_MAX_EXCESS = 10.0  # noise along a response, over that of the other directions


def inverse_root(cov: Array) -> Array:
    """Get a whitener of a positive definite matrix."""
    values, vectors = spectrum(cov)
    return vectors / np.sqrt(np.maximum(values, 1e-15 * values[0]))[:, None]


def model_whitener(cov: Array, background: Array) -> Array:
    """Whiten the mix of brain and white sensor noise that fits a covariance best.

    Parameters
    ----------
    cov : ndarray, shape (n_dims, n_dims)
        A sample covariance, which may be singular.
    background : ndarray, shape (n_dims, n_dims)
        The covariance of equal, independent sources all over the brain.
    """
    brain, modes = spectrum(background)
    observed = np.sum((modes @ cov) * modes, axis=1)
    mixes = brain + brain[0] * np.geomspace(1e-6, 10, 29)[:, None]
    mixes *= np.mean(observed / mixes, axis=1, keepdims=True)
    return modes / np.sqrt(mixes[np.log(mixes).sum(axis=1).argmin()])[:, None]


def shrunk_whitener(cov: Array, n_samples: float, model: Array) -> Array:
    r"""Whiten a sample covariance after shrinking it toward a model.

    The estimate is :math:`(\nu T + n S) / (\nu + n)`, the posterior mean under an
    inverse Wishart prior, and the model's scale and weight :math:`\nu` are those with
    the greatest marginal likelihood.

    Parameters
    ----------
    cov : ndarray, shape (n_dims, n_dims)
        The sample covariance :math:`S`.
    n_samples : float
        The number :math:`n` of independent samples in it.
    model : ndarray, shape (n_dims, n_dims)
        A whitener of the target :math:`T`, from :func:`model_whitener`.
    """
    values, vectors = spectrum(model @ cov @ model.T)
    weights = np.geomspace(2, 2e4, 21)[:, None]
    prior = (weights + len(values) + 1) / 2
    posterior, steps = prior + n_samples / 2, np.arange(len(values)) / 2
    # A few huge artifacts raise the mean far above the level that the rest share.
    typical = np.median(values[: int(n_samples) + 1])
    levels = values.mean() * np.geomspace(
        np.clip(typical / values.mean(), 1e-6, 1), 1, 8
    )
    targets = weights * levels
    evidence = np.sum(gammaln(posterior - steps) - gammaln(prior - steps), axis=1)[
        :, None
    ]
    evidence = evidence + prior * len(values) * np.log(targets)
    evidence -= posterior * np.log(targets[..., None] + n_samples * values).sum(axis=2)
    best = np.unravel_index(evidence.argmax(), evidence.shape)
    shrunk = (targets[best] + n_samples * values) / (weights[best[0]] + n_samples)
    return (vectors / np.sqrt(shrunk)[:, None]) @ model


def variability_cap(
    response: Array, cov: Array, n_epochs: int, background: Array
) -> Array | None:
    """Get the map that keeps a source's own variability from counting as noise.

    A response that varies between trials leaves its topography in the residuals. At
    high SNR a whitener would then cancel the source, and leave the scan to tiny
    lead-field errors. Noise along the topography has no bearing on where the source
    is, so it is capped.

    Parameters
    ----------
    response : ndarray, shape (n_dims, n_times)
        The average in the window.
    cov : ndarray, shape (n_dims, n_dims)
        The covariance of the residuals.
    n_epochs : int
        The number of epochs in the average.
    background : ndarray, shape (n_dims, n_dims)
        As in :func:`model_whitener`.

    Returns
    -------
    capping : ndarray, shape (n_dims, n_dims) | None
        To be applied to the residuals. Mostly there is no need for one.
    """
    identity = np.eye(len(cov))
    root = np.linalg.cholesky(background + 1e-3 * np.trace(background) * identity)
    model = np.linalg.inv(root)
    cov = model @ cov @ model.T
    directions, sizes, _ = np.linalg.svd(model @ response, full_matrices=False)
    noise = response.shape[1] * np.sum((cov @ directions) * directions, axis=0)
    strong = directions.T[n_epochs * sizes**2 > _SIGNIFICANT * noise][: len(cov) // 3]
    if len(strong) == 0:
        return None
    variances, axes = spectrum(strong @ cov @ strong.T)
    others = (np.trace(cov) - variances.sum()) / (len(cov) - len(strong))
    cap = _MAX_EXCESS * max(others, 1e-12 * variances[0])
    if variances[0] <= cap:
        return None
    cut, axes = 1 - np.sqrt(cap / np.maximum(variances, cap)), axes @ strong
    return identity - root @ (axes.T * cut) @ axes @ model
