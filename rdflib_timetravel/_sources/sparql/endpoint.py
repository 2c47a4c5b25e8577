"""The public description of a SPARQL endpoint."""

import io
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from rdflib import BNode
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from rdflib.query import Result

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._sources.sparql.connection import RESULTS_JSON, Connection
from rdflib_timetravel._sources.sparql.text_search import check_engine

TIMEOUT = 120.0
RETRIES = 3


class Endpoint(SPARQLStore):
    """A SPARQL endpoint and the way to reach it. It is also an ordinary rdflib store of the present.

    Args:
        url: Where queries are sent.
        auth: A user and password for HTTP Basic authentication.
        headers: Sent with every request, but never to another host.
        timeout: Seconds to wait for one reply; None waits for ever.
        retries: How often to try again after a time-out, a reset, a 429 or a 5xx.
        text_search: Find updates through the server's text index instead of a scan: "virtuoso",
            "blazegraph", "fuseki" or "graphdb:CONNECTOR". A stale index gives a wrong past.
    """

    def __init__(
        self,
        url: str,
        *,
        auth: tuple[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
        timeout: float | None = TIMEOUT,
        retries: int = RETRIES,
        text_search: str | None = None,
    ) -> None:
        if not isinstance(url, str):
            raise UsageError("an endpoint's URL must be a string")
        if auth is not None and not (isinstance(auth, tuple | list) and [*map(type, auth)] == [str, str]):
            raise UsageError("auth must be a pair of strings: (user, password)")
        if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout < 1e9):
            raise UsageError(f"timeout must be a positive number of seconds or None, not {timeout!r}")
        if not isinstance(retries, int) or retries < 0:
            raise UsageError(f"retries must be a whole number, 0 or more, not {retries!r}")
        self.text_search = check_engine(text_search)
        self._connection = Connection(str(url), auth, headers or {}, timeout, retries)
        super().__init__(self._connection.name, returnFormat="json")

    def __repr__(self) -> str:
        return f"Endpoint({self._connection.name!r})"

    def _query(self, query: str, default_graph: str | None = None, **_: Any) -> Result:
        connection = self._connection
        named = (
            default_graph
            and not isinstance(default_graph, BNode)
            and default_graph != DATASET_DEFAULT_GRAPH_ID
        )
        parameters = {"default-graph-uri": str(default_graph)} if named else {}
        reply = connection.ask(query, f"{RESULTS_JSON}, text/turtle;q=0.9", parameters)
        if "X-SPARQL-MaxRows" in reply.headers:
            raise connection.fail("cut the result at its row limit")
        try:
            return Result.parse(io.BytesIO(reply.body), content_type=reply.headers.get_content_type())
        except Exception:  # noqa: BLE001 - each of rdflib's parsers has its own errors
            raise connection.fail("sent a reply that is cut off or is not a SPARQL result") from None


def connection_of(store: SPARQLStore) -> Connection:
    """Our connection to a store's endpoint. rdflib's own hides statuses, headers and row caps."""
    if isinstance(store, Endpoint):
        return store._connection  # noqa: SLF001
    url = store.query_endpoint
    if not url:
        raise UsageError("the SPARQLStore has no endpoint: open it first")
    if parameters := store.kwargs.get("params"):
        url += ("&" if "?" in url else "?") + urlencode(parameters, doseq=True)
    return Connection(
        url, None, store.kwargs.get("headers", {}), store.kwargs.get("timeout", TIMEOUT), RETRIES
    )
