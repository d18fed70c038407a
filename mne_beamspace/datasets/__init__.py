"""A template head and simulated experiments, built with no download."""

from mne_beamspace.datasets._simulation import (
    Experiment,
    simulate_epochs,
    simulate_experiment,
)
from mne_beamspace.datasets._template import Template, load_template

__all__ = [
    "Experiment",
    "Template",
    "load_template",
    "simulate_epochs",
    "simulate_experiment",
]
