"""What a release promised still holds. The records were written by that release."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from tests.helpers import WINDOW, error_mm, visible_source
from tests.released.surface import describe, public_members

HERE = Path(__file__).parent
SIGNATURES = {
    (path.name.split("-")[0], name): parameters
    for path in sorted(HERE.glob("*-signatures.json"))
    for name, parameters in json.loads(path.read_text()).items()
}
# None means the same on a person's own anatomy.
SAME = {"head_error keyword_only = 0.003": "head_error keyword_only = None"}
FORMAT_1 = json.loads((HERE / "format1-contents.json").read_text())


@pytest.mark.parametrize(("release", "name"), SIGNATURES)
def test_released_calls_bind_with_the_same_defaults(release, name):
    then, now = SIGNATURES[release, name], describe(dict(public_members())[name])
    assert (then is None) == (now is None)
    then, now = [SAME.get(p, p) for p in then or []], now or []
    positional = [p for p in then if " positional" in p]
    for old, new in zip(positional, now[: len(positional)], strict=True):
        assert new == old or new.startswith(f"{old} = ")  # it may gain a default
    for parameter in then[len(positional) :]:  # a keyword may become positional too
        loosened = parameter.replace("keyword_only", "positional_or_keyword")
        assert parameter in now or loosened in now
    required = [p.split()[0] for p in now if " = " not in p and " var_" not in p]
    assert set(required) <= {p.split()[0] for p in then}


def test_format_1_opens_whole(tmp_path):
    opened = mb.read_beamspace(HERE / "format1-beamspace.h5")
    opened.save(tmp_path / "again-beamspace.h5")
    for beamspace in (opened, mb.read_beamspace(tmp_path / "again-beamspace.h5")):
        assert beamspace.ch_names == FORMAT_1["ch_names"]
        assert repr(beamspace) == FORMAT_1["repr"]
        assert FORMAT_1["suppressed"] in beamspace._repr_html_()
        assert beamspace.error == pytest.approx(FORMAT_1["error"])
        np.testing.assert_allclose(beamspace.matrix.sum(axis=1), FORMAT_1["row_sums"])


def test_a_source_model_of_format_1_opens_whole(tmp_path):
    then = json.loads((HERE / "format1-sources.json").read_text())
    mb.read_source_model(HERE / "format1-sources.h5").save(tmp_path / "again.h5")
    model = mb.read_source_model(tmp_path / "again.h5")
    evoked = model.fitted
    now = {
        "position": model.dipoles[0].pos[0],
        "mni": model.mni[0],
        "probabilities": model.probabilities,
        "radius": model.radius(),
        "n_vertices": len(model.region(0)),
        "residual": model.residual.data.std(),
        "moment": model.time_courses(evoked).data[0],
    }
    for name, value in then.items():
        np.testing.assert_allclose(now[name], value, rtol=1e-5, err_msg=name)
    mb.viz.add_to_report(report := mne.Report(), model)
    assert "Fit at the sensors" in "".join(report.html)


def test_a_group_model_of_format_1_opens_whole(tmp_path):
    then = json.loads((HERE / "format1-group.json").read_text())
    mb.read_group_model(HERE / "format1-group.h5").save(tmp_path / "again.h5")
    group = mb.read_group_model(tmp_path / "again.h5")
    now = vars(group) | {
        "radius": group.radius(),
        "members": group.members[0].values,
        "peak": group.stc.data.max(),
    }
    for name, value in then.items():
        np.testing.assert_allclose(now[name], value, rtol=1e-5, err_msg=name)


def test_format_1_localizes(template):
    beamspace = mb.read_beamspace(HERE / "format1-beamspace.h5")
    info = template.make_info("ctf151")
    info = mne.pick_info(info, mne.pick_channels(info.ch_names, beamspace.ch_names))
    forward = template.make_forward(info, "ico3")
    source = visible_source(forward, (-0.04, 0.005, 0.095))
    epochs = mb.datasets.simulate_epochs(info, forward, source, noise=0.2, rng=0)
    stc, (dipole,) = mb.mldf(epochs, forward, beamspace=beamspace, **WINDOW)
    assert len(stc.data) == FORMAT_1["n_sources"]
    assert error_mm(dipole, forward["source_rr"][source]) < 1
