"""
=====================
Designing a beamspace
=====================

A beamspace is the set of field patterns that a region can produce. Design one yourself
to see what it keeps, to shut out another region, or to reuse it.
"""

# %%
# How many dimensions does a region need?
# ---------------------------------------
# The design needs the sensors, the forward and the region, and no data.

# sphinx_gallery_thumbnail_number = 2
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
info = template.make_info("neuromag")
forward = template.make_forward(info)
left = template.make_label("auditory", "lh")

beamspace = mb.make_beamspace(info, forward, left)
beamspace

# %%
# The error is the share of the region's lead-field energy that is lost. It falls
# steeply with the dimension, and the default stops at 0.1 %. The whole cortex needs
# several times as many dimensions as one auditory area.

figure, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained", sharey=True)
beamspace.plot(axes=axes[0], show=False)
mb.make_beamspace(info, forward).plot(axes=axes[1], show=False)
axes[0].set_title("Left auditory cortex")
axes[1].set_title("Whole cortex")
plt.show()

# %%
# What passes?
# ------------
# The gain is the share of each source's energy that gets through. It is 1 in the
# region and falls off slowly: a beamspace alone does not shut out other sources.

brain = mb.viz.plot_gain(beamspace, forward, subjects_dir=template.subjects_dir)

# %%
# Shutting out a region
# ---------------------
# ``suppress`` trades part of the region's energy for a deep null elsewhere, here
# on the auditory cortex of the other side.

right = template.make_label("auditory", "rh")
one_sided = mb.make_beamspace(info, forward, left, suppress=right)
for name, design in {"plain": beamspace, "suppressing": one_sided}.items():
    leak = design.gain(forward).in_label(right).data.mean()
    print(
        f"{name:12} {design.n_components} dimensions, loses {design.error:.2%} "
        f"on the left, passes {leak:.2%} on the right"
    )

brain = mb.viz.plot_gain(one_sided, forward, subjects_dir=template.subjects_dir)

# %%
# Keep it and use it
# ------------------
# A beamspace remembers its region, so the localizer needs no label. Channels are
# matched by name.

with tempfile.TemporaryDirectory() as folder:
    fname = Path(folder) / "auditory-beamspace.h5"
    beamspace.save(fname)
    beamspace = mb.read_beamspace(fname)

source = np.linalg.norm(forward["source_rr"] - (-0.052, 0.01, 0.05), axis=1).argmin()
epochs = mb.datasets.simulate_epochs(info, forward, source, n_epochs=60, rng=0)
stc, dipoles = mb.mldf(epochs, forward, beamspace=beamspace, tmin=0.03, tmax=0.09)
error = np.linalg.norm(dipoles[0].pos[0] - forward["source_rr"][source])
print(f"{dipoles[0].name}: {1e3 * error:.1f} mm from the source")

# %%
# ``transform`` gives the reduced data as an array, for a decoder or any other use.

print(epochs.get_data().shape, "->", beamspace.transform(epochs).shape)
