"""Scan places, times and bands together for changes of power."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.noise.contrast import residual_shares
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.inputs import read_inputs
from mne_beamspace._prepare.noise.induced import check_counts
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem, make_problem
from mne_beamspace._prepare.recording import check_instance, find_window
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.results import SourceMap, make_record
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose
from mne_beamspace._workflows.confidence.draws import (
    Rng,
    epochs_of,
    make_seed,
    map_draws,
)
from mne_beamspace._workflows.confidence.maths.flips import patterns_for
from mne_beamspace._workflows.confidence.permutation import check_limit, report_patterns
from mne_beamspace._workflows.rhythms.bands import (
    Bands,
    Interval,
    Rhythm,
    choose_rhythms,
    find_times,
)
from mne_beamspace._workflows.rhythms.data import RhythmData, RhythmPowers
from mne_beamspace._workflows.rhythms.maths.spans import SpanTest

Maps = dict[str, SourceMap]


@verbose
@fill_docs
def scan_rhythms(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    bands: Bands = None,
    tmin: float | None = None,
    tmax: float | None = None,
    baseline: Interval = (None, 0),
    contrast: Contrast = None,
    n_permutations: int = 1024,
    beamspace: BeamspaceLike = "auto",
    rank: Rank = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> tuple[Maps, Maps]:
    """Find where, when and in which band the power changes.

    Parameters
    ----------
    epochs : mne.Epochs
        The single trials, not band-passed. What is locked in phase is taken out.
    bands : dict | None
        Names, each with its ``(fmin, fmax)`` in Hz. ``None`` is theta (4 to 8 Hz),
        alpha (8 to 13), beta (13 to 30) and gamma (30 to 60). A band is cut to what
        the data's filters pass. It is left out if they stop its centre, or if the
        epochs are too short for it.
    tmin, tmax : float | None
        The times to scan, in seconds. ``None`` reaches to the baseline, or to the end
        of the epochs.
    baseline : tuple of (float | None)
        The times with which the power is compared. A ``contrast`` does not use them.
    contrast : tuple of str | None
        Two conditions of the epochs, to compare the first one's power with the
        second's. Each is a name, a list of names or a query of the metadata.
    n_permutations : int
        As in :func:`permutation_test`.

    Returns
    -------
    changes : dict of source estimate
        For each band, the mean over the trials of the change in dB. Each time is the
        middle of a window, whose length follows the band.
    p_values : dict of source estimate
        Their two-sided p-values, corrected for all places, times and bands together.

    See Also
    --------
    permutation_test, mne_beamspace.viz.add_to_report

    Notes
    -----
    A strong change is also significant at other places and in neighbouring windows and
    bands. Its place is where ``changes`` peaks. See :doc:`/methods/rhythms`.
    """
    check_instance(epochs, mne.BaseEpochs)
    limit, seed = check_limit(epochs, n_permutations), make_seed(rng)
    window, rest = find_window(epochs.times, epochs.info["sfreq"], tmin, tmax), None
    if contrast is None:
        window, rest = find_times(epochs, (tmin, tmax), baseline)
    rhythms = choose_rhythms(bands, epochs.info, window, rest)
    tmin, tmax = epochs.times[window][[0, -1]]
    inputs = read_inputs(epochs, forward, label, Options.among(locals()))
    data, first = inputs.noise.recording, inputs.measurement.first
    check_counts(len(data.data), first)
    edges = [edge for rhythm in rhythms.values() for edge in rhythm.band]
    data = replace(data, baseline=rest or slice(0, 0))
    band = min(edges), max(edges)
    noise = RhythmData(data, None, first, band, rhythms=list(rhythms.values()))
    problem = make_problem(Mldf(), replace(inputs, noise=noise))
    changes, p_values = _test(problem, limit, seed, n_jobs)
    keywords = {"baseline": rest and list(baseline), "n_permutations": limit}
    return (
        _maps(problem, rhythms, changes, "Change of power (dB)", keywords),
        _maps(problem, rhythms, p_values, "Corrected p-value", keywords),
    )


def _test(
    problem: Problem, limit: int, seed: int, n_jobs: int | None
) -> tuple[list[Array], list[Array]]:
    """Get each band's ``(n_windows, n_sources)`` changes, and their p-values."""
    trials, powers = epochs_of(problem), problem.shared
    assert isinstance(powers, RhythmPowers)
    ones = np.ones(len(trials.data))  # a noisy epoch's ratios are as good as any
    flips = patterns_for(replace(trials, precisions=ones), limit, seed)
    report_patterns(flips)
    test = SpanTest(powers.families, flips)
    maxima = map_draws(test, len(flips), n_jobs, "Permuting")
    worth = residual_shares(ones, trials.conditions)
    return powers.changes, test.p_values(maxima, powers.changes, worth)


def _maps(
    problem: Problem,
    rhythms: dict[str, Rhythm],
    values: list[Array],
    quantity: str,
    keywords: dict[str, Any],
) -> Maps:
    """Give each band's values their times, and the record of the analysis."""
    trials, maps = epochs_of(problem), {}
    record = make_record(problem, values[0].T, quantity, method="scan_rhythms")
    settings = record.settings | keywords | {"n_dipoles": None}
    for (name, (band, windows)), own in zip(rhythms.items(), values):
        middle = windows.starts[0] + (windows.length - 1) / 2
        maps[name] = replace(
            record,
            values=own.T,
            tmin=trials.tmin + middle / trials.sfreq,
            tstep=windows.starts.step / trials.sfreq,
            settings=settings | {"fmin": band[0], "fmax": band[1]},
        ).stc()
    return maps
