"""LCMV and DICS filters in beamspace, as MNE's own ``Beamformer``."""

import mne
from mne.beamformer import Beamformer
from mne.time_frequency import CrossSpectralDensity

from mne_beamspace._methods.filters.build import (
    check_constraint,
    make_filters,
    read_reg,
    white_noise,
)
from mne_beamspace._methods.filters.depth import Depth
from mne_beamspace._methods.filters.inputs import read_filter_inputs
from mne_beamspace._methods.filters.maths.weights import Constraint
from mne_beamspace._methods.filters.second_moments import Moments
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.forwards import forward_for
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose


@verbose
@fill_docs
def make_lcmv(
    info: mne.Info,
    forward: mne.Forward | None,
    data_cov: mne.Covariance,
    reg: float = 0.05,
    noise_cov: mne.Covariance | None = None,
    label: RegionLike = None,
    pick_ori: str | None = None,
    rank: Rank = "info",
    weight_norm: str | None = "unit-noise-gain-invariant",
    reduce_rank: bool = False,
    depth: Depth = None,
    inversion: str = "matrix",
    verbose: Verbose = None,
    *,
    beamspace: BeamspaceLike = "auto",
    suppress: RegionLike = None,
) -> Beamformer:
    """Compute an LCMV filter in beamspace, as :func:`mne.beamformer.make_lcmv` does.

    Both covariances are mapped into the beamspace and shrunk as far as their samples
    require, so plain empirical ones serve best.

    Parameters
    ----------
    info : mne.Info
        The measurement info, for its channels, bad channels and projectors.
    data_cov : mne.Covariance
        The covariance of the data.
    reg : float
        The diagonal loading, as a fraction of the whitened data's mean variance.
    noise_cov : mne.Covariance | None
        The covariance of the noise. ``None`` takes it to be white.
    pick_ori : None | "normal" | "max-power" | "vector"
        Whether to pool the orientations, take the cortical normal, take the one of
        greatest power, or keep all three.
    weight_norm : "unit-noise-gain-invariant" | "unit-noise-gain" | "nai" | None
        The scale of the weights. ``None`` is unit gain, with output in A·m.
    reduce_rank : bool
        Whether to drop each source's weakest orientation. One that is silent, as in
        a sphere, is dropped in any case.
    depth : float | dict | None
        The exponent by which lead fields are normalized, or the options of
        :func:`mne.forward.compute_depth_prior`.
    inversion : "matrix" | "single"
        Whether a source's orientations are constrained jointly or each alone.
    suppress : region | None
        A region to keep out of the filter, in any form that ``label`` takes. Use it
        for a source that is correlated with the one sought.

    Returns
    -------
    filters : mne.beamformer.Beamformer
        The filter, for :func:`mne.beamformer.apply_lcmv` and its relatives. With
        ``beamspace=None`` it is the one that MNE computes.

    Notes
    -----
    Even with ``beamspace=None``, this function and :func:`make_dics` depart from MNE's
    in these cases:

    - Rank that was lost without a record is found, and the ranks of data and noise may
      differ.
    - A silent orientation is dropped without ``reduce_rank``.
    - Several channel types need no noise covariance, as each is scaled by its typical
      noise.
    - The EEG reference is always projected out. MNE's functions that apply a filter to
      time series still demand an average-reference projector.
    - With ``label``, ``n_sources`` and ``source_nn`` are those of the region.

    With ``real_filter=False`` and a ``noise_csd``, MNE's depth weights are complex.
    ``beamspace=None`` or a ``depth`` dictionary reproduces them. Otherwise the norms of
    the lead fields are used.

    The weights take 8 bytes for each source, orientation, channel and frequency.
    """
    check_type("info", info, mne.Info)
    check_type("data_cov", data_cov, mne.Covariance)
    check_type("noise_cov", noise_cov, mne.Covariance, type(None))
    forward = forward_for(info, forward)
    constraint = Constraint(pick_ori, weight_norm, reduce_rank, inversion)
    check_constraint(constraint, forward)
    reg = read_reg(reg)
    noise = None if noise_cov is None else Moments(noise_cov)
    inputs = read_filter_inputs(
        info,
        forward,
        [Moments(data_cov)],
        noise,
        label=label,
        rank=rank,
        beamspace=beamspace,
        suppress=suppress,
    )
    filters = make_filters("LCMV", inputs, constraint, reg, depth)
    filters["weights"] = filters["weights"][0]
    if pick_ori == "max-power":
        filters["max_power_ori"] = filters["max_power_ori"][0]
    if noise_cov is None:
        noise_cov = white_noise(inputs.info)
    filters["data_cov"] = _storable(data_cov, filters["ch_names"])
    filters["noise_cov"] = _storable(noise_cov, filters["ch_names"])
    return filters


