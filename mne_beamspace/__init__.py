"""MEG and EEG source localization from few trials, for MNE-Python."""

from importlib.metadata import version as _version

from . import datasets, viz
from ._beamspace import Beamspace, make_beamspace, read_beamspace
from ._bootstrap import bootstrap
from ._calibration import calibrate, self_calibrate
from ._filters import make_dics, make_lcmv
from ._localizers import mldf, music, mvb
from ._nsefaloc import nsefaloc
from ._patches import image_patch, make_patches, patch_glrt
from ._permutation import permutation_test
from ._scan_brain import scan_brain
from ._scatter import Bootstrap
from ._short_recordings import gmusic, saffire
from ._taylor import taylor_beamformer
from .prepare.regions import Sphere

__version__ = _version("mne-beamspace")

__all__ = [
    "Beamspace",
    "Bootstrap",
    "Sphere",
    "bootstrap",
    "calibrate",
    "datasets",
    "gmusic",
    "image_patch",
    "make_beamspace",
    "make_dics",
    "make_lcmv",
    "make_patches",
    "mldf",
    "music",
    "mvb",
    "nsefaloc",
    "patch_glrt",
    "permutation_test",
    "read_beamspace",
    "saffire",
    "scan_brain",
    "self_calibrate",
    "taylor_beamformer",
    "viz",
]
