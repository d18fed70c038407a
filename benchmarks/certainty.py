"""Are the probabilities true in real EEG? ``python -m benchmarks.certainty``.

There are three parts: nothing there, a source that is planted with a wrong head, and
the real responses. The people are those on whom no constant was chosen, unless others
are asked for.
"""

import argparse
import warnings
from dataclasses import dataclass, field
from functools import cache
from itertools import cycle, islice

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_beamspace as mb

from . import people, recordings
from .people import BRIEF, BURST, MOVEMENT, SLOW
from .scenes import DATA
from .sources import positions
from .tables import mean_and_error, print_table

SURE = 0.95
THERE = 0.03  # metres, within which a dipole stands for a source whatever its radius
TRUE_HEAD = {"head_error": 0.005}  # the planted sources' head is the template, moved


@dataclass(frozen=True)
class Null:
    """A way to cut and analyse EEG in which there is nothing to find."""

    counts: tuple
    options: dict = field(default_factory=BRIEF.copy)
    highpass: float = 1.0
    averaged: bool = False
    given: bool = False
    moving: bool = False

    def highest(self, person, rng):
        """Get the highest probability that one draw gives any source."""
        raw, options = people.motor_raw(person, self.highpass), dict(self.options)
        span = (-1, 1) if options.get("induced") else (-0.2, 0.8)
        inst = people.at_random(raw, rng.choice(self.counts), rng, span)
        inst = inst.average() if self.averaged else inst
        if self.given:
            options["noise_cov"] = _covariance(person, self.highpass)
        if self.moving:
            stc = mb.fit_moving(inst, _coarse_forward(), **options)[0]
            return stc.data.sum(axis=0).max()
        model = mb.find_sources(inst, _coarse_forward(), **options)
        return max(model.probabilities, default=0)


_RHYTHM = BURST | {"fmin": 8, "fmax": 30}
NULLS = {
    "2 or 3 epochs": Null((2, 3)),
    "5 to 45 epochs": Null((5, 10, 20, 45)),
    "5 to 45 epochs, slow": Null((5, 10, 20, 45), SLOW, 0.1),
    "Random labels": Null((6, 20, 44), BRIEF | {"contrast": ("a", "b")}),
    "Average": Null((10, 30), averaged=True),
    "Average, slow": Null((10, 30), SLOW, 0.1, averaged=True),
    "Average, slow, ``noise_cov``": Null((10, 30), SLOW, 0.1, True, given=True),
    "Induced, 2 to 45 epochs": Null((2, 6, 15, 45), _RHYTHM),
    "Induced, random labels": Null((6, 20, 44), _RHYTHM | {"contrast": ("a", "b")}),
    "``fit_moving``, Epochs": Null((5, 20), moving=True),
    "``fit_moving``, average": Null((10, 30), averaged=True, moving=True),
}
PLANTED = {
    "Pulse": (people.with_pulse, BRIEF, (60, 150, 400, 1500)),
    "Burst": (people.with_burst, BURST, (60, 150, 400)),
}


@cache
def _covariance(person, highpass):
    return mne.compute_raw_covariance(people.motor_raw(person, highpass))


@cache
def _coarse_forward():
    """Get 1,284 sources, which hold as many chances of a false one as 5,124 do."""
    return people.template_forward(people.motor_raw(1).info, "ico3")


def _draws(args, count, *key):
    """Yield a person and a generator for each draw."""
    persons = islice(cycle(people.HALVES[args.people]), count)
    for index, person in enumerate(persons):
        yield person, np.random.default_rng([args.seed, index, *key])


def nothing(args):
    """Print how often a source is found in EEG that is cut at random times."""
    rows, count = [], args.draws or 200
    for number, (name, null) in enumerate(NULLS.items()):
        highest = np.array(
            [null.highest(*draw) for draw in _draws(args, count, number)]
        )
        shares = np.mean(highest > 0.5), np.mean(highest >= SURE)
        rows.append([name, *(f"{100 * share:.1f}" for share in shares)])
    header = ["Data", "A source (%)", "One of 0.95 or more (%)"]
    print_table(f"Nothing there, {count} draws", header, rows)


def planted(args):
    """Print how often a planted source is found, and how true the probabilities are."""
    rows, stated, count = [], [], args.draws or 24
    for name, (plant, options, moments) in PLANTED.items():
        for moment in moments:
            draws = []
            for person, rng in _draws(args, count, moment):
                epochs, truth = plant(person, 10, 1e-9 * moment, rng)
                forward = people.motor_forward()
                model = mb.find_sources(epochs, forward, **options, **TRUE_HEAD)
                errors = cdist(positions(model.dipoles), [truth])[:, 0]
                nearest, radii = errors == min(errors, default=0), model.radius()
                true = nearest & (errors <= np.maximum(radii, THERE))
                false = ~true & (model.probabilities >= SURE)
                draws.append([true.any(), np.any(errors <= radii), false.any()])
                stated += zip(model.probabilities, true)
            rows.append([f"{name}, {moment} nAm", *np.round(100 * np.mean(draws, 0))])
    header = ["Source", "Found (%)", "Within its radius (%)", "A sure false one (%)"]
    print_table(f"Planted in 10 trials, {count} draws", header, rows)
    stated = np.array(stated)
    bins = np.digitize(stated[:, 0], (0.8, SURE))
    rows = [
        [np.sum(bins == i), *stated[bins == i].mean(axis=0).round(2)] for i in set(bins)
    ]
    print_table("Reliability", ["Sources", "Mean probability", "Share there"], rows)


