"""A position for each sample, and for each single event."""

from dataclasses import replace
from itertools import repeat

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.statistics import Statistics
from mne_beamspace._methods.instants.fits import (
    Places,
    SingleFit,
    fit_each,
    pool_neighbours,
    scan_each,
)
from mne_beamspace._methods.instants.maths.denoise import Fields, denoise
from mne_beamspace._methods.instants.maths.priors import follow, gather
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem, prepare
from mne_beamspace._prepare.recording import check_instance
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.limits import noise_variance
from mne_beamspace._solve.results import Localization, SourceMap, make_map, make_stc
from mne_beamspace._solve.steps import statistics
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, verbose

_N_SOURCES = 500  # that stand for a region's lead fields


@verbose
@fill_docs
def fit_moving(
    inst: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: mne.Covariance | None = None,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    verbose: Verbose = None,
) -> tuple[SourceMap, mne.Dipole]:
    """Follow one dipole through time, with a position for each sample.

    Neighbouring samples support each other as far as they agree. The source may rest,
    travel or jump.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        The data. Of Epochs, the average is fitted.
    {forward}
    {label}
    {window}
    {beamspace}
    noise_cov : mne.Covariance | None
        The noise of single trials, as in :func:`mldf`.
    {bem}
    {rank}
    %(verbose)s

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The probability of a source at each point and time. Its sum over the points is
        the probability that the sample holds a source at all.
    dipole : mne.Dipole
        One row for each sample, as from :func:`mne.fit_dipole`. A sample without a
        source has confidence limits as wide as the region.

    Notes
    -----
    ``bem`` refines only the positions whose expected error is below 8 mm.
    """
    options = Options(
        tmin=tmin,
        tmax=tmax,
        beamspace=beamspace,
        noise_cov=noise_cov,
        bem=bem,
        trans=trans,
        rank=rank,
    )
    problem = prepare(SingleFit(), inst, forward, label, options)
    stats, sfreq = statistics(problem), inst.info["sfreq"]
    positions, fields = problem.sources.positions, _fields(problem, stats)
    samples = [
        replace(stats, signal=field[:, None], weights=np.ones(1), average=raw[:, None])
        for field, raw in zip(fields.values.T, stats.average.T)
    ]
    odds, temperatures = scan_each(problem, samples)
    evidence = odds / (temperatures * fields.redundancy[:, None])
    places = Places.of(positions, follow(evidence, positions, sfreq), evidence, odds)

    path, shares = positions[places.picks], fields.values / np.sqrt(fields.redundancy)
    pooled = [
        pool_neighbours(sample, shares, path, i, round(fields.redundancy[i]))
        for i, sample in enumerate(samples)
    ]
    variance = noise_variance(problem, stats)
    rows = fit_each(problem, pooled, places, problem.times[:, None], variance)
    stc = make_stc(problem.region, places.maps, problem.times[0], 1 / sfreq)
    return stc, _concatenate(rows)


@verbose
@fill_docs
def fit_events(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    label: RegionLike = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    noise_cov: mne.Covariance | None = None,
    bem: BemLike = None,
    trans: TransLike = None,
    rank: Rank = None,
    verbose: Verbose = None,
) -> Localization:
    """Fit one dipole to each single event, such as an interictal spike.

    The events may come from different places. They share the noise, which is taken
    from the quiet stretches of all the epochs, and support each other's positions as
    far as they agree.

    Parameters
    ----------
    epochs : mne.Epochs
        One epoch for each event, with some tenths of a second before it.
    {forward}
    {label}
    {window}
    {beamspace}
    noise_cov : mne.Covariance | None
        The noise of single trials, as in :func:`mldf`.
    {bem}
    {rank}
    %(verbose)s

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The density of the events: the expected share of them that arises at each
        point. An event in which no dipole stands out adds nothing.
    dipoles : list of mne.Dipole
        One for each epoch, in their order, with one position and a row for each sample
        of the window. An event that no dipole explains has a low ``gof`` and wide
        confidence limits.

    Notes
    -----
    ``bem`` refines only the positions whose expected error is below 8 mm.
    """
    check_instance(epochs, mne.BaseEpochs)
    options = Options(
        tmin=tmin,
        tmax=tmax,
        beamspace=beamspace,
        noise_cov=noise_cov,
        bem=bem,
        trans=trans,
        rank=rank,
        single_events=True,
    )
    problem = prepare(SingleFit(), epochs, forward, label, options)
    shared, positions = problem.shared, problem.sources.positions
    stats = shared()
    events = [
        replace(stats, signal=stats.whitener @ response, average=window)
        for response, window in zip(shared.responses, shared.windows)
    ]
    odds, temperatures = scan_each(problem, events)
    evidence = odds / temperatures
    places = Places.of(positions, gather(evidence, positions), evidence, odds)
    dipoles = fit_each(problem, events, places, repeat(problem.times), 1.0)
    return make_map(problem, places.maps.mean(axis=1)), dipoles


def _fields(problem: Problem, stats: Statistics) -> Fields:
    trials, power, gain = problem.trials, problem.shared.spectrum, problem.sources.gain
    assert trials is not None and power is not None
    gain = gain[:: -(-len(gain) // _N_SOURCES)].reshape(-1, gain.shape[2])
    return denoise(trials, stats.whitener, gain.T @ gain, power)


def _concatenate(rows: list[mne.Dipole]) -> mne.Dipole:
    def column(name: str) -> Array:
        return np.concatenate([getattr(row, name) for row in rows])

    names = ("times", "pos", "amplitude", "ori", "gof", "khi2", "nfree")
    conf = {key: np.hstack([row.conf[key] for row in rows]) for key in rows[0].conf}
    return mne.Dipole(**{name: column(name) for name in names}, conf=conf)
