"""The other end of a connection: reads that cannot hang, writes that cannot block, and what it may be told."""

import logging
import math
import socket
import time
from collections.abc import Iterable
from contextlib import suppress
from multiprocessing.connection import wait
from queue import SimpleQueue
from threading import Event, Thread

from mcjpdal.settings import InputError

from ..gadgetron.error_image import error_image
from ..gadgetron.errors import error_message
from ..mrd.wire import CLOSE, Id, image_message, text_message

log = logging.getLogger(__name__)

TICK = 0.1  # seconds between looks at the clock and at the stop flag
LINGER, PROBE_EVERY = 2.0, 0.3
_URGENT = b""  # in the outbox, stands for one out-of-band byte


class PeerLeft(ConnectionError):
    def __init__(self) -> None:
        super().__init__("The client left before it had its images.")


class Peer:
    """`is_gadgetron`: text messages are illegal, and an error stops the scan, so errors wait for the close.

    `is_worker`: that Gadgetron may serve a `<distributed>` one, which cannot read the errors that it passes on.
    """

    def __init__(
        self, connection: socket.socket, is_gadgetron: bool, timeout: float = math.inf, stopping: Event | None = None
    ) -> None:
        connection.settimeout(TICK)
        self.is_gadgetron, self.is_worker, self.timeout = is_gadgetron, False, timeout
        self._socket, self._stopping = connection, stopping or Event()
        self._active_at, self._probed_at = time.monotonic(), -math.inf
        self._has_left = self._has_ended = False
        self._errors: list[str] = []
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._writer = Thread(target=self._write, daemon=True)
        self._writer.start()

    def receive(self, most: int) -> bytes:
        while True:
            self._check()
            try:
                data = self._socket.recv(most)
            except TimeoutError:
                if self._silence() > self.timeout:
                    raise InputError(f"Nothing arrived for {self.timeout:g} s. Send the scan again.") from None
            except OSError:
                raise PeerLeft from None
            else:
                self._active_at = time.monotonic()
                return data

    def watch(self) -> None:
        """Raise if nobody waits for images any more. Call it after the peer's close message."""
        self._check()
        if self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise PeerLeft
        if not self._has_ended and wait([self._socket], 0):
            self._has_ended = not self.receive(1 << 16)
            if self._has_ended and self.is_gadgetron:
                self.send(_URGENT)  # only once: a second would turn the first into data
        # It has left, or only shut its sending side. Only a write tells which: it resets a closed socket.
        if self._has_ended and not self.is_gadgetron and time.monotonic() - self._probed_at > PROBE_EVERY:
            self._probed_at = time.monotonic()
            self.send(_log_message(logging.INFO, "Reconstructing."))

    def send(self, message: bytes) -> None:
        self._outbox.put(message)

    def tell(self, level: int, text: str) -> None:
        log.log(level, "%s", text)
        if not self.is_gadgetron:
            self.send(_log_message(max(level, logging.INFO), text))
        elif level >= logging.ERROR:
            self._errors.append(text)

    def hear_out(self, unread: Iterable[object]) -> None:
        """Gadgetron may crash on an error that comes while it writes, and its front does if a worker ends early."""
        patience = self.timeout if self.is_worker else min(self.timeout, LINGER)
        timeout, self.timeout, start = self.timeout, patience, time.monotonic()
        with suppress(Exception):
            for _ in unread:
                if not self.is_worker and time.monotonic() - start > LINGER:  # a long scan: tell the operator now
                    break
        self.timeout = timeout
        if self._errors:
            time.sleep(2 * TICK)  # writing its close message counts too

    def close(self, drain: bool) -> None:
        """Send the final close. Unread input would reset the connection under it, so `drain` discards that."""
        if self._errors:
            text = f"mcjpdal: {' '.join(dict.fromkeys(self._errors))}"
            if self.is_worker:
                self.send(image_message(error_image(text)))
            self.send(error_message(text))
        self.send(CLOSE)
        self._outbox.put(None)
        self._active_at = start = time.monotonic()
        with suppress(OSError):
            while drain and time.monotonic() - start < self._patience():
                with suppress(TimeoutError):
                    drain = bool(self._socket.recv(1 << 20))
                    self._active_at = time.monotonic()
                drain = drain and self._silence() < LINGER
        self._writer.join()
        self._socket.close()

    def _check(self) -> None:
        if self._stopping.is_set():
            raise InputError("The server is shutting down. Send the scan again when it is back.")
        if self._has_left:
            raise PeerLeft

    def _patience(self) -> float:
        return LINGER if self._stopping.is_set() else self.timeout

    def _silence(self) -> float:
        return time.monotonic() - self._active_at

    def _write(self) -> None:
        try:
            while (message := self._outbox.get()) is not None:
                self._send_all(message or b"\0", 0 if message else socket.MSG_OOB)
            self._socket.shutdown(socket.SHUT_WR)
        except OSError:
            self._has_left = True

    def _send_all(self, message: bytes, flags: int) -> None:
        rest, self._active_at = memoryview(message), time.monotonic()
        while rest:
            try:
                rest = rest[self._socket.send(rest, flags) :]
                self._active_at = time.monotonic()
            except TimeoutError:
                if self._silence() > self._patience():
                    raise


def _log_message(level: int, text: str) -> bytes:
    return text_message(Id.TEXT, f"{logging.getLevelName(level):8} {text}\0".encode())
