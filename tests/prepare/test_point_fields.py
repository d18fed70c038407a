"""The fields of single points, against MNE's own forward solution."""

import mne
import numpy as np
import pytest

from mne_beamspace._prepare.point_fields import point_fields

POINTS = np.array([[-0.04, 0.0, 0.09], [0.0, 0.01, 0.05], [0.05, -0.02, 0.06]])


def assert_as_in_mne(info, bem, to_mri):
    trans = mne.transforms.invert_transform(to_mri)
    places = {"rr": mne.transforms.apply_trans(to_mri, POINTS), "nn": np.eye(3)}
    src = mne.setup_volume_source_space(pos=places)
    forward = mne.make_forward_solution(info, trans, src, bem)
    expected = forward["sol"]["data"].T.reshape(len(POINTS), 3, -1)
    fields = point_fields(info, forward.ch_names, POINTS, bem, trans, False)
    np.testing.assert_allclose(fields, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.filterwarnings("error")
def test_one_layer(template, info):
    few = mne.pick_info(info, range(0, 306, 10))
    assert_as_in_mne(few, template.make_bem("single"), template.trans)


def test_three_layers_and_compensation(data_dir, template, eeg_bem):
    raw = mne.io.read_raw_fif(data_dir / "systems" / "ctf-raw.fif", preload=True)
    raw.apply_gradient_compensation(3).pick(["meg", "ref_meg"])
    sensors = np.array(raw.ch_names)[mne.pick_types(raw.info, meg=True, ref_meg=False)]
    raw.drop_channels(sorted(set(sensors) - set(sensors[::10])))
    assert_as_in_mne(raw.info, eeg_bem, template.trans)
