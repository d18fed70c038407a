"""The tutorial on MNE's sample data, run on a stand-in folder of the same layout."""

import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import error_mm, visible_source

TUTORIAL = Path(__file__).parents[1] / "tutorials" / "study" / "09_own_recording.py"


def write_subject(folder, template):
    shutil.copytree(template.subjects_dir / template.subject, folder)
    bem = template.make_bem("single")
    mne.write_bem_solution(folder / "bem" / "sample-5120-bem-sol.fif", bem)
    label = template.make_label("auditory", "rh")
    label.name, label.subject = "superiortemporal-rh", "sample"
    mne.write_labels_to_annot(
        [label], "sample", "aparc", subjects_dir=folder.parent, hemi="rh"
    )


def write_recording(folder, template, forward, source):
    folder.mkdir(parents=True)
    info, times = template.make_info(sfreq=150), np.arange(-45, 76) / 150
    wave = 60e-9 * pulse(times, 0.095, 0.04)
    epochs = mb.datasets.simulate_epochs(
        info, forward, source, wave, n_epochs=22, tmin=-0.3, tmax=0.5, rng=0
    )
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), info)
    triggers = np.tile(times == 0, (1, len(epochs)))
    stim = mne.io.RawArray(triggers, mne.create_info(["STI 014"], 150, "stim"))
    raw.add_channels([stim], force_update_info=True)
    raw.info["bads"] = [raw.ch_names[5]]
    raw.save(folder / "sample_audvis_filt-0-40_raw.fif")
    mne.write_trans(folder / "sample_audvis_raw-trans.fif", template.trans)


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_own_recording(display, template, forward, tmp_path, monkeypatch):
    source = visible_source(forward, (0.063, 0.011, 0.046), within=0.002)
    root = tmp_path / "MNE-sample-data"
    write_subject(root / "subjects" / "sample", template)
    write_recording(root / "MEG" / "sample", template, forward, source)
    monkeypatch.setenv("MNE_DATASETS_SAMPLE_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)

    names = runpy.run_path(str(TUTORIAL))
    plt.close("all")

    assert error_mm(names["dipoles"][0], forward["source_rr"][source]) < 10
    assert names["p_values"].data.min() < 0.01
    html = (tmp_path / "auditory-report.html").read_text("utf-8")
    assert "MNI position" in html and "95 % radius" in html
    assert "Fit at the sensors" in html
