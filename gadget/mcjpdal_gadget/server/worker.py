"""A worker process: it warms up, then does the tasks that the server sends it."""

import gc
import select
import socket
import sys
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection

from mcjpdal.settings import InputError

from ..process import collect_garbage_as_usual, tune
from ..text import explain
from .transfer import receive_large

REPORT_EVERY = 0.05  # seconds; each report wakes the server, which takes a core from the solve


def main(descriptor: int) -> None:
    tune()
    with socket.socket(fileno=descriptor) as door:
        try:
            _work(door)
        except Exception as error:
            with suppress(OSError):  # the server is gone
                door.sendall(explain(error).encode(errors="replace"))
            sys.exit(1)


def _work(door: socket.socket) -> None:
    """Each job comes through the `door` as a pipe of its own."""
    from ..warm_up import warm_up  # here, so that a broken numba is told to the server

    for _ in warm_up():  # the default method first, and the rarer ones between scans
        while _has_job(door):
            _answer(door)
    gc.collect()
    gc.freeze()  # or a scan may wait for a pass through all of numba's objects
    collect_garbage_as_usual()
    while True:
        _answer(door)


def _has_job(door: socket.socket) -> bool:
    poll = select.poll()
    poll.register(door, select.POLLIN)
    return bool(poll.poll(0))


def _answer(door: socket.socket) -> None:
    """Sends 0.0 to ask for the job, then fractions done, then the result or an InputError. Any reply cancels."""

    reported_at = 0.0

    def report(fraction: float) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at < REPORT_EVERY:
            return
        reported_at = time.monotonic()
        if _has_job(door):  # a much smaller job, which goes first
            _answer(door)
        if pipe.poll():
            raise CancelledError
        pipe.send(fraction)

    _, descriptors, _, _ = socket.recv_fds(door, 1, 1)
    if not descriptors:  # the server is gone
        sys.exit()
    with Connection(descriptors[0]) as pipe, suppress(EOFError, OSError):  # nobody waits for it any more
        pipe.send(0.0)
        try:
            pipe.send(receive_large(pipe)(report))
        except Exception as error:
            pipe.send(InputError(explain(error)))
