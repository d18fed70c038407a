"""Likelihood maps that keep correlated sources."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method, Scan
from mne_beamspace._core.noise.estimators import FixedNoise, published_estimator
from mne_beamspace._core.search import Fit, Found, locate, without_others
from mne_beamspace._core.statistics import Estimator, Statistics, Trials
from mne_beamspace._methods.beamspace.api import BeamspaceLike
from mne_beamspace._methods.nsefaloc.maths.factor_noise import (
    DiagonalFactorNoise,
    FactorEstimator,
    baseline_estimator,
)
from mne_beamspace._methods.nsefaloc.maths.factors import for_faint_response
from mne_beamspace._methods.nsefaloc.maths.maps import (
    CovarianceModel,
    count_sources,
    scan_factors,
)
from mne_beamspace._prepare.inputs import NoiseLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.recording import find_window
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.results import Localization
from mne_beamspace._solve.steps import localize, shared_options
from mne_beamspace._utils.checks import check_choice, check_count
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, progress, verbose, warn

Baseline = tuple[float | None, float | None] | str | None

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
    baseline: Baseline = "auto",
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
        ``None`` learns the noise from the data. A covariance of single trials is used
        as given. ``"window"`` is the published method: noise that is white in time, a
        dipole that may rotate, and no prior on it.
    {n_dipoles_auto}
    {bem}
    {rank}
    model : "covariance" | "factors"
        What stands for all activity but the dipole: a full covariance, which has a
        closed form, or a few interference factors, fitted by EM at each source.
    baseline : "auto" | tuple of float | None
        The interval, in seconds, to which a factor model of the noise is fitted; a
        ``noise_cov`` is then only what that model is shrunk toward. ``"auto"`` is the
        baseline of ``inst``, or else all before the stimulus, and for Epochs the
        residuals after it too. With ``None``, or if there is no baseline, the noise is
        the shrunken covariance of the epochs' residuals.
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
    The map is the log likelihood ratio of a dipole at each source against none,
    scaled down away from the best source where the noise is higher than there. With
    several dipoles, it is the greatest of their maps, each with the others nulled.
    A dipole is put where its expected error is least, which may be beside the peak.
    ``n_dipoles="auto"`` counts places, so that fully correlated sources count
    separately.
    """
    options = shared_options(locals())
    window = isinstance(noise_cov, str) and noise_cov == "window"
    # An average has no residuals for the shared form of "window", and needs none here.
    if published := window and isinstance(inst, mne.Evoked):
        options["noise_cov"] = None
    method = Nsefaloc(
        model, baseline, n_basis, n_noise_factors, n_interference, published
    )
    return localize(method, inst, forward, label, **options)


@dataclass(frozen=True)
class Nsefaloc(Method):
    """Either model, with a factor model of the noise."""

    name = "nsefaloc"
    counts_sources = True
    model: str = "covariance"
    baseline: Baseline = "auto"
    n_basis: int | None = None
    n_noise_factors: int | None = None
    n_interference: int | None = None
    _published: bool = False

    def __post_init__(self) -> None:
        """Check the options."""
        check_choice("model", self.model, ["covariance", "factors"])
        if not isinstance(self.baseline, tuple | list):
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
        """Put a factor model in place of the shared noise estimate."""
        if self._published:
            default = published_estimator(trials, self.band)
        if isinstance(self.baseline, tuple | list):
            trials = replace(trials, baseline=_find_interval(trials, self.baseline))
            if default.kind != "published":
                default = baseline_estimator(trials, default)
        elif not self._has_factors(trials, default):
            return for_faint_response(default)
        if default.kind != "published":
            return for_faint_response(FactorEstimator.of(default, self.n_noise_factors))
        diagonal = DiagonalFactorNoise.of(trials, self.n_noise_factors)
        return replace(default, noise=diagonal)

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

    def _has_factors(self, trials: Trials, default: Estimator) -> bool:
        """Tell whether the data's own baseline is to give a factor model."""
        given = isinstance(default.noise, FixedNoise)
        long = trials.baseline.stop - trials.baseline.start >= _MIN_BASELINE
        if self.baseline and long and not given:
            return True
        if self.n_noise_factors is not None:
            raise ValueError(
                f"n_noise_factors needs a baseline of at least {_MIN_BASELINE} "
                "samples, and no noise_cov."
            )
        unknown = not given and (self._published or not self.baseline)
        if unknown and len(trials.data) == 1:
            raise ValueError(
                "Without a baseline, an average or a single epoch says nothing about "
                "its noise. Pass noise_cov, a baseline, or the Epochs."
            )
        return False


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
        best = scan.choose(sources.positions)
        if all(dipole.index != best for j, dipole in enumerate(dipoles) if j != i):
            dipoles[i] = Found.at(best, sources, scan, best)
        maps.append(scan.values)
    return Fit(np.max(maps, axis=0), dipoles, fit.converged)


def _with_progress(blocks: range) -> Iterable[int]:
    return progress(blocks, len(blocks), "Factors") if len(blocks) > 1 else blocks


def _find_interval(trials: Trials, interval: Sequence[float | None]) -> slice:
    """Turn a baseline in seconds into samples, and check it."""
    times = trials.tmin + np.arange(trials.data.shape[2]) / trials.sfreq
    try:
        samples = find_window(times, trials.sfreq, *interval)
    except (TypeError, ValueError):
        raise ValueError(
            "baseline must be a start and an end, in seconds, between "
            f"{times[0]:.4g} and {times[-1]:.4g}, got {interval}."
        ) from None
    window = trials.window
    if min(samples.stop, window.stop) - max(samples.start, window.start) > 1:
        raise ValueError(
            "The baseline overlaps the window, so that the response would count as "
            "noise. Choose another baseline, or set tmin and tmax."
        )
    if (length := samples.stop - samples.start) < _MIN_BASELINE:
        raise ValueError(
            f"The baseline holds {length} sample(s). Choose one of at least "
            f"{_MIN_BASELINE}, or pass noise_cov."
        )
    return samples
