"""Design the beamspace of a localization, and choose its dimension."""

import mne
import numpy as np

from mne_beamspace._core.design import (
    PUBLISHED_ERROR,
    SAMPLES_PER_DIMENSION,
    design_beamspace,
    design_with_background,
)
from mne_beamspace._core.noise import estimators
from mne_beamspace._core.noise.temporal import Band
from mne_beamspace._core.rank import is_singular
from mne_beamspace._prepare.design_record import check_dimension
from mne_beamspace._prepare.inputs import Inputs, record_of
from mne_beamspace._prepare.lead_fields import Region
from mne_beamspace._prepare.sensors import Space
from mne_beamspace._utils.logging import logger, warn

_WELL_SAMPLED = 20  # samples per channel at which a covariance may shape the design


def choose_space(
    inputs: Inputs, grams: estimators.Anatomy, band: Band, null: bool
) -> tuple[Space, float]:
    """Design the beamspace, and count the independent samples that must fill it."""
    choice, sensors, cov = inputs.beamspace, inputs.sensors, inputs.given_cov
    auto = isinstance(choice, str)
    if (record := record_of(choice)) is not None:
        sensors, design = record.design(sensors)
    elif auto and not inputs.published:
        if cov is not None and (
            cov["diag"] or cov["nfree"] > _WELL_SAMPLED * sensors.n_dims
        ):
            sensors = sensors.whitened(cov)
        design = design_with_background(
            sensors.map(grams.region), sensors.map(grams.background)
        )
    else:
        sensors = sensors.whitened(cov)
        design = design_beamspace(sensors.map(grams.region))

    probe = sensors.then(design.directions[: estimators.N_PROBE_DIMS])
    n_independent, n_samples = _count_samples(inputs, probe, band, null)
    if auto and inputs.published:
        n_dims = int(min(design.dimension(PUBLISHED_ERROR), max(n_samples, 1)))
    elif auto:
        n_dims = design.affordable_dimension(n_independent)
    elif choice is None:
        n_dims = sensors.n_dims
    elif record is not None:
        n_dims = choice.n_components  # type: ignore[union-attr]
    else:
        n_dims = check_dimension("beamspace", choice, sensors.rank)
    n_dims = min(n_dims, sensors.rank)
    if n_dims > n_samples and (inputs.published or not (auto or choice is None)):
        raise ValueError(
            f"A covariance of dimension {n_dims} cannot be estimated from "
            f"{n_samples:.0f} noise samples. Use beamspace='auto' or a smaller "
            "dimension, more epochs, or a noise_cov from other data."
        )
    _report(inputs.region, n_dims, design.errors[n_dims - 1], n_independent)
    return sensors.then(design.directions[:n_dims]), n_independent


def _count_samples(
    inputs: Inputs, probe: Space, band: Band, null: bool
) -> tuple[float, float]:
    """Count the samples behind the covariances: independent ones, and all."""
    data, cov = inputs.data, inputs.given_cov
    if isinstance(data, mne.Covariance) or cov is not None:
        covs = [c for c in (data, cov) if isinstance(c, mne.Covariance)]
        # A regularized or diagonal covariance has full rank, whatever its samples.
        count = min(np.inf if c["diag"] or c["nfree"] < 2 else c["nfree"] for c in covs)
        passed = (inputs.info["lowpass"] - inputs.info["highpass"]) / (
            inputs.info["sfreq"] / 2
        )
        singular = count < inputs.sensors.n_dims and any(
            is_singular(inputs.sensors.covariance(c)) for c in covs
        )
        return count * min(passed, 1), count if singular else np.inf
    trials = data.trials(probe)
    if inputs.published:
        return estimators.count_window_samples(trials, band)
    return estimators.count_residual_samples(trials, band, null)


def _report(region: Region, n_dims: int, error: float, n_independent: float) -> None:
    ratio = n_independent / n_dims
    logger.info(
        f"Scanning {len(region)} sources of {region.name} in dimension {n_dims} "
        f"({100 * error:.2g} % error), with {ratio:.1f} independent samples per "
        "dimension"
    )
    if ratio < SAMPLES_PER_DIMENSION:
        warn(
            f"Only {ratio:.1f} independent samples per dimension ({n_independent:.0f} "
            f"for {n_dims}), where {SAMPLES_PER_DIMENSION} make a stable covariance. "
            "Use more or longer epochs, a smaller region, or a noise_cov from other "
            "data."
        )
