"""The error message of a gadget. It needs only the standard library, so that a broken install can send one too."""

import re
import struct

ERROR_ID = 8


def error_message(text: str) -> bytes:
    """Gadgetron logs it as a printf format, and may crash on a %. Doubled, it would reach the client doubled."""
    body = re.sub(r" ?%", " percent", re.sub(r"%(?=\w)", "% ", text)).encode(errors="replace")
    return struct.pack("<HQ", ERROR_ID, len(body)) + body
