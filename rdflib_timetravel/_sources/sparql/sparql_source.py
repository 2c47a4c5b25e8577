"""A SPARQL endpoint as a source."""

import threading
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.storage import Storage
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term
from rdflib_timetravel._ocdm.times import Moment
from rdflib_timetravel._sources.source import (
    EntityRead,
    SnapshotProperty,
    SnapshotTime,
    Source,
    Summary,
    joined,
)
from rdflib_timetravel._sources.sparql import checksums, queries
from rdflib_timetravel._sources.sparql.connection import Connection
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, is_valid_iri
from rdflib_timetravel._sources.sparql.halving import QueryTooLongError, in_parts, stream_in_parts
from rdflib_timetravel._sources.sparql.outlines import read_outlines
from rdflib_timetravel._sources.sparql.present import PresentReader
from rdflib_timetravel._sources.sparql.select import Row, SelectQuery, union
from rdflib_timetravel._sources.sparql.server import KnownServer, Probe, Server, probe
from rdflib_timetravel._sources.sparql.text_search import TextIndex
from rdflib_timetravel._sources.sparql.words import UPDATE


class _Session(NamedTuple):
    """What is learnt from the first request on, and kept until a refresh."""

    server: Server
    present: PresentReader
    text_index: TextIndex | None


class SparqlSource(Source):
    """Reads through SELECT queries alone. It is safe across threads.

    Args:
        graph: The one graph to read, or the empty string for all.
        text_search: The text index to use, as `Endpoint` names it.
        ttl: For how many seconds what is known of blank nodes, of the text index and from `known_server` holds.
        label: Starts the label of each of its blank nodes.
        known_server: Shared with the other sources on the same connection.
    """

    remote = True

    def __init__(
        self,
        connection: Connection,
        graph: Term,
        text_search: str | None,
        ttl: float,
        label: str,
        known_server: KnownServer | None = None,
    ) -> None:
        self.name = f"the endpoint {connection.name}"
        self._connection = connection
        self._graph = graph
        self._text_search = text_search
        self._ttl = ttl
        self._label = label
        self._known_server = known_server or KnownServer(connection)
        self._lock = threading.Lock()
        self._started: _Session | None = None

    def refresh(self) -> None:
        with self._lock:
            self._started = None
            self._known_server.forget()

    def close(self) -> None:
        self._known_server.close()

    @property
    def server(self) -> Server:
        """What is known of the server. It is asked on first need."""
        return self._session().server

    def _session(self) -> _Session:
        with self._lock:
            if self._started is None:
                server = self._known_server.get(self._graph, self._ttl) or self._probe().server
                self._started = self._start(server)
            return self._started

    def _probe(self, entity: Term | None = None, *, with_snapshots: bool = False) -> Probe:
        found = probe(self._connection, self._graph, entity, with_snapshots=with_snapshots)
        self._known_server.remember(self._graph, found.server)
        return found

    def _start(self, server: Server) -> _Session:
        text_index = None
        if self._text_search:
            text_index = TextIndex(server, self._text_search, self.name, self._ttl)
        return _Session(server, PresentReader(self._connection, server, self._ttl, self._label), text_index)

    # The present.

    def data(self, scope: Scope, limit: int | None = None) -> Collection[Quad] | None:
        if scope.has_whole_entities and scope.subjects is not None and len(scope.subjects) == 1:
            first = self._first_read(min(scope.subjects), with_snapshots=False)
            if first is not None:
                return first.quads
        return joined(in_parts(partial(self._session().present.quads, limit=limit), scope), limit)

    def entity(self, entity: Term) -> EntityRead:
        found = self._first_read(entity, with_snapshots=True) or self._read_at_once(entity)
        return found or super().entity(entity)

    def _first_read(self, entity: Term, *, with_snapshots: bool) -> EntityRead | None:
        """Read an entity in the request that recognizes the server, if that is still to be sent."""
        if self._started or self._graph or not is_valid_iri(entity):
            return None
        with self._lock:
            if self._started:
                return None
            if server := self._known_server.get(self._graph, self._ttl):
                self._started = self._start(server)
                return None
            found = self._probe(entity, with_snapshots=with_snapshots)
            session = self._started = self._start(found.server)
        if found.entity_rows is None:
            return None
        quads = session.present.from_first_read(entity, found.entity_rows)
        if quads is None:
            return None
        if found.snapshot_rows is None:
            return EntityRead(quads, None)
        return EntityRead(quads, _properties(entity, found.snapshot_rows))

    def _read_at_once(self, entity: Term) -> EntityRead | None:
        """Read an entity and its snapshots in one request, if the server answers that from one state."""
        server, present, _ = self._session()
        if not (server.dialect.atomic and is_valid_iri(entity)):
            return None
        data = present.entity_query(entity)
        snapshots = server.layout.anywhere(queries.snapshots_of(entity))
        try:
            part = server.results.part(SelectQuery((*data.variables, "se"), union(data.where, snapshots)))
        except QueryTooLongError:
            return None
        if not part.complete:  # Its pages would come from several states.
            return None
        quads = present.from_entity_query(entity, [row for row in part.rows if "se" not in row])
        return EntityRead(quads, _properties(entity, [row for row in part.rows if "se" in row]))

    def subjects(self, scope: Scope, page: int) -> Iterator[Term]:
        yield from stream_in_parts(partial(self._session().present.subjects, page=page), scope)

    def sample(self, scope: Scope, size: int) -> Iterable[Term]:
        return list(stream_in_parts(partial(self._session().present.sample, size=size), scope))

    def storage(self) -> Storage:
        return self.server.storage

    # The provenance.

    def lookup(self, scope: Scope) -> Iterable[Quad]:
        if scope.subjects == frozenset() or scope.objects == frozenset():
            return []
        return list(filter(scope.admits, stream_in_parts(self._lookup, scope)))

    def _lookup(self, scope: Scope) -> Iterator[Quad]:
        server = self.server
        for query in queries.lookup(server.layout, scope):
            for row in server.results.all(query):
                yield row["s"], row.get("p", scope.predicate or ""), row["o"], DEFAULT_GRAPH

    def keeps_zoneless_times(self) -> bool:
        return self.server.dialect.keeps_zoneless_times

    def has_snapshots(self, *, numbered: bool = False) -> bool:
        server = self.server
        return server.results.at_most(queries.any_snapshot(server.layout, numbered=numbered), 0) is None

    def snapshots(self, entities: Collection[Term], scope: Scope | None) -> Iterable[SnapshotProperty]:
        if not entities:
            return []
        read = partial(self._snapshots, essentials=scope is not None)
        return list(stream_in_parts(read, Scope(frozenset(entities))))

    def _snapshots(self, scope: Scope, *, essentials: bool) -> Iterator[SnapshotProperty]:
        server = self.server
        entities = scope.subjects or frozenset()
        only_entity = min(entities)
        for query in queries.snapshots(server.layout, entities, essentials=essentials):
            for row in server.results.all(query):
                yield SnapshotProperty(row.get("e", only_entity), row["se"], row["p"], row["o"])

    def outlines(self, entities: Collection[Term]) -> dict[Term, list[str]]:
        if self._connection.method == "GET":  # An outline names its entity five times, so few fit in a URL.
            return {}
        return read_outlines(self.server, entities)

    def updates(self, scope: Scope, limit: int | None = None) -> Collection[SnapshotProperty] | None:
        return joined(in_parts(partial(self._updates, limit=limit), scope), limit)

    def _updates(self, scope: Scope, limit: int | None) -> Collection[SnapshotProperty] | None:
        found = []
        for query in self._update_queries(scope):
            rows = self.server.results.at_most(query, limit)
            if rows is None:
                return None
            for row in rows:
                found.append(SnapshotProperty(row["e"], row["se"], names.HAS_UPDATE, row["u"]))
        return found

    def updated_entities(self, scope: Scope, page: int) -> Iterator[Term]:
        return stream_in_parts(partial(self._updated_entities, page=page), scope)

    def _updated_entities(self, scope: Scope, page: int) -> Iterator[Term]:
        server = self.server
        if scope == Scope():
            selects = [queries.tracked_entities(server.layout)]
        else:
            selects = [
                SelectQuery(("e",), query.where, distinct=True) for query in self._update_queries(scope)
            ]
        for row in server.results.stream(selects, page):
            yield row["e"]

    def _update_queries(self, scope: Scope) -> Iterable[SelectQuery]:
        server, _, text_index = self._session()
        update_filter = server.dialect.update_filter(scope)
        if scope.subjects is not None:
            return queries.updates_of(server.layout, scope.subjects, update_filter)
        candidates = text_index.candidates(scope) if text_index else None
        if candidates is None:
            candidates = [server.layout.anywhere(GraphPattern(UPDATE))]
        run_first = server.dialect.run_first
        return [queries.updates_among(server.layout, each, update_filter, run_first) for each in candidates]

    def lost_updates(self) -> Iterable[Term]:
        server, _, text_index = self._session()
        if text_index and text_index.trusted_search():  # The index is there to avoid every scan.
            return []
        rows = server.results.all(queries.lost_updates(server.layout, server.dialect.run_first))
        return [row["e"] for row in rows if names.number_in_name(row["se"]) is not None]

    def snapshot_times(self, start: Moment, end: Moment, page: int) -> Iterator[SnapshotTime]:
        server = self.server
        for row in server.results.stream([queries.snapshot_times(server.layout, start, end)], page):
            yield SnapshotTime(row["e"], row["se"], row.get("t", ""))

    def stubs(self, page: int) -> Iterator[Term]:
        server = self.server
        for row in server.results.stream([queries.stubs(server.layout)], page):
            yield row["se"]

    # For an index.

    def identity(self) -> str:
        return f"{self._connection.identity} {self._graph}"

    def snapshot_summary(self) -> Summary:
        return checksums.read_summary(self.server)

    def still_has(self, summary: Summary) -> bool:
        return checksums.has_summary(self._connection, summary)

    def daily_checksums(self) -> dict[str, str]:
        return checksums.read_daily_checksums(self.server)

    def generation_times(self, days: Collection[str] | None, page: int) -> Iterator[SnapshotProperty]:
        return checksums.read_generation_times(self.server, days, page)


def _properties(entity: Term, rows: list[Row]) -> list[SnapshotProperty]:
    return [SnapshotProperty(entity, row["se"], row["p"], row["o"]) for row in rows]
