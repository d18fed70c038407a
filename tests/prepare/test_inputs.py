"""Data as labs have it. Each case runs for every localizer named in ``METHODS``."""

import pickle
from functools import partial

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm, visible_source

METHODS = ["mldf", "music", "mvb", "gmusic", "saffire", "nsefaloc"]

pytestmark = pytest.mark.filterwarnings(
    "ignore:Only .* samples per dimension", "ignore:.*G-MUSIC falls back"
)
CENTER = (-0.04, 0.005, 0.095)
BALL = mb.Sphere(CENTER, 0.03)


@pytest.fixture(params=METHODS)
def run(request):
    return partial(getattr(mb, request.param), **WINDOW)


@pytest.fixture(scope="module")
def both(template, info, eeg_info, eeg_bem):
    """Every fifth MEG channel and all EEG: epochs, forward, noise and the truth."""
    meg, eeg = (
        mne.io.RawArray(np.zeros((i["nchan"], 2)), i)
        for i in (mne.pick_info(info, np.arange(0, 306, 5)), eeg_info)
    )
    joint = meg.add_channels([eeg], force_update_info=True).info
    forward = template.make_forward(joint, "ico3", eeg_bem)
    source = visible_source(forward, CENTER)
    epochs = mb.datasets.simulate_epochs(
        joint, forward, source, 40e-9 * pulse(TIMES), rng=0
    )
    noise = mb.datasets.simulate_epochs(joint, forward, [], n_epochs=60, rng=1)
    cov = mne.compute_covariance(noise.apply_baseline((None, None)))
    return epochs, forward, cov, forward["source_rr"][source]


def assert_same(one, two, rtol=1e-5):
    np.testing.assert_allclose(
        one[0].data, two[0].data, rtol=rtol, atol=rtol * one[0].data.max()
    )
    for a, b in zip(one[1], two[1], strict=True):
        np.testing.assert_allclose(a.pos, b.pos, atol=1e-7)
        moments = [d.amplitude[:, None] * d.ori for d in (a, b)]
        np.testing.assert_allclose(*moments, atol=10 * rtol * np.abs(moments[0]).max())


def assert_finds(result, position, within=6):
    assert np.isfinite(result[0].data).all()
    assert error_mm(result[1][0], position) < within


def with_data(epochs, data):
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, proj=False)


def shuffled(names, seed):
    return np.random.default_rng(seed).permutation(names).tolist()


# Invariances


@pytest.mark.parametrize("seed", [0, 1])
def test_channel_order(run, both, seed):
    epochs, forward, cov, _ = both
    names = epochs.ch_names
    mixed = epochs.copy().reorder_channels(shuffled(names, seed))
    mixed_forward = mne.pick_channels_forward(forward, shuffled(names, seed + 10))
    mixed_cov = mne.pick_channels_cov(cov, shuffled(names, seed + 20))
    assert_same(run(epochs, forward, BALL), run(mixed, mixed_forward, BALL))
    assert_same(
        run(epochs, forward, BALL, noise_cov=cov),
        run(mixed, mixed_forward, BALL, noise_cov=mixed_cov),
    )


def test_saved_beamspace_in_another_order(run, both, tmp_path):
    epochs, forward, _, _ = both
    mixed = epochs.copy().reorder_channels(shuffled(epochs.ch_names, 0))
    mb.make_beamspace(mixed.info, forward, BALL, n_components=20).save(
        tmp_path / "é b.h5"
    )
    saved = mb.read_beamspace(str(tmp_path / "é b.h5"))
    assert_same(
        run(epochs, forward, BALL, beamspace=20), run(epochs, forward, beamspace=saved)
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_epoch_order_and_scale(run, both, seed):
    epochs, forward, _, _ = both
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-6, 6)
    stc, dipoles = run(
        with_data(epochs, scale * rng.permutation(epochs.get_data())), forward, BALL
    )
    (d,) = dipoles
    unscaled = mne.Dipole(d.times, d.pos, d.amplitude / scale, d.ori, d.gof)
    assert_same(run(epochs, forward, BALL), (stc, [unscaled]))


