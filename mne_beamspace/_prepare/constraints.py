"""Read what the user knows of the places: a mirrored pair, or one in each region."""

import numpy as np
from mne.transforms import apply_trans

from mne_beamspace._core import Array
from mne_beamspace._core.constrained import MirroredMldf, RegionalMldf
from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.pairs import Mirror
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.regions import (
    HEMISPHERES,
    RegionLike,
    describe,
    select_sources,
    subject_of,
)
from mne_beamspace._prepare.template.subject import is_fsaverage
from mne_beamspace._utils.checks import check_choice
from mne_beamspace._utils.logging import decide


def constrained(
    method: Method, region: Region, label: RegionLike, options: Options
) -> tuple[Method, int | str]:
    """Get the method under the prior that is asked for, and its ``n_dipoles``."""
    check_choice("symmetric", options.symmetric, [True, False])
    if not options.symmetric and options.n_dipoles != "each":
        return method, options.n_dipoles
    if type(method) is not Mldf:
        raise ValueError(
            "symmetric=True and n_dipoles='each' are for mldf alone, and not for its "
            "published form (noise_cov='window')."
        )
    if not options.symmetric:
        regions = _members(region, label)
        return RegionalMldf(**vars(method), regions=regions), len(regions)
    if options.n_dipoles not in (1, 2):
        raise ValueError(
            f"symmetric=True fits one pair, so n_dipoles={options.n_dipoles!r} has no "
            "meaning. Leave it out."
        )
    return MirroredMldf(**vars(method), mirror=mirror_of(region)), 2


def mirror_of(region: Region) -> Mirror:
    """Get the prior on a region's mirrored pairs, and refuse one that has none."""
    mirror = Mirror(region.positions, *_midplane(region))
    if len(mirror.partners[0]) == 0:
        raise ValueError(
            f"The region {region.name} holds no mirrored places. A pair needs sources "
            "on both sides: add the other side, or pass symmetric=False."
        )
    return mirror


def _midplane(region: Region) -> tuple[Array, Array]:
    """Find the midplane: that of the anatomy where it is known, or else the head's."""
    src, to_head = region.forward["src"], region.forward["mri_head_t"]["trans"]
    cortex = {part["id"]: part["rr"] for part in src if part["type"] == "surf"}
    if is_fsaverage(subject_of(src), np.linalg.inv(to_head)):
        plane, ends = "of MNI space", apply_trans(to_head, [[-1, 0, 0], [1, 0, 0]])
    elif set(HEMISPHERES.values()) <= set(cortex):
        plane = "between the hemispheres"
        ends = np.array([cortex[side].mean(axis=0) for side in HEMISPHERES.values()])
    else:
        plane, ends = "through the nasion", np.array([[-1.0, 0, 0], [1, 0, 0]])
    decide("Symmetry", f"Mirroring in the midplane {plane}")
    across = ends[1] - ends[0]
    return ends.mean(axis=0), across / np.linalg.norm(across)


def _members(region: Region, label: RegionLike) -> tuple[Array, ...]:
    """Find the sources of each region of a list, among those of them all."""
    if type(label) not in (list, tuple):
        raise ValueError(
            "n_dipoles='each' fits one dipole in each region of a list, but label is "
            f"{describe(label)}. Pass a list, such as [left, right]."
        )
    parts = (select_sources(region.forward, part) for part in label)  # type: ignore[union-attr]
    return tuple(np.flatnonzero(np.isin(region.indices, part)) for part in parts)
