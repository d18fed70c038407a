"""LCMV and DICS against MNE's: accuracy, suppression of a region, and speed."""

import argparse
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial

import mne
import numpy as np
from mne.beamformer import apply_dics_csd, apply_lcmv
from mne.time_frequency import CrossSpectralDensity

import mne_beamspace as mb
from mne_beamspace.datasets import _simulation as simulation

from . import scenes
from .scenes import WINDOW
from .tables import mean_and_error, print_table

SEED = 2024


def covariances(epochs, method="empirical"):
    """Estimate the covariances of the window and of the baseline."""
    return [
        mne.compute_covariance(epochs, **window, method=method, rank="info")
        for window in (WINDOW, {"tmax": 0})
    ]


def roi_forward(scene):
    """Cut the forward down to the region, so that all scan the same sources."""
    return mne.forward.restrict_forward_to_label(scene.forward, scene.label)


def scalar(forward):
    """Give the options of a scalar filter, with MEG's radial direction dropped."""
    is_meg = "eeg" not in forward["info"].get_channel_types()
    return {"pick_ori": "max-power", "reduce_rank": is_meg, "rank": "info"}


def read_peak(filters, evoked, forward, position):
    """Get the peak's distance from the source in mm, and the peak's time course."""
    stc = apply_lcmv(evoked, filters)
    peak = np.sum(stc.copy().crop(**WINDOW).data ** 2, axis=1).argmax()
    return 1e3 * np.linalg.norm(forward["source_rr"][peak] - position), stc.data[peak]


def lcmv_draw(scene, forward, n_epochs, rng):
    """Give each filter's position error and the correlation of its time course."""
    epochs, position = scene.draw(n_epochs, rng)
    evoked, results = epochs.average(), {}
    for method in ("empirical", "oas"):
        data, noise = covariances(epochs, method)
        shared = {"noise_cov": noise, **scalar(forward)}
        filters = {
            "Beamspace": mb.make_lcmv(
                epochs.info, scene.forward, data, label=scene.label, **shared
            ),
            "MNE": mne_filter("lcmv", epochs.info, forward, data, **shared),
        }
        for name, made in filters.items():
            error, course = read_peak(made, evoked, forward, position)
            match = np.corrcoef(course, simulation.pulse(evoked.times))[0, 1]
            results[f"{name}, {method.replace('oas', 'OAS')}"] = error, abs(match)
    return results


def mne_filter(kind, info, forward, data, **options):
    """Make MNE's filter, at the rank that few samples leave, as it requires."""
    matrices = [data, options.get("noise_cov") or options["noise_csd"]]
    if kind == "dics":
        matrices = [csd.get_data(as_cov=True) for csd in matrices]
    ranks = [mne.compute_rank(matrices[0], "info", info=info)]
    for cov in matrices:
        cov = mne.Covariance(cov.data.real, cov.ch_names, [], cov["projs"], 1)
        ranks.append(mne.compute_rank(cov, info=info, tol=1e-10, tol_kind="relative"))
    options["rank"] = min(ranks, key=lambda rank: sum(rank.values()))
    return getattr(mne.beamformer, f"make_{kind}")(info, forward, data, **options)


def oscillation(scene, n_epochs, rng):
    """Simulate 0.4 s of baseline, then 0.4 s of 20 Hz at a phase that varies."""
    source, half = rng.integers(len(scene.positions)), round(0.4 * scene.info["sfreq"])
    times = np.arange(-half, half) / scene.info["sfreq"]
    amplitude = 50e-9 if "eeg" in scene.info.get_channel_types() else 10e-9
    phases = rng.uniform(0, 2 * np.pi, (n_epochs, 1))
    courses = np.sin(2 * np.pi * 20 * times + phases) * (times >= 0)
    data = scene.noise(n_epochs, len(times), rng)
    data += amplitude * scene.fields[source, :, None] * courses[:, None]
    return data, courses, scene.positions[source]


def as_csd(matrix, info):
    """Wrap a matrix as a cross-spectrum at 20 Hz."""
    packed = matrix[np.triu_indices(len(matrix))]
    return CrossSpectralDensity(packed, info.ch_names, 20.0, 1, projs=info["projs"])


def band_spectra(epochs):
    """Estimate 15-25 Hz cross-spectra of both halves: ``csd_fourier``, but batched."""
    data, matrices = epochs.get_data(), []
    half = data.shape[2] // 2
    freqs = np.fft.rfftfreq(half, 1 / epochs.info["sfreq"])
    for part in (data[..., -half:], data[..., :half]):
        bins = np.hstack(np.fft.rfft(part * np.hanning(half))[..., abs(freqs - 20) < 5])
        matrices.append(bins @ bins.conj().T / bins.shape[1])
    return [as_csd(matrix, epochs.info) for matrix in matrices]


def dics_draw(scene, forward, n_epochs, rng):
    """Give the error of each filter's power map, and its time course's correlation."""
    data, courses, position = oscillation(scene, n_epochs, rng)
    epochs = mne.EpochsArray(data, scene.info, tmin=-0.4, baseline=(None, None))
    info, (active, baseline) = epochs.info, band_spectra(epochs)
    pooled = as_csd((active.get_data() + baseline.get_data()) / 2, info)
    white = as_csd(np.diag(mne.make_ad_hoc_cov(info).data), info)
    shared = {"weight_norm": "unit-noise-gain", **scalar(forward)}
    ours = partial(mb.make_dics, info, scene.forward, label=scene.label, **shared)
    filters = {
        "Beamspace, baseline as noise": ours(active, noise_csd=baseline),
        "MNE, baseline as noise": mne_filter(
            "dics", info, forward, active, noise_csd=baseline, **shared
        ),
        "Beamspace, common filter": ours(pooled),
        "MNE, common filter": mne.beamformer.make_dics(
            info, forward, pooled, noise_csd=white, **shared
        ),
    }
    results, after = {}, epochs.times >= 0
    for name, made in filters.items():
        power = apply_dics_csd(active, made)[0].data
        if "common" in name:
            power = power / apply_dics_csd(baseline, made)[0].data
        peak = power.argmax()
        used = data[:, mne.pick_channels(info.ch_names, made["ch_names"])]
        course = made["weights"][0, peak] @ made["whitener"] @ used[..., after]
        match = np.corrcoef(course.ravel(), courses[:, after].ravel())
        error = 1e3 * np.linalg.norm(forward["source_rr"][peak] - position)
        results[name] = error, abs(match[0, 1])
    return results


