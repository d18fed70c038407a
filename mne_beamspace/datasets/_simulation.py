"""Simulated evoked responses in noise that is coloured in space and time."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import mne.transforms
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.interpolate import CubicSpline

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import indices_of
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.template.head import Template, load_template, simplest_model
from mne_beamspace._utils.checks import check_count, check_memory
from mne_beamspace._utils.logging import Verbose, verbose

# Root-mean-square noise of a single trial, for each channel type.
_BRAIN_NOISE = {"grad": 3.5e-12, "mag": 1.5e-13, "eeg": 4e-6}
_SENSOR_NOISE = {"grad": 2e-12, "mag": 2.5e-14, "eeg": 7e-7}
_N_BACKGROUND_SOURCES = 600
_N_ALPHA_SOURCES = 4
_LOWPASS = 40.0
_MAX_DENSE = 1200  # samples, up to which the root of their covariance is cheap


@dataclass(frozen=True)
class Experiment:
    """A simulated recording with its known answer. See :func:`simulate_experiment`.

    Attributes
    ----------
    epochs : mne.Epochs
        The trials.
    forward : mne.Forward
        The forward solution, on 5,124 cortical sources.
    label : mne.Label
        The region that holds the source.
    position : ndarray, shape (3,)
        The source's true position, in head coordinates.
    bem : mne.bem.ConductorModel
        The head model.
    template : Template
        The subject.
    """

    epochs: mne.BaseEpochs
    forward: mne.Forward
    label: mne.Label
    position: Array
    bem: mne.bem.ConductorModel
    template: Template


@verbose
def simulate_experiment(
    region: str = "somatosensory",
    hemi: str = "lh",
    *,
    system: str = "neuromag",
    n_epochs: int = 10,
    amplitude: float = 30e-9,
    rng: int | np.random.Generator | None = None,
    verbose: Verbose = None,
) -> Experiment:
    """Simulate a response from one point of the template's cortex.

    The source is normal to the cortex, lies between the forward's points, and peaks
    at 60 ms. It is drawn from the half of the region that the sensors see best.

    Parameters
    ----------
    region : str
        The region, as in :meth:`Template.make_label`.
    hemi : "lh" | "rh"
        The hemisphere.
    system : str
        The sensors, as in :meth:`Template.make_info`.
    n_epochs : int
        The number of trials.
    amplitude : float
        The peak moment in A·m.
    rng : int | numpy.random.Generator | None
        The seed or generator.
    %(verbose)s

    Returns
    -------
    experiment : Experiment
        The data, the models and the truth.
    """
    rng = np.random.default_rng(rng)
    template = load_template()
    info, label = template.make_info(system), template.make_label(region, hemi)
    bem = template.make_bem(simplest_model(info))
    forward = template.make_forward(info, bem=bem)

    _check_size(info, n_epochs, -0.2, 0.2)
    positions, fields = off_grid_sources(info, forward, label, bem, template.trans)
    source = rng.integers(len(positions))
    times = epoch_times(info["sfreq"], -0.2, 0.2)
    data = background_noise(info, forward, n_epochs, len(times), rng)
    data += amplitude * np.outer(fields[source], pulse(times))
    epochs = mne.EpochsArray(data, info, tmin=times[0], baseline=(None, 0))
    return Experiment(epochs, forward, label, positions[source], bem, template)


@verbose
def simulate_epochs(
    info: mne.Info,
    forward: mne.Forward,
    sources: int | Sequence[int],
    waveforms: ArrayLike | None = None,
    *,
    n_epochs: int = 20,
    tmin: float = -0.2,
    tmax: float = 0.2,
    noise: float = 1.0,
    amplitude_jitter: float = 0.0,
    latency_jitter: float = 0.0,
    rng: int | np.random.Generator | None = None,
    verbose: Verbose = None,
) -> mne.BaseEpochs:
    """Simulate trials from chosen points of a forward solution.

    Parameters
    ----------
    info : mne.Info
        The sensors. Those that the forward lacks are left out.
    forward : mne.Forward
        The lead fields of the sources, and of the background activity.
    sources : int | sequence of int
        Indices into ``forward["source_rr"]``. Each source points along the normal of
        its source space, which in a volume is the MRI's z axis.
    waveforms : array-like, shape (n_sources, n_times) | None
        The moments in A·m, from ``tmin`` to ``tmax``. ``None`` gives each source a
        Gaussian pulse of 30 nAm at 60 ms, 22 ms wide at half height.
    n_epochs : int
        The number of trials.
    tmin, tmax : float
        The first and last time of a trial, in seconds.
    noise : float
        A factor on the noise; 1 is typical of a resting adult. The noise is 1/f
        activity from the whole source space, a posterior alpha rhythm and sensor
        noise, all rolled off at 40 Hz.
    amplitude_jitter : float
        The standard deviation of the amplitude between trials, as a fraction.
    latency_jitter : float
        The standard deviation of the latency between trials, in seconds.
    rng : int | numpy.random.Generator | None
        The seed or generator.
    %(verbose)s

    Returns
    -------
    epochs : mne.Epochs
        The trials, without baseline correction.
    """
    rng = np.random.default_rng(rng)
    picks = mne.pick_channels(info.ch_names, forward.ch_names, ordered=False)
    info = mne.pick_info(info, picks)
    _check_size(info, n_epochs, tmin, tmax)
    times = epoch_times(info["sfreq"], tmin, tmax)
    fields = normal_gain(forward, info.ch_names, np.atleast_1d(sources).astype(int))
    moments = np.atleast_2d(30e-9 * pulse(times) if waveforms is None else waveforms)
    if moments.shape not in [(1, len(times)), (fields.shape[1], len(times))]:
        raise ValueError(
            f"waveforms must have shape {fields.shape[1], len(times)}, one row for "
            f"each source from tmin to tmax, got {moments.shape}."
        )
    data = noise * background_noise(info, forward, n_epochs, len(times), rng)
    for field, moment in zip(
        fields.T, np.resize(moments, (fields.shape[1], len(times)))
    ):
        delays = rng.normal(0, latency_jitter, (n_epochs, 1))
        trials = CubicSpline(times, moment)(np.clip(times - delays, *times[[0, -1]]))
        trials *= rng.normal(1, amplitude_jitter, (n_epochs, 1))
        data += field[:, None] * trials[:, None]
    return mne.EpochsArray(data, info, tmin=times[0], proj=False)


def _check_size(info: mne.Info, n_epochs: int, tmin: float, tmax: float) -> None:
    check_count("n_epochs", n_epochs)
    if not tmin <= tmax:
        raise ValueError(f"tmin={tmin} must not be later than tmax={tmax}.")
    check_memory(
        f"Simulating n_epochs={n_epochs} from tmin={tmin} to tmax={tmax} s",
        (n_epochs, info["nchan"], (tmax - tmin) * info["sfreq"] + 1),
        "Ask for fewer or shorter epochs.",
        copies=3,  # the sum, one part of the noise, and the epochs
    )


def off_grid_sources(
    info: mne.Info,
    forward: mne.Forward,
    label: mne.Label,
    bem: mne.bem.ConductorModel,
    trans: mne.transforms.Transform,
) -> tuple[Array, Array]:
    """Get positions and fields of the stronger half of a label's unused vertices."""
    cortex = forward["src"][["lh", "rh"].index(label.hemi)]
    between = np.setdiff1d(label.vertices, cortex["vertno"])
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    points = {
        key: mne.transforms.apply_trans(to_mri, cortex[key][between], move=key == "rr")
        for key in ("rr", "nn")
    }
    src = mne.setup_volume_source_space(pos=points)
    truth = mne.make_forward_solution(info, trans, src, bem)
    fields = normal_gain(truth, info.ch_names).T
    units = np.array([_BRAIN_NOISE[kind] for kind in info.get_channel_types()])
    strength = np.linalg.norm(fields / units, axis=1)
    strong = strength > np.median(strength)
    return truth["source_rr"][strong], fields[strong]


