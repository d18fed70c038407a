"""Short EEG recordings of two sources, seen through an imperfect lead field.

A 64-channel BioSemi cap sits on the template's three-layer head. The sources lie on
the grid, normal to the cortex, among the 1,280 hindmost of its 5,124 points. Their
time courses and the noise are white. No real data are needed.
"""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain

# A number is the relative size of a random mixing of the channels.
PERTURBATIONS = {
    "0 %": 0.0,
    "8 %": 0.08,
    "15 %": 0.15,
    "40 %": 0.4,
    "gains": "gains",
    "skull": "skull",
}

_N_SOURCES = 1280
_GAIN_SPREAD = 0.15
_TRUE_CONDUCTIVITIES = (0.3, 0.015, 0.3)  # the model's skull has 0.006 S/m
_MIN_SEPARATION = 0.03
_AMPLITUDE = 20e-9


@dataclass(frozen=True)
class Draw:
    """One recording and its truth."""

    evoked: mne.Evoked
    noise_cov: mne.Covariance
    sources: np.ndarray  # indices into the forward
    positions: np.ndarray  # (n_sources, 3)
    waveforms: np.ndarray  # (n_sources, n_samples), in A·m

    @property
    def covariance(self):
        """The sample covariance, about a mean that is known to be zero."""
        data, names = self.evoked.data, self.evoked.ch_names
        return mne.Covariance(data @ data.T / data.shape[1], names, [], [], len(data.T))

    def errors(self, dipoles):
        """Get each source's distance in mm to its own dipole, or else the nearest."""
        distances = 1e3 * cdist(self.positions, [dipole.pos[0] for dipole in dipoles])
        errors = distances.min(axis=1)
        rows, columns = linear_sum_assignment(distances)
        errors[rows] = distances[rows, columns]
        return errors


@dataclass(frozen=True)
class ThesisScene:
    """The model that the analyst has, and the sources that may fire."""

    info: mne.Info
    forward: mne.Forward
    bem: mne.bem.ConductorModel
    label: mne.BiHemiLabel
    region: np.ndarray  # the label's sources, as indices into the forward
    candidates: np.ndarray  # the half of them that the cap sees best
    fields: np.ndarray  # (n_channels, n_sources) of the whole forward, as modelled

    def true_fields(self, perturbation, rng):
        """Draw one head's actual ``fields``, for a value of ``PERTURBATIONS``."""
        n_channels = len(self.fields)
        if perturbation == "skull":
            return _fields_with_true_skull()
        if perturbation == "gains":
            gains = rng.normal(1, _GAIN_SPREAD, (n_channels, 1))
            return _referenced(gains * self.fields)
        mixing = rng.standard_normal((n_channels, n_channels)) / np.sqrt(n_channels)
        return _referenced(self.fields + perturbation * mixing @ self.fields)

    def pick_sources(self, count, rng):
        """Draw candidates that lie at least 30 mm apart; a few at most."""
        while True:
            sources = rng.choice(self.candidates, count, replace=False)
            points = self.forward["source_rr"][sources]
            if (cdist(points, points) + np.eye(count)).min() >= _MIN_SEPARATION:
                return sources

    def draw(self, fields, rng, n_samples=50, snr=30.0, sources=None):
        """Record two sources, or the given ones, at a mean SNR per channel in dB."""
        sources = self.pick_sources(2, rng) if sources is None else np.array(sources)
        waveforms = _AMPLITUDE * rng.standard_normal((len(sources), n_samples))
        power = _AMPLITUDE**2 * np.sum(fields[:, sources] ** 2) / len(fields)
        variance = power / 10 ** (snr / 10)
        noise = rng.normal(0, np.sqrt(variance), (len(fields), n_samples))
        data = _referenced(fields[:, sources] @ waveforms + noise)
        names = self.info.ch_names
        noise_cov = mne.Covariance(np.full(len(names), variance), names, [], [], 0)
        evoked = mne.EvokedArray(data, self.info, nave=1)
        positions = self.forward["source_rr"][sources]
        return Draw(evoked, noise_cov, sources, positions, waveforms)


@cache
def make_scene():
    """Build the cap, the head and the region."""
    template = mb.datasets.load_template()
    info, bem = template.make_info("biosemi64"), template.make_bem("three")
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
    info = blank.set_eeg_reference(projection=True).info
    forward = template.make_forward(info, bem=bem)
    fields = _referenced(normal_gain(forward, info.ch_names))
    region = np.sort(np.argsort(forward["source_rr"][:, 1])[:_N_SOURCES])
    strength = np.linalg.norm(fields[:, region], axis=0)
    candidates = region[strength > np.median(strength)]
    label = _label_of(forward, region)
    return ThesisScene(info, forward, bem, label, region, candidates, fields)


@cache
def _fields_with_true_skull():
    template, info = mb.datasets.load_template(), make_scene().info
    surfaces = mne.make_bem_model(
        template.subject, None, _TRUE_CONDUCTIVITIES, template.subjects_dir
    )
    forward = template.make_forward(info, bem=mne.make_bem_solution(surfaces))
    return _referenced(normal_gain(forward, info.ch_names))


def _label_of(forward, region):
    left, right = (src["vertno"] for src in forward["src"])
    in_left = region < len(left)
    return mne.Label(left[region[in_left]], hemi="lh", name="posterior-lh") + mne.Label(
        right[region[~in_left] - len(left)], hemi="rh", name="posterior-rh"
    )


def _referenced(data):
    return data - data.mean(axis=0)
