"""
====================================
An oddball, and a fall of beta power
====================================

Most experiments ask for a difference. ``contrast`` localizes one condition minus
another, and ``induced`` a change of power that is not locked in phase.
"""

# %%
# Eight deviants among sixty tones
# --------------------------------
# Every tone evokes a response in the right auditory cortex. The deviants add a second
# one, half as strong and 2 cm away.

import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")

template = mb.datasets.load_template()
info = template.make_info("neuromag", sfreq=150)
forward = template.make_forward(info)
points = forward["source_rr"]
fields = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"]
shared, deviant, hand = (
    np.linalg.norm(points - target, axis=1).argmin()
    for target in [(0.06, -0.01, 0.055), (0.063, 0.011, 0.046), (-0.04, 0.005, 0.095)]
)

times = np.arange(-30, 46) / 150
wave = 30e-9 * np.exp(-(((times - 0.12) / 0.03) ** 2))
data = mb.datasets.simulate_epochs(
    info, forward, shared, 2 * wave, n_epochs=60, tmax=0.3, rng=0
).get_data()
data[:8] += fields[:, [deviant]] * wave
events = np.column_stack([np.arange(60), np.zeros(60, int), np.repeat([1, 2], [8, 52])])
epochs = mne.EpochsArray(data, info, events, -0.2, {"rare": 1, "common": 2})

# %%
# Pass all the epochs, and name the two conditions. The common trials then help to
# learn the noise. The same keywords ask whether there is a difference at all, and how
# well its place is known. The simulated head is the template itself, so ``head_error``
# is small.

inputs = epochs, forward, template.make_label("auditory", "rh")
options = {"contrast": ("rare", "common"), "tmin": 0.07, "tmax": 0.17}

stc, dipoles = mb.mldf(*inputs, head_error=0.003, **options)
_, p_values = mb.permutation_test(*inputs, n_permutations=200, rng=0, **options)
boot = mb.bootstrap(*inputs, n_resamples=200, rng=0, **options)
print(f"Error: {1e3 * np.linalg.norm(dipoles[0].pos[0] - points[deviant]):.1f} mm")
print(f"p = {p_values.data.min():.3f}, 95 % radius: {1e3 * boot.radius():.0f} mm")

brain = mb.viz.plot_localization(
    stc, dipoles, forward, subjects_dir=template.subjects_dir
)

# %%
# A beta rhythm that weakens
# --------------------------
# A 20 Hz rhythm in the hand area falls from 30 to 15 nAm (root mean square) at time
# zero. Its phase differs in each of 15 trials, so the average shows little of it.

times, rng = np.arange(-75, 106) / 150, np.random.default_rng(0)
size = np.sqrt(2) * np.where(times < 0, 30e-9, 15e-9)
data = mb.datasets.simulate_epochs(
    info, forward, hand, 0 * times, n_epochs=15, tmin=-0.5, tmax=0.7, rng=rng
).get_data()
phases = 2 * np.pi * (20 * times + rng.random((15, 1, 1)))
data += fields[:, [hand]] * size * np.sin(phases)
epochs = mne.EpochsArray(data, info, tmin=-0.5)

# %%
# Give the band and the window, and leave the data unfiltered. The power is compared
# with that before the stimulus. The amplitude is the root of the change in power, with
# its sign: here :math:`-\sqrt{30^2 - 15^2} = -26` nAm.

label = template.make_label("somatosensory", "lh")
options = {"induced": True, "fmin": 15, "fmax": 25, "tmin": 0.1, "tmax": 0.6}
stc, dipoles = mb.mldf(epochs, forward, label, head_error=0.003, **options)
print(f"Error: {1e3 * np.linalg.norm(dipoles[0].pos[0] - points[hand]):.1f} mm")
print(f"Amplitude: {1e9 * dipoles[0].amplitude[0]:.0f} nAm")

brain = mb.viz.plot_localization(
    stc, dipoles, forward, subjects_dir=template.subjects_dir
)

# %%
# With both keywords, the power in the window is compared between the two conditions.
# :doc:`/methods/contrasts` lists what each comparison assumes.
#
# If the band and the time are not known
# --------------------------------------
# Picking them by eye would make a test circular. ``scan_rhythms`` tries all places,
# times and bands, and corrects its p-values for that.

changes, p_values = mb.scan_rhythms(epochs, forward, n_permutations=200, rng=0)
for band, change in changes.items():
    p = p_values[band].data.min()
    print(f"{band}: the largest fall is {change.data.min():.1f} dB, least p = {p:.3f}")

# %%
# Each map is a plain source estimate with a time axis. A report lists the peaks, and
# outlines when and in which band each place changes.

report = mne.Report(title="Rhythms")
mb.viz.add_to_report(report, changes, p_values, title="Against the baseline")
