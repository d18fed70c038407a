"""Source affine image reconstruction: a sparse image by recursive MMSE filters."""

from dataclasses import dataclass, replace

import numpy as np

from . import Array
from .kernel import Sources, project, safe_inverse
from .method import Method, Scan
from .posterior import weigh_sources
from .search import Fit, Found, fields_of, locate, refit_jointly, without_others
from .statistics import Statistics

_MAX_ITERATIONS = 60
_TOLERANCE = 1e-3  # of the change in power, relative to its sum
_EXTINCT = 1e-8  # of the largest power; a source never comes back from there
_PEAK_RADIUS = 0.015  # metres within which powers belong to one source
_MAX_COUNT = 8
_CHANCE = 25.0  # energy that the best of all dipoles finds in a field of unit noise


@dataclass(frozen=True)
class Saffire(Method):
    r"""Iterate :math:`X = P S^T (S P S^T + R)^{-1} Y`, :math:`P = \text{diag}(X X^T)`.

    :math:`S` holds an orthonormal basis of each whitened lead field, and :math:`R`
    is the noise plus the share ``model_error**2`` of the modelled power.
    """

    name = "saffire"
    counts_sources = True
    model_error: float = 0.1

    def __post_init__(self) -> None:
        """Refuse an error that is not a fraction."""
        if not 0 <= self.model_error < 1:
            raise ValueError(
                "model_error is a fraction of the lead field, from 0 to below 1 (0.15 "
                f"for 15 %), got {self.model_error!r}."
            )

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source as the only one left, by the energy that it explains."""
        seen = project(sources.gain, stats.whitener, _compressed(stats))
        energy, moments = seen.strongest()
        if stats.kind != "response":
            return Scan(energy, moments)
        scale = np.sqrt(1 + self._error_power(stats))
        weighed = weigh_sources(sources, stats.whitener, _compressed(stats) / scale)
        evidence, moments, temperature = weighed
        return Scan(energy, moments, evidence, temperature)

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the dipoles that explain more than noise and model error could."""
        return _select(self, stats, sources, 0)[1]

    def _error_power(self, stats: Statistics) -> float:
        """Get the energy that a wrong lead field leaves in each dimension."""
        return self.model_error**2 * np.sum(stats.signal**2) / len(stats.signal)


def sparse_powers(
    bases: Array, data: Array, model_error: float, start: Array | None = None
) -> Array:
    """Run the recursion.

    Parameters
    ----------
    bases : ndarray, shape (n_sources, n_orient, n_white)
        Orthonormal rows for each source; zero where it is silent.
    data : ndarray, shape (n_white, n_columns)
        A root of the data covariance, in which the noise has unit power.
    model_error : float
        The relative error of the lead fields.
    start : ndarray, shape (n_sources,) | None
        The first powers. ``None`` is the matched filter, scaled to the data's energy.

    Returns
    -------
    powers : ndarray, shape (n_sources,)
        The mean square of each source's field.
    """
    _, n_orient, n_white = bases.shape
    if start is None:
        start = np.sum((bases @ data) ** 2, axis=(1, 2))
        start *= np.sum(data**2) / (start.sum() or 1)
    powers = start.copy()
    for _ in range(_MAX_ITERATIONS):
        if powers.sum() <= _EXTINCT:  # nothing stands above the noise
            break
        alive = powers > _EXTINCT * powers.max()
        rows = bases[alive].reshape(-1, n_white)
        prior = np.repeat(powers[alive] / n_orient, n_orient)[:, None]
        loading = 1 + model_error**2 * powers.sum() / n_white
        model = rows.T @ (prior * rows) + loading * np.eye(n_white)
        amplitudes = prior * (rows @ np.linalg.solve(model, data))
        before, powers = powers, np.zeros(len(powers))
        powers[alive] = np.sum(amplitudes.reshape(alive.sum(), -1) ** 2, axis=1)
        if np.abs(powers - before).sum() < _TOLERANCE * powers.sum():
            break
    return powers


@locate.register
def _locate(
    method: Saffire, stats: Statistics, sources: Sources, n_dipoles: int
) -> Fit:
    """Find all sources that stand out, and report the strongest."""
    fit = _select(method, stats, sources, n_dipoles)[0]
    values = fit.values
    if stats.kind != "published":  # the refit has moved the peaks
        values = _spectrum_of(fit.dipoles, stats, sources)
    dipoles = sorted(fit.dipoles, key=lambda dipole: -values[dipole.index])
    return Fit(values, dipoles[:n_dipoles], fit.converged)


