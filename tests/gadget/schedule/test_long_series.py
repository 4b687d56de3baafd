"""Long series, from a file and from a stream: the same windows, the same pixels, and images before the scan ends."""

import io
import subprocess
import sys
import weakref

import ismrmrd
import numpy as np
import pytest

from mcjpdal.phantom import perfused_heart
from mcjpdal_gadget import limits
from mcjpdal_gadget.mrd.buffers import Batch
from mcjpdal_gadget.mrd.wire import Id, Source, read_acquisition
from mcjpdal_gadget.schedule.runner import InProcess
from scans import cartesian, in_repetitions, line, nrmse, pixels_of, radial, read_series, recon, run_recon
from talk import CLOSE, data, exchange, opening, read_reply, serving, session, streamed

FILM = perfused_heart((120, 32, 32), breathing=0.1, period=7.3).images
QUICK = {"method": "cs", "quality": "fast", "pixels": "float", "intensity_scale": 1}
PLAIN = QUICK | {"method": "zero-filled"}


def long_scan(images=FILM, **details):
    return in_repetitions(cartesian(images, **details))


def frames(scan, start, stop=1 << 16):
    return data([one for one in scan.lines if start <= one.idx.repetition < stop])


def test_the_server_sends_images_during_the_scan_and_they_are_the_offline_ones(tmp_path):
    scan = long_scan(encoded=(32, 64))
    with serving(tmp_path) as server, server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(opening(scan, **QUICK) + frames(scan, 0, 97))
        early = read_reply(stream, until=lambda reply: len(reply.images) == 69)
        connection.sendall(frames(scan, 97) + CLOSE)
        late = read_reply(stream)
    images = early.images + late.images
    assert [(one.image_index, one.repetition, one.acquisition_time_stamp) for one in images] == [
        (frame + 1, frame, 1000 + 20 * frame) for frame in range(120)
    ]
    assert not late.errors and not any("WARNING" in text for text in early.texts + late.texts)
    assert len({one.meta["WindowWidth"] for one in images}) == 1 and nrmse(pixels_of(images), FILM, False) < 0.07
    np.testing.assert_allclose(pixels_of(images), recon(scan, tmp_path, **QUICK)[0], atol=1e-4)


def test_slices_that_take_turns_share_one_scale_with_room_for_the_bolus(tmp_path):
    rising = FILM * np.linspace(1, 8, 120)[:, None, None]
    scans = [long_scan(rising * (1 + k / 2), counters={"slice": k}, limits={"slice": 2}) for k in range(2)]
    scans[0].lines = sorted(scans[0].lines + scans[1].lines, key=lambda one: one.idx.repetition)
    reply = streamed(scans[0], is_gadgetron=True, method="zero-filled")
    offline = read_series(run_recon(scans[0], tmp_path, method="zero-filled")[1])
    assert not reply.errors and len({one.meta["IntensityScale"] for one in reply.images}) == 1
    assert [one.image_series_index for one in reply.images][::69][:2] == [1, 2] and reply.pixels().max() < 32767
    assert nrmse(reply.pixels(), [pixels_of(series) for series in offline.values()]) < 0.002


def test_a_stream_lets_go_of_its_readouts_and_so_passes_the_limit(monkeypatch):
    scan, held = long_scan(np.tile(FILM, (3, 1, 1))), []
    monkeypatch.setattr(limits, "SCAN_BYTES", limits.Limit("bytes", len(frames(scan, 0, 160))))

    class Watched(InProcess):
        def run(self, task, progress):
            held.extend(weakref.ref(one) for one in task.work.args[0].imaging)
            return super().run(task, progress)

    with session(runner=Watched()) as connection, connection.makefile("rb") as stream:
        connection.sendall(opening(scan, **PLAIN) + frames(scan, 0, 97))
        read_reply(stream, until=lambda reply: len(reply.images) == 69)
        for start in range(97, 330, 34):
            connection.sendall(frames(scan, start, start + 34))
            read_reply(stream, until=lambda reply: len(reply.images) == 34)
        assert len({id(one()) for one in held if one()}) <= 13 * 41
        connection.sendall(frames(scan, 335) + CLOSE)
        reply = read_reply(stream)
    assert not reply.errors and reply.images[-1].image_index == 360


