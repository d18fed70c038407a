"""Groups of real people: planted sources, nothing at all, and known responses."""

import time
import tracemalloc
from dataclasses import replace
from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

import mne_beamspace as mb
from mne_beamspace.datasets._simulation import pulse

from . import people, rivals
from .tables import mean_and_error, print_table
from .wrong_head import wrong_head

PEOPLE = range(1, 13)
SPREAD, PREVALENCE, MOMENT, N_TRIALS = 0.01, 0.7, 30e-9, 20
N_PLANTED, N_EMPTY, N_CUTS, N_SIXES = 20, 40, 3, 3
SEED = 1  # the moment was chosen with 0


def fit(data, forward=None, **keywords):
    """Fit one person."""
    forward = forward or people.motor_forward()
    return mb.find_sources(data, forward, verbose="error", **keywords)


def pool(models):
    """Fit a group."""
    return mb.find_group_sources(models, verbose="error")


def mni(points):
    """Take head coordinates to MNI millimetres."""
    return 1e3 * people.to_mni(people.motor_forward(), points)


def population(person, center):
    """Get a person's wrong head, and the probability of each of its sources."""
    head = wrong_head("eeg", person % 4)
    squares = np.sum((head.positions - center) ** 2, axis=1)
    return head, softmax(-squares / SPREAD**2 / 2)


@cache
def surface_forward():
    """Get the forward with its third orientation along the cortical normal."""
    return mne.convert_forward_solution(people.motor_forward(), surf_ori=True)


def rival_maps(epochs):
    """Get the energy of tuned sLORETA, and of LCMV with two kinds of orientation."""
    forward, epochs = (
        surface_forward(),
        epochs.copy().set_eeg_reference(projection=True),
    )
    evoked, cov = rivals.tuned_inputs(epochs, people.BRIEF)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, cov, loose=0.2, depth=None, rank="info"
    )
    stcs = [mne.minimum_norm.apply_inverse(evoked, inverse, 100.0, "sLORETA")]
    for way in ("normal", None):
        filters = mne.beamformer.make_lcmv(
            evoked.info, forward, cov, 0.05, cov, pick_ori=way, rank="info"
        )
        stcs.append(mne.beamformer.apply_lcmv(evoked, filters))
    return [np.sum(stc.data**2, axis=1) for stc in stcs]


def mean_peaks(maps):
    """Find the peak of the mean of maps: as they are, scaled, and as logarithms."""
    ways = maps, maps / maps.max(axis=1, keepdims=True), np.log(maps)
    points = people.motor_forward()["source_rr"]
    return mni(points[[way.mean(axis=0).argmax() for way in ways]])


@cache
def planted(person, center, moment, seed):
    """Fit a person with a pulse near a centre; also give rivals' maps and its place."""
    rng = np.random.default_rng([person, *seed])
    head, chances = population(person, center)
    pick = rng.choice(len(chances), p=chances)
    epochs = people.at_random(people.motor_raw(person), N_TRIALS, rng, (-0.2, 0.5))
    shapes = pulse(epochs.times, rng.normal(0.1, 0.004, (N_TRIALS, 1)), 0.03)
    moments = moment * rng.normal(1, 0.3, (N_TRIALS, 1)) * shapes
    data = epochs.get_data() + head.fields[pick, :, None] * moments[:, None]
    epochs = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, baseline=(None, 0))
    return fit(epochs, **people.BRIEF), rival_maps(epochs), mni(head.positions[pick])[0]


def empty(person, rng):
    """Draw one of a person's fits to data cut at random times."""
    return planted(person, (0, 0, 0), 0.0, (SEED, int(rng.integers(N_CUTS))))


@cache
def empty_rhythm(person, cut):
    """Fit a change of power to six epochs cut at random times."""
    rng = np.random.default_rng([person, SEED, cut])
    epochs = people.at_random(people.motor_raw(person), 6, rng, (-2, 3))
    return fit(epochs, **people.MOVEMENT)


