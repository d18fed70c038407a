"""The demo, run as a user runs it."""

import base64
import io
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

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
    errors = dict(re.findall(r"(\w+) +([\d.]+) mm on average", output))
    assert list(errors) == ["MLDF", "MUSIC", "MVB", "LCMV"]
    assert all(float(errors[name]) < 10 for name in ("MLDF", "MUSIC", "MVB"))

    html = (folder / "report.html").read_text("utf-8")
    pictures = re.findall(r'src="data:image/\w+;base64,([^"]{9000,})"', html)
    images = [Image.open(io.BytesIO(base64.b64decode(text))) for text in pictures]
    arrays = [np.asarray(image.convert("RGB"), dtype=int) for image in images]
    warm = [np.mean(a[..., 0] - a[..., 2] > 60) for a in arrays]
    assert sum(0.005 < share < 0.1 for share in warm) == 3


def test_output_folder_that_is_a_file(tmp_path, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(SystemExit, match="1"):
        main(["--out", str(tmp_path / "taken")])
    assert "taken" in capsys.readouterr().err
