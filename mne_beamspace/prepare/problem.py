"""Turn the arguments that all localizers share into arrays in beamspace."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._logging import logger, warn
from ..core import Array, noise
from ..core.design import (
    PUBLISHED_ERROR,
    SAMPLES_PER_DIMENSION,
    design_beamspace,
    design_with_background,
)
from ..core.kernel import Sources
from ..core.method import Method
from ..core.rank import is_singular
from ..core.shrinkage import inverse_root, model_whitener, shrunk_whitener
from ..core.statistics import Estimator, Summarize, Trials
from ..core.temporal import Band
from .blueprint import Blueprint, check_dimension
from .channels import common_channels
from .checks import check_choice, check_count, check_type
from .lattice import BemLike, HeadModel, TransLike
from .lead_fields import Region
from .recording import Recording, check_instance, live_in_covariance, read_recording
from .regions import RegionLike
from .sensors import Rank, Space, make_sensor_space

if TYPE_CHECKING:
    from .._beamspace import Beamspace

Instance = mne.BaseEpochs | mne.Evoked | mne.Covariance
NoiseLike = mne.Covariance | str | None

_N_PROBE_DIMS = 30  # in which the independent samples are counted
_WELL_SAMPLED = 20  # samples per channel at which a covariance may shape the design
_MIN_BASELINE = 4


@dataclass(frozen=True)
class Inputs:
    """Checked inputs, on the channels and in the subspace that all of them share.

    Attributes
    ----------
    info : mne.Info
        The measurement info.
    data : Recording | mne.Covariance
        What is to be localized.
    noise_cov : mne.Covariance | "window" | None
        Where the noise estimate comes from.
    region : Region
        The sources to scan.
    sensors : Space
        The scaled sensor space.
    beamspace : "auto" | int | Beamspace | None
        The user's choice.
    """

    info: mne.Info
    data: Recording | mne.Covariance
    noise_cov: NoiseLike
    region: Region
    sensors: Space
    beamspace: "Beamspace | int | str | None"

    @property
    def published(self) -> bool:
        """Whether to follow the paper to the letter."""
        return isinstance(self.noise_cov, str)

    @property
    def given_cov(self) -> mne.Covariance | None:
        """The user's noise covariance, if any."""
        return None if self.published else self.noise_cov


@dataclass(frozen=True)
class Problem:
    """A localization that is ready to be solved.

    Attributes
    ----------
    method : Method
        The localizer.
    region : Region
        The region, in terms of the forward.
    space : Space
        The beamspace.
    sources : Sources
        The region's sources in it.
    trials : Trials | None
        The data in it, unless they are a covariance.
    summarize : callable
        Gives the statistics of the trials, or of a resample of them.
    times : ndarray
        The times of the window.
    n_dipoles : int | None
        The number of sources, or None to count them.
    head : HeadModel | None
        The model for refinement off the grid.
    """

    method: Method
    region: Region
    space: Space
    sources: Sources
    trials: Trials | None
    summarize: Summarize
    times: Array
    n_dipoles: int | None
    head: HeadModel | None


def prepare(
    method: Method,
    inst: Instance,
    forward: mne.Forward,
    label: RegionLike = None,
    *,
    n_dipoles: int | str = 1,
    bem: BemLike = None,
    trans: TransLike = None,
    null: bool = False,
    **options: Any,
) -> Problem:
    """Check a localizer's arguments, design its beamspace and map all into it.

    ``options`` are those of :func:`read_inputs`. With ``null``, nothing that is
    estimated depends on the signs of the epochs.
    """
    extra = [mne.Covariance] if method.takes_covariance else []
    check_instance(inst, mne.BaseEpochs, mne.Evoked, *extra)
    inputs = read_inputs(inst, forward, label, **options)
    head = None if bem is None else HeadModel.of(inputs.info, forward, bem, trans)
    return make_problem(method, inputs, n_dipoles, head, null)


def read_inputs(
    inst: Instance,
    forward: mne.Forward,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: "Beamspace | int | str | None" = "auto",
    noise_cov: NoiseLike = None,
    rank: Rank = None,
    info: mne.Info | None = None,
) -> Inputs:
    """Do the bookkeeping of channels, rank, window and region."""
    check_type("forward", forward, mne.Forward)
    check_type("noise_cov", noise_cov, mne.Covariance, str, type(None))
    if isinstance(noise_cov, str):
        check_choice("A string for noise_cov", noise_cov, ["window"])
    blueprint = _blueprint_of(beamspace)
    if blueprint is not None:
        blueprint.check_subject(forward)
    use_own = blueprint is not None and label is None
    region = (
        blueprint.region(forward)
        if blueprint and use_own
        else Region.of(forward, label)
    )

    info = _info_of(inst, info, tmin, tmax)
    candidates = (inst, noise_cov, blueprint and blueprint.noise_cov)
    covariances = [cov for cov in candidates if isinstance(cov, mne.Covariance)]
    within = blueprint.ch_names if blueprint else None
    names, data, samples = (
        common_channels(info, forward, covariances, within),
        inst,
        None,
    )
    for cov in covariances:
        names = live_in_covariance(info, names, cov)
    if not isinstance(inst, mne.Covariance):
        data = read_recording(inst, names, tmin, tmax)
        names, samples = data.ch_names, data.samples()
    projs = blueprint.projs if blueprint else []
    sensors = make_sensor_space(
        info, names, samples=samples, covariances=covariances, projs=projs, rank=rank
    )
    return Inputs(info, data, noise_cov, region, sensors, beamspace)


