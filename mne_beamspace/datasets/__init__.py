"""A template head and simulated experiments, built with no download."""

from mne_beamspace._prepare.template.head import Template, load_template
from mne_beamspace.datasets._simulation import (
    Experiment,
    simulate_epochs,
    simulate_experiment,
)

__all__ = [
    "Experiment",
    "Template",
    "load_template",
    "simulate_epochs",
    "simulate_experiment",
]
