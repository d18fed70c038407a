"""The forward solution for EEG without an MRI."""

import hashlib
from itertools import compress

import mne
import numpy as np
from mne.transforms import Transform, apply_trans, invert_transform

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import (
    channel_types,
    check_potentials,
    rename_forward,
)
from mne_beamspace._prepare.template.cache import cached
from mne_beamspace._prepare.template.cap import place_electrodes
from mne_beamspace._prepare.template.head import Template, load_template
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import Verbose, logger, verbose, warn

_RECIPE = 1  # raise it when the same electrodes should get another forward


@verbose
def make_template_forward(
    info: mne.Info, *, spacing: str | float = "ico4", verbose: Verbose = None
) -> mne.Forward:
    """Compute a forward solution on the template brain, for EEG without an MRI.

    Parameters
    ----------
    info : mne.Info
        The measurement info. Electrodes without a position are placed by their names
        in the 10-05 system, in spellings such as ``"Fc5."`` or ``"EEG T3-REF"``.
    spacing : str | float
        A cortical spacing, such as ``"ico4"`` (5,124 sources) or ``"all"`` (20,484), or
        the step of a volume grid in metres.
    %(verbose)s

    Returns
    -------
    forward : mne.Forward
        Free orientations in three layers, in the head coordinates of ``info``. Its
        subject is that of :func:`mne_beamspace.datasets.load_template`.

    Notes
    -----
    Nothing is downloaded. The head and the latest forwards are kept in the template's
    folder, so that only the first call for a cap is slow.
    """
    check_type("info", info, mne.Info, hint="Pass the info of the data.")
    check_type("spacing", spacing, str, float)
    names, template = _electrode_names(info), load_template()
    folder = template.subjects_dir / template.subject / "bem"
    scalp = mne.read_surface(folder / "outer_skin.surf")[0] / 1e3
    scalp = apply_trans(invert_transform(template.trans), scalp)
    places, move = place_electrodes(info, names, scalp)
    trans = Transform("head", "mri", template.trans["trans"] @ move["trans"])
    points = np.array(list(places.values()))
    # Adding zero gives a negative zero the bytes of a positive one.
    numbers = np.append(points, trans["trans"]).round(6) + 0.0
    key = hashlib.sha256(f"{_RECIPE} {spacing}".encode() + numbers.tobytes())
    forward = cached(
        folder / "forwards" / f"{key.hexdigest()[:32]}-fwd.fif",
        lambda: _compute(template, points, trans, spacing),
        lambda path: mne.read_forward_solution(path, verbose="warning"),
        lambda path, new: mne.write_forward_solution(path, new, verbose="warning"),
    )
    forward = rename_forward(forward, dict(zip(forward.ch_names, places)))
    forward["sol"]["data"] = forward["sol"]["data"].astype(float)
    forward["info"]["bads"] = [name for name in info["bads"] if name in places]
    return forward


def _electrode_names(info: mne.Info) -> list[str]:
    """List the EEG channels, and refuse data that the template cannot serve."""
    kinds = channel_types(info, info.ch_names)
    names = list(compress(info.ch_names, kinds == "eeg"))
    check_potentials(info, set(names or info.ch_names) - set(info["bads"]))
    remedy = (
        "MEG needs the head's own place in the helmet: coregister with mne.gui."
        "coregistration, and pass a forward from mne.make_forward_solution."
    )
    has_meg = bool({"mag", "grad"} & set(kinds))
    if not set(names) - set(info["bads"]):
        raise ValueError(
            "The template head is for EEG, and the data have no good EEG channels. "
            + (remedy if has_meg else "Check their channel types and info['bads'].")
        )
    if has_meg:
        warn(f"The template head is for EEG, so the MEG is left out. {remedy}")
    return names


def _compute(
    template: Template, points: Array, trans: Transform, spacing: str | float
) -> mne.Forward:
    """Solve for numbered electrodes, so that any spelling of a cap shares the file."""
    logger.info("Computing the template's forward for this cap (kept for later calls)")
    with mne.use_log_level("warning"):
        info = mne.create_info(len(points), 1000.0, "eeg")
        for channel, point in zip(info["chs"], points):
            channel["loc"] = np.append(point, np.zeros(9))
        sources = template._sources(spacing)
        return mne.make_forward_solution(
            info, trans, sources, template.make_bem("three")
        )
