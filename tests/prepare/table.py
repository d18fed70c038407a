"""Every public function behind one call, so that any input can be tried on any."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import mne
import numpy as np
import pytest
from mne.time_frequency import CrossSpectralDensity

import mne_beamspace as mb
from mne_beamspace._prepare.recording import find_window
from mne_beamspace.datasets._simulation import pulse
from tests.helpers import WINDOW, peak


@dataclass(frozen=True, eq=False)
class Case:
    """The arguments of a call, and the source that is in the data."""

    inst: object
    forward: mne.Forward
    label: object
    head: mne.bem.ConductorModel
    truth: mne.Dipole
    options: dict = field(default_factory=WINDOW.copy)

    def but(self, **changes):
        """Change some of the fields, or of the keywords."""
        own = {name: changes.pop(name) for name in list(changes) if name in vars(self)}
        return replace(self, **own, options=self.options | changes)

    @property
    def position(self):
        return self.truth.pos[0]

    def nearest(self, shift=0):
        """The index of the source that is nearest to the shifted truth."""
        points = self.forward["source_rr"]
        return np.linalg.norm(points - self.position - shift, axis=1).argmin()


@dataclass(frozen=True)
class Outcome:
    """A result's arrays, and its position or else how like the truth it is."""

    arrays: list
    position: np.ndarray | None = None
    likeness: float = 1.0


@dataclass(frozen=True)
class Function:
    """A public function, and what it takes or does. ``every`` explains the traits."""

    name: str
    call: Callable
    traits: frozenset

    def __call__(self, case, **changes):
        return self.call(case.but(**changes)) if changes else _remembered(self, case)


@cache
def _remembered(function, case):
    return function.call(case)


def _cosine(one, two):
    return abs(np.vdot(one, two)) / np.linalg.norm(one) / np.linalg.norm(two)


def _located(stc, dipoles):
    positions = [dipole.pos for dipole in dipoles]
    moments = [dipole.amplitude[:, None] * dipole.ori for dipole in dipoles]
    peaks = [dipole.pos[np.abs(dipole.amplitude).argmax()] for dipole in dipoles]
    middle = np.median(peaks, axis=0) if peaks else np.full(3, np.inf)
    return Outcome([stc.data, *positions, *moments], middle)


def _localize(function, case, **more):
    result = function(case.inst, case.forward, case.label, **more | case.options)
    return _located(*result[:2])


def _refine(case):
    return _localize(mb.mldf, case, bem=case.head)


def _scan_brain(case):
    labels = case.label if isinstance(case.label, list | None) else [case.label]
    stc, dipoles = mb.scan_brain(case.inst, case.forward, labels=labels, **case.options)
    return _located(stc, dipoles)


def _find_sources(case):
    arguments = case.inst, case.forward, case.label
    model = mb.find_sources(*arguments, max_sources=3, rng=0, **case.options)
    return _located(model.stc, model.dipoles[:1])


def _fit_moving(case):
    stc, dipole = mb.fit_moving(case.inst, case.forward, case.label, **case.options)
    return _located(stc, [dipole])


def _bootstrap(case):
    arguments = case.inst, case.forward, case.label
    result = mb.bootstrap(*arguments, n_resamples=8, rng=0, **case.options)
    return Outcome([result.stc.data, result.dipoles.pos], result.center)


def _permutation_test(case):
    arguments = case.inst, case.forward, case.label
    stc, p = mb.permutation_test(*arguments, n_permutations=21, rng=0, **case.options)
    return Outcome([stc.data, p.data], peak(stc, case.forward))


def _patch_at(case, shift=0):
    return mb.Sphere(case.forward["source_rr"][case.nearest(shift)], 0.005)


def _patch_glrt(case):
    shifts = 0.015 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    patches = list(dict.fromkeys(_patch_at(case, shift) for shift in shifts))
    stc, winner = mb.patch_glrt(case.inst, case.forward, patches, **case.options)
    return Outcome([stc.data], np.array(winner.center))


