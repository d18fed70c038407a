"""Detect, estimate and image an extended source: ``python -m benchmarks.patches``."""

import argparse
import time
import warnings
from dataclasses import dataclass
from itertools import product

import mne
import numpy as np
from scipy.sparse.csgraph import dijkstra

import mne_beamspace as mb
from mne_beamspace._methods.patches.maths.patterns import PatchModel
from mne_beamspace._methods.patches.maths.tiling import Mesh
from mne_beamspace._methods.patches.problem import prepare_patches
from mne_beamspace._prepare.options import Options
from mne_beamspace.datasets import _simulation as simulation

from . import scenes
from .scenes import WINDOW
from .tables import mean_and_error, print_table

AREAS = (70, 270, 590, 1000)  # mm²
FORMS = {"default": None, "published": "window"}
OTHERS = {
    "Auditory cortex, CTF": ("ctf275", "auditory", "rh"),
    "Occipitotemporal cortex, EEG": ("eeg", "occipitotemporal", "rh"),
}


@dataclass(frozen=True)
class Source:
    """A raised cosine on the full-resolution cortex, with a total moment of 1."""

    center: int
    vertices: np.ndarray
    field: np.ndarray


class Cortex:
    """A region, its patches, and the fields of every vertex in and around it."""

    def __init__(self, system, region, hemi):
        self.info, self.forward, bem, self.noise = scenes.setup(system)
        self.label = scenes.make_label(region, hemi)
        self.side = ["lh", "rh"].index(hemi)
        self.times = simulation.epoch_times(self.info["sfreq"], -0.2, 0.2)
        src = self.forward["src"]
        self.grid = src[self.side]["vertno"]
        self.mesh = Mesh.of(src[self.side]["rr"], src[self.side]["tris"])
        self.patches = {
            area: mb.make_patches(src, self.label, area=1e-6 * area) for area in AREAS
        }
        kinds = self.info.get_channel_types()
        self.units = np.array([simulation._BRAIN_NOISE[kind] for kind in kinds])
        self.gain = self._normal_gain(bem)
        centers = np.setdiff1d(self.label.vertices, self.grid)
        strength = [np.linalg.norm(self.source(c).field / self.units) for c in centers]
        self.centers = centers[strength > np.median(strength)]

    def _normal_gain(self, bem):
        reach = dijkstra(self.mesh.edges, indices=self.label.vertices, min_only=True)
        near = np.flatnonzero(reach < 0.025)
        cortex, trans = (
            self.forward["src"][self.side],
            mb.datasets.load_template().trans,
        )
        points = {
            key: mne.transforms.apply_trans(trans, cortex[key][near], move=key == "rr")
            for key in ("rr", "nn")
        }
        src = mne.setup_volume_source_space(pos=points)
        truth = mne.make_forward_solution(self.info, trans, src, bem)
        gain = np.zeros((cortex["np"], self.info["nchan"]))
        kept = near[truth["src"][0]["vertno"]]
        gain[kept] = simulation.normal_gain(truth, self.info.ch_names).T
        return gain

    def source(self, center, area=253):
        """Make a source whose current density falls to zero at this area in mm²."""
        vertices, filled = self.mesh.grow(center, 1e-6 * area)
        radius = np.sqrt(filled / (1e-6 * area))
        vertices, radius = vertices[radius < 1], radius[radius < 1]
        moments = self.mesh.areas[vertices] * (1 + np.cos(np.pi * radius))
        return Source(center, vertices, moments @ self.gain[vertices] / moments.sum())

    def epochs(self, data):
        """Wrap trials as baseline-corrected epochs with their projectors applied."""
        return mne.EpochsArray(data, self.info, tmin=self.times[0], baseline=(None, 0))

    def response(self, source, moment):
        """Get the noise-free trial of a source with this peak moment."""
        return moment * np.outer(source.field, simulation.pulse(self.times))

    def draw(self, n_epochs, moment, rng, area=253):
        """Simulate one experiment, and return its epochs and its source."""
        source = self.source(rng.choice(self.centers), area)
        noise = self.noise(n_epochs, len(self.times), rng)
        return self.epochs(noise + self.response(source, moment)), source

    def winners(self, epochs, noise_cov):
        """Find the best patch of each size, and the size that is best of all.

        All sizes cover the same region, so that one scan serves for them.
        """
        patches = [patch for area in AREAS for patch in self.patches[area]]
        sizes = np.repeat(AREAS, [len(self.patches[area]) for area in AREAS])
        scan = prepare_patches(
            epochs,
            self.forward,
            patches,
            PatchModel(),
            0.8,
            Options(noise_cov=noise_cov, **WINDOW),
        )
        scores = scan.scores(scan.problem.summarize(None))
        best = {a: self.patches[a][scores[sizes == a].argmax()] for a in AREAS}
        return best, sizes[scores.argmax()]

    def dice(self, stc, source):
        """Get an image's overlap with a source at the peak, at its best threshold."""
        peak = np.abs(stc.data[:, np.abs(stc.times - 0.06).argmin()])
        hits = np.isin(stc.vertices[self.side][np.argsort(-peak)], source.vertices)
        sizes = np.isin(self.grid, source.vertices).sum() + np.arange(1, len(hits) + 1)
        return np.max(2 * np.cumsum(hits) / sizes)

    def error(self, evoked, truth):
        """Get the norm of a signal's error in the window, relative to the signal's."""
        found, true = (
            e.copy().crop(**WINDOW).get_data(self.info.ch_names) / self.units[:, None]
            for e in (evoked, truth)
        )
        return np.linalg.norm(found - true) / np.linalg.norm(true)


