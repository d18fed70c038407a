"""Mirrored pairs, and one dipole in each region: ``python -m benchmarks.pairs``."""

import argparse
import warnings
from collections import defaultdict
from itertools import product

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import pulse

from . import people, recordings, rivals
from .decompositions import mirrored
from .scenes import DATA
from .tables import mean_and_error, print_table
from .wrong_head import memory, wrong_head

CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
AUDITORY = [mb.Sphere((x, 0.01, 0.06), 0.035) for x in (-0.05, 0.05)]
# Electrodes, trials, and the range of metres by which the truth misses symmetry.
CELLS = [(*cell, (0, 0.006)) for cell in product((19, 64), (5, 20))]
CELLS += [(64, 20, (0.012, 0.018)), (64, 20, (0.025, 0.035))]

_MOMENT = 100e-9


def pair_error(dipoles, truth):
    """Get the mean distance in mm from two places, under the better assignment."""
    gaps = 1e3 * cdist([dipole.pos[0] for dipole in dipoles], truth)
    return (
        min(np.trace(gaps), np.trace(gaps[::-1])) / 2 if len(gaps) > 1 else gaps.mean()
    )


def with_pair(person, count, apart, rng):
    """Plant one pulse in two sources of a wrong head."""
    epochs = people.at_random(people.motor_raw(person), count, rng, (-0.2, 0.5))
    head = wrong_head("eeg", int(rng.integers(4)))
    pair = rng.choice(mirrored(head, apart))
    field = _MOMENT * rng.uniform(0.7, 1.3, 2) @ head.fields[pair]
    data = epochs.get_data() + np.outer(field, pulse(epochs.times, 0.1, 0.03))
    planted = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, baseline=(None, 0))
    return planted, head.positions[pair]


def _rap_music(epochs, forward):
    epochs = epochs.copy().set_eeg_reference(projection=True)
    evoked, cov = rivals.tuned_inputs(epochs, people.BRIEF, highpass=0, loading=0.01)
    return mne.beamformer.rap_music(evoked, forward, cov, n_dipoles=2)


def planted(persons, n_draws, rng):
    """Measure the error on synchronous pairs in real EEG, over the whole brain."""
    forward, rows = people.motor_forward(), []
    for n_electrodes, count, apart in CELLS:
        errors = []
        for person in np.resize(persons, n_draws):
            epochs, truth = with_pair(person, count, apart, rng)
            epochs.pick(CLINICAL if n_electrodes == 19 else "all")
            own = mne.pick_channels_forward(forward, epochs.ch_names)
            fits = (
                mb.mldf(epochs, own, symmetric=True, **people.BRIEF)[1],
                mb.mldf(epochs, own, n_dipoles=2, **people.BRIEF)[1],
                _rap_music(epochs, own),
            )
            errors.append([pair_error(fit, truth) for fit in fits])
        gap = "{:.0f} to {:.0f}".format(*1e3 * np.array(apart))
        rows.append([n_electrodes, count, gap, *map(mean_and_error, zip(*errors))])
    header = ["Electrodes", "Trials", "Asymmetry", "``symmetric``", "Two free dipoles"]
    print_table("Error in mm", [*header, "``rap_music``"], rows)


@memory.cache
def _tone_eeg():
    """Get the sample subject's EEG trials of tones, and a volume forward."""
    folder = DATA / "sample"
    raw = mne.io.read_raw_fif(folder / "trials-raw.fif", preload=True)
    events = mne.find_events(raw, "STI 014")
    epochs = mne.Epochs(raw.pick("eeg", exclude="bads"), events, [1, 2], -0.2, 0.3)
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "3layer-bem.fif"))
    src = mne.setup_volume_source_space(pos=6.0, bem=bem)
    forward = mne.make_forward_solution(raw.info, folder / "sample-trans.fif", src, bem)
    return epochs.load_data(), forward


def tones(n_draws, rng):
    """Measure how far the EEG puts the two auditory sources from their MEG places."""
    (trials, forward), errors = _tone_eeg(), defaultdict(lambda: defaultdict(list))
    window, counts = recordings.TONE_WINDOW, (3, 8, 15)
    truth = np.array([[-0.061, 0.005, 0.056], recordings.XFIT])
    calls = {
        "Two free dipoles": {"n_dipoles": 2},
        "``symmetric=True``": {"symmetric": True},
        '``n_dipoles="each"``': {"n_dipoles": "each"},
    }
    for count in np.repeat(counts, [n_draws, n_draws, 1]):
        epochs = people.some(trials, count, rng)
        for name, options in calls.items():
            dipoles = mb.mldf(epochs, forward, AUDITORY, **window, **options)[1]
            errors[name][count].append(pair_error(dipoles, truth))
    rows = [
        [name, *(mean_and_error(e) if e[1:] else f"{e[0]:.1f}" for e in cells.values())]
        for name, cells in errors.items()
    ]
    print_table("Distance from the MEG places in mm", ["Tones", *counts], rows)


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=18)
    parser.add_argument("--people", choices=people.HALVES, default="held out")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    tones(args.draws, rng)
    planted(list(people.HALVES[args.people]), args.draws, rng)


if __name__ == "__main__":
    main()
