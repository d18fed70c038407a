"""Experiments whose head is not the one that the analyst believes in.

The data come from a head that is shifted by 4 mm and turned by 3 degrees, each in a
random direction. For EEG its skull also conducts twice or half as well. Sources are
normal to the cortex and lie between the points of the analyst's forward. Their true
position is their place on the analyst's cortex.
"""

import os
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from joblib import Memory
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import mne_beamspace as mb
from mne_beamspace.datasets import _simulation as simulation

from . import scenes

SHIFT, TURN, PATCH_AREA = 0.004, np.radians(3), 2e-4
WINDOW = {"tmin": 0.03, "tmax": 0.13}
AMPLITUDES = {"neuromag": 40e-9, "eeg": 200e-9}

# Forwards are kept between runs if this variable names a folder.
memory = Memory(os.environ.get("MNE_BEAMSPACE_BENCHMARK_CACHE"), verbose=0)

_N_POINTS, _N_PATCHES = 800, 24


@dataclass(frozen=True)
class WrongHead:
    """Sources in the better-seen half of the cortex, with their true fields."""

    system: str
    positions: np.ndarray  # (n_possible, 3)
    fields: np.ndarray  # (n_possible, n_channels), of a unit moment

    @property
    def forward(self):
        """The analyst's forward."""
        return setup(self.system)[1]

    @property
    def times(self):
        """The times of an epoch."""
        return simulation.epoch_times(setup(self.system)[0]["sfreq"], -0.2, 0.2)

    def pick(self, count, rng, apart=(0.04, np.inf)):
        """Draw sources whose distances all lie in a range."""
        while True:
            picks = rng.choice(len(self.positions), count, replace=False)
            distances = pdist(self.positions[picks])
            if np.all((distances >= apart[0]) & (distances <= apart[1])):
                return picks

    def snr(self, pick, n_epochs):
        """Get the usual pulse's peak over an average's noise, as an RMS of channels."""
        field = self.fields[pick] * AMPLITUDES[self.system]
        field = field - (self.system == "eeg") * field.mean()
        return np.sqrt(n_epochs * np.mean((field / _noise_level(self.system)) ** 2))

    def record(self, picks, moments, n_epochs, rng):
        """Simulate epochs from sources with ``(n_sources, n_times)`` moments."""
        info, _, _, noise = setup(self.system)
        data = noise(n_epochs, len(self.times), rng) + self.fields[picks].T @ moments
        return mne.EpochsArray(data, info, tmin=self.times[0], baseline=(None, 0))

    def pulses(self, latencies, gain=1.0):
        """Make a pulse of the system's usual amplitude, 30 ms wide, at each latency."""
        shapes = simulation.pulse(self.times, np.reshape(latencies, (-1, 1)), 0.03)
        return AMPLITUDES[self.system] * np.reshape(gain, (-1, 1)) * shapes


@cache
def setup(system):
    """Get the analyst's info, forward and head model, and a source of noise."""
    return scenes.setup(system)


@cache
def _noise_level(system):
    head = WrongHead(system, np.zeros((0, 3)), np.zeros((0, setup(system)[0]["nchan"])))
    epochs = head.record([], head.pulses([]), 100, np.random.default_rng(0))
    return epochs.get_data().std(axis=(0, 2))


@cache
def wrong_head(system, seed, patches=False):
    """Get one wrong head, with point sources or with patches of 2 cm²."""
    return WrongHead(system, *_true_fields(system, seed, patches))


@memory.cache
def _true_fields(system, seed, patches):
    rng = np.random.default_rng([seed, 17])
    info, forward, bem, _ = setup(system)
    groups = [
        (cortex, vertices)
        for cortex in forward["src"]
        for vertices in (_patches if patches else _points)(cortex, rng)
    ]
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    points = {
        key: mne.transforms.apply_trans(
            to_mri, np.vstack([cortex[key][v] for cortex, v in groups]), key == "rr"
        )
        for key in ("rr", "nn")
    }
    if system == "eeg":
        bem = _bem_with_skull(2.0 if seed % 2 else 0.5)
    src = mne.setup_volume_source_space(pos=points)
    trans = _misplaced(forward, rng)
    truth = mne.make_forward_solution(info, trans, src, bem, on_inside="ignore")
    fields = np.zeros((len(points["rr"]), info["nchan"]))
    fields[truth["src"][0]["vertno"]] = simulation.normal_gain(truth, info.ch_names).T
    parts = np.split(fields, np.cumsum([len(v) for _, v in groups])[:-1])
    fields = np.array([part.mean(axis=0) for part in parts])
    positions = np.array([cortex["rr"][v].mean(axis=0) for cortex, v in groups])
    kinds = np.array(info.get_channel_types())
    seen = fields[:, kinds == kinds[0]]
    strong = seen.std(axis=1) > np.median(seen.std(axis=1))
    return positions[strong], fields[strong]


def _points(cortex, rng):
    between = np.setdiff1d(np.arange(cortex["np"]), cortex["vertno"])
    return rng.choice(between, (_N_POINTS // 2, 1), replace=False)


def _patches(cortex, rng):
    corners = cortex["rr"][cortex["tris"]]
    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    thirds = np.repeat(np.linalg.norm(sides, axis=1) / 6, 3)
    areas = np.bincount(cortex["tris"].ravel(), thirds)
    edges = mne.surface.mesh_dist(cortex["tris"], cortex["rr"])
    for center in rng.choice(cortex["np"], _N_PATCHES // 2):
        order = np.argsort(dijkstra(edges, indices=center))
        yield order[np.cumsum(areas[order]) <= PATCH_AREA]


def _misplaced(forward, rng):
    """Get the true transform from MRI to head, given the analyst's."""
    shift, axis = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    center, error = forward["source_rr"].mean(axis=0), np.eye(4)
    error[:3, :3] = Rotation.from_rotvec(TURN * axis).as_matrix()
    error[:3, 3] = center - error[:3, :3] @ center + SHIFT * shift
    matrix = error @ forward["mri_head_t"]["trans"]
    return mne.transforms.Transform("mri", "head", matrix)


@cache
def _bem_with_skull(factor):
    template = mb.datasets.load_template()
    conductivity = (0.3, 0.006 * factor, 0.3)
    return mne.make_bem_solution(
        mne.make_bem_model(template.subject, None, conductivity, template.subjects_dir)
    )
