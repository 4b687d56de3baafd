"""The gadget, and all that knows the `gadgetron` package.

Version 1.4.1 of that package spins at the end of a stream, cannot read empty arrays or buckets with waveforms,
takes an unknown message for the end of the scan, corrupts what it writes under numpy 2, and reports an
exception as success. So it does the handshake only, and we take over its socket.
"""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from .gadgetron.errors import error_message
from .process import defer_scipy_signal


def reconstruct(connection: Any) -> None:
    """Reconstruct the scan on a `gadgetron.external.Connection`, and send its images, or an error, back."""
    logging.getLogger("numba").setLevel(logging.WARNING)  # the package logs everything at DEBUG
    wrapper = connection.socket
    try:
        run = _session(wrapper.socket, connection.raw_bytes.config, connection.raw_bytes.header)
    except Exception as error:  # a broken install must reach the operator too
        logging.exception("mcjpdal cannot start")
        text = f"mcjpdal cannot start ({error}). Install it again, in the Python that Gadgetron runs."
        with suppress(OSError):
            wrapper.write(error_message(text))
        return
    wrapper.close = wrapper.socket.close  # else leaving the package's `with` block sends a second close message
    run()


def _session(socket: Any, config: bytes, header: bytes) -> Callable[[], None]:
    """The imports are here, so that their failure can be reported."""
    from .gadgetron.handshake import gadgetron_config
    from .gadgetron.storage import StorageServer
    from .mrd.wire import Id
    from .server.peer import Peer
    from .server.session import Service, Session

    if not ((handshake := gadgetron_config(config)) and handshake.stage):  # a stage never solves
        defer_scipy_signal()
        from .warm_up import warm_up

        next(warm_up())  # the usual kernels: now, while the scanner still acquires
    storage = StorageServer(os.environ.get("GADGETRON_STORAGE_ADDRESS", ""))
    session = Session(Peer(socket, is_gadgetron=True), Service(stage_noise=storage))
    return lambda: session.run([(Id.CONFIG, config), (Id.HEADER, header)])