def accuracy(title, draw, scene, counts, n_draws):
    """Print position errors and correlations against the number of epochs."""
    forward, cells = roi_forward(scene), defaultdict(list)
    for n_epochs in counts:
        rng = np.random.default_rng([SEED, n_epochs])
        draws = [draw(scene, forward, n_epochs, rng) for _ in range(n_draws)]
        for name in draws[0]:
            errors, matches = np.transpose([result[name] for result in draws])
            cells[name].append(f"{mean_and_error(errors)} ({matches.mean():.2f})")
    rows = [[name, *row] for name, row in cells.items()]
    print_table(f"{title}, {n_draws} draws", ["Epochs", *counts], rows)


def correlated_draw(left, right, forward, rng):
    """Rate the filters with one and the same pulse in both temporal lobes."""
    near, far = (rng.integers(len(side.positions)) for side in (left, right))
    course, position = 50e-9 * simulation.pulse(left.times), left.positions[near]
    rest = left.noise(50, len(course), rng) + np.outer(right.fields[far], course)
    closest = np.linalg.norm(forward["source_rr"] - position, axis=1).argmin()
    on_grid = simulation.normal_gain(forward, left.info.ch_names, [closest])[:, 0]
    results = defaultdict(list)
    for field, pick_ori in ((left.fields[near], "max-power"), (on_grid, "normal")):
        epochs = left.as_epochs(rest + np.outer(field, course))
        evoked, (data, noise) = epochs.average(), covariances(epochs)
        options = {"noise_cov": noise, "rank": "info", "pick_ori": pick_ori}
        options |= {"weight_norm": None} if pick_ori == "normal" else scalar(forward)
        ours = partial(mb.make_lcmv, epochs.info, left.forward, data, label=left.label)
        filters = {
            "Beamspace, suppress": ours(suppress=right.label, **options),
            "Beamspace": ours(**options),
            "MNE": mne_filter("lcmv", epochs.info, forward, data, **options),
        }
        for name, made in filters.items():
            if pick_ori == "max-power":
                results[name].append(read_peak(made, evoked, forward, position)[0])
                continue
            weights = made["weights"][closest] @ made["whitener"]
            results[name].append(
                100 * weights @ evoked.data @ course / (course @ course)
            )
            results[name].append(10 * np.log10(np.mean((right.fields @ weights) ** 2)))
    return results


def suppression(left, right, n_draws):
    """Print what a fully correlated source does to each filter."""
    cortical = mne.convert_forward_solution(left.forward, surf_ori=True, use_cps=False)
    left = replace(left, forward=cortical)
    rng, forward = np.random.default_rng(SEED), roi_forward(left)
    draws = [correlated_draw(left, right, forward, rng) for _ in range(n_draws)]
    rows = [
        [name, *map(mean_and_error, np.transpose([draw[name] for draw in draws]))]
        for name in draws[0]
    ]
    header = ["Filter", "Error (mm)", "Amplitude (%)", "Other region (dB)"]
    print_table(f"Two correlated sources, {n_draws} draws", header, rows)


def speed(scene):
    """Print the processor time of filters for the whole cortex."""
    forward = mb.datasets.load_template().make_forward(scene.info, "ico5")
    epochs = scene.draw(100, np.random.default_rng(SEED))[0]
    inputs = {"lcmv": covariances(epochs), "dics": band_spectra(epochs)}
    rows = []
    for kind, (data, noise) in inputs.items():
        for pick_ori in ("max-power", "vector"):
            options, seconds = scalar(forward) | {"pick_ori": pick_ori}, []
            for package in (mne.beamformer, mb):
                make, start = getattr(package, f"make_{kind}"), time.process_time()
                make(epochs.info, forward, data, 0.05, noise, **options)
                seconds.append(time.process_time() - start)
            cells = [f"{value:.2f}" for value in (*seconds, seconds[0] / seconds[1])]
            rows.append([f"{kind.upper()}, {pick_ori}", *cells])
    header = ["Filter", "MNE (s)", "Beamspace (s)", "Ratio"]
    print_table(f"{forward['nsource']:,} sources", header, rows)


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["lcmv", "dics", "suppress", "speed"]
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--scene", choices=scenes.SCENES, default="hand")
    parser.add_argument("--epochs", nargs="+", type=int, default=[5, 10, 20, 50, 100])
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)  # few samples are the point
    print(scenes.data_note())
    for part, draw in {"lcmv": lcmv_draw, "dics": dics_draw}.items():
        if part in args.parts:
            scene, title = scenes.SCENES[args.scene](), f"{part.upper()}, {args.scene}"
            accuracy(title, draw, scene, args.epochs, args.draws)
    if "suppress" in args.parts:
        suppression(*(scenes.hand("auditory", h) for h in ("lh", "rh")), args.draws)
    if "speed" in args.parts:
        speed(scenes.hand())


if __name__ == "__main__":
    main()
