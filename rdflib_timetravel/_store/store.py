"""The store plugin."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Unpack

from rdflib import URIRef
from rdflib.query import Result
from rdflib.store import VALID_STORE

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.times import When, to_datetime, to_moment, to_text
from rdflib_timetravel._query.query_cache import QueryCache
from rdflib_timetravel._sources.resolve import SourceLike
from rdflib_timetravel._store.opening import open_provider, read_configuration
from rdflib_timetravel._store.reading import ViewStore
from rdflib_timetravel._store.view import Request, View
from rdflib_timetravel._timelines.locating import is_commit_id, point_of, state_at
from rdflib_timetravel._timelines.options import Options, Settings
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import TimelineProvider


class TimeTravelStore(ViewStore):
    """A read-only rdflib store of one past moment, registered as "TimeTravel".

    Args:
        configuration: As for `open`.
        identifier: Ignored; rdflib passes it to every store.
        data: The present: an endpoint, a path, an rdflib graph or store, or a list of these.
            Without it the store waits for `open`.
        provenance: Where the OCDM snapshots are, if not with the data.
        at: The moment. By default, that at which the store is opened.
        **options: As for `Archive`.
    """

    def __init__(
        self,
        configuration: object = None,
        identifier: object = None,  # noqa: ARG002
        *,
        data: SourceLike | None = None,
        provenance: SourceLike | None = None,
        at: When | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__()
        self._given: dict[str, object] = {"data": data, "provenance": provenance, "at": at, **options}
        self._point: Point | None = None
        #: The provider that this store opened for itself. A view of an archive has none.
        self._own_provider: TimelineProvider | None = None
        self._queries: QueryCache
        if configuration is not None or data is not None:
            self.open(configuration)
        elif at is not None or options:  # Refuse a mistake here, where it was made.
            zone = Settings.of(options).timezone
            if at is not None and not is_commit_id(at):
                to_moment(at, zone)

    @property
    def at(self) -> datetime:
        """The moment that this store shows, in UTC."""
        view = self._open_view()
        return to_datetime(view.provider.recorded(view.first))

    def open(self, configuration: object, create: bool = False) -> int:  # noqa: ARG002
        """Open a source, a mapping of keywords, or text such as "data=URL provenance=URL at=2024-10-15"."""
        if self._view is not None:
            raise UsageError(
                "the TimeTravel store is already open; make a new one for another moment or source"
            )
        given = {**self._given, **read_configuration(configuration)}
        options = {name: value for name, value in given.items() if name not in {"data", "provenance", "at"}}
        provider = open_provider(given["data"], given["provenance"], options)
        point = self._point
        # "now" and "HEAD" go on meaning what they meant when the store was first opened.
        if point is None or given["at"] not in (None, self._given["at"]):
            point = point_of(provider, given["at"])
        if self._point not in (None, point):
            raise UsageError("a view's time never changes; make a new one for another moment")
        self._given = given
        self._own_provider = provider
        self._show(provider, point, QueryCache(provider.settings))
        return VALID_STORE

    def _show(self, provider: TimelineProvider, point: Point, queries: QueryCache) -> None:
        self._view = View.at(*state_at(provider, point))
        self._point = point
        self._queries = queries
        if provider.settings.restores_blank_nodes:
            # The view is to serialize as the original file would.
            for prefix, namespace in (point.prefixes or provider.prefixes()).items():
                self.bind(prefix, URIRef(namespace))

    def close(self, commit_pending_transaction: bool = False) -> None:  # noqa: ARG002
        """Let go of the sources, their connections and the cache. Other views of an archive are not affected."""
        provider, self._own_provider = self._own_provider, None
        self._view = None
        if provider is not None:
            provider.close()

    def query(
        self,
        query: Any,
        initNs: Mapping[str, Any],
        initBindings: Mapping[str, Any],
        queryGraph: str,
        **kwargs: Any,
    ) -> Result:
        """Run a query with rdflib's engine, or with the one that `engine` names. A text is parsed only once."""
        # rdflib's SPARQL package takes longer to import than all of ours, and many programs never need it.
        from rdflib_timetravel._store.bound_query import BoundQuery  # noqa: PLC0415

        view = self._open_view()
        plan = self._queries.plan(query, initNs, kwargs.get("base"))
        # rdflib passes the name of the graph that is being queried, or this text for a union.
        default_graphs = None if queryGraph == "__UNION__" else self._graphs_of(queryGraph)
        bound = BoundQuery(plan, self._queries, initBindings or {}, default_graphs)
        view = view._replace(stops_early=plan.stops_early)
        # Only our own tools have a plan to give, and their default is the native engine.
        if plan.engine(view.provider.settings.engine, "native" if plan is query else "rdflib") == "native":
            return bound.run_natively(view, Request()).as_result()
        return bound.run_on_rdflib(view, Request(), self)

    def __repr__(self) -> str:
        return f"<TimeTravelStore {f'at {to_text(self.at)}' if self._view else 'not open'}>"


def store_on(provider: TimelineProvider, point: Point, queries: QueryCache) -> TimeTravelStore:
    """A store that shares an archive's provider and parsed queries."""
    store = TimeTravelStore()
    store._show(provider, point, queries)  # noqa: SLF001
    return store
