"""`mcjpdal serve`: a thread for each connection, and warm worker processes for the solving."""

import errno
import logging
import os
import select
import signal
import socket
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Event, Thread

from mcjpdal.settings import InputError

from .. import limits
from ..settings import ScanSettings
from ..text import explain

log = logging.getLogger(__name__)

GOODBYE_SECONDS = 8  # within the 10 s that `docker stop` allows


def serve(
    host: str,
    port: int,
    for_gadgetron: bool,
    settings: ScanSettings,
    raw_folder: Path | None,
    noise_folder: Path | None,
    timeout: float,
) -> None:
    """Until SIGTERM or SIGINT."""
    if sys.platform == "win32" or not (hasattr(select, "poll") and hasattr(socket, "send_fds")):
        raise InputError("The server cannot run on Windows. Run it on Linux or macOS, in WSL, or as its Docker image.")
    stopping = Event()
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: stopping.set())
    if raw_folder:
        raw_folder.mkdir(parents=True, exist_ok=True)
        if not os.access(raw_folder, os.W_OK):
            raise InputError(f"Cannot write in {raw_folder}. Choose another folder for --save-raw.")
    listeners = _listen(host, port)

    # A scanner may wait only a second for the port, so the slow imports come after it is open.
    from .archive import NoiseFolder, NoiseStore
    from .peer import TICK, Peer
    from .session import Service, Session
    from .workers import Workers

    def converse(connection: socket.socket, open_connections: int) -> None:
        peer = Peer(connection, for_gadgetron, timeout, stopping)
        if open_connections < limits.CONNECTIONS.most:
            return Session(peer, service).run()
        peer.tell(
            logging.ERROR, f"The limit of {limits.CONNECTIONS.most} open connections is reached. Try again later."
        )
        peer.close(drain=open_connections < 2 * limits.CONNECTIONS.most)

    workers, threads = Workers(), list[Thread]()
    service = Service(workers, settings, raw_folder, NoiseFolder(noise_folder) if noise_folder else NoiseStore())
    try:
        with ExitStack() as open_ports:
            for listener in listeners:
                open_ports.enter_context(listener).settimeout(TICK)
            while not stopping.is_set():
                try:
                    workers.revive()
                    for listener in select.select(listeners, [], [], TICK)[0]:
                        connection, _ = listener.accept()
                        threads = [thread for thread in threads if thread.is_alive()]
                        threads.append(Thread(target=converse, args=(connection, len(threads)), daemon=True))
                        threads[-1].start()
                except TimeoutError:
                    continue
                except (OSError, RuntimeError, MemoryError) as error:  # out of files or threads, for now
                    log.error("Cannot take a connection. %s", explain(error))
                    time.sleep(TICK)
        deadline = time.monotonic() + GOODBYE_SECONDS
        for thread in filter(Thread.is_alive, threads):
            thread.join(max(deadline - time.monotonic(), 0))
    finally:
        workers.stop()


def _listen(host: str, port: int) -> list[socket.socket]:
    """A client that asks for `localhost` may try only one of the two loopback addresses."""
    listeners: list[socket.socket] = []
    for address in ("127.0.0.1", "::1") if host.lower() == "localhost" else (host,):
        try:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            listeners.append(socket.create_server((address, port), family=family))
            port = listeners[0].getsockname()[1]
        except (OSError, OverflowError) as error:
            if not listeners or getattr(error, "errno", None) == errno.EADDRINUSE:  # else the machine has no IPv6
                raise InputError(
                    f"Cannot listen on {address}, port {port} ({error}). Choose another --host or --port."
                ) from None
    log.info("Listening on %s, port %d", " and ".join(one.getsockname()[0] for one in listeners), port)
    return listeners
