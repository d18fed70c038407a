r"""EM for a dipole among interference factors, at many sources at once.

The whitened response is :math:`Y = U G \Phi + A X + V`, with noise :math:`V` of one
variance. The mixing matrix :math:`A` is always a combination of the columns of the
residual :math:`Y' = Y - U G \Phi`, so that EM needs only their inner products. These
follow from :math:`Y^T Y`, which is diagonal and shared, and from :math:`U^T Y`. No
iteration touches a sensor.
"""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.eigen import leading_eigenpair
from mne_beamspace._methods.nsefaloc.maths.factors import Response

_TOLERANCE = 0.02  # gain in log likelihood at which a source is finished
_MAX_ITERATIONS = 200  # of EM, which is slow near its end; more are warned of


@dataclass(frozen=True)
class State:
    """The parameters at each source.

    Attributes
    ----------
    seen : ndarray, shape (n_sources, n_orient, n_components)
        The response in each source's orthonormal basis, :math:`U^T Y`.
    weights : ndarray, shape (n_sources, n_orient, n_basis)
        The dipole's weights :math:`G` on the temporal basis.
    overlap : ndarray, shape (n_sources, n_factors, n_components)
        :math:`A^T Y'`.
    gram : ndarray, shape (n_sources, n_factors, n_factors)
        :math:`A^T A`.
    energy : ndarray, shape (n_sources,)
        The energy of the residual.
    variance : ndarray, shape (n_sources,)
        The variance of the noise, which is at least the baseline's.
    """

    seen: Array
    weights: Array
    overlap: Array
    gram: Array
    energy: Array
    variance: Array


@dataclass(frozen=True)
class FactorModel:
    """A response, the number of interference factors, and whether a dipole may turn."""

    response: Response
    n_factors: int
    rotating: bool

    def fit(self, seen: Array) -> tuple[Array, Array, Array]:
        """Iterate at each source until its likelihood stops rising.

        Parameters
        ----------
        seen : ndarray, shape (n_sources, n_orient, n_components)
            As in :class:`State`. The weakest components may be left out, and then
            count as noise alone.

        Returns
        -------
        log_ratio : ndarray, shape (n_sources,)
            The log likelihood, less that of the same model without a dipole.
        weights : ndarray, shape (n_sources, n_orient, n_basis)
            As in :class:`State`.
        converged : ndarray of bool, shape (n_sources,)
            Whether the iteration came to rest.
        """
        state, active = self.start(seen), np.arange(len(seen))
        values, weights = np.full(len(seen), -np.inf), state.weights.copy()
        for _ in range(_MAX_ITERATIONS):
            likelihood, means, spread = self.expect(state)
            rising = likelihood - values[active] > _TOLERANCE
            values[active], weights[active] = likelihood, state.weights
            active = active[rising]
            if len(active) == 0:
                break
            state = self.maximize(state.seen[rising], means[rising], spread[rising])
        converged = ~np.isin(np.arange(len(seen)), active)
        return values - self.without_dipole(), weights, converged

    def start(self, seen: Array) -> State:
        """Start from least squares, and from the residual's leading time courses."""
        least_squares = seen[..., : self.response.n_basis]
        weights = self._oriented(least_squares, least_squares)
        size = min(self.response.n_basis + self.n_factors, seen.shape[2])
        leading = np.eye(size, seen.shape[2])
        products = self._times_residual_gram(leading, seen, weights)[0][..., :size]
        vectors = np.linalg.eigh(products)[1][..., size - self.n_factors :]
        return self._state(seen, weights, _transposed(vectors) @ leading)

    def expect(self, state: State) -> tuple[Array, Array, Array]:
        """Get the log likelihood, and the factors' posterior means and covariance."""
        variance, n_samples = state.variance[:, None, None], self.response.n_samples
        precision = state.gram / variance + np.eye(self.n_factors)
        root = np.linalg.cholesky(precision)
        inverse = np.linalg.inv(root)
        whitened = inverse @ (state.overlap / variance)
        misfit = state.energy / state.variance - np.einsum(
            "sfc,sfc->s", *[whitened] * 2
        )
        log_det = len(self.response.patterns) * np.log(state.variance)
        log_det += 2 * np.log(np.einsum("sff->sf", root)).sum(axis=1)
        back = _transposed(inverse)
        return -(n_samples * log_det + misfit) / 2, back @ whitened, back @ inverse

    def maximize(self, seen: Array, means: Array, spread: Array) -> State:
        """Regress the response on the temporal basis and the factors together."""
        n_basis = self.response.n_basis
        moments = means @ _transposed(means) + self.response.n_samples * spread
        courses = np.linalg.inv(np.linalg.cholesky(moments)) @ means
        shared = courses[..., :n_basis]
        left = seen[..., :n_basis] - seen @ _transposed(courses) @ shared
        room = np.eye(n_basis) - _transposed(shared) @ shared
        weights = self._oriented(left @ np.linalg.inv(room), left)
        return self._state(seen, weights, courses)

    def without_dipole(self) -> float:
        """Get the greatest log likelihood of factors and noise alone."""
        n_dims, n_samples = len(self.response.patterns), self.response.n_samples
        power = self.response.energies / n_samples
        strong, rest = power[: self.n_factors], power[self.n_factors :].sum()
        counts = np.arange(self.n_factors + 1)  # a factor below the noise is unused
        levels = (rest + np.cumsum([0, *strong[::-1]])[::-1]) / (n_dims - counts)
        levels = np.maximum(levels, 1)[:, None]
        variances = np.maximum(strong, levels)
        cost = np.sum(np.log(variances) + strong / variances, axis=1, keepdims=True)
        cost += (n_dims - self.n_factors) * np.log(levels) + rest / levels
        return -n_samples * cost.min() / 2

    def _oriented(self, weights: Array, products: Array) -> Array:
        """Reduce a regression to rank one, given its products with the regressors."""
        if self.rotating:
            return weights
        axis = leading_eigenpair(weights @ _transposed(products))[1]
        return axis[..., None] * (axis[:, None] @ weights)

    def _state(self, seen: Array, weights: Array, courses: Array) -> State:
        """Mix the residual by the factors' normalized time courses.

        That also moves the factors' own covariance into the mixing matrix, a
        parameter expansion without which EM crawls when the factors are strong.
        """
        n_dims, n_samples = len(self.response.patterns), self.response.n_samples
        overlap, energy = self._times_residual_gram(courses, seen, weights)
        gram = overlap @ _transposed(courses)
        variance = (energy - np.einsum("sff->s", gram)) / (n_dims * n_samples)
        overlap, gram = overlap / np.sqrt(n_samples), gram / n_samples
        return State(seen, weights, overlap, gram, energy, np.maximum(variance, 1))

    def _times_residual_gram(
        self, rows: Array, seen: Array, weights: Array
    ) -> tuple[Array, Array]:
        """Multiply rows by :math:`Y'^T Y'`, and get the trace of that matrix."""
        n_basis, energies = self.response.n_basis, self.response.energies
        fitted = rows[..., :n_basis] @ _transposed(weights)
        product = rows * energies[: seen.shape[2]] - fitted @ seen
        product[..., :n_basis] -= (rows @ _transposed(seen) - fitted) @ weights
        taken = np.einsum("sob,sob->s", weights, 2 * seen[..., :n_basis] - weights)
        return product, energies.sum() - taken


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2).copy()  # small products are faster on a copy
