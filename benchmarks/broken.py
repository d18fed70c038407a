"""Experiments that each break one assumption of the default path.

Every case turns a clean draw into its broken twin, with the same noise and source.
"""

from dataclasses import dataclass, field, replace

import mne
import numpy as np

from mne_beamspace.datasets._simulation import normal_gain, pulse

from .scenes import WINDOW, Scene


@dataclass(frozen=True)
class Draw:
    """One experiment: its trials in two parts, and the keywords of the call."""

    scene: Scene
    noise: np.ndarray
    signal: np.ndarray
    truth: np.ndarray
    shift: float = 0.0
    baseline: tuple | None = (None, 0)
    options: dict = field(default_factory=WINDOW.copy)

    @classmethod
    def clean(cls, scene, n_epochs, rng):
        """Draw a source and its noise."""
        source = rng.integers(len(scene.positions))
        signal = np.outer(scene.fields[source], scene.amplitude * pulse(scene.times))
        noise = scene.noise(n_epochs, len(scene.times), rng)
        return cls(scene, noise, signal, scene.positions[source])

    @property
    def epochs(self):
        """The trials."""
        data, tmin = self.noise + self.signal, self.scene.times[0] + self.shift
        return mne.EpochsArray(data, self.scene.info, tmin=tmin, baseline=self.baseline)

    @property
    def level(self):
        """The noise's standard deviation in each channel, as a column."""
        return self.noise.std(axis=(0, 2))[:, None]

    def plus(self, extra):
        """Add something to the trials."""
        return replace(self, noise=self.noise + extra)

    def given(self, samples):
        """Pass the covariance of ``(n_channels, n_samples)`` as ``noise_cov``."""
        names, count = self.scene.info.ch_names, samples.shape[1]
        cov = mne.Covariance(samples @ samples.T / count, names, [], [], count)
        return replace(self, options=self.options | {"noise_cov": cov})


def _artifact(draw, rng, waveform):
    sizes = rng.normal(1, 0.2, (len(draw.noise), 1, 1))
    pattern = 30 * draw.level * rng.standard_normal(draw.level.shape)
    return draw.plus(sizes * pattern * waveform)


def _other_source(draw, rng, waveform, in_window=False):
    scene = draw.scene
    far = np.linalg.norm(scene.positions - draw.truth, axis=1) > 0.025
    other = rng.choice(np.flatnonzero(far))
    if in_window:
        draw = replace(draw, truth=np.array([draw.truth, scene.positions[other]]))
    return draw.plus(np.outer(scene.fields[other], scene.amplitude * waveform))


def _fresh_noise(draw, rng):
    return np.hstack(draw.scene.noise(60, len(draw.scene.times), rng))


def artifact_at_zero(draw, rng):
    """Stimulus artifact at zero."""
    times = draw.scene.times
    return _artifact(draw, rng, pulse(times, 0, 0.006) - pulse(times, 0.006, 0.006) / 2)


def early_artifact(draw, rng):
    """Decaying artifact from -120 ms."""
    since = draw.scene.times + 0.12
    return _artifact(draw, rng, (since >= 0) * np.exp(-np.abs(since) / 0.012))


def earlier_source(draw, rng):
    """Another source at -100 ms."""
    return _other_source(draw, rng, 3 * pulse(draw.scene.times, -0.1, 0.05))


def later_source(draw, rng):
    """Another source at 150 ms."""
    return _other_source(draw, rng, 3 * pulse(draw.scene.times, 0.15, 0.04))


def peak_at_zero(draw, rng):
    """Peak marked as time zero."""
    shift = -round(0.06 * draw.scene.info["sfreq"]) / draw.scene.info["sfreq"]
    window = {name: time + shift for name, time in WINDOW.items()}
    return replace(draw, shift=shift, baseline=None, options=window)


def offsets(draw, rng):
    """Offsets and drifts, uncorrected."""
    level, slope = rng.standard_normal((2, *draw.noise.shape[:2], 1)) * draw.level
    return replace(draw.plus(20 * level + slope * draw.scene.times), baseline=None)


def mains(draw, rng):
    """Mains hum."""
    phases = rng.uniform(0, 2 * np.pi, (len(draw.noise), 1, 1))
    pattern = 3 * draw.level * rng.standard_normal(draw.level.shape)
    return draw.plus(pattern * np.sin(2 * np.pi * 50 * draw.scene.times + phases))


def noisy_epoch(draw, rng):
    """One epoch with tenfold noise."""
    return draw.plus(9 * draw.noise * (np.arange(len(draw.noise)) == 0)[:, None, None])


def noisy_channel(draw, rng):
    """One unmarked noisy channel."""
    noise, channel = np.zeros_like(draw.noise), rng.integers(len(draw.level))
    noise[:, channel] = 20 * draw.level[channel] * rng.normal(size=noise[:, 0].shape)
    return draw.plus(noise)


def empty_room(draw, rng):
    """Covariance of an empty room."""
    n_channels = len(draw.level)
    mixing = np.eye(n_channels) + rng.normal(size=(n_channels,) * 2) * (
        np.arange(n_channels) < 5
    )
    return draw.given(0.2 * draw.level * mixing @ rng.normal(size=(n_channels, 5000)))


def ad_hoc(draw, rng):
    """Ad hoc covariance."""
    cov = mne.make_ad_hoc_cov(draw.scene.info)
    return replace(draw, options=draw.options | {"noise_cov": cov})


def other_filter(draw, rng):
    """Covariance with another filter and scale."""
    return draw.given(30 * np.diff(_fresh_noise(draw, rng), 2))


def right_covariance(draw, rng):
    """Covariance that is right."""
    return draw.given(_fresh_noise(draw, rng))


def second_source(draw, rng):
    """Two sources, one dipole."""
    return _other_source(draw, rng, pulse(draw.scene.times, 0.068), in_window=True)


def source_outside(draw, rng):
    """Source outside the region."""
    forward = draw.scene.forward
    points = forward["source_rr"]
    gaps = np.linalg.norm(points[:, None] - draw.scene.positions[::5], axis=2).min(1)
    beyond = np.flatnonzero((gaps > 0.025) & (gaps < 0.045))
    fields = normal_gain(forward, draw.scene.info.ch_names, beyond).T
    pick = rng.choice(np.argsort(np.linalg.norm(fields, axis=1))[len(fields) // 2 :])
    signal = np.outer(fields[pick], draw.scene.amplitude * pulse(draw.scene.times))
    return replace(draw, signal=signal, truth=points[beyond[pick]])


def faint_source(draw, rng):
    """Source at a third of its strength."""
    return replace(draw, signal=draw.signal / 3)


def no_source(draw, rng):
    """No source."""
    return replace(draw, signal=0 * draw.signal, truth=np.full(3, np.inf))


COPED_WITH = [
    artifact_at_zero,
    early_artifact,
    earlier_source,
    later_source,
    peak_at_zero,
    offsets,
    mains,
    noisy_epoch,
    noisy_channel,
    empty_room,
    ad_hoc,
    other_filter,
    right_covariance,
]
WARNED_OF = [second_source, source_outside, faint_source, no_source]
