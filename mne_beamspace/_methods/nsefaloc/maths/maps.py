"""The likelihood maps of NSEFALoc, and the count of sources behind them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.stats import chi2

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Projection, Sources, project, safe_inverse
from mne_beamspace._core.method import Method
from mne_beamspace._core.posterior import (
    degrees_of,
    project_with_prior,
    weigh_projection,
)
from mne_beamspace._core.scan import Scan, inverse_data_root, reciprocal_gap
from mne_beamspace._core.search import Found, refit_jointly, without
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.nsefaloc.maths.factor_noise import SampledStatistics
from mne_beamspace._methods.nsefaloc.maths.factor_scan import FactorModel
from mne_beamspace._methods.nsefaloc.maths.factors import Response, rescaled

_BLOCK_ENTRIES = 200_000  # in the largest array of one block of sources
_SPARE_FACTORS = 2  # for background that the baseline missed, or a dipole will take it
_WEAK = 0.25  # power of a component, relative to the noise, that no factor needs
_FALSE_ALARMS = 1e-3  # chance that noise alone adds a source to the count
_MODEL_ERROR = 0.04  # energy, relative to a source's, that may be its misfit
_MOST_SOURCES = 6  # that are counted; each costs a joint refit
_PEAK_RADIUS = 0.025  # metres


@dataclass(frozen=True)
class CovarianceModel(Method):
    r"""A dipole in noise of any covariance, which has a Wishart prior.

    With :math:`R = Y Y^T + \Sigma_0`, and :math:`Q` the same without the part of
    :math:`Y` in the temporal basis, the log likelihood ratio of a rotating dipole is
    proportional to :math:`\log |U^T Q^{-1} U| - \log |U^T R^{-1} U|`. For a fixed
    one, the largest generalized eigenvalue takes the place of the determinants.
    """

    n_basis: int | None = None

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        ratios, _, whitener, signal = self._ratios(stats, sources)
        return _weigh(ratios[:, -1], stats, sources, whitener, signal)

    def scan_factors(
        self,
        stats: Statistics,
        sources: Sources,
        n_factors: int | None,
        track: Callable[[range], Iterable[int]] = iter,
    ) -> tuple[Scan, Array]:
        """Rate every source under the factor model, and say where EM converged."""
        learnt = Response.learn(stats, self.n_basis)
        # A prior of silent samples, lest the factors fit noise or a faint source.
        response = replace(learnt, n_samples=learnt.n_samples + len(stats.signal))
        scan, converged = _fit_factors(
            stats, sources, response, n_factors, False, track
        )
        signal = response.explained
        return _weigh(scan.values, stats, sources, stats.whitener, signal), converged

    def _prior(self, stats: Statistics) -> tuple[Array, float]:
        """Get the Wishart prior's whitened scatter, and its weight in samples."""
        return stats.n_samples * np.eye(len(stats.whitener)), stats.n_samples

    def _ratios(self, stats: Statistics, sources: Sources) -> tuple[Array, ...]:
        """Get each axis's log ratio, the best moments, a whitener and the signal."""
        response = Response.learn(stats, self.n_basis)
        prior, weight = self._prior(stats)
        total = weight + response.n_samples
        noise = (prior + response.remainder @ response.remainder.T) / total
        root = linalg.cholesky(noise, lower=True)
        whitener, signal = (
            linalg.solve_triangular(root, matrix, lower=True)
            for matrix in (stats.whitener, response.explained)
        )
        data_root = inverse_data_root(replace(stats, signal=signal, n_samples=total))
        seen = _project(sources, whitener, data_root)
        fractions, fields = np.linalg.eigh(seen.captured())
        ratios = total / 2 * np.log(reciprocal_gap(fractions))
        return ratios, seen.moments(fields[..., -1]), whitener, signal


class PublishedModel(CovarianceModel):
    """A rotating dipole with no prior, in noise whose prior weighs one sample."""

    has_posterior = maps_each_dipole = False

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        ratios, moments, *_ = self._ratios(stats, sources)
        return Scan(ratios.sum(axis=1), moments)

    def scan_factors(
        self,
        stats: Statistics,
        sources: Sources,
        n_factors: int | None,
        track: Callable[[range], Iterable[int]] = iter,
    ) -> tuple[Scan, Array]:
        """Rate every source under the factor model, and say where EM converged."""
        response = Response.learn(stats, self.n_basis)
        return _fit_factors(stats, sources, response, n_factors, True, track)

    def _prior(self, stats: Statistics) -> tuple[Array, float]:
        whitener = stats.whitener
        n_trials = np.sum(stats.signal**2) / np.sum((whitener @ stats.average) ** 2)
        power = n_trials * np.mean(stats.average**2, axis=1)
        own_noise = 1 / np.sum(whitener**2, axis=0)
        return (whitener * np.maximum(power, own_noise)) @ whitener.T, 1.0


