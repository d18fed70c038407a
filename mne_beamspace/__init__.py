"""MEG and EEG source localization from few trials, for MNE-Python."""

from importlib.metadata import version as _version

from . import datasets, viz
from ._beamspace import Beamspace, make_beamspace, read_beamspace
from ._localizers import mldf, music, mvb
from .prepare.regions import Sphere

__version__ = _version("mne-beamspace")

__all__ = [
    "Beamspace",
    "Sphere",
    "datasets",
    "make_beamspace",
    "mldf",
    "music",
    "mvb",
    "read_beamspace",
    "viz",
]
