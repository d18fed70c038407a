"""With ``beamspace=None``, the filters are MNE's for every option that it accepts."""

import inspect
import itertools
import warnings

import mne
import numpy as np
import pytest
from mne.time_frequency import CrossSpectralDensity

import mne_beamspace as mb

FORMS = [
    dict(zip(["pick_ori", "weight_norm", "reduce_rank", "inversion"], values))
    for values in itertools.product(
        [None, "normal", "max-power", "vector"],
        [None, "unit-noise-gain", "unit-noise-gain-invariant", "nai"],
        [False, True],
        ["matrix", "single"],
    )
]


@pytest.fixture(scope="module")
def small(info, eeg_info, forward):
    """Few channels and sources, with random lead fields that have rank three."""
    rng = np.random.default_rng(0)
    picked = mne.pick_info(info, np.arange(18))
    meg = mne.EvokedArray(np.zeros((18, 1)), picked)
    eeg = mne.EvokedArray(np.zeros((6, 1)), mne.pick_info(eeg_info, np.arange(6)))
    both = meg.add_channels([eeg], force_update_info=True)
    both.set_eeg_reference(projection=True)
    stc = mne.SourceEstimate(
        np.zeros((5, 1)),
        [s["vertno"][:n] for s, n in zip(forward["src"], (3, 2))],
        0,
        1,
    )
    few = mne.forward.restrict_forward_to_stc(forward, stc)
    for src in few["src"]:  # MNE copies a forward at every call
        src.update(tris=None, use_tris=None)
        src.update({k: src[k][:3].copy() for k in ("rr", "nn", "inuse")}, np=3)
        for key in [k for k in src if "tri_" in k or k.startswith("neighbor")]:
            del src[key]
    few = mne.pick_channels_forward(few, both.ch_names[:18])
    units = {"grad": 5e-12, "mag": 2e-13, "eeg": 3e-6}
    scale = np.array([units[kind] for kind in both.get_channel_types()])[:, None]
    gain = 1e8 * scale * rng.normal(size=(24, 15))
    few["sol"].update(data=gain, row_names=both.ch_names, nrow=24)
    few.update(_orig_sol=gain.copy(), nchan=24, info=both.info)
    mixing = scale * (np.eye(24) + 0.2 * rng.normal(size=(24, 24)))
    samples = mixing @ (rng.normal(size=(3, 24, 300, 2)) @ [1, 1j])
    samples[:2] += 1e-8 * gain[:, :1] * rng.normal(size=300)
    return both.info, few, samples @ samples.conj().swapaxes(1, 2) / 300


def arguments(small, kind, channels="all", noise=True, orient="surface"):
    info, forward, moments = small
    picks = np.flatnonzero([channels in (k, "all") for k in info.get_channel_types()])
    names = info.ch_names
    forward = mne.convert_forward_solution(
        forward, surf_ori=orient != "head", force_fixed=orient == "fixed", use_cps=False
    )
    if kind == "lcmv":
        data, baseline = (
            mne.Covariance(m.real, names, [], [], 600) for m in moments[::2]
        )
    else:
        packed = moments[:, *np.triu_indices(len(names))].T
        data = CrossSpectralDensity(packed[:, :2], names, [10.0, 12.0], 300)
        baseline = CrossSpectralDensity(packed[:, 2:], names, [10.0], 300)
    return mne.pick_info(info, picks), forward, data, 0.05, baseline if noise else None


def compare(kind, args, **options):
    """Check that both refuse, or that both agree. Return whether they agree."""
    ours, theirs = (getattr(m, f"make_{kind}") for m in (mb, mne.beamformer))
    try:
        with warnings.catch_warnings(action="ignore"):
            expected = theirs(*args, **options)
    except ValueError:
        with pytest.raises(ValueError, match="pick_ori|inversion"):
            ours(*args, **options, beamspace=None)
        return False
    found = ours(*args, **options, beamspace=None)
    assert set(expected) <= set(found)
    for key in ("weights", "whitener", "proj", "max_power_ori", "source_nn"):
        if expected[key] is not None:
            limit = 1e-6 * np.abs(expected[key]).max()
            np.testing.assert_allclose(
                found[key], expected[key], 0, limit, err_msg=f"{key}, {options}"
            )
    for key in {"ch_names", "is_free_ori", "n_sources", "src_type", "rank", "subject"}:
        assert found[key] == expected.get(key, found[key])
    return True


@pytest.mark.parametrize("kind", ["lcmv", "dics"])
def test_signature_is_that_of_mne(kind):
    ours, theirs = (
        [
            (name, parameter.default)
            for name, parameter in inspect.signature(function).parameters.items()
            if name not in ("beamspace", "suppress")
        ]
        for function in (getattr(m, f"make_{kind}") for m in (mb, mne.beamformer))
    )
    assert ours == theirs


@pytest.mark.parametrize(
    ("kind", "options"),
    [("lcmv", {}), ("dics", {}), ("dics", {"real_filter": False})],
)
def test_every_form(small, kind, options):
    args = arguments(small, kind)
    assert sum(compare(kind, args, **form, **options) for form in FORMS) == 47


@pytest.mark.parametrize("kind", ["lcmv", "dics"])
@pytest.mark.parametrize("channels", ["grad", "eeg"])
@pytest.mark.parametrize("orient", ["head", "fixed"])
def test_white_noise_and_other_forwards(small, kind, channels, orient):
    args = arguments(small, kind, channels, noise=False, orient=orient)
    forms = [form for form in FORMS if not form["reduce_rank"]][::3]
    assert sum(compare(kind, args, **form) for form in forms) >= 3


@pytest.mark.parametrize("inversion", ["matrix", "single"])
@pytest.mark.parametrize(
    "depth",
    [
        0,
        0.8,
        {"limit": 1.05},
        {"exp": 0.5, "limit_depth_chs": True, "combine_xyz": "spectral"},
    ],
)
def test_depth(small, depth, inversion):
    options = {"depth": depth, "weight_norm": None, "inversion": inversion}
    assert compare("lcmv", arguments(small, "lcmv"), **options)


@pytest.mark.parametrize("reg", [0, 2.0])
@pytest.mark.parametrize("rank", [None, "info", {"meg": 18, "eeg": 5}])
def test_loading_and_rank(small, reg, rank):
    info, forward, data, _, noise = arguments(small, "lcmv")
    args = info, forward, data, reg, noise
    assert compare("lcmv", args, rank=rank, weight_norm="nai")


def test_reducing_a_fixed_forward_leaves_nothing_and_says_so(small):
    args = arguments(small, "lcmv", orient="fixed")
    with pytest.warns(RuntimeWarning, match="all weights are zero"):
        assert compare("lcmv", args, reduce_rank=True)
