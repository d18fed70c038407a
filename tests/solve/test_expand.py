"""A region's estimate goes to MNE's tools for whole source spaces."""

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_beamspace as mb
from mne_beamspace._solve.expand import expand
from tests.helpers import WINDOW

CENTERS = [(-0.04, 0.005, 0.085), (0.04, 0.02, 0.06)]


@pytest.fixture(scope="module")
def grid(template, info, sphere):
    """A forward on a coarse volume, and a result in each of two regions of it."""
    few = mne.pick_info(info, np.arange(0, 306, 4))
    forward = template.make_forward(few, 0.012, sphere)
    results = []
    for center in CENTERS:
        source = np.linalg.norm(forward["source_rr"] - center, axis=1).argmin()
        epochs = mb.datasets.simulate_epochs(few, forward, source, noise=0.1, rng=0)
        results.append(mb.mldf(epochs, forward, mb.Sphere(center, 0.025), **WINDOW))
    return forward, results


def brightest_mm(image):
    values = image.get_fdata()[..., 0]
    voxel = np.unravel_index(values.argmax(), values.shape)
    return nibabel.affines.apply_affine(image.affine, voxel)


def test_nifti_peaks_at_the_dipole(template, grid, tmp_path):
    forward, ((stc, (dipole,)), _) = grid
    expand(stc, forward).save_as_volume(tmp_path / "map.nii.gz", forward["src"])
    image = nibabel.load(tmp_path / "map.nii.gz")
    mni = mne.head_to_mni(
        dipole.pos[0], template.subject, forward["mri_head_t"], template.subjects_dir
    )
    assert_allclose(brightest_mm(image), mni, atol=0.1)
    assert_allclose(image.get_fdata().sum(), stc.data.sum(), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the side without a source
def test_one_morph_serves_two_regions(template, forward, epochs):
    folder = template.subjects_dir
    morph = mne.compute_source_morph(
        forward["src"], subject_to=template.subject, spacing=None, subjects_dir=folder
    )
    for hemi, side in enumerate(["lh", "rh"]):
        stc, _ = mb.mldf(epochs, forward, template.make_label(hemi=side), **WINDOW)
        with pytest.raises(ValueError, match="vertices"):
            morph.apply(stc)
        morphed = morph.apply(expand(stc, forward))
        halves = morphed.lh_data, morphed.rh_data
        assert halves[hemi].max() > 0 and not halves[1 - hemi].any()


@pytest.mark.parametrize("kind", [mne.VolSourceEstimate, mne.VolVectorSourceEstimate])
def test_values_class_and_times_are_kept(grid, kind):
    forward, ((stc, _), _) = grid
    shape = (len(stc.data), *[3] * (kind is mne.VolVectorSourceEstimate), 4)
    values = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    whole = expand(kind(values, stc.vertices, 0.1, 0.01), forward)
    inside = np.isin(whole.vertices[0], stc.vertices[0])
    assert type(whole) is kind and (whole.tmin, whole.tstep) == (0.1, 0.01)
    assert_array_equal(whole.vertices[0], forward["src"][0]["vertno"])
    assert_array_equal(whole.data[inside], values)
    assert not whole.data[~inside].any()


def test_refusals(grid, forward):
    volume, (result, _) = grid
    stranger, shifted = result[0].copy(), result[0].copy()
    stranger.subject = "bert"
    shifted.vertices[0] += 10**6
    for stc, model in [(result[0], forward), (stranger, volume), (shifted, volume)]:
        with pytest.raises(ValueError, match="forward from which it was computed"):
            expand(stc, model)
    with pytest.raises(TypeError, match="got tuple.* pass the first"):
        expand(result, volume)