def movements(person, draw):
    """Draw six of a person's movements, or take all."""
    epochs, rng = people.movements(person), np.random.default_rng([person, draw or 0])
    return epochs if draw is None else people.some(epochs, 6, rng)


@cache
def moving(person, draw):
    """Fit the change of power in a person's movements."""
    return fit(movements(person, draw), **people.MOVEMENT)


@cache
def log_ratio(person, draw):
    """Get LCMV's log ratio of the power in a person's movements to that before."""
    band = movements(person, draw).copy().filter(8, 30)
    band.set_eeg_reference(projection=True)
    covs = [
        mne.compute_covariance(band, tmin=tmin, tmax=tmax, rank="info")
        for tmin, tmax in [(0.5, 2.5), (-2, 0)]
    ]
    filters = mne.beamformer.make_lcmv(
        band.info, people.motor_forward(), covs[0] + covs[1], 0.05, pick_ori="max-power"
    )
    active, rest = (mne.beamformer.apply_lcmv_cov(c, filters).data[:, 0] for c in covs)
    return np.log(active / rest)


def one_planted(draw, moment=MOMENT, seed=SEED):
    """Plant a source in a group, and score all that is said of it."""
    rng = np.random.default_rng([seed, draw])
    center = tuple(rng.choice(wrong_head("eeg", 0).positions))
    heads = [population(person, center) for person in PEOPLE]
    truth = mni(np.mean([p @ head.positions for head, p in heads], axis=0))
    has = rng.random(len(PEOPLE)) < PREVALENCE
    models, maps, places = zip(
        *(
            planted(person, center, moment, (seed, draw, 1))
            if own
            else empty(person, rng)
            for person, own in zip(PEOPLE, has)
        )
    )
    group, places = pool(models), np.array(places)[has]
    points, models = mni(people.motor_forward()["source_rr"]), np.array(models)[has]
    scores = {
        "alone": np.mean([len(model.dipoles) > 0 for model in models]),
        "rivals": [cdist(mean_peaks(own), truth) for own in np.swapaxes(maps, 0, 1)],
        "count": len(group.mni),
    }
    if len(group.mni):
        error, (_, low, high) = cdist(group.mni, truth)[0, 0], group.prevalence[0]
        own = [np.average(points, 0, model.stc.data[:, 0]) for model in models]
        peaks = [points[model.stc.data.argmax()] for model in models]
        refined = group.members[0].values[has, :3]
        scores |= {
            "error": error,
            "held": error <= 1e3 * group.radius()[0],
            "radius": 1e3 * group.radius()[0],
            "share held": low <= PREVALENCE <= high,
            "share": group.prevalence[0, 0],
            "spread": 1e3 * group.spread[0],
            "own": np.linalg.norm([own, peaks, refined] - places, axis=2).mean(axis=1),
        }
    return scores


def report_planted(draws=N_PLANTED, **keywords):
    """Print how well a faint planted source is found."""
    scores = [one_planted(draw, **keywords) for draw in range(draws)]
    found = [own for own in scores if own["count"]]

    def column(key, among=found):
        return np.array([own[key] for own in among])

    errors = column("rivals").reshape(len(found), -1).T
    sloreta, lcmv = (min(ways, key=np.mean) for ways in (errors[:3], errors[3:]))
    alone = column("own")[:, column("own")[:, :2].mean(axis=0).argmin()]
    rows = [
        ["Found in a person alone", f"{100 * column('alone', scores).mean():.0f} %"],
        [
            "Found in the group, within 30 mm",
            f"{np.sum(column('error') < 30)} of {draws}",
        ],
        ["Groups with a second source", f"{np.sum(column('count') > 1)} of {draws}"],
        ["Error of the mean place (mm)", mean_and_error(column("error"))],
        ["The same for mean sLORETA", mean_and_error(sloreta)],
        ["The same for mean LCMV", mean_and_error(lcmv)],
        ["95 % radius (mm)", mean_and_error(column("radius"))],
        ["It holds the truth", f"{column('held').sum()} of {len(found)}"],
        ["Prevalence", mean_and_error(column("share"), 2)],
        [
            "Its interval holds the truth",
            f"{column('share held').sum()} of {len(found)}",
        ],
        ["Spread (mm)", mean_and_error(column("spread"))],
        ["Error of a person's place, alone (mm)", mean_and_error(alone)],
        ["The same with the group", mean_and_error(column("own")[:, 2])],
    ]
    print_table("A planted source", ["Measure", "Result"], rows)


