"""
===================================
No region, many subjects, a cluster
===================================

With no hypothesis of where to look, scan the whole brain. Then do so for a group,
in parallel.
"""

# %%
# One subject
# -----------
# :func:`~mne_beamspace.scan_brain` covers the brain with small regions, or *tiles*, and
# then refits around what it has found.

import joblib
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")
rng = np.random.default_rng(0)

template = mb.datasets.load_template()
subjects_dir = template.subjects_dir
info = template.make_info("ctf151")
forward = template.make_forward(info)
positions = forward["source_rr"]
window = {"tmin": 0.03, "tmax": 0.09}

targets = [(-0.042, 0.008, 0.09), (0.045, -0.035, 0.045)]
sources = [np.linalg.norm(positions - target, axis=1).argmin() for target in targets]
times = np.arange(-60, 61) / 300
waves = 50e-9 * np.exp(-(((times - [[0.05], [0.07]]) / 0.012) ** 2))
epochs = mb.datasets.simulate_epochs(info, forward, sources, waves, rng=rng)

stc, dipoles = mb.scan_brain(epochs, forward, n_dipoles=2, **window)
for dipole in dipoles:
    error = np.linalg.norm(positions[sources] - dipole.pos[0], axis=1).min()
    print(f"{1e3 * error:.1f} mm from a source")

brain = mb.viz.plot_localization(stc, dipoles, forward, subjects_dir=subjects_dir)

# %%
# A group
# -------
# Our four subjects share the template's anatomy. Each has a source of their own within
# 12 mm of the same spot. With joblib, the subjects run in separate processes.

nearby = np.flatnonzero(np.linalg.norm(positions - targets[0], axis=1) < 0.012)
group = [
    mb.datasets.simulate_epochs(info, forward, source, waves[0], rng=rng)
    for source in rng.choice(nearby, 4, replace=False)
]
scan = joblib.delayed(mb.scan_brain)
results = joblib.Parallel(n_jobs=2)(
    scan(epochs, forward, strategy="coarse_to_fine", verbose=False, **window)
    for epochs in group
)

for number, (_, dipoles) in enumerate(results, 1):
    mni = mne.head_to_mni(
        dipoles[0].pos[0], template.subject, template.trans, subjects_dir
    )
    print(f"Subject {number}: MNI {mni.round()} mm")

# %%
# A map's height grows with the strength of the response, so scale each before you
# average them. With real subjects, first bring the maps to one brain with
# :func:`mne.compute_source_morph`, after :func:`~mne_beamspace.expand` if they cover
# only a region.

average = sum(stc / stc.data.max() for stc, _ in results) / len(results)
brain = mb.viz.plot_localization(average, None, forward, subjects_dir=subjects_dir)

# %%
# On a cluster
# ------------
# The loop above, and the ``n_jobs`` of ``bootstrap`` and ``permutation_test``, go
# wherever joblib sends them. Only the tiles of one ``scan_brain`` stay on one machine,
# where they share the forward. For a Dask cluster, change the backend:
#
# .. code-block:: python
#
#    from dask.distributed import Client
#
#    with Client(scheduler_address), joblib.parallel_config(backend="dask"):
#        scatter = mb.bootstrap(epochs, forward, label, n_jobs=-1, rng=0, **window)
#
# Compute nodes seldom have a display. :func:`~mne_beamspace.viz.add_to_report` needs
# none, and neither does ``plot_localization`` with ``backend="matplotlib"``.
