"""What a report says of each dipole, and of the recording."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mne_beamspace._core import Array
from mne_beamspace._core.credible import HEAD_ERROR, PositionPosterior
from mne_beamspace._prepare.channels import channel_types
from mne_beamspace._solve.atlas import describe_parts
from mne_beamspace._solve.limits import VAGUE, widest_limit
from mne_beamspace._solve.peaks import Peak
from mne_beamspace._solve.record import Record

_LEAST_SNR = 2.0  # of an event that passes; less is no larger than the background's
_LEAST_EXPLAINED = 70.0  # percent, as clinics commonly ask of a spike's dipole
_WAYS = (("left", "right"), ("backward", "forward"), ("down", "up"))

CRITERIA = (
    f"a signal-to-noise ratio of at least {_LEAST_SNR:g}",
    f"at least {_LEAST_EXPLAINED:g} % of the field explained",
    f"95 % limits within {1e3 * VAGUE:g} mm",
)


def criteria_met(peaks: list[Peak]) -> Array:
    """Hold events to the ``CRITERIA``, a row for each. What is not known is met."""
    shortfalls = [
        (_LEAST_SNR - snr, _LEAST_EXPLAINED - share, widest_limit(dipole)[0] - VAGUE)
        for dipole, snr, share in peaks
    ]
    return ~(np.reshape(shortfalls, (-1, len(CRITERIA))) > 0)


def name_places(record: Record, positions: Array) -> list[str]:
    """Name the part of the brain in which each point lies, or at least its side."""
    points = [PositionPosterior(p[None], np.ones(1), 0, HEAD_ERROR) for p in positions]
    if anatomy := replace(record, posteriors=points).anatomy():
        return [parts[0][0] for parts in anatomy]
    return [f"{side} half of the head" for side in _sides(record, positions)]


def dipole_facts(record: Record, peaks: list[Peak]) -> dict[str, list[str]]:
    """Describe the dipoles, leaving out what is known of none."""
    dipoles = [peak.dipole for peak in peaks]
    positions = np.array([dipole.pos[0] for dipole in dipoles])
    facts = {"Side": _sides(record, positions)}
    if anatomy := record.anatomy():
        facts["Place, with its probability"] = list(map(describe_parts, anatomy))
    elif anatomy is not None:
        facts["Place"] = name_places(record, positions)
    facts["Head position"] = list(map(millimetres, 1e3 * positions))
    if (mni := record.to_mni(positions)) is not None:
        facts["MNI position"] = list(map(millimetres, mni))
    center = record.grid.positions.mean(axis=0)
    flows = [np.copysign(1, d.amplitude[0]) * d.ori[0] for d in dipoles]
    facts["Current"] = list(map(_orientation, flows, positions - center))
    if record.settings.get("induced"):  # the sign is then not that of a current
        facts["Current"] = [text.split(", ")[-1] for text in facts["Current"]]
        facts["Power"] = ["falls" if d.amplitude[0] < 0 else "rises" for d in dipoles]
    unknown = np.full(1, np.nan)
    for name, form, values in (
        ("Probability that it is there", "{:.2f}", record.probabilities),
        ("95 % credible radius", "{:.0f} mm", 1e3 * record.radii(0.95, dipoles)),
        ("Widest 95 % limit", "{:.0f} mm", [1e3 * widest_limit(d)[0] for d in dipoles]),
        (
            "95 % confidence volume",
            "{:,.4g} cm³",
            np.round([1e6 * d.conf.get("vol", unknown)[0] for d in dipoles], 2),
        ),
        ("Time", "{:z.0f} ms", [1e3 * d.times[0] for d in dipoles]),
        ("Moment", "{:.1f} nAm", 1e9 * np.abs([d.amplitude[0] for d in dipoles])),
        ("Signal-to-noise ratio", "{:.1f}", [peak.snr for peak in peaks]),
        ("Field explained", "{:.0f} %", [peak.explained for peak in peaks]),
        ("Whitened goodness of fit", "{:.0f} %", [d.gof[0] for d in dipoles]),
    ):
        if values is not None and np.isfinite(values).any():
            facts[name] = [form.format(value) for value in values]
    if record.settings.get("induced"):  # it holds for the whole window
        del facts["Time"]
    if all(d.khi2 is not None and d.nfree is not None for d in dipoles):
        facts["Chi-square / degrees of freedom"] = [
            f"{d.khi2[0]:.0f} / {d.nfree[0]:.0f}" for d in dipoles
        ]
    return facts


def recording_facts(record: Record) -> dict[str, object]:
    """Describe the data and the head, as far as the analysis has not said so itself."""
    grid, info, facts = record.grid, record.info, dict[str, object]()
    if info is not None:
        band = f"{info['highpass']:g} to {info['lowpass']:.4g} Hz"
        facts["Filter band"] = f"{band} by the header, sampled at {info['sfreq']:g} Hz"
    if (traces := record.traces) is not None:
        first, last = 1e3 * traces.times[traces.window][[0, -1]]
        facts["Window"] = f"{first:z.0f} to {last:z.0f} ms"
        count = len(record.fingerprints)
        facts["Trials"] = count if count > 1 else f"An average of {traces.nave}"
    facts["Source space"] = (
        f"{len(grid.positions):,} {grid.kind} points, of which {len(grid.scanned):,} "
        f"were scanned, of the subject {grid.subject or 'without a name'}"
    )
    facts["Head model"] = "That of the forward, which does not record its conductor"
    if record.sensors is not None:
        gaps = 1e3 * KDTree(grid.positions).query(record.sensors)[0]
        eeg = channel_types(info, record.ch_names) == "eeg"
        for name, own in (("MEG sensors", gaps[~eeg]), ("Electrodes", gaps[eeg])):
            if len(own):
                facts[f"{name} to the nearest source point"] = (
                    "{:.0f} to {:.0f} mm, with a median of {:.0f}"
                ).format(*np.quantile(own, [0, 1, 0.5]))
    return facts


def millimetres(point: Array) -> str:
    """Write a position."""
    return "({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*point)


def _sides(record: Record, positions: Array) -> list[str]:
    """Go by the nearest cortex, since a midline need not be flat, or else by x."""
    grid = record.grid
    parts = grid.parts[KDTree(grid.positions).query(positions)[1]]
    by_x = np.where(grid.to_mri(positions)[:, 0] < 0, "lh", "rh")
    hemis = (grid.hemispheres[part] or own for part, own in zip(parts, by_x))
    return ["left" if hemi == "lh" else "right" for hemi in hemis]


def _orientation(flow: Array, outward: Array) -> str:
    axis = np.abs(flow).argmax()
    tilt = np.arctan2(np.linalg.norm(np.cross(flow, outward)), abs(flow @ outward))
    vector = "({:z.2f}, {:z.2f}, {:z.2f})".format(*flow)
    way = _WAYS[axis][int(flow[axis] > 0)]
    return f"mainly {way} {vector}, {np.degrees(tilt):.0f}° from radial"
