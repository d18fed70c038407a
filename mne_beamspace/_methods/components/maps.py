"""Take the maps out of an ICA, in the units and the subspace of its data."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._prepare.channels import channel_types, covariance_matrix, indices_of
from mne_beamspace._prepare.inputs import usable_channels
from mne_beamspace._prepare.sensors import Space, make_sensor_space
from mne_beamspace._utils.checks import check_count, check_type

_FEWEST = 12  # dimensions; a pair, with its nine parameters, fits any map in fewer


@dataclass(frozen=True)
class Maps:
    """The maps of all components, on the channels that can be used.

    Attributes
    ----------
    fields : ndarray, shape (n_components, n_channels)
        The field of each at an activation of 1, in volts and teslas.
    elsewhere : ndarray of bool, shape (n_components,)
        Whether it lies mostly on channels that were left out.
    sensors : Space
        The scaled sensor space.
    space : Space
        The same, with each type of sensor scaled by its data.
    """

    fields: Array
    elsewhere: Array
    sensors: Space
    space: Space

    @classmethod
    def of(cls, ica: Any, info: mne.Info, forward: mne.Forward) -> "Maps":
        """Undo the pre-whitening, and find the channels and directions to fit."""
        axes = ica.pca_components_.T * np.sqrt(ica.pca_explained_variance_.clip(0))
        root, fields = _unwhitened(ica, axes), _unwhitened(ica, ica.get_components())
        projs = [] if ica.noise_cov is None else ica.noise_cov["projs"]
        cov = mne.Covariance(root @ root.T, ica.ch_names, [], projs, ica.n_samples_)
        names = usable_channels(info, forward, [cov])
        sensors = make_sensor_space(info, names, covariances=[cov])
        if sensors.rank < _FEWEST:
            raise ValueError(
                f"The ICA's data have rank {sensors.rank} on the forward's channels, "
                f"and dipoles fit any map in fewer than {_FEWEST} dimensions."
            )
        kinds = channel_types(info, ica.ch_names)
        variances = covariance_matrix(cov, ica.ch_names).diagonal().copy()
        for kind in np.unique(kinds):
            variances[kinds == kind] = variances[kinds == kind].mean()
        levels = mne.Covariance(variances, ica.ch_names, [], [], 1)
        picks, energy = indices_of(names, ica.ch_names), fields**2 / variances[:, None]
        # To leave out a whole type of MEG or EEG is a choice, and marks no component.
        whole = energy[np.isin(kinds, [*sensors.kinds, ""])].sum(axis=0)
        elsewhere = energy[picks].sum(axis=0) < whole / 2
        return cls(fields[picks].T, elsewhere, sensors, sensors.whitened(levels))


def check_ica(ica: Any) -> None:
    """Refuse all but a fitted ICA."""
    hint = "For Epochs or an Evoked, call find_sources."
    check_type("ica", ica, mne.preprocessing.ICA, hint=hint)
    if ica.current_fit == "unfitted":
        raise ValueError("The ICA has not been fitted. Call ica.fit first.")


def read_picks(picks: Any, count: int) -> list[int]:
    """List the components to fit."""
    if picks is None or isinstance(picks, slice):
        return list(range(count))[picks or slice(None)]
    items = np.ravel(picks).tolist()
    return [check_count("Each of picks", pick, 0, count - 1) for pick in items]


def _unwhitened(ica: Any, columns: Array) -> Array:
    if ica.noise_cov is None:
        return ica.pre_whitener_ * columns
    return np.linalg.pinv(ica.pre_whitener_, 1e-14) @ columns  # as ICA.apply does
