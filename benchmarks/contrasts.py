"""Differences between conditions, and rhythms: ``python -m benchmarks.contrasts``."""

import argparse
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product

import mne
import numpy as np
from joblib import Memory

import mne_beamspace as mb
from mne_beamspace.datasets import _simulation as simulation

from . import recordings, rivals, scenes
from .confidence import cpu_seconds
from .filters import as_csd
from .scenes import WINDOW
from .tables import mean_and_error, print_table

SCENES = {"MEG": scenes.hand, "EEG": scenes.eeg}
ODDBALL = {"contrast": ("rare", "common"), **WINDOW}
BAND = {"fmin": 15.0, "fmax": 25.0}
ACTIVE = {"tmin": 0.1, "tmax": 0.6}
RHYTHM = {"induced": True, **BAND, **ACTIVE}

_SPAN = (-0.5, 0.7)  # of an epoch with a rhythm, in seconds
_BURST, _ONGOING = 0.75, 1.5  # peak and rms moments, over the scene's evoked one


def labelled(scene, data, rare, tmin):
    """Wrap trials of two conditions as epochs."""
    events = np.column_stack([np.arange(len(rare)), 0 * rare, 2 - rare])
    names = {"rare": 1, "common": 2}
    return mne.EpochsArray(data, scene.info, events, tmin, names, baseline=(None, 0))


def oddball(scene, rng, n_rare=8, n_epochs=60, size=1.0, noisier=1.0):
    """Add a response to some trials, under one that is twice as strong in all."""
    source, shared = rng.choice(len(scene.positions), 2, replace=False)
    rare = rng.permutation(n_epochs) < n_rare
    data = scene.noise(n_epochs, len(scene.times), rng)
    moment = scene.amplitude * simulation.pulse(scene.times)
    data[rare] = noisier * data[rare] + size * np.outer(scene.fields[source], moment)
    data += 2 * np.outer(scene.fields[shared], moment)
    return labelled(scene, data, rare, scene.times[0]), scene.positions[source]


def burst(scene, n_epochs, rng):
    """Simulate a 20 Hz burst of random phase, which swells and fades in the window."""
    times = simulation.epoch_times(scene.info["sfreq"], *_SPAN)
    envelope = np.sin(np.pi * np.interp(times, list(ACTIVE.values()), [0, 1])) ** 2
    phases = 2 * np.pi * (20 * times + rng.random((n_epochs, 1)))
    return _with_rhythm(scene, _BURST * envelope * np.sin(phases), times, rng)


def decrease(scene, n_epochs, rng, left=0.5):
    """Simulate an ongoing 18-22 Hz rhythm, of whose amplitude a share is left."""
    times = simulation.epoch_times(scene.info["sfreq"], *_SPAN)
    freqs = simulation.noise_frequencies(len(times), scene.info["sfreq"])
    spectrum, shape = np.exp(-0.5 * ((freqs - 20) / 2) ** 2), (n_epochs, len(times))
    rhythm = simulation.coloured_noise(np.eye(1), spectrum, shape, rng)[:, 0]
    envelope = np.interp(times, [0, 0.1], [1, left])
    return _with_rhythm(scene, _ONGOING * envelope * rhythm, times, rng)


def _with_rhythm(scene, moments, times, rng):
    source = rng.integers(len(scene.positions))
    data = scene.noise(*moments.shape, rng)
    data += scene.amplitude * scene.fields[source, :, None] * moments[:, None]
    epochs = mne.EpochsArray(data, scene.info, tmin=times[0], baseline=(None, 0))
    return epochs, scene.positions[source]


CASES = {
    "oddball": {
        "1 × moment": oddball,
        "1.5 × moment": lambda scene, rng: oddball(
            replace(scene, amplitude=1.5 * scene.amplitude), rng
        ),
    },
    "burst": {f"{n} epochs": lambda s, r, n=n: burst(s, n, r) for n in (5, 10, 20)},
    "decrease": {
        "Half the amplitude, 5 epochs": lambda s, r: decrease(s, 5, r),
        "Half the amplitude, 10 epochs": lambda s, r: decrease(s, 10, r),
        "Half the power, 20 epochs": lambda s, r: decrease(s, 20, r, 0.5**0.5),
    },
}


def difference_wave(epochs, forward):
    """Localize the difference of the averages by MNE, with pooled covariances."""
    rare, common = (epochs[name].get_data() for name in ODDBALL["contrast"])
    residuals = np.concatenate([x - x.mean(axis=0) for x in (rare, common)])
    data = residuals + rare.mean(axis=0) - common.mean(axis=0)
    pooled = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
    evoked, noise_cov = rivals.tuned_inputs(pooled, WINDOW)
    tuned = rivals.sloreta(evoked, forward, noise_cov, 0.2, 100.0)
    return rivals.mne_positions(pooled, forward) | {"MNE sLORETA, tuned": tuned}


