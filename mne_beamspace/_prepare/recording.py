"""Take the data out of Epochs, an Evoked or a Covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.statistics import Trials
from mne_beamspace._prepare.channels import (
    channel_types,
    check_finite,
    covariance_matrix,
    indices_of,
    live_channels,
)
from mne_beamspace._prepare.electrodes import stated_places
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.neighbours import cut_pieces, unpredictable
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.checks import check_memory, check_type
from mne_beamspace._utils.logging import listing, warn

_COPIES = 8  # of the mapped data that a long window needs; see benchmarks.scaling
_SAMPLES_PER_CHANNEL = 4  # enough to show the rank


@dataclass(frozen=True)
class Recording:
    """Finite data from channels that are not flat.

    Attributes
    ----------
    ch_names : list of str
        The channels.
    data : ndarray, shape (n_epochs, n_channels, n_times)
        The data; perhaps the user's own array, and never to be written to.
    samples : ndarray, shape (n_channels, n_samples)
        Some of the data, spread over all epochs and in order of time.
    times : ndarray, shape (n_times,)
        The times of an epoch.
    sfreq, window, baseline, nave
        As in :class:`~mne_beamspace._core.statistics.Trials`.
    corrected : bool
        Whether the mean of the baseline has been subtracted.
    numbers : ndarray of int, shape (n_epochs,)
        The place of each epoch among those that the user passed.
    """

    ch_names: list[str]
    data: Array
    samples: Array
    times: Array
    sfreq: float
    window: slice
    baseline: slice
    nave: int
    corrected: bool
    numbers: Array

    def trials(self, space: Space) -> Trials:
        """Map the data into a space."""
        check_memory(
            f"Analysing {len(self.data)} epochs of {len(self.times)} samples",
            (len(self.data), space.n_dims, len(self.times)),
            "Crop or decimate the epochs, or give a smaller beamspace.",
            copies=_COPIES,
        )
        data, quiet = space.matrix @ self.data, np.zeros(len(self.times), dtype=bool)
        quiet[self.baseline] = True
        parts = self.window, self.baseline, quiet, np.ones(len(data))
        return Trials(data, self.sfreq, *parts, self.nave, self.times[0])


def read_recording(
    inst: mne.BaseEpochs | mne.Evoked,
    names: Sequence[str],
    tmin: float | None,
    tmax: float | None,
    numbers: Array | None = None,
) -> Recording:
    """Get the named channels, and find the window and the baseline."""
    window = find_window(inst.times, inst.info["sfreq"], tmin, tmax)
    data = read_data(inst, names)
    data = data if data.ndim == 3 else data[None]
    samples = spread_samples(data)
    live = live_channels(inst.info, names, samples)
    if not live.all():
        data, samples = data[:, live], samples[live]
        names = [name for name, ok in zip(names, live) if ok]
    baseline = _find_baseline(inst, window)
    nave = inst.nave if isinstance(inst, mne.Evoked) else 1
    return Recording(
        list(names),
        data,
        samples,
        inst.times,
        inst.info["sfreq"],
        window,
        baseline,
        nave,
        inst.baseline is not None,
        np.arange(len(data)) if numbers is None else numbers,
    )


def read_data(
    inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked, names: Sequence[str]
) -> Array:
    """Get finite, real data of the named channels, leaving ``inst`` as it is."""
    picks = indices_of(names, inst.ch_names)
    if isinstance(inst, mne.BaseEpochs):
        data = _epochs_data(inst)
        if not np.array_equal(picks, np.arange(data.shape[1])):
            data = data[:, picks]
    else:
        data = inst.get_data(picks)
    if np.iscomplexobj(data):
        raise TypeError("The data are complex. Use their real part, or use make_dics.")
    with np.errstate(invalid="ignore"):
        sums = np.atleast_2d(data @ np.ones(data.shape[-1])).sum(axis=0)
    check_finite(sums, names, "The data hold")
    return data


def live_in_covariance(
    info: mne.Info, names: Sequence[str], cov: mne.Covariance
) -> list[str]:
    """Leave out the channels that a covariance shows to be flat."""
    matrix = covariance_matrix(cov, names)
    if (matrix.diagonal() > 0).all():
        return list(names)
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(values.clip(0)) * (matrix.diagonal() > 0)[:, None]
    live = live_channels(info, names, np.hstack([root, -root]))
    return [name for name, ok in zip(names, live) if ok]


def without_faulty(recording: Recording, forward: mne.Forward) -> Recording:
    """Leave out the electrodes that their neighbours cannot predict."""
    names = recording.ch_names
    if not (eeg := _electrodes(forward, names)):
        return recording
    data = recording.data[:, indices_of(eeg, names)]
    average = data.mean(axis=0)
    response = average[:, recording.window] - np.median(average, axis=1, keepdims=True)
    faulty = _find_faulty(forward, eeg, cut_pieces(data, recording.sfreq), response)
    if (sound := ~np.isin(names, faulty)).all():
        return recording
    return replace(
        recording,
        ch_names=list(compress(names, sound)),
        data=recording.data[:, sound],
        samples=recording.samples[sound],
    )


def sound_in_covariance(
    forward: mne.Forward, names: Sequence[str], cov: mne.Covariance
) -> list[str]:
    """Leave out the electrodes that a covariance shows to be faulty."""
    if cov["diag"] or not (eeg := _electrodes(forward, names)):
        return list(names)
    values, vectors = np.linalg.eigh(covariance_matrix(cov, eeg))
    root = vectors * np.sqrt(values.clip(0))
    faulty = _find_faulty(forward, eeg, root[None], root[:, :0])
    return [name for name in names if name not in faulty]


def check_instance(inst: object, *allowed: type) -> None:
    """Refuse data of the wrong kind, and say how to get the right one."""
    hint = ""
    if isinstance(inst, mne.io.BaseRaw):
        hint = "Cut it into trials with mne.Epochs."
    elif isinstance(inst, np.ndarray):
        hint = "Wrap it in mne.EpochsArray, so that channels and times are known."
    elif isinstance(inst, mne.Evoked):
        hint = "This needs the single trials."
    elif isinstance(inst, mne.Covariance):
        hint = "This needs time courses; music and mvb take a Covariance."
    check_type("The data", inst, *allowed, hint=hint)


def find_window(
    times: Array, sfreq: float, tmin: float | None, tmax: float | None
) -> slice:
    """Round a window to the nearest samples."""
    start = times[0] if tmin is None else tmin
    stop = times[-1] if tmax is None else tmax
    slack = 1.001 / sfreq
    if not all(times[0] - slack <= edge <= times[-1] + slack for edge in (start, stop)):
        raise ValueError(
            f"The window from tmin={tmin} to tmax={tmax} lies outside the data, which "
            f"run from {times[0]:.4g} to {times[-1]:.4g} s. Give times in that range, "
            "in seconds."
        )
    if start > stop:
        raise ValueError(f"tmin={tmin} must not be later than tmax={tmax}.")
    first, last = (int(np.abs(times - edge).argmin()) for edge in (start, stop))
    return slice(first, last + 1)


def _electrodes(forward: mne.Forward, names: Sequence[str]) -> list[str]:
    eeg = list(compress(names, channel_types(forward["info"], names) == "eeg"))
    return list(compress(eeg, np.isfinite(stated_places(forward["info"], eeg)[:, 0])))


def _find_faulty(
    forward: mne.Forward, eeg: list[str], pieces: Array, response: Array
) -> list[str]:
    places = stated_places(forward["info"], eeg)
    fields = Region.of(forward, None).background().lead_fields(eeg)
    if faulty := [eeg[i] for i in unpredictable(places, pieces, response, fields)]:
        warn(
            f"Left out electrodes that their neighbours cannot predict: "
            f"{listing(faulty)}, which may be dead, swapped or hold an artifact. Look "
            "at these channels, and mend them or mark them as bad."
        )
    return faulty


def _find_baseline(inst: mne.BaseEpochs | mne.Evoked, window: slice) -> slice:
    """Take the declared baseline, if it can be one, or else all up to the stimulus."""
    times, slack = inst.times, 0.5 / inst.info["sfreq"]
    for start, stop in (inst.baseline or (None, 0.0), (None, 0.0)):
        first = 0 if start is None else int(np.searchsorted(times, start - slack))
        last = int(np.searchsorted(times, stop + slack))
        if first < window.start and last > window.stop and stop > slack:
            continue  # the mean of a whole epoch was removed, which declares nothing
        if first < window.start:
            last = min(last, window.start)
        elif last > window.stop:
            first = max(first, window.stop)
        elif first == 0 and last == len(times) and stop > slack:
            continue
        if last - first > 1:
            return slice(first, last)
    return slice(0, 0)


def _epochs_data(epochs: mne.BaseEpochs) -> Array:
    if not epochs.preload:  # loading drops epochs, which must not show in the input
        check_memory(
            f"Loading {len(epochs.events)} epochs of {len(epochs.times)} samples",
            (len(epochs.events), len(epochs.ch_names), len(epochs.times)),
            "Use fewer or shorter epochs, or decimate them.",
        )
        epochs = epochs.copy().drop_bad(verbose="error")
    if len(epochs) == 0:
        raise ValueError(
            "No epochs are left. See epochs.drop_log for why, and relax the "
            "rejection or the selection."
        )
    return epochs.get_data(copy=False, verbose="error")


def spread_samples(data: Array) -> Array:
    """Take enough samples of ``(n_epochs, n_channels, n_times)`` to show the rank."""
    n_epochs, n_channels, n_times = data.shape
    count = -(-_SAMPLES_PER_CHANNEL * n_channels // n_epochs)
    picks = np.linspace(0, n_times - 1, min(max(count, 2), n_times)).round().astype(int)
    return np.take(data, picks, axis=2).transpose(1, 2, 0).reshape(n_channels, -1)
