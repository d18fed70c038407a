"""``scan_rhythms`` on real EEG, against MNE's LCMV with a permutation test.

Run ``python -m benchmarks.rhythms [parts]``. It needs the real recordings.
"""

import argparse
import time
import tracemalloc
import warnings
from functools import cache, partial

import mne
import numpy as np
from scipy.spatial.distance import cdist

import mne_beamspace as mb
from mne_beamspace._workflows.rhythms.bands import choose_rhythms, find_times

from . import people
from .tables import print_table
from .wrong_head import wrong_head

LEVEL = 0.05
# Each planted rhythm's band, its sign, and the times between which it changes in full.
PLANTED = {"beta": (1, 0.3, 0.5), "alpha": (-1, 0.7, 1.3)}
TWO_BANDS = {"alpha": (8, 13), "beta": (13, 30)}


@cache
def sparse_forward():
    """Keep 324 evenly spread sources, so that hundreds of runs are quick."""
    forward = people.motor_forward()
    vertices = [half["vertno"][:162] for half in forward["src"]]
    stc = mne.SourceEstimate(np.zeros((324, 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, stc)


def lcmv_scan(epochs, forward, n_permutations, rng, bands=None, regs=(0.05,)):
    """Yield MNE's results for each loading, with the same bands and windows as ours.

    Each band has one common filter. The trials' log ratios go into a test by the
    maximum of Student's t.
    """
    epochs = epochs.copy().set_eeg_reference(projection=True).subtract_evoked()
    window, rest = find_times(epochs, (None, None), (None, 0))
    rhythms = choose_rhythms(bands, epochs.info, window, rest)
    ratios = {reg: [] for reg in regs}
    for band, windows in rhythms.values():
        passed = epochs.copy().filter(*band, method="iir")
        cov = mne.compute_covariance(passed, rank="info")
        for reg in regs:
            filters = mne.beamformer.make_lcmv(
                passed.info, forward, cov, reg, pick_ori="max-power", rank="info"
            )
            stcs = mne.beamformer.apply_lcmv_epochs(
                passed, filters, return_generator=True
            )
            ratios[reg].append(np.array([_ratios(s.data, windows, rest) for s in stcs]))
    for own in ratios.values():
        joined = np.concatenate(own, axis=2)
        p_values = mne.stats.permutation_t_test(
            joined.reshape(len(joined), -1), n_permutations, seed=rng.integers(2**31)
        )[1].reshape(joined.shape[1:])
        yield [_stcs(x, rhythms, epochs, forward) for x in (joined.mean(0), p_values)]


def _ratios(courses, windows, rest):
    parts = [rest, *(slice(start, start + windows.length) for start in windows.starts)]
    power = [np.einsum("st,st->s", x := courses[:, p], x) / x.shape[1] for p in parts]
    return 10 * np.log10(np.transpose(power[1:]) / power[0][:, None])


def _stcs(values, rhythms, epochs, forward):
    vertices, stcs = [half["vertno"] for half in forward["src"]], {}
    for name, (_, windows) in rhythms.items():
        own, values = np.split(values, [len(windows.starts)], axis=1)
        tmin = epochs.times[windows.starts[0] + windows.length // 2]
        tstep = windows.starts.step / epochs.info["sfreq"]
        stcs[name] = mne.SourceEstimate(own, vertices, tmin, tstep)
    return stcs


def _least(p_values):
    maps = p_values.values() if isinstance(p_values, dict) else [p_values]
    return min(stc.data.min() for stc in maps)


def false_alarms(draws):
    """Test 16 epochs at random times, and with random labels, of all twelve people."""
    draws, rng, rows = draws or 300, np.random.default_rng(0), []
    induced = partial(mb.permutation_test, induced=True, fmin=8, fmax=30, tmin=0.1)
    for name, test in (("scan_rhythms", mb.scan_rhythms), ("induced=True", induced)):
        alarms = np.zeros(2)
        for run in range(draws):
            epochs = people.at_random(people.motor_raw(run % 12 + 1), 16, rng, (-1, 1))
            epochs.events[:, 2] = 1 + (rng.permutation(16) < (8, 5)[run // 12 % 2])
            inputs, options = (
                (epochs, sparse_forward()),
                {"n_permutations": 20, "rng": rng},
            )
            for i, more in enumerate(({}, {"contrast": ("a", "b"), "tmin": 0.1})):
                alarms[i] += _least(test(*inputs, **options, **more)[1]) <= LEVEL
        rows.append([f"``{name}``", *np.round(100 * alarms / draws, 1)])
    header = ["Test", "Against the baseline", "Random labels"]
    print_table(f"False alarms at 5 %, in {draws} runs (%)", header, rows)


def _near_hand(forward):
    mni = people.to_mni(forward, forward["source_rr"])
    return cdist(mni, people.HAND_AREAS).min(axis=1) <= 0.025


def _at_hand(result, forward, name, sign):
    """Mask the times at which a band changes significantly near a hand area."""
    changes, p_values = (maps[name].data[_near_hand(forward)] for maps in result)
    return np.any((sign * changes > 0) & (p_values <= LEVEL), axis=0)


def movements(draws):
    """Count the people with a fall of alpha or beta within 25 mm of a hand area."""
    forward, rng, rows = people.motor_forward(), np.random.default_rng(0), []
    for count, repeats in ((15, draws or 1), (45, 1)):
        found = np.zeros((repeats, 12), dtype=bool)
        for repeat, i in np.ndindex(found.shape):
            epochs = people.some(people.movements(i + 1), count, rng)
            result = mb.scan_rhythms(epochs, forward, n_permutations=200, rng=rng)
            found[repeat, i] = any(
                _at_hand(result, forward, b, -1).any() for b in TWO_BANDS
            )
        rows.append([count, found.sum(axis=1), found[:, 1::2].sum(axis=1)])
    print_table(
        "People with a fall, by draw", ["Trials", "Of 12", "Of 6 held out"], rows
    )


def rebound(draws):
    """Look at beta after the end of the movements, against the rest before them."""
    forward, rows = sparse_forward(), []
    for person in people.HALVES["all"]:
        raw = people.motor_raw(person)
        events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
        epochs = mne.Epochs(raw, events, None, -1.5, 6.6, baseline=None, preload=True)
        options = {"bands": {"beta": (13, 30)}, "n_permutations": 200, "rng": 0}
        result = mb.scan_rhythms(epochs, forward, **options)
        times = result[0]["beta"].times - 4.1  # from the cue to relax
        rises = times[_at_hand(result, forward, "beta", 1) & (times > 0)].round(1)
        mean = result[0]["beta"].data[_near_hand(forward)].mean(axis=0)
        spans = ((-3.5, -0.5), (0.5, 1.5), (1.5, 2.5))
        levels = [mean[(a < times) & (times < b)].mean().round(2) for a, b in spans]
        rows.append([person, *levels, rises])
    header = ["Person", "Moving", "0.5–1.5 s after", "1.5–2.5 s after", "Rises at (s)"]
    print_table("Beta near the hand areas (dB)", header, rows)


def with_two_rhythms(person, moment, count, rng):
    """Plant a burst of beta, and elsewhere an alpha rhythm that pauses later."""
    epochs = people.at_random(people.motor_raw(person), count, rng, (-1, 1.5))
    head, times = wrong_head("eeg", int(rng.integers(4))), epochs.times
    picks, data = head.pick(2, rng), epochs.get_data()
    for pick, frequency, (sign, start, stop) in zip(
        picks, (20, 10.5), PLANTED.values()
    ):
        ramp = np.interp(times, [start - 0.2, start, stop, stop + 0.2], [0, 1, 1, 0])
        cycles = rng.normal(1, 0.05, (count, 1)) * frequency * times
        waves = np.sin(2 * np.pi * (cycles + rng.random((count, 1))))
        waves *= (
            moment * rng.normal(1, 0.3, (count, 1)) * (ramp if sign > 0 else 1 - ramp)
        )
        data += head.fields[pick][:, None] * waves[:, None]
    return mne.EpochsArray(data, epochs.info, tmin=-1), head.positions[picks]


def _finds(result, positions):
    """Tell whether both are significant nearby, and whether both are the peaks."""
    near, peak, points = [], [], people.motor_forward()["source_rr"]
    for position, (name, (sign, start, stop)) in zip(positions, PLANTED.items()):
        sizes = {
            band: sign * stc.data * (result[1][band].data <= LEVEL)
            for band, stc in result[0].items()
        }
        stc, own = result[0][name], sizes[name]
        right = np.outer(
            np.linalg.norm(points - position, axis=1) <= 0.015,
            np.abs(stc.times - (start + stop) / 2) <= 2 * stc.tstep,
        )
        best = own[right].max(initial=0)
        near.append(best > 0)
        peak.append(best > 0 and best == max(x.max() for x in sizes.values()))
    return all(near), all(peak)


def planted(draws, cases=((10, 100), (20, 100))):
    """Find two planted rhythms in the real noise of the people who were held out."""
    draws, forward, rows = draws or 20, people.motor_forward(), []
    regs = (0.05, 0.001)
    for count, moment in cases:
        rng, found = np.random.default_rng(0), []
        for run in range(draws):
            epochs, positions = with_two_rhythms(
                run % 6 * 2 + 2, 1e-9 * moment, count, rng
            )
            ours = mb.scan_rhythms(epochs, forward, n_permutations=100, rng=rng)
            theirs = lcmv_scan(epochs, forward, 100, rng, regs=regs)
            found.append([_finds(result, positions) for result in (ours, *theirs)])
        shares = 100 * np.mean(found, axis=0)
        rows.append(
            [count, moment, *("{:.0f} ({:.0f})".format(*own) for own in shares)]
        )
    header = [
        "Trials",
        "nAm",
        "``scan_rhythms``",
        *(f"LCMV, ``reg={reg}``" for reg in regs),
    ]
    print_table(f"Both found in {draws} draws, % (as the peaks)", header, rows)


def speed(draws):
    """Time 45 trials with the defaults, and trace the memory at ten times as many."""
    epochs, forward = people.movements(1), people.motor_forward()
    rng, rows = np.random.default_rng(0), []
    calls = {
        "``scan_rhythms``": lambda: mb.scan_rhythms(epochs, forward),
        "LCMV": lambda: list(lcmv_scan(epochs, forward, 1024, rng)),
    }
    for name, call in calls.items():
        start = time.process_time()
        call()
        rows.append([name, f"{time.process_time() - start:.1f} s"])
    for count in (15, 150):
        data = np.resize(epochs.get_data(), (count, *epochs.get_data().shape[1:]))
        many = mne.EpochsArray(data, epochs.info, tmin=epochs.tmin)
        tracemalloc.start()
        mb.scan_rhythms(many, forward, n_permutations=32)
        rows.append(
            [f"{count} trials", f"{tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB"]
        )
        tracemalloc.stop()
    print_table("Time and memory", ["Case", "Cost"], rows)


def main():
    """Run the chosen parts, or all."""
    parts = {f.__name__: f for f in (false_alarms, movements, rebound, planted, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--draws", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    for name in arguments.parts or parts:
        parts[name](arguments.draws)


if __name__ == "__main__":
    main()
