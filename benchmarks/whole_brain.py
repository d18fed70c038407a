"""Position errors with no region of interest, against MNE's whole-brain LCMV."""

import argparse
import time
import warnings
from dataclasses import replace

import mne
import numpy as np
from scipy.spatial import KDTree

import mne_beamspace as mb
from mne_beamspace._workflows.brain.maths import partition
from mne_beamspace.datasets import _simulation as simulation

from . import scenes
from .scenes import WINDOW
from .tables import mean_and_error, print_table

N_EPOCHS = 20


def whole_cortex(scene):
    """Let a scene's source lie anywhere in the better-seen half of the cortex."""
    trans, parts = mb.datasets.load_template().trans, []
    for hemi, src in zip(("lh", "rh"), scene.forward["src"]):
        label = mne.Label(np.arange(0, src["np"], 10), hemi=hemi)
        arguments = scene.info, scene.forward, label, scene.bem, trans
        parts.append(simulation.off_grid_sources(*arguments))
    positions, fields = (np.concatenate(part) for part in zip(*parts))
    return replace(scene, positions=positions, fields=fields)


def mne_lcmv(epochs, forward):
    """Localize at the peak of MNE's LCMV, with OAS covariances."""
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")
    data_cov = mne.compute_covariance(epochs, **WINDOW, method="oas", rank="info")
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, data_cov, 0.05, noise_cov, pick_ori="max-power",
        reduce_rank="eeg" not in epochs, rank="info",
    )  # fmt: skip
    stc = mne.beamformer.apply_lcmv(epochs.average().crop(**WINDOW), filters)
    return stc, forward["source_rr"][(stc.data**2).sum(axis=1).argmax()]


def ours(function, **options):
    """Give one of our localizers the form of :func:`mne_lcmv`."""

    def run(epochs, forward):
        stc, dipoles = function(epochs, forward, **WINDOW, **options)
        return stc, dipoles[0].pos[0]

    return run


METHODS = {
    "Tiles": ours(mb.scan_brain),
    "Coarse to fine": ours(mb.scan_brain, strategy="coarse_to_fine"),
    "mldf, no label": ours(mb.mldf),
    "MNE LCMV": mne_lcmv,
}


def seam_ratio(tiled, whole, positions):
    """Compare steps across tile borders and within tiles; 1 means no seam.

    Steps are relative to those of a map that was made without tiles.
    """
    home = np.empty(len(positions), dtype=int)
    for number, members in enumerate(partition.split(positions)):
        home[members] = number
    one, two = KDTree(positions).query_pairs(0.006, output_type="ndarray").T
    steps = np.array([np.abs(s.data[one, 0] - s.data[two, 0]) for s in (tiled, whole)])
    border = home[one] != home[two]
    across, within = (steps[:, pairs].sum(axis=1) for pairs in (border, ~border))
    return across[0] / across[1] / (within[0] / within[1])


def run(scene, n_draws, seed):
    """Get the errors in mm and the CPU seconds of each method, and the seam ratios."""
    rng, positions = np.random.default_rng(seed), scene.forward["source_rr"]
    errors, seconds = ({name: [] for name in METHODS} for _ in range(2))
    seams = []
    for _ in range(n_draws):
        epochs, truth = scene.draw(N_EPOCHS, rng)
        maps = {}
        for name, method in METHODS.items():
            start = time.process_time()
            maps[name], position = method(epochs, scene.forward)
            seconds[name].append(time.process_time() - start)
            errors[name].append(1e3 * np.linalg.norm(position - truth))
        seams.append(seam_ratio(maps["Tiles"], maps["Coarse to fine"], positions))
    return errors, seconds, seams


def main():
    """Print a table for each scene."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", nargs="+", default=["hand", "eeg"])
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    print(scenes.data_note())
    for name in args.scenes:
        scene = whole_cortex(scenes.SCENES[name]())
        errors, seconds, seams = run(scene, args.draws, args.seed)
        rows = [
            (
                key,
                mean_and_error(e),
                f"{np.median(e):.1f}",
                f"{np.mean(seconds[key]):.2f}",
            )
            for key, e in errors.items()
        ]
        print_table(name, ["Method", "Mean (mm)", "Median (mm)", "CPU seconds"], rows)
        print(f"\nSeam ratio: {mean_and_error(seams, 2)}")


if __name__ == "__main__":
    main()
