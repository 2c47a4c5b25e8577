"""Finding out which server answers at an endpoint."""

import logging
import time
from dataclasses import dataclass
from typing import NamedTuple

from rdflib_timetravel._ocdm.storage import Storage
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._sources.sparql.connection import Connection, StatusError
from rdflib_timetravel._sources.sparql.dialects import recognize
from rdflib_timetravel._sources.sparql.dialects.base import Dialect
from rdflib_timetravel._sources.sparql.dialects.oxigraph import UNION_PARAMETER
from rdflib_timetravel._sources.sparql.halving import QueryTooLongError
from rdflib_timetravel._sources.sparql.layouts import Layout, OneGraph
from rdflib_timetravel._sources.sparql.results import QueryHabits, Results
from rdflib_timetravel._sources.sparql.select import Row
from rdflib_timetravel._sources.sparql.signs import SNAPSHOT_PLACES, Signs, read_signs, signs_query

_log = logging.getLogger("rdflib_timetravel")


@dataclass(frozen=True)
class Server:
    """All that is known of the server at an endpoint."""

    dialect: Dialect
    layout: Layout
    storage: Storage
    results: Results


class KnownServer:
    """What one `Endpoint` remembers of its server, so that its archives need not each find that out."""

    def __init__(self) -> None:
        #: By the graph that is read, each with the time at which it was recognized.
        self._servers: dict[Term, tuple[Server, float]] = {}

    def get(self, graph: Term, ttl: float) -> Server | None:
        server, recognized_at = self._servers.get(graph, (None, 0.0))
        return server if time.monotonic() - recognized_at < ttl else None

    def remember(self, graph: Term, server: Server) -> None:
        if server.dialect.is_settled:
            self._servers[graph] = (server, time.monotonic())

    def forget(self) -> None:
        self._servers = {}


class Probe(NamedTuple):
    """A server, and what was read of an entity on the way. Rows are None if they are not sure to be all."""

    server: Server
    #: The entity's triples, as `signs_query` gives them.
    entity_rows: list[Row] | None = None
    #: The properties of its snapshots, from the same state of the store.
    snapshot_rows: list[Row] | None = None


def probe(
    connection: Connection, graph: Term, entity: Term | None = None, *, with_snapshots: bool = False
) -> Probe:
    """Recognize the server, at a cost that does not depend on the size of its store.

    Args:
        graph: The one graph to read, or the empty string for all.
        entity: A valid IRI whose quads are wanted next.
        with_snapshots: Whether its snapshots are wanted too.
    """
    sent = UNION_PARAMETER
    query = signs_query(entity, with_snapshots=with_snapshots)
    try:
        part = Results(connection, sent).part(query)
    except (StatusError, QueryTooLongError) as error:
        if isinstance(error, StatusError) and error.reply.status != 400:
            raise
        if entity is not None:  # A store of triples refuses the GRAPH in the query for an entity.
            return probe(connection, graph)
        sent = {}  # Oxigraph refuses the parameter if the endpoint's URL chooses the graphs.
        part = Results(connection, sent).part(query)
    if not part.complete:
        if entity is None:
            raise connection.fail("stopped a result of one row, at its row cap or its time limit")
        return probe(connection, graph)

    signs = read_signs(part)
    dialect = recognize(signs)
    habits = QueryHabits(dialect.keeps_union_order, dialect.text_or_empty, dialect.adapt)

    def results() -> Results:
        parameters = dialect.parameters()
        if parameters == UNION_PARAMETER:
            parameters = sent
        return Results(connection, parameters, habits)

    layout = dialect.layout(signs, results().all)
    server = _server(dialect, signs, layout, results(), graph)
    _log.debug("%s speaks the dialect %r", connection.name, dialect.name)

    if entity is None or not server.results.parameters.items() <= sent.items():
        return Probe(server)
    entity_rows = [row for row in part.rows if "p" in row and "se" not in row]
    if with_snapshots and dialect.atomic and set(server.layout.places) <= set(SNAPSHOT_PLACES):
        return Probe(server, entity_rows, [row for row in part.rows if "se" in row])
    return Probe(server, entity_rows)


def _server(dialect: Dialect, signs: Signs, layout: Layout, results: Results, graph: Term) -> Server:
    spelling = dialect.spelling(signs, results.all)
    if graph:
        storage = Storage.of_one_graph(spelling, graph, is_default=not layout.has_default_graph)
        return Server(dialect, OneGraph(graph), storage, results)
    storage = Storage(
        spelling, hides_default_copies=layout.hides_default_copies, keeps_graphs=layout.has_named_graphs
    )
    return Server(dialect, layout, storage, results)
