"""The template subject, with its regions, sensors and head models."""

import os
from dataclasses import dataclass
from pathlib import Path

import mne
import mne.transforms
import numpy as np
from scipy.sparse.csgraph import dijkstra

from mne_beamspace._prepare.template.cache import cached
from mne_beamspace._prepare.template.subject import SUBJECT, build_subject
from mne_beamspace._utils.checks import check_choice
from mne_beamspace._utils.logging import Verbose, logger, verbose

# Centre in the right hemisphere (MNI) and radius along the white surface, in mm.
_REGIONS = {
    "somatosensory": ((40, -24, 52), 38),
    "auditory": ((52, -22, 6), 28),
    "visual": ((16, -92, 2), 32),
    "occipitotemporal": ((44, -66, -10), 32),
    "frontal": ((38, 30, 26), 32),
    "parietal": ((32, -58, 44), 32),
}
# The origin of each helmet in head coordinates, which leaves 17 mm to the scalp.
_HELMETS = {
    "neuromag": (0.0, -0.004, 0.048),
    "ctf151": (0.0, 0.016, 0.062),
    "ctf275": (0.0, 0.018, 0.058),
}
_CONDUCTIVITIES = {"single": (0.3,), "three": (0.3, 0.006, 0.3)}
_FINEST_GRID = 0.001  # in metres; two million sources, and 15 GB for 306 channels
_SPHERE_CENTER = (0.0, 0.012, 0.047)


