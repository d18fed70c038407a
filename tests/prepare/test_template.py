"""The template's forward, for caps as files have them."""

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, invert_transform
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import mne_beamspace as mb
from mne_beamspace._prepare.template import cache
from mne_beamspace._prepare.template import forward as module
from tests.helpers import WINDOW

NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
STANDARD = next(
    name
    for name in ("colin27_1005", "standard_1005")
    if name in mne.channels.get_builtin_montages()
)


def make(info):
    return mb.make_template_forward(info, spacing="ico2")


def cap(places=None, names=NAMES):
    info = mne.create_info(names, 300.0, "eeg")
    for channel, place in zip(info["chs"], [] if places is None else places):
        channel["loc"] = np.append(place, np.zeros(9))
    return info


def in_mri(forward, points):
    return apply_trans(invert_transform(forward["mri_head_t"]), points)


@pytest.fixture(scope="module")
def standard():
    return cap().set_montage(STANDARD)


@pytest.fixture(scope="module")
def places(standard):
    return np.array([channel["loc"][:3] for channel in standard["chs"]])


@pytest.fixture(scope="module")
def plain(template, standard, eeg_bem):
    """What MNE gives for the standard cap on the template."""
    return template.make_forward(standard, "ico2", eeg_bem)


SPELLINGS = {
    "standard": str,
    "padded": lambda name: name.capitalize().ljust(4, "."),
    "clinical": lambda name: f"EEG {name.upper()}-REF of a long name",
    "old": lambda name: {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}.get(
        name, name
    ),
    "one reference": lambda name: f"{name}-A1",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_names_alone_give_the_standard_forward(plain, spelling):
    names = [SPELLINGS[spelling](name) for name in NAMES]
    forward, expected = make(cap(names=names)), plain["sol"]["data"]
    assert forward.ch_names == forward["sol"]["row_names"] == names
    np.testing.assert_allclose(
        forward["sol"]["data"], expected, 0, 1e-5 * expected.max()
    )
    np.testing.assert_allclose(forward["source_rr"], plain["source_rr"], atol=1e-6)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_forward_is_matched_to_the_spelling(standard, plain, spelling):
    epochs = mb.datasets.simulate_epochs(standard, plain, 30, noise=0.3, rng=0)
    spelt = epochs.copy().rename_channels(SPELLINGS[spelling])
    maps = [mb.mldf(inst, plain, **WINDOW)[0].data for inst in (epochs, spelt)]
    np.testing.assert_allclose(*maps)
    assert plain.ch_names == plain["sol"]["row_names"] == NAMES


@pytest.mark.parametrize("named", [True, False])
def test_a_smaller_cap_about_another_origin(places, plain, named):
    """The brain must follow the cap, which stays where the data have it."""
    own = 0.9 * places + [0.01, -0.02, -0.04]
    forward = make(cap(own, NAMES if named else [f"E{i}" for i in range(32)]))
    kept = [channel["loc"][:3] for channel in forward["info"]["chs"]]
    np.testing.assert_allclose(kept, own, atol=1e-6)
    middle = 0.9 * plain["source_rr"].mean(axis=0) + [0.01, -0.02, -0.04]
    assert np.linalg.norm(forward["source_rr"].mean(axis=0) - middle) < 0.005
    fields = [f["sol"]["data"].ravel() for f in (forward, plain)]
    assert np.corrcoef(fields)[0, 1] > 0.97


@pytest.mark.parametrize("named", [True, False])
def test_a_real_cap_brings_the_brain_nearer_than_its_fiducials(
    template, data_dir, named
):
    info = mne.io.read_info(data_dir / "sample" / "few-trials-ave.fif")
    info = mne.pick_info(info, mne.pick_types(info, eeg=True))
    if named:  # each electrode after the nearest place of the standard
        standard = template.make_info(STANDARD)
        here, there = ([c["loc"][:3] for c in i["chs"]] for i in (info, standard))
        nearest = linear_sum_assignment(cdist(here, there[:-8]))[1]
        names = np.array(standard.ch_names)[nearest].tolist()
        info.rename_channels(dict(zip(info.ch_names, names)))
    forward = make(info)
    to_mri, to_mni = (
        mne.read_trans(data_dir / "sample" / f"{name}-trans.fif")
        for name in ("sample", "mri-mni")
    )
    points = forward["source_rr"]
    truth = apply_trans(to_mni, apply_trans(to_mri, points))
    fitted, plain = (
        np.linalg.norm(mni - truth, axis=1).mean()
        for mni in (in_mri(forward, points), apply_trans(template.trans, points))
    )
    assert fitted < plain


def test_a_tilted_cap_with_a_gap_is_set_right_by_its_names(places, plain):
    own = Rotation.from_euler("x", 25, degrees=True).apply(places)
    gappy = np.where(np.isin(NAMES, "C3")[:, None], np.nan, own)
    forward = make(cap(gappy))
    found = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    np.testing.assert_allclose(in_mri(forward, found), in_mri(plain, places), atol=1e-5)


FRAMES = {
    "centimetres": (100 * np.eye(3), "in metres"),
    "unit sphere": (10 * np.eye(3), "in metres"),
    "nose along x": ([[0, -1, 0], [1, 0, 0], [0, 0, 1]], "turned by 90°"),
    "back to front": (np.diag([-1, -1, 1]), "turned by 180°"),
    "mirrored": (np.diag([-1, 1, 1]), "mirror image"),
}


@pytest.mark.parametrize("frame", FRAMES)
def test_other_units_and_axes_are_refused(template, eeg_bem, places, frame):
    info, message = cap(places @ FRAMES[frame][0]), FRAMES[frame][1]
    with pytest.raises(ValueError, match=message):
        make(info)
    with pytest.raises(ValueError, match=message):
        mb.make_beamspace(info, template.make_forward(info, "ico2", eeg_bem))


def test_a_turned_cap_without_names_is_refused(places):
    with pytest.raises(ValueError, match="turned by 90°"):
        make(cap(places @ FRAMES["nose along x"][0], [f"E{i}" for i in range(32)]))


def test_electrodes_inside_a_forward_s_brain_are_refused(template, eeg_bem, places):
    info = cap(apply_trans(template.trans, places))
    with pytest.raises(ValueError, match="inside the forward's brain"):
        mb.make_beamspace(info, template.make_forward(info, "ico2", eeg_bem))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["Fp1-F7", "F7-T7", "T7-P7", "P7-O1"], "bipolar"),
        (["C3-A1", "O1-A1", "F3-A1", "C4-A2"], "C4-A2 .* another reference"),
        (["EEG 001", "EEG 002", "Cz"], "EEG 001, EEG 002 have no position"),
        (["A1", "A2", "B1", "B2", "C3", "C4"], "have no position"),
    ],
)
def test_names_that_give_no_cap(names, message):
    with pytest.raises(ValueError, match=message):
        make(cap(names=names))


