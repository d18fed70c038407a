"""When a record's dipoles peak, and how the field stands out there."""

from typing import NamedTuple

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.moments import goodness_of_fit
from mne_beamspace._prepare.channels import channel_types
from mne_beamspace._solve.record import Record


class Peak(NamedTuple):
    """One dipole at the peak of the field. What the record cannot tell is NaN.

    Attributes
    ----------
    dipole : mne.Dipole
        Its row at that time.
    snr : float
        The root-mean-square field over that in the quiet stretches.
    explained : float
        The percentage of the field's energy that the fit explains, not whitened.
    """

    dipole: mne.Dipole
    snr: float = np.nan
    explained: float = np.nan


def find_peaks(record: Record) -> list[Peak]:
    """Take each source where its own field peaks, and an event where the data's does.

    A moving dipole counts as an event. The moments of both can be largest where they
    fit only noise.
    """
    peaks = []
    for number, dipole in enumerate(record.dipoles):
        row = int(np.abs(dipole.amplitude).argmax())
        if record.traces is None or record.traces.fitted is None:
            peaks.append(Peak(dipole[row]))
            continue
        snr, explained = field_measures(record, number if record.of_events else 0)
        if record.of_events or np.ptp(dipole.pos, axis=0).any():
            row = int(snr.argmax())
        known = record.traces.quiet.sum() > 1
        peaks.append(Peak(dipole[row], snr[row] if known else np.nan, explained[row]))
    return peaks


def field_measures(record: Record, index: int) -> tuple[Array, Array]:
    """Get a trace's size and its explained share, at each sample of the window.

    Each type of channel is in units of its noise or, if that is unknown, of itself.
    """
    traces = record.traces
    assert traces is not None and traces.fitted is not None
    measured = noise = traces.measured[index]
    level = np.zeros((len(measured), 1))
    if traces.quiet.sum() > 1:
        level = measured[:, traces.quiet].mean(axis=1, keepdims=True)
        noise = measured[:, traces.quiet] - level
    kinds, units = channel_types(record.info, record.ch_names), np.ones_like(level)
    for own in (kinds == kind for kind in set(kinds)):
        units[own] = np.sqrt(np.mean(noise[own] ** 2) or np.mean(measured[own] ** 2))
    field = (measured[:, traces.window] - level) / units
    residual = field - traces.fitted[index] / units
    return np.sqrt(np.mean(field**2, axis=0)), goodness_of_fit(field, residual)