def _select(
    method: Saffire, stats: Statistics, sources: Sources, at_least: int
) -> tuple[Fit, int]:
    """Take ever more of the spectrum's peaks; also count those that were needed."""
    data = _compressed(stats) / np.linalg.norm(stats.weights)
    powers = sparse_powers(_bases(stats, sources), data, method.model_error)
    peaks = _peaks(powers, sources.positions)
    room = min(len(sources), len(stats.signal) // (2 * sources.gain.shape[1]))
    fit, count = Fit(np.sqrt(powers), []), 0
    for size in range(1, max(at_least, min(_MAX_COUNT, room), 1) + 1):
        dipoles, converged = _grow(method, stats, sources, fit.dipoles, peaks)
        if _stands_out(method, stats, fit.dipoles, dipoles):
            count = size
        elif size > at_least:
            break
        fit = Fit(fit.values, dipoles, converged)
    return fit, count


def _grow(
    method: Saffire,
    stats: Statistics,
    sources: Sources,
    dipoles: list[Found],
    peaks: list[int],
) -> tuple[list[Found], bool]:
    """Fit one dipole more, starting from the peaks and from the dipoles so far."""
    size, taken = len(dipoles) + 1, [dipole.index for dipole in dipoles]
    scan = method.scan(_without(stats, dipoles), sources, 1)
    order = [scan.choose(sources.positions), *np.argsort(-scan.values)[:size]]
    pick = next(int(i) for i in order if i not in taken)
    starts = [[*dipoles, Found.at(pick, sources, scan, pick)]]
    if len(peaks) >= size:
        starts.append(_oriented(method, stats, sources, peaks[:size]))
    if stats.kind == "published":
        return starts[-1], True
    if size == 1:  # the scan has tried every place
        return starts[0], True
    fits = [refit_jointly(method, stats, sources, start) for start in starts]
    return min(fits, key=lambda fit: _misfit(stats, fit[0]))


def _stands_out(
    method: Saffire, stats: Statistics, fewer: list[Found], more: list[Found]
) -> bool:
    """Tell whether a further dipole explains more than chance would let it."""
    rest, noise = _without(stats, more), np.linalg.norm(stats.weights)
    n_white = len(rest.signal)
    if n_white == 0:
        return False
    # What is left with a time course of its own shows how wrong the model is.
    left = rest.components()[1][0] - (np.sqrt(n_white) + noise) ** 2
    level = 1 + max(method._error_power(stats), left / n_white)
    gain = _misfit(stats, fewer) - np.sum(rest.signal**2)
    return bool(gain > (noise + np.sqrt(_CHANCE * level)) ** 2)


def _peaks(powers: Array, positions: Array) -> list[int]:
    """List the spectrum's local maxima, highest first."""
    peaks: list[int] = []
    left = powers.copy()
    while len(peaks) < _MAX_COUNT and left.max() > _EXTINCT * max(powers.max(), 1):
        peaks.append(int(left.argmax()))
        left[
            np.linalg.norm(positions - positions[peaks[-1]], axis=1) < _PEAK_RADIUS
        ] = 0
    return peaks


def _oriented(
    method: Saffire, stats: Statistics, sources: Sources, picks: list[int]
) -> list[Found]:
    """Give each of some sources its best orientation, with the others nulled."""
    free = [Found(i, sources[[i]], np.zeros(0)) for i in picks]
    scans = [
        method.scan(without_others(stats, free, i, free=True), dipole.source, 1)
        for i, dipole in enumerate(free)
    ]
    return [Found.at(d.index, d.source, scan, 0) for d, scan in zip(free, scans)]


def _spectrum_of(dipoles: list[Found], stats: Statistics, sources: Sources) -> Array:
    """Get the root-mean-square field of each dipole, over that of the noise."""
    fields = fields_of(dipoles, free=False) @ stats.whitener.T
    courses = np.linalg.lstsq(fields.T, stats.signal, rcond=1e-8)[0]
    sizes = np.linalg.norm(fields, axis=1) * np.linalg.norm(courses, axis=1)
    values = np.zeros(len(sources))
    values[[dipole.index for dipole in dipoles]] = sizes
    return values / np.linalg.norm(stats.weights)


def _bases(stats: Statistics, sources: Sources) -> Array:
    white, norms = replace(sources, gain=sources.gain @ stats.whitener.T).principal()
    return white.gain * safe_inverse(norms)[..., None]


def _compressed(stats: Statistics) -> Array:
    """Get the few leading columns of a root of the signal's scatter matrix."""
    directions, energies = stats.components()
    return (directions * np.sqrt(energies))[:, : 2 * _MAX_COUNT]


def _without(stats: Statistics, dipoles: list[Found]) -> Statistics:
    return stats.without(fields_of(dipoles, free=False)) if dipoles else stats


def _misfit(stats: Statistics, dipoles: list[Found]) -> float:
    return float(np.sum(_without(stats, dipoles).signal ** 2))