def test_what_is_left_out_or_unusual_is_named(places):
    with pytest.warns(RuntimeWarning, match="ECG have no position"):
        assert make(cap(names=[*NAMES, "ECG"])).ch_names == NAMES
    with pytest.warns(RuntimeWarning, match="0.70 times the size"):
        make(cap(0.7 * places))
    with pytest.warns(RuntimeWarning, match="Cz lie over 30 mm"):
        make(cap(places + np.outer(np.isin(NAMES, "Cz"), [0, 0, 0.05])))


def test_meg_needs_a_forward(epochs):
    with pytest.raises(ValueError, match="mne.make_forward_solution"):
        mb.mldf(epochs, None, **WINDOW)


def test_no_forward_means_the_template(standard, plain):
    epochs = mb.datasets.simulate_epochs(standard, plain, 30, noise=0.1, rng=0)
    bare = mne.EpochsArray(epochs.get_data(), cap(), tmin=epochs.tmin)
    _, (dipole,) = mb.mldf(bare, None, **WINDOW)
    np.testing.assert_allclose(dipole.pos[0], plain["source_rr"][30], atol=1e-6)
    assert bare.get_montage() is None


def test_a_known_cap_is_not_computed_again(standard, monkeypatch):
    first = make(standard)
    first["sol"]["data"][:] = 0  # which must not reach the next caller
    monkeypatch.setattr(module, "_compute", None)
    assert make(standard)["sol"]["data"].any()


def test_the_cache_mends_a_damaged_file_and_stays_small(tmp_path, monkeypatch):
    def get(name, value):
        return cache.cached(
            tmp_path / f"{name}.fif",
            lambda: value,
            lambda path: int(path.read_text()),
            lambda path, new: path.write_text(str(new)),
        )

    monkeypatch.setattr(cache, "_MOST_FILES", 2)
    assert (get("a", 1), get("a", 2)) == (1, 1)
    (tmp_path / "a.fif").write_text("damaged")
    assert (get("a", 3), get("a", 4)) == (3, 3)
    assert (get("b", 5), get("c", 6), len(list(tmp_path.iterdir()))) == (5, 6, 2)
