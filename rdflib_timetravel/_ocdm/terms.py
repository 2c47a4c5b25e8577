"""RDF terms as plain strings, which hash and compare many times faster than rdflib's.

An IRI is itself, a blank node is `_:label`, and a literal is its lexical form, unescaped, between
quotes, then `@tag` in lower case or `^^datatype`. An xsd:string is written as a plain literal.
The default graph is the empty string.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

from rdflib import BNode, Literal, URIRef
from rdflib.term import Node

from rdflib_timetravel._errors import UsageError

Term: TypeAlias = str
Quad: TypeAlias = tuple[Term, Term, Term, Term]

DEFAULT_GRAPH: Term = ""
XSD = "http://www.w3.org/2001/XMLSchema#"
XSD_STRING = XSD + "string"

#: An absolute IRI that N-Triples and SPARQL can hold between angle brackets, with no escapes.
IRI_PATTERN = r'[A-Za-z][A-Za-z0-9+.\-]*+:[^\x00-\x20<>"{}|^`\\]*+'
TAG_PATTERN = r"[A-Za-z]++(?:-[A-Za-z0-9]++)*+"

_IRI = re.compile(IRI_PATTERN)
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_ESCAPE = re.compile(r"\\(u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8}|.)", re.DOTALL)
_UNESCAPED = {"t": "\t", "b": "\b", "n": "\n", "r": "\r", "f": "\f", '"': '"', "'": "'", "\\": "\\"}
# SPARQL parsers may expand \uXXXX before anything else, so a backslash never stands before a "u".
_NEEDS_ESCAPE = re.compile(r'\\[uU]|["\\\x00-\x1f\x7f\x85\u2028\u2029]')
_ESCAPED = {
    **{text: "\\" + letter for letter, text in _UNESCAPED.items()},
    "\\u": "\\\\\\U00000075",
    "\\U": "\\\\\\U00000055",
}


def literal(lexical: str, datatype: str | None = None, language: str | None = None) -> Term:
    """The term for a literal."""
    if language:
        return f'"{lexical}"@{language.lower()}'
    if datatype and datatype != XSD_STRING:
        return f'"{lexical}"^^{datatype}'
    return f'"{lexical}"'


def split_literal(term: Term) -> tuple[str, str, str]:
    """A literal's lexical form, datatype and language; the last two may be empty."""
    lexical, _, suffix = term[1:].rpartition('"')
    return (lexical, suffix[2:], "") if suffix.startswith("^") else (lexical, "", suffix[1:])


def text_of(term: Term) -> str:
    """A literal's lexical form, or any other term as it is."""
    return term[1 : term.rindex('"')] if is_literal(term) else term


def is_literal(term: Term) -> bool:
    return term.startswith('"')


def is_blank(term: Term) -> bool:
    return term.startswith("_:")


def has_blank(quad: Quad) -> bool:
    return quad[0].startswith("_:") or quad[2].startswith("_:") or quad[3].startswith("_:")


def by_subject(quads: Iterable[Quad]) -> defaultdict[Term, set[Quad]]:
    grouped: defaultdict[Term, set[Quad]] = defaultdict(set)
    for quad in quads:
        subject, _, _, _ = quad
        grouped[subject].add(quad)
    return grouped


def is_iri(term: Term) -> bool:
    return not term.startswith(('"', "_:"))


def is_typed(term: Term) -> bool:
    """Whether this is a literal that a store may respell: one that is not a string."""
    return term.startswith('"') and term.startswith("^", term.rindex('"') + 1)


def is_writable(iri: str) -> bool:
    """Whether the IRI is absolute and can stand between angle brackets."""
    return _IRI.fullmatch(iri) is not None


def iri_argument(role: str, value: object) -> Term:
    """An IRI that the user gave as text or as a URIRef."""
    if isinstance(value, str) and not isinstance(value, Literal | BNode) and _SCHEME.match(value):
        return str(value)
    raise UsageError(f"the {role} must be an absolute IRI, without angle brackets, not {value!r}")


def optional_iri(role: str, value: object) -> Term | None:
    """An IRI that the user gave for us to write, if any."""
    if value is not None and not (isinstance(value, str) and is_writable(value)):
        raise UsageError(f"the {role} must be an absolute IRI, not {value!r}")
    return None if value is None else str(value)


def from_node(node: Node) -> Term:
    """The term for an rdflib node."""
    # Most nodes are IRIs, and `isinstance` is slow on rdflib's abstract classes.
    if type(node) is URIRef and node[:1].isalpha():
        return str(node)
    if isinstance(node, Literal):
        datatype = node.datatype and str(node.datatype).replace('"', "%22")
        return literal(str(node), datatype, node.language)
    if isinstance(node, BNode):
        return f"_:{node}"
    if isinstance(node, URIRef):
        # An IRI that begins like another kind of term must not be taken for one.
        return str(node) if node and is_iri(str(node)) else f"<{node}>"
    raise UsageError(f"{node!r} is not an RDF term: use rdflib's URIRef, BNode or Literal")


def to_node(term: Term) -> URIRef | BNode | Literal:
    """The node that rdflib's parsers would make for a term."""
    # This runs for every term of every answer, so `is_literal` and `is_blank` are written out.
    if term.startswith('"'):
        lexical, datatype, language = split_literal(term)
        try:
            return Literal(lexical, language or None, datatype or None)
        except ValueError:  # rdflib reads a duration such as -P1Y1D, and then cannot spell it.
            return Literal(lexical, language or None, datatype or None, normalize=False)
    if term.startswith("_:"):
        return BNode(term[2:])
    return URIRef(term)


def _expand(escape: re.Match[str]) -> str:
    code = escape[1]
    if len(code) > 1:
        return chr(int(code[1:], 16))
    if code not in _UNESCAPED:
        raise ValueError(f"unknown escape \\{code}")
    return _UNESCAPED[code]


def unescape(text: str) -> str:
    """Expand the escapes of an N-Triples string. Raises ValueError."""
    if "\\" not in text:
        return text
    expanded = _ESCAPE.sub(_expand, text)
    if "\\u" in text:  # Java writers spell a character beyond U+FFFF as two escapes
        return expanded.encode("utf-16", "surrogatepass").decode("utf-16")
    return expanded


def quote(text: str) -> str:
    """Text as a string that means the same in N-Triples and in SPARQL."""
    escaped = _NEEDS_ESCAPE.sub(lambda found: _ESCAPED.get(found[0]) or f"\\U{ord(found[0]):08X}", text)
    return f'"{escaped}"'


def spell(term: Term) -> str:
    """A term in the syntax that N-Triples and SPARQL share."""
    if is_blank(term):
        return term
    if is_literal(term):
        lexical, datatype, language = split_literal(term)
        return quote(lexical) + (f"^^{spell(datatype)}" if datatype else language and f"@{language}")
    if not is_writable(term):
        raise UsageError(f"{term!r} is not a valid absolute IRI")
    return f"<{term}>"


def spell_quad(quad: Quad) -> str:
    """A quad as a line of N-Quads, without the line break."""
    return " ".join([spell(term) for term in quad if term]) + " ."