def report_empty():
    """Print how often a group that shares nothing is given a source."""
    rng, positions = np.random.default_rng(SEED), wrong_head("eeg", 0).positions
    strong = [
        planted(person, tuple(rng.choice(positions)), 20 * MOMENT, (SEED, 0, 2))[0]
        for person in PEOPLE
    ]
    counts = np.zeros(3, int)
    for draw in range(N_EMPTY):
        models = [empty(person, rng)[0] for person in PEOPLE]
        rhythms = [empty_rhythm(person, int(rng.integers(N_CUTS))) for person in PEOPLE]
        with_one = models.copy()
        with_one[draw % len(PEOPLE)] = strong[draw % len(PEOPLE)]
        counts += [len(pool(group).mni) > 0 for group in (models, with_one, rhythms)]
    header = ["Phase-locked", "With one strong person", "Rhythm"]
    print_table(f"False sources in {N_EMPTY} groups", header, [counts])


def report_movements(half="all"):
    """Print the distances from the hand areas of the falls of power."""
    hands, points = 1e3 * people.HAND_AREAS, mni(people.motor_forward()["source_rr"])
    rows = []
    for draw in [*range(N_SIXES), None]:
        group = pool([moving(person, draw) for person in people.HALVES[half]])
        mean = np.mean([log_ratio(person, draw) for person in people.HALVES[half]], 0)
        sides = [
            np.where(sign * points[:, 0] > 0, mean, 0).argmin() for sign in (-1, 1)
        ]
        row = ["All" if draw is None else 6, len(group.mni)]
        for places in (group.mni, points[sorted(sides, key=mean.take)]):
            far = cdist(places, hands) if len(places) else np.full((1, 2), np.nan)
            row += [f"{far[0].min():.0f}", "{:.0f}, {:.0f}".format(*far.min(axis=0))]
        rows.append(row)
    header = ["Trials", "Sources", "Strongest", "Left, right", "LCMV", "Left, right"]
    print_table(f"Distance from a hand area (mm), {half}", header, rows)


@cache
def real_models():
    """Fit the visual N1 and the sentences' difference in everyone."""
    visual = [fit(*people.visual(i), tmin=0.14, tmax=0.185) for i in range(1, 9)]
    return visual, [fit(*people.sentences(i), tmin=0.4, tmax=0.6) for i in range(1, 14)]


def report_responses():
    """Print the sources of two real responses."""
    visual, sentences = real_models()
    for name, models in {
        "Visual N1": visual,
        "Sentences": sentences,
        "Sentences, odd people": sentences[::2],
        "Sentences, even people": sentences[1::2],
    }.items():
        print(name, [len(model.dipoles) for model in models], pool(models))


def report_speed():
    """Print the time and the memory for copies of the people who move a fist."""
    records, rows = [moving(person, None)._record for person in PEOPLE], []
    for count in (20, 200):
        copies = (replace(records[i % 12], fingerprints=[]) for i in range(count))
        models = [mb.SourceModel._of(record) for record in copies]
        start = time.process_time()
        pool(models)
        seconds = time.process_time() - start
        tracemalloc.start()
        pool(models)
        rows.append([count, f"{seconds:.1f}", tracemalloc.get_traced_memory()[1] >> 20])
        tracemalloc.stop()
    print_table("Cost after the fits", ["People", "Seconds", "MB"], rows)


if __name__ == "__main__":
    mne.set_log_level("error")
    report_planted()
    report_empty()
    report_movements()
    report_movements("held out")
    report_responses()
    report_speed()
