"""The forms of an MRD file, and the places where its noise scan may be."""

import io
import struct
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from mcjpdal_gadget import limits
from mcjpdal_gadget.mrd.layout import IMAGE_HEAD, WAVEFORM_HEAD
from scans import HEART, Scan, cartesian, line, recon, run_recon

CLOSE = struct.pack("<H", 4)
NAMED = """<measurementDependency><dependencyType>Noise</dependencyType><measurementID>2</measurementID>
</measurementDependency>"""


def plain(source, folder, *options):
    return recon(source, folder, *options, method="zero-filled")


def text(kind, body):
    return struct.pack("<HI", kind, len(body)) + body.encode()


def messages(scan):
    lines = (struct.pack("<H", 1008) + bytes(one.getHead()) + one.data.tobytes() for one in scan.noise + scan.lines)
    return text(3, scan.xml) + b"".join(lines)


def other_messages():
    image, wave = np.zeros(1, IMAGE_HEAD), np.zeros(1, WAVEFORM_HEAD)
    image["data_type"], image["matrix_size"], image["channels"] = 8, (3, 4, 2), 5
    wave["channels"], wave["number_of_samples"] = 2, 7
    return (
        text(5, "INFO     {chatter")
        + (struct.pack("<H", 1022) + image.tobytes() + struct.pack("<Q", 0) + bytes(16 * 120))
        + (struct.pack("<H", 1026) + wave.tobytes() + bytes(4 * 14))
        + (struct.pack("<4H2Q", 1030, 5, 1, 2, 3, 2) + bytes(4 * 6))
    )


def loud():
    """A scan whose images depend on its whitening, and its noise as a measurement of its own."""
    scan, gains = cartesian(), np.array([[8], [1], [1], [1]])
    lines, noise = ([line(gains * one.data, one) for one in part] for part in (scan.lines, scan.noise))
    data = Scan(scan.xml, lines, []).replace("</patientPosition>", "</patientPosition>" + NAMED)
    return Scan(scan.xml, lines, noise), data, Scan(scan.xml.replace("1_2_3_4", "1_2_3_2"), [], noise)


WHOLE, DATA, NOISE = loud()
OTHER_NOISE = Scan(WHOLE.xml.replace("1_2_3_4", "1_2_3_3"), [], cartesian().noise)
STREAMS = {
    "plain": lambda: messages(WHOLE) + CLOSE,
    "every message": lambda: b"\1\0" + bytes(1024) + text(2, "<x/>") + messages(WHOLE) + other_messages() + CLOSE,
    "noise first": lambda: messages(NOISE) + CLOSE + messages(OTHER_NOISE) + CLOSE + messages(DATA) + CLOSE,
    "noise last, one close": lambda: messages(DATA) + messages(NOISE) + CLOSE,
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return plain(WHOLE, tmp_path_factory.mktemp("clean"))


@pytest.mark.parametrize("form", STREAMS)
def test_streams(form, clean, tmp_path, caplog):
    (path := tmp_path / "scan.h5").write_bytes(STREAMS[form]())
    np.testing.assert_array_equal(plain(path, tmp_path), clean)
    assert not caplog.text


@pytest.mark.parametrize("form", ["stream", "HDF5"])
def test_standard_input(form, clean, tmp_path, monkeypatch):
    raw = STREAMS["plain"]() if form == "stream" else WHOLE.write(tmp_path / "scan.h5").read_bytes()
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(raw), isatty=lambda: False))
    np.testing.assert_array_equal(plain("-", tmp_path), clean)


def test_a_stream_that_is_cut(clean, tmp_path, caplog, capsys):
    (path := tmp_path / "scan.mrd").write_bytes(messages(WHOLE))
    np.testing.assert_array_equal(plain(path, tmp_path), clean)
    assert "no close message" in caplog.text
    path.write_bytes(messages(WHOLE)[:-9])
    assert run_recon(path, tmp_path)[0] == 1 and "truncated" in capsys.readouterr().err


def test_a_streams_readouts_are_counted(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(limits, "READOUTS", limits.Limit("readouts", 50))
    (path := tmp_path / "scan.mrd").write_bytes(STREAMS["plain"]())
    assert run_recon(path, tmp_path)[0] == 1 and "51 readouts" in capsys.readouterr().err


def test_a_scan_of_a_stream_is_chosen_by_its_number(tmp_path):
    (path := tmp_path / "scan.mrd").write_bytes(messages(cartesian(HEART[:3])) + CLOSE + STREAMS["plain"]())
    assert plain(path, tmp_path, "--group", "1").shape == (1, 3, 40, 48)


def test_noise_in_another_group_or_file(clean, tmp_path, caplog):
    for scan, group in (DATA, "a"), (NOISE, "b"), (OTHER_NOISE, "c"):
        path = scan.write(tmp_path / "all.h5", group)
    np.testing.assert_array_equal(plain(path, tmp_path), clean)
    np.testing.assert_array_equal(plain(DATA, tmp_path, "--noise", path), clean)
    assert not caplog.text
    assert not np.allclose(plain(DATA, tmp_path), clean, atol=0.01) and "--noise" in caplog.text


def test_a_noise_file_without_noise_is_refused(tmp_path, capsys):
    assert run_recon(DATA, tmp_path, "--noise", DATA.write(tmp_path / "none.h5"))[0] == 1
    assert "flagged as noise" in capsys.readouterr().err