@pytest.mark.parametrize(
    "reference",
    [
        {"projection": True},
        {"ref_channels": "average"},
        {"ref_channels": ["Cz"]},
        {"ref_channels": ["P9", "P10"]},
    ],
    ids=["projector", "average", "electrode", "mastoids"],
)
def test_eeg_reference(run, both, reference):
    epochs, forward, cov, _ = both
    referenced = epochs.copy().set_eeg_reference(**reference)
    for options in ({}, {"noise_cov": cov}):
        assert_same(
            run(epochs, forward, BALL, **options),
            run(referenced, forward, BALL, **options),
        )


def test_inputs_are_not_modified(run, both, eeg_bem):
    epochs, forward, cov, _ = both
    pending = epochs.copy().set_eeg_reference(projection=True)
    inputs = (pending, pending.average(), forward, cov)
    before = pickle.dumps(inputs)
    for inst in inputs[:2]:
        run(inst, forward, BALL)
        run(inst, forward, BALL, noise_cov=cov)
    assert pickle.dumps(inputs) == before


# Channels and projectors


@pytest.mark.parametrize("where", ["data", "forward", "cov", "beamspace"])
def test_bad_channels_marked_in_one_place(run, both, where):
    epochs, forward, cov = (part.copy() for part in both[:3])
    bads = [epochs.ch_names[3], "C3"]
    clean = epochs.copy().drop_channels(bads)
    expected = run(
        clean,
        forward,
        BALL,
        noise_cov=None if where == "beamspace" else cov,
        beamspace=25,
    )
    epochs.apply_function(lambda x: x * np.nan, picks=bads)
    options = {"noise_cov": cov, "beamspace": 25}
    if where == "beamspace":
        options = {
            "beamspace": mb.make_beamspace(clean.info, forward, BALL, n_components=25)
        }
    else:
        {"data": epochs.info, "forward": forward["info"], "cov": cov}[where]["bads"] = (
            bads
        )
    with mne.utils.catch_logging() as log:
        assert_same(expected, run(epochs, forward, BALL, verbose=True, **options))
        assert ", ".join(bads) in log.getvalue()


def test_channel_that_went_bad_after_the_design(run, both):
    epochs, forward, _, _ = both
    beamspace = mb.make_beamspace(epochs.info, forward, BALL, n_components=25)
    fewer = epochs.copy().drop_channels("C3")
    assert_same(
        run(fewer, forward, BALL, beamspace=25),
        run(fewer, forward, beamspace=beamspace),
    )


def test_other_kinds_of_channel(run, both):
    epochs, forward, _, _ = both
    kinds = ["stim", "eog", "ecg", "misc", "ref_meg"]
    extra = mne.EpochsArray(
        np.ones((20, 5, 121)), mne.create_info(kinds, 300.0, kinds), tmin=-0.2
    )
    mixed = epochs.copy().add_channels([extra], force_update_info=True)
    assert_same(run(epochs, forward, BALL), run(mixed, forward, BALL))


@pytest.mark.parametrize("kind", ["mag", "grad", "eeg"])
@pytest.mark.parametrize("given", [False, True])
def test_every_type_contributes(run, both, kind, given):
    epochs, forward, cov, truth = both
    options = {"noise_cov": cov} if given else {}
    whole = run(epochs, forward, BALL, **options)
    assert_finds(whole, truth)
    # With the response gone from one type, the dipole cannot fit as well.
    muted = epochs.copy().apply_function(
        lambda x: x - x.mean(axis=0), kind, channel_wise=False
    )
    assert run(muted, forward, BALL, **options)[1][0].gof[9] < whole[1][0].gof[9] - 1


