"""The steps that both spatial filters take, from checked inputs to a ``Beamformer``."""

from numbers import Real
from typing import Any

import mne
import numpy as np
from mne.beamformer import Beamformer

from mne_beamspace._core import Array
from mne_beamspace._core.noise.shrinkage import model_whitener
from mne_beamspace._methods.filters.depth import Depth, depth_scales
from mne_beamspace._methods.filters.inputs import FilterInputs
from mne_beamspace._methods.filters.maths.covariances import (
    AGAINST_MODEL,
    AGAINST_NOISE,
    loaded,
    range_whitener,
    shrunk_data,
    shrunk_noise,
)
from mne_beamspace._methods.filters.maths.weights import (
    Constraint,
    Spectrum,
    minimum_variance_weights,
)
from mne_beamspace._methods.filters.second_moments import Moments
from mne_beamspace._prepare.regions import subject_of
from mne_beamspace._solve.grid import Grid
from mne_beamspace._utils.checks import check_choice, check_memory, check_type
from mne_beamspace._utils.logging import warn

_INVARIANT = "unit-noise-gain-invariant"
_CREDIT = 3  # on the samples of a covariance that MNE has shrunk already
_N_EXAMPLES = 1000  # sources that show what a field of the region looks like


def read_reg(reg: Any) -> float:
    """Get the loading from a number, or from an array that holds one."""
    if isinstance(reg, np.ndarray) and reg.size == 1:
        reg = reg.item()
    check_type("reg", reg, Real, hint="Pass the noise by its keyword.")
    if not 0 <= reg < np.inf:
        raise ValueError(f"reg must be a fraction of at least 0, got {reg}.")
    return float(reg)


def check_constraint(form: Constraint, forward: mne.Forward) -> None:
    """Refuse options that do not go together, or with this forward."""
    check_type("forward", forward, mne.Forward)
    check_choice("pick_ori", form.pick_ori, [None, "normal", "max-power", "vector"])
    norms = [_INVARIANT, "unit-noise-gain", "nai", None]
    check_choice("weight_norm", form.weight_norm, norms)
    check_choice("reduce_rank", form.reduce_rank, [True, False])
    check_choice("inversion", form.inversion, ["matrix", "single"])
    fixed = mne.forward.is_fixed_orient(forward)
    if fixed and form.pick_ori is not None:
        raise ValueError(
            f"pick_ori={form.pick_ori!r} needs a forward with free orientations. With "
            "fixed ones, use pick_ori=None."
        )
    on_cortex = forward["src"].kind in ("surface", "discrete")
    if form.pick_ori == "normal" and not (forward["surf_ori"] and on_cortex):
        raise ValueError(
            "pick_ori='normal' needs a cortical or discrete forward in surface "
            "coordinates. Call mne.convert_forward_solution(forward, surf_ori=True), "
            "or use 'max-power'."
        )
    invariant_vector = (form.pick_ori, form.weight_norm) == ("vector", _INVARIANT)
    if form.inversion == "single" and (form.reduce_rank or invariant_vector):
        raise ValueError(
            "inversion='single' goes neither with reduce_rank nor with a vector filter "
            f"of weight_norm={_INVARIANT!r}. Use inversion='matrix'."
        )
    if fixed and form.reduce_rank:
        warn(
            "reduce_rank removes the only orientation of a fixed forward, so that all "
            "weights are zero. Use reduce_rank=False."
        )


