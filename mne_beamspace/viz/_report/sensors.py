"""The data that a result explains, and the part of them that it does explain."""

from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._draw.scene import peak_row
from mne_beamspace._prepare.channels import common_channels, indices_of
from mne_beamspace._prepare.regions import source_positions
from mne_beamspace._solve.responses import split_response, window_average
from mne_beamspace._utils.logging import listing
from mne_beamspace.viz._report.result import Result

Data: TypeAlias = mne.BaseEpochs | mne.Evoked


class Response(NamedTuple):
    """What was localized, over the whole epoch, and the dipoles that explain it."""

    evoked: mne.Evoked
    description: str
    dipoles: list[mne.Dipole]


def localized_response(result: Result, inst: Data) -> Response:
    """Get the average, the difference, the power or the event that was fitted."""
    analysis, dipoles = result.analysis, result.dipoles
    names = analysis.ch_names or common_channels(inst.info, result.forward)
    _check_data(result, inst, names)
    description = "The average" if isinstance(inst, mne.BaseEpochs) else "The response"
    if result.is_cluster and isinstance(inst, mne.BaseEpochs):
        fits = [dipole.gof[peak_row(dipole)] for dipole in dipoles]
        index = int(np.argsort(fits)[len(fits) // 2])
        inst, dipoles = inst[index], [dipoles[index]]
        description = f"Event {index + 1}, whose goodness of fit is the median"
    if analysis.induced and isinstance(inst, mne.BaseEpochs):
        inst, dipoles = _envelopes(inst, names, analysis.induced), []
        description = "The amplitude from {:g} to {:g} Hz".format(*analysis.induced)
    if analysis.contrast is not None:
        description += ", {!r} minus {!r}".format(*analysis.contrast)
    evoked = window_average(inst, analysis.contrast, names, inst.times)
    if not analysis.induced:  # projected and referenced as the fit is
        evoked = split_response(evoked, np.zeros_like(evoked.data))[1]
    return Response(evoked, description, dipoles)


def topographies(
    result: Result, response: Response
) -> tuple[dict[str, mne.Evoked], float] | None:
    """Split the response by the fit, and find the time at which that is strongest."""
    if result.fitted is not None:
        times = result.fitted.times
        field = result.fitted.get_data(response.evoked.ch_names)
    elif response.dipoles:
        times, names = response.dipoles[0].times, response.evoked.ch_names
        field = sum(_field(d, result.forward, names) for d in response.dipoles)
    else:
        return None
    measured = response.evoked.copy().crop(times[0], times[-1])
    if field.shape != measured.data.shape or not field.any():
        return None
    fitted, residual = split_response(measured, field)
    kinds = np.array(fitted.get_channel_types())
    power = [np.sum(fitted.data[kinds == kind] ** 2, axis=0) for kind in set(kinds)]
    peak = np.argmax(sum(own / (own.max() or 1) for own in power))
    parts = {"Measured": measured, "Fitted": fitted, "Residual": residual}
    return parts, measured.times[peak]


def _field(dipole: mne.Dipole, forward: mne.Forward, names: list[str]) -> Array:
    """Compute a dipole's field, from the lead field of the nearest source point."""
    sources = KDTree(source_positions(forward)).query(dipole.pos)[1]
    shape = forward["nchan"], forward["nsource"], -1
    rows = indices_of(names, forward["sol"]["row_names"])
    gain = forward["sol"]["data"].reshape(shape)[:, sources][rows]
    axes = forward["source_nn"].reshape(forward["nsource"], -1, 3)[sources]
    return np.einsum("cto,tox,tx,t->ct", gain, axes, dipole.ori, dipole.amplitude)


def _envelopes(epochs: mne.BaseEpochs, names: list[str], band: Band) -> mne.BaseEpochs:
    epochs = epochs.copy().load_data().pick(names).subtract_evoked()
    high = band[1] if band[1] and band[1] < epochs.info["sfreq"] / 2 else None
    return epochs.filter(band[0], high, method="iir").apply_hilbert(envelope=True)


def _check_data(result: Result, inst: Data, names: list[str]) -> None:
    remedy = "Pass the data from which the result was computed."
    if missing := sorted(set(names) - set(inst.ch_names)):
        raise ValueError(f"inst lacks the channels {listing(missing)}. {remedy}")
    window, slack = result.analysis.times, 0.5 / inst.info["sfreq"]
    if window is not None and not (
        inst.times[0] - slack <= window[0] <= window[1] <= inst.times[-1] + slack
    ):
        raise ValueError(f"inst does not cover the window that was fitted. {remedy}")
    if result.is_cluster and isinstance(inst, mne.BaseEpochs):
        count = len(inst if inst.preload else inst.copy().drop_bad())
        if count != len(result.dipoles):
            raise ValueError(
                f"There are {len(result.dipoles)} dipoles for {count} epochs. {remedy}"
            )
