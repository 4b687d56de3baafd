"""What a connection's config message tells about Gadgetron."""

import re
from dataclasses import dataclass

# Gadgetron writes the <configuration> of an <external> anew: with this declaration, an element a line, and tabs.
_AS_GADGETRON_WRITES = re.compile(rb'<\?xml version="1\.0"\?>\n?(<configuration\b[^\r\n]*\n(\t*<[^\r\n]*\n)*)?')


@dataclass(frozen=True)
class GadgetronConfig:
    is_empty: bool  # as always behind <distributed>
    stage: str


def gadgetron_config(raw: bytes) -> GadgetronConfig | None:
    """None if it comes from another client. Those send JSON, a name, a whole chain, or text that ends in a NUL."""
    if not (match := _AS_GADGETRON_WRITES.fullmatch(raw)) or b"<stream" in raw:
        return None
    stage = re.search(rb'<configuration[^>]* stage="([^"]*)"', raw)
    return GadgetronConfig(not match[1], stage[1].decode(errors="replace") if stage else "")