def mne_images(epochs, forward):
    """Image by dSPM and eLORETA, on a forward that is cut down to the region."""
    cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")
    evoked = epochs.average().filter(None, 30, method="iir").crop(**WINDOW)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, cov, rank="info"
    )
    return {
        f"MNE {method}": mne.minimum_norm.apply_inverse(evoked, inverse, method=method)
        for method in ("dSPM", "eLORETA")
    }


def measure_once(cortex, small_forward, rng, moment=50e-9):
    """Run all three stages on 100 epochs, and yield method, measure and value."""
    epochs, source = cortex.draw(100, moment, rng)
    truth = cortex.epochs(cortex.response(source, moment)[None]).average()
    for form, noise_cov in FORMS.items():
        options = {"noise_cov": noise_cov, **WINDOW}
        patch = mb.patch_glrt(epochs, cortex.forward, cortex.patches[590], **options)[1]
        stc, evoked = mb.image_patch(epochs, cortex.forward, patch, fmax=30, **options)
        total = np.abs(stc.data[:, np.abs(stc.times - 0.06).argmin()]).sum()
        yield form, "held", source.center in patch.vertices
        yield form, "error", cortex.error(evoked, truth)
        yield form, "moment", total / moment
        yield form, "dice", cortex.dice(stc, source)
    filtered = epochs.average().filter(None, 30, method="iir")
    yield "filtered average", "error", cortex.error(filtered, truth)
    for name, stc in mne_images(epochs, small_forward).items():
        yield name, "dice", cortex.dice(stc, source)


def three_stages(name, cortex, n_draws, rng):
    """Compare detection, signal and image with what MNE gives."""
    small_forward = mne.forward.restrict_forward_to_label(cortex.forward, cortex.label)
    results = {}
    for _ in range(n_draws):
        for method, measure, value in measure_once(cortex, small_forward, rng):
            results.setdefault(method, {}).setdefault(measure, []).append(value)
    formats = {
        "held": lambda v: f"{sum(v)}/{len(v)}",
        "error": lambda v: mean_and_error(v, 2),
        "moment": lambda v: (
            f"{np.median(v):.2f} ({np.sum(np.abs(np.log2(v)) <= 1)}/{len(v)})"
        ),
        "dice": lambda v: mean_and_error(v, 2),
    }
    rows = [
        [method, *(f(own[key]) if key in own else "" for key, f in formats.items())]
        for method, own in results.items()
    ]
    header = ["Method", "Centre held", "Signal error", "Total moment", "Overlap"]
    print_table(f"{name}, {n_draws} draws", header, rows)


