"""
==================
Your own recording
==================

From a raw FIF file and a FreeSurfer subject to a report. The example is the response to
20 tones in the left ear, from MNE's ``sample`` data set.

This script downloads nothing, and the page shows its results only if the data set was
on disk when the site was built. ``mne.datasets.sample.data_path()`` fetches it.
"""

# %%
# The files
# ---------
# For your own data, change this block. You need the recording, the coregistration
# (:func:`mne.gui.coregistration`), and a subject that has been through ``recon-all``,
# with a BEM solution (:func:`mne.make_bem_model`, :func:`mne.make_bem_solution`).

from pathlib import Path

import mne

import mne_beamspace as mb

mne.set_log_level("warning")

root = mne.get_config(
    "MNE_DATASETS_SAMPLE_PATH", mne.get_config("MNE_DATA", "~/mne_data")
)
data_path = Path(root).expanduser() / "MNE-sample-data"

subject, subjects_dir = "sample", data_path / "subjects"
raw_fname = data_path / "MEG" / "sample" / "sample_audvis_filt-0-40_raw.fif"
trans_fname = data_path / "MEG" / "sample" / "sample_audvis_raw-trans.fif"
bem_fname = subjects_dir / subject / "bem" / "sample-5120-bem-sol.fif"
event_id, window = 1, {"tmin": 0.06, "tmax": 0.13}

# %%
# Epochs
# ------
# Clean the data as you always do. Bad channels, projectors and rank that was lost to
# Maxwell filtering or ICA need no further care. Keep the epochs longer than the window,
# since the noise is learnt from their whole length.

raw = mne.io.read_raw_fif(raw_fname)
events = mne.find_events(raw, stim_channel="STI 014")
reject = {"grad": 4000e-13, "mag": 4e-12}
epochs = mne.Epochs(
    raw, events, event_id, -0.2, 0.4, picks="meg", reject=reject, preload=True
)[:20]
figure = epochs.average().plot()

# %%
# Forward and region
# ------------------
# Compute the forward on the whole cortex, and leave it whole: the sources beyond the
# region tell the localizer what else may be active. Choose the region generously.

src = mne.setup_source_space(subject, "ico4", subjects_dir=subjects_dir, add_dist=False)
forward = mne.make_forward_solution(epochs.info, trans_fname, src, bem_fname, eeg=False)
labels = mne.read_labels_from_annot(
    subject,
    "aparc",
    hemi="rh",
    regexp="superiortemporal|transversetemporal|supramarginal|insula",
    subjects_dir=subjects_dir,
)

# %%
# Test, localize, resample
# ------------------------

_, p_values = mb.permutation_test(epochs, forward, labels, rng=0, **window)
stc, dipoles = mb.mldf(epochs, forward, labels, verbose=True, **window)
scatter = mb.bootstrap(epochs, forward, labels, n_resamples=200, rng=0, **window)
print(f"p = {p_values.data.min():.3f}, 95 % radius {1e3 * scatter.radius():.1f} mm")

# sphinx_gallery_thumbnail_number = 2
brain = mb.viz.plot_localization(
    stc, dipoles, forward, subjects_dir=subjects_dir, bootstrap=scatter
)

# %%
# The report
# ----------
# One file shows the data, the fit at the sensors, the source with its credible regions
# and MNI position, and every warning.

report = mne.Report(title=f"Subject {subject}", subjects_dir=subjects_dir)
mb.viz.add_to_report(
    report,
    stc,
    dipoles,
    forward,
    inst=epochs,
    title="Left ear",
    bootstrap=scatter,
    p_values=p_values,
)
fname = report.save("auditory-report.html", open_browser=False, overwrite=True)
