"""An ontology's text in sections that can be read one by one, so that a new version costs only what changed."""

import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import pyhornedowl
from pyhornedowl.model import AnnotatedComponent

#: How many frames or axioms a section has on average.
SECTION_SIZE = 32
#: py-horned-owl recurses without a limit, and a stack that overflows in Rust ends the process.
MAX_NESTING = 100

STRING = r'"(?:[^"\\]++|\\.)*+"'
FULL_IRI = r"<[^<>\s]*+>"
COMMENT = r"#[^\n]*+"

_POSITION = re.compile(r"line_col: \w+\(\((\d+), (\d+)\)")
_INVALID = re.compile(r'ValidityError\("((?:[^"\\]|\\.)*)"(?:, ByteSpan\((\d+)\.\.(\d+)\))?')
_SHOWN_LENGTH = 200


class Axioms(NamedTuple):
    """What a section holds, and a sentence on each thing in it that had to be left out."""

    components: Sequence[AnnotatedComponent]
    omissions: Sequence[str] = ()


class Section(NamedTuple):
    text: str
    #: All else in the file that the meaning of the text depends on, such as the prefixes.
    context: str
    #: Takes the text. Raises SyntaxError, with a line that is counted from the start of the text.
    read: Callable[[str], Axioms]


class Outline(NamedTuple):
    """A file whose sections have been found. The first is the header, and together they have all its lines."""

    sections: list[Section]
    prefixes: Mapping[str, str]
    warnings: Sequence[str] = ()


def split_before(keywords: str, text: str) -> list[str]:
    """Cut functional or Manchester syntax before each line that starts with a keyword, outside strings.

    The first piece is what comes before any such line, and may be empty.
    """
    piece = rf'(?:[^"<#\n]++|{STRING}|{FULL_IRI}|{COMMENT}|["<]|\n(?![ \t]*+(?:{keywords})))++\n?|\n'
    pieces = re.findall(piece, text, re.DOTALL)
    if not pieces or re.match(rf"[ \t]*+(?:{keywords})", text):
        pieces.insert(0, "")
    return pieces


def grouped(pieces: Iterable[str]) -> Iterator[str]:
    """Join pieces into sections. A piece's own content decides whether it ends one, so an edit moves no other cut."""
    group = []
    for piece in pieces:
        group.append(piece)
        if zlib.crc32(piece.encode()) % SECTION_SIZE == 0:
            yield "".join(group)
            group = []
    if group:
        yield "".join(group)


def parse(text: str, syntax: Literal["ofn", "omn"]) -> pyhornedowl.PyIndexedOntology:
    """Have py-horned-owl parse some text. It follows no import. Raises SyntaxError."""
    try:
        return pyhornedowl.open_ontology_from_string(text, syntax)
    except ValueError as error:
        raise _explained(str(error), text) from None
    except BaseException as error:
        # A panic in Rust arrives as a class that is no Exception and cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise SyntaxError(f"py-horned-owl cannot read it: {error}") from None


def error_at(line: int, cause: str) -> SyntaxError:
    return SyntaxError(cause, (None, line, None, None))


def too_deep(text: str, position: int) -> SyntaxError:
    line = text.count("\n", 0, position) + 1
    return error_at(line, f"an expression nests deeper than the limit of {MAX_NESTING}")


def shown(text: str) -> str:
    """Some of a file's text for a message, on one line."""
    words = " ".join(text.split())
    return words if len(words) <= _SHOWN_LENGTH else words[:_SHOWN_LENGTH] + "..."


def _explained(report: str, text: str) -> SyntaxError:
    """An error for people, from py-horned-owl's dump of its own."""
    if invalid := _INVALID.search(report):
        if invalid[2] is None:
            return SyntaxError(invalid[1])
        content = text.encode()
        start, end = int(invalid[2]), int(invalid[3])
        culprit = shown(content[start:end].decode(errors="ignore"))
        return error_at(content.count(b"\n", 0, start) + 1, f"{invalid[1]}: {culprit}")
    if position := _POSITION.search(report):
        line, column = int(position[1]), int(position[2])
        rest = text.split("\n")[line - 1][column - 1 :]
        if not rest.strip():
            return error_at(line, "it ends in the middle of something; is it cut off?")
        return error_at(line, f"unexpected {shown(rest)!r}")
    return SyntaxError(shown(report))
