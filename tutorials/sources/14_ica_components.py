"""
==========================
Dipoles for ICA components
==========================

Each component gets one dipole, a mirrored pair, or the reason why it has none.
"""

# %%
# A decomposition
# ---------------
# We mix a rhythm of the left hand area, one that two mirrored places share, and a loose
# electrode into some noise, and run an ICA.

import mne
import numpy as np

import mne_beamspace as mb

mne.set_log_level("warning")
rng = np.random.default_rng(0)

info = mb.datasets.load_template().make_info("biosemi64")
head = mne.convert_forward_solution(mb.make_template_forward(info), force_fixed=True)
places = [(-0.04, 0.005, 0.095), (-0.04, -0.05, 0.06), (0.04, -0.05, 0.06)]
picks = [np.linalg.norm(head["source_rr"] - place, axis=1).argmin() for place in places]
hand, left, right = 1e-7 * head["sol"]["data"][:, picks].T
loose = 2e-5 * np.equal(info.ch_names, "T7")
data = np.c_[hand, left + right, loose] @ rng.laplace(size=(3, 10_000))
raw = mne.io.RawArray(data + 1e-6 * rng.normal(size=data.shape), info)
raw.filter(1, None).set_eeg_reference()
ica = mne.preprocessing.ICA(3, random_state=0).fit(raw)

# %%
# Its dipoles
# -----------
# Without a forward, the head is the template. Each result is a
# :class:`~mne_beamspace.SourceModel`, so it can be plotted and saved.

models = mb.fit_components(ica)
for model in models:
    print(model)
pair = max(models, key=lambda model: len(model.dipoles))
print(f"Residual variance of the pair: {100 - pair.dipoles[0].gof[0]:.1f} %")
figure = pair.plot()

# %%
# A report shows every map beside its fit.

report = mne.Report(title="Components")
mb.viz.add_to_report(report, models)
