"""Each fault is followed by a good scan on the same server, which runs under a memory cap."""

import struct
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from mcjpdal.phantom import beating_heart
from scans import HEART, Scan, cartesian, line, nrmse, stack
from talk import (
    CLOSE,
    PATIENCE,
    config_name,
    data,
    exchange,
    is_solving,
    opening,
    read_reply,
    serving,
    text,
    wait_until,
    whole,
)

SCAN = cartesian()
GOOD, START = whole(SCAN), opening(SCAN)
LONG = whole(cartesian(beating_heart((60, 128, 128)).images), quality="best")
MEMORY_CAP = ["sh", "-c", 'ulimit -d 3000000; exec "$@"', "sh"]  # kB


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server"), "--timeout", 3, prefix=MEMORY_CAP) as server:
        expected = server.ask(GOOD).pixels()
        assert nrmse(expected[0], HEART) < 0.04
        wait_until(lambda: not connections(server))
        yield server, expected, server.process.num_threads(), server.process.num_fds()


@pytest.fixture
def server(running):
    server, expected, threads, files = running
    yield server
    wait_until(lambda: not connections(server))
    assert np.array_equal(server.ask(GOOD).pixels(), expected)
    wait_until(lambda: server.process.num_threads() <= threads and server.process.num_fds() <= files, 30)
    assert "Traceback" not in server.log.read_text()


def connections(server):
    return [one for one in server.process.net_connections() if one.status != "LISTEN"]


@pytest.mark.parametrize("payload", [b"", CLOSE, config_name("query") + CLOSE], ids=["empty", "close", "config, close"])
def test_connections_without_a_scan(payload, server):
    reply = server.ask(payload, shut=True)
    assert reply.closed and not reply.errors


def test_an_array_message_is_passed_over(server):
    reply = server.ask(START + struct.pack("<4H2Q", 1030, 5, 1, 2, 3, 2) + bytes(4 * 6) + GOOD[len(START) :])
    assert not reply.errors and nrmse(reply.pixels()[0], HEART) < 0.04


def test_a_cut_at_any_byte(server):
    cuts = [*range(1, 45), *range(len(START) - 2, len(START) + 4), *np.linspace(50, len(GOOD) - 1, 60).astype(int)]
    for cut in cuts:
        reply = server.ask(GOOD[:cut], shut=True)
        assert "ended without a close" in reply.errors and not reply.images
        with server.connect() as connection:
            connection.sendall(GOOD[:cut])


def test_a_silent_client(server):
    with server.connect() as silent:
        silent.sendall(START)
        assert server.ask(GOOD).images
        assert "Nothing arrived for 3 s" in exchange(silent, b"").errors


def test_a_slow_client(server):
    with server.connect() as slow:
        for at in range(8):
            slow.sendall(GOOD[at : at + 1])
            time.sleep(0.5)
        assert len(exchange(slow, GOOD[8:]).images) == 6


def test_a_client_that_never_reads(server):
    large = cartesian(np.kron(HEART, np.ones((4, 4, 4))))
    with server.connect() as deaf:
        deaf.sendall(whole(large, method="zero-filled", pixels="complex", motion_fields=True))
        assert server.ask(GOOD).images
        wait_until(lambda: not connections(server))


def test_a_client_that_leaves_stops_the_solve(server):
    before = server.log.read_text().count("sent 60 frames")
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(LONG)
        read_reply(stream, until=is_solving)
    wait_until(lambda: "client left" in server.log.read_text().splitlines()[-1])
    assert server.log.read_text().count("sent 60 frames") == before


def test_a_worker_killed_while_solving(server):
    with server.connect() as connection, connection.makefile("rb") as stream:
        connection.sendall(LONG.replace(b'"best"', b'"fast"'))
        read_reply(stream, until=lambda reply: reply.texts)
        time.sleep(0.3)
        for worker in server.process.children():
            worker.kill()
        reply = read_reply(stream)
    assert len(reply.images) == 60 and not reply.errors


