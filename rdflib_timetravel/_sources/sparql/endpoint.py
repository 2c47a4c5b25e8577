"""The public description of a SPARQL endpoint."""

import functools
import io
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

from rdflib import BNode
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLStore
from rdflib.query import Result

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._sources.http.authentication import read_basic
from rdflib_timetravel._sources.http.settings import RETRIES, TIMEOUT, ClientCert, HttpSettings, PathLike
from rdflib_timetravel._sources.sparql.connection import RESULTS_JSON, Connection
from rdflib_timetravel._sources.sparql.server import KnownServer
from rdflib_timetravel._sources.sparql.text_search import check_engine

__all__ = ["RETRIES", "TIMEOUT", "Endpoint", "connection_of", "known_server_of"]


class Endpoint(SPARQLStore):
    """A SPARQL endpoint and the way to reach it. It is also an ordinary rdflib store of the present.

    Its connections are kept alive until `close`, and are shared with others in the process that have the same URL,
    credentials and settings. A pickle of it holds its arguments, credentials included.

    Args:
        url: Where queries are sent.
        update_url: Where a `Recorder` sends updates, if not to `url`. Reading never uses it.
        auth: A user and password. They are sent as Basic authentication, or as Digest if the server asks.
        auth_scheme: "digest" never sends the password as Basic, which an eavesdropper could read.
        headers: Sent with every request, but never along a redirect to another host.
        timeout: Seconds to wait for one whole reply; None waits for ever.
        retries: How often to try a query again after a time-out, a reset, a 429 or a 5xx.
        method: "POST" or "GET". By default it is POST, unless the server refuses that.
        ca_certs: A PEM file, or a folder of them, with the authorities to trust in place of the system's.
        client_cert: A PEM file with a certificate and its key, or (certificate, key), or
            (certificate, key, password).
        text_search: Find updates through the server's text index instead of a scan: "virtuoso",
            "blazegraph", "fuseki", "qlever" or "graphdb:CONNECTOR". Updates that it lacks are read
            without it. An index that does not work, or lacks many, gives a warning and a scan.
    """

    def __init__(
        self,
        url: str,
        *,
        update_url: str | None = None,
        auth: tuple[str, str] | None = None,
        auth_scheme: str = "basic",
        headers: Mapping[str, str] | None = None,
        timeout: float | None = TIMEOUT,
        retries: int = RETRIES,
        method: str | None = None,
        ca_certs: PathLike | None = None,
        client_cert: ClientCert | None = None,
        text_search: str | None = None,
    ) -> None:
        try:
            headers = dict(headers or {})
        except (TypeError, ValueError):
            raise UsageError("headers must be a mapping from names to values") from None
        settings = HttpSettings(auth, auth_scheme, headers, timeout, retries, ca_certs, client_cert)
        self.text_search = check_engine(text_search)
        self._connection = Connection(url, settings, update_url, method)
        self._known_server = KnownServer(self._connection)
        self._reopen = functools.partial(
            type(self), url, update_url=update_url, method=method, text_search=text_search, **vars(settings)
        )
        super().__init__(self._connection.name, returnFormat="json")

    def __repr__(self) -> str:
        return f"Endpoint({self._connection.name!r})"

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        return self._reopen, ()

    def close(self, commit_pending_transaction: bool = False) -> None:  # noqa: ARG002
        """Close the connections. The next request opens a new one."""
        self._known_server.close()

    def _query(self, query: str, default_graph: str | None = None, **_: Any) -> Result:
        connection = self._connection
        parameters = {}
        is_unnamed = isinstance(default_graph, BNode) or default_graph == DATASET_DEFAULT_GRAPH_ID
        if default_graph and not is_unnamed:
            parameters["default-graph-uri"] = str(default_graph)
        reply = connection.ask(query, f"{RESULTS_JSON}, text/turtle;q=0.9", parameters)
        if "X-SPARQL-MaxRows" in reply.headers:
            raise connection.fail("cut the result at its row limit")
        media_type = reply.headers.get("Content-Type", "").partition(";")[0].strip().lower()
        try:
            return Result.parse(io.BytesIO(reply.body), content_type=media_type)
        except Exception:  # noqa: BLE001 - each of rdflib's parsers has its own errors
            raise connection.fail("sent a reply that is cut off or is not a SPARQL result") from None


def connection_of(store: SPARQLStore) -> Connection:
    """Our connection to a store's endpoint, with the store's credentials and settings.

    rdflib's own transport hides statuses, headers and row caps.
    """
    if isinstance(store, Endpoint):
        return store._connection  # noqa: SLF001
    if not store.query_endpoint:
        raise UsageError("the SPARQLStore has no endpoint: open it first")
    headers = dict(store.kwargs.get("headers", {}))
    # rdflib keeps `auth` only as this header. As a user and password it can answer a Digest challenge too.
    auth = read_basic(str(headers.get("Authorization", "")))
    if auth:
        del headers["Authorization"]
    settings = HttpSettings(auth, headers=headers, timeout=store.kwargs.get("timeout", TIMEOUT))
    parameters = store.kwargs.get("params")
    update_url = None
    if store.update_endpoint:
        update_url = _with_parameters(store.update_endpoint, parameters)
    return Connection(_with_parameters(store.query_endpoint, parameters), settings, update_url)


def known_server_of(store: SPARQLStore) -> KnownServer | None:
    """What a store remembers of its server. Only our own kind remembers anything."""
    if isinstance(store, Endpoint):
        return store._known_server  # noqa: SLF001
    return None


def _with_parameters(url: str, parameters: Mapping[str, Any] | None) -> str:
    if not parameters:
        return url
    separator = "&" if "?" in url else "?"
    return url + separator + urlencode(parameters, doseq=True)
