"""Ask the data where they hold noise alone, and which epochs hold more of it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array
from mne_beamspace._core.noise.shrinkage import (
    Anatomy,
    loaded,
    model_whitener,
    region_subspace,
    scatter,
    shrunk_whitener,
)
from mne_beamspace._core.noise.temporal import N_PROBE_DIMS
from mne_beamspace._core.statistics import Trials

MIN_QUIET = 4  # samples; fewer say nothing about the noise

_N_EPOCHS = 12  # show well enough what noise does, and bound the cost
_N_TIMES = 100  # likewise, among which a level of rest is sought
_N_DIRECTIONS = 6  # hold most of a region's fields, so that a test in them is keen
_SMOOTHING = 0.025  # seconds, under which a peak shows that single samples hide
_EXCESS, _FLANK = 3.5, 1.5  # standard deviations that start and that end an excess
_GUARD = 0.005  # seconds beside an excess, for the part of it that is below the noise
_MARGIN = 0.029  # seconds beside the window, where its response still rises or falls
_UNSTEADY = 4.0  # power at one time, over the usual, that chance does not reach
_NOISIER = 1.3  # power of an epoch over the median's, up to which that is chance


def screen_average(trials: Trials, anatomy: Anatomy, allowed: Array) -> Trials:
    """Find the samples at which the average is no more than its residuals predict.

    Only the samples in the mask ``allowed`` are looked at.
    """
    picks, count = typical_epochs(trials.data), len(trials.data)
    some = trials.data[picks] - trials.total / np.sqrt(trials.precisions.sum())
    some *= np.sqrt(trials.precisions[picks] * count / (count - 1))[:, None, None]
    some = without_artifacts(some, trials)
    whitener = _rough_whitener(some, trials.sfreq, anatomy)
    rows = np.concatenate([trials.total[None], some])
    return replace(trials, quiet=_quiet(trials, rows, 1, whitener, anatomy, allowed))


def screen_each(trials: Trials, anatomy: Anatomy) -> Trials:
    """Find the samples at which the epochs are no stronger than at other times."""
    rows = trials.data[typical_epochs(trials.data)]
    varying = rows - np.median(rows, axis=2, keepdims=True)
    cov = scatter(varying, np.ones(len(rows)))
    whitener = model_whitener(loaded(cov), anatomy.background)
    everywhere = trials.mask(slice(None))
    quiet = _quiet(trials, rows, len(rows), whitener, anatomy, everywhere)
    return replace(trials, quiet=quiet)


def weigh_epochs(trials: Trials, anatomy: Anatomy, centered: bool) -> Trials:
    """Give less weight to the epochs whose noise is stronger than the others'."""
    if len(trials.data) < 3 or trials.data.shape[2] < 2 * MIN_QUIET:
        return trials
    anatomy = anatomy.leading(2 * N_PROBE_DIMS)
    data = trials.data[:, : len(anatomy.region)]
    some = data[typical_epochs(data)]
    some -= some.mean(axis=2, keepdims=True)
    some -= centered * np.median(some, axis=0)
    white = _rough_whitener(some, trials.sfreq, anatomy) @ data
    white -= white.mean(axis=2, keepdims=True)
    white = white.reshape(len(data), -1)
    own, precisions = np.einsum("ij,ij->i", white, white), np.ones(len(data))
    for _ in range(4):  # a noisy epoch spoils the mean, and so the others' residuals
        shares = centered * precisions / precisions.sum()
        mean = shares @ white
        power = own - 2 * (white @ mean) + mean @ mean
        power = power.clip(1e-9 * own.mean() + 1e-300)
        power /= 1 - shares
        precisions = np.minimum(_NOISIER * np.median(power) / power, 1)
    return replace(trials, precisions=precisions)


def recorrected(trials: Trials) -> Trials:
    """Mend a baseline correction that has subtracted more than noise."""
    baseline, quiet = trials.mask(trials.baseline), trials.quiet
    if quiet[baseline].all() or not quiet.any():
        return trials
    rest = baseline & quiet if quiet[baseline].any() else quiet
    level = trials.data[..., rest].mean(axis=2, keepdims=True)
    return replace(trials, data=trials.data - level)


