"""Short names and labels for terms, and the IRIs that a short name can stand for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import rdflib
from rdflib import BNode, Literal, Namespace, URIRef
from rdflib.term import Node

from rdflib_timetravel._archive.formats import cell
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE

#: The predicates that give an entity its label, the most preferred first.
LABEL_PREDICATES = (
    URIRef("http://www.w3.org/2004/02/skos/core#prefLabel"),
    URIRef("http://purl.org/dc/terms/title"),
    URIRef("http://purl.org/dc/elements/1.1/title"),
    URIRef("http://www.w3.org/2000/01/rdf-schema#label"),
    URIRef("https://schema.org/name"),
    URIRef("http://schema.org/name"),
    URIRef("http://xmlns.com/foaf/0.1/name"),
)

#: In SKOS-XL a label is a resource of its own, and its text is that resource's literal form.
SKOS_XL = Namespace("http://www.w3.org/2008/05/skos-xl#")

PREFIX = r"(?:[^\W\d_](?:[\w.-]*[\w-])?)?"
PREFIXED_NAME = re.compile(rf"({PREFIX}):(?!//)(.*)", re.DOTALL)

_LOCAL_NAME = re.compile(r"[\w-]+")
_ESCAPE = re.compile(r"\\([_~.!$&'()*+,;=/?#@%-])")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_OBO = "http://purl.obolibrary.org/obo/"
_OBO_IDENTIFIER = re.compile(r"([A-Za-z]\w*)[:_]([A-Za-z]*\d[A-Za-z\d]*)", re.ASCII)


def rdflib_prefixes() -> dict[str, str]:
    """The prefixes that rdflib binds in every graph."""
    return {prefix: str(namespace) for prefix, namespace in rdflib.Graph().namespaces()}


def with_overruling(*layers: Mapping[str, str]) -> dict[str, str]:
    """Prefixes of which each layer overrules those before it. Its own come last, so that `Names` prefers them."""
    prefixes: dict[str, str] = {}
    for layer in layers:
        for prefix, namespace in layer.items():
            prefixes.pop(prefix, None)
            prefixes[prefix] = namespace
    return prefixes


def candidates(text: str, prefixes: Mapping[str, str]) -> list[str]:
    """The IRIs that this text can mean. The last is what it means if the history has none of the others.

    `geo:1,2` is both an IRI and a prefixed name. Where no empty prefix is declared, `:Person` can be in any
    namespace. `GO:0008150` is GO_0008150 in OBO's namespace, or in that of the empty prefix.
    """
    text = text.strip()
    match = PREFIXED_NAME.fullmatch(text)
    if match:
        prefix, local = match[1], _ESCAPE.sub(r"\1", match[2])
        if prefix in prefixes:
            expanded = prefixes[prefix] + local
            return [text, expanded] if _SCHEME.match(text) else [expanded]
        if not prefix:
            return sorted({namespace + local for namespace in prefixes.values()})
    if identifier := _OBO_IDENTIFIER.fullmatch(text):
        namespaces = [prefixes[""], _OBO] if "" in prefixes else [_OBO]
        iris = [f"{namespace}{identifier[1]}_{identifier[2]}" for namespace in namespaces]
        # The text may itself be an IRI, which then comes first and is also what remains if nothing is found.
        return [text, *iris, text] if _SCHEME.match(text) else iris
    iri = text.removeprefix("<").removesuffix(">")
    if not _SCHEME.match(iri):
        raise UsageError(
            f"the entity must be an absolute IRI or a prefixed name such as :{iri}, not {text!r}"
        )
    return [iri]


def local_name(iri: str) -> str:
    """The last segment of an IRI."""
    return re.split("[/#:]", iri.rstrip("/#"))[-1]


def preferred_text(values: Iterable[object]) -> str | None:
    """One of several literals: in English or in no language if there is such a one."""
    literals = [value for value in values if isinstance(value, Literal)]
    if not literals:
        return None
    return str(min(literals, key=_language_rank))


def _language_rank(literal: Literal) -> tuple[bool, str, str]:
    language = literal.language or "en"
    return language.partition("-")[0] != "en", language, str(literal)


class Names:
    """Writes terms briefly.

    Args:
        prefixes: Each prefix with its namespace. Of two prefixes for one namespace, the later is used.
        graphs: Where labels are looked for, in order.
    """

    def __init__(self, prefixes: Mapping[str, str], graphs: Sequence[rdflib.Graph] = ()) -> None:
        self.prefixes = prefixes
        by_namespace = {str(namespace): prefix for prefix, namespace in prefixes.items()}
        self._longest_first = sorted(by_namespace.items(), key=lambda item: -len(item[0]))
        self._graphs = graphs
        self._labels: dict[URIRef, str | None] = {}

    def prefixed(self, iri: str) -> str | None:
        """The IRI as a prefixed name, if it has one."""
        text = str(iri)
        for namespace, prefix in self._longest_first:
            if text.startswith(namespace) and _LOCAL_NAME.fullmatch(text, len(namespace)):
                return f"{prefix}:{text[len(namespace) :]}"
        return None

    def term(self, node: object) -> str:
        """A term as in Turtle."""
        if isinstance(node, URIRef) and node.startswith(SKOLEM_BASE):
            node = BNode(node.removeprefix(SKOLEM_BASE))
        if isinstance(node, BNode):
            return f"_:{node[:12]}"
        if isinstance(node, URIRef):
            return self.prefixed(node) or cell(node)
        if isinstance(node, Literal) and node.datatype:
            return f"{cell(Literal(str(node)))}^^{self.term(node.datatype)}"
        return cell(node)

    def bare(self, value: object) -> str:
        """A value for a table or a heading, without the brackets and quotes that can be spared."""
        if isinstance(value, URIRef) and not value.startswith(SKOLEM_BASE):
            return self.prefixed(value) or str(value)
        if isinstance(value, Literal) and not value.language:
            return str(value)
        if isinstance(value, BNode):
            return cell(value)
        return self.term(value)

    def labelled(self, node: object) -> str:
        """A term as in Turtle and, if it is an opaque IRI, its label in single quotes."""
        label = self.label_if_opaque(node)
        if label is None:
            return self.term(node)
        return f"{self.term(node)} '{' '.join(label.split())}'"

    def label_if_opaque(self, node: object) -> str | None:
        """The label of an IRI that ends in a code, such as GO_0008150 or Q42, rather than in words."""
        if not (isinstance(node, URIRef) and _is_opaque(node)):
            return None
        label = self.label(node)
        if label is None or says_the_same(label, node):
            return None
        return label

    def label(self, iri: URIRef) -> str | None:
        """What the data calls an entity."""
        if iri not in self._labels:
            self._read_labels([iri])
        return self._labels[iri]

    def expect(self, nodes: Iterable[object]) -> None:
        """Read together the labels that these terms will need, which spares an endpoint many requests."""
        opaque = {node for node in nodes if isinstance(node, URIRef) and _is_opaque(node)}
        self._read_labels(sorted(opaque - self._labels.keys()))

    def _read_labels(self, iris: list[URIRef]) -> None:
        self._labels.update(dict.fromkeys(iris))
        for graph in self._graphs:
            unlabelled: list[Any] = [iri for iri in iris if self._labels[iri] is None]
            if not unlabelled:
                return
            values = _values(graph, unlabelled)
            resources = [label for iri in unlabelled for label in values[iri, SKOS_XL.prefLabel]]
            forms = _values(graph, [label for label in resources if not isinstance(label, Literal)])
            for iri in unlabelled:
                literal_forms = []
                for label in values[iri, SKOS_XL.prefLabel]:
                    literal_forms += forms[label, SKOS_XL.literalForm]
                choices = [*(values[iri, predicate] for predicate in LABEL_PREDICATES), literal_forms]
                self._labels[iri] = next(filter(None, map(preferred_text, choices)), None)


def _values(graph: rdflib.Graph, subjects: list[Any]) -> defaultdict[tuple[Node, Node], list[Node]]:
    """The objects of each subject and predicate, read in one go."""
    values = defaultdict(list)
    if subjects:
        for subject, predicate, value in graph.triples_choices((subjects, None, None)):
            values[subject, predicate].append(value)
    return values


def says_the_same(label: str, iri: str) -> bool:
    """Whether a label only repeats the end of an IRI, as "Postal Address" does for PostalAddress."""
    return _letters_and_digits(label) == _letters_and_digits(local_name(iri))


def _is_opaque(iri: URIRef) -> bool:
    return re.search(r"\d", local_name(iri)) is not None and not iri.startswith(SKOLEM_BASE)


def _letters_and_digits(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()
