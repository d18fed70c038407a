"""find_sources on the whole brain: with a wrong head, on real data, against SESAME."""

import argparse
import contextlib
import io
import time
import warnings
import zlib
from dataclasses import dataclass

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace._core.limits import dipole_axes

from . import recordings, scenes
from .rivals import tuned_inputs
from .tables import print_table
from .wrong_head import WINDOW, setup, wrong_head

SYSTEMS = {"MEG": "neuromag", "EEG": "eeg"}
N_EPOCHS, N_HEADS = 15, 6
FOUND = 0.015  # metres from a true source, within which a dipole has found it
THERE = 0.03  # within which it stands for that source, however badly placed
BINS = (0.5, 0.7, 0.9, 0.99, 1.0)


@dataclass(frozen=True)
class Case:
    """A kind of experiment, with a pulse from one source at each latency."""

    latencies: tuple
    gain: float = 1.0  # times the usual amplitude
    snr: float | None = None  # in place of it
    apart: tuple = (0.04, np.inf)
    patches: bool = False
    share: float = 1.0  # of the usual number of draws
    averaged: bool = False

    def draw(self, system, name, index, seed):
        """Simulate epochs, and get them with the true positions."""
        rng = np.random.default_rng([seed, index, zlib.crc32(name.encode())])
        head = wrong_head(
            system, index % (2 if self.patches else N_HEADS), self.patches
        )
        picks = head.pick(len(self.latencies), rng, self.apart)
        gain = self.snr / head.snr(picks[0], N_EPOCHS) if self.snr else self.gain
        moments = head.pulses(self.latencies, gain)
        epochs = head.record(picks, moments, N_EPOCHS, rng)
        return epochs.average() if self.averaged else epochs, head.positions[picks]


def pair(mm, latencies=(0.065, 0.095), gain=1.0):
    """Two sources at a distance."""
    return Case(latencies, gain, apart=((mm - 2) / 1e3, (mm + 2) / 1e3), share=0.5)


CASES = {
    "Three": Case((0.06, 0.08, 0.1), share=2),
    "Three, half as strong": Case((0.06, 0.08, 0.1), gain=0.5),
    "None": Case((), share=5),
    **{f"One, SNR {snr}": Case((0.08,), snr=snr) for snr in (1, 2, 10, 100)},
    "Patch, SNR 10": Case((0.08,), snr=10, patches=True),
    "Two correlated": Case((0.08, 0.08)),
    "Two, 25 mm": pair(25),
    "Two, 15 mm": pair(15),
    "Two, 25 mm, tripled": pair(25, gain=3),
    "Two, 15 mm, tripled": pair(15, gain=3),
    "Two correlated, 25 mm": pair(25, (0.08, 0.08)),
    "Average alone, none": Case((), averaged=True),
    "Average alone, SNR 5": Case((0.08,), snr=5, averaged=True),
}


def positions(dipoles):
    """Stack the dipoles' positions."""
    return np.reshape([dipole.pos[0] for dipole in dipoles], (-1, 3))


def match(found, truth, within):
    """Pair found and true positions, each at most once."""
    distances = cdist(found, truth)
    pairs = zip(*linear_sum_assignment(np.minimum(distances, within)))
    return {int(i): int(j) for i, j in pairs if distances[i, j] <= within}


def in_region(model, index, forward, position):
    """Tell whether the vertex at a position lies in a source's credible region."""
    distances = np.array([cdist([position], s["rr"])[0] for s in forward["src"]])
    side, vertex = np.unravel_index(distances.argmin(), distances.shape)
    region = model.region(index)
    halves = [region.lh, region.rh] if region.hemi == "both" else [region]
    return any(h.hemi == ("lh", "rh")[side] and vertex in h.vertices for h in halves)


def run_case(system, name, n_draws, seed):
    """Get a row for each draw, and a row for each source that was returned."""
    forward, draws, sources = setup(system)[1], [], []
    for index in range(round(n_draws * CASES[name].share)):
        epochs, truth = CASES[name].draw(system, name, index, seed)
        with (
            warnings.catch_warnings(record=True) as caught,
            mne.use_log_level("warning"),
        ):
            warnings.simplefilter("always")
            model = mb.find_sources(epochs, forward, head_error=0.003, **WINDOW)
        found = positions(model.dipoles)
        hits, pairs = len(match(found, truth, FOUND)), match(found, truth, THERE)
        draws.append((hits, len(found) - hits, len(found) == len(truth), bool(caught)))
        for i, (chance, radius) in enumerate(zip(model.probabilities, model.radius())):
            held = np.nan, np.nan
            if i in pairs:
                place = truth[pairs[i]]
                error = np.linalg.norm(found[i] - place)
                held = error <= radius, in_region(model, i, forward, place)
            sources.append((chance, i in pairs, *held, 1e3 * radius))
    return np.array(draws), np.reshape(sources, (-1, 5))


