"""The grammar of RDF/XML, over expat.

pyoxigraph's RDF/XML parser is not used, since it does not follow XML: it accepts a file that is cut off,
and keeps the line ends that a file was saved with.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from itertools import count
from secrets import token_hex
from xml.parsers import expat

import pyoxigraph

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.syntaxes import NotRdfError
from rdflib_timetravel._files.xml_events import XML, XmlLiteral, XmlName, safe_parser, split_name
from rdflib_timetravel._ocdm.terms import IRI_PATTERN, TAG_PATTERN
from rdflib_timetravel._ocdm.vocabulary import RDF

_TYPE, _FIRST, _REST, _NIL = (f"<{RDF}{name}>" for name in ("type", "first", "rest", "nil"))
_DESCRIPTION, _LI, _XML_LITERAL = (f"<{RDF}{name}>" for name in ("Description", "li", "XMLLiteral"))
_DECLARATION = re.compile(rb"\A(\s*)<\?xml\s[^>]*\?>")
_WHITE_SPACE = " \t\r\n"
_PIECE_SIZE = 2**18

_SYNTAX_ATTRIBUTES = {"ID", "about", "parseType", "resource", "nodeID", "datatype"}
_NEVER_A_TERM = {*_SYNTAX_ATTRIBUTES, "RDF", "aboutEach", "aboutEachPrefix", "bagID"}
# The first version of RDF/XML let these attributes go without a namespace.
_MAY_BE_UNQUALIFIED = {"ID", "about", "resource", "parseType", "type"}

_ABSOLUTE = re.compile(IRI_PATTERN)
_REFERENCE = re.compile(r'[^\x00-\x20<>"{}|^`\\]*+')
_TAG = re.compile(TAG_PATTERN)
_NAME_START = (
    "A-Z_a-z\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f\u2c00-\u2fef"
    "\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
_NAME = f"[{_NAME_START}][{_NAME_START}0-9.\xb7\u0300-\u036f\u203f\u2040-]*"


class _Holds(Enum):
    """What an element may contain."""

    NODES = auto()
    PROPERTIES = auto()
    TEXT_OR_NODE = auto()
    LIST_ITEMS = auto()
    XML = auto()
    NOTHING = auto()


@dataclass(slots=True)
class _OpenElement:
    """An element that is open."""

    base: str | None
    language: str
    holds: _Holds = _Holds.NODES
    #: The subject and the predicate of the next triple that the content gives.
    subject: str = ""
    predicate: str = ""
    #: The IRI that rdf:ID gives to that triple.
    statement: str = ""
    datatype: str = ""
    members: int = 0


class RdfXmlParser:
    """Parses one document, which must be in UTF-8, into lines of N-Triples."""

    def __init__(self, name: str, content: bytes, base: str | None) -> None:
        self._name = name
        # The declaration has nothing more to tell, and expat refuses one that follows a blank line.
        self._content = _DECLARATION.sub(rb"\1", content)
        self._open = [_OpenElement(base, "")]
        self._lines: list[str] = []
        self._text: list[str] = []
        self._literal: XmlLiteral | None = None
        # Changesets share their labelled blank nodes, so the others must be new in each document.
        self._new_labels = map(f"_:{token_hex(8)}n{{}}".format, count())
        self._element_iri = cache(lambda name: _element_iri(split_name(name)))
        self._attribute_role = cache(lambda name: _attribute_role(split_name(name)))
        self.prefixes: dict[str, str] = {}

    def batches(self, *, may_be_other_xml: bool) -> Iterator[list[str]]:
        """With `may_be_other_xml`, well-formed XML that never mentions RDF's namespace gives NotRdfError."""
        try:
            parser = safe_parser(self._content)
        except ValueError as error:
            raise SourceError(f"{self._name}: {error}") from None
        is_rdf = not may_be_other_xml or RDF.encode() in self._content
        if is_rdf:
            parser.StartNamespaceDeclHandler = self._declare
            parser.StartElementHandler = self._start
            parser.EndElementHandler = self._end
            parser.CharacterDataHandler = self._text.append
            parser.CommentHandler = self._comment
            parser.ProcessingInstructionHandler = self._instruction
        for start in range(0, len(self._content) + 1, _PIECE_SIZE):
            is_last = start + _PIECE_SIZE > len(self._content)
            try:
                parser.Parse(self._content[start : start + _PIECE_SIZE], is_last)
            except expat.ExpatError as error:
                cause = expat.ErrorString(error.code)
                if cause in {expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN}:
                    cause = "the file is cut off"
                raise SourceError(
                    f"{self._name}, line {error.lineno}: not well-formed XML: {cause}"
                ) from None
            except ValueError as error:
                raise SourceError(f"{self._name}, line {parser.CurrentLineNumber}: {error}") from None
            if is_rdf:
                yield self._lines
                self._lines = []
        if not is_rdf:
            raise NotRdfError(f"{self._name} is XML, but not RDF/XML")

    def _declare(self, prefix: str | None, namespace: str | None) -> None:
        if namespace and not self._literal:
            self.prefixes.setdefault(prefix or "", namespace)

    def _comment(self, text: str) -> None:
        if self._literal:
            self._literal.text(self._take_text())
            self._literal.comment(text)

    def _instruction(self, target: str, text: str) -> None:
        if self._literal:
            self._literal.text(self._take_text())
            self._literal.instruction(target, text)

    def _take_text(self) -> str:
        text = "".join(self._text)
        self._text.clear()
        return text

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        text = self._take_text()
        if self._literal:
            self._literal.text(text)
            self._literal.start(name, attributes)
            return
        _refuse_text(text)
        parent = self._open[-1]
        element = _OpenElement(parent.base, parent.language)
        self._open.append(element)
        values = {self._attribute_role(key): value for key, value in attributes.items()}
        values.pop("", None)
        if "lang" in values:
            element.language = _language_suffix(values.pop("lang"))
        if "base" in values:
            element.base = _iri(values.pop("base"), element.base)[1:-1]
        if parent.holds is _Holds.PROPERTIES:
            self._start_property(self._element_iri(name), values, element, parent)
        elif parent.holds is _Holds.NOTHING or parent.datatype:
            raise ValueError(f"{split_name(name)} stands in a property that has a value already")
        elif len(self._open) > 2 or split_name(name)[:2] != (RDF, "RDF"):
            self._start_node(self._element_iri(name), values, element, parent)

    def _start_node(
        self, kind: str, values: dict[str, str], element: _OpenElement, parent: _OpenElement
    ) -> None:
        if kind == _LI:
            raise ValueError("rdf:li can only be a property")
        if "about" in values:
            node = _iri(values.pop("about"), element.base)
        elif "ID" in values:
            node = _iri("#" + _checked_name(values.pop("ID")), element.base)
        else:
            node = self._blank_node(values)
        if parent.holds is _Holds.TEXT_OR_NODE:
            self._give_value(parent, node)
            parent.holds = _Holds.NOTHING
        elif parent.holds is _Holds.LIST_ITEMS:
            cell = next(self._new_labels)
            self._give_value(parent, cell)
            self._lines.append(f"{cell} {_FIRST} {node} .")
            parent.subject, parent.predicate, parent.statement = cell, _REST, ""
        if kind != _DESCRIPTION:
            self._lines.append(f"{node} {_TYPE} {kind} .")
        self._describe(node, values, element)
        element.holds = _Holds.PROPERTIES
        element.subject = node

    def _start_property(
        self, predicate: str, values: dict[str, str], element: _OpenElement, parent: _OpenElement
    ) -> None:
        if predicate == _DESCRIPTION:
            raise ValueError("rdf:Description cannot be a property")
        if predicate == _LI:
            parent.members += 1
            predicate = f"<{RDF}_{parent.members}>"
        element.subject = parent.subject
        element.predicate = predicate
        element.holds = _Holds.TEXT_OR_NODE
        if "ID" in values:
            element.statement = _iri("#" + _checked_name(values.pop("ID")), element.base)
        if not values:
            return
        if values.keys() == {"datatype"}:
            element.datatype = _iri(values["datatype"], element.base)
        elif values.keys() == {"parseType"}:
            self._start_parse_type(values["parseType"], element)
        elif "resource" in values:
            self._start_empty_property(_iri(values.pop("resource"), element.base), values, element)
        else:
            self._start_empty_property(self._blank_node(values), values, element)

    def _start_empty_property(self, node: str, values: dict[str, str], element: _OpenElement) -> None:
        self._give_value(element, node)
        self._describe(node, values, element)
        element.holds = _Holds.NOTHING

    def _start_parse_type(self, parse_type: str, element: _OpenElement) -> None:
        if parse_type == "Resource":
            node = next(self._new_labels)
            self._give_value(element, node)
            element.holds = _Holds.PROPERTIES
            element.subject = node
        elif parse_type == "Collection":
            element.holds = _Holds.LIST_ITEMS
        else:
            element.holds = _Holds.XML
            self._literal = XmlLiteral()

    def _end(self, name: str) -> None:
        text = self._take_text()
        if self._literal:
            self._literal.text(text)
            if self._literal.has_open_element:
                self._literal.end(name)
                return
            self._give_value(self._open.pop(), f"{_quoted(self._literal.value())}^^{_XML_LITERAL}")
            self._literal = None
            return
        element = self._open.pop()
        if element.holds is _Holds.TEXT_OR_NODE:
            suffix = f"^^{element.datatype}" if element.datatype else element.language
            self._give_value(element, _quoted(text) + suffix)
            return
        _refuse_text(text)
        if element.holds is _Holds.LIST_ITEMS:
            self._give_value(element, _NIL)

    def _blank_node(self, values: dict[str, str]) -> str:
        if "nodeID" in values:
            return "_:" + _checked_name(values.pop("nodeID"))
        return next(self._new_labels)

    def _describe(self, node: str, values: dict[str, str], element: _OpenElement) -> None:
        """Add the triples that an element's remaining attributes state."""
        for role, value in values.items():
            if role == _TYPE:
                self._lines.append(f"{node} {role} {_iri(value, element.base)} .")
            elif role.startswith("<"):
                self._lines.append(f"{node} {role} {_quoted(value)}{element.language} .")
            else:
                raise ValueError(f"rdf:{role} is not allowed on this element, or with its other attributes")

    def _give_value(self, element: _OpenElement, value: str) -> None:
        self._lines.append(f"{element.subject} {element.predicate} {value} .")
        if element.statement:
            self._lines += [
                f"{element.statement} {_TYPE} <{RDF}Statement> .",
                f"{element.statement} <{RDF}subject> {element.subject} .",
                f"{element.statement} <{RDF}predicate> {element.predicate} .",
                f"{element.statement} <{RDF}object> {value} .",
            ]


