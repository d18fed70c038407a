"""Extended sources: detect a cortical patch, estimate its signal, and image it."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import mne
import numpy as np

from mne_beamspace._methods.patches.labels import split_labels, tile_hemisphere
from mne_beamspace._methods.patches.maths.patterns import PatchModel, local_inverse
from mne_beamspace._methods.patches.problem import (
    check_alpha,
    model_of,
    prepare_patches,
)
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.options import NoiseLike, Options
from mne_beamspace._prepare.problem import prepare
from mne_beamspace._prepare.regions import HEMISPHERES, OneRegion, describe
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.results import SourceMap, make_record
from mne_beamspace._solve.steps import statistics
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.logging import Verbose, logger, verbose

_CORTEX_AREA = 0.5  # in m², more than any brain has


@verbose
def make_patches(
    src: mne.Forward | mne.SourceSpaces,
    label: mne.Label | mne.BiHemiLabel | Sequence[mne.Label] | None = None,
    *,
    area: float = 590e-6,
    overlap: float = 0.5,
    verbose: Verbose = None,
) -> list[mne.Label]:
    """Cover the cortex with overlapping patches of equal area.

    Parameters
    ----------
    src : mne.Forward | mne.SourceSpaces
        A forward, or a surface source space, decimated or not. Of a mixed one, the
        cortex is used.
    label : mne.Label | mne.BiHemiLabel | list | None
        The region to cover, which no patch leaves. ``None`` is the whole cortex.
    area : float
        The area of a patch in m², so that 590 mm² is ``590e-6``.
    overlap : float
        About the fraction of its area that a patch shares with its nearest
        neighbour, from 0 to below 1. More overlap gives more patches.
    %(verbose)s

    Returns
    -------
    patches : list of mne.Label
        The patches, at the surface's full resolution and with positions in MRI
        coordinates. Every source lies in at least one.

    Notes
    -----
    A patch grows from a source along the edges of the surface until it has the area,
    so it never jumps across a sulcus. Discs cannot cover a surface without
    overlapping, and every ``overlap`` below 0.39 gives the same, sparsest cover.

    ``forward["src"]`` is in head coordinates, and lacks the way back to the MRI. Its
    patches take their positions from ``label``, or else have zeros, as any
    :class:`mne.Label` without positions. Pass the forward itself.
    """
    check_type("src", src, mne.Forward, mne.SourceSpaces)
    mri_to_head = None
    if isinstance(src, mne.Forward):
        src, mri_to_head = src["src"], src["mri_head_t"]
    if not any(part["type"] == "surf" for part in src):
        raise ValueError(
            "Patches lie on a cortical surface, which a volume source space lacks. "
            "Use mne.setup_source_space, or give patch_glrt a list of Spheres."
        )
    _check_size(area, overlap)
    labels = None if label is None else split_labels(src, label)
    patches = []
    for hemi in HEMISPHERES:
        own = labels and [part for part in labels if part.hemi == hemi]
        patches += tile_hemisphere(src, hemi, own, area, overlap, mri_to_head)
    logger.info(f"Made {len(patches)} patches of {1e6 * area:.0f} mm²")
    return patches


@verbose
@fill_docs
def patch_glrt(
    epochs: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None,
    patches: Sequence[OneRegion],
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    alpha: float = 0.8,
    noise_cov: NoiseLike = None,
    rank: Rank = None,
    contrast: Contrast = None,
    induced: bool = False,
    fmin: float | None = None,
    fmax: float | None = None,
    verbose: Verbose = None,
) -> tuple[SourceMap, OneRegion]:
    """Find the patch that holds the response, by a likelihood ratio test.

    Parameters
    ----------
    epochs : mne.Epochs | mne.Evoked
        The data.
    patches : list of mne.Label
        The candidates, from :func:`make_patches` or an atlas. They may overlap and
        differ in size. A ``BiHemiLabel``, a :class:`Sphere` or the name of a volume
        label also makes a patch.
    alpha : float
        Each patch keeps the field patterns that make up this fraction of the sum of
        its lead fields' singular values. To tell the extent of a strong source, 0.95
        serves better.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        At each source, the largest statistic of the patches that hold it.
    patch : mne.Label
        The item of ``patches`` with the largest statistic.

    See Also
    --------
    image_patch, permutation_test, bootstrap

    Notes
    -----
    The statistic is ``log(1 + odds)``, with the odds of activity in the patch against
    none. The amplitudes are integrated out, so that a larger patch pays for its
    freedom, and the winner among several sizes estimates the source's extent. With
    ``noise_cov="window"`` it is the published ratio, which favours larger patches.
    """
    options = Options.among(locals())
    scan = prepare_patches(epochs, forward, patches, PatchModel(), alpha, options)
    scores = scan.scores(statistics(scan.problem))
    winner = scan.patches[int(scores.argmax())]
    logger.info(f"The best of {len(scores)} patches is {describe(winner)}")
    return scan.to_stc(scores), winner


@verbose
@fill_docs
def image_patch(
    epochs: mne.BaseEpochs | mne.Evoked,
    forward: mne.Forward | None,
    patch: OneRegion,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    beamspace: BeamspaceLike = "auto",
    alpha: float = 0.99,
    noise_cov: NoiseLike = None,
    rank: Rank = None,
    contrast: Contrast = None,
    fmin: float | None = None,
    fmax: float | None = None,
    verbose: Verbose = None,
) -> tuple[SourceMap, mne.Evoked]:
    """Estimate the signal of one patch, and image the currents inside it.

    Parameters
    ----------
    epochs : mne.Epochs | mne.Evoked
        The data.
    patch : mne.Label
        The patch, such as the winner of :func:`patch_glrt`.
    alpha : float
        As in :func:`patch_glrt`. More patterns serve to estimate than to detect.
    fmin, fmax : float | None
        The band in Hz to which the signal is confined. Without either, it is not
        filtered.

    Returns
    -------
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The minimum-norm moment of each source over the window, in A·m. With free
        orientations it is the moment's length, negative where it points into the
        cortex.
    evoked : mne.Evoked
        The field of those moments on the channels that were used, with all projectors
        applied and EEG on the average reference.

    Notes
    -----
    With ``noise_cov="window"`` the signal is the published maximum-likelihood
    estimate. Its weakest patterns are mostly noise, which the image amplifies. The
    default therefore also estimates the source's power by maximum likelihood, and
    shrinks each pattern by its Wiener gain.
    """
    options = Options.among(locals())
    check_alpha(alpha)
    if patch is None or type(patch) in (list, tuple):
        raise TypeError(
            f"patch must be one Label, got {type(patch).__name__}. Choose one with "
            "patch_glrt, or join several with +."
        )
    problem = prepare(PatchModel(), epochs, forward, patch, options)
    moments = local_inverse(
        model_of(problem), problem.sources, statistics(problem), alpha
    )
    inward = np.einsum("stx,sx->st", moments, problem.sources.normals) < 0
    amplitudes = np.linalg.norm(moments, axis=2) * np.where(inward, -1, 1)
    identity = np.eye(len(problem.space.ch_names))
    sources = problem.region.sources(replace(problem.space, matrix=identity))
    weights = sources.axes @ moments.swapaxes(1, 2)
    field = np.tensordot(sources.gain, weights, axes=([0, 1], [0, 1]))
    record = make_record(problem, amplitudes, "Moment (A·m)", fitted=field)
    evoked = record.split()["Fitted"]
    evoked.comment = problem.region.name
    return record.stc(), evoked


def _check_size(area: float, overlap: float) -> None:
    check_type("area", area, Real)
    check_type("overlap", overlap, Real)
    if not area > 0:
        raise ValueError(f"area must be positive, got {area}.")
    if area > _CORTEX_AREA:
        raise ValueError(
            f"area is given in square metres, but {area} looks like square "
            f"millimetres. Write {area:g}e-6."
        )
    if not 0 <= overlap < 1:
        raise ValueError(f"overlap must be at least 0 and below 1, got {overlap}.")
