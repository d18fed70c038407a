"""A SourceModel stands on its own: in a file, and on new data."""

import pickle
import re

import h5io
import mne
import numpy as np
import pytest
from mne.forward import restrict_forward_to_label
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import TIMES, WINDOW, projector, visible_source


@pytest.fixture(scope="module")
def source(eeg_forward):
    return visible_source(eeg_forward, (-0.04, 0.005, 0.095))


@pytest.fixture(scope="module")
def trials(eeg_info, eeg_forward, source):
    return mb.datasets.simulate_epochs(eeg_info, eeg_forward, source, noise=0.05, rng=0)


@pytest.fixture(scope="module")
def model(trials, eeg_forward):
    return mb.find_sources(trials, eeg_forward, rng=0, **WINDOW)


@pytest.fixture(scope="module")
def artifact(trials, eeg_forward, source):
    """A projector that takes much of the source's field along."""
    fields = normal_gain(eeg_forward, trials.ch_names, [source, source + 3000])
    return projector(np.sum(fields / np.linalg.norm(fields, axis=0), axis=1), trials)


def report_of(model):
    report = mne.Report()
    mb.viz.add_to_report(report, model)
    return re.sub(r"data:image[^\"]*", "picture", "".join(report.html))


def test_a_file_gives_the_same_model(model, trials, tmp_path):
    model.save(path := tmp_path / "é 1-sources.h5")
    read = mb.read_source_model(str(path))
    assert max(path.stat().st_size, len(pickle.dumps(model))) < 3e6
    assert repr(read) == repr(model) and read.stc.subject == model.stc.subject
    for get in (
        lambda m: m.to_data_frame(),
        lambda m: m.count_probabilities,
        lambda m: [*m.stc.data[:, 0], *m.stc.times, *np.concatenate(m.stc.vertices)],
        lambda m: m.radius(0.8),
        lambda m: np.c_[m.region(0).vertices, m.region(0).pos],
        lambda m: [m.fitted.data, m.residual.data],
        lambda m: [*m.fitted.times, m.fitted.nave],
        lambda m: [channel["loc"] for channel in m.fitted.info["chs"]],
        lambda m: [m.dipoles[0].khi2, m.dipoles[0].nfree, m.dipoles[0].conf["vol"]],
        lambda m: m.dipoles[0].ori,
        lambda m: m._record.evidence,
        lambda m: m.time_courses(trials).get_data(),
    ):
        assert_array_equal(get(read), get(model))
    assert read._record.settings == model._record.settings
    assert report_of(read) == report_of(model)


def test_a_model_without_sources_is_saved(trials, eeg_forward, tmp_path):
    empty = mb.find_sources(trials, eeg_forward, tmin=0.15, tmax=0.19, rng=0)
    empty.save(tmp_path / "a.h5")
    read = mb.read_source_model(tmp_path / "a.h5")
    assert read.dipoles == [] and read.radius().shape == read.probabilities.shape
    assert_array_equal(read.residual.data, empty.residual.data)


def test_bad_files_are_refused(model, eeg_info, eeg_forward, label, tmp_path):
    model.save(path := tmp_path / "a.h5")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        model.save(path)
    path.write_bytes(path.read_bytes()[:50_000])
    mb.make_beamspace(eeg_info, eeg_forward, label).save(tmp_path / "b.h5")
    for name in ("a.h5", "b.h5"):
        with pytest.raises(ValueError, match="not a source model file, or it is trunc"):
            mb.read_source_model(tmp_path / name)
    newer = {"format_version": 2}
    h5io.write_hdf5(path, newer, overwrite=True, title="mne_beamspace_sources")
    with pytest.raises(ValueError, match="format version 2.*Upgrade"):
        mb.read_source_model(path)


def test_shared_epochs_are_recognized(model, trials, eeg_forward, label):
    part = mb.mldf(trials[5:], eeg_forward, label, tmin=0.04, tmax=0.08)[0]._record
    assert part.fingerprints == model._record.fingerprints[5:]
    assert len(set(part.fingerprints)) == 15


@pytest.mark.parametrize("applied", [False, True])
def test_the_residual_is_noise_under_a_projector(
    trials, eeg_forward, artifact, applied
):
    data = trials.copy().set_eeg_reference(["C3"]).add_proj(artifact)
    data = data.apply_proj() if applied else data
    model = mb.find_sources(data, eeg_forward, rng=0, **WINDOW)
    noise = model._record.measured().get_data(tmax=0)
    assert model.residual.data.std() < 1.5 * noise.std() < model.fitted.data.std() / 2


def test_a_restricted_forward_gives_the_same_region(trials, eeg_forward, source):
    src = eeg_forward["src"][0]
    behind = np.flatnonzero(src["rr"][:, 1] <= eeg_forward["source_rr"][source, 1])
    label = mne.Label(behind, hemi="lh")  # with the source at its rim
    options = {"head_error": 0.003, "rng": 0, **WINDOW}
    whole, part = (
        mb.find_sources(trials, forward, label, **options).region(0).vertices
        for forward in (eeg_forward, restrict_forward_to_label(eeg_forward, label))
    )
    assert cdist(src["rr"][part], src["rr"][whole]).min(axis=1).max() < 0.01


def test_times_between_the_multiples_of_the_interval(trials, eeg_forward, label):
    shifted = trials.copy().shift_time(0.5 / trials.info["sfreq"])
    model = mb.find_sources(shifted, eeg_forward, label, tmin=0.032, tmax=0.09, rng=0)
    assert_allclose(model.fitted.times, model.dipoles[0].times)
    assert_allclose(model.time_courses(shifted.average()).times, shifted.times)


def test_moments_allow_for_a_new_projector(model, trials, artifact):
    plain = trials.average()
    cleaned = plain.copy().add_proj(artifact).apply_proj()
    ours, theirs = (model.time_courses(x).data.max() for x in (cleaned, plain))
    assert ours == pytest.approx(theirs, rel=0.1)


def test_moments_check_the_sensors(model, trials):
    evoked = trials.average()
    with pytest.raises(ValueError, match="current source density"):
        model.time_courses(mne.preprocessing.compute_current_source_density(evoked))
    for channel in evoked.info["chs"]:
        channel["loc"][1] += 0.02
    with pytest.warns(RuntimeWarning, match="other sensor places"):
        model.time_courses(evoked)


def test_moments_keep_times_and_annotations(model, trials):
    raw = mne.io.RawArray(np.hstack(trials.get_data()), trials.info).filter(None, 40)
    raw.set_annotations(mne.Annotations([0.7, 1.5], 0.1, "a", ch_names=[[], ["C3"]]))
    raw.set_eeg_reference(projection=True).apply_proj()
    assert_allclose(model.time_courses(raw).annotations.onset, [0.7, 1.5], atol=1e-6)
    events = [[60 + i * len(TIMES), 0, 1] for i in range(6)]
    epochs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.2, decim=2)
    epochs.load_data().shift_time(0.001)
    moments = model.time_courses(epochs)
    assert_allclose(moments.times, epochs.times)
    assert (
        moments.get_annotations_per_epoch()[1] == epochs.get_annotations_per_epoch()[1]
    )
    assert moments.get_annotations_per_epoch()[1]
    assert (moments.info["lowpass"], moments.baseline) == (40, epochs.baseline)
    assert moments.average("all").get_channel_types() == ["dipole"]
