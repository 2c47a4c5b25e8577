"""Blazegraph, in quads mode and in triples mode, with bds:search as its text index."""

from collections.abc import Mapping, Sequence

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import BY_VALUE, Spelling
from rdflib_timetravel._ocdm.terms import XSD, literal, quote, spell
from rdflib_timetravel._sources.sparql.connection import StatusError
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.update_habits import UpdateHabits
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern
from rdflib_timetravel._sources.sparql.layouts import DefaultGraphOnly, DefaultUnderAName, Layout
from rdflib_timetravel._sources.sparql.select import Ask, SelectQuery, union
from rdflib_timetravel._sources.sparql.signs import Signs
from rdflib_timetravel._sources.sparql.spellings.blazegraph_literals import BLAZEGRAPH
from rdflib_timetravel._sources.sparql.update_filter import contains_filter
from rdflib_timetravel._sources.sparql.words import OTHER_SPELLINGS, UPDATE, TextSearch, words_of

#: Triples that were written with no graph stand in this one.
_NULL_GRAPH = "http://www.bigdata.com/rdf#nullGraph"
_HINTS = "http://www.bigdata.com/queryHints#"
_SEARCH = "<http://www.bigdata.com/rdf/search#search>"
_TRIPLES_MODE_ERROR = b"QuadsOperationInTriplesModeException"
# Each pair is one value if numbers and times are stored as values, and a time with no zone is taken as UTC.
_TWINS = (
    literal("01", XSD + "int"),
    literal("1", XSD + "int"),
    literal("2020-01-01T00:00:00", XSD + "dateTime"),
    literal("2020-01-01T00:00:00.000Z", XSD + "dateTime"),
)


def _search(scope: Scope, layout: Layout) -> str | None:
    words = words_of(scope)
    if not words:
        return None
    # Any one of the words matches. An asterisk anywhere in the text makes each of them a prefix.
    any_word = quote(" ".join([*words, *OTHER_SPELLINGS]))
    # Within a subquery, a search that is not written as a service silently finds nothing.
    return layout.anywhere(GraphPattern(UPDATE, f"SERVICE {_SEARCH} {{ ?u {_SEARCH} {any_word} }}"))


class _BlazegraphUpdates(UpdateHabits):
    takes_direct_updates = True  # Its web server limits the size of a form.
    default_graph = _NULL_GRAPH  # A triple with no graph is deleted from every graph.


class _Triples(DefaultGraphOnly):
    def anywhere(self, pattern: GraphPattern) -> str:
        # With inferred triples left out, its shortcut for DISTINCT over one bare triple pattern fails.
        return super().anywhere(pattern.filtered("FILTER(1 = 1)"))


class Blazegraph(Dialect):
    """It has no row cap. A time-out is a 500, or appends a stack trace to a reply that has begun."""

    name = "blazegraph"
    searches_by_service = True
    run_first = f"LIMIT {2**62}"  # Without a limit, it runs a subquery again and again within the join.
    updates = _BlazegraphUpdates()

    def __init__(self) -> None:
        self._has_default_spelling = False
        self._is_in_triples_mode = False

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:
        # It sends no header of its own. But it resolves a relative IRI by appending it to its URL.
        return signs.relative.endswith("/sparqlx")

    @classmethod
    def text_searches(cls, index: str) -> Sequence[TextSearch]:  # noqa: ARG003
        return [_search]

    def layout(self, signs: Signs, ask: Ask) -> Layout:
        """One query makes sure that this is Blazegraph, and shows its mode and how it stores literals."""
        # Blazegraph takes this triple as a hint that changes nothing. To other servers it is a pattern with no match.
        hint = f'<{_HINTS}Query> <{_HINTS}optimizer> "Static" .'
        twins = f"{hint} VALUES ?twin {{ {' '.join(map(spell, _TWINS))} }}"
        no_quad = f"GRAPH <{_NULL_GRAPH}> {{ <{_NULL_GRAPH}> <{_NULL_GRAPH}> ?twin }}"
        layout: Layout = DefaultUnderAName(_NULL_GRAPH)
        try:
            rows = ask(SelectQuery(("twin",), union(twins, no_quad)))
        except StatusError as error:
            if _TRIPLES_MODE_ERROR not in error.reply.body:
                raise
            self._is_in_triples_mode = True
            layout = _Triples()
            rows = ask(SelectQuery(("twin",), twins))
        if not rows:
            return super().layout(signs, ask)
        self.atomic = self.keeps_blank_labels = True
        stored = {row["twin"] for row in rows}
        self._has_default_spelling = len(stored) == len(_TWINS) // 2
        self.keeps_zoneless_times = len(stored) == len(_TWINS)
        return layout

    def update_filter(self, scope: Scope) -> str:
        return contains_filter(scope)

    def spelling(self, signs: Signs, ask: Ask) -> Spelling:  # noqa: ARG002
        return BLAZEGRAPH if self._has_default_spelling else BY_VALUE

    def parameters(self) -> Mapping[str, str]:
        # It infers only in triples mode. In quads mode this parameter makes some queries fail.
        return {"includeInferred": "false"} if self._is_in_triples_mode else {}

    def adapt(self, text: str) -> str:
        """Its parser knows only the four-digit form of an escape."""
        return text.replace("\\U0000", "\\u")
