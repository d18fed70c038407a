"""A record as the nested dicts, lists and arrays that an HDF5 file can hold."""

import json
from dataclasses import fields
from typing import Any

import mne
import numpy as np

from mne_beamspace._core.credible import PositionPosterior
from mne_beamspace._solve.grid import Grid
from mne_beamspace._solve.record import Record, Traces
from mne_beamspace._utils.logging import Log

# A file names these by the keys, which therefore never change, and can make no others.
_CLASSES: dict[str, Any] = {
    "record": Record,
    "grid": Grid,
    "traces": Traces,
    "posterior": PositionPosterior,
    "log": Log,
    "dipole": mne.Dipole,
}
_KEYS = {kind: key for key, kind in _CLASSES.items()}
_DIPOLE = ("times", "pos", "amplitude", "ori", "gof", "name", "conf", "khi2", "nfree")


def to_plain(value: Any) -> Any:
    """Take a record, or any part of one, apart."""
    if isinstance(value, mne.Info):
        plain = {key: v for key, v in value.to_json_dict().items() if key != "temp"}
        return {"class": "info", "json": json.dumps(plain)}
    if isinstance(value, dict):  # whose order and types HDF5 would lose
        return {"class": "dict", "json": json.dumps(value, default=np.ndarray.tolist)}
    if key := _KEYS.get(type(value)):
        names = _DIPOLE if key == "dipole" else [item.name for item in fields(value)]
        return {"class": key, **{n: to_plain(getattr(value, n)) for n in names}}
    return [to_plain(item) for item in value] if isinstance(value, list) else value


def from_plain(value: Any) -> Any:
    """Put together what :func:`to_plain` took apart."""
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value["class"] == "info":
        return mne.Info.from_json_dict(json.loads(value["json"]))
    if value["class"] == "dict":
        return json.loads(value["json"])
    parts = {name: from_plain(part) for name, part in value.items() if name != "class"}
    return _CLASSES[value["class"]](**parts)
