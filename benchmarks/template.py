"""EEG without an MRI: sources in a real head, read off the template."""

import argparse
import warnings
from functools import cache

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from scipy.spatial import KDTree

import mne_beamspace as mb
from mne_beamspace._prepare.recording import read_recording, without_faulty
from mne_beamspace._solve.atlas import atlas_names
from mne_beamspace.datasets._simulation import epoch_times, pulse

from .scenes import DATA, WINDOW
from .tables import mean_and_error, print_table

SKULL = 0.006  # S/m; the template's
CAPS = ("digitized", "fiducials")
STRENGTHS = {"strong": 200e-9, "faint": 40e-9}


@cache
def sample_info():
    """Get the sample subject's 59 good, digitized electrodes."""
    evoked = mne.read_evokeds(DATA / "sample" / "few-trials-ave.fif", 0, proj=False)
    montage = evoked.pick("eeg", exclude="bads").get_montage()
    return mne.create_info(evoked.ch_names, 250.0, "eeg").set_montage(montage)


@cache
def true_head(skull):
    """Get a forward in that subject's head, and its sources' MNI places and normals.

    The subject has no cortex here, so the template's is brought over from MNI space.
    """
    folder, cortex = DATA / "sample", mb.datasets.load_template()._sources("all")
    to_mri = invert_transform(mne.read_trans(folder / "mri-mni-trans.fif"))
    mni, normals = (np.vstack([s[k] for s in cortex])[5::10] for k in ("rr", "nn"))
    normals = normals @ np.linalg.inv(to_mri["trans"][:3, :3])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    src = mne.setup_volume_source_space(
        pos={"rr": apply_trans(to_mri, mni), "nn": normals}
    )
    surfaces = mne.read_bem_surfaces(folder / "3layer-bem.fif")
    surfaces[1]["sigma"] = skull * SKULL
    bem, trans = mne.make_bem_solution(surfaces), folder / "sample-trans.fif"
    forward = mne.make_forward_solution(sample_info(), trans, src, bem, mindist=3.0)
    inside = forward["src"][0]["vertno"]
    return forward, 1e3 * mni[inside], forward["src"][0]["nn"][inside]


@cache
def template_forward(cap):
    """Put the cap on the template in one of the ways that users do."""
    info, template = sample_info(), mb.datasets.load_template()
    if cap == "digitized":
        return mb.make_template_forward(info)
    return template.make_forward(info)  # by the fiducials alone, as with "fsaverage"


def draw(cap, skull, amplitude, rng, **options):
    """Analyse one source, and judge the nearest answer in MNI space."""
    (truth, mni, normals), info = true_head(skull), sample_info()
    source = rng.integers(len(mni))
    field = truth["sol"]["data"][:, 3 * source : 3 * source + 3] @ normals[source]
    epochs = mb.datasets.simulate_epochs(info, truth, [], n_epochs=30, rng=rng)
    wave = amplitude * pulse(epoch_times(info["sfreq"], -0.2, 0.2))
    data = epochs.get_data() + np.outer(field, wave)
    epochs = mne.EpochsArray(data, info, tmin=epochs.tmin, baseline=(None, 0))
    model = mb.find_sources(epochs, template_forward(cap), rng=0, **WINDOW, **options)
    if not model.dipoles:
        return [0]
    error, radius = np.linalg.norm(model.mni[0] - mni[source]), 1e3 * model.radius()[0]
    region = model.region(0)
    halves = [region.lh, region.rh] if region.hemi == "both" else [region]
    gap = KDTree(1e3 * np.vstack([h.pos for h in halves])).query(mni[source])[0]
    (name,), (names, chances) = atlas_names(mni[[source]]), zip(*model.anatomy[0])
    likely = names[: np.searchsorted(np.cumsum(chances), 0.95) + 1]
    held = error <= radius, gap < 0.1, name in likely
    return [len(model.dipoles), error, radius, *held, name == names[0], chances[0]]


