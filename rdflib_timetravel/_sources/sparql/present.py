"""Reading the data that a server holds now."""

import threading
import time
from collections.abc import Collection, Iterable, Iterator

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, has_blank, is_blank, is_iri
from rdflib_timetravel._sources.sparql.blank_nodes import (
    BlankNodeTable,
    Labels,
    Routes,
    has_lasting_labels,
    shapes,
    with_hashed_labels,
)
from rdflib_timetravel._sources.sparql.connection import Connection
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, scope_patterns, without_provenance
from rdflib_timetravel._sources.sparql.select import Row, SelectQuery, union
from rdflib_timetravel._sources.sparql.server import Server

_HAS_BLANK_NODE = "FILTER(isBlank(?s) || isBlank(?o) || (BOUND(?g) && isBlank(?g)))"


class PresentReader:
    """Reads quads and subjects, and checks every row against the scope again. It is safe across threads.

    Args:
        ttl: For how many seconds a table of blank nodes is used.
        label_prefix: Keeps this source's blank nodes apart from those of others.
    """

    def __init__(self, connection: Connection, server: Server, ttl: float, label_prefix: str) -> None:
        self._connection = connection
        self._server = server
        self._ttl = ttl
        self._label_prefix = label_prefix
        self._labels = Labels(label_prefix)
        self._table: BlankNodeTable | None = None
        self._lock = threading.Lock()
        #: Whether blank nodes can be asked for by label. It is None until that has been tried.
        self._by_label: bool | None = None if server.dialect.blank_node_values else False
        self._routes = Routes() if server.dialect.keeps_blank_labels else None

    def quads(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        """The quads in scope, or None if there are more than about `limit`."""
        their_scope = self._their_scope(scope)
        rows: list[Row] = []
        for query in self._queries(their_scope, limit):
            found = self._server.results.at_most(query, limit)
            if found is None:
                return None
            rows += found
        return self._with_our_labels(self._stored(rows, their_scope), scope)

    def entity_query(self, entity: Term) -> SelectQuery:
        """The quickest query for the quads of an entity whose IRI is valid. It must not be paged."""
        if self._server.layout.reads_an_entity_both_ways:
            triple = f"<{entity}> ?p ?o"
            return SelectQuery(("p", "o", "g"), union(f"GRAPH ?g {{ {triple} }}", triple))
        (query,) = self._queries(Scope(frozenset([entity])))
        return query

    def from_entity_query(self, entity: Term, rows: list[Row]) -> Collection[Quad]:
        """An entity's quads, given all the rows of its `entity_query`."""
        if self._server.layout.reads_an_entity_both_ways:
            quads = self.from_first_read(entity, rows)
            assert quads is not None
            return quads
        scope = Scope(frozenset([entity]))
        return self._with_our_labels(self._stored(rows, scope), scope)

    def from_first_read(self, entity: Term, rows: list[Row]) -> Collection[Quad] | None:
        """An entity's quads from the rows that came with the server's signs, or None if those do not tell."""
        dialect = self._server.dialect
        matches = [(entity, row["p"], row["o"], row.get("g", DEFAULT_GRAPH)) for row in rows]
        quads = self._server.layout.from_both_ways(matches)
        if quads is None or any(dialect.needs_mending(term) for quad in quads for term in quad):
            return None
        scope = Scope(frozenset([entity]))
        return self._with_our_labels(self._data_among(quads, scope), scope)

    def subjects(self, scope: Scope, page: int) -> Iterator[Term]:
        """At least the subjects of the quads in scope."""
        has_blank_subjects = not self._by_label and _names_blank_node(scope)
        queries = map(self._subjects_query, self._patterns(self._their_scope(scope)))
        for row in self._server.results.stream(queries, page):
            if is_iri(row["name"]):
                yield row["name"]
            else:
                has_blank_subjects = True
        if has_blank_subjects:
            for subject, _, _, _ in self._blank_quads(scope):
                yield subject

    def sample(self, scope: Scope, size: int) -> Iterator[Term]:
        """A few of the IRIs that are subjects in scope."""
        for pattern in self._patterns(self._their_scope(scope)):
            query = SelectQuery(("s",), self._server.layout.anywhere(pattern))
            for row in self._server.results.some(query, size):
                if is_iri(row["s"]):
                    yield row["s"]

    def _queries(self, scope: Scope, limit: int | None = None) -> Iterator[SelectQuery]:
        """The queries for the quads in a scope, whose blank nodes must have the server's labels."""
        for pattern in self._patterns(scope):
            yield self._server.dialect.select_quads(self._server.layout.quads(pattern, limit))

    def _patterns(self, scope: Scope) -> Iterator[GraphPattern]:
        for pattern in scope_patterns(scope, self._server.dialect.blank_node_values):
            yield without_provenance(pattern, scope)

    def _subjects_query(self, pattern: GraphPattern) -> SelectQuery:
        subjects = SelectQuery(("s",), self._server.layout.anywhere(pattern), distinct=True)
        # All the blank nodes make one row, since their labels may not last.
        where = f'{{ {subjects.text()} }} BIND(IF(isBlank(?s), "", ?s) AS ?name)'
        return SelectQuery(("name",), where, distinct=True)

    def _stored(self, rows: Iterable[Row], scope: Scope) -> set[Quad]:
        quads = set()
        for row in rows:
            self._server.dialect.mend(row)
            quads.add((row["s"], row.get("p", scope.predicate or ""), row["o"], row.get("g", DEFAULT_GRAPH)))
        return self._data_among(self._server.layout.stored(quads), scope)

    def _data_among(self, quads: set[Quad], scope: Scope) -> set[Quad]:
        graphs = {graph for _, _, _, graph in quads}
        system_graphs = set(filter(self._server.dialect.is_system_graph, graphs))
        data = set()
        for quad in quads:
            if scope.admits(quad) and quad[3] not in system_graphs and not names.is_provenance(quad):
                data.add(quad)
        return data

    # Blank nodes.

    def _their_scope(self, scope: Scope) -> Scope:
        """The scope with the server's labels for its blank nodes, or without them if they are in the table."""
        if not _names_blank_node(scope):
            return scope
        if self._by_label is False:
            return Scope(_without_blank(scope.subjects), scope.predicate, _without_blank(scope.objects))
        return self._labels.theirs(scope)

    def _with_our_labels(self, quads: set[Quad], scope: Scope) -> Collection[Quad]:
        blank_quads = set(filter(has_blank, quads))
        if not (blank_quads or _names_blank_node(scope)):
            return quads
        if self._routes is not None and (reached := self._reach(scope, self._routes)) is not None:
            self._routes.note(blank_quads | reached)
            return [*(quads - blank_quads), *map(self._labels.ours, blank_quads | reached)]
        if blank_quads and self._labels_work(blank_quads):
            return [*(quads - blank_quads), *map(self._labels.ours, blank_quads)]
        if self._by_label is False:
            return [*(quads - blank_quads), *self._from_table(scope, blank_quads)]
        return quads

    def _reach(self, scope: Scope, routes: Routes) -> set[Quad] | None:
        """The quads in scope that have a blank subject that it names; None unless they can all be reached."""
        their_scope = self._labels.theirs(scope)
        wanted = frozenset(filter(is_blank, their_scope.subjects or ()))
        patterns = routes.patterns(wanted)
        if patterns is None or any(map(is_blank, their_scope.objects or ())):
            return None
        queries = [
            self._server.dialect.select_quads(self._server.layout.quads(each, None)) for each in patterns
        ]
        quads = self._all(queries, Scope(wanted))
        # If a node shows no triple at all, its route may have been cut since.
        if {subject for subject, _, _, _ in quads} != wanted:
            return None
        return set(filter(their_scope.admits, quads))

    def _labels_work(self, blank_quads: Collection[Quad]) -> bool:
        """Whether the server finds blank nodes by their labels. That is tried on the first one that is met."""
        with self._lock:
            if self._by_label is None:
                self._by_label = has_lasting_labels(blank_quads) and self._finds_again(min(blank_quads))
            return self._by_label

    def _finds_again(self, quad: Quad) -> bool:
        subject, predicate, value, _ = quad
        if is_blank(value):
            scope = Scope(None, predicate, frozenset([value]))
        else:
            scope = Scope(frozenset([subject]), predicate)
        return quad in self._all(self._queries(scope), scope)

    def _all(self, queries: Iterable[SelectQuery], scope: Scope) -> set[Quad]:
        rows: list[Row] = []
        for query in queries:
            rows += self._server.results.all(query)
        return self._stored(rows, scope)

    def _blank_quads(self, scope: Scope) -> Collection[Quad]:
        """The quads in scope that have a blank node."""
        if self._by_label is False:
            return self._from_table(scope, ())
        their_scope = self._their_scope(scope)
        quads = self._all(map(self._blank_query, self._patterns(their_scope)), their_scope)
        return self._with_our_labels(quads, scope)

    def _blank_query(self, pattern: GraphPattern) -> SelectQuery:
        where = self._server.layout.quads(pattern, None)
        return self._server.dialect.select_quads(f"{{ {where} }} {_HAS_BLANK_NODE}")

    def _from_table(self, scope: Scope, just_seen: Collection[Quad]) -> list[Quad]:
        """The quads in scope from the table, which is read again if it is old or lacks one that was just seen."""
        table = self._table
        if table and time.monotonic() - table.read_at < self._ttl:
            quads = table.within(scope)
            if shapes(quads) >= shapes(just_seen):
                return quads
        table = self._table = self._read_table()
        return table.within(scope)

    def _read_table(self) -> BlankNodeTable:
        (query,) = map(self._blank_query, self._patterns(Scope()))
        part = self._server.results.part(query)
        if part.complete:
            quads = self._stored(part.rows, Scope())
        else:
            quads = self._all([query], Scope())
            if not has_lasting_labels(quads):
                raise self._connection.fail(
                    "has more blank nodes than fit in one reply, and relabels them in each"
                )
        if self._routes is not None:
            return BlankNodeTable(map(self._labels.ours, quads))
        return BlankNodeTable(with_hashed_labels(quads, self._label_prefix))


def _names_blank_node(scope: Scope) -> bool:
    return any(map(is_blank, scope.subjects or ())) or any(map(is_blank, scope.objects or ()))


def _without_blank(terms: frozenset[Term] | None) -> frozenset[Term] | None:
    if terms is None:
        return None
    return frozenset(term for term in terms if not is_blank(term))
