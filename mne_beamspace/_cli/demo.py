"""Find two simulated sources from a few trials, and write a report."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from mne_beamspace import datasets, viz
from mne_beamspace._cli.analysis import announce
from mne_beamspace._core import Array
from mne_beamspace._core.credible import HEAD_ERROR
from mne_beamspace._draw.positions import draw_answers
from mne_beamspace._methods.sources.api import find_sources
from mne_beamspace._utils.html import html_grid
from mne_beamspace.datasets._simulation import off_grid_sources, pulse

_N_TRIALS = 5
_WINDOW: dict[str, Any] = {"tmin": 0.03, "tmax": 0.12}
_CAPTION = "Distance from each true source to the nearest estimate"


def run_demo(folder: Path) -> None:
    """Run the demo, and write its report into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    fname = folder / "report.html"
    announce(1, "Preparing the template head (kept for later runs)")
    subjects_dir = datasets.load_template().subjects_dir
    announce(2, f"Simulating {_N_TRIALS} trials with two sources, in 306 MEG channels")
    epochs, forward, truth = _simulate()

    announce(3, "Searching the whole brain, with find_sources and with MNE's rap_music")
    # The true head is the template here, so that it needs no allowance of its own.
    model = find_sources(epochs, forward, head_error=HEAD_ERROR, **_WINDOW)
    answers = {
        "find_sources, told nothing": _positions(model.dipoles),
        "MNE's rap_music, told of two": _positions(_rap_music(epochs, forward)),
    }
    rows = [[name, *_errors(found, truth)] for name, found in answers.items()]
    print(f"\n{model}\n\n{_CAPTION}:")
    for name, *errors in rows:
        print(f"  {name:<30}{', '.join(errors)}")

    print()
    announce(4, "Drawing the report")
    title = f"Two sources from {_N_TRIALS} trials"
    report = mne.Report(title=title, subjects_dir=subjects_dir)
    viz.add_to_report(report, model, title="find_sources")
    place = {"section": "Truth and estimates", "tags": ("beamspace",)}
    header = ["", "Left hand area", "Right auditory cortex"]
    report.add_html(html_grid(_CAPTION, header, rows), "Errors", **place)
    figure, points = Figure(dpi=110, layout="constrained"), forward["source_rr"]
    draw_answers(figure, {"Truth": truth} | answers, points)
    report.add_figure(figure, "Positions", **place)
    report.save(fname, open_browser=False, overwrite=True)
    print(f"\nOpen {fname.resolve()} in a browser.")


def _simulate() -> tuple[mne.BaseEpochs, mne.Forward, Array]:
    """Add a later auditory source to a somatosensory one. Neither is on the grid."""
    first = datasets.simulate_experiment(n_epochs=_N_TRIALS, rng=0)
    info, times, template = first.epochs.info, first.epochs.times, first.template
    label = template.make_label("auditory", "rh")
    positions, fields = off_grid_sources(
        info, first.forward, label, first.bem, template.trans
    )
    second = np.random.default_rng(0).integers(len(positions))
    response = np.outer(fields[second], 35e-9 * pulse(times, 0.09, 0.03))
    data = first.epochs.get_data() + response
    epochs = mne.EpochsArray(data, info, tmin=times[0], baseline=(None, 0))
    return epochs, first.forward, np.array([first.position, positions[second]])


def _rap_music(epochs: mne.BaseEpochs, forward: mne.Forward) -> list[mne.Dipole]:
    """Run MNE's scan as a careful user would, on a shrunk covariance."""
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")
    evoked = epochs.average().crop(**_WINDOW)
    return mne.beamformer.rap_music(evoked, forward, noise_cov, n_dipoles=2)


def _positions(dipoles: list[mne.Dipole]) -> Array:
    return np.reshape([dipole.pos[0] for dipole in dipoles], (-1, 3))


def _errors(found: Array, truth: Array) -> list[str]:
    distances = cdist(truth, found).min(axis=1, initial=np.inf)
    return [f"{1e3 * distance:.1f} mm" for distance in distances]
