"""Design, keep and apply a beamspace."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.kernel import safe_inverse
from mne_beamspace._prepare.channels import check_potentials, covariance_matrix
from mne_beamspace._prepare.design_record import Designed, DesignRecord, check_dimension
from mne_beamspace._prepare.forwards import forward_for
from mne_beamspace._prepare.inputs import usable_channels
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.plausibility import check_units
from mne_beamspace._prepare.recording import read_data
from mne_beamspace._prepare.regions import RegionLike
from mne_beamspace._prepare.sensors import Space, make_sensor_space
from mne_beamspace._prepare.stated_rank import Rank
from mne_beamspace._solve.grid import Grid, SourceMap
from mne_beamspace._utils.checks import check_type
from mne_beamspace._utils.docs import fill_docs
from mne_beamspace._utils.html import html_table
from mne_beamspace._utils.logging import Verbose, listing, logger, verbose, warn
from mne_beamspace._utils.storage import FileFormat, PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMAT = FileFormat("mne_beamspace", 1, "beamspace", "Beamspace.save")


class Beamspace(Designed):
    """The few dimensions of sensor data that a region can produce.

    Get one from :func:`make_beamspace` or :func:`read_beamspace`.
    """

    @property
    def ch_names(self) -> list[str]:
        """The channels, in the order of the columns of ``matrix``."""
        return list(self._sensors.ch_names)

    @property
    def matrix(self) -> Array:
        """The ``(n_components, n_channels)`` map, with scaling and projectors."""
        # In one memory order, a saved copy gives the same product to the last bit.
        factors = self._directions, self._sensors.matrix
        return np.matmul(*map(np.ascontiguousarray, factors))

    @property
    def error(self) -> float:
        """The fraction of the region's lead-field energy that is lost."""
        return float(self._errors[self.n_components - 1])

    def __repr__(self) -> str:
        """Summarize the design."""
        return (
            f"<Beamspace | {self._record.name}, {len(self._record.positions)} "
            f"sources | {len(self.ch_names)} channels -> {self.n_components} "
            f"components | error {100 * self.error:.2g} %>"
        )

    def _repr_html_(self) -> str:
        """Summarize the design for a notebook or a report."""
        record = self._record
        rows = {
            "Subject": record.subject,
            "Region": record.name,
            "Sources": len(record.positions),
            "Suppressed region": record.suppressed_name,
            "Channels": len(self.ch_names),
            "Components": self.n_components,
            "Error": f"{100 * self.error:.2g} %",
        }
        return html_table("Beamspace", {k: v for k, v in rows.items() if v is not None})

    @verbose
    def transform(
        self,
        inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | mne.Covariance,
        verbose: Verbose = None,
    ) -> Array:
        """Map data into the beamspace.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked | mne.Covariance
            The data. Channels are matched by name, and all must be there and good.
        %(verbose)s

        Returns
        -------
        data : ndarray
            The data with components in place of channels: ``(n_components, n_times)``,
            ``(n_epochs, n_components, n_times)`` or ``(n_components, n_components)``.
        """
        check_type(
            "inst", inst, mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked, mne.Covariance
        )
        is_cov, matrix = isinstance(inst, mne.Covariance), self.matrix
        self._require(inst.ch_names, (inst if is_cov else inst.info)["bads"], "data")
        if is_cov:
            return matrix @ covariance_matrix(inst, self.ch_names) @ matrix.T
        check_potentials(inst.info, self.ch_names)
        data = read_data(inst, self.ch_names)
        spread = np.ptp(data[0] if data.ndim == 3 else data, axis=1)
        check_units(self._sensors.kinds, spread, "the data", low=False)
        return matrix @ data

    @verbose
    def gain(self, forward: mne.Forward, verbose: Verbose = None) -> SourceMap:
        """Map the fraction of each source's energy that passes.

        Parameters
        ----------
        forward : mne.Forward
            The sources, inside the region or not.
        %(verbose)s

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            Values from 0 to 1, on every source of the forward.
        """
        region = Region.of(forward, None)
        self._require(forward["sol"]["row_names"], [], "forward")
        kept, total = (
            np.einsum("sod,sod->s", gain, gain)
            for space in (self._sensors.then(self._directions), self._sensors)
            for gain in [region.sources(space).gain]
        )
        return Grid.of(region).stc(np.minimum(kept * safe_inverse(total), 1))

    @verbose
    def plot(
        self, *, axes: "Axes | None" = None, show: bool = True, verbose: Verbose = None
    ) -> "Figure":
        """Plot the error against the dimension.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. ``None`` makes a figure.
        show : bool
            Whether to show the figure.
        %(verbose)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from mne_beamspace._draw.curves import plot_error_curve

        return plot_error_curve(self._errors, self.n_components, axes, show)

    @verbose
    def save(
        self, fname: PathLike, *, overwrite: bool = False, verbose: Verbose = None
    ) -> None:
        """Save the beamspace as HDF5. An existing file survives a failed save.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-beamspace.h5``.
        overwrite : bool
            Whether to replace an existing file.
        %(verbose)s
        """
        record, sensors = _as_dict(self._record), _as_dict(self._sensors)
        if (cov := self._record.noise_cov) is not None:
            record["noise_cov"] = {k: cov[k] for k in ("data", "names", "nfree")}
        sensors["kinds"] = self._sensors.kinds.tolist()
        design = {"directions": self._directions, "errors": self._errors}
        _FORMAT.write(
            fname, {"blueprint": record, "sensors": sensors, **design}, overwrite
        )

    def _require(self, present: list[str], bads: list[str], what: str) -> None:
        usable = set(present) - set(bads)
        if missing := [name for name in self.ch_names if name not in usable]:
            raise ValueError(
                f"The beamspace needs channels that are missing or bad in the {what}: "
                f"{listing(missing)}. Design it from an info without them."
            )


@verbose
@fill_docs
def make_beamspace(
    info: mne.Info,
    forward: mne.Forward | None = None,
    label: RegionLike = None,
    *,
    n_components: int | None = None,
    max_error: float = 1e-3,
    noise_cov: mne.Covariance | None = None,
    suppress: RegionLike = None,
    rank: Rank = None,
    verbose: Verbose = None,
) -> Beamspace:
    r"""Design the beamspace of a region.

    It is spanned by the leading eigenvectors of :math:`G = \sum H H^T`, summed over
    the region's lead fields. A forward with fixed orientations gives the design for
    known moments, and a free one that for unknown moments.

    Parameters
    ----------
    info : mne.Info
        The measurement info, for its channels, bad channels and projectors.
    label : mne.Label | mne.BiHemiLabel | mne.SourceSpaces | Sphere | str | list | None
        The region of interest. A string names a volume label of the source space, and
        a list joins regions. ``None`` is the whole forward.
    n_components : int | None
        The dimension. ``None`` takes the least that meets ``max_error``.
    max_error : float
        The fraction of the region's lead-field energy that may be lost, on top of
        what ``suppress`` costs.
    noise_cov : mne.Covariance | None
        The noise to whiten first. ``None`` scales each channel type by a constant.
    suppress : region | None
        A region whose activity is to be kept out, in any form that ``label`` takes.
        It is attenuated by 40 dB, or as far as a loss of a quarter of the region of
        interest's energy allows.

    Returns
    -------
    beamspace : Beamspace
        The beamspace.
    """
    check_type("info", info, mne.Info)
    check_type("noise_cov", noise_cov, mne.Covariance, type(None))
    if not 0 <= max_error < 1:
        raise ValueError(f"max_error must be a fraction from 0 to 1, got {max_error}.")
    forward = forward_for(info, forward)
    region = Region.of(forward, label)
    covariances = [] if noise_cov is None else [noise_cov]
    names = usable_channels(info, forward, covariances)
    scaled = make_sensor_space(info, names, covariances=covariances, rank=rank)
    record = DesignRecord.of(info, region, names, noise_cov, suppress)
    sensors, design = record.design(scaled)
    if noise_cov is not None and sensors.matrix is scaled.matrix:
        warn(
            f"noise_cov is singular, with {noise_cov['nfree']} samples for "
            f"{scaled.n_dims} dimensions, so the design does not whiten by it. "
            "Regularize it first."
        )
    if n_components is None:
        n_components = min(design.dimension(max_error), sensors.rank)
    n_components = check_dimension("n_components", n_components, sensors.rank)
    beamspace = Beamspace(
        record, sensors, design.directions[:n_components], design.errors
    )
    logger.info(beamspace)
    return beamspace


@verbose
def read_beamspace(fname: PathLike, verbose: Verbose = None) -> Beamspace:
    """Read a beamspace that :meth:`Beamspace.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.
    %(verbose)s

    Returns
    -------
    beamspace : Beamspace
        The beamspace.
    """
    return _FORMAT.read(fname, _from_file)


def _from_file(content: dict[str, Any]) -> Beamspace:
    record, sensors = content["blueprint"], content["sensors"]
    if (cov := record["noise_cov"]) is not None:
        record["noise_cov"] = mne.Covariance(**cov, bads=[], projs=[])
    sensors["kinds"] = np.array(sensors["kinds"])
    parts = DesignRecord(**record), Space(**sensors)
    return Beamspace(*parts, content["directions"], content["errors"])


def _as_dict(record: Any) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}
