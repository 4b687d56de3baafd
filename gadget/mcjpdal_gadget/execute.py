"""The gadget, and all that knows the `gadgetron` package.

Version 1.4.1 of that package spins at the end of a stream, cannot read empty arrays or buckets with waveforms,
takes an unknown message for the end of the scan, corrupts what it writes under numpy 2, and reports an
exception as success. So it does the handshake only, and we take over its socket.
"""

import logging
import os
import struct
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .server.session import Session

ERROR_ID = 8


def reconstruct(connection: Any) -> None:
    """Reconstruct the scan on a `gadgetron.external.Connection`, and send its images, or an error, back."""
    logging.getLogger("numba").setLevel(logging.WARNING)  # the package logs everything at DEBUG
    wrapper = connection.socket
    try:
        from .mrd.wire import Id

        session = _session(wrapper.socket, connection.raw_bytes.config)
    except Exception as error:  # a broken install must reach the operator too
        logging.exception("mcjpdal cannot start")
        text = f"mcjpdal cannot start ({error}). Install it again, in the Python that Gadgetron runs.".encode()
        with suppress(OSError):
            wrapper.write(struct.pack("<HQ", ERROR_ID, len(text)) + text)
        return
    wrapper.close = wrapper.socket.close  # else leaving the package's `with` block sends a second close message
    session.run([(Id.CONFIG, connection.raw_bytes.config), (Id.HEADER, connection.raw_bytes.header)])


def _session(socket: Any, raw_config: bytes) -> "Session":
    from .gadgetron.handshake import gadgetron_config
    from .server.archive import StorageServer
    from .server.peer import Peer
    from .server.session import Service, Session

    if not ((config := gadgetron_config(raw_config)) and config.stage):
        import_module(".schedule.solving", __package__)  # now, while the scanner still acquires
    storage = StorageServer(os.environ.get("GADGETRON_STORAGE_ADDRESS", ""))
    return Session(Peer(socket, is_gadgetron=True), Service(_solve, stage_noise=storage))


def _solve(*task: Any) -> Any:
    """A stage never solves, so it does without the solver's slow imports."""
    from .schedule.solving import reconstruct_series

    return reconstruct_series(*task)
