"""Time courses under interference that drifts."""

from numbers import Real

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.design import design_with_background
from mne_beamspace._core.moments import goodness_of_fit
from mne_beamspace._methods.calibration.guides import (
    DipolesLike,
    Places,
    visible_fields,
)
from mne_beamspace._methods.calibration.maths.taylor import (
    beamform,
    independent_samples,
)
from mne_beamspace._prepare.design_record import (
    BeamspaceLike,
    Designed,
    check_dimension,
)
from mne_beamspace._prepare.inputs import Inputs, read_inputs
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._utils.checks import check_count, check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, logger, verbose

_N_NEAR = 30  # sources around each dipole, for which the beamspace is designed
_AUTO_RANGE = (12, 100)  # of the dimensions that are left for nulling
_MAX_CONDITION = 1e4  # beyond it, the dipoles' fields cannot be told apart
_MAX_ORDER = 20  # drifts call for 1 to 3, and the time grows with its fourth power


@verbose
@fill_docs
def taylor_beamformer(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None,
    dipoles: DipolesLike,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: mne.Covariance | None = None,
    order: int = 1,
    reg: float | None = None,
    rank: Rank = None,
    verbose: Verbose = None,
) -> list[mne.Dipole]:
    """Estimate time courses with a beamformer whose weights change over the window.

    It follows interference whose field drifts, which fixed weights cannot null.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data. Epochs share one filter, and the result is that of their average.
    dipoles : mne.Dipole | list of mne.Dipole
        The sources, as a localizer returns them. Each keeps the position and the
        orientation of its strongest row. They need not lie on source points.
    tmin, tmax : float | None
        The window in seconds. ``None`` is the start or end of the data.
    noise_cov : mne.Covariance | None
        A covariance by which to whiten, so that the loading has its shape.
    order : int
        The degree of the weights in time, up to 20. Zero is the minimum-variance
        beamformer.
    reg : float | None
        The diagonal loading, as a fraction of the data's mean eigenvalue. ``None``
        chooses it from the data for each dipole, and a lower order if that fits better.

    Returns
    -------
    dipoles : list of mne.Dipole
        The sources in the order given, with one row for each sample of the window.
        ``gof`` is that of all dipoles together, on the beamspace data.

    Notes
    -----
    Each filter passes its own dipole and nulls the others at every sample, so that
    correlated dipoles do not cancel.
    """
    check_instance(inst, mne.BaseEpochs, mne.Evoked)
    check_type("noise_cov", noise_cov, mne.Covariance, type(None))
    check_count("order", order, minimum=0, maximum=_MAX_ORDER)
    check_type("reg", reg, Real, type(None))
    if reg is not None and not 0 <= reg < np.inf:
        raise ValueError(f"reg must be None, zero or positive, got {reg!r}.")
    places = Places.of(dipoles)
    options = Options.among(locals())
    inputs = read_inputs(inst, forward, None, options)
    return filter_dipoles(inputs, options, inputs.region.forward, places, order, reg)


def filter_dipoles(
    inputs: Inputs,
    options: Options,
    forward: mne.Forward,
    places: Places,
    order: int,
    reg: float | None,
) -> list[mne.Dipole]:
    """Run the beamformer on checked inputs."""
    recording = inputs.noise.recording
    windows = recording.data[..., recording.window]
    near = places.surroundings(forward, _N_NEAR)
    space = _choose_space(
        inputs.sensors, options, near, windows, len(places.positions), order
    )
    logger.info(f"Filtering in dimension {space.n_dims}, with order up to {order}")
    fields = visible_fields(places.surroundings(forward).sources(space), places)
    _check_distinct(fields)

    data = space.matrix @ windows
    courses, average = beamform(data, fields, order, reg), data.mean(axis=0)
    gof = goodness_of_fit(average, average - fields @ courses)
    times = recording.times[recording.window]
    rows = (len(times), 1)
    return [
        mne.Dipole(times, np.tile(at, rows), course, np.tile(way, rows), gof)
        for at, way, course in zip(places.positions, places.orientations, courses)
    ]


def _choose_space(
    sensors: Space,
    options: Options,
    near: Region,
    windows: Array,
    n_dipoles: int,
    order: int,
) -> Space:
    """Design a beamspace around the dipoles, of a size that the samples can fill."""
    choice = options.beamspace
    if isinstance(choice, Designed):
        sensors, design = choice._record.design(sensors)
        return sensors.then(design.directions[: choice.n_components])
    if isinstance(options.noise_cov, mne.Covariance):
        sensors = sensors.whitened(options.noise_cov)
    if choice is None:
        return sensors
    grams = (sensors.map(r.gram(sensors.ch_names)) for r in (near, near.background()))
    design = design_with_background(*grams)
    if isinstance(choice, str):
        # The loading copes with as many weights as there are samples.
        count = independent_samples(sensors.matrix @ windows) / (order + 1)
        n_dims = int(np.clip(count, *_AUTO_RANGE)) + 3 * n_dipoles
    else:
        n_dims = check_dimension("beamspace", choice, sensors.rank)
    return sensors.then(design.directions[: min(n_dims, sensors.rank)])


def _check_distinct(fields: Array) -> None:
    n_dims, n_dipoles = fields.shape
    unit = fields / np.linalg.norm(fields, axis=0)
    if n_dipoles > n_dims or np.linalg.cond(unit) > _MAX_CONDITION:
        raise ValueError(
            f"The {n_dipoles} dipoles cannot be told apart in dimension {n_dims}. "
            "Leave out those that repeat another, or use a larger beamspace."
        )