def without_artifacts(noise: Array, trials: Trials) -> Array:
    """Bridge the times outside the window at which most epochs are far from usual.

    An artifact that differs between trials would otherwise rule the noise's spectrum.
    """
    some, step = noise[typical_epochs(noise), :N_PROBE_DIMS], -(-noise.shape[2] // 15)
    energy = (some - np.median(some[..., ::step], axis=2, keepdims=True)) ** 2
    usual = np.median(energy.mean(axis=0), axis=1, keepdims=True)
    usual += 1e-12 * energy.mean() + 1e-300
    excess = np.median(np.mean(energy / usual, axis=1), axis=0)
    unsteady = (excess > _UNSTEADY) & ~trials.mask(trials.window)
    if not unsteady.any() or unsteady.mean() > 0.5:
        return noise
    kept, lost = np.flatnonzero(~unsteady), np.flatnonzero(unsteady)
    place = np.interp(lost, kept, np.arange(len(kept)))
    before, after = kept[np.floor(place).astype(int)], kept[np.ceil(place).astype(int)]
    noise = noise.copy()
    share = place % 1
    noise[..., lost] = (1 - share) * noise[..., before] + share * noise[..., after]
    return noise


def _quiet(
    trials: Trials,
    rows: Array,
    n_tested: int,
    whitener: Array,
    anatomy: Anatomy,
    allowed: Array,
) -> Array:
    """Test the first rows against the others or, if there are none, against time."""
    keen = region_subspace(whitener, anatomy.region, _N_DIRECTIONS).rows
    views = [view @ rows for view in (whitener, keen)]
    baseline, outside = trials.mask(trials.baseline), ~trials.mask(trials.window)
    candidates = allowed & (baseline | outside)
    first, last = trials.times[trials.window][[0, -1]]
    reach = max(last - first, 2 * _MARGIN) / 2 + _MARGIN
    beside = outside & (np.abs(trials.times - (first + last) / 2) < reach)
    if (candidates & ~beside).sum() >= 2 * MIN_QUIET:
        candidates &= ~beside

    def around(pool: Array) -> Array:
        rest = _at_rest(views[0][:n_tested], pool)
        for _ in range(2):
            loud = _loud(views, n_tested, rest, allowed, trials.sfreq)
            if (pool & ~loud).sum() < 2 or np.array_equal(rest, pool & ~loud):
                break
            rest = pool & ~loud
        return candidates & ~loud

    if candidates.sum() < MIN_QUIET:
        return baseline & allowed
    if not baseline.any():
        # A response that lasts would pass for the level of rest, but for what precedes.
        before = candidates & trials.mask(slice(trials.window.start))
        return around(before) if before.sum() >= MIN_QUIET else baseline
    quiet = around(baseline & allowed)
    if 2 * np.sum(quiet & baseline) < baseline.sum():
        quiet = max(quiet, around(candidates), key=np.sum)
    return quiet


def _at_rest(data: Array, pool: Array) -> Array:
    """Mask the half of a pool of samples that lie closest together."""
    indices = np.flatnonzero(pool)
    points = data[..., indices].reshape(-1, len(indices)).T
    distances = cdist(points[:: -(-len(points) // _N_TIMES)], points)
    nearest = distances[np.quantile(distances, 1 / 3, axis=1).argmin()]
    rest = np.zeros_like(pool)
    rest[indices[nearest <= np.median(nearest)]] = True
    return rest


def _loud(
    views: list[Array], n_tested: int, rest: Array, allowed: Array, sfreq: float
) -> Array:
    """Mask the samples with an excess, at the finest scale first."""
    loud, guard = np.zeros_like(rest), max(round(_GUARD * sfreq), 1)
    views = [view - (view @ (rest / rest.sum()))[..., None] for view in views]
    for scale in (0, _SMOOTHING):
        usable = allowed & ~loud
        if usable.sum() < MIN_QUIET:
            break
        size = 2 * int(scale * sfreq / 2) + 1
        energies = (_energy(view, usable, size) for view in views)
        scores = np.zeros(len(loud))
        scores[usable] = np.max([_scores(e, n_tested) for e in energies], axis=0)
        found = ndimage.binary_propagation(scores > _EXCESS, mask=scores > _FLANK)
        loud |= ndimage.maximum_filter1d(found, 2 * guard + 1)
    return loud


def _energy(view: Array, usable: Array, size: int) -> Array:
    """Smooth over the usable samples, and get each row's energy at them."""
    filled = ndimage.uniform_filter1d(usable.astype(float), size, mode="constant")
    if size > 1:
        view = view * usable
        ndimage.uniform_filter1d(view, size, mode="constant", output=view)
    return np.einsum("rdt,rdt->rt", view, view)[:, usable] / filled[usable] ** 2


def _scores(energy: Array, n_tested: int) -> Array:
    """Get the tested rows' log energy, in standard deviations of that of noise."""
    floor = 1e-8 * energy.max() + 1e-300
    tested = np.log(energy[:n_tested].mean(axis=0) + floor)
    low, middle = _quantiles(tested, 0.16, 0.4)
    if len(energy) == n_tested:  # the lower part of the distribution is that of noise
        spread = np.clip((middle - low) / 0.75, 0.3 / n_tested**0.25, 0.5)
        return (tested - middle) / spread - 0.25
    below, usual, above = np.log(_quantiles(energy[n_tested:], 0.16, 0.5, 0.84) + floor)
    spread = max((above - below) / 2, 0.1)
    # A whitener suppresses the residuals that it was fitted to better than new noise.
    return (tested - np.clip(low + spread, usual, usual + 1)) / spread


def _quantiles(values: Array, *levels: float) -> Array:
    ordered = np.sort(values, axis=None)  # several times faster than np.quantile
    return np.interp(levels, np.linspace(0, 1, len(ordered)), ordered)


def _rough_whitener(noise: Array, sfreq: float, anatomy: Anatomy) -> Array:
    """Whiten a few epochs of noise, with a sample for every 20 ms of them."""
    varying = noise - noise.mean(axis=2, keepdims=True)
    cov = scatter(varying, np.full(len(noise), 1 / varying[:, 0].size))
    cov = loaded(cov)
    count = max((len(noise) - 1) * noise.shape[2] * min(50 / sfreq, 1), 1)
    return shrunk_whitener(cov, count, model_whitener(cov, anatomy.background))


def typical_epochs(epochs: Array, most: int = _N_EPOCHS) -> Array:
    """Pick a few epochs evenly by their power, whatever their order and signs."""
    step = -(-len(epochs) // most)
    return np.argsort(epochs[:, 0].var(axis=1))[(step - 1) // 2 :: step]
