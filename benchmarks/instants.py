"""Moving dipoles and single spikes, against MNE: ``python -m benchmarks.instants``."""

import argparse
import time
import warnings
from functools import cache

import mne
import numpy as np
from joblib import Memory
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace._core.limits import dipole_axes
from mne_beamspace.datasets import _simulation as simulation

from . import scenes
from .recordings import in_a_sphere
from .tables import mean_and_error, print_table

SYSTEMS = {"MEG": "neuromag", "EEG": "eeg"}
EVOKED = {"MEG": 30e-9, "EEG": 75e-9}  # A·m; EEG has 2.5 times MEG's, as in scenes
SPIKE = {"MEG": 150e-9, "EEG": 375e-9}
WINDOW, SPIKE_WINDOW = {"tmin": 0.0, "tmax": 0.165}, {"tmin": -0.02, "tmax": 0.02}
REGIONS = [
    ("somatosensory", "lh"),
    ("auditory", "rh"),
    ("parietal", "rh"),
    ("frontal", "lh"),
]
N_EPOCHS, N_SPIKES = 15, 12
CENTER = (0.0, 0.012, 0.047)  # of the template's brain
AVERAGE_SPIKE = (-0.042, 0.007, 0.037)  # MNE's fit to the average of the real spikes


@cache
def setup(kind):
    """Get sensors, forward, head and noise. In a sphere, MNE's fit is fastest."""
    info, *_, noise = scenes.setup(SYSTEMS[kind])
    sphere = mne.make_sphere_model(CENTER, 0.1 if kind == "EEG" else None)
    return (
        info,
        mb.datasets.load_template().make_forward(info, bem=sphere),
        sphere,
        noise,
    )


@cache
def pool(kind, region, hemi):
    """Get the positions and fields of possible sources, none of them on the grid."""
    info, forward, bem, _ = setup(kind)
    label, trans = scenes.make_label(region, hemi), mb.datasets.load_template().trans
    return simulation.off_grid_sources(info, forward, label, bem, trans)


def two_sources(kind, rng):
    """Draw the positions and fields of sources in two different regions."""
    pools = [pool(kind, *REGIONS[i]) for i in rng.choice(len(REGIONS), 2, False)]
    picks = [rng.integers(len(positions)) for positions, _ in pools]
    return [np.array([p[k][i] for p, i in zip(pools, picks)]) for k in (0, 1)]


def record(kind, signal, n_epochs, tmin, rng):
    """Add noise to a response, or to one response for each epoch."""
    info, *_, noise = setup(kind)
    data = noise(n_epochs, signal.shape[-1], rng) + signal
    return mne.EpochsArray(data, info, tmin=tmin, baseline=(None, min(0, tmin + 0.3)))


def epoch_times(kind, tmin=-0.2, tmax=0.3):
    """List the times of an epoch."""
    return simulation.epoch_times(setup(kind)[0]["sfreq"], tmin, tmax)


def in_turn(kind, rng):
    """Simulate pulses at 55 and 105 ms. Return epochs, true path and true size."""
    positions, fields = two_sources(kind, rng)
    times = epoch_times(kind)
    waves = simulation.pulse(times, np.array([[0.055], [0.105]]))
    epochs = record(kind, EVOKED[kind] * fields.T @ waves, N_EPOCHS, times[0], rng)
    return epochs, positions[waves.argmax(axis=0)], waves.max(axis=0)


def travelling(kind, rng):
    """Simulate a source that passes along 30 mm of cortex in 60 ms."""
    positions, fields = pool(kind, *REGIONS[rng.integers(len(REGIONS))])
    times = epoch_times(kind)
    progress = np.clip((times - 0.05) / 0.06, 0, 1)[:, None]
    while True:  # until a straight line stays within 4 mm of the possible sources
        start, end = positions[rng.integers(len(positions), size=2)]
        if abs(np.linalg.norm(end - start) - 0.03) < 0.001:
            line = start + progress * (end - start)
            distances = np.linalg.norm(line[:, None] - positions, axis=2)
            if distances.min(axis=1).max() < 0.004:
                break
    path, wave = distances.argmin(axis=1), simulation.pulse(times, 0.08, 0.06)
    signal = EVOKED[kind] * fields[path].T * wave
    return record(kind, signal, N_EPOCHS, times[0], rng), positions[path], wave


