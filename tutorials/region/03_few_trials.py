"""
=======================================
Few trials: accuracy and its confidence
=======================================

A patient may tolerate only a few stimuli. How close does a fit come with so few, and
how can you tell when the truth is unknown?
"""

# %%
# Against MNE's beamformer
# ------------------------
# We record a weak response 60 times, and cut the recording into six runs of ten trials.

# sphinx_gallery_thumbnail_number = 3
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

experiment = mb.datasets.simulate_experiment(n_epochs=60, amplitude=10e-9, rng=3)
forward, label = experiment.forward, experiment.label
subjects_dir = experiment.template.subjects_dir
runs = [experiment.epochs[start : start + 10] for start in range(0, 60, 10)]
window = {"tmin": 0.03, "tmax": 0.09}

# %%
# MNE's LCMV gets the same region and window, and regularized covariances.

region = mne.forward.restrict_forward_to_label(forward, label)


def lcmv(epochs):
    """Find the peak of MNE's beamformer."""
    shrunk = {"method": "oas", "rank": "info", "verbose": "error"}
    noise_cov = mne.compute_covariance(epochs, tmax=0, **shrunk)
    data_cov = mne.compute_covariance(epochs, **window, **shrunk)
    options = {"pick_ori": "max-power", "reduce_rank": True, "rank": "info"}
    filters = mne.beamformer.make_lcmv(
        epochs.info, region, data_cov, 0.05, noise_cov, **options
    )
    stc = mne.beamformer.apply_lcmv(epochs.average().crop(**window), filters)
    return region["source_rr"][np.linalg.norm(stc.data, axis=1).argmax()]


def mldf(epochs):
    """Find the dipole in beamspace."""
    _, dipoles = mb.mldf(epochs, forward, label, **window)
    return dipoles[0].pos[0]


figure, axes = plt.subplots(figsize=(5, 3), layout="constrained")
for name, locate, marker in [("MLDF", mldf, "o"), ("MNE's LCMV", lcmv, "x")]:
    errors = [1e3 * np.linalg.norm(locate(run) - experiment.position) for run in runs]
    axes.plot(
        range(1, 7), errors, marker, label=f"{name}: mean {np.mean(errors):.1f} mm"
    )
axes.margins(y=0.3)
axes.set(xlabel="Run", ylabel="Error (mm)", ylim=(0, None))
axes.legend()
plt.show()

# %%
# The response is so weak that ``mldf`` warns of a position that the data do not settle.
# Six runs of one source are only an illustration. :doc:`/benchmarks` compares the
# methods over many sources.
#
# Is there a response at all?
# ---------------------------
# Noise alone also has a best position, so ask this first.
# :func:`~mne_beamspace.permutation_test` flips the signs of whole epochs, and its
# p-values allow for searching the region. The time before the stimulus is a control.

epochs = experiment.epochs[:20]
for tmin, tmax in [(0.03, 0.09), (-0.09, -0.03)]:
    _, p_values = mb.permutation_test(
        epochs, forward, label, tmin=tmin, tmax=tmax, rng=0
    )
    print(f"{tmin:+.2f} to {tmax:+.2f} s: p = {p_values.data.min():.3f}")

# %%
# How far can the position be trusted?
# ------------------------------------
# :func:`~mne_beamspace.bootstrap` fits many random draws of the epochs, or *resamples*.
# Their scatter gives a confidence radius, which we compare with the true error.

scatter = mb.bootstrap(epochs, forward, label, n_resamples=200, rng=0, **window)
error = np.linalg.norm(scatter.center - experiment.position)
print(f"95 % radius {1e3 * scatter.radius():.1f} mm, true error {1e3 * error:.1f} mm")
figure = scatter.plot()
scatter

# %%
# The dots are the resamples, and the colours the 50 % and 95 % credible regions. Two
# banks of a fold are close in the head, but far apart on the inflated cortex. The
# simulated head is the template itself, so ``head_error`` is small. With so faint a
# response, some resamples stray well beyond the regions.

stc, dipoles = mb.mldf(epochs, forward, label, head_error=0.003, **window)
brain = mb.viz.plot_localization(
    stc, dipoles, forward, subjects_dir=subjects_dir, bootstrap=scatter
)

# %%
# How many trials would have been enough?
# ---------------------------------------
# Smaller resamples of a pilot recording show how a shorter one would scatter.

counts = [3, 5, 10, 20]
options = {"n_resamples": 100, "rng": 0, **window}
curve = [
    mb.bootstrap(experiment.epochs, forward, label, n_epochs=n, **options)
    for n in counts
]
figure = mb.viz.plot_consistency(counts, curve)
