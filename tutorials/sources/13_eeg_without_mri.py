"""
=================================
From an EEG file to a named place
=================================

Standard channel names and events are enough. A template stands in for the MRI.
"""

# %%
# The file
# --------
# We simulate 30 responses of the left hand area, and save them as an amplifier would:
# continuous, with padded names, no positions, and one dead electrode.

import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info([name.ljust(4, ".") for name in names], 250, "eeg")
head = mb.make_template_forward(info)
hand = np.linalg.norm(head["source_rr"] - (-0.04, 0.005, 0.095), axis=1).argmin()
trials = mb.datasets.simulate_epochs(
    info, head, hand, n_epochs=30, tmin=-0.5, tmax=0.496, noise=0.3, rng=0
)
raw = mne.io.RawArray(np.hstack(trials.get_data()), info)
raw.apply_function(lambda signal: 0.01 * signal, picks="P4..")
raw.set_annotations(mne.Annotations(np.arange(30) + 0.5, 0, "touch"))
scratch = tempfile.TemporaryDirectory()
fname = Path(scratch.name) / "touch-raw.fif"
saved = raw.save(fname)

# %%
# In Python
# ---------
# The dead electrode is left out, with a warning. The radius is wide because the
# template is someone else's brain, and so the source may lie in several gyri.

epochs = mne.Epochs(mne.io.read_raw(fname), event_id="touch", tmin=-0.3, tmax=0.2)
model = mb.find_sources(epochs, tmin=0.03, tmax=0.09)
print(model.mni.round())
for name, probability in model.anatomy[0][:4]:
    print(f"{probability:.2f}  {name}")
figure = model.plot()

# %%
# On the command line
# -------------------
# ``mne-beamspace``, here called as ``python -m mne_beamspace``, takes the same steps
# and writes a report, the model and a table.

command = [sys.executable, "-m", "mne_beamspace", fname.name, "--event", "touch"]
command += ["--tmin", "0.03", "--tmax", "0.09", "--out", "results"]
print(subprocess.check_output(command, cwd=scratch.name, text=True))
scratch.cleanup()
