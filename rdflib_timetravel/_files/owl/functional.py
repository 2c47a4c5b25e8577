"""OWL's functional syntax, which py-horned-owl parses."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

from rdflib_timetravel._files.owl import sections
from rdflib_timetravel._files.owl.mapping import STANDARD_PREFIXES
from rdflib_timetravel._files.owl.sections import COMMENT, FULL_IRI, STRING, Axioms, Outline, Section

# The commonest axioms. None of these words can stand inside another axiom, so a section may begin at any.
_AXIOM_START = (
    r"(?:Declaration|AnnotationAssertion|SubClassOf|EquivalentClasses|DisjointClasses|SubObjectPropertyOf"
    r"|ClassAssertion|ObjectPropertyAssertion|DataPropertyAssertion)\("
)
_PREFIX_DECLARATIONS = re.compile(rf"(?:\s++|{COMMENT}|Prefix\s*\([^()<]*+{FULL_IRI}\s*\))*+")
_BRACKET = re.compile(
    rf"{STRING}|{FULL_IRI}|{COMMENT}|(?P<opening>\w*+\s*+\()|(?P<closing>\))|\w++", re.DOTALL
)
# Axioms that py-horned-owl may have no place for, though OWL allows them or the OWL API writes them.
_MAY_BE_UNSUPPORTED = re.compile(
    r"^InverseObjectProperties.*ObjectInverseOf|^DescriptionGraph|DataPropertyAtom"
    r"|Data(Some|All)ValuesFrom|DatatypeRestriction"
    r"|(IntersectionOf|UnionOf|Classes|Properties|Individuals?)\(\s*[^\s()]+\s*\)",
    re.DOTALL,
)


def outline(text: str) -> Outline:
    header, *pieces = sections.split_before(_AXIOM_START, text)
    prefixes = _prefixes(header)
    if not pieces:
        return Outline([Section(header, "whole", read_document)], prefixes)
    opening = _declarations(prefixes) + "Ontology("
    found = [Section(header, "header", partial(_read_between, "", "\n)"))]
    for group in sections.grouped(pieces[:-1]):
        found.append(Section(group, opening, partial(_read_between, opening, "\n)")))
    # The last piece has the bracket that closes the ontology, which is how a file that is cut off is noticed.
    found.append(Section(pieces[-1], f"last {opening}", partial(_read_between, opening, "")))
    return Outline(found, prefixes)


def read_document(text: str) -> Axioms:
    """The axioms of a whole ontology. Raises SyntaxError."""
    document = _declarations(STANDARD_PREFIXES) + text
    _check_nesting(document)
    try:
        return Axioms(sections.parse(document, "ofn").get_components())
    except SyntaxError:
        document, omissions = _without_unsupported(document)
        if not omissions:
            raise
    return Axioms(sections.parse(document, "ofn").get_components(), omissions)


def _read_between(opening: str, closing: str, text: str) -> Axioms:
    return read_document(opening + text + closing)


def _prefixes(text: str) -> dict[str, str]:
    ontology = sections.parse(_prologue(text) + "\nOntology()", "ofn")
    return dict(sorted(ontology.prefix_mapping))


def _prologue(text: str) -> str:
    found = _PREFIX_DECLARATIONS.match(text)
    return found[0] if found else ""


def _declarations(prefixes: Mapping[str, str]) -> str:
    """These stand on one line, so that what follows them keeps its line numbers."""
    return "".join(f"Prefix({prefix}:=<{namespace}>)" for prefix, namespace in prefixes.items())


def _check_nesting(document: str) -> None:
    if document.count("(") > sections.MAX_NESTING:
        for _ in _axiom_spans(document):
            pass


def _axiom_spans(document: str) -> Iterator[tuple[int, int]]:
    """Where each thing inside the ontology starts and ends. Raises SyntaxError if one nests too deeply."""
    depth = start = 0
    for token in _BRACKET.finditer(document):
        if token.lastgroup == "opening":
            depth += 1
            if depth == 2:
                start = token.start()
            elif depth > sections.MAX_NESTING:
                raise sections.too_deep(document, token.start())
        elif token.lastgroup == "closing":
            depth -= 1
            if depth == 1:
                yield start, token.end()


def _without_unsupported(document: str) -> tuple[str, list[str]]:
    """The document without the axioms that py-horned-owl cannot hold, and a sentence on each of them."""
    prologue = _prologue(document)
    kept = []
    omissions = []
    position = 0
    for start, end in _axiom_spans(document):
        axiom = document[start:end]
        if _MAY_BE_UNSUPPORTED.search(axiom) and _is_refused(f"{prologue}\nOntology({axiom})"):
            omissions.append(
                f"py-horned-owl cannot read this axiom, so it is left out: {sections.shown(axiom)}"
            )
            kept += [document[position:start], "\n" * axiom.count("\n")]
            position = end
    return "".join(kept) + document[position:], omissions


def _is_refused(document: str) -> bool:
    try:
        sections.parse(document, "ofn")
    except SyntaxError as error:
        return "undefined prefix" not in error.msg
    return False
