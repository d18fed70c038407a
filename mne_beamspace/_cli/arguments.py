"""The flags of the command line."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from mne_beamspace import __version__

_DESCRIPTION = """Find the sources of a response in EEG or MEG files, and write
report.html, model-sources.h5 and sources.tsv. With no file, run a demo on simulated
data. Times are in seconds from the event, and frequencies in Hz. For a group, run this
for each person, and give the saved models to mne_beamspace.find_group_sources."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}. See {self.prog} --help.\n")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read the flags, and refuse those that do not go together."""
    parser = _make_parser()
    args = parser.parse_intermixed_args(arguments)
    plain = vars(parser.parse_args([])) | {"out": args.out, "overwrite": args.overwrite}
    if not args.files and vars(args) != plain:
        parser.error("give a file to analyse; the demo takes only --out")
    if args.event and args.contrast:
        parser.error("give --event or --contrast, not both")
    if args.induced and None in (args.fmin, args.fmax):
        parser.error("--induced needs --fmin and --fmax")
    if None not in (args.tmin, args.tmax) and not args.tmin <= args.tmax:
        parser.error("--tmin must not be later than --tmax")
    if args.filter and not 0 <= args.filter[0] < args.filter[1]:
        parser.error("--filter needs a LOW of 0 or more, and a HIGH above it")
    args.out = args.out or _path("beamspace-" + ("results" if args.files else "demo"))
    return args


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser("mne-beamspace", description=_DESCRIPTION)

    def add(name: str, text: str, metavar: Any = None, **options: Any) -> None:
        if metavar is None:
            parser.add_argument(name, help=text, action="store_true")
        else:
            parser.add_argument(name, help=text, metavar=metavar, **options)

    pair: dict[str, Any] = {"type": float, "nargs": 2}
    add("files", "one person's runs, epochs or averages", "FILE", type=_path, nargs="*")
    add("--event", "the condition; repeat it to pool several", "NAME", action="append")
    add("--contrast", "one condition minus another", ("FIRST", "SECOND"), nargs=2)
    add("--tmin", "the start of the window", "TIME", type=float)
    add("--tmax", "the end of the window", "TIME", type=float)
    add("--baseline", "default: the time before the event", ("START", "STOP"), **pair)
    add("--induced", "localize a change of power between --fmin and --fmax")
    add("--fmin", "the lower edge of the response's band", "HZ", type=float)
    add("--fmax", "its upper edge", "HZ", type=float)
    add(
        "--filter",
        "filter first; 0 or inf leaves an edge open",
        ("LOW", "HIGH"),
        **pair,
    )
    add("--bad", "a channel to leave out; may be repeated", "NAME", action="append")
    add("--montage", "the name of one of MNE's montages, or a file", "MONTAGE")
    add("--forward", "default: the template head, for EEG", "FILE", type=_path)
    add("--noise-cov", "a covariance, for data with no baseline", "FILE", type=_path)
    add("--subjects-dir", "FreeSurfer's folder, with --forward", "DIR", type=_path)
    add("--out", "default: beamspace-results, or beamspace-demo", "DIR", type=_path)
    add("--overwrite", "replace earlier results in that folder")
    parser.add_argument("--version", action="version", version=__version__)
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()
