"""From a component's map to its SourceModel."""

from copy import deepcopy
from dataclasses import dataclass, replace

import mne
import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._core.mldf import Mldf
from mne_beamspace._core.noise.estimators import FixedNoise
from mne_beamspace._core.statistics import Estimator
from mne_beamspace._methods.components.maps import Maps
from mne_beamspace._methods.components.maths.explain import Explainer, noise_scale
from mne_beamspace._methods.sources.build import make_source_model
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.measurement import Measurement
from mne_beamspace._prepare.noise.model import Samples
from mne_beamspace._prepare.options import Options
from mne_beamspace._prepare.problem import Problem
from mne_beamspace._prepare.recording import Recording
from mne_beamspace._utils.logging import current_log, using_log


class _Map(Measurement):
    description = "The component's map"


@dataclass(frozen=True)
class Components:
    """All that the components of one ICA share."""

    info: mne.Info
    region: Region
    maps: Maps
    explain: Explainer
    options: Options

    def fit(self, number: int) -> SourceModel:
        """Explain one map, and record it as a response of one sample."""
        field = self.maps.space.matrix @ self.maps.fields[number]
        if self.maps.elsewhere[number] or not field.any():
            reason: str | None = "The map lies on channels that were left out."
            posterior, scale = self.explain.nothing(), 1.0
        else:
            posterior, left, reason = self.explain(field)
            scale = noise_scale(field, left)
        problem = self._problem(self.maps.fields[number], scale)
        with using_log(deepcopy(current_log())):
            stats = problem.shared()
            model = make_source_model(
                problem, stats, posterior, "fit_components", reason
            )
        record, own = model._record, ("method", "symmetric", "head_error")
        settings = {key: record.settings[key] for key in own} | {"component": number}
        return SourceModel._of(replace(record, settings=settings))

    def _problem(self, field: Array, scale: float) -> Problem:
        space, data, times = self.maps.space, field[None, :, None], np.zeros(1)
        recording = Recording(
            space.ch_names,
            data,
            samples=data[0],
            times=times,
            sfreq=self.info["sfreq"],
            window=slice(0, 1),
            baseline=slice(0, 0),
            nave=1,
            corrected=False,
            numbers=np.zeros(1, dtype=int),
        )
        trials = recording.trials(space)
        noise = FixedNoise(scale * np.eye(space.n_dims), np.inf)
        return Problem(
            Mldf(),
            self.region,
            space,
            self.explain.sources,
            trials,
            Estimator(trials.data, trials.data, np.ones(1), noise),
            times,
            n_dipoles=None,
            head=None,
            samples=Samples(np.inf, np.inf),
            options=self.options,
            measurement=_Map(
                self.info, self.maps.sensors, recording, None, self.options
            ),
        )