def test_projectors_applied_or_pending(run, both):
    epochs, forward, _, truth = both
    pending = epochs.copy().add_proj(
        mne.compute_proj_epochs(epochs.copy().crop(tmax=0), n_grad=1, n_mag=1, n_eeg=1)
    )
    result = run(pending, forward, BALL)
    assert_finds(result, truth)
    assert_same(result, run(pending.copy().apply_proj(), forward, BALL))


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("index", [4, 80])
def test_flat_channel(run, both, index, reference):
    epochs, forward, _, _ = both
    epochs = epochs.copy().set_eeg_reference() if reference else epochs
    name = epochs.ch_names[index]
    flat = epochs.copy().apply_function(lambda x: 0 * x + 1e-13, picks=name)
    with pytest.warns(RuntimeWarning, match=f"flat channels: {name}"):
        result = run(flat, forward, BALL)
    assert_same(run(epochs.copy().drop_channels(name), forward, BALL), result)


# Rank


def logged_rank(run, *args, **options):
    with mne.utils.catch_logging() as log:
        result = run(*args, verbose=True, **options)
        return result, int(log.getvalue().split("of rank ")[1].split()[0])


@pytest.fixture(scope="module")
def real_eeg(data_dir, template, eeg_bem):
    """Real background EEG with a simulated source, and an ICA of it."""
    raw = mne.io.read_raw_fif(data_dir / "background" / "eeg64-raw.fif", preload=True)
    forward = template.make_forward(raw.info, "ico3", eeg_bem)
    source = visible_source(forward, CENTER)
    epochs = mne.make_fixed_length_epochs(raw.filter(1, 40), 0.5, preload=True)[
        :60
    ].shift_time(-0.2)
    response = (
        normal_gain(forward, raw.ch_names, [source]) * 80e-9 * pulse(epochs.times)
    )
    epochs = with_data(epochs, epochs.get_data() + response)
    ica = mne.preprocessing.ICA(12, method="infomax", random_state=0).fit(epochs[::2])
    return epochs, forward, forward["source_rr"][source], ica


def test_rank_lost_to_ica(run, real_eeg):
    epochs, forward, truth, ica = real_eeg
    cleaned = ica.apply(epochs.copy(), exclude=[0, 1, 2], verbose="error")
    result, rank = logged_rank(run, cleaned, forward, BALL)
    assert rank == 61  # of the four lost directions, one is the reference
    assert_finds(result, truth)


def test_rank_lost_to_interpolation(run, real_eeg):
    epochs, forward, truth, _ = real_eeg
    mended = epochs.copy()
    mended.info["bads"] = ["C3", "Oz", "T8"]
    result, rank = logged_rank(
        run, mended.interpolate_bads(origin=(0, 0.01, 0.04)), forward, BALL
    )
    assert rank == 60
    assert_finds(result, truth)


def _with_source(raw, template, sphere):
    """Cut a short recording into 0.1 s trials, and add a pulse to each."""
    src = mne.setup_volume_source_space(pos=8.0, sphere=(-0.035, -0.028, 0.04, 0.04))
    forward = mne.make_forward_solution(
        raw.info, template.trans, src, sphere, eeg=False
    )
    source = int(
        np.linalg.norm(forward["source_rr"] - (-0.04, 0, 0.085), axis=1).argmin()
    )
    field = forward["sol"]["data"][:, 3 * source + 1]
    picks = [raw.ch_names.index(name) for name in forward.ch_names]
    epochs = mne.make_fixed_length_epochs(raw, 0.1, preload=True, proj=False)
    data = epochs.get_data()
    data[1::2] *= -1  # or else line noise would be locked to the trials
    data[:, picks] += np.outer(field, 100e-9 * pulse(epochs.times))
    return with_data(epochs, data), forward, forward["source_rr"][source]


