"""
============================
Extended sources, as patches
============================

When several square centimetres of cortex are active, a dipole tells you little of
their extent. A test over patches finds the area, and an image shows the currents in it.
"""

# %%
# The data
# --------
# All sources within 12 mm of a point, along the cortex, share 60 nAm.

import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
subjects_dir = template.subjects_dir
info = template.make_info("neuromag")
forward = template.make_forward(info)
label = template.make_label("somatosensory", "lh")

vertices = forward["src"][0]["vertno"]
center = np.linalg.norm(forward["source_rr"] - (-0.042, 0.008, 0.09), axis=1).argmin()
(active,) = mne.grow_labels(template.subject, vertices[center], 12, 0, subjects_dir)
sources = np.flatnonzero(np.isin(vertices, active.vertices))
times = np.arange(-60, 61) / 300
wave = 60e-9 / len(sources) * np.exp(-(((times - 0.06) / 0.015) ** 2))
epochs = mb.datasets.simulate_epochs(info, forward, sources, wave, n_epochs=40, rng=0)
window = {"tmin": 0.03, "tmax": 0.09}

# %%
# Find the patch
# --------------
# :func:`~mne_beamspace.make_patches` covers the region with overlapping discs, which
# follow the surface and never jump across a sulcus. Any list of labels would do.

patches = mb.make_patches(forward, label, area=590e-6)
stc, patch = mb.patch_glrt(epochs, forward, patches, **window)

share = np.isin(active.vertices, patch.vertices).mean()
print(f"The best of {len(patches)} patches holds {share:.0%} of the active area")

# %%
# Each source is coloured by the log odds of the best patch that holds it. Neighbouring
# patches explain much of a strong response too, so we colour only the top of the range.
# The winner is outlined in turquoise.

top = stc.data.max()
brain = mb.viz.plot_localization(
    stc, None, forward, subjects_dir=subjects_dir, patches=patch, clim=(0.95 * top, top)
)

# %%
# Look inside it
# --------------
# :func:`~mne_beamspace.image_patch` estimates the moments within the patch, drawn here
# at their peak. Warm colours are currents out of the cortex. The turquoise line
# is now the truly active area. Many arrangements of current give nearly the same field,
# so trust the patch more than the detail within it.

image, evoked = mb.image_patch(epochs, forward, patch, **window)
brain = mb.viz.plot_localization(
    image, None, forward, subjects_dir=subjects_dir, patches=active
)

# %%
# ``evoked`` is the patch's share of the sensor signal.

figure = evoked.plot(picks="grad")
