"""The response at the channels, as an analysis sees it."""

from dataclasses import dataclass
from hashlib import blake2b

import mne
import numpy as np
from scipy import fft

from mne_beamspace._core import Array
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.recording import Recording
from mne_beamspace._prepare.sensors import Space

_N_HASHED = 8  # samples of each channel that tell one epoch from all others


@dataclass(frozen=True)
class Measurement:
    """The weighted average of the epochs, or the difference of two conditions'.

    Attributes
    ----------
    info : mne.Info
        The measurement info.
    sensors : Space
        The scaled sensor space.
    recording : Recording | None
        The time courses, unless the data are a covariance.
    first : ndarray of bool, shape (n_epochs,) | None
        In a contrast, the epochs of the first condition.
    options : Options
        The user's keywords.
    rest : ndarray of bool, shape (n_times,) | None
        The samples whose mean the analysis takes for zero.
    """

    info: mne.Info
    sensors: Space
    recording: Recording | None
    first: Array | None
    options: Options
    rest: Array | None = None
    is_field = True  # whether the fields of dipoles add up to it

    @property
    def description(self) -> str:
        """What the traces show."""
        return self._contrasted("The average")

    def traces(self, precisions: Array) -> Array:
        """Get ``(n_traces, n_channels, n_times)``, given the weight of each epoch."""
        average = np.tensordot(self._shares(precisions).sum(axis=0), self._data, 1)
        return self._projected(average[None])

    def fingerprints(self) -> list[str]:
        """Name each epoch by its data, so that two analyses can be seen to share it."""
        some = self._data[..., :: max(self._data.shape[2] // _N_HASHED, 1)]
        return [blake2b(epoch.tobytes(), digest_size=8).hexdigest() for epoch in some]

    @property
    def _data(self) -> Array:
        assert self.recording is not None
        return self.recording.data

    def _shares(self, precisions: Array) -> Array:
        """Get ``(n_conditions, n_epochs)`` weights, negative in the second."""
        sides = [1.0] if self.first is None else [1.0 * self.first, self.first - 1.0]
        return np.array([s * precisions / np.abs(s * precisions).sum() for s in sides])

    def _projected(self, traces: Array) -> Array:
        if self.rest is not None:
            traces = traces - traces[..., self.rest].mean(axis=2, keepdims=True)
        return self.sensors.project(traces)

    def _contrasted(self, text: str) -> str:
        contrast = self.options.contrast
        return "{}, {!r} minus {!r}".format(text, *contrast) if contrast else text


class EachEvent(Measurement):
    """Each epoch by itself."""

    description = "Each event"

    def traces(self, precisions: Array) -> Array:
        """Get all the epochs."""
        return self._projected(self._data)


class BandAmplitude(Measurement):
    """The mean amplitude in a band, of the epochs less their condition's average."""

    is_field = False

    @property
    def description(self) -> str:
        """What the traces show."""
        band = "The amplitude from {:g} to {:g} Hz".format(*self.options.band)
        return self._contrasted(band)

    def traces(self, precisions: Array) -> Array:
        """Average the envelopes of the residuals."""
        data, (low, high) = self._data, self.options.band
        n_times = data.shape[2]
        # A mirror image joins the ends, so that an epoch's drift leaves no step.
        freqs = fft.rfftfreq(2 * n_times, 1 / self.info["sfreq"])
        passed, total = 2 * ((low <= freqs) & (freqs <= high)), np.zeros(data.shape[1:])
        for shares in self._shares(precisions):
            average = np.tensordot(np.abs(shares), data, 1)
            for index in np.flatnonzero(shares):
                residual = self.sensors.project(data[index] - average)
                spectrum = passed * fft.rfft(np.hstack([residual, residual[:, ::-1]]))
                analytic = fft.ifft(spectrum.astype(np.complex64), 2 * n_times)
                total += shares[index] * np.abs(analytic[:, :n_times])
        return total[None]


def measurement_class(options: Options) -> type[Measurement]:
    """Choose what stands for the response at the channels."""
    if options.induced:
        return BandAmplitude
    return EachEvent if options.single_events else Measurement
