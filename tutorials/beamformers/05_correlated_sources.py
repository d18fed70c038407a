"""
===========================
Correlated auditory sources
===========================

A tone evokes nearly the same waveform in both auditory cortices. A beamformer takes
each source for interference to the other and cancels part of both. There are two ways
out.
"""

# %%
# The data
# --------
# Two sources with the very same time course.

# sphinx_gallery_thumbnail_number = 1
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
info = template.make_info("neuromag")
forward = template.make_forward(info)
left, right = (template.make_label("auditory", hemi) for hemi in ("lh", "rh"))

targets = [(-0.063, 0.011, 0.042), (0.063, 0.011, 0.046)]
sources = [np.linalg.norm(forward["source_rr"] - t, axis=1).argmin() for t in targets]
times = np.arange(-60, 91) / 300
wave = 30e-9 * np.exp(-(((times - 0.1) / 0.03) ** 2))
epochs = mb.datasets.simulate_epochs(
    info, forward, sources, wave, n_epochs=30, tmax=0.3, rng=0
)
epochs.apply_baseline()
window = {"tmin": 0.04, "tmax": 0.16}

# %%
# Fit both at once
# ----------------
# :func:`~mne_beamspace.nsefaloc` can count and place correlated sources, as can
# :func:`~mne_beamspace.find_sources`. The map shows evidence and not amplitude, so it
# is higher on the side that stands out more from the background.

stc, dipoles = mb.nsefaloc(epochs, forward, [left, right], n_dipoles="auto", **window)
for dipole in dipoles:
    error = np.linalg.norm(forward["source_rr"][sources] - dipole.pos[0], axis=1).min()
    print(f"{1e3 * error:.1f} mm from a source")

brain = mb.viz.plot_localization(
    stc, dipoles, forward, subjects_dir=template.subjects_dir
)

# %%
# Keep the other side out of the filter
# -------------------------------------
# If you want a beamformer's time course, name the region of the other source as
# ``suppress``. With unit gain and the cortical normal, the output is in A·m.

noise_cov = mne.compute_covariance(epochs, tmax=0)
data_cov = mne.compute_covariance(epochs, tmin=0)
oriented = mne.convert_forward_solution(forward, force_fixed=True)
vertex = forward["src"][0]["vertno"][sources[0]]

figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
axes.plot(1e3 * times, 1e9 * wave, "k--", label="Truth")
for name, suppress in {"LCMV": None, "LCMV, right side suppressed": right}.items():
    filters = mb.make_lcmv(
        epochs.info,
        oriented,
        data_cov,
        noise_cov=noise_cov,
        label=left,
        weight_norm=None,
        suppress=suppress,
    )
    course = mne.beamformer.apply_lcmv(epochs.average(), filters)
    axes.plot(1e3 * times, 1e9 * course.data[course.lh_vertno == vertex][0], label=name)
axes.set(xlabel="Time (ms)", ylabel="Moment of the left source (nAm)")
axes.legend(loc="upper left")
plt.show()
