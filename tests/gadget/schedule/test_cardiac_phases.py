"""One heartbeat from a continuous scan, at the entrances."""

import socket
from dataclasses import replace
from functools import cache
from threading import Thread

import numpy as np
import pydicom
import pytest
from PIL import Image

from mcjpdal.phantom import breathing_heart
from mcjpdal.simulation import breaths, simulate, simulate_continuous
from mcjpdal_gadget.commands.offline import collected, reconstruct_all
from mcjpdal_gadget.mrd.file import write_scan
from mcjpdal_gadget.mrd.layout import NOISE, Readout
from mcjpdal_gadget.mrd.simulated import continuous_scan, gated, simulated_scan
from mcjpdal_gadget.server.client import receive_images, send_scan
from mcjpdal_gadget.server.peer import Peer
from mcjpdal_gadget.server.session import Service, Session
from mcjpdal_gadget.settings import ScanSettings
from scans import nrmse, pixels_of, read_series, run_recon

BEATS, PHASES = np.array([700, 720, 420, 690, 710, 700, 700]), 10


@cache
def data(sampling="variable-density", depth=0.15, seconds=3.6):
    return simulate_continuous(64, sampling, seconds, BEATS, breaths(depth, 1800), coils=6)


def results(scan, **settings):
    return reconstruct_all(collected(scan), ScanSettings(**settings))


def test_files(tmp_path, caplog):
    write_scan(tmp_path / "scan.h5", continuous_scan([data()], ecg=False))
    outputs = "--dicom", tmp_path / "dicom", "--preview", tmp_path / "a.gif"
    more = dict.fromkeys(["real_time", "motion_corrected", "motion_fields"], True)
    code, output = run_recon(tmp_path / "scan.h5", tmp_path, *outputs, cardiac_phases=PHASES, quality="fast", **more)
    series = read_series(output)
    assert code == 0 and "1 of 6 heartbeats" in caplog.text
    assert {n: len(one) for n, one in series.items()} == dict.fromkeys([1, 10001, 20001, 60001], PHASES) | {5001: 75}
    beat, corrected = (pixels_of(series[number]).astype(float) for number in (1, 60001))
    assert nrmse(beat, data().truth(PHASES)) < 0.08 and corrected.std(axis=0).max() < 0.5 * beat.std(axis=0).max()

    frames = [pydicom.dcmread(path) for path in sorted(tmp_path.glob("dicom/series00001*"))]
    first, real_time = frames[0], pydicom.dcmread(next(tmp_path.glob("dicom/series05001*")))
    assert (first.IntervalsAcquired, first.IntervalsRejected, first.CardiacNumberOfImages) == (5, 1, PHASES)
    assert first.NominalInterval == pytest.approx(705, abs=20) and "self-gated" in first.SeriesDescription
    wanted = (np.arange(PHASES) + 0.5) / PHASES * first.NominalInterval
    np.testing.assert_allclose([one.TriggerTime for one in frames], wanted, atol=2)
    assert "real-time" in real_time.SeriesDescription and "IntervalsAcquired" not in real_time
    with Image.open(tmp_path / "a.gif") as gif:
        signals = np.asarray(gif.convert("RGB"), int)[256:448]
    is_rejected = (signals[..., 0] > 100) & (signals[..., 1] < 30)
    assert is_rejected.mean() == pytest.approx(420 / 3600, abs=0.04)


def test_uncounted_spokes_behind_gadgetron():
    ours, gadgets = socket.socketpair()
    service = Service(settings=ScanSettings(cardiac_phases=PHASES, quality="fast"))
    Thread(target=Session(Peer(gadgets, is_gadgetron=True), service).run).start()
    with ours:
        send_scan(ours, continuous_scan([data("radial")], ecg=True, gated_frames=30))
        images = receive_images(ours)
    assert nrmse(np.array([image.pixels for image in images], float), data("radial").truth(PHASES)) < 0.08
    assert "ECG-gated. Heartbeats: 5 accepted, 1 rejected." in images[0].meta["GADGETRON_ImageComment"][0]


def test_slices_are_gated_apart_and_sets_together():
    scan = continuous_scan([data(), data(seconds=1.5)], ecg=False)
    for one in [one for one in scan.readouts if not (one.flagged(NOISE) or one.head["idx"]["slice"])]:
        scan.readouts.append(Readout(np.array([one.head])[0], 1j * one.samples, one.trajectory))
        scan.readouts[-1].head["idx"]["set"] = 1
    first, second, short = results(scan, cardiac_phases=PHASES, method="zero-filled", pixels="complex")
    np.testing.assert_array_equal(first.gating.triggers, second.gating.triggers)
    assert np.angle(np.vdot(first.images, second.images)) == pytest.approx(np.pi / 2, abs=0.02)
    assert short.gating is None and len(short.images) == 31 and "too short" in short.notes[0]


@pytest.mark.parametrize(("sampling", "depth"), [("variable-density", 0.15), ("variable-density", 0), ("radial", 0.15)])
def test_gating_warns_of_a_breath(sampling, depth):
    (frames,) = results(continuous_scan([data(sampling, depth)], ecg=True, gated_frames=PHASES), method="zero-filled")
    assert any(f"cardiac_phases={PHASES}" in note for note in frames.notes) == bool(depth)


@pytest.mark.parametrize("depth", [0.2, 0])
def test_a_segmented_cine_warns_of_a_breath(depth):
    """Eight lines in each of four beats."""
    times = 40.0 * np.arange(80)
    kspace = simulate(breathing_heart((32, 32), times / 800, breaths(depth)(times)), "interleaved", 1, 4, 0.005)
    by_beat = kspace.kspace.reshape(4, 20, 4, 4, 8, 32)
    scan = simulated_scan([replace(kspace, kspace=np.concatenate([by_beat[n, :, :, n] for n in range(4)], axis=2))])
    for head in (readout.head for readout in scan.readouts[8:]):
        beat, line = divmod(int(head["idx"]["kspace_encode_step_1"]), 8)
        head["physiology_time_stamp"][0] = 16 * head["idx"]["phase"] + 2 * line
        head["acquisition_time_stamp"] = head["scan_counter"] = 100 + 320 * beat + head["physiology_time_stamp"][0]
    (frames,) = results(replace(scan, header=gated(scan.header, 20)), method="zero-filled")
    assert any("cardiac_phases" in note for note in frames.notes) == bool(depth)


def without_stamps(scan):
    for readout in scan.readouts:
        readout.head["acquisition_time_stamp"] = 0
    return scan


def segmented(scan):
    lines = sorted(scan.readouts[8:], key=lambda one: one.head["idx"]["kspace_encode_step_1"])
    for number, readout in enumerate(lines):
        readout.head["acquisition_time_stamp"], readout.head["scan_counter"] = 8 * number, number
    return replace(scan, readouts=scan.readouts[:8] + lines)


@pytest.mark.parametrize(("change", "words"), [(without_stamps, "time stamps"), (segmented, "segmented")])
def test_a_scan_that_is_not_continuous_keeps_its_frames(change, words):
    scan = change(continuous_scan([data("interleaved", seconds=1.5)], ecg=False))
    (frames,) = results(scan, cardiac_phases=PHASES, method="zero-filled")
    assert len(frames.images) == 31 and words in frames.notes[0] and "cardiac_phases is not used" in frames.notes[0]
