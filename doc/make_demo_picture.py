"""Run the demo, and keep the map of its report as the README's picture."""

import base64
import io
import re
import tempfile
from pathlib import Path

from PIL import Image

from mne_beamspace.__main__ import main

with tempfile.TemporaryDirectory() as folder:
    main(["--out", folder])
    html = (Path(folder) / "report.html").read_text("utf-8")

first = re.search(r'(?s)<figure.*?src="data:image/\w+;base64,([^"]+)"', html)[1]
picture = Image.open(io.BytesIO(base64.b64decode(first))).convert("RGB")
picture.thumbnail((700, 700), Image.Resampling.LANCZOS)  # to about 100 kB
picture.save(Path(__file__).parent / "_static" / "demo.png", optimize=True)
