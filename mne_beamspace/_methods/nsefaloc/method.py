"""NSEFALoc's options, noise model and search."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.scan import Scan
from mne_beamspace._core.search import Fit, Found, without_others
from mne_beamspace._core.statistics import Estimator, Statistics, Trials
from mne_beamspace._methods.nsefaloc.maths.factor_noise import (
    DiagonalFactorNoise,
    FactorEstimator,
    baseline_estimator,
)
from mne_beamspace._methods.nsefaloc.maths.factors import for_faint_response
from mne_beamspace._methods.nsefaloc.maths.maps import (
    CovarianceModel,
    PublishedModel,
    count_sources,
)
from mne_beamspace._prepare.recording import find_window
from mne_beamspace._utils.checks import check_choice, check_count
from mne_beamspace._utils.logging import progress, warn

Baseline = tuple[float | None, float | None] | str | None

_MIN_BASELINE = 8  # samples


@dataclass(frozen=True)
class Nsefaloc(Method):
    """Either model, with a factor model of the noise."""

    name = "nsefaloc"
    counts_sources = has_own_estimator = True
    picks_from_scan = False
    likelihood = CovarianceModel
    model: str = "covariance"
    baseline: Baseline = "auto"
    n_basis: int | None = None
    n_noise_factors: int | None = None
    n_interference: int | None = None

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

    def published(self) -> Method:
        """Get the paper's form."""
        return PublishedNsefaloc(**asdict(self))

    def estimator(self, trials: Trials, shared: Estimator) -> Estimator:
        """Put a factor model in place of the shared noise estimate."""
        if not shared.is_linear:  # its noise is that of a band, and no baseline's
            return shared
        if isinstance(self.baseline, tuple | list):
            trials = replace(trials, baseline=_find_interval(trials, self.baseline))
            shared = baseline_estimator(trials, shared)
        elif not self._has_factors(trials, shared):
            return for_faint_response(shared)
        return for_faint_response(FactorEstimator.of(shared, self.n_noise_factors))

    def scan(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Scan:
        """Rate every source."""
        if self.model == "covariance":
            return self.likelihood(self.n_basis).scan(stats, sources, n_dipoles)
        scan, converged = self.likelihood(self.n_basis).scan_factors(
            stats, sources, self.n_interference, _with_progress
        )
        if not converged[scan.values.argmax()]:
            warn(
                "EM did not converge at the best source. Try a smaller n_interference, "
                "or model='covariance'."
            )
        return scan

    def count(self, stats: Statistics, sources: Sources) -> int:
        """Count the sources, for ``n_dipoles="auto"``."""
        return count_sources(self.likelihood(self.n_basis), stats, sources)

    def locate(self, stats: Statistics, sources: Sources, n_dipoles: int) -> Fit:
        """Search jointly by the closed form, so that EM runs once for each dipole."""
        if n_dipoles == 1:
            scan = self.scan(stats, sources, 1)
            best = scan.choose(sources.positions)
            return Fit(scan.values, [Found.at(best, sources, scan, best)])
        fit = self.likelihood(self.n_basis).locate(stats, sources, n_dipoles)
        if self.model == "covariance":
            return fit
        dipoles, maps = list(fit.dipoles), []
        for i in range(n_dipoles):
            scan = self.scan(without_others(stats, dipoles, i, False), sources, 1)
            best = scan.choose(sources.positions)
            if all(dipole.index != best for j, dipole in enumerate(dipoles) if j != i):
                dipoles[i] = Found.at(best, sources, scan, best)
            maps.append(scan.values)
        return Fit(np.max(maps, axis=0), dipoles, fit.converged)

    def _has_factors(self, trials: Trials, shared: Estimator) -> bool:
        """Tell whether the data's own baseline is to give a factor model."""
        given = isinstance(shared.noise, FixedNoise)
        long = trials.baseline.stop - trials.baseline.start >= _MIN_BASELINE
        if self.baseline and long and not given:
            return True
        if self.n_noise_factors is not None:
            raise ValueError(
                f"n_noise_factors needs a baseline of at least {_MIN_BASELINE} "
                "samples, and no noise_cov."
            )
        unknown = not given and not (self.baseline and self.has_posterior)
        if unknown and len(trials.data) == 1:
            raise ValueError(
                "Without a baseline, an average or a single epoch says nothing about "
                "its noise. Pass noise_cov, a baseline, or the Epochs."
            )
        return False


class PublishedNsefaloc(Nsefaloc):
    """Either model, with the paper's factors and diagonal noise."""

    has_posterior = False
    likelihood = PublishedModel

    def estimator(self, trials: Trials, shared: Estimator) -> Estimator:
        """Fit the noise to the baseline, if there is one."""
        if isinstance(self.baseline, tuple | list):
            trials = replace(trials, baseline=_find_interval(trials, self.baseline))
        elif not self._has_factors(trials, shared):
            return for_faint_response(shared)
        return replace(
            shared, noise=DiagonalFactorNoise.of(trials, self.n_noise_factors)
        )


def _with_progress(blocks: range) -> Iterable[int]:
    return progress(blocks, len(blocks), "Factors") if len(blocks) > 1 else blocks


def _find_interval(trials: Trials, interval: Sequence[float | None]) -> slice:
    """Turn a baseline in seconds into samples, and check it."""
    times = trials.times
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
