"""`python -m gadgetron PORT mcjpdal_gadget reconstruct`, around each fault of that package.

The recordings cover two more: d_acs_separate_ref_only has an empty array, and g_bucket_ecg has waveforms.
"""

import os

import pytest

from mcjpdal.phantom import beating_heart
from scans import HEART, cartesian, nrmse, stack
from talk import CLOSE, PATIENCE, data, exchange, gadget, opening, whole

SCAN = cartesian()


def play(payload, shut=False, **options):
    with gadget(**options) as (connection, child):
        reply = exchange(connection, payload, shut)
        child.wait(PATIENCE)
    assert not reply.texts, "text messages are illegal in Gadgetron"
    return reply


def test_images_are_written_whole_and_closed_once():
    reply = play(whole(SCAN, pixels="float"), shut=True)
    assert not reply.failures and nrmse(reply.pixels()[0], HEART) < 0.04
    assert [image.physiology_time_stamp[0] for image in reply.images] == [8, 24, 40, 56, 72, 88]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (whole(SCAN)[:-2], "ended without a close"),
        (whole(SCAN)[:-100], "ended without a close"),
        (opening(SCAN) + b"\x39\x30" + data(SCAN.lines) + CLOSE, "Unknown message id 12345"),
        (whole(SCAN, iterations=20), "Unknown setting 'iterations'"),
        (whole(SCAN, method="magic"), "mc-jpdal, jpdal, paper"),
        (whole(cartesian(trajectory="epi")), "EPI"),
    ],
    ids=["cut between messages", "cut in a message", "unknown id", "unknown setting", "bad value", "exception"],
)
def test_a_failure_never_looks_like_success(payload, cause):
    reply = play(payload, shut=True)
    assert cause in reply.failures[0] and not reply.images


def test_a_broken_install_is_reported(tmp_path, monkeypatch):
    (tmp_path / "pywt.py").write_text("raise ImportError('pywt is 100% broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    reply = play(opening(SCAN)[: -len(data(SCAN.noise))])
    assert "pywt is 100 percent broken" in reply.failures[0]


@pytest.mark.parametrize("end", [-100, None], ids=["while sending", "while solving"])
def test_it_exits_when_gadgetron_goes_away(end, tmp_path):
    long_scan = whole(stack(4, beating_heart((40, 96, 96)).images), quality="best")
    with (tmp_path / "log").open("w") as log, gadget(stderr=log) as (connection, child):
        connection.sendall(long_scan[:end])
        connection.close()
        child.wait(PATIENCE)
    assert "slice 3: sent" not in (tmp_path / "log").read_text()
