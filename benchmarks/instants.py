"""Moving dipoles and single spikes, against MNE: ``python -m benchmarks.instants``."""

import argparse
import time
import warnings
from functools import cache

import mne
import numpy as np
from joblib import Memory

import mne_beamspace as mb
from mne_beamspace._core.limits import dipole_axes
from mne_beamspace.datasets import _simulation as simulation

from . import scenes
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


@cache
def pool(kind, region, hemi):
    """Get the positions and fields of possible sources, none of them on the grid."""
    info, forward, bem, _ = scenes.setup(SYSTEMS[kind])
    label, trans = scenes.make_label(region, hemi), mb.datasets.load_template().trans
    return simulation.off_grid_sources(info, forward, label, bem, trans)


def two_sources(kind, rng):
    """Draw the positions and fields of sources in two different regions."""
    pools = [pool(kind, *REGIONS[i]) for i in rng.choice(len(REGIONS), 2, False)]
    picks = [rng.integers(len(positions)) for positions, _ in pools]
    return (np.array([p[k][i] for p, i in zip(pools, picks)]) for k in (0, 1))


def record(kind, signal, n_epochs, tmin, rng):
    """Add noise to a response, or to one response for each epoch."""
    info, *_, noise = scenes.setup(SYSTEMS[kind])
    data = noise(n_epochs, signal.shape[-1], rng) + signal
    return mne.EpochsArray(data, info, tmin=tmin, baseline=(None, min(0, tmin + 0.3)))


def epoch_times(kind, tmin=-0.2, tmax=0.3):
    """List the times of an epoch."""
    return simulation.epoch_times(scenes.setup(SYSTEMS[kind])[0]["sfreq"], tmin, tmax)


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