def _refuse_text(text: str) -> None:
    if text.strip(_WHITE_SPACE):
        raise ValueError(f"the text {text.strip()[:60]!r} stands where RDF/XML allows none")


# The functions below spell terms as N-Triples does. Each raises ValueError for a bad one.


def _element_iri(name: XmlName) -> str:
    """The IRI that an element's name stands for."""
    if not name.namespace:
        raise ValueError(f"{name} is in no namespace")
    if name.namespace == RDF and name.local in _NEVER_A_TERM:
        raise ValueError(f"{name} is not allowed here")
    return _iri(name.namespace + name.local, None)


def _attribute_role(name: XmlName) -> str:
    """A property's IRI, or a word such as "about" or "lang" for syntax, or "" for an attribute to ignore."""
    if name.namespace == XML and name.local in {"lang", "base"}:
        return name.local
    if (name.prefix or name.local).lower().startswith("xml"):
        return ""
    if not name.namespace and name.local in _MAY_BE_UNQUALIFIED:
        name = name._replace(namespace=RDF)
    if name.namespace == RDF and name.local in _SYNTAX_ATTRIBUTES:
        return name.local
    if name.namespace == RDF and name.local in {"li", "Description"}:
        raise ValueError(f"{name} cannot be an attribute")
    return _element_iri(name)


