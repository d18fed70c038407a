"""The command line, from files to a report."""

import csv

import mne
import numpy as np
import pytest

import mne_beamspace as mb
from mne_beamspace.__main__ import main
from mne_beamspace._cli import analysis
from mne_beamspace._cli.arguments import parse
from mne_beamspace._cli.reading import read_runs
from mne_beamspace._cli.trials import join_runs

NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
WINDOW = ["--tmin", "0.03", "--tmax", "0.09"]
FORMULA = '=HYPERLINK("x");@SUM(1)'


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Runs with bare, padded names, in which every other event has a response."""
    folder = tmp_path_factory.mktemp("données 1")
    info = mne.create_info([name.ljust(4, ".") for name in NAMES], 200.0, "eeg")
    forward = mb.make_template_forward(info, spacing="ico3")
    mne.write_forward_solution(folder / "own-fwd.fif", forward)
    source = np.linalg.norm(forward["source_rr"] - (-0.04, 0, 0.1), axis=1).argmin()
    np.save(folder / "truth.npy", forward["source_rr"][source])
    for run in (1, 2):
        options = {"n_epochs": 8, "tmin": -0.5, "tmax": 0.495, "noise": 0.2}
        trials = [
            mb.datasets.simulate_epochs(info, forward, own, rng=rng, **options)
            for own, rng in ((int(source), run), ([], run + 2))
        ]
        data = np.stack([epochs.get_data() for epochs in trials], axis=1)
        raw = mne.io.RawArray(np.hstack(np.concatenate(data)), info, first_samp=50)
        names = ["Stimulus/S  1", FORMULA] * 8
        raw.set_annotations(mne.Annotations(np.arange(16) + 0.5, 0, names))
        raw.save(folder / f"{run}-raw.fif", fmt="double")
    epochs = mne.Epochs(raw, tmin=-0.3, tmax=0.19, baseline=None, preload=True)
    epochs.event_id = {"on": epochs.events[0, 2], "off": epochs.events[1, 2]}
    epochs.save(folder / "2-epo.fif", fmt="double")
    mne.write_evokeds(folder / "2-ave.fif", epochs.average(by_event_type=True))
    (folder / "broken.edf").write_bytes(b"0       not a recording")
    (folder / "model.h5").touch()
    return folder


def words(files, line):
    return [
        str(files / w) if w.endswith((".fif", ".edf", ".h5")) else w
        for w in line.split()
    ]


def joined(files, line):
    args = parse([*words(files, line), *WINDOW])
    return join_runs(read_runs(args.files), args)


def table(folder):
    with (folder / "sources.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_from_runs_to_named_sources(files, tmp_path, capsys):
    line = words(files, "1-raw.fif 2-raw.fif --event S1")
    main([*line, *WINDOW, "--out", str(tmp_path)])
    model, (row,) = mb.read_source_model(tmp_path / "model-sources.h5"), table(tmp_path)
    position = [float(row[axis]) for axis in "xyz"]
    assert np.linalg.norm(position - np.load(files / "truth.npy")) < 0.01
    np.testing.assert_allclose(position, model.dipoles[0].pos[0], atol=1e-6)
    name, html = model.anatomy[0][0][0], (tmp_path / "report.html").read_text("utf-8")
    said = capsys.readouterr().out
    assert name.startswith("left") and name in row["anatomy"]
    for text in (name, "16 of 16 trials", "32 were placed by name"):
        assert text in said and text in html


def test_a_contrast_on_a_given_forward_and_an_earlier_result(
    files, tmp_path, monkeypatch
):
    line = words(files, "1-raw.fif --forward own-fwd.fif --contrast")
    line += [FORMULA, "S1", *WINDOW, "--out", str(tmp_path)]
    main(line)
    assert table(tmp_path)[0]["condition"] == "'=HYPERLINK(\"x\");'@SUM(1) minus S1"
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fail(*args):
        raise OSError("disk full")

    monkeypatch.setattr(analysis.mb.SourceModel, "save", fail)
    for arguments in (line, line[-2:], [*line, "--overwrite"]):
        with pytest.raises(SystemExit, match="1"):
            main(arguments)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_all_kinds_of_file_give_the_same_response(files):
    raw = mne.io.read_raw(files / "2-raw.fif")
    expected = mne.Epochs(raw, None, "Stimulus/S  1", -0.3, 0.19).average().data
    for line in (
        "2-raw.fif --event S1",
        "2-epo.fif --event on",
        "2-ave.fif --event on",
    ):
        inst = joined(files, line)
        evoked = inst if isinstance(inst, mne.Evoked) else inst.average()
        np.testing.assert_allclose(evoked.data, expected, atol=1e-11)
    epochs = joined(files, "2-epo.fif --contrast off on")
    difference = epochs["off"].average().data - epochs["on"].average().data
    evoked = joined(files, "2-ave.fif --contrast off on")
    np.testing.assert_allclose(evoked.data, difference, atol=1e-11)


def test_an_anonymous_person_is_known_by_their_runs(files):
    first, same, other = (
        joined(files, line).info["subject_info"]["his_id"]
        for line in (
            "1-raw.fif 2-raw.fif --event S1",
            "2-raw.fif 1-raw.fif --event S1 --filter 1 30",
            "2-epo.fif",
        )
    )
    assert first == same != other


def test_filter_baseline_montage_and_bad_channels(files):
    flags = "--filter 0 20 --baseline -0.4 -0.1 --bad Cz.."
    epochs = joined(files, f"1-raw.fif --event S1 {flags}")
    raw = mne.io.read_raw(files / "1-raw.fif", preload=True).filter(None, 20)
    expected = mne.Epochs(raw, None, "Stimulus/S  1", -0.4, 0.19, (-0.4, -0.1))
    np.testing.assert_allclose(epochs.get_data(), expected.get_data(), atol=1e-12)
    assert epochs.info["bads"] == ["Cz.."]


def test_triggers_and_a_montage(tmp_path):
    data = np.zeros((33, 600))
    data[-1, [100, 200, 300, 598]] = 7, 9, 7, 7
    info = mne.create_info([*NAMES, "STI"], 100.0, ["eeg"] * 32 + ["stim"])
    mne.io.RawArray(data, info).save(tmp_path / "a-raw.fif")
    epochs = joined(tmp_path, "a-raw.fif --event 7 --montage biosemi32")
    assert epochs.events[:, 0].tolist() == [100, 300]
    assert epochs.get_montage().ch_names == NAMES


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1-raw.fif --event T2", "no event 'T2'. The events, with their counts, are"),
        ("1-raw.fif", "'Stimulus/S  1' (8)"),
        ("2-ave.fif", "Choose with --event or --contrast"),
        ("1-raw.fif --event S1", "Give --tmin and --tmax"),
        ("1-raw.fif --event S1 --tmin 30 --tmax 90", "in seconds"),
        ("2-epo.fif --tmin 30 --tmax 90", "outside the data"),
        ("2-epo.fif --contrast on on", "Both conditions"),
        ("2-epo.fif --bad Cz", "no channel 'Cz'"),
        ("2-epo.fif --forward 2-ave.fif", "Cannot read"),
        ("2-epo.fif --induced", "needs --fmin and --fmax"),
        ("2-epo.fif 2-raw.fif", "Cannot join continuous data and epochs"),
        ("2-epo.fif 2-epo.fif", "given twice"),
        ("own-fwd.fif", "holds no continuous data"),
        ("broken.edf", "Cannot read"),
        ("model.h5", "give their files to mne_beamspace.find_group_sources"),
        ("absent.edf", "There is no file"),
        ("--event S1", "give a file"),
        ("2-epo.fif --tmin soon", "invalid float"),
    ],
)
def test_bad_input_gets_one_line(files, tmp_path, capsys, line, message):
    with pytest.raises(SystemExit) as stop:
        main([*words(files, line), "--out", str(tmp_path)])
    (said,) = capsys.readouterr().err.splitlines()
    assert stop.value.code and said.startswith("error: ")
    assert " ".join(message.split()) in said and not list(tmp_path.iterdir())
