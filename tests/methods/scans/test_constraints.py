"""Mirrored pairs, and one dipole in each region."""

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace._prepare.constraints import mirror_of
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace.datasets._simulation import normal_gain, pulse
from tests.helpers import TIMES, WINDOW, error_mm, visible_source

CENTERS = [(-0.05, 0.01, 0.055), (0.053, 0.01, 0.055), (0.0, -0.05, 0.07)]
REGIONS = [mb.Sphere(center, 0.025) for center in CENTERS]
BOTH = [{"symmetric": True}, {"n_dipoles": "each"}]


@pytest.fixture(scope="module")
def sources(forward):
    to_head = forward["mri_head_t"]["trans"]
    flip = to_head @ np.diag([-1, 1, 1, 1]) @ np.linalg.inv(to_head)
    left = visible_source(forward, CENTERS[0])
    image = mne.transforms.apply_trans(flip, forward["source_rr"][left])
    others = visible_source(forward, image, 0.006), visible_source(forward, CENTERS[2])
    return [left, *others]


@pytest.fixture(scope="module")
def record(info, forward, sources):
    """Add moments of the first sources to 20 epochs of noise."""
    noise = mb.datasets.simulate_epochs(info, forward, sources[0], 0 * TIMES, rng=0)
    fields = np.hstack([normal_gain(forward, info.ch_names, [i]) for i in sources])

    def make(moments):
        data = noise.get_data() + fields[:, : moments.shape[-2]] @ moments
        events = np.c_[np.arange(20), np.zeros(20, int), np.arange(20) % 2 + 1]
        names = {"a": 1, "b": 2}
        return mne.EpochsArray(data, info, events, TIMES[0], names, baseline=(None, 0))

    return make


def pulses(*latencies):
    """Each source is stronger than the one before, so that order is not by strength."""
    sizes = 2e-8 * (3 + np.arange(len(latencies)))[:, None]
    return sizes * pulse(TIMES, np.reshape(latencies, (-1, 1)), 0.03)


def assert_at(dipoles, forward, sources, within=7):
    assert len(dipoles) == len(sources)
    assert max(map(error_mm, dipoles, forward["source_rr"][sources])) < within


@pytest.mark.parametrize("latency", [0.05, 0.07])
@pytest.mark.parametrize("options", BOTH)
def test_time_courses_are_free(record, forward, sources, options, latency):
    moments = pulses(0.05, latency)
    stc, dipoles = mb.mldf(record(moments), forward, REGIONS[:2], **WINDOW, **options)
    assert_at(dipoles, forward, sources[:2])
    for dipole, moment in zip(dipoles, moments):
        truth = np.interp(dipole.times, TIMES, moment)
        assert abs(np.corrcoef(dipole.amplitude, truth)[0, 1]) > 0.9
    left = forward["source_rr"][mb.expand(stc, forward).data[:, 0] > 0, 0] < 0
    assert stc.data[left].sum() == pytest.approx(0.5) == stc.data[~left].sum()


@pytest.mark.parametrize("options", BOTH)
@pytest.mark.parametrize("case", ["bem", "contrast", "induced", "rotating"])
def test_with_other_keywords(record, forward, sphere, sources, options, case):
    moments, rng = pulses(0.06, 0.06), np.random.default_rng(0)
    more = {"bem": sphere} if case == "bem" else {case: True}
    if case == "contrast":
        moments = 2 * moments * (np.arange(20) % 2)[:, None, None]
        more = {"contrast": ("b", "a")}
    if case == "induced":
        waves = np.sin(2 * np.pi * (30 * TIMES + rng.random((20, 2, 1))))
        moments = 1e-7 * waves * (TIMES > 0)
        more |= {"fmin": 20, "fmax": 40, "tmin": 0.0, "tmax": 0.2}
    dipoles = mb.mldf(
        record(moments), forward, REGIONS[:2], **options, **WINDOW | more
    )[1]
    assert_at(dipoles, forward, sources[:2])


def test_three_regions_keep_their_order(record, forward, sources):
    epochs, order = record(pulses(0.06, 0.06, 0.06)), [1, 0, 2]
    regions = [REGIONS[i] for i in order]
    dipoles = mb.mldf(epochs, forward, regions, n_dipoles="each", **WINDOW)[1]
    assert_at(dipoles, forward, [sources[i] for i in order])


def test_a_silent_region_keeps_its_dipole(record, forward, sources):
    with pytest.warns(RuntimeWarning, match="do not settle|may lie outside"):
        dipoles = mb.mldf(
            record(pulses(0.06)), forward, REGIONS[:2], n_dipoles="each", **WINDOW
        )[1]
    assert_at(dipoles[:1], forward, sources[:1])
    assert error_mm(dipoles[1], CENTERS[1]) <= 25


@pytest.mark.parametrize("options", BOTH)
def test_resamples_keep_the_prior(record, forward, sources, options):
    epochs = record(pulses(0.06, 0.06))
    result = mb.bootstrap(
        epochs, forward, REGIONS[:2], n_resamples=4, rng=0, **WINDOW, **options
    )
    misses = np.linalg.norm(result.center - forward["source_rr"][sources[:2]], axis=1)
    assert misses.max() < 0.007


def test_the_plane_follows_the_hemispheres_of_a_tilted_head(forward):
    tilted, turn = forward.copy(), mne.transforms.rotation(0, 0.2, 0.3)
    tilted["source_rr"] = mne.transforms.apply_trans(turn, forward["source_rr"])
    for part in tilted["src"]:
        part["rr"] = mne.transforms.apply_trans(turn, part["rr"])
        part["subject_his_id"] = "someone"
    to_mni = np.linalg.inv(forward["mri_head_t"]["trans"])
    x = mne.transforms.apply_trans(to_mni, forward["source_rr"])[:, 0]
    assert np.abs(mirror_of(Region.of(tilted, None)).lateral - x).max() < 0.003


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        (REGIONS[0], {"symmetric": True}, "no mirrored places"),
        (REGIONS, {"symmetric": True, "n_dipoles": 3}, "one pair"),
        (REGIONS, {"symmetric": True, "noise_cov": "window"}, "published"),
        (REGIONS, {"symmetric": "auto"}, "symmetric"),
        (REGIONS[0], {"n_dipoles": "each"}, "Pass a list"),
    ],
)
def test_refusals(epochs, forward, label, options, message):
    with pytest.raises(ValueError, match=message):
        mb.mldf(epochs, forward, label, **WINDOW, **options)


def test_other_calls_refuse_the_priors(epochs, forward):
    with pytest.raises(ValueError, match="mldf alone"):
        mb.music(epochs, forward, REGIONS, n_dipoles="each", **WINDOW)
    with pytest.raises(ValueError, match="call mldf itself"):
        mb.scan_brain(epochs, forward, symmetric=True, **WINDOW)


def test_a_pair_beside_a_stronger_source(record, forward, sources):
    moments = pulses(0.05, 0.05, 0.07) * [[1], [1], [5]]
    with pytest.warns(RuntimeWarning) as caught:
        dipoles = mb.mldf(record(moments), forward, symmetric=True, **WINDOW)[1]
    assert any("without a mirrored partner" in str(w.message) for w in caught)
    assert_at(dipoles, forward, sources[:2])


def test_a_lone_source_is_not_silently_a_pair(record, forward):
    with pytest.warns(RuntimeWarning, match="One source explains"):
        mb.mldf(record(pulses(0.06)), forward, REGIONS[:2], symmetric=True, **WINDOW)
