"""OWL/XML, which is functional syntax with each bracket spelt as an element, and is read as that.

py-horned-owl's own reader of it is not used. That one never returns from a file that is cut off, knows no
entities of XML, and resolves relative IRIs against the ontology's name rather than against `xml:base`.
"""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from rdflib_timetravel._files.owl import functional, sections
from rdflib_timetravel._files.owl.mapping import OWL, STANDARD_PREFIXES
from rdflib_timetravel._files.owl.sections import Outline
from rdflib_timetravel._files.xml_events import safe_parser, split_name
from rdflib_timetravel._ocdm.terms import TAG_PATTERN, is_writable
from rdflib_timetravel._ocdm.vocabulary import RDF

_ENTITIES = {"Class", "Datatype", "ObjectProperty", "DataProperty", "AnnotationProperty", "NamedIndividual"}
_WITH_TEXT = {"Literal", "IRI", "AbbreviatedIRI", "Import"}
_LANGUAGE_TAG = re.compile(TAG_PATTERN)


def outline(text: str, base: str | None) -> Outline:
    translator = _XmlTranslator(text.encode(), base)
    return functional.outline(translator.translate())._replace(prefixes=translator.prefixes)


@dataclass(slots=True)
class _OwlElement:
    name: str
    attributes: dict[str, str]
    line: int
    #: The characters of an element that holds text, or else its children in functional syntax.
    content: list[str] = field(default_factory=list)
    child_names: list[str] = field(default_factory=list)

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise ValueError(f"{self.name} has no attribute {name}")
        return self.attributes[name]


class _XmlTranslator:
    """Writes functional syntax in which each axiom starts on the line that it has in the XML."""

    def __init__(self, content: bytes, base: str | None) -> None:
        self.prefixes: dict[str, str] = {}
        self._content = content
        self._base = base or ""
        self._open: list[_OwlElement] = []
        self._names: dict[str, str] = {}
        self._imports: list[str] = []
        self._output: list[str] = []
        self._line = 1
        try:
            self._parser = safe_parser(content)
        except ValueError as error:
            raise SyntaxError(str(error)) from None

    def translate(self) -> str:
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        try:
            self._parser.Parse(self._content, True)
        except expat.ExpatError as error:
            raise sections.error_at(error.lineno, f"not valid XML: {expat.ErrorString(error.code)}") from None
        except ValueError as error:
            raise sections.error_at(self._parser.CurrentLineNumber, str(error)) from None
        return "".join(self._output)

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        if qualified not in self._names:
            name = split_name(qualified)
            if name.namespace != OWL or not name.local.isalpha():
                raise ValueError(f"{name} is not an element of OWL/XML")
            self._names[qualified] = name.local
        if attributes:
            attributes = {str(split_name(key)): value for key, value in attributes.items()}
        if not self._open:
            self._base = attributes.get("xml:base") or attributes.get("ontologyIRI") or self._base
        elif self._open[-1].name in _WITH_TEXT:
            raise ValueError(f"{self._open[-1].name} can hold only text")
        elif len(self._open) > sections.MAX_NESTING:
            raise ValueError(f"an expression nests deeper than the limit of {sections.MAX_NESTING}")
        self._open.append(_OwlElement(self._names[qualified], attributes, self._parser.CurrentLineNumber))

    def _characters(self, text: str) -> None:
        element = self._open[-1]
        if element.name in _WITH_TEXT:
            element.content.append(text)
        elif not text.isspace():
            raise ValueError(f"unexpected text {sections.shown(text)!r} in {element.name}")

    def _end(self, _qualified: str) -> None:
        element = self._open.pop()
        if not self._open:
            self._finish(element)
        elif len(self._open) > 1:
            self._open[-1].content.append(self._spelled(element))
            self._open[-1].child_names.append(element.name)
        elif element.name == "Prefix":
            self.prefixes[element.attribute("name").removesuffix(":")] = element.attribute("IRI")
        elif element.name == "Import":
            self._imports.append(f"Import({self._iri(''.join(element.content))})")
        else:
            text = "\n" * (element.line - self._line) + self._spelled(element)
            self._output.append(text)
            self._line += text.count("\n")

    def _finish(self, ontology: _OwlElement) -> None:
        names = [ontology.attributes.get("ontologyIRI"), ontology.attributes.get("versionIRI")]
        header = [self._iri(name) for name in names if name] + self._imports
        self._output = ["Ontology(", " ".join(header), *self._output, ")"]

    def _spelled(self, element: _OwlElement) -> str:
        name = element.name
        if name in _WITH_TEXT:
            return self._text_element(element)
        if name in _ENTITIES and self._open[-1].name != "Declaration":
            return self._named(element)
        if name == "AnonymousIndividual":
            return "_:i" + element.attribute("nodeID").encode().hex()
        if name == "FacetRestriction":
            return " ".join([self._iri(element.attribute("facet")), *element.content])
        arguments = element.content
        if name in _ENTITIES or name in {"Variable", "BuiltInAtom"}:
            arguments = [self._named(element), *arguments]
        elif name.endswith("Cardinality"):
            number = element.attribute("cardinality").strip()
            if not number.isdecimal():
                raise ValueError(f"the cardinality {number!r} is not a number")
            arguments = [number, *arguments]
        elif name == "HasKey":
            arguments = _key_arguments(element)
        return f"{name}({' '.join(arguments)})"

    def _text_element(self, element: _OwlElement) -> str:
        text = "".join(element.content)
        if element.name == "AbbreviatedIRI":
            return self._expanded(text)
        if element.name != "Literal":
            return self._iri(text)
        string = '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
        if language := element.attributes.get("xml:lang"):
            if not _LANGUAGE_TAG.fullmatch(language):
                raise ValueError(f"the language tag {language!r} is malformed")
            return f"{string}@{language}"
        datatype = element.attributes.get("datatypeIRI")
        if not datatype or datatype == RDF + "PlainLiteral":
            return string
        return f"{string}^^{self._iri(datatype)}"

    def _named(self, element: _OwlElement) -> str:
        if "abbreviatedIRI" in element.attributes:
            return self._expanded(element.attributes["abbreviatedIRI"])
        return self._iri(element.attribute("IRI"))

    def _expanded(self, name: str) -> str:
        prefix, _, local = name.strip().partition(":") if ":" in name else ("", "", name.strip())
        namespace = self.prefixes.get(prefix) or STANDARD_PREFIXES.get(prefix)
        if namespace is None:
            raise ValueError(f"undefined prefix: {name}")
        return self._iri(namespace + local)

    def _iri(self, reference: str) -> str:
        iri = reference.strip()
        if not is_writable(iri):
            # The OWL API shortens an IRI by cutting the base off its front, even to "/Cow", so this is no resolving.
            iri = self._base.removesuffix("#") + iri if iri.startswith("#") else self._base + iri
        if not is_writable(iri) or " " in reference.strip():
            raise ValueError(f"the IRI {reference!r} is malformed, or is relative and there is no base")
        return f"<{iri}>"


def _key_arguments(key: _OwlElement) -> list[str]:
    """Functional syntax brackets a key's object properties apart from its data properties."""
    others, of_objects, of_data = [], [], []
    for name, child in zip(key.child_names, key.content, strict=True):
        if name in {"ObjectProperty", "ObjectInverseOf"}:
            of_objects.append(child)
        elif name == "DataProperty":
            of_data.append(child)
        else:
            others.append(child)
    return [*others, f"({' '.join(of_objects)})", f"({' '.join(of_data)})"]
