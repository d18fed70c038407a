"""
===================================
No region, many subjects, a cluster
===================================

With no hypothesis of where to look, scan the whole brain. Then find what a group
shares.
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
# Of our ten people, eight have a fainter source of their own within 15 mm of the same
# spot. With joblib, they are fitted in separate processes.

nearby = np.flatnonzero(np.linalg.norm(positions - targets[0], axis=1) < 0.015)
people = [
    mb.datasets.simulate_epochs(info, forward, source, size * waves[0], rng=rng)
    for source, size in zip(rng.choice(nearby, 10), [0.4] * 8 + [0] * 2)
]
fit = joblib.delayed(mb.find_sources)
models = joblib.Parallel(n_jobs=2)(
    fit(epochs, forward, verbose=False, **window) for epochs in people
)
print("Sources in each person:", [len(model.dipoles) for model in models])

# %%
# :func:`~mne_beamspace.find_group_sources` multiplies their evidence, so include those
# in whom nothing was found. It also takes the files of ``model.save``, and a
# ``subjects_dir`` for people with their own MRI.

group = mb.find_group_sources(models)
print(group)
figure = group.plot()

# %%
# The group also refines each person's own place. Finding nothing hardly rules out a
# faint source, so even the last two people, who have none, may well seem to have it.

group.members[0].round(2)

# %%
# On a cluster
# ------------
# The fits above, and the ``n_jobs`` of ``bootstrap`` and ``permutation_test``, go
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