def make_filters(
    kind: str, inputs: FilterInputs, form: Constraint, reg: float, depth: Depth
) -> Beamformer:
    """Compute the weights, with a leading axis for the frequencies."""
    region, space = inputs.region, inputs.space
    check_memory(
        f"The weights for {len(region)} sources at {len(inputs.data)} frequencies",
        (len(inputs.data), len(region), region.n_orient, len(space.ch_names)),
        "Give a label, a coarser forward, or the mean() of csd over bands.",
    )
    whitener, spectra = (_as_given if inputs.probe is None else _shrunk)(inputs, reg)
    sources = region.sources(space)
    single = form.inversion == "single"
    scales = depth_scales(inputs, sources.gain, whitener, depth, single)
    # MNE's whiteners are Hermitian, so that whitened data still lie on the channels.
    left, sizes, right = np.linalg.svd(whitener @ space.matrix, full_matrices=False)
    parts = [
        minimum_variance_weights(
            sources.gain, scales, whitener, spectrum, form, left @ right
        )
        for spectrum in spectra
    ]
    weights, orientations = (_stacked(arrays) for arrays in zip(*parts))
    return Beamformer(
        kind=kind,
        weights=weights,
        whitener=right.conj().T * sizes @ right,
        weight_norm=form.weight_norm,
        pick_ori=form.pick_ori,
        inversion=form.inversion,
        max_power_ori=orientations if form.pick_ori == "max-power" else None,
        is_free_ori=region.n_orient == 3 and form.pick_ori in (None, "vector"),
        ch_names=list(space.ch_names),
        proj=_projector(inputs.info),
        # Only with this does MNE compare projectors, as it does for all its own DICS.
        is_ssp=kind == "DICS" or bool(inputs.info["projs"]),
        rank=min(len(whitener), space.rank),
        vertices=Grid.of(region).scanned_vertices(),
        n_sources=len(region),
        source_nn=sources.axes.reshape(-1, 3),
        src_type=region.forward["src"].kind,
        subject=subject_of(region.forward["src"]),
    )


def white_noise(info: mne.Info) -> mne.Covariance:
    """Make MNE's unit noise or, where units differ, that which is typical of each."""
    one_type = len(set(info.get_channel_types())) == 1
    return mne.make_ad_hoc_cov(info, std=1.0 if one_type else None, verbose=False)


def _as_given(inputs: FilterInputs, reg: float) -> tuple[Array, list[Spectrum]]:
    """Get the whitener and the data covariances in MNE's way."""
    space, names = inputs.space, inputs.space.ch_names
    if inputs.noise is None:
        noise = space.covariance(white_noise(inputs.info))
    else:  # MNE whitens MEG and EEG apart
        eeg = space.kinds == "eeg"
        noise = space.map(inputs.noise.matrix(names) * (eeg[:, None] == eeg))
    whitener = range_whitener(noise)
    spectra = [
        loaded(space.map(part.matrix(names)), whitener, reg, len(names))
        for part in inputs.data
    ]
    rank = min(len(whitener), *(int(np.sum(s.inverse > 0)) for s in spectra))
    if rank < space.rank:
        warn(
            f"A covariance has rank {rank} in {space.rank} dimensions, so the filter "
            "is unreliable. Use beamspace='auto', or regularize the covariances."
        )
    return whitener, spectra


def _shrunk(inputs: FilterInputs, reg: float) -> tuple[Array, list[Spectrum]]:
    """Shrink the noise toward a model of the background, and the data toward that."""
    space, names, probe = inputs.space, inputs.space.ch_names, inputs.probe
    assert probe is not None
    background = space.map(inputs.region.background().gram(names))
    gain = inputs.region.sample(_N_EXAMPLES).sources(space).principal()[0].gain

    def samples(part: Moments) -> tuple[Array, float]:
        return space.map(part.matrix(names)), part.count(inputs.info, probe)

    if inputs.noise is None:
        whitener = range_whitener(space.covariance(white_noise(inputs.info)))
    else:
        whitener = range_whitener(shrunk_noise(*samples(inputs.noise), background))
    spectra = []
    for part in inputs.data:
        cov, count = samples(part)
        count *= _CREDIT if part.regularized else 1
        if inputs.noise is None:
            model = model_whitener(cov.real, background)
            cov = shrunk_data(cov, count, model, gain, AGAINST_MODEL)
            spectra.append(loaded(cov, whitener, reg, len(names)))
        else:
            cov = shrunk_data(cov, count, whitener, gain, AGAINST_NOISE)
            spectra.append(loaded(cov, whitener, reg, space.n_dims))
    return whitener, spectra


def _stacked(arrays: tuple[Array, ...]) -> Array:
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)


def _projector(info: mne.Info) -> Array:
    """Get the very matrix against which MNE checks the projectors of the data."""
    identity = np.eye(info["nchan"])
    if not info["projs"]:
        return identity
    blank = mne.create_info(info.ch_names, info["sfreq"], info.get_channel_types())
    evoked = mne.EvokedArray(identity, blank, verbose="error")
    pending = [mne.Projection(**{**proj, "active": False}) for proj in info["projs"]]
    return evoked.add_proj(pending, verbose="error").apply_proj(verbose="error").data
