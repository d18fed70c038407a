"""Source affine image reconstruction: a sparse image by recursive MMSE filters."""

from dataclasses import dataclass, replace

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf, PublishedMldf
from mne_beamspace._core.scan import Scan
from mne_beamspace._core.search import (
    Fit,
    Found,
    fields_of,
    misfit,
    refit_jointly,
    without,
    without_others,
)
from mne_beamspace._core.statistics import Statistics

_MAX_ITERATIONS = 60  # ends the rare run that does not settle
_TOLERANCE = 1e-3  # of the change in power, relative to its sum
_EXTINCT = 1e-8  # of the largest power; a source never comes back from there
_PEAK_RADIUS = 0.015  # metres within which powers belong to one source
_MAX_COUNT = 8  # more sources than a short recording tells apart
_CHANCE = 4.0  # standard deviations of noise that the best of all dipoles picks up


@dataclass(frozen=True)
class Saffire(Method):
    r"""Iterate :math:`X = P S^T (S P S^T + R)^{-1} Y`, :math:`P = \text{diag}(X X^T)`.

    :math:`S` holds an orthonormal basis of each whitened lead field, and :math:`R`
    is the noise plus the share ``model_error**2`` of the modelled power.
    """

    name = "saffire"
    counts_sources = True
    picks_from_scan = False
    single = Mldf()  # where one source is left, the recursion's limit is a dipole fit
    model_error: float = 0.1

    def __post_init__(self) -> None:
        """Refuse an error that is not a fraction."""
        if not 0 <= self.model_error < 1:
            raise ValueError(
                "model_error is a fraction of the lead field, from 0 to below 1 (0.15 "
                f"for 15 %), got {self.model_error!r}."
            )

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source as the only one that is left."""
        return self.single.scan(self.with_model_error(stats, 1), sources, 1)

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the dipoles that explain more than noise and model error could."""
        return _select(self, stats, sources, 0)[1]

    def published(self) -> Method:
        """Get the thesis's form."""
        return PublishedSaffire(self.model_error)

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Find all sources that stand out, and report the strongest."""
        fit = _select(self, stats, sources, n_dipoles)[0]
        values = self.map_of(fit, stats, sources)
        dipoles = sorted(fit.dipoles, key=lambda dipole: -values[dipole.index])
        rests = (without_others(stats, dipoles, i, False) for i in range(n_dipoles))
        scans = [Mldf().scan(rest, sources, 1) for rest in rests]
        return Fit(values, dipoles[:n_dipoles], fit.converged, scans)

    def map_of(self, fit: Fit, stats: Statistics, sources: Sources) -> Array:
        """Map the dipoles' sizes, since the refit has moved them off the peaks."""
        return _spectrum_of(fit.dipoles, stats, sources)

    def with_model_error(self, stats: Statistics, at_least: int) -> Statistics:
        """Keep the signal's leading components, with their error counted as noise.

        A wrong lead field distorts each component in proportion to its size. Once that
        is allowed for, a strong source's error no longer outweighs a weak source.
        """
        directions, energies = stats.components()
        energies = energies / (1 + self.model_error**2 * energies / len(directions))
        signal = directions * np.sqrt(energies)
        signal = signal[:, : max(stats.count_components(), at_least)]
        return replace(stats, signal=signal, weights=np.ones(signal.shape[1]))

    def one_more(
        self,
        stats: Statistics,
        sources: Sources,
        dipoles: list[Found],
        peaks: list[int],
    ) -> list[Found]:
        """Take one peak more or, if that fits better, add the best dipole."""
        size, taken = len(dipoles) + 1, [dipole.index for dipole in dipoles]
        scan = self.single.scan(without(stats, dipoles, free=False), sources, 1)
        order = [scan.choose(sources.positions), *np.argsort(-scan.values)[:size]]
        pick = next(int(i) for i in order if i not in taken)
        added = [*dipoles, Found.at(pick, sources, scan, pick)]
        if size == 1 or len(peaks) < size:  # for one, the scan has tried every place
            return added
        at_peaks = _oriented(self.single, stats, sources, peaks[:size])
        return min(at_peaks, added, key=lambda start: misfit(stats, start, free=False))

    def refit(self, stats: Statistics, sources: Sources, fit: Fit) -> Fit:
        """Refit several dipoles jointly."""
        return Fit(fit.values, *refit_jointly(self.single, stats, sources, fit.dipoles))


