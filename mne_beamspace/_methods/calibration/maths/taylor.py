"""The minimum-variance beamformer, with weights that are polynomials in time."""

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.noise import temporal
from mne_beamspace._core.rank import complement, spectrum

_LOADINGS = np.geomspace(1e3, 1e-9, 61)  # relative to the largest energy
# Relative to the energy of a source's field, this loading keeps an error of up to 20 %
# in that field from cancelling it.
_LEAST_LOADING = 4 * 0.2**2


def beamform(data: Array, fields: Array, order: int, reg: float | None) -> Array:
    """Estimate time courses, with unit gain on each field and none on the others.

    The constraints hold at all times. So the filter is the least-squares one, less
    whatever of its output can be predicted from the data that hold none of the fields.

    Parameters
    ----------
    data : ndarray, shape (n_epochs, n_dims, n_times)
        The window.
    fields : ndarray, shape (n_dims, n_sources)
        The sources' fields.
    order : int
        The degree of the weights in time; zero for the plain beamformer. Without
        ``reg``, a lower one is taken where the data favour it.
    reg : float | None
        The diagonal loading over the data's mean eigenvalue, or None to choose it.

    Returns
    -------
    courses : ndarray, shape (n_sources, n_times)
        The average over the epochs.
    """
    n_epochs, _, n_times = data.shape
    fixed = np.linalg.pinv(fields)
    outputs = fixed @ data
    blocked = complement((fields / np.linalg.norm(fields, axis=0)).T) @ data
    if np.sum(blocked**2) <= 1e-20 * np.sum(data**2):
        return outputs.mean(axis=0)
    ramps = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), order).T
    ramps *= np.sqrt(2 * np.arange(order + 1) + 1)[:, None]
    expanded = np.hstack([blocked * ramp for ramp in ramps])

    samples, targets = np.hstack(tuple(expanded)), np.hstack(tuple(outputs))
    scatter, cross = samples @ samples.T, targets @ samples.T
    if reg is None:
        energies, sizes = np.sum(targets**2, axis=1), 1 / np.sum(fixed**2, axis=1)
        count, step = independent_samples(blocked), blocked.shape[1]
        fits = [
            _best_weights(scatter[:n, :n], cross, energies, sizes, count)
            for n in range(step, len(scatter) + 1, step)
        ]
        costs, weights = map(np.array, zip(*fits))
        weights = weights[costs.argmin(axis=0), np.arange(len(cross))]
    else:
        loading = max(reg, 1e-10) * n_epochs * n_times * np.mean(data**2)
        weights = np.linalg.solve(scatter + loading * np.eye(len(scatter)), cross.T).T
    return outputs.mean(axis=0) - weights @ expanded.mean(axis=0)


def independent_samples(data: Array) -> float:
    """Count the independent samples in ``(n_epochs, n_dims, n_times)``."""
    power = temporal.noise_spectrum(temporal.cosine_transform(data))
    return len(data) * temporal.effective_count(power) if power.any() else 1.0


def _best_weights(
    scatter: Array, cross: Array, energies: Array, sizes: Array, n_samples: float
) -> tuple[Array, Array]:
    """Get each source's cost and weights, at the safe loading of greatest evidence.

    Too little loading lets chance correlations cancel a source, which the evidence
    sees. It also lets an error in the lead field cancel it, which the evidence does
    not. So the loading comes down only while it is large beside the output's energy.

    Parameters
    ----------
    scatter : ndarray, shape (n_used, n_used)
        The scatter matrix of the first predictors. The others get no weight.
    cross : ndarray, shape (n_sources, n_predictors)
        The predictors' products with the least-squares outputs.
    energies, sizes : ndarray, shape (n_sources,)
        The energy of each of those outputs, and the squared norm of its field.
    n_samples : float
        The number of independent samples.
    """
    power, axes = spectrum(scatter)
    seen = cross[:, : len(scatter)] @ axes.T
    loadings = max(power[0], np.max(sizes * energies)) * _LOADINGS[:, None]
    inverse = 1 / (power + loadings)
    left = energies - inverse @ seen.T**2
    output = left - loadings * (inverse**2 @ seen.T**2)
    safe = np.logical_and.accumulate(loadings >= _LEAST_LOADING * sizes * output)
    cost = n_samples * np.log(np.maximum(left, 1e-12 * energies + 1e-300))
    cost += np.log1p(power / loadings).sum(axis=1, keepdims=True)
    cost[~safe] = np.inf
    weights = np.zeros_like(cross)
    weights[:, : len(scatter)] = seen * inverse[cost.argmin(axis=0)] @ axes
    return cost.min(axis=0), weights
