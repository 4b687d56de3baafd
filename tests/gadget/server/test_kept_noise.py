"""Noise scans that outlive the server, which FIRE may stop after each scan."""

import numpy as np

from mcjpdal_gadget.server.archive import NOISE_SCANS, NoiseFolder
from scans import HEART, Scan, cartesian, line, nrmse, readouts_of
from talk import naming_noise, serving, whole

SCAN = cartesian()
NOISE = readouts_of(Scan("", [], SCAN.noise))


def test_a_noise_scan_serves_after_a_restart(tmp_path):
    gains, folder = np.array([[1], [5], [0.3], [2]]), tmp_path / "share/noise"
    noise, lines = ([line(gains * one.data, one) for one in part] for part in (SCAN.noise, SCAN.lines))
    with serving(tmp_path, "--keep-noise", folder) as server:
        assert not server.ask(whole(Scan(SCAN.xml.replace("1_2_3_4", "1_2_3_77"), [], noise))).errors
    (kept,) = folder.iterdir()
    assert b"secret" not in kept.read_bytes().lower()
    with serving(tmp_path, "--keep-noise", folder) as server:
        reply = server.ask(whole(naming_noise(Scan(SCAN.xml, lines, []), "77")))
    assert nrmse(reply.pixels()[0], HEART) < 0.04 and "noise scan" not in " ".join(reply.texts)


def test_only_the_latest_are_kept_and_other_files_stay(tmp_path):
    (tmp_path / "noise-mine.h5").touch()
    for number in range(NOISE_SCANS + 3):
        NoiseFolder(tmp_path).keep(f"../{number}", NOISE[:1])
    assert len(list(tmp_path.iterdir())) == NOISE_SCANS + 1 and (tmp_path / "noise-mine.h5").exists()
    assert not NoiseFolder(tmp_path).find("../0")
    np.testing.assert_array_equal(NoiseFolder(tmp_path).find(f"../{number}")[0].samples, NOISE[0].samples)


def test_a_damaged_file_or_a_useless_folder_only_warns(tmp_path, caplog):
    NoiseFolder(tmp_path).keep("7", NOISE)
    (kept,) = tmp_path.iterdir()
    kept.write_bytes(kept.read_bytes()[:3000])
    assert NoiseFolder(tmp_path).find("7") == [] and "cannot be read" in caplog.text
    (store := NoiseFolder(kept / "below a file")).keep("8", NOISE)
    assert len(store.find("8")) == len(NOISE) and "only in memory" in caplog.text


def test_the_coils_come_in_the_order_of_the_scan_that_asks(tmp_path):
    names, order = ["a", "b & c", "d", "\xe9"], [2, 0, 3, 1]
    (store := NoiseFolder(tmp_path)).keep("7", NOISE, names)
    for asked in store, NoiseFolder(tmp_path):
        found = asked.find("7", [names[index] for index in order])
        np.testing.assert_array_equal(found[0].samples, NOISE[0].samples[order])
