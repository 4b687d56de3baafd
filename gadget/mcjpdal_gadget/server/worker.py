"""A worker process: it warms up, then does the tasks that the server sends it."""

import gc
import sys
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle

from mcjpdal.settings import InputError

from ..process import collect_garbage_as_usual, tune
from ..text import explain
from ..warm_up import warm_up
from .transfer import receive_large

REPORT_EVERY = 0.05  # seconds; each report wakes the server, which takes a core from the solve


def work(door: Connection) -> None:
    """Each job comes through the `door` as a pipe of its own."""
    for _ in warm_up():  # the default method first, and the rarer ones between scans
        while door.poll():
            _answer(door)
    gc.collect()
    gc.freeze()  # or a scan may wait for a pass through all of numba's objects
    collect_garbage_as_usual()
    while True:
        _answer(door)


def _answer(door: Connection) -> None:
    """Sends 0.0 to ask for the job, then fractions done, then the result or an InputError. Any reply cancels."""

    reported_at = 0.0

    def report(fraction: float) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at < REPORT_EVERY:
            return
        reported_at = time.monotonic()
        if door.poll():  # a much smaller job, which goes first
            _answer(door)
        if pipe.poll():
            raise CancelledError
        pipe.send(fraction)

    with Connection(recv_handle(door)) as pipe, suppress(EOFError, OSError):  # nobody waits for it any more
        pipe.send(0.0)
        try:
            pipe.send(receive_large(pipe)(report))
        except Exception as error:
            pipe.send(InputError(explain(error)))


if __name__ == "__main__":
    tune()
    with suppress(EOFError, ConnectionError):  # the server is gone
        work(Connection(int(sys.argv[1])))