@verbose
@fill_docs
def make_dics(
    info: mne.Info,
    forward: mne.Forward | None,
    csd: CrossSpectralDensity,
    reg: float = 0.05,
    noise_csd: CrossSpectralDensity | None = None,
    label: RegionLike = None,
    pick_ori: str | None = None,
    rank: Rank = None,
    weight_norm: str | None = None,
    reduce_rank: bool = False,
    depth: Depth = 1.0,
    real_filter: bool = True,
    inversion: str = "matrix",
    verbose: Verbose = None,
    *,
    beamspace: BeamspaceLike = "auto",
    suppress: RegionLike = None,
) -> Beamformer:
    """Compute DICS filters in beamspace, as :func:`mne.beamformer.make_dics` does.

    There is one filter for each frequency, and all share one beamspace.

    Parameters
    ----------
    info : mne.Info
        The measurement info, for its channels, bad channels and projectors.
    csd : mne.time_frequency.CrossSpectralDensity
        The cross-spectrum of the data.
    reg : float
        The diagonal loading, as a fraction of the whitened data's mean power.
    noise_csd : mne.time_frequency.CrossSpectralDensity | None
        The cross-spectrum of the noise, which is averaged over its frequencies.
        ``None`` takes the noise to be white.
    pick_ori : None | "normal" | "max-power" | "vector"
        As in :func:`make_lcmv`.
    weight_norm : "unit-noise-gain-invariant" | "unit-noise-gain" | "nai" | None
        As in :func:`make_lcmv`.
    reduce_rank : bool
        As in :func:`make_lcmv`.
    depth : float | dict | None
        As in :func:`make_lcmv`.
    real_filter : bool
        Whether to use only the real part of the cross-spectra.
    inversion : "matrix" | "single"
        As in :func:`make_lcmv`.
    suppress : region | None
        As in :func:`make_lcmv`.

    Returns
    -------
    filters : mne.beamformer.Beamformer
        The filters, for :func:`mne.beamformer.apply_dics_csd` and its relatives. With
        ``beamspace=None`` they are the ones that MNE computes.
    """
    check_type("info", info, mne.Info)
    check_type("csd", csd, CrossSpectralDensity)
    check_type("noise_csd", noise_csd, CrossSpectralDensity, type(None))
    forward = forward_for(info, forward)
    constraint = Constraint(pick_ori, weight_norm, reduce_rank, inversion)
    check_constraint(constraint, forward)
    reg = read_reg(reg)
    data = [Moments.of_csd(csd, i, real_filter) for i in range(len(csd.frequencies))]
    noise = None
    if noise_csd is not None:
        pooled = noise_csd.mean() if len(noise_csd.frequencies) > 1 else noise_csd
        noise = Moments.of_csd(pooled, 0, real_filter)
    inputs = read_filter_inputs(
        info,
        forward,
        data,
        noise,
        label=label,
        rank=rank,
        beamspace=beamspace,
        suppress=suppress,
    )
    filters = make_filters("DICS", inputs, constraint, reg, depth)
    filters["csd"] = csd.copy().pick_channels(filters["ch_names"], ordered=True)
    return filters


def _storable(cov: mne.Covariance, ch_names: list[str]) -> mne.Covariance:
    """Copy a covariance without its scikit-learn estimator, which cannot be saved."""
    cov = mne.pick_channels_cov(cov, ch_names, exclude=[], ordered=True)
    cov.pop("estimator", None)
    return cov
