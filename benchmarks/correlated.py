"""NSEFALoc against MNE's LCMV and RAP-MUSIC, on sources that fire together."""

import argparse
import time
import warnings
from collections import defaultdict
from functools import cache

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace.datasets import _simulation as simulation

from . import scenes
from .tables import mean_and_error, print_table

MODELS = ("covariance", "factors")
REGULARIZATIONS = (1, 10)  # with the usual 0.05, LCMV cancels even a lone source
SFREQ = 1000.0
TIMES = np.arange(-300, 400) / SFREQ
# Left and right auditory and right somatosensory cortex, in head coordinates.
PLACES = np.array([(-52, 10, 52), (52, 10, 52), (38, 8, 92)]) / 1e3


class Head:
    """A 275-channel system around a sphere, scanned on a 5 mm grid."""

    def __init__(self, rng):
        template = mb.datasets.load_template()
        self.info, sphere = template.make_info("ctf275", SFREQ), template.make_bem()
        self.forward = template.make_forward(self.info, 0.005, sphere)
        self.cortex = template.make_forward(self.info, "ico3", sphere)
        grid = self.forward["source_rr"]
        self.neighbours = KDTree(grid).query_ball_point(grid, 0.009)
        # True sources lie off the grid, and 3 cm or more from the silent centre.
        points = rng.choice(grid, 4000) + rng.uniform(-0.0025, 0.0025, (4000, 3))
        radial = points - sphere["r0"]
        keep = (np.linalg.norm(radial, axis=1) > 0.03) & (radial[:, 2] > -0.02)
        self.points = points[keep]
        tangents = np.cross(radial[keep], rng.standard_normal(self.points.shape))
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        ones = np.ones(len(tangents))
        dipoles = mne.Dipole(0 * ones, self.points, ones, tangents, ones)
        truth = mne.make_forward_dipole(dipoles, sphere, self.info)[0]
        self.fields = truth["sol"]["data"].astype(float)

    def draw(self, sources, courses, snir, rng):
        """Add sources of equal sensor power to a background, at a ratio in dB."""
        fields = self.fields[:, sources]
        signal = fields / np.linalg.norm(fields, axis=0) @ courses
        noise = simulation.background_noise(self.info, self.cortex, 1, len(TIMES), rng)
        noise = noise[0] / 10  # an average of 100 trials
        size = np.linalg.norm(noise[:, TIMES >= 0]) / np.linalg.norm(signal)
        data = noise + 10 ** (snir / 20) * size * signal
        return mne.EvokedArray(data, self.info, TIMES[0], baseline=(None, 0))

    def near(self, places, rng):
        """Draw a source within 12 mm of each place."""
        return [
            rng.choice(np.flatnonzero(row < 0.012))
            for row in cdist(places, self.points)
        ]


def time_courses(count, correlation, rng):
    """Make damped sinusoids: two with this correlation, and a third apart from both."""
    shape = (3, 1)
    phases = 2 * np.pi * (rng.uniform(5, 20, shape) * TIMES + rng.random(shape))
    envelopes = simulation.pulse(TIMES, rng.uniform(0.15, 0.25, shape), 0.12)
    waves = np.sin(phases) * envelopes * (TIMES >= 0)
    first, other, third = np.linalg.qr(waves.T)[0].T
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    return np.array([first, second, third])[:count]


def ours(evoked, forward, count, model):
    """Get the positions and time courses that one model finds."""
    dipoles = mb.nsefaloc(evoked, forward, tmin=0, n_dipoles=count, model=model)[1]
    return _unpacked(dipoles)


def covariance(evoked, tmin, tmax):
    """Estimate the covariance of a part of an average, with shrinkage.

    OAS takes the samples to be independent, so the data are decimated to 100 Hz.
    """
    epochs = mne.EpochsArray(
        evoked.data[None], evoked.info, tmin=evoked.tmin, baseline=(None, 0)
    ).decimate(round(evoked.info["sfreq"] / 100))
    return mne.compute_covariance(
        epochs, tmin=tmin, tmax=tmax, method="oas", rank="info"
    )


def lcmv(evoked, forward, data_cov, noise_cov, reg):
    """Make and apply MNE's unit-noise-gain beamformer."""
    filters = mne.beamformer.make_lcmv(
        evoked.info, forward, data_cov, reg, noise_cov,
        pick_ori="max-power", reduce_rank=True, rank="info",
    )  # fmt: skip
    return mne.beamformer.apply_lcmv(evoked, filters).data


def rivals(head, evoked, count):
    """Get the highest local maxima of LCMV, and the dipoles of RAP-MUSIC."""
    noise_cov, data_cov = covariance(evoked, None, 0), covariance(evoked, 0, None)
    window, forward, found = evoked.copy().crop(0), head.forward, {}
    for reg in REGULARIZATIONS:
        courses = lcmv(window, forward, data_cov, noise_cov, reg)
        power = np.sum(courses**2, axis=1)
        order = np.argsort(-power)
        peaks = [i for i in order if power[i] >= power[head.neighbours[i]].max()]
        peaks = peaks[:count]
        found[f"MNE LCMV, reg={reg}"] = forward["source_rr"][peaks], courses[peaks]
    dipoles = mne.beamformer.rap_music(window, forward, noise_cov, count)
    return found | {"MNE RAP-MUSIC": _unpacked(dipoles)}


def _unpacked(dipoles):
    return [d.pos[0] for d in dipoles], [d.amplitude for d in dipoles]


