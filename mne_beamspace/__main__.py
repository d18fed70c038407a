"""The command line, also installed as ``mne-beamspace``."""

import sys
import warnings
from collections.abc import Sequence

import matplotlib
import mne

from mne_beamspace._cli.analysis import analyse, check_unused
from mne_beamspace._cli.arguments import parse
from mne_beamspace._cli.demo import run_demo


def main(arguments: Sequence[str] | None = None) -> None:
    """Analyse the files on the command line, or run the demo if there are none."""
    args = parse(arguments)
    matplotlib.use("agg")
    try:
        if args.files:
            with warnings.catch_warnings(), mne.use_log_level("warning"):
                warnings.simplefilter("default", RuntimeWarning)
                warnings.showwarning = lambda message, *_: _tell("warning", message)
                analyse(args)
        else:  # the demo replaces its own report, but not that of an analysis
            check_unused(args, ["sources.tsv"])
            with mne.use_log_level("error"):
                run_demo(args.out)
    except (
        ImportError,
        MemoryError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as e:
        _tell("error", e)
        sys.exit(1)


def _tell(kind: str, message: object) -> None:
    print(f"{kind}:", *str(message).split(), file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
