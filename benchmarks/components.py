"""Dipoles of ICA components, beside MNE's: ``python -m benchmarks.components``."""

import argparse
import time
import warnings

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_beamspace as mb

from . import people
from .decompositions import as_recorded, with_sources
from .tables import mean_and_error, print_table
from .wrong_head import SHIFT, memory, setup


@memory.cache
def fit_dipole(maps):
    """Fit maps as DIPFIT does: positions, residual variances and seconds a map."""
    info, forward, bem, _ = setup("eeg")
    evoked = mne.EvokedArray((1e-5 * maps / maps.std(axis=1, keepdims=True)).T, info)
    cov, start = mne.make_ad_hoc_cov(info), time.process_time()
    dipole = mne.fit_dipole(evoked, cov, bem, forward["mri_head_t"], min_dist=1)[0]
    return dipole.pos, 100 - dipole.gof, (time.process_time() - start) / len(maps)


def _places(model):
    return np.reshape([dipole.pos[0] for dipole in model.dipoles], (-1, 3))


def planted(persons):
    """Score the planted sources that the ICA recovered, with the true head error."""
    cases, maps = {0: [], 1: [], 2: []}, []
    for person in persons:
        for seed in (0, 1):
            ica, truths = with_sources(person, seed)
            picks = [pick for pick, _ in truths]
            models = mb.fit_components(
                ica, people.motor_forward(), picks=picks, head_error=1.5 * SHIFT
            )
            for model, (pick, truth) in zip(models, truths):
                cases[len(truth)].append((model, truth))
                maps += [ica.get_components()[:, pick]] * (len(truth) == 1)
    rows = []
    for count, name in enumerate(
        ["A noisy electrode", "One source", "A mirrored pair"]
    ):
        right = [case for case in cases[count] if len(case[0].dipoles) == count]
        rows.append([name, f"{len(right)} of {len(cases[count])}", "", "", ""])
        if count:
            gaps = np.hstack([cdist(_places(m), t).min(axis=1) for m, t in right])
            held = gaps <= np.hstack([model.radius() for model, _ in right])
            rows[-1][2:4] = mean_and_error(1e3 * gaps), f"{100 * held.mean():.0f} %"
    misses = fit_dipole(np.array(maps))[0] - [truth[0] for _, truth in cases[1]]
    rows[1][4] = mean_and_error(1e3 * np.linalg.norm(misses, axis=1))
    header = ["Planted", "Right count", "Error in mm", "Within the 95 % radius"]
    print_table("Planted sources", [*header, "Error of ``fit_dipole``"], rows)


def recorded(persons):
    """Compare with ``fit_dipole`` on real components, and look at the artifacts."""
    forward = people.motor_forward()
    volume = mb.make_template_forward(setup("eeg")[0], spacing=0.005)
    seconds, blinks, counts, maps, places = [], [], [], [], []
    for person in persons:
        ica, blinking = as_recorded(person)[:2]
        start = time.process_time()
        models = mb.fit_components(ica, forward)
        seconds.append(time.process_time() - start)
        counts += [len(model.dipoles) for model in models]
        blinks += [len(models[pick].dipoles) > 0 for pick in blinking]
        singles = [
            mb.fit_components(ica, f, symmetric=False) for f in (forward, volume)
        ]
        for field, *fits in zip(ica.get_components().T, *singles):
            # The slow rival is spared the maps on which it cannot reach 90 %.
            if all(fit.dipoles for fit in fits) and fits[1].dipoles[0].gof[0] > 88:
                maps.append(field)
                places.append([_places(fit)[0] for fit in fits])
    theirs, left, each = fit_dipole(np.array(maps))
    gaps = 1e3 * np.linalg.norm(places - theirs[:, None], axis=2)[left < 10]
    rows = [
        [name, f"{np.median(own):.1f}", f"{np.sum(own <= 10)} of {len(own)}"]
        for name, own in zip(["The cortex (default)", "A 5 mm volume"], gaps.T)
    ]
    header = ["Source space", "Median distance in mm", "Within 10 mm"]
    print_table("One dipole against ``fit_dipole``", header, rows)
    print(f"\nComponents with 0, 1 and 2 dipoles: {np.bincount(counts)}")
    print(f"Blinks that got a dipole: {sum(blinks)} of {len(blinks)}")
    print(
        f"30 components take {np.mean(seconds):.1f} s, and fit_dipole {30 * each:.0f}"
    )


def main():
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", choices=people.HALVES, default="held out")
    persons = people.HALVES[parser.parse_args().people]
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    planted(persons)
    recorded(persons)


if __name__ == "__main__":
    main()
