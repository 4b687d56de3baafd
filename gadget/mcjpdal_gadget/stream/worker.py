"""A worker process: it warms up, then solves the series that the server sends it, one at a time."""

import sys
from concurrent.futures import CancelledError
from contextlib import suppress
from multiprocessing.connection import Connection

from mcjpdal.settings import InputError

from ..pipeline import reconstruct_series
from ..text import explain
from ..warm_up import warm_up


def work(pipe: Connection) -> None:
    """Sends fractions done, then the frames or an InputError. `None` from the server cancels."""

    def report(fraction: float) -> None:
        if pipe.poll():
            raise CancelledError
        pipe.send(fraction)

    def answer() -> None:
        if job := pipe.recv():
            try:
                pipe.send(reconstruct_series(job[0], job[1], report))
            except Exception as error:
                pipe.send(InputError(explain(error)))

    steps = warm_up()
    next(steps)
    pipe.send("ready")
    for _ in steps:  # the rarer methods, between scans
        while pipe.poll():
            answer()
    while True:
        answer()


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):  # the server is gone
        work(Connection(int(sys.argv[1])))
