"""Measure every figure of the manual: ``python -m benchmarks [PAGE ...]``.

Each page's tables go to a text file of its name. A page whose file is there is skipped,
so a run that was cut short can go on.
"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PAGES = {
    "certainty": ["certainty"],
    "template": ["template"],
    "groups": ["groups"],
    "rhythms": ["rhythms false_alarms movements rebound planted"],
    "components": ["pairs", "components"],
    "real": ["real"],
    "accuracy": ["accuracy --jobs 1"],
    "sources": ["sources --figure {out}/sources_reliability.png"],
    "assumptions": ["assumptions"],
    "contrasts": ["contrasts"],
    "confidence": [
        "confidence coverage false_alarms power",
        "consistency --methods mldf",
    ],
    "instants": ["instants accuracy", "instants real"],
    "filters": [
        "filters --parts lcmv --draws 100 --epochs 5 10 20 50",
        "filters --parts lcmv --draws 400 --epochs 5 10 20 50 --scene eeg",
        "filters --parts dics --draws 50 --epochs 10 50",
        "filters --parts dics --draws 200 --epochs 10 50 --scene eeg",
        "filters --parts suppress",
    ],
    "whole_brain": ["whole_brain"],
    "patches": ["patches --only stages others extent"],
    "correlated": [
        "correlated --parts pair --draws 10",
        "correlated --parts three --draws 15",
        "correlated --parts faint --draws 150 --models covariance",
        "correlated --parts real",
    ],
    "short_recordings": ["short_recordings"],
    "calibration": [
        "calibration guides --draws 3",
        "calibration blind taylor --draws 8",
    ],
    "speed": ["speed", "instants speed", "rhythms speed"],
}


def measure(page, out):
    """Run a page's commands on one thread, and tell whether all of them worked."""
    done, partial = out / f"{page}.txt", out / f"{page}.partial"
    if done.exists():
        return True
    with partial.open("w") as file:
        for command in PAGES[page]:
            print(f"\n$ python -m benchmarks.{command}", file=file, flush=True)
            words = [word.format(out=out) for word in f"benchmarks.{command}".split()]
            run = subprocess.run(
                [sys.executable, "-m", *words],
                stdout=file,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
            if run.returncode:
                print(f"Failed: {command}", flush=True)
                return False
    print(f"Wrote {partial.rename(done)}", flush=True)
    return True


def main():
    """Measure the chosen pages, or all. Speed comes last, on a quiet machine."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help=f"any of {', '.join(PAGES)}")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    parser.add_argument("--jobs", type=int, default=2, help="pages at a time")
    args = parser.parse_args()
    if unknown := set(args.pages) - set(PAGES):
        parser.error(f"there is no page {', '.join(unknown)}")
    args.out.mkdir(parents=True, exist_ok=True)
    pages = args.pages or list(PAGES)
    with ThreadPoolExecutor(args.jobs) as pool:
        others = [page for page in pages if page != "speed"]
        worked = list(pool.map(lambda page: measure(page, args.out), others))
    if "speed" in pages:
        worked.append(measure("speed", args.out))
    sys.exit(not all(worked))


if __name__ == "__main__":
    main()
