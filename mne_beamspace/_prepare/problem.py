"""Turn the arguments that all localizers share into arrays in beamspace."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import SAMPLES_PER_DIMENSION
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise import estimators
from mne_beamspace._core.noise.shrinkage import (
    inverse_root,
    model_whitener,
    shrunk_whitener,
)
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import is_singular, spectrum
from mne_beamspace._core.statistics import Estimator, Summarize, Trials
from mne_beamspace._prepare.dimension import choose_space
from mne_beamspace._prepare.inputs import Inputs, Instance, read_inputs
from mne_beamspace._prepare.lattice import BemLike, HeadModel, TransLike
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.recording import Recording, check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_count

_MIN_BASELINE = 4
N_DESIGN = 1500  # sources; more do not change a design that has dimensions to spare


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
    n_independent : float
        The number of independent samples behind the noise estimate.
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
    n_independent: float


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
    check_data(method, inst)
    inputs = read_inputs(inst, forward, label, **options)
    head = None if bem is None else HeadModel.of(inputs.info, forward, bem, trans)
    return make_problem(method, inputs, n_dipoles, head, null)


def make_problem(
    method: Method,
    inputs: Inputs,
    n_dipoles: int | str = 1,
    head: HeadModel | None = None,
    null: bool = False,
    whole: Array | None = None,
) -> Problem:
    """Design the beamspace for checked inputs, and estimate the noise in it.

    If the region is part of a larger search, ``whole`` is the Gram matrix of that. It
    then decides all that concerns time, so that the parts look for the same response.
    """
    region, data, names = inputs.region, inputs.data, inputs.sensors.ch_names
    _check_band(method.band, inputs.info["sfreq"])
    _check_noise_source(inputs)
    automatic = inputs.beamspace == "auto" and not inputs.published
    design_from = region.sample(N_DESIGN) if automatic else region
    grams = estimators.Anatomy(design_from.gram(names), region.background().gram(names))
    space, n_independent = choose_space(inputs, grams, method.band, null)
    if whole is not None and not inputs.published:
        # The noise spectrum is measured in the leading dimensions.
        space = space.then(spectrum(space.map(whole))[1])
        grams = replace(grams, region=whole)
    anatomy = estimators.Anatomy(space.map(grams.region), space.map(grams.background))
    sources = region.sources(space)
    if inputs.published:
        sources = sources.principal()[0]
    count = _check_n_dipoles(n_dipoles, method, sources)
    summarize: Summarize
    if isinstance(data, mne.Covariance):
        trials, times = None, np.zeros(1)
        summarize = _covariance_estimator(inputs, space, anatomy)
    else:
        trials, times = data.trials(space), data.times[data.window]
        default = _trials_estimator(inputs, trials, space, anatomy, method.band, null)
        summarize = method.estimator(trials, default)
    return Problem(
        method,
        region,
        space,
        sources,
        trials,
        summarize,
        times,
        count,
        head,
        n_independent,
    )


def check_data(method: Method, inst: Instance) -> None:
    """Refuse a kind of data that a method does not take."""
    extra = [mne.Covariance] if method.takes_covariance else []
    check_instance(inst, mne.BaseEpochs, mne.Evoked, *extra)


def most_dipoles(sources: Sources) -> int:
    """Count the dipoles that can be told apart among these sources."""
    n_sources, n_orient, n_dims = sources.gain.shape
    return min(n_sources, max(n_dims // n_orient, 1))


def _trials_estimator(
    inputs: Inputs,
    trials: Trials,
    space: Space,
    anatomy: estimators.Anatomy,
    band: Band,
    null: bool,
) -> Estimator:
    if inputs.published:
        return estimators.published_estimator(trials, band)
    if inputs.given_cov is None:
        return estimators.residual_estimator(trials, anatomy, band, null)
    given = _fixed_noise(inputs.given_cov, space, anatomy)
    return estimators.given_estimator(trials, given, anatomy, band, null)


def _fixed_noise(
    cov: mne.Covariance, space: Space, anatomy: estimators.Anatomy
) -> estimators.FixedNoise:
    matrix = space.covariance(cov)
    n_samples = max(cov["nfree"], SAMPLES_PER_DIMENSION * space.n_dims)
    if cov["diag"] or cov["nfree"] < 2:  # a model of the noise, not an estimate
        n_samples = 1e4
    if not is_singular(matrix):
        return estimators.FixedNoise(inverse_root(matrix), n_samples)
    model = model_whitener(matrix, anatomy.background)
    whitener = shrunk_whitener(
        matrix, np.linalg.matrix_rank(matrix, hermitian=True), model
    )
    return estimators.FixedNoise(whitener, n_samples)


def _covariance_estimator(
    inputs: Inputs, space: Space, anatomy: estimators.Anatomy
) -> Estimator:
    cov: mne.Covariance = inputs.data
    matrix = space.covariance(cov)
    if inputs.given_cov is not None:
        whitener = _fixed_noise(inputs.given_cov, space, anatomy).whitener
    else:  # white noise, at the level of the weaker directions
        values = np.linalg.eigvalsh(matrix)
        level = max(
            np.quantile(values, 0 if inputs.published else 0.25), 1e-10 * values[-1]
        )
        whitener = np.eye(len(matrix)) / np.sqrt(level)
    n_samples = cov["nfree"] if cov["nfree"] > 1 else 1e4
    return estimators.covariance_estimator(
        matrix, estimators.FixedNoise(whitener, n_samples)
    )


def _check_noise_source(inputs: Inputs) -> None:
    data = inputs.data
    if inputs.noise_cov is not None or not isinstance(data, Recording):
        return
    if len(data.data) == 1 and len(data.times[data.baseline]) < _MIN_BASELINE:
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
            f"{sources.gain.shape[2]} can hold. Ask for at most "
            f"{most_dipoles(sources)}, or use a larger region or beamspace."
        )
    return count
