"""Lines of N-Quads as pyoxigraph prints them, the form in which all parsed RDF reaches us."""

import re
from collections.abc import Iterable

import pyoxigraph

from rdflib_timetravel._ocdm.long_terms import LONG_TERM, LongTerms
from rdflib_timetravel._ocdm.terms import IRI_PATTERN, TAG_PATTERN, Quad, literal, unescape

_IRI = f"<({IRI_PATTERN})>"
_BLANK = r"(_:[^ ]++)"
_LINE = re.compile(
    rf"(?:{_IRI}|{_BLANK}) {_IRI} "
    rf'(?:{_IRI}|{_BLANK}|"((?:[^"\\]++|\\.)*+)"(?:\^\^{_IRI}|@({TAG_PATTERN}))?) '
    rf"(?:{_IRI} |{_BLANK} )?\."
)


def lines_of(content: bytes | str, syntax: pyoxigraph.RdfFormat, base: str | None = None) -> list[str]:
    """Parse RDF into lines, keeping lexical forms and blank node labels. Raises SyntaxError.

    IRIs are not checked here but in `read_line`, and only as far as N-Quads needs: real dumps are
    full of IRIs that break a finer point of RFC 3987.
    """
    long_terms = LongTerms(syntax)
    if len(content) > LONG_TERM:
        content = long_terms.shorten(content.encode() if isinstance(content, str) else content)
    return long_terms.restore(print_lines(pyoxigraph.parse(content, syntax, base_iri=base, lenient=True)))


def print_lines(quads: Iterable[pyoxigraph.Quad]) -> list[str]:
    """A line for each of pyoxigraph's quads. This is much quicker than reading their terms one by one."""
    printed = pyoxigraph.serialize(quads, format=pyoxigraph.RdfFormat.N_QUADS) or b""
    return printed.decode().split("\n")[:-1]


def cause_of(error: Exception) -> str:
    """A parser's complaint, without the position that it puts in front."""
    return re.sub(r"^Parser error [^:]*: ", "", error.msg if isinstance(error, SyntaxError) else str(error))[
        :300
    ]


def read_line(line: str) -> Quad:
    """The quad on one of those lines. Raises ValueError."""
    found = _LINE.fullmatch(line)
    if not found:
        if " <<( " in line or re.search(r'"@[\w-]+--(ltr|rtl) ', line):
            raise ValueError(f"RDF 1.2 terms are not supported: {line[:200]!r}")
        raise ValueError(f"a relative or malformed IRI or language tag in {line[:200]!r}")
    s, blank_s, p, o, blank_o, lexical, datatype, language, g, blank_g = found.groups()
    o = o or blank_o or literal(unescape(lexical), datatype, language)
    return s or blank_s, p, o, g or blank_g or ""
