"""Choose the times, the bands that the data can hold, and their windows."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np

from mne_beamspace._core.induced.spectra import Limits, shortest
from mne_beamspace._prepare.recording import find_window
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.logging import decide, warn
from mne_beamspace._workflows.rhythms.maths.power import Windows

Bands: TypeAlias = Mapping[str, Limits] | None
Interval: TypeAlias = tuple[float | None, float | None]

_USUAL = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 60)}
_LENGTH = 5  # of a window, over the shortest that its band allows


class Rhythm(NamedTuple):
    """A band, and the windows in which its power is measured."""

    band: Limits
    windows: Windows


def find_times(
    epochs: mne.BaseEpochs, scanned: Interval, baseline: Interval
) -> tuple[slice, slice]:
    """Get the samples to scan, by default all on one side of the baseline, and its."""
    times, sfreq = epochs.times, epochs.info["sfreq"]
    if np.array(baseline, object).shape != (2,):
        raise ValueError(
            f"baseline must be two times, such as (None, 0), got {baseline!r}. Only a "
            "contrast needs none."
        )
    try:
        rest = find_window(times, sfreq, *baseline)
    except ValueError:
        raise ValueError(
            f"baseline={baseline} is no stretch of the epochs, which run from "
            f"{times[0]:.4g} to {times[-1]:.4g} s. Choose another, or give a contrast."
        ) from None
    window = find_window(times, sfreq, *scanned)
    after = window.stop - rest.stop >= rest.start - window.start
    if after and scanned[0] is None:
        window = slice(rest.stop - 1, window.stop)
    elif not after and scanned[1] is None:
        window = slice(window.start, rest.start + 1)
    shared = min(window.stop, rest.stop) - max(window.start, rest.start)
    if shared > 1 or window.stop <= window.start:
        raise ValueError(
            f"tmin and tmax must lie on one side of the baseline, which runs from "
            f"{times[rest.start]:.3g} to {times[rest.stop - 1]:.3g} s."
        )
    return window, rest


def choose_rhythms(
    bands: Bands, info: mne.Info, window: slice, baseline: slice | None
) -> dict[str, Rhythm]:
    """Lay out each band that the filters pass and the epochs are long enough for."""
    sfreq, parts = info["sfreq"], {"the scanned time": window, "the baseline": baseline}
    room, scarce = min((p.stop - p.start, name) for name, p in parts.items() if p)
    passed = info["highpass"], min(info["lowpass"], sfreq / 2)
    rhythms, reasons = {}, []
    for name, (low, high) in _checked(_USUAL if bands is None else bands).items():
        band = float(max(low, passed[0])), float(min(high, passed[1]))
        if not passed[0] < np.sqrt(low * high) < passed[1]:
            reasons.append("{}, as the data hold {:g} to {:g} Hz".format(name, *passed))
        elif room < shortest(band) * sfreq - 1.001:
            reasons.append(
                f"{name}, as it takes {shortest(band):.2g} s and {scarce} has "
                f"{room / sfreq:.2g} s"
            )
        else:
            length = min(round(_LENGTH * shortest(band) * sfreq), room)
            rhythms[name] = Rhythm(band, Windows.over(window, length))
            decide(
                f"Band {name}",
                f"Scanning {name} from {band[0]:g} to {band[1]:g} Hz, in windows of "
                f"{length / sfreq:.2g} s",
            )
    left_out = f"Left out {'; '.join(reasons)}."
    if not rhythms:
        raise ValueError(f"No band can be scanned. {left_out}")
    if reasons:
        decide("Bands left out", left_out)
    if reasons and bands is not None:
        warn(left_out)
    return rhythms


def _checked(bands: Any) -> Mapping[str, Limits]:
    check_type("bands", bands, Mapping, hint="An example is {'mu': (8, 13)}.")
    if not bands:
        raise ValueError("bands is empty. Give None for the usual ones.")
    for name, band in bands.items():
        is_pair = np.shape(band) == (2,) and all(isinstance(f, Real) for f in band)
        if not (is_pair and 0 < band[0] < band[1] < np.inf):
            raise ValueError(
                f"The band {name!r} must be (fmin, fmax) in Hz, with 0 < fmin < fmax, "
                f"got {band!r}."
            )
    return bands
