"""Calibration with guides, self-calibration and the Taylor beamformer.

``python -m benchmarks.calibration [PART ...] [--draws N]``
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import mne
import numpy as np

import mne_beamspace as mb
from benchmarks.tables import mean_and_error, print_table
from benchmarks.thesis_scene import PERTURBATIONS, make_scene
from mne_beamspace._prepare.calibrated import is_calibrated, with_calibration
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace.datasets._simulation import normal_gain

GUIDE_SNR = 10.0  # dB per channel, over 30 samples
PAIRS_PER_HEAD = 5
DRAWS = {"guides": 5, "blind": 20, "taylor": 40, "visual": 1}


def guide_dipoles(forward, sources, amplitudes, offsets=0.0):
    """State where the guides are, along the cortical normals."""
    positions = forward["source_rr"][sources] + offsets
    normals = Region.of(forward, None).normals[sources]
    return [
        mne.Dipole([0], [position], [amplitude], [normal], [100])
        for position, amplitude, normal in zip(positions, amplitudes, normals)
    ]


def record_guides(scene, fields, count, rng):
    """Get the responses, their exact dipoles, and dipoles that are 10 mm off."""
    sources = rng.choice(scene.candidates, count, replace=False)
    draws = [scene.draw(fields, rng, 30, GUIDE_SNR, [source]) for source in sources]
    amplitudes = [np.abs(draw.waveforms).max() for draw in draws]
    offsets = rng.standard_normal((count, 3))
    offsets *= 0.01 / np.linalg.norm(offsets, axis=1, keepdims=True)
    exact, rough = (
        guide_dipoles(scene.forward, sources, amplitudes, shift)
        for shift in (0.0, offsets)
    )
    return draws, exact, rough


def unshrunk(scene, draws):
    """Calibrate by the thesis's ``A = Z pinv(S)``, given even the true waveforms."""
    measured = np.hstack([d.evoked.data @ np.linalg.pinv(d.waveforms) for d in draws])
    modelled = scene.fields[:, [draw.sources[0] for draw in draws]]
    matrix = measured @ np.linalg.pinv(modelled, rcond=1e-10)
    return with_calibration(scene.forward, scene.info.ch_names, matrix)


def calibrations(scene, fields, rng):
    """Calibrate one head in every way."""
    forwards = {"None": scene.forward}
    for count in (10, 65):
        draws, exact, rough = record_guides(scene, fields, count, rng)
        inputs = scene.forward, [draw.evoked for draw in draws]
        forwards |= {
            f"Least squares, {count}": mb.calibrate(*inputs, exact),
            f"Beamsum, {count}": mb.calibrate(*inputs, exact, criterion="beamsum"),
            f"Automatic, {count}": mb.calibrate(
                *inputs, rough, criterion="beamsum", auto=True
            ),
        }
    return forwards | {"Unshrunk, 65": unshrunk(scene, draws)}


def field_error(fields, truth):
    """Get the mean sine of the angle between two sets of fields, in percent."""
    cosines = np.sum(fields * truth, axis=0)
    cosines /= np.linalg.norm(fields, axis=0) * np.linalg.norm(truth, axis=0)
    return 100 * np.mean(np.sqrt((1 - cosines**2).clip(0)))


def run_guides(n_heads, rng):
    """Localize pairs of sources with MUSIC, after each calibration."""
    scene, errors, angles = make_scene(), {}, {}
    names, picks = scene.info.ch_names, scene.candidates
    for name, perturbation in PERTURBATIONS.items():
        for _ in range(n_heads):
            truth = scene.true_fields(perturbation, rng)
            draws = [scene.draw(truth, rng, 100, 20.0) for _ in range(PAIRS_PER_HEAD)]
            for way, forward in calibrations(scene, truth, rng).items():
                fields = normal_gain(forward, names, picks)
                angle = field_error(fields - fields.mean(axis=0), truth[:, picks])
                error = np.mean([music_error(scene, forward, draw) for draw in draws])
                angles.setdefault(way, {}).setdefault(name, []).append(angle)
                errors.setdefault(way, {}).setdefault(name, []).append(error)
    header = ["Calibration, guides", *PERTURBATIONS]
    print_table("Position error in mm", header, summary(errors))
    print_table("Error of the lead fields in %", header, summary(angles))


def music_error(scene, forward, draw):
    """Get MUSIC's mean error over the two sources."""
    options = {"noise_cov": draw.noise_cov, "n_dipoles": 2, "info": scene.info}
    dipoles = mb.music(draw.covariance, forward, scene.label, **options)[1]
    return draw.errors(dipoles).mean()


def summary(cells):
    """Turn ``{row: {column: values}}`` into rows of means."""
    return [[name, *map(mean_and_error, row.values())] for name, row in cells.items()]


