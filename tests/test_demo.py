"""The demo, run as a user runs it."""

import os
import re
import subprocess
import sys

import pytest

from mne_beamspace.__main__ import main


def test_demo_needs_no_working_display(tmp_path):
    # Any use of Qt would abort the process with these settings.
    broken = {"QT_QPA_PLATFORM": "absent", "MPLBACKEND": "qtagg", "DISPLAY": ""}
    folder = tmp_path / "première démo"
    output = subprocess.check_output(
        [sys.executable, "-m", "mne_beamspace", "--out", folder],
        env=os.environ | broken | {"PYTHONUTF8": "1"},
        encoding="utf-8",
    )
    ours, theirs = re.findall(r"told \w[\w ]+ ([\d.]+) mm, ([\d.]+) mm", output)
    assert "2 source(s)" in output and max(map(float, ours)) < 10

    html = (folder / "report.html").read_text("utf-8")
    for text in (*ours, *theirs, "Fit at the sensors", "Number of sources"):
        assert text in html
    assert (
        len(re.findall(r'src="data:image/\w+;base64,[^"]{2000,}"', html)) == 8
    )  # a logo too


def test_output_folder_that_is_a_file(tmp_path, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(SystemExit, match="1"):
        main(["--out", str(tmp_path / "taken")])
    assert "taken" in capsys.readouterr().err
