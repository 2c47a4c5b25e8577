"""Reading JSON-LD. Remote contexts are replaced by local copies, so that parsing never reaches for the network."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, TypeAlias

import pyoxigraph
from pyoxigraph import RdfFormat

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.decoding import to_utf8
from rdflib_timetravel._files.syntaxes import NotRdfError
from rdflib_timetravel._files.unpacking import FilePath, documents
from rdflib_timetravel._ocdm.nquads import print_lines, read_line
from rdflib_timetravel._ocdm.terms import is_blank, is_literal, split_literal
from rdflib_timetravel._ocdm.vocabulary import RDF

#: One local copy for any remote context, or a copy for each URL.
LocalContexts: TypeAlias = FilePath | Mapping[str, FilePath] | None

MAX_JSON_DEPTH = 200

_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^][{}"]++')
_REMOTE = re.compile(rb'"@context"\s*:\s*["\[]|"@import"')
_JSON_DATATYPE = f'"^^<{RDF}JSON>'

# A line whose predicate has no scheme, or has two fragments.
_UNMAPPED = re.compile(r"\S++ <(?:(?![A-Za-z][A-Za-z0-9+.-]*+:)|[^>#]*+#[^>#]*+#)")
_DIRECTION = re.compile(r'("@[\w-]+)--(?:ltr|rtl)(?=(?: [^\s"]+)? \.$)')
# pyoxigraph leaves "." and ".." in the path of an absolute base, and of a reference that starts with "//".
_DOT_SEGMENTS = re.compile(rb'(?:"@base"\s*:\s*"\w+:|")(//[^\s"]*?/\.\.?/[^\s"]*)"')


def load_json(name: str, content: bytes, hook: Any = None) -> Any:
    _check_depth(name, content)
    try:
        return json.loads(content, object_hook=hook)
    except json.JSONDecodeError as error:
        raise SourceError(f"{name}, line {error.lineno}: not valid JSON: {error.msg}") from None


def _check_depth(name: str, content: bytes) -> None:
    steps = [1 if bracket in b"[{" else -1 for bracket in _ALL_BUT_BRACKETS.sub(b"", content)]
    if max(accumulate(steps), default=0) > MAX_JSON_DEPTH:
        raise SourceError(f"{name}: JSON nests deeper than the limit of {MAX_JSON_DEPTH}")


class Contexts:
    """The user's local copies of remote contexts."""

    def __init__(self, copies: LocalContexts) -> None:
        self._copies = copies
        self._loaded: dict[str, list[Any] | None] = {}

    def inline(self, name: str, content: bytes) -> bytes:
        """The document, with each remote context replaced by its local copy."""
        if not _REMOTE.search(content):
            _check_depth(name, content)
            return content
        return json.dumps(self._load(name, content)).encode()

    def check_json_literals(self, name: str, lines: list[str]) -> None:
        """`inline` cannot tell a JSON literal from JSON-LD, so it may have changed one that has a context."""
        if self._loaded and any(_JSON_DATATYPE in line and r"\"@context\"" in line for line in lines):
            raise SourceError(
                f"{name}: a JSON literal that has an @context is not supported with jsonld_context; "
                "put the document's context in the file"
            )

    def _load(self, name: str, content: bytes) -> Any:
        return load_json(name, content, lambda node: self._with_copies(name, node))

    def _with_copies(self, name: str, node: dict[str, Any]) -> dict[str, Any]:
        """One JSON object, with the contexts that it names or imports put in place."""
        if isinstance(node.get("@import"), str):
            imported: dict[str, Any] = {}
            for definitions in self._copy(name, node.pop("@import")):
                imported.update(definitions or {})
            node = imported | node
        context = node.get("@context")
        if isinstance(context, str):
            context = [context]
        if isinstance(context, list):
            node["@context"] = []
            for part in context:
                node["@context"] += self._copy(name, part) if isinstance(part, str) else [part]
        return node

    def _copy(self, name: str, url: str) -> list[Any]:
        if url not in self._loaded:
            path = self._copies.get(url) if isinstance(self._copies, Mapping) else self._copies
            if path is None:
                raise SourceError(
                    f"{name}: needs the remote JSON-LD context {url}, which is never fetched unasked; "
                    "download it and give its path as the jsonld_context option"
                )
            self._loaded[url] = None
            found = [self._load(d.name, to_utf8(d.name, d.read())) for d in documents(path)]
            if len(found) != 1 or not isinstance(found[0], dict) or "@context" not in found[0]:
                raise SourceError(f"{path}: jsonld_context must be a JSON file with an @context")
            context = found[0]["@context"]
            self._loaded[url] = context if isinstance(context, list) else [context]
        copy = self._loaded[url]
        if copy is None:
            raise SourceError(
                f"{name}: the context {url} includes itself; give jsonld_context as {{URL: path}}"
            )
        return copy


