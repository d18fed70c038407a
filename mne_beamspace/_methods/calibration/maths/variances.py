"""Linear regression whose prior and noise variances are learned from the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mne_beamspace._core import Array


@dataclass(frozen=True)
class Regression:
    """The posterior under one set of variances.

    Attributes
    ----------
    coefficients : dict of ndarray
        The posterior mean of each group.
    pull : ndarray, shape (n_data,)
        The data times their inverse covariance.
    evidence : float
        The log marginal likelihood, up to a constant.
    variances : dict of float
        Better variances, by one step of MacKay's fixed-point rule.
    """

    coefficients: dict[str, Array]
    pull: Array
    evidence: float
    variances: dict[str, float]


def regress(
    data: Array,
    groups: Mapping[str, Array],
    profiles: Mapping[str, Array],
    variances: Mapping[str, float],
) -> Regression:
    r"""Fit data of covariance :math:`\sum v_g U_g^T U_g + \sum v_p \, diag(c_p)`.

    Parameters
    ----------
    data : ndarray, shape (n_data,)
        The observations.
    groups : dict of ndarray, shape (n_regressors, n_data)
        Regressors :math:`U_g` whose coefficients share a prior variance.
    profiles : dict of ndarray, shape (n_data,)
        The shapes :math:`c_p` of independent terms.
    variances : dict of float
        The variance :math:`v` of each group and profile.
    """
    spread = np.sqrt(np.sum([variances[k] * c for k, c in profiles.items()], axis=0))
    design = np.vstack([np.sqrt(variances[k]) * rows for k, rows in groups.items()])
    design /= spread
    identity = np.eye(len(design))
    root = cholesky(identity + design @ design.T, lower=True)
    inverse = solve_triangular(root, identity, lower=True)
    hat = inverse @ design
    weights = inverse.T @ (hat @ (data / spread))
    pull = (data / spread - weights @ design) / spread
    evidence = -data @ pull / 2 - np.log(spread).sum() - np.log(root.diagonal()).sum()

    precision = (1 - np.einsum("ij,ij->j", hat, hat)) / spread**2
    ratios = {k: (c @ pull**2, c @ precision) for k, c in profiles.items()}
    determined = 1 - np.sum(inverse**2, axis=0)
    edges = np.cumsum([0, *(len(rows) for rows in groups.values())])
    coefficients = {}
    for name, part in zip(groups, map(slice, edges, edges[1:])):
        coefficients[name] = np.sqrt(variances[name]) * weights[part]
        ratios[name] = weights[part] @ weights[part], determined[part].sum()
    better = {
        name: variances[name] * float(np.clip(seen / max(expected, 1e-12), 1e-2, 1e2))
        for name, (seen, expected) in ratios.items()
    }
    return Regression(coefficients, pull, float(evidence), better)
