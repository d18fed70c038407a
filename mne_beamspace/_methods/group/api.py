"""Find the sources that a group of people share."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from mne_beamspace._core.credible import HEAD_ERROR, PositionPosterior
from mne_beamspace._methods.group.maths.lattice import STEP
from mne_beamspace._methods.group.maths.population import SharedSource, find_shared
from mne_beamspace._methods.group.people import Person, read_people
from mne_beamspace._methods.group.places import template_grid
from mne_beamspace._methods.group.result import GroupModel, Population
from mne_beamspace._methods.sources.result import SourceModel
from mne_beamspace._solve.anatomy import Folder
from mne_beamspace._solve.record import Record
from mne_beamspace._utils.logging import Verbose, current_log, decide, logger, verbose
from mne_beamspace._utils.storage import PathLike


@verbose
def find_group_sources(
    models: Iterable[SourceModel | PathLike],
    *,
    subjects_dir: Folder = None,
    rng: int | np.random.Generator | None = None,
    verbose: Verbose = None,
) -> GroupModel:
    """Find the sources that a group of people share.

    The people's evidence is multiplied, so that a source too faint to find in any of
    them may still be found in all. No one person can make a source of the group.

    Parameters
    ----------
    models : iterable of SourceModel | path-like
        One result of :func:`find_sources` for each person, or its file. Include those
        in whom nothing was found. Sensors and source spaces may differ.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, for people with their own anatomy. ``None`` is
        MNE's ``SUBJECTS_DIR``.
    rng : int | numpy.random.Generator | None
        Not used, as the result involves no chance.
    %(verbose)s

    Returns
    -------
    group : GroupModel
        The population's sources, with their spread and prevalence.
    """
    people = read_people(models, subjects_dir)
    ways = Counter(person.way for person in people)
    decide("Anatomy", "People: " + ", ".join(f"{n} {way}" for way, n in ways.items()))
    found = [
        (source, sign)
        for sign in people[0].evidence
        for source in find_shared([person.evidence[sign] for person in people])
    ]
    found.sort(key=lambda pair: -pair[0].log_odds)
    logger.info(f"Found {len(found)} source(s) in {len(people)} people")
    sources, signs = [source for source, _ in found], [sign for _, sign in found]
    population = Population(
        names=[person.name for person in people],
        signs=np.array(signs, int),
        spread=np.array([source.spread for source in sources]),
        prevalence=np.reshape([source.prevalence for source in sources], (-1, 3)),
        members=np.reshape([s.members for s in sources], (-1, len(people), 4)),
    )
    return GroupModel._of(_record(people, sources, signs), population)


def _record(
    people: list[Person], sources: list[SharedSource], signs: list[int]
) -> Record:
    """Record the mean places, and map them on the template."""
    grid = template_grid(all(person.on_cortex for person in people))
    posteriors = [
        PositionPosterior(source.centers, source.masses, STEP, HEAD_ERROR)
        for source in sources
    ]
    values = np.zeros(len(grid.positions))
    for source, posterior, sign in zip(sources, posteriors, signs):
        density = posterior.density(grid.positions)
        values += (sign or 1) * source.probability * density / density.sum()
    induced = 0 not in people[0].evidence
    return Record(
        grid=grid,
        values=values[:, None],
        tmin=float(np.mean([person.window for person in people])),
        quantity="Probability of a mean place" + " (negative for a fall)" * induced,
        maps_posterior=not induced,
        posteriors=posteriors,
        probabilities=np.array([source.probability for source in sources]),
        head_to_mni=np.eye(4),
        settings={"method": "find_group_sources", "induced": induced},
        log=current_log(),
    )
