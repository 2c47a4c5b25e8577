"""OpenLink Virtuoso."""

import re
from collections.abc import Sequence

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import XSD, Term, literal, quote, split_literal, text_of
from rdflib_timetravel._sources.sparql.dialects.base import Dialect
from rdflib_timetravel._sources.sparql.dialects.virtuoso_updates import VirtuosoUpdates
from rdflib_timetravel._sources.sparql.layouts import Layout, NamedGraphsOnly
from rdflib_timetravel._sources.sparql.patterns import GraphPattern
from rdflib_timetravel._sources.sparql.select import Ask, Row, SelectQuery
from rdflib_timetravel._sources.sparql.signs import Signs
from rdflib_timetravel._sources.sparql.spellings.virtuoso import VIRTUOSO
from rdflib_timetravel._sources.sparql.words import OTHER_SPELLINGS, UPDATE, TextSearch, words_of

_SYSTEM_GRAPHS = re.compile(
    r"http://www\.openlinksw\.com/schemas/virtrdf#|http://www\.w3\.org/ns/ldp#|https?://[^/]+/(sparql|DAV/?)"
    r"|urn:activitystreams-owl:map|urn:core:services:sparql"
)
# Replies give only six digits of these. It stores a duration as a number too.
_ROUNDED = tuple(
    f"^^{XSD}{name}" for name in ("double", "float", "duration", "dayTimeDuration", "yearMonthDuration")
)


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
