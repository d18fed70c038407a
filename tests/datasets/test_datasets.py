"""The template subject and the simulations."""

import mne
import numpy as np
import pytest
from scipy.signal import welch

import mne_beamspace as mb
from mne_beamspace._prepare.template import subject
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm


def test_a_failed_build_leaves_no_subject(tmp_path, monkeypatch):
    def fail(folder):
        raise OSError("disk full")

    monkeypatch.setattr(subject, "_write_mri", fail)
    with pytest.raises(OSError, match="disk full"):
        mb.datasets.load_template(tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_subject_is_built_once(template, monkeypatch):
    monkeypatch.setattr(subject, "_write_cortex", None)
    assert mb.datasets.load_template() == template


def test_the_skull_holds_the_whole_cortex(forward, eeg_forward):
    assert forward["nsource"] == eeg_forward["nsource"] == 5124


def test_labels_lie_where_their_names_say(template):
    for region, hemi, mni in [
        ("somatosensory", "lh", (-40, -24, 52)),
        ("visual", "rh", (16, -92, 2)),
    ]:
        label = template.make_label(region, hemi)
        where = mne.vertex_to_mni(
            label.vertices, int(hemi == "rh"), template.subject, template.subjects_dir
        )
        assert np.linalg.norm(where.mean(axis=0) - mni) < 15
    with pytest.raises(ValueError, match="region must be one of"):
        template.make_label("hand")


def test_the_response_is_that_of_mne(template, info, forward, sphere, source):
    cortex = forward["src"][0]
    normal = cortex["nn"][cortex["vertno"][source]]
    expected = dipole_response(
        info, sphere, template.trans, forward["source_rr"][source], normal, 30e-9
    )
    epochs = mb.datasets.simulate_epochs(info, forward, source, noise=0)
    np.testing.assert_allclose(epochs.times, TIMES, atol=1e-12)
    np.testing.assert_allclose(
        epochs.get_data()[3], expected, atol=1e-4 * np.abs(expected).max()
    )


def test_noise_is_seeded_and_coloured(eeg_info, eeg_forward):
    one, two = (
        mb.datasets.simulate_epochs(
            eeg_info, eeg_forward, [], tmax=0.8, rng=1
        ).get_data()
        for _ in "ab"
    )
    np.testing.assert_array_equal(one, two)
    power = welch(one, 300, nperseg=300)[1].mean(axis=(0, 1))
    assert power[4] > 3 * power[25] > 300 * power[100]
    variances = np.linalg.eigvalsh(np.cov(np.hstack(one)))
    assert variances[-1] > 100 * variances[0]


def test_experiment_has_its_source_between_grid_points():
    experiment = mb.datasets.simulate_experiment("auditory", "rh", n_epochs=30, rng=0)
    assert (
        np.linalg.norm(
            experiment.forward["source_rr"] - experiment.position, axis=1
        ).min()
        > 5e-4
    )
    _, (dipole,) = mb.mldf(
        experiment.epochs, experiment.forward, experiment.label, **WINDOW
    )
    assert error_mm(dipole, experiment.position) < 8