def epoch_times(sfreq: float, tmin: float, tmax: float) -> Array:
    """List the times of a trial's samples, as MNE rounds them."""
    return np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq


def pulse(times: Array, latency: float | Array = 0.06, width: float = 0.022) -> Array:
    """Make a Gaussian pulse of unit height, given its full width at half height."""
    return 0.5 ** (2 * (times - latency) / width) ** 2


def normal_gain(
    forward: mne.Forward, ch_names: Sequence[str], sources: Array | slice = slice(None)
) -> Array:
    """Get the fields ``(n_channels, n_sources)`` of sources along their normals."""
    normals = np.concatenate([s["nn"][s["vertno"]] for s in forward["src"]])
    return _gain_along(forward, ch_names, sources, normals[sources])


def _gain_along(
    forward: mne.Forward, ch_names: Sequence[str], sources: Array | slice, ways: Array
) -> Array:
    rows = indices_of(ch_names, forward["sol"]["row_names"])
    n_sources = forward["nsource"]
    gain = forward["sol"]["data"].reshape(forward["nchan"], n_sources, -1)
    axes = forward["source_nn"].reshape(n_sources, -1, 3)[sources]
    weights = np.einsum("sox,sx->so", axes, ways)
    return np.einsum("cso,so->cs", gain[:, sources][rows], weights)