def simulations(args):
    """Print the counts of each case, the coverage and the reliability."""
    results = {
        (name, kind): run_case(system, name, args.draws, args.seed)
        for name in CASES
        for kind, system in SYSTEMS.items()
    }
    rows = []
    for name in CASES:
        rows.append([name, len(results[name, "MEG"][0])])
        for kind in SYSTEMS:
            hits, false, exact, _ = results[name, kind][0].mean(axis=0)
            rows[-1].append(f"{hits:.2f} ({false:.2f}), {100 * exact:.0f} %")
    print_table("Found (false), right count", ["Sources", "Draws", *SYSTEMS], rows)
    warned = np.concatenate([draws[:, 3] for draws, _ in results.values()])
    print(f"\n{warned.sum()} of {len(warned)} draws gave a warning.")
    _print_coverage(results)
    _print_reliability(np.vstack([own for _, own in results.values()]), args.figure)


def _print_coverage(results):
    rows = []
    groups = {"All": list(CASES), "SNR 10 to 100": [n for n in CASES if "SNR 10" in n]}
    for kind in SYSTEMS:
        for title, names in groups.items():
            sources = np.vstack([results[name, kind][1] for name in names])
            sources = sources[sources[:, 1] > 0]
            shares = [f"{100 * share:.0f} %" for share in sources[:, 2:4].mean(axis=0)]
            radius = f"{np.median(sources[:, 4]):.0f}"
            rows.append([f"{kind}, {title}", len(sources), *shares, radius])
    header = ["Cases", "Sources", "In radius", "In region", "Median radius (mm)"]
    print_table("Coverage at 95 %", header, rows)


def _print_reliability(sources, path):
    bins = np.digitize(sources[:, 0], BINS[1:-1])
    groups = [sources[bins == i] for i in np.unique(bins)]
    stated, seen = np.transpose([group[:, :2].mean(axis=0) for group in groups])
    counts = np.array([len(group) for group in groups])
    rows = zip(counts, stated.round(3), seen.round(3))
    print_table("Reliability", ["Sources", "Mean probability", "Share there"], rows)
    if path:
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(figsize=(4, 3.4), layout="constrained")
        axes.plot([0.5, 1], [0.5, 1], "--", color="0.6")
        axes.errorbar(stated, seen, np.sqrt(seen * (1 - seen) / counts), marker="o")
        for count, *place in zip(counts, stated, seen):
            axes.annotate(count, place, (4, -12), textcoords="offset points")
        axes.set(xlabel="Stated probability", ylabel="Share that is there")
        axes.margins(0.12)
        figure.savefig(path, dpi=100)


def real(args):
    """Print what is found in the real tones, and how the visual EEG repeats."""
    rng, rows = np.random.default_rng(args.seed), []
    tones, forward = recordings.sample_trials()["tone"], recordings.sample_head()[0]
    # The left place is this package's own answer on all 15 tones.
    truth = np.array([recordings.XFIT, (-0.061, 0.005, 0.056)])
    for _ in range(args.draws):
        epochs = tones[np.sort(rng.choice(len(tones), 8, replace=False))]
        model = mb.find_sources(epochs, forward, rng=rng, **recordings.TONE_WINDOW)
        hits = len(match(positions(model.dipoles), truth, 0.02))
        rows.append((hits, len(model.dipoles) - hits))
    print("\nEight tones: {:.2f} found, {:.2f} others".format(*np.mean(rows, axis=0)))
    rows = [(subject, *_split_halves(subject, rng)) for subject in (1, 2, 3)]
    print_table("Visual EEG", ["Subject", "Sources", "In the other half too"], rows)


def _split_halves(subject, rng, n_splits=4):
    epochs, forward = recordings.visual_eeg(subject)
    returned = []
    for _ in range(n_splits):
        halves = np.array_split(rng.permutation(len(epochs)), 2)
        options = {"rng": rng, **recordings.VISUAL_WINDOW}
        models = [
            mb.find_sources(epochs[np.sort(h)], forward, **options) for h in halves
        ]
        near = cdist(*(positions(model.dipoles) for model in models)) <= 0.025
        returned += [*near.any(axis=0), *near.any(axis=1)]
    return len(returned), sum(returned)


