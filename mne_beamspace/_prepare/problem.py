"""Turn the arguments that all localizers share into arrays in beamspace."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import MIN_DIMENSION, SAMPLES_PER_DIMENSION
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.method import Method
from mne_beamspace._core.noise.shrinkage import Anatomy
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import spectrum
from mne_beamspace._core.search import most_dipoles
from mne_beamspace._core.statistics import Estimator, Trials
from mne_beamspace._prepare.constraints import constrained
from mne_beamspace._prepare.inputs import Inputs, Instance, read_inputs
from mne_beamspace._prepare.lattice import HeadModel
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.measurement import Measurement
from mne_beamspace._prepare.noise.model import NoiseModel, Projected, Samples
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_count
from mne_beamspace._utils.logging import decide, warn

_FEWEST = 5  # independent samples; fewer do not even give the level of the noise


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
    shared : Estimator
        The summary of the data that the noise model gives.
    times : ndarray
        The times of the window.
    n_dipoles : int | None
        The number of sources, or None to count them.
    head : HeadModel | None
        The model for refinement off the grid.
    samples : Samples
        The numbers of samples behind the noise estimate.
    options : Options
        The user's keywords, for the record of the analysis.
    measurement : Measurement
        The response at the channels, likewise.
    """

    method: Method
    region: Region
    space: Space
    sources: Sources
    trials: Trials | None
    shared: Estimator
    times: Array
    n_dipoles: int | None
    head: HeadModel | None
    samples: Samples
    options: Options
    measurement: Measurement

    @property
    def n_independent(self) -> float:
        """The number of independent samples behind the noise estimate."""
        return self.samples.independent

    @property
    def can_weigh(self) -> bool:
        """Whether the noise model and the dimension allow a likelihood to speak."""
        return self.method.has_posterior and self.space.n_dims >= MIN_DIMENSION

    @cached_property
    def summarize(self) -> Estimator:
        """The method's summary of the data, or of a resample of them."""
        if self.trials is None:
            return self.shared
        return self.method.estimator(self.trials, self.shared)


def prepare(
    method: Method,
    inst: Instance,
    forward: mne.Forward,
    label: RegionLike,
    options: Options,
    null: bool = False,
) -> Problem:
    """Check a localizer's arguments, design its beamspace and map all into it.

    With ``null``, nothing that is estimated depends on the signs of the epochs.
    """
    check_data(method, inst)
    inputs = read_inputs(inst, forward, label, options)
    if null:
        inputs = replace(inputs, noise=inputs.noise.for_test())
    head = read_head(inputs, options)
    method = inputs.noise.form_of(method)
    method, n_dipoles = constrained(method, inputs.region, label, options)
    return make_problem(method, inputs, n_dipoles, head)


def read_head(inputs: Inputs, options: Options) -> HeadModel | None:
    """Read the model for refinement off the grid, if there is one."""
    if options.bem is None:
        return None
    return HeadModel.of(inputs.info, inputs.region.forward, options.bem, options.trans)


def make_problem(
    method: Method,
    inputs: Inputs,
    n_dipoles: int | str = 1,
    head: HeadModel | None = None,
    whole: Array | None = None,
) -> Problem:
    """Design the beamspace for checked inputs, and estimate the noise in it.

    If the region is part of a larger search, ``whole`` is the Gram matrix of that. It
    then decides all that concerns time, so that the parts look for the same response.
    """
    region, names = inputs.region, inputs.sensors.ch_names
    _check_band(inputs.options.band, inputs.info["sfreq"])
    grams = Anatomy(inputs.sizing.gram(region, names), region.background().gram(names))
    noise, data, samples = _project(method, inputs, grams, whole)
    if whole is not None:  # the noise spectrum is measured in the leading dimensions
        data = data.then(spectrum(data.anatomy.region)[1])
    sources = method.candidates(region.sources(data.space))
    count = _check_n_dipoles(n_dipoles, method, sources)
    shared = noise.estimate(data._replace(sources=sources), inputs.options.band)
    if shared.top_frequency is not None:
        warn(
            f"All above {shared.top_frequency:.3g} Hz was left out, as the window is "
            "long and no rhythm or transient could be picked from it. Give fmin and "
            "fmax, or a shorter window."
        )
    return Problem(
        method,
        region,
        data.space,
        sources,
        data.trials,
        shared,
        inputs.noise.times,
        count,
        head,
        samples,
        inputs.options,
        inputs.measurement,
    )


def check_data(method: Method, inst: Instance) -> None:
    """Refuse a kind of data that a method does not take."""
    extra = [mne.Covariance] if method.takes_covariance else []
    check_instance(inst, mne.BaseEpochs, mne.Evoked, *extra)


def _project(
    method: Method, inputs: Inputs, grams: Anatomy, whole: Array | None
) -> tuple[NoiseModel, Projected, Samples]:
    """Design the beamspace, map the data once, and keep what the samples can fill."""
    sizing, noise = inputs.sizing, inputs.noise
    region = grams.region if whole is None else whole

    def designed(noise: NoiseModel) -> tuple[Projected, Callable[[Samples], Array]]:
        sensors, design = sizing.design(inputs.sensors, grams, noise.known_cov)

        def errors(samples: Samples) -> Array:
            count = sizing.dimension(sensors, design, samples)
            return design.errors[: min(count, sensors.rank)]

        widest = sensors.then(design.directions[: len(errors(Samples(np.inf, np.inf)))])
        anatomy = Anatomy(widest.map(region), widest.map(grams.background))
        return noise.project(widest, anatomy), errors

    data, errors_for = designed(noise)
    samples = noise.count(data, method, inputs.options.band)
    if samples.proven:
        noise = noise.with_known_cov()
        data, errors_for = designed(noise)
    # A prior earns dimensions only in a beamspace that was designed for it.
    filling = samples if noise.known_cov else samples._replace(independent=samples.own)
    errors = errors_for(filling)[: data.space.n_dims]
    n_dims = len(errors)
    if n_dims > samples.total and (sizing.stated or not noise.shrinks):
        raise ValueError(
            f"A covariance of dimension {n_dims} cannot be estimated from "
            f"{samples.total:.0f} noise samples. Use beamspace='auto' or a smaller "
            "dimension, more epochs, or a noise_cov from other data."
        )
    noise.report(samples)
    _report(inputs, n_dims, errors[-1], samples.independent)
    return noise, data.leading(n_dims), samples


def _report(inputs: Inputs, n_dims: int, error: float, n_independent: float) -> None:
    region, ratio = inputs.region, n_independent / n_dims
    decide(
        "Beamspace",
        f"Scanning {len(region)} points of {region.name} in dimension {n_dims}, which "
        f"loses {round(100 * error, 6):.2g} % of their fields' energy, with "
        f"{ratio:.1f} independent samples per dimension",
    )
    # The defaults fill in what the samples leave open, if there are some at all.
    copes = inputs.sizing.adapts and inputs.noise.shrinks
    if ratio < SAMPLES_PER_DIMENSION and not (copes and n_independent >= _FEWEST):
        warn(
            f"Only {ratio:.1f} independent samples per dimension ({n_independent:.0f} "
            f"for {n_dims}), where {SAMPLES_PER_DIMENSION} make a stable covariance. "
            "Use more or longer epochs, a smaller region, or a noise_cov from other "
            "data."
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
