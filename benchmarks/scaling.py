"""Time and memory at ten times the usual size: ``python -m benchmarks.scaling``."""

import time
import tracemalloc
import warnings
from functools import cache, partial

import mne
import numpy as np

import mne_beamspace as mb

from .scenes import WINDOW
from .tables import print_table

HEADER = ["Job", "Size", "Time (s)", "Growth", "Extra memory (MB)", "Growth"]
HAND = (-0.04, 0.005, 0.095)


def measure(job):
    """Get a job's least CPU time in seconds, and the most megabytes that it holds."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    times = []
    while len(times) < 3 and sum(times) < 3:
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times), peak / 1e6


def simulate(info, forward, n_epochs, seconds):
    """Simulate trials of a pulse in the hand area."""
    source = np.linalg.norm(forward["source_rr"] - HAND, axis=1).argmin()
    return mb.datasets.simulate_epochs(
        info, forward, source, n_epochs=n_epochs, tmax=seconds - 0.2, rng=0
    )


def long_jobs(template):
    """Yield the jobs whose size is the length of five epochs of EEG at 1 kHz."""
    info, label = template.make_info("biosemi64", 1000.0), template.make_label()
    forward = template.make_forward(info)
    draw = partial(simulate, info, forward, 5)
    epochs = cache(draw)
    for name, options in [
        ("``mldf``", {}),
        ("``mldf``, 1 to 40 Hz", {"fmin": 1, "fmax": 40}),
        ('``mldf``, ``noise_cov="window"``', {"noise_cov": "window"}),
    ]:
        fit = partial(mb.mldf, forward=forward, label=label, tmin=0, **options)
        yield name, 6, "s", lambda seconds, fit=fit: partial(fit, epochs(seconds))
    yield "``simulate_epochs``", 6, "s", lambda seconds: partial(draw, seconds)


def wide_jobs(template):
    """Yield the jobs whose size is a number of epochs, sources or draws, on MEG."""
    info, label = template.make_info("neuromag"), template.make_label()
    forward, dense = (template.make_forward(info, grid) for grid in ("ico4", "all"))
    epochs = cache(lambda count: simulate(info, forward, count, 0.4))
    distances = np.sort(np.linalg.norm(dense["source_rr"] - HAND, axis=1))

    def over_epochs(count):
        return partial(mb.mldf, epochs(count), forward, label, **WINDOW)

    def over_sources(count):
        ball = mb.Sphere(HAND, distances[count - 1 : count + 1].mean())
        return partial(mb.mldf, epochs(100), dense, ball, **WINDOW)

    def over_draws(function, keyword, count):
        options = {keyword: count, "rng": 0, **WINDOW}
        return partial(function, epochs(100), forward, label, **options)

    yield "``mldf``", 100, "epochs", over_epochs
    yield "``mldf``", 2000, "sources", over_sources
    for function, keyword in [
        (mb.bootstrap, "n_resamples"),
        (mb.permutation_test, "n_permutations"),
    ]:
        name = f"``{function.__name__}``"
        yield name, 1000, "draws", partial(over_draws, function, keyword)


def rows():
    """Yield a row for each job, at its usual size and at ten times that."""
    template = mb.datasets.load_template()
    for jobs in (long_jobs, wide_jobs):
        for name, size, unit, make in jobs(template):
            (t, m), (t10, m10) = (measure(make(n)) for n in (size, 10 * size))
            yield (
                name,
                f"{size:,} → {10 * size:,} {unit}",
                f"{t:.2f} → {t10:.2f}",
                f"{t10 / t:.1f}×",
                f"{m:.0f} → {m10:.0f}",
                f"{m10 / m:.1f}×",
            )


def main():
    """Print the table."""
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    print_table("Ten times the size", HEADER, list(rows()))


if __name__ == "__main__":
    main()
