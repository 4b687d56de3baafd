"""What a stream does while the scanner acquires is not done again, and changes no pixel."""

import pickle
from multiprocessing import Pipe

import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcjpdal_gadget.commands.recon import sort_into_series
from mcjpdal_gadget.gridding.assemble import assemble
from mcjpdal_gadget.gridding.regridding import Placement, regridded
from mcjpdal_gadget.mrd.file import RawScan
from mcjpdal_gadget.mrd.header import Header
from mcjpdal_gadget.schedule import intake
from mcjpdal_gadget.server.transfer import receive_large, send_large
from mcjpdal_gadget.settings import ScanSettings
from scans import HEART, cartesian, fft, line, readouts_of, recon, white
from talk import CLOSE, data, exchange, opening, session, wait_until

WIDE = HEART.shape[1], 2 * HEART.shape[2]


def asymmetric(one):
    return line(one.data[:, 10:], one, center_sample=one.center_sample - 10)


def bipolar(one):
    return line(one.data[:, ::-1], one, ismrmrd.ACQ_IS_REVERSE) if one.scan_counter % 2 else one


def spiked(one):
    one.data[:, 9] += 30 * (one.scan_counter == 20)
    return one


@pytest.fixture
def transformed(monkeypatch):
    """Has an entry for each readout that is put on the grid."""
    calls, spread = [], Placement.spread
    monkeypatch.setattr(Placement, "spread", lambda *arguments: calls.append(None) or spread(*arguments))
    return calls


def series_of(scan, early):
    header, readouts = Header(scan.xml.encode()), readouts_of(scan)
    taking = intake.Intake(header)
    for readout in readouts[len(scan.noise) :] if early else ():
        taking.add(readout)
        while taking.has_work:
            taking.work(ScanSettings())
    return sort_into_series(header, RawScan(readouts=readouts))[0]


@given(st.integers(4, 30), st.integers(1, 30), st.booleans(), st.booleans())
def test_regridding_crops_the_profile(length, nx, is_reversed, is_conjugated):
    samples, nx = white(np.random.default_rng(length), 3, length), min(nx, length)
    whole = np.pad(samples[:, 1:-1][:, :: -1 if is_reversed else 1], [(0, 0), (2, 0)])
    profile = fft(whole if is_conjugated else whole.conj(), (-1,)).conj()
    expected = fft(profile[:, length // 2 - nx // 2 :][:, :nx], (-1,))
    result = regridded(samples, Placement(1, length - 1, 2, is_reversed, is_conjugated), length, nx)
    np.testing.assert_allclose(result.samples, expected, atol=1e-5)
    np.testing.assert_allclose(result.covariance, expected @ expected.conj().T, atol=1e-3)


@pytest.mark.parametrize("quirk", [lambda one: one, asymmetric, bipolar, spiked])
def test_a_worker_finds_the_work_done(quirk, transformed):
    scan = cartesian(coils=6, encoded=WIDE).change(quirk)
    late, sent = assemble(series_of(scan, False), ScanSettings()).scan, pickle.dumps(series_of(scan, True))
    transformed.clear()
    early = assemble(pickle.loads(sent), ScanSettings()).scan
    assert len(transformed) == len(scan.lines) % intake.AT_ONCE + (quirk is spiked)
    np.testing.assert_array_equal(early.kspace.samples, late.kspace.samples)
    np.testing.assert_array_equal(early.covariances, late.covariances)


def test_only_the_latest_results_are_kept(monkeypatch):
    scan = cartesian(coils=6, encoded=WIDE)
    monkeypatch.setattr(intake, "MOST_BYTES", 100_000)
    plain, worked = (len(pickle.dumps(series_of(scan, early))) for early in (False, True))
    assert 50_000 < worked - plain < 110_000


def test_a_stream_works_while_it_waits_and_gives_the_files_pixels(tmp_path, transformed):
    scan = cartesian(coils=6, encoded=WIDE)
    with session() as connection:
        connection.sendall(opening(scan, pixels="float", intensity_scale=1) + data(scan.lines[:64]))
        wait_until(lambda: len(transformed) == 64)
        reply = exchange(connection, data(scan.lines[64:]) + CLOSE)
    assert len(transformed) == len(scan.lines)
    np.testing.assert_array_equal(reply.pixels(), recon(scan, tmp_path))


def test_a_job_leaves_the_message_behind_it():
    ours, theirs = Pipe()
    with ours, theirs:
        send_large(ours, [np.arange(1000), "job"])
        ours.send("cancel")
        numbers, word = receive_large(theirs)
        assert numbers.sum() == 499_500 and word == "job" and theirs.poll() and theirs.recv() == "cancel"
