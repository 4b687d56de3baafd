"""Text and XML from outside, however it was saved."""

import codecs
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from mcjpdal.settings import InputError

from . import limits


def decode(raw: bytes) -> str:
    """By the byte-order mark, else as UTF-8, else in the declared encoding, else as Latin-1."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace").strip("\0").strip()
    declared = re.match(rb"\s*<\?xml[^>]{0,80}encoding=[\"']([\w.-]+)", raw)
    for encoding in ["utf-8-sig", *([declared[1].decode()] if declared else []), "cp1252"]:
        try:
            return raw.decode(encoding).strip("\0").strip()
        except (ValueError, LookupError):
            continue
    return raw.decode("latin-1").strip("\0").strip()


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
    return "".join(character if character.isprintable() else " " for character in text)


def explain(error: BaseException) -> str:
    """One line for the operator."""
    while isinstance(error, RuntimeError) and error.__cause__:  # sigpy wraps what its operators raise
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "Out of memory. Give mcjpdal more, or reconstruct fewer frames or coils at once."
    if isinstance(error, InputError | OSError):
        return one_line(str(error))
    return one_line(f"Internal error, {type(error).__name__}: {error}")
