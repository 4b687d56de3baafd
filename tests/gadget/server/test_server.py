"""`mcjpdal serve` at work."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import ismrmrd
import numpy as np
import pytest

from scans import HEART, Scan, cartesian, line, nrmse, radial, recon, stack
from talk import CLOSE, config_name, data, naming_noise, opening, properties, read_reply, serving, text, whole

SCAN, STACK = cartesian(), stack(2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server")) as running:
        yield running


def test_a_scan_as_fire_sends_it(server):
    parameters = json.dumps(
        {"parameters": {"config": "x", "customconfig": "", "priorweight": "1.5", "quality": "fast"}}
    )
    ecg = ismrmrd.Waveform.from_array(np.ones((5, 40), np.uint32))
    start = config_name("../../os") + text(3, SCAN.xml + "\0") + text(5, parameters + "\0")
    reply = server.ask(start + data([*SCAN.noise, ecg, *SCAN.lines, ecg]) + CLOSE)
    assert not reply.errors and nrmse(reply.pixels()[0], HEART) < 0.05
    assert reply.pixels().dtype == np.int16 and 255 < reply.pixels().max() <= 4095
    assert [image.image_index for image in reply.images] == [1, 2, 3, 4, 5, 6]
    meta = reply.images[0].meta
    assert meta["Keep_image_geometry"] == "1" and list(map(float, meta["ImageRowDir"])) == [1, 0, 0]
    assert "prior_weight=1.5" in meta["ImageComments"] and "quality=fast" in meta["ImageComments"]
    assert "INFO     slice 0: sent 6 frames." in reply.texts
    assert "secret" not in server.log.read_text().lower()


def test_the_reference_clients_own_parameters_are_left_alone(server):
    def ask(**ours):
        document = {"version": "1.1.0", "parameters": {"options": "", "sendOriginal": "False"} | ours}
        return server.ask(opening(SCAN) + text(5, json.dumps(document)) + data(SCAN.lines) + CLOSE)

    assert len(ask().images) == 6
    assert "Did you mean quality?" in ask(qualty="fast").errors


def test_later_sources_of_settings_win(tmp_path):
    scan = cartesian(parameters={"prior": "tv", "virtualcoils": 3})
    with serving(tmp_path, "--set", "time=open", "--set", "quality=best") as server:
        start = (
            properties(quality="fast", prior="l1") + text(3, scan.xml) + text(5, '{"parameters": {"virtual_coils": 4}}')
        )
        used = server.ask(start + data(scan.lines) + CLOSE).images[0].meta["ImageComments"].split()
    assert {"time=open", "quality=fast", "prior=tv", "virtual_coils=4"} <= set(used)


def test_it_binds_to_loopback_before_the_slow_imports(server):
    listening = [one.laddr.ip for one in server.process.net_connections() if one.status == "LISTEN"]
    assert "127.0.0.1" in listening and set(listening) <= {"127.0.0.1", "::1"}
    code = "import sys, mcjpdal_gadget.cli, mcjpdal_gadget.server.listener; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_slice_leaves_while_the_next_arrives(server):
    split = len(STACK.lines) // 2 + 1
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(opening(STACK) + data(STACK.lines[:split]))
        first = read_reply(stream, until=lambda reply: len(reply.images) == 6)
        connection.sendall(data(STACK.lines[split:]) + CLOSE)
        second = read_reply(stream)
    assert nrmse([first.pixels()[0], second.pixels()[0]], [HEART, np.roll(HEART, 1, axis=2)]) < 0.04


def test_slices_that_take_turns_are_sent_once(server):
    lines = sorted(STACK.lines, key=lambda one: one.scan_counter)
    assert np.array_equal(server.ask(opening(STACK) + data(lines) + CLOSE).pixels(), server.ask(whole(STACK)).pixels())


def test_a_slice_wrongly_taken_as_complete_loses_no_data(server):
    scan = cartesian(limits={"phase": 3})
    early = [one for one in scan.lines if one.idx.phase < 3]
    early[-1].set_flag(ismrmrd.ACQ_LAST_IN_SLICE)
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(opening(scan) + data(early))
        first = read_reply(stream, until=lambda reply: len(reply.images) == 3)
        connection.sendall(data(scan.lines[len(early) :]) + CLOSE)
        second = read_reply(stream)
    assert nrmse(second.pixels(), server.ask(whole(SCAN)).pixels()) < 0.002
    assert second.images[0].image_series_index != first.images[0].image_series_index
    assert any(one.startswith("WARNING  More lines came") for one in second.texts)


@pytest.mark.parametrize("name", ["9_2_3_77", "77"])
def test_a_noise_scan_is_kept_for_the_scan_that_names_it(name, server):
    gains = np.array([[1], [5], [0.3], [2]])
    noise, lines = ([line(gains * one.data, one) for one in part] for part in (SCAN.noise, SCAN.lines))
    reply = server.ask(whole(Scan(SCAN.xml.replace("1_2_3_4", "9_2_3_77"), [], noise)))
    assert not reply.images and not reply.errors
    later = Scan(SCAN.xml, lines, []).replace("1_2_3_4", "9_2_3_78")
    assert nrmse(server.ask(whole(later)).pixels()[0], HEART) > 0.1
    naming_noise(later, name)
    assert nrmse(server.ask(whole(later)).pixels()[0], HEART) < 0.04


def test_scans_at_once_give_the_same_images(server):
    payloads = [whole(SCAN), whole(radial())] * 2
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(server.ask, payloads))
    for payload, reply in zip(payloads, replies, strict=True):
        assert nrmse(reply.pixels(), server.ask(payload).pixels(), fit_scale=False) < 0.002


def test_gadget_servers_agree_on_series_numbers_and_scale(tmp_path_factory):
    """As behind <distributed>: whitened data, no noise scan, one slice to each machine."""
    brightness, replies = {0: 1.0, 1: 0.4}, []
    for number, factor in brightness.items():
        scan = cartesian(280 * factor * HEART, 8, noise=2**0.5, counters={"slice": number}, limits={"slice": 2})
        with serving(tmp_path_factory.mktemp("worker"), "--gadget") as worker:
            replies.append(worker.ask(text(2, '<?xml version="1.0"?>') + text(3, scan.xml) + data(scan.lines) + CLOSE))
    assert [reply.images[0].image_series_index for reply in replies] == [1, 2]
    assert replies[1].pixels().mean() / replies[0].pixels().mean() == pytest.approx(0.4, rel=0.03)
    assert not any(reply.texts or reply.failures for reply in replies)


def test_saved_raw_data_replays_also_after_a_failure(tmp_path):
    folder = tmp_path / "raw"
    with serving(tmp_path, "--save-raw", folder) as server:
        expected = server.ask(whole(SCAN, quality="fast", pixels="float", intensity_scale=1)).pixels()
        (good,) = folder.iterdir()
        assert nrmse(recon(good, tmp_path), expected, fit_scale=False) < 1e-4
        for payload in whole(SCAN, nonsense=1), whole(SCAN)[:-1]:
            before = set(folder.iterdir())
            assert server.ask(payload, shut=True).errors
            (saved,) = set(folder.iterdir()) - before
            assert nrmse(recon(saved, tmp_path)[0], HEART) < 0.04
