"""Head models, orientations, source spaces and regions."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from tests.prepare.table import assert_finds, assert_same, every, informed, only


@pytest.fixture(scope="module")
def forms(case):
    single = case.forward.copy()
    single["sol"]["data"] = single["sol"]["data"].astype(np.float32)
    return {
        "surface": mne.convert_forward_solution(case.forward, surf_ori=True),
        "float32": single,
        "fixed": mne.convert_forward_solution(case.forward, force_fixed=True),
    }


@pytest.mark.parametrize("form", ["surface", "float32"])
def test_same_forward_in_another_form(run, case, forms, form):
    assert_same(run(case), run(case, forward=forms[form]), 1e-3)


@every()
def test_fixed_orientations(run, case, forms):
    assert_finds(run(case, forward=forms["fixed"]), case)


@pytest.fixture(scope="module")
def spaces(template, case):
    """A volume, a mixed space, and MEG alone with a point at the sphere's centre."""
    center = mne.transforms.apply_trans(template.trans, case.position)
    folder = {"subjects_dir": template.subjects_dir}
    volume = mne.setup_volume_source_space(
        template.subject, 8.0, sphere=(*center, 0.025), add_interpolator=False, **folder
    )
    volume[0]["seg_name"] = "Left-Hand"
    cortex = mne.setup_source_space(template.subject, "oct2", add_dist=False, **folder)
    points = np.vstack(
        [case.head["r0"], case.forward["source_rr"][case.nearest() % 3 :: 3]]
    )
    points = mne.transforms.apply_trans(template.trans, points)
    discrete = mne.setup_volume_source_space(pos={"rr": points, "nn": points + 1})

    def on(src, inst, label):
        forward = mne.make_forward_solution(inst.info, template.trans, src, case.head)
        return case.but(inst=inst, forward=forward, label=label)

    return {
        "volume": on(volume, case.inst, None),
        "mixed": on(cortex + volume, case.inst, "Left-Hand"),
        "discrete": on(discrete, case.inst.copy().pick("meg"), None),
    }


@every()
def test_discrete_sources_with_a_silent_one(run, spaces):
    assert_finds(run(informed(run, spaces["discrete"])), spaces["discrete"], 10)


@only("mldf", "find_sources", "make_lcmv")
@pytest.mark.parametrize("kind", ["volume", "mixed"])
def test_source_spaces(run, spaces, kind):
    assert_finds(run(informed(run, spaces[kind])), spaces[kind], 10)


def test_map_has_the_class_of_the_source_space(spaces):
    mixed, discrete = spaces["mixed"], spaces["discrete"]
    assert type(mb.mldf(discrete.inst, discrete.forward)[0]) is mne.VolSourceEstimate
    volume = mixed.forward["src"][2]
    stc = mb.mldf(mixed.inst, mixed.forward, mne.SourceSpaces([volume]))[0]
    assert type(stc) is mne.MixedSourceEstimate
    assert [len(vertices) for vertices in stc.vertices] == [0, 0, volume["nuse"]]


@pytest.fixture(scope="module")
def right(template):
    return template.make_label(hemi="rh")


@only("mldf", "scan_brain", "make_lcmv")
def test_full_resolution_labels_on_both_sides(run, case, label, right):
    both = run(case, label=label + right)
    assert_finds(both, case)
    if run.name != "scan_brain":  # whose tiles they are
        assert_same(both, run(case, label=[right, label, label]))


@every("label")
def test_label_of_one_source(run, case):
    lone = mne.Label([case.forward["src"][0]["vertno"][case.nearest()]], hemi="lh")
    assert_finds(run(case, label=lone), case)


@pytest.mark.parametrize("function", [mb.patch_glrt, mb.image_patch])
def test_labels_as_patches(function, case, label, right):
    lone = mne.Label([case.forward["src"][0]["vertno"][case.nearest()]], hemi="lh")
    for patch in (lone, label, label + right):
        given = [patch, right, patch] if function is mb.patch_glrt else patch
        stc, other = function(case.inst, case.forward, given, **case.options)
        assert lone.vertices[0] in stc.vertices[0] and np.isfinite(stc.data).all()
        assert other is patch or isinstance(other, mne.Evoked)
