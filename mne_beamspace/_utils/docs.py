"""Parameter descriptions that several public functions share."""

import re
from collections.abc import Callable
from inspect import getdoc, signature
from typing import TypeVar

_F = TypeVar("_F", bound=Callable[..., object])

_ENTRIES = {
    "forward": """
forward : mne.Forward | None
    The forward solution, with fixed or free orientations, on any source space. For EEG,
    ``None`` is that of :func:`~mne_beamspace.make_template_forward`.
""",
    "label": """
label : mne.Label | mne.BiHemiLabel | mne.SourceSpaces | Sphere | str | list | None
    The region of interest. A string names a volume label of the source space, and a
    list joins regions. ``None`` is the whole forward, or the region for which a given
    ``Beamspace`` was designed.
""",
    "window": """
tmin, tmax : float | None
    The window to localize, in seconds. ``None`` is the start or end of the data.
    Leave the data uncropped: the noise is learned from all of each epoch.
""",
    "beamspace": """
beamspace : "auto" | int | Beamspace | None
    ``"auto"`` chooses the dimension from the region and the amount of data, an
    integer sets it, and ``None`` stays in sensor space.
""",
    "noise_cov": """
noise_cov : mne.Covariance | "window" | None
    ``None`` estimates the noise from the epochs' residuals, or from the baseline of
    an average. A covariance of single trials is trusted as far as the data agree with
    it. ``"window"`` runs the method just as it was published, on the window alone.
""",
    "n_dipoles": """
n_dipoles : int
    The number of sources. Several are found in turn and then refitted jointly.
""",
    "n_dipoles_auto": """
n_dipoles : int | "auto"
    The number of sources, which ``"auto"`` counts. Several are found in turn and then
    refitted jointly.
""",
    "bem": """
bem : mne.bem.ConductorModel | path-like | None
    The head model from which ``forward`` was computed. With it, each position is
    refined between the source points.
trans : mne.transforms.Transform | path-like | None
    The transform between head and MRI, for ``bem``. ``None`` takes the forward's.
""",
    "rank": """
rank : int | dict | "info" | "full" | None
    An upper limit on the rank, in all or by channel type (``{"meg": 64}``). It is
    seldom needed, since the rank is found from the header and the data.
""",
    "info": """
info : mne.Info | None
    The measurement info; needed only with a ``Covariance``.
""",
    "contrast": """
contrast : tuple of str | None
    Two conditions of the ``Epochs``, such as ``("rare", "common")``, to localize the
    first minus the second. Each is a name, a list of names or a query of the metadata.
""",
    "induced": """
induced : bool
    Whether to localize a change of power between ``fmin`` and ``fmax`` that is not
    locked in phase: against the baseline or, with ``contrast``, the other condition.
    A dipole then has one row, and its amplitude is the root of the change in its mean
    square moment, negative for a decrease.
""",
    "band": """
fmin, fmax : float | None
    The band of the response in Hz, which ``induced`` needs. Without either, a smooth
    response is favoured as far as the data agree.
""",
    "head_error": """
head_error : float | None
    The typical distance, in metres, by which the head model misplaces the brain. It
    widens the credible radii and regions, and changes nothing else. ``None`` is 3 mm
    in a person's own head, and 16 mm on the template fsaverage. With EEG it is taken
    1.25 times, for the unknown conductivity of the skull. Since no real source is
    quite a dipole, 5 mm are added in quadrature.
""",
    "rng": """
rng : int | numpy.random.Generator | None
    The seed or generator.
""",
    "method": """
method : str
    The name of a localizer, such as ``"mldf"`` or ``"music"``. With
    ``"patch_glrt"``, ``label`` is the list of patches.
""",
    "n_jobs": """
n_jobs : int | None
    The number of workers. ``None`` is one, or what ``joblib.parallel_config`` has
    set. The result does not depend on it.
""",
    "verbose": "%(verbose)s",
    "stc_dipoles": """
stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
    The map over the region, with one time point; larger is more likely.
dipoles : list of mne.Dipole
    The sources, strongest first, each with one row for each sample of the window.
    ``gof`` is that of all dipoles together, on whitened beamspace data.
""",
}


def fill_docs(function: _F) -> _F:
    """Describe each parameter that the docstring leaves out, by the shared entry.

    A line that reads ``{name}`` is replaced by the entry of that name.
    """
    doc = re.sub(
        r"(?m)^\{(\w+)\}$", lambda m: _ENTRIES[m[1]].strip(), getdoc(function) or ""
    )
    shared = reversed(_ENTRIES.values())  # of two for one parameter, the first counts
    if section := re.search(r"(?s)Parameters\n-+\n(.*?)(?=\n\n|$)", doc):
        blocks = re.split(r"\n(?=\S)", section[1])
        entries = {re.findall(r"\w+", text)[0]: text for text in [*shared, *blocks]}
        names = (name for name in signature(function).parameters if name in entries)
        filled = "\n".join(entries[name].strip() for name in names)
        doc = doc[: section.start(1)] + filled + doc[section.end(1) :]
    function.__doc__ = doc
    return function
