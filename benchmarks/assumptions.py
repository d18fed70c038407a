"""Broken assumptions, and the warnings: ``python -m benchmarks.assumptions``."""

import argparse
import warnings
from collections import defaultdict

import mne
import numpy as np

import mne_beamspace as mb

from . import broken, scenes
from .tables import print_table

N_EPOCHS = 20
SCENES = {"Neuromag": scenes.hand, "CTF": scenes.jitter, "EEG": scenes.eeg}
KINDS = {"Epochs": lambda epochs: epochs, "Evoked": mne.BaseEpochs.average}
WARNINGS = {
    "Position not settled": "do not settle",
    "Source outside the region": "may lie outside",
    "More sources": "has more than",
    "Few samples": "independent samples",
    "Any": "",
}
GOOD, BAD = 10, 20  # mm


def localize(draw, inst):
    """Get the error in mm, and the warnings."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        scene = draw.scene
        _, (dipole,) = mb.mldf(inst, scene.forward, scene.label, **draw.options)
    error = 1e3 * np.linalg.norm(dipole.pos[0] - draw.truth, axis=-1).min()
    return error, [str(warning.message) for warning in caught]


def clean(draw, rng):
    """Clean."""
    return draw


def run(cases, n_draws, seed, n_epochs=N_EPOCHS):
    """Get the results of each case, for each system and kind of data."""
    results = {case: defaultdict(list) for case in cases}
    for number, (system, make_scene) in enumerate(SCENES.items()):
        scene = make_scene()
        for index in range(n_draws):
            rng = np.random.default_rng([seed, number, index])
            twin = broken.Draw.clean(scene, n_epochs, rng)
            for case in cases:
                draw = case(twin, np.random.default_rng([seed, index]))
                epochs = draw.epochs
                for kind, convert in KINDS.items():
                    results[case][system, kind].append(localize(draw, convert(epochs)))
    return results


def print_cases(title, results, cases, cell):
    """Print a row for the clean twins, and one for each case."""
    header = ["Case", *(", ".join(column) for column in results[clean])]
    rows = [
        [case.__doc__[:-1], *map(cell, results[case].values())]
        for case in (clean, *cases)
    ]
    print_table(title, header, rows)


def mean_error(runs):
    """Format the mean error."""
    return f"{np.mean([error for error, _ in runs]):.1f}"


def print_results(results):
    """Print the errors, and how often the warnings come."""

    def share(runs, text=""):
        warned = [any(text in message for message in said) for _, said in runs]
        return f"{100 * np.mean(warned):.0f}"

    print_cases("Mean error in mm", results, broken.COPED_WITH, mean_error)
    print_cases("Percentage with a warning", results, broken.WARNED_OF, share)
    runs = [
        run for cells in results.values() for cell in cells.values() for run in cell
    ]
    good = [run for run in runs if run[0] <= GOOD]
    bad = [run for run in runs if run[0] > BAD]
    print_table(
        "Percentage of results with each warning",
        ["Warning", f"{len(good)} within {GOOD} mm", f"{len(bad)} beyond {BAD} mm"],
        [
            [name, share(good, text), share(bad, text)]
            for name, text in WARNINGS.items()
        ],
    )


def main():
    """Run all cases."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    print(scenes.data_note())
    cases = [clean, *broken.COPED_WITH, *broken.WARNED_OF]
    print_results(run(cases, args.draws, args.seed))
    cases = [broken.right_covariance, broken.other_filter]
    results = run([clean, *cases], args.draws, args.seed, n_epochs=5)
    print_cases("Mean error in mm with five epochs", results, cases, mean_error)


if __name__ == "__main__":
    main()