def _image_patch(case):
    stc, _ = mb.image_patch(case.inst, case.forward, _patch_at(case), **case.options)
    course = np.linalg.norm(stc.data, axis=0)
    return Outcome([stc.data], likeness=_cosine(course, _pulse(case, stc.times)))


def _pulse(case, times):
    return pulse(times, case.truth.times[0])


def _taylor(case):
    arguments = case.inst, case.forward, case.truth
    (dipole,) = mb.taylor_beamformer(*arguments, **case.options)
    likeness = _cosine(dipole.amplitude, _pulse(case, dipole.times))
    return Outcome([dipole.amplitude], likeness=likeness)


def _calibrate(case):
    """Understate the guide's moment, so that there is something to calibrate."""
    guide = case.inst.average() if isinstance(case.inst, mne.BaseEpochs) else case.inst
    known = case.truth.copy()
    known.amplitude[:] *= 0.7
    forward = mb.calibrate(case.forward, [guide], known, **case.options)
    order = np.argsort(forward.ch_names)
    new, old = (f["sol"]["data"][order] for f in (forward, case.forward))
    new, old = np.nan_to_num([new, old])
    sizes = np.linalg.norm(old, axis=1, keepdims=True)
    change = np.linalg.norm((new - old) / sizes, axis=1)
    return Outcome([change], likeness=_cosine(new / sizes, old / sizes))


def _make_beamspace(case):
    options = {k: v for k, v in case.options.items() if k not in WINDOW}
    options["n_components"] = options.pop("beamspace", None)
    beamspace = mb.make_beamspace(case.inst.info, case.forward, case.label, **options)
    gain = beamspace.gain(case.forward).data[:, 0]
    lengths = np.linalg.norm(beamspace.transform(case.inst), axis=-2)
    return Outcome([gain, lengths], likeness=gain[case.nearest()])


def covariance(inst, tmin=None, tmax=None, spectral=False):
    """Compute a covariance as MNE does, but without its checks and much faster."""
    data = inst.get_data()[..., find_window(inst.times, inst.info["sfreq"], tmin, tmax)]
    with np.errstate(invalid="ignore"):
        data = np.fft.rfft(data, norm="ortho")[..., 1:] if spectral else data
        data = data.swapaxes(0, -2).reshape(len(inst.ch_names), -1)
        matrix = data @ data.conj().T / data.shape[1]
    return mne.Covariance(matrix, inst.ch_names, [], inst.info["projs"], data.shape[1])


def _spectrum(cov):
    """Turn a covariance of Fourier coefficients into the cross-spectrum of a band."""
    matrix = np.diag(cov.data) if cov["diag"] else cov.data
    upper = matrix[np.triu_indices(len(matrix))].astype(complex)
    return CrossSpectralDensity(upper, cov.ch_names, 10.0, 1, projs=cov["projs"])


def _filter(make, case):
    options, forward, dics = dict(case.options), case.forward, make is mb.make_dics
    data = covariance(case.inst, options.pop("tmin"), options.pop("tmax"), dics)
    moments = data, options.pop("noise_cov", None)
    given, noise = (_spectrum(cov) if cov and dics else cov for cov in moments)
    pick = None if mne.forward.is_fixed_orient(forward) else "max-power"
    options |= {"weight_norm": "unit-noise-gain", "depth": None, "pick_ori": pick}
    filters = make(case.inst.info, forward, given, 0.05, noise, case.label, **options)

    rows = filters["weights"].reshape(filters["n_sources"], -1) @ filters["whitener"]
    picks = [data.ch_names.index(name) for name in filters["ch_names"]]
    power = np.sum(rows @ data.data[np.ix_(picks, picks)] * rows.conj(), axis=1).real
    used = map(np.isin, (src["vertno"] for src in forward["src"]), filters["vertices"])
    points = forward["source_rr"][np.concatenate(list(used))]
    return Outcome([power], points[power.argmax()])


def _function(name, call, traits, lacks=""):
    return Function(name, call, frozenset(traits.split()) - set(lacks.split()))


def _localizer(function, lacks=""):
    return _function(function.__name__, partial(_localize, function), _ALL, lacks)


