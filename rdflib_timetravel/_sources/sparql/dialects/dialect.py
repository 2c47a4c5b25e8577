"""What a dialect says of a server, with the careful answers that hold for any server."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import BY_VALUE, Spelling
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._sources.sparql.dialects.update_habits import UpdateHabits
from rdflib_timetravel._sources.sparql.graph_patterns import BlankNodeValues
from rdflib_timetravel._sources.sparql.layouts import Layout, PossibleUnion, SeparateDefault
from rdflib_timetravel._sources.sparql.select import TEXT_OR_EMPTY, Ask, Row, SelectQuery
from rdflib_timetravel._sources.sparql.signs import Signs, default_shows_named
from rdflib_timetravel._sources.sparql.update_filter import plain_filter
from rdflib_timetravel._sources.sparql.words import ANY_UPDATE, TextSearch


class Dialect:
    """The habits of an unknown server. A known server's dialect overrides what it can do better.

    A method that is given `ask` may send a query of constant cost, if the signs leave it in doubt.
    """

    #: The server's name in `Endpoint(text_search=...)` and in the log.
    name: ClassVar[str] = "unknown"
    #: Whether each query is answered from one state of the store, and each update is one transaction.
    atomic = False
    #: Whether the branches of a UNION run in the order that they are written. That saves sorting each result.
    keeps_union_order = False
    #: An expression for the text of a variable that may be unbound. The keys of pages are made from it.
    text_or_empty = TEXT_OR_EMPTY
    #: What a subquery must end with, for the server to run it once and before what it is joined to.
    run_first = ""
    #: Whether its text search has a SERVICE clause, which any other server would follow out onto the web.
    searches_by_service: ClassVar[bool] = False
    #: Whether it can cheaply sum up each of a list of graphs with GROUP_CONCAT, however long the text gets.
    outlines = True
    #: Whether it takes longer to parse a list of graphs than to read them. It must then be able to pass the
    #: list's values into each branch of a UNION.
    parses_slowly = False
    #: Whether reading the text of a snapshot's name costs it more than joining two subqueries on that snapshot.
    reads_names_slowly = False
    #: Whether a time that was written without a zone is handed back without one.
    keeps_zoneless_times = True
    #: How a query can name blank nodes by their labels.
    blank_node_values: BlankNodeValues | None = None
    #: Whether a blank node has the same label in every reply. With that, and a default graph that shows all
    #: triples, one can be reached from an IRI. If it can be neither named nor reached, all are read together.
    keeps_blank_labels = False
    #: Whether `layout` has seen all that it needs to. An empty store may not show it.
    is_settled = True
    #: How a recorder has to write to it.
    updates = UpdateHabits()

    @classmethod
    def recognizes(cls, signs: Signs) -> bool:  # noqa: ARG003
        """Whether this is the dialect of the server that gave the signs."""
        return True

    @classmethod
    def text_searches(cls, index: str) -> Sequence[TextSearch]:  # noqa: ARG003
        """The ways to ask its text index, best first. `index` is the name that the user gave it, if any."""
        return ()

    @classmethod
    def trial_of(cls, search: TextSearch, update: str) -> TextSearch:  # noqa: ARG003
        """A search that finds the update with this text only if `search` would. It may be quicker."""
        return search

    @classmethod
    def indexed_updates(cls, search: TextSearch, layout: Layout) -> str:
        """A graph pattern that binds ?se to the snapshots whose updates the text index has, and to no others."""
        hits = search(ANY_UPDATE, layout)
        assert hits is not None
        return hits

    def layout(self, signs: Signs, ask: Ask) -> Layout:
        """How it arranges its graphs."""
        shown = default_shows_named(signs, ask)
        self.is_settled = shown is not None
        if shown is False:
            return SeparateDefault()
        return PossibleUnion()

    def spelling(self, signs: Signs, ask: Ask) -> Spelling:  # noqa: ARG002
        """How it respells typed literals."""
        return BY_VALUE

    def parameters(self) -> Mapping[str, str]:
        """What is sent with each query. This is asked both before `layout` and after it.

        If the server infers triples, these turn that off. An inferred triple has no provenance, and so would
        seem always to have held.
        """
        return {}

    def adapt(self, text: str) -> str:
        """A query or an update as its parser needs it."""
        return text

    def is_system_graph(self, graph: Term) -> bool:  # noqa: ARG002
        """Whether a graph is the server's own, and so no part of the data."""
        return False

    def update_filter(self, scope: Scope) -> str:
        """The filter on ?u that finds the updates to a scope soonest."""
        return plain_filter(scope)

    def select_quads(self, where: str) -> SelectQuery:
        """The query for a pattern over ?s, ?p, ?o and ?g, with any other columns that `mend` needs."""
        return SelectQuery(("s", "p", "o", "g"), where)

    def mend(self, row: Row) -> None:
        """Put right, in a row from `select_quads`, whatever the server's replies get wrong."""

    def needs_mending(self, term: Term) -> bool:  # noqa: ARG002
        """Whether an object or a graph's name can only be read rightly through `select_quads`."""
        return False
