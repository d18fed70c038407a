"""Changes of power that are not locked in phase."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._core.induced.evoked import independent
from mne_beamspace._core.statistics import Trials
from mne_beamspace.datasets._simulation import normal_gain
from tests.helpers import error_mm, peak, visible_source

TIMES = np.arange(-75, 106) / 150
INSIDE = (TIMES >= 0.1) & (TIMES <= 0.6)
BETA = {"induced": True, "fmin": 15, "fmax": 25, "tmin": 0.1, "tmax": 0.6}
N_EPOCHS = 20
FIRST = np.arange(N_EPOCHS) % 5 < 2


@pytest.fixture(scope="module")
def make(template, forward):
    """Make epochs of two conditions from pairs of a source and its moments."""
    info = template.make_info("neuromag", sfreq=150)
    background = mb.datasets.simulate_epochs(
        info, forward, 0, 0 * TIMES, n_epochs=N_EPOCHS, tmin=-0.5, tmax=0.7, rng=0
    ).get_data()
    events = np.column_stack([np.arange(N_EPOCHS), 0 * FIRST, 2 - FIRST])

    def make(*parts, noise=1.0):
        data = noise * background
        for source, moments in parts:
            data += normal_gain(forward, info.ch_names, [source]) * moments[:, None]
        return mne.EpochsArray(data, info, events, -0.5, {"move": 1, "rest": 2})

    return make


@pytest.fixture(scope="module")
def other(forward):
    """A second source in the region, 3 cm from ``source``."""
    return visible_source(forward, (-0.052, 0.02, 0.075))


def rhythm(before, during, seed=0, frequency=20):
    """Sinusoids of random phase, with these root-mean-square moments in nAm."""
    phases = np.random.default_rng(seed).random((N_EPOCHS, 1))
    size = np.where(TIMES > 0.05, np.reshape(during, (-1, 1)), before)
    return 2**0.5 * 1e-9 * size * np.sin(2 * np.pi * (frequency * TIMES + phases))


@pytest.mark.parametrize("noise", [1, 1e-3, 0])
@pytest.mark.parametrize(("before", "during"), [(0, 15), (30, 15)])
def test_place_size_and_sign(before, during, noise, make, forward, label, source):
    epochs = make((source, rhythm(before, during)), noise=noise)
    _, (dipole,) = mb.mldf(epochs, forward, label, **BETA)
    change = during**2 - before**2
    assert error_mm(dipole, forward["source_rr"][source]) < 5
    expected = np.sign(change) * abs(change) ** 0.5
    assert 1e9 * dipole.amplitude == pytest.approx([expected], rel=0.2)
    assert dipole.times == pytest.approx([0.35], abs=0.01)
    assert dipole.conf["qlong"] < abs(dipole.amplitude)  # as the change is clear


@pytest.mark.parametrize(
    "localize", [mb.music, mb.mvb, mb.gmusic, mb.saffire, mb.nsefaloc]
)
def test_other_localizers(localize, make, forward, label, source):
    _, (dipole,) = localize(make((source, rhythm(30, 10))), forward, label, **BETA)
    assert error_mm(dipole, forward["source_rr"][source]) < 5
    assert dipole.amplitude[0] < 0


def test_whole_brain_patches_volume_and_refinement(
    make, forward, volume_forward, sphere, label, source
):
    epochs, truth = make((source, rhythm(30, 10))), forward["source_rr"][source]
    _, (dipole,) = mb.scan_brain(epochs, forward, strategy="coarse_to_fine", **BETA)
    assert error_mm(dipole, truth) < 5
    patches = mb.make_patches(forward["src"], label)
    _, patch = mb.patch_glrt(epochs, forward, patches, **BETA)
    assert forward["src"][0]["vertno"][source] in patch.vertices
    ball = mb.Sphere(truth + 0.005, 0.035)
    _, (dipole,) = mb.mldf(epochs, volume_forward, ball, bem=sphere, **BETA)
    assert error_mm(dipole, truth) < 3


def test_a_rise_and_a_fall_at_once(make, forward, label, source, other):
    epochs = make((source, rhythm(30, 10)), (other, rhythm(0, 20, 1, 18)))
    _, dipoles = mb.music(epochs, forward, label, n_dipoles="auto", **BETA)
    fall, rise = sorted(dipoles, key=lambda dipole: dipole.amplitude[0])
    assert fall.amplitude[0] < 0 < rise.amplitude[0]
    assert error_mm(fall, forward["source_rr"][source]) < 6
    assert error_mm(rise, forward["source_rr"][other]) < 6


@pytest.mark.parametrize("case", ["evoked", "varying", "steady", "alpha", "outside"])
def test_what_does_not_pass_for_it(case, make, forward, label, source, other):
    locked = 100e-9 * INSIDE * np.sin(2 * np.pi * 20 * TIMES) * np.ones((N_EPOCHS, 1))
    far = visible_source(forward, (0.04, 0.005, 0.095))
    stronger = {
        "evoked": (other, locked),
        "varying": (other, locked * np.random.default_rng(0).normal(1, 0.3, (20, 1))),
        "steady": (other, rhythm(60, 60, 1)),
        "alpha": (other, rhythm(60, 10, 1, frequency=10)),
        "outside": (far, rhythm(0, 40, 1)),
    }[case]
    epochs = make((source, rhythm(0, 12)), stronger)
    _, (dipole,) = mb.mldf(epochs, forward, label, **BETA)
    assert error_mm(dipole, forward["source_rr"][source]) < 6


def test_artifacts_and_unequal_lengths(make, forward, label, source):
    epochs, rng = make((source, rhythm(30, 15))), np.random.default_rng(0)
    data = epochs.get_data(copy=False)
    data[..., 72:75] += 50 * data[:1, :, :1] * rng.normal(1, 0.5, (N_EPOCHS, 1, 3))
    data[3] += 30 * INSIDE * data[0]
    for part in (epochs, epochs.copy().crop(-0.2, None)):
        _, (dipole,) = mb.mldf(part, forward, label, **BETA)
        assert error_mm(dipole, forward["source_rr"][source]) < 5
        assert 1e9 * dipole.amplitude[0] == pytest.approx(-26, rel=0.25)


def test_against_another_condition(make, forward, label, source, other):
    """Both conditions have a rise at ``other``, and there is no baseline."""
    parts = (source, rhythm(30, np.where(FIRST, 10, 30))), (other, rhythm(0, 30, 1))
    epochs = make(*parts).crop(0.1, None)
    options = {"contrast": ("move", "rest"), **BETA}
    _, (dipole,) = mb.mldf(epochs, forward, label, **options)
    assert error_mm(dipole, forward["source_rr"][source]) < 5
    assert 1e9 * dipole.amplitude[0] == pytest.approx(-28, rel=0.2)
    stc, p_values = mb.permutation_test(
        epochs, forward, label, n_permutations=50, rng=0, **options
    )
    assert p_values.data.min() == 0.02
    assert np.linalg.norm(peak(stc, forward) - dipole.pos[0]) < 0.01


def test_a_response_in_one_condition_is_no_change_of_power(
    make, forward, label, source
):
    locked = 50e-9 * INSIDE * np.sin(2 * np.pi * 20 * TIMES) * FIRST[:, None]
    options = {"contrast": ("move", "rest"), "n_permutations": 50, "rng": 0, **BETA}
    test = mb.permutation_test(make((source, locked)), forward, label, **options)
    assert test[1].data.min() > 0.05


def test_residuals_for_the_test_are_independent():
    """Each row of the identity stands for one epoch's own noise."""
    first = np.arange(6) < 3
    data = np.eye(6)[:, None] + 7 * first[:, None, None]
    trials = Trials(data, 1, slice(6), slice(0), first, np.ones(6), first=first)
    result, counts = independent(data[None], trials, np.eye(1))
    rows = result[0, counts == 1, 0]
    np.testing.assert_allclose(rows @ rows.T, np.eye(4), atol=1e-9)


