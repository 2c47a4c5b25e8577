"""What RDF/XML and OWL/XML need of XML: names, entities and XML literals. expat does the parsing."""

import re
from collections import Counter
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from rdflib_timetravel._files.unpacking import FREE_EXPANSION

XML = "http://www.w3.org/XML/1998/namespace"
#: Entities may expand to FREE_EXPANSION bytes plus this many times the file's size.
MAX_ENTITY_EXPANSION = 20

# No XML document can hold this character, so it can separate the parts of a name.
_SEPARATOR = "\x01"
_ENTITY = re.compile(rb"""<!ENTITY\s+([^\s"']+)\s+("[^"]*"|'[^']*')""")
_REFERENCE = re.compile(rb"&([^\s&;#][^\s&;]*);")
_UNPARSED = re.compile(rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)", re.DOTALL)
_PREDEFINED = {b"amp", b"lt", b"gt", b"quot", b"apos"}
_TEXT_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#xD;"})
_ATTRIBUTE_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", '"': "&quot;", "\t": "&#x9;", "\n": "&#xA;", "\r": "&#xD;"}
)


class XmlName(NamedTuple):
    """The name of an element or an attribute. The namespace and the prefix may be empty."""

    namespace: str
    local: str
    prefix: str

    def __str__(self) -> str:
        return f"{self.prefix}:{self.local}" if self.prefix else self.local


def split_name(name: str) -> XmlName:
    """A name as a parser from `safe_parser` reports it."""
    parts = name.split(_SEPARATOR)
    if len(parts) == 1:
        return XmlName("", name, "")
    return XmlName(parts[0], parts[1], parts[2] if len(parts) == 3 else "")


def safe_parser(content: bytes) -> expat.XMLParserType:
    """A parser for this UTF-8 content that loads nothing from outside it.

    Where entities would expand too far or are not defined within the content, this function or the
    parser raises ValueError.
    """
    _check_expansion(content)
    parser = expat.ParserCreate("utf-8", _SEPARATOR)
    parser.namespace_prefixes = True
    parser.buffer_text = True
    declared = set(_PREDEFINED)
    has_unread_declarations = False

    def refuse_external(_context: object, _base: object, address: str | None, _public: object) -> NoReturn:
        raise ValueError(
            f"uses the external entity {address!r}, which is never loaded; put its text in the file"
        )

    def declare(name: str, is_parameter: bool, *_: object) -> None:
        if not is_parameter:
            declared.add(name.encode())

    def note_unread_declarations() -> int:
        nonlocal has_unread_declarations
        has_unread_declarations = True
        return 1

    def check_references() -> None:
        # With a DTD that it has not read, expat leaves out an unknown entity and reports nothing.
        if has_unread_declarations:
            unknown = set(_REFERENCE.findall(_UNPARSED.sub(b"", content))) - declared
            if unknown:
                raise ValueError(
                    f"the entity &{min(unknown).decode()}; is not declared in the file itself, and an "
                    "external DTD or a parameter entity is never loaded"
                )

    parser.ExternalEntityRefHandler = refuse_external
    parser.EntityDeclHandler = declare
    parser.NotStandaloneHandler = note_unread_declarations
    parser.EndDoctypeDeclHandler = check_references
    return parser


def _check_expansion(content: bytes) -> None:
    sizes: dict[bytes, int] = {}
    for entity, text in _ENTITY.findall(content):
        size = len(text) + sum(sizes.get(inner, 0) for inner in _REFERENCE.findall(text))
        sizes[entity] = min(size, 2**60)
    if not sizes:
        return
    uses = Counter(_REFERENCE.findall(content))
    expanded = sum(size * (1 + uses[entity]) for entity, size in sizes.items())
    if expanded > FREE_EXPANSION + MAX_ENTITY_EXPANSION * len(content):
        raise ValueError(
            f"XML entities expand past the limit of {MAX_ENTITY_EXPANSION} times the file's size"
        )


class XmlLiteral:
    """Builds the value of an XML literal, which is its content in Exclusive XML Canonicalization."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        # For each open element, the namespaces that the literal has declared up to there.
        self._scopes: list[dict[str, str]] = [{"": "", "xml": XML}]

    @property
    def has_open_element(self) -> bool:
        return len(self._scopes) > 1

    def start(self, name: str, attributes: dict[str, str]) -> None:
        element = split_name(name)
        values = sorted((split_name(attribute), value) for attribute, value in attributes.items())
        used = {element.prefix: element.namespace}
        used.update({attribute.prefix: attribute.namespace for attribute, _ in values if attribute.prefix})
        self._parts.append(f"<{element}")
        for prefix, namespace in sorted(used.items()):
            if self._scopes[-1].get(prefix) != namespace:
                self._attribute(f"xmlns:{prefix}" if prefix else "xmlns", namespace)
        for attribute, value in values:
            self._attribute(str(attribute), value)
        self._parts.append(">")
        self._scopes.append(self._scopes[-1] | used)

    def end(self, name: str) -> None:
        self._scopes.pop()
        self._parts.append(f"</{split_name(name)}>")

    def text(self, text: str) -> None:
        self._parts.append(text.translate(_TEXT_ESCAPES))

    def comment(self, text: str) -> None:
        self._parts.append(f"<!--{text}-->")

    def instruction(self, target: str, text: str) -> None:
        self._parts.append(f"<?{target} {text}?>" if text else f"<?{target}?>")

    def value(self) -> str:
        return "".join(self._parts)

    def _attribute(self, name: str, value: str) -> None:
        self._parts.append(f' {name}="{value.translate(_ATTRIBUTE_ESCAPES)}"')
