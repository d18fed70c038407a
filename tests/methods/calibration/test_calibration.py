"""Calibration on guides, and on a recording's own sources."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._methods.calibration.maths.variances import regress
from mne_beamspace._prepare.calibrated import is_calibrated, with_calibration
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm

MOMENT = 30e-9


@pytest.fixture(scope="module")
def model(template, eeg_info, eeg_bem):
    return template.make_forward(eeg_info, "ico3", eeg_bem)


def perturbation(kind, size=0.15, n_channels=64):
    rng = np.random.default_rng(0)
    if kind == "gains":
        return np.diag(rng.normal(1, size, n_channels))
    mixing = rng.standard_normal((n_channels, n_channels)) / np.sqrt(n_channels)
    return np.eye(n_channels) + size * mixing


def make_guides(info, forward, matrix, count=12, noise=0.05, offset=0.0):
    """Pulses of sources seen through ``matrix``, and their dipoles."""
    rng = np.random.default_rng(1)
    fields = matrix @ normal_gain(forward, info.ch_names)
    strength = np.linalg.norm(fields, axis=0)
    seen = np.flatnonzero(strength > np.median(strength))
    normals, guides, dipoles = Region.of(forward, None).normals, [], []
    for source in rng.choice(seen, count, replace=False):
        data = MOMENT * fields[:, [source]] * pulse(TIMES)
        data += noise * data.std() * rng.standard_normal(data.shape)
        guides.append(mne.EvokedArray(data, info, TIMES[0]))
        way = rng.standard_normal(3)
        position = forward["source_rr"][source] + offset * way / np.linalg.norm(way)
        dipoles.append(mne.Dipole([0], [position], [MOMENT], [normals[source]], [100]))
    return guides, dipoles


def mismatch(result, forward, matrix):
    """The relative error of all lead fields, whatever their reference and scale."""
    ours, truth = result["sol"]["data"], matrix @ forward["sol"]["data"]
    ours, truth = ours - ours.mean(axis=0), truth - truth.mean(axis=0)
    return np.linalg.norm(ours / np.linalg.norm(ours) - truth / np.linalg.norm(truth))


@pytest.fixture(scope="module")
def case(eeg_info, model):
    """Wrong gains, the guides that show them, and the calibrated forward."""
    matrix = perturbation("gains")
    guides, dipoles = make_guides(eeg_info, model, matrix)
    return matrix, guides, dipoles, mb.calibrate(model, guides, dipoles)


def test_regression_follows_the_gaussian_formulas():
    rng = np.random.default_rng(0)
    data, rows, profile = rng.normal(size=9), rng.normal(size=(3, 9)), rng.random(9)
    fit = regress(data, {"a": rows}, {"b": profile}, {"a": 2.0, "b": 0.5})
    cov = 2 * rows.T @ rows + 0.5 * np.diag(profile)
    inverse = np.linalg.inv(cov)
    pull = inverse @ data
    assert np.allclose(fit.coefficients["a"], 2 * rows @ pull)
    assert np.isclose(fit.evidence, -(data @ pull + np.linalg.slogdet(cov)[1]) / 2)
    for name, term in {"a": 2 * rows.T @ rows, "b": 0.5 * np.diag(profile)}.items():
        step = pull @ term @ pull / np.trace(inverse @ term)
        assert np.isclose(fit.variances[name], {"a": 2, "b": 0.5}[name] * step)


@pytest.mark.parametrize("criterion", ["least_squares", "beamsum"])
@pytest.mark.parametrize("auto", [False, True])
@pytest.mark.parametrize(("kind", "left"), [("gains", 0.25), ("full", 0.7)])
def test_few_guides_reduce_the_error(eeg_info, model, criterion, auto, kind, left):
    matrix = perturbation(kind)
    guides, dipoles = make_guides(eeg_info, model, matrix, offset=0.01 * auto)
    result = mb.calibrate(model, guides, dipoles, criterion=criterion, auto=auto)
    assert mismatch(result, model, matrix) < left * mismatch(model, model, matrix)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_right_forward_is_left_alone(eeg_info, model, noise):
    result = mb.calibrate(model, *make_guides(eeg_info, model, np.eye(64), noise=noise))
    assert result is not model
    assert np.array_equal(result["sol"]["data"], model["sol"]["data"])


def test_gains_and_their_scale_are_recovered(eeg_info, model):
    matrix = 1.5 * perturbation("gains")
    result = mb.calibrate(model, *make_guides(eeg_info, model, matrix), model="gains")
    expected = matrix @ model["sol"]["data"]
    assert np.allclose(result["sol"]["data"], expected, rtol=0.04, atol=0)


def test_guides_between_the_source_points(template, eeg_info, eeg_bem, eeg_forward):
    matrix, rng = perturbation("gains"), np.random.default_rng(0)
    places = [(0.04, 0, 0.08), (-0.04, 0.02, 0.07), (0.02, -0.05, 0.06)]
    guides, dipoles = [], []
    for position, way in zip(places, rng.standard_normal((3, 3))):
        way /= np.linalg.norm(way)
        data = dipole_response(eeg_info, eeg_bem, template.trans, position, way, MOMENT)
        guides.append(mne.EvokedArray(matrix @ data, eeg_info, TIMES[0]))
        dipoles.append(mne.Dipole([0], [position], [MOMENT], [way], [100]))
    result = mb.calibrate(eeg_forward, guides, dipoles)
    assert mismatch(result, eeg_forward, matrix) < 0.05


def test_meg_gains(template, info):
    forward, matrix = (
        template.make_forward(info, "ico3"),
        perturbation("gains", 0.1, 306),
    )
    guides, dipoles = make_guides(info, forward, matrix, count=5, noise=0.02)
    result = mb.calibrate(forward, guides, dipoles, **WINDOW)
    assert mismatch(result, forward, matrix) < 0.4 * mismatch(forward, forward, matrix)


def test_order_reference_and_form_of_the_inputs_do_not_matter(model, case):
    _, guides, dipoles, expected = case
    guides = [guide.copy() for guide in guides]
    guides[0].reorder_channels(guides[0].ch_names[::-1])
    guides[1].set_eeg_reference(["Cz"])
    guides[2].set_eeg_reference(projection=True)
    guides[3].data *= -1
    rows = (
        [getattr(d, name)[0] for d in dipoles] for name in ("pos", "amplitude", "ori")
    )
    one = mne.Dipole(np.arange(12.0), *rows, np.ones(12))
    assert mismatch(mb.calibrate(model, guides, one), expected, np.eye(64)) < 1e-5


def test_bad_channels_and_single_samples(model, case):
    matrix, guides, dipoles, _ = case
    guides = [guide.copy().crop(0.06, 0.06) for guide in guides]
    guides[4].info["bads"], guides[4].data[7] = [model.ch_names[7]], np.nan
    result = mb.calibrate(model, guides, dipoles, criterion="beamsum")
    assert np.array_equal(result["sol"]["data"][7], model["sol"]["data"][7])
    assert mismatch(result, model, matrix) < 0.3 * mismatch(model, model, matrix)


def test_a_fixed_forward_is_calibrated_in_all_orientations(model, case):
    matrix, guides, dipoles, _ = case
    fixed = mne.convert_forward_solution(model, force_fixed=True)
    before = fixed["sol"]["data"].copy()
    free = mne.convert_forward_solution(mb.calibrate(fixed, guides, dipoles))
    assert mismatch(free, model, matrix) < 0.03
    assert np.array_equal(fixed["sol"]["data"], before)
    assert not is_calibrated(fixed)


def test_mne_keeps_and_uses_the_calibration(model, case, tmp_path):
    matrix, guides, dipoles, result = case
    mne.write_forward_solution(tmp_path / "a-fwd.fif", result)
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    fixed = [mne.convert_forward_solution(f, force_fixed=True) for f in (read, model)]
    assert mismatch(*fixed, matrix) < 0.03
    evoked = guides[0].copy().set_eeg_reference(projection=True)
    cov = mne.make_ad_hoc_cov(evoked.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, read, cov, fixed=True, depth=None
    )
    stc = mne.minimum_norm.apply_inverse(evoked, inverse, 1e-3, "sLORETA")
    assert (
        error_mm(dipoles[0], model["source_rr"][abs(stc).data.max(axis=1).argmax()]) < 1
    )


@pytest.mark.parametrize("suffix", ["fif", "h5"])
def test_refinement_refuses_any_calibration(model, eeg_bem, case, tmp_path, suffix):
    _, guides, dipoles, _ = case
    slight = with_calibration(model, model.ch_names, perturbation("gains", 1e-9))
    options = {"bem": eeg_bem, "noise_cov": mne.make_ad_hoc_cov(guides[0].info)}
    region, fname = mb.Sphere(dipoles[0].pos[0], 0.03), tmp_path / f"a-fwd.{suffix}"
    mne.write_forward_solution(fname, slight)
    read = mne.convert_forward_solution(mne.read_forward_solution(fname), surf_ori=True)
    for forward in (slight, mne.pick_channels_forward(read, exclude=["Cz"])):
        with pytest.raises(ValueError, match="has been calibrated, and bem"):
            mb.mldf(guides[0], forward, region, **options)


@pytest.mark.parametrize("form", [{}, {"surf_ori": True}, {"force_fixed": True}])
def test_refinement_takes_plain_forwards(eeg_info, model, eeg_bem, tmp_path, form):
    (evoked,), (truth,) = make_guides(eeg_info, model, np.eye(64), count=1)
    mne.write_forward_solution(tmp_path / "a-fwd.fif", model)
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    forward = mne.convert_forward_solution(read, **form)
    region = mb.Sphere(truth.pos[0], 0.03)
    cov = mne.make_ad_hoc_cov(eeg_info, {"eeg": 0.05 * evoked.data.std()})
    _, (dipole,) = mb.mldf(
        evoked, forward, region, bem=eeg_bem, noise_cov=cov, **WINDOW
    )
    assert error_mm(dipole, truth.pos[0]) < 2


def test_amplitudes_in_wrong_units_are_ignored(model, case):
    matrix, guides, dipoles, _ = case
    wrong = [mne.Dipole([0], d.pos, [30], d.ori, [100]) for d in dipoles]
    with pytest.warns(RuntimeWarning, match="amplitudes do not fit"):
        result = mb.calibrate(model, guides, wrong)
    assert mismatch(result, model, matrix) < 0.03
    sizes = [np.linalg.norm(f["sol"]["data"]) for f in (result, model)]
    assert np.isclose(*sizes, rtol=0.1)


def test_bad_input(model, case):
    _, guides, dipoles, _ = case
    in_mm = mne.Dipole([0], 1e3 * dipoles[0].pos, [1], dipoles[0].ori, [100])
    pointless = mne.Dipole([0], dipoles[0].pos, [1], [[0, 0, 0]], [100])
    for arguments, options, message in [
        ((guides, dipoles[1:]), {}, "12 guides but 11 dipoles"),
        (([], []), {}, "guides is empty"),
        ((guides[0], dipoles), {}, "one Evoked for each"),
        ((guides[:1], [in_mm]), {}, "in metres"),
        ((guides[:1], [pointless]), {}, "zero length"),
        ((guides, dipoles), {"criterion": "ls"}, "criterion must be"),
        ((guides, dipoles), {"tmin": 30}, "outside the data"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            mb.calibrate(model, *arguments, **options)
    with pytest.raises(ValueError, match="beamformer must be"):
        mb.self_calibrate(guides[0], model, beamformer="lcmv")


def two_sources(info, forward, matrix):
    rng, sources = np.random.default_rng(2), [100, 900]
    waves = MOMENT * rng.standard_normal((2, 60))
    data = matrix @ normal_gain(forward, info.ch_names, sources) @ waves
    spread = 0.02 * data.std()
    evoked = mne.EvokedArray(data + rng.normal(0, spread, data.shape), info)
    options = {"noise_cov": mne.make_ad_hoc_cov(info, {"eeg": spread}), "n_dipoles": 2}
    return evoked, options, forward["source_rr"][sources]


@pytest.mark.parametrize("beamformer", ["mvb", "taylor"])
def test_self_calibration_finds_wrong_gains(eeg_info, model, beamformer):
    matrix = perturbation("gains")
    evoked, options, places = two_sources(eeg_info, model, matrix)
    _, dipoles, result = mb.self_calibrate(
        evoked, model, beamformer=beamformer, **options
    )
    assert max(min(error_mm(d, place) for d in dipoles) for place in places) < 1
    assert mismatch(result, model, matrix) < 0.6 * mismatch(model, model, matrix)
    assert np.linalg.matrix_rank(result["sol"]["data"]) == 64


@pytest.mark.parametrize("tmax", [None, 0])
def test_self_calibration_of_a_right_forward_is_saffire(eeg_info, model, tmax):
    evoked, options, _ = two_sources(eeg_info, model, np.eye(64))
    stc, _, result = mb.self_calibrate(evoked, model, tmax=tmax, **options)
    assert np.allclose(
        stc.data, mb.saffire(evoked, model, tmax=tmax, **options)[0].data
    )
    assert not is_calibrated(result)


def test_self_calibration_of_a_visual_response(data_dir, template, eeg_bem):
    epochs = mne.read_epochs(data_dir / "vep" / "subject1-epo.fif")
    epochs.drop_channels("Cz")  # which holds something else in these recordings
    forward = template.make_forward(epochs.info, "ico3", eeg_bem)
    _, (dipole,), _ = mb.self_calibrate(epochs, forward, tmin=0.14, tmax=0.185)
    assert dipole.pos[0, 1] < 0  # behind the ears
