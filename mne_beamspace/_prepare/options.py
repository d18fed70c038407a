"""The keywords that all localizers share, as one value."""

import os
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, TypeAlias

import mne

from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._prepare.conditions import Contrast
from mne_beamspace._prepare.design_record import BeamspaceLike
from mne_beamspace._prepare.lattice import BemLike, TransLike
from mne_beamspace._prepare.stated_rank import Rank

NoiseLike: TypeAlias = mne.Covariance | str | None

_MAX_HEAD_ERROR = 0.05  # metres; a larger number is one of millimetres


@dataclass(frozen=True, kw_only=True)
class Options:
    """A user's keywords, as they came. The public functions describe them."""

    tmin: float | None = None
    tmax: float | None = None
    beamspace: BeamspaceLike = "auto"
    noise_cov: NoiseLike = None
    n_dipoles: int | str = 1
    symmetric: bool = False
    bem: BemLike = None
    trans: TransLike = None
    rank: Rank = None
    info: mne.Info | None = None
    contrast: Contrast = None
    induced: bool = False
    fmin: float | None = None
    fmax: float | None = None
    head_error: float | None = None
    subjects_dir: str | os.PathLike[str] | None = None
    single_events: bool = False  # no keyword: the epochs need not share a response

    @classmethod
    def among(cls, arguments: dict[str, Any], **more: Any) -> "Options":
        """Pick the shared keywords from a public function's ``locals()``."""
        names = {item.name for item in fields(cls)} & set(arguments)
        return cls(**{name: arguments[name] for name in names}, **more)

    def __post_init__(self) -> None:
        """Refuse a ``head_error`` that cannot be one."""
        error = 0.0 if self.head_error is None else self.head_error
        if not isinstance(error, Real) or not 0 <= float(error) <= _MAX_HEAD_ERROR:
            raise ValueError(
                f"head_error must be in metres, from 0 to {_MAX_HEAD_ERROR}, got "
                f"{error!r}. For 5 mm, give 0.005."
            )

    @property
    def band(self) -> Band:
        """The frequencies."""
        return self.fmin, self.fmax