def make_problem(
    method: Method,
    inputs: Inputs,
    n_dipoles: int | str = 1,
    head: HeadModel | None = None,
    null: bool = False,
) -> Problem:
    """Design the beamspace for checked inputs, and estimate the noise in it."""
    region, data, names = inputs.region, inputs.data, inputs.sensors.ch_names
    _check_band(method.band, inputs.info["sfreq"])
    _check_noise_source(inputs)
    grams = noise.Anatomy(region.gram(names), region.background().gram(names))
    space = choose_space(inputs, grams, method.band, null)
    anatomy = noise.Anatomy(space.map(grams.region), space.map(grams.background))
    sources = region.sources(space)
    if inputs.published:
        sources = sources.principal()[0]
    count = _check_n_dipoles(n_dipoles, method, sources)
    if isinstance(data, mne.Covariance):
        summarize = _covariance_estimator(inputs, space, anatomy)
        return Problem(
            method, region, space, sources, None, summarize, np.zeros(1), count, head
        )

    trials = data.trials(space)
    if inputs.published:
        default = noise.published_estimator(trials, method.band)
    elif inputs.given_cov is None:
        default = noise.residual_estimator(trials, anatomy, method.band, null)
    else:
        given = _fixed_noise(inputs.given_cov, space, anatomy)
        default = noise.given_estimator(trials, given, anatomy, method.band, null)
    summary, times = method.estimator(trials, default), data.times[data.window]
    return Problem(method, region, space, sources, trials, summary, times, count, head)


def choose_space(inputs: Inputs, grams: noise.Anatomy, band: Band, null: bool) -> Space:
    """Design the beamspace, choose its dimension, and say if the data can fill it."""
    choice, sensors, cov = inputs.beamspace, inputs.sensors, inputs.given_cov
    auto = isinstance(choice, str)
    if (blueprint := _blueprint_of(choice)) is not None:
        sensors, design = blueprint.design(sensors)
    elif auto and not inputs.published:
        if cov is not None and (
            cov["diag"] or cov["nfree"] > _WELL_SAMPLED * sensors.n_dims
        ):
            sensors = sensors.whitened(cov)
        design = design_with_background(
            sensors.map(grams.region), sensors.map(grams.background)
        )
    else:
        sensors = sensors.whitened(cov)
        design = design_beamspace(sensors.map(grams.region))

    probe = sensors.then(design.directions[:_N_PROBE_DIMS])
    n_independent, n_samples = _count_samples(inputs, probe, band, null)
    if auto and inputs.published:
        n_dims = int(min(design.dimension(PUBLISHED_ERROR), max(n_samples, 1)))
    elif auto:
        n_dims = design.affordable_dimension(n_independent)
    elif choice is None:
        n_dims = sensors.n_dims
    elif blueprint is not None:
        n_dims = choice.n_components  # type: ignore[union-attr]
    else:
        n_dims = check_dimension("beamspace", choice, sensors.rank)
    n_dims = min(n_dims, sensors.rank)
    if n_dims > n_samples and (inputs.published or not (auto or choice is None)):
        raise ValueError(
            f"A covariance of dimension {n_dims} cannot be estimated from {n_samples:.0f} "
            "noise samples. Use beamspace='auto' or a smaller dimension, more epochs, "
            "or a noise_cov from other data."
        )
    _report(inputs.region, n_dims, design.errors[n_dims - 1], n_independent)
    return sensors.then(design.directions[:n_dims])


def _count_samples(
    inputs: Inputs, probe: Space, band: Band, null: bool
) -> tuple[float, float]:
    """Count the samples behind the covariances: independent ones, and all."""
    data, cov = inputs.data, inputs.given_cov
    if isinstance(data, mne.Covariance) or cov is not None:
        covs = [c for c in (data, cov) if isinstance(c, mne.Covariance)]
        # A regularized or diagonal covariance has full rank, whatever its samples.
        count = min(np.inf if c["diag"] or c["nfree"] < 2 else c["nfree"] for c in covs)
        passed = (inputs.info["lowpass"] - inputs.info["highpass"]) / (
            inputs.info["sfreq"] / 2
        )
        singular = count < inputs.sensors.n_dims and any(
            is_singular(inputs.sensors.covariance(c)) for c in covs
        )
        return count * min(passed, 1), count if singular else np.inf
    trials = data.trials(probe)
    if inputs.published:
        return noise.count_window_samples(trials, band)
    return noise.count_residual_samples(trials, band, null)


