"""Speed and memory, side by side with MNE: ``python -m benchmarks.speed``."""

import argparse
import time
import warnings

import mne
import numpy as np

import mne_beamspace as mb
from mne_beamspace._core import memo

from . import scaling, scenes
from .scenes import WINDOW
from .tables import print_table

METHODS = (mb.mldf, mb.music, mb.mvb)


def seconds(job, repeats, clock):
    """Take the median times of a job's first call, and of one that follows it."""
    times = []
    for _ in range(repeats):
        memo.forget()
        for _ in range(2):
            start = clock()
            job()
            times.append(clock() - start)
    return np.median(times[::2]), np.median(times[1::2])


def mne_lcmv(epochs, forward, label):
    """Run MNE's quickest beamformer: two empirical covariances, filter, apply."""
    noise_cov = mne.compute_covariance(epochs, tmax=0)
    data_cov = mne.compute_covariance(epochs, **WINDOW)
    filters = mne.beamformer.make_lcmv(
        epochs.info,
        forward,
        data_cov,
        0.05,
        noise_cov,
        label,
        "max-power",
        reduce_rank=True,
    )
    return mne.beamformer.apply_lcmv(epochs.average().crop(**WINDOW), filters)


def compare(scene, epochs, dense, measure):
    """Yield a row for each job."""

    def row(job, rival, theirs, ours):
        cells = (f"{own:.2f} ({min(theirs) / own:.1f}×)" for own in ours)
        return job, rival, f"{min(theirs):.2f}", *cells

    for forward, label in ((scene.forward, scene.label), (dense, None)):
        count = len(mb.mldf(epochs, forward, label, **WINDOW)[0].data)
        theirs = measure(mne_lcmv, epochs, forward, label)
        for method in METHODS:
            ours = measure(method, epochs, forward, label, **WINDOW)
            yield row(f"``{method.__name__}``, {count:,} sources", "LCMV", theirs, ours)

    def given_evoked(function, window, **options):
        cov = mne.compute_covariance(epochs, tmax=0)
        return function(epochs.average().crop(**window), cov, **options)

    def rap_music(evoked, cov):
        return mne.beamformer.rap_music(evoked, scene.forward, cov, n_dipoles=3)

    theirs = measure(given_evoked, rap_music, WINDOW)
    ours = measure(mb.music, epochs, scene.forward, n_dipoles=3, **WINDOW)
    yield row("``music``, 3 dipoles, 5,124 sources", "``rap_music``", theirs, ours)

    head = {"bem": scene.bem, "trans": mb.datasets.load_template().trans}
    theirs = measure(given_evoked, mne.fit_dipole, {"tmin": 0.06, "tmax": 0.06}, **head)
    ours = measure(mb.mldf, epochs, scene.forward, scene.label, **head, **WINDOW)
    yield row("``mldf`` off the grid, BEM", "``fit_dipole``, one sample", theirs, ours)


def main():
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
    parser.add_argument("--no-scaling", dest="scaling", action="store_false")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    clock = time.process_time if args.cpu_time else time.perf_counter

    def measure(function, *arguments, **options):
        return seconds(lambda: function(*arguments, **options), args.repeats, clock)

    print(scenes.data_note())
    rng, scene = np.random.default_rng(0), scenes.hand()
    dense = mb.datasets.load_template().make_forward(scene.info, "all")
    rows = compare(scene, scene.draw(100, rng)[0], dense, measure)
    header = ["Job", "Against", "MNE", "First call", "Repeated"]
    print_table("Seconds", header, list(rows))
    if args.scaling:
        scaling.main()


if __name__ == "__main__":
    main()
