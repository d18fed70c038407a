"""From the runs that were read to the one Epochs or Evoked that is analysed."""

import hashlib
from argparse import Namespace
from collections import Counter
from pathlib import Path

import mne
import numpy as np

from mne_beamspace._cli.reading import Run, events_of, match_events, read
from mne_beamspace._core import Array
from mne_beamspace._methods.group.people import NOBODY
from mne_beamspace._utils.logging import decide, listing

_BEFORE, _AFTER = 0.3, 0.1  # seconds that are cut beyond the event and the window


def join_runs(runs: list[Run], args: Namespace) -> mne.BaseEpochs | mne.Evoked:
    """Choose the conditions, and filter, cut and join them. The runs are changed."""
    events = [events_of(run) for run in runs]
    groups = _conditions(Counter(name for _, own in events for name in own), runs, args)
    codes = {name: code for code, own in enumerate(groups, 1) for name in own}
    _describe_channels(runs, args)
    _name_person(runs)
    parts, counts = [], Counter[int]()
    for run, (samples, names) in zip(runs, events):
        if (own := np.array([codes.get(name, 0) for name in names])).any():
            parts.append(_select(_filtered(run, args), samples, own, args))
            counts.update(own[own > 0].tolist())
    chosen = " minus ".join(listing([repr(name) for name in own]) for own in groups)
    if isinstance(runs[0], mne.Evoked):
        inst = _combine(parts)
        decide(
            "Data", f"Took {chosen}, an average that is worth {inst.nave:.0f} trials"
        )
    else:
        inst = _concatenate([part for part, _ in parts], args.contrast)
        decide(
            "Data",
            f"Took {len(inst)} of {counts.total()} trials of {chosen}, each from "
            f"{inst.tmin:.3g} to {inst.tmax:.3g} s, out of {len(parts)} file(s)",
        )
    band = "Filtered from {:g} to {:g} Hz".format(*args.filter) if args.filter else None
    decide("Filter", band or "Applied no filter")
    return _with_baseline(inst, args)


def _conditions(
    counts: Counter[str], runs: list[Run], args: Namespace
) -> list[list[str]]:
    """List the events of the one condition, or of both in a contrast."""
    if not args.contrast:
        pooled = isinstance(runs[0], mne.BaseEpochs) and not args.event
        return [list(counts) if pooled else match_events(args.event, counts)]
    groups = [match_events([name], counts) for name in args.contrast]
    if shared := sorted(set(groups[0]) & set(groups[1])):
        raise ValueError(f"Both conditions of --contrast hold {shared[0]!r}.")
    return groups


def _describe_channels(runs: list[Run], args: Namespace) -> None:
    """Mark a channel as bad in all runs if it is in one, and set the montage."""
    names, given = runs[0].ch_names, args.bad or []
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"There is no channel {unknown[0]!r}, only {names}.")
    for run in runs:
        if differing := sorted(set(run.ch_names) ^ set(names)):
            raise ValueError(
                f"Not all the files have the channels {listing(differing)}."
            )
        if run.info["sfreq"] != runs[0].info["sfreq"]:
            raise ValueError("The files differ in their sampling rates. Resample them.")
    bads = sorted({*given, *(name for run in runs for name in run.info["bads"])})
    if bads:
        decide("Bad channels", f"Left out the bad channels {listing(bads)}")
    for run in runs:
        run.reorder_channels(names).info["bads"] = bads
        if args.montage:
            run.set_montage(_montage(args.montage), match_case=False, on_missing="warn")
    if args.montage:
        decide("Montage", f"Placed the electrodes as in {args.montage}")


def _name_person(runs: list[Run]) -> None:
    """Name an anonymous person by their data, lest a group take them twice."""
    known = dict(runs[0].info["subject_info"] or {})
    if str(known.get("his_id", "")) in NOBODY:
        known["his_id"] = f"recording {min(map(_digest, runs))}"
        for run in runs:
            run.info["subject_info"] = known


def _digest(run: Run) -> str:
    middle = len(run.times) // 2
    is_raw = isinstance(run, mne.io.BaseRaw)
    part = {"start": middle, "stop": middle + int(run.info["sfreq"])} if is_raw else {}
    return hashlib.sha256(run.get_data(**part).tobytes()).hexdigest()[:12]


def _montage(name: str) -> str | mne.channels.DigMontage:
    if not (path := Path(name).expanduser()).is_file():
        return name
    if path.suffix == ".fif":
        return read(mne.channels.read_dig_fif, path)
    return read(mne.channels.read_custom_montage, path)


def _filtered(run: Run, args: Namespace) -> Run:
    if not args.filter:
        return run
    low, high = (edge if 0 < edge < np.inf else None for edge in args.filter)
    return (run.load_data() if isinstance(run, mne.io.BaseRaw) else run).filter(
        low, high
    )


def _select(run: Run, samples: Array, codes: Array, args: Namespace) -> tuple[Run, int]:
    """Keep the trials whose condition is not zero. An average comes with its own."""
    if isinstance(run, mne.Evoked):
        return run, int(codes[0])
    events = np.column_stack([samples, 0 * samples, codes])[codes > 0]
    if isinstance(run, mne.BaseEpochs):
        epochs = run[codes > 0]
        epochs.events, epochs.metadata = events, None
        epochs.event_id = {str(code): code for code in np.unique(codes[codes > 0])}
    else:
        span = _span(args)
        epochs = mne.Epochs(run, events, None, *span, None, event_repeated="drop")
    epochs.set_annotations(None).drop_bad(verbose="error")
    return epochs, 0


def _span(args: Namespace) -> tuple[float, float]:
    """Get the times to cut. A rhythm gets a baseline as long as its window."""
    if args.tmin is None or args.tmax is None:
        raise ValueError("Continuous data need a window. Give --tmin and --tmax.")
    before = max(_BEFORE, args.induced * (args.tmax - args.tmin))
    start, stop = args.baseline or (min(args.tmin, 0) - before, 0)
    return min(start, args.tmin), max(stop, args.tmax + _AFTER)


def _combine(parts: list[tuple[Run, int]]) -> mne.Evoked:
    """Pool the averages of each condition, and subtract the second from the first."""
    means = [
        mne.combine_evoked([part for part, own in parts if own == code], "nave")
        for code in sorted({code for _, code in parts})
    ]
    return mne.combine_evoked(means, [1, -1][: len(means)])


def _concatenate(parts: list[Run], contrast: list[str] | None) -> mne.BaseEpochs:
    if not (parts := [part for part in parts if len(part)]):
        raise ValueError(
            "No trial is left: all reach beyond the recording, or into bad stretches. "
            "Check that --tmin, --tmax and --baseline are in seconds."
        )
    epochs = mne.concatenate_epochs(parts)
    if contrast:
        epochs.event_id = {name: code for code, name in enumerate(contrast, 1)}
    return epochs


def _with_baseline(
    inst: mne.BaseEpochs | mne.Evoked, args: Namespace
) -> mne.BaseEpochs | mne.Evoked:
    """Subtract the stated baseline, or else the time before the event and window."""
    before = inst.times[0], min(args.tmin or 0, 0)
    if args.baseline or (inst.baseline is None and np.sum(inst.times < before[1]) > 1):
        inst.apply_baseline(tuple(args.baseline or before))
    if inst.baseline is None:
        decide("Baseline", "The data have no baseline, so that none was subtracted")
    else:
        times = "from {:.3g} to {:.3g} s".format(*inst.baseline)
        decide("Baseline", f"The mean {times} is subtracted")
    return inst
