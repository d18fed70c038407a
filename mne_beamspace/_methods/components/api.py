"""Fit dipoles to the components of an ICA."""

from collections.abc import Sequence

import mne

from mne_beamspace._methods.components.artifacts import artifact_sources
from mne_beamspace._methods.components.build import Components
from mne_beamspace._methods.components.maps import Maps, check_ica, read_picks
from mne_beamspace._methods.components.maths.explain import Explainer
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.constraints import mirror_of
from mne_beamspace._prepare.forwards import forward_for, with_places
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.options import Options
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._utils.checks import check_choice
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose


@verbose
@fill_docs
def fit_components(
    ica: "mne.preprocessing.ICA",
    forward: mne.Forward | None = None,
    *,
    picks: int | Sequence[int] | slice | None = None,
    symmetric: bool | str = "auto",
    head_error: float | None = None,
    subjects_dir: Folder = None,
    verbose: Verbose = None,
) -> list[SourceModel]:
    """Fit one dipole or a mirrored pair to the map of each independent component.

    A map gets no dipole if it is that of the eyes, a muscle or a single channel, or if
    dipoles leave more than 20 percent of its variance. Its model then prints why.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        A fitted ICA of EEG, MEG or both.
    picks : int | list of int | slice | None
        The components to fit. ``None`` is all, including those in ``ica.exclude``.
    symmetric : bool | "auto"
        ``True`` fits pairs, ``False`` single dipoles, and ``"auto"`` whichever has the
        more evidence.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, for MNI positions and anatomical names in a
        person's own brain. ``None`` is MNE's ``SUBJECTS_DIR``.

    Returns
    -------
    models : list of SourceModel
        One for each pick. A dipole has one row. Its ``gof`` is 100 minus the residual
        variance, and its amplitude is the moment at an activation of 1.

    Notes
    -----
    Positions, probabilities and radii do not depend on the scale or the sign of a map.
    The radii follow from the misfit and from ``head_error``.

    The dipoles lie on the forward's points, and so by default on the cortex. To let
    them go anywhere, as :func:`mne.fit_dipole` does, give a volume forward.
    """
    check_ica(ica)
    check_choice("symmetric", symmetric, ["auto", True, False])
    numbers, options = read_picks(picks, ica.n_components_), Options.among(locals())
    forward = forward_for(ica.info, forward)
    info, region = with_places(ica.info, forward), Region.of(forward, None)
    maps = Maps.of(ica, info, forward)
    explain = Explainer.of(
        region.sources(maps.space),
        artifact_sources(info, forward, maps.space),
        mirror_of(region) if symmetric else None,
        single=symmetric == "auto" or not symmetric,
    )
    shared = Components(info, region, maps, explain, options)
    return [shared.fit(number) for number in numbers]
