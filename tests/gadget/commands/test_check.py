"""`mcjpdal check`: it passes a sound installation, and names each fault with its remedy."""

import os
import sys

import pytest

from mcjpdal_gadget.cli import main
from mcjpdal_gadget.commands.check import installation
from mcjpdal_gadget.commands.check.gadgetron import gadgetron
from mcjpdal_gadget.warm_up import warm_up
from scans import HEART, cartesian, in_repetitions, line, radial, stack


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A Gadgetron's folders, whose Python is ours."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "share/gadgetron/config").mkdir(parents=True)
    script(tmp_path / "bin/python", f'exec "{sys.executable}" "$@"')
    monkeypatch.setenv("GADGETRON_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return tmp_path


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def verdicts():
    return {finding.subject: f"{finding.state} {finding.text}" for finding in gadgetron()}


def test_a_sound_installation_passes_from_any_folder(home, monkeypatch, capsys):
    list(warm_up())
    main(["chains", str(home / "share/gadgetron/config")])
    (home / "random.py").write_text("raise SystemExit('the user has a script of this name')")
    monkeypatch.chdir(home)
    monkeypatch.setattr(sys, "path", [one for one in sys.path if one])
    capsys.readouterr()
    assert main(["check"]) == 0
    lines = {text[7:23].strip(): text for text in capsys.readouterr().out.splitlines()}
    assert "all were loaded" in lines["kernels"] and "Cartesian 0.0" in lines["reconstruction"]
    assert lines["its Python"].startswith("ok") and lines["its chains"].startswith("ok")


@pytest.mark.parametrize(
    ("trials", "code", "words"),
    [
        ([(40, 0.02), (0, 0.02)], 0, "40 were compiled"),
        ([(40, 0.02), (40, 0.02)], 1, "NUMBA_CACHE_DIR"),
        ([(0, 0.3)], 1, "Do not use"),
        ([(0, float("nan"))], 1, "Do not use"),
    ],
)
def test_kernels_that_are_not_kept_and_wrong_images_fail(trials, code, words, home, monkeypatch, capsys):
    monkeypatch.delenv("GADGETRON_HOME")
    answers = ({"compiled": compiled, "errors": {"radial": error}} for compiled, error in trials)
    monkeypatch.setattr(installation, "_trial", lambda: next(answers))
    assert main(["check"]) == code and words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("trial", "words"), [("import os; os.kill(os.getpid(), 9)", "signal 9"), ("import nil", "nil")]
)
def test_a_trial_that_dies_is_told_and_the_check_goes_on(trial, words, home, monkeypatch, capsys):
    monkeypatch.setattr(installation, "TRIAL", trial)
    script(home / "bin/python", "exit 1")
    assert main(["check"]) == 1 and words in (printed := capsys.readouterr().out) and "its chains" in printed


def test_gadgetron_is_found_and_its_faults_are_named(home, monkeypatch):
    folder = home / "share/gadgetron/config"
    script(home / "bin/python", "echo \"ModuleNotFoundError: No module named 'gadgetron'\" >&2; exit 1")
    assert verdicts()["its Python"].startswith("FAILED") and "named 'gadgetron'" in verdicts()["its Python"]
    assert verdicts()["its chains"] == f"FAILED None is installed. Run: mcjpdal chains {folder}"
    script(home / "bin/python", "echo 0.1.0")
    assert verdicts()["its Python"].startswith("note") and "0.1.0" in verdicts()["its Python"]

    main(["chains", str(folder)])
    chain = (path := folder / "mcjpdal_cine.xml").read_text()
    for value, state in ("mrd", "note"), ("nonsense", "FAILED"):
        path.write_text(chain.replace('value="dicom"', f'value="{value}"'))
        assert verdicts()["its chains"].startswith(state) and path.name in verdicts()["its chains"]

    monkeypatch.setenv("GADGETRON_HOME", os.devnull)
    assert verdicts()["Gadgetron"].startswith("FAILED")
    monkeypatch.delenv("GADGETRON_HOME")
    assert list(verdicts()) == ["Gadgetron"] and verdicts()["Gadgetron"].startswith("ok none")
    script(home / "bin/gadgetron", "")
    assert verdicts()["Gadgetron"] == f"ok {home}"


def told(scan, folder, capsys, *options):
    assert main(["check", str(scan.write(folder / "scan.h5")), *options]) == 0
    return capsys.readouterr().out


def test_a_scan_is_described_without_the_patient(tmp_path, capsys):
    printed = told(stack(2, fov=[(0.2, 0.24)] * 2), tmp_path, capsys, "--set", "quality=fast")
    for fact in "2 slices", "Cartesian; 15 of 40", "48 x 40 pixels", "6, cardiac", "4, with", "cannot be mm", "=fast":
        assert fact in printed
    assert "mcjpdal_lines.xml" in printed and "secret" not in printed.lower()


def test_a_long_series_is_counted_whole(tmp_path, capsys):
    scan = in_repetitions(cartesian(HEART[[0] * 120, 16:24, 20:28], coils=1))
    assert "frames    120, in" in told(scan, tmp_path, capsys)


def test_the_setting_that_a_scan_needs_is_named(tmp_path, capsys):
    scan = radial(HEART[:2, :, :40])
    for one in scan.lines:
        one.idx.repetition = 0
    assert "see the notes on spokes_per_frame" in told(scan, tmp_path, capsys)


def test_a_scan_that_would_be_refused_fails(tmp_path, capsys):
    scan = cartesian().change(lambda one: line(one.data, one, kspace_encode_step_1=0))
    assert main(["check", str(scan.write(tmp_path / "scan.h5"))]) == 1 and "same line" in capsys.readouterr().err


@pytest.mark.parametrize(("frame_ticks", "is_advised"), [(20, True), (320, False)], ids=["real time", "perfusion"])
def test_a_heartbeat_is_advised_where_it_can_be_made(frame_ticks, is_advised, tmp_path, capsys):
    scan = in_repetitions(cartesian(HEART[[0] * 60, 16:24, 20:28], coils=1))
    for one in scan.lines:
        one.acquisition_time_stamp = frame_ticks * one.idx.repetition + 2 * one.idx.kspace_encode_step_1
        one.physiology_time_stamp[0] = one.acquisition_time_stamp % 320
    assert ("see the notes on cardiac_phases" in told(scan, tmp_path, capsys)) == is_advised
