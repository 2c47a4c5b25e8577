"""Reading one ontology after another, with no work for the sections that an earlier one had."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from cachetools import LRUCache

from rdflib_timetravel._files.owl import functional, manchester, mapping, obo, owl_xml
from rdflib_timetravel._files.owl.mapping import Entity, Statements, statements_of
from rdflib_timetravel._files.owl.sections import Outline, Section
from rdflib_timetravel._files.syntaxes import OwlSyntax
from rdflib_timetravel._ocdm.terms import XSD

#: How many triples are remembered, over all files and versions.
MAX_REMEMBERED = 500_000

# No IRI may be two of a kind in OWL 2 DL.
_RIVAL_TYPES = [
    {mapping.CLASS, mapping.DATATYPE},
    {mapping.OBJECT_PROPERTY, mapping.DATA_PROPERTY, mapping.ANNOTATION_PROPERTY},
]
_RESERVED = tuple(f"<{namespace}" for namespace in mapping.STANDARD_PREFIXES.values())
_DATATYPES_BEYOND_OWL = {
    f"<{XSD}{name}>"
    for name in ("date", "time", "duration", "gYear", "gYearMonth", "gMonth", "gMonthDay", "gDay")
}


class Ontology(NamedTuple):
    #: Its triples in N-Triples, each once.
    lines: list[str]
    prefixes: Mapping[str, str]
    warnings: list[str]


class _ReadSection(NamedTuple):
    statements: Statements
    omissions: Sequence[str]


class OntologyReader:
    def __init__(self) -> None:
        self._remembered: LRUCache[tuple[OwlSyntax, str, str], _ReadSection] = LRUCache(MAX_REMEMBERED, _size)

    def read(self, text: str, syntax: OwlSyntax, base: str | None) -> Ontology:
        """Raises SyntaxError."""
        # A string may span lines, and must not change when the file is saved on another system.
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        outline = _outline(text, syntax, base)
        read = list(self._read_sections(syntax, outline.sections))
        statements = [section.statements for section in read]
        lines = chain(*[each.lines for each in statements], _implicit_declarations(statements))
        warnings = [*outline.warnings, *chain.from_iterable(section.omissions for section in read)]
        return Ontology(list(dict.fromkeys(lines)), outline.prefixes, warnings)

    def _read_sections(self, syntax: OwlSyntax, sections: list[Section]) -> Iterator[_ReadSection]:
        for number, section in enumerate(sections):
            key = (syntax, section.context, section.text)
            read = self._remembered.get(key)
            if read is None:
                try:
                    components, omissions = section.read(section.text)
                except SyntaxError as error:
                    if error.lineno:
                        error.lineno += sum(earlier.text.count("\n") for earlier in sections[:number])
                    raise
                read = _ReadSection(statements_of(components, is_header=number == 0), omissions)
                if _size(read) <= MAX_REMEMBERED:
                    self._remembered[key] = read
            yield read


def _size(section: _ReadSection) -> int:
    return 1 + len(section.statements.lines)


def _outline(text: str, syntax: OwlSyntax, base: str | None) -> Outline:
    match syntax:
        case OwlSyntax.FUNCTIONAL:
            return functional.outline(text)
        case OwlSyntax.MANCHESTER:
            return manchester.outline(text)
        case OwlSyntax.XML:
            return owl_xml.outline(text, base)
        case OwlSyntax.OBO:
            return obo.outline(text, base)


def _implicit_declarations(statements: list[Statements]) -> Iterator[str]:
    """Declare each entity that is used but not declared, as the OWL API does, since RDF needs its type."""
    declared = set[Entity]().union(*[each.declared for each in statements])
    undeclared = set[Entity]().union(*[each.used for each in statements]) - declared
    for term, entity_type in sorted(undeclared):
        if term.startswith(_RESERVED) and term not in _DATATYPES_BEYOND_OWL:
            continue
        rivals = next((types for types in _RIVAL_TYPES if entity_type in types), set())
        if not any(Entity(term, rival) in declared for rival in rivals):
            yield f"{term} {mapping.TYPE} {entity_type} ."