_FILTER = "label noise_cov beamspace design"
_ALL = f"{_FILTER} n_dipoles bem samples epochs evoked noise_model"

FUNCTIONS = [
    *map(_localizer, [mb.mldf, mb.music, mb.mvb, mb.gmusic, mb.saffire, mb.nsefaloc]),
    _localizer(mb.self_calibrate, lacks="bem"),
    _localizer(mb.fit_events, lacks="evoked n_dipoles"),
    _function("mldf+bem", _refine, _ALL, lacks="bem"),
    _function("scan_brain", _scan_brain, _ALL, lacks="design"),
    _function("find_sources", _find_sources, _ALL, lacks="n_dipoles"),
    _function("fit_moving", _fit_moving, _ALL, lacks="n_dipoles"),
    _function("bootstrap", _bootstrap, _ALL, lacks="evoked"),
    _function("permutation_test", _permutation_test, _ALL, lacks="evoked bem"),
    _function("patch_glrt", _patch_glrt, _ALL, lacks="label n_dipoles bem"),
    _function("image_patch", _image_patch, _ALL, lacks="label n_dipoles bem"),
    _function("taylor_beamformer", _taylor, _ALL, "label n_dipoles bem noise_model"),
    _function("calibrate", _calibrate, "samples evoked"),
    _function("make_beamspace", _make_beamspace, _FILTER, lacks="design"),
    _function("make_lcmv", partial(_filter, mb.make_lcmv), _FILTER),
    _function("make_dics", partial(_filter, mb.make_dics), _FILTER),
]


BY_NAME = {function.name: function for function in FUNCTIONS}


def every(*traits, but=()):
    """Run a test for each function, as ``run``, that has all these traits.

    It takes ``label``, ``noise_cov``, ``beamspace``, ``n_dipoles``, ``bem``, or a
    ``design`` that was made before. It reads ``samples`` in a window, from ``epochs``
    or an ``evoked``, and estimates their noise by the ``noise_model``.

    This is for what each function must get right by itself. All share one input layer,
    which is tested once: without a decorator, ``run`` is ``mldf``.
    """
    chosen = (f.name for f in FUNCTIONS if f.traits >= {*traits})
    return only(*(name for name in chosen if name not in but))


def only(*names):
    """Run a test for the named functions, which take a way of their own."""
    quiet = pytest.mark.filterwarnings(
        "ignore:Only .* samples per dimension", "ignore:.*G-MUSIC falls back"
    )
    rows = [pytest.param(BY_NAME[name], id=name) for name in names]
    return lambda test: quiet(pytest.mark.parametrize("run", rows)(test))


def informed(run, case):
    """Give the baseline's covariance to a spatial filter, which cannot read it."""
    if run.name not in ("make_lcmv", "make_dics"):
        return case
    return case.but(noise_cov=covariance(case.inst, tmax=0))


def assert_same(one, two, rtol=1e-4):
    for a, b in zip(one.arrays, two.arrays, strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=rtol * np.abs(a).max())


def assert_finds(outcome, case, within=6):
    assert all(np.isfinite(array).all() for array in outcome.arrays)
    assert outcome.likeness > 0.9, f"likeness {outcome.likeness:.2f}"
    if outcome.position is not None:
        error = 1e3 * np.linalg.norm(outcome.position - case.position)
        assert error < within, f"{error:.1f} mm off"


def with_data(epochs, data):
    return mne.EpochsArray(data, epochs.info, tmin=epochs.tmin, proj=False)


def shuffled(names, seed):
    return np.random.default_rng(seed).permutation(names).tolist()


def logged(run, case, **changes):
    """Get the outcome, and the log."""
    with mne.utils.catch_logging() as log:
        return run(case, verbose=True, **changes), log.getvalue()


def dipole_at(forward, source, moment):
    """The truth, for a pulse along a source's normal."""
    normals = np.vstack([src["nn"][src["vertno"]] for src in forward["src"]])
    position = forward["source_rr"][[source]]
    return mne.Dipole([0.06], position, [moment], normals[[source]], [100])
