"""A large object through a pipe, piece by piece. Whole, it would be copied four times, while the other end waits."""

import io
import pickle
from multiprocessing.connection import Connection
from typing import Any


def send_large(pipe: Connection, value: Any) -> None:
    with open(pipe.fileno(), "wb", closefd=False) as stream:
        pickle.dump(value, stream, protocol=5)


def receive_large(pipe: Connection) -> Any:
    # A buffer of one byte cannot swallow the message that follows.
    with io.BufferedReader(io.FileIO(pipe.fileno(), closefd=False), buffer_size=1) as stream:
        return pickle.load(stream)