@pytest.mark.parametrize(("announced", "step", "divisor"), [(120, 250, 10), (1, 14, 1), (1, 400, 10), (12_000, 10, 10)])
def test_trigger_times_rise_through_all_windows_in_one_unit(announced, step, divisor):
    scan = long_scan().replace("<maximum>119<", f"<maximum>{announced - 1}<")
    midnight = 86_400_000 * 2 // 5
    for one in scan.lines:
        one.acquisition_time_stamp = (midnight + step * (one.idx.repetition - 50)) % midnight
    reply = streamed(scan, is_gadgetron=True, method="zero-filled", chain_output="dicom")
    assert [one.image_index for one in reply.images] == list(range(120))
    assert np.diff([one.acquisition_time_stamp for one in reply.images]).tolist() == [step] * 119
    assert np.diff([one.physiology_time_stamp[0] for one in reply.images])[1:].tolist() == [step // divisor] * 118
    assert all(("Multiply TriggerTime by 10:" in one.meta["ImageComments"]) == (divisor > 1) for one in reply.images)


def test_trigger_times_that_outgrow_a_minute_unannounced_still_rise():
    scan = long_scan().replace("<maximum>119<", "<maximum>0<")
    for one in scan.lines:
        one.acquisition_time_stamp = 1000 + 220 * one.idx.repetition
    images = streamed(scan, is_gadgetron=True, method="zero-filled", chain_output="dicom").images
    assert [one.physiology_time_stamp[0] for one in images[99:]] == [21_780, *range(22_000, 22_020)]
    assert all(words in images[-1].meta["ImageComments"] for words in ("From image 102 on", "image 120 at 65.450 s"))


@pytest.mark.parametrize("counters", ["restart", "run on", "unused", "cut"])
def test_assumed_spokes_keep_turning_from_window_to_window(counters, tmp_path):
    scan = radial(FILM[:100], spokes=12, stored=lambda _: None)
    for number, one in enumerate(scan.lines):
        one.idx.kspace_encode_step_1 = {"restart": number % 12, "run on": number, "unused": 0, "cut": number % 700}[
            counters
        ]
        one.idx.repetition *= counters != "cut"
    settings = QUICK | {"spokes_per_frame": 12 * (counters == "cut")}
    (images,) = recon(scan, tmp_path, **settings)
    assert max(nrmse(*pair, fit_scale=False) for pair in zip(images, FILM[:100], strict=True)) < 0.2
    if counters == "cut":
        np.testing.assert_allclose(streamed(scan, **settings).pixels()[0], images, atol=1e-4)


def test_a_scan_that_passes_through_its_frames_twice_waits_for_its_end(tmp_path):
    scan = long_scan(limits={"segment": 2})
    for one in scan.lines:
        one.idx.segment = one.idx.kspace_encode_step_1 % 2
    scan.lines.sort(key=lambda one: one.idx.segment)
    reply = streamed(scan, **PLAIN)
    assert not reply.errors
    np.testing.assert_allclose(reply.pixels(), recon(scan, tmp_path, **PLAIN), atol=1e-5)


@pytest.mark.parametrize("repetition", [3, 60_000])
def test_a_line_that_has_no_place_is_an_error_and_costs_no_images(repetition):
    scan = long_scan()
    scan.lines.insert(-100, line(scan.lines[0].data, like=scan.lines[-100], repetition=repetition))
    reply = streamed(scan, **PLAIN)
    assert "out of order" in reply.errors and len(reply.images) == 120
    assert "out of order" in reply.images[-1].meta["ImageComments"]


def test_a_damaged_counter_is_refused_before_memory_is_taken(tmp_path, capsys):
    scan = long_scan()
    scan.lines[500].idx.repetition = 60_000
    assert run_recon(scan, tmp_path)[0] == 1 and "60001 frames" in capsys.readouterr().err


def test_a_fault_ends_its_series_with_one_error():
    scan = long_scan()
    scan.lines[1300].data[0, 3] = np.nan
    reply = streamed(scan, **PLAIN)
    assert reply.errors.count("NaN") == 1 and "from image 70 on" in reply.errors and len(reply.images) == 69


def test_notes_name_their_window_and_an_early_stop_is_seen(tmp_path):
    scan = long_scan()
    scan.lines = [one for one in scan.lines if one.idx.repetition not in (50, 51) and one.idx.repetition < 110]
    (images,) = read_series(run_recon(scan, tmp_path, **PLAIN)[1]).values()
    comments = [one.meta["ImageComments"] for one in images]
    assert "no data" not in comments[80] and "Images 36 to 69: 2 of 40 frames have no data" in comments[50]
    assert "it has 110 of 120 frames" in comments[-1] and images[51].acquisition_time_stamp == 1000 + 20 * 51


def test_a_buffer_that_holds_the_whole_scan_is_cut_as_its_lines_would_be(monkeypatch):
    scan = long_scan()
    source, readouts = Source(io.BytesIO(data(scan.lines)).read), []
    for _ in scan.lines:
        source.integer(2)
        readouts.append(read_acquisition(source))
    monkeypatch.setattr("mcjpdal_gadget.server.session.read_bucket", lambda _: Batch(readouts))
    with session() as connection:
        reply = exchange(connection, opening(scan, **PLAIN) + Id.BUCKET.to_bytes(2, "little") + CLOSE)
    assert "sent 35 frames" in " ".join(reply.texts)
    np.testing.assert_array_equal(reply.pixels(), streamed(scan, **PLAIN).pixels())


def test_the_server_cuts_a_stream_without_loading_the_solver():
    code = "import sys, mcjpdal_gadget.server.session, mcjpdal_gadget.server.workers; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_cine_stays_whole():
    assert "sent 35 frames" not in " ".join(streamed(cartesian(FILM), **PLAIN).texts)
    assert "sent 35 frames" not in " ".join(streamed(long_scan(), time="cyclic", **PLAIN).texts)


def test_a_second_contrast_gets_the_reference_scan_too(tmp_path):
    def regular(frame, ny):
        return range(0, ny, 2)

    mode = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    scans = [long_scan(FILM[:100], rows=regular, counters={"contrast": k}, encoding=mode) for k in range(2)]
    reference = cartesian(FILM[:1], rows=lambda *_: range(6, 26)).lines
    for one in reference:
        one.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    scans[0].lines = reference + sorted(scans[0].lines + scans[1].lines, key=lambda one: one.idx.repetition)
    reply = streamed(scans[0], **QUICK)
    assert not reply.errors and nrmse(reply.pixels(), [FILM[:100]] * 2) < 0.1