def _iri(reference: str, base: str | None) -> str:
    """An IRI, resolved against the base if it is relative."""
    if _ABSOLUTE.fullmatch(reference):
        return f"<{reference}>"
    if not _REFERENCE.fullmatch(reference):
        raise ValueError(f"{reference[:200]!r} is not a valid IRI")
    if base is None:
        raise ValueError(f"the IRI {reference[:200]!r} is relative; make it absolute, or give a base")
    if reference.startswith("#"):
        return f"<{base.partition('#')[0]}{reference}>"
    # pyoxigraph follows RFC 3986 for every scheme, which urllib does not, but offers it only in its parsers.
    statement = f"<{reference}> <a:a> <a:a> ."
    try:
        (triple,) = pyoxigraph.parse(statement, pyoxigraph.RdfFormat.TURTLE, base_iri=base, lenient=True)
    except SyntaxError:
        raise ValueError(f"{reference[:200]!r} is not a valid IRI") from None
    return str(triple.subject)


def _checked_name(name: str) -> str:
    """The value of rdf:ID or rdf:nodeID."""
    if not re.fullmatch(_NAME, name):
        raise ValueError(f"{name[:200]!r} is not an XML name, as rdf:ID and rdf:nodeID must be")
    return name


def _language_suffix(tag: str) -> str:
    """What follows a literal in the language that an xml:lang names. An empty one means no language."""
    if not tag:
        return ""
    if not _TAG.fullmatch(tag):
        raise ValueError(f"{tag[:200]!r} is not a valid language tag")
    return f"@{tag.lower()}"


def _quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    escaped = escaped.replace("\n", "\\n").replace("\r", "\\r").replace("\t", "\\t")
    return f'"{escaped}"'
