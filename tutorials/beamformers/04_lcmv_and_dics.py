"""
==================================
Moving an LCMV or DICS script over
==================================

A 20 Hz rhythm grows after the stimulus, with a new phase in every trial. A beamformer
finds it by contrasting the power with that of the baseline. To do so in beamspace,
change the one line that makes the filter.
"""

# %%
# The data
# --------
# Twelve trials, and a volume grid of 8 mm.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
info = template.make_info("ctf151", sfreq=200)
forward = template.make_forward(info, 0.008)
source = np.linalg.norm(forward["source_rr"] - (-0.05, 0.01, 0.07), axis=1).argmin()
truth = forward["source_rr"][source]

rng = np.random.default_rng(0)
times = np.arange(-100, 101) / 200
span = {"tmin": -0.5, "tmax": 0.5}
epochs = mb.datasets.simulate_epochs(
    info, forward, source, 0 * times, n_epochs=12, rng=rng, **span
)
phases = rng.uniform(0, 2 * np.pi, (len(epochs), 1, 1))
bursts = 30e-9 * (times > 0) * np.sin(2 * np.pi * 20 * times + phases)
field = forward["sol"]["data"][:, [3 * source + 1]]  # of a current towards the nose
epochs = mne.EpochsArray(
    epochs.get_data() + field * bursts, info, tmin=-0.5, baseline=(None, 0)
)


def report(name, stc):
    """Print how far a map's peak is from the source."""
    peak = forward["src"][0]["rr"][stc.get_peak(mode="pos")[0]]
    print(f"{name}: peak {1e3 * np.linalg.norm(peak - truth):.0f} mm from the source")


# %%
# LCMV
# ----
# One filter is made from both intervals, and applied to each by MNE's own functions.

baseline_cov = mne.compute_covariance(epochs, tmin=-0.45, tmax=-0.05)
active_cov = mne.compute_covariance(epochs, tmin=0.05, tmax=0.45)
common_cov = baseline_cov + active_cov

for name, module in {"MNE": mne.beamformer, "Beamspace": mb}.items():
    filters = module.make_lcmv(
        epochs.info,
        forward,
        common_cov,
        reg=0.05,
        pick_ori="max-power",
        reduce_rank=True,
    )
    baseline = mne.beamformer.apply_lcmv_cov(baseline_cov, filters)
    active = mne.beamformer.apply_lcmv_cov(active_cov, filters)
    contrast = (active - baseline) / baseline
    report(name, contrast)

# %%
# One recording cannot rank the two; see :doc:`/benchmarks`. A volume map is drawn on
# the subject's MRI.


def plot(stc):
    """Draw a contrast, and name its colour bar."""
    figure = mb.viz.plot_localization(
        stc, None, forward, subjects_dir=template.subjects_dir, show=False
    )
    figure.axes[-1].set_ylabel("Change of power (% of baseline)")
    plt.show()


plot(100 * contrast)

# %%
# DICS, in a region
# -----------------
# A smaller region needs fewer data. In a volume, a :class:`~mne_beamspace.Sphere` in
# head coordinates serves as the ``label``.

band = {"fmin": 17, "fmax": 23}
baseline_csd = mne.time_frequency.csd_fourier(
    epochs, tmin=-0.45, tmax=-0.05, **band
).mean()
active_csd = mne.time_frequency.csd_fourier(epochs, tmin=0.05, tmax=0.45, **band).mean()
common_csd = mne.time_frequency.csd_fourier(
    epochs, tmin=-0.45, tmax=0.45, **band
).mean()

region = mb.Sphere((-0.04, 0.01, 0.07), 0.04)
filters = mb.make_dics(
    epochs.info,
    forward,
    common_csd,
    label=region,
    pick_ori="max-power",
    weight_norm="unit-noise-gain",
)
baseline, _ = mne.beamformer.apply_dics_csd(baseline_csd, filters)
active, _ = mne.beamformer.apply_dics_csd(active_csd, filters)
contrast = (active - baseline) / baseline
report("Beamspace DICS", contrast)

plot(100 * contrast)

# %%
# MNE's volume plots and morphs need every source: give them
# ``mb.expand(contrast, forward)``. With ``beamspace=None``, you get MNE's own filter.
