"""Turning a document's bytes into UTF-8, by what the document itself declares."""

import codecs
import re

from rdflib_timetravel._errors import SourceError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_XML_DECLARATION = re.compile(rb"""<\?xml\s[^>]{0,100}?encoding\s*=\s*["']([\w.-]+)["'][^>]{0,100}>""")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:2]:  # RDF starts with ASCII, so this is UTF-16 with no mark
        return "utf-16-le" if content[0] else "utf-16-be"
    declared = _XML_DECLARATION.match(content)
    return declared[1].decode() if declared else "utf-8"


def to_utf8(name: str, content: bytes) -> bytes:
    """The content as UTF-8 with no byte-order mark and no declaration of an encoding."""
    encoding = encoding_of(content)
    if encoding != "utf-8" or not content.isascii():
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise SourceError(
                f"{name}, line {line}: not valid {encoding.upper()}; save the file as UTF-8"
            ) from None
        except LookupError:
            raise SourceError(f"{name}: declares the unknown encoding {encoding!r}") from None
        if encoding != "utf-8":
            content = text.encode()
    declared = _XML_DECLARATION.match(content)
    return b'<?xml version="1.0"?>' + content[declared.end() :] if declared else content
