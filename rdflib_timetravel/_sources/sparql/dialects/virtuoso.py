"""OpenLink Virtuoso."""

import re
from collections.abc import Collection, Sequence

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import (
    XSD,
    Term,
    is_literal,
    is_typed,
    literal,
    quote,
    spell,
    split_literal,
    text_of,
)
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.update_habits import UpdateHabits
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern
from rdflib_timetravel._sources.sparql.layouts import Layout, NamedGraphsOnly
from rdflib_timetravel._sources.sparql.select import Ask, Row, SelectQuery
from rdflib_timetravel._sources.sparql.signs import Signs
from rdflib_timetravel._sources.sparql.spellings.virtuoso_literals import VIRTUOSO
from rdflib_timetravel._sources.sparql.words import OTHER_SPELLINGS, UPDATE, TextSearch, words_of

_DURATIONS = tuple(f"^^{XSD}{name}" for name in ("duration", "dayTimeDuration", "yearMonthDuration"))
#: A constant in a DELETE template is known to match these. It misses even "x"^^xsd:string.
_NAMEABLE = {
    XSD + "boolean": re.compile(r"[01]"),
    XSD + "integer": re.compile(r"-?[0-9]{1,16}"),
    XSD + "decimal": re.compile(r"-?[0-9]+(\.[0-9]+)?"),
}
_SYSTEM_GRAPHS = re.compile(
    r"http://www\.openlinksw\.com/schemas/virtrdf#|http://www\.w3\.org/ns/ldp#|https?://[^/]+/(sparql|DAV/?)"
    r"|urn:activitystreams-owl:map|urn:core:services:sparql"
)
# Replies give only six digits of these. It stores a duration as a number too.
_ROUNDED = (f"^^{XSD}double", f"^^{XSD}float", *_DURATIONS)


class VirtuosoUpdates(UpdateHabits):
    """Its SPARQL compiler reads typed literals otherwise than its loader does.

    It hangs on an update that is not sent as a form.
    """

    # A longer one can bring the server down.
    longest_term = 4_000_000

    def can_update(self, value: Term) -> bool:
        # It loads a duration as a number, which no update can insert, and which DELETE leaves in place.
        return not value.endswith(_DURATIONS)

    def insertion(self, value: Term) -> str:
        if not is_typed(value):
            return spell(value)
        # As a constant, "1"^^xsd:decimal would become an integer, and any xsd:time would be refused.
        lexical, datatype, _ = split_literal(value)
        return f"`STRDT({quote(lexical)}, {spell(datatype)})`"

    def deletes_by_constant(self, value: Term) -> bool:
        if not is_literal(value):
            return True
        lexical, datatype, language = split_literal(value)
        return bool(language or (datatype in _NAMEABLE and _NAMEABLE[datatype].fullmatch(lexical)))

    def stores_predictably(self, values: Collection[Term]) -> bool:
        # It holds only one of several values that it finds equal, such as 1, 1.0 and true. And it rewrites
        # XML literals and geometries.
        return len(values) == 1 and all(f'"^^{XSD}' in value for value in values)

    def is_deadlock(self, body: bytes) -> bool:
        return body.startswith(b"Virtuoso 40001 ")


def _values(variable: str, labels: Sequence[str]) -> str:
    """A blank node's label is an IRI that stands for it, though not when it is written in VALUES."""
    return f"VALUES ?label {{ {' '.join(map(quote, labels))} }} BIND(IRI(?label) AS {variable})"


def _search(scope: Scope, layout: Layout) -> str | None:
    words = words_of(scope)
    if not words:
        return None
    expression = " OR ".join(f"'{word}'" for word in [*words, *OTHER_SPELLINGS])
    return layout.anywhere(GraphPattern(f"{UPDATE} . ?u <bif:contains> {quote(expression)}"))


class Virtuoso(Dialect):
    """It caps results at 10,000 rows as shipped, and marks a result that a time-out cut short in a header."""

    name = "virtuoso"
    keeps_union_order = True
    # With COALESCE, a FILTER on a key can change the key that the row comes back with.
    text_or_empty = 'IF(BOUND({0}), STR({0}), "")'
    outlines = False  # It limits the length of a GROUP_CONCAT.
    blank_node_values = staticmethod(_values)
    updates = VirtuosoUpdates()

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:
        if signs.headers.get("server", "").startswith("Virtuoso"):
            return True
        return signs.integer == literal("1", XSD + "int") and signs.double == literal("1e+21", XSD + "double")

    @classmethod
    def text_searches(cls, index: str) -> Sequence[TextSearch]:  # noqa: ARG003
        return [_search]

    def layout(self, signs: Signs, ask: Ask) -> Layout:  # noqa: ARG002
        return NamedGraphsOnly()

    def spelling(self, signs: Signs, ask: Ask) -> Spelling:  # noqa: ARG002
        return VIRTUOSO

    def is_system_graph(self, graph: Term) -> bool:
        return _SYSTEM_GRAPHS.fullmatch(graph) is not None

    def select_quads(self, where: str) -> SelectQuery:
        # STR gives sixteen digits of a number.
        digits = 'BIND(IF(isNumeric(?o), STR(?o), "") AS ?digits)'
        return SelectQuery(("s", "p", "o", "g", "digits"), f"{where} {digits}")

    def mend(self, row: Row) -> None:
        if self.needs_mending(row["o"]):
            printed, datatype, _ = split_literal(row["o"])
            digits = text_of(row.get("digits", ""))
            if digits and not printed.endswith("INF"):
                row["o"] = literal(digits, datatype)

    def needs_mending(self, term: Term) -> bool:
        return term.endswith(_ROUNDED)