@dataclass(frozen=True)
class Template:
    """The fsaverage5 brain as a FreeSurfer subject. See :func:`load_template`.

    Attributes
    ----------
    subjects_dir : Path
        The folder that holds the subject.
    subject : str
        The subject's name, ``"fsaverage5"``.
    """

    subjects_dir: Path
    subject: str = SUBJECT

    @property
    def trans(self) -> mne.transforms.Transform:
        """The transform from head to MRI coordinates."""
        return mne.read_trans(self._folder / "bem" / f"{SUBJECT}-trans.fif")

    @property
    def _folder(self) -> Path:
        return self.subjects_dir / self.subject

    @verbose
    def make_label(
        self, region: str = "somatosensory", hemi: str = "lh", verbose: Verbose = None
    ) -> mne.Label:
        """Grow a region of interest on the cortex.

        Parameters
        ----------
        region : str
            ``"somatosensory"``, ``"auditory"``, ``"visual"``,
            ``"occipitotemporal"``, ``"frontal"`` or ``"parietal"``.
        hemi : "lh" | "rh"
            The hemisphere.
        %(verbose)s

        Returns
        -------
        label : mne.Label
            A geodesic disc on the white surface.
        """
        check_choice("region", region, _REGIONS)
        check_choice("hemi", hemi, ["lh", "rh"])
        center, radius = _REGIONS[region]
        points, faces = mne.read_surface(self._folder / "surf" / f"{hemi}.white")
        target = np.multiply(center, [-1 if hemi == "lh" else 1, 1, 1])
        seed = np.linalg.norm(points - target, axis=1).argmin()
        distance = dijkstra(mne.surface.mesh_dist(faces, points), indices=seed)
        vertices = np.flatnonzero(distance <= radius)
        return mne.Label(
            vertices,
            points[vertices] / 1e3,
            hemi=hemi,
            name=f"{region}-{hemi}",
            subject=self.subject,
        )

    @verbose
    def make_info(
        self, system: str = "neuromag", sfreq: float = 300.0, verbose: Verbose = None
    ) -> mne.Info:
        """Place a sensor array on the head.

        Parameters
        ----------
        system : str
            ``"neuromag"``, ``"ctf151"``, ``"ctf275"``, or the name of one of MNE's
            standard EEG montages, such as ``"biosemi64"``.
        sfreq : float
            The sampling rate in Hz.
        %(verbose)s

        Returns
        -------
        info : mne.Info
            The measurement info.
        """
        check_choice(
            "system", system, [*_HELMETS, *mne.channels.get_builtin_montages()]
        )
        if system not in _HELMETS:
            montage = mne.channels.make_standard_montage(system)
            return mne.create_info(montage.ch_names, sfreq, "eeg").set_montage(montage)
        canonical = mne.channels.read_meg_canonical_info(system)
        info = mne.create_info(canonical.ch_names, sfreq, canonical.get_channel_types())
        for channel, model in zip(info["chs"], canonical["chs"]):
            channel.update(loc=model["loc"], coil_type=model["coil_type"])
        placement = np.eye(4)
        placement[:3, 3] = _HELMETS[system]
        info["dev_head_t"] = mne.transforms.Transform("meg", "head", placement)
        return info

    @verbose
    def make_bem(
        self, kind: str = "sphere", verbose: Verbose = None
    ) -> mne.bem.ConductorModel:
        """Make a conductor model of the head.

        Parameters
        ----------
        kind : "sphere" | "single" | "three"
            A sphere, or a boundary-element model of one or three layers. EEG needs
            three layers.
        %(verbose)s

        Returns
        -------
        bem : mne.bem.ConductorModel
            The model.
        """
        check_choice("kind", kind, ["sphere", *_CONDUCTIVITIES])
        if kind == "sphere":
            return mne.make_sphere_model(_SPHERE_CENTER, head_radius=None)
        model = self.subject, None, _CONDUCTIVITIES[kind], self.subjects_dir
        return cached(
            self._folder / "bem" / f"{SUBJECT}-{kind}-bem-sol.fif",
            lambda: mne.make_bem_solution(mne.make_bem_model(*model)),
            mne.read_bem_solution,
            mne.write_bem_solution,
        )

    @verbose
    def make_forward(
        self,
        info: mne.Info,
        spacing: str | float = "ico4",
        bem: mne.bem.ConductorModel | None = None,
        verbose: Verbose = None,
    ) -> mne.Forward:
        """Compute a free-orientation forward solution.

        Parameters
        ----------
        info : mne.Info
            The sensors.
        spacing : str | float
            A cortical spacing, such as ``"ico4"`` (5,124 sources) or ``"all"``
            (20,484), or the step of a volume grid in metres.
        bem : mne.bem.ConductorModel | None
            The head model. ``None`` is the sphere for MEG alone, else three layers.
        %(verbose)s

        Returns
        -------
        forward : mne.Forward
            The forward solution.
        """
        if bem is None:
            bem = self.make_bem(simplest_model(info))
        return mne.make_forward_solution(info, self.trans, self._sources(spacing), bem)

    def _sources(self, spacing: str | float) -> mne.SourceSpaces:
        if isinstance(spacing, str):
            return mne.setup_source_space(
                self.subject, spacing, subjects_dir=self.subjects_dir, add_dist=False
            )
        if not 0 < spacing < 0.1:
            raise ValueError(f"A volume spacing is in metres, got {spacing}.")
        if spacing < _FINEST_GRID:
            raise ValueError(
                f"spacing must be at least {_FINEST_GRID} m, got {spacing}. Refine "
                "positions between the grid's points with bem instead."
            )
        return mne.setup_volume_source_space(
            self.subject,
            pos=1e3 * spacing,
            mri="T1.mgz",
            surface=self._folder / "bem" / "inner_skull.surf",
            subjects_dir=self.subjects_dir,
            add_interpolator=False,
        )


@verbose
def load_template(
    subjects_dir: str | os.PathLike[str] | None = None, verbose: Verbose = None
) -> Template:
    """Get the template subject, building it on first use.

    Parameters
    ----------
    subjects_dir : path-like | None
        Where to keep the subject. ``None`` is ``mne_beamspace/subjects`` in
        ``$XDG_CACHE_HOME``, or else in ``~/.cache``.
    %(verbose)s

    Returns
    -------
    template : Template
        The subject.

    Notes
    -----
    The cortex is FreeSurfer's fsaverage5 and the MRI is the MNI152 template, both as
    nilearn ships them. Skull and scalp derive from MNE's fsaverage surfaces; the
    outer skull is interpolated between them.
    """
    if subjects_dir is None:
        cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
        subjects_dir = Path(cache) / "mne_beamspace" / "subjects"
    folder = Path(subjects_dir).expanduser().resolve()
    if not (folder / SUBJECT).is_dir():
        logger.info(f"Building the template subject in {folder}")
        build_subject(folder)
    return Template(folder)


def simplest_model(info: mne.Info) -> str:
    """Name the cheapest kind of head model that serves these sensors."""
    return "three" if "eeg" in info.get_channel_types() else "sphere"
