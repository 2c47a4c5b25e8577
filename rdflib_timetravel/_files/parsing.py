"""Parsing documents into lines of N-Quads, whatever their names claim."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyoxigraph
from pyoxigraph import RdfFormat

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.decoding import encoding_of, to_utf8
from rdflib_timetravel._files.jsonld import Contexts, LocalContexts
from rdflib_timetravel._files.unpacking import FREE_EXPANSION, Document, extension_of
from rdflib_timetravel._ocdm.nquads import cause_of, lines_of, read_line
from rdflib_timetravel._ocdm.terms import Quad

# N-Quads covers N-Triples, and TriG covers Turtle.
_SYNTAXES = {
    **dict.fromkeys((".nq", ".nquads", ".nt", ".ntriples"), RdfFormat.N_QUADS),
    **dict.fromkeys((".trig", ".ttl", ".turtle", ".n3"), RdfFormat.TRIG),
    **dict.fromkeys((".json", ".jsonld"), RdfFormat.JSON_LD),
    **dict.fromkeys((".rdf", ".rdfs", ".owl", ".xml"), RdfFormat.RDF_XML),
}
_JSON_START = re.compile(rb'\s*(\[\s*)*(\{\s*["}]|\]\s*$)')
_XML_START = re.compile(rb"\s*<(\?xml|!|[\w:.-]+\s)")
_STATEMENT_START = re.compile(r"(\s|#.*\n)*+(@prefix\s|PREFIX\s.*<|(<\w+:[^\s>]*>|_:\S+)\s+<\w+:)")
_ENTITY = re.compile(rb"""<!ENTITY\s+([^\s"']+)\s+("[^"]*"|'[^']*')""")
_REFERENCE = re.compile(rb"&([^\s&;]+);")


class Parsed(NamedTuple):
    """One document's statements. A line is checked when it is read."""

    document: Document
    syntax: RdfFormat
    base: str | None
    lines: list[str]

    def quads(self, lines: Iterable[str] | None = None) -> list[Quad]:
        try:
            return [read_line(line) for line in (self.lines if lines is None else lines)]
        except ValueError as error:
            try:  # only the strict parser knows the line
                deque(pyoxigraph.parse(self.document.content, self.syntax, base_iri=self.base), 0)
            except SyntaxError as strict:
                raise _syntax_error(self.document.name, strict) from None
            raise SourceError(f"{self.document.name}: {error}") from None


class Parser:
    """Parses the documents of one source."""

    def __init__(self, contexts: LocalContexts = None) -> None:
        self._contexts = Contexts(contexts)

    def parse(self, document: Document, base: str | None) -> Parsed:
        content = to_utf8(document.name, document.content)
        errors = []
        for syntax in _candidates(document.extension, content):
            if syntax == RdfFormat.JSON_LD:
                content = self._contexts.inline(document.name, content)
            elif syntax == RdfFormat.RDF_XML:
                _check_entities(document.name, content)
            try:
                return Parsed(
                    document._replace(content=content), syntax, base, lines_of(content, syntax, base)
                )
            except SyntaxError as error:
                errors.append(error)
        raise _syntax_error(document.name, max(errors, key=lambda error: error.lineno or 0))


def rdf_among(name: str, documents: Iterable[Document]) -> Iterator[Document]:
    """The RDF among the documents at one path, of which there must be some."""
    found = False
    for document in documents:
        if document.named or is_rdf(document):
            found = True
            yield document
    if not found:
        raise SourceError(f"{name}: holds no RDF files ({', '.join(_SYNTAXES)})")


def is_rdf_name(name: str) -> bool:
    return extension_of(name) in _SYNTAXES


def is_rdf(document: Document) -> bool:
    """Whether to read a file found in a folder. RDF under a strange name is neither read nor dropped."""
    if is_rdf_name(document.name):
        return True
    start = document.content[:4096]
    try:
        text = start.decode(encoding_of(start), "ignore")
    except LookupError:
        return False
    if _STATEMENT_START.match(text):
        raise SourceError(
            f"{document.name}: looks like RDF but is not named as such; rename it or move it away"
        )
    return False


def _candidates(extension: str, content: bytes) -> list[RdfFormat]:
    if _JSON_START.match(content):
        return [RdfFormat.JSON_LD]
    if _XML_START.match(content):
        return [RdfFormat.RDF_XML]
    declared = _SYNTAXES.get(extension, RdfFormat.TRIG)
    return list(
        dict.fromkeys([declared, RdfFormat.TRIG, RdfFormat.N_QUADS] if content.strip() else [declared])
    )


def _check_entities(name: str, content: bytes) -> None:
    sizes: dict[bytes, int] = {}
    for entity, text in _ENTITY.findall(content):
        size = len(text) + sum(sizes.get(inner, 0) for inner in _REFERENCE.findall(text))
        sizes[entity] = min(size, 2**60)
    uses = Counter(_REFERENCE.findall(content)) if sizes else Counter[bytes]()
    if sum(size * (1 + uses[entity]) for entity, size in sizes.items()) > FREE_EXPANSION + 20 * len(content):
        raise SourceError(f"{name}: XML entities expand past the limit of 20 times the file's size")


def _syntax_error(name: str, error: SyntaxError) -> SourceError:
    cause = cause_of(error)
    if "No scheme found" in cause:
        cause = "an IRI is relative; make it absolute, or give a base"
    return SourceError(f"{name}, line {error.lineno}: {cause}" if error.lineno else f"{name}: {cause}")