@pytest.mark.parametrize("header", [True, False])
def test_real_maxwell_filtered_noise(run, data_dir, template, sphere, header):
    raw = mne.io.read_raw_fif(data_dir / "systems" / "neuromag-sss-raw.fif")
    noise = raw.pick("meg").get_data()
    epochs, forward, truth = _with_source(raw, template, sphere)
    # Only the part of the source that the filter's basis holds gets through.
    scale = noise.std(axis=1, keepdims=True)
    span = np.linalg.svd(noise / scale, full_matrices=False)[0][:, :69]
    data = scale * (span @ span.T @ (epochs.get_data() / scale))
    info = raw.info.copy()
    if not header:
        info["proc_history"].clear()
    epochs = mne.EpochsArray(data, info)
    result, rank = logged_rank(run, epochs, forward)
    assert rank == 69
    assert_finds(result, truth, 9)


@pytest.fixture(scope="module")
def filtered(epochs):
    """The simulated epochs after MNE's Maxwell filter."""
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    raw = mne.preprocessing.maxwell_filter(
        raw, origin=(0, 0.01, 0.045), verbose="error"
    )
    return mne.EpochsArray(np.split(raw.get_data(), 20, axis=1), raw.info, tmin=-0.2)


def test_source_through_maxwell_filter(run, filtered, forward, label, source):
    result, rank = logged_rank(run, filtered, forward, label)
    assert rank == mne.compute_rank(filtered, "info")["meg"]
    assert_finds(result, forward["source_rr"][source])
    short = filtered.average().crop(-0.07, 0.1)  # too few samples to show the rank
    assert_finds(run(short, forward, label), forward["source_rr"][source], 12)


def test_ranks_that_differ(run, filtered, epochs, forward, label, source):
    full, low = (
        mne.compute_covariance(e.copy().apply_baseline(), rank="full")
        for e in (epochs, filtered)
    )
    truth = forward["source_rr"][source]
    for inst, cov in ((filtered, full), (epochs, low)):
        with pytest.warns(RuntimeWarning, match="common subspace"):
            assert_finds(run(inst, forward, label, noise_cov=cov), truth, 8)
    rank = mne.compute_rank(filtered, "info")["meg"]
    for stated in (rank + 3, {"meg": rank + 3}):
        with pytest.warns(RuntimeWarning, match="more than the inputs have"):
            assert_same(
                run(filtered, forward, label, rank=stated),
                run(filtered, forward, label),
            )


@pytest.mark.parametrize(
    ("name", "grade"), [("ctf", 3), ("ctf", 0), ("magnes3600", None)]
)
def test_other_systems(run, data_dir, template, sphere, name, grade):
    raw = mne.io.read_raw_fif(data_dir / "systems" / f"{name}-raw.fif", preload=True)
    if grade is not None:
        raw.apply_gradient_compensation(grade)
    epochs, forward, truth = _with_source(raw, template, sphere)
    result, rank = logged_rank(run, epochs, forward)
    assert rank == forward["nchan"]  # fewer samples than channels are no loss of rank
    assert_finds(result, truth, 9)
    if grade == 3:
        assert_finds(run(epochs, forward, bem=sphere), truth, 9)
        with pytest.raises(ValueError, match="grade 0 .* grade 3"):
            run(
                mne.make_fixed_length_epochs(raw.apply_gradient_compensation(0), 0.1),
                forward,
            )


@pytest.fixture(scope="module")
def joint_forward(data_dir, sample):
    folder = data_dir / "sample"
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "3layer-bem.fif"))
    src = mne.setup_volume_source_space(pos=8.0, sphere=(-0.045, 0.0, 0.01, 0.035))
    trans = folder / "sample-trans.fif"
    return mne.make_forward_solution(sample[0][0].info, trans, src, bem, mindist=3)


def test_real_meg_and_eeg(run, sample, joint_forward):
    evoked, options = sample[0][1], {"noise_cov": sample[1], "tmin": 0.07, "tmax": 0.11}
    result, rank = logged_rank(
        run, evoked.copy().apply_baseline(), joint_forward, **options
    )
    assert rank == 360
    assert_finds(result, (-0.06, 0.005, 0.058), 20)


