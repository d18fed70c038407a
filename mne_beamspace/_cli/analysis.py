"""From files to a report, a saved model and a table."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import mne

import mne_beamspace as mb
from mne_beamspace._cli.reading import read, read_runs
from mne_beamspace._cli.trials import join_runs
from mne_beamspace._utils.logging import Log, using_log

_OUTPUTS = ("report.html", "model-sources.h5", "sources.tsv")
_KEYWORDS = ("tmin", "tmax", "induced", "fmin", "fmax", "subjects_dir")


def analyse(args: Namespace) -> None:
    """Run the analysis that the flags describe."""
    check_unused(args, _OUTPUTS)
    # One log for all the steps, so that the model and its report know of them.
    with using_log(log := Log()):
        with _step(1, f"Reading {len(args.files)} file(s)", log):
            inst = join_runs(read_runs(args.files), args)
            noise_cov = args.noise_cov and read(mne.read_cov, args.noise_cov)
        with _step(2, "Preparing the head model (kept for later runs)", log):
            if args.forward:
                forward = read(mne.read_forward_solution, args.forward)
            else:
                forward = mb.make_template_forward(inst.info)
        args.out.mkdir(parents=True, exist_ok=True)
        with _step(3, "Finding the sources", log):
            model = mb.find_sources(
                inst,
                forward,
                noise_cov=noise_cov,
                contrast=None if isinstance(inst, mne.Evoked) else args.contrast,
                **{name: getattr(args, name) for name in _KEYWORDS},
            )
    print(f"\n{model}\n")
    announce(4, "Drawing the report")
    _write(model, args)
    print(f"\nWrote {', '.join(_OUTPUTS)} to {args.out.resolve()}")


def check_unused(args: Namespace, names: Sequence[str]) -> None:
    """Refuse to replace an earlier result unasked."""
    if not args.overwrite and any((args.out / name).exists() for name in names):
        raise FileExistsError(
            f"{args.out} holds an earlier result. Give another --out, or --overwrite."
        )


def announce(number: int, message: str) -> None:
    """Show which of the four steps begins."""
    print(f"[{number}/4] {message}", flush=True)


@contextmanager
def _step(number: int, message: str, log: Log) -> Iterator[None]:
    """Announce a step, and afterwards show what it has decided."""
    known = len(log.decisions)
    announce(number, message)
    yield
    for decision in list(log.decisions.values())[known:]:
        print(f"      {decision}", flush=True)


def _as_text(text: str) -> str:
    """Keep a name on one line, and keep a spreadsheet from running it as a formula."""
    return re.sub(r'(^|[,;])(?=[ "]*[=+\-@])', r"\1'", " ".join(text.split()))


def _write(model: mb.SourceModel, args: Namespace) -> None:
    """Write all the files aside, so that a failure leaves earlier ones as they are."""
    condition = " minus ".join(args.contrast or []) or " and ".join(args.event or [])
    report = mne.Report(title="Sources")
    title = condition or "All trials"
    mb.viz.add_to_report(report, model, title=title, subjects_dir=args.subjects_dir)
    files = ", ".join(path.name for path in args.files)
    table = model.to_data_frame().assign(condition=condition, file=files)
    table = table.map(lambda cell: _as_text(cell) if isinstance(cell, str) else cell)
    table.index += 1  # as in the sources' names
    with tempfile.TemporaryDirectory(dir=args.out, prefix=".saving-") as scratch:
        drafts = [Path(scratch) / name for name in _OUTPUTS]
        report.save(drafts[0], open_browser=False)
        model.save(drafts[1])
        table.to_csv(drafts[2], sep="\t", float_format="%.6g", lineterminator="\n")
        check_unused(args, _OUTPUTS)  # another run may have finished since
        for draft in drafts:
            draft.replace(args.out / draft.name)
