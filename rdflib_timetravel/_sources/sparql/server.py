"""Finding out which server answers at an endpoint."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rdflib_timetravel._ocdm.storage import Storage
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._sources.sparql.connection import Connection, StatusError
from rdflib_timetravel._sources.sparql.dialects import recognize
from rdflib_timetravel._sources.sparql.dialects.dialect import Dialect
from rdflib_timetravel._sources.sparql.dialects.oxigraph import UNION_PARAMETER
from rdflib_timetravel._sources.sparql.halving import QueryTooLongError
from rdflib_timetravel._sources.sparql.layouts import Layout, OneGraph
from rdflib_timetravel._sources.sparql.result_pages import QueryHabits, Results
from rdflib_timetravel._sources.sparql.select import Row
from rdflib_timetravel._sources.sparql.signs import SNAPSHOT_PLACES, Signs, read_signs, signs_query

_MOST_SHARED_GRAPHS = 100
_log = logging.getLogger("rdflib_timetravel")


@dataclass(frozen=True)
class Server:
    """All that is known of the server at an endpoint, and the way to ask it."""

    dialect: Dialect
    layout: Layout
    storage: Storage
    results: Results
    #: For each text index that was found to lack no update, how many snapshots the store had then.
    complete_text_indexes: dict[str, str] = field(default_factory=dict)


class _Recognition(NamedTuple):
    """A `Server` without its connection."""

    dialect: Dialect
    layout: Layout
    storage: Storage
    parameters: Mapping[str, str]
    complete_text_indexes: dict[str, str]
    #: When it was recognized, by `time.monotonic`.
    time: float


class KnownServer:
    """What is remembered of the server at an endpoint, by the graph that is read.

    One `Endpoint` remembers for its own archives. What others in the process have found out is used too, but only
    while a connection from that time is still open, since a server that was restarted may be of another kind.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._own: dict[Term, _Recognition] = {}

    def get(self, graph: Term, ttl: float) -> Server | None:
        known = self._own.get(graph)
        if known is None:
            shared = self._connection.shared()
            known = shared.recognitions.get(graph)
            if known is None or not shared.client.is_connected_since(known.time):
                return None
        if time.monotonic() - known.time >= ttl:
            return None
        results = Results(self._connection, known.parameters, _habits(known.dialect))
        return Server(known.dialect, known.layout, known.storage, results, known.complete_text_indexes)

    def remember(self, graph: Term, server: Server) -> None:
        if not server.dialect.is_settled:
            return
        known = self._own[graph] = _Recognition(
            dialect=server.dialect,
            layout=server.layout,
            storage=server.storage,
            parameters=server.results.parameters,
            complete_text_indexes=server.complete_text_indexes,
            time=time.monotonic(),
        )
        recognitions = self._connection.shared().recognitions
        if len(recognitions) >= _MOST_SHARED_GRAPHS:
            recognitions.clear()
        recognitions[graph] = known

    def forget(self) -> None:
        """Forget it, and have the rest of the process forget it too."""
        self._own = {}
        self._connection.shared().recognitions.clear()

    def close(self) -> None:
        self._own = {}
        self._connection.close()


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

    def results() -> Results:
        parameters = dialect.parameters()
        if parameters == UNION_PARAMETER:
            parameters = sent
        return Results(connection, parameters, _habits(dialect))

    layout = dialect.layout(signs, results().all)
    server = _server(dialect, signs, layout, results(), graph)
    _log.debug("%s speaks the dialect %r", connection.name, dialect.name)

    if entity is None or not server.results.parameters.items() <= sent.items():
        return Probe(server)
    entity_rows = [row for row in part.rows if "p" in row and "se" not in row]
    if with_snapshots and dialect.atomic and set(server.layout.places) <= set(SNAPSHOT_PLACES):
        return Probe(server, entity_rows, [row for row in part.rows if "se" in row])
    return Probe(server, entity_rows)


def _habits(dialect: Dialect) -> QueryHabits:
    return QueryHabits(dialect.keeps_union_order, dialect.text_or_empty, dialect.adapt)


def _server(dialect: Dialect, signs: Signs, layout: Layout, results: Results, graph: Term) -> Server:
    spelling = dialect.spelling(signs, results.all)
    if graph:
        storage = Storage.of_one_graph(spelling, graph, is_default=not layout.has_default_graph)
        return Server(dialect, OneGraph(graph), storage, results)
    storage = Storage(
        spelling, hides_default_copies=layout.hides_default_copies, keeps_graphs=layout.has_named_graphs
    )
    return Server(dialect, layout, storage, results)
