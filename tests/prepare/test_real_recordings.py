"""Real headers and real noise: Maxwell filtering, ICA and reference channels."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import error_mm
from tests.prepare.table import (
    Case,
    assert_finds,
    informed,
    logged,
    only,
    with_data,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*only [0-9]+ (epochs|patterns)")


def with_source(epochs, template, head, moment=200e-9, **options):
    """Add a pulse to each epoch, from a point of a small grid."""
    src = mne.setup_volume_source_space(pos=10.0, sphere=(-0.035, -0.028, 0.04, 0.03))
    forward = mne.make_forward_solution(
        epochs.info, template.trans, src, head, **options
    )
    source = np.linalg.norm(forward["source_rr"] - (-0.04, 0, 0.085), axis=1).argmin()
    picks = [epochs.ch_names.index(name) for name in forward.ch_names]
    data, field = epochs.get_data(), forward["sol"]["data"][:, 3 * source + 1]
    data[1::2] *= -1  # or else line noise would be locked to the trials
    data[:, picks] += np.outer(field, moment * pulse(epochs.times))
    truth = mne.Dipole(
        [0.06], forward["source_rr"][[source]], [moment], [[0, 1, 0]], [100]
    )
    return Case(with_data(epochs, data), forward, None, head, truth)


def cut(raw, seconds=0.125):
    """Cut a short recording into trials, whose first fifth is the baseline."""
    epochs = mne.make_fixed_length_epochs(raw, seconds, preload=True, proj=False)
    return epochs.shift_time(-seconds / 5)


@pytest.fixture(scope="module")
def after_ica(data_dir, template, case):
    raw = mne.io.read_raw_fif(data_dir / "background" / "eeg64-raw.fif")
    epochs = cut(raw.crop(0, 20).load_data().filter(1, 40), 0.5)
    given = with_source(epochs, template, case.head)
    ica = mne.preprocessing.ICA(12, method="infomax", random_state=0).fit(epochs)
    cleaned = ica.apply(given.inst, exclude=[0, 1, 2], verbose="error")
    return given.but(inst=cleaned.apply_baseline())


def test_rank_lost_to_ica(run, after_ica):
    outcome, log = logged(run, informed(run, after_ica))
    assert "of rank 61" in log  # of the four lost directions, one is the reference
    assert_finds(outcome, after_ica, 11)


@pytest.fixture(scope="module")
def after_maxwell(data_dir, template, sphere):
    raw = mne.io.read_raw_fif(data_dir / "systems" / "neuromag-sss-raw.fif").pick("meg")
    noise, given = raw.get_data(), with_source(cut(raw), template, sphere)
    # Only the part of the source that the filter's basis holds gets through.
    scale = noise.std(axis=1, keepdims=True)
    span = np.linalg.svd(noise / scale, full_matrices=False)[0][:, :69]
    data = scale * (span @ span.T @ (given.inst.get_data() / scale))
    return given.but(inst=with_data(given.inst, data))


@only("mldf", "make_lcmv")
def test_rank_lost_to_maxwell_filtering(run, after_maxwell):
    outcome, log = logged(run, after_maxwell)
    assert "of rank 69" in log
    assert_finds(outcome, after_maxwell, 11)


def test_maxwell_filtering_without_its_record(after_maxwell):
    epochs = after_maxwell.inst.copy()
    epochs.info["proc_history"].clear()
    with mne.utils.catch_logging() as log:
        mb.mldf(epochs, after_maxwell.forward, verbose=True)
        assert "of rank 69" in log.getvalue()


@pytest.fixture(scope="module", params=["ctf 3", "ctf 0", "magnes3600"])
def system(request, data_dir, template, sphere):
    """Every third sensor of a recording, with all its reference channels."""
    name, *grade = request.param.split()
    raw = mne.io.read_raw_fif(data_dir / "systems" / f"{name}-raw.fif", preload=True)
    if grade:
        raw.apply_gradient_compensation(int(grade[0]))
    sensors = np.array(raw.ch_names)[mne.pick_types(raw.info, meg=True, ref_meg=False)]
    raw.drop_channels(sorted(set(sensors) - set(sensors[::3])))
    return with_source(cut(raw), template, sphere, eeg=False)


@only("mldf+bem", "make_lcmv")
def test_systems_with_reference_channels(run, system):
    outcome, log = logged(run, informed(run, system))
    assert f"of rank {system.forward['nchan']}" in log
    assert_finds(outcome, system, 11)


@pytest.mark.filterwarnings("ignore:Only .* samples per dimension")
def test_refinement_needs_the_references_of_compensated_data(
    data_dir, template, sphere
):
    raw = mne.io.read_raw_fif(data_dir / "systems" / "ctf-raw.fif", preload=True)
    given = with_source(
        cut(raw.apply_gradient_compensation(3)), template, sphere, eeg=False
    )
    bare = given.inst.pick(given.forward.ch_names, verbose="error")
    with pytest.raises(ValueError, match="must also keep their reference channels"):
        mb.mldf(bare, given.forward, bem=sphere)


def test_refinement_with_the_references_of_kit(template, sphere, case):
    """MNE computes a forward for these only with ``ignore_ref=True``."""
    epochs = case.inst.copy().pick("meg")
    for channel in epochs.info["chs"][:3]:
        channel.update(
            kind=FIFF.FIFFV_REF_MEG_CH, coil_type=FIFF.FIFFV_COIL_KIT_REF_MAG
        )
    given = with_source(epochs, template, sphere, ignore_ref=True)
    _, (dipole,) = mb.mldf(given.inst, given.forward, bem=sphere, **given.options)
    assert 0 < error_mm(dipole, given.position) < 3


@pytest.fixture(scope="module")
def auditory(data_dir):
    """A real average of a few trials on MEG and EEG, in a sphere."""
    folder = data_dir / "sample"
    evoked = mne.read_evokeds(folder / "few-trials-ave.fif", 1, baseline=(None, 0))
    head = mne.make_sphere_model("auto", "auto", evoked.info)
    src = mne.setup_volume_source_space(pos=10.0, sphere=(-0.045, 0.01, 0.055, 0.03))
    forward = mne.make_forward_solution(evoked.info, None, src, head)
    truth = mne.Dipole([0.09], [[-0.06, 0.005, 0.058]], [50e-9], [[0, 0, 1]], [100])
    options = {"tmin": 0.07, "tmax": 0.11}
    options["noise_cov"] = mne.read_cov(folder / "noise-cov.fif")
    return Case(evoked, forward, None, head, truth, options)


@only("mldf", "find_sources")
@pytest.mark.filterwarnings("ignore:The response has more")  # as both sides respond
def test_real_meg_and_eeg(run, auditory):
    outcome, log = logged(run, auditory)
    assert "of rank 360" in log
    assert_finds(outcome, auditory, 20)