# Little data, and little noise


@pytest.mark.parametrize("n_epochs", [1, 2])
def test_very_few_epochs(run, info, forward, label, source, n_epochs):
    epochs = mb.datasets.simulate_epochs(
        info, forward, source, n_epochs=n_epochs, noise=0.15, rng=0
    )
    result, rank = logged_rank(run, epochs, forward, label)
    assert rank == 306
    assert_finds(result, forward["source_rr"][source], 8)


def test_one_time_sample(run, both):
    epochs, forward, cov, truth = both
    instant, cropped = {"tmin": 0.06, "tmax": 0.06}, epochs.copy().crop(0.06, 0.06)
    assert_finds(run(epochs, forward, BALL, **instant), truth)
    assert_finds(run(cropped.average(), forward, BALL, noise_cov=cov, **instant), truth)
    assert_finds(run(cropped, forward, BALL, **instant), truth, 20)


def test_covariance_of_fewer_samples_than_channels(run, epochs, forward, label, source):
    with pytest.warns(RuntimeWarning, match="Too few samples"):
        cov = mne.compute_covariance(epochs[:4].apply_baseline(), tmax=0, rank="full")
    result, rank = logged_rank(run, epochs, forward, label, noise_cov=cov)
    assert rank == 306
    assert_finds(result, forward["source_rr"][source], 10)


@pytest.mark.parametrize("system", ["", "eeg_"])
def test_error_does_not_rise_with_snr(run, request, system, template, label, source):
    names = (f"{system}info", f"{system}forward", "eeg_bem" if system else "sphere")
    info, forward, bem = map(request.getfixturevalue, names)
    cortex = forward["src"][0]
    between = np.setdiff1d(label.vertices, cortex["vertno"])
    vertex = between[
        np.linalg.norm(
            cortex["rr"][between] - forward["source_rr"][source], axis=1
        ).argmin()
    ]
    truth, rng = cortex["rr"][vertex], np.random.default_rng(0)
    field = dipole_response(info, bem, template.trans, truth, cortex["nn"][vertex])[
        :, 78
    ]
    trials = (
        field[:, None]
        * rng.normal(1, 0.4, (20, 1, 1))
        * pulse(TIMES, rng.normal(0.06, 0.006, (20, 1, 1)))
    )
    noise = mb.datasets.simulate_epochs(info, forward, [], rng=0)
    level = np.linalg.norm(trials[..., 69:88]) / np.linalg.norm(
        noise.get_data()[..., 69:88]
    )
    errors = [
        error_mm(
            run(
                with_data(noise, trials + level * 10 ** (-snr / 20) * noise.get_data()),
                forward,
                label,
            )[1][0],
            truth,
        )
        for snr in (-10, 0, 10, 20, 40, 60, np.inf)
    ]
    assert max(errors[1:]) <= max(errors[0], 4.5), (
        errors
    )  # 4.5 mm: a neighbour on the grid


def test_noise_free_average(run, info, forward, label, source):
    evoked = mb.datasets.simulate_epochs(
        info, forward, source, noise=0, n_epochs=2
    ).average()
    for cov in (None, mne.make_ad_hoc_cov(info)):
        assert_finds(
            run(evoked, forward, label, noise_cov=cov),
            forward["source_rr"][source],
            0.01,
        )


def test_diagonal_covariances(run, both):
    epochs, forward, cov, truth = both
    # These misjudge correlated noise, so that there must be little of it.
    source = visible_source(forward, CENTER)
    epochs = mb.datasets.simulate_epochs(epochs.info, forward, source, noise=0.2, rng=0)
    for diagonal in (cov.copy().as_diag(), mne.make_ad_hoc_cov(epochs.info)):
        assert_finds(run(epochs, forward, BALL, noise_cov=diagonal), truth)


