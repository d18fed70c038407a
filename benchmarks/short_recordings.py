"""G-MUSIC against MUSIC, and SAFFIRE under errors of the lead field."""

import argparse
import time
import warnings

import mne
import numpy as np

import mne_beamspace as mb

from .tables import mean_and_error, print_table
from .thesis_scene import PERTURBATIONS, make_scene


def true_spectrum(scene, fields):
    """Get each source's squared correlation with the span of the true fields."""
    gain = scene.forward["sol"]["data"].T.reshape(scene.forward["nsource"], 3, -1)
    gain = gain[scene.region] - gain[scene.region].mean(axis=2, keepdims=True)
    bases = np.linalg.qr(gain.swapaxes(1, 2))[0]
    overlap = np.linalg.qr(fields)[0].T @ bases
    return np.linalg.norm(overlap, ord=2, axis=(1, 2)) ** 2


def compare_spectra(scene, n_samples, snr, rng):
    """Get the spectrum and position errors of both methods, and whether ours warned."""
    draw = scene.draw(scene.fields, rng, n_samples, snr)
    truth = true_spectrum(scene, scene.fields[:, draw.sources])
    arguments = draw.covariance, scene.forward, scene.label
    options = {"info": scene.info, "noise_cov": draw.noise_cov, "beamspace": None}
    plain, plain_dipoles = mb.music(*arguments, n_dipoles=2, **options)
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        weighted, dipoles = mb.gmusic(*arguments, n_dipoles=2, **options)
    return (
        np.mean((1 - 1 / plain.data[:, 0] - truth) ** 2),
        np.mean((weighted.data[:, 0] - truth) ** 2),
        draw.errors(plain_dipoles).mean(),
        draw.errors(dipoles).mean(),
        any("falls back" in str(warning.message) for warning in caught),
    )


def gmusic_rows(scene, n_draws, seed):
    """Yield a row for each number of samples and SNR."""
    for n_samples in (15, 45):
        for snr in (-10, -5, 0, 10, 20):
            rng = np.random.default_rng([seed, n_samples, snr + 10])
            draws = [
                compare_spectra(scene, n_samples, snr, rng) for _ in range(n_draws)
            ]
            plain, weighted, *errors, warned = np.transpose(draws)
            spectra = (f"{np.sqrt(e.mean()):.4f}" for e in (plain, weighted))
            positions = map(mean_and_error, errors)
            yield n_samples, snr, *spectra, *positions, f"{warned.mean():.0%}"


def saffire_row(scene, name, n_samples, snr, n_draws, seed):
    """Count and localize by SAFFIRE, against MNE's RAP-MUSIC that is told the count."""
    rng = np.random.default_rng([seed, list(PERTURBATIONS).index(name), n_samples, snr])
    # RAP-MUSIC takes no region, so that it gets a forward with no other sources.
    parts = [scene.label.lh, scene.label.rh]
    restricted = mne.forward.restrict_forward_to_label(scene.forward, parts)
    results = []
    for _ in range(n_draws):
        fields = scene.true_fields(PERTURBATIONS[name], rng)
        draw = scene.draw(fields, rng, n_samples, snr)
        start = time.process_time()
        _, dipoles = mb.saffire(
            draw.evoked,
            scene.forward,
            scene.label,
            noise_cov=draw.noise_cov,
            n_dipoles="auto",
        )
        middle = time.process_time()
        rival = mne.beamformer.rap_music(draw.evoked, restricted, draw.noise_cov, 2)
        seconds = middle - start, time.process_time() - middle
        errors = (draw.errors(found).mean() for found in (dipoles, rival))
        results.append((len(dipoles) == 2, *errors, *seconds))
    right, ours, theirs, *seconds = np.transpose(results)
    errors = mean_and_error(ours), mean_and_error(theirs)
    timing = " / ".join(f"{s.mean():.2f}" for s in seconds)
    return name, n_samples, snr, f"{right.mean():.0%}", *errors, timing


def main():
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    print("All data are simulated.")
    scene = make_scene()

    header = ["Samples", "SNR (dB)", "Spectrum, MUSIC", "Spectrum, G-MUSIC"]
    header += ["MUSIC (mm)", "G-MUSIC (mm)", "Fell back"]
    print_table("G-MUSIC", header, gmusic_rows(scene, args.draws, args.seed))

    cells = [(name, 50, 30) for name in PERTURBATIONS]
    cells += [("15 %", 15, 0), ("0 %", 1, 30)]
    header = ["Lead-field error", "Samples", "SNR (dB)", "Right count", "SAFFIRE (mm)"]
    header += ["MNE RAP-MUSIC (mm)", "CPU seconds, ours / MNE"]
    rows = (saffire_row(scene, *cell, args.draws, args.seed) for cell in cells)
    print_table("SAFFIRE", header, rows)


if __name__ == "__main__":
    main()
