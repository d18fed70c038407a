"""What a careful MNE user would run, and the limit that no method can pass."""

import mne
import numpy as np

from mne_beamspace.datasets import _simulation as simulation

from .scenes import WINDOW

_LAMBDA2 = 10.0  # MNE's default of 1/9 fits the noise when the sources are this few


def mne_positions(epochs, forward):
    """Localize by LCMV, RAP-MUSIC and sLORETA, on a forward cut down to the ROI."""
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")
    data_cov = mne.compute_covariance(epochs, **WINDOW, method="oas", rank="info")
    evoked = epochs.average().crop(**WINDOW)
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, data_cov, 0.05, noise_cov, pick_ori="max-power",
        reduce_rank="eeg" not in evoked, rank="info",
    )  # fmt: skip
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, noise_cov, loose=1.0, depth=None, rank="info"
    )
    maps = {
        "MNE LCMV": mne.beamformer.apply_lcmv(evoked, filters),
        "MNE sLORETA": mne.minimum_norm.apply_inverse(
            evoked, inverse, lambda2=_LAMBDA2, method="sLORETA"
        ),
    }
    found = {
        name: forward["source_rr"][(stc.data**2).sum(axis=1).argmax()]
        for name, stc in maps.items()
    }
    dipoles = mne.beamformer.rap_music(evoked, forward, noise_cov, n_dipoles=1)
    return found | {"MNE RAP-MUSIC": dipoles[0].pos[0]}


def matched_filter(scene, forward, rng):
    """Make a scan that is told the waveform and the noise's two covariances."""
    n_times = len(scene.times)
    noise = [scene.as_epochs(scene.noise(150, n_times, rng)).get_data() for _ in "abcd"]
    noise = np.concatenate(noise)
    scale = noise.std(axis=(0, 2))[:, None]
    samples = np.hstack(noise / scale)
    spatial = _inverse_root(samples @ samples.T, 1e-9) / scale.T
    series = np.vstack(spatial @ noise)
    temporal = _inverse_root(series.T @ series, 1e-4)
    weights = temporal.T @ temporal @ simulation.pulse(scene.times)
    projected = mne.EpochsArray(forward["sol"]["data"][None], scene.info).get_data()[0]
    gain = (spatial @ projected).T.reshape(forward["nsource"], 3, -1)
    bases = np.linalg.svd(gain, full_matrices=False)[2]

    def locate(epochs):
        field = spatial @ epochs.get_data().mean(axis=0) @ weights
        return forward["source_rr"][((bases @ field) ** 2).sum(axis=1).argmax()]

    return locate


def _inverse_root(matrix, tolerance):
    power, modes = np.linalg.eigh(matrix)
    keep = power > tolerance * power[-1]
    return (modes[:, keep] / np.sqrt(power[keep])).T