class PublishedSaffire(Saffire):
    """SAFFIRE whose dipoles are the peaks of its spectrum, as they are."""

    has_posterior = False
    single = PublishedMldf()

    def map_of(self, fit: Fit, stats: Statistics, sources: Sources) -> Array:
        """Keep the spectrum."""
        return fit.values

    def with_model_error(self, stats: Statistics, at_least: int) -> Statistics:
        """Keep the signal."""
        return stats

    def one_more(
        self,
        stats: Statistics,
        sources: Sources,
        dipoles: list[Found],
        peaks: list[int],
    ) -> list[Found]:
        """Take one peak more, while there is one."""
        if len(peaks) > len(dipoles):
            return _oriented(self.single, stats, sources, peaks[: len(dipoles) + 1])
        return super().one_more(stats, sources, dipoles, peaks)

    def refit(self, stats: Statistics, sources: Sources, fit: Fit) -> Fit:
        """Leave the dipoles on the peaks."""
        return fit


def sparse_powers(bases: Array, data: Array, model_error: float) -> Array:
    """Run the recursion, from a matched filter that is scaled to the data's energy.

    Parameters
    ----------
    bases : ndarray, shape (n_sources, n_orient, n_white)
        Orthonormal rows for each source; zero where it is silent.
    data : ndarray, shape (n_white, n_columns)
        A root of the data covariance, in which the noise has unit power.
    model_error : float
        The relative error of the lead fields.

    Returns
    -------
    powers : ndarray, shape (n_sources,)
        The mean square of each source's field.
    """
    _, n_orient, n_white = bases.shape
    powers = np.sum((bases @ data) ** 2, axis=(1, 2))
    powers *= np.sum(data**2) / (powers.sum() or 1)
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


def _select(
    method: Saffire, stats: Statistics, sources: Sources, at_least: int
) -> tuple[Fit, int]:
    """Take ever more of the spectrum's peaks; also count those that were needed."""
    directions, energies = stats.components()
    data = directions * np.sqrt(energies) / np.linalg.norm(stats.weights)
    bases = sources.white_bases(stats.whitener)
    powers = sparse_powers(bases, data, method.model_error)
    peaks = _peaks(powers, sources.positions)
    room = min(len(sources), len(stats.signal) // (2 * sources.rank), _MAX_COUNT)
    expected = max(at_least, min(stats.count_components(), room), 1)
    stats = method.with_model_error(stats, expected)

    fit = trial = Fit(np.sqrt(powers), [])
    count = 0
    for size in range(1, max(expected, room) + 1):
        before = trial.dipoles
        trial = replace(trial, dipoles=method.one_more(stats, sources, before, peaks))
        if size > expected and _excess(stats, before, trial.dipoles) < 0.4:
            break  # no refit will make it stand out
        if size > 1:
            trial = method.refit(stats, sources, trial)
        if _excess(stats, before, trial.dipoles) > 1:
            count = size
        if size <= max(count, at_least):
            fit = trial
        elif size >= expected:
            break
    return fit, count


def _excess(stats: Statistics, fewer: list[Found], more: list[Found]) -> float:
    """Get what a further dipole explains, over what chance would let it."""
    rest = without(stats, more, free=False)
    if len(rest.signal) == 0:
        return 0.0
    # What is left shows whether the model is more wrong than was allowed for.
    level = max(rest.components()[1][0] / len(rest.signal), 1)
    chance = level * (np.linalg.norm(stats.weights) + _CHANCE) ** 2
    return (misfit(stats, fewer, free=False) - np.sum(rest.signal**2)) / chance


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
    single: Mldf, stats: Statistics, sources: Sources, picks: list[int]
) -> list[Found]:
    """Give each of some sources its best orientation, with the others nulled."""
    free = [Found(i, sources[[i]], np.zeros(0)) for i in picks]
    scans = [
        single.scan(without_others(stats, free, i, free=True), dipole.source, 1)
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