def background_noise(
    info: mne.Info,
    forward: mne.Forward,
    n_epochs: int,
    n_times: int,
    rng: np.random.Generator,
) -> Array:
    """Draw ``(n_epochs, n_channels, n_times)`` of brain and sensor noise."""
    sources = rng.integers(forward["nsource"], size=_N_BACKGROUND_SOURCES)
    sources = sources[np.argsort(forward["source_rr"][sources, 1])]  # back to front
    ways = Region(forward, sources).normals
    off_cortex = ~ways.any(axis=1)
    ways[off_cortex] = rng.normal(0, 3**-0.5, (off_cortex.sum(), 3))
    brain = _gain_along(forward, info.ch_names, sources, ways)
    brain *= rng.lognormal(0, 0.5, len(sources))
    kinds = np.array(info.get_channel_types())
    for kind in np.unique(kinds)[::-1]:  # one factor for all of MEG, one for EEG
        rows = kinds == "eeg" if kind == "eeg" else kinds != "eeg"
        own = brain[kinds == kind]
        own = own - own.mean(axis=0) * (kind == "eeg")
        brain[rows] *= _BRAIN_NOISE[kind] * np.sqrt(len(own)) / np.linalg.norm(own)
    alpha = 4 * brain[:, rng.integers(len(sources) // 5, size=_N_ALPHA_SOURCES)]
    sensors = np.diag([_SENSOR_NOISE[kind] for kind in kinds])
    sensors *= rng.lognormal(0, 0.2, len(kinds))

    shape, sfreq = (n_epochs, n_times), info["sfreq"]
    freqs = noise_frequencies(n_times, sfreq)
    parts = [
        (np.transpose(np.linalg.qr(brain.T, mode="r")), pink_spectrum(freqs)),
        (alpha, np.exp(-0.5 * (freqs - 10) ** 2)),
        (sensors, _rolloff(freqs)),
    ]
    total = coloured_noise(*parts[0], shape, rng)
    for part in parts[1:]:
        total += coloured_noise(*part, shape, rng)
    return total


def noise_frequencies(n_times: int, sfreq: float) -> Array:
    """List the frequencies on which :func:`coloured_noise` wants its spectrum."""
    return np.fft.rfftfreq(8 * n_times, 1 / sfreq)


def pink_spectrum(freqs: Array) -> Array:
    """Give power that falls as 1/f above 3 Hz and rolls off at 40 Hz."""
    return _rolloff(freqs) / np.maximum(freqs, 3.0)


def _rolloff(freqs: Array) -> Array:
    return 1 / (1 + (freqs / _LOWPASS) ** 8)


def temporal_covariance(spectrum: Array, n_times: int) -> Array:
    """Get the correlation between the samples of noise with a power spectrum."""
    lags = np.abs(np.subtract.outer(np.arange(n_times), np.arange(n_times)))
    autocovariance = np.fft.irfft(spectrum)
    return autocovariance[lags] / autocovariance[0]


def coloured_noise(
    mixing: Array, spectrum: Array, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Mix independent unit-variance processes into ``(n_epochs, n_times)`` trials."""
    n_epochs, n_times = shape
    if n_times > _MAX_DENSE:
        return _filtered_noise(mixing, spectrum, shape, rng)
    power, modes = np.linalg.eigh(temporal_covariance(spectrum, n_times))
    root = (modes * np.sqrt(power.clip(0))) @ modes.T
    return mixing @ (rng.standard_normal((n_epochs, mixing.shape[1], n_times)) @ root)


def _filtered_noise(
    mixing: Array, spectrum: Array, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    """Filter white noise of twice the length, so that a trial's ends are unrelated."""
    n_epochs, n_times = shape
    length = 2 * fft.next_fast_len(n_times, real=True)
    grids = (np.linspace(0, 1, count) for count in (length // 2 + 1, len(spectrum)))
    power = np.interp(next(grids), next(grids), spectrum)
    gain = np.sqrt(power / fft.irfft(power)[0])
    trials = np.empty((n_epochs, len(mixing), n_times))
    processes = np.empty((mixing.shape[1], n_times))
    for trial in trials:
        for row in processes:
            row[:] = fft.irfft(gain * fft.rfft(rng.standard_normal(length)))[:n_times]
        np.matmul(mixing, processes, out=trial)
    return trials
