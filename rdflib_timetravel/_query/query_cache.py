"""What one archive keeps between its queries: their plans, and rdflib's nodes for the terms of their answers."""

import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from cachetools import LRUCache

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.skolem import to_blank
from rdflib_timetravel._ocdm.terms import Term, to_node
from rdflib_timetravel._timelines.options import Settings

if TYPE_CHECKING:
    from rdflib_timetravel._query.plans import Plan

_MOST_PLANS = 256


class AnswerNodes(dict[Term | None, Any]):
    """The node for each term, and None for None. Nodes are slow to make. It starts afresh when it is full."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._size = settings.cache_size
        self._restores = settings.restores_blank_nodes

    def __missing__(self, term: Term | None) -> Any:
        if len(self) >= self._size:
            self.clear()
        node = self[term] = None if term is None else to_node(to_blank(term) if self._restores else term)
        return node


class QueryCache:
    """It is safe across threads."""

    def __init__(self, settings: Settings) -> None:
        self.nodes = AnswerNodes(settings)
        #: Whether the log has said what would help a slow query.
        self.has_advised = False
        self._plans: LRUCache[tuple[object, ...], Plan] = LRUCache(_MOST_PLANS)
        self._lock = threading.Lock()

    def plan(self, query: object, namespaces: Mapping[str, Any] | None, base: str | None = None) -> "Plan":
        """The plan for text, for a prepared query, or for what is a plan already."""
        # rdflib's SPARQL package takes longer to import than all of ours, and many programs never need it.
        from rdflib_timetravel._query import plans  # noqa: PLC0415
        from rdflib_timetravel._query.rdflib_engine.as_written import PreparedQuery  # noqa: PLC0415

        if isinstance(query, plans.Plan):
            return query
        if isinstance(query, PreparedQuery):
            return plans.plan_of_prepared(query)
        if not isinstance(query, str):
            raise UsageError(f"a query must be SPARQL text or a prepared query, not {type(query).__name__}")
        text = str(query)
        used = {prefix: str(iri) for prefix, iri in (namespaces or {}).items() if f"{prefix}:" in text}
        key = (text, base, *used.items())
        with self._lock:
            if key not in self._plans:
                self._plans[key] = plans.plan_of_text(text, used, base)
            return self._plans[key]