def waves(args):
    """Print how often a slow, widespread wave is significant, beside the electrodes."""
    rows, count = [], args.draws or 36
    for peak in (6, 12):
        draws = []
        for person, rng in _draws(args, count, peak):
            epochs = people.with_slow_wave(person, 20, 1e-6 * peak, rng)[0]
            test = mb.permutation_test(
                epochs, _coarse_forward(), n_permutations=100, rng=rng, **SLOW
            )
            means = epochs.get_data(**SLOW).mean(axis=2)
            means -= means.mean(axis=1, keepdims=True)
            theirs = mne.stats.permutation_t_test(means, 100, seed=rng)[1]
            model = mb.find_sources(epochs, _coarse_forward(), **SLOW)
            significant = test[1].data.min() <= 0.05
            silent = significant and not (model.dipoles or model._record.reason)
            draws.append([significant, theirs.min() <= 0.05, silent])
        rows.append([f"{peak} µV", *np.round(100 * np.mean(draws, axis=0))])
    header = [
        "Peak",
        "``permutation_test`` (%)",
        "Maximum t (%)",
        "Reported as nothing",
    ]
    print_table(f"A wave of 300 ms over 50 cm², 20 trials, {count} draws", header, rows)


def lcmv_change(epochs, forward):
    """Localize the largest log ratio of power, with one filter for both windows."""
    epochs = epochs.copy().set_eeg_reference(projection=True).subtract_evoked()
    epochs.filter(MOVEMENT["fmin"], MOVEMENT["fmax"])
    windows = (MOVEMENT["tmin"], MOVEMENT["tmax"]), (None, 0)
    active, rest = (mne.compute_covariance(epochs, True, *span) for span in windows)
    filters = mne.beamformer.make_lcmv(
        epochs.info, forward, active + rest, 0.05, pick_ori="max-power"
    )
    during, before = (mne.beamformer.apply_lcmv_cov(c, filters) for c in (active, rest))
    return forward["source_rr"][np.abs(np.log(during.data / before.data)).argmax()]


def hands(args):
    """Print the distance of a movement's strongest change from the nearer hand area."""
    forward, columns = people.motor_forward(), []
    for count, repeats in ((6, 4), (15, 2), (45, 1)):
        errors = []
        for person, rng in _draws(args, repeats * len(people.HALVES[args.people])):
            epochs = people.some(people.movements(person), count, rng)
            ours = mb.mldf(epochs, forward, **MOVEMENT)[1][0].pos[0]
            errors.append(
                map(people.from_hand_area, (ours, lcmv_change(epochs, forward)))
            )
        columns.append([mean_and_error(own, 0) for own in zip(*errors)])
    rows = zip(["``mldf``", "MNE's LCMV"], *columns)
    print_table("Distance from a hand area in mm", ["Trials", 6, 15, 45], rows)


def responses(args):
    """Print what is found in each real response, and whether another grid agrees."""
    cases = {
        f"Visual N1, person {person}": (
            people.visual(person)[0],
            recordings.VISUAL_WINDOW,
        )
        for person in range(1, 9)
    }
    p3 = {"contrast": ("target", "standard"), "tmin": 0.4, "tmax": 0.5}
    cases["P3"] = people.oddball()[0], p3
    rows = []
    for name, (epochs, options) in cases.items():
        forwards = (people.template_forward(epochs.info, s) for s in ("ico4", "oct6"))
        model, other = (mb.find_sources(epochs, f, **options) for f in forwards)
        gaps = cdist(model.mni[model.probabilities >= SURE], other.mni)
        returned = f"{np.sum(gaps.min(axis=1, initial=np.inf) <= 20)} of {len(gaps)}"
        test = mb.permutation_test(epochs, n_permutations=100, rng=0, **options)
        rows.append([name, _places(model.mni), returned, f"{test[1].data.min():.2f}"])
    spikes = mne.read_epochs(DATA / "spikes" / "spikes-epo.fif")
    forward = recordings.in_a_sphere(spikes.apply_baseline((None, -0.2)))[0]
    model = mb.find_sources(spikes, forward, tmin=-0.02, tmax=0.02)
    rows.append(
        ["Spikes, in the head", _places(1e3 * positions(model.dipoles)), "", ""]
    )
    header = ["Response", "Sources (MNI, mm)", "Sure ones on another grid", "p"]
    print_table("Real responses", header, rows)


def _places(millimetres):
    return (
        ", ".join("({:.0f}, {:.0f}, {:.0f})".format(*p) for p in millimetres) or "None"
    )


def main():
    """Run the chosen parts, or all."""
    parts = {f.__name__: f for f in (nothing, planted, waves, hands, responses)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--people", choices=people.HALVES, default="held out")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