def test_confidence(make, forward, label, source):
    epochs, options = make((source, rhythm(20, 8))), {"rng": 0, **BETA}
    boot = mb.bootstrap(epochs, forward, label, n_resamples=40, **options)
    error = np.linalg.norm(boot.center - forward["source_rr"][source])
    assert error < boot.radius() < 0.02
    assert (boot.dipoles.amplitude < 0).all()
    least = [
        mb.permutation_test(x, forward, label, n_permutations=50, **options)[
            1
        ].data.min()
        for x in (epochs, make((source, rhythm(20, 20, 1))))
    ]
    assert least[0] == 0.02 and least[1] > 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tmax": 0.15}, "window of 0.0533 s is too short .* at least 0.1 s"),
        ({"fmin": 1.5, "tmin": 0, "tmax": 0.7}, "baseline of 0.5 s is too short"),
        ({"tmin": None}, "window overlaps the baseline"),
        ({"fmax": None}, "needs the band"),
        ({"fmax": 90}, "Nyquist"),
        ({"rotating": True}, "fixed orientation"),
        ({"noise_cov": "window"}, "published methods know no"),
        ({"induced": "beta"}, "induced must be one of"),
    ],
)
def test_bad_options(change, message, make, forward, label):
    with pytest.raises(ValueError, match=message):
        mb.mldf(make(), forward, label, **BETA | change)


def test_refusals(make, forward, label, source):
    epochs = make()
    with pytest.raises(ValueError, match="rotating=True needs a waveform"):
        mb.mldf(epochs, forward, label, rotating=True, **BETA)
    with pytest.raises(TypeError, match="An average has lost"):
        mb.mldf(epochs.average(), forward, label, **BETA)
    with pytest.raises(ValueError, match="In a single epoch"):
        mb.mldf(epochs[0], forward, label, **BETA)
    with pytest.raises(ValueError, match="baseline of 0 s is too short"):
        mb.mldf(epochs.copy().crop(0.05, None), forward, label, **BETA)
    with pytest.raises(ValueError, match="do not differ from their average"):
        mb.mldf(epochs[[0, 0, 0]], forward, label, **BETA)
