"""The published maps against slow, literal forms of their equations."""

import mne
import numpy as np
import pytest
from numpy.linalg import det, eigh, eigvalsh, inv
from scipy import linalg
from scipy.signal.windows import dpss
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import WINDOW, visible_source


def literal_maps(epochs, forward, label, rank, basis, window):
    beamspace = mb.make_beamspace(epochs.info, forward, label)
    trials = beamspace.transform(epochs.copy().crop(**window))
    R = sum(Z @ Z.T for Z in trials)
    Z_D = np.sqrt(len(trials)) * trials.mean(axis=0) @ basis
    Q = R - Z_D @ Z_D.T
    root = inv(linalg.sqrtm(Q)).real
    noise = eigh(root @ R @ root)[1][:, : -max(1, round(0.06 * len(Q)))]
    roi = mne.forward.restrict_forward_to_label(forward, label)
    maps = {"mldf": [], "rotating": [], "music": [], "mvb": []}
    for H in np.split(roi["sol"]["data"], roi["nsource"], axis=1):
        U = np.linalg.svd(beamspace.matrix @ H)[0][:, :rank]
        A, B = U.T @ inv(Q) @ U, U.T @ inv(R) @ U
        V = linalg.orth(root @ U)
        maps["mldf"].append(linalg.eigvalsh(A, B)[-1])
        maps["rotating"].append(det(A) / det(B))
        maps["mvb"].append(eigvalsh(A)[0] / eigvalsh(B)[0])
        maps["music"].append(1 / eigvalsh(V.T @ noise @ noise.T @ V)[0])
    return maps


@pytest.fixture(params=["meg", "fixed", "eeg"])
def setting(request, epochs, forward, eeg_info, eeg_forward, source):
    if request.param == "eeg":
        return (
            mb.datasets.simulate_epochs(
                eeg_info, eeg_forward, source, n_epochs=40, rng=1
            ),
            eeg_forward,
            3,
        )
    if request.param == "fixed":
        return epochs, mne.convert_forward_solution(forward, force_fixed=True), 1
    return epochs, forward, 2


@pytest.mark.filterwarnings("ignore:Only .* samples per dimension")
def test_maps_equal_their_equations(setting, label):
    epochs, forward, rank = setting
    options = {"noise_cov": "window", **WINDOW}
    expected = literal_maps(epochs, forward, label, rank, np.eye(19), WINDOW)
    found = {
        "mldf": mb.mldf(epochs, forward, label, **options),
        "rotating": mb.mldf(epochs, forward, label, rotating=True, **options),
        "music": mb.music(epochs, forward, label, **options),
        "mvb": mb.mvb(epochs, forward, label, **options),
    }
    positions = mne.forward.restrict_forward_to_label(forward, label)["source_rr"]
    for name, (stc, dipoles) in found.items():
        np.testing.assert_allclose(
            stc.data[:, 0], expected[name], rtol=1e-5, err_msg=name
        )
        np.testing.assert_allclose(
            dipoles[0].pos[0], positions[np.argmax(expected[name])]
        )


@pytest.mark.filterwarnings("ignore:Only .* samples per dimension")
@pytest.mark.parametrize(
    ("window", "band", "basis"),
    [
        (WINDOW, {"fmax": 40}, dpss(19, 19 * 40 / 300, 7).T),
        ({"tmin": 0.06, "tmax": 0.06}, {}, np.ones((1, 1))),
    ],
)
def test_temporal_bases(info, forward, label, source, window, band, basis):
    epochs = mb.datasets.simulate_epochs(info, forward, source, n_epochs=40, rng=2)
    expected = literal_maps(epochs, forward, label, 2, basis, window)["mldf"]
    stc, _ = mb.mldf(epochs, forward, label, noise_cov="window", **window, **band)
    np.testing.assert_allclose(stc.data[:, 0], expected, rtol=1e-5)


def test_beamspace_resolves_two_sources_better_than_strongest_channels(
    template, label, sphere
):
    """The paper's figure 5: the true covariance of two nearby sources."""
    info = template.make_info("ctf275")
    forward = template.make_forward(info, bem=sphere)
    pair = [
        visible_source(forward, p, 0.005)
        for p in [(-0.044, 0.006, 0.092), (-0.03, 0.0, 0.106)]
    ]
    truth = forward["source_rr"][pair]
    assert 0.012 < np.linalg.norm(truth[0] - truth[1]) < 0.03
    fields = normal_gain(forward, info.ch_names, np.array(pair))
    fields *= 1e-12 / np.linalg.norm(fields, axis=0)
    noise = (2e-14) ** 2 * np.eye(len(fields))
    cov, noise_cov = (
        mne.Covariance(matrix, info.ch_names, [], [], 10**6)
        for matrix in (fields @ fields.T + noise, noise)
    )
    positions = mne.forward.restrict_forward_to_label(forward, label)["source_rr"]

    def peaks_and_dip(info, beamspace):
        stc, _ = mb.mvb(
            cov, forward, label, info=info, noise_cov=noise_cov, beamspace=beamspace
        )
        values = stc.data[:, 0]
        is_peak = values >= np.where(
            cdist(positions, positions) < 0.008, values, 0
        ).max(axis=1)
        best = np.flatnonzero(is_peak)[np.argsort(-values[is_peak])[:2]]
        between = np.linalg.norm(positions - truth.mean(axis=0), axis=1).argmin()
        return {tuple(p) for p in positions[best]}, values[best].min() / values[between]

    beamspace = mb.make_beamspace(info, forward, label, max_error=1e-3)
    strongest = np.argsort(-np.diag(cov.data))[: beamspace.n_components]
    sensor_peaks, sensor_dip = peaks_and_dip(info, None)
    beam_peaks, beam_dip = peaks_and_dip(info, beamspace)
    _, channel_dip = peaks_and_dip(mne.pick_info(info, np.sort(strongest)), None)
    assert beam_peaks == sensor_peaks == {tuple(p) for p in truth}
    assert beam_dip == pytest.approx(sensor_dip, rel=0.2)
    assert channel_dip < beam_dip / 3
