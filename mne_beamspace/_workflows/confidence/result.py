"""The result of a bootstrap."""

from numbers import Real
from typing import TYPE_CHECKING

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._solve.results import SourceMap
from mne_beamspace._utils.checks import check_level
from mne_beamspace._utils.html import html_table
from mne_beamspace._workflows.confidence.maths.resampling import confidence_radius

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_DISTANCE = 0.3  # metres; no head is larger


class Bootstrap:
    """How a source's position scatters over resamples of the epochs.

    Made by :func:`bootstrap`. With several dipoles, ``dipoles`` is a list, and the
    centre, radius and fraction have one entry for each, strongest first.

    Attributes
    ----------
    dipoles : mne.Dipole | list of mne.Dipole
        One row for each resample, taken at the time when the amplitude peaks.
    stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
        The fraction of the resamples with a dipole at each source, before any
        refinement. For patches, the most ``wins`` of any patch that holds the source.
    wins : ndarray, shape (n_patches,) | None
        For patches, the fraction of the resamples that each one won.
    """

    dipoles: mne.Dipole | list[mne.Dipole]
    stc: SourceMap
    wins: Array | None

    _method: str
    _n_epochs: int
    _n_drawn: int
    _spacing: Array  # what limits each dipole's position even without noise
    _candidates: Array

    @classmethod
    def _of(
        cls,
        dipoles: list[mne.Dipole],
        stc: SourceMap,
        *,
        method: str,
        n_epochs: int,
        n_drawn: int,
        spacing: Array,
        candidates: Array,
        wins: Array | None = None,
    ) -> "Bootstrap":
        self, single = cls(), len(dipoles) == 1
        self.dipoles, self.stc, self.wins = dipoles[0] if single else dipoles, stc, wins
        self._method, self._n_epochs, self._n_drawn = method, n_epochs, n_drawn
        self._spacing, self._candidates = spacing[0] if single else spacing, candidates
        return self

    @property
    def center(self) -> Array:
        """The mean position over the resamples, in head coordinates."""
        return self._positions().mean(axis=-2)

    def radius(self, level: float = 0.95) -> float | Array:
        """Get the radius of the confidence ball around ``center``.

        Parameters
        ----------
        level : float
            The probability with which the ball is meant to hold the source.

        Returns
        -------
        radius : float | ndarray, shape (n_dipoles,)
            In metres. It is that quantile of the resamples' distances, widened for the
            grid's spacing. Errors of the head model and of the coregistration are not
            included.
        """
        check_level(level)
        return _plain(confidence_radius(self._distances(), level, self._spacing))

    def fraction_within(self, distance: float = 0.01) -> float | Array:
        """Get the fraction of the resamples that lie near ``center``.

        Parameters
        ----------
        distance : float
            The greatest distance, in metres.

        Returns
        -------
        fraction : float | ndarray, shape (n_dipoles,)
            Between 0 and 1. It measures consistency, which is not accuracy.
        """
        if not isinstance(distance, Real) or not 0 <= distance <= _MAX_DISTANCE:
            raise ValueError(
                f"distance must be in metres, from 0 to {_MAX_DISTANCE}, got "
                f"{distance!r}. For 1 cm, give 0.01."
            )
        return _plain(np.mean(self._distances() <= distance + 1e-12, axis=-1))

    def plot(self, level: float = 0.95, *, show: bool = True) -> "Figure":
        """Plot the resamples and the confidence ball, seen along the head's three axes.

        Parameters
        ----------
        level : float
            The confidence level.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. The region's sources are grey.
        """
        from mne_beamspace._draw.resamples import plot_resamples

        radii = np.atleast_1d(self.radius(level))
        positions = self._positions().reshape(len(radii), -1, 3)
        return plot_resamples(positions, radii, level, self._candidates, show)

    def __repr__(self) -> str:
        """Summarize the scatter."""
        rows = [f"{name.lower()}: {value}" for name, value in self._summary().items()]
        return f"<Bootstrap | {' | '.join(rows)}>"

    def _repr_html_(self) -> str:
        return html_table("Bootstrap", self._summary())

    def _summary(self) -> dict[str, str]:
        centers = 1e3 * np.atleast_2d(self.center)
        radii = 1e3 * np.atleast_1d(self.radius())
        near = 100 * np.atleast_1d(self.fraction_within())
        count = self._positions().shape[-2]
        return {
            "Method": self._method,
            "Resamples": f"{count}, of {self._n_drawn} from {self._n_epochs} epochs",
            "Center": ", ".join(
                f"({x:.1f}, {y:.1f}, {z:.1f}) mm" for x, y, z in centers
            ),
            "95 % radius": ", ".join(f"{radius:.1f} mm" for radius in radii),
            "Within 1 cm": ", ".join(f"{percent:.0f} %" for percent in near),
        }

    def _positions(self) -> Array:
        if isinstance(self.dipoles, list):
            return np.array([dipole.pos for dipole in self.dipoles])
        return self.dipoles.pos

    def _distances(self) -> Array:
        return np.linalg.norm(self._positions() - self.center[..., None, :], axis=-1)


def _plain(values: Array) -> float | Array:
    return values if np.ndim(values) else float(values)
