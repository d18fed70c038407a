"""The methods that a workflow can run, by the names of their public functions."""

from dataclasses import fields
from inspect import signature
from typing import Any

from mne_beamspace._core.method import Method
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._methods.nsefaloc.method import Nsefaloc
from mne_beamspace._methods.scans.api import music
from mne_beamspace._methods.scans.maths.music import Music
from mne_beamspace._methods.scans.maths.mvb import Mvb
from mne_beamspace._methods.short.maths.gmusic import GMusic
from mne_beamspace._methods.short.maths.saffire import Saffire
from mne_beamspace._prepare.options import Options
from mne_beamspace._utils.checks import check_choice
from mne_beamspace._utils.logging import listing

METHODS: dict[str, type[Method]] = {
    "gmusic": GMusic,
    "mldf": Mldf,
    "music": Music,
    "mvb": Mvb,
    "nsefaloc": Nsefaloc,
    "saffire": Saffire,
}


def make_method(
    name: str, keywords: dict[str, Any], *also: str
) -> tuple[Method, Options]:
    """Sort a user's keywords into the method's own and the shared ones.

    The caller handles the names in ``also`` itself, so an error lists them too.
    """
    check_choice("method", name, sorted([*METHODS, *also]))
    own = {field.name for field in fields(METHODS[name]) if not field.kw_only}
    shared = set(signature(music).parameters) & {item.name for item in fields(Options)}
    shared |= {"symmetric"} if name == "mldf" else set()
    if unknown := sorted(set(keywords) - own - shared):
        raise TypeError(f"{name} has no option {listing(unknown)}.")
    method = METHODS[name](**{k: v for k, v in keywords.items() if k in own})
    return method, Options(**{k: v for k, v in keywords.items() if k in shared})
