"""Speed and calibration of the bootstrap and of the permutation test.

Run as ``python -m benchmarks.confidence [speed coverage false_alarms power]``.
"""

import argparse
import time
import warnings
from dataclasses import replace

import mne
import numpy as np

import mne_beamspace as mb

from . import scenes
from .scenes import WINDOW
from .tables import print_table

_COVERAGE_DRAWS = {"hand": 40, "eeg": 80, "jitter": 20}


def cpu_seconds(function, repeats=1):
    """Get the mean processor time of a call."""
    start = time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats


def speed(draws):
    """Time 1,000 resamples, preparation included, against loops over MNE."""
    scene, rng = scenes.hand(), np.random.default_rng(0)
    epochs, _ = scene.draw(20, rng)
    region = mne.forward.restrict_forward_to_label(scene.forward, scene.label)
    noise_cov = mne.compute_covariance(epochs, tmax=0, method="oas", rank="info")

    def lcmv(method):
        drawn = epochs[rng.integers(20, size=20)]
        covs = [
            mne.compute_covariance(drawn, **span, method=method, rank="info")
            for span in (WINDOW, {"tmax": 0})
        ]
        filters = mne.beamformer.make_lcmv(
            drawn.info, region, covs[0], 0.05, covs[1], pick_ori="max-power",
            reduce_rank=True, rank="info",
        )  # fmt: skip
        mne.beamformer.apply_lcmv(drawn.average().crop(**WINDOW), filters)

    def fit_dipole():
        peak = epochs[rng.integers(20, size=20)].average().crop(0.06, 0.06)
        mne.fit_dipole(peak, noise_cov, scene.bem, scene.forward["mri_head_t"])

    def ours(function=mb.bootstrap, **options):
        inputs = epochs, scene.forward, scene.label
        return cpu_seconds(lambda: function(*inputs, rng=0, **WINDOW, **options))

    ours(n_resamples=2)  # loads what MNE's calls above have loaded for theirs
    grid, count = ours(), draws or 2
    loops = [
        ("MLDF", grid, "LCMV, empirical covariances", lambda: lcmv("empirical")),
        ("MLDF", grid, "LCMV, OAS covariances", lambda: lcmv("oas")),
        ("MLDF, refined", ours(bem=scene.bem), "``fit_dipole``", fit_dipole),
    ]
    rows = []
    for name, seconds, rival, loop in loops:
        theirs = 1000 * cpu_seconds(loop, count)
        ratio = f"{theirs / seconds:.0f}"
        rows.append([name, f"{seconds:.2f}", rival, f"{theirs:.0f}", ratio])
    header = ["Bootstrap", "Seconds", "Loop over MNE", "Seconds", "Times faster"]
    print_table("1,000 resamples of 20 epochs", header, rows)


def coverage(draws):
    """Count how often the 95 % ball holds the source, and compare its size."""
    rows = []
    for name, count in _COVERAGE_DRAWS.items():
        scene, count = scenes.SCENES[name](), draws or count
        for n_epochs in (10, 20, 50):
            rng = np.random.default_rng(n_epochs)
            errors, radii = np.transpose(
                [_error_and_radius(scene, n_epochs, rng) for _ in range(count)]
            )
            sizes = np.median(radii), np.quantile(errors, 0.95), np.median(errors)
            held = f"{100 * np.mean(errors <= radii):.0f}"
            rows.append([name, n_epochs, count, held, *(f"{x:.1f}" for x in sizes)])
    header = ["Scene", "Epochs", "Draws", "Coverage (%)", "Median radius (mm)"]
    header += ["95th percentile of the error (mm)", "Median error (mm)"]
    print_table("The 95 % ball", header, rows)


def false_alarms(draws):
    """Test epochs of background activity alone."""
    scene, count = replace(scenes.eeg(), amplitude=0.0), draws or 1000
    p_values = np.array([_least_p_value(scene, seed) for seed in range(count)])
    levels = 0.025, 0.05, 0.1, 0.5
    print_table(
        f"False alarms in {count} runs",
        ["Level (%)", *(f"{100 * level:g}" for level in levels)],
        [["Runs (%)", *(f"{100 * np.mean(p_values <= x):.1f}" for x in levels)]],
    )


def power(draws):
    """Test a source of growing strength in the same background."""
    scene, count, rng = scenes.eeg(), draws or 40, np.random.default_rng(1)
    noise = scene.as_epochs(scene.noise(100, len(scene.times), rng)).get_data()
    unit = np.median(np.std(scene.fields, axis=1)) / np.sqrt(np.mean(noise**2))
    rows = []
    for amplitude in (10e-9, 20e-9, 35e-9, 50e-9, 100e-9):
        scaled = replace(scene, amplitude=amplitude)
        p_values = np.array([_least_p_value(scaled, [1, i]) for i in range(count)])
        snr, found = 20 * np.log10(amplitude * unit), np.mean(p_values <= 0.05)
        rows.append([f"{1e9 * amplitude:.0f}", f"{snr:.0f}", f"{100 * found:.0f}"])
    header = ["Moment (nAm)", "Single-trial SNR (dB)", "Detected (%)"]
    print_table(f"Power at the 5 % level, {count} draws each", header, rows)


def _error_and_radius(scene, n_epochs, rng):
    epochs, truth = scene.draw(n_epochs, rng)
    boot = mb.bootstrap(
        epochs, scene.forward, scene.label, n_resamples=100, rng=rng, **WINDOW
    )
    return 1e3 * np.linalg.norm(boot.center - truth), 1e3 * boot.radius()


def _least_p_value(scene, seed):
    rng = np.random.default_rng(seed)
    inputs = scene.draw(20, rng)[0], scene.forward, scene.label
    _, p_values = mb.permutation_test(*inputs, n_permutations=40, rng=rng, **WINDOW)
    return p_values.data.min()


def main():
    """Run the chosen parts, or all."""
    parts = {part.__name__: part for part in (speed, coverage, false_alarms, power)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--draws", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    print(scenes.data_note())
    for name in arguments.parts or parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()
