"""How a map came about. It goes with the map, for pictures and reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from zlib import crc32

from mne_beamspace._core import Array
from mne_beamspace._core.credible import Whereabouts
from mne_beamspace._core.noise.temporal import Band, stretches
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._utils.logging import Log, current_log

_T = TypeVar("_T")

_ATTRIBUTE = "_beamspace_analysis"


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What a source estimate cannot say of itself. By default, nothing is known.

    Attributes
    ----------
    quantity : str
        What the map's values are, with their unit.
    posterior : bool
        Whether they are the probabilities in ``whereabouts``.
    whereabouts : sequence of Whereabouts
        Where each dipole's source may be.
    log : Log | None
        What was decided for the user, and the warnings.
    ch_names : list of str | None
        The channels that were used.
    times : ndarray | None
        The first and last time of the window.
    quiet : sequence of ndarray
        Likewise of each stretch that was taken for noise alone.
    contrast : tuple | None
        The conditions whose difference was localized.
    induced : tuple of float | None
        The band whose change of power was localized.
    single_events : bool
        Whether each dipole belongs to one epoch.
    """

    quantity: str = "Value of the map (arbitrary units)"
    posterior: bool = False
    whereabouts: Sequence[Whereabouts] = ()
    log: Log | None = None
    ch_names: list[str] | None = None
    times: Array | None = None
    quiet: Sequence[Array] = ()
    contrast: Contrast = None
    induced: Band | None = None
    single_events: bool = False


def described(
    stc: _T,
    problem: Problem,
    quantity: str,
    whereabouts: Sequence[Whereabouts] = (),
    posterior: bool = False,
) -> _T:
    """Let a map remember its analysis, in memory only."""
    options, trials, times, quiet = problem.options, problem.trials, None, []
    if trials is not None:
        all_times = trials.times
        times = all_times[trials.window][[0, -1]]
        quiet = [all_times[part][[0, -1]] for part in stretches(trials.quiet)]
    analysis = Analysis(
        quantity=quantity,
        posterior=posterior,
        whereabouts=whereabouts,
        log=current_log(),
        ch_names=problem.space.ch_names,
        times=times,
        quiet=quiet,
        contrast=options.contrast,
        induced=options.band if options.induced else None,
        single_events=options.single_events,
    )
    setattr(stc, _ATTRIBUTE, (_checksum(stc), analysis))
    return stc


def analysis_of(stc: object) -> Analysis:
    """Get the analysis behind a map, unless the map has been changed or reloaded."""
    checksum, analysis = getattr(stc, _ATTRIBUTE, (None, None))
    return analysis if analysis and checksum == _checksum(stc) else Analysis()


def _checksum(stc: Any) -> int:
    return crc32(stc.data.tobytes())