def limits(args):
    """Print how often ``conf`` holds the truth, in a region and with the right head."""
    rng, rows = np.random.default_rng(args.seed), []
    for kind, scene in {"MEG": scenes.hand(), "EEG": scenes.eeg()}.items():
        judged = {"mldf": [], "find_sources": []}
        for _ in range(args.draws):
            epochs, truth = scene.draw(40, rng)
            inputs = epochs, scene.forward, scene.label
            for own, dipoles in zip(judged.values(), (
                mb.mldf(*inputs, **scenes.WINDOW)[1],
                mb.find_sources(*inputs, rng=rng, **scenes.WINDOW).dipoles,
            )):  # fmt: skip
                own.extend(_judge(dipole, truth) for dipole in dipoles[:1])
        rows += [(kind, k, len(v), *np.mean(v, 0).round(2)) for k, v in judged.items()]
    header = ["Data", "Method", "Dipoles", "Within the limits", "khi2 / nfree"]
    print_table("Confidence limits", header, rows)


def _judge(dipole, truth):
    axes = dipole_axes(dipole.pos[0] - (0, 0, 0.04), dipole.ori[:1])[0]
    widths = [dipole.conf[key][0] for key in ("long", "trans", "depth")]
    held = np.abs(axes @ (truth - dipole.pos[0])) <= widths
    return held.mean(), np.mean(dipole.khi2 / dipole.nfree)


def sesame_positions(epochs, forward, seed):
    """Run SESAME with its defaults, on the average and covariance of tuned rivals."""
    from sesameeg.mne import prepare_sesame

    vars(np).setdefault("in1d", np.isin)  # which it calls, and NumPy 2.4 has dropped
    np.random.seed(seed)  # noqa: NPY002
    evoked, noise_cov = tuned_inputs(epochs, WINDOW)
    with contextlib.redirect_stdout(io.StringIO()):
        sampler = prepare_sesame(forward, evoked, noise_cov=noise_cov)
        sampler.apply_sesame()
    return forward["source_rr"][np.array(sampler.est_locs[-1], dtype=int)]


def own_positions(epochs, forward, seed):
    """Run find_sources."""
    return positions(mb.find_sources(epochs, forward, rng=seed, **WINDOW).dipoles)


def _timed(locate, system, forward, n_draws, seed):
    rows = []
    for index in range(n_draws):
        epochs, truth = CASES["Three"].draw(system, "Three", index, seed)
        start = time.process_time()
        found = locate(epochs, forward, index)
        seconds, hits = time.process_time() - start, len(match(found, truth, FOUND))
        rows.append((hits, len(found) - hits, seconds))
    hits, false, seconds = np.mean(rows, axis=0)
    return n_draws, f"{hits:.2f} ({false:.2f})", f"{seconds:.1f}"


def sesame(args):
    """Print both methods' results on the first draws of three sources."""
    methods = {"find_sources": own_positions, "SESAME": sesame_positions}
    for (kind, system), count in zip(SYSTEMS.items(), args.sesame_draws):
        rows = [
            (name, *_timed(locate, system, setup(system)[1], count, args.seed))
            for name, locate in methods.items()
        ]
        print_table(kind, ["Method", "Draws", "Found (false)", "CPU seconds"], rows)


def scaling(args):
    """Print the time on two volume grids, one with ten times the points."""
    template, rows = mb.datasets.load_template(), []
    for spacing in (0.007, 0.00325):
        forward = template.make_forward(setup("neuromag")[0], spacing)
        timed = _timed(own_positions, "neuromag", forward, 2, args.seed)
        rows.append((forward["nsource"], *timed))
    print_table("Scaling", ["Points", "Draws", "Found (false)", "CPU seconds"], rows)


def main():
    """Run the parts that are asked for."""
    parts = {
        part.__name__: part for part in (simulations, real, limits, sesame, scaling)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--sesame-draws", type=int, nargs=2, default=(10, 10))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", help="a file for the reliability curve")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    print(scenes.data_note())
    for name in args.parts:
        if name != "real" or scenes.HAS_DATA:
            parts[name](args)


if __name__ == "__main__":
    main()
