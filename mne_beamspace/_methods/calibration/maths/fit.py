r"""Estimate the matrix :math:`A` that takes modelled lead fields to measured ones.

A guide's topography is :math:`z = P A H(r) m + e`. The departure of :math:`A` from the
identity, and those of :math:`r` and :math:`m` from what is stated, have Gaussian priors
whose variances are those under which the guides are most probable.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.interpolation import interpolate
from mne_beamspace._core.kernel import Sources
from mne_beamspace._core.rank import spectrum
from mne_beamspace._methods.calibration.maths.topographies import Topographies
from mne_beamspace._methods.calibration.maths.variances import Regression, regress

# The variances at the start. Those of the first line make up the matrix.
_START = {"matrix": 1e-2, "filter": 1e-2, "gains": 3e-3}
_START |= {"amplitude": 1e-2, "orientation": 1e-2, "position": 0.006**2}
_START |= {"noise": 1.0, "misfit": 0.3}
_BROAD = {"amplitude": 0.5**2, "orientation": 0.5**2, "position": 0.015**2}
_BROAD |= {"crosstalk": 0.5**2}
_MATRIX_TERMS = {"full": ("matrix", "filter", "gains"), "gains": ("gains",)}
_FLOOR = 1e-5  # of a topography's energy, always taken for noise
_FILTER_DEGREE = 3  # a wrong skull scales the spatial scales smoothly
_MAX_SHIFT = 0.03  # of a guide, in metres
_MAX_STEPS = 20  # ends the rare run that does not settle
_SETTLED = 1.5  # range of the log evidence over three steps
_SIGNIFICANT = 5.0  # log evidence that a calibration must add


@dataclass(frozen=True)
class Sensors:
    """The channels, in comparable units.

    Attributes
    ----------
    rows : ndarray, shape (n_dims, n_channels)
        An orthonormal basis :math:`P` of what is observed.
    background : ndarray, shape (n_dims, n_dims)
        The covariance of equal, independent sources all over the brain.
    sources : Sources
        The lead fields around the guides, on the channels.
    """

    rows: Array
    background: Array
    sources: Sources

    def fields(self, positions: Array, moments: Array) -> Array:
        """Get the ``(n_dims, n_dipoles)`` observed fields of dipoles."""
        gain = interpolate(self.sources, positions)[0]
        return self.rows @ np.einsum("ga,gac->cg", moments, gain)


@dataclass(frozen=True)
class Calibration:
    """A state of the fit.

    Attributes
    ----------
    matrix : ndarray, shape (n_channels, n_channels)
        The calibration.
    positions, moments : ndarray, shape (n_guides, 3)
        The guides.
    variances : dict of float
        The variance of each term that is in the model.
    evidence : float
        The log marginal likelihood.
    """

    matrix: Array
    positions: Array
    moments: Array
    variances: dict[str, float]
    evidence: float = -np.inf


def fit_calibration(
    sensors: Sensors,
    measured: Topographies,
    positions: Array,
    moments: Array,
    *,
    model: str,
    unknown: Collection[str] = (),
    auto: bool = False,
) -> Array | None:
    """Get the calibration matrix, or None if the guides show no need of one.

    Parameters
    ----------
    sensors : Sensors
        The channels and lead fields.
    measured : Topographies
        The guides' fields.
    positions, moments : ndarray, shape (n_guides, 3)
        The guides as stated. The signs of the moments do not matter.
    model : "full" | "gains"
        The form of the matrix.
    unknown : collection of str
        Those of "amplitude", "orientation" and "position" that the stated guides say
        little about. Their priors stay broad. With "crosstalk", each measured field
        may hold some of the others.
    auto : bool
        Whether the positions are approximate.
    """
    modelled = sensors.fields(positions, moments)
    factors = np.where(np.sum(modelled * measured.fields, axis=0) < 0, -1.0, 1.0)
    if "amplitude" in unknown:
        factors *= size_ratios(measured.fields, modelled)
    moments = moments * factors[:, None]
    fit = _Fit.of(sensors, measured, positions, moments, unknown)

    guide_terms = ["amplitude", "orientation", "noise", "misfit"] + auto * ["position"]
    guide_terms += [name for name in unknown if name not in guide_terms]
    start = _START | fit.least
    variances = {name: start[name] for name in (*_MATRIX_TERMS[model], *guide_terms)}
    identity = np.eye(sensors.rows.shape[1])
    best = fit.settle(Calibration(identity, positions, moments, variances))
    variances = {name: best.variances[name] for name in guide_terms}
    none = fit.settle(Calibration(identity, best.positions, best.moments, variances))
    return best.matrix if best.evidence > none.evidence + _SIGNIFICANT else None


def size_ratios(measured: Array, modelled: Array) -> Array:
    """Divide the norm of each measured field by that of the modelled one."""
    return np.linalg.norm(measured, axis=0) / np.linalg.norm(modelled, axis=0)


@dataclass(frozen=True)
class _Fit:
    """The fixed parts of the problem, on the principal axes of the noise."""

    rows: Array
    sources: Sources
    fields: Array
    deviations: Array  # of each guide's noise
    noise: Array  # its variance along each row
    filters: Array
    positions: Array
    moments: Array
    least: dict[str, float]  # lower limits on variances

    @classmethod
    def of(
        cls,
        sensors: Sensors,
        measured: Topographies,
        positions: Array,
        moments: Array,
        unknown: Collection[str],
    ) -> "_Fit":
        noise, axes = spectrum(measured.noise)
        floor = _FLOOR * np.mean(measured.fields**2, axis=0)
        return cls(
            axes @ sensors.rows,
            sensors.sources,
            axes @ measured.fields,
            np.sqrt(measured.variances + floor),
            np.maximum(noise, 1e-6),
            _spatial_filters(sensors),
            positions,
            moments,
            # The noise is no less than the residuals show.
            {"noise": 1.0} | {name: _BROAD[name] for name in unknown},
        )

    def settle(self, state: Calibration) -> Calibration:
        """Take steps until the evidence stays as it is."""
        history = []
        for _ in range(_MAX_STEPS):
            state = self._step(state)
            history.append(state.evidence)
            if len(history) > 2 and np.ptp(history[-3:]) < _SETTLED:
                break
        return state

    def _step(self, state: Calibration) -> Calibration:
        """Linearize about the guides as they stand, and update all at once."""
        gain, slopes = interpolate(self.sources, state.positions)
        fields = np.einsum("ga,gac->cg", state.moments, gain)
        # The derivatives stay uncalibrated. Else they would hold the last step's fit,
        # and the guides' amplitudes could stand in for the matrix.
        gain = gain @ self.rows.T
        slopes = np.einsum("ga,gxac->gxc", state.moments, slopes) @ self.rows.T
        residual = self.fields - self.rows @ fields
        residual += np.einsum("ga,gad->dg", state.moments - self.moments, gain)
        residual += np.einsum("gx,gxd->dg", state.positions - self.positions, slopes)

        # In these mixtures of the guides, a full matrix has independent effects.
        power, mixing = spectrum(
            (fields / self.deviations).T @ (fields / self.deviations)
        )
        mixing = mixing.T / self.deviations[:, None]
        frames = _frames(self.moments)
        own = {"amplitude": frames[:, :1] @ gain, "orientation": frames[:, 1:] @ gain}
        own["position"] = slopes
        if "crosstalk" in state.variances:
            own["crosstalk"] = np.tile(fields.T @ self.rows.T, (len(frames), 1, 1))
        fields = fields @ mixing
        groups = {
            name: np.einsum("gkd,gm->gkdm", effects, mixing)
            for name, effects in own.items()
        }
        groups["gains"] = np.einsum("dc,cm->cdm", self.rows, fields)
        groups["filter"] = self.rows @ (self.filters @ fields)
        ones = np.ones(residual.shape)
        profiles = {"noise": self.noise[:, None] * ones, "misfit": ones}
        profiles["matrix"] = power * ones / len(ones)

        variances = state.variances
        fit = regress(
            (residual @ mixing).ravel(),
            {k: v.reshape(-1, ones.size) for k, v in groups.items() if k in variances},
            {k: v.ravel() for k, v in profiles.items() if k in variances},
            variances,
        )
        matrix = self._matrix(fit, fields, variances)
        positions, moments = self._guides(fit)
        variances = {k: max(v, self.least.get(k, 0)) for k, v in fit.variances.items()}
        return Calibration(matrix, positions, moments, variances, fit.evidence)

    def _guides(self, fit: Regression) -> tuple[Array, Array]:
        """Read the positions and moments off a regression."""
        found, count = fit.coefficients, len(self.moments)
        change = np.column_stack(
            [found["amplitude"], found["orientation"].reshape(count, 2)]
        )
        moments = self.moments + np.einsum("gk,gka->ga", change, _frames(self.moments))
        shifts = found.get("position", np.zeros(3 * count)).reshape(count, 3)
        lengths = np.linalg.norm(shifts, axis=1, keepdims=True)
        return self.positions + shifts / np.maximum(lengths / _MAX_SHIFT, 1), moments

    def _matrix(
        self, fit: Regression, fields: Array, variances: dict[str, float]
    ) -> Array:
        """Read the calibration off a regression."""
        matrix = np.diag(1 + fit.coefficients.get("gains", np.zeros(len(fields))))
        if "matrix" in variances:
            pull = fit.pull.reshape(len(self.rows), -1)
            matrix += variances["matrix"] / len(pull) * self.rows.T @ pull @ fields.T
            matrix += np.tensordot(fit.coefficients["filter"], self.filters, 1)
        return matrix


def _frames(moments: Array) -> Array:
    """Get three perpendicular vectors as long as each moment, the first along it."""
    _, lengths, axes = np.linalg.svd(moments[:, None])
    return lengths[..., None] * axes


def _spatial_filters(sensors: Sensors) -> Array:
    """Get matrices that blur or sharpen all fields, as a wrong skull does."""
    power, modes = spectrum(sensors.background)
    fineness = np.log(np.maximum(power / power[0], 1e-6)) / np.log(1e-6)
    responses = np.polynomial.legendre.legvander(2 * fineness - 1, _FILTER_DEGREE)
    modes = modes @ sensors.rows
    return (modes.T * responses.T[:, None]) @ modes
