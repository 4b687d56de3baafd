"""Text and XML from outside, however it was saved."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mcjpdal.settings import InputError

from . import limits

# The start of a text in each: a byte-order mark, or the first character of XML or JSON.
_WIDE = {
    encoding: tuple(first.encode(encoding) for first in "\ufeff<{")
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
}
_DECLARED = re.compile(r"""^(\s*<\?xml[^>]{0,80}encoding\s*=\s*["'])([\w.-]+)""")
# Controls, line breaks, what reverses a line, and what XML cannot hold. Joiners and wide spaces are part of names.
_NOT_TEXT = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff\ufffe\uffff]")


def decode(raw: bytes) -> str:
    """As UTF-16 or UTF-32 if it starts so, else as UTF-8, else in the declared encoding, else as Latin-1."""
    for encoding, starts in _WIDE.items():
        if raw.startswith(starts):  # with a terminator of one byte, or its last NULs taken for one
            return _trimmed((raw + bytes(-len(raw) % 4)).decode(encoding, "replace"))
    declared = _DECLARED.match(raw[:200].decode("latin-1"))
    for encoding in [
        "utf-8",
        *([declared[2]] if declared and not declared[2].lower().startswith("utf") else []),
        "cp1252",
    ]:
        with suppress(ValueError, LookupError):
            return _trimmed(raw.decode(encoding))
    return _trimmed(raw.decode("latin-1"))


def _trimmed(text: str) -> str:
    return text.lstrip("\ufeff").strip("\0").strip()


def as_utf8(xml: bytes) -> bytes:
    """With a declaration that says so. What is plain UTF-8 already stays as it is, byte for byte."""
    text = decode(xml).replace("\0", "")
    if (declared := _DECLARED.match(text)) and declared[2].lower() != "utf-8":
        text = _DECLARED.sub(r"\1UTF-8", text)
    return xml if xml.rstrip() == text.encode() else text.encode()


def parse_xml(text: str, what: str) -> Element:
    """The root element, with namespaces dropped."""
    limits.TEXT_BYTES.check(len(text))
    builder, parser, open_tags = TreeBuilder(), expat.ParserCreate(), []

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag.rpartition(":")[2])
        limits.XML_DEPTH.check(len(open_tags))
        builder.start(open_tags[-1], attributes)

    def refuse_entity(*_: object) -> None:
        raise InputError(f"The {what} declares XML entities, which are not allowed. Remove its DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: builder.end(open_tags.pop())
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"The {what} is not well-formed XML ({error}). Mend it, or export it again.") from None
    return builder.close()


def one_line(text: str) -> str:
    return _NOT_TEXT.sub(" ", text)


def explain(error: BaseException) -> str:
    """One line for the operator."""
    while isinstance(error, RuntimeError) and error.__cause__:  # sigpy wraps what its operators raise
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "Out of memory. Give mcjpdal more, or reconstruct fewer frames or coils at once."
    if isinstance(error, InputError | OSError):
        return one_line(str(error))
    return one_line(f"Internal error, {type(error).__name__}: {error}")