def published_simulation(cortex, n_draws, rng):
    """Count the right patches, for each ratio of one epoch's signal to its noise."""
    noise = cortex.epochs(cortex.noise(300, len(cortex.times), rng))
    cov = mne.compute_covariance(noise)
    whitener = mne.cov.compute_whitener(cov, noise.info, rank="info")[0]
    counts, moments = {}, []
    for _ in range(n_draws):
        source = cortex.source(rng.choice(cortex.centers))
        moments.append(1 / np.linalg.norm(whitener @ cortex.response(source, 1)))
        response = cortex.epochs(cortex.response(source, moments[-1])[None]).get_data()
        noise = cortex.epochs(cortex.noise(300, len(cortex.times), rng))
        for n_epochs, snr in product((300, 50, 20), (0, 5, 10, 20)):
            epochs = noise[:n_epochs]
            epochs.get_data(copy=False)[:] += 10 ** (snr / 20) * response
            for form, noise_cov in FORMS.items():
                for area, patch in cortex.winners(epochs, noise_cov)[0].items():
                    targets = source.vertices if area < 253 else [source.center]
                    cell = counts.setdefault((n_epochs, snr), {}).setdefault(area, {})
                    hit = np.isin(targets, patch.vertices).any()
                    cell[form] = cell.get(form, 0) + hit
    rows = [
        [*key, *(f"{cell['default']} ({cell['published']})" for cell in row.values())]
        for key, row in counts.items()
    ]
    header = ["Epochs", "SNR (dB)", *(f"{area} mm²" for area in AREAS)]
    print_table(f"Right patches in {n_draws} draws: default (published)", header, rows)
    print(f"\nThe median moment at 0 dB is {1e9 * np.median(moments):.0f} nAm.")


def extent(cortex, n_draws, rng):
    """Count how often each size wins when all four compete."""
    rows = []
    for area, moment in [(253, 0), (70, 200e-9), (500, 200e-9), (1500, 200e-9)]:
        sizes = {form: [] for form in FORMS}
        for _ in range(n_draws):
            epochs = cortex.draw(30, moment, rng, area)[0]
            for form, noise_cov in FORMS.items():
                sizes[form].append(cortex.winners(epochs, noise_cov)[1])
        cells = ["{} ({})".format(*(s.count(a) for s in sizes.values())) for a in AREAS]
        rows.append([f"{area} mm²" if moment else "none", *cells])
    rows.append(["(patches)", *(len(cortex.patches[area]) for area in AREAS)])
    header = ["Source", *(f"{area} mm²" for area in AREAS)]
    print_table(f"Wins in {n_draws} draws: default (published)", header, rows)


def speed(cortex, rng):
    """Time the making and the scanning of patches over the whole cortex."""
    src, epochs, rows = cortex.forward["src"], cortex.draw(50, 50e-9, rng)[0], []
    for area, overlap in [*((area, 0.5) for area in AREAS), (590, 0.85)]:
        start = time.process_time()
        patches = mb.make_patches(src, area=1e-6 * area, overlap=overlap)
        made = time.process_time()
        mb.patch_glrt(epochs, cortex.forward, patches, **WINDOW)
        times = (f"{t:.2f}" for t in (made - start, time.process_time() - made))
        mean = 1e6 * np.mean(
            [cortex.mesh.areas[p.vertices].sum() for p in patches if p.hemi == "lh"]
        )
        rows.append([area, overlap, len(patches), f"{mean:.1f}", *times])
    header = ["Area (mm²)", "Overlap", "Patches", "Mean area, left (mm²)"]
    header += ["``make_patches`` (s)", "``patch_glrt`` (s)"]
    print_table("Both hemispheres, 50 epochs", header, rows)


def main():
    """Print the tables."""
    parts = ["stages", "others", "paper", "extent", "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=32, help="of the first table")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    print(scenes.data_note())

    rngs = dict(zip(parts, np.random.default_rng(0).spawn(len(parts))))
    hand, few = Cortex("neuromag", "somatosensory", "lh"), max(args.draws // 4, 2)
    if "stages" in args.only:
        three_stages("Hand area, Neuromag", hand, args.draws, rngs["stages"])
    if "others" in args.only:
        for name, setting in OTHERS.items():
            three_stages(name, Cortex(*setting), few, rngs["others"])
    if "paper" in args.only:
        published_simulation(hand, few, rngs["paper"])
    if "extent" in args.only:
        extent(hand, few, rngs["extent"])
    if "speed" in args.only:
        speed(hand, rngs["speed"])


if __name__ == "__main__":
    main()
