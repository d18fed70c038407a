"""Any result of this package, in one form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np

from mne_beamspace._draw.scene import Scene, make_scene
from mne_beamspace._draw.shown import shown_record
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._solve.anatomy import Folder, subject_folder, with_anatomy
from mne_beamspace._solve.grid import SourceMap
from mne_beamspace._solve.peaks import Peak, find_peaks
from mne_beamspace._solve.record import Record
from mne_beamspace._utils.checks import check_type
from mne_beamspace._workflows.confidence.result import Bootstrap
from mne_beamspace.viz._report.facts import criteria_met


@dataclass(frozen=True)
class Result:
    """A record, and whatever else the user passed with it."""

    record: Record
    subjects_dir: Folder
    patches: list[mne.Label]
    bootstrap: Bootstrap | None
    p_values: SourceMap | None

    @cached_property
    def peaks(self) -> list[Peak]:
        """Each dipole at the peak of the field."""
        return find_peaks(self.record)

    @cached_property
    def passes(self) -> Any:
        """For events, whether each meets all the criteria."""
        return criteria_met(self.peaks).all(axis=1)

    @property
    def is_path(self) -> bool:
        """Whether there is one dipole, which moves."""
        dipoles = self.record.dipoles
        return len(dipoles) == 1 and np.ptp(dipoles[0].pos, axis=0).any()

    def make_scene(self, credible: bool) -> Scene:
        """Lay out the map, or the credible regions in its place."""
        return make_scene(
            self.record,
            self.subjects_dir,
            patches=self.patches,
            resamples=self.bootstrap and self.bootstrap.dipoles,
            credible=credible,
        )


def read_result(
    first: Any,
    second: Any = None,
    forward: Any = None,
    subjects_dir: Folder = None,
    bootstrap: Bootstrap | None = None,
    p_values: SourceMap | None = None,
) -> Result:
    """Sort out what a public function returned."""
    patches = []
    if isinstance(first, tuple):
        raise TypeError("Unpack the result, as in add_to_report(report, *result).")
    if isinstance(second, mne.Forward) and forward is None:
        second, forward = None, second
    if isinstance(first, Bootstrap):
        bootstrap, first = first, first.stc
    if isinstance(second, mne.Label | mne.BiHemiLabel):
        patches, second = [second], None
    elif isinstance(second, mne.Evoked):  # the field of a patch, which the record has
        second = None
    elif isinstance(second, SourceMap) and p_values is None:
        p_values, second = second, None
    check_type("bootstrap", bootstrap, Bootstrap, type(None))
    hint = "Pass the second result of permutation_test."
    check_type("p_values", p_values, *SourceMap.__args__, type(None), hint=hint)
    is_model = isinstance(first, SourceModel)
    record = first._record if is_model else shown_record(first, second, forward)
    record = with_anatomy(record, subject_folder(record.grid.subject, subjects_dir))
    return Result(record, subjects_dir, patches, bootstrap, p_values)