def parse_jsonld(name: str, content: bytes, base: str | None) -> tuple[list[str], dict[str, str]]:
    """The document's lines of N-Quads, and its prefixes. Raises SyntaxError or SourceError.

    All contexts must be within the document. pyoxigraph's lenient parser keeps keys that the context does not
    map. Its strict one drops them, as the specification says, but also drops every triple with an IRI that
    breaks a finer point of RFC 3987.
    """
    _refuse_what_would_be_misread(name, content)
    quads = pyoxigraph.parse(content, RdfFormat.JSON_LD, base_iri=base, lenient=True)
    lines = _without_directions(content, print_lines(quads))
    if any(map(_UNMAPPED.match, lines)):
        for line in lines:
            if not _UNMAPPED.match(line):
                _check_strictly(name, line)
        strict = pyoxigraph.parse(content, RdfFormat.JSON_LD, base_iri=base)
        lines = _without_directions(content, print_lines(strict))
        if not lines:
            raise NotRdfError(f"{name} is JSON in which no @context maps any key to an IRI")
    return lines, quads.prefixes


def _without_directions(content: bytes, lines: list[str]) -> list[str]:
    """RDF 1.1 has no direction of text, so JSON-LD leaves it out."""
    if b'"@direction"' not in content:
        return lines
    return [_DIRECTION.sub(r"\1", line) for line in lines]


def _check_strictly(name: str, line: str) -> None:
    """Raise if the strict parser would drop this statement."""
    try:
        for term in read_line(line):
            if is_literal(term):
                _, datatype, language = split_literal(term)
                if language:
                    pyoxigraph.Literal("", language=language)
                elif datatype:
                    pyoxigraph.NamedNode(datatype)
            elif term and not is_blank(term):
                pyoxigraph.NamedNode(term)
    except ValueError:
        raise SourceError(f"{name}: a relative or malformed IRI or language tag in {line[:200]!r}") from None


def _refuse_what_would_be_misread(name: str, content: bytes) -> None:
    if b"./" in content and (found := _DOT_SEGMENTS.search(content)):
        raise SourceError(
            f"{name}: '.' and '..' are not supported in the path of {found[1].decode()[:200]}; write it without them"
        )
    if b'"@container"' in content and content.count(b'"@context"') > 1:
        document = load_json(name, content)
        if _nests_nodes_in_a_scoped_type_map(document):
            raise SourceError(
                f"{name}: a type map whose types have contexts of their own is not supported with nested "
                "nodes; expand the document first"
            )


def _nests_nodes_in_a_scoped_type_map(document: Any) -> bool:
    """pyoxigraph does not pass the context of a type map's key on to the nodes within its value."""
    members = list(_members(document))
    type_maps = {key for key, value in members if "@type" in str(value.get("@container"))}
    scoped = {key for key, value in members if "@context" in value}
    for key, value in members:
        if key in type_maps:
            for index in scoped & value.keys():
                if any(_members(value[index])):
                    return True
    return False


def _members(value: Any, key: str | None = None) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every object within a JSON value, at any depth, with the key that it stands under."""
    if isinstance(value, list):
        for item in value:
            yield from _members(item, key)
    elif isinstance(value, dict):
        if key is not None:
            yield key, value
        for inner_key, inner in value.items():
            yield from _members(inner, inner_key)