def dics(epochs, forward, sign):
    """Localize by MNE's DICS with a common filter, told the sign, in 12 settings."""
    epochs, info = epochs.copy().subtract_evoked(), epochs.info
    spectra = [
        mne.time_frequency.csd_fourier(epochs, **BAND, tmin=start, tmax=start + 0.5)
        for start in (ACTIVE["tmin"], _SPAN[0])
    ]
    matrices = [csd.mean().get_data() for csd in spectra]
    white = as_csd(np.diag(mne.make_ad_hoc_cov(info).data), info)
    positions = {}
    for way, reg in product(("normal", "max-power"), (0.05, 0.5, 5)):
        filters = mne.beamformer.make_dics(
            info, forward, as_csd(np.mean(matrices, axis=0), info), reg, white,
            pick_ori=way, rank="info", weight_norm="unit-noise-gain", depth=None,
            reduce_rank="eeg" not in epochs and way != "normal",
        )  # fmt: skip
        active, rest = (
            mne.beamformer.apply_dics_csd(as_csd(matrix, info), filters)[0].data[:, 0]
            for matrix in matrices
        )
        for name, change in {"ratio": active / rest, "less": active - rest}.items():
            best = (sign * change).argmax()
            positions[f"{way}, reg={reg}, {name}"] = forward["source_rr"][best]
    return positions


def draws_of(kind, case, system, n_draws):
    """Yield the same experiments to every method."""
    scene = SCENES[system]()
    rng = np.random.default_rng(
        [list(CASES).index(kind), list(CASES[kind]).index(case)]
    )
    return (CASES[kind][case](scene, rng) for _ in range(n_draws))


def rival_errors(kind, case, system, n_draws):
    """Get the errors in mm of each of MNE's methods or settings."""
    scene, errors = SCENES[system](), defaultdict(list)
    region = mne.forward.restrict_forward_to_label(scene.forward, scene.label)
    locate = partial(dics, sign=1 if kind == "burst" else -1)
    locate = difference_wave if kind == "oddball" else locate
    region = mne.convert_forward_solution(region, surf_ori=kind != "oddball")
    for epochs, truth in draws_of(kind, case, system, n_draws):
        for name, position in locate(epochs, region).items():
            errors[name].append(1e3 * np.linalg.norm(position - truth))
    return dict(errors)


def accuracy(draws, cache):
    """Compare ``mldf`` with MNE's usual settings, and with its best in each row."""
    draws, cached = draws or 30, Memory(cache, verbose=0).cache(rival_errors)
    for kind, cases in CASES.items():
        rows, options = [], ODDBALL if kind == "oddball" else RHYTHM
        usual = "MNE LCMV" if kind == "oddball" else "max-power, reg=0.05, ratio"
        for system, case in product(SCENES, cases):
            scene, ours, signs = SCENES[system](), [], []
            for epochs, truth in draws_of(kind, case, system, draws):
                dipole = mb.mldf(epochs, scene.forward, scene.label, **options)[1][0]
                ours.append(1e3 * np.linalg.norm(dipole.pos[0] - truth))
                signs.append(np.sign(dipole.amplitude.sum()))
            theirs = cached(kind, case, system, draws)
            best = min(theirs.values(), key=np.mean)
            right = np.mean(np.equal(signs, -1 if kind == "decrease" else 1))
            errors = map(mean_and_error, (ours, theirs[usual], best))
            ratio = f"{np.mean(ours) / np.mean(best):.2f}"
            signed = "–" if kind == "oddball" else f"{100 * right:.0f}"
            rows.append([f"{system}, {case}", *errors, ratio, signed])
        header = ["Case", "``mldf``", "MNE, usual", "MNE, best", "Ratio to the best"]
        print_table(f"{kind}, {draws} draws", [*header, "Right sign (%)"], rows)


def _steady(scene, rng):
    epochs, truth = decrease(scene, 20, rng, left=1.0)
    return labelled(scene, epochs.get_data(), np.arange(20) < 6, epochs.tmin), truth