def coverage(n_draws, seed):
    """Print how often the strongest source's radius, region and names hold."""
    cases = [(cap, "strong", k, None) for cap in CAPS for k in (0.5, 1, 2)]
    cases += [("digitized", "faint", 1, None), ("digitized", "strong", 1, 0.003)]
    rows = []
    for cap, strength, skull, error in cases:
        rng = np.random.default_rng([seed, round(2 * skull)])
        draws = [
            draw(cap, skull, STRENGTHS[strength], rng, head_error=error)
            for _ in range(n_draws)
        ]
        found = np.array([own for own in draws if own[0]])
        rows.append(
            [
                cap + ", faint" * (strength == "faint") + ", 3 mm" * bool(error),
                f"{skull:g}",
                f"{len(found)} ({np.sum(found[:, 0] > 1)})",
                mean_and_error(found[:, 1]),
                f"{found[:, 2].mean():.0f}",
                *(f"{100 * share:.0f} %" for share in found[:, 3:6].mean(axis=0)),
                "{:.2f} ({:.2f})".format(*found[:, 6:].mean(axis=0)),
            ]
        )
    header = ["Cap", "Skull", "Found (several)", "Error", "Radius", "In radius"]
    header += ["In region", "In names", "First name (stated)"]
    print_table("Sources in the sample subject's head", header, rows)


def recordings():
    """Yield the name, the data and the window of each real EEG recording."""
    for fname in sorted((DATA / "motor").glob("*R03.edf")):
        raw = mne.io.read_raw(fname)
        epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=-2, tmax=2.5, preload=True)
        yield fname.stem, epochs, (0.1, 0.3)
    for fname in sorted((DATA / "vep").glob("*-epo.fif")):
        yield fname.stem, mne.read_epochs(fname), (0.14, 0.185)
    for fname in sorted((DATA / "n400").glob("*-ave.fif")):
        yield fname.stem, mne.read_evokeds(fname, "Violation"), (0.45, 0.55)
    yield "oddball", mne.read_epochs(DATA / "oddball" / "oddball-epo.fif"), (0.4, 0.5)
    yield "spikes", mne.read_epochs(DATA / "spikes" / "spikes-epo.fif"), (-0.01, 0.01)
    yield (
        "nerve",
        mne.read_evokeds(DATA / "somatosensory" / "eeg-ave.fif", 0),
        (0.02, 0.03),
    )


def left_out(inst, forward, window):
    """List the electrodes that the input layer leaves out."""
    names = [name for name in forward.ch_names if name not in inst.info["bads"]]
    kept = without_faulty(read_recording(inst, names, *window), forward).ch_names
    return [name for name in names if name not in kept]


def electrodes(seed):
    """Print the alarms on real recordings, and the planted faults that are found."""
    rng = np.random.default_rng(seed)
    found = {"dead": [], "swapped": [], "decay": []}
    alarms = []
    for name, inst, window in recordings():
        forward, inst = mb.make_template_forward(inst.info), inst.pick("eeg")
        inst.info["bads"] = left_out(inst, forward, window)
        print(name, *inst.info["bads"])
        good = mne.pick_types(inst.info, eeg=True)
        since = inst.times - window[0] + 0.03
        decay = 50e-6 * (since > 0) * np.exp(-np.abs(since) / 0.04)
        for start in rng.uniform(inst.tmin, inst.tmax - 0.05, 10):
            few = inst
            if isinstance(inst, mne.BaseEpochs):
                few = inst[np.sort(rng.permutation(len(inst))[:6])]
            alarms.append(bool(left_out(few, forward, (start, start + 0.05))))
        for fault in [*found] * 5:
            (one, other), data = rng.choice(good, 2, replace=False), inst.get_data()
            data[..., [one, other], :] = {
                "dead": data[..., [one, other], :] * [[0.01], [1]],
                "swapped": data[..., [other, one], :],
                "decay": data[..., [one, other], :] + np.outer([1, 0], decay),
            }[fault]
            make = mne.EpochsArray if data.ndim == 3 else mne.EvokedArray
            spoilt = make(data, inst.info, tmin=inst.times[0])
            names = {inst.ch_names[one], inst.ch_names[other]}
            found[fault].append(bool(names & set(left_out(spoilt, forward, window))))
    found["none; random windows, up to 6 trials"] = alarms
    rows = [[fault, len(x), f"{100 * np.mean(x):.0f} %"] for fault, x in found.items()]
    print_table("Planted faults", ["Fault", "Draws", "Found"], rows)


def main():
    """Run the parts that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "electrodes"])
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    if "coverage" in args.parts:
        coverage(args.draws, args.seed)
    if "electrodes" in args.parts:
        electrodes(args.seed)


if __name__ == "__main__":
    main()
