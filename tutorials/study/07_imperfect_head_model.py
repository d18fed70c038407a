"""
================================
EEG with an imperfect head model
================================

An EEG cap never sits quite where the model has it, and its channels differ in gain.
The error that follows does not shrink with more trials. Calibration can remove it.
"""

# %%
# The model and the truth
# -----------------------
# The real cap has slipped by 8 degrees, and its gains are off by about 10 %.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")
rng = np.random.default_rng(0)

template = mb.datasets.load_template()
bem = template.make_bem("three")
info = template.make_info("biosemi64")
model = template.make_forward(info, bem=bem)

slipped = info.copy()
for channel in slipped["chs"]:
    rotation = mne.transforms.rotation(z=np.radians(8))
    channel["loc"][:3] = mne.transforms.apply_trans(rotation, channel["loc"][:3])
truth = template.make_forward(slipped, bem=bem)
truth["sol"]["data"] *= rng.normal(1, 0.1, (64, 1))

label = template.make_label("somatosensory", "lh")
inside = np.flatnonzero(np.isin(model["src"][0]["vertno"], label.vertices))
sources = rng.choice(inside, 6, replace=False)
recordings = [
    mb.datasets.simulate_epochs(info, truth, source, n_epochs=40, noise=0.3, rng=rng)
    for source in sources
]
window = {"tmin": 0.03, "tmax": 0.09}

# %%
# Calibrate on guide sources
# --------------------------
# A guide is a response whose source is known: a phantom's dipole, a stimulated depth
# electrode, or a well-mapped sensory response. Here there are 20, all over the cortex.
# ``criterion="beamsum"`` needs their positions and orientations, and no amplitudes.

places = rng.choice(model["nsource"], 20, replace=False)
guides = [
    mb.datasets.simulate_epochs(
        info, truth, place, n_epochs=1, noise=0.02, rng=rng
    ).average()
    for place in places
]
normals = np.concatenate([space["nn"][space["vertno"]] for space in model["src"]])
ones = np.ones(len(places))
known = mne.Dipole(0 * ones, model["source_rr"][places], ones, normals[places], ones)

calibrated = mb.calibrate(model, guides, known, criterion="beamsum", **window)

# %%
# The result is an :class:`mne.Forward`. We localize six other sources with and without
# it. The simulated brain is the template itself, so ``head_error`` is small.

search = mb.Sphere((-0.035, 0.005, 0.085), 0.055)
options = {"head_error": 0.003, **window}
figure, axes = plt.subplots(figsize=(5, 3), layout="constrained")
for name, forward, shift in [("Model", model, -0.2), ("Calibrated", calibrated, 0.2)]:
    results = [mb.mldf(epochs, forward, search, **options) for epochs in recordings]
    found = np.array([dipoles[0].pos[0] for _, dipoles in results])
    errors = 1e3 * np.linalg.norm(found - model["source_rr"][sources], axis=1)
    bars = axes.bar(np.arange(1, 7) + shift, errors, 0.4)
    bars.set_label(f"{name}: mean {errors.mean():.1f} mm")
    axes.bar_label(bars, fmt="%.0f")
axes.set(xlabel="Source", ylabel="Error (mm)")
axes.margins(y=0.4)
axes.legend()
plt.show()

# %%
# These are the first source's 50 % and 95 % credible regions after calibration. The
# searched sphere is outlined.

# sphinx_gallery_thumbnail_number = 2
stc, dipoles = results[0]
brain = mb.viz.plot_localization(
    stc, dipoles, calibrated, subjects_dir=template.subjects_dir
)

# %%
# Without guides
# --------------
# :func:`~mne_beamspace.saffire` can allow for a stated ``model_error``, and
# :func:`~mne_beamspace.self_calibrate` estimates the channels' gains from the recording
# itself. Neither can undo a slipped cap: one recording says little about a lead field.
