"""Any result of this package, in one form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from mne_beamspace._draw.scene import Folder, Scene, is_cluster, listed, make_scene
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._solve.analysis import Analysis, analysis_of
from mne_beamspace._solve.results import SourceMap, make_stc
from mne_beamspace._utils.checks import check_type
from mne_beamspace._workflows.confidence.result import Bootstrap


@dataclass(frozen=True, kw_only=True)
class Result:
    """A map, its forward, and whatever else came with them."""

    stc: SourceMap
    forward: mne.Forward
    subjects_dir: Folder
    dipoles: list[mne.Dipole]
    patches: list[mne.Label]
    fitted: mne.Evoked | None
    model: SourceModel | None
    bootstrap: Bootstrap | None
    p_values: SourceMap | None

    @cached_property
    def analysis(self) -> Analysis:
        """How the map came about."""
        return analysis_of(self.stc)

    @cached_property
    def scene(self) -> Scene:
        """The map, ready to be drawn."""
        return self.make_scene(credible=False)

    @property
    def is_cluster(self) -> bool:
        """Whether the dipoles are those of single events."""
        return is_cluster(self.dipoles, self.analysis)

    @property
    def is_path(self) -> bool:
        """Whether there is one dipole, which moves."""
        return len(self.dipoles) == 1 and np.ptp(self.dipoles[0].pos, axis=0).any()

    def make_scene(self, credible: bool) -> Scene:
        """Lay out the map, or the credible regions in its place."""
        return make_scene(
            self.stc,
            self.dipoles,
            self.forward,
            self.subjects_dir,
            patches=self.patches,
            resamples=self.bootstrap and self.bootstrap.dipoles,
            credible=credible,
        )


def read_result(
    first: Any,
    second: Any,
    forward: Any,
    subjects_dir: Folder,
    bootstrap: Bootstrap | None,
    p_values: SourceMap | None,
) -> Result:
    """Sort out what a public function returned."""
    model, fitted, patches = None, None, []
    if isinstance(first, tuple):
        raise TypeError(
            "Unpack the result, as in add_to_report(report, *result, forward)."
        )
    if isinstance(second, mne.Forward) and forward is None:
        second, forward = None, second
    if isinstance(first, SourceModel):
        model, first, second = first, first.stc, first.dipoles
        forward = model._region.forward if forward is None else forward
        fitted = model.fitted
    elif isinstance(first, Bootstrap):
        bootstrap, first = first, first.stc
    if isinstance(second, mne.Label | mne.BiHemiLabel):
        patches, second = [second], None
    elif isinstance(second, mne.Evoked):
        fitted, second = second, None
    elif isinstance(second, SourceMap) and p_values is None:
        p_values, second = second, None
    check_type("forward", forward, mne.Forward)
    check_type("bootstrap", bootstrap, Bootstrap, type(None))
    hint = "Pass the second result of permutation_test."
    check_type("p_values", p_values, *SourceMap.__args__, type(None), hint=hint)
    dipoles = listed("dipoles", second, mne.Dipole)
    if first is None and dipoles:
        first = make_stc(Region.of(forward, None), np.zeros(forward["nsource"]))
    return Result(
        stc=first,
        forward=forward,
        subjects_dir=subjects_dir,
        dipoles=dipoles,
        patches=patches,
        fitted=fitted,
        model=model,
        bootstrap=bootstrap,
        p_values=p_values,
    )
