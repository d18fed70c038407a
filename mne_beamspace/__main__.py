"""Localize a simulated response from few trials, and write a report."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import mne
import numpy as np

from mne_beamspace import datasets, viz
from mne_beamspace._core import Array
from mne_beamspace._methods.scans.api import mldf, music, mvb
from mne_beamspace._utils.html import html_table

_N_RUNS, _N_TRIALS = 5, 5
_WINDOW: dict[str, Any] = {"tmin": 0.03, "tmax": 0.09}
_LOCALIZERS: dict[str, Any] = {"MLDF": mldf, "MUSIC": music, "MVB": mvb}
_CAPTION = "Distance from the true source"


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the demo from the command line."""
    parser = argparse.ArgumentParser("python -m mne_beamspace", description=__doc__)
    parser.add_argument(
        "--out",
        type=Path,
        default="beamspace-demo",
        metavar="DIR",
        help="the folder for report.html (default: %(default)s)",
    )
    folder = parser.parse_args(arguments).out.expanduser()
    matplotlib.use("agg")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with mne.use_log_level("error"), warnings.catch_warnings():
            # The truth is known here, so the table says more than this warning.
            warnings.filterwarnings("ignore", ".*the rim of")
            _run(folder / "report.html")
    except (ImportError, OSError) as error:
        parser.exit(1, f"error: {error}\n")


def _run(fname: Path) -> None:
    _step(1, "Preparing the template head (kept for later runs)")
    subjects_dir = datasets.load_template().subjects_dir
    _step(2, "Simulating a somatosensory response in 306 MEG channels")
    experiment = datasets.simulate_experiment(n_epochs=_N_RUNS * _N_TRIALS, rng=0)
    forward, label = experiment.forward, experiment.label
    runs = [experiment.epochs[start::_N_RUNS] for start in range(_N_RUNS)]

    _step(3, f"Localizing it {_N_RUNS} times, each time from {_N_TRIALS} other trials")
    print(f"\n      {_CAPTION}")
    errors, first_run = {}, {}
    for name, localizer in _LOCALIZERS.items():
        results = [localizer(run, forward, label, **_WINDOW) for run in runs]
        positions = [dipoles[0].pos[0] for _, dipoles in results]
        errors[name] = _print_errors(name, positions, experiment.position)
        first_run[name] = results[0]
    region = mne.forward.restrict_forward_to_label(forward, label)
    positions = [_lcmv_peak(run, region) for run in runs]
    errors["MNE's LCMV"] = _print_errors("MNE's LCMV", positions, experiment.position)

    print()
    _step(4, "Drawing the report")
    title = f"A source from {_N_TRIALS} trials"
    report = mne.Report(title=title, subjects_dir=subjects_dir)
    report.add_html(html_table(_CAPTION, errors), "Accuracy", tags=("beamspace",))
    for name, (stc, dipoles) in first_run.items():
        viz.add_to_report(report, stc, dipoles, forward, title=f"{name}, first run")
    report.save(fname, open_browser=False, overwrite=True)
    print(f"\nOpen {fname.resolve()} in a browser.")


def _lcmv_peak(epochs: mne.BaseEpochs, forward: mne.Forward) -> Array:
    """Run MNE's beamformer as a careful user would, on shrunk covariances."""
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")
    data_cov = mne.compute_covariance(epochs, **_WINDOW, method="oas", rank="info")
    options = {"pick_ori": "max-power", "reduce_rank": True, "rank": "info"}
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, data_cov, 0.05, noise_cov, **options
    )
    stc = mne.beamformer.apply_lcmv(epochs.average().crop(**_WINDOW), filters)
    return forward["source_rr"][np.linalg.norm(stc.data, axis=1).argmax()]


def _print_errors(name: str, positions: list[Array], truth: Array) -> str:
    errors = 1e3 * np.linalg.norm(np.subtract(positions, truth), axis=1)
    each = ", ".join(f"{error:.1f}" for error in errors)
    text = f"{errors.mean():5.1f} mm on average ({each})"
    print(f"      {name:<11}{text}", flush=True)
    return text


def _step(number: int, message: str) -> None:
    print(f"[{number}/4] {message}", flush=True)


if __name__ == "__main__":
    main()
