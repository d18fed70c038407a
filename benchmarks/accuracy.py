"""Position error with few trials, against rivals: ``python -m benchmarks.accuracy``."""

import argparse
import warnings
from collections import defaultdict

import mne
import numpy as np
from joblib import Memory, Parallel, delayed
from scipy.stats import gmean

import mne_beamspace as mb

from . import rivals, scenes
from .scenes import WINDOW
from .tables import mean_and_error, print_table

N_EPOCHS = (5, 10, 20, 50)
FEW = N_EPOCHS[:3]
OURS = {
    **{f"``{m.__name__}``": (m, {}) for m in (mb.mldf, mb.music, mb.mvb)},
    **{
        f"``{m.__name__}``, as published": (m, {"noise_cov": "window"})
        for m in (mb.mldf, mb.music, mb.mvb)
    },
    "``mldf``, sensor space": (mb.mldf, {"beamspace": None}),
}


def errors_of(group, name, n_draws, seed):
    """Get the errors in mm of one group of methods. All groups see the same draws."""
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    scene = scenes.SCENES[name]()
    rng = np.random.default_rng([seed, list(scenes.SCENES).index(name)])
    roi = mne.forward.restrict_forward_to_label(scene.forward, scene.label)
    limit = rivals.matched_filter(scene, roi, rng)
    locate = {
        "ours": lambda epochs: our_positions(epochs, scene),
        "mne": lambda epochs: rivals.mne_positions(epochs, roi),
        "tuned": lambda epochs: rivals.tuned_positions(epochs, roi),
        "limit": lambda epochs: {"Matched filter, told the noise": limit(epochs)},
    }[group]
    errors = defaultdict(lambda: defaultdict(list))
    for n_epochs in np.repeat(N_EPOCHS, n_draws):
        epochs, truth = scene.draw(n_epochs, rng)
        for key, position in locate(epochs).items():
            errors[key][n_epochs].append(1e3 * np.linalg.norm(position - truth))
    return {key: dict(cells) for key, cells in errors.items()}


def our_positions(epochs, scene):
    """Localize with each of our methods."""
    inputs = epochs, scene.forward, scene.label
    return {
        key: method(*inputs, **WINDOW, **options)[1][0].pos[0]
        for key, (method, options) in OURS.items()
    }


def run_scene(name, n_draws, seed, cache):
    """Get all methods' errors. Those of the rivals may come from an earlier run."""
    errors = errors_of("ours", name, n_draws, seed)
    for group in ("mne", "tuned", "limit"):
        errors |= Memory(cache, verbose=0).cache(errors_of)(group, name, n_draws, seed)
    return errors


def ratio(errors, ours, theirs, n_epochs):
    """Divide our mean error by the least of some others."""
    best = min(
        np.mean(errors[key][n_epochs]) for key in errors if key.startswith(theirs)
    )
    return np.mean(errors[ours][n_epochs]) / best


def main():
    """Print a table for each scene, and the ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cache", help="a folder that keeps the rivals' errors")
    args = parser.parse_args()
    print(scenes.data_note())
    mb.datasets.load_template(verbose=False)
    results = Parallel(args.jobs, return_as="generator")(
        delayed(run_scene)(name, args.draws, args.seed, args.cache)
        for name in scenes.SCENES
    )
    header, done = ["Epochs", *N_EPOCHS], []
    for name, errors in zip(scenes.SCENES, results):
        rows = [
            [key, *map(mean_and_error, cells.values())] for key, cells in errors.items()
        ]
        best = [ratio(errors, "``mldf``", ("MNE", "Tuned"), n) for n in N_EPOCHS]
        rows.append(["``mldf`` / best rival", *(f"**{r:.2f}**" for r in best)])
        print_table(name, header, rows)
        done.append(errors)
    pairs = [
        ("``mldf``", ("MNE", "Tuned")),
        ("``mldf``", ("MNE",)),
        ("``mvb``", ("MNE LCMV",)),
        ("``music``", ("MNE RAP-MUSIC",)),
    ]
    rows = []
    for ours, theirs in pairs:
        few = gmean([ratio(errors, ours, theirs, n) for errors in done for n in FEW])
        worst = max(ratio(errors, ours, theirs, n) for errors in done for n in N_EPOCHS)
        rows.append([ours, " or ".join(theirs), f"{few:.2f}", f"{worst:.2f}"])
    header = ["Ours", "Against", "Geometric mean, 5-20 epochs", "Worst cell"]
    print_table("Ratio of mean errors", header, rows)


if __name__ == "__main__":
    main()
