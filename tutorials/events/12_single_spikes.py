"""
=======================
A dipole for each spike
=======================

Epilepsy centres fit each interictal spike by itself, and judge the cluster. This
tutorial goes from a ``Raw`` with marked spikes to such a cluster and a table.

.. warning::

   This is research software, not a medical device. Do not base diagnosis or treatment
   on it.
"""

# %%
# The recording
# -------------
# We simulate MEG with nine spikes from a temporal focus and three from a parietal one,
# each followed by a slow wave. The last mark is a mistake, with no spike under it.

import mne
import numpy as np
import pandas as pd

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
info = template.make_info("neuromag")
forward = template.make_forward(info)
foci = np.array([(-0.052, 0.02, 0.04), (-0.04, -0.02, 0.085)])
points = foci[[0, 0, 0, 1] * 3] + np.random.default_rng(0).normal(0, 0.003, (12, 3))
sources = [np.linalg.norm(forward["source_rr"] - p, axis=1).argmin() for p in points]

marks = np.arange(1.0, 14.0)
lags = np.arange(14 * 300 + 1) / 300 - marks[:-1, None]
waves = np.exp(-((lags / 0.018) ** 2)) - 0.4 * np.exp(-(((lags - 0.13) / 0.07) ** 2))
recording = mb.datasets.simulate_epochs(
    info, forward, sources, 200e-9 * waves, n_epochs=1, tmin=0, tmax=14, rng=0
)
raw = mne.io.RawArray(recording.get_data()[0], recording.info)
raw.set_annotations(mne.Annotations(marks, 0, "spike"))

# %%
# Fit the spikes
# --------------
# Your own recording starts here. Cut generous epochs, since the noise is learnt from
# their quiet stretches, and keep the window to the spike itself.

events, event_id = mne.events_from_annotations(raw, regexp="spike")
epochs = mne.Epochs(raw, events, event_id, -0.6, 0.4, baseline=None, preload=True)
stc, dipoles = mb.fit_events(epochs, forward, tmin=-0.02, tmax=0.02)

# %%
# The table
# ---------
# Each row describes a spike at its peak. ``gof`` is the percentage of the whitened
# field that the dipole explains, and the limit is the widest of its three 95 %
# confidence limits. Both give the false mark away. If all limits are wide, give a
# region, or localize the average.

peaks = [dipole.copy().crop(0, 0) for dipole in dipoles]
table = pd.DataFrame([1e3 * peak.pos[0] for peak in peaks], columns=["x", "y", "z"])
table.insert(0, "time (s)", epochs.events[:, 0] / raw.info["sfreq"])
table["moment (nAm)"] = [1e9 * peak.amplitude[0] for peak in peaks]
table["gof (%)"] = [peak.gof[0] for peak in peaks]
table["limit (mm)"] = [
    1e3 * max(peak.conf[axis][0] for axis in ("depth", "long", "trans"))
    for peak in peaks
]
print(table.round().astype(int).to_string())

# %%
# The clusters
# ------------
# We draw the dipoles with narrow limits. A dot grows with the number of spikes that
# share its point. It marks the centre of a discharge, not its extent.
# ``mb.viz.add_to_report(report, stc, dipoles)`` reports them all.

clear = [peak for peak, limit in zip(peaks, table["limit (mm)"]) if limit < 20]
brain = mb.viz.plot_localization(
    None, clear, forward, subjects_dir=template.subjects_dir
)
