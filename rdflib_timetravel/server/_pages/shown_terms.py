"""Terms as the templates show them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import ClassVar, NamedTuple, TypeAlias

import rdflib
from rdflib import XSD, Literal, URIRef

from rdflib_timetravel._ocdm.skolem import is_anonymous
from rdflib_timetravel._readable.escaping import harmless, one_line
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel._readable.statements import Blank, Collection, Property
from rdflib_timetravel.server._context import Context

#: Text that looks like a whole number or an IRI.
_LIKE_ANOTHER_TERM = re.compile(r"\s*[+-]?\d+\s*|https?://\S+")
_WORD = re.compile(r"\w+|\s+|.", re.DOTALL)
#: Comparing two texts costs the product of their lengths, so longer ones are not compared.
_MAX_COMPARED_WORDS = 2000
#: Two texts with less than this share in common are different texts, and not an edit.
_ALIKE = 0.4


@dataclass(frozen=True)
class ShownName:
    """An IRI or a blank node."""

    kind: ClassVar[str] = "name"
    text: str
    full: str = ""
    #: Its page. This is never the IRI itself, which may be `javascript:`.
    href: str | None = None
    label: str | None = None
    marked: bool = False


class TextRun(NamedTuple):
    """Part of a literal's text. A marked one is where it differs from the text that it is compared with."""

    text: str
    marked: bool


@dataclass(frozen=True)
class ShownText:
    """A literal."""

    kind: ClassVar[str] = "text"
    runs: list[TextRun]
    #: Its language or its datatype.
    note: str


@dataclass(frozen=True)
class Nested:
    """A blank node with its predicates and values."""

    kind: ClassVar[str] = "nested"
    pairs: list[tuple["Shown", "Shown"]]


@dataclass(frozen=True)
class Listed:
    """An RDF list."""

    kind: ClassVar[str] = "listed"
    members: list["Shown"]


Shown: TypeAlias = ShownName | ShownText | Nested | Listed


class Display:
    """Shows terms with prefixes and labels, and links each IRI to its page at one moment.

    Args:
        context: The request.
        views: Where labels are found, the preferred first.
        at: The moment that the links keep, or None for the present.
        prefixes: The prefixes to write with, if not today's.
    """

    def __init__(
        self,
        context: Context,
        views: Sequence[rdflib.Graph],
        at: str | None,
        prefixes: Mapping[str, str] | None = None,
    ) -> None:
        self.names = Names(prefixes or context.prefixes, views)
        self._url = context.url
        self.at = at

    def linking_at(self, at: str | None) -> "Display":
        """The same, with its links at another moment. The two share the labels that they have read."""
        other = copy(self)
        other.at = at
        return other

    def value(self, value: object, other: object = None) -> Shown:
        """A term or a nested value. What it does not share with `other`, its replacement, is marked."""
        if isinstance(value, Literal) and isinstance(other, Literal):
            return ShownText(_compare(value, other), self._note(value, is_needed=str(value) == str(other)))
        if isinstance(value, Blank | Collection) and isinstance(other, Blank | Collection):
            return self._nested(value, set(terms_in(value)) - set(terms_in(other)))
        return self._nested(value, set())

    def name(self, node: object, *, marked: bool = False) -> ShownName:
        """An IRI or a blank node."""
        if not isinstance(node, URIRef):
            return ShownName(one_line(self.names.term(node)), marked=marked)
        label = self.names.label_if_opaque(node)
        return ShownName(
            text=one_line(self.names.bare(node)),
            full=one_line(node),
            href=self._url("/entity", iri=node, at=self.at),
            label=label and harmless(label),
            marked=marked,
        )

    def properties(self, properties: Sequence[Property]) -> Nested:
        return Nested([(self.name(predicate), self.value(value)) for predicate, value in properties])

    def _nested(self, value: object, marked: set[object]) -> Shown:
        if isinstance(value, Collection):
            return Listed([self._nested(item, marked) for item in value.items])
        if isinstance(value, Blank):
            pairs = []
            for predicate, inner in value.properties:
                pairs.append((self._nested(predicate, marked), self._nested(inner, marked)))
            return Nested(pairs)
        if isinstance(value, Literal):
            return ShownText([TextRun(harmless(value), value in marked)], self._note(value))
        return self.name(value, marked=value in marked)

    def _note(self, literal: Literal, *, is_needed: bool = False) -> str:
        """A literal's language or datatype. Plain text needs none, unless it could pass for something else."""
        if literal.language:
            return f"@{literal.language}"
        datatype = literal.datatype or XSD.string
        if datatype == XSD.string:
            speaks_for_itself = not _LIKE_ANOTHER_TERM.fullmatch(literal)
        else:
            # As in Turtle, a whole number needs none either.
            speaks_for_itself = datatype == XSD.integer
        if speaks_for_itself and not is_needed:
            return ""
        return one_line(self.names.bare(datatype))


def terms_in(value: object) -> Iterator[object]:
    """The IRIs and literals in a value, however deeply nested."""
    if isinstance(value, Collection):
        for item in value.items:
            yield from terms_in(item)
    elif isinstance(value, Blank):
        for predicate, inner in value.properties:
            yield predicate
            yield from terms_in(inner)
    elif not is_anonymous(value):
        yield value


def _compare(text: str, other: str) -> list[TextRun]:
    words, other_words = _WORD.findall(text), _WORD.findall(other)
    whole = [TextRun(harmless(text), marked=False)]
    if max(len(words), len(other_words)) > _MAX_COMPARED_WORDS:
        return whole
    matcher = SequenceMatcher(None, words, other_words)
    if matcher.ratio() < _ALIKE:
        return whole
    runs = []
    for operation, start, end, _, _ in matcher.get_opcodes():
        if start < end:
            runs.append(TextRun(harmless("".join(words[start:end])), marked=operation != "equal"))
    return _joined(runs)


def _joined(runs: Sequence[TextRun]) -> list[TextRun]:
    """The same text, in which marked words with only a space between them are one marked run."""
    joined: list[TextRun] = []
    for run in runs:
        if run.marked and len(joined) > 1 and joined[-2].marked and joined[-1].text.isspace():
            space, earlier = joined.pop(), joined.pop()
            joined.append(TextRun(earlier.text + space.text + run.text, marked=True))
        else:
            joined.append(run)
    return joined
