"""What a careful MNE user would run, and the limit that no method can pass."""

import logging

import mne
import numpy as np

from mne_beamspace.datasets import _simulation as simulation

from .scenes import WINDOW

_LAMBDA2 = 10.0  # MNE's default of 1/9 fits the noise when the sources are this few
_TUNED_LAMBDA2 = 100.0


def mne_positions(epochs, forward, window=WINDOW, noise_cov=None):
    """Localize by LCMV, RAP-MUSIC and sLORETA, on a forward cut down to the ROI."""
    if noise_cov is None:
        noise_cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")
    data_cov = mne.compute_covariance(epochs, **window, method="oas", rank="info")
    evoked = epochs.average().crop(**window)
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, data_cov, 0.05, noise_cov, pick_ori="max-power",
        reduce_rank="eeg" not in evoked, rank="info",
    )  # fmt: skip
    dipoles = mne.beamformer.rap_music(evoked, forward, noise_cov, n_dipoles=1)
    return {
        "MNE LCMV": _peak(mne.beamformer.apply_lcmv(evoked, filters), forward),
        "MNE sLORETA": sloreta(evoked, forward, noise_cov, 1.0, _LAMBDA2),
        "MNE RAP-MUSIC": dipoles[0].pos[0],
    }


def tuned_positions(epochs, forward, window=WINDOW):
    """Localize by sLORETA and alternating projections, tuned against the truth."""
    from invert import Solver  # of invertmeeg

    evoked, noise_cov = tuned_inputs(epochs, window)
    # It logs that it cannot build projectors. The covariance's null space applies them.
    logging.getLogger("invert").setLevel(logging.ERROR)
    solver = Solver("AP")
    solver.make_inverse_operator(
        forward, evoked, alpha=0.1, noise_cov=noise_cov, n=1, n_orders=0
    )
    return {
        "Tuned sLORETA": sloreta(evoked, forward, noise_cov, 0.2, _TUNED_LAMBDA2),
        "Tuned alternating projections": forward["source_rr"][solver.candidates[0][1]],
    }


def tuned_inputs(epochs, window, highpass=8.0, loading=0.4):
    """Get a low-passed average, and an OAS covariance of whole epochs' residuals."""
    if highpass:
        second_order = {"order": 2, "ftype": "butter"}
        epochs = epochs.copy().filter(
            highpass, None, method="iir", iir_params=second_order
        )
    residuals = epochs.copy().subtract_evoked()
    noise_cov = mne.compute_covariance(residuals, method="oas", rank="info")
    if loading and "meg" in epochs:
        noise_cov = mne.cov.regularize(
            noise_cov, epochs.info, mag=loading, grad=loading, eeg=0, rank="info"
        )
    return epochs.average().filter(None, 30.0).crop(**window), noise_cov


def sloreta(evoked, forward, noise_cov, loose, lambda2):
    """Find the source at which sLORETA has the most energy."""
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, noise_cov, loose=loose, depth=None, rank="info"
    )
    stc = mne.minimum_norm.apply_inverse(evoked, inverse, lambda2, "sLORETA")
    return _peak(stc, forward)


def _peak(stc, forward):
    return forward["source_rr"][(stc.data**2).sum(axis=1).argmax()]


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
