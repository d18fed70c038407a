"""Test all sources, times and bands together, for brief changes and lasting ones.

A span is a run of windows. The spans of one band and one length are a family, whose
scores are in units of the highest that it typically has by chance. So the many short
windows of a high band, or a band that varies much, do not drown the others.
"""

from dataclasses import dataclass

import numpy as np

from mne_beamspace._core import Array
from mne_beamspace._workflows.confidence.maths.flips import Flips, corrected_p_values

_GROWTH = 4  # at most, from one length of span to the next
_CLIP = 2.5  # typical deviations; no epoch counts for more, as it may hold an artifact
_BLOCK = 4096  # columns whose scores fit in the processor's cache


@dataclass(frozen=True)
class Family:
    """Spans of ``size`` windows, with ``(n_epochs, n_spans, n_sources)`` means."""

    band: int
    starts: Array
    size: int
    values: Array

    def highest(self, signs: Array) -> Array:
        """Get the largest score, of either sign, under each row of ``signs``."""
        columns = self.values.reshape(len(self.values), -1)
        blocks = np.split(columns, range(_BLOCK, columns.shape[1], _BLOCK), axis=1)
        return np.max([np.abs(signs @ block).max(axis=1) for block in blocks], axis=0)


def families_of(band: int, powers: Array, centered: bool) -> list[Family]:
    """Average a band's ``(n_epochs, n_windows, n_sources)`` powers over its spans."""
    count, families = powers.shape[1], []
    sizes = np.geomspace(1, count, 1 + int(np.ceil(np.emath.logn(_GROWTH, count))))
    for size in sizes.round().astype(int):
        steps = int(np.ceil((count - size) / np.ceil(size / 2)))
        starts = np.linspace(0, count - size, steps + 1).round().astype(int)
        values = np.stack([powers[:, i : i + size].mean(axis=1) for i in starts], 1)
        if centered:
            values -= values.mean(axis=0)
        squares = np.einsum("ews,ews->ws", values, values) / len(values)
        limit = _CLIP * np.sqrt(np.median(squares))
        families.append(Family(band, starts, size, values.clip(-limit, limit, values)))
    return families


@dataclass(frozen=True)
class SpanTest:
    """The families, and the patterns of signs under which they are scored."""

    families: list[Family]
    flips: Flips

    def __call__(self, indices: range) -> Array:
        """Get each family's highest score, with a row for each of some patterns."""
        signs = np.array([self.flips[index] for index in indices], np.float32)
        return np.transpose([family.highest(signs) for family in self.families])

    def p_values(
        self, maxima: Array, changes: list[Array], worth: Array
    ) -> list[Array]:
        """Get corrected p-values, in the shape of each band's mean changes.

        A span's score goes to those of its windows that have half its largest change,
        so that a strong burst does not mark the quiet times around it. The patterns
        take the epochs for independent, whereas each has only its ``worth`` once their
        average is gone. That is exact for Gaussian noise. Real bursts share more
        through the average, and so it is charged twice.
        """
        signs, units = self.flips[0], np.median(maxima, axis=0).clip(1e-30)
        discount = np.sqrt(np.sum(signs**2) / np.sum(signs**2 / worth**2))
        scores = [np.zeros(change.shape) for change in changes]
        for family, unit in zip(self.families, units):
            sums = np.tensordot(signs.astype(np.float32), family.values, 1)
            for start, score in zip(family.starts, discount * sums / unit):
                span = slice(start, start + family.size)
                along = changes[family.band][span] * np.sign(score)
                own = np.abs(score) * (along >= along.max(axis=0) / 2)
                scores[family.band][span] = np.maximum(scores[family.band][span], own)
        highest = np.max(maxima / units, axis=1)
        return [corrected_p_values(score, highest) for score in scores]