def test_a_worker_killed_while_idle(server):
    killed = server.process.children()
    for worker in killed:
        worker.kill()
    wait_until(lambda: len(set(server.process.children()) - set(killed)) == len(killed), 30)


def test_one_bad_slice_is_reported_and_the_others_are_delivered(server):
    scan = stack(3).change(lambda one: line(one.data * np.nan, one) if one.idx.slice == 1 else one)
    reply = server.ask(whole(scan))
    assert "slice 1: The readouts hold NaN" in reply.errors
    assert nrmse(reply.pixels(), [HEART, np.roll(HEART, 2, axis=2)]) < 0.08


def acquisition_head(**fields):
    head = line(np.ones((1, 1))).getHead()
    for name, value in fields.items():
        setattr(head, name, value)
    return struct.pack("<H", 1008) + bytes(head)


def with_frames(frames, scan):
    return whole(Scan(scan.xml, [*scan.lines, line(scan.lines[0].data, scan.lines[0], phase=frames - 1)], []))


REFUSED = {
    "Unknown message id 77": START + struct.pack("<H", 77),
    "before the MRD header": config_name("x") + data(SCAN.lines[:1]),
    "no imaging readouts": config_name("x") + text(3, SCAN.xml) + CLOSE,
    "second header": START + text(3, SCAN.xml),
    "needs raw data": START + struct.pack("<H", 1022),
    "JSON parameters": START + text(5, '{"parameters": '),
    "Unknown setting": START + text(5, '{"parameters": {"module": "os"}}'),
    "compressed": START + acquisition_head(flags=1 << 52),
    "bytes of XML or text": struct.pack("<HI", 3, 2**32 - 1),
    "levels of XML nesting": text(3, "<a>" * 100_000),
    "XML entities": text(3, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'),
    "pixels along one axis": text(3, SCAN.xml.replace("<y>40</y>", "<y>65535</y>")),
    "65535 coils": START + acquisition_head(active_channels=65535, number_of_samples=65535),
    "samples in a readout": START + acquisition_head(number_of_samples=65535),
    "bytes in one message": START + struct.pack("<H13Q", 1050, *[2**40] * 13),
    "no known type or size": START + struct.pack("<4HQ", 1030, 99, 1, 1, 1),
    "sizes that are too large": START + struct.pack("<H9Q", 1023, 1, 7, *[2**40] * 7),
    "65535 frames": with_frames(65535, SCAN),
    "pixels in all frames": with_frames(4000, cartesian().replace("<y>40</y>", "<y>4000</y>")),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(cause, server):
    reply = server.ask(REFUSED[cause])
    assert cause in reply.errors and not reply.images


def test_a_scan_too_large_for_the_memory(server):
    huge = cartesian().replace("<y>40</y>", "<y>2000</y>").replace("<y>200</y>", "<y>10000</y>")
    assert "Out of memory" in server.ask(with_frames(1300, huge)).errors


def test_too_many_connections(server):
    with ExitStack() as held:
        for _ in range(64):
            held.enter_context(server.connect())
        assert "limit of 64 open connections" in server.ask(GOOD).errors


@pytest.mark.parametrize("options", [[], ["--gadget"]])
def test_sigterm_ends_scans_with_an_error_and_leaves_no_process(options, tmp_path):
    with serving(tmp_path, *options) as server, server.connect() as solving, server.connect() as waiting:
        solving.sendall(LONG)
        waiting.sendall(START)
        wait_until(lambda: len(connections(server)) == 2 and server.process.num_threads() > 5)
        workers = server.process.children()
        server.process.terminate()
        assert all("shutting down" in exchange(connection, b"").errors for connection in (solving, waiting))
        assert server.process.wait(PATIENCE) == 0
    assert workers and not psutil.wait_procs(workers, PATIENCE)[1]
    with serving(tmp_path, *options, "--port", server.port) as again:
        assert nrmse(again.ask(GOOD).pixels()[0], HEART) < 0.04