# Epochs and windows


def test_lazy_epochs_with_rejection(run, both):
    epochs, forward, _, _ = both
    data = epochs.get_data()
    data[3, -1, 5] = 1.0
    events = mne.make_fixed_length_events(
        raw := mne.io.RawArray(np.hstack(data), epochs.info), duration=121 / 300
    )
    events[:, 0] = 60 + 121 * np.arange(len(events))
    lazy = mne.Epochs(
        raw, events, tmin=-0.2, tmax=0.2, baseline=None, reject={"eeg": 1e-2}
    )
    assert_same(
        run(lazy, forward, BALL), run(epochs[: len(events)].drop(3), forward, BALL)
    )
    assert not lazy.preload and not any(lazy.drop_log)


def test_baseline_or_none(run, both):
    epochs, forward, _, truth = both
    offsets = 30 * np.random.default_rng(0).standard_normal(
        (20, len(epochs.ch_names), 1)
    )
    drifted = with_data(
        epochs,
        epochs.get_data() + offsets * epochs.get_data().std(axis=(0, 2))[:, None],
    )
    for inst in (
        epochs.copy().apply_baseline(),
        epochs.copy().crop(tmin=0.01),
        drifted,
    ):
        assert_finds(run(inst, forward, BALL), truth)


def test_window_between_samples(run, both):
    epochs, forward, _, _ = both
    assert_same(
        run(epochs, forward, BALL), run(epochs, forward, BALL, tmin=0.0308, tmax=0.0893)
    )
    assert len(run(epochs, forward, BALL, tmin=0.0605, tmax=0.061)[1][0].times) == 1


# Forwards and regions


def test_orientations_of_the_forward(run, both):
    epochs, forward, _, truth = both
    free = run(epochs, forward, BALL)
    assert_same(
        free, run(epochs, mne.convert_forward_solution(forward, surf_ori=True), BALL)
    )
    single = forward.copy()
    single["sol"]["data"] = single["sol"]["data"].astype(np.float32)
    assert_same(free, run(epochs, single, BALL), rtol=1e-3)
    fixed = run(epochs, mne.convert_forward_solution(forward, force_fixed=True), BALL)
    assert_finds(fixed, truth)
    assert fixed[1][0].ori[0] @ free[1][0].ori[0] > 0.9


@pytest.fixture(scope="module")
def spaces(template, info, forward, sphere, source):
    """Forwards on a discrete source space with the sphere's centre, and a mixed one."""
    near = np.linalg.norm(forward["source_rr"] - CENTER, axis=1) < 0.02
    points = np.vstack([sphere["r0"], forward["source_rr"][near]])
    points = mne.transforms.apply_trans(template.trans, points)
    discrete = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.ones_like(points)}
    )
    volume = mne.setup_volume_source_space(
        template.subject,
        pos=8.0,
        sphere=(-0.04, -0.028, 0.05, 0.025),
        subjects_dir=template.subjects_dir,
        add_interpolator=False,
    )
    volume[0]["seg_name"] = "Left-Hand"
    cortex = mne.setup_source_space(
        template.subject, "oct3", subjects_dir=template.subjects_dir, add_dist=False
    )
    return [
        mne.make_forward_solution(info, template.trans, src, sphere)
        for src in (discrete, cortex + volume)
    ]


def test_discrete_and_mixed_source_spaces(run, spaces, epochs, forward, source):
    truth, (discrete, mixed) = forward["source_rr"][source], spaces
    assert_finds(result := run(epochs, discrete), truth)
    assert type(result[0]) is mne.VolSourceEstimate
    for region in (None, "Left-Hand", mne.SourceSpaces(mixed["src"][2:])):
        assert_finds(result := run(epochs, mixed, region), truth, 10)
        assert type(result[0]) is mne.MixedSourceEstimate
    assert [len(v) for v in result[0].vertices] == [0, 0, mixed["src"][2]["nuse"]]


