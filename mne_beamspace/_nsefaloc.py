"""Likelihood maps that keep correlated sources."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import mne
import numpy as np

from ._beamspace import BeamspaceLike
from ._docs import fill_docs
from ._logging import Verbose, progress, verbose, warn
from ._results import Localization
from ._solve import localize, shared_options
from .core.factors import FactorNoise
from .core.kernel import Sources
from .core.method import Method, Scan
from .core.noise import FixedNoise
from .core.nsefaloc import CovarianceModel, count_sources, scan_factors
from .core.search import Fit, Found, locate, without_others
from .core.statistics import Estimator, Statistics, Trials
from .prepare.checks import check_choice, check_count
from .prepare.lattice import BemLike, TransLike
from .prepare.problem import NoiseLike
from .prepare.recording import check_instance, find_window
from .prepare.regions import RegionLike
from .prepare.sensors import Rank

_MIN_BASELINE = 8  # samples


@verbose
@fill_docs
def nsefaloc(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: NoiseLike = None,
    n_dipoles: int | str = 1,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    model: str = "covariance",
    baseline: tuple[float | None, float | None] | str | None = "auto",
    n_basis: int | None = None,
    n_noise_factors: int | None = None,
    n_interference: int | None = None,
    verbose: Verbose = None,
) -> Localization:
    """Localize sources that may be correlated, by a likelihood map (NSEFALoc).

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data.
    {forward}
    {label}
    {window}
    {beamspace}
    noise_cov : mne.Covariance | "window" | None
        ``None`` learns the noise from ``baseline``. A covariance of single trials is
        used as given. ``"window"``, for Epochs, takes the noise to be white in time
        and uses the published prior.
    {n_dipoles_auto}
    {bem}
    {rank}
    model : "covariance" | "factors"
        What stands for all activity but the dipole: a full covariance, which has a
        closed form, or a few interference factors, fitted by EM at each source.
    baseline : "auto" | tuple of float | None
        The interval, in seconds, to which a factor model of the noise is fitted.
        ``"auto"`` is the baseline of ``inst``, or else all before the stimulus. With
        ``None``, or if there is none, the noise comes from the epochs' residuals.
    n_basis : int | None
        The number of temporal basis functions. ``None`` chooses it from the data.
    n_noise_factors : int | None
        The number of factors in the baseline. ``None`` chooses it from the data.
    n_interference : int | None
        The number of interference factors, for ``model="factors"``. ``None`` chooses
        it from the data.
    %(verbose)s

    Returns
    -------
    {stc_dipoles}

    Notes
    -----
    The map is the log likelihood ratio of a dipole at each source against none. With
    several dipoles, it is the greatest of their maps, each with the others nulled.
    ``n_dipoles="auto"`` counts places, so that fully correlated sources count
    separately.
    """
    samples = _baseline_samples(inst, baseline)
    method = Nsefaloc(model, samples, n_basis, n_noise_factors, n_interference)
    return localize(method, inst, forward, label, **shared_options(locals()))


@dataclass(frozen=True)
class Nsefaloc(Method):
    """Either model, with the baseline's noise. An interval is given in samples."""

    name = "nsefaloc"
    counts_sources = True
    model: str = "covariance"
    baseline: slice | str | None = "auto"
    n_basis: int | None = None
    n_noise_factors: int | None = None
    n_interference: int | None = None

    def __post_init__(self) -> None:
        """Check the options."""
        check_choice("model", self.model, ["covariance", "factors"])
        if isinstance(self.baseline, tuple | list):
            raise ValueError(
                "Here baseline must be 'auto' or None. Declare an interval on the "
                "data instead, with inst.apply_baseline."
            )
        if not isinstance(self.baseline, slice):
            check_choice("Unless an interval, baseline", self.baseline, ["auto", None])
        for name, least in (
            ("n_basis", 1),
            ("n_noise_factors", 0),
            ("n_interference", 1),
        ):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)
        if self.n_interference is not None and self.model != "factors":
            raise ValueError("n_interference needs model='factors'.")

    def estimator(self, trials: Trials, default: Estimator) -> Estimator:
        """Put a factor model of the baseline in place of the shared noise estimate."""
        samples = self._noise_samples(
            trials, given=isinstance(default.noise, FixedNoise)
        )
        if samples is not None:
            white = default.kind == "published"
            noise = FactorNoise.of(trials, samples, self.n_noise_factors, white)
            return replace(default, noise=noise)
        if self.n_noise_factors is not None:
            raise ValueError(
                f"n_noise_factors needs a baseline of at least {_MIN_BASELINE} "
                "samples, and no noise_cov."
            )
        return default

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        if self.model == "covariance":
            return CovarianceModel(self.n_basis).scan(stats, sources, n_dipoles)
        scan, converged = scan_factors(
            stats, sources, self.n_basis, self.n_interference, _with_progress
        )
        if not converged[scan.values.argmax()]:
            warn(
                "EM did not converge at the best source. Try a smaller n_interference, "
                "or model='covariance'."
            )
        return scan

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the sources, for ``n_dipoles="auto"``."""
        return count_sources(CovarianceModel(self.n_basis), stats, sources)

    def _noise_samples(self, trials: Trials, given: bool) -> slice | None:
        """Find the samples from which to learn the noise, if any."""
        if isinstance(self.baseline, slice):
            if given:
                raise ValueError("Give either a baseline interval or a noise_cov.")
            _check_interval(self.baseline, trials.window)
            return self.baseline
        if self.baseline is None and not given and len(trials.data) == 1:
            raise ValueError(
                "With baseline=None, an average or a single epoch says nothing about "
                "its noise. Pass noise_cov, a baseline, or the Epochs."
            )
        long = trials.baseline.stop - trials.baseline.start >= _MIN_BASELINE
        return trials.baseline if self.baseline and long and not given else None


@locate.register
def _locate(
    method: Nsefaloc, stats: Statistics, sources: Sources, n_dipoles: int
) -> Fit:
    """Search jointly by the closed form, so that EM runs once for each dipole."""
    if n_dipoles == 1:
        scan = method.scan(stats, sources, 1)
        best = scan.choose(sources.positions)
        return Fit(scan.values, [Found.at(best, sources, scan, best)])
    fit = locate(CovarianceModel(method.n_basis), stats, sources, n_dipoles)
    if method.model == "covariance":
        return fit
    dipoles, maps = list(fit.dipoles), []
    for i in range(n_dipoles):
        scan = method.scan(without_others(stats, dipoles, i, False), sources, 1)
        taken = [dipole.index for j, dipole in enumerate(dipoles) if j != i]
        free = np.delete(np.arange(len(sources)), taken)
        best = int(free[scan.values[free].argmax()])
        dipoles[i] = Found.at(best, sources, scan, best)
        maps.append(scan.values)
    return Fit(np.max(maps, axis=0), dipoles, fit.converged)


def _with_progress(blocks: range) -> Iterable[int]:
    return progress(blocks, len(blocks), "Factors") if len(blocks) > 1 else blocks


def _baseline_samples(
    inst: mne.BaseEpochs | mne.Evoked,
    baseline: tuple[float | None, float | None] | str | None,
) -> slice | str | None:
    """Turn an interval in seconds into samples."""
    if not isinstance(baseline, tuple | list):
        return baseline
    check_instance(inst, mne.BaseEpochs, mne.Evoked)
    try:
        return find_window(inst.times, inst.info["sfreq"], *baseline)
    except (TypeError, ValueError):
        raise ValueError(
            "baseline must be a start and an end, in seconds, between "
            f"{inst.times[0]:.4g} and {inst.times[-1]:.4g}, got {baseline}."
        ) from None


def _check_interval(baseline: slice, window: slice) -> None:
    if min(baseline.stop, window.stop) - max(baseline.start, window.start) > 1:
        raise ValueError(
            "The baseline overlaps the window, so that the response would count as "
            "noise. Choose another baseline, or set tmin and tmax."
        )
    if (length := baseline.stop - baseline.start) < _MIN_BASELINE:
        raise ValueError(
            f"The baseline holds {length} sample(s). Choose one of at least "
            f"{_MIN_BASELINE}, or pass noise_cov."
        )
