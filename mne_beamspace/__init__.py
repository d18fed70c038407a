"""MEG and EEG source localization from few trials, for MNE-Python."""

from importlib.metadata import version as _version

from mne_beamspace import datasets, viz
from mne_beamspace._methods.beamspace.api import (
    Beamspace,
    make_beamspace,
    read_beamspace,
)
from mne_beamspace._methods.calibration.api import calibrate, self_calibrate
from mne_beamspace._methods.calibration.taylor import taylor_beamformer
from mne_beamspace._methods.components.api import fit_components
from mne_beamspace._methods.filters.api import make_dics, make_lcmv
from mne_beamspace._methods.group.api import find_group_sources
from mne_beamspace._methods.group.result import GroupModel, read_group_model
from mne_beamspace._methods.instants.api import fit_events, fit_moving
from mne_beamspace._methods.nsefaloc.api import nsefaloc
from mne_beamspace._methods.patches.api import image_patch, make_patches, patch_glrt
from mne_beamspace._methods.scans.api import mldf, music, mvb
from mne_beamspace._methods.short.api import gmusic, saffire
from mne_beamspace._methods.sources.api import find_sources
from mne_beamspace._methods.sources.result import SourceModel, read_source_model
from mne_beamspace._prepare.regions import Sphere
from mne_beamspace._prepare.template.forward import make_template_forward
from mne_beamspace._solve.expand import expand
from mne_beamspace._workflows.brain.api import scan_brain
from mne_beamspace._workflows.confidence.bootstrap import bootstrap
from mne_beamspace._workflows.confidence.permutation import permutation_test
from mne_beamspace._workflows.confidence.result import Bootstrap
from mne_beamspace._workflows.rhythms.api import scan_rhythms

__version__ = _version("mne-beamspace")

__all__ = [
    "Beamspace",
    "Bootstrap",
    "GroupModel",
    "SourceModel",
    "Sphere",
    "bootstrap",
    "calibrate",
    "datasets",
    "expand",
    "find_group_sources",
    "find_sources",
    "fit_components",
    "fit_events",
    "fit_moving",
    "gmusic",
    "image_patch",
    "make_beamspace",
    "make_dics",
    "make_lcmv",
    "make_patches",
    "make_template_forward",
    "mldf",
    "music",
    "mvb",
    "nsefaloc",
    "patch_glrt",
    "permutation_test",
    "read_beamspace",
    "read_group_model",
    "read_source_model",
    "saffire",
    "scan_brain",
    "scan_rhythms",
    "self_calibrate",
    "taylor_beamformer",
    "viz",
]