def _report(region: Region, n_dims: int, error: float, n_independent: float) -> None:
    ratio = n_independent / n_dims
    logger.info(
        f"Scanning {len(region)} sources of {region.name} in dimension {n_dims} "
        f"({100 * error:.2g} % error), with {ratio:.1f} independent samples per dimension"
    )
    if ratio < SAMPLES_PER_DIMENSION:
        warn(
            f"Only {ratio:.1f} independent samples per dimension ({n_independent:.0f} for "
            f"{n_dims}), where {SAMPLES_PER_DIMENSION} make a stable covariance. Use more "
            "or longer epochs, a smaller region, or a noise_cov from other data."
        )


def _fixed_noise(
    cov: mne.Covariance, space: Space, anatomy: noise.Anatomy
) -> noise.FixedNoise:
    matrix = space.covariance(cov)
    n_samples = max(cov["nfree"], SAMPLES_PER_DIMENSION * space.n_dims)
    if cov["diag"] or cov["nfree"] < 2:  # a model of the noise, not an estimate
        n_samples = 1e4
    if not is_singular(matrix):
        return noise.FixedNoise(inverse_root(matrix), n_samples)
    model = model_whitener(matrix, anatomy.background)
    whitener = shrunk_whitener(
        matrix, np.linalg.matrix_rank(matrix, hermitian=True), model
    )
    return noise.FixedNoise(whitener, n_samples)


def _covariance_estimator(
    inputs: Inputs, space: Space, anatomy: noise.Anatomy
) -> Estimator:
    matrix = space.covariance(inputs.data)
    if inputs.given_cov is not None:
        whitener = _fixed_noise(inputs.given_cov, space, anatomy).whitener
    else:  # white noise, at the level of the weaker directions
        values = np.linalg.eigvalsh(matrix)
        level = max(
            np.quantile(values, 0 if inputs.published else 0.25), 1e-10 * values[-1]
        )
        whitener = np.eye(len(matrix)) / np.sqrt(level)
    n_samples = inputs.data["nfree"] if inputs.data["nfree"] > 1 else 1e4
    return noise.covariance_estimator(matrix, noise.FixedNoise(whitener, n_samples))


def _blueprint_of(beamspace: Any) -> Blueprint | None:
    if isinstance(beamspace, str):
        check_choice("A string for beamspace", beamspace, ["auto"])
    elif hasattr(beamspace, "_blueprint"):
        return beamspace._blueprint
    elif isinstance(beamspace, bool) or not isinstance(
        beamspace, int | np.integer | None
    ):
        raise TypeError(
            f"beamspace must be 'auto', an integer, a Beamspace or None, got {beamspace!r}."
        )
    return None


def _info_of(
    inst: Instance, info: mne.Info | None, tmin: float | None, tmax: float | None
) -> mne.Info:
    if not isinstance(inst, mne.Covariance):
        return inst.info
    if info is None:
        raise ValueError(
            "A Covariance does not describe its sensors. Pass info= with it."
        )
    if tmin is not None or tmax is not None:
        raise ValueError(
            "A Covariance has no times. Give tmin and tmax to mne.compute_covariance."
        )
    check_type("info", info, mne.Info)
    return info


def _check_noise_source(inputs: Inputs) -> None:
    data = inputs.data
    if inputs.noise_cov is None and isinstance(data, Recording) and len(data.data) == 1:
        if len(data.times[data.baseline]) < _MIN_BASELINE:
            raise ValueError(
                "An average or a single epoch with no baseline says nothing about its "
                "noise. Pass noise_cov, keep the time before the stimulus, or pass "
                "the Epochs."
            )


def _check_band(band: Band, sfreq: float) -> None:
    low, high = band[0] or 0, np.inf if band[1] is None else band[1]
    if not 0 <= low < min(high, sfreq / 2):
        raise ValueError(
            f"fmin={band[0]} and fmax={band[1]} must make a band between 0 and the "
            f"Nyquist frequency, {sfreq / 2:g} Hz."
        )


def _check_n_dipoles(
    n_dipoles: int | str, method: Method, sources: Sources
) -> int | None:
    if n_dipoles == "auto" and method.counts_sources:
        return None
    if n_dipoles == "auto":
        raise ValueError(
            "This method cannot count sources. Give n_dipoles, or use music."
        )
    count = check_count("n_dipoles", n_dipoles)
    if count > most_dipoles(sources):
        raise ValueError(
            f"n_dipoles={count} is more than {len(sources)} source(s) in dimension "
            f"{sources.gain.shape[2]} can hold. Ask for at most {most_dipoles(sources)}, "
            "or use a larger region or beamspace."
        )
    return count


def most_dipoles(sources: Sources) -> int:
    """Count the dipoles that can be told apart among these sources."""
    n_sources, n_orient, n_dims = sources.gain.shape
    return min(n_sources, max(n_dims // n_orient, 1))