NULLS = {
    "EEG, 8 and 52": (partial(oddball, size=0), ODDBALL),
    "EEG, 15 and 15": (partial(oddball, size=0, n_rare=15, n_epochs=30), ODDBALL),
    "EEG, induced, 20 against the baseline": (_steady, RHYTHM),
    "EEG, induced, 6 and 14": (_steady, ODDBALL | RHYTHM),
    "MEG, 5 and 15": (partial(oddball, size=0, n_rare=5, n_epochs=20), ODDBALL),
    "EEG, 8 noisier by 20 %, and 52": (partial(oddball, size=0, noisier=1.2), ODDBALL),
    "MEG, 10 and 10": (partial(oddball, size=0, n_rare=10, n_epochs=20), ODDBALL),
}


def alarm_rate(name, n_draws):
    """Get the share of the runs of one case that have a p-value of 5 % or less."""
    (simulate, options), scene = NULLS[name], SCENES[name[:3]]()
    rng = np.random.default_rng([7, list(NULLS).index(name)])
    test = partial(mb.permutation_test, n_permutations=20, rng=rng, **options)
    runs = (simulate(scene, rng)[0] for _ in range(n_draws))
    least = [test(run, scene.forward, scene.label)[1].data.min() for run in runs]
    return np.mean(np.less_equal(least, 0.05))


def false_alarms(draws, cache):
    """Test conditions that do not differ, under a shared response or rhythm."""
    draws = draws or 500
    rows = [[name, f"{100 * alarm_rate(name, draws):.1f}"] for name in NULLS]
    print_table(f"False alarms at 5 %, {draws} runs", ["Epochs", "Runs (%)"], rows)


def speed(draws, cache):
    """Time 1,000 permutations, preparation included, against a loop over LCMV."""
    scene, rng = scenes.hand(), np.random.default_rng(0)
    region = mne.forward.restrict_forward_to_label(scene.forward, scene.label)
    epochs, rhythm = oddball(scene, rng)[0], burst(scene, 20, rng)[0]
    noise_cov = mne.compute_covariance(epochs, tmax=0, rank="info")

    def make_filters():
        data_cov = mne.compute_covariance(epochs, **WINDOW, rank="info")
        return mne.beamformer.make_lcmv(
            epochs.info, region, data_cov, 0.05, noise_cov, pick_ori="max-power",
            reduce_rank=True, rank="info",
        )  # fmt: skip

    def lcmv(filters=None):
        parts = np.split(rng.permutation(len(epochs)), [8])
        wave = mne.combine_evoked([epochs[part].average() for part in parts], [1, -1])
        mne.beamformer.apply_lcmv(wave.crop(**WINDOW), filters or make_filters())

    def ours(data, options):
        inputs = data, scene.forward, scene.label
        return mb.permutation_test(*inputs, n_permutations=1000, rng=0, **options)

    calls = {
        "``contrast``": (partial(ours, epochs, ODDBALL), 2, 1),
        "``induced``": (partial(ours, rhythm, RHYTHM), 2, 1),
        "LCMV, made anew each time": (lcmv, draws or 10, 1000),
        "LCMV, one common filter": (partial(lcmv, make_filters()), draws or 10, 1000),
    }
    rows = [
        [name, f"{factor * cpu_seconds(call, repeats):.1f}"]
        for name, (call, repeats, factor) in calls.items()
    ]
    print_table("1,000 permutations", ["Method", "Seconds"], rows)


def visual(draws, cache):
    """Contrast the real left and right visual trials, over the whole brain."""
    epochs, forward = recordings.sample_trials(), recordings.sample_head()[0]
    options, rows = {"contrast": ("visual/left", "visual/right")}, []
    for window in ({"tmin": 0.07, "tmax": 0.11}, recordings.VISUAL_WINDOW):
        _, dipoles = mb.scan_brain(epochs, forward, n_dipoles=2, **options, **window)
        test = mb.permutation_test(
            epochs, forward, n_permutations=200, rng=0, **options, **window
        )
        places = [
            "({:.0f}, {:.0f}, {:.0f})".format(*1e3 * position)
            for position in sorted(tuple(d.pos[0]) for d in dipoles) * np.ones(3)
        ]
        span = "{:.0f}–{:.0f}".format(*1e3 * np.array([*window.values()]))
        rows.append([span, *places, f"{test[1].data.min():.3f}"])
    header = ["Window (ms)", "One dipole (mm)", "The other (mm)", "Least p-value"]
    print_table("Left minus right visual field", header, rows)


def main():
    """Run the chosen parts, or all."""
    parts = {part.__name__: part for part in (accuracy, false_alarms, speed, visual)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--cache", help="a folder that keeps the rivals' errors")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    if not scenes.HAS_DATA:
        del parts["visual"]
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    print(scenes.data_note())
    for name in arguments.parts or parts:
        parts[name](arguments.draws, arguments.cache)


if __name__ == "__main__":
    main()
