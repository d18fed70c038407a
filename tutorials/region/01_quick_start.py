"""
============================
One source in a known region
============================

Ten trials of a touch to the right hand have been recorded with MEG. Where in the
left somatosensory cortex does the response arise?
"""

# %%
# The data
# --------
# You need three MNE objects: the ``Epochs``, a ``Forward``, and a ``Label`` for the
# region in which to look. Here they come from a simulation, so the answer is known.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

experiment = mb.datasets.simulate_experiment("somatosensory", n_epochs=10, rng=3)
epochs, forward, label = experiment.epochs, experiment.forward, experiment.label
subjects_dir = experiment.template.subjects_dir

figure = epochs.average().plot(picks="grad")

# %%
# Localize
# --------
# The response peaks at 60 ms. Give :func:`~mne_beamspace.mldf` the window around it,
# and leave the epochs uncropped, since it learns the noise from their whole length.
# There is no covariance to compute and no regularization to choose. The simulated head
# is the template itself, so we give the ``head_error`` of a person's own MRI.

options = {"tmin": 0.03, "tmax": 0.09, "head_error": 0.003}
stc, dipoles = mb.mldf(epochs, forward, label, verbose=True, **options)

# %%
# The fit works in a *beamspace*: the few field patterns that the region can produce.
# The log gives their number. A warning would tell you of too few data.
#
# Look at the result
# ------------------
# ``stc`` holds the probability of each point in the outlined region. The colours mark
# the *credible regions*, which hold the source with a probability of 50 % and 95 %.
# The arrow is the dipole.

brain = mb.viz.plot_localization(stc, dipoles, forward, subjects_dir=subjects_dir)

# %%
# The dipole is an :class:`mne.Dipole` with a row for each sample of the window. The
# simulated pulse had a height of 30 nAm, and the band shows the fit's 95 % limits.

dipole = dipoles[0]
error = np.linalg.norm(dipole.pos[0] - experiment.position)
print(f"{1e3 * error:.1f} mm from the true source")

figure, axes = plt.subplots(figsize=(5, 3), layout="constrained")
moment, limit = 1e9 * dipole.amplitude, 1e9 * dipole.conf["qlong"]
axes.plot(1e3 * dipole.times, moment)
axes.fill_between(1e3 * dipole.times, moment - limit, moment + limit, alpha=0.2)
axes.set(xlabel="Time (ms)", ylabel="Moment (nAm)")
plt.show()

# %%
# Leave the grid
# --------------
# So far the dipole sits on one of the forward's points. With the head model as
# ``bem``, it may move between them.

stc, dipoles = mb.mldf(epochs, forward, label, bem=experiment.bem, **options)
error = np.linalg.norm(dipoles[0].pos[0] - experiment.position)
print(f"{1e3 * error:.1f} mm from the true source")

# %%
# On the white surface the dipole is drawn at its true place in the fold.

brain = mb.viz.plot_localization(
    stc, dipoles, forward, subjects_dir=subjects_dir, surface="white"
)

# %%
# The results are plain MNE objects, so ``stc.save`` and ``dipole.plot_locations`` work.
# :doc:`/choosing` compares the other localizers.
