"""Whose turn it is, and when a solve stops. The solver is held at known points, so that only the order counts."""

import os
from multiprocessing import Pipe

import numpy as np
import psutil
import pytest

from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.server.transfer import receive_large, send_large
from scans import HEART, cartesian, nrmse
from talk import CLOSE, PATIENCE, exchange, gadget, one_core, serving, wait_until, whole

LONG_HEART = beating_heart((24, 40, 48)).images
SHORT, LONG = cartesian(), cartesian(LONG_HEART)

# Python runs this at its start. A long series then stays in the solver for as long as the file `held` exists.
HOLD = """
import sys, time
from pathlib import Path

if "serve" not in sys.orig_argv:
    from mcjpdal_gadget.schedule import solving

    held, solve = Path(__file__).with_name("held"), solving.solve_window

    kind = held.read_text()

    def hold(series, *others):
        *others, progress = others

        def report(fraction):
            if len(series.imaging) > 200 and not held.with_name("was held").exists():
                held.with_name("was held").touch()
                while held.exists():
                    time.sleep(0.02)
                    if kind == "reports":
                        progress(fraction)
            progress(fraction)

        return solve(series, *others, report)

    solving.solve_window = hold
"""


@pytest.fixture
def hold(tmp_path, monkeypatch):
    def start(kind):
        (tmp_path / "sitecustomize.py").write_text(HOLD)
        (tmp_path / "held").write_text(kind)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    return start


def send_long(connection, folder):
    (folder / "was held").unlink(missing_ok=True)
    connection.sendall(whole(LONG))
    wait_until((folder / "was held").exists)


def test_one_worker_serves_a_short_scan_within_a_long_one(hold, tmp_path):
    hold("reports")
    with serving(tmp_path, prefix=one_core()) as server:
        with server.connect() as leaving:
            send_long(leaving, tmp_path)
        with server.connect() as long, server.connect() as next_long:
            send_long(long, tmp_path)  # so the one before has stopped
            next_long.sendall(whole(LONG, method="zero-filled"))
            assert nrmse(server.ask(whole(SHORT)).pixels()[0], HEART) < 0.04
            assert "sent 24 frames" not in server.log.read_text() and len(server.process.children()) == 1
            (tmp_path / "held").unlink()
            assert nrmse(exchange(long, b"").pixels()[0], LONG_HEART) < 0.04
            assert len(exchange(next_long, b"").images) == 24


def test_the_server_stops_a_silent_step_when_its_client_has_gone(hold, tmp_path):
    hold("silent")
    with serving(tmp_path, prefix=one_core()) as server:
        with server.connect() as connection:
            send_long(connection, tmp_path)
            workers = server.process.children()
        assert not psutil.wait_procs(workers, PATIENCE)[1]
        assert server.ask(CLOSE).closed


def test_the_gadget_exits_in_a_silent_step_when_gadgetron_has_gone(hold, tmp_path):
    hold("silent")
    with gadget() as (connection, child):
        send_long(connection, tmp_path)
        connection.close()
        assert child.wait(PATIENCE) == 0


def test_a_job_leaves_the_message_behind_it():
    ours, theirs = Pipe()
    with ours, theirs:
        send_large(ours, [np.arange(1000), "job"])
        ours.send("cancel")
        numbers, word = receive_large(theirs)
        assert numbers.sum() == 499_500 and word == "job" and theirs.poll() and theirs.recv() == "cancel"
