"""
==================================
Find all the sources of a response
==================================

You seldom know how many sources a response has, or where to look for them.
:func:`~mne_beamspace.find_sources` needs only the data, a forward and a window.
"""

# %%
# The data
# --------
# Twenty trials hold three sources. The two in the temporal lobes have the same time
# course, which would make a beamformer cancel them.

import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
info = template.make_info("neuromag")
forward = template.make_forward(info)

targets = [(-0.063, 0.011, 0.042), (0.063, 0.011, 0.046), (-0.04, 0.005, 0.095)]
sources = [np.linalg.norm(forward["source_rr"] - t, axis=1).argmin() for t in targets]
times = np.arange(-60, 61) / 300
latencies = np.array([[0.1], [0.1], [0.06]])
waves = 50e-9 * np.exp(-(((times - latencies) / 0.02) ** 2))
epochs = mb.datasets.simulate_epochs(info, forward, sources, waves, rng=0)

# %%
# How many, and where
# -------------------
# Each source has a probability of being there, and a radius within which it lies with
# a probability of 95 %. On a template, the radii allow for a brain that is not the
# person's. Here the template is the true head, so we give the ``head_error`` of a
# person's own MRI.

model = mb.find_sources(epochs, forward, tmin=0.03, tmax=0.14, head_error=0.003)
print(model)
figure = model.plot()

# %%
# On the cortex, each source has its 50 % and 95 % credible regions.

figure = mb.viz.plot_localization(
    model.stc,
    model.dipoles,
    forward,
    subjects_dir=template.subjects_dir,
    backend="matplotlib",
)

# %%
# The simulated sources lie on the forward's points, so a fit can hit them exactly.

for dipole, radius in zip(model.dipoles, model.radius()):
    error = np.linalg.norm(forward["source_rr"][sources] - dipole.pos[0], axis=1).min()
    print(f"{dipole.name}: {1e3 * error:.0f} mm off, radius {1e3 * radius:.0f} mm")

# %%
# Time courses
# ------------
# The sources can be followed beyond the window, in single trials, or in another
# recording from the same channels.

figure = model.time_courses(epochs.average()).plot(picks="all")

# %%
# When there is nothing
# ---------------------
# A dipole fit always returns a dipole. Before the stimulus, this returns none.

print(mb.find_sources(epochs, forward, tmin=-0.06, tmax=0))
