"""Real recordings, beside MNE's best setups: ``python -m benchmarks.real``."""

import argparse
import warnings
from collections import defaultdict

import mne
import numpy as np

import mne_beamspace as mb

from . import recordings, rivals
from .recordings import RIGHT_AUDITORY, TONE_WINDOW, VISUAL_WINDOW, XFIT
from .scenes import DATA, make_label
from .tables import mean_and_error, print_table

N_TONES = (3, 6, 10)
CENTERS = [(0.04, 0.0, 0.055), (0.05, 0.01, 0.06), (0.045, 0.025, 0.07)]


def ours(*inputs, **options):
    """Get the position of one dipole."""
    return mb.mldf(*inputs, **options)[1][0].pos[0]


def mne_setups(epochs, forward, window, noise_cov=None):
    """Run MNE's methods on each covariance that a user might choose."""
    evoked, residual_cov = rivals.tuned_inputs(epochs, window, highpass=0, loading=0)
    covariances = {"residuals": residual_cov}
    if noise_cov is not None:
        covariances |= {"baseline": None, "stored": noise_cov}
    positions = {
        f"{name}, {source}": position
        for source, cov in covariances.items()
        for name, position in rivals.mne_positions(epochs, forward, window, cov).items()
    }
    positions["MNE sLORETA, residuals, low-passed"] = rivals.sloreta(
        evoked, forward, residual_cov, 1.0, 100.0
    )
    return positions


def within(forward, sphere):
    """Cut a volume forward down to a ball."""
    inside = (
        np.linalg.norm(forward["source_rr"] - sphere.center, axis=1) <= sphere.radius
    )
    vertices = [forward["src"][0]["vertno"][inside]]
    stc = mne.VolSourceEstimate(np.zeros(inside.sum()), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, stc)


def tones(n_draws, rng):
    """Measure the distance from Xfit's position, for random subsets of the tones."""
    forward, _, cov = recordings.sample_head()
    trials, ball = recordings.sample_trials()["tone"], within(forward, RIGHT_AUDITORY)
    errors = defaultdict(lambda: defaultdict(list))
    for count in np.repeat(N_TONES, n_draws):
        epochs = trials[np.sort(rng.choice(len(trials), count, replace=False))]
        inputs = epochs, forward, RIGHT_AUDITORY
        positions = {
            "``mldf``": ours(*inputs, **TONE_WINDOW),
            "``mldf``, stored": ours(*inputs, noise_cov=cov, **TONE_WINDOW),
            **mne_setups(epochs, ball, TONE_WINDOW, cov),
        }
        for name, position in positions.items():
            errors[name][count].append(1e3 * np.linalg.norm(position - XFIT))
    rows = [
        [name, *map(mean_and_error, cells.values())] for name, cells in errors.items()
    ]
    print_table("Distance from Xfit's position in mm", ["Tones", *N_TONES], rows)


def three_trials():
    """Localize the stored average of three tones in nine regions."""
    forward, _, cov = recordings.sample_head()
    evoked = mne.read_evokeds(DATA / "sample" / "few-trials-ave.fif", 0)
    regions = [mb.Sphere(c, radius) for c in CENTERS for radius in (0.03, 0.04, 0.05)]
    for name, given in [("no noise_cov", None), ("the stored noise_cov", cov)]:
        fits = [
            ours(evoked, forward, region, noise_cov=given, **TONE_WINDOW)
            for region in regions
        ]
        errors = 1e3 * np.linalg.norm(fits - XFIT, axis=1)
        print(f"\nAverage of three, {name}: {min(errors):.0f} to {max(errors):.0f} mm")


def visual(n_splits, rng):
    """Measure the distance between the answers from two halves of the trials."""
    gaps = defaultdict(lambda: defaultdict(list))
    for subject in (1, 2, 3):
        epochs, forward = recordings.visual_eeg(subject)
        for hemi in np.resize(["lh", "rh"], n_splits):
            label = make_label("visual", hemi) + make_label("occipitotemporal", hemi)
            region = mne.forward.restrict_forward_to_label(forward, label)
            first, second = (
                {"``mldf``": ours(half, forward, label, **VISUAL_WINDOW)}
                | mne_setups(half, region, VISUAL_WINDOW)
                for half in _halves(epochs, rng)
            )
            for name in first:
                gaps[name][subject].append(
                    1e3 * np.linalg.norm(first[name] - second[name])
                )
    rows = [
        [name, *map(mean_and_error, cells.values())] for name, cells in gaps.items()
    ]
    print_table("Distance between two halves in mm", ["Subject", 1, 2, 3], rows)


def _halves(epochs, rng):
    order = rng.permutation(len(epochs))
    return [epochs[np.sort(half)] for half in np.array_split(order, 2)]


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(args.seed)
    three_trials()
    visual(args.draws, rng)
    tones(args.draws, rng)


if __name__ == "__main__":
    main()