def test_kinds_of_label(run, template, epochs, forward, label, source):
    truth, right = forward["source_rr"][source], template.make_label(hemi="rh")
    assert_finds(both_sides := run(epochs, forward, label + right), truth)
    assert_same(both_sides, run(epochs, forward, [right, label, label]))
    lone = mne.Label([forward["src"][0]["vertno"][source]], hemi="lh")
    assert_finds(result := run(epochs, forward, lone), truth, 1e-3)
    assert np.abs(result[1][0].amplitude).max() == pytest.approx(30e-9, rel=0.4)


# Refusals and warnings


def _broken(epochs):
    data = epochs.get_data()
    data[2, 70, 5], data[0, 71, 0] = np.nan, np.inf
    return with_data(epochs, data)


REFUSED = {
    "NaN or infinite .* FC5, FC3": lambda e: {"inst": _broken(e)},
    "no good MEG or EEG channels in common": lambda e: {
        "inst": e.copy().rename_channels(lambda n: n + "x")
    },
    "V1 belongs to subject 'bert'": lambda e: {
        "label": mne.Label([1], hemi="lh", name="V1", subject="bert")
    },
    "tiny holds no source": lambda e: {
        "label": mne.Label([9000], hemi="lh", name="tiny")
    },
    "no volume label 'Left-Amygdala'": lambda e: {"label": "Left-Amygdala"},
    "outside the data.* seconds": lambda e: {"tmin": 30, "tmax": 90},
    "must not be later": lambda e: {"tmin": 0.1},
    "No epochs are left": lambda e: {"inst": e.copy().drop(range(20), verbose="error")},
    "no baseline.* noise_cov": lambda e: {"inst": e.average().crop(tmin=0.01)},
    "above the rank of the data, 125": lambda e: {"beamspace": 126},
    "cannot be estimated from 19 noise samples": lambda e: {
        "inst": e.copy().crop(0.06, 0.06),
        "tmin": None,
        "tmax": None,
        "beamspace": 30,
    },
    "got RawArray.* mne.Epochs": lambda e: {
        "inst": mne.io.RawArray(e.get_data()[0], e.info)
    },
    "got ndarray.*EpochsArray": lambda e: {"inst": e.get_data()},
    "zero on every channel": lambda e: {"inst": with_data(e, 0 * e.get_data())},
    "noise_cov must be one of": lambda e: {"noise_cov": "baseline"},
    "beamspace must be": lambda e: {"beamspace": 0.5},
    "n_dipoles must be at least 1": lambda e: {"n_dipoles": 0},
    "n_dipoles=500 is more than": lambda e: {"n_dipoles": 500},
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(run, both, message):
    epochs, forward, _, _ = both
    arguments = {"inst": epochs, "forward": forward, "label": BALL} | REFUSED[message](
        epochs
    )
    with pytest.raises((TypeError, ValueError), match=message):
        run(**arguments)


def test_warns_of_few_samples(run, epochs, forward, label):
    with pytest.warns(
        RuntimeWarning,
        match=r"Only 0\.\d independent samples per dimension \(\d+ for 306\)",
    ):
        run(epochs[:4], forward, label, beamspace=None)


@pytest.mark.parametrize("distance", [0.028, 0.045])
def test_warns_when_the_source_is_outside(run, epochs, forward, source, distance):
    region = mb.Sphere(forward["source_rr"][source] + [0, distance, 0], 0.02)
    with pytest.warns(RuntimeWarning, match="rim .* may lie outside"):
        run(epochs, forward, region)


def test_warns_of_another_head_position(run, epochs, forward, label):
    moved = epochs.copy()
    moved.info["dev_head_t"]["trans"][0, 3] += 0.01
    with pytest.warns(RuntimeWarning, match="another head position"):
        run(moved, forward, label)