def run_blind(n_draws, rng):
    """Compare self-calibration with SAFFIRE on the same recordings."""
    scene, rows = make_scene(), []
    for name, perturbation in PERTURBATIONS.items():
        results = []
        for _ in range(n_draws):
            draw = scene.draw(scene.true_fields(perturbation, rng), rng)
            inputs = draw.evoked, scene.forward, scene.label
            options = {"noise_cov": draw.noise_cov, "n_dipoles": 2}
            _, dipoles, forward = mb.self_calibrate(*inputs, **options)
            changed = is_calibrated(forward)
            alone = mb.saffire(*inputs, **options)[1] if changed else dipoles
            results.append(
                [*(draw.errors(d).mean() for d in (alone, dipoles)), changed]
            )
        before, after, changed = np.transpose(results)
        counts = [int(x.sum()) for x in (changed, after < before, after > before)]
        rows.append([name, mean_and_error(before), mean_and_error(after), *counts])
    header = ["Perturbation", "SAFFIRE", "Self-calibrated"]
    print_table(
        "Position error in mm", [*header, "Calibrated", "Better", "Worse"], rows
    )


def interference(scene, count, turn, n_samples, rng):
    """Draw sources whose fields each turn toward another's, by ``turn`` radians."""
    start, end = scene.fields[
        :, rng.choice(scene.fields.shape[1], (2, count))
    ].swapaxes(0, 1)
    angles = np.linspace(0, turn, n_samples)
    waves = rng.standard_normal((count, n_samples))
    return start @ (waves * np.cos(angles)) + end @ (waves * np.sin(angles))


def run_taylor(n_draws, rng):
    """Recover two known sources' time courses from interference 20 dB above them."""
    scene, errors = make_scene(), {}
    ways = {
        "Taylor": {},
        "MVB": {"order": 0},
        "MVB, 5 % loading": {"order": 0, "reg": 0.05},
        "Taylor, 20 dimensions": {"beamspace": 20},
    }
    cases = [(4, 0, 128), (4, 1, 128), (16, 1, 128)]
    cases += [(4, 1, 1000), (16, 0, 1000), (16, 1, 1000)]
    for count, drifts, n_samples in cases:
        name = f"{count} {'drifting' if drifts else 'still'}, {n_samples}"
        for _ in range(n_draws):
            draw = scene.draw(scene.fields, rng, n_samples, snr=10.0)
            added = interference(scene, count, drifts * np.pi / 2, n_samples, rng)
            draw.evoked.data += 10 * added * draw.evoked.data.std() / added.std()
            dipoles = guide_dipoles(scene.forward, draw.sources, [1, 1])
            for way, options in ways.items():
                found = mb.taylor_beamformer(
                    draw.evoked, scene.forward, dipoles, **options
                )
                misfit = np.linalg.norm([d.amplitude for d in found] - draw.waveforms)
                error = 20 * np.log10(misfit / np.linalg.norm(draw.waveforms))
                errors.setdefault(name, {}).setdefault(way, []).append(error)
    print_table(
        "Time-course error in dB", ["Interferers, samples", *ways], summary(errors)
    )


def run_visual(_, rng):
    """Localize the N1 of three subjects, as recorded and with gains made wrong."""
    folder = os.environ.get("MNE_BEAMSPACE_TEST_DATA")
    if not folder:
        print("\nSkipping the visual responses: MNE_BEAMSPACE_TEST_DATA is not set.")
        return
    template, rows = mb.datasets.load_template(), []
    options = {"tmin": 0.14, "tmax": 0.185, "n_dipoles": 2}
    label = [template.make_label("occipitotemporal", hemi) for hemi in ("lh", "rh")]
    label += [template.make_label("visual", hemi) for hemi in ("lh", "rh")]
    for subject in (1, 2, 3):
        epochs = mne.read_epochs(Path(folder) / "vep" / f"subject{subject}-epo.fif")
        forward = template.make_forward(epochs.info)
        alone = mb.saffire(epochs, forward, label, **options)[1]
        for beamformer in ("mvb", "taylor"):
            _, dipoles, result = mb.self_calibrate(
                epochs, forward, label, beamformer=beamformer, **options
            )
            places = [in_mni(found, template) for found in (alone, dipoles)]
            rows.append([subject, beamformer, *places, is_calibrated(result)])
    header = ["Subject", "Beamformer", "SAFFIRE", "Self-calibrated", "Calibrated"]
    print_table("MNI coordinates in mm", header, rows)


def in_mni(dipoles, template):
    """Format the positions, from left to right."""
    positions = np.array([dipole.pos[0] for dipole in dipoles])
    points = 1e3 * mne.transforms.apply_trans(template.trans, positions)
    return ", ".join(map(str, sorted(map(tuple, points.round().astype(int).tolist()))))


def main():
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {list(DRAWS)}")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.parts) - set(DRAWS):
        parser.error(f"There is no part {unknown}. Choose from {list(DRAWS)}.")
    mne.set_log_level("ERROR")
    warnings.filterwarnings("ignore", ".*rim of")
    for part in args.parts or DRAWS:
        start = time.process_time()
        run = globals()[f"run_{part}"]
        run(args.draws or DRAWS[part], np.random.default_rng(args.seed))
        print(f"\n.. {part}: {time.process_time() - start:.0f} s of CPU time")


if __name__ == "__main__":
    main()