def score(found, positions, courses):
    """Pair the dipoles with the sources; get the worst error and correlation."""
    distances = 1e3 * cdist(positions, found[0])
    rows, columns = linear_sum_assignment(distances)
    if len(rows) < len(positions):
        return np.inf, 0.0
    correlations = [
        abs(np.corrcoef(courses[i, TIMES >= 0], found[1][j])[0, 1])
        for i, j in zip(rows, columns)
    ]
    return distances[rows, columns].max(), min(correlations)


def experiment(head, count, correlation, snir, args):
    """Score every method on the same draws, or MNE's on the first of them."""
    scores = defaultdict(list)
    for draw in range(args.draws):
        rng = np.random.default_rng([args.seed, count, snir + 100, draw])
        sources = [rng.integers(len(head.points))]
        if count > 1:
            sources = head.near(PLACES[:count], rng)
        courses = time_courses(count, correlation, rng)
        evoked = head.draw(sources, courses, snir, rng)
        found = {m: ours(evoked, head.forward, count, m) for m in args.models}
        if args.rival_draws is None or draw < args.rival_draws:
            found |= rivals(head, evoked, count)
        for name, result in found.items():
            scores[name].append(score(result, head.points[sources], courses))
    return {name: np.array(values).T for name, values in scores.items()}


@cache
def make_head():
    """Build the sensors, the grid and the possible sources."""
    return Head(np.random.default_rng(0))


def faint(args):
    """Localize one source anywhere in the head, at -5 dB."""
    _single((-5,), args)


def clear(args):
    """Do the same at higher ratios."""
    _single((0, 5, 10), args)


def _single(levels, args):
    results = [experiment(make_head(), 1, 0, snir, args) for snir in levels]
    rows = [
        [name, len(errors), *(_errors(result[name][0]) for result in results)]
        for name, (errors, _) in results[0].items()
    ]
    header = ["Method", "Draws", *(f"{snir} dB" for snir in levels)]
    print_table("One source: mean (median) error in mm", header, rows)


def _errors(errors):
    return f"{mean_and_error(errors)} ({np.median(errors):.1f})"


def three(args):
    """Localize three sources, two of them correlated at 0.97."""
    results = experiment(make_head(), 3, 0.97, 5, args)
    _print_several("Three sources, two correlated at 0.97", results)


def pair(args):
    """Localize two sources with the same time course."""
    results = experiment(make_head(), 2, 1.0, 5, args)
    _print_several("Two sources correlated at 1.0", results)


def _print_several(title, results):
    header = ["Method", "Draws", "All within 10 mm", "All courses above 0.9"]
    header += ["Worst error (mm), median", "Worst correlation, median"]
    rows = [
        [name, len(errors), np.sum(errors <= 10), np.sum(correlations > 0.9)]
        + [f"{np.median(errors):.1f}", f"{np.median(correlations):.3f}"]
        for name, (errors, correlations) in results.items()
    ]
    print_table(title, header, rows)


def real(args):
    """Scan the whole head for two sources in real auditory averages."""
    if not scenes.HAS_DATA:
        print("\nNo real data found: the auditory averages are left out.")
        return
    folder = scenes.DATA / "sample"
    evokeds = mne.read_evokeds(folder / "few-trials-ave.fif")[:2]
    bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "1layer-bem.fif"))
    src = mne.setup_volume_source_space(pos=8.0, bem=bem)
    trans, cov = folder / "sample-trans.fif", mne.read_cov(folder / "noise-cov.fif")
    forward = mne.make_forward_solution(evokeds[0].info, trans, src, bem, eeg=False)
    rows = []
    for evoked in evokeds[::-1]:
        for noise, noise_cov in ("noise_cov", cov), ("baseline", None):
            for model in args.models:
                options = {"noise_cov": noise_cov, "model": model, "n_dipoles": 2}
                fit = mb.nsefaloc(evoked, forward, tmin=0.05, tmax=0.15, **options)[1]
                places = sorted(tuple(1e3 * dipole.pos[0]) for dipole in fit)
                cells = ["{:.0f}, {:.0f}, {:.0f}".format(*place) for place in places]
                rows.append([evoked.nave, noise, model, *cells])
    header = ["Trials", "Noise from", "Model", "Leftmost dipole", "Rightmost dipole"]
    print_table("Real auditory averages: head coordinates in mm", header, rows)


def speed(args):
    """Time a scan of the whole cortex; LCMV is handed its covariances for free."""
    scene = scenes.hand()
    evoked = scene.draw(50, np.random.default_rng(args.seed))[0].average()
    data_cov, noise_cov = covariance(evoked, 0, None), covariance(evoked, None, 0)
    window, forward = evoked.copy().crop(0), scene.forward
    calls = {"MNE LCMV": lambda: lcmv(window, forward, data_cov, noise_cov, 1)}
    for space in ("auto", None):
        for model in args.models:
            options = {"tmin": 0, "model": model, "beamspace": space}
            calls[f"{model}, beamspace={space}"] = lambda options=options: mb.nsefaloc(
                evoked, forward, **options
            )
    seconds = {name: min(_time(call) for _ in range(3)) for name, call in calls.items()}
    rows = [
        [name, f"{value:.2f}", f"{value / seconds['MNE LCMV']:.2f}"]
        for name, value in seconds.items()
    ]
    title = f"{forward['nsource']} sources, {forward['nchan']} channels: best of 3"
    print_table(title, ["Method", "CPU seconds", "Relative to LCMV"], rows)


def _time(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def main():
    """Run the chosen parts."""
    parts = {part.__name__: part for part in (faint, clear, three, pair, real, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--rival-draws", type=int, help="MNE gets the first so many")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