def _fit_factors(
    stats: Statistics,
    sources: Sources,
    response: Response,
    n_factors: int | None,
    rotating: bool,
    track: Callable[[range], Iterable[int]],
) -> tuple[Scan, Array]:
    """Run EM at every source, and say where it converged.

    Without ``n_factors``, each clear component of the response gets one, so that they
    can stand for all other sources. ``track`` iterates over the blocks.
    """
    n_dims, n_components = response.patterns.shape
    if n_factors is None:
        n_factors = max(rescaled(stats).count_components(), 1) + _SPARE_FACTORS
    model = FactorModel(response, min(n_factors, n_components, n_dims - 1), rotating)
    n_rows = response.n_basis + model.n_factors
    n_strong = np.sum(response.energies > _WEAK * response.n_samples)
    patterns = response.patterns[:, : max(n_strong, n_rows)]
    size = max(_BLOCK_ENTRIES // (max(n_rows, 3) * patterns.shape[1]), 1)
    values, converged = np.empty(len(sources)), np.empty(len(sources), dtype=bool)
    moments = np.empty(sources.gain.shape[:2])
    for start in track(range(0, len(sources), size)):
        block = slice(start, start + size)
        seen = _project(sources[block], stats.whitener, patterns)
        values[block], weights, converged[block] = model.fit(seen.coordinates)
        moments[block] = replace(seen, coordinates=weights).strongest()[1]
    return Scan(values, moments), converged


def count_sources(model: CovarianceModel, stats: Statistics, sources: Sources) -> int:
    """Add dipoles for as long as each explains more than noise or misfit could.

    Unlike a count of time courses, this tells fully correlated sources apart.
    """
    dipoles: list[Found] = []
    rest = stats = rescaled(stats)
    freedom = sources.rank + np.sum(stats.weights**2) - 1  # orientation, time course
    least = chi2.isf(_FALSE_ALARMS / len(sources), freedom)
    # A noise model from few samples leaves some of the background, which is dipolar.
    least *= (1 + np.sqrt(len(stats.signal) / stats.n_samples) / 2) ** 2
    while len(dipoles) < min(_MOST_SOURCES, len(sources), len(stats.signal) // 3):
        energy, moments = _project(sources, rest.whitener, rest.signal).strongest()
        energy[[dipole.index for dipole in dipoles]] = 0
        best = int(energy.argmax())
        if energy[best] < least:
            break
        least = max(least, _MODEL_ERROR * energy[best])
        dipoles.append(Found.at(best, sources, Scan(energy, moments), best))
        if len(dipoles) > 1:
            dipoles = refit_jointly(model, stats, sources, dipoles)[0]
        rest = without(stats, dipoles, free=True)
    return len(dipoles)


def _weigh(
    log_ratio: Array,
    stats: Statistics,
    sources: Sources,
    whitener: Array,
    signal: Array,
) -> Scan:
    """Join a map to its posterior, and discount peaks at which the noise is high.

    The noise level at each source tells which peak is the response. It is too rough to
    tell where in the peak, so the surroundings of the best one are left as they are.
    """
    seen = project_with_prior(sources, whitener, signal)
    energy, moments = seen.strongest()

    def with_prior(values: Array) -> Scan:
        # The values have their own noise level, and have paid for their waveform.
        known = replace(stats, degrees=1e6 * (1 + values.max()), weights=np.ones(1))
        shares = 2 * values.clip(0) / degrees_of(known)
        scaling = np.sqrt(shares * safe_inverse(energy))[:, None, None]
        as_clear = replace(seen, coordinates=seen.coordinates * scaling)
        evidence, likeliest = weigh_projection(as_clear, known)
        return Scan(values, likeliest, evidence)

    if not isinstance(stats, SampledStatistics):
        return with_prior(log_ratio)
    levels = stats.noise_levels(np.einsum("so,sod->sd", moments, sources.gain))
    best = with_prior(log_ratio / levels).choose(sources.positions)
    distance = np.linalg.norm(sources.positions - sources.positions[best], axis=1)
    far = -np.expm1(-((distance / _PEAK_RADIUS) ** 4))
    return with_prior(log_ratio * np.minimum(levels[best] / levels, 1) ** far)


def _project(sources: Sources, whitener: Array, signal: Array) -> Projection:
    """Project a signal onto the axes that the sensors see well."""
    seen = project(sources.gain, whitener, signal)
    seen.coordinates[:, : -sources.rank] = 0
    return seen
