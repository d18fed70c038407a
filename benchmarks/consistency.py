"""How consistently real visual responses are localized from few epochs.

Run as ``python -m benchmarks.consistency [--draws N] [--methods ...]``.
"""

import argparse
import warnings
from itertools import product

import mne
import numpy as np

import mne_beamspace as mb

from . import scenes
from .tables import print_table

_METHODS = ("mldf", "music", "mvb")
_EPOCHS = (5, 15, 59)
_SPANS = {
    "Window": {"tmin": 0.14, "tmax": 0.185},
    "One sample": {"tmin": 0.165, "tmax": 0.165},
}
_SPACES = {
    "beamspace": {"noise_cov": "window"},
    "sensors": {"noise_cov": "window", "beamspace": None},
    "default": {},
}


def recordings():
    """Yield the name, epochs and forward of each subject, or of a simulated one."""
    if not scenes.HAS_DATA:
        info, forward, _, _ = scenes.setup("eeg")
        source = np.linalg.norm(forward["source_rr"] - [0.045, -0.05, 0.04], axis=1)
        epochs = mb.datasets.simulate_epochs(
            info, forward, int(source.argmin()), n_epochs=max(_EPOCHS), rng=0
        )
        yield "Simulated subject", epochs.shift_time(0.105), forward
        return
    template, forward = mb.datasets.load_template(), None
    for subject in (1, 2, 3):
        epochs = mne.read_epochs(scenes.DATA / "vep" / f"subject{subject}-epo.fif")
        if forward is None:  # all have the same electrodes
            forward = template.make_forward(epochs.info, bem=template.make_bem("three"))
        yield f"Subject {subject}", epochs, forward


def consistency(*inputs, **options):
    """Format the share within 1 cm of the centre, and the median distance from it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        warnings.filterwarnings("error", "A resample holds about")
        try:
            boot = mb.bootstrap(*inputs, rng=0, **options)
        except (RuntimeWarning, ValueError) as error:
            if "noise samples" not in str(error):
                raise
            return "n/a"
    scatter = np.median(np.linalg.norm(boot.dipoles.pos - boot.center, axis=1))
    return f"{100 * boot.fraction_within():.0f} ({1e3 * scatter:.0f})"


def main():
    """Print a table for each subject."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="resamples in a cell")
    parser.add_argument("--methods", nargs="+", choices=_METHODS, default=_METHODS)
    args = parser.parse_args()
    mne.set_log_level("error")
    print(scenes.data_note())
    label = scenes.make_label("occipitotemporal", "rh")
    cells = list(product(_SPANS, _EPOCHS))
    for name, epochs, forward in recordings():
        rows = []
        for method, space in product(args.methods, _SPACES):
            options = {"method": method, "n_resamples": args.draws, **_SPACES[space]}
            row = [
                consistency(
                    epochs, forward, label, n_epochs=n, **_SPANS[span], **options
                )
                for span, n in cells
            ]
            rows.append([f"{method.upper()}, {space}", *row])
        print_table(name, ["Method", *(f"{span}, {n}" for span, n in cells)], rows)


if __name__ == "__main__":
    main()
