"""Running a query on a view, with either engine."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import rdflib
from rdflib.query import Result

from rdflib_timetravel._errors import warn
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._query.native.native_run import Run, bindings_as_terms
from rdflib_timetravel._query.native.relations import Window
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.query_cache import QueryCache
from rdflib_timetravel._query.rdflib_engine import rdflib_run
from rdflib_timetravel._query.timed_result import TimedResult
from rdflib_timetravel._query.tree import GraphChoice, Operator
from rdflib_timetravel._store.query_stores import DatasetQueryStore, GraphQueryStore, QueryDataset
from rdflib_timetravel._store.reading import Graphs, ViewStore
from rdflib_timetravel._store.view import Request, View
from rdflib_timetravel._timelines.isolation import isolated
from rdflib_timetravel._timelines.provider import Viewpoint

_log = logging.getLogger("rdflib_timetravel")

_SKOLEM_WARNING = (
    "the query asks isBlank or isIRI of an IRI that stands for a blank node of the converted data, so it "
    'is taken for an IRI; to get blank nodes back, pass blank_nodes="restore" or --blank-nodes restore'
)
#: A query on rdflib's engine that takes this many seconds is slow.
_SLOW = 2.0
# Without a name, rdflib would make up a random one for each run.
_UNNAMED = rdflib.BNode("query")


@dataclass(frozen=True)
class BoundQuery:
    """A plan with its `initBindings`, and the graphs that are its default graph unless it says FROM."""

    plan: Plan
    cache: QueryCache
    bindings: Mapping[Any, Any] = field(default_factory=dict)
    default_graphs: Graphs = None
    #: As for `Run`.
    most_rows: int | None = None

    # The native engine.

    def run_natively(self, view: View, request: Request) -> TimedResult:
        """The answer at each of the view's moments."""
        run = self._native_run(view)
        report = partial(view.report, request=request)
        outcome = run.on_history(view.provider, view.viewpoint, report, request.subjects)
        if outcome.met_skolem_iri:
            _warn_of_skolem_iri(request)
        return TimedResult(self.plan, outcome.rows, run.window, self.cache.nodes)

    def native_tree(self, view: View) -> Operator:
        """The steps that `run_natively` would take."""
        run = self._native_run(view)
        with run.scanner(view.provider, view.viewpoint, partial(view.report, request=Request())) as scanner:
            return run.ordered_tree(scanner)

    def _native_run(self, view: View) -> Run:
        restores = view.provider.settings.restores_blank_nodes
        return Run(
            self.plan,
            Window(view.first, view.last + 1),
            bindings_as_terms(self.bindings, restores_blank_nodes=restores),
            GraphChoice(self.default_graphs),
            restores_blank_nodes=restores,
            stops_early=view.stops_early,
            most_rows=self.most_rows,
        )

    # rdflib's engine.

    def run_on_rdflib(self, view: View, request: Request, parent: ViewStore | None = None) -> Result:
        """The answer at the view's one moment. `parent` is the store that the user asked."""
        began = time.monotonic()

        def run(viewpoint: Viewpoint) -> rdflib_run.RdflibOutcome:
            listed: list[Term] = self.plan.listed_terms
            if listed:
                viewpoint.lookahead.expect(listed)
            graph = self._graph_for_rdflib(view._replace(viewpoint=viewpoint), request, parent)
            return rdflib_run.run_on_rdflib(self.plan, graph, self.bindings)

        outcome = isolated(view.viewpoint, run)
        if outcome.met_skolem_iri:
            _warn_of_skolem_iri(request)
        self._advise_if_slow(view, time.monotonic() - began)
        return outcome.result

    def _graph_for_rdflib(self, view: View, request: Request, parent: ViewStore | None) -> rdflib.Graph:
        plan = self.plan
        if not plan.reads_graphs:
            store = GraphQueryStore(view, request, QueryDataset(self.default_graphs), parent)
            return rdflib.Graph(store, _UNNAMED)
        default, named = plan.query.dataset or GraphChoice(self.default_graphs)
        dataset = QueryDataset(default, named, plan.graph_patterns)
        return rdflib.Dataset(DatasetQueryStore(view, request, dataset, parent), default_union=True)

    def _advise_if_slow(self, view: View, seconds: float) -> None:
        if seconds < _SLOW or self.cache.has_advised:
            return
        remedies = []
        if not self.plan.needs_rdflib:
            remedies.append('engine="native" evaluates queries many times faster')
        if view.provider.is_remote:
            remedies.append("index=True spares most requests to the server")
        if remedies:
            self.cache.has_advised = True
            _log.warning("a query took %.1f s on rdflib's engine: %s", seconds, ", and ".join(remedies))


def _warn_of_skolem_iri(request: Request) -> None:
    if _SKOLEM_WARNING not in request.reported:
        request.reported.add(_SKOLEM_WARNING)
        warn(_SKOLEM_WARNING)
