"""The depth weights of a spatial filter, as MNE's ``depth`` argument defines them."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import safe_inverse
from mne_beamspace._methods.filters.inputs import FilterInputs
from mne_beamspace._prepare.channels import indices_of
from mne_beamspace._utils.checks import check_choice

Depth = float | Mapping[str, Any] | None

_DEFAULTS = {
    "exp": 0.8,
    "limit": None,
    "limit_depth_chs": "whiten",
    "combine_xyz": "fro",
    "allow_fixed_depth": True,
}


def depth_scales(
    inputs: FilterInputs, gain: Array, whitener: Array, depth: Depth, each_axis: bool
) -> Array:
    """Get a factor for each lead field, ``(n_sources, n_orient)``."""
    settings = _DEFAULTS | (
        dict(depth) if isinstance(depth, Mapping) else {"exp": depth}
    )
    for key in settings:
        check_choice("A key of depth", key, list(_DEFAULTS))
    exponent = float(settings["exp"] or 0)
    if exponent < 0:
        raise ValueError(f"The depth exponent must be at least 0, got {exponent}.")
    if exponent == 0:
        return np.ones(gain.shape[:2])
    # With a complex whitener MNE sums squares, not squared moduli; None follows it.
    if isinstance(depth, Mapping) or (
        inputs.probe is None and np.iscomplexobj(whitener)
    ):
        del settings["allow_fixed_depth"]
        settings |= {"combine_xyz": False} if each_axis else {}
        return np.sqrt(_mne_prior(inputs, settings)).reshape(gain.shape[:2])
    fields = gain.reshape(-1, gain.shape[2])
    power = np.einsum("fd,fd->f", fields @ (whitener.conj().T @ whitener).real, fields)
    power = power.reshape(gain.shape[:2])
    if not each_axis:
        power = np.broadcast_to(power.sum(axis=1, keepdims=True), power.shape)
    return safe_inverse(power) ** (exponent / 2)


def _mne_prior(inputs: FilterInputs, settings: dict[str, Any]) -> Array:
    region, info = inputs.region, inputs.info
    solution = region.forward["sol"]
    gain = solution["data"].reshape(len(solution["data"]), -1, region.n_orient)
    gain = gain[
        np.ix_(indices_of(info.ch_names, solution["row_names"]), region.indices)
    ]
    forward = mne.Forward(region.forward, sol={"data": gain.reshape(len(gain), -1)})
    if inputs.noise is None:
        noise_cov = mne.make_ad_hoc_cov(info, std=1.0)
    else:
        given, names = inputs.noise.cov, info.ch_names
        noise_cov = mne.Covariance(
            inputs.noise.matrix(names), names, [], given["projs"], given["nfree"]
        )
    return mne.forward.compute_depth_prior(
        forward, info, noise_cov=noise_cov, **settings
    )