def spikes(kind, rng, count=N_SPIKES, scattered=False):
    """Simulate spikes of varying size with slow waves, from two foci or from many."""
    pairs = [
        tuple(two_sources(kind, rng)) for _ in range(count // 2 if scattered else 1)
    ]
    positions, fields = (np.vstack(part) for part in zip(*pairs))
    focus, times = np.arange(count) % len(positions), epoch_times(kind, -0.5, 0.4)
    wave = simulation.pulse(times, 0, 0.03) - 0.4 * simulation.pulse(times, 0.13, 0.12)
    sizes = SPIKE[kind] * rng.lognormal(0, 0.25, (count, 1, 1))
    signal = sizes * fields[focus][..., None] * wave
    return record(kind, signal, count, times[0], rng), positions[focus]


def mne_fit(kind, epochs, samples, single):
    """Run ``fit_dipole`` with a shrunk covariance, on low-passed samples or peaks."""
    if single:
        cov = mne.compute_covariance(epochs, tmax=-0.1, method="oas", rank="info")
    else:
        residuals = epochs.copy().subtract_evoked()
        cov = mne.compute_covariance(residuals, method="oas", rank="info")
        cov["data"] /= len(epochs)
    smooth = epochs.copy().filter(None, 30.0, method="iir").get_data()[..., samples]
    evoked = mne.EvokedArray(
        smooth[..., 0].T if single else smooth.mean(0), epochs.info
    )
    bem, trans = scenes.setup(SYSTEMS[kind])[2], mb.datasets.load_template().trans
    return mne.fit_dipole(evoked, cov, bem, trans, min_dist=1.0, rank="info")[0]


def judge(dipoles, truth):
    """Get the error in mm of single rows, and whether each of their limits holds."""
    rows = []
    for dipole, position in zip(dipoles, truth):
        axes = dipole_axes(dipole.pos[0] - [0, 0, 0.04], dipole.ori)[0]
        offset = position - dipole.pos[0]
        limits = [dipole.conf[key][0] for key in ("long", "trans", "depth")]
        held = np.mean(np.abs(axes @ offset) <= limits)
        rows.append([1e3 * np.linalg.norm(offset), 100 * held])
    return np.array(rows)


def moving_draw(kind, scene, seed, rival, **head):
    """Judge the samples above half of the peak: ours, MNE's, and which are peaks."""
    epochs, path, size = scene(kind, np.random.default_rng(seed))
    active = np.flatnonzero(size >= 0.5)
    peaks = (size[active] > size[active - 1]) & (size[active] >= size[active + 1])
    dipole = mb.fit_moving(epochs, scenes.setup(SYSTEMS[kind])[1], **WINDOW, **head)[1]
    first = epochs.time_as_index(dipole.times[0], use_rounding=True)[0]
    ours = judge([dipole[int(i)] for i in active - first], path[active])
    if rival is None:
        return ours, None, peaks
    theirs = rival(kind, epochs, active, False)
    return ours, judge([theirs[i] for i in range(len(active))], path[active]), peaks


def spike_draw(kind, scattered, seed, rival, **head):
    """Judge each spike at its peak: ours, MNE's, and whether ours is at its focus."""
    epochs, truth = spikes(kind, np.random.default_rng(seed), scattered=scattered)
    forward = scenes.setup(SYSTEMS[kind])[1]
    dipoles = mb.fit_events(epochs, forward, **SPIKE_WINDOW, **head)[1]
    ours = judge([dipole.crop(0, 0) for dipole in dipoles], truth)
    other = [
        np.linalg.norm(d.pos[0] - p) for d, p in zip(dipoles, np.roll(truth, 1, 0))
    ]
    home = ours[:, 0] < 1e3 * np.array(other)
    if rival is None:
        return ours, None, home
    theirs = rival(kind, epochs, epochs.time_as_index(0, use_rounding=True), True)
    return ours, judge([theirs[i] for i in range(len(truth))], truth), home


def accuracy(kind, seeds, n_rival, rival):
    """Yield a row for each case. MNE and refinement get the first draws only."""
    bem = scenes.setup(SYSTEMS[kind])[2]
    for name, draw, case in (
        ("Two in turn", moving_draw, in_turn),
        ("Travelling", moving_draw, travelling),
        ("Two foci", spike_draw, False),
        ("Twelve foci", spike_draw, True),
    ):
        count = 0 if case is True else n_rival
        grid = [draw(kind, case, seed, None) for seed in seeds]
        fine = [draw(kind, case, seed, rival, bem=bem) for seed in seeds[:count]]
        columns = [[r[0] for r in grid], [r[0] for r in grid[:count]]]
        columns += [[r[k] for r in fine] for k in (0, 1)]
        errors = [
            mean_and_error([r[:, 0].mean() for r in c]) if c else "" for c in columns
        ]
        held = [f"{np.vstack(c)[:, 1].mean():.0f}" if c else "" for c in columns]
        if draw is moving_draw:
            note = f"{np.mean([r[0][r[2], 0] for r in grid]):.1f} mm at the peaks"
        else:
            note = f"{100 * np.mean([r[2] for r in grid]):.1f} % at their own focus"
        yield kind, name, *errors, " / ".join(held[:1] + held[2:]), note


def speed(kind):
    """Yield the CPU seconds of 50 and 500 fits. Every sample holds a source."""
    info, forward, bem, _ = scenes.setup(SYSTEMS[kind])
    rng, head = np.random.default_rng(0), {"bem": bem}

    def seconds(function, *arguments, **options):
        start = time.process_time()
        function(*arguments, **options)
        return time.process_time() - start

    def samples(count):
        times = epoch_times(kind, -0.2, (count - 1) / info["sfreq"])
        fields = list(two_sources(kind, rng))[1]
        waves = np.abs([np.sin(20 * times) > 0, np.sin(20 * times) <= 0]) * (times >= 0)
        signal = EVOKED[kind] * fields.T @ (waves * np.sin(60 * times))
        return record(kind, signal, N_EPOCHS, times[0], rng), {"tmin": 0}

    def events(count):
        return spikes(kind, rng, count)[0], SPIKE_WINDOW

    for function, make in ((mb.fit_moving, samples), (mb.fit_events, events)):
        (few, window), single = make(50), function is mb.fit_events
        picks = few.time_as_index(0, use_rounding=True) + np.arange(1 if single else 50)
        theirs = seconds(mne_fit, kind, few, picks, single)
        ours = [seconds(function, few, forward, **window, **h) for h in ({}, head)]
        many = seconds(function, make(500)[0], forward, **window)
        cells = [f"{x:.2f} ({theirs / x:.0f}×)" for x in ours]
        yield kind, f"``{function.__name__}``", f"{theirs:.1f}", *cells, f"{many:.1f}"


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["accuracy", "speed"])
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--rival-draws", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", help="a folder that keeps MNE's fits")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    print(scenes.data_note())
    if args.part == "speed":
        header = ["Data", "Call", "MNE", "Grid", "Refined", "Grid, 500 fits"]
        print_table("CPU seconds for 50 fits", header, list(speed("MEG")))
        return
    seeds = range(args.seed, args.seed + args.draws)
    rival = Memory(args.cache, verbose=0).cache(mne_fit)
    header = [
        "Data",
        "Case",
        "Grid, all draws",
        "Grid",
        "Refined",
        "MNE",
        "Held (%)",
        "",
    ]
    rows = (row for k in SYSTEMS for row in accuracy(k, seeds, args.rival_draws, rival))
    print_table("Mean error (mm)", header, rows)


if __name__ == "__main__":
    main()
