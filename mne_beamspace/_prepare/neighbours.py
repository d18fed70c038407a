"""Find the electrodes that their neighbours cannot predict."""

import numpy as np
from scipy.spatial.distance import cdist

from mne_beamspace._core import Array

_FEWEST = 16  # electrodes; fewer lie too far apart to predict one another
_BLUR = 0.04  # metres over which the skull spreads a potential
_OWN_NOISE = 0.02  # an electrode's own share of its variance
_BIN = 0.02  # seconds to average over, which takes out mains hum and most muscle
_N_PIECES = (8, 64)  # fewest and most stretches of data that are judged apart
_MISFIT = 2.0  # times the typical electrode's, from which one stands out
_GROSS = 8.0  # the same in a response, which few samples may make up
_FAINT = 0.05  # of the typical amplitude; less than beside a reference
_SLOPE = 1 / 3  # against its prediction; a sound electrode has 1 and a dead one 0


def unpredictable(
    places: Array, pieces: Array, response: Array, fields: Array
) -> list[int]:
    """List the electrodes that do not fit the others, worst first.

    Each electrode is predicted from all the others by a smooth surface, whatever the
    reference. One that misses its prediction far more than most is faulty if it does
    not follow the prediction either, as when it is dead or swapped, or if the response
    peaks on it more sharply than any source can make it, as when it decays. One that is
    only noisy passes, since the noise model weighs it down.

    Parameters
    ----------
    places : ndarray, shape (n_electrodes, 3)
        The positions.
    pieces : ndarray, shape (n_pieces, n_electrodes, n_samples)
        Stretches of the data, without offsets.
    response : ndarray, shape (n_electrodes, n_times)
        The average in the window, without offsets.
    fields : ndarray, shape (n_electrodes, n_fields)
        The fields of single sources.
    """
    kept, faulty = list(range(len(places))), []
    while len(kept) >= max(_FEWEST, 0.75 * len(places)):
        kernel = _BLUR / np.hypot(cdist(places[kept], places[kept]), _BLUR)
        # The large constant stands for the reference, which may be anything.
        precision = np.linalg.inv(kernel + _OWN_NOISE * np.eye(len(kept)) + 1e3)
        misfits = np.maximum(
            _not_following(precision, pieces[:, kept]),
            _too_sharp(precision, response[kept], np.hstack([fields[kept], kernel])),
        )
        if not misfits.any():
            break
        faulty.append(kept.pop(int(misfits.argmax())))
    return faulty


def cut_pieces(data: Array, sfreq: float) -> Array:
    """Cut ``(n_epochs, n_electrodes, n_times)`` into smooth stretches."""
    data = data[:: -(-len(data) // _N_PIECES[1])]
    if len(data) >= _N_PIECES[0]:  # a response that all share would count many times
        rest = data - data.mean(axis=0)
        data = rest if np.ptp(rest) > 1e-9 * np.ptp(data) else np.zeros_like(data)
    n_cuts, width = -(-_N_PIECES[0] // len(data)), max(round(_BIN * sfreq), 1)
    width = max(min(width, data.shape[2] // (4 * n_cuts)), 1)
    length = data.shape[2] // (n_cuts * width)
    shape = *data.shape[:2], n_cuts, length, width
    bins = data[..., : n_cuts * length * width].reshape(shape).sum(axis=4)
    pieces = np.concatenate(np.moveaxis(bins, 2, 0))
    return pieces - pieces.sum(axis=2, keepdims=True) / max(length, 1)


def lies_in_a_trough(places: Array, spreads: Array, index: int) -> bool:
    """Tell whether the signals shrink towards an electrode, as towards a reference."""
    if not np.isfinite(places[index]).all():
        return False
    others = np.argsort(np.linalg.norm(places - places[index], axis=1))[1:]
    return bool(np.median(spreads[others[:3]]) < np.quantile(spreads[others], 0.25))


def _not_following(precision: Array, pieces: Array) -> Array:
    """Get the misfit of each electrode that does not rise with its prediction."""
    if not pieces.any():
        return np.zeros(len(precision))
    centered = pieces - pieces.mean(axis=1, keepdims=True)
    powers = np.linalg.eigvalsh(np.sum(centered @ centered.swapaxes(1, 2), axis=0))
    if powers[:-3].sum() <= _OWN_NOISE * powers.sum():
        return np.zeros(len(precision))  # a few fields alone may have any slope
    errors = precision @ pieces / precision.diagonal()[:, None]
    predicted = pieces - errors
    predicted -= predicted.mean(axis=1, keepdims=True)
    sizes = np.maximum(np.sum(predicted**2, axis=2), np.finfo(float).tiny)
    slopes = 1 + np.sum(errors * predicted, axis=2) / sizes
    low, slope, high = np.quantile(slopes, [0.25, 0.5, 0.75], axis=0)
    # Two standard errors. A covariance shows none, so it must fall with its prediction.
    margin = 2 * (high - low) / len(pieces) ** 0.5 if len(pieces) > 1 else 2 * _SLOPE
    misfits = _relative(precision, np.median(np.sum(errors**2, axis=2), axis=0))
    smooth = np.median(slope) > 2 * _SLOPE  # white noise follows nothing anywhere
    astray = smooth & (misfits > _MISFIT) & (slope + margin < _SLOPE)
    own = np.median(np.sum(pieces**2, axis=2), axis=0)
    # What is flat to within rounding has been let in as the reference.
    faint = (own > 1e-12 * np.median(own)) & (own < _FAINT**2 * np.median(own))
    return misfits * (astray | faint)


def _too_sharp(precision: Array, response: Array, fields: Array) -> Array:
    """Get the misfit of each electrode that holds more of a response than it can."""
    rows = precision / precision.diagonal()[:, None]
    fields, response = fields - fields.mean(axis=0), response - response.mean(axis=0)
    sizes = np.maximum(np.sum(fields**2, axis=0), np.finfo(float).tiny)
    sharpest = np.max((rows @ fields) ** 2 / sizes, axis=1)
    errors = np.sum((rows @ response) ** 2, axis=1)
    too_sharp = errors > _MISFIT**2 * sharpest * np.sum(response**2)
    misfits = _relative(precision, errors)
    return misfits * (too_sharp & (misfits > _GROSS))


def _relative(precision: Array, errors: Array) -> Array:
    """Scale squared errors by what the cap leads to expect, and by their median."""
    errors = errors * precision.diagonal()
    return np.sqrt(errors / max(np.median(errors), np.finfo(float).tiny))