def spikes(kind, rng, n_foci=2, count=N_SPIKES):
    """Simulate spikes of varying size with slow waves, from several foci in turn."""
    pairs = [two_sources(kind, rng) for _ in range(n_foci // 2)]
    positions, fields = (np.vstack(part) for part in zip(*pairs))
    focus, times = np.arange(count) % len(positions), epoch_times(kind, -0.5, 0.4)
    wave = simulation.pulse(times, 0, 0.03) - 0.4 * simulation.pulse(times, 0.13, 0.12)
    sizes = SPIKE[kind] * rng.lognormal(0, 0.25, (count, 1, 1))
    signal = sizes * fields[focus][..., None] * wave
    return record(kind, signal, count, times[0], rng), positions[focus]


def mne_fit(epochs, bem, samples, single):
    """Run ``fit_dipole`` with a shrunk covariance, on low-passed samples or peaks."""
    if single:
        cov = mne.compute_covariance(epochs, tmax=-0.1, method="oas", rank="info")
    else:
        residuals = epochs.copy().subtract_evoked()
        cov = mne.compute_covariance(residuals, method="oas", rank="info")
        cov["data"] /= len(epochs)
    smooth = epochs.copy().filter(None, 30.0, method="iir").get_data()[..., samples]
    data = smooth[..., 0].T if single else smooth.mean(axis=0)
    evoked = mne.EvokedArray(data, epochs.info)
    return mne.fit_dipole(evoked, cov, bem, min_dist=1.0, rank="info")[0]


def rows_of(dipole, indices=None):
    """Split a dipole into single rows."""
    indices = range(len(dipole)) if indices is None else indices
    return [dipole[int(i)] for i in indices]


def judge(dipoles, truth):
    """Get the error in mm of single rows, and the percentage of limits that hold."""
    rows = []
    for dipole, position in zip(dipoles, truth, strict=True):
        axes = dipole_axes(dipole.pos[0] - CENTER, dipole.ori)[0]
        offset = position - dipole.pos[0]
        limits = [dipole.conf[key][0] for key in ("long", "trans", "depth")]
        held = np.mean(np.abs(axes @ offset) <= limits)
        rows.append([1e3 * np.linalg.norm(offset), 100 * held])
    return np.array(rows)


def moving_draw(kind, scene, rng, rival):
    """Judge three fits above half of the peak, and give the grid's error at peaks."""
    (epochs, path, size), (_, forward, bem, _) = scene(kind, rng), setup(kind)
    active = np.flatnonzero(size >= 0.5)
    peaks = (size[active] > size[active - 1]) & (size[active] >= size[active + 1])
    first = epochs.time_as_index(WINDOW["tmin"], use_rounding=True)[0]
    fits = [
        rows_of(mb.fit_moving(epochs, forward, **WINDOW, bem=head)[1], active - first)
        for head in (None, bem)
    ]
    fits.append(rows_of(rival(epochs, bem, active, False)))
    scores = [judge(fit, path[active]) for fit in fits]
    return scores, scores[0][peaks, 0].mean()


def spike_draw(kind, n_foci, rng, rival):
    """Judge three fits of each spike, and give the grid's share at the right focus."""
    (epochs, truth), (_, forward, bem, _) = spikes(kind, rng, n_foci), setup(kind)
    ours = (mb.fit_events(epochs, forward, **SPIKE_WINDOW, bem=b) for b in (None, bem))
    fits = [[dipole.crop(0, 0) for dipole in dipoles] for _, dipoles in ours]
    peak = epochs.time_as_index(0, use_rounding=True)
    fits.append(rows_of(rival(epochs, bem, peak, True)))
    distances = cdist([dipole.pos[0] for dipole in fits[0]], truth)
    home = distances.diagonal() == distances.min(axis=1)
    return [judge(fit, truth) for fit in fits], 100 * home.mean()


def accuracy(seeds, rival):
    """Print the errors and the coverage of the limits."""
    cases = (
        ("Two in turn", moving_draw, in_turn, "{:.1f} mm at the peaks"),
        ("Travelling", moving_draw, travelling, "{:.1f} mm at the peak"),
        ("Two foci", spike_draw, 2, "{:.0f} % nearest their own focus"),
        ("Twelve foci", spike_draw, N_SPIKES, "{:.0f} % nearest their own focus"),
    )

    def row(kind, name, draw, case, note):
        draws = [draw(kind, case, np.random.default_rng(s), rival) for s in seeds]
        means = np.array([[fit.mean(axis=0) for fit in fits] for fits, _ in draws])
        errors = [mean_and_error(column) for column in means[..., 0].T]
        held = " / ".join(f"{x:.0f}" for x in means[:, :2, 1].mean(axis=0))
        return kind, name, *errors, held, note.format(np.mean([x for _, x in draws]))

    header = ["Data", "Case", "Grid", "Refined", "MNE", "Held (%)", "On the grid"]
    rows = [row(kind, *case) for kind in SYSTEMS for case in cases]
    print_table("Mean error (mm)", header, rows)


def seconds(function, *arguments, **options):
    """Measure the CPU time of a call."""
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def alternating(kind, rng, count):
    """Simulate ``count`` samples after time zero, nearly all of which hold a source."""
    times = epoch_times(kind, -0.2, (count - 1) / setup(kind)[0]["sfreq"])
    first = np.sin(20 * times) > 0
    waves = np.array([first, ~first]) * (times >= 0) * np.sin(60 * times)
    signal = EVOKED[kind] * two_sources(kind, rng)[1].T @ waves
    return record(kind, signal, N_EPOCHS, times[0], rng)


def speed():
    """Print the CPU seconds of 50 and of 500 fits to MEG."""
    (_, forward, bem, _), rng, rows = setup("MEG"), np.random.default_rng(0), []
    for function, make, window in (
        (mb.fit_moving, lambda n: alternating("MEG", rng, n), {"tmin": 0}),
        (mb.fit_events, lambda n: spikes("MEG", rng, 2, n)[0], SPIKE_WINDOW),
    ):
        few, single = make(50), function is mb.fit_events
        zero = few.time_as_index(0, use_rounding=True)
        theirs = seconds(mne_fit, few, bem, zero + range(1 if single else 50), single)
        ours = [
            min(seconds(function, few, forward, **window, bem=head) for _ in range(3))
            for head in (None, bem)
        ]
        many = seconds(function, make(500), forward, **window)
        cells = [f"{x:.2f} ({theirs / x:.1f}×)" for x in ours]
        rows.append(
            [f"``{function.__name__}``", f"{theirs:.1f}", *cells, f"{many:.1f}"]
        )
    header = ["Call", "MNE", "Grid", "Refined", "Grid, 500 fits"]
    print_table("CPU seconds for 50 fits", header, rows)


def median_nerve():
    """Print the distance from MNE's fit at each sample of the two peaks."""
    evoked = mne.read_evokeds(scenes.DATA / "somatosensory" / "eeg-ave.fif", 0)
    forward, sphere = in_a_sphere(evoked.set_eeg_reference(projection=True))
    single = mne.EpochsArray(evoked.data[None], evoked.info, tmin=evoked.times[0])
    cov = mne.compute_covariance(single, tmax=-0.005, method="shrunk", rank="info")
    theirs = mne.fit_dipole(evoked.copy().crop(0.02, 0.04), cov, sphere, rank="info")[0]
    times = 1e3 * theirs.times
    peaks = (np.abs(times - 25.5) <= 1.5) | (np.abs(times - 34) <= 1.01)
    rows = []
    for name, bem in (("Grid", None), ("Refined", sphere)):
        ours = mb.fit_moving(evoked, forward, tmin=0.02, tmax=0.04, bem=bem)[1]
        distances = 1e3 * np.linalg.norm(ours.pos - theirs.pos, axis=1)
        rows.append([name, *distances[peaks].round(1)])
    print_table("Distance from MNE's fit (mm)", ["ms", *times[peaks].round(1)], rows)


def real_spikes():
    """Print each spike's distance from the average's fit, its gof and widest limit."""
    epochs = mne.read_epochs(scenes.DATA / "spikes" / "spikes-epo.fif")
    forward, sphere = in_a_sphere(epochs.set_eeg_reference(projection=True))
    cov = mne.compute_covariance(epochs, tmax=-0.2, method="shrunk", rank="info")
    peaks = mne.EvokedArray(epochs.copy().crop(0, 0).get_data()[..., 0].T, epochs.info)
    theirs = rows_of(mne.fit_dipole(peaks, cov, sphere, rank="info")[0])
    ours = mb.fit_events(epochs, forward, **SPIKE_WINDOW, bem=sphere)[1]

    def cell(dipole):
        distance = 1e3 * np.linalg.norm(dipole.pos[0] - AVERAGE_SPIKE)
        limit = 1e3 * max(dipole.conf[key][0] for key in ("long", "trans", "depth"))
        return f"{distance:.0f} / {limit:.0f} / {dipole.gof[0]:.0f}"

    rows = [
        ["``fit_events``", *(cell(dipole.crop(0, 0)) for dipole in ours)],
        ["MNE", *map(cell, theirs)],
    ]
    title = "Distance (mm) / widest limit (mm) / gof (%)"
    print_table(title, ["Spike", *range(1, len(epochs) + 1)], rows)


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "speed", "real"])
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", help="a folder that keeps MNE's fits")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    print(scenes.data_note())
    if args.part == "accuracy":
        rival = Memory(args.cache, verbose=0).cache(mne_fit)
        accuracy(range(args.seed, args.seed + args.draws), rival)
    elif args.part == "speed":
        speed()
    else:
        median_nerve()
        real_spikes()


if __name__ == "__main__":
    main()
