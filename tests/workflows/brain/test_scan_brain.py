"""The search with no region of interest."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_beamspace as mb
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import prepare
from mne_beamspace._workflows.brain.maths import partition
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import TIMES, WINDOW, dipole_response, error_mm, peak, visible_source

both_strategies = pytest.mark.parametrize("strategy", ["tiles", "coarse_to_fine"])


def test_tiles_hold_each_source_once_and_blend_smoothly():
    points = np.linspace(0, 0.3, 601)[:, None] * [1, 0, 0]
    cores = partition.split(points)
    assert sorted(np.concatenate(cores)) == list(range(601))
    tiles = [partition.widen(points, core) for core in cores]
    levels = [np.full(len(members), i % 2) for i, (members, _) in enumerate(tiles)]
    blended = partition.blend(tiles, levels)
    assert np.ptp(blended) == 1
    assert np.abs(np.diff(blended)).max() < 0.05


@both_strategies
def test_map_matches_one_made_without_tiles(strategy, epochs, forward, source):
    stc, dipoles = mb.scan_brain(epochs, forward, strategy=strategy, **WINDOW)
    problem = prepare(Mldf(), epochs, forward, None, Options(**WINDOW))
    whole = Mldf().scan(problem.summarize(None), problem.sources, 1).values
    assert error_mm(dipoles[0], forward["source_rr"][source]) < 6
    assert error_mm(dipoles[0], peak(stc, forward)) < 6
    assert_allclose(stc.data[:, 0], whole, atol=0.15 * whole.max())


@both_strategies
def test_strong_source_on_a_border_leaves_no_ghost(strategy, info, forward, source):
    weak = visible_source(forward, (0.05, 0.0, 0.06))
    truth = forward["source_rr"][[source, weak]]
    waveforms = [100e-9 * pulse(TIMES), 25e-9 * pulse(TIMES, 0.07)]
    epochs = mb.datasets.simulate_epochs(
        info, forward, [source, weak], waveforms, rng=0
    )
    labels = [mb.Sphere(truth[0] + [0, y, 0], 0.041) for y in (-0.04, 0.04)]
    labels.append(mb.Sphere(truth[1], 0.04))
    stc, dipoles = mb.scan_brain(
        epochs, forward, strategy=strategy, labels=labels, n_dipoles=2, **WINDOW
    )
    assert max(error_mm(*both) for both in zip(dipoles, truth)) < 8
    assert len(stc.data) < forward["nsource"]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "music", "n_dipoles": "auto"},
        {"method": "mvb", "beamspace": 40},
        {"method": "gmusic"},
        {"method": "saffire", "model_error": 0.05},
        {"rotating": True, "noise_cov": "window"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Only .* independent samples")
def test_any_method_in_a_volume(options, epochs, volume_forward, forward, source):
    stc, dipoles = mb.scan_brain(epochs, volume_forward, **WINDOW, **options)
    assert isinstance(stc, mne.VolSourceEstimate)
    assert len(dipoles) == 1
    assert error_mm(dipoles[0], forward["source_rr"][source]) < 15


def test_covariance_and_threads(eeg_info, eeg_forward):
    source = visible_source(eeg_forward, (0.03, -0.045, 0.08), 0.012)
    wave = 1e-7 * np.sin(150 * TIMES)
    active = mb.datasets.simulate_epochs(eeg_info, eeg_forward, source, wave, rng=0)
    rest = mb.datasets.simulate_epochs(eeg_info, eeg_forward, source, 0 * wave, rng=1)
    data, noise = (
        mne.Covariance(np.cov(np.hstack(e.get_data())), e.ch_names, [], [], 2000)
        for e in (active, rest)
    )
    options = {"method": "mvb", "info": eeg_info, "noise_cov": noise}
    stc, dipoles = mb.scan_brain(data, eeg_forward, **options)
    threaded, _ = mb.scan_brain(data, eeg_forward, n_jobs=2, **options)
    assert error_mm(dipoles[0], eeg_forward["source_rr"][source]) < 10
    assert_allclose(threaded.data, stc.data)


def test_refinement_leaves_the_grid(info, volume_forward, sphere, template):
    truth = np.array([-0.043, 0.004, 0.086])
    data = dipole_response(info, sphere, template.trans, truth, [0, 1, 0])
    evoked, cov = (
        mne.EvokedArray(data, info, TIMES[0], nave=100),
        mne.make_ad_hoc_cov(info),
    )
    _, dipoles = mb.scan_brain(
        evoked, volume_forward, noise_cov=cov, bem=sphere, **WINDOW
    )
    assert error_mm(dipoles[0], truth) < 0.5


@both_strategies
def test_a_source_beyond_the_labels(strategy, template, info, forward, source):
    labels = [template.make_label(name, "rh") for name in ("auditory", "frontal")]
    inside = visible_source(forward, (0.06, 0.01, 0.05))
    waves = [80e-9 * pulse(TIMES), 30e-9 * pulse(TIMES, 0.07)]
    options = {"strategy": strategy, "labels": labels, **WINDOW}
    both = mb.datasets.simulate_epochs(info, forward, [source, inside], waves, rng=0)
    _, (dipole,) = mb.scan_brain(both, forward, **options)
    assert error_mm(dipole, forward["source_rr"][inside]) < 8
    alone = mb.datasets.simulate_epochs(info, forward, source, waves[0], rng=0)
    with pytest.warns(RuntimeWarning, match="beyond the rim"):
        mb.scan_brain(alone, forward, **options)


@both_strategies
def test_no_tile_favours_an_artefact(strategy, data_dir, template, eeg_bem):
    """A tile at the vertex, left to itself, tunes in to a spike in the window."""
    epochs = mne.read_epochs(data_dir / "vep" / "subject1-epo.fif")
    epochs.drop_channels("Cz")  # which holds something else in these recordings
    forward = template.make_forward(epochs.info, "ico3", eeg_bem)
    window = {"tmin": 0.14, "tmax": 0.185}
    _, (dipole,) = mb.scan_brain(epochs, forward, strategy=strategy, **window)
    assert error_mm(dipole, mb.mldf(epochs, forward, **window)[1][0].pos[0]) < 15


def test_bad_arguments(epochs, forward, label):
    beamspace = mb.make_beamspace(epochs.info, forward, label)
    for error, match, options in [
        (ValueError, "strategy must be", {"strategy": "grid"}),
        (ValueError, "method must be", {"method": "lcmv"}),
        (TypeError, "takes a list as labels", {"label": label}),
        (TypeError, "list of regions", {"labels": label}),
        (ValueError, "is empty", {"labels": []}),
        (TypeError, "serves one region", {"beamspace": beamspace}),
        (ValueError, "cannot count", {"n_dipoles": "auto", "method": "mvb"}),
        (ValueError, "at least 1", {"n_dipoles": 0}),
    ]:
        with pytest.raises(error, match=match):
            mb.scan_brain(epochs, forward, **options)
